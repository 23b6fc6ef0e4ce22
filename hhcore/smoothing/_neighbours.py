"""Means over nearest neighbours, in memory that is linear in the rows."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hhcore._core.arrays import Floats, Indices, padded, row_blocks
from hhcore._core.checks import check_count
from hhcore._native import kernels

_TERMS_PER_CALL = 300_000_000
_COUNT_FACTORS = 2.0 ** np.arange(-1, 4.1, 0.5)
_MOST_SCORED = 4_000


def check_neighbours(n_neighbors: object) -> int | None:
    """Return the option as a count, or None if it is left to cross-validation."""
    if isinstance(n_neighbors, str) and n_neighbors == "cv":
        return None
    if isinstance(n_neighbors, str):
        raise ValueError(f"n_neighbors must be a whole number or 'cv'; got {n_neighbors!r}.")
    return check_count("n_neighbors", n_neighbors, 1)


def standardised(values: Floats, weights: Floats) -> Floats:
    """Give rows by columns unit variance, so that distances do not depend on units."""
    if values.shape[1] == 0:
        return np.zeros((len(values), 1))
    centred = values - weights @ values / weights.sum()
    return centred / np.sqrt(weights @ centred**2 / weights.sum())


def _compact_order(points: Floats) -> Indices:
    """Return an order in which consecutive points are close."""
    return cKDTree(points, leafsize=kernels.LEAF // 2, compact_nodes=False).indices.astype(np.int64)


@dataclass(frozen=True)
class Neighbourhood:
    """Points arranged for the kernel. ``filled`` lists them by leaf, the last repeated to fill."""

    points: Floats
    filled: Indices
    columns: Floats
    boxes: Floats

    @classmethod
    def around(cls, points: Floats) -> "Neighbourhood":
        """Arrange points given as rows by coordinates."""
        order = _compact_order(points)
        filled = np.concatenate([order, np.full(-len(order) % kernels.LEAF, order[-1])])
        columns = points[filled].T
        leaves = columns.reshape(len(columns), -1, kernels.LEAF)
        boxes = np.vstack([leaves.min(axis=2), leaves.max(axis=2)])
        return cls(points, filled, padded(columns), padded(boxes))

    def means(self, values: Floats, n_neighbours: int, targets: Floats) -> Floats:
        """Average columns by points over the neighbours of new points; columns by targets."""
        order = _compact_order(targets)
        result = np.empty((len(values), len(targets)))
        nobody = np.full(len(targets), -1, dtype=np.int64)
        result[:, order] = self._means(values, n_neighbours, targets[order], nobody)
        return result

    def means_of_others(self, values: Floats, n_neighbours: int) -> Floats:
        """Average columns by points over each point's neighbours, leaving itself out."""
        order, means = self.means_at_some(values, n_neighbours, 1)
        result = np.empty_like(means)
        result[:, order] = means
        return result

    def means_at_some(self, values: Floats, n_neighbours: int, step: int) -> tuple[Indices, Floats]:
        """Do the same for every ``step``-th point in space, and say which those are."""
        places = np.arange(0, len(self.points), step, dtype=np.int64)
        rows = self.filled[places]
        return rows, self._means(values, n_neighbours, self.points[rows], places)

    def _means(self, values: Floats, count: int, targets: Floats, left_out: Indices) -> Floats:
        table, n_points = padded(values[:, self.filled]), len(self.points)
        size = max(1, _TERMS_PER_CALL // (n_points * (len(values) + len(self.columns))))
        targets = np.ascontiguousarray(targets)
        parts = [
            kernels.neighbour_means(
                self.columns, self.boxes, table, n_points, count, targets[block], left_out[block]
            )
            for block in row_blocks(len(targets), size)
        ]
        return np.vstack(parts).T

    def choose_count(self, values: Floats, weights: Floats, floor: float) -> int:
        """Choose how many neighbours predict non-negative values best, leaving each point out.

        The loss is the gamma quasi-likelihood, ``log m + value / m``, with means m of at least
        ``floor``. Counts from half to sixteen times the root of the sample size are tried.
        """
        n_points = len(self.points)
        counts = np.unique(np.clip(np.sqrt(n_points) * _COUNT_FACTORS, 1, n_points - 1).astype(int))
        step, losses = -(-n_points // _MOST_SCORED), []
        for count in counts:
            rows, sums = self.means_at_some(np.array([weights * values, weights]), count, step)
            means = np.maximum(sums[0] / sums[1], floor)
            losses.append(weights[rows] @ (np.log(means) + values[rows] / means))
        return int(counts[np.argmin(losses)])
