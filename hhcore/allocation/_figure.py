"""The main figure: each good's curve and band, the selected shape, and the data behind them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore.allocation._curves import HasSplineCurves
from hhcore.allocation._effects import outcome_unit
from hhcore.allocation._end_levels import EndLevelDesign
from hhcore.allocation._robinson import KernelCurves
from hhcore.report._figures import BLUE, GREY, OVERLAY_COLOURS, add_legend, new_panels
from hhcore.smoothing._bands import Bands

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 12
_BARS = 40
# The share of a panel's height, at its foot, that shows where the households lie.
_STRIP = 0.14


def binned_means(curves: KernelCurves) -> pd.DataFrame:
    """Return the partial residuals' weighted means, indexed by the factor's, in equal bins.

    A value that holds half a bin of households or more, such as 0, is a bin by itself.
    """
    design = curves.design
    factor, weights = design.factor_values, design.sample.weights
    weights = np.ones(len(factor)) if weights is None else weights
    _, places, counts = np.unique(factor, return_inverse=True, return_counts=True)
    alone = counts >= len(factor) / (2 * _BINS)
    alone[[0, -1]] |= counts[[0, -1]] >= len(factor) / 100
    shared = np.where(alone, 0, counts)
    bins = _BINS * (np.cumsum(shared) - shared) // max(shared.sum(), 1)
    starts = np.diff(bins, prepend=-1).astype(bool) | alone | np.roll(alone, 1)
    table = pd.DataFrame(weights[:, None] * np.column_stack([factor, curves.partial_residuals()]))
    number = np.cumsum(starts)[places] - 1
    means = table.groupby(number).sum().to_numpy() / np.bincount(number, weights)[:, None]
    return pd.DataFrame(means[:, 1:], means[:, 0], list(design.goods))


def _centred(fit: HasSplineCurves, points: Floats) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return a spline's curves and any levels at the ends, with a mean of zero between them."""
    curves, line = fit._get_curves(), pd.DataFrame(fit.curve(points))
    design = curves.design
    if not isinstance(design, EndLevelDesign):
        return line, None
    ends, jumps = np.array(design.ends), design.jumps(curves.estimates)
    shares = np.average(design.factor_values[:, None] == ends, 0, design.sample.weights)
    return line - shares @ jumps, pd.DataFrame(fit.curve(ends)) + jumps - shares @ jumps


def _show_households(axes: Any, heights: Floats, edges: Floats) -> None:
    """Draw a histogram under the curves, and keep the axis' labels off it."""
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
    axes.set_yticks(ticks)
    # Square roots keep the rest visible beside the many households at zero.
    bars = _STRIP * np.sqrt(heights / heights.max())
    style = {"color": GREY, "alpha": 0.35, "lw": 0, "label": "households (root scale)"}
    axes.stairs(bars, edges, fill=True, transform=axes.get_xaxis_transform(), **style)
    axes.set_ylim(low - (high - low) * _STRIP / (1 - _STRIP), high)


def main_figure(
    curves: KernelCurves, bands: Bands, fits: dict[str, HasSplineCurves], uniform: bool
) -> "Figure":
    """Draw a panel for each good. The first of ``fits`` is the selected shape."""
    design, table = curves.design, bands.table
    scale, unit = outcome_unit(design)
    points = bands.estimate.index.to_numpy()
    low, high = points.min(), points.max()
    means = scale * binned_means(curves)
    means = means[(low <= means.index) & (means.index <= high)]
    heights, edges = np.histogram(design.factor_values, _BARS, (low, high))
    lines = {}
    for label, fit in fits.items():
        knots = fit.knots_
        lines[label] = _centred(fit, np.unique([low, high, *knots.clip(low, high)]))
    per_row = 2 if len(design.goods) == 4 else 3
    figure, panels = new_panels(design.goods, design.factor_name, unit, per_row)
    for axes, good in zip(panels, design.goods, strict=True):
        rows = scale * table.loc[good]
        axes.axhline(0, color=GREY, lw=0.6)
        for prefix, name, shade in [("uniform_", "uniform", 0.1)] * uniform + [
            ("", "pointwise", 0.2)
        ]:
            limits = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
            label = f"{100 * bands.level:g}% {name} band"
            axes.fill_between(points, *limits, color=BLUE, alpha=shade, lw=0, label=label)
        axes.plot(rows.get("corrected", rows["estimate"]), color=BLUE, lw=2, label="smooth curve")
        for k, (label, (line, levels)) in enumerate(lines.items()):
            colour = OVERLAY_COLOURS[k]
            axes.plot(scale * line[good], color=colour, lw=0.9 if k else 2, label=label)
            if levels is not None:
                axes.plot(scale * levels[good], "D", color=colour, ms=7)
        axes.plot(means[good], "o", color="black", ms=3.5, label="binned means")
        _show_households(axes, heights, edges)
    add_legend(figure, panels[0])
    return figure
