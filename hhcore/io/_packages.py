"""Reads the files of SPSS and SAS."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hhcore._core.extras import optional_module
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileError
from hhcore.io._cells import Cells
from hhcore.io._dates import DAY, SECOND, durations, moments
from hhcore.io._layout import column_names
from hhcore.io._source import Contents, Source

_ORIGINS = {"SPSS": "1582-10-14", "SAS": "1960-01-01"}
# Display formats, without their widths.
_MOMENT = re.compile(r"DATETIME|YMDHMS|DATEAMPM|MDYAMPM|DTDATE|(?:IS|E|B)8601D[TN]")
_DATE = re.compile(r"[AEJS]?DATE|WEEKDAT[EX]|(?:MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(?:IS|E|B)8601DA")
_TIME = re.compile(r"D?TIME|HHMM|TOD|TIMEAMPM|(?:IS|E|B)8601TM")


def _in_time(name: str, counts: NDArray[Any], form: str, kind: str, source: Source) -> Any:
    """Convert what is shown as a date or time, to days or times of day only if nothing is lost."""
    if _TIME.fullmatch(form):
        if ((counts < 0) | (counts >= DAY)).any():
            return durations(name, counts, SECOND, source)
        times = pd.Series(moments(name, counts, SECOND, "1970-01-01", source))
        return times.dt.time.where(times.notna(), np.nan).to_numpy()
    if not (_DATE.fullmatch(form) or _MOMENT.fullmatch(form)):
        return counts
    unit = DAY if kind == "SAS" and _DATE.fullmatch(form) else SECOND
    values = moments(name, counts, unit, _ORIGINS[kind], source)
    if values is counts or _MOMENT.fullmatch(form) or (np.nan_to_num(counts) * unit % DAY).any():
        return values
    return np.where(np.isnat(values), np.nan, values.astype("M8[D]").astype(object))


def _by_pyreadstat(function: str, source: Source, kind: str, encoding: str | None) -> Contents:
    read = getattr(optional_module("pyreadstat", "files", f"Reading this {kind} file"), function)
    try:
        with source.reading(kind):
            table, about = read(
                str(source.path), encoding=encoding, disable_datetime_conversion=True
            )
    except ValueError as error:
        if not re.search("encoding|codec", str(error.__cause__)):
            raise
        remedy = f"Pass {option('encoding', 'cp1252')}, or whichever it is."
        raise AmbiguousFileError(f"{error}. {remedy}") from error
    names, columns, given = column_names(list(table), source), [], list(table)
    for name, (own, column) in zip(names, table.items(), strict=True):
        values = column.to_numpy()
        if values.dtype == object:
            values = Cells.of(name, values, source).as_stored_text()
        elif form := about.original_variable_types.get(own):
            values = _in_time(name, values, form.upper().rstrip("0123456789."), kind, source)
        columns.append(values)
    titles, codes = (
        {name: labels[own] for name, own in zip(names, given, strict=True) if own in labels}
        for labels in (about.column_names_to_labels, about.variable_value_labels)
    )
    return Contents(names, columns, titles, codes)


def read_spss(source: Source, encoding: str | None = None) -> Contents:
    """Read a system file. Values that it declares missing become NaN."""
    return _by_pyreadstat("read_sav", source, "SPSS", encoding)


def read_sas(source: Source, encoding: str | None = None) -> Contents:
    """Read a data set or a transport file."""
    function = "read_xport" if source.path.suffix.lower() == ".xpt" else "read_sas7bdat"
    return _by_pyreadstat(function, source, "SAS", encoding)
