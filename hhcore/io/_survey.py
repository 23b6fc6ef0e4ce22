"""Chooses a file's reader, and checks that the options given apply to it."""

import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hhcore._core.checks import check_count, check_flag, listed, quoted
from hhcore._core.options import option
from hhcore.io._archives import ARCHIVE, COMPRESSIONS, unpacked
from hhcore.io._codes import finished
from hhcore.io._decoding import check_encoding
from hhcore.io._delimited import read_delimited
from hhcore.io._excel import read_excel
from hhcore.io._packages import read_sas, read_spss
from hhcore.io._parquet import read_parquet
from hhcore.io._r import read_r
from hhcore.io._source import Source
from hhcore.io._stata import read_stata

_TEXT = (read_delimited, ("encoding", "separator", "decimal", "header_row"))
_SHEETS = (read_excel, ("sheet", "decimal", "header_row"))
_FORMATS: dict[str, tuple[Any, tuple[str, ...]]] = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat"), _TEXT),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), _SHEETS),
    ".dta": (read_stata, ("encoding", "value_labels")),
    **dict.fromkeys((".sav", ".zsav"), (read_spss, ("encoding", "value_labels"))),
    **dict.fromkeys((".sas7bdat", ".xpt"), (read_sas, ("encoding",))),
    **dict.fromkeys((".rds", ".rda", ".rdata"), (read_r, ("encoding", "table", "value_labels"))),
    **dict.fromkeys((".parquet", ".pq"), (read_parquet, ())),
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
    table: str | int | None = None,
    text: str | Iterable[str] | None = None,
    missing: Any = None,
) -> pd.DataFrame:
    r"""Read a table of households from a text, Excel, Stata, SPSS, SAS, R or Parquet file.

    The options are needed only where a file is ambiguous; a message then names the one to give.

    Parameters
    ----------
    path : path
        Its ending gives the format. It may be packed, as in ``survey.csv.gz`` or ``survey.zip``.
    encoding : str, optional
        Such as "cp1250". Text that is not Unicode is read as "cp1252", with a warning.
    separator : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark. The other may then separate thousands, as may spaces and apostrophes.
    header_row : int, optional
        The row with the columns' names, counted from 1 as an editor shows it.
    sheet : str or int, optional
        A sheet's name, or its position from 1.
    value_labels : bool, optional
        By default a column whose values all have labels becomes categories with those labels.
        False keeps the codes.
    table : str or int, optional
        The file in a zip archive, or the data frame in an R workspace, by name or position from 1.
    text : str or list of str, optional
        Columns to keep as text, with their leading zeros. Only their empty cells are missing.
    missing : value, list of values, or mapping of columns to either, optional
        More numbers, words or value labels that mean missing, such as ``[-9, "Refused"]``.

    Returns
    -------
    DataFrame
        Without title rows, blank rows, or spaces around names and text. If the file has labels,
        ``attrs["variable_labels"]`` and ``attrs["value_labels"]`` hold them by column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hhcore as hh
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.csv")
    ...     _ = path.write_text("area;food\n011;1.234,5\n012;-9\n")
    ...     hh.read_survey(path, text="area", missing=-9).to_dict("list")
    {'area': ['011', '012'], 'food': [1234.5, nan]}
    """
    return read_columns(
        path,
        lambda name: True,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header_row=header_row,
        sheet=sheet,
        value_labels=value_labels,
        table=table,
        text=text,
        missing=missing,
    )


def _missing_values(missing: Any) -> dict[str | None, list[Any]]:
    by_column = (
        missing if isinstance(missing, Mapping) else {None: missing} if missing is not None else {}
    )
    values = {name: listed("missing", own, empty=True) for name, own in by_column.items()}
    for value in (value for own in values.values() for value in own):
        if not isinstance(value, str | numbers.Real):
            raise ValueError(f"{option('missing')} takes numbers and text; got {value!r}.")
    return values


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given."""
    given = {name: value for name, value in options.items() if value is not None}
    if given.get("decimal", ".") not in (".", ","):
        raise ValueError(f"{option('decimal')} must be '.' or ','; got {given['decimal']!r}.")
    if "header_row" in given:
        given["header_row"] = check_count("header_row", given["header_row"], 1)
    if "value_labels" in given:
        given["value_labels"] = check_flag("value_labels", given["value_labels"])
    return given


def read_columns(
    path: str | os.PathLike[str],
    matters: Callable[[str], bool],
    *,
    text: Any,
    missing: Any,
    **options: Any,
) -> pd.DataFrame:
    """Do as ``read_survey``, but warn of a single column only if it ``matters``."""
    path, given = Path(path).expanduser(), _checked(options)
    suffix = path.suffix.lower()
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a file.")
    ending = path.with_suffix("").suffix.lower() if suffix in COMPRESSIONS else suffix
    if ending not in _FORMATS and suffix != ARCHIVE:
        endings = quoted([*_FORMATS, ARCHIVE], 30)
        raise ValueError(f"{path} does not end in {endings}. Save it as CSV.")
    kept = frozenset(map(str, listed("text", () if text is None else text, empty=True)))
    packed = Source(path, str(path), kept, _missing_values(missing))
    member = given.pop("table", None) if suffix == ARCHIVE else None
    with unpacked(packed, _FORMATS, member) as source:
        reader, takes = _FORMATS[ending := source.path.suffix.lower()]
        if unused := [option(name) for name in given if name not in takes]:
            raise ValueError(f"The option {quoted(unused)} does not apply to a {ending} file.")
        if source.path.stat().st_size == 0:
            raise ValueError(f"{source} is empty.")
        # SPSS and SAS files are decoded by a library that has names of its own.
        if "encoding" in given and reader not in (read_spss, read_sas):
            check_encoding(given["encoding"])
        as_categories = given.pop("value_labels", True)
        data = finished(reader(source, **given), source, as_categories=as_categories)
    source.warn_of_doubts(matters)
    return data
