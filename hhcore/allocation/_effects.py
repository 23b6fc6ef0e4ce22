"""How far spending moves with the factor, with intervals that allow for few clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._linear.design import SystemDesign
from hhcore._linear.scores import effective_units
from hhcore.allocation._end_levels import on_the_curve
from hhcore.allocation._restricted import RestrictedFit
from hhcore.allocation._shapes import Shape


def outcome_unit(design: SystemDesign) -> tuple[float, str]:
    """Return what changes in the outcomes are multiplied by for a reader, and its name."""
    y = design.sample.y
    are_shares = y.mean(axis=0).min() >= 0 and np.mean(np.abs(y) > 1) < 0.01
    return (100.0, "points of budget share") if are_shares else (1.0, "units of the outcome")


@dataclass(frozen=True)
class Slopes:
    """A restricted fit's slopes, segments by goods, and the effective units behind each segment.

    A sandwich from G equal units is too small by (G - 1) / G, and has G - 1 degrees of freedom.
    """

    estimates: Floats
    std_errors: Floats
    units: Floats
    is_corrected: bool

    @classmethod
    def of(cls, fit: RestrictedFit) -> "Slopes":
        """Read them from a fit."""
        curves, tied = fit._get_curves(), fit._tied_basis()
        first, estimates = curves.first_slope, curves.estimates
        units = effective_units(tied, tied.z @ tied.two_stage[tied.endog.stop :].T)
        return cls(
            estimates.params[first:],
            estimates.std_errors[first:],
            np.maximum(units, 2.0)[:, None],
            fit._fit.small_sample,
        )

    @property
    def _scales(self) -> Floats:
        return self.std_errors * (
            1 if self.is_corrected else np.sqrt(self.units / (self.units - 1))
        )

    @property
    def scores(self) -> Floats:
        """The normal scores that have the slopes' t tails."""
        ratios = self.estimates / np.maximum(self._scales, np.finfo(float).tiny ** 0.5)
        tails = np.maximum(special.stdtr(self.units - 1, -np.abs(ratios)), np.finfo(float).tiny)
        return -np.sign(ratios) * special.ndtri(tails)

    def margins(self, coverage: float) -> Floats:
        """Return the half-widths of intervals."""
        return special.stdtrit(self.units - 1, (1 + coverage) / 2) * self._scales


def usual_range(design: SystemDesign) -> tuple[float, float]:
    """Return the factor's 10th and 90th percentiles, or its ends if those are equal."""
    factor = on_the_curve(design)
    low, high = np.quantile(factor, [0.1, 0.9], method="inverted_cdf")
    return (float(low), float(high)) if low < high else (float(factor.min()), float(factor.max()))


def straight_line_effects(like: RestrictedFit, coverage: float) -> pd.DataFrame:
    """Return each good's change over the usual range, with intervals that hold for all at once.

    The line is fixed in advance, so unlike a selected shape's its intervals need no allowance for
    a search. Sidak's correction covers any correlation between the goods.
    """
    line = RestrictedFit(like._fit, like._get_curves(), Shape((True,)), (), "gmm")
    slopes, design = Slopes.of(line), like._fit.design
    low, high = usual_range(design)
    change = (high - low) * slopes.estimates[0]
    margin = (high - low) * slopes.margins(coverage ** (1 / len(design.goods)))[0]
    columns = {"start": low, "stop": high, "change": change}
    columns |= {"lower": change - margin, "upper": change + margin}
    return pd.DataFrame(columns, index=pd.Index(design.goods, name="good"))
