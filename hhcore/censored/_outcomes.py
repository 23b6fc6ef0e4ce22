"""Checks of an outcome that is censored from below."""

import math
import numbers
from typing import Any

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import counted, warn
from hhcore._core.equation import Equation
from hhcore.exceptions import CensoringWarning, IdentificationError


def check_limit(limit: Any) -> float:
    """Return the censoring point if it is a finite number."""
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not math.isfinite(limit):
        raise ValueError(f"limit must be a finite number; got {limit!r}.")
    return float(limit)


def excess_over(equation: Equation, limit: float) -> tuple[Floats, dict[str, str]]:
    """Return the outcome less the limit, and the summary's line on censoring."""
    name = equation.sample.goods[0]
    excess = equation.y - limit
    if limit:  # one such as log(50) that was stored in single precision is off by this much
        excess[np.abs(excess) <= min(1.2e-7 * abs(limit), 1e-5 * np.ptp(excess))] = 0.0
    if below := int(np.count_nonzero(excess < 0)):
        raise ValueError(
            f"The outcome {name!r} is below limit={limit:g} in {counted(below, 'row')}, down to "
            f"{equation.y.min():g}. Set limit to the censoring point or, if those rows count as "
            "censored, raise them to it."
        )
    censored = len(excess) - np.count_nonzero(excess)
    if censored == len(excess):
        raise IdentificationError(
            f"The outcome {name!r} is at limit={limit:g} in every row, so nothing can be estimated."
        )
    return excess, {f"At the limit of {limit:g}": f"{censored:,} ({censored / len(excess):.1%})"}


def warn_if_uncensored(equation: Equation, excess: Floats, limit: float) -> list[str]:
    """Say so when the limit is never reached, since it may be the wrong one."""
    if np.count_nonzero(excess) == len(excess):
        message = (
            f"No row is censored: limit={limit:g}, and the lowest outcome is {equation.y.min():g}. "
            "The fit is an ordinary regression."
        )
        return [warn(message, CensoringWarning)]
    return []
