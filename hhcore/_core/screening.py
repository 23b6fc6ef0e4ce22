"""The one check of whether a column's values can be what its role says they are.

It warns and changes nothing, since only the user can tell a code from an odd household. Each rule
first looks at a column's extremes, so that clean data costs two passes.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import counted, warn
from hhcore._core.missing_codes import find_codes, logged_code, may_hold_codes
from hhcore._core.options import advice, command_advice
from hhcore._core.residue import find_residue
from hhcore._core.sample import Sample
from hhcore._core.tables import column_values, is_real_dtype
from hhcore.exceptions import SuspectValuesWarning

_FEWEST_ROWS = 30
_SMALL_TABLE = 100_000
# Refunds, and the normal errors of a simulation, take a share a little way outside 0 to 1.
_SHARES = (-0.5, 1.1)
_FAR_FROM_A_SHARE = 5.0
_FEWEST_IN_A_TAIL = 5
# No currency makes a budget or a price larger than e^30, or smaller than e^-30.
_LARGEST_LOG = 30.0
_WIDEST_QUARTILES = 4.0
_FARTHEST_LOG = float(np.log(2000))
_LOGS_OF_BUDGETS = (2.0, 25.0)
_LEAST_EFFECTIVE_SHARE = 0.1

_is_on = ContextVar("is_screening", default=True)


@contextmanager
def already_screened() -> Iterator[None]:
    """Skip the check in a fit to data that has been through it, so that each doubt is said once."""
    token = _is_on.set(False)
    try:
        yield
    finally:
        _is_on.reset(token)


def screened(
    sample: Sample,
    roles: Mapping[str, Sequence[str]],
    weights: Floats | None = None,
    variables: pd.DataFrame | None = None,
    *,
    sample_weight: Any = None,
) -> Sample:
    """Warn of values that their columns should not hold, and note each warning in the sample.

    ``weights`` are not yet scaled, and ``sample_weight`` is the argument that gave them, for its
    name. ``variables`` are what a formula read. Any column may hold a code; the other rules go by
    ``roles``.
    """
    if not _is_on.get() or sample.n_obs < _FEWEST_ROWS:
        return sample
    role_of = {name: role for role, names in roles.items() for name in names}
    raw = {} if variables is None else _transformed(variables, sample)
    doubts = [_code_doubt(name, values, *_extremes(values)) for name, values in raw.items()]
    coded = [name for name, doubt in zip(raw, doubts, strict=True) if doubt]
    # Only models of budget shares give total expenditure a role.
    of_outcomes = "share" if "log_expenditure" in roles else "outcome"
    for names, table in ((sample.goods, sample.y), (sample.columns, sample.X)):
        for name, values, low, high in zip(names, table.T, *_extremes(table), strict=True):
            if not (coded and any(variable in name for variable in coded)):
                role = of_outcomes if table is sample.y else role_of.get(name)
                doubts.append(_doubt(name, role, values, low, high))
    if raw and sample.single_outcome and np.isin(sample.y, (0, 1)).all():
        doubts += [_residue_doubt(name, values, sample.y[:, 0]) for name, values in raw.items()]
    if weights is not None:
        name = getattr(sample_weight, "name", sample_weight)
        doubts.append(_weight_doubt(name if isinstance(name, str) else "sample_weight", weights))
    notes = [
        warn(doubt, SuspectValuesWarning) for doubt in doubts if doubt and doubt not in sample.notes
    ]
    return replace(sample, notes=(*sample.notes, *notes)) if notes else sample


def screen_column(name: str, role: str, values: Floats) -> tuple[str, ...]:
    """Check one column, which may have gaps, and return the warning if one was given.

    The roles with rules of their own are "share", "outcome", "factor", "expenditure",
    "log_expenditure", "income" and "log_prices".
    """
    values = values[np.isfinite(values)]
    if not _is_on.get() or len(values) < _FEWEST_ROWS:
        return ()
    doubt = _doubt(name, role, values, *_extremes(values))
    return (warn(doubt, SuspectValuesWarning),) if doubt else ()


def _extremes(table: Floats) -> tuple[Any, Any]:
    """Return each column's least and greatest value, as Python floats."""
    # NumPy reduces contiguous columns many times faster, but a large table is not worth a copy.
    columns = np.ascontiguousarray(table.T) if table.size < _SMALL_TABLE else table.T
    return columns.min(axis=-1).tolist(), columns.max(axis=-1).tolist()


def _transformed(variables: pd.DataFrame, sample: Sample) -> dict[str, Floats]:
    """Return the numeric variables that enter only through a term, which may hide a code."""
    plain = {*sample.goods, *sample.columns}
    columns = {name: variables[name] for name in variables.columns.tolist() if name not in plain}
    numeric = {n: column_values(c, "X") for n, c in columns.items() if is_real_dtype(c.dtype)}
    return {name: values for name, values in numeric.items() if np.isfinite(values).all()}


def _doubt(name: str, role: str | None, values: Floats, low: float, high: float) -> str | None:
    if doubt := _code_doubt(name, values, low, high):
        return doubt
    if role in ("share", "outcome", "factor"):
        return _share_doubt(name, values, low, high, is_declared=role == "share")
    if role in ("expenditure", "income") and low > 0 and _looks_like_logs(values):
        return (
            f"{name!r} should be money, but it looks like a log already: it runs only from "
            f"{low:.3g} to {high:.3g}. Give the amounts themselves"
            + advice(", or this column as {}", f"log_{role}")
            + "."
        )
    if role in ("log_expenditure", "log_prices"):
        return _log_doubt(name, role, values, low, high)
    return None


def _code_doubt(name: str, values: Floats, low: float, high: float) -> str | None:
    if not may_hold_codes(low, high):
        return None
    if codes := find_codes(values, low, high):
        found, marked = " or ".join(f"{code:.12g}" for code in codes), np.isin(values, codes)
    elif code := logged_code(values, high):
        found, marked = f"the log of {code:.0f}", values == high
    else:
        return None
    others = values[~marked]
    return (
        f"{name!r} is {found} in {counted(int(marked.sum()), 'row')}, and otherwise runs from "
        f"{others.min():.6g} to {others.max():.6g}. That looks like a code for a missing value, "
        "but it is used as a number. If it is a code, make it missing or drop those rows."
    )


def _share_doubt(
    name: str, values: Floats, low: float, high: float, *, is_declared: bool
) -> str | None:
    """Find values that no share can have, in a column whose other values are shares."""
    if low >= _SHARES[0] and high <= _SHARES[1]:
        return None
    is_outside = (values < _SHARES[0]) | (values > _SHARES[1])
    if np.count_nonzero(is_outside) > len(values) / 5:
        return None  # percentages, or some other unit
    outside, inside = values[is_outside], values[~is_outside]
    if _is_a_tail(inside, outside, is_declared=is_declared):
        return None
    return (
        f"{name!r} is a share in most rows, but lies well outside 0 to 1 in "
        f"{counted(len(outside), 'row')}, as far as {max(low, high, key=abs):.6g}. If those are "
        "codes for a missing value, or in other units, correct or drop them."
    )


def _is_a_tail(inside: Floats, outside: Floats, *, is_declared: bool) -> bool:
    """Tell whether values beyond a share's range just go on from the others, as amounts do."""
    sizes = np.abs(outside)
    n_near = np.count_nonzero(np.abs(inside) > 1) + np.count_nonzero(sizes < 2)
    if is_declared:  # perhaps in percent, of a good that few buy
        return bool(n_near >= _FEWEST_IN_A_TAIL and sizes.max() >= 2 and inside.min() >= 0)
    if np.count_nonzero(inside % 1) < _FEWEST_ROWS:
        return True  # counts
    if n_near == 0 and len(outside) > len(np.unique(outside)):
        return False
    n_far = np.count_nonzero(sizes >= _FAR_FROM_A_SHARE)
    return bool(n_far == 0 or np.count_nonzero(np.abs(inside) > 1) + len(sizes) - n_far > n_far / 4)


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    squares = centred * centred
    return float(squares @ centred / len(values) / (squares.mean() ** 1.5 + 1e-300))


def _looks_like_logs(amounts: Floats) -> bool:
    """Budgets differ by a third or more and are skewed. Their logs do neither."""
    mean = amounts.mean()
    if not _LOGS_OF_BUDGETS[0] < mean < _LOGS_OF_BUDGETS[1]:
        return False
    spread = amounts.std()
    return bool(
        0.2 < spread < 0.25 * mean and _skewness(amounts) < 0.25 + 0.3 * (spread < mean / 8)
    )


def _looks_like_money(logs: Floats, low: float, high: float) -> bool:
    """Tell amounts of any size by a spread, or a skew, that taking logs would remove."""
    if low <= 0 or high < 5 * low:
        return False
    first, third = np.quantile(logs, [0.25, 0.75])
    if third - first > _WIDEST_QUARTILES:
        return True
    skewness = _skewness(logs)
    return len(logs) >= 100 and skewness > 1 and abs(_skewness(np.log(logs))) < skewness / 2


def _log_doubt(name: str, role: str, logs: Floats, low: float, high: float) -> str | None:
    is_price = role == "log_prices"
    what, in_money = ("a price", "prices") if is_price else ("total expenditure", "expenditure")
    lead = f"{name!r} should be the log of {what}, but"
    is_wide = high - low > _FARTHEST_LOG or high > _LARGEST_LOG
    middle = float(np.median(logs)) if is_wide else 0.0
    if middle > _LARGEST_LOG or (not is_price and _looks_like_money(logs, low, high)):
        return (
            f"{lead} it looks like money: it runs from {low:.6g} to {high:.6g}. Take its log"
            + command_advice(", or give it as {}", in_money)
            + "."
        )
    if is_wide and (count := np.count_nonzero(np.abs(logs - middle) > _FARTHEST_LOG)):
        return (
            f"{lead} in {counted(int(count), 'row')} it stands for an amount thousands of times "
            f"above or below the median: it runs from {low:.6g} to {high:.6g}, around "
            f"{middle:.3g}. If those are codes for a missing value or a zero, drop them."
        )
    if not is_price and low > -1 and high < 4 and _looks_like_logs(np.exp(logs)):
        return (
            f"{lead} it looks like the log of a log: it runs only from {low:.3g} to {high:.3g}. "
            "Take the log once."
        )
    return None


def _residue_doubt(name: str, values: Floats, outcome: Floats) -> str | None:
    """Find rounding residue in the variable from which a formula decides who buys."""
    if not np.array_equal(values > 0, outcome) and not np.array_equal(values != 0, outcome):
        return None
    if (marked := find_residue(values)) is None or not outcome[marked].any():
        return None
    return (
        f"{name!r} is within {np.abs(values[marked]).max():.1g} of 0 in "
        f"{counted(int(outcome[marked].sum()), 'row')}, as rounding leaves it after a subtraction, "
        "and these count as purchases. Round the column first."
    )


def _weight_doubt(name: str, weights: Floats) -> str | None:
    """Find codes, and weights so uneven that a few households decide the result."""
    low, high = _extremes(weights)
    relative = weights / high
    total, squares, n_obs = relative.sum(), relative @ relative, len(weights)
    effective = total**2 / squares
    # The largest weight alone halves the effective size if its square is half of all the squares.
    if effective < _LEAST_EFFECTIVE_SHARE * n_obs or (squares < 2 and total < n_obs / 10):
        return (
            f"A few weights dominate: the largest of {name!r}, {high:.12g}, is {1 / total:.1%} of "
            f"their total, and {n_obs:,} households count as {effective:,.0f}. Estimates rest on "
            "those few, and standard errors are too small. Drop codes for a missing weight, and "
            "trim extreme ones."
        )
    return _code_doubt(name, weights, low, high)
