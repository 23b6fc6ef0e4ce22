"""A ``y`` given beside a formula, as scikit-learn's scorers need it to be."""

from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats, Indices
from hhcore._core.categories import codes_of
from hhcore._core.checks import quoted
from hhcore._core.formula_sides import Side
from hhcore._core.formula_terms import check_text
from hhcore._core.formula_text import tokens
from hhcore._core.sample import check_aligned
from hhcore._core.tables import as_frame


def _columns(y: Any, n_rows: int) -> list[pd.Series]:
    y = as_frame(y)
    table = pd.DataFrame(y if hasattr(y, "iloc") else np.atleast_1d(y))
    check_aligned(table, "y", n_rows, None)
    return [column for _, column in table.items()]


def with_outcomes(data: pd.DataFrame, formula: Any, y: Any) -> pd.DataFrame:
    """Return the table with ``y`` as the outcomes, if they are plain names that it lacks."""
    if y is None:
        return data
    found = list(tokens(check_text(formula), data.columns))
    left = found[: next((i for i, token in enumerate(found) if token.text == "~"), 0)]
    names = [token.text for token in left if token.kind == "name" and token.text not in data]
    columns = _columns(y, len(data))
    if hasattr(y, "iloc"):
        check_aligned(y, "y", len(data), data.index)
    if len(names) == len(columns) == (len(left) + 1) // 2:
        by_name = {str(column.name): column for column in columns}
        if by_name.keys() != set(names):
            by_name = dict(zip(names, columns, strict=True))
        data = data.copy(deep=False)
        for name, column in by_name.items():
            data[name] = column.array
    return data


def check_same_outcomes(y: Any, n_rows: int, rows: Indices, side: Side, values: Floats) -> None:
    """Refuse a ``y`` that is not what the formula gives, since one would be ignored."""
    columns = [column.iloc[rows] for column in _columns(y, n_rows)]
    levels = side.factors[0].levels if len(side.factors) == 1 else None
    try:
        if levels and (codes := codes_of(columns[0], levels)).min() >= 0:
            columns[0] = pd.Series(codes)
        given = np.column_stack(
            [column.to_numpy(np.float64, na_value=np.nan) for column in columns]
        )
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.shape != values.shape or not np.allclose(given, values, rtol=1e-6, atol=0):
        raise ValueError(
            f"y is not the formula's outcome, {quoted(side.labels)}. Call fit(data) without y, or "
            "give the same values."
        )
