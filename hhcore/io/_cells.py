"""Turns cells as people type them into numbers, text and missing values."""

import re
import string
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.checks import quoted, warn
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning

MISSING = frozenset(
    {"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "#NULL!"}
    | {f".{letter}" for letter in string.ascii_lowercase}
)

_OTHER = {".": ",", ",": "."}
_SPACES = " \u00a0\u202f\u2009'\u2019"
_CURRENCY = "[$\u20ac\u00a3\u00a5\u20b9]"
_DECORATION = re.compile(f"{_CURRENCY}|[{_SPACES}%()+]")
_MOST_DISTINCT = 20_000


def _pattern(mark: str) -> re.Pattern[str]:
    groups = f"[{_OTHER[mark]}{_SPACES}]"
    lakhs = rf"[1-9]\d?(?:{groups}\d\d)+{groups}\d{{3}}" if mark == "." else "(?!)"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{groups}\d{{3}})+|{lakhs})"
    size = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    money = rf"(?:{_CURRENCY}\s?)?[-\u2212]?{size}(?:\s?(?:{_CURRENCY}|%))?"
    return re.compile(rf"[-+]?{money}|\({money}\)")


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}


def is_number(cell: str) -> bool:
    """Tell whether text is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def _value(cell: Any, mark: str) -> float:
    if not isinstance(cell, str):
        return float(cell)
    digits = _DECORATION.sub("", cell).replace(_OTHER[mark], "").replace(mark, ".")
    size = float(digits.lstrip("-\u2212"))
    is_negative = digits[0] in "-\u2212" or cell[0] == "("
    return (-size if is_negative else size) / (100 if "%" in cell else 1)


def _trimmed(column: pd.Series) -> pd.Series:
    """Strip text and blank the missing, working on the distinct values."""
    codes, values = pd.factorize(column.to_numpy(dtype=object))
    cells = [value.strip() if isinstance(value, str) else value for value in values]
    kept = [np.nan if isinstance(cell, str) and cell in MISSING else cell for cell in cells]
    return pd.Series(np.array([*kept, np.nan], dtype=object)[codes], column.index, dtype=object)


def is_text(column: pd.Series) -> bool:
    """Tell columns that may hold text from numbers, dates and categories."""
    return column.dtype == object or isinstance(column.dtype, pd.StringDtype)


def readings(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks with which all these cells are numbers."""
    marks = set(_OTHER)
    for cell in cells:
        if isinstance(cell, str):
            if (cell := cell.strip()) not in MISSING:
                marks = {mark for mark in marks if _NUMBER[mark].fullmatch(cell)}
        elif not isinstance(cell, int | float | None):
            return set()
        if not marks:
            break
    return marks


def choose_mark(columns: dict[str, list[Any]], path: Path, *, trusts_points: bool) -> str:
    """Find the decimal mark from some cells of each column, or say why it cannot be found."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for name, cells in columns.items():
        marks = readings(cells[:_MOST_DISTINCT])
        for mark in _OTHER if marks else ():
            marked = (c.strip() for c in cells if isinstance(c, str) and mark in c)
            if example := next((cell for cell in marked if cell not in MISSING), None):
                (proofs if len(marks) == 1 else doubts).setdefault(
                    min(marks) if len(marks) == 1 else mark, f"{example!r} in {name!r}"
                )
    remedy = f"Pass {option('decimal', '.')} or {option('decimal', ',')} to settle it."
    if len(proofs) == 2:
        warn(
            f"{path} has {proofs['.']} but {proofs[',']}. It is read with decimal points, and what "
            f"does not fit them stays text. {remedy}",
            AmbiguousFileWarning,
        )
        return "."
    if proofs:
        return min(proofs)
    if "," in doubts and not (trusts_points and "." in doubts):
        raise AmbiguousFileError(
            f"{path} has {doubts[',']}, and nothing shows whether that comma marks decimals or "
            f"thousands. {remedy}"
        )
    if "." in doubts and not trusts_points:
        warn(
            f"{path} has {doubts['.']}, and nothing shows whether that point marks decimals or "
            f"thousands. It is read as decimals. {remedy}",
            AmbiguousFileWarning,
        )
    return "."


def with_numbers(table: pd.DataFrame, mark: str) -> pd.DataFrame:
    """Convert each column of text in which every cell is a number or missing."""
    return pd.DataFrame({n: _as_numbers(c, mark) if is_text(c) else c for n, c in table.items()})


def _as_numbers(column: pd.Series, mark: str) -> pd.Series:
    codes, cells = pd.factorize(_trimmed(column).to_numpy())
    if mark not in readings(cells) or any(isinstance(cell, bool) for cell in cells):
        return column
    values = np.array([*(_value(cell, mark) for cell in cells), np.nan])[codes]
    has_decimals = any(isinstance(cell, str) and mark in cell for cell in cells)
    if has_decimals or not (values == np.round(values)).all():
        return pd.Series(values, column.index)
    # Longer whole numbers are labels, whose last digits a float would lose.
    return column if (np.abs(values) >= 2**53).any() else pd.Series(values, column.index, np.int64)


def check_names(names: Iterable[str], path: Path) -> None:
    """Refuse a name that several columns have."""
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise ValueError(f"{path} has several columns named {quoted(repeated)}. Rename them.")


def tidied(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Give every format the same names, text and widths of numbers."""
    names, columns = [str(name).strip() for name in table.columns], {}
    check_names(names, path)
    for name, (_, column) in zip(names, table.reset_index(drop=True).items(), strict=True):
        if is_text(column) and pd.api.types.infer_dtype(column) not in ("mixed", "unknown-array"):
            column = _trimmed(column).infer_objects()
        elif isinstance(column.dtype, np.dtype) and column.dtype.itemsize < 8:
            column = column.astype({"i": "i8", "u": "i8", "f": "f8"}.get(column.dtype.kind, "?"))
        if not (name.startswith("Unnamed: ") and column.isna().all()):
            columns[name] = column
    return pd.DataFrame(columns)
