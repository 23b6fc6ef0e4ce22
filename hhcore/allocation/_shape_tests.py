"""Tests of a shape against the shapes that nest it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.resampling import Resampler, wild_signs
from hhcore.allocation._criteria import Reweighted, searcher
from hhcore.allocation._shapes import Shape, enumerate_candidates
from hhcore.systems._estimator import SystemFit
from hhcore.systems._gmm import FirstStep, first_step


def nesting_matrix(shapes: tuple[Shape, ...]) -> NDArray[np.bool_]:
    """Return whether the row's shape is nested in the column's."""
    return np.array([[inner.is_nested_in(outer) for outer in shapes] for inner in shapes])


def chi2_pvalues(
    criteria: Floats, n_params: NDArray[np.int64], nested: NDArray[np.bool_]
) -> Floats:
    """Refer differences of criteria to chi-square; NaN where the shapes are not nested."""
    differences = np.maximum(criteria[:, None] - criteria, 0.0)
    df = np.where(nested, n_params - n_params[:, None], 1)
    return np.where(nested, special.chdtrc(df, differences), np.nan)


def bootstrap_criteria(
    fit: SystemFit,
    estimator: str,
    shapes: tuple[Shape, ...],
    null_coef: Floats,
    resampler: Resampler,
    n_boot: int,
) -> Floats:
    """Return the shapes' lowest criteria in the sample, then in draws where the first is true.

    Each draw flips the signs of the restricted residuals, then estimates the weight matrix and
    searches the joins afresh.
    """
    basis = fit.basis
    candidates = enumerate_candidates(shapes, basis.n_splines)
    residuals = basis.residuals(null_coef)
    fitted = basis.y - residuals
    exact = searcher(basis, estimator)
    # Reweighting every candidate in every draw would take hours, so the fixed-weight criterion
    # picks the joins. It does so for the sample too, which keeps the comparison like for like.
    scout = searcher(basis, "fixed_weight_gmm") if isinstance(exact, Reweighted) else exact

    def lowest(first: FirstStep) -> Floats:
        criteria = scout.criterion(first)(candidates.bounds)
        best = candidates.best(criteria)
        return criteria[best] if scout is exact else exact.criterion(first)(candidates.bounds[best])

    def draw(rng: np.random.Generator) -> Floats:
        signs = wild_signs(rng, basis.n_obs, basis.clusters)
        return lowest(first_step(basis, fitted + signs[:, None] * residuals))

    return np.array([lowest(fit.first), *resampler.run(draw, n_boot, f"Testing {shapes[0].name}")])


@dataclass(frozen=True)
class BootstrapTest:
    """P-values against each nesting shape, all of them at once, and the unrestricted spline."""

    pairwise: Floats
    joint: float
    against_spline: float


def bootstrap_test(criteria: Floats) -> BootstrapTest:
    """Compare the sample, in the first row, with the draws. The null is the first column."""

    def pvalue(statistics: Floats) -> Floats:
        return np.mean(statistics >= statistics[0], axis=0)

    # When the shape is the unrestricted spline, its criterion is rounding error.
    against_spline = float(pvalue(np.round(criteria[:, 0], 8)))
    gains = np.round(criteria[:, :1] - criteria[:, 1:], 8)
    if gains.size == 0:
        return BootstrapTest(gains[0], np.nan, against_spline)
    # The sample counts as one more draw, which keeps it exchangeable with the rest.
    spreads = gains.std(axis=0)
    scores = (gains - gains.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
    largest = np.where(gains > 0, scores, -np.inf).max(axis=1)
    pairwise = np.where(gains[0] > 0, pvalue(gains), 1.0)
    return BootstrapTest(pairwise, float(pvalue(largest)), against_spline)
