"""Draws of estimated parameters, and the limits that any draws give."""

from typing import Any

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_count, check_probability
from hhcore._inference.covariance import normal_root
from hhcore._inference.hypotheses import fewest_draws


def draw_parameters(params: Floats, cov: Floats, rng: np.random.Generator) -> Floats:
    """Draw once from the estimates' normal distribution."""
    return params + normal_root(cov) @ rng.standard_normal(len(params))


def check_draws(n_boot: Any, level: Any) -> tuple[int, float]:
    """Refuse too few draws to estimate the tails of an interval."""
    level = check_probability("level", level)
    return check_count("n_boot", n_boot, fewest_draws(1 - level)), level


def quantile_of_draws(draws: Floats, shares: float | list[float], axis: int = 0) -> Floats:
    """Return the draw of rank ``share * (n + 1)``, which a new one falls below with that chance."""
    return np.quantile(draws, shares, axis=axis, method="weibull")


def percentiles(draws: Floats, level: float) -> Floats:
    """Return the lower and upper percentile limits along the first axis."""
    return quantile_of_draws(draws, [(1 - level) / 2, (1 + level) / 2])
