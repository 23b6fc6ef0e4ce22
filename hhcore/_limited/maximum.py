"""From a likelihood to its maximum, with the covariance and the warnings that it calls for."""

from dataclasses import dataclass, replace

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import quoted, warn
from hhcore._core.equation import Equation
from hhcore._core.options import advice
from hhcore._inference.covariance import invert_information, sandwich, score_covariance
from hhcore._inference.equation_estimator import EquationFit
from hhcore._inference.intervals import draw_parameters
from hhcore._limited.errors import inverse_mills
from hhcore._limited.likelihood import Likelihood
from hhcore._limited.separation import uniform_categories
from hhcore.exceptions import ConvergenceWarning, IdentificationError, SeparationWarning

ERROR_NAMES = {
    "hessian": "from the Hessian",
    "opg": "from the outer product of scores",
    "expected": "from the expected information",
    "robust": "robust",
}


@dataclass(frozen=True)
class Maximum:
    """In the likelihood's own parameters. ``flat`` holds directions without information."""

    likelihood: Likelihood
    params: Floats
    value: float
    converged: bool
    cov: Floats
    flat: Floats

    def draw(self, rng: np.random.Generator | None) -> Floats:
        """Return the parameters or, given a generator, a draw from their normal distribution."""
        if rng is None:
            return self.params
        if not self.converged:
            raise IdentificationError(
                "The fit reached no maximum, so its parameters cannot be simulated."
                + advice(" See the notes in {}.", "summary()")
                + advice(" With {} there are no draws.", "n_draws", 0)
            )
        return draw_parameters(self.params, self.cov, rng)


@dataclass(frozen=True)
class LikelihoodFit(EquationFit):
    """The likelihood measures outcomes from ``limit``, in ``unit``."""

    maximum: Maximum
    limit: float = 0.0
    unit: float = 1.0


def find_maximum(
    likelihood: Likelihood, cov_type: str, equation: Equation, limit: float | None
) -> tuple[Maximum, list[str]]:
    """Maximise, and warn if there is no maximum. A probit has no ``limit``."""
    point, converged = likelihood.fit()
    if likelihood.is_variance and (not converged or _collapsed(likelihood, point.params)):
        likelihood = replace(likelihood, nonnegative=True)
        point, converged = likelihood.fit()
    params, weights = point.params, likelihood.weights
    free = likelihood.free_directions(params)
    if not np.isfinite(point.information).all():
        raise IdentificationError(
            "The likelihood is unbounded: the scale shrinks to zero where the outcome is fitted "
            "exactly. Use fewer regressors, above all for the scale."
        )
    information = point.information if free is None else free.T @ point.information @ free
    cov, flat = invert_information(information, len(weights))
    if cov_type == "expected":
        x, index = likelihood.location.columns, likelihood.location_and_sigma(params)[0]
        expected = x * (inverse_mills(index) * inverse_mills(-index)) @ x.T
        cov = invert_information(expected, len(weights))[0]
    elif cov_type != "hessian":
        scores = likelihood.scores(params, likelihood.index_scores(params)) * weights
        if cov_type == "opg":
            cov, flat = invert_information(score_covariance(scores, None), len(weights))
        else:
            cov = sandwich(cov, scores, equation.sample.clusters)
    if free is not None:
        cov, flat = free @ cov @ free.T, free @ flat
    maximum = Maximum(likelihood, params, point.value, converged and not flat.size, cov, flat)
    return maximum, [] if maximum.converged else [_explain(maximum, equation, limit)]


def _collapsed(likelihood: Likelihood, params: Floats) -> bool:
    """Tell whether the scale has all but vanished for an uncensored row."""
    sigma = likelihood.location_and_sigma(params)[1][likelihood.at_limit == 0]
    return bool(sigma.min() < 1e-4 * np.median(sigma))


def _explain(maximum: Maximum, equation: Equation, limit: float | None) -> str:
    likelihood = maximum.likelihood
    in_location = maximum.flat[: likelihood.location.size]
    separating = in_location[:, np.linalg.norm(in_location, axis=0) > 0.99]
    # Where the scale collapses, one row swamps the information of all the others.
    if _collapsed(likelihood, maximum.params):
        return warn(
            "The likelihood has no maximum: it grows without end as the scale shrinks to zero for "
            "a household that is fitted exactly. Give the scale fewer regressors.",
            ConvergenceWarning,
        )
    names = likelihood.location.involved(separating) if separating.size else []
    if found := uniform_categories(equation, limit, names):
        affected = f" The coefficients of {quoted(names)} have no finite estimate." * bool(names)
        return warn(
            f"Separation: {found}Merge each such category with another, or drop its households."
            + affected,
            SeparationWarning,
        )
    if names:
        return warn(
            f"Separation: {quoted(names)} predicts perfectly, for some households, whether they "
            "are at the limit. Those coefficients have no finite estimate and get infinite "
            "standard errors. Drop the columns and those households, or merge categories.",
            SeparationWarning,
        )
    return warn(
        "The likelihood has no maximum that the search could reach, so the estimates and their "
        "errors cannot be trusted. Usual causes are an outcome that is fitted exactly, a rare "
        "category among the scale's regressors, and errors whose shape the model cannot take.",
        ConvergenceWarning,
    )
