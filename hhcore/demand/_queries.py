"""What an analyst asks of a demand system, posed so that a fit and its bootstrap answer alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats, orthogonal_complement, row_blocks
from hhcore._core.checks import counted, quoted, warn
from hhcore._core.options import option
from hhcore._core.tables import finite_vector
from hhcore.demand._market import Households, Market
from hhcore.demand._preferences import Preferences, normalised
from hhcore.exceptions import ExtrapolationWarning, IrregularDemandWarning
from hhcore.report._summary import ShownAsSummary, Summary, frame_table

T = TypeVar("T")

LEAST_DENOMINATOR = 0.25
DECILES = np.arange(1, 10) / 10
_BLOCK_ROWS = 20_000
_SHOWN_HOUSEHOLDS = 3
_LARGEST_LOG = 160  # of about 1e70, the limit on any input
_WELFARE = [
    "cost_of_living",
    "compensating_variation",
    "equivalent_variation",
    "compensating_share",
    "equivalent_share",
]


@dataclass(frozen=True)
class Query(Generic[T]):
    """Numbers as a function of the preferences, and the way to label them."""

    compute: Callable[[Preferences], Floats]
    label: Callable[[Floats], T]

    def answer(self, preferences: Preferences) -> T:
        """Return the labelled numbers."""
        return self.label(self.compute(preferences))


@dataclass(frozen=True, repr=False, eq=False)
class DemandElasticities(ShownAsSummary):
    """Elasticities of quantities demanded.

    Attributes
    ----------
    expenditure : DataFrame of households by goods
    uncompensated, compensated : DataFrame
        Rows are (household, good), and columns the good whose price changes.
    """

    expenditure: pd.DataFrame
    uncompensated: pd.DataFrame
    compensated: pd.DataFrame

    def summary(self) -> Summary:
        """Return the expenditure and own-price elasticities of the first few households."""
        goods, tables = self.expenditure.columns, []
        own = [
            frame.to_numpy().reshape(-1, len(goods), len(goods)).diagonal(axis1=1, axis2=2)
            for frame in (self.uncompensated, self.compensated)
        ]
        for i, name in enumerate(self.expenditure.index[:_SHOWN_HOUSEHOLDS]):
            columns = {
                "expenditure": self.expenditure.iloc[i],
                "own price": own[0][i],
                "compensated": own[1][i],
            }
            tables.append(frame_table(f"Household: {name}", pd.DataFrame(columns)))
        return Summary("Elasticities", {"Households": f"{len(self.expenditure):,}"}, tables)


def span(x: Floats) -> str:
    """Say where some values of log expenditure lie."""
    low, high = f"{x.min():.3g}", f"{x.max():.3g}"
    return f"at {low}" if low == high else f"from {low} to {high}"


def in_blocks(compute: Callable[[Floats, Floats], Floats], x: Floats, p: Floats) -> Floats:
    """Bound the memory of a function that builds a matrix for each row."""
    return np.concatenate([compute(x[rows], p[rows]) for rows in row_blocks(len(x), _BLOCK_ROWS)])


def warn_if_outside(preferences: Preferences, x: Floats) -> None:
    """Warn of log expenditures beyond the grid, other than by rounding."""
    low, high = preferences.knots[[0, -1]]
    if (outside := np.abs(x - np.clip(x, low, high)) > 1e-6 * (high - low)).any():
        warn(
            f"Log expenditure lies outside the fitted range, {low:.3g} to {high:.3g}, at "
            f"{counted(int(outside.sum()), 'point')} ({span(x[outside])}). The curves go on "
            "straight there.",
            ExtrapolationWarning,
        )


def warn_if_irregular(preferences: Preferences, x: Floats, p: Floats) -> list[str]:
    """Warn where utility hardly rises with expenditure, since shares are divided by that slope."""
    denominators = in_blocks(preferences.denominators, x, p)
    if not (small := denominators < LEAST_DENOMINATOR).any():
        return []
    message = (
        f"The shares' denominator falls to {denominators.min():.2g}; it is below "
        f"{LEAST_DENOMINATOR} in {counted(int(small.sum()), 'row')}, with log expenditure "
        f"{span(x[small])}. Results there are unreliable. Use a larger bandwidth, or prices "
        "nearer the base."
    )
    return [warn(message, IrregularDemandWarning)]


def read_households(market: Market, preferences: Preferences, X: Any) -> Households:
    """Read rows, and warn of those at which the model cannot be trusted."""
    households = market.households(X)
    warn_if_outside(preferences, households.x)
    warn_if_irregular(preferences, households.x, households.p)
    return households


def read_points(preferences: Preferences, points: Any, default: Floats) -> pd.Index:
    """Read values of log expenditure."""
    x = default if points is None else finite_vector(points, "points")
    warn_if_outside(preferences, x)
    return pd.Index(x, name="log_expenditure")


def matrices(values: Floats, index: pd.Index, goods: pd.Index) -> pd.DataFrame:
    """Label one matrix of goods by prices for each entry of an index."""
    rows = pd.MultiIndex.from_product([index, goods])
    return pd.DataFrame(values.reshape(len(rows), -1), rows, goods.rename("price"))


def upper_triangle(matrix: pd.DataFrame) -> pd.Series:
    """Return the distinct entries of a symmetric matrix."""
    rows, columns = np.triu_indices(len(matrix))
    index = pd.MultiIndex.from_arrays([matrix.index[rows], matrix.columns[columns]])
    return pd.Series(matrix.to_numpy()[rows, columns], index)


def price_effects(market: Market, preferences: Preferences, points: Any) -> Query[pd.DataFrame]:
    """Ask for A at some log expenditures, or for one matrix at the median."""
    goods = market.goods
    index = read_points(preferences, points, market.quantiles([0.5]))

    def label(values: Floats) -> pd.DataFrame:
        frame = matrices(values, index, goods)
        return frame.droplevel(0) if points is None else frame

    return Query(lambda model: model.effects(index.to_numpy()), label)


def elasticities(market: Market, preferences: Preferences, X: Any) -> Query[DemandElasticities]:
    """Ask for all elasticities of some households."""
    rows, goods = read_households(market, preferences, X), market.goods
    if (empty := in_blocks(preferences.shares, rows.x, rows.p) <= 0).any():
        warn(
            f"The predicted share of {quoted(goods[empty.any(axis=0)])} is not positive in "
            f"{counted(int(empty.any(axis=1).sum()), 'row')}, with log expenditure "
            f"{span(rows.x[empty.any(axis=1)])}. Its elasticities have no meaning there.",
            IrregularDemandWarning,
        )

    def compute(model: Preferences) -> Floats:
        return in_blocks(lambda x, p: model.response(x, p).elasticities(), rows.x, rows.p)

    def label(values: Floats) -> DemandElasticities:
        by_price = (
            matrices(part, rows.index, goods) for part in np.split(values[:, :, 1:], 2, axis=2)
        )
        return DemandElasticities(pd.DataFrame(values[:, :, 0], rows.index, goods), *by_price)

    return Query(compute, label)


def largest_eigenvalues(preferences: Preferences, rows: Households) -> Floats:
    """Return the Slutsky matrix's largest eigenvalue, but for the zero that homogeneity gives."""
    others = orthogonal_complement(np.ones((rows.p.shape[1] + 1, 1)))

    def compute(x: Floats, p: Floats) -> Floats:
        return np.linalg.eigvalsh(others.T @ preferences.response(x, p).slutsky() @ others)[:, -1]

    return in_blocks(compute, rows.x, rows.p)


def welfare(
    market: Market, preferences: Preferences, price_factors: Any, points: Any, log_prices: Any
) -> Query[pd.DataFrame]:
    """Ask what a change of prices costs households at some log expenditures."""
    factors = market.by_good("price_factors", price_factors, np.ones(len(market.base)))
    if factors.min() <= 0:
        raise ValueError(
            f"{option('price_factors')} gives what prices are multiplied by, which must be "
            "positive: 1.1 is 10% more."
        )
    before = (
        market.base if log_prices is None else market.by_good("log_prices", log_prices, market.base)
    )
    before = before - market.base
    spent = (
        market.quantiles(DECILES) + before[-1]
        if points is None
        else finite_vector(points, "points")
    )
    if np.abs(spent).max() > _LARGEST_LOG:
        raise ValueError(f"points must be logs of expenditure, but lie {span(spent)}.")
    after = before + np.log(factors)
    old, new = (normalised(spent, np.tile(prices, (len(spent), 1))) for prices in (before, after))
    both = np.append(old[0], new[0]), np.vstack([old[1], new[1]])
    warn_if_outside(preferences, both[0])
    warn_if_irregular(preferences, *both)

    def compute(model: Preferences) -> Floats:
        # The logs of what the old utility costs at new prices, and the new one at old prices.
        needed = model.cost(model.utility(*old), new[1]) + after[-1]
        worth = model.cost(model.utility(*new), old[1]) + before[-1]
        if (lost := np.isnan(needed + worth)).any():
            raise ValueError(
                f"No expenditure restores utility for log expenditure {span(spent[lost])}: at "
                "these prices, utility does not rise with it. Use a smaller change or a larger "
                "bandwidth."
            )
        shares = np.array([np.expm1(needed - spent), -np.expm1(worth - spent)])
        return np.vstack([1 + shares[0], shares * np.exp(spent), shares]).T

    index = pd.Index(spent, name="log_expenditure")
    return Query(compute, lambda values: pd.DataFrame(values, index, _WELFARE))
