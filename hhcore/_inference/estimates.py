"""Coefficients with their covariance, and the labelled views that every result offers."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_probability
from hhcore.report._maketables import MakeTables
from hhcore.report._summary import Table, coefficient_table


def by_goods(
    values: Floats, index: pd.Index, goods: Sequence[str], single_outcome: bool
) -> pd.Series | pd.DataFrame:
    """Label a copy of rows by goods, as a series for a single outcome."""
    if single_outcome:
        return pd.Series(values[:, 0], index=index, name=goods[0], copy=True)
    return pd.DataFrame(values, index=index, columns=list(goods), copy=True)


@functools.lru_cache(maxsize=64)
def _term_index(terms: tuple[str, ...]) -> pd.Index:
    """Remember indexes of strings, which are slow to build beside a small fit."""
    return pd.Index(terms, name="term")


@dataclass(frozen=True)
class Estimates:
    """``params`` is terms by goods; ``cov`` has the good as its fast index.

    ``df`` is the t distribution's degrees of freedom, or None for the normal.
    """

    terms: tuple[str, ...]
    goods: tuple[str, ...]
    single_outcome: bool
    params: Floats
    cov: Floats
    df: int | None

    @property
    def std_errors(self) -> Floats:
        """Terms by goods."""
        return np.sqrt(np.maximum(np.diag(self.cov), 0.0)).reshape(self.params.shape)

    @property
    def z_scores(self) -> Floats:
        """Terms by goods; infinite where an exact fit leaves no error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.params == 0, 0.0, self.params / self.std_errors)

    @property
    def pvalues(self) -> Floats:
        """Two-sided, terms by goods."""
        tail = -np.abs(self.z_scores)
        return 2 * (special.ndtr(tail) if self.df is None else special.stdtr(self.df, tail))

    def margins(self, level: float) -> Floats:
        """Return the half-widths of confidence intervals."""
        upper = (1 + level) / 2
        critical = special.ndtri(upper) if self.df is None else special.stdtrit(self.df, upper)
        return critical * self.std_errors

    def by_goods(self, values: Floats, index: pd.Index) -> pd.Series | pd.DataFrame:
        """Label rows by goods, as a series for a single outcome."""
        return by_goods(values, index, self.goods, self.single_outcome)

    def by_terms(self, values: Floats) -> pd.Series | pd.DataFrame:
        """Label terms by goods."""
        return self.by_goods(values, _term_index(self.terms).view())

    def stacked_index(self) -> pd.Index:
        """Label all coefficients, good by good."""
        if self.single_outcome:
            return pd.Index(self.terms, name="term")
        return pd.MultiIndex.from_product([self.goods, self.terms], names=["good", "term"])

    def tables(self) -> list[Table]:
        """Return one coefficient table per good."""
        stacked = np.stack(
            [self.params, self.std_errors, self.z_scores, self.pvalues, self.margins(0.95)]
        )
        return [
            coefficient_table(good, self.terms, stacked[:, :, j], "z" if self.df is None else "t")
            for j, good in enumerate(self.goods)
        ]


class LabelledEstimates(MakeTables):
    """Gives a result its labelled coefficients, built only when asked for."""

    def _get_estimates(self) -> Estimates:
        raise NotImplementedError

    def _outcome_label(self) -> str:
        return ", ".join(self._get_estimates().goods)

    @property
    def params_(self) -> pd.Series | pd.DataFrame:
        """Coefficients, terms by goods; a series for a single outcome."""
        estimates = self._get_estimates()
        return estimates.by_terms(estimates.params)

    @property
    def std_errors_(self) -> pd.Series | pd.DataFrame:
        """Standard errors, laid out as ``params_``."""
        estimates = self._get_estimates()
        return estimates.by_terms(estimates.std_errors)

    @property
    def pvalues_(self) -> pd.Series | pd.DataFrame:
        """Two-sided p-values for a zero coefficient, laid out as ``params_``."""
        estimates = self._get_estimates()
        return estimates.by_terms(estimates.pvalues)

    @property
    def cov_(self) -> pd.DataFrame:
        """The covariance of all coefficients, indexed by good and term."""
        estimates = self._get_estimates()
        blocks = estimates.cov.reshape(estimates.params.shape * 2).transpose(1, 0, 3, 2)
        index = estimates.stacked_index()
        cov = blocks.reshape(len(index), -1)
        return pd.DataFrame((cov + cov.T) / 2, index=index, columns=index)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return confidence intervals, estimate plus or minus critical value times error.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, indexed as ``cov_``.
        """
        estimates = self._get_estimates()
        margins = estimates.margins(check_probability("level", level)).T.ravel()
        centre = estimates.params.T.ravel()
        bounds = {"lower": centre - margins, "upper": centre + margins}
        return pd.DataFrame(bounds, index=estimates.stacked_index())
