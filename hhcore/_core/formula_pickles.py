"""Formulas in fits pickled by the first release, in which formulaic reads the columns itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError

from hhcore._core.arrays import Floats
from hhcore._core.categories import as_fitted, unseen_category, unseen_in
from hhcore._core.formula_sides import INTERCEPT, UNDEFINED
from hhcore._core.tables import check_finite


@dataclass(frozen=True)
class UnkeyedSide:
    """Answers as a ``Side`` does, but knows nothing of its factors."""

    spec: ModelSpec
    variables: Mapping[str, bool]

    factors = ()

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns that it builds."""
        return tuple(self.spec.column_names)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it builds, other than the intercept."""
        return tuple(name for name in self.labels if name != INTERCEPT)

    def values(self, data: pd.DataFrame, *, is_trial: bool = False) -> list[Any]:
        """Return the values of no factors."""
        return []

    def read(self, data: pd.DataFrame) -> Floats:
        """Build the columns of new rows."""
        matrix = self.attempt(data, {})
        check_finite(matrix, self.labels, "The formula", UNDEFINED)
        return matrix

    def attempt(self, data: pd.DataFrame, fixed: Mapping[Any, Any]) -> Floats:
        """Build the columns, with NaN where they are undefined."""
        columns = {name: as_fitted(data[name], only) for name, only in self.variables.items()}
        for name, column in columns.items():
            for term in (name, f"C({name})", f"C(`{name}`)"):
                levels = self.spec.encoder_state.get(term, (None, {}))[1].get("categories")
                if levels is not None:
                    if unseen := unseen_in(column, levels):
                        raise unseen_category(term, unseen, levels)
                    columns[name] = column.astype(object) if term == name else column
        try:
            with np.errstate(all="ignore"):
                frame = pd.DataFrame(columns, index=range(len(data)))
                return np.array(self.spec.get_model_matrix(frame, context={}), dtype=np.float64)
        except FormulaicError as error:
            raise ValueError(f"The formula could not be evaluated. {error}") from None
