"""Regressors restated as orthonormal columns, in which searches do not depend on units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hhcore._core.arrays import Floats, Indices, row_blocks
from hhcore._core.checks import counted
from hhcore._core.collinearity import check_constant, check_independent, noise_floors
from hhcore._core.formulas import INTERCEPT
from hhcore._native import kernels
from hhcore.exceptions import IdentificationError

_VALUES_PER_CALL = 100_000_000
_SURELY_INDEPENDENT = 1e-8


@dataclass(frozen=True)
class Orthonormal:
    """Uncorrelated columns of weighted mean square one, of which the first is the intercept.

    Attributes
    ----------
    names : the intercept and the user's columns.
    padded : (k, n + padding) the orthonormal columns, laid out for the kernels.
    triangle : (k, k) the user's columns, one a column, in coordinates of the orthonormal ones.
    to_user : its inverse, which maps coefficients of the orthonormal columns to the user's.
    """

    names: tuple[str, ...]
    padded: Floats
    triangle: Floats
    to_user: Floats

    @property
    def size(self) -> int:
        """The number of columns, with the intercept."""
        return len(self.names)

    @property
    def columns(self) -> Floats:
        """Columns by rows."""
        return self.padded[:, : -kernels.ROW_PADDING]

    @property
    def means(self) -> Floats:
        """The weighted means of the user's columns."""
        return self.triangle[0, 1:]

    @property
    def to_slopes(self) -> Floats:
        """``to_user`` without the intercept."""
        return self.to_user[1:, 1:]

    def intercept(self) -> "Orthonormal":
        """Return the first column alone."""
        return Orthonormal(
            self.names[:1], self.padded[:1], self.triangle[:1, :1], self.to_user[:1, :1]
        )

    def index(self, values: Floats, coef: Floats) -> Floats:
        """Return the linear index of new rows of the user's columns."""
        return coef[0] + (values - self.means) @ (self.to_slopes @ coef[1:])

    def transform(self, values: Floats) -> Floats:
        """Restate new rows of the user's columns, as columns by rows."""
        return np.vstack([np.ones(len(values)), ((values - self.means) @ self.to_slopes).T])

    def involved(self, directions: Floats) -> list[str]:
        """Name the user's columns, other than the intercept, that some directions move."""
        spreads = np.linalg.norm(self.triangle[1:, 1:], axis=0)
        sizes = np.linalg.norm(self.to_user[1:] @ directions, axis=1) * spreads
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
    # The last row holds the weights.
    table, lower = np.zeros((size + 1, n_obs + kernels.ROW_PADDING)), np.empty((size, size))
    table[0, :n_obs], table[1:size, :n_obs] = 1.0, values.T
    table[size, :n_obs] = 1.0 if weights is None else weights
    least = min(
        kernels.gram_schmidt(table[:size], table[size], block.start, block.stop, lower)
        for block in row_blocks(size, max(1, _VALUES_PER_CALL // table.size))
    )
    names, triangle = (INTERCEPT, *names), lower.T
    if least < _SURELY_INDEPENDENT:
        centred = triangle.copy()
        centred[0, 1:] = 0.0
        floors = noise_floors(centred, triangle[0], 1)
        check_constant(centred, floors, names)
        check_independent(centred, floors, names, list(range(size)))
    return Orthonormal(names, table[:size], triangle, linalg.lapack.dtrtri(triangle)[0])
