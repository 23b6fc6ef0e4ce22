"""Reads the sheet of a workbook that holds the survey."""

from pathlib import Path
from typing import Any

import pandas as pd

from hhcore._core.checks import is_integer, quoted
from hhcore._core.extras import optional_module
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileError
from hhcore.io._cells import check_names, choose_mark, with_numbers
from hhcore.io._layout import HEAD_ROWS, Head, households
from hhcore.io._packages import reading


def _head(cells: pd.DataFrame, count: int) -> Head:
    texts = (
        ["" if pd.isna(cell) else str(cell).strip() for cell in row]
        for row in cells.iloc[:count].to_numpy()
    )
    return Head({number: row for number, row in enumerate(texts, 1) if any(row)})


def _choose_sheet(heads: dict[str, Head], sheet: Any, path: Path) -> str:
    names = list(heads)
    if sheet is None:
        used = [name for name, head in heads.items() if head.rows] or names[:1]
        tables = [
            name for name in used if len(heads[name].rows) > 2 and heads[name].numeric
        ] or used
        if len(tables) > 1:
            raise AmbiguousFileError(
                f"{path} has tables in {quoted(tables)}. Pass {option('sheet', tables[0])}, say."
            )
        return tables[0]
    if sheet in names:
        return str(sheet)
    if (is_integer(sheet) or str(sheet).isdecimal()) and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise ValueError(f"{path} has no sheet {sheet!r}; its sheets are {quoted(names, 20)}.")


def read_excel(
    path: Path, sheet: Any = None, decimal: str | None = None, header_row: int | None = None
) -> pd.DataFrame:
    """Read a sheet. ``decimal`` is for numbers that were stored as text."""
    engine = "xlrd" if path.suffix.lower() == ".xls" else "openpyxl"
    optional_module(engine, "files", "Reading Excel files")
    count, raw = HEAD_ROWS + (header_row or 0), {"header": None, "dtype": object}
    with reading(path, "Excel"), path.open("rb") as file, pd.ExcelFile(file, engine=engine) as book:
        heads = {
            n: _head(pd.read_excel(book, n, nrows=count, **raw), count) for n in book.sheet_names
        }
    name = _choose_sheet(heads, sheet, path)
    if not heads[name].rows:
        raise ValueError(f"Sheet {name!r} of {path} is empty.")
    header = heads[name].checked_header(path, header_row)
    with reading(path, "Excel"):
        cells = pd.read_excel(
            path, name, engine=engine, keep_default_na=False, na_values=[""], **raw
        )
    given = heads[name].rows[header]
    check_names(given, path)
    names = [(given[j] if j < len(given) else "") or f"Unnamed: {j}" for j in range(cells.shape[1])]
    table = cells.iloc[header:].set_axis(names, axis=1)
    table = table.loc[households(table, path)]
    seen = {name: list(column.dropna().unique()) for name, column in table.items()}
    return with_numbers(table, decimal or choose_mark(seen, path, trusts_points=False))
