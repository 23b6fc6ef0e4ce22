"""Tests of a shape against the shapes that nest it."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._linear.estimator import SystemFit
from hhcore._linear.gmm import FirstStep, first_step
from hhcore._linear.null_errors import error_sampler
from hhcore.allocation._criteria import Reweighted, searcher
from hhcore.allocation._draws import DrawBatch, Draws
from hhcore.allocation._shapes import Shape, enumerate_candidates


@functools.lru_cache(maxsize=32)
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


def refitted_criteria(
    fit: SystemFit, estimator: str, shapes: tuple[Shape, ...], null_coef: Floats, scheme: str
) -> tuple[Floats, DrawBatch]:
    """Return the shapes' lowest criteria in the sample, and their draws where the first is true.

    Each draw adds new errors to the restricted fit, then estimates the weight matrix and
    searches the joins afresh.
    """
    basis = fit.basis
    candidates = enumerate_candidates(shapes, basis.n_splines)
    residuals = basis.residuals(null_coef)
    fitted = basis.y - residuals
    draw_errors = error_sampler(basis, residuals, scheme)
    exact = searcher(basis, estimator)
    # Reweighting every candidate in every draw would take hours, so the fixed-weight criterion
    # picks the joins. It does so for the sample too, which keeps the comparison like for like.
    scout = searcher(basis, "fixed_weight_gmm") if isinstance(exact, Reweighted) else exact

    def lowest(first: FirstStep) -> Floats:
        criteria = scout.criterion(first)(candidates.bounds)
        best = candidates.best(criteria)
        return criteria[best] if scout is exact else exact.criterion(first)(candidates.bounds[best])

    def draw(rng: np.random.Generator, count: int) -> Floats:
        return np.array(
            [lowest(first_step(basis, fitted + draw_errors(rng))) for _ in range(count)]
        )

    return lowest(fit.first), draw


@dataclass(frozen=True)
class BootstrapTest:
    """P-values against each nesting shape, all of them at once, and the unrestricted spline."""

    pairwise: Floats
    joint: float
    against_spline: float
    statistic: float
    n_draws: int


def run_test(null: Shape, sample: Floats, draw: DrawBatch, draws: Draws) -> BootstrapTest:
    """Draw until the joint test is decided, as far as the options allow."""
    label = f"Testing {null.name}"
    return bootstrap_test(draws.run(sample, draw, lambda rows: bootstrap_test(rows).joint, label))


def bootstrap_test(criteria: Floats) -> BootstrapTest:
    """Compare the sample, in the first row, with the draws. The null is the first column."""

    def pvalue(statistics: Floats) -> Floats:
        # With few clusters some draws repeat the sample, up to rounding.
        tied = np.isclose(statistics, statistics[0], rtol=1e-7, atol=1e-7)
        return np.mean((statistics >= statistics[0]) | tied, axis=0)

    against_spline, n_draws = float(pvalue(criteria[:, 0])), len(criteria) - 1
    gains = np.round(criteria[:, :1] - criteria[:, 1:], 8)
    if gains.size == 0:
        return BootstrapTest(gains[0], np.nan, against_spline, np.nan, n_draws)
    # The sample counts as one more draw, which keeps it exchangeable with the rest.
    spreads = gains.std(axis=0)
    scores = (gains - gains.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
    largest = np.where(gains > 0, scores, -np.inf).max(axis=1)
    pairwise = np.where(gains[0] > 0, pvalue(gains), 1.0)
    statistic = largest[0] if np.isfinite(largest[0]) else scores[0].max()
    return BootstrapTest(
        pairwise, float(pvalue(largest)), against_spline, float(statistic), n_draws
    )
