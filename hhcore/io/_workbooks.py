"""Takes the cells out of a workbook, and finds those whose value it does not hold."""

import importlib.util
import io
import posixpath
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

from hhcore._core.extras import optional_module
from hhcore.io._source import Source

Place = tuple[int, int]

_BARE_EXCEL = (b"\x09\x00", b"\x09\x02", b"\x09\x04", b"\x09\x08")
_FORMULA_OR_ERROR = (b"<f>", b"<f ", b":f>", b":f ", b't="e"', b"t='e'")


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


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> tuple[bytes, bool]:
    """Return a sheet's XML, and whether the workbook asks to be calculated when it is opened."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    (sheet,) = (sheet for sheet in book.iterfind("{*}sheets/*") if sheet.get("name") == name)
    (link,) = (value for key, value in sheet.items() if key.endswith("}id"))
    (target,) = (own.attrib["Target"] for own in links if own.get("Id") == link)
    is_pending = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    return archive.read(posixpath.normpath(posixpath.join("/xl", target))[1:]), is_pending


def _cells(xml: bytes) -> Iterator[tuple[Place, ElementTree.Element]]:
    number = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.endswith("}row"):
            number, column = int(row.get("r", number + 1)), 0
            for cell in row:
                letters = cell.get("r", "").rstrip("0123456789")
                position = sum((ord(c) - 64) * 26**k for k, c in enumerate(reversed(letters)))
                column = position or column + 1
                yield (number - 1, column - 1), cell
            row.clear()


def valueless_cells(source: Source, name: str) -> tuple[list[Place], dict[Place, str]]:
    """Return where an .xlsx sheet has formulas that were never calculated, and its errors."""
    if not zipfile.is_zipfile(source.path):
        return [], {}
    with zipfile.ZipFile(source.path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return [], {}
        xml, is_pending = _sheet_xml(archive, name)
    formulas: dict[Place, str] = {}
    errors = {}
    for place, cell in _cells(xml) if any(mark in xml for mark in _FORMULA_OR_ERROR) else ():
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            errors[place] = value or "an error"
        elif cell.find("{*}f") is not None:
            # An empty result is stored with the type of text.
            formulas[place] = "text" if value == "" and cell.get("t") == "str" else value or ""
    # XlsxWriter stores 0 as the result of every formula.
    blanks = {"", "0"} if is_pending and set(formulas.values()) <= {"", "0"} else {""}
    return [place for place, value in formulas.items() if value in blanks], errors
