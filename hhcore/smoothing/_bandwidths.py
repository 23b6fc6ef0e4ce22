"""Bandwidths by rule of thumb and by a global search of the cross-validation curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_between, quoted
from hhcore.smoothing._sums import SMALLEST_BANDWIDTH, SortedSample, padded

RULES = ("silverman", "scott")

_STEP = 2.0 ** (1 / 3)
# Below this share of the gap between distinct values, a fit is the mean of its own ties.
_FINEST_GAP_SHARE = 0.3
# Curves that differ by less than this share are equal up to rounding.
_SAME_ERROR = 1e-11
_MOST_RIVALS = 3


def thumb(sample: SortedSample, rule: str) -> float:
    """Return Silverman's or Scott's bandwidth, with Kish's effective sample size."""
    shares = sample.weights / sample.weights.sum()
    size = 1 / (shares @ shares)
    spread = np.sqrt(shares @ (sample.x - shares @ sample.x) ** 2 / (1 - 1 / size))
    if rule == "scott":
        return float(1.06 * spread * size**-0.2)
    # Interpolating between the midpoints of the weights gives numpy.quantile when they are equal.
    positions = np.cumsum(shares) - shares / 2
    quartiles = np.interp([0.25, 0.75], (positions - positions[0]) / np.ptp(positions), sample.x)
    robust = (quartiles[1] - quartiles[0]) / 1.34
    return float(0.9 * (min(spread, robust) if robust > 0 else spread) * size**-0.2)


def scored_weights(sample: SortedSample, trim: Any) -> Floats:
    """Return padded weights, summing to one, of the rows that cross-validation scores."""
    weights = sample.padded_weights
    if check_between("trim", trim, 0, 0.49) > 0:
        low, high = np.quantile(sample.x, [trim, 1 - trim])
        weights = padded(sample.weights * ((low <= sample.x) & (sample.x <= high)))
        if not weights.any():
            raise ValueError(f"trim={trim} leaves no row to score; use a smaller share.")
    return weights / weights.sum()


def centred_table(sample: SortedSample, columns: Floats) -> Floats:
    """Lay sorted columns out for cross-validation."""
    table = sample.table(columns)
    table[1:, : sample.n_obs] -= columns.mean(axis=1, keepdims=True)
    return table


@dataclass(frozen=True)
class Search:
    """The chosen bandwidths, and the curves (grid by columns) that they minimise."""

    best: Floats
    grid: Floats
    curves: Floats


def _grid(sample: SortedSample) -> tuple[Floats, float]:
    """Return the first bandwidths to try, ending in infinity, and the least worth trying."""
    x = sample.x
    gaps = np.diff(x)
    steps = np.flatnonzero(gaps)
    # The bulk is measured on distinct values, so neither a mass point nor an outlier sets it.
    tail = len(steps) // 20
    bulk, whole = x[steps[-1 - tail] + 1] - x[steps[tail]], x[-1] - x[0]
    some_gaps = np.sort(gaps[steps[:: 1 + len(steps) // 2000]])
    finest = max(_FINEST_GAP_SHARE * some_gaps[(len(some_gaps) - 1) // 2], SMALLEST_BANDWIDTH)
    start = max(finest, bulk / min(max(len(x) / 16, 32), 512))
    fine = start * _STEP ** np.arange(max(np.ceil(np.log(bulk / start) / np.log(_STEP)), 0) + 1)
    doublings = np.log2(max(16 * whole / fine[-1], 2.0))
    coarse = fine[-1] * 2 ** np.linspace(0, doublings, min(int(np.ceil(doublings)), 12) + 1)[1:]
    return np.concatenate([fine, coarse, [np.inf]]), finest


def _noise_ceilings(table: Floats, scored: Floats, n_obs: int) -> Floats:
    """Bound each column's error variance from above, with almost no smoothing.

    It is half the mean squared step between neighbouring rows, plus three times the sampling
    error of its difference from a cross-validation curve.
    """
    squares = np.diff(table[1:, :n_obs], axis=1)
    squares *= squares
    weights = scored[1:n_obs]
    return (squares @ weights / 2) * (1 + 3 * np.sqrt(weights @ weights))


def cross_validate(sample: SortedSample, columns: Floats, degree: int, trim: float) -> Search:
    """Find each sorted column's bandwidth of least leave-one-out error."""
    table, scored = centred_table(sample, columns), scored_weights(sample, trim)
    grid, finest = _grid(sample)
    curves = sample.loo_cv(table, grid, degree, scored)
    # The same share of a column's variance is also what rounding leaves of an exact fit.
    ties = _SAME_ERROR * curves[-1] + _SAME_ERROR**2 * table[1:].var(axis=1)
    ceilings = _noise_ceilings(table, scored, sample.n_obs)
    while grid[0] > finest * (1 + 1e-9):
        # Go on down while a minimum lies in the lowest octave, or while neighbouring rows agree
        # better than any bandwidth so far explains, which means finer detail.
        least = curves.min(axis=0)
        on_edge = (curves[:3].min(axis=0) <= least) & (least < curves[-1] - ties)
        if not np.any(on_edge | (least > ceilings + ties)):
            break
        lower = np.unique(np.maximum(grid[0] * _STEP ** np.arange(-3.0, 0.0), finest))
        grid = np.concatenate([lower, grid])
        curves = np.vstack([sample.loo_cv(table, lower, degree, scored), curves])

    best = np.full(len(columns), np.inf)
    logs = np.log(grid[:-1])
    for j, curve in enumerate(curves.T):
        own = table if len(columns) == 1 else table[[0, j + 1]]
        to_beat = curve[-1] - ties[j]
        for position in _rival_minima(curve[:-1], to_beat):
            found, error = _refine(sample, own, degree, scored, logs, curve[:-1], position)
            if error < to_beat:
                best[j], to_beat = found, error
    return Search(best, grid, curves)


def _rival_minima(curve: Floats, to_beat: float) -> list[int]:
    """Return the grid's local minima that could be the global one once refined, best first."""
    padded_curve = np.concatenate([curve[:1], curve, curve[-1:]])
    left, right = padded_curve[:-2] - curve, padded_curve[2:] - curve
    # A parabola through three points dips at most an eighth of the larger rise below the middle.
    could_reach = curve - np.maximum(left, right) / 4
    rivals = np.flatnonzero((left >= 0) & (right >= 0) & (could_reach <= min(curve.min(), to_beat)))
    return sorted(rivals.tolist(), key=lambda position: curve[position])[:_MOST_RIVALS]


def _vertex(points: Sequence[float], values: Sequence[float]) -> float:
    """Return where the parabola through three points is least, kept between the outer two."""
    (a, b, c), (fa, fb, fc) = points, values
    before, after = (fb - fa) / (b - a), (fc - fb) / (c - b)
    if after <= before:
        return a if fa < fc else c
    return min(max((a + b) / 2 - before * (c - a) / (2 * (after - before)), a), c)


def _refine(
    sample: SortedSample,
    table: Floats,
    degree: int,
    scored: Floats,
    logs: Floats,
    curve: Floats,
    position: int,
) -> tuple[float, float]:
    """Close in on a grid minimum by ever narrower parabolas in the log bandwidth."""
    best, least = float(logs[position]), float(curve[position])
    if position in (0, len(logs) - 1):
        return float(np.exp(best)), least
    near = slice(position - 1, position + 2)
    low, _, high = logs[near].tolist()
    centre, step = _vertex(logs[near].tolist(), curve[near].tolist()), 0.02
    for _ in range(20):
        centre = min(max(centre, low + step), high - step)
        points = [centre - step, centre, centre + step]
        values = sample.loo_cv(table, np.exp(points), degree, scored)[:, 0].tolist()
        least, best = min((least, best), *zip(values, points, strict=True))
        centre = _vertex(points, values)
        if points[0] < centre < points[2]:
            if step < 0.01:
                return float(np.exp(centre if min(values) <= least else best)), least
            step = 0.001
        else:
            centre += step if centre == points[2] else -step
    return float(np.exp(best)), least


def choose_bandwidths(
    sample: SortedSample, columns: Floats, names: Sequence[str], option: Any, degree: int, trim: Any
) -> tuple[Floats, Search | None]:
    """Return one bandwidth per sorted column, and the search if there was one."""
    if isinstance(option, str) and option == "cv":
        search = cross_validate(sample, columns, degree, trim)
        return search.best, search
    if check_between("trim", trim, 0, 0.49) > 0:
        raise ValueError("trim applies to cross-validation; use bandwidth='cv' or trim=0.")
    if isinstance(option, str) and option in RULES:
        return np.full(len(names), thumb(sample, option)), None
    if isinstance(option, Mapping | pd.Series):
        given = {str(name): value for name, value in option.items()}
        if set(given) != set(names):
            raise ValueError(
                f"bandwidth must name exactly {quoted(names, 40)}; got {quoted(given, 40)}."
            )
        option = [given[name] for name in names]
    values = check_bandwidths(option, "bandwidth", f"'cv', {quoted(RULES)}, or ")
    if np.ndim(option) > 0 and len(values) != len(names):
        raise ValueError(
            f"bandwidth has {len(values)} values for the {len(names)} columns {quoted(names)}."
        )
    return np.broadcast_to(values, len(names)).copy(), None


def check_bandwidths(option: Any, name: str, alternatives: str = "") -> Floats:
    """Return one or more positive bandwidths, which may be infinite."""
    values = np.atleast_1d(np.asarray(option))
    if (
        values.dtype.kind not in "iuf"
        or values.ndim != 1
        or not (len(values) and np.all(values > 0))
    ):
        raise ValueError(
            f"{name} must be {alternatives}one or more positive numbers; got {option!r}."
        )
    return values.astype(np.float64)
