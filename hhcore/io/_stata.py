"""Reads Stata's files with pandas alone."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.io.stata import StataReader

from hhcore.io._cells import Cells
from hhcore.io._dates import DAY, left_as_numbers, moments
from hhcore.io._decoding import Decoder
from hhcore.io._layout import column_names
from hhcore.io._source import Contents, Source

_DATE_FORMAT = re.compile(r"%-?(?:t([cCdwmqhy])|(d))")
_PER_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2, "y": 1}
_FIRST_UNICODE_FORMAT = 118


class _ByteReader(StataReader):  # type: ignore[misc, unused-ignore]
    """Keeps each byte as one character, since pandas has no option for the encoding."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"


def _dates(name: str, counts: NDArray[Any], period: str, source: Source) -> NDArray[Any]:
    if period in "cd":
        return moments(name, counts, DAY if period == "d" else 1e-3, "1960-01-01", source)
    if period == "C":  # these count leap seconds, which NumPy's times do not have
        return counts
    is_known = ~np.isnan(counts)
    years, parts = np.divmod(counts[is_known].astype(np.float64), _PER_YEAR[period])
    years += 0 if period == "y" else 1960
    if (parts % 1).any() or ((years < 1) | (years > 9999)).any():
        return left_as_numbers(name, counts, source)
    starts = (years - 1970).astype(np.int64).astype("M8[Y]")
    step = np.timedelta64(7, "D") if period == "w" else np.timedelta64(12 // _PER_YEAR[period], "M")
    dates = np.full(len(counts), "NaT", dtype="M8[us]")
    dates[is_known] = starts + parts.astype(np.int64) * step
    return dates


def read_stata(source: Source, encoding: str | None = None) -> Contents:
    """Read the codes with their labels. Stata's missing values, . to .z, become NaN."""
    with source.reading("Stata"), _ByteReader(source.path) as reader:
        table = reader.read(convert_dates=False, convert_categoricals=False)
        titles, label_sets = reader.variable_labels(), reader.value_labels()
        # pandas does not publish which set of labels, and which format, each column has.
        set_names, formats, version = reader._lbllist, reader._fmtlist, reader._format_version
    decoder = Decoder(source, encoding, is_unicode=version >= _FIRST_UNICODE_FORMAT)

    def text(raw: str) -> str:
        return raw if raw.isascii() else decoder(raw.encode("latin-1"))

    names, columns, value_labels = column_names(list(map(text, table)), source), [], {}
    sets = {
        key: {int(code): text(label) for code, label in label_sets[key].items()}
        for key in dict.fromkeys(set_names)
        if key in label_sets
    }
    for name, (_, column), key, form in zip(names, table.items(), set_names, formats, strict=True):
        values = column.to_numpy()
        if values.dtype == object:
            codes, found = pd.factorize(values)
            values = Cells(name, codes, map(text, found), source).as_stored_text()
        elif period := _DATE_FORMAT.match(form):
            values = _dates(name, values, period[1] or period[2], source)
        elif key in sets:
            value_labels[name] = sets[key]
        columns.append(values)
    labels = dict(zip(names, map(text, titles.values()), strict=True))
    return Contents(names, columns, labels, value_labels)
