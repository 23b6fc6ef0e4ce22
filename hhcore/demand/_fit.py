"""From a checked market to a fitted demand system, with the warnings that it calls for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_between, check_choice, check_count, counted, quoted, warn
from hhcore._core.options import advice, option
from hhcore._core.tables import finite_vector
from hhcore.demand._bandwidths import Smoothing, fewest_households, least_bandwidths
from hhcore.demand._estimation import Solution
from hhcore.demand._layout import Grid, Layout
from hhcore.demand._market import Market
from hhcore.demand._preferences import Preferences
from hhcore.demand._queries import span, warn_if_irregular
from hhcore.exceptions import (
    ConvergenceWarning,
    IdentificationError,
    IrregularDemandWarning,
    LimitError,
    SparseDataWarning,
)
from hhcore.smoothing import rule_of_thumb

MAX_GOODS, MAX_POINTS = 30, 500

_WILD_SHARE = 0.1  # below zero


@dataclass(frozen=True)
class DemandFit:
    """``shares`` are those of the free goods, sorted as the layout is."""

    market: Market
    smoothing: Smoothing
    shares: Floats
    bandwidth: float
    cv_errors: pd.Series | None
    solution: Solution
    preferences: Preferences
    notes: tuple[str, ...] = ()


def _read_grid(grid: Any, x: Floats) -> Grid:
    if np.ndim(grid) == 0:
        count = check_count("grid", grid, 4)
        points = np.linspace(x.min(), x.max(), min(count, MAX_POINTS + 1))
    else:
        points = finite_vector(grid, "grid")
        if len(points) < 4 or np.diff(points).min() <= 0:
            raise ValueError("grid must be a number of points, or at least 4 increasing ones.")
        if points[0] > x.min() + 1e-9 or points[-1] < x.max() - 1e-9:
            raise ValueError(
                f"grid must span log expenditure less the numeraire's log price, {span(x)}. Extend "
                "it, or drop the households outside."
            )
    if len(points) > MAX_POINTS:
        raise LimitError(f"The grid may have at most {MAX_POINTS} points.")
    return Grid(points)


def fit_demand(
    market: Market, bandwidth: Any, varying: bool, grid: Any, undersmooth: float
) -> DemandFit:
    """Choose the bandwidth, estimate, and check the result."""
    sample, rows = market.sample, market.fitted
    if len(sample.goods) > MAX_GOODS:
        raise LimitError(
            f"{option('y')} has {len(sample.goods)} goods; the limit is {MAX_GOODS}. Merge some."
        )
    layout = Layout.of(rows.x, rows.p, _read_grid(grid, rows.x))
    fewest = fewest_households(layout.n_free, varying)
    if sample.n_obs < 2 * fewest:
        raise IdentificationError(
            f"Too few rows: n_samples={sample.n_obs}, but the local fits need {2 * fewest}."
        )
    floors = least_bandwidths(rows.x, layout.grid.points, fewest)
    smoothing = Smoothing(layout, market.weights[layout.order], floors, varying, undersmooth)
    shares, errors = np.ascontiguousarray(sample.y[:, :-1].take(layout.order, axis=0)), None
    if not isinstance(bandwidth, str):
        chosen = check_between("bandwidth", bandwidth, 1e-70, 1e70)
    elif check_choice("bandwidth", bandwidth, ("cv", "silverman")) == "silverman":
        chosen = float(rule_of_thumb(rows.x, sample_weight=sample.weights))
    else:
        if sample.clusters is None:  # folds follow expenditure, and so not the order of the rows
            units = np.lexsort([*sample.y.T[:2], rows.p[:, 0], rows.x]).argsort()
        else:
            units = sample.clusters.codes
        errors = smoothing.cross_validate(shares, rows.p[layout.order], units[layout.order])
        chosen = float(errors.iloc[::-1].idxmin())
    solution = smoothing.method(chosen).fit(shares)
    if not np.isfinite(solution.params).all():
        raise IdentificationError("The price effects diverge. Use a larger bandwidth.")
    fit = DemandFit(
        market, smoothing, shares, chosen, errors, solution, smoothing.preferences(solution)
    )
    return replace(fit, notes=(*sample.notes, *_sparse_notes(fit, fewest), *_solution_notes(fit)))


def _where(points: Floats, marked: Any) -> str:
    """Describe runs of marked grid points."""
    positions = np.flatnonzero(marked)
    runs = np.split(points[positions], np.flatnonzero(np.diff(positions) > 1) + 1)
    return " and ".join(map(span, runs))


def _sparse_notes(fit: DemandFit, fewest: int) -> list[str]:
    points, floors, notes = fit.smoothing.layout.grid.points, fit.smoothing.floors, []
    if (widened := floors > fit.bandwidth).any():
        message = (
            f"Households are sparse for log expenditure {_where(points, widened)}. The bandwidth "
            f"was widened there, up to {floors.max():.3g}, to take in {fewest} of them, and the "
            "curves there are rough guesses. Consider trimming the sample."
        )
        notes.append(warn(message, SparseDataWarning))
    widths = np.maximum(floors, fit.bandwidth)
    if (coarse := np.diff(points) > 1.001 * (widths[:-1] + widths[1:])).any():
        message = (
            f"Grid points are more than two bandwidths apart "
            f"{_where(points, np.append(coarse, False) | np.append(False, coarse))}, so households "
            "between them hardly count. Use a larger bandwidth"
            + advice(" or a finer {}", "grid")
            + ", or drop outliers in expenditure."
        )
        notes.append(warn(message, SparseDataWarning))
    return notes


def _solution_notes(fit: DemandFit) -> list[str]:
    points, solution, market, notes = fit.smoothing.layout.grid.points, fit.solution, fit.market, []
    if not solution.solved.all():
        message = (
            f"The local fit has no unique solution, or did not reach it, for log expenditure "
            f"{_where(points, ~solution.solved)}. Too few price vectors may be seen there; use a "
            "larger bandwidth."
        )
        notes.append(warn(message, ConvergenceWarning))
    if not solution.agreed:
        message = (
            f"Curves and price effects did not agree after {counted(solution.n_rounds, 'round')}. "
            "Use a larger bandwidth."
        )
        notes.append(warn(message, ConvergenceWarning))
    notes += warn_if_irregular(fit.preferences, market.fitted.x, market.fitted.p)
    curves = fit.preferences.curves(points)
    if (wild := curves < -_WILD_SHARE).any():
        message = (
            f"The Engel curve of {quoted(market.goods[wild.any(axis=0)])} falls to "
            f"{curves.min():.2g} for log expenditure {_where(points, wild.any(axis=1))}. Few "
            "households there face prices near the base; use a larger bandwidth or other base "
            "prices."
        )
        notes.append(warn(message, IrregularDemandWarning))
    return notes
