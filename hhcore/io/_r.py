"""Reads a data frame from R's .rds and .rda files.

rdata parses the file. Its own conversion drops the attributes that hold labels and dates, so the
parsed objects are converted here.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hhcore._core.checks import quoted
from hhcore._core.extras import optional_module
from hhcore._core.labels import category_names
from hhcore.io._cells import Cells
from hhcore.io._dates import DAY, SECOND, durations, moments
from hhcore.io._decoding import Decoder
from hhcore.io._layout import column_names
from hhcore.io._numbers import LARGEST_EXACT
from hhcore.io._source import Contents, Source

_LATIN_1 = 1 << 2
_UNITS = {"secs": SECOND, "mins": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
_VECTORS = ("LGL", "INT", "REAL", "STR")


def _kind(node: Any) -> str:
    return "NILVALUE" if node is None else str(node.info.type.name)


def _long_integers(bits: NDArray[np.float64]) -> NDArray[Any]:
    """Read bit64's integers, which are stored in the bytes of floats."""
    values = bits.astype(np.float64).view(np.int64)
    if not (is_missing := values == np.iinfo(np.int64).min).any():
        return values
    is_long = np.abs(values[~is_missing]).max(initial=0) >= LARGEST_EXACT
    return np.where(is_missing, np.nan, values.astype(str).astype(object) if is_long else values)


class _Converter:
    """Turns parsed vectors into columns, and collects their labels."""

    def __init__(self, source: Source, decoder: Decoder) -> None:
        self._source, self._decoder = source, decoder
        self.names: list[str] = []
        self.columns: list[Any] = []
        self.titles: dict[str, str] = {}
        self.codes: dict[str, dict[Any, str]] = {}

    def _string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        return (
            node.value.decode("latin-1") if node.info.gp & _LATIN_1 else self._decoder(node.value)
        )

    def pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        """Yield the names and values of a list of attributes, or of a workspace."""
        while _kind(node) == "LIST":
            symbol = node.tag.referenced_object or node.tag
            value, node = node.value
            yield str(self._string(symbol.value)), value.referenced_object or value

    def vector(self, node: Any) -> NDArray[Any]:
        """Return a vector's values, with NaN or None for NA. Anything else is empty."""
        if _kind(node) == "STR":
            return np.array(list(map(self._string, node.value)), dtype=object)
        if _kind(node) not in _VECTORS:
            return np.empty(0)
        values, is_missing = np.ma.getdata(node.value), np.ma.getmaskarray(node.value)
        if _kind(node) == "REAL":  # R's NA is a signalling NaN, on which arithmetic warns
            return np.where(np.isnan(values), np.nan, values)
        return np.where(is_missing, np.nan, values) if is_missing.any() else values

    def attribute(self, node: Any, name: str) -> list[Any]:
        """Return the values of an attribute, or none."""
        return self.vector(dict(self.pairs(node.attributes)).get(name)).tolist()

    def is_frame(self, node: Any) -> bool:
        """Tell data frames, tibbles and data tables from other objects."""
        return _kind(node) == "VEC" and "data.frame" in self.attribute(node, "class")

    def add_frame(self, node: Any, prefix: str = "") -> None:
        """Add a data frame's columns."""
        for name, column in zip(self.attribute(node, "names"), node.value, strict=True):
            name = prefix + (name or "").strip()
            if self.is_frame(column):
                self.add_frame(column, f"{name}.")
            elif _kind(column) not in _VECTORS:
                message = "is left out, since it holds lists or other objects, not plain values."
                self._source.doubt("lists", name, message)
            elif len(shape := self.attribute(column, "dim")) > 1 and shape[0]:
                parts = self.vector(column).reshape(-1, shape[0])  # scale() leaves one column
                self.names += (
                    [f"{name}.{j + 1}" for j in range(len(parts))] if parts[1:].size else [name]
                )
                self.columns += list(parts)
            else:
                self.names.append(name)
                self.columns.append(self._column(name, column))

    def _column(self, name: str, node: Any) -> Any:
        values, classes = self.vector(node), self.attribute(node, "class")
        if len(title := self.attribute(node, "label")) == 1:
            self.titles[name] = str(title[0] or "")
        if "factor" in classes:
            levels = ["NA" if s is None else s.strip() for s in self.attribute(node, "levels")]
            self.codes[name] = dict(enumerate(levels, 1))
            positions = np.nan_to_num(values).astype(np.int64) - 1
            shown = list(category_names(self.codes[name]).values())
            return pd.Categorical.from_codes(positions, shown, "ordered" in classes)
        if "integer64" in classes:
            return _long_integers(node.value)
        if "Date" in classes or "POSIXct" in classes:
            unit = DAY if "Date" in classes else SECOND
            return moments(name, values, unit, "1970-01-01", self._source)
        if "difftime" in classes:
            return durations(name, values, _UNITS[self.attribute(node, "units")[0]], self._source)
        attributes = dict(self.pairs(node.attributes))
        # haven writes the first, and foreign the second.
        if (labels := attributes.get("labels") or attributes.get("value.labels")) is not None:
            pairs = zip(self.vector(labels).tolist(), self.attribute(labels, "names"), strict=False)
            self.codes[name] = {code: label or "" for code, label in pairs if pd.notna(code)}
        is_missing = np.isin(values, self.attribute(node, "na_values"))
        if len(limits := self.attribute(node, "na_range")) == 2:
            is_missing |= (limits[0] <= values) & (values <= limits[1])
        values = np.where(is_missing, np.nan, values) if is_missing.any() else values
        if values.dtype == object:
            return Cells.of(name, values, self._source).as_stored_text()
        return values


def read_r(source: Source, encoding: str | None = None, table: Any = None) -> Contents:
    """Read the file's data frame, or one of several in a workspace or a list."""
    parser = optional_module("rdata.parser", "files", "Reading R's files")
    with source.reading("R"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on the ending, which the contents override
        parsed = parser.parse_data(source.path.read_bytes())
    native = (parsed.extra.encoding or "").upper()
    if encoding is None and native.startswith(("CP", "ISO-8859", "ISO8859", "LATIN")):
        encoding = native
    top = parsed.object
    converter = _Converter(source, Decoder(source, encoding, is_unicode=True))
    if converter.is_frame(top):
        objects = {source.path.stem: top}
    elif _kind(top) == "VEC":
        names = converter.attribute(top, "names") or range(1, len(top.value) + 1)
        objects = dict(zip(map(str, names), top.value, strict=True))
    else:
        objects = dict(converter.pairs(top))
    if not (frames := [name for name, node in objects.items() if converter.is_frame(node)]):
        found = f", only {quoted(objects)}" if objects else ""
        raise ValueError(f"{source} holds no data frame{found}. In R, use as.data.frame().")
    frame = objects[source.choose("table", table, frames, frames)]
    rows = converter.attribute(frame, "row.names")
    if rows and isinstance(rows[0], str) and "row" not in converter.attribute(frame, "names"):
        converter.names.append("row")
        converter.columns.append(np.array(rows, dtype=object))
    converter.add_frame(frame)
    if len(set(map(len, converter.columns))) > 1:
        raise ValueError(f"{source} is damaged: its columns differ in length.")
    names = column_names(converter.names, source)
    return Contents(names, converter.columns, converter.titles, converter.codes)
