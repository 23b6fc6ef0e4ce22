"""Finds the numbers, such as -99 and 999999, that surveys write in place of a missing value.

A number counts only where it looks like a code and also stands apart from the rest of its column,
so that an age of 99 among other old ages, or -1 in a centred column, passes.
"""

import math

import numpy as np
from scipy import special

from hhcore._core.arrays import Floats

_NINES = [10.0**digits - 1 for digits in range(2, 13)]
# The gap between a code and the other values that gives it away, in ranges of those values. The
# more ordinary the number, the wider the gap must be.
_GAPS = {
    **dict.fromkeys(map(float, range(-8, 0)), 4.0),
    **dict.fromkeys((7.0, 8.0, 9.0, 9.9, 9.99), 4.0),
    **{
        sign * code: 2.0 if nines == 99 else 1.0
        for nines in _NINES
        for code in (
            *(nines - less for less in (1, 2, 3)),
            *(nines // 9 * digit for digit in (6, 7, 8)),
            *(nines + cents for cents in (0.9, 0.99)),
        )
        for sign in (1, -1)
    },
    **{sign * nines: 0.5 for nines in _NINES for sign in (1, -1)},
    **dict.fromkeys((-9.0, 2.0**31 - 1, -(2.0**31)), 0.5),
}
_GAPS |= {float(np.float32(code)): gap for code, gap in _GAPS.items()}  # as Stata stores them
_LONG_CODES = _NINES[2:]
_LOG_CODES = {round(math.log(code), 3): code for code in _LONG_CODES}

_FEWEST_OTHERS = 20
_FIRST_ROWS = 32
_EMPTY_STEPS = 4
_MONEY = 1000
_CHANCE = 1e-4


def may_hold_codes(low: float, high: float) -> bool:
    """Tell from a column's extremes whether it is worth searching."""
    if low in _GAPS or high in _GAPS or max(high, -low) >= _LONG_CODES[0] - 2:
        return True
    return high > 9 and round(high, 3) in _LOG_CODES


def find_codes(values: Floats, low: float, high: float) -> list[float]:
    """Return the codes in a finite column with these extremes."""
    found = set(_at_the_ends(values)) if _may_stand_apart(values, low, high) else set()
    # Among amounts, 999999 and the two below it need not be the highest. Their signs may be either.
    sizes = values if low > -_LONG_CODES[0] + 3 else np.abs(values)
    for nines in (nines for nines in _LONG_CODES if nines - 2 <= max(high, -low)):
        for code in set(values[(sizes >= nines - 2) & (sizes <= nines)].tolist()):
            if code in _GAPS and low < high and _is_spike(values, code):
                found.add(code)
    return sorted(found)


def logged_code(values: Floats, high: float) -> float | None:
    """Return the code whose log is the highest value of a column, if it stands apart in money."""
    code = _LOG_CODES.get(round(high, 3))
    if code is None or abs(high - math.log(code)) > 2e-6:
        return None
    others = values[values < high]
    is_apart = len(others) >= _FEWEST_OTHERS and math.exp(others.max()) < code / (1 + _GAPS[code])
    return code if is_apart else None


def _may_stand_apart(values: Floats, low: float, high: float) -> bool:
    """Spare the sort where the first rows show that no code at an end lies far from the others.

    Levels of schooling that run up to 8 are the usual case.
    """
    is_low, is_high = low < 0 and low in _GAPS, high in _GAPS
    if not (is_low or is_high):
        return False
    if not (seen := set(values[:_FIRST_ROWS].tolist()) - _GAPS.keys()):
        return True
    least, most = min(seen), max(seen)
    # No code between the end and the others needs a narrower gap than this.
    above, below = (4.0 if 0 < code < 10 or -9 < code < 0 else 0.5 for code in (high, low))
    return (is_high and high - most > above * (most - least)) or (
        is_low and (least >= 0 or least - low > below * (most - least))
    )


def _at_the_ends(values: Floats) -> list[float]:
    """Return the runs of codes at each end, such as -9 and -8, that lie far from the others."""
    distinct, counts = np.unique(values, return_counts=True)
    n_low, n_high = _run_length(distinct), _run_length(distinct[::-1])
    # The longest runs come first, but their inner members may be real values.
    for start, stop in (
        (start, len(distinct) - cut)
        for start in range(n_low, -1, -1)
        for cut in range(n_high, -1, -1)
    ):
        others, below, above = distinct[start:stop], distinct[:start], distinct[stop:]
        if len(others) < 2 or counts[start:stop].sum() < _FEWEST_OTHERS:
            continue
        if (not start or _is_far_below(below[-1], others)) and (
            not len(above) or above[0] - others[-1] > _GAPS[above[0]] * np.ptp(others)
        ):
            return [*below.tolist(), *above.tolist()]
    return []


def _run_length(ordered: Floats) -> int:
    return next((i for i, value in enumerate(ordered) if value not in _GAPS), len(ordered))


def _is_far_below(code: float, others: Floats) -> bool:
    """Judge a negative code. In a column that is otherwise never negative, a small gap will do."""
    gap, spread = others[0] - code, others[-1] - others[0]
    if code > 0:
        return False
    if others[0] >= 0 and (others[-1] >= _MONEY or gap > _EMPTY_STEPS * spread / (len(others) - 1)):
        return True
    return bool(gap > _GAPS[code] * spread)


def _is_spike(values: Floats, code: float) -> bool:
    """Tell whether more rows hold a number than its neighbours within a tenth can explain."""
    count, width = np.count_nonzero(values == code), abs(code) / 5
    if len(values) - count < _FEWEST_OTHERS:
        return False
    near = values[(np.abs(values - code) < width / 2) & (values != code)]
    # Amounts heap on round numbers, and a cluster shares its weight.
    heaped = np.unique(near[~np.isin(near, list(_GAPS))], return_counts=True)[1].max(initial=0)
    return bool(count > 2 * heaped and special.pdtrc(count - 1, (len(near) + 1) / width) < _CHANCE)
