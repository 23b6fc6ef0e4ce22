"""Reads delimited text.

pandas parses the numbers. Columns in which that may have lost something are judged as text.
"""

import functools
import gzip
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hhcore._core.options import option
from hhcore.io._cells import Cells, interpreted
from hhcore.io._decoding import decoded
from hhcore.io._grid import Grid
from hhcore.io._layout import column_names, count_households
from hhcore.io._numbers import MISSING, choose_mark, is_number, readings
from hhcore.io._records import Rows, Splitter, unquoted
from hhcore.io._sniffing import choose_separator, read_head
from hhcore.io._source import Contents, Source

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or .xlsx",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"PAR1": ".parquet",
    b"<stata_dta>": ".dta",
    b"$FL": ".sav",
}
_DECLARED = re.compile(r'"?sep=([^"\n])"?(?=\n)')
_SAMPLED_COLUMNS = 50


def _text_of(source: Source, encoding: str | None) -> str:
    data = source.path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with source.reading("gz"):
            data = gzip.decompress(data)
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ValueError(f"{source} is not text, but {kind}. Give it that ending.")
    text = decoded(data, source, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:  # exports of fixed width pad their cells with it
        text = re.sub(r'(?<!\0)\0+(?=[\t\n ",;|])', "", text)
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise ValueError(f"Line {line} of {source} has a zero byte, so it is damaged or not text.")
    # Files that were joined have a byte-order mark at each seam.
    return text.replace("\n\ufeff", "\n")


def _is_flags(values: NDArray[Any]) -> bool:
    return isinstance(next((cell for cell in values if cell == cell), None), bool)


def _proof(names: Sequence[str], rows: Sequence[Sequence[str]], floats: Iterable[int]) -> Any:
    """Return a column's name and a cell that can be read with one decimal mark only, or None."""
    for j in floats:
        for cell in (row[j] for row in rows if j < len(row)):
            if not cell.isdigit() and len(readings([cell])) == 1:
                return names[j], [cell]
    return None


def _likely_mark(rows: Sequence[Sequence[str]], separator: str) -> str:
    cells = [cell for row in rows[:20] for cell in row[:200]]
    commas, points = (sum(mark in c and is_number(c) for c in cells) for mark in ",.")
    return "," if separator != "," and commas > points else "."


def _quoting(grid: Grid, columns: Mapping[int, NDArray[Any]]) -> tuple[bool, bool]:
    """Tell whether numbers stand without quotation marks, and if so whether all text has them."""
    if not (is_quoted := grid.quoted()).any():
        return False, False
    rows = slice(len(is_quoted))
    numeric = {j: pd.notna(own[rows]) for j, own in columns.items() if own.dtype.kind in "iuf"}
    if all(is_quoted[is_filled, j].all() for j, is_filled in numeric.items()):
        return False, False
    texts = [j for j in range(is_quoted.shape[1]) if j not in numeric][:_SAMPLED_COLUMNS]
    bare = {cell for j in texts for cell in grid.written(j, np.flatnonzero(~is_quoted[:, j]))[1]}
    return True, bool(is_quoted[:, texts].any()) and not any(map(_is_word, bare))


def _is_word(cell: str) -> bool:
    return not (cell in MISSING or is_number(cell) or cell.lower() in ("true", "false"))


def _columns(
    grid: Grid,
    names: Sequence[str],
    first_rows: Sequence[Sequence[str]],
    source: Source,
    decimal: str | None,
) -> list[NDArray[Any]]:
    guess = "." if grid.separator == "," else decimal or _likely_mark(first_rows, grid.separator)
    worded = {j for j, name in enumerate(names) if name in source.text}
    for row in map(
        grid.row, range(min(len(grid), 2))
    ):  # pandas would only copy these columns, and slowly
        worded |= {j for j, cell in enumerate(row) if not cell.isdigit() and _is_word(cell)}
    columns = grid.parsed(guess, [j for j in range(len(names)) if j not in worded])
    tags, quotes_text = _quoting(grid, columns)

    def as_written(j: int) -> Cells:
        return Cells(names[j], *grid.written(j, tags=tags), source)

    worded |= {j for j, own in columns.items() if own.dtype == object and not _is_flags(own)}
    cells = {j: as_written(j) for j in sorted(worded | grid.may_have_lost(columns))}
    floats = sorted(j for j, own in columns.items() if own.dtype.kind == "f" and j not in cells)
    if decimal is None:
        seen = [(own.name, own.written) for own in cells.values() if own.marks]
        trusts_points = grid.separator == ","
        if proof := _proof(names, first_rows, floats):
            seen.append(proof)
        elif (seen or not trusts_points) and grid.has(rf"[{guess}]\d"):
            seen += [(own.name, own.written) for own in map(as_written, floats)]
        decimal = choose_mark(seen, source, trusts_points=trusts_points)
    if decimal != guess:
        cells |= {j: as_written(j) for j in floats}

    @functools.cache
    def other_gaps() -> set[str]:
        holed = ((j, gaps) for j in floats if (gaps := np.isnan(columns[j])).any())
        sample = itertools.islice(holed, _SAMPLED_COLUMNS)
        return {word for j, gaps in sample for word in grid.written(j, gaps, tags=tags)[1]}

    converted = interpreted(list(cells.values()), decimal, other_gaps, quotes_text=quotes_text)
    columns.update(zip(cells, converted, strict=True))
    return [columns[j] for j in range(len(names))]


def read_delimited(
    source: Source,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> Contents:
    """Read text, finding whatever is not given."""
    text = _text_of(source, encoding)
    if declared := _DECLARED.match(text):
        separator, text = separator or declared[1], text[declared.end() :]
    head = None
    if separator is None:
        separator, head = choose_separator(text.split("\n", (header_row or 1) - 1)[-1])
    elif not isinstance(separator, str) or len(separator) != 1 or separator in '"\n\r\0':
        raise ValueError(f"{option('separator')} must be one character; got {separator!r}.")
    if head is None or header_row is not None:
        head = read_head(text, separator, header_row or 0)
    if not head.rows:
        raise ValueError(f"{source} is empty.")
    header, splitter = head.checked_header(source, header_row), Splitter(separator)
    text = text.split("\n", header - 1)[-1]
    heading = splitter.record_at(text, 0, text.partition("\n")[0])
    given = head.rows[header]
    first_rows = [row for number, row in head.rows.items() if number > header]
    is_one_short = first_rows and all(len(r) == len(given) + 1 and r[-1] for r in first_rows)
    if is_one_short and text[0] == '"':  # as R's write.table leaves it
        given = ["row", *given]
    names = column_names(given, source)
    rows = Rows(splitter, head, len(names), source, header)
    rows.read(text[len(heading) + 1 :], header + heading.count("\n") + 1, heading)
    del text
    records = rows.records
    count = count_households(
        len(records), lambda row: list(map(unquoted, splitter.cells(records[row]))), source
    )
    rows.warn_of_faults(count)
    if not count:
        return Contents(names, [np.empty(0) for _ in names])
    grid = Grid(records[:count], splitter, len(names))
    records.clear()
    return Contents(names, _columns(grid, names, first_rows[:count], source, decimal))
