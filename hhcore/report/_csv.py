"""Writes tables as CSV in which a spreadsheet reads every label as text."""

from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def _as_text(cell: Any) -> Any:
    if isinstance(cell, tuple):
        return " ".join(map(str, cell))
    is_formula = isinstance(cell, str) and (
        cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if is_formula else cell


def csv_text(table: pd.DataFrame) -> str:
    """Return a table with its index. An apostrophe precedes text that looks like a formula."""
    cells = table.reset_index().astype(object).map(_as_text).rename(columns=_as_text)
    return cells.to_csv(index=False, lineterminator="\r\n")
