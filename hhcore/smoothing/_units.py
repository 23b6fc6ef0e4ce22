"""The independent units of a sorted sample: its households, or its clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhcore._core.arrays import Floats, Indices
from hhcore._core.sample import Clusters
from hhcore.smoothing._sums import SortedSample
from hhcore.smoothing._ties import distinct_values, without_copies


@dataclass(frozen=True)
class Units:
    """Sorted rows and their clusters. "Arranged" rows are in the order of their units.

    Where clusters hold every household several times, only the sorted rows in ``kept`` count.
    """

    sample: SortedSample
    clusters: Clusters | None
    kept: Indices | slice

    @classmethod
    def of(cls, sample: SortedSample, columns: Floats, codes: Indices | None) -> "Units":
        """Find the units, given the sorted columns that tell households apart."""
        if codes is None:
            return cls(sample, None, slice(None))
        once = without_copies(sample, columns, codes)
        clusters = Clusters.from_labels(codes if once is None else codes[once])
        sample = sample if once is None else sample.take(once)
        kept = slice(None) if once is None else once
        return cls(sample, None if clusters.count == sample.n_obs else clusters, kept)

    @property
    def count(self) -> int:
        """The number of units."""
        return self.sample.n_obs if self.clusters is None else self.clusters.count

    def arrange(self, rows: Floats) -> Floats:
        """Reorder the last axis, which runs over the kept rows."""
        return rows if self.clusters is None else rows[..., self.clusters.order]

    def totals(self, arranged: Floats) -> Floats:
        """Sum the last axis by unit."""
        if self.clusters is None:
            return arranged
        return np.add.reduceat(arranged, self.clusters.starts[:-1], axis=-1)

    @cached_property
    def x(self) -> Floats:
        """The arranged regressor."""
        return self.arrange(self.sample.x)

    @cached_property
    def shares(self) -> Floats:
        """The arranged weights, summing to one."""
        return self.arrange(self.sample.weights / self.sample.weights.sum())

    @cached_property
    def distinct(self) -> Floats:
        """The regressor's sorted, distinct values."""
        return distinct_values(self.sample.x)

    @cached_property
    def others_share(self) -> Floats:
        """The share of the weight that lies outside each unit."""
        return np.maximum(1 - self.totals(self.shares), 1e-10)

    def correlation(self, residuals: Floats) -> float:
        """Estimate the correlation of arranged residuals within clusters, at least zero."""
        shares, scores = self.shares, self.shares * residuals
        pairs = np.sum(self.totals(shares) ** 2) - shares @ shares
        scale = pairs * (scores @ residuals)
        if self.clusters is None or scale <= 0:
            return 0.0
        return float(np.clip((np.sum(self.totals(scores) ** 2) - scores @ scores) / scale, 0, 1))

    def degrees_of_freedom(self, operator: Floats, correlation: float) -> Floats:
        """Return the effective number of units behind each sum ``operator @ rows``.

        It is Satterthwaite's, from each unit's part of the variance under equal correlation.
        """
        parts = self.totals(operator**2)
        if correlation > 0:
            parts = (1 - correlation) * parts + correlation * self.totals(operator) ** 2
        parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        concentration = np.einsum("pg,pg->p", parts, parts)
        return 1 / np.clip(concentration, 1 / max(self.count - 1, 1), 1.0)
