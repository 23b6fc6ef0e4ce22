"""Figures from plain tables. matplotlib is imported only when one is drawn."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLUE, _GREY = "#0072B2", "#666666"
_OVERLAY_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00")


def pyplot() -> Any:
    """Import pyplot, or say how to get it."""
    try:
        from matplotlib import pyplot as module
    except ImportError:
        raise ImportError(
            "Plots need matplotlib, from the extra `plot`: pip install matplotlib"
        ) from None
    return module


def _plain(text: object) -> str:
    """Keep a column's name from being read as mathematics."""
    return str(text).replace("$", r"\$")


def _panels(
    titles: Sequence[object], xlabel: object, ylabel: str, per_row: int = 3
) -> tuple["Figure", list[Any]]:
    columns = min(len(titles), per_row)
    rows = math.ceil(len(titles) / columns)
    size = (max(3.6 * columns, 5.5), max(2.7 * rows + 0.5, 3.6))
    figure, grid = pyplot().subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False
    )
    panels = list(grid.flat)
    for spare in panels[len(titles) :]:
        spare.remove()
    for position, (axes, title) in enumerate(zip(panels, titles, strict=False)):
        axes.set_title(_plain(title), fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        if position % columns == 0:
            axes.set_ylabel(ylabel)
        if position + columns >= len(titles):
            axes.set_xlabel(_plain(xlabel))
    return figure, panels[: len(titles)]


def _legend(figure: "Figure", axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    per_row = 5 if figure.get_figwidth() > 10 else 3
    figure.legend(handles, labels, loc="outside upper center", ncols=per_row, frameon=False)


def curves(
    table: pd.DataFrame,
    level: float,
    overlays: Mapping[str, pd.DataFrame],
    ylabel: str = "estimate",
) -> "Figure":
    """Draw curves indexed by good and point, with their bands and other curves on top."""
    goods = list(table.index.unique(0))
    figure, panels = _panels(goods, table.index.names[1], _plain(ylabel))
    for axes, good in zip(panels, goods, strict=True):
        rows = table.loc[good].sort_index()
        for prefix, name, shade in (("uniform_", "uniform", 0.12), ("", "pointwise", 0.25)):
            if f"{prefix}lower" in rows:
                limits = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
                label = f"{100 * level:g}% {name}"
                axes.fill_between(rows.index, *limits, color=_BLUE, alpha=shade, lw=0, label=label)
        axes.plot(rows["estimate"], color=_BLUE, lw=2, label="kernel fit")
        for k, (label, lines) in enumerate(overlays.items()):
            colour = _OVERLAY_COLOURS[k % len(_OVERLAY_COLOURS)]
            axes.plot(lines[good], color=colour, lw=1.0 if k else 1.8, label=_plain(label))
    _legend(figure, panels[0])
    return figure


def cv_curves(errors: pd.DataFrame, chosen: pd.Series) -> "Figure":
    """Draw errors by bandwidth, relative to those at an infinite bandwidth in the last row."""
    figure, panels = _panels(list(errors.columns), "bandwidth", "error, relative to h = inf")
    for axes, (name, curve) in zip(panels, errors.items(), strict=True):
        relative = curve.iloc[:-1] / (curve.iloc[-1] or 1.0)
        axes.semilogx(relative, color=_BLUE)
        axes.axhline(1, color=_GREY, lw=0.8, ls=":")
        if np.isfinite(chosen[name]):
            axes.axvline(chosen[name], color=_OVERLAY_COLOURS[0], lw=1)
        axes.set_title(f"{_plain(name)}: h = {chosen[name]:.3g}", fontsize=10)
        # Tiny bandwidths can give errors so large that they would flatten the minimum.
        depth = max(1 - relative.min(), 0.002)
        axes.set_ylim(min(relative.min(), 1) - 0.15 * depth, 1 + 1.5 * depth)
    return figure


def join_profiles(profiles: Mapping[str, pd.DataFrame], factor: str) -> "Figure":
    """Draw, per shape, the least criterion (knot values by joins) with one join held there."""
    figure, panels = _panels(list(profiles), f"join at {factor}", "criterion")
    for axes, profile in zip(panels, profiles.values(), strict=True):
        for label, values in profile.items():
            (line,) = axes.plot(values, marker=".", label=label)
            axes.plot(values.idxmin(), values.min(), "o", color=line.get_color(), mfc="none", ms=10)
        if profile.shape[1] > 1:
            axes.legend(frameon=False, fontsize=8)
    return figure


def residuals(quantiles: pd.DataFrame, densities: pd.DataFrame) -> "Figure":
    """Draw standardised residuals' quantiles against the normal's, and their densities."""

    def pairs() -> Iterator[str]:
        for good in quantiles.columns:
            yield from (f"{good}: quantiles", f"{good}: density")

    figure, panels = _panels(list(pairs()), "standard deviations", "residual", per_row=4)
    for left, right, good in zip(panels[::2], panels[1::2], quantiles.columns, strict=True):
        left.plot(quantiles[good], ".", color=_BLUE, ms=3, label="residuals")
        left.axline((0, 0), slope=1, color=_GREY, lw=1, ls="--", label="normal")
        right.plot(densities[good], color=_BLUE)
        right.plot(densities.index, stats.norm.pdf(densities.index), color=_GREY, lw=1, ls="--")
    _legend(figure, panels[0])
    return figure


def link(table: pd.DataFrame, estimator: str, band: str) -> "Figure":
    """Draw a probability against its index, with the probit's link and any band."""
    figure, (axes,) = _panels([""], "index", "probability")
    if "lower" in table:
        limits = table["lower"], table["upper"]
        axes.fill_between(table.index, *limits, color=_BLUE, alpha=0.2, lw=0, label=band)
    axes.plot(table["estimate"], color=_BLUE, lw=2, label=estimator)
    axes.plot(table["probit"], color=_OVERLAY_COLOURS[0], lw=1.5, ls="--", label="probit")
    axes.set_ylim(-0.02, 1.02)
    _legend(figure, axes)
    return figure


def calibration(table: pd.DataFrame, estimator: str) -> "Figure":
    """Draw observed against predicted shares, with the range that chance allows."""
    figure, (axes,) = _panels([estimator], "predicted share", "observed share")
    predicted, margin = table["predicted"], 1.96 * table["std_error"]
    axes.plot([0, 1], [0, 1], color=_GREY, lw=1, ls="--")
    low, high = (predicted - margin).clip(lower=0), (predicted + margin).clip(upper=1)
    axes.vlines(predicted, low, high, color=_BLUE, alpha=0.25, lw=6, label="95% range if right")
    axes.plot(predicted, table["observed"], "o", color=_BLUE, ms=5, label="cell of households")
    _legend(figure, axes)
    return figure
