"""Tests of a shape against the shapes that nest it."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_count
from hhcore._core.resampling import RandomState, Resampler
from hhcore.allocation._criteria import Reweighted, searcher
from hhcore.allocation._shapes import Shape, enumerate_candidates
from hhcore.systems._basis import IVBasis
from hhcore.systems._estimator import SystemFit
from hhcore.systems._gmm import FirstStep, first_step
from hhcore.systems._null_errors import choose_bootstrap, error_sampler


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


@dataclass(frozen=True)
class Draws:
    """How many bootstrap draws to make, of which kind, and how to run them."""

    count: int
    scheme: str
    resampler: Resampler

    @classmethod
    def from_options(
        cls,
        basis: IVBasis,
        n_boot: int,
        bootstrap: str,
        random_state: RandomState,
        n_jobs: int | None,
        progress: bool | None,
    ) -> "Draws":
        """Check the user's options."""
        return cls(
            check_count("n_boot", n_boot, 0),
            choose_bootstrap(basis, bootstrap),
            Resampler.from_options(random_state, n_jobs, progress),
        )


def bootstrap_criteria(
    fit: SystemFit,
    estimator: str,
    shapes: tuple[Shape, ...],
    null_coef: Floats,
    draws: Draws,
) -> Floats:
    """Return the shapes' lowest criteria in the sample, then in draws where the first is true.

    Each draw adds new errors to the restricted fit, then estimates the weight matrix and
    searches the joins afresh.
    """
    basis = fit.basis
    candidates = enumerate_candidates(shapes, basis.n_splines)
    residuals = basis.residuals(null_coef)
    fitted = basis.y - residuals
    draw_errors = error_sampler(basis, residuals, draws.scheme)
    exact = searcher(basis, estimator)
    # Reweighting every candidate in every draw would take hours, so the fixed-weight criterion
    # picks the joins. It does so for the sample too, which keeps the comparison like for like.
    scout = searcher(basis, "fixed_weight_gmm") if isinstance(exact, Reweighted) else exact

    def lowest(first: FirstStep) -> Floats:
        criteria = scout.criterion(first)(candidates.bounds)
        best = candidates.best(criteria)
        return criteria[best] if scout is exact else exact.criterion(first)(candidates.bounds[best])

    def draw(rng: np.random.Generator) -> Floats:
        return lowest(first_step(basis, fitted + draw_errors(rng)))

    label = f"Testing {shapes[0].name}"
    return np.array([lowest(fit.first), *draws.resampler.run(draw, draws.count, label)])


@dataclass(frozen=True)
class BootstrapTest:
    """P-values against each nesting shape, all of them at once, and the unrestricted spline."""

    pairwise: Floats
    joint: float
    against_spline: float
    statistic: float


def bootstrap_test(criteria: Floats) -> BootstrapTest:
    """Compare the sample, in the first row, with the draws. The null is the first column."""

    def pvalue(statistics: Floats) -> Floats:
        return np.mean(statistics >= statistics[0], axis=0)

    # When the shape is the unrestricted spline, its criterion is rounding error.
    against_spline = float(pvalue(np.round(criteria[:, 0], 8)))
    gains = np.round(criteria[:, :1] - criteria[:, 1:], 8)
    if gains.size == 0:
        return BootstrapTest(gains[0], np.nan, against_spline, np.nan)
    # The sample counts as one more draw, which keeps it exchangeable with the rest.
    spreads = gains.std(axis=0)
    scores = (gains - gains.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
    largest = np.where(gains > 0, scores, -np.inf).max(axis=1)
    pairwise = np.where(gains[0] > 0, pvalue(gains), 1.0)
    statistic = largest[0] if np.isfinite(largest[0]) else scores[0].max()
    return BootstrapTest(pairwise, float(pvalue(largest)), against_spline, float(statistic))
