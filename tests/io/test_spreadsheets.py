import datetime
import struct
import sys
import zipfile
from contextlib import nullcontext

import numpy as np
import openpyxl
import pytest

import hhcore as hh
from hhcore.exceptions import AmbiguousFileWarning


def record(code, body):
    return struct.pack("<HH", code, len(body)) + body


@pytest.fixture(params=["calamine", "openpyxl"])
def workbook(request, tmp_path, monkeypatch):
    if request.param == "openpyxl":
        monkeypatch.setitem(sys.modules, "python_calamine", None)

    def saved(cells, merged=None, edit=(b"", b"")):
        book = openpyxl.Workbook()
        for row in [["size", "food"], *enumerate(cells)]:
            book.active.append(row)
        if merged:
            book.active.merge_cells(merged)
        book.save(tmp_path / "plain.xlsx")
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain:
            parts = {name: plain.read(name) for name in plain.namelist()}
        with zipfile.ZipFile(tmp_path / "s.xlsx", "w") as edited:
            for name, part in parts.items():
                edited.writestr(
                    name,
                    part.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>").replace(*edit),
                )
        return tmp_path / "s.xlsx"

    return saved


@pytest.mark.parametrize(
    ("cell", "more", "message"),
    [
        ("=10+5", {}, "formulas without a stored result"),
        ("=10+5", {"edit": (b"<v></v>", b"<v>0</v>")}, "formulas without a stored result"),
        ("#DIV/0!", {}, "the error #DIV/0!"),
        (None, {"merged": "B251:B252"}, "merged cells"),
    ],
)
def test_cells_without_a_value_are_pointed_out(workbook, cell, more, message):
    path = workbook([*[10] * 250, cell, 20], **more)
    with pytest.warns(
        AmbiguousFileWarning, match=f"'food' has {message} in 1 row, first in row 252"
    ):
        np.testing.assert_array_equal(hh.read_survey(path)["food"][-3:], [10, np.nan, 20])


def test_a_spreadsheets_types(workbook):
    def food(cells, **more):
        return hh.read_survey(workbook(cells, **more), header_row=1)["food"].dropna().tolist()

    assert food([1, "=10+5"], edit=(b"<v></v>", b"<v>15</v>")) == [1, 15]
    days = [datetime.datetime(2020, 1, 1), datetime.datetime(2020, 1, 1, 12)]
    assert food([*days, "NA", None]) == days
    hours = [datetime.timedelta(hours=1), datetime.timedelta(hours=25)]
    assert food(hours) == hours
    assert food([True, False, None]) == [True, False]
    assert food([True, 1, 0, False]) == ["TRUE", "1", "0", "FALSE"]
    assert food([1, "1", "a"]) == ["1", "1", "a"]
    with pytest.warns(AmbiguousFileWarning, match="both '0101' and '101'"):
        assert food([101, "0101"]) == ["101", "0101"]
    with pytest.warns(AmbiguousFileWarning, match="more than 15 digits"):
        food([1.002003e17, 1.002003e17])


def test_a_bare_sheet_of_excel_2(tmp_path):
    start = record(9, struct.pack("<HH", 2, 16)) + record(0x42, struct.pack("<H", 1252))
    cells = [record(3, struct.pack("<HH3xd", row, 0, row / 2)) for row in (1, 2)]
    name = record(4, struct.pack("<HH3xB", 0, 0, 1) + b"a")
    (tmp_path / "s.xls").write_bytes(b"".join([start, name, *cells, record(10, b"")]))
    assert hh.read_survey(tmp_path / "s.xls").to_dict("list") == {"a": [0.5, 1]}


@pytest.mark.parametrize("has_formula", [False, True])
def test_an_open_document_sheet(tmp_path, has_formula):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    cells = ['office:value-type="string"><text:p>a</text:p>']
    cells += [f'office:value-type="float" office:value="{x}">' for x in (0.5, 2)]
    cells += ['table:formula="of:=1+2">'] * has_formula
    rows = "".join(
        f"<table:table-row><table:table-cell {cell}</table:table-cell></table:table-row>"
        for cell in cells
    )
    with zipfile.ZipFile(path := tmp_path / "s.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    with pytest.warns(AmbiguousFileWarning, match="formulas") if has_formula else nullcontext():
        assert hh.read_survey(path).to_dict("list") == {"a": [0.5, 2]}


def excel_97(cell):
    """A workbook of 1, this cell and 3 under the name x, in the smallest compound file."""

    def begun(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def book(start):
        return begun(5) + record(0x85, struct.pack("<I2xBB", start, 1, 0) + b"S") + record(10, b"")

    one, three = (record(0x203, struct.pack("<HHHd", row, 0, 0, row)) for row in (1, 3))
    name = record(0x204, struct.pack("<HHHHB", 0, 0, 0, 1, 0) + b"x")
    stream = book(len(book(0))) + begun(16) + name + one + cell + three + record(10, b"")

    def entry(name, kind, child, sector, size):
        fields = (name + "\0").encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child
        return struct.pack("<64sHBBiii36xiI4x", *fields, sector, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x", 62, 3, 0xFFFE, 9, 6)
    header += struct.pack("<10i", 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    chains = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    start = header.ljust(512, b"\xff") + chains.ljust(512, b"\xff") + folder.ljust(512, b"\0")
    return start + stream.ljust(4096, b"\0")


def formula(result):
    return record(6, struct.pack("<HHH8s6xHBH", 2, 0, 0, result, 3, 0x1E, 2))


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        (formula(struct.pack("<d", 2)), 2, None),
        (formula(b"\3\0\0\0\0\0\xff\xff"), np.nan, "formulas without a stored result"),
        (formula(b"\2\0\7\0\0\0\xff\xff"), np.nan, "the error #DIV/0!"),
        (record(0x205, struct.pack("<HHHBB", 2, 0, 0, 23, 1)), np.nan, "the error #REF!"),
    ],
    ids=["calculated", "uncalculated", "failed", "error"],
)
def test_excel_97(tmp_path, cell, value, message):
    (path := tmp_path / "s.xls").write_bytes(excel_97(cell))
    said = pytest.warns(AmbiguousFileWarning, match=f"'x' has {message} in 1 row, first in row 3")
    with said if message else nullcontext():
        np.testing.assert_array_equal(hh.read_survey(path)["x"], [1, value, 3])
