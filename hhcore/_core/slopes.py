"""How built columns change with a variable, where terms may jump or stop being defined."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hhcore._core.arrays import Floats

# A smooth term changes this many times less over a step that is this many times shorter.
_SHORTER = 1024
# Changes below this share of a column's range are curvature or rounding.
_SLACK = 1e-5


class Steps(NamedTuple):
    """Rows one step up and down, less any jumps. ``steep`` rows have no finite slope."""

    up: Floats
    down: Floats
    steep: NDArray[np.bool_]


def smooth_steps(rows_at: Callable[[float], Floats], rows: Floats) -> Steps:
    """Difference on both sides where a term is smooth, and else on the side where it is.

    ``rows_at(t)`` builds the rows ``t`` steps away, with NaN outside a term's domain.
    """
    slack = _SLACK * np.ptp(rows, axis=0) + 8 * _SHORTER * np.spacing(np.abs(rows))
    ends, is_smooth = [], np.ones(rows.shape, dtype=bool)
    total, n_sides, jumps = np.zeros(rows.shape), np.zeros(rows.shape), ~is_smooth
    with np.errstate(invalid="ignore"):
        for sign in (1, -1):
            ends.append(rows_at(sign))
            far, near = ends[-1] - rows, rows_at(sign / _SHORTER) - rows
            is_smooth &= np.isfinite(far) & (
                np.abs(far - _SHORTER * near) <= np.abs(far) / 10 + slack
            )
            has_slope = np.isfinite(near) & ~(_SHORTER * np.abs(near) > 2 * np.abs(far) + slack)
            total += np.where(has_slope, sign * _SHORTER * near, 0.0)
            n_sides += has_slope
            jumps |= np.abs(far - near) <= np.abs(far) / 100
    change = total / np.maximum(n_sides, 1)
    up, down = np.where(is_smooth, ends, [rows + change, rows - change])
    return Steps(up, down, ((n_sides == 0) & ~jumps).any(axis=1))
