"""Turns the counts in which packages store dates and durations into NumPy's types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhcore.io._source import Source

SECOND, DAY = 1.0, 86_400.0

_FIRST, _LAST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31T23:59:59", "us")
_LONGEST_SECONDS = 9e12


def _microseconds(seconds: NDArray[np.float64]) -> NDArray[Any]:
    # Whole seconds go apart, since a float of microseconds since 1582 is not exact.
    whole, fraction = np.divmod(np.nan_to_num(seconds), 1)
    counts = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), counts.astype("m8[us]"))


def left_as_numbers(name: str, counts: NDArray[Any], source: Source) -> NDArray[Any]:
    """Give up on a column, saying so."""
    worst = counts[np.nanargmax(np.abs(counts))]
    message = f"should hold dates or times, but {worst:g} is none, so it keeps the file's numbers."
    source.doubt("dates", name, message)
    return counts


def durations(name: str, counts: NDArray[Any], unit: float, source: Source) -> NDArray[Any]:
    """Convert counts of a unit, given in seconds."""
    if (np.abs(counts) > _LONGEST_SECONDS / unit).any():
        return left_as_numbers(name, counts, source)
    return _microseconds(counts.astype(np.float64) * unit)


def moments(
    name: str, counts: NDArray[Any], unit: float, origin: str, source: Source
) -> NDArray[Any]:
    """Convert counts since a day. A column that leaves the years 1 to 9999 stays numbers."""
    start = np.datetime64(origin, "us")
    low, high = ((limit - start) / np.timedelta64(1, "s") / unit for limit in (_FIRST, _LAST))
    if ((counts < low) | (counts > high)).any():
        return left_as_numbers(name, counts, source)
    return start + _microseconds(counts.astype(np.float64) * unit)
