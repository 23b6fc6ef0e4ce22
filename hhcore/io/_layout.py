"""Finds the names among a sheet's first rows, and what is not a household among its last."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from hhcore._core.checks import counted, quoted, warn
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning
from hhcore.io._numbers import MISSING, is_number, readings
from hhcore.io._source import Source

HEAD_ROWS = 200

_TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)
_MOST_FOOTNOTES = 10
_MOST_SAMPLED = 100


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


@dataclass(frozen=True)
class Head:
    """A file's first rows as stripped text, under their numbers from 1. None is blank."""

    rows: dict[int, list[str]]

    @cached_property
    def _body(self) -> list[list[str]]:
        rows = list(self.rows.values())
        return rows[len(rows) // 2 :]

    @cached_property
    def width(self) -> int:
        """The usual number of cells in a row of data."""
        return Counter(map(len, self._body)).most_common(1)[0][0]

    @cached_property
    def _sampled(self) -> range:
        return range(0, self.width, -(-self.width // _MOST_SAMPLED))

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers; in a wide file, a sample of them."""
        return [j for j in self._sampled if self._lead([row[j : j + 1] for row in self._body])]

    @property
    def n_numeric(self) -> int:
        """About how many columns hold mostly numbers."""
        return len(self.numeric) * self._sampled.step

    def fits(self, row: Sequence[str]) -> bool:
        """Tell whether a row has numbers wherever the data do."""
        return all(is_number(row[j]) or row[j] in MISSING for j in self.numeric if j < len(row))

    def named(self, number: int) -> list[str]:
        """Return a row up to its last cell that is filled."""
        row = self.rows[number]
        return row[: max(j for j, cell in enumerate(row) if cell) + 1]

    @staticmethod
    def _lead(groups: Sequence[Sequence[str]]) -> bool:
        cells = [cell for group in groups for cell in group if cell not in MISSING]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def _is_data(self, row: list[str]) -> bool:
        cells = [row[j] for j in self.numeric if j < len(row)]
        if 2 * len(row) <= self.width:
            return False
        return self._lead([cells]) or (_filled(row) > 1 and all(c in MISSING for c in cells))

    @cached_property
    def headings(self) -> list[int]:
        """The rows above the data, if numbers show where that begins."""
        above = []
        for number, row in self.rows.items() if self.numeric else ():
            if self._is_data(row):
                break
            above.append(number)
        return above

    @cached_property
    def header(self) -> int:
        """The fullest heading. Of equals it is the first in the block nearest the data."""
        if not self.headings:
            return next(
                (n for n, row in self.rows.items() if len(row) >= self.width), min(self.rows)
            )
        most = max(_filled(self.rows[number]) for number in self.headings)
        fullest = [number for number in self.headings if _filled(self.rows[number]) == most]
        while len(fullest) > 1 and fullest[-2] == fullest[-1] - 1:
            fullest.pop()
        return fullest[-1]

    @property
    def is_named(self) -> bool:
        """Whether the header has names for most of the cells below it."""
        names, widest = self.rows[self.header], max(map(_filled, self._body))
        return 2 * (_filled(names) + (not names[0])) > widest

    def checked_header(self, source: Source, given: int | None) -> int:
        """Return the header's number, saying so if it is in doubt."""
        if given is not None:
            if given not in self.rows:
                raise ValueError(
                    f"{option('header_row', given)}, but that row of {source} is empty."
                )
            return given
        number, names = self.header, self.rows[self.header]
        doubt, example = "", option("header_row", number)
        remedy = f"Give the number of the row that names the columns, as in {example}."
        if not self.is_named:
            if len(names) < self.width:
                raise AmbiguousFileError(f"No row of {source} clearly names the columns. {remedy}")
            doubt = "though most of its cells are empty"
        elif self.headings and number != self.headings[-1]:
            doubt = f"but row {self.headings[-1]} looks like a heading too, and is read as data"
        elif len(self.rows) > 1 and all(is_number(name) for name in names if name):
            doubt = "though it holds only numbers"
        if doubt:
            message = f"Row {number} of {source} is taken for the columns' names, {doubt}. {remedy}"
            warn(message, AmbiguousFileWarning)
        return number


def column_names(given: Sequence[object], source: Source) -> list[str]:
    """Strip the names, make up those that are empty, and refuse one that several columns have."""
    names = [str(name).strip() or f"Unnamed: {j}" for j, name in enumerate(given)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{source} has several columns named {quoted(repeated)}. Rename them.")
    return names


def count_households(count: int, row: Callable[[int], Sequence[str]], source: Source) -> int:
    """Return how many of the rows come before any footnotes or total at the end."""
    end = count
    while end > max(count - _MOST_FOOTNOTES, 1):
        first, *rest = row(end - 1)
        if not rest or first in MISSING or is_number(first):
            break
        if any(rest) and not _TOTAL.fullmatch(first):
            break
        end -= 1
    if end == count:
        return count
    # In a column of text, such cells may be households' own labels.
    notes, labels = [row(j)[0] for j in range(end, count)], {row(j)[0] for j in range(end)}
    is_total = any(map(_TOTAL.fullmatch, notes))
    if notes[0] in labels or not (is_total or readings(list(labels - MISSING))):
        return count
    warn(
        f"Left out the last {counted(count - end, 'row')} of {source}, from {notes[0]!r}, as notes "
        "or totals.",
        AmbiguousFileWarning,
    )
    return end
