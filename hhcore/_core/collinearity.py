"""Finds and names constant and collinear columns, from the triangle of a QR factorisation."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from hhcore._core.arrays import Floats, r_factor
from hhcore._core.checks import quoted
from hhcore._core.formulas import INTERCEPT
from hhcore.exceptions import CollinearityError

# A column is collinear when the others leave less than this share of its spread, or no more
# than the rounding error in its own values.
_COLLINEAR_SHARE = 1e-9
_ROUNDING = 100 * np.finfo(np.float64).eps


def noise_floors(triangle: Floats, means: Floats, n_obs: int) -> Floats:
    """Return, for each centred column, the length below which a part of it counts as zero."""
    return np.maximum(
        _COLLINEAR_SHARE * np.linalg.norm(triangle, axis=0),
        _ROUNDING * np.sqrt(n_obs) * np.abs(means),
    )


def check_constant(triangle: Floats, floors: Floats, names: Sequence[str]) -> None:
    """Refuse constant columns after the first, which is the intercept."""
    spreads = np.linalg.norm(triangle[1:], axis=0)
    constant = [names[i] for i in range(1, len(names)) if spreads[i] <= floors[i]]
    if constant:
        raise CollinearityError(
            f"Constant in the rows used: {quoted(constant)}. Remove such columns; the intercept "
            "is added for you."
        )


def first_dependent(columns: Floats, floors: Floats) -> tuple[int, Floats] | None:
    """Return the first column that the earlier ones span, and the R factor."""
    triangle = r_factor(columns)
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) <= floors)
    return (int(dependent[0]), triangle) if len(dependent) else None


def check_independent(
    triangle: Floats, floors: Floats, names: Sequence[str], positions: list[int]
) -> None:
    """Refuse a column that the earlier ones among the positions span."""
    found = first_dependent(triangle[:, positions], floors[positions])
    if found is None:
        return
    last, factor = found
    loadings = linalg.solve_triangular(factor[:last, :last], factor[:last, last])
    spreads = np.linalg.norm(factor, axis=0)
    involved = np.flatnonzero(np.abs(loadings) * spreads[:last] > 1e-6 * spreads[last])
    others = [name for i in involved if (name := names[positions[i]]) != INTERCEPT]
    raise CollinearityError(
        f"Column {names[positions[last]]!r} is collinear with "
        f"{quoted(others)} and the intercept. Remove one "
        "of them; with a full set of dummies, leave one category out."
    )
