"""Finds a sheet's errors and uncalculated formulas, which its reader returns as empty cells."""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import TypeAlias
from xml.etree import ElementTree

from hhcore._core.checks import warn
from hhcore._core.extras import optional_module
from hhcore.exceptions import AmbiguousFileWarning
from hhcore.io._source import Source
from hhcore.io._workbooks import Place

Found: TypeAlias = tuple[list[Place], dict[Place, str]]

_FORMULA_OR_ERROR = (b"<f>", b"<f ", b":f>", b":f ", b't="e"', b"t='e'")
_ODS_CELL = re.compile(rb"<table:table-cell [^>]*table:formula=[^>]*>")
# The records of an .xls file, and its codes for errors.
_SHEET, _END, _FORMULA, _FLAG_OR_ERROR = 0x85, 0x0A, 0x06, 0x205
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}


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


def _in_xlsx(archive: zipfile.ZipFile, name: str) -> Found:
    xml, is_pending = _sheet_xml(archive, name)
    formulas: dict[Place, str] = {}
    errors = {}
    for place, cell in _cells(xml) if any(mark in xml for mark in _FORMULA_OR_ERROR) else ():
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            errors[place] = value or "#VALUE!"
        elif cell.find("{*}f") is not None:
            # An empty result is stored with the type of text.
            formulas[place] = "text" if value == "" and cell.get("t") == "str" else value or ""
    # XlsxWriter stores 0 as the result of every formula.
    blanks = {"", "0"} if is_pending and set(formulas.values()) <= {"", "0"} else {""}
    return [place for place, value in formulas.items() if value in blanks], errors


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        if kind == _END:
            return
        yield kind, stream[start + 4 : start + 4 + size]
        start += 4 + size


def _in_xls(data: bytes, position: int) -> Found:
    library = optional_module("xlrd.compdoc", "files", "Reading .xls files")
    container = library.CompDoc(data, logfile=io.StringIO(), ignore_workbook_corruption=True)
    stream = container.get_named_stream("Workbook") or container.get_named_stream("Book")
    sheets = [body for kind, body in _records(stream, 0) if kind == _SHEET and body[5] == 0]
    is_empty, errors = {}, {}
    for kind, body in _records(stream, int.from_bytes(sheets[position][:4], "little")):
        if kind not in (_FORMULA, _FLAG_OR_ERROR):
            continue
        place = struct.unpack_from("<HH", body)
        # A formula's result is a number, unless these bytes mark it as of the type in the first.
        result = body[6] if kind == _FORMULA and body[12:14] == b"\xff\xff" else None
        if result == 2 or (kind == _FLAG_OR_ERROR and body[7]):
            errors[place] = _ERRORS.get(body[8 if result else 6], "#N/A")
        if kind == _FORMULA:
            is_empty[place] = result == 3
    # The format cannot say "not calculated", so programs store empty text for every formula.
    return list(is_empty) if all(is_empty.values()) else [], errors


def _check_ods(content: bytes, source: Source) -> None:
    cells = _ODS_CELL.findall(content)
    if any(b'value-type="error"' in cell for cell in cells) or (
        cells and not any(b"office:value-type" in cell for cell in cells)
    ):
        warn(
            f"{source} has errors, or formulas without a stored result, which are read as missing. "
            "Save it as .xlsx to be told where.",
            AmbiguousFileWarning,
        )


def valueless_cells(source: Source, name: str, position: int) -> Found:
    """Return where a sheet has formulas that were never calculated, and its errors."""
    data = source.path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _in_xls(data, position)
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return _in_xlsx(archive, name)
            if "content.xml" in archive.namelist():
                _check_ods(archive.read("content.xml"), source)
    return [], {}
