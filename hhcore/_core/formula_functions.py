"""The functions that a term may call: formulaic's, and the common ones of Stata and R."""

import builtins
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS


def _logical(values: Any) -> Any:
    """Read zeros and ones as false and true, since columns of either kind arrive as floats."""
    array = np.asarray(values)
    if array.dtype.kind != "f":
        return values
    if not np.isin(array, (0, 1)).all():
        raise ValueError("and, or and not need values that are true or false, such as (x > 0)")
    return values == 1


def _number(values: Any) -> Any:
    """Make true and false count as 1 and 0, where NumPy would take their sum for "or"."""
    return values * 1.0 if getattr(values, "dtype", None) == np.bool_ else values


def _among(values: Any, choices: Any) -> Any:
    return pd.Series(values).isin(np.atleast_1d(np.array(choices, dtype=object)))


def _extreme(of_pair: Any, of_one: Any) -> Callable[..., Any]:
    """Return ``max`` or ``min``: of one column, or row by row of several."""
    return lambda *values: functools.reduce(of_pair, values) if values[1:] else of_one(values[0])


def _converted(of_column: Any, of_number: Any) -> Callable[..., Any]:
    return lambda values: of_column(values) if np.ndim(values) else of_number(values)


def _log(values: Any, base: Any = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


def _relevel(values: Any, ref: Any) -> Any:
    return TRANSFORMS["C"](getattr(values, "__wrapped__", values), TRANSFORMS["Treatment"](ref))


def spline(x: Any, *args: Any, _state: dict[str, Any], _beyond: list[int], **options: Any) -> Any:
    """Build B-splines whose end pieces continue past the fitted range, and count such rows."""
    if "knots" in _state and "extrapolation" not in options:
        low, high = _state["lower_bound"], _state["upper_bound"]
        _beyond.append(int(np.sum(np.abs(x - (low + high) / 2) > 0.501 * (high - low))))
        # A knot repeated at an end leaves a piece of no width, which cannot be continued.
        ends = _state["knots"].count(low), _state["knots"].count(high)
        options["extrapolation"] = "extend" if ends[0] == ends[1] else "clip"
    return TRANSFORMS["bs"](x, *args, _state=_state, **options)


_BUILTINS = "abs all any bool dict float int len list pow range round set sorted str sum tuple zip"
_NUMPY = "ceil expm1 floor log1p mean median sign sqrt"

CATEGORY_MAKERS = ("C", "factor", "relevel")
MAY_MIX_ROWS = frozenset([*_BUILTINS.split(), "lag"]) - {"abs"}
# What a name that is not a column stands for.
VALUES: dict[str, Any] = {
    **{name: getattr(builtins, name) for name in _BUILTINS.split()},
    **TRANSFORMS,
    "TRUE": True,
    "FALSE": False,
}
FUNCTIONS: dict[str, Any] = {
    **VALUES,
    **{name: getattr(np, name) for name in _NUMPY.split()},
    **dict.fromkeys(("ifelse", "cond"), lambda test, a, b: np.where(_logical(test), a, b)),
    **dict.fromkeys(("max", "pmax"), _extreme(np.maximum, np.max)),
    **dict.fromkeys(("min", "pmin"), _extreme(np.minimum, np.min)),
    "Q": TRANSFORMS["I"],
    "asinh": np.arcsinh,
    "bs": spline,
    "c": lambda *values: list(values),
    "exp10": lambda values: 10.0**values,
    "factor": TRANSFORMS["C"],
    "inlist": lambda values, *choices: _among(values, choices),
    "inrange": lambda values, low, high: (values >= low) & (values <= high),
    "int": _converted(np.trunc, int),
    "ln": np.log,
    "log": _log,
    "relevel": _relevel,
    "sd": functools.partial(np.std, ddof=1),
}
# What the operators of a term are rewritten to.
OPERATORS: dict[str, Any] = {"_logical": _logical, "_number": _number, "_among": _among}

_BY_ARGUMENT = "Give clusters as groups=, and fixed effects as C(column)."
ADVICE = {
    "cbind": "Join outcomes by +.",
    "cut": "For classes, write C(np.digitize(age, [30, 50])).",
    "ns": "For a natural spline, write cr(x, df=4, constraints='center').",
    "s": "For a spline, write bs(x, df=5).",
    "offset": "Offsets are not supported; make the column a regressor.",
    "interaction": "Write a:b.",
    "cluster": _BY_ARGUMENT,
    "vce": _BY_ARGUMENT,
    "absorb": _BY_ARGUMENT,
    "i": "Write C(column) or i.column.",
    "ib": "Write ib2.column, or C(column, Treatment(2)).",
    **dict.fromkeys(("missing", "mi", "na"), "Rows with missing values are dropped for you."),
    "numeric": "Numbers need no conversion. For a category, write I(column == 'label').",
}
