"""Takes the cells out of a workbook."""

import importlib.util
import io
from collections.abc import Callable
from functools import partial
from typing import IO, Any, NamedTuple

from hhcore._core.extras import optional_module
from hhcore.io._source import Source

Place = tuple[int, int]

_BARE_EXCEL = (b"\x09\x00", b"\x09\x02", b"\x09\x04", b"\x09\x08")


class Sheet(NamedTuple):
    """Rows from the first, with "" in empty cells, and the corners of merged ranges."""

    rows: list[list[Any]]
    merged: list[tuple[Place, Place]]


def _by_calamine(library: Any, file: IO[bytes]) -> dict[str, Callable[[], Sheet]]:
    book = library.CalamineWorkbook.from_filelike(file)

    def read(name: str) -> Sheet:
        sheet = book.get_sheet_by_name(name)
        return Sheet(sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or [])

    names = [s.name for s in book.sheets_metadata if s.typ == library.SheetTypeEnum.WorkSheet]
    return {name: partial(read, name) for name in names}


def _by_openpyxl(library: Any, file: IO[bytes]) -> dict[str, Callable[[], Sheet]]:
    def read(sheet: Any) -> Sheet:
        rows = [
            ["" if cell.value is None or cell.data_type == "e" else cell.value for cell in row]
            for row in sheet.rows
        ]
        corners = [merged.bounds for merged in sheet.merged_cells.ranges]
        return Sheet(rows, [((r - 1, c - 1), (s - 1, d - 1)) for c, r, d, s in corners])

    book = library.load_workbook(file, data_only=True)
    return {sheet.title: partial(read, sheet) for sheet in book.worksheets}


def _by_xlrd(library: Any, file: IO[bytes]) -> dict[str, Callable[[], Sheet]]:
    book = library.open_workbook(file_contents=file.read(), logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == library.XL_CELL_DATE:
            return library.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == library.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "" if cell.ctype == library.XL_CELL_ERROR else cell.value

    def read(sheet: Any) -> Sheet:
        return Sheet([list(map(value, row)) for row in sheet.get_rows()], [])

    return {sheet.name: partial(read, sheet) for sheet in book.sheets()}


def open_workbook(source: Source) -> dict[str, Callable[[], Sheet]]:
    """Return a function for each sheet that reads it."""
    data, purpose = source.path.read_bytes(), "Reading this spreadsheet"
    if data.startswith(_BARE_EXCEL):  # of Excel 4 or earlier, which some programs still write
        opener, library = _by_xlrd, optional_module("xlrd", "files", purpose)
    else:
        try:
            opener, library = _by_calamine, optional_module("python_calamine", "files", purpose)
        except ImportError:
            # An installation from before the extra had calamine keeps working.
            older = {".xls": "xlrd", ".xlsx": "openpyxl", ".xlsm": "openpyxl"}
            name = older.get(source.path.suffix.lower())
            if name is None or importlib.util.find_spec(name) is None:
                raise
            opener = _by_xlrd if name == "xlrd" else _by_openpyxl
            library = importlib.import_module(name)
    with source.reading("Excel"):
        return opener(library, io.BytesIO(data))
