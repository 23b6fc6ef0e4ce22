"""The distance of a spline fit from the kernel fit, and its two null distributions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.resampling import Resampler
from hhcore._native import kernels
from hhcore.allocation._robinson import KernelCurves
from hhcore.smoothing._bands import batch_size
from hhcore.smoothing._bandwidths import thumb
from hhcore.smoothing._smoother import Smoother
from hhcore.systems._basis import IVBasis
from hhcore.systems._null_errors import choose_bootstrap, error_sampler

# The published distance averages over every distinct value of the factor, up to this many.
_MOST_POINTS = 5_000
_CALIBRATED_POINTS = 100
_SILVERMANS = 2.0


@dataclass(frozen=True)
class SplineFit:
    """A spline system as these tests need it: its own basis, and slopes for all goods."""

    basis: IVBasis
    knots: Floats
    slopes: Floats


@dataclass(frozen=True)
class Distance:
    """Each good's distance and then their mean: in the sample, and in draws under the null."""

    observed: Floats
    draws: Floats

    @classmethod
    def with_joint(cls, observed: Floats, draws: Floats) -> "Distance":
        """Append the mean over goods."""
        return cls(
            np.append(observed, observed.mean()), np.column_stack([draws, draws.mean(axis=1)])
        )

    @property
    def pvalues(self) -> Floats:
        """The share of draws, counting the sample, at least as far."""
        return (1 + np.sum(self.draws >= self.observed, axis=0)) / (1 + len(self.draws))

    def critical_values(self, level: float) -> Floats:
        """Return the distances exceeded by this share of the draws."""
        return np.quantile(self.draws, 1 - level, axis=0, method="weibull")


def _weighted_squares(gaps: Floats, variances: Floats, mass: Floats) -> Floats:
    """Average squared gaps over variances; a gap where nothing varies is infinitely large."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return mass @ np.where(gaps == 0, 0.0, gaps**2 / variances)


class Distances:
    """Tests many splines against one kernel fit, sharing whatever does not depend on them.

    ``cross_validated`` says whether the fit's bandwidths depend on the outcomes. ``band_points``
    are further points at which to keep the kernel fit's bootstrap draws.
    """

    def __init__(
        self,
        curves: KernelCurves,
        cross_validated: bool,
        n_boot: int,
        resampler: Resampler,
        band_points: Floats | None = None,
    ) -> None:
        self.curves, self.cross_validated = curves, cross_validated
        self.n_boot, self.resampler = n_boot, resampler
        self._band_points = np.empty(0) if band_points is None else band_points

    def with_adapt(self, adapt: float) -> "Distances":
        """Return the tests for another degree of adaptation."""
        if adapt == self.curves.smoother.adapt:
            return self
        return Distances(
            self.curves.with_adapt(adapt), self.cross_validated, self.n_boot, self.resampler
        )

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
    def pairs(self) -> tuple[Floats, Floats, Floats]:
        """The kernel fit's draws: coefficients, curves at the band points and on the support."""
        points = np.concatenate([self._band_points, self._support[0]])
        coefs, curves = self.curves.resample(points, self.n_boot, self.resampler)
        count = len(self._band_points)
        return coefs, curves[:, :count], curves[:, count:]

    @cached_property
    def _published_null(self) -> tuple[Floats, Floats, Floats]:
        points, mass = self._support
        estimate, draws = self.curves.at(points), self.pairs[2]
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
        values = kernels.spline_design(points, spline.knots) @ spline.slopes
        gaps = estimate - (values - mass @ values)
        return Distance.with_joint(_weighted_squares(gaps, variances, mass), null)

    @cached_property
    def _test_smoother(self) -> tuple[Smoother, Floats, list[Floats]]:
        fitted = self.curves.smoother
        n_goods = self.curves.coef.shape[1]
        # Cross-validation picks a small bandwidth just when noise looks like a pattern, so a
        # test at that bandwidth would find the pattern too often.
        bandwidths = fitted.bandwidths[:n_goods]
        if self.cross_validated:
            bandwidths = np.full(n_goods, _SILVERMANS * thumb(fitted.sample, "silverman"))
        elif np.isinf(bandwidths).any():
            raise ValueError("The calibrated test needs a finite bandwidth for every good.")
        smoother = Smoother(
            fitted.sample, fitted.columns[:n_goods], bandwidths, fitted.degree, fitted.adapt
        )
        points = fitted.sample.quantiles((np.arange(_CALIBRATED_POINTS) + 0.5) / _CALIBRATED_POINTS)
        return smoother, points, smoother.local_bandwidths(points)

    def calibrated(self, spline: SplineFit) -> Distance:
        """Bootstrap, under the spline, the kernel curve less the equally smoothed spline.

        That difference is the smooth of the spline's residuals, so smoothing bias cancels in it.
        """
        basis, design = spline.basis, self.curves.design
        smoother, points, widths = self._test_smoother
        residuals = basis.residuals(basis.two_stage @ basis.y_inside)
        draw_errors = error_sampler(basis, residuals, choose_bootstrap(basis, "auto"))

        def differences(stacked: Floats) -> Floats:
            columns = smoother.sample.sort(basis.unweighted(stacked))
            gaps = smoother.fit_others(
                points, widths, columns.reshape(-1, basis.n_goods, basis.n_obs)
            )
            return (gaps - gaps.mean(axis=1, keepdims=True)) @ design.to_all_goods

        def draw(rng: np.random.Generator, count: int) -> Floats:
            errors = np.hstack([draw_errors(rng) for _ in range(count)])
            return differences(basis.residuals(basis.two_stage @ (basis.z.T @ errors), errors))

        size = batch_size(design.sample, 4 * basis.n_goods)
        gaps = np.concatenate(
            [
                differences(residuals),
                *self.resampler.run_batches(draw, self.n_boot, size, "Goodness of fit"),
            ]
        )
        # The sample counts as one more draw, which keeps it exchangeable with the rest.
        mass = np.full(len(points), 1 / len(points))
        distances = _weighted_squares(gaps, np.mean(gaps**2, axis=0), mass)
        return Distance.with_joint(distances[0], distances[1:])
