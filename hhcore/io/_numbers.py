"""Numbers as people type them, and the decimal mark that a file uses."""

import re
import string
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hhcore._core.checks import warn
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning
from hhcore.io._source import Source

# Only a program writes these. The words below may also be somebody's answer.
ALWAYS_MISSING = frozenset(
    {"", "#N/A", "#N/A N/A", "#NA", "#NULL!", "<NA>", "-NaN", "-nan"}
    | {"1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"}
)
MISSING_WORDS = frozenset(
    {".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"}
    | {f".{letter}" for letter in string.ascii_lowercase}
)
MISSING = ALWAYS_MISSING | MISSING_WORDS
CURRENCY = "[$\u20ac\u00a3\u00a5\u20b9]"
LARGEST_EXACT = 2**53

_OTHER = {".": ",", ",": "."}
_SPACES = " \u00a0\u202f\u2009'\u2019"
_DECORATION = re.compile(f"{CURRENCY}|[{_SPACES}%()+\\s]")


def _pattern(mark: str) -> re.Pattern[str]:
    groups = f"[{_OTHER[mark]}{_SPACES}]"
    lakhs = rf"[1-9]\d?(?:{groups}\d\d)+{groups}\d{{3}}" if mark == "." else "(?!)"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{groups}\d{{3}})+|{lakhs})"
    size = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    before, after, sign = rf"(?:{CURRENCY}\s?)?", rf"(?:\s?(?:{CURRENCY}|%))?", "[-+\u2212]?"
    signed = rf"(?:{sign}{before}|{before}{sign}){size}{after}"
    return re.compile(rf"{signed}|\({before}{size}{after}\)|[-+]?(?ai:inf|infinity)")


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_DIGITS_ALIKE = str.maketrans("23456789", "11111111")


def is_number(cell: str) -> bool:
    """Tell whether text is a number with either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def readings(cells: Sequence[str]) -> set[str]:
    """Return the decimal marks with which all these cells are numbers."""
    if not cells:
        return set(_OTHER)
    if not is_number(cells[0]):
        return set()
    # Whether a cell is a number depends only on its shape, and a column has few of those.
    shapes = set("\0".join(cells).translate(_DIGITS_ALIKE).split("\0"))
    return {mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, shapes))}


def _value(cell: str, mark: str) -> float:
    digits = _DECORATION.sub("", cell).replace(_OTHER[mark], "").replace(mark, ".")
    size = float(digits.replace("\u2212", "-"))
    return (-size if cell[0] == "(" else size) / (100 if "%" in cell else 1)


def values_of(cells: Sequence[str], mark: str) -> NDArray[np.float64]:
    """Convert cells that are all numbers with this decimal mark."""
    plain = "\0".join(cells).replace(_OTHER[mark], "").replace(mark, ".").split("\0")
    try:
        return np.array(plain[: len(cells)], dtype=np.float64)
    except ValueError:  # currency signs and the like
        return np.array([_value(cell, mark) for cell in cells])


def choose_mark(
    columns: Iterable[tuple[str, Sequence[str]]], source: Source, *, trusts_points: bool
) -> str:
    """Find the decimal mark from the columns' cells, or say why it cannot be found."""
    proofs: dict[str, str] = {}
    hints: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for name, cells in columns:
        marks = readings(cells)
        for mark in _OTHER if marks else ():
            if not (example := next((cell for cell in cells if mark in cell), None)):
                continue
            if len(marks) == 2:
                doubts.setdefault(mark, f"{example!r} in {name!r}")
            else:  # 01.1 is more likely a code than a number
                found = hints if re.match(r"0\d", example) else proofs
                found.setdefault(min(marks), f"{example!r} in {name!r}")
    return _judged(proofs or hints, doubts, source, trusts_points)


def _judged(
    proofs: Mapping[str, str], doubts: Mapping[str, str], source: Source, trusts_points: bool
) -> str:
    remedy = f"Pass {option('decimal', '.')} or {option('decimal', ',')} to settle it."
    if len(proofs) == 2:
        warn(
            f"{source} has {proofs['.']} but {proofs[',']}. It is read with decimal points, and "
            f"what does not fit them stays text. {remedy}",
            AmbiguousFileWarning,
        )
        return "."
    if proofs:
        return min(proofs)
    if "," in doubts and not (trusts_points and "." in doubts):
        raise AmbiguousFileError(
            f"{source} has {doubts[',']}, and nothing shows whether that comma marks decimals or "
            f"thousands. {remedy}"
        )
    if "." in doubts and not trusts_points:
        warn(
            f"{source} has {doubts['.']}, and nothing shows whether that point marks decimals or "
            f"thousands. It is read as decimals. {remedy}",
            AmbiguousFileWarning,
        )
    return "."
