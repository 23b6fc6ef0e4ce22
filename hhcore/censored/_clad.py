"""Powell's censored least absolute deviations."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_between, check_choice, check_count, counted, quoted, warn
from hhcore._core.equation import Equation, read_equation
from hhcore._core.options import advice
from hhcore._core.orthonormal import Orthonormal
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import delta_method, describe_errors
from hhcore._inference.equation_estimator import (
    EquationFit,
    FittedEquation,
    Response,
    label_estimates,
)
from hhcore._inference.estimator import OneOutcomeRegressor
from hhcore._inference.intervals import draw_parameters
from hhcore._inference.resampling import RandomState, Resampler, pair_counts, successful
from hhcore._limited.budget_analysis import ElasticitiesMixin
from hhcore._limited.outcomes import at_limit_exactly, check_limit, excess_over, warn_if_uncensored
from hhcore._limited.separation import uniform_categories
from hhcore.censored._deviations import Deviations, Minimum
from hhcore.exceptions import (
    ConvergenceWarning,
    IdentificationError,
    SeparationWarning,
    WeakIdentificationWarning,
)

_LEAST_SHARE, _LEAST_PER_COEFFICIENT = 0.25, 10
_RESAMPLE_RESTARTS = 2


@dataclass(frozen=True)
class MedianProblem:
    """A checked sample, ready for the search."""

    equation: Equation
    basis: Orthonormal
    deviations: Deviations
    limit: float
    facts: dict[str, str]
    notes: list[str]

    @classmethod
    def of(cls, equation: Equation, limit: float) -> "MedianProblem":
        """Check the outcome and factorise the regressors."""
        basis = equation.orthonormal()
        excess, facts = excess_over(equation, limit)
        deviations = Deviations.of(basis, excess, equation.weights, equation.sample.clusters)
        return cls(
            equation, basis, deviations, limit, facts, warn_if_uncensored(equation, excess, limit)
        )

    def window(self, bandwidth: Any) -> float | None:
        """Return a bandwidth in the search's units, or None if it is left to the data."""
        if bandwidth is None:
            return None
        return check_between("bandwidth", bandwidth, 1e-70, 1e70) / self.deviations.unit


@dataclass(frozen=True)
class MedianFit(EquationFit):
    """``minimum``, ``cov`` and ``flat`` are in the search's units and columns."""

    problem: MedianProblem
    minimum: Minimum
    cov: Floats
    flat: Floats


def finish(
    problem: MedianProblem, minimum: Minimum, cov: Floats, flat: Floats, settings: dict[str, str]
) -> MedianFit:
    """Label an estimate. ``settings`` ends with the kind of standard errors."""
    deviations, equation = problem.deviations, problem.equation
    jacobian = deviations.unit * problem.basis.to_user
    params = jacobian @ minimum.coef
    params[0] += problem.limit
    estimates = label_estimates(
        equation, problem.basis.names, params, delta_method(jacobian, cov, flat)
    )
    count = int(deviations.identifying(minimum.coef).sum())
    errors, few = describe_errors(settings["Standard errors"], deviations.clusters)
    facts = problem.facts | {
        "Identifying": f"{counted(count, 'household')} with a fitted median above the limit",
        "Mean absolute deviation": f"{deviations.mean_loss(minimum.coef):.7g}",
    }
    notes = (*problem.notes, *few)
    return MedianFit(
        equation, estimates, facts | settings | errors, notes, problem, minimum, cov, flat
    )


def warn_if_weak(fit: MedianFit) -> MedianFit:
    """Warn when the search failed, or when few households determine the estimate."""
    basis, notes = fit.problem.basis, []
    count, n_obs = (
        int(fit.problem.deviations.identifying(fit.minimum.coef).sum()),
        len(fit.equation.y),
    )
    if not fit.minimum.reached:
        notes.append(warn("The search stopped short of a minimum.", ConvergenceWarning))
    if count < max(_LEAST_SHARE * n_obs, min(_LEAST_PER_COEFFICIENT * basis.size, n_obs / 2)):
        message = (
            f"Only {count:,} of {n_obs:,} households have a fitted median above the limit, and "
            "they alone identify the coefficients. The estimate may be far off, and its standard "
            "errors too small. A two-part model uses every household."
        )
        notes.append(warn(message, WeakIdentificationWarning))
    without_buyers = uniform_categories(fit.equation, fit.problem.limit)
    if without_buyers and not fit.flat.size:
        message = (
            f"{without_buyers}Any lower coefficient fits such a category as well. Merge it with "
            "another, or drop its households."
        )
        notes.append(warn(message, SeparationWarning))
    if fit.flat.size:
        names = basis.involved(fit.flat) or basis.names[:1]
        message = without_buyers + (
            f"Among the households with a fitted median above the limit, {quoted(names)} cannot be "
            "told from the other regressors. Many values fit equally well, so the standard errors "
            "are infinite."
        )
        notes.append(warn(message, WeakIdentificationWarning))
    return replace(fit, notes=(*fit.notes, *notes))


def fit_clad(
    problem: MedianProblem, n_restarts: int, rng: np.random.Generator, window: float | None
) -> MedianFit:
    """Search, and estimate Powell's covariance."""
    deviations = problem.deviations
    minimum = deviations.search(deviations.weights, deviations.least_squares(), n_restarts, rng)
    window = window or deviations.window(minimum.coef)
    cov, flat = deviations.powell_covariance(minimum.coef, deviations.weights, window)
    errors = f"Powell's, with bandwidth {window * deviations.unit:.4g}"
    return finish(problem, minimum, cov, flat, {"Standard errors": errors})


def resampled_weights(deviations: Deviations, rng: np.random.Generator) -> Floats:
    """Return survey weights times how often a resample holds each household, or its cluster."""
    return deviations.weights * pair_counts(rng, 1, len(deviations.y), deviations.clusters)[0]


class MedianRegression(
    ElasticitiesMixin, OneOutcomeRegressor[MedianFit], FittedEquation[MedianFit]
):
    """The base of estimators that assume only a conditional median of zero."""

    _KINDS = ("latent",)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _store(self, fit: MedianFit) -> None:
        super()._store(fit)
        deviations, coef = fit.problem.deviations, fit.minimum.coef
        self.objective_ = deviations.mean_loss(coef)
        self.converged_ = fit.minimum.reached
        self.n_identifying_ = int(deviations.identifying(coef).sum())
        self.n_censored_ = int((deviations.y == 0).sum())

    def _response(self, kind: str, rng: np.random.Generator | None = None) -> Response:
        fit = self._get_fit()
        problem, coef = fit.problem, fit.minimum.coef
        if rng is not None:
            if fit.flat.size:
                raise IdentificationError(
                    "Some coefficients are not identified, so they cannot be simulated."
                    + advice(" See the notes in {}.", "summary()")
                    + advice(" With {} there are no draws.", "n_draws", 0)
                )
            coef = draw_parameters(coef, fit.cov, rng)
        lowest = -np.inf if kind == "latent" else 0.0
        return lambda rows: (
            problem.limit
            + problem.deviations.unit * np.maximum(problem.basis.index(rows, coef), lowest)
        )

    def predict(self, X: Any, kind: str = "observed") -> Floats:
        r"""Predict the conditional median.

        Parameters
        ----------
        X : array or DataFrame
        kind : {"observed", "latent"}, default "observed"
            :math:`\max(c, x'\alpha)` for the limit :math:`c`, or :math:`x'\alpha`.

        Returns
        -------
        ndarray of shape (n,)
        """
        response = self._response(check_choice("kind", kind, ("observed", "latent")))
        return response(self._get_equation().rows(X))


class CLAD(MedianRegression):
    r"""Censored least absolute deviations, consistent for any errors with median zero.

    Parameters
    ----------
    limit : float, default 0
        The censoring point. No outcome may lie below it.
    formula : str, optional
        Such as ``"share ~ lx + age"``; then call ``fit(data)``.
    n_restarts : int, default 24
        Descents from points scattered around the best minimum so far. Beyond 24, every third
        starts from a random vertex.
    cov_type : {"powell", "bootstrap"}, default "powell"
        Both allow for heteroskedasticity, survey weights and clusters.
    bandwidth : float, optional
        Half the window for the errors' density in Powell's covariance, in the outcome's units. By
        default it follows Hall and Sheather (1988).
    n_boot : int, default 199
        Resamples of households, or of clusters, for ``cov_type="bootstrap"``.
    random_state : int, Generator or None, default 0
        The seed of the restarts and the resamples. The default makes every fit repeatable.
    n_jobs, progress
        The number of threads for the bootstrap, and whether to show a bar.

    Attributes
    ----------
    params_, std_errors_, pvalues_ : Series
    cov_ : DataFrame
    coef_, intercept_
        As in scikit-learn.
    objective_ : float
        The mean absolute deviation.
    n_identifying_ : int
        Households whose fitted median is above the limit. Only they identify the coefficients.
    converged_ : bool
    n_obs_, n_missing_, n_censored_ : int

    Notes
    -----
    The estimate minimises :math:`\sum_i w_i |y_i - \max(c, x_i'\alpha)|` (Powell 1984). Each
    descent ends at an exact local minimum. The objective is not convex, so no search of this cost
    can prove that the best is global. Powell's covariance is :math:`H^{-1} \sum_i w_i^2 x_i x_i'
    H^{-1}` with :math:`H = 2 \sum_i w_i \hat f_i(0) x_i x_i'`, over the identifying households.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.vacations(errors="skewed", random_state=0)
    >>> hh.CLAD().fit(survey.X, survey.y).converged_
    True
    """

    def __init__(
        self,
        *,
        limit: float = 0.0,
        formula: str | None = None,
        n_restarts: int = 24,
        cov_type: str = "powell",
        bandwidth: float | None = None,
        n_boot: int = 199,
        random_state: RandomState = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.limit = limit
        self.formula = formula
        self.n_restarts = n_restarts
        self.cov_type = cov_type
        self.bandwidth = bandwidth
        self.n_boot = n_boot
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Search for the least absolute deviations.

        Parameters
        ----------
        X : array or DataFrame of shape (n, n_features)
            The regressors; with a formula, the whole table.
        y : array or Series of shape (n,)
            The outcome. Leave it out with a formula.
        sample_weight, groups : array of shape (n,) or column name, optional
            Survey weights, and cluster labels.

        Returns
        -------
        self
        """
        limit, n_restarts = check_limit(self.limit), check_count("n_restarts", self.n_restarts, 0)
        resampled = check_choice("cov_type", self.cov_type, ("powell", "bootstrap")) == "bootstrap"
        n_boot = check_count("n_boot", self.n_boot, 2)
        if resampled and self.bandwidth is not None:
            raise ValueError("bandwidth belongs to cov_type='powell'; the bootstrap needs none.")
        if not resampled and n_boot != 199:
            raise ValueError("n_boot needs cov_type='bootstrap'.")
        resampler = Resampler.from_options(self.random_state, self.n_jobs, self.progress)
        equation = at_limit_exactly(read_equation(self, X, y, sample_weight, groups), limit)
        with one_blas_thread:
            problem = MedianProblem.of(equation, limit)
            rng = np.random.default_rng(resampler.entropy)
            fit = fit_clad(problem, n_restarts, rng, problem.window(self.bandwidth))
            if resampled:
                fit = _bootstrapped(fit, n_boot, resampler)
        self._store(warn_if_weak(fit))
        return self


def _bootstrapped(fit: MedianFit, n_boot: int, resampler: Resampler) -> MedianFit:
    deviations = fit.problem.deviations

    def draw(rng: np.random.Generator) -> Floats | str:
        weights = resampled_weights(deviations, rng)
        found = deviations.search(weights, fit.minimum.coef, _RESAMPLE_RESTARTS, rng)
        return found.coef if found.reached else "The regressors were collinear."

    draws = np.array(successful(resampler.run(draw, n_boot, "CLAD bootstrap")))
    errors = {"Standard errors": f"bootstrap, {len(draws)} resamples"}
    return finish(fit.problem, fit.minimum, np.atleast_2d(np.cov(draws.T)), fit.flat, errors)
