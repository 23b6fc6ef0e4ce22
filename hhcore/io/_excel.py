"""Reads a sheet of a workbook."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhcore._core.checks import counted
from hhcore._core.labels import code_text
from hhcore.io._cells import Cells, interpreted, whole_if_possible
from hhcore.io._layout import HEAD_ROWS, Head, column_names, count_households
from hhcore.io._numbers import choose_mark
from hhcore.io._source import Contents, Source
from hhcore.io._valueless import valueless_cells
from hhcore.io._workbooks import Place, Sheet, open_workbook

# Excel keeps 15 digits of a number, and writes zeros for the rest.
_ROUNDED_FROM = 1e15
_HEAD_CELLS, _FEWEST_HEAD_ROWS = 20_000, 30


def _texts(row: Iterable[Any]) -> list[str]:
    return [code_text(cell).strip() for cell in row]


def _head(sheet: Sheet, skipped: int) -> Head:
    count = max(_HEAD_CELLS // max(map(len, [[0], *sheet.rows[:1]])), _FEWEST_HEAD_ROWS)
    texts = map(_texts, sheet.rows[: min(count, HEAD_ROWS) + skipped])
    return Head({number: row for number, row in enumerate(texts, 1) if any(row)})


def _chosen_sheet(source: Source, given: Any, skipped: int) -> tuple[str, int, Sheet, Head]:
    readers = open_workbook(source)
    if not (names := list(readers)):
        raise ValueError(f"{source} has no sheet of cells.")
    wanted = names if given is None else [source.choose("sheet", given, names, names)]
    with source.reading("Excel"):
        sheets = {name: readers[name]() for name in wanted}
    heads = {name: _head(sheet, skipped) for name, sheet in sheets.items()}
    used = [name for name, head in heads.items() if head.rows] or wanted[:1]
    tables = [name for name in used if len(heads[name].rows) > 2 and heads[name].numeric]
    name = source.choose("sheet", None, names, tables or used)
    if not heads[name].rows:
        raise ValueError(f"Sheet {name!r} of {source} is empty.")
    return name, names.index(name), sheets[name], heads[name]


def _alike(cells: NDArray[Any], kinds: set[type]) -> NDArray[Any]:
    """Give dates one type, as durations, and keep TRUE apart from the number 1."""

    def converted(cell: Any) -> Any:
        if type(cell) is datetime.date:
            return datetime.datetime.combine(cell, datetime.time())
        if type(cell) is datetime.time and datetime.timedelta in kinds:
            return datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
        if type(cell) is bool and kinds & {int, float}:
            return str(cell).upper()
        return float(cell) if type(cell) is int and abs(cell) < _ROUNDED_FROM else cell

    return cells if kinds <= {str, float} else np.array(list(map(converted, cells)), dtype=object)


def _note_cells(
    kind: str, places: Iterable[Place], names: Sequence[str], source: Source, remedy: str
) -> None:
    rows = defaultdict(list)
    for row, column in places:
        rows[names[column] if column < len(names) else f"Unnamed: {column}"].append(row + 1)
    for name, own in rows.items():
        where = f"in {counted(len(own), 'row')}, first in row {min(own)}"
        source.doubt(kind, name, f"has {kind} {where}, read as missing. {remedy}")


def _note_gaps(
    sheet: Sheet,
    formulas: Sequence[Place],
    errors: Mapping[Place, str],
    rows: range,
    names: Sequence[str],
    source: Source,
) -> None:
    """Point out the cells that show something in Excel, but hold no value."""
    covered = (
        (row, column)
        for (top, left), (bottom, right) in sheet.merged
        for row in range(max(top, rows.start), min(bottom + 1, rows.stop))
        for column in range(left, min(right + 1, len(names)))
        if (row, column) != (top, left)
    )
    _note_cells("merged cells", covered, names, source, "Unmerge them, and fill each one.")
    remedy = "Open the workbook in Excel or LibreOffice and save it, which calculates them."
    below = (place for place in formulas if place[0] >= rows.start)
    _note_cells("formulas without a stored result", below, names, source, remedy)
    for error in sorted(set(errors.values()) - {"#N/A", "#NULL!"}):
        places = (place for place, own in errors.items() if own == error and place[0] in rows)
        _note_cells(f"the error {error}", places, names, source, "Correct or clear those cells.")


def read_excel(
    source: Source, sheet: Any = None, decimal: str | None = None, header_row: int | None = None
) -> Contents:
    """Read a sheet. ``decimal`` is for numbers that were stored as text."""
    title, position, found, head = _chosen_sheet(source, sheet, header_row or 0)
    header = head.checked_header(source, header_row)
    names = column_names(head.rows[header], source)
    with source.reading("Excel"):
        formulas, errors = valueless_cells(source, title, position)
    table = np.array(found.rows, dtype=object)
    for place in formulas:
        if place[0] < len(table) and place[1] < len(names):
            table[place] = ""
    filled = [j for j in range(header, len(table)) if any(str(c).strip() for c in table[j])]
    # A row of nothing but errors or formulas is a household too.
    filled = sorted({*filled, *(j for j, _ in [*formulas, *errors] if header <= j < len(table))})
    filled = filled[: count_households(len(filled), lambda j: _texts(table[filled[j]]), source)]
    end = max(filled, default=header) + 1
    _note_gaps(found, formulas, errors, range(header, end), names, source)
    columns, cells = {}, {}
    for j, (name, own) in enumerate(zip(names, table[filled].T, strict=True)):
        kinds = set(map(type, own))
        if kinds <= {int, float} and name not in source.text:
            columns[j] = whole_if_possible(own.astype(np.float64))
        else:
            cells[j] = Cells.of(name, _alike(own, kinds), source)
    seen = [(own.name, own.written) for own in cells.values() if own.marks]
    mark = decimal or choose_mark(seen, source, trusts_points=False)
    columns |= zip(cells, interpreted(list(cells.values()), mark), strict=True)
    for j, values in columns.items():
        if (
            values.dtype.kind in "if"
            and (np.abs(values[np.isfinite(values)]) >= _ROUNDED_FROM).any()
        ):
            source.doubt(
                "rounded",
                names[j],
                "has numbers of more than 15 digits, which Excel rounds. If they are identifiers, "
                "several may coincide: store them as text.",
            )
    return Contents(names, [columns[j] for j in range(len(names))])
