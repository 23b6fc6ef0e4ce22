"""How a smoother's estimator shows its bandwidths."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from hhcore._core.arrays import Floats
from hhcore._core.checks import quoted
from hhcore.report import _plots
from hhcore.report._summary import Table, number
from hhcore.smoothing._bandwidths import Search
from hhcore.smoothing._smoother import Smoother

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def search_table(search: Search | None, names: Sequence[str]) -> pd.DataFrame | None:
    """Label a search's errors, bandwidths by columns."""
    if search is None:
        return None
    index = pd.Index(search.grid, name="bandwidth")
    return pd.DataFrame(search.curves, index, list(names), copy=True)


class HasBandwidths:
    """Gives a smoother's estimator its cross-validation curves."""

    _search: Search | None
    _smoothed: Sequence[str]

    @property
    def cv_curve_(self) -> pd.DataFrame | None:
        """Cross-validation errors, bandwidths by columns; None unless ``bandwidth="cv"``."""
        check_is_fitted(self, "bandwidth_")
        return search_table(self._search, self._smoothed)

    def plot_cv(self, columns: Sequence[str] | None = None) -> "Figure":
        """Draw cross-validation curves, with the chosen bandwidths marked.

        Parameters
        ----------
        columns : sequence of str, optional
            Columns of ``cv_curve_``; by default what chose the bandwidths of the curves.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_is_fitted(self, "bandwidth_")
        search, names = self._search_of_curves()
        searched = names
        if columns is not None or search is None:
            search, searched = self._search, self._smoothed
        curves = search_table(search, searched)
        if curves is None or search is None:
            raise ValueError("There is no cross-validation curve; fit with bandwidth='cv'.")
        names = list(names if columns is None else np.atleast_1d(columns))
        if unknown := [name for name in names if name not in curves]:
            raise ValueError(
                f"columns must be among {quoted(curves.columns, 40)}; got {quoted(unknown)}."
            )
        return _plots.cv_curves(curves[names], pd.Series(search.best, curves.columns))

    def _search_of_curves(self) -> tuple[Search | None, Sequence[str]]:
        """Return the search behind the outcomes' curves, and their names."""
        return self._search, self._smoothed


def describe_smoother(smoother: Smoother, option: Any) -> dict[str, str]:
    """Describe a smoother for the head of a summary."""
    rule = {"cv": "cross-validation"}.get(option, option) if isinstance(option, str) else "given"
    return {
        "Smoother": "local linear" if smoother.degree else "Nadaraya-Watson",
        "Bandwidths": rule
        + (f", adapted to the density ({smoother.adapt:g})" if smoother.adapt else ""),
    }


def bandwidth_table(names: Sequence[str], bandwidths: Floats, title: str = "Bandwidths") -> Table:
    """Tabulate one bandwidth per column."""
    rows = [
        [name, number(h) if np.isfinite(h) else "infinite"]
        for name, h in zip(names, bandwidths, strict=True)
    ]
    return Table(title, ["column", "bandwidth"], rows)
