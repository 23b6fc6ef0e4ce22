"""How far a system's residuals are from normal, in a figure."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore.report import _plots
from hhcore.smoothing._bandwidths import thumb
from hhcore.smoothing._sums import SortedSample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_QUANTILES = 5_000


def plot_residuals(residuals: pd.DataFrame, weights: Floats | None) -> "Figure":
    """Draw each good's standardised residuals: quantiles and kernel density, both weighted."""
    count = min(len(residuals), _MOST_QUANTILES)
    levels, grid = (np.arange(count) + 0.5) / count, np.linspace(-4, 5, 300)
    quantiles, densities = {}, {}
    for good, column in residuals.items():
        centred = column.to_numpy() - np.average(column, weights=weights)
        spread = np.sqrt(np.average(centred**2, weights=weights))
        if spread == 0:
            raise ValueError(f"The fit of {good!r} is exact, so it has no residuals to plot.")
        sample = SortedSample.from_rows(centred / spread, weights)
        quantiles[good] = sample.quantiles(levels)
        densities[good] = np.exp(sample.log_density(grid, thumb(sample, "silverman")))
    return _plots.residuals(
        pd.DataFrame(quantiles, index=special.ndtri(levels)), pd.DataFrame(densities, index=grid)
    )
