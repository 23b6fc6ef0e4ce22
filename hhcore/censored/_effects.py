"""Average marginal effects of the user's variables, through every term built from them."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_probability
from hhcore._core.covariance import delta_method
from hhcore._core.equation import Equation
from hhcore._core.resampling import one_blas_thread
from hhcore._core.tables import is_real_dtype
from hhcore.censored._maximum import Maximum

_STEP = 1e-4


def _contrasts(equation: Equation) -> Iterator[tuple[str, Floats, Floats, Floats | float]]:
    """Yield each effect's name, the rows after and before the change, and the change's size."""
    table, rows = equation.table(), equation.sample.X
    for name, only_category in equation.variables.items():
        column = table[name]
        if only_category or not is_real_dtype(column.dtype):
            levels = pd.Categorical(column).remove_unused_categories().categories
            first, *others = (
                equation.rows_of(table.assign(**{name: column.where(column == level, level)}))
                for level in levels
            )
            for level, changed in zip(levels[1:], others, strict=True):
                yield f"{name}[{level}]", changed, first, 1.0
            continue
        values = column.to_numpy(dtype=np.float64)
        spread = np.full(len(values), values.std() or 1.0)
        step = _STEP * (np.minimum(values, spread) if values.min() > 0 else spread)
        up, down = (equation.rows_of(table.assign(**{name: values + s})) for s in (step, -step))
        # A term such as I(age > 50) jumps at 50, which is no derivative.
        smooth = np.abs(up + down - 2 * rows) <= 10 * _STEP * np.ptp(rows, axis=0)
        yield name, np.where(smooth, up, rows), np.where(smooth, down, rows), 2 * step


def average_effects(
    equation: Equation,
    maximum: Maximum,
    differentiate: Callable[[Floats], tuple[Floats, Floats]],
    level: float,
) -> pd.DataFrame:
    """Tabulate effects. ``differentiate(rows)`` gives predictions and parameters by rows."""
    level, shares = check_probability("level", level), equation.weights / len(equation.y)
    names, effects, gradients = [], [], []
    with one_blas_thread:
        for name, after, before, size in _contrasts(equation):
            (high, high_gradient), (low, low_gradient) = differentiate(after), differentiate(before)
            names.append(name)
            effects.append((high - low) @ (shares / size))
            gradients.append((high_gradient - low_gradient) @ (shares / size))
    jacobian = np.reshape(gradients, (len(names), len(maximum.params)))
    cov = delta_method(jacobian, maximum.cov, maximum.flat)
    estimates = equation.estimates(names, np.array(effects), cov)
    centre, errors = estimates.params[:, 0], estimates.std_errors[:, 0]
    margins = special.ndtri((1 + level) / 2) * errors
    columns = {"effect": centre, "std_error": errors, "pvalue": estimates.pvalues[:, 0]}
    columns |= {"lower": centre - margins, "upper": centre + margins}
    return pd.DataFrame(columns, index=pd.Index(names, name="variable"))
