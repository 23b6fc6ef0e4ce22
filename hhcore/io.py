"""Reads survey files."""

import codecs
import csv
import os
import warnings
from pathlib import Path

import pandas as pd

from hhcore._core.checks import quoted

__all__ = ["read_survey"]

_TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")


def read_survey(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a delimited text file whose first row names the columns.

    Parameters
    ----------
    path : path
        A UTF-8 or UTF-16 file ending in .csv, .tsv, .tab or .txt, separated by commas, tabs or
        semicolons, with decimal points. An empty cell, "." and "NA" are missing.

    Returns
    -------
    DataFrame
    """
    path = Path(path)
    if path.suffix.lower() not in _TEXT_SUFFIXES:
        raise ValueError(
            f"{path} is not a file ending in {quoted(_TEXT_SUFFIXES)}. Save it as CSV."
        )
    with path.open("rb") as file:
        wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    encoding = "utf-16" if wide else "utf-8-sig"
    try:
        with path.open(encoding=encoding) as file:
            header = next((line for line in file if line.strip()), "")
        if not header:
            raise ValueError(f"{path} is empty.")
        separator = max(",\t;", key=header.count)
        names = [name.strip() for name in next(csv.reader([header], delimiter=separator))]
        if repeated := sorted({name for name in names if name and names.count(name) > 1}):
            raise ValueError(f"{path} has several columns named {quoted(repeated)}. Rename them.")
        with warnings.catch_warnings():
            # pandas only warns when it cuts cells off rows that are longer than the header.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                path,
                sep=separator,
                encoding=encoding,
                index_col=False,
                na_values=["."],
                skipinitialspace=True,
                low_memory=False,
            )
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8 or UTF-16 text. Save it as CSV in UTF-8.") from None
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise ValueError(
            f"The rows of {path} do not match its first row, which must name the columns. {error}"
        ) from None
    return table.rename(columns=str.strip)
