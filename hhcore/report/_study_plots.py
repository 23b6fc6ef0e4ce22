"""Figures of Monte Carlo studies, from plain tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hhcore.report._figures import BLUE, GREY, OVERLAY_COLOURS, add_legend, new_panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (BLUE, *OVERLAY_COLOURS)
_DASHES = ("-", "--", ":", "-.")


def _style(number: int) -> dict[str, Any]:
    turn, colour = divmod(number, len(_COLOURS))
    return {"color": _COLOURS[colour], "ls": _DASHES[turn % len(_DASHES)]}


def distributions(estimates: Mapping[str, Mapping[str, tuple[Any, float | None]]]) -> "Figure":
    """Draw histograms from each estimate's draws and true value, by design."""
    figure, panels = new_panels(list(estimates), "estimate", "density")
    for axes, designs in zip(panels, estimates.values(), strict=True):
        for number, (label, (draws, truth)) in enumerate(designs.items()):
            if len(finite := draws[np.isfinite(draws)]):
                # One wild draw must not squeeze the others into a single bar.
                low, high = np.quantile(finite, [0.002, 0.998], method="nearest")
                count = int(np.clip(np.sqrt(len(finite)), 5, 40))
                heights, edges = np.histogram(finite, count, (low, high), density=True)
                axes.stairs(heights, edges, lw=1.5, label=plain(label), **_style(number))
            if truth is not None:
                axes.axvline(truth, color=GREY, lw=1, ls="--")
    if panels[0].get_legend_handles_labels()[0]:
        add_legend(figure, panels[0])
    return figure


def power(tests: Mapping[str, pd.DataFrame], by: str, size: float) -> "Figure":
    """Draw each test's rates and their errors, indexed by design, against one setting."""
    figure, panels = new_panels(list(tests), by, "rejection rate")
    for axes, rates in zip(panels, tests.values(), strict=True):
        others = [name for name in rates.index.names if name != by]
        curves = rates.groupby(others, sort=False) if others else [((), rates)]
        for number, (labels, curve) in enumerate(curves):
            x = curve.index.get_level_values(by)
            is_number = pd.api.types.is_numeric_dtype(x)
            order = np.argsort(x) if is_number else np.arange(len(x))
            rate, error = curve.to_numpy()[order].T
            label = ", ".join(f"{n}={value}" for n, value in zip(others, labels, strict=True))
            at = x[order] if is_number else list(map(plain, x))
            axes.errorbar(at, rate, 1.96 * error, marker=".", label=plain(label), **_style(number))
        axes.axhline(size, color=GREY, lw=1, ls="--", label=f"{100 * size:.3g}% level")
        axes.set_ylim(-0.02, 1.02)
    add_legend(figure, panels[0])
    return figure
