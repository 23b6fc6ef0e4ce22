"""The efficient estimator of a censored median regression, and its Hausman test."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_choice, check_count
from hhcore._core.equation import read_equation
from hhcore._core.threads import one_blas_thread
from hhcore._inference.hypotheses import (
    Hypothesis,
    TestResult,
    reduced_whitener,
    wald_statistic,
)
from hhcore._inference.resampling import RandomState, Resampler, seed_entropy, successful
from hhcore._limited.outcomes import at_limit_exactly, check_limit
from hhcore.censored._clad import (
    CLAD,
    MedianFit,
    MedianProblem,
    MedianRegression,
    finish,
    fit_clad,
    resampled_weights,
    warn_if_weak,
)
from hhcore.censored._deviations import Minimum
from hhcore.censored._second_step import WINDOW_FACTORS, SecondStep, estimate_densities
from hhcore.smoothing._neighbours import check_neighbours

_HAUSMAN = Hypothesis("Hausman test of CLAD against Newey-Powell", "the median is linear")
_NOT_DEFINITE = "The difference of the two covariances is not positive definite"


@dataclass(frozen=True)
class _Steps:
    first: MedianFit
    second: SecondStep
    method: str

    def difference(self, weights: Floats, rng: np.random.Generator) -> Floats | str:
        """Refit both estimators on a resample, with the densities held fixed."""
        first = self.second.deviations.search(weights, self.first.minimum.coef, 0, rng)
        second: Minimum
        if self.method == "weighted":
            second = self.second.weighted(weights, first.coef, rng)
        else:
            second = self.second.one_step(weights, first.coef, rng)[0]
        if not (first.reached and second.reached):
            return "The regressors were collinear."
        return first.coef - second.coef


class NeweyPowell(MedianRegression):
    r"""Censored median regression that attains the semiparametric efficiency bound.

    Parameters
    ----------
    n_neighbors : int or "cv", default "cv"
        How many households each density is averaged over; "cv" cross-validates it in each half.
    bandwidth : float, optional
        Half the window of residuals that count as near zero, in the outcome's units. By default
        it holds a share of the positive residuals that falls with :math:`n^{-1/5}`.
    method : {"weighted", "one_step"}, default "weighted"
        "weighted" solves the efficient score's equation. "one_step" takes one step along it from
        each half's CLAD estimate, as published. Both have the same limit, but at a few thousand
        households the single step is less precise than CLAD itself.
    limit, formula, n_restarts, random_state
        As in ``CLAD``.

    Attributes
    ----------
    params_, std_errors_, pvalues_, cov_, coef_, intercept_, n_identifying_, converged_
        As in ``CLAD``.
    objective_ : float
        The mean absolute deviation, without the density weights.
    clad_ : CLAD
        The first step.

    Notes
    -----
    The efficient score is :math:`2 f(0 \mid x) 1(x'\alpha > c) \mathrm{sgn}(y - x'\alpha) x`, where
    :math:`f` is the errors' conditional density (Newey and Powell 1990). For each household,
    :math:`f` is estimated from its nearest neighbours in the other half of the sample. "one_step"
    is equation 2.14 of Melenberg and van Soest (1991). "weighted" is CLAD with weights
    :math:`\hat f(0 \mid x)`, and Powell's covariance, which stays valid if they are wrong.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.vacations(scale="exponential", random_state=0)
    >>> model = hh.NeweyPowell().fit(survey.X, survey.y)
    >>> bool(model.objective_ >= model.clad_.objective_)
    True
    """

    def __init__(
        self,
        n_neighbors: int | str = "cv",
        bandwidth: float | None = None,
        *,
        method: str = "weighted",
        limit: float = 0.0,
        formula: str | None = None,
        n_restarts: int = 24,
        random_state: RandomState = 0,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.bandwidth = bandwidth
        self.method = method
        self.limit = limit
        self.formula = formula
        self.n_restarts = n_restarts
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit CLAD, estimate the densities, and take the second step.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in ``CLAD.fit``.

        Returns
        -------
        self
        """
        limit, n_restarts = check_limit(self.limit), check_count("n_restarts", self.n_restarts, 0)
        method = check_choice("method", self.method, tuple(WINDOW_FACTORS))
        n_neighbours = check_neighbours(self.n_neighbors)
        rng = np.random.default_rng(seed_entropy(self.random_state))
        equation = at_limit_exactly(read_equation(self, X, y, sample_weight, groups), limit)
        with one_blas_thread:
            problem = MedianProblem.of(equation, limit)
            deviations, window = problem.deviations, problem.window(self.bandwidth)
            first = fit_clad(problem, n_restarts, rng, None)
            start, weights = first.minimum.coef, deviations.weights
            window = window or deviations.window(start, WINDOW_FACTORS[method], -1 / 5)
            second = estimate_densities(
                deviations, equation.sample.X, start, n_neighbours, window, rng
            )
            if method == "weighted":
                minimum = second.weighted(weights, start, rng)
                cov, flat = deviations.powell_covariance(
                    minimum.coef, second.loss_weights(weights), deviations.window(start)
                )
            else:
                minimum, cov, flat = second.one_step(weights, start, rng)
        counts = " and ".join(map(str, dict.fromkeys(second.n_neighbours)))
        settings = {
            "Second step": method.replace("_", " "),
            "Densities": f"{counts} neighbours, bandwidth {second.window * deviations.unit:.4g}",
            "Standard errors": "Powell's" if method == "weighted" else "from the efficient score",
        }
        self._store(warn_if_weak(finish(problem, minimum, cov, flat, settings)))
        self._steps = _Steps(first, second, method)
        self.clad_ = CLAD(
            limit=limit, formula=self.formula, n_restarts=n_restarts, random_state=self.random_state
        )
        self.clad_._store(first)
        return self

    def hausman_test(
        self,
        *,
        n_boot: int = 199,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TestResult:
        """Test whether this estimate and CLAD's differ by more than chance.

        The statistic is ``d' V^-1 d`` for their difference d. Hausman's V is CLAD's covariance less
        this one. It is seldom positive definite, and the result says so when it is not.

        Parameters
        ----------
        n_boot : int, default 199
            Resamples that give V and the p-value. With 0, V is Hausman's and the test may not
            apply.
        random_state, n_jobs, progress
            The seed, the number of threads, and whether to show a bar.

        Returns
        -------
        TestResult
        """
        fit, steps = self._get_fit(), self._steps
        size, n_boot = len(fit.cov), check_count("n_boot", n_boot, 0)
        resampler = Resampler.from_options(random_state, n_jobs, progress)
        if 0 < n_boot < 2 * size:
            raise ValueError(f"n_boot must be 0, or at least {2 * size} for {size} coefficients.")
        if fit.flat.size or steps.first.flat.size:
            return _HAUSMAN.not_applicable("Some coefficients are not identified.")
        difference = steps.first.minimum.coef - fit.minimum.coef
        classical = wald_statistic(difference, steps.first.cov - fit.cov)
        if n_boot == 0:
            if fit.equation.has_survey_design:
                raise ValueError("With survey weights or clusters the test needs n_boot above 0.")
            if classical is None:
                return _HAUSMAN.not_applicable(f"{_NOT_DEFINITE}; n_boot=199 needs no such thing.")
            return _HAUSMAN.chi2(classical, size)

        def draw(rng: np.random.Generator) -> Floats | str:
            return steps.difference(resampled_weights(steps.second.deviations, rng), rng)

        draws = np.array(successful(resampler.run(draw, n_boot, "Hausman test")))
        # With the sample among the draws, its distance and theirs are measured alike.
        pooled = np.vstack([difference, draws - draws.mean(axis=0)])
        cov = pooled.T @ pooled / len(pooled)
        whitener = reduced_whitener(cov, 1e-14 * (1 / len(pooled) + np.trace(cov)))
        if not len(whitener):
            return _HAUSMAN.not_applicable("The densities are equal, so the estimators coincide.")
        distances = ((whitener @ pooled.T) ** 2).sum(axis=0)
        note = f"{_NOT_DEFINITE}, so only the bootstrap gives a test." if classical is None else ""
        result = _HAUSMAN.chi2(distances[0], len(whitener), note)
        return result._calibrated(distances[1:])
