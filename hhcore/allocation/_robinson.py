"""Robinson's transform, the curves it leaves, and their pairs bootstrap."""

from dataclasses import dataclass, replace

import numpy as np

from hhcore._core.arrays import Floats, Indices
from hhcore._core.checks import quoted
from hhcore._core.resampling import Resampler, pair_counts, successful
from hhcore._core.sample import Clusters, Sample
from hhcore.exceptions import (
    CollinearityError,
    IdentificationError,
    SingularWeightError,
)
from hhcore.smoothing._bands import batch_size
from hhcore.smoothing._smoother import Smoother
from hhcore.systems import _gmm as gmm
from hhcore.systems._basis import IVBasis, build_basis
from hhcore.systems._design import SystemDesign

# A column with less of its variance left than this is a function of the factor.
_LEAST_VARIANCE_LEFT = 1e-3
# What is left of a column that a resample makes constant.
_ROUNDING_LEFT = 1e-18


def smoothed_columns(design: SystemDesign) -> tuple[Floats, list[str]]:
    """Return what is smoothed, and its names: outcomes, controls, endogenous, instruments."""
    sample, roles = design.sample, design.roles
    positions = [*roles.controls, *roles.endog, *roles.instruments]
    return np.hstack([sample.y, sample.X[:, positions]]), [*sample.goods, *sample.names(positions)]


def _transformed_basis(design: SystemDesign, sample: Sample, deviations: Floats) -> IVBasis:
    """Factorise deviations from conditional means, laid out as ``smoothed_columns``."""
    roles, n_goods = design.roles, len(sample.goods)
    X = np.zeros((len(deviations), len(sample.columns)))
    X[:, [*roles.controls, *roles.endog, *roles.instruments]] = deviations[:, n_goods:]
    # The transform removes the constant; it is estimated only where nothing else is.
    transformed = replace(sample, X=X, y=deviations[:, :n_goods])
    return build_basis(transformed, roles, intercept=not design.regressors)


def _raw_curves(design: SystemDesign, means: Floats, coef: Floats) -> Floats:
    """Return E(share | factor) less E(regressors | factor) times their coefficients."""
    n_goods, count = coef.shape[1], len(design.regressors)
    return means[:, :n_goods] - means[:, n_goods : n_goods + count] @ coef[:count]


def _check_something_left(
    design: SystemDesign, deviations: Floats, variances: Floats, least_share: float
) -> None:
    """Refuse regressors and instruments of which smoothing leaves almost nothing."""
    n_goods = len(design.sample.goods)
    gone = (deviations.var(axis=0) < least_share * variances)[n_goods:]
    if gone.any():
        names = np.array(smoothed_columns(design)[1][n_goods:])[gone]
        raise IdentificationError(
            f"Nothing is left of {quoted(names)} once {design.factor_name!r} is smoothed out, so "
            "its effect cannot be told from the curve. Remove it, or use a larger bandwidth."
        )


def robinson_basis(design: SystemDesign, smoother: Smoother) -> tuple[IVBasis, Floats]:
    """Return the transformed system, and the conditional means at the sorted rows."""
    ordered = smoother.sample
    means = smoother.fit(ordered.x)
    deviations = smoother.columns.T - means
    _check_something_left(design, deviations, smoother.columns.var(axis=1), _LEAST_VARIANCE_LEFT)
    return _transformed_basis(design, design.sample, ordered.unsort(deviations)), means


@dataclass(frozen=True)
class KernelCurves:
    """The fitted curves. ``level`` is their weighted sample mean before centring."""

    design: SystemDesign
    smoother: Smoother
    coef: Floats
    level: Floats
    efficient: bool

    @classmethod
    def from_means(
        cls, design: SystemDesign, smoother: Smoother, means: Floats, coef: Floats, efficient: bool
    ) -> "KernelCurves":
        """Centre the curves, given the conditional means at the sorted rows."""
        level = np.average(
            _raw_curves(design, means, coef), axis=0, weights=smoother.sample.weights
        )
        return cls(design, smoother, coef, level, efficient)

    @property
    def unsmoothed_goods(self) -> list[str]:
        """The goods whose bandwidth is infinite."""
        widths = zip(self.design.sample.goods, self.smoother.bandwidths, strict=False)
        return [good for good, bandwidth in widths if np.isinf(bandwidth)]

    def with_adapt(self, adapt: float) -> "KernelCurves":
        """Refit with the same global bandwidths and another degree of adaptation."""
        smoother = replace(self.smoother, adapt=adapt)
        basis, means = robinson_basis(self.design, smoother)
        coef = gmm.coefficients(basis, self.efficient)
        return self.from_means(self.design, smoother, means, coef, self.efficient)

    def at(self, points: Floats) -> Floats:
        """Return the centred curves, points by all goods."""
        raw = _raw_curves(self.design, self.smoother.fit(points), self.coef)
        return (raw - self.level) @ self.design.to_all_goods

    def resample(self, points: Floats, n_boot: int, resampler: Resampler) -> tuple[Floats, Floats]:
        """Return draws of the coefficients, and of the centred curves at some points."""
        design, smoother, ordered = self.design, self.smoother, self.smoother.sample
        sample = design.sample
        targets, inverse = np.unique(np.concatenate([ordered.x, points]), return_inverse=True)
        of_rows, of_points = np.split(inverse, [ordered.n_obs])
        mass = np.bincount(of_rows, ordered.weights, len(targets)) / ordered.weights.sum()
        widths, variances = smoother.local_bandwidths(targets), smoother.columns.var(axis=1)

        def draw(rng: np.random.Generator, count: int) -> list[tuple[Floats, Floats] | str]:
            counts = pair_counts(rng, count, sample.n_obs, sample.clusters)[:, ordered.order]
            outcomes: list[tuple[Floats, Floats] | str] = []
            for times, means in zip(counts, smoother.refit(targets, widths, counts), strict=True):
                kept = np.flatnonzero(times)
                deviations = smoother.columns.T[kept] - means[of_rows[kept]]
                try:
                    _check_something_left(design, deviations, variances, _ROUNDING_LEFT)
                    coef = self._refit(kept, times[kept], deviations)
                except (CollinearityError, IdentificationError, SingularWeightError) as error:
                    outcomes.append(str(error))
                    continue
                raw = _raw_curves(design, means, coef)
                outcomes.append((coef, raw[of_points] - mass @ raw))
            return outcomes

        size = batch_size(sample, len(smoother.columns) + 1)
        batches = resampler.run_batches(draw, n_boot, size, "Kernel bootstrap")
        good = successful([outcome for batch in batches for outcome in batch])
        coefs, curves = (np.array(part) @ design.to_all_goods for part in zip(*good, strict=True))
        return coefs, curves

    def _refit(self, kept: Indices, times: Floats, deviations: Floats) -> Floats:
        """Estimate the coefficients on sorted rows that were drawn so many times each."""
        sample, ordered = self.design.sample, self.smoother.sample
        weights = ordered.weights[kept] * times
        clusters = sample.clusters
        if clusters is not None:
            clusters = Clusters.from_labels(clusters.codes[ordered.order[kept]])
        resample = replace(sample, weights=weights / weights.mean(), clusters=clusters)
        basis = _transformed_basis(self.design, resample, deviations)
        return gmm.coefficients(basis, self.efficient, times)
