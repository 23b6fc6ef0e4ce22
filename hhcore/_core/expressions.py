"""A column, or an expression in columns, and its values on fitted and on new rows."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.formula_functions import FUNCTIONS, OPERATORS, VALUES
from hhcore._core.formula_text import quote

_GLOBALS = {
    **{f"_f_{name}": function for name, function in FUNCTIONS.items()},
    **{f"_g_{name}": value for name, value in VALUES.items()},
    **OPERATORS,
}


@dataclass(frozen=True)
class Expression:
    """``source`` calls its ``columns`` ``_0``, ``_1`` and so on; a bare column has none.

    ``as_numbers`` are the columns that occur outside ``C()``, and ``as_categories`` those directly
    inside it. ``compared`` pairs columns with the constants that they are tested to equal.
    ``may_mix_rows`` is false if it only calls functions that are known to work row by row.
    """

    label: str
    columns: tuple[str, ...]
    source: str | None = None
    as_numbers: frozenset[str] = frozenset()
    as_categories: frozenset[str] = frozenset()
    compared: tuple[tuple[str, Any], ...] = ()
    may_mix_rows: bool = False

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        """Stand for a column as it is."""
        return cls(name, (name,), None, frozenset([name]))

    def calls(self, *functions: str) -> bool:
        """Tell whether the outermost call is to one of these functions."""
        return any(self.label.startswith(f"{name}(") for name in functions) and bool(self.source)

    def to_power(self, power: int) -> "Expression":
        """Return what ``I(x ** power)`` is read as."""
        if self.source is None:
            label, source = quote(self.label), "_0"
        else:
            is_call = re.fullmatch(r"[\w.]+\([^()]*\)", self.label)
            label, source = self.label if is_call else f"({self.label})", f"({self.source})"
        return replace(self, label=f"I({label} ** {power})", source=f"{source} ** {power}")


@dataclass
class Memory:
    """What an expression learnt from the fitted rows: means, knots and the like, by position."""

    constants: dict[int, Any] = field(default_factory=dict)
    states: dict[int, dict[str, Any]] = field(default_factory=dict)


@functools.lru_cache(maxsize=512)
def compiled(source: str) -> CodeType:
    return compile(source, "<formula>", "eval")


def _is_summary(value: Any, n_rows: int) -> bool:
    """Tell a mean or a few quantiles from what has a value for each row."""
    if hasattr(value, "__formulaic_metadata__"):
        return False
    if isinstance(value, np.ndarray | pd.Series | pd.Index | pd.Categorical | list | tuple):
        return getattr(value, "ndim", 1) == 0 or len(value) != n_rows
    return bool(pd.api.types.is_scalar(value))


def evaluate(
    expression: Expression, columns: Sequence[pd.Series], memory: Memory, *, learn: bool
) -> tuple[Any, int]:
    """Return the values, and the number of rows beyond the range of a fitted spline."""
    if expression.source is None:
        return columns[0], 0

    def kept(position: int, compute: Callable[[], Any]) -> Any:
        if position in memory.constants:
            return memory.constants[position]
        value = compute()
        if learn and _is_summary(value, len(columns[0])):
            memory.constants[position] = value
        return value

    beyond = [0]
    scope = _GLOBALS | {f"_{i}": column for i, column in enumerate(columns)}
    scope |= {"_kept": kept, "_beyond": beyond}
    scope["_state"] = lambda position: memory.states.setdefault(position, {})
    try:
        with np.errstate(all="ignore"):
            return eval(compiled(expression.source), scope), max(beyond)
    except MemoryError:
        raise
    except Exception as error:  # the user's expression may raise anything
        raise unevaluated(expression.label, f"{type(error).__name__}: {error}") from None


def unevaluated(label: str, reason: str) -> ValueError:
    """Build the error for a term that has no values."""
    return ValueError(f"The formula's term {label!r} could not be evaluated. {reason}")
