"""Average marginal effects of the user's variables, through every term built from them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_flag, check_probability
from hhcore._core.equation import Equation
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import delta_method
from hhcore._inference.equation_estimator import label_estimates
from hhcore._limited.contrasts import contrasts
from hhcore._limited.maximum import Maximum


def average_effects(
    equation: Equation,
    maximum: Maximum,
    differentiate: Callable[[Floats], tuple[Floats, Floats]],
    level: float,
    discrete: bool,
) -> pd.DataFrame:
    """Tabulate effects. ``differentiate(rows)`` gives predictions and parameters by rows."""
    level, shares = check_probability("level", level), equation.weights / len(equation.y)
    names, effects, gradients = [], [], []
    with one_blas_thread:
        for name, after, before, size in contrasts(equation, check_flag("discrete", discrete)):
            (high, high_gradient), (low, low_gradient) = differentiate(after), differentiate(before)
            names.append(name)
            effects.append((high - low) @ (shares / size))
            gradients.append((high_gradient - low_gradient) @ (shares / size))
    jacobian = np.reshape(gradients, (len(names), len(maximum.params)))
    cov = delta_method(jacobian, maximum.cov, maximum.flat)
    estimates = label_estimates(equation, names, np.array(effects), cov)
    centre, errors = estimates.params[:, 0], estimates.std_errors[:, 0]
    margins = special.ndtri((1 + level) / 2) * errors
    columns = {"effect": centre, "std_error": errors, "pvalue": estimates.pvalues[:, 0]}
    columns |= {"lower": centre - margins, "upper": centre + margins}
    return pd.DataFrame(columns, index=pd.Index(names, name="variable"))
