"""Reads delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import gzip
import io
import itertools
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from hhcore._core.checks import warn
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning
from hhcore.io._cells import MISSING, check_names, choose_mark, is_number, is_text, with_numbers
from hhcore.io._layout import HEAD_ROWS, Head, households

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or .xlsx",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"PAR1": ".parquet",
    b"<stata_dta>": ".dta",
    b"$FL": ".sav",
}
# In order of preference, since the later ones also occur inside numbers and names.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_DECLARED = re.compile(r'"?sep=(.)"?(?=\n)')


def _contents(path: Path) -> bytes:
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is damaged: {error}.") from None
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise ValueError(f"{path} is not text, but {kind}. Rename it, or unpack it.")
    return data


def _decoded(data: bytes, path: Path, encoding: str | None) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and (nuls := [data[i:2000:2].count(0) for i in (0, 1)]) != [0, 0]:
        if min(nuls) > max(nuls) // 4 or max(nuls) < len(data[:2000]) // 8:
            raise ValueError(f"{path} is not a text file. Save it as CSV.")
        encoding = "utf-16-be" if nuls[0] > nuls[1] else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise ValueError(f"There is no encoding {encoding!r}. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        start = error.start
    line = data.count(b"\n", 0, start) + 1
    remedy = f"Pass {option('encoding', 'cp1250')}, or whichever it is."
    text = data.decode("cp1252", "replace")
    if encoding is not None or "\ufffd" in text or data.startswith(codecs.BOM_UTF8):
        raise AmbiguousFileError(f"Line {line} of {path} is not {encoding or 'UTF-8'}. {remedy}")
    word = re.split(r"[\s,;\"]", text[max(start - 20, 0) : start])[-1]
    word += re.split(r"[ \t\r\n,;\"]", text[start : start + 20])[0]
    warn(
        f"{path} is not UTF-8, so it is read as Windows' cp1252, in which line {line} has "
        f"{word!r}. Is that wrong? {remedy}",
        AmbiguousFileWarning,
    )
    return text


def _head(text: str, separator: str, count: int) -> Head:
    lines = itertools.islice(io.StringIO(text[: 20_000 * count]), count)
    source = (line.strip() + "\n" for line in lines) if separator == " " else lines
    reader, rows, start = csv.reader(source, delimiter=separator, skipinitialspace=True), {}, 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows[start] = cells
            start = reader.line_num + 1
    except csv.Error:
        pass  # an open quote; the full reading reports it
    return Head(rows)


def _choose_separator(text: str, count: int) -> str:
    """Take the one that gives named columns, the most of them numbers."""

    def merit(separator: str) -> tuple[bool, bool, int]:
        head = _head(text, separator, count)
        if not head.rows or max(head.width, len(head.rows[head.header])) < 2:
            return False, False, 0
        names = head.rows[head.header]
        fits = head.is_named and len(names) >= max(head.width - 1, 2)
        if separator == " ":
            fits = fits and len(names) <= head.width and len(head.numeric) > 1
        return fits, fits and separator != " " and bool(head.headings), fits * len(head.numeric)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=lambda separator: merits[separator])
    if merits[best][0]:
        return best
    whole = _head(text, "\t", count)
    is_one_column = all(
        is_number(row[0]) or row[0] in MISSING for row in [*whole.rows.values()][1:]
    )
    return "\t" if is_one_column else max(",\t;", key=text[:10_000].count)


def _parsed(
    body: str, path: Path, separator: str, lines_above: int, **options: Any
) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            # pandas only warns when it cuts cells off rows that are longer than the header.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.StringIO("\n" * lines_above + body),  # keeps the line numbers in messages right
                sep=r"\s+" if separator == " " else separator,
                index_col=False,
                na_values=list(MISSING),
                skipinitialspace=True,
                low_memory=False,
                **options,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise ValueError(
            f"The rows of {path} do not match row {lines_above + 1}, which must name the columns; "
            f"{option('separator')} and {option('header_row')} override what was found. "
            f"{str(error).strip()}"
        ) from None


def read_delimited(
    path: Path,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read text, finding whatever is not given."""
    text = _decoded(_contents(path), path, encoding).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := _DECLARED.match(text):
        separator, text = separator or declared[1], text[declared.end() :]
    count = HEAD_ROWS + (header_row or 0)
    if separator is None:
        separator = _choose_separator(text.split("\n", (header_row or 1) - 1)[-1], HEAD_ROWS)
    elif not isinstance(separator, str) or len(separator) != 1 or separator in '"\n':
        raise ValueError(f"separator must be one character; got {separator!r}.")
    if not (head := _head(text, separator, count)).rows:
        raise ValueError(f"{path} is empty.")
    header = head.checked_header(path, header_row)
    names, body = head.rows[header], text.split("\n", header - 1)[-1]
    check_names(names, path)
    rows = [row for number, row in head.rows.items() if number > header]
    if body[0] == '"' and rows and all(len(row) == len(names) + 1 and row[-1] for row in rows):
        body, names = f'"row"{separator}{body}', ["row", *names]  # as R's write.table leaves it
    table = _parsed(body, path, separator, header - 1)
    kept = households(table, path)
    if decimal is None:
        seen = {
            str(name).strip(): _examples(column, [row[j] for row in rows if j < len(row)])
            for j, (name, column) in enumerate(table.loc[kept].items())
        }
        decimal = choose_mark(seen, path, trusts_points=separator == ",")
    # pandas has made floats of "1.234", and of whole numbers in a column with a blank row.
    floats = table.loc[kept].select_dtypes("float")
    if decimal == ".":
        floats = floats.loc[:, (floats % 1 == 0).all() & (len(kept) < len(table))]
    if len(floats.columns):
        table = _parsed(body, path, separator, header - 1, dtype=dict.fromkeys(floats, str))
    _warn_if_cut_off(body, separator, table, path)
    return with_numbers(table.loc[kept], decimal)


def _examples(column: pd.Series, typed: list[str]) -> list[Any]:
    """Return cells that show a column's decimal mark. ``typed`` are its first ones, unparsed."""
    if is_text(column):
        return list(column.dropna().unique())
    if column.dtype.kind != "f":
        return []
    sizes = column.abs()
    telling = sizes[sizes % 1 > 0]
    telling = telling[~telling.between(1, 1000) | (telling != telling.round(3))]
    return [cell for cell in typed if is_number(cell)] + list(map(str, telling.iloc[:1]))


def _warn_if_cut_off(body: str, separator: str, table: pd.DataFrame, path: Path) -> None:
    last = body[body.rfind("\n") + 1 :]
    if len(table) and separator in last and table.iloc[-1].isna().iloc[-1]:
        (cells,) = _head(last, separator, 1).rows.values() or [table.columns]
        if len(cells) < table.shape[1] and '"' not in last:
            message = f"The last row of {path} stops after {len(cells)} cells. Is the file cut off?"
            warn(message, AmbiguousFileWarning)
