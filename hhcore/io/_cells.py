"""Decides whether a column of cells is numbers or text, and which of its cells are missing."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hhcore._core.checks import counted, quoted
from hhcore._core.labels import code_text
from hhcore._core.options import option
from hhcore.io._numbers import (
    ALWAYS_MISSING,
    CURRENCY,
    LARGEST_EXACT,
    MISSING,
    MISSING_WORDS,
    is_number,
    readings,
    values_of,
)
from hhcore.io._source import Source

# Follows a word such as NA that stood in quotation marks, which the parser would drop.
WAS_QUOTED = "\ue000"

_QUOTED_WORDS = {word + WAS_QUOTED: word for word in MISSING_WORDS}
_GAPS = MISSING | _QUOTED_WORDS.keys() | {"None"}
_CODE_LIKE = re.compile(r"0\d.*|\d+[eE]\d+")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+[12]\d")
_FEWEST_NUMBERS, _MOST_WORDS = 10, 3


class Cells:
    """A column's distinct cells, stripped, and which of them each row has."""

    def __init__(
        self, name: str, codes: NDArray[np.intp], found: Iterable[Any], source: Source
    ) -> None:
        self.name, self._source, self._codes = name, source, codes
        self._distinct = [cell.strip() if isinstance(cell, str) else cell for cell in found]
        if declared := set(map(code_text, source.missing_in(name))):
            self._distinct = [
                None if _QUOTED_WORDS.get(cell, code_text(cell)) in declared else cell
                for cell in self._distinct
            ]
        self.gaps = _GAPS.intersection(self._distinct)
        self._is_kept_as_text = name in source.text

    @classmethod
    def of(cls, name: str, cells: NDArray[Any], source: Source) -> "Cells":
        """Take a cell for each row."""
        codes, found = pd.factorize(cells)
        return cls(name, codes, found, source)

    @cached_property
    def written(self) -> list[str]:
        """The cells of text that do not look missing."""
        texts = (cell for cell in self._distinct if isinstance(cell, str) and cell not in _GAPS)
        return list(dict.fromkeys(texts))

    @cached_property
    def _stored(self) -> list[Any]:
        """The cells that a spreadsheet holds as something other than text."""
        return [cell for cell in self._distinct if not isinstance(cell, str | None)]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks with which the column is numbers."""
        is_only_none = "None" in self.gaps and not (self.written or self._stored)
        if self._is_kept_as_text or is_only_none or set(map(type, self._stored)) - {int, float}:
            return set()
        return readings(self.written)

    def _spread(self, values: Iterable[Any], dtype: Any) -> NDArray[Any]:
        return np.array([*values, np.nan], dtype=dtype)[self._codes]

    def _doubt(self, kind: str, message: str) -> None:
        self._source.doubt(kind, self.name, message)

    def _having(self, words: Collection[str]) -> str:
        chosen = [j for j, cell in enumerate(self._distinct) if cell in words]
        return f"has {quoted(words)} in {counted(int(np.isin(self._codes, chosen).sum()), 'row')}"

    def as_numbers(self, mark: str) -> NDArray[Any] | None:
        """Return the numbers, unless the cells are text, or codes that numbers would merge."""
        if mark not in self.marks:
            return None
        values = values_of(self.written, mark)
        by_cell = dict(zip(self.written, values.tolist(), strict=True))
        by_cell |= {cell: cell for cell in self._stored}
        # A float would lose the last digits of such whole numbers, so they are identifiers.
        if any(
            self.written[j].lstrip("-").replace(mark + "0", "").isdigit() for j in _long(values)
        ):
            return None
        if len(set(by_cell.values())) < len(by_cell) and self._merges_codes(by_cell, mark):
            return None
        joined = "\0".join(self.written)
        self._check_numbers(joined)
        numbers = self._spread((by_cell.get(cell, np.nan) for cell in self._distinct), np.float64)
        return numbers if mark in joined else whole_if_possible(numbers)

    def _merges_codes(self, by_cell: dict[Any, float], mark: str) -> bool:
        spellings = defaultdict(list)
        for cell, value in by_cell.items():
            if value or not code_text(cell).startswith("-"):  # rounding leaves -0.00 beside 0.00
                spellings[value].append(code_text(cell))
        for value, cells in spellings.items():
            if len(cells := list(dict.fromkeys(cells))) < 2:
                continue
            both = f"has both {cells[0]!r} and {cells[1]!r}"
            is_same_stem = len({cell.partition(mark)[0] for cell in cells}) == 1
            if any(map(_CODE_LIKE.fullmatch, cells)) and not is_same_stem:
                self._doubt("codes", f"{both}, so it is kept as text: numbers would merge them.")
                return True
            if value % 1 and len({len(c) for c in cells if c.replace(mark, "").isdigit()}) > 1:
                remedy = f"If they are different codes, pass {option('text', self.name)}."
                self._doubt("spellings", f"{both}, which are read as one number. {remedy}")
        return False

    def _check_numbers(self, joined: str) -> None:
        if "None" in self.gaps:
            self._doubt(
                "none",
                f"{self._having(['None'])} among numbers, which is read as missing, not as zero. "
                f"{self._remedy('None')}",
            )
        if not joined.isascii() and len(signs := set(re.findall(CURRENCY, joined))) > 1:
            message = f"mixes the currencies {quoted(sorted(signs))}, whose signs are dropped."
            self._doubt("currencies", f"{message} Convert the amounts to one of them.")
        if "E+" in joined and all(map(_ROUNDED.fullmatch, self.written)):
            self._doubt(
                "rounded",
                f"has numbers such as {self.written[0]}, as a spreadsheet shortens them. If they "
                "were identifiers, several now coincide: export them again, as text.",
            )

    def _remedy(self, word: str) -> str:
        keep, drop = option("text", self.name), option("missing", word)
        return f"Pass {keep} if it is an answer, or {drop} if it is missing."

    def as_values(self) -> NDArray[Any] | None:
        """Return a spreadsheet's dates, durations or flags, if nothing else is among them."""
        if self.written or self._is_kept_as_text or len(set(map(type, self._stored))) != 1:
            return None
        cells = (np.nan if isinstance(cell, str | None) else cell for cell in self._distinct)
        return pd.Series(self._spread(cells, object), dtype=object).infer_objects().to_numpy()

    def as_text(self, missing: Collection[str]) -> NDArray[Any]:
        """Return the cells as text, with NaN for empty ones and for these words."""
        blank = {"", None, *(() if self._is_kept_as_text else missing)}
        cells = (
            np.nan if cell in blank else _QUOTED_WORDS.get(cell) or code_text(cell)
            for cell in self._distinct
        )
        return self._spread(cells, object)

    def missing_words(self, is_usual: Callable[[str], bool], *, is_certain: bool) -> set[str]:
        """Judge words such as NA among text, by whether the file writes its gaps that way."""
        missing = set(ALWAYS_MISSING)
        if self._is_kept_as_text:
            return missing
        self._check_for_few_words()
        for word in sorted(self.gaps & MISSING_WORDS):
            # Namibia among countries, or North America among continents.
            is_code = word == "NA" and all(re.fullmatch("[A-Z]{2}", c) for c in self.written)
            is_missing = is_certain or is_usual(word)
            if not (is_certain or (is_missing and not is_code)):
                is_missing = is_missing or not (is_code or "" in self.gaps)
                taken = "read as missing" if is_missing else "kept as text"
                self._doubt("words", f"{self._having([word])}, {taken}. {self._remedy(word)}")
            if is_missing:
                missing.add(word)
        return missing | {cell for cell in self.gaps & _QUOTED_WORDS.keys() if is_usual(cell)}

    def _check_for_few_words(self) -> None:
        signed = next((cell for cell in self.written if cell[-1] == "-"), None)
        if signed and all(is_number(cell.removesuffix("-")) for cell in self.written):
            message = f"has {signed!r}, so it stays text. If that is negative, put the sign first."
            self._doubt("signs", message)
            return
        words = []
        for cell in self.written:
            if not is_number(cell):
                words.append(cell)
                if len(words) > _MOST_WORDS:
                    return
        numbers = len(self.written) - len(words) + sum(type(c) is float for c in self._stored)
        if words and numbers >= _FEWEST_NUMBERS:
            message = f"{self._having(words)} among numbers, so the column stays text."
            self._doubt("text", f"{message} {self._remedy(words[0])}")

    def as_stored_text(self) -> NDArray[Any]:
        """Return the text of a format that has missing values of its own, and needs no words."""
        words = sorted(self.gaps & MISSING - {""})
        if not (words and self.written and self.marks):
            return self.as_text(())
        message = f"{self._having(words)} among digits, read as missing."
        self._doubt("words", f"{message} {self._remedy(words[0])}")
        return self.as_text(words)


def _long(values: NDArray[np.float64]) -> list[int]:
    return np.flatnonzero(np.abs(values) >= LARGEST_EXACT).tolist()


def whole_if_possible(numbers: NDArray[np.float64]) -> NDArray[Any]:
    """Return integers if there are no fractions and no gaps."""
    is_whole = (numbers == np.round(numbers)).all() and not _long(numbers)
    return numbers.astype(np.int64) if is_whole else numbers


def interpreted(
    columns: Sequence[Cells],
    mark: str,
    other_gaps: Callable[[], Collection[str]] = tuple,
    *,
    quotes_text: bool = False,
) -> list[NDArray[Any]]:
    """Convert the columns of a format without types.

    ``other_gaps`` returns the words for missing values in the file's remaining, numeric columns.
    With ``quotes_text`` the file puts text in quotation marks, so a bare NA is missing.
    """
    usual = {word for cells in columns if mark in cells.marks for word in cells.gaps}

    def is_usual(word: str) -> bool:
        return word in usual or word in other_gaps()

    def converted(cells: Cells) -> NDArray[Any]:
        values = cells.as_numbers(mark)
        if values is None and mark in cells.marks:  # identifiers
            return cells.as_text(_GAPS)
        if values is None:
            values = cells.as_values()
        if values is None:
            values = cells.as_text(cells.missing_words(is_usual, is_certain=quotes_text))
        return values

    return list(map(converted, columns))
