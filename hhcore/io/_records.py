"""Splits delimited text into rows, and holds every one of them to the header's width."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from hhcore._core.checks import counted, warn
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileWarning
from hhcore.io._layout import Head
from hhcore.io._numbers import is_number
from hhcore.io._source import Source

_IN_QUOTES = r'"[^"]*(?:""[^"]*)*"'
_WHOLLY_QUOTED = re.compile(_IN_QUOTES)


def unquoted(cell: str) -> str:
    """Return what a cell says."""
    if '"' in (cell := cell.strip()) and _WHOLLY_QUOTED.fullmatch(cell):
        return cell[1:-1].replace('""', '"').strip()
    return cell


def _is_stray(cell: str) -> bool:
    return cell.lstrip(" ").startswith('"') and not _WHOLLY_QUOTED.fullmatch(cell.strip(" "))


def _requoted(cell: str) -> str:
    """Write a cell by the rules, so that any parser reads it as it is."""
    if _WHOLLY_QUOTED.fullmatch(cell := cell.strip(" ")):
        return cell
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        cell = cell[1:-1].replace('\\"', '"')
    return '"' + cell.replace('"', '""') + '"'


class Splitter:
    """Cuts lines into cells, which keep their quotation marks. A space stands for any blanks."""

    def __init__(self, separator: str) -> None:
        self.separator, self.is_spaced = separator, separator == " "
        self.marks = " \t" if self.is_spaced else re.escape(separator)
        self._between = f"[{self.marks}]" + "+" * self.is_spaced
        self._pad = "" if self.is_spaced else " *"
        self._bare = f"[^{self.marks}\n]" + ("+" if self.is_spaced else "*")
        # In turn: by the rules; with loose marks inside; with text after the last; with none.
        forms = (_IN_QUOTES, r'".*?(?<!\\)"', f'"[^"]*"[^{self.marks}]*', "(?!)")
        self._cells = [re.compile(f"{self._between}({self._cell(form)})") for form in forms]
        self._is_regular = self.regular().fullmatch
        cell = self._cell(_IN_QUOTES)
        self._record = re.compile("[ \t]*" * self.is_spaced + f"{cell}(?:{self._between}{cell})*")

    def _cell(self, form: str) -> str:
        return f"(?:{self._pad}{form}{self._pad}(?![^{self.marks}\n])|{self._bare})"

    def regular(self, width: int | None = None) -> re.Pattern[str]:
        """Return the pattern of a line with so many cells, and quotation marks only round them."""
        bare = self._bare.replace("[^", '[^"')
        cell = f"(?:{bare}|{self._pad}{_IN_QUOTES}{self._pad})"
        count = "*" if width is None else f"{{{width - 1}}}"
        return re.compile(f"{cell}(?:{self._between}{cell}){count}")

    def cells(self, line: str) -> list[str]:
        """Split a record by the rules. A mark that opens no cell is an ordinary character."""
        if '"' not in line and not self.is_spaced:
            return line.split(self.separator)
        return self._cells[0].findall(self.separator + line)

    def other_splits(self, line: str) -> Iterator[list[str]]:
        """Yield the ways to split a line that breaks the rules."""
        return (pattern.findall(self.separator + line) for pattern in self._cells[1:])

    def record_at(self, text: str, start: int, line: str) -> str:
        """Return the line at this place, with those that a cell in quotation marks runs on to."""
        if '"' in line and not self._is_regular(line):
            found = self._record.match(text, start)
            if found and "\n" in found[0]:
                return found[0]
        return line


@dataclass
class Rows:
    """The rows below a header, each rewritten as a regular record of the header's width."""

    splitter: Splitter
    head: Head
    width: int
    source: Source
    header: int
    records: list[str] = field(default_factory=list)
    _short: dict[int, tuple[int, int]] = field(default_factory=dict)
    _remarks: dict[str, list[int]] = field(default_factory=dict)

    def read(self, text: str, first_number: int, header_line: str) -> None:
        """Take in the text below the header, whose first line has this number."""
        splitter, separator = self.splitter, self.splitter.separator
        is_regular, gaps = splitter.regular(self.width).fullmatch, self.width - 1
        blanks = " \t" + separator + '"' * (self.width > 1)
        repeat = header_line if self.head.numeric and self.head.headings else None
        start = resume = 0
        for number, line in enumerate(text.split("\n"), first_number):
            here, start = start, start + len(line) + 1
            if here < resume:
                continue
            if not line.strip(blanks) and '"' not in line.replace('""', ""):
                continue
            if line == repeat:
                self._remark("the columns' names again, and left out", number)
            elif (
                '"' not in line and not splitter.is_spaced and line.count(separator) == gaps
            ) or is_regular(line):
                self.records.append(line)
            else:
                record = splitter.record_at(text, here, line)
                resume = here + len(record) + 1
                self._add_irregular(record, number)

    def _remark(self, what: str, number: int) -> None:
        self._remarks.setdefault(what, []).append(number)

    def _add_irregular(self, record: str, number: int) -> None:
        lines = {n: line for n, line in enumerate(record.split("\n"), number) if line.strip()}
        if "\n" in record:
            alone = {n: self._split(line) for n, line in lines.items()}
            numeric = [j for j in self.head.numeric if j < self.width]
            may_be_rows = [self._may_be_household(cells) for cells in alone.values()]
            are_rows = [
                may_be and any(is_number(unquoted(cells[j])) for j in numeric)
                for may_be, cells in zip(may_be_rows, alone.values(), strict=True)
            ]
            has_ditto = '"' in map(str.strip, alone[number])
            is_too_wide = any(map(unquoted, self.splitter.cells(record)[self.width :]))
            if is_too_wide or all(are_rows) or (has_ditto and all(may_be_rows)):
                for own, cells in alone.items():
                    self._add(cells, own)
                return
            if may_be_rows[0] and any((are_rows if numeric else may_be_rows)[1:]):
                self._remark(
                    "a cell in quotation marks that runs on over what may be other households",
                    number,
                )
            self._add(self.splitter.cells(record), number)
        else:
            self._add(self._split(record), number)

    def _split(self, line: str) -> list[str]:
        """Split one line, by the rules if that gives the header's width."""
        cells = self.splitter.cells(line)
        if any(map(_is_stray, cells)):
            ways = self.splitter.other_splits(line)
            return next((way for way in ways if len(way) == self.width), cells)
        if '"' in line and len(cells) < self.width:  # two ditto marks look like one cell
            *_, literal = self.splitter.other_splits(line)
            if '"' in literal and self._may_be_household(literal):
                return literal
        return cells

    def _may_be_household(self, cells: list[str]) -> bool:
        return len(cells) == self.width and self.head.fits(list(map(unquoted, cells)))

    def _add(self, cells: list[str], number: int) -> None:
        if any(map(unquoted, cells[self.width :])):
            raise ValueError(
                f"The rows of {self.source} do not match row {self.header}, which must name the "
                f"columns: it has {counted(self.width, 'cell')}, and line {number} has "
                f"{len(cells)}. {option('separator')} and {option('header_row')} override what "
                "was found."
            )
        if not any(map(unquoted, cells)) and self.width > 1:
            return
        if any(map(_is_stray, cells)):
            self._remark("a stray quotation mark, which is read as an ordinary character", number)
        cells = [_requoted(cell) if '"' in cell else cell for cell in cells]
        if len(cells) < len(self.head.named(self.header)):
            self._short[len(self.records)] = number, len(cells)
        self.records.append(
            self.splitter.separator.join([*cells, *['""'] * self.width][: self.width])
        )

    def warn_of_faults(self, count: int) -> None:
        """Say what was irregular among so many records, the rest being footnotes."""
        for what, numbers in self._remarks.items():
            more = f", as do {len(numbers) - 1:,} more" * (len(numbers) > 1)
            warn(f"Line {numbers[0]} of {self.source} has {what}{more}.", AmbiguousFileWarning)
        if not (short := [place for row, place in self._short.items() if row < count]):
            return
        (number, cells), is_last = short[0], len(short) == 1 and count - 1 in self._short
        more = f", and {len(short) - 1:,} more lines stop early too" * (len(short) > 1)
        cause = "Is the file cut off?" if is_last else "Is a cell left out, or a line broken?"
        warn(
            f"Line {number} of {self.source} stops after {cells} of {self.width} cells{more}. The "
            f"last columns are read as missing there. {cause}",
            AmbiguousFileWarning,
        )
