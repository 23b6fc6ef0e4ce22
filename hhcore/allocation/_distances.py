"""The distance of a spline fit from the kernel fit, and its two null distributions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._inference.intervals import quantile_of_draws
from hhcore._linear.basis import IVBasis
from hhcore._linear.design import SystemDesign
from hhcore._native import kernels
from hhcore.allocation._draws import REFITTING_DRAWS, Draws
from hhcore.allocation._end_levels import ends_of
from hhcore.allocation._gaps import CentredSmooths, ScoredGaps, refitted_gaps
from hhcore.allocation._robinson import KernelCurves
from hhcore.exceptions import IdentificationError
from hhcore.smoothing._bandwidths import sorted_codes, thumb
from hhcore.smoothing._smoother import Smoother
from hhcore.smoothing._ties import without_copies

# The published distance averages over every distinct value of the factor, up to this many.
_MOST_POINTS = 5_000
_SCORED_POINTS, _REFITTED_POINTS = 50, 100
_SILVERMANS = 2.0


@dataclass(frozen=True)
class SplineFit:
    """A spline system as these tests need it: its own basis, and its curves for all goods."""

    basis: IVBasis
    knots: Floats
    slopes: Floats
    ends: tuple[float, ...]
    jumps: Floats

    @classmethod
    def of(cls, design: SystemDesign, basis: IVBasis, knots: Floats, coef: Floats) -> "SplineFit":
        """Read coefficients that have a slope for every spline, in the order of a basis."""
        coef, ends = coef @ design.to_all_goods, ends_of(design)
        jumps = coef[basis.n_fixed - len(ends) : basis.n_fixed]
        return cls(basis, knots, coef[basis.endog.stop :], ends, jumps)

    def at(self, points: Floats) -> Floats:
        """Return the curves, not centred, with the jumps at the ends."""
        jumps = (points[:, None] == np.array(self.ends)) @ self.jumps
        return kernels.spline_design(points, self.knots) @ self.slopes + jumps


@dataclass(frozen=True)
class Distance:
    """Each good's distance and then their mean: in the sample, and in draws under the null."""

    observed: Floats
    draws: Floats

    @classmethod
    def of_rows(cls, rows: Floats) -> "Distance":
        """Read the goods' distances, the sample's above the draws', and append their mean."""
        rows = np.column_stack([rows, rows.mean(axis=1)])
        return cls(rows[0], rows[1:])

    @property
    def pvalues(self) -> Floats:
        """The share of draws, counting the sample, at least as far."""
        # With few clusters some draws repeat the sample, up to rounding.
        beyond = self.draws >= self.observed * (1 - 1e-9)
        return (1 + beyond.sum(axis=0)) / (1 + len(self.draws))

    def critical_values(self, level: float) -> Floats:
        """Return the distances exceeded by this share of the draws."""
        return quantile_of_draws(self.draws, 1 - level)


def _weighted_squares(gaps: Floats, variances: Floats, mass: Floats) -> Floats:
    """Average squared gaps over variances; a gap where nothing varies is infinitely large."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return mass @ np.where(gaps == 0, 0.0, gaps**2 / variances)


class Distances:
    """Tests many splines against one kernel fit, sharing whatever does not depend on them.

    ``cross_validated`` says whether the curves' bandwidths depend on the outcomes.
    """

    def __init__(self, curves: KernelCurves, cross_validated: bool, draws: Draws) -> None:
        self.curves, self.cross_validated, self.draws = curves, cross_validated, draws

    def with_adapt(self, adapt: float) -> "Distances":
        """Return the tests for another degree of adaptation."""
        if adapt == self.curves.smoother.adapt:
            return self
        return Distances(self.curves.with_adapt(adapt), self.cross_validated, self.draws)

    @cached_property
    def _support(self) -> tuple[Floats, Floats]:
        """The points to average over, and their shares of the weight."""
        ordered = self.curves.smoother.sample
        points, inverse = np.unique(ordered.x, return_inverse=True)
        if len(points) <= _MOST_POINTS:
            return points, np.bincount(inverse, ordered.weights) / ordered.weights.sum()
        levels = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS
        return ordered.quantiles(levels), np.full(_MOST_POINTS, 1 / _MOST_POINTS)

    @cached_property
    def refusal_to_resample(self) -> str:
        """Why there is no published test, or nothing if there is one."""
        try:
            _ = self._published_null
        except IdentificationError as error:
            return str(error)
        return ""

    @cached_property
    def _published_null(self) -> tuple[Floats, Floats, Floats]:
        points, mass = self._support
        count = REFITTING_DRAWS if self.draws.grows else self.draws.count
        estimate = self.curves.at(points)
        draws = self.curves.resample(points, count, self.draws.resampler)[1]
        variances = draws.var(axis=0, ddof=1)
        # With every bandwidth infinite a curve is zero, and all that varies is rounding error.
        scales = (self.curves.design.sample.y @ self.curves.design.to_all_goods).std(axis=0)
        varies = variances.max(axis=0) > (1e-10 * scales) ** 2
        estimate, variances = estimate * varies, variances * varies
        return estimate, variances, _weighted_squares(draws * varies - estimate, variances, mass)

    def published(self, spline: SplineFit) -> Distance:
        """Compare the spline's distance with that of the kernel fit's own bootstrap draws."""
        points, mass = self._support
        estimate, variances, null = self._published_null
        values = spline.at(points)
        gaps = estimate - (values - mass @ values)
        return Distance.of_rows(np.vstack([_weighted_squares(gaps, variances, mass), null]))

    @cached_property
    def _test_smoother(self) -> tuple[Smoother, Floats]:
        fitted = self.curves.smoother
        n_goods = self.curves.coef.shape[1]
        # Cross-validation picks a small bandwidth just when noise looks like a pattern, so a
        # test at that bandwidth would find the pattern too often.
        bandwidths = fitted.bandwidths[:n_goods]
        if self.cross_validated:
            codes = sorted_codes(fitted.sample, self.curves.design.sample.clusters)
            once = without_copies(fitted.sample, fitted.columns, codes)
            sample = fitted.sample if once is None else fitted.sample.take(once)
            bandwidths = np.full(n_goods, _SILVERMANS * thumb(sample, "silverman"))
        elif np.isinf(bandwidths).any():
            raise ValueError("The calibrated test needs a finite bandwidth for every good.")
        smoother = Smoother(
            fitted.sample, fitted.columns[:n_goods], bandwidths, fitted.degree, fitted.adapt
        )
        count = _SCORED_POINTS if self.draws.scheme == "score" else _REFITTED_POINTS
        return smoother, fitted.sample.quantiles((np.arange(count) + 0.5) / count)

    @cached_property
    def _smooths(self) -> CentredSmooths:
        return CentredSmooths.of(*self._test_smoother)

    def calibrated(self, spline: SplineFit) -> Distance:
        """Bootstrap, under the spline, the kernel curve less the equally smoothed spline.

        That difference is the smooth of the spline's residuals, so smoothing bias cancels in it.
        """
        draws, design, (smoother, points) = self.draws, self.curves.design, self._test_smoother
        mass = np.full(len(points), 1 / len(points))
        if draws.scheme != "score":
            gaps = refitted_gaps(
                spline.basis, design, smoother, points, draws.scheme, draws.count, draws.resampler
            )
            # The sample counts as one more draw, which keeps it exchangeable with the rest.
            return Distance.of_rows(_weighted_squares(gaps, np.mean(gaps**2, axis=0), mass))
        scored = ScoredGaps(spline.basis, self._smooths, design.to_all_goods)
        variances = scored.variances
        return Distance.of_rows(
            draws.run(
                _weighted_squares(scored.observed, variances, mass),
                lambda rng, count: _weighted_squares(scored.draw(rng, count), variances, mass),
                lambda rows: Distance.of_rows(rows).pvalues[-1],
                "Goodness of fit",
            )
        )
