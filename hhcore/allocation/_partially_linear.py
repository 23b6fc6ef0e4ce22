"""The estimator for budget shares with free-form curves in a distribution factor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import (
    check_between,
    check_choice,
    check_flag,
)
from hhcore._core.resampling import RandomState, Resampler, one_blas_thread
from hhcore._core.tables import finite_vector
from hhcore.allocation._kernel_tests import ChecksSplines
from hhcore.allocation._robinson import KernelCurves, robinson_basis, smoothed_columns
from hhcore.report._summary import Summary
from hhcore.smoothing import _bands as bands
from hhcore.smoothing._bandwidths import choose_bandwidths
from hhcore.smoothing._functions import check_degree, sort_varying
from hhcore.smoothing._kernel_regression import HasBandwidths, bandwidth_table, describe_smoother
from hhcore.smoothing._smoother import Smoother
from hhcore.systems._basis import build_basis
from hhcore.systems._design import read_design
from hhcore.systems._estimator import fit_system


@dataclass(frozen=True, repr=False, eq=False)
class PartiallyLinearBands(bands.Bands):
    """``Bands`` around the curves, with the bootstrap of the linear coefficients too.

    Attributes
    ----------
    param_std_errors, param_lower, param_upper : DataFrame of terms by goods
        The draws' standard deviation and percentile interval.
    """

    param_std_errors: pd.DataFrame | pd.Series
    param_lower: pd.DataFrame | pd.Series
    param_upper: pd.DataFrame | pd.Series


class PartiallyLinearGMM(HasBandwidths, ChecksSplines):
    r"""Budget shares that are linear in the regressors and smooth in a distribution factor.

    Parameters
    ----------
    factor : column
        The variable that enters through free-form curves.
    bandwidth : {"cv", "silverman", "scott"}, float or mapping of column to float, default "cv"
        As in ``KernelRegression``, for every outcome, regressor and instrument.
    adapt : float in [0, 1], default 0.5
        How far bandwidths widen where the factor is sparse.
    endog, instruments, method, formula, small_sample
        As in ``SplineGMM``.
    degree, trim
        As in ``KernelRegression``.

    Attributes
    ----------
    bandwidth_ : Series
        By smoothed column.
    cv_curve_ : DataFrame or None
    intercept_ : ndarray of shape (n_goods,) or float
        The constant that goes with curves of mean zero. It has no row in ``params_``, unless
        there is no regressor.
    params_, std_errors_, pvalues_, cov_, coef_, j_test_, residuals_, n_obs_, n_missing_
        As in ``SystemGMM``.

    Notes
    -----
    The model is :math:`w_j = \alpha_j + x'\beta_j + g_j(\rho) + e_j`. Shares, regressors and
    instruments are replaced by their deviations from kernel regressions on :math:`\rho`, and
    :math:`\beta` is their system GMM estimate. Then
    :math:`\hat g_j = \hat E(w_j | \rho) - \hat E(x | \rho)'\hat\beta_j`, less its weighted sample
    mean. See Robinson (1988) and Olsen, Palsgaard and Schjerning (2003), section 6.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.couples(n_controls=2, random_state=0)
    >>> model = hh.PartiallyLinearGMM("wife_share", endog=["lx", "lx2"], instruments=["ly", "ly2"])
    >>> model.fit(survey.X, survey.y).curve([0.2, 0.4, 0.6]).shape
    (3, 6)
    """

    def __init__(
        self,
        factor: Any = None,
        bandwidth: Any = "cv",
        adapt: float = 0.5,
        endog: Any = None,
        instruments: Any = None,
        *,
        degree: int = 0,
        trim: float = 0.0,
        method: str = "gmm",
        formula: str | None = None,
        small_sample: bool = False,
    ) -> None:
        self.factor = factor
        self.bandwidth = bandwidth
        self.adapt = adapt
        self.endog = endog
        self.instruments = instruments
        self.degree = degree
        self.trim = trim
        self.method = method
        self.formula = formula
        self.small_sample = small_sample

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose the bandwidths, then estimate coefficients and curves.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in ``SystemGMM.fit``.

        Returns
        -------
        self
        """
        degree, adapt = check_degree(self.degree), check_between("adapt", self.adapt, 0, 1)
        efficient = check_choice("method", self.method, ("gmm", "2sls")) == "gmm"
        small_sample = check_flag("small_sample", self.small_sample)
        design = read_design(self, X, y, sample_weight, groups, {"factor": self.factor})
        assert design.factor is not None
        with one_blas_thread:
            # Different bandwidths would blur an exact collinearity, so look for it beforehand.
            roles = design.roles
            build_basis(design.sample, replace(roles, controls=(design.factor, *roles.controls)))
            ordered = sort_varying(design.sample, design.factor)
            values, names = smoothed_columns(design)
            columns = ordered.sort(values)
            widths, search = choose_bandwidths(
                ordered, columns, names, self.bandwidth, degree, self.trim
            )
            smoother = Smoother(ordered, columns, widths, degree, adapt)
            basis, means = robinson_basis(design, smoother)
            fit = fit_system(design, basis, efficient=efficient, small_sample=small_sample)
            curves = KernelCurves.from_means(design, smoother, means, fit.coef, efficient)

        level, estimates = curves.level @ design.to_all_goods, fit.estimates
        if design.regressors:
            level[-1] += design.total or 0.0
        else:
            estimates = replace(estimates, params=estimates.params + level)
            level = estimates.params[0].copy()
        settings = describe_smoother(smoother, self.bandwidth) | fit.settings
        notes = (*fit.notes, *_band_notes(curves, search is not None))
        self._store(replace(fit, estimates=estimates, settings=settings, notes=notes))
        self._curves, self._level, self._search, self._smoothed = curves, level, search, names
        self.intercept_ = float(level[0]) if design.sample.single_outcome else level.copy()
        self.bandwidth_ = pd.Series(widths, index=names, name="bandwidth", copy=True)
        return self

    def _outcome_names(self) -> Sequence[str]:
        return self._get_fit().design.sample.goods

    def curve(self, points: Any) -> pd.Series | pd.DataFrame:
        """Return the factor's contribution to each outcome, with a weighted sample mean of zero.

        Parameters
        ----------
        points : array of shape (m,)
            Values of the factor.

        Returns
        -------
        DataFrame of points by goods, or Series for a single outcome
        """
        fit, at = self._get_fit(), finite_vector(points, "points")
        return fit.estimates.by_goods(
            self._curves.at(at), pd.Index(at, name=fit.design.factor_name)
        )

    def predict(self, X: Any) -> Floats:
        """Return the intercept, plus regressors times coefficients, plus the curve.

        Parameters
        ----------
        X : array or DataFrame
            An array has the fitted columns; a DataFrame needs only regressors and the factor.

        Returns
        -------
        ndarray of shape (n,) or (n, n_goods)
        """
        fit = self._get_fit()
        fitted, factor = fit.design.linear_part(X, fit.estimates)
        fitted += self._curves.at(factor) + (self._level if fit.design.regressors else 0.0)
        return fitted[:, 0] if fit.estimates.single_outcome else fitted

    def bootstrap(
        self,
        n_boot: int = 199,
        points: Any = None,
        level: float = 0.95,
        *,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PartiallyLinearBands:
        """Resample households, or whole clusters, and repeat every step at fixed bandwidths.

        Parameters
        ----------
        n_boot, points, level, random_state, n_jobs, progress
            As in ``KernelRegression.bootstrap``.

        Returns
        -------
        PartiallyLinearBands
        """
        self._get_fit()
        n_boot, level = bands.check_draws(n_boot, level)
        resampler = Resampler.from_options(random_state, n_jobs, progress)
        at = bands.band_points(self._curves.smoother.sample, points)
        return self._bands(at, *self._curves.resample(at, n_boot, resampler), level)

    def _bands(
        self, at: Floats, coefs: Floats, draws: Floats, level: float
    ) -> PartiallyLinearBands:
        fit = self._get_fit()
        estimates, regressors = fit.estimates, fit.design.regressors
        limits = bands.bootstrap_limits(self._curves.at(at), draws, level)
        index = pd.Index(at, name=fit.design.factor_name)
        coefs = coefs[:, [fit.basis.x_names.index(name) for name in regressors]]
        terms = pd.Index(regressors, name="term")
        lower, upper = bands.percentiles(coefs, level)
        return PartiallyLinearBands(
            **bands.label_limits(limits, index, estimates.goods, estimates.single_outcome),
            level=level,
            n_boot=len(draws),
            param_std_errors=estimates.by_goods(coefs.std(axis=0, ddof=1), terms),
            param_lower=estimates.by_goods(lower, terms),
            param_upper=estimates.by_goods(upper, terms),
        )

    def summary(self) -> Summary:
        """Return the coefficients, bandwidths and warnings, for terminal, notebook or LaTeX."""
        summary = super().summary()
        widths = bandwidth_table(self._smoothed, self._curves.smoother.bandwidths)
        return replace(summary, tables=[*summary.tables, widths])


def _band_notes(curves: KernelCurves, cross_validated: bool) -> list[str]:
    notes = []
    if cross_validated:
        notes.append(
            "Bands leave out smoothing bias, and at cross-validated bandwidths cover well below "
            "their level; bandwidth='silverman' comes close to it."
        )
    if names := curves.unsmoothed_goods:
        fitted = "line" if curves.smoother.degree else "constant"
        notes.append(
            f"The bandwidth is infinite for {', '.join(names)}: the smoother fits a "
            f"{fitted} there, and bands understate how little is known."
        )
    return notes
