"""Chooses a file's reader, and checks that the options given apply to it."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from hhcore._core.checks import check_count, check_flag, quoted
from hhcore._core.options import option
from hhcore.io import _packages as packages
from hhcore.io._cells import tidied
from hhcore.io._delimited import read_delimited
from hhcore.io._excel import read_excel

_TEXT = (read_delimited, ("encoding", "separator", "decimal", "header_row"))
_FORMATS: dict[str, tuple[Any, tuple[str, ...]]] = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat"), _TEXT),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), (read_excel, ("sheet", "decimal", "header_row"))),
    ".dta": (packages.read_stata, ("value_labels",)),
    **dict.fromkeys((".sav", ".zsav"), (packages.read_spss, ("encoding", "value_labels"))),
    **dict.fromkeys((".sas7bdat", ".xpt"), (packages.read_sas, ("encoding",))),
    **dict.fromkeys((".parquet", ".pq"), (packages.read_parquet, ())),
}


def read_survey(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    value_labels: bool | None = None,
) -> pd.DataFrame:
    """Read a table of households from a text, Excel, Stata, SPSS, SAS or Parquet file.

    The options are needed only where a file is ambiguous; a message then names the one to give.

    Parameters
    ----------
    path : path
        Its ending gives the format. Text may be compressed, as in ``survey.csv.gz``.
    encoding : str, optional
        Such as "cp1250". Text that is not Unicode is read as "cp1252", with a warning.
    separator : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark. The other may then separate thousands, as may spaces and apostrophes.
    header_row : int, optional
        The row with the columns' names, counted from 1 as an editor shows it.
    sheet : str or int, optional
        An Excel sheet's name, or its position from 1.
    value_labels : bool, optional
        By default a column whose values all have labels becomes categories with those labels.
        False keeps the codes.

    Returns
    -------
    DataFrame
        Without title rows, blank rows, or spaces around names and text. An empty cell, ".", ".a"
        to ".z", "NA" and its like are missing.
    """
    path = Path(path).expanduser()
    is_packed = path.suffix.lower() == ".gz"
    suffix = (path.with_suffix("") if is_packed else path).suffix.lower()
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a file.")
    if suffix not in _FORMATS or (is_packed and _FORMATS[suffix] is not _TEXT):
        raise ValueError(f"{path} does not end in {quoted(_FORMATS, 20)}. Save it as CSV.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {decimal!r}.")
    options = {
        "encoding": encoding,
        "separator": separator,
        "decimal": decimal,
        "header_row": None if header_row is None else check_count("header_row", header_row, 1),
        "sheet": sheet,
        "value_labels": None if value_labels is None else check_flag("value_labels", value_labels),
    }
    given = {name: value for name, value in options.items() if value is not None}
    reader, takes = _FORMATS[suffix]
    if unused := [name for name in given if name not in takes]:
        raise ValueError(
            f"The option {quoted(map(option, unused))} does not apply to a {suffix} file."
        )
    if path.stat().st_size == 0:
        raise ValueError(f"{path} is empty.")
    return tidied(reader(path, **given), path)
