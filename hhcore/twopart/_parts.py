"""One part of a two-part model: any estimator, behind one way to fit, predict and simulate it."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from hhcore._core.arrays import Floats, Indices
from hhcore._core.columns import ColumnReader
from hhcore._core.equation import Equation, read_equation
from hhcore._core.screening import already_screened
from hhcore._inference.equation_estimator import FittedEquation, Response
from hhcore._inference.estimator import Estimator
from hhcore._inference.resampling import pair_counts


@dataclass(frozen=True)
class Part:
    """A fitted estimator and its data. ``on_rows`` is the same fit, but reads no formula."""

    estimator: Any
    on_rows: Any
    equation: Equation
    is_choice: bool

    def response(self, rng: np.random.Generator | None) -> Response:
        """Predict at the estimates or at one draw, which for other estimators is a resample."""
        if isinstance(self.estimator, FittedEquation):
            return self.estimator._response("probability" if self.is_choice else "observed", rng)
        equation, fitted = self.equation, self.on_rows
        if rng is not None:
            counts = pair_counts(rng, 1, len(equation.y), equation.sample.clusters)[0]
            fitted = _fit_rows(fitted, equation, np.arange(len(counts)).repeat(counts.astype(int)))
        if self.is_choice:
            return lambda rows: np.asarray(fitted.predict_proba(_as_given(equation, rows)))[:, 1]
        return lambda rows: np.ravel(fitted.predict(_as_given(equation, rows)))


def own_formula(estimator: Any) -> str | None:
    """Return the formula of one of hhcore's estimators, if it has one."""
    return estimator.formula if _takes_formula(estimator) else None


def _takes_formula(estimator: Any) -> bool:
    return isinstance(estimator, Estimator) and hasattr(estimator, "formula")


def _as_given(equation: Equation, rows: Floats) -> Any:
    """Give rows their column names, unless the user's had none."""
    if isinstance(equation.reader, ColumnReader) and equation.reader.labels is None:
        return rows
    return pd.DataFrame(rows, columns=list(equation.sample.columns))


def _survey_design(estimator: Any, weights: Any, groups: Any) -> dict[str, Any]:
    """Return ``fit``'s keywords. Clusters change no estimate, so only hhcore's parts get them."""
    if weights is not None and not has_fit_parameter(estimator, "sample_weight"):
        raise ValueError(f"{estimator!r} cannot take sample_weight. Use an estimator that does.")
    design = {
        "sample_weight": weights,
        "groups": groups if isinstance(estimator, Estimator) else None,
    }
    return {name: value for name, value in design.items() if value is not None}


def _fit_rows(estimator: Any, equation: Equation, rows: Indices) -> Any:
    sample, copy = equation.sample, clone(estimator)
    if _takes_formula(copy):
        copy.set_params(formula=None)
    design = _survey_design(copy, None if sample.weights is None else sample.weights[rows], None)
    with already_screened():
        return copy.fit(_as_given(equation, sample.X[rows]), equation.y[rows], **design)


def fit_part(
    estimator: Any, formula: str | None, whole: Equation, data: pd.DataFrame | None, is_choice: bool
) -> Part:
    """Fit a copy to all households or to the buyers, by a formula on ``data`` if there is one."""
    sample = whole.sample
    used = np.arange(sample.n_obs) if is_choice else np.flatnonzero(whole.y > 0)
    weights = None if sample.weights is None else sample.weights[used]
    groups = None if sample.clusters is None else sample.clusters.codes[used]
    if data is None:
        outcome = (whole.y > 0).astype(np.int64) if is_choice else whole.y[used]
        X, y = (
            _as_given(whole, sample.X[used]),
            pd.Series(outcome, sample.index[used], name=sample.goods[0]),
        )
        X = X.set_axis(y.index) if isinstance(X, pd.DataFrame) else X
    else:
        X, y = data.iloc[used], None
    fitted = clone(estimator)
    reads_input = formula is None or _takes_formula(fitted)
    if reads_input:
        fitted = fitted if formula is None else fitted.set_params(formula=formula)
        fitted.fit(X, y, **_survey_design(fitted, weights, groups))
    if isinstance(fitted, FittedEquation):
        return Part(fitted, fitted, fitted._get_equation(), is_choice)
    equation = read_equation(SimpleNamespace(formula=formula), X, y, weights, groups)
    on_rows = fitted if formula is None else _fit_rows(fitted, equation, np.arange(len(used)))
    return Part(fitted if reads_input else on_rows, on_rows, equation, is_choice)
