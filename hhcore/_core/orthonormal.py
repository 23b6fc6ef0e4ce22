"""Regressors restated as orthonormal columns, in which searches do not depend on units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hhcore._core.arrays import Floats, Indices
from hhcore._core.checks import counted
from hhcore._core.collinearity import check_constant, check_independent, noise_floors
from hhcore._core.formulas import INTERCEPT
from hhcore._native import kernels
from hhcore.exceptions import IdentificationError


@dataclass(frozen=True)
class Orthonormal:
    """Uncorrelated columns of weighted mean square one, of which the first is the intercept.

    Attributes
    ----------
    names : the intercept and the user's columns.
    padded : (k, n + padding) the orthonormal columns, laid out for the kernels.
    means : (k,) of the user's columns; zero for the intercept.
    mixing : (k, k) upper triangle: the orthonormal columns are the centred ones times this.
    spreads : (k,) standard deviations of the user's columns; one for the intercept.
    """

    names: tuple[str, ...]
    padded: Floats
    means: Floats
    mixing: Floats
    spreads: Floats

    @property
    def size(self) -> int:
        """The number of columns, with the intercept."""
        return len(self.names)

    @property
    def columns(self) -> Floats:
        """Columns by rows."""
        return self.padded[:, : -kernels.ROW_PADDING]

    @property
    def to_user(self) -> Floats:
        """The map from coefficients of these columns to those of the user's."""
        result = self.mixing.copy()
        result[0] -= self.means @ self.mixing
        return result

    def intercept(self) -> "Orthonormal":
        """Return the first column alone."""
        return Orthonormal(
            self.names[:1], self.padded[:1], self.means[:1], self.mixing[:1, :1], self.spreads[:1]
        )

    def index(self, values: Floats, coef: Floats) -> Floats:
        """Return the linear index of new rows of the user's columns."""
        return coef[0] + (values - self.means[1:]) @ (self.mixing[1:, 1:] @ coef[1:])

    def transform(self, values: Floats) -> Floats:
        """Restate new rows of the user's columns, as columns by rows."""
        return np.vstack(
            [np.ones(len(values)), ((values - self.means[1:]) @ self.mixing[1:, 1:]).T]
        )

    def involved(self, directions: Floats) -> list[str]:
        """Name the user's columns, other than the intercept, that some directions move."""
        sizes = np.linalg.norm(self.mixing[1:] @ directions, axis=1) * self.spreads[1:]
        return [self.names[1 + i] for i in np.flatnonzero(sizes > 1e-3 * sizes.max(initial=0.0))]

    def canonical_order(self, y: Floats, weights: Floats) -> Indices:
        """Return an order of the rows that depends neither on the one given nor on units."""
        keys = np.vstack([self.columns[1:], y / (np.abs(y).max() or 1.0), weights])
        return np.argsort(np.sqrt(np.pi + np.arange(len(keys))) @ keys)


def orthonormalise(values: Floats, names: Sequence[str], weights: Floats | None) -> Orthonormal:
    """Add an intercept to rows by columns and factorise them, refusing collinear ones."""
    n_obs, size = len(values), len(names) + 1
    if n_obs <= size:
        raise IdentificationError(
            f"Too few rows: n_samples={n_obs}, but the equation has {counted(size, 'coefficient')}."
            " Use more households or fewer terms."
        )
    centred = np.zeros((size, n_obs + kernels.ROW_PADDING))
    rows = centred[:, :n_obs]
    rows[1:] = values.T
    means = rows.mean(axis=1) if weights is None else rows @ weights / n_obs
    rows -= means[:, None]
    rows[0] = 1.0
    weighted = rows if weights is None else rows * np.sqrt(weights)
    triangle = np.triu(linalg.lapack.dgeqrf(weighted.T)[0][:size])
    floors, diagonal, names = (
        noise_floors(triangle, means, n_obs),
        triangle.diagonal(),
        (INTERCEPT, *names),
    )
    if (np.abs(diagonal) <= floors).any():
        check_constant(triangle, floors, names)
        check_independent(triangle, floors, names, list(range(size)))
    triangle = triangle * (np.sign(diagonal) / np.sqrt(n_obs))[:, None]
    triangle[0] = np.eye(size)[0]
    mixing = linalg.lapack.dtrtri(triangle)[0]
    return Orthonormal(names, mixing.T @ centred, means, mixing, np.linalg.norm(triangle, axis=0))
