"""Profile-likelihood intervals for the reference couple's resource share and scale economies."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from scipy import special

from hhcore.report import _plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARAMETERS = ("share", "scale_woman", "scale_man")


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """How far the likelihood falls when one parameter is held at other values.

    Attributes
    ----------
    parameter : str
    estimate, lower, upper : float
        The interval spans all values that a likelihood-ratio test does not reject.
    level : float
    table : DataFrame
        By value: the highest ``loglik``, and the test's ``statistic``.
    is_open : (bool, bool)
        Whether the interval ends at a limit of the parameter, below and above, and not because
        the likelihood falls.
    """

    parameter: str
    estimate: float
    lower: float
    upper: float
    level: float
    table: pd.DataFrame
    is_open: tuple[bool, bool]

    def plot(self) -> "Figure":
        """Draw the statistic, with its critical value and the interval."""
        critical = float(special.chdtri(1, 1 - self.level))
        return _plots.profile(
            self.table["statistic"], critical, (self.lower, self.upper), self.level
        )

    def __repr__(self) -> str:
        limits = f"{self.lower:.3g} to {self.upper:.3g}"
        interval = f"{100 * self.level:g}% profile interval {limits}"
        return f"{self.parameter} = {self.estimate:.3g}, {interval}"
