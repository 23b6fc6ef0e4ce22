"""Turns the columns, terms and row selections typed on the command line into a formula's parts."""

import fnmatch
import keyword
import re
from collections.abc import Sequence

import pandas as pd

from hhcore._core.checks import unknown_column

_OUTER_COMMA = re.compile(r",(?![^()]*\))")


def quote(name: str) -> str:
    """Write a column's name so that a formula reads it as one."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def column(option: str, name: str, columns: Sequence[str]) -> str:
    """Return the name if the file has such a column."""
    if name not in columns:
        raise unknown_column(name, columns, option)
    return name


def terms(option: str, typed: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Expand names, comma-separated lists, patterns such as share_* and formula terms."""
    found = []
    for word in typed:
        for item in [word] if word in columns else map(str.strip, _OUTER_COMMA.split(word)):
            if item in columns:
                found.append(quote(item))
            elif "(" in item or ":" in item:
                found.append(item)
            elif item:
                matches = fnmatch.filter(columns, item) or [column(option, item, columns)]
                found.extend(map(quote, matches))
    return found


def select_rows(data: pd.DataFrame, condition: str) -> pd.DataFrame:
    """Keep the rows that meet a condition in the syntax of ``DataFrame.query``."""
    try:
        keep = data.eval(condition, engine="python", local_dict={}, global_dict={})
    except NameError as error:
        name = re.search(r"'(.*)'", str(error))
        raise unknown_column(
            name[1] if name else condition, list(data.columns), "--where"
        ) from None
    except (
        SyntaxError,
        TypeError,
        ValueError,
        AttributeError,
        KeyError,
        NotImplementedError,
    ) as error:
        raise ValueError(f"--where {condition!r} could not be evaluated: {error}") from None
    if not isinstance(keep, pd.Series) or not pd.api.types.is_bool_dtype(keep):
        raise ValueError(
            f"--where must be true or false for each row, as in 'age >= 25 and married == 1'; "
            f"got {condition!r}."
        )
    if not keep.any():
        raise ValueError(f"--where {condition!r} selects none of the {len(data):,} rows.")
    return data[keep]
