"""Tells a purchase from what rounding leaves of a zero, as in one less all the other shares."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hhcore._core.arrays import Floats
from hhcore._core.checks import counted, warn
from hhcore._core.sample import Sample
from hhcore.exceptions import RoundingWarning

# The most that double and single precision leave, beside a typical purchase.
_DOUBLE, _SINGLE = 1e-10, 1e-4
_FEWEST_PURCHASES = 10
_FEWEST_REPEATS = 5


def find_residue(values: Floats) -> NDArray[np.bool_] | None:
    """Mark the values that are zero but for rounding, if there are any.

    They must lie apart from the small purchases. In single precision they are not far apart, so
    there they must also repeat, as multiples of the last digit do.
    """
    sizes = np.abs(values)
    is_large = sizes > _SINGLE * (largest := sizes.max())
    if np.count_nonzero(is_large) == np.count_nonzero(sizes):
        return None
    small = sizes[~is_large & (sizes > 0)]
    if len(small) <= _FEWEST_REPEATS and small.min() > _DOUBLE * largest:
        return None  # a few small purchases, as most samples have
    # Next to one wild value every purchase is small, so the typical one must rest on several.
    if len(purchases := np.unique(sizes[is_large])) < _FEWEST_PURCHASES:
        return None
    typical = purchases[len(purchases) // 2]
    for bound in (_SINGLE * typical, _SINGLE * typical / 10, _DOUBLE * typical):
        marked = (sizes > 0) & (sizes <= bound)
        count = int(np.count_nonzero(marked))
        just_above = int(np.count_nonzero((sizes > bound) & (sizes <= 30 * bound)))
        if bound > _DOUBLE * typical:
            repeats = count - len(np.unique(sizes[marked]))
            is_residue = repeats >= max(_FEWEST_REPEATS, count / 2, just_above)
            is_residue &= sizes[marked].max(initial=0) > _DOUBLE * typical
        else:
            is_residue = count > 0 and not ((sizes > bound) & (sizes <= 1e3 * bound)).any()
        if is_residue:
            return marked
    return None


def without_residue(sample: Sample, limit: float = 0.0) -> Sample:
    """Put at the limit the outcomes that miss it by rounding alone, and say so."""
    excess = sample.y[:, 0] - limit
    if (marked := find_residue(excess)) is None:
        return sample
    message = (
        f"The outcome {sample.goods[0]!r} is within {np.abs(excess[marked]).max():.1g} of "
        f"{limit:g} in {counted(int(marked.sum()), 'row')}, as rounding leaves it after a "
        f"subtraction. They count as {limit:g}, not as purchases. Round the column to confirm that."
    )
    cleaned = replace(sample, y=np.where(marked[:, None], limit, sample.y))
    return cleaned.with_note(warn(message, RoundingWarning))
