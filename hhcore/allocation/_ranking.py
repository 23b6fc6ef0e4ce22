"""The results of ranking shapes, once or over several numbers of splines."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_choice, check_count, listed
from hhcore._core.resampling import one_blas_thread
from hhcore.allocation._restricted import RestrictedFit
from hhcore.allocation._shapes import Candidates, Shape
from hhcore.allocation._verdict import Verdict
from hhcore.report import _plots
from hhcore.report._summary import ShownAsSummary, Summary, Table, number, probability

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _values(values: Iterable[float]) -> str:
    return " ".join(f"{value:.3g}" for value in values)


@dataclass(frozen=True, repr=False, eq=False)
class ShapeRanking(ShownAsSummary):
    """Shapes compared by the minimum chi-square criterion, as ``SplineGMM.rank`` returns them.

    Attributes
    ----------
    table : DataFrame
        One row per shape. ``criterion`` is the lowest over all joins; ``joins`` are its knot
        numbers and ``join_values`` the same in the factor's units; ``n_params`` counts slopes
        and joins. ``pvalue`` tests the shape against all shapes that nest it: by bootstrap, or
        with ``n_boot=0`` as the least chi-square p-value, which ``chi2_pvalue`` always holds.
        ``spline_pvalue`` is the bootstrap test against the unrestricted spline. ``status`` is
        "selected", "rejected", "not rejected", "untested" or "not nested"; a p-value is NaN when
        the shape was not tested or no listed shape nests it.
    chi2_pvalues, bootstrap_pvalues : DataFrame
        The row's shape tested against the column's; NaN unless it is nested in it. The
        bootstrap's rows are NaN for untested shapes, and so all NaN with ``n_boot=0``.
    selected : str
        The first shape not rejected, in order of ``n_params`` and then of ``criterion``.
    selected_fit : RestrictedFit
        That shape's coefficients at its best joins.
    verdict : Verdict
        What the selected shape means.
    estimator : str
    n_boot : int
    bootstrap : {"residual", "wild"}
    level : float
    n_candidates : int
        The number of join combinations searched.
    """

    table: pd.DataFrame
    chi2_pvalues: pd.DataFrame
    bootstrap_pvalues: pd.DataFrame
    selected: str
    selected_fit: RestrictedFit
    verdict: Verdict
    estimator: str
    n_boot: int
    bootstrap: str
    level: float
    n_candidates: int
    _candidates: Candidates
    _criteria: Floats
    _facts: Mapping[str, str]
    _caveats: tuple[str, ...]
    _notes: tuple[str, ...]

    def _searched(self, shape: str | None) -> tuple[Shape, NDArray[np.int32], Floats]:
        """Return a ranked shape, by default the selected one, with all its joins and criteria."""
        names = list(self.table.index)
        i = names.index(check_choice("shape", self.selected if shape is None else shape, names))
        candidates = self._candidates
        return candidates.shapes[i], candidates.joins[i], candidates.split(self._criteria)[i]

    def restricted(self, shape: str) -> RestrictedFit:
        """Return a ranked shape's fit at its best joins.

        Parameters
        ----------
        shape : str

        Returns
        -------
        RestrictedFit
        """
        parsed, joins, criteria = self._searched(shape)
        best, like = tuple(joins[criteria.argmin()].tolist()), self.selected_fit
        with one_blas_thread:
            return RestrictedFit(like._fit, like._get_curves(), parsed, best, self.estimator)

    def plot_joins(self, shapes: Sequence[str] | None = None) -> "Figure":
        """Draw the least criterion against the place of each join, the others being free.

        Parameters
        ----------
        shapes : sequence of str, optional
            By default the selected shape and all with one or two joins, as far as they have any.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if shapes is None:
            counts = self.table["joins"].map(len)
            shapes = [s for s, n in counts.items() if n in (1, 2) or (n and s == self.selected)]
        knots, profiles = self.selected_fit.knots_, {}
        for shape in listed("shapes with a join", shapes):
            _, joins, criteria = self._searched(shape)
            if joins.size == 0:
                raise ValueError(f"{shape!r} has no join to plot.")
            least = {
                f"join {k + 1}": pd.Series(criteria).groupby(knots[at]).min()
                for k, at in enumerate(joins.T)
            }
            profiles[shape] = pd.DataFrame(least).sort_index()
        return _plots.join_profiles(profiles, self.selected_fit._fit.design.factor_name)

    def runners_up(self, shape: str | None = None, n: int = 4) -> pd.DataFrame:
        """Return a shape's best joins, the winner first.

        Parameters
        ----------
        shape : str, optional
            By default the selected shape.
        n : int, default 4
            How many to return, at most.

        Returns
        -------
        DataFrame
            Columns ``joins``, ``join_values`` and ``criterion``, indexed by rank from 1.
        """
        _, every, criteria = self._searched(shape)
        best = np.argsort(criteria, kind="stable")[: check_count("n", n, 1)]
        joins = every[best]
        columns = {
            "joins": list(map(tuple, joins.tolist())),
            "join_values": list(map(tuple, self.selected_fit.knots_[joins].tolist())),
            "criterion": criteria[best],
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, len(best) + 1, name="rank"))

    def summary(self) -> Summary:
        """Return the ranking, the selected shape's slopes and runner-up joins, and the verdict."""
        tables = [self._ranking_table()]
        if "slope" in self.selected:
            tables.append(self._slope_table())
        if self.selected_fit.joins:
            rows = [
                [str(rank), _values(joins), _values(values), f"{criterion:.2f}"]
                for rank, joins, values, criterion in self.runners_up().itertuples()
            ]
            header = ["rank", "knots", "joins at", "criterion"]
            tables.append(Table(f"Best joins of {self.selected}", header, rows, (1, 2)))
        return Summary(
            "Theories of household allocation",
            self._facts,
            tables,
            findings=[f"Selected shape: {self.selected}.", self.verdict.text, *self._caveats],
            notes=self._notes,
        )

    def _ranking_table(self) -> Table:
        ordered = self.table.sort_values(["n_params", "criterion"])
        rows = [
            [
                row.Index,
                f"{row.criterion:.2f}",
                str(row.n_params),
                _values(row.join_values),
                probability(row.chi2_pvalue),
                *([probability(row.pvalue)] if self.n_boot else []),
                row.status,
            ]
            for row in ordered.itertuples()
        ]
        header = ["shape", "criterion", "params", "joins at", "chi2 p"]
        header += ["boot p", ""] if self.n_boot else [""]
        return Table("Shapes, simplest first", header, rows, (0, 3, len(header) - 1))

    def _slope_table(self) -> Table:
        curves = self.selected_fit._get_curves()
        estimates, first = curves.estimates, curves.first_slope
        header = ["good"]
        for start, stop in self.selected_fit._ranges:
            header.append(f"{curves.knots[start]:.3g} to {curves.knots[stop]:.3g}")
        columns = zip(estimates.params[first:].T, estimates.std_errors[first:].T, strict=True)
        rows = [
            [good, *(f"{number(b, 3)} ({number(se, 2)})" for b, se in zip(*pair, strict=True))]
            for good, pair in zip(estimates.goods, columns, strict=True)
        ]
        return Table(f"Slopes of {self.selected} (standard errors)", header, rows)


@dataclass(frozen=True, repr=False, eq=False)
class SplineSensitivity(ShownAsSummary):
    """The ranking over several numbers of splines, as ``SplineGMM.rank_by_splines`` returns it.

    Attributes
    ----------
    rankings : dict of int to ShapeRanking
        By the number of splines asked for.
    """

    rankings: dict[int, ShapeRanking]

    @property
    def table(self) -> pd.DataFrame:
        """One row per number of splines: those used after merging, and what was selected."""
        rows = [
            {
                "splines_used": len(ranking.selected_fit.knots_) - 1,
                "selected": ranking.selected,
                "join_values": ranking.selected_fit.join_values,
                "pvalue": ranking.table.loc[ranking.selected, "pvalue"],
                "verdict": ranking.verdict.label,
            }
            for ranking in self.rankings.values()
        ]
        return pd.DataFrame(rows, index=pd.Index(list(self.rankings), name="n_splines"))

    def summary(self) -> Summary:
        """Return the table, and whether the verdict holds throughout."""
        table = self.table
        rows = [
            [str(asked), str(used), selected, _values(values), probability(pvalue), verdict]
            for asked, used, selected, values, pvalue, verdict in table.itertuples()
        ]
        header = ["splines", "used", "selected", "joins at", "p", "verdict"]
        counts = table.groupby("verdict", sort=False).groups
        if len(counts) == 1:
            finding = f"Every number of splines gives the same verdict: {next(iter(counts))}."
        else:
            parts = [f"{verdict} ({', '.join(map(str, n))})" for verdict, n in counts.items()]
            finding = f"The verdict depends on the number of splines: {'; '.join(parts)}."
        # Facts and notes that differ between the rankings stay with each of them.
        first, *rest = self.rankings.values()
        facts = {k: v for k, v in first._facts.items() if all(r._facts[k] == v for r in rest)}
        return Summary(
            "Sensitivity to the number of splines",
            facts,
            [Table("Selected shapes", header, rows, (2, 3, 5))],
            findings=[finding],
            notes=[note for note in first._notes if all(note in r._notes for r in rest)],
        )
