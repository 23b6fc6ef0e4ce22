"""Checks of an outcome that is censored from below."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import counted, warn
from hhcore._core.equation import Equation
from hhcore._core.options import option
from hhcore._core.residue import without_residue
from hhcore.exceptions import CensoringWarning, IdentificationError


def check_limit(limit: Any) -> float:
    """Return the censoring point if it is a finite number."""
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not math.isfinite(limit):
        raise ValueError(f"{option('limit')} must be a finite number; got {limit!r}.")
    return float(limit)


def _shown(limit: float) -> str:
    return option("limit", int(limit) if limit.is_integer() else float(f"{limit:g}"))


def at_limit_exactly(equation: Equation, limit: float) -> Equation:
    """Put at the limit the outcomes that miss it only by rounding."""
    sample = without_residue(equation.sample, limit)
    return equation if sample is equation.sample else replace(equation, sample=sample)


def excess_over(equation: Equation, limit: float) -> tuple[Floats, dict[str, str]]:
    """Return the outcome less the limit, and the summary's line on censoring."""
    name = equation.sample.goods[0]
    excess = equation.y - limit
    if limit:  # one such as log(50) that was stored in single precision is off by this much
        excess[np.abs(excess) <= min(1.2e-7 * abs(limit), 1e-5 * np.ptp(excess))] = 0.0
    if below := int(np.count_nonzero(excess < 0)):
        raise ValueError(
            f"The outcome {name!r} is below {_shown(limit)} in {counted(below, 'row')}, down to "
            f"{equation.y.min():g}. Set {option('limit')} to the censoring point or, if those rows "
            "count as censored, raise them to it."
        )
    censored = len(excess) - np.count_nonzero(excess)
    if censored == len(excess):
        raise IdentificationError(
            f"The outcome {name!r} is at {_shown(limit)} in every row, so nothing can be estimated."
        )
    return excess, {f"At the limit of {limit:g}": f"{censored:,} ({censored / len(excess):.1%})"}


def warn_if_uncensored(equation: Equation, excess: Floats, limit: float) -> list[str]:
    """Say so when the limit is never reached, since it may be the wrong one."""
    if np.count_nonzero(excess) == len(excess):
        message = (
            f"No row is censored: {_shown(limit)}, and the lowest outcome is {equation.y.min():g}. "
            "The fit is an ordinary regression."
        )
        return [warn(message, CensoringWarning)]
    return []
