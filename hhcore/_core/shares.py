"""The check that outcomes are the shares of a whole budget."""

from collections.abc import Sequence

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import counted, quoted

# Published shares are rounded, so a whole budget sums to 1 or 100 only within this share.
ROUNDED_BUDGET = 0.005


def check_budget_shares(shares: Floats, goods: Sequence[str]) -> None:
    """Refuse rows by goods that do not add up to one."""
    sums = shares @ np.ones(len(goods))
    if wrong := int(np.count_nonzero(np.abs(sums - 1) > ROUNDED_BUDGET)):
        is_percent = np.abs(sums / 100 - 1).max() <= ROUNDED_BUDGET
        remedy = "Divide them by 100." if is_percent else "Add a good for the rest of the budget."
        is_wild = ((shares < -0.5) | (shares > 1.5))[np.abs(sums - 1) > ROUNDED_BUDGET]
        if is_wild.any() and wrong < len(sums):
            remedy = (
                f"There {quoted(np.array(goods)[is_wild.any(axis=0)])} is no share. If it holds a "
                "code for a missing value, drop those rows."
            )
        raise ValueError(
            f"The shares {quoted(goods)} must add up to 1, but in {counted(wrong, 'row')} they do "
            f"not: sums run from {sums.min():.4g} to {sums.max():.4g}. {remedy}"
        )
