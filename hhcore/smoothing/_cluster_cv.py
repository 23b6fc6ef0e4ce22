"""Cross-validation errors that leave out a row's whole cluster, in linear time.

A Gaussian is the convolution of two narrower ones, so a kernel sum is a scatter of the rows on
to an even grid and a gather from it. With one grid for all rows and one for each cluster, the
difference of two gathers is the sum over the other clusters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hhcore._core.arrays import Floats, Indices, padded, row_blocks
from hhcore.smoothing._sums import SortedSample

# Nodes half a bandwidth apart, 18 to a row, give the kernel to about 1e-8.
_SPACING, _NODES = 0.5, 18
# The grid loses digits on rows over 3.5 bandwidths away, so a fit that rests on them is redone.
_LEAST_MASS = np.exp(-(3.5**2) / 2)
_FEWEST_NEIGHBOURS = 24
_BLOCK_VALUES = 10_000_000


@dataclass(frozen=True)
class Cells:
    """A sample in which rows of one cluster and one x are merged, as they share every fit.

    ``of_rows`` holds the cell of each sorted row, and ``codes`` the cluster of each cell.
    """

    sample: SortedSample
    codes: Indices
    of_rows: Indices
    row_weights: Floats

    @classmethod
    def merge(cls, rows: SortedSample, codes: Indices) -> "Cells":
        """Merge sorted rows, given their clusters."""
        ranks = np.concatenate([[0], np.cumsum(rows.x[1:] > rows.x[:-1])])
        _, first, of_rows = np.unique(
            ranks * (codes.max() + 1) + codes, return_index=True, return_inverse=True
        )
        weights = np.bincount(of_rows, rows.weights).astype(np.float64)
        sample = SortedSample(padded(rows.x[first]), padded(weights), np.arange(len(first)))
        return cls(sample, codes[first], of_rows, rows.weights)

    def totals(self, values: Floats) -> Floats:
        """Sum a value of the sorted rows by cell."""
        return np.bincount(self.of_rows, values).astype(np.float64)

    def means(self, columns: Floats) -> Floats:
        """Average columns by sorted rows within cells."""
        totals = [self.totals(column * self.row_weights) for column in columns]
        return np.array(totals) / self.sample.weights

    @cached_property
    def _by_cluster(self) -> Indices:
        return np.argsort(self.codes, kind="stable")

    @cached_property
    def _one_a_cluster(self) -> bool:
        return bool(np.bincount(self.codes).max() == 1)

    @cached_property
    def _middle_width(self) -> float:
        x = np.unique(self.sample.x)
        return float(x[-1 - len(x) // 4] - x[len(x) // 4])

    def errors(self, table: Floats, bandwidths: Floats, degree: int, scored: Floats) -> Floats:
        """Return what ``SortedSample.loo_cv`` does, with whole clusters left out."""
        sample = self.sample
        if self._one_a_cluster:
            return sample.loo_cv(table, bandwidths, degree, scored)
        values, flat = table[1:, : sample.n_obs].T, 1e8 * (sample.x[-1] - sample.x[0])
        result = np.empty((len(bandwidths), values.shape[1]))
        for k, bandwidth in enumerate(np.minimum(bandwidths, flat).tolist()):
            grids = _Grids.lay(sample.x, bandwidth, self.codes, self._by_cluster)
            for block in row_blocks(values.shape[1], max(1, _BLOCK_VALUES // grids.own.shape[1])):
                fits = self._fits(grids, values[:, block], bandwidth, degree)
                result[k, block] = scored[: sample.n_obs] @ (values[:, block] - fits) ** 2
        return result

    def _fits(self, grids: "_Grids", values: Floats, bandwidth: float, degree: int) -> Floats:
        """Return each cell's fit from the other clusters."""
        weights, u = self.sample.weights[:, None] / self.sample.weights.mean(), grids.x[:, None]
        powers = [weights, weights * u, weights * u * u][: 1 + 2 * degree]
        terms = np.hstack([*powers, *(power * values for power in powers[: 1 + degree])])
        whole, own = grids.sums(terms)
        sums, first, count = whole - own, len(powers), values.shape[1]
        thin = sums[:, 0] < _LEAST_MASS + 1e-9 * whole[:, 0]
        mass = np.where(thin, 1.0, sums[:, 0])[:, None]
        fits = sums[:, first : first + count] / mass
        if degree == 1:
            mean = sums[:, 1:2] / mass
            spread = sums[:, 2:3] - mean * sums[:, 1:2]
            least = _LEAST_MASS * min(1.0, self._middle_width / bandwidth) ** 2
            thin |= spread[:, 0] <= least + 1e-10 * whole[:, 2]
            spread[thin] = np.inf
            fits += (u - mean) / spread * (sums[:, first + count :] - sums[:, 1:2] * fits)
        cells = np.flatnonzero(thin)
        reach = max(_FEWEST_NEIGHBOURS, 4 * len(values) // max(len(cells), 1))
        for block in row_blocks(len(cells), max(1, _BLOCK_VALUES // (8 * reach * count))):
            fits[cells[block]] = self._from_nearest(cells[block], reach, values, bandwidth, degree)
        return fits

    @cached_property
    def _nearest_others(self) -> tuple[Indices, Indices]:
        """The nearest cell of another cluster below each cell, and above it."""
        changes = np.diff(self.codes, prepend=-1) != 0
        edges, runs = np.append(np.flatnonzero(changes), len(changes)), np.cumsum(changes)
        return edges[runs - 1] - 1, edges[runs]

    def _from_nearest(
        self, cells: Indices, reach: int, values: Floats, bandwidth: float, degree: int
    ) -> Floats:
        """Fit isolated cells directly, from ``reach`` cells on each side."""
        x, n_cells = self.sample.x, self.sample.n_obs
        steps, (below, above) = np.arange(min(reach, n_cells)), self._nearest_others
        near = np.hstack([below[cells, None] - steps, above[cells, None] + steps])
        usable = (near >= 0) & (near < n_cells)
        near = near.clip(0, n_cells - 1)
        usable &= self.codes[near] != self.codes[cells, None]
        logs = np.where(usable, -0.5 * ((x[near] - x[cells, None]) / bandwidth) ** 2, -np.inf)
        anchor = np.take_along_axis(x[near], logs.argmax(axis=1)[:, None], axis=1)
        u = x[near] - anchor
        # A line needs a second value of x, which the nearest must not swamp by underflow.
        second = np.where(u == 0, -np.inf, logs).max(axis=1, keepdims=True)
        second = np.where(np.isfinite(second), second, logs.max(axis=1, keepdims=True))
        shares = np.exp(np.minimum(logs - second, 100.0)) * self.sample.weights[near]
        shares /= shares.sum(axis=1, keepdims=True)
        if degree == 1:
            mean = np.sum(shares * u, axis=1, keepdims=True)
            variance = np.sum(shares * (u - mean) ** 2, axis=1, keepdims=True)
            tilt = (x[cells, None] - anchor - mean) / np.where(variance > 0, variance, np.inf)
            shares += shares * (u - mean) * tilt
        return np.einsum("ck,ckj->cj", shares, values[near])


@dataclass(frozen=True)
class _Grids:
    """Cells by nodes, for all clusters together and for each apart. Empty nodes are left out.

    ``x`` is in bandwidths from the start of each stretch of cells that reach one another.
    """

    x: Floats
    whole: sparse.csr_array
    own: sparse.csr_array

    @classmethod
    def lay(cls, x: Floats, bandwidth: float, codes: Indices, by_cluster: Indices) -> "_Grids":
        breaks = np.diff(x, prepend=-np.inf) > _NODES * _SPACING * bandwidth
        u = (x - x[breaks][np.cumsum(breaks) - 1]) / bandwidth
        nodes = np.floor(u / _SPACING)
        kernel = (u - _SPACING * nodes)[:, None] - _SPACING * (np.arange(_NODES) + 1 - _NODES // 2)
        kernel *= -kernel
        np.exp(kernel, out=kernel)
        kernel *= np.sqrt(_SPACING * np.sqrt(2 / np.pi))

        steps = np.where(breaks, _NODES, np.diff(nodes, prepend=0)).astype(np.int64)
        firsts = np.cumsum(steps)
        steps = np.minimum(np.diff(firsts[by_cluster], prepend=0), _NODES)
        steps[np.diff(codes[by_cluster], prepend=-1) != 0] = _NODES
        own_firsts = np.empty_like(firsts)
        own_firsts[by_cluster] = np.cumsum(steps)
        return cls(u, _banded(kernel, firsts), _banded(kernel, own_firsts))

    def sums(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return kernel sums at each cell: over all cells, and over those of its cluster."""
        return self.whole @ (self.whole.T @ terms), self.own @ (self.own.T @ terms)


def _banded(values: Floats, firsts: Indices) -> sparse.csr_array:
    """Place each row of values from its first column on."""
    kind: Any = np.int32 if values.size < 2**30 else np.int64
    columns = firsts.astype(kind)[:, None] + np.arange(_NODES, dtype=kind)
    starts = np.arange(0, values.size + 1, _NODES, dtype=kind)
    shape = len(values), int(firsts.max()) + _NODES
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)
