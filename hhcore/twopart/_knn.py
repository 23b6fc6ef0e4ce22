"""Robinson's efficient regression under heteroskedasticity of unknown form."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_count, counted, warn
from hhcore._core.equation import read_equation
from hhcore._core.orthonormal import Orthonormal
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import choose_covariance, describe_errors
from hhcore._inference.equation_estimator import (
    EquationFit,
    FittedEquation,
    Response,
    label_estimates,
)
from hhcore._inference.estimates import Estimates
from hhcore._inference.estimator import OneOutcomeRegressor
from hhcore._inference.hypotheses import Hypothesis, TestResult
from hhcore._inference.intervals import draw_parameters
from hhcore._inference.resampling import RandomState, Resampler
from hhcore.exceptions import BoundaryWarning
from hhcore.report import Summary
from hhcore.smoothing._neighbours import check_neighbours
from hhcore.twopart._robinson import Regressions, VarianceWeighting

_HAUSMAN = Hypothesis("Hausman test of OLS against Robinson's estimator", "the mean is linear")
_BATCH_VALUES = 4_000_000


@dataclass(frozen=True)
class WeightedFit(EquationFit):
    """``regressions`` and ``cov`` are for the orthonormal columns."""

    basis: Orthonormal
    weighting: VarianceWeighting
    regressions: Regressions
    cov: Floats
    ols: Estimates


class KNNWeightedLS(OneOutcomeRegressor[WeightedFit], FittedEquation[WeightedFit]):
    r"""Least squares weighted by each household's variance among its nearest neighbours.

    Parameters
    ----------
    n_neighbors : int or "cv", default "cv"
        "cv" takes the number whose variances best predict each household's own squared residual,
        from half to sixteen times the root of the sample size.
    formula : str, optional
        Such as ``"share ~ lx + age"``; then call ``fit(data)``.
    cov_type : {"auto", "variances", "robust"}, default "auto"
        "variances" takes the estimated variances as true. "robust" is the sandwich, which "auto"
        uses with survey weights or clusters.

    Attributes
    ----------
    params_, std_errors_, pvalues_ : Series
    cov_ : DataFrame
    coef_, intercept_
        As in scikit-learn.
    variances_, residuals_ : Series
        By household.
    ols_params_, ols_std_errors_ : Series
        Least squares without the variance weights, and its errors of the same ``cov_type``.
    n_neighbors_, n_obs_, n_missing_ : int

    Notes
    -----
    :math:`\hat\sigma_i^2` is the mean squared OLS residual of the k households nearest to i, not
    counting i, with regressors scaled to unit variance. Households tied for the last places share
    them. The estimate has weights :math:`\hat\sigma_i^{-2}` and covariance
    :math:`(\sum_i x_i x_i' \hat\sigma_i^{-2})^{-1}` (Robinson 1987). That of OLS is
    :math:`(X'X)^{-1} \sum_i x_i x_i' \hat\sigma_i^2 (X'X)^{-1}`. These are equations 3.18 to 3.27
    of Melenberg and van Soest (1991).

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.vacations(model="two_part", scale="exponential", random_state=0)
    >>> buyers = survey.y > 0
    >>> model = hh.KNNWeightedLS(150).fit(survey.X[buyers], survey.y[buyers])
    >>> bool((model.std_errors_ < model.ols_std_errors_).all())
    True
    """

    def __init__(
        self, n_neighbors: int | str = "cv", *, formula: str | None = None, cov_type: str = "auto"
    ) -> None:
        self.n_neighbors = n_neighbors
        self.formula = formula
        self.cov_type = cov_type

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit least squares, estimate the variances, and fit again with their weights.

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
        given = check_neighbours(self.n_neighbors)
        equation = read_equation(self, X, y, sample_weight, groups)
        cov_type = choose_covariance(
            self.cov_type, ("variances", "robust"), equation.has_survey_design
        )
        outcome, clusters = equation.y, equation.sample.clusters
        with one_blas_thread:
            basis = equation.orthonormal()
            if given is not None and given >= len(outcome):
                raise ValueError(
                    f"n_neighbors={given}, but each household has only {len(outcome) - 1} others."
                )
            weighting = VarianceWeighting.of(basis.columns, equation.sample.X, equation.weights)
            count = given or weighting.choose_count(outcome)
            (found,) = weighting.fit(outcome[None], count)
            labelled, covs = [], []
            for coef, influence in zip(
                (found.ols, found.coef), weighting.influences(found), strict=True
            ):
                residuals = outcome - coef @ basis.columns if cov_type == "robust" else None
                covs.append(weighting.covariance(influence, found, residuals, clusters))
                cov = basis.to_user @ covs[-1] @ basis.to_user.T
                labelled.append(label_estimates(equation, basis.names, basis.to_user @ coef, cov))
        kind = "from the estimated variances" if cov_type == "variances" else "robust"
        errors, notes = describe_errors(kind, clusters)
        if found.n_floored:
            message = (
                f"The neighbours of {counted(found.n_floored, 'household')} are fitted exactly, so "
                "those get an enormous weight. Use more neighbours."
            )
            notes.append(warn(message, BoundaryWarning))
        facts = {"Neighbours": f"{count:,}" + ("" if given else " (cross-validated)"), **errors}
        self._store(
            WeightedFit(
                equation,
                labelled[1],
                facts,
                tuple(notes),
                basis,
                weighting,
                found,
                covs[1],
                labelled[0],
            )
        )
        self.n_neighbors_ = count
        return self

    def _by_household(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, self._get_equation().sample.index, name=name, copy=True)

    @property
    def variances_(self) -> pd.Series:
        """Each household's estimated error variance."""
        return self._by_household(self._get_fit().regressions.variances, "variance")

    @property
    def residuals_(self) -> pd.Series:
        """Outcomes less fitted values."""
        fit = self._get_fit()
        return self._by_household(
            fit.equation.y - fit.regressions.coef @ fit.basis.columns, "residual"
        )

    @property
    def ols_params_(self) -> pd.Series:
        """The coefficients of least squares without the variance weights."""
        ols = self._get_fit().ols
        return ols.by_terms(ols.params)

    @property
    def ols_std_errors_(self) -> pd.Series:
        """Their standard errors, which allow for heteroskedasticity."""
        ols = self._get_fit().ols
        return ols.by_terms(ols.std_errors)

    def _response(self, kind: str, rng: np.random.Generator | None = None) -> Response:
        fit = self._get_fit()
        coef = fit.regressions.coef
        if rng is not None:
            coef = draw_parameters(coef, fit.cov, rng)
        return lambda rows: fit.basis.index(rows, coef)

    def predict(self, X: Any) -> Floats:
        """Return the intercept plus regressors times coefficients, of shape (n,)."""
        return self._response("observed")(self._get_equation().rows(X))

    def summary(self) -> Summary:
        """Return both regressions with settings and warnings, for terminal, notebook or LaTeX."""
        summary, (ols,) = super().summary(), self._get_fit().ols.tables()
        return replace(
            summary, tables=[*summary.tables, replace(ols, title="Unweighted, for comparison")]
        )

    def hausman_test(
        self,
        *,
        n_boot: int = 199,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TestResult:
        """Test the linear mean, by the difference d of the unweighted and weighted estimates.

        The statistic is ``d' V^-1 d``. V is the difference of their covariances from the estimated
        variances, which cannot be negative; with clusters it is the clustered covariance of d.

        Parameters
        ----------
        n_boot : int, default 199
            Resamples of the standardised residuals for the p-value, each with new variances. With
            0 it is the chi-square one, which is too small when errors are skewed.
        random_state, n_jobs, progress
            The seed, the number of threads, and whether to show a bar.

        Returns
        -------
        TestResult
        """
        fit, n_boot = self._get_fit(), check_count("n_boot", n_boot, 0)
        resampler = Resampler.from_options(random_state, n_jobs, progress)
        weighting, found, clusters = fit.weighting, fit.regressions, fit.equation.sample.clusters
        with one_blas_thread:
            statistic, rank = weighting.hausman(fit.equation.y, found, clusters)
        if rank == 0:
            return _HAUSMAN.not_applicable("The two estimators coincide.")
        if clusters is not None and clusters.count < 2 * rank:
            return _HAUSMAN.not_applicable(f"{clusters.count} clusters are too few for it.")
        result = _HAUSMAN.chi2(statistic, rank)
        if n_boot == 0:
            return result
        scales = np.sqrt(found.variances)
        pool = (fit.equation.y - found.coef @ weighting.x) / scales
        pool -= pool.mean()

        def draw(rng: np.random.Generator, count: int) -> list[float]:
            outcomes = scales * rng.choice(pool, (count, len(pool)))
            fits = weighting.fit(outcomes, self.n_neighbors_)
            return [
                weighting.hausman(*pair, clusters)[0] for pair in zip(outcomes, fits, strict=True)
            ]

        size = int(np.clip(_BATCH_VALUES // len(pool), 1, 50))
        return result._calibrated(
            np.concatenate(resampler.run_batches(draw, n_boot, size, "Hausman test"))
        )
