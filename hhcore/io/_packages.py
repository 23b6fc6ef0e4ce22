"""Reads the files of Stata, SPSS and SAS, and Parquet."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from hhcore._core.extras import optional_module


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn a library's errors, which for damaged files are of any class, into one message."""
    try:
        yield
    except (ImportError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"{path} cannot be read as a file of {kind}: {error}") from error


def _labelled(table: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """Label the columns that are categories. Labels on a few values only annotate a number."""
    for name, by_code in labels.items():
        codes = table[name].dropna().unique()
        if len(codes) and set(codes) <= set(by_code):
            names = {code: by_code[code].strip() for code in sorted(codes)}
            table[name] = pd.Categorical(table[name].map(names), [*dict.fromkeys(names.values())])
    return table


def _by_pyreadstat(function: str, path: Path, kind: str, **options: Any) -> tuple[Any, Any]:
    read = getattr(optional_module("pyreadstat", "files", f"Reading this {kind} file"), function)
    with reading(path, kind):
        table, about = read(str(path), **options)
    return table, about.variable_value_labels


def read_stata(path: Path, value_labels: bool = True) -> pd.DataFrame:
    """Read with pandas alone, where it can."""
    with reading(path, "Stata"):
        codes = pd.read_stata(path, convert_categoricals=False)
    if not value_labels:
        return codes
    try:
        named = pd.read_stata(path).select_dtypes("category")
    except ValueError:  # pandas refuses two codes with one label
        return _labelled(codes, _by_pyreadstat("read_dta", path, "Stata", metadataonly=True)[1])
    pairs = {name: zip(codes[name], column, strict=True) for name, column in named.items()}
    labels = {name: {c: x for c, x in own if isinstance(x, str)} for name, own in pairs.items()}
    return _labelled(codes, labels)


def read_spss(path: Path, encoding: str | None = None, value_labels: bool = True) -> pd.DataFrame:
    """Read a system file. Values that it declares missing become NaN."""
    table, labels = _by_pyreadstat("read_sav", path, "SPSS", encoding=encoding)
    return _labelled(table, labels if value_labels else {})


def read_sas(path: Path, encoding: str | None = None) -> pd.DataFrame:
    """Read a data set or a transport file."""
    function = "read_xport" if path.suffix.lower() == ".xpt" else "read_sas7bdat"
    return _by_pyreadstat(function, path, "SAS", encoding=encoding)[0]


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a table. A named index becomes a column."""
    optional_module("pyarrow", "files", "Reading Parquet files")
    with reading(path, "Parquet"):
        table = pd.read_parquet(path, engine="pyarrow")
        named = [name for name in table.index.names if name is not None and name not in table]
        return table.reset_index(named) if named else table
