"""Censored least absolute deviations on arrays: the search, and Powell's covariance."""

from dataclasses import dataclass

import numpy as np

from hhcore._core.arrays import Floats, Indices, padded
from hhcore._core.orthonormal import Orthonormal
from hhcore._core.sample import Clusters
from hhcore._inference.covariance import invert_information, sandwich
from hhcore._native import kernels

# Lengths are in units of the outcomes' spread. A descent looks over ridges of this height
# in the summed loss, and restarts scatter each orthonormal coefficient by these amounts in turn.
_BARRIER = 0.7
_SCATTER = (0.07, 0.2, 0.5, 1.5, 0.12, 0.3, 0.8, 4.0)
# A minimum that fits a few outliers and censors the rest can lie beyond any scatter. So after this
# many restarts every third begins at a random vertex, and a long search can reach them all.
_NEARBY_RESTARTS = 24
_JITTER = 1e-10
_ZERO = 1e-7
_FITTED_ROW = 0.1
_HALL_SHEATHER = 2 * 0.9716


@dataclass(frozen=True)
class Minimum:
    """Coefficients of the orthonormal columns, and whether the search ended at a minimum."""

    coef: Floats
    reached: bool


@dataclass(frozen=True)
class Deviations:
    """A sample in its canonical order, with outcomes measured from the limit in ``unit``.

    Ties make vertices degenerate, and a simplex search can stall on those. So the search shifts
    each row by a tiny ``jitter``, and its last vertex is solved again without.
    """

    order: Indices
    padded: Floats
    y: Floats
    weights: Floats
    jitter: Floats
    unit: float
    clusters: Clusters | None

    @classmethod
    def of(
        cls, basis: Orthonormal, excess: Floats, weights: Floats, clusters: Clusters | None
    ) -> "Deviations":
        """Arrange outcomes above the limit, of which at least one is positive."""
        order = basis.canonical_order(excess, weights)
        level = float(np.median(excess[excess > 0]))
        gaps = np.abs(excess - level)
        gaps = gaps[gaps > 1e-9 * level]
        unit = max(float(np.median(gaps)) if len(gaps) else level, 1e-3 * level)
        jitter = _JITTER * np.random.default_rng(0).uniform(-1, 1, len(order))
        if clusters is not None:
            clusters = Clusters.from_labels(clusters.codes[order])
        columns = padded(basis.columns[:, order])
        return cls(order, columns, excess[order] / unit, weights[order], jitter, unit, clusters)

    @property
    def x(self) -> Floats:
        """Columns by rows."""
        return self.padded[:, : len(self.y)]

    def loss(self, coef: Floats, weights: Floats) -> float:
        """Return the weighted sum of absolute deviations."""
        return float(weights @ np.abs(self.y - np.maximum(coef @ self.x, 0.0)))

    def mean_loss(self, coef: Floats) -> float:
        """Return the mean absolute deviation, in the outcome's own units."""
        return self.unit * self.loss(coef, self.weights) / len(self.y)

    def identifying(self, coef: Floats) -> Floats:
        """Return one for the rows whose fitted median is above the limit, else zero."""
        return (coef @ self.x > _ZERO).astype(np.float64)

    def search(
        self, weights: Floats, start: Floats, n_restarts: int, rng: np.random.Generator
    ) -> Minimum:
        """Descend from the start, then again from other points, and keep the best minimum."""
        rows = padded(np.array([self.y + self.jitter, self.jitter, weights]))
        most_steps = 2000 + 500 * len(start)
        best = kernels.clad_descent(self.padded, rows, start, _BARRIER, most_steps)
        for restart in range(n_restarts):
            start = self._restarting_point(restart, best[1], rng)
            found = kernels.clad_descent(self.padded, rows, start, _BARRIER, most_steps)
            # Where minima tie, rounding must not choose between them.
            if found[3] and (found[0] < best[0] - _ZERO or not best[3]):
                best = found
        _, coef, vertex, reached = best
        if reached:
            exact = np.linalg.lstsq(self.x[:, vertex].T, self.y[vertex], rcond=None)[0]
            if self.loss(exact, weights) <= self.loss(coef, weights) + _ZERO:
                coef = exact
        return Minimum(coef, reached)

    def _restarting_point(self, restart: int, best: Floats, rng: np.random.Generator) -> Floats:
        if restart >= _NEARBY_RESTARTS and restart % 3 == 0:
            vertex = rng.choice(len(self.y), len(best), replace=False)
            return np.linalg.lstsq(self.x[:, vertex].T, self.y[vertex], rcond=_ZERO)[0]
        return best + _SCATTER[restart % len(_SCATTER)] * rng.standard_normal(len(best))

    def least_squares(self) -> Floats:
        """Return the regression of the outcome as it is, which starts a search."""
        return self.x @ (self.weights * self.y) / len(self.y)

    def residuals(self, coef: Floats) -> Floats:
        """Return outcomes less the index, exactly zero in the rows that a vertex fits."""
        residuals = self.y - coef @ self.x
        return np.where(np.abs(residuals) > _ZERO, residuals, 0.0)

    def window(self, coef: Floats, factor: float = _HALL_SHEATHER, power: float = -1 / 3) -> float:
        """Return the half-width that holds a share of the identifying rows' positive errors.

        The share is the factor times a power of their number: by default Hall and Sheather's
        (1988), for a 95% interval around a median.
        """
        identifying = self.identifying(coef)
        residuals = self.residuals(coef) * identifying
        if not len(above := residuals[residuals > 0]):
            return _ZERO
        return float(np.quantile(above, min(factor * identifying.sum() ** power, 0.9)))

    def densities(self, coef: Floats, window: float) -> Floats:
        """Return each identifying row's noisy estimate of its error's density at zero.

        A row's errors are observed down to minus its index, which cuts the window short. The rows
        that the vertex fits lie in any window, so they count only enough to keep a rare category
        from having no density at all.
        """
        index, residuals = coef @ self.x, self.residuals(coef)
        inside = (np.abs(residuals) <= window * (1 + _ZERO)) & (self.y > 0)
        counts = np.where(residuals == 0, _FITTED_ROW, 1.0) * inside
        return self.identifying(coef) * counts / (window + np.clip(index, 0.0, window))

    def powell_covariance(
        self, coef: Floats, weights: Floats, window: float
    ) -> tuple[Floats, Floats]:
        """Return the sandwich covariance, and the directions in which the loss is flat."""
        curvature = self.x * (2 * weights * self.densities(coef, window)) @ self.x.T
        bread, flat = invert_information(curvature, 1.0)
        signs = np.where(self.residuals(coef) < 0, -1.0, 1.0) * self.identifying(coef)
        return sandwich(bread, self.x * (weights * signs), self.clusters), flat
