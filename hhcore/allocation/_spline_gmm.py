"""The estimator for budget shares that are piecewise linear in a distribution factor."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_choice, check_count, check_flag, listed, warn
from hhcore._core.hypotheses import TestResult
from hhcore._core.resampling import RandomState, one_blas_thread
from hhcore._native import kernels
from hhcore.allocation._criteria import ESTIMATORS
from hhcore.allocation._curves import HasSplineCurves, SplineCurves, slope_names
from hhcore.allocation._knots import given_knots, quantile_knots
from hhcore.allocation._ranking import ShapeRanking, SplineSensitivity
from hhcore.allocation._restricted import RestrictedFit
from hhcore.allocation._selection import RankOptions, one_shape_test, rank_shapes
from hhcore.allocation._shape_tests import Draws
from hhcore.allocation._shapes import Shape, enumerate_candidates, shapes_to_rank
from hhcore.exceptions import MergedKnotsWarning
from hhcore.systems._basis import IVBasis, build_basis, check_size
from hhcore.systems._design import SystemDesign, read_design
from hhcore.systems._estimator import LinearSystem, SystemFit, fit_system

_DEFAULT_SPLINES = 20


def spline_basis(design: SystemDesign, knots: Floats) -> IVBasis:
    """Factorise the unrestricted system on given knots."""
    n_splines = len(knots) - 1
    check_size(design.sample, design.roles, n_splines)
    names = slope_names(design.factor_name, itertools.pairwise(range(n_splines + 1)))
    splines = kernels.spline_design(design.factor_values, knots)
    return build_basis(design.sample, design.roles, splines, names)


def fit_splines(
    design: SystemDesign, knots: Floats, notes: Sequence[str], efficient: bool, small_sample: bool
) -> tuple[SystemFit, SplineCurves]:
    """Estimate the unrestricted system; ``notes`` say which knots merged."""
    for note in notes:
        warn(note, MergedKnotsWarning)
    basis = spline_basis(design, knots)
    fit = fit_system(design, basis, efficient=efficient, small_sample=small_sample)
    settings = fit.settings | {"Knots": " ".join(f"{knot:.3g}" for knot in knots)}
    means = basis.x_means[basis.endog.stop :]
    return (
        replace(fit, settings=settings, notes=(*fit.notes, *notes)),
        SplineCurves(design, fit.estimates, knots, np.eye(basis.n_splines), means),
    )


class SplineGMM(HasSplineCurves, LinearSystem):
    r"""Budget shares as linear splines in a distribution factor, and the ranking of their shapes.

    Parameters
    ----------
    factor : column
        The distribution factor, by name or position. Verdicts read it as the wife's share of
        the couple's income.
    n_splines : int, default 20
        Knots are the factor's unweighted quantiles at i / n_splines. Those that coincide merge.
    endog, instruments : column or list of columns, optional
        The endogenous regressors and the excluded instruments. Other columns are controls.
    knots : array, optional
        Interior knots in the factor's units, in place of quantiles. A list that encloses the
        data gives the two ends as well.
    method : {"gmm", "2sls"}, default "gmm"
        The estimator of the reported unrestricted coefficients; the two differ only when over-
        identified. Criteria always measure distance from efficient GMM.
    formula : str, optional
        Outcomes, regressors and instruments as in ``SystemGMM``. The factor need not appear.
    small_sample : bool, default False
        As in ``SystemGMM``. It changes standard errors and never a criterion.

    Attributes
    ----------
    knots_ : ndarray of shape (n_splines_ + 1,)
        ``knots_[j]`` is knot j; the first and last are the ends.
    n_splines_ : int
        The number of splines after merging.
    slopes_ : DataFrame of splines by goods
    params_, std_errors_, pvalues_, cov_, coef_, intercept_, j_test_, residuals_, n_obs_, n_missing_
        As in ``SystemGMM``. The term ``share[2:3]`` is the slope between knots 2 and 3.

    Notes
    -----
    Good :math:`j` has the share :math:`w_j = x'\beta_j + \sum_p \gamma_{jp} D_p(\rho) + e_j`,
    where :math:`D_p(\rho) = \min(\max(\rho - k_{p-1}, 0), k_p - k_{p-1})`, so that
    :math:`\gamma_{jp}` is the slope between knots :math:`k_{p-1}` and :math:`k_p`. The outer
    splines are :math:`\min(\rho, k_1)` and :math:`\max(\rho - k_{s-1}, 0)`. See Olsen, Palsgaard
    and Schjerning (2003), section 5.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.couples(shape="slope", n_controls=2, random_state=0)
    >>> model = hh.SplineGMM("wife_share", 10, endog=["lx", "lx2"], instruments=["ly", "ly2"])
    >>> model.fit(survey.X, survey.y).rank(random_state=0).selected
    'slope'
    """

    def __init__(
        self,
        factor: Any = None,
        n_splines: int = _DEFAULT_SPLINES,
        endog: Any = None,
        instruments: Any = None,
        *,
        knots: Any = None,
        method: str = "gmm",
        formula: str | None = None,
        small_sample: bool = False,
    ) -> None:
        self.factor = factor
        self.n_splines = n_splines
        self.endog = endog
        self.instruments = instruments
        self.knots = knots
        self.method = method
        self.formula = formula
        self.small_sample = small_sample

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Estimate the unrestricted system.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in ``SystemGMM.fit``.

        Returns
        -------
        self
        """
        n_splines = check_count("n_splines", self.n_splines, 1)
        efficient = check_choice("method", self.method, ("gmm", "2sls")) == "gmm"
        small_sample = check_flag("small_sample", self.small_sample)
        design = read_design(self, X, y, sample_weight, groups, {"factor": self.factor})
        if self.knots is None:
            knots, notes = quantile_knots(design.factor_values, design.factor_name, n_splines)
        else:
            knots, notes = given_knots(design.factor_values, design.factor_name, self.knots)
            if n_splines not in (_DEFAULT_SPLINES, len(knots) - 1):
                raise ValueError(
                    f"knots gives {len(knots) - 1} splines but n_splines={n_splines}; set only one."
                )
        with one_blas_thread:
            fit, self._curves = fit_splines(design, knots, notes, efficient, small_sample)
        self._store(fit)
        self.n_splines_ = len(knots) - 1
        return self

    def _get_curves(self) -> SplineCurves:
        self._get_fit()
        return self._curves

    def restrict(self, shape: str, joins: Any = (), estimator: str = "gmm") -> RestrictedFit:
        """Estimate the system under one shape.

        Parameters
        ----------
        shape : str
            Segments from low to high values of the factor, such as "flat-slope-flat".
        joins : sequence of int
            The increasing knot numbers, from 1 to ``n_splines_ - 1``, where segments meet.
        estimator : {"gmm", "min_distance", "fixed_weight_gmm"}, default "gmm"
            "gmm" restricts the splines as regressors and instruments, and refits from the
            start. "fixed_weight_gmm" does so with the unrestricted weight matrix. "min_distance"
            keeps all instruments, and so minimises the criterion.

        Returns
        -------
        RestrictedFit
        """
        fit, parsed = self._get_fit(), Shape.parse(shape)
        checked = parsed.check_joins(joins, self.n_splines_)
        check_choice("estimator", estimator, ESTIMATORS)
        with one_blas_thread:
            return RestrictedFit(fit, self._curves, parsed, checked, estimator)

    def rank(
        self,
        shapes: Sequence[str] | None = None,
        estimator: str = "gmm",
        n_boot: int = 199,
        level: float = 0.05,
        *,
        bootstrap: str = "auto",
        test_all: bool = False,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ShapeRanking:
        r"""Find each shape's best joins, and select the simplest shape that is not rejected.

        Parameters
        ----------
        shapes : sequence of str, optional
            By default the 13 of ``hhcore.allocation.SHAPES``.
        estimator : {"gmm", "min_distance", "fixed_weight_gmm"}, default "gmm"
            See ``restrict``.
        n_boot : int, default 199
            Bootstrap draws for each shape tested. 0 uses chi-square tests alone, which
            reject far too often.
        level : float, default 0.05
            A shape is rejected when its p-value is at most this.
        bootstrap : {"auto", "residual", "wild"}, default "auto"
            "wild" flips the residuals' signs, one sign per household or cluster. "residual"
            exchanges them between households, rescaled by a fitted model of their size; it
            keeps their skewness, and so holds its level on real budget shares. "auto" is
            "residual", or "wild" with clusters.
        test_all : bool, default False
            Go on to bootstrap the shapes after the selected one.
        random_state : int, Generator or None
            The same seed gives the same result for any ``n_jobs``.
        n_jobs : int, optional
            Threads for the bootstrap; -1 uses all cores.
        progress : bool, optional
            By default a bar shows on a terminal or in a notebook when work is slow.

        Returns
        -------
        ShapeRanking

        Notes
        -----
        The criterion is :math:`Q = (\hat\beta - R\tilde\beta)' C^{-1} (\hat\beta - R\tilde\beta)`,
        minimised over all joins. Shape :math:`a` is tested by the largest standardised
        :math:`Q_a - Q_b` over the shapes :math:`b` that nest it. Each draw adds new errors to
        shape :math:`a`'s fit, and estimates the weight matrix and all joins again.
        """
        fit = self._get_fit()
        draws = Draws.from_options(fit.basis, n_boot, bootstrap, random_state, n_jobs, progress)
        options = RankOptions(estimator, draws, level, test_all)
        with one_blas_thread:
            return rank_shapes(fit, self._curves, shapes, options)

    def test_shape(
        self,
        shape: str,
        shapes: Sequence[str] | None = None,
        estimator: str = "gmm",
        n_boot: int = 199,
        *,
        bootstrap: str = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TestResult:
        """Bootstrap one shape against all that nest it, as ``rank`` does for each in turn.

        Parameters
        ----------
        shape : str
            The null hypothesis.
        shapes : sequence of str, optional
            Where to look for shapes that nest it; by default ``hhcore.allocation.SHAPES``.
        estimator, n_boot, bootstrap, random_state, n_jobs, progress
            As in ``rank``, with at least one draw.

        Returns
        -------
        TestResult
            The statistic is the largest standardised difference of criteria.
        """
        fit, null = self._get_fit(), Shape.parse(shape)
        check_choice("estimator", estimator, ESTIMATORS)
        check_count("n_boot", n_boot, 1)
        draws = Draws.from_options(fit.basis, n_boot, bootstrap, random_state, n_jobs, progress)
        with one_blas_thread:
            return one_shape_test(fit, self._curves, null, shapes, estimator, draws)

    def rank_by_splines(
        self,
        n_splines: Iterable[int] = (5, 6, 7, 8, 9, 10, 11, 12, 20),
        shapes: Sequence[str] | None = None,
        estimator: str = "gmm",
        n_boot: int = 199,
        level: float = 0.05,
        *,
        bootstrap: str = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SplineSensitivity:
        """Refit on quantile knots and rank again, for several numbers of splines.

        Parameters
        ----------
        n_splines : sequence of int
            By default those of Olsen, Palsgaard and Schjerning (2003), section 7.4.
        shapes, estimator, n_boot, level, bootstrap, random_state, n_jobs, progress
            As in ``rank``.

        Returns
        -------
        SplineSensitivity
        """
        fit = self._get_fit()
        design = fit.design
        draws = Draws.from_options(fit.basis, n_boot, bootstrap, random_state, n_jobs, progress)
        options = RankOptions(estimator, draws, level, False)
        grids = {}
        for count in (
            check_count("n_splines", count, 1) for count in listed("n_splines", n_splines)
        ):
            grids[count] = quantile_knots(design.factor_values, design.factor_name, count)
            # Refuses an impossible request before the others have taken their time.
            used = len(grids[count][0]) - 1
            enumerate_candidates(shapes_to_rank(shapes, used)[0], used)
        rankings = {}
        with one_blas_thread:
            for count, (knots, notes) in grids.items():
                refit, curves = fit_splines(design, knots, notes, False, fit.small_sample)
                rankings[count] = rank_shapes(refit, curves, shapes, options)
        return SplineSensitivity(rankings)
