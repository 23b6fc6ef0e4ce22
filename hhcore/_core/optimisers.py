"""Newton and quasi-Newton ascent on a log-likelihood.

Both stop when the next step would be a negligible fraction of a standard error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hhcore._core.arrays import Floats

_HALVINGS = 40
# Near the top, a step's gain is below the rounding error of the log-likelihood itself.
_ROUNDING = 1e-13


class Point(NamedTuple):
    """A log-likelihood at some parameters. ``information`` is minus its Hessian, or a stand-in."""

    params: Floats
    value: float
    gradient: Floats
    information: Floats


def maximise(
    evaluate: Callable[[Floats], Point],
    start: Floats,
    *,
    secant: bool = False,
    tolerance: float = 1e-16,
    max_steps: int = 200,
) -> tuple[Point, bool]:
    """Return the last point, and whether it is a maximum.

    With ``secant`` the information at the start is improved by BFGS updates. ``tolerance`` bounds
    the squared length of the next step, in standard errors.
    """
    point = evaluate(start)
    information = point.information
    for _ in range(max_steps):
        step, concave = _ascent(information, point.gradient)
        gain = float(step @ point.gradient)
        if not math.isfinite(point.value + gain):
            break
        if gain < tolerance:
            return point, concave
        better = _backtrack(evaluate, point, step, gain)
        if better is None:
            return point, concave and gain < 1e-6
        information = _bfgs(information, point, better) if secant else better.information
        point = better
    return point, False


def _ascent(information: Floats, gradient: Floats) -> tuple[Floats, bool]:
    """Return Newton's step, turned uphill where the curvature has the wrong sign."""
    _, step, failed = lapack.dposv(information, gradient)
    if not failed:
        return step, True
    if not np.isfinite(information).all():
        return np.full(len(gradient), np.nan), False
    sizes, axes = np.linalg.eigh(information)
    least = 1e-10 * np.abs(sizes).max() + 1e-300
    return axes @ (gradient @ axes / np.maximum(np.abs(sizes), least)), bool(sizes[0] > -least)


def _backtrack(
    evaluate: Callable[[Floats], Point], point: Point, step: Floats, gain: float
) -> Point | None:
    slack = _ROUNDING * (abs(point.value) + 1e3)
    for halving in range(_HALVINGS):
        share = 0.5**halving
        trial = evaluate(point.params + share * step)
        if trial.value - point.value >= 1e-4 * share * gain - slack:
            return trial
    return None


def _bfgs(information: Floats, old: Point, new: Point) -> Floats:
    step, drop = new.params - old.params, old.gradient - new.gradient
    expected = information @ step
    if not step @ drop > 1e-3 * (step @ expected) > 0:
        return information
    return (
        information
        + np.outer(drop, drop) / (step @ drop)
        - np.outer(expected, expected) / (step @ expected)
    )
