"""The outcome of a Monte Carlo study."""

import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hhcore._core.checks import check_count, check_probability, listed, quoted, unknown_column
from hhcore._core.tables import finite_vector
from hhcore._core.threads import one_blas_thread
from hhcore.exceptions import CheckpointError
from hhcore.report import _study_plots
from hhcore.report._coefficients import flat
from hhcore.report._summary import Summary, Table
from hhcore.simulate._checkpoint import open_checkpoint
from hhcore.simulate._designs import Designs
from hhcore.simulate._measures import COLUMNS, COUNTS, measure, quantities
from hhcore.simulate._record import Record
from hhcore.simulate._replications import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloStudy:
    """What every replication returned, and what went wrong.

    Attributes
    ----------
    draws : DataFrame
        A row for each replication, indexed by the design's settings and its number. That of a
        failed replication is empty.
    failures, warnings : DataFrame
        The ``category`` and ``message`` of each error, and of each replication's distinct warnings.
    """

    draws: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame
    _designs: Designs
    _plan: Plan | None

    @classmethod
    def _of(cls, record: Record, plan: Plan | None) -> "MonteCarloStudy":
        return cls(record.draws(), record.failures(), record.warnings(), record.designs, plan)

    @classmethod
    def load(cls, checkpoint: str | os.PathLike[str]) -> "MonteCarloStudy":
        """Read all that a checkpoint holds, finished or not, without the study's functions."""
        with open_checkpoint(checkpoint, create=False) as store:
            if (identity := store.identity()) is None:
                raise CheckpointError(f"{store.path} is empty.")
            record = Record(identity[1])
            for design, outcomes in store.read():
                record.add(design, outcomes)
        return cls._of(record, None)

    def __reduce__(self) -> tuple[Any, ...]:
        # Lambdas do not pickle, and the results matter more than the means to repeat them.
        return type(self), (self.draws, self.failures, self.warnings, self._designs, None)

    def _numbers(self, table: pd.DataFrame) -> Any:
        """Return the number of each row's design."""
        if not self._designs.names:
            return np.zeros(len(table), dtype=np.int64)
        count = len(self._designs.labels)
        known = self._designs.index(range(count), [0] * count, "replication").droplevel(-1)
        return known.get_indexer(table.index.droplevel(-1))

    def _truths(self, truth: Any, names: list[str]) -> list[dict[str, float]]:
        truths = []
        for settings in self._designs.settings:
            own = truth(**settings) if callable(truth) else {} if truth is None else truth
            if isinstance(own, pd.Series | pd.DataFrame):
                own = flat(own)
            elif not isinstance(own, Mapping):
                own = dict.fromkeys(names, own)
            # With no success there are no names, and the summary is of the failures.
            for name in own if names else ():
                if name not in names:
                    raise unknown_column(str(name), names, "truth")
            truths.append({name: float(finite_vector(own[name], "truth").item()) for name in own})
        return truths

    def summary(self, truth: Any = None, level: float = 0.95) -> pd.DataFrame:
        r"""Return bias, spread, coverage and rejection rates, each with its Monte Carlo error.

        Columns of ``draws`` belong together by name: an estimate ``b``, with any of ``b_se``,
        ``b_lower`` and ``b_upper``, ``b_pvalue`` and ``b_true``. A p-value may stand alone.

        Parameters
        ----------
        truth : mapping, Series, DataFrame, number or function, optional
            The true values by name. A function gets a design's settings and returns them.
        level : float, default 0.95
            Of intervals made from standard errors. Tests are at one less this.

        Returns
        -------
        DataFrame
            By design and quantity, those that apply of ``truth``, ``mean``, ``bias``, ``sd``,
            ``rmse``, ``mean_se``, ``coverage`` and ``rejection``, each with its ``_mcse``.
            ``rejection`` is by the p-value, or else of zero by the interval. ``n`` replications
            were used; ``n_missing`` gave no finite value, ``n_failed`` raised an error and
            ``n_warned`` warned.

        Notes
        -----
        A mean of R values with standard deviation s has the error :math:`s / \sqrt{R}`. The root
        of a mean square has that error divided by twice the root.
        """
        level, found = check_probability("level", level), quantities(self.draws)
        truths, numbers = self._truths(truth, list(found)), self._numbers(self.draws)
        warned = self.warnings[~self.warnings.index.duplicated()]
        n_failed, n_warned = (
            np.bincount(self._numbers(table), minlength=len(truths))
            for table in (self.failures, warned)
        )
        rows = {}
        for design, true in enumerate(truths):
            own = np.flatnonzero(numbers == design)
            for name, parts in (found or {"(none)": {}}).items():
                row = measure(
                    {s: values[own] for s, values in parts.items()}, true.get(name), level
                )
                counts = len(own) - n_failed[design] - row["n"], n_failed[design], n_warned[design]
                rows[design, name] = row | dict(zip(COUNTS[1:], counts, strict=True))
        designs, names = zip(*rows, strict=True)
        table = pd.DataFrame(list(rows.values()), self._designs.index(designs, names, "quantity"))
        return table[[name for name in COLUMNS + COUNTS if name in table]]

    def _located(self, replication: int, design: Mapping[str, Any]) -> tuple[Plan, int, Any]:
        if self._plan is None:
            raise ValueError(
                "A loaded or unpickled study has no functions. Call monte_carlo with its "
                "checkpoint."
            )
        number = check_count("replication", replication, 0)
        return self._plan, number, self._designs.settings[self._designs.find(design)]

    def sample(self, replication: int, /, **design: Any) -> Any:
        """Draw one replication's sample again. Keywords pick the design by its labels."""
        plan, number, settings = self._located(replication, design)
        with one_blas_thread:
            return plan.sample(plan.keywords(number, settings))

    def rerun(self, replication: int, /, **design: Any) -> Any:
        """Run one replication here and return what ``analyse`` does, with its errors raised."""
        plan, number, settings = self._located(replication, design)
        with one_blas_thread:
            return plan.result(number, settings)

    def _chosen(self, names: Any, available: list[str], kind: str) -> list[str]:
        if not available:
            raise ValueError(f"The draws hold no {kind} to plot.")
        chosen = available[:_MOST_PANELS] if names is None else listed("names", names)
        for name in chosen:
            if name not in available:
                raise unknown_column(str(name), available, "names")
        return chosen

    def plot_distributions(self, truth: Any = None, names: Any = None) -> "Figure":
        """Draw each design's sampling distributions, with a line at the truth.

        Parameters
        ----------
        truth : optional
            As in ``summary``.
        names : str or list of str, optional
            The estimates to show; by default the first twelve.
        """
        found, numbers = quantities(self.draws), self._numbers(self.draws)
        truths = self._truths(truth, list(found))
        panels = {
            name: {
                self._designs.describe(d): (found[name][""][numbers == d], true.get(name))
                for d, true in enumerate(truths)
            }
            for name in self._chosen(names, [n for n in found if "" in found[n]], "estimate")
        }
        return _study_plots.distributions(panels)

    def plot_power(self, by: str | None = None, names: Any = None, level: float = 0.95) -> "Figure":
        """Draw rejection rates against one setting, with a curve for each value of the others.

        Parameters
        ----------
        by : str, optional
            The setting on the horizontal axis; by default the first.
        names : str or list of str, optional
            The tests to show; by default the first twelve.
        level : float, default 0.95
            As in ``summary``.
        """
        settings = self._designs.names
        if not settings or (by is not None and by not in settings):
            raise ValueError(
                "A power curve runs over a setting of designs; there is "
                f"{quoted(settings) or 'none'}."
            )
        rates = self.summary(level=level).reindex(columns=["rejection", "rejection_mcse"])
        rates = rates[rates["rejection"].notna()]
        chosen = self._chosen(names, list(rates.index.unique("quantity")), "test")
        panels = {name: rates.xs(name, level="quantity") for name in chosen}
        return _study_plots.power(panels, by or settings[0], 1 - level)

    def _overview(self) -> Summary:
        facts = {
            "Replications": f"{len(self.draws):,}, of which {len(self.failures):,} failed",
            "Results": quoted(self.draws.columns, 12) or "none",
        }
        if self._designs.names:
            facts["Designs"] = f"{len(self._designs.labels)}, by {', '.join(self._designs.names)}"
        tables = []
        for title, events in (("Failures", self.failures), ("Warnings", self.warnings)):
            rows = [
                [str(category), f"{own.index.nunique():,}", textwrap.shorten(own.iloc[0], 60)]
                for category, own in events.groupby("category")["message"]
            ]
            if rows:
                tables.append(Table(title, ["", "replications", "first message"], rows, (0, 2)))
        return Summary("Monte Carlo study", facts, tables)

    def __repr__(self) -> str:
        return self._overview().to_text()

    def _repr_html_(self) -> str:
        return self._overview().to_html()
