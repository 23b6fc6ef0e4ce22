"""Reads Parquet files."""

import json
from typing import Any

import pandas as pd

from hhcore._core.extras import optional_module
from hhcore._core.labels import VALUE_LABELS, VARIABLE_LABELS
from hhcore.io._cells import Cells
from hhcore.io._dates import DAY, moments
from hhcore.io._layout import column_names
from hhcore.io._numbers import LARGEST_EXACT
from hhcore.io._source import Contents, Source

# The first and last of Python's dates, in days since 1970.
_DAYS = range(-719_162, 2_932_897)


def _module(name: str) -> Any:
    return optional_module(name, "files", "Reading Parquet files")


def _extremes(column: Any) -> list[int]:
    return [value or 0 for value in _module("pyarrow.compute").min_max(column).as_py().values()]


def _frame(stored: Any, source: Source) -> pd.DataFrame:
    """Convert to pandas, which would round long integers with gaps and fail on a far date."""
    types, long = _module("pyarrow").types, {}
    for j, (own, column) in enumerate(zip(stored.schema, stored.columns, strict=True)):
        if types.is_date32(own.type):
            days = column.cast("int32")
            if not all(day in _DAYS for day in _extremes(days)):
                moments(own.name, days.to_numpy(), DAY, "1970-01-01", source)  # notes the doubt
                stored = stored.set_column(j, own.name, days)
        is_holed = column.null_count and types.is_integer(own.type)
        if is_holed and max(map(abs, _extremes(column))) >= LARGEST_EXACT:
            long[own.name] = column.cast("string").to_numpy()
    table = stored.to_pandas()
    named = [name for name in table.index.names if name is not None and name not in table]
    table = table.reset_index(named) if named else table
    for name in table.columns:
        if str(name) in long and table[name].dtype == float:
            table[name] = long[str(name)]
    return table


def _code(key: str) -> Any:
    """Restore a code that JSON has made text."""
    try:
        code = json.loads(key)
    except ValueError:
        return key
    return code if isinstance(code, int | float) else key


def read_parquet(source: Source) -> Contents:
    """Read a table, with any labels that pandas saved. A named index becomes a column."""
    parquet = _module("pyarrow.parquet")
    with source.reading("Parquet"), source.path.open("rb") as file:
        stored = parquet.ParquetFile(file).read()
        table = _frame(stored, source)
        attrs = json.loads((stored.schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
        titles = {
            own.name: own.metadata[b"label"].decode()
            for own in stored.schema
            if b"label" in (own.metadata or {})
        }
        titles |= attrs.get(VARIABLE_LABELS, {})
        codes = {
            name: {_code(key): label for key, label in labels.items()}
            for name, labels in attrs.get(VALUE_LABELS, {}).items()
        }
    table.attrs = {}
    names, columns = column_names(list(table), source), []
    for name, (_, column) in zip(names, table.items(), strict=True):
        is_text = column.dtype == object or isinstance(column.dtype, pd.StringDtype)
        if is_text and pd.api.types.infer_dtype(column) == "string":
            columns.append(Cells.of(name, column.to_numpy(object), source).as_stored_text())
        else:
            is_extension = isinstance(column.dtype, pd.api.extensions.ExtensionDtype)
            columns.append(column.array if is_extension else column.to_numpy())
    return Contents(names, columns, titles, codes)
