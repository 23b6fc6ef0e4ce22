"""The input of a demand system: goods, their prices and shares, and total expenditure."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import counted, quoted, unknown_column, warn
from hhcore._core.columns import ColumnReader, read_columns
from hhcore._core.options import in_python, option
from hhcore._core.orthonormal import orthonormalise
from hhcore._core.sample import Sample
from hhcore._core.shares import check_budget_shares
from hhcore._core.tables import as_frame, finite_vector
from hhcore.demand._preferences import normalised
from hhcore.exceptions import CollinearityError, ExtrapolationWarning


@dataclass(frozen=True)
class Households:
    """Log expenditure and the free goods' log prices, relative to the base and the numeraire."""

    x: Floats
    p: Floats
    index: pd.Index


@dataclass(frozen=True)
class Market:
    """A checked sample. ``columns`` are log expenditure, then a log price for each good."""

    sample: Sample
    reader: ColumnReader
    columns: tuple[str, ...]
    base: Floats
    fitted: Households

    @property
    def goods(self) -> pd.Index:
        """All goods; the last is the numeraire."""
        return pd.Index(self.sample.goods, name="good")

    @property
    def weights(self) -> Floats:
        """The survey weights, or ones."""
        return np.ones(self.sample.n_obs) if self.sample.weights is None else self.sample.weights

    def quantiles(self, levels: Any) -> Floats:
        """Return quantiles of log expenditure, in money at the numeraire's base price."""
        order = np.argsort(self.fitted.x)
        cumulative = np.cumsum(self.weights[order]) / self.sample.n_obs
        return self.fitted.x[order][np.searchsorted(cumulative, levels).clip(max=len(order) - 1)]

    def households(self, X: Any) -> Households:
        """Read new rows; None stands for one at the mean of log expenditure and log prices."""
        if X is None:
            x, p = (
                self.weights @ part / self.sample.n_obs for part in (self.fitted.x, self.fitted.p)
            )
            return Households(x[None], p[None], pd.Index(["average"], name="household"))
        X = as_frame(X.to_frame().T.infer_objects() if isinstance(X, pd.Series) else X)
        values = self.reader.read(X, self.columns)
        index = (
            X.index.to_flat_index() if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(values))
        )
        return Households(
            *normalised(values[:, 0], values[:, 1:] - self.base), index.rename("household")
        )

    def position(self, argument: str, good: Any) -> int:
        """Find a good by its own name or by that of its price."""
        return _position(argument, good, self.sample.goods, self.columns[1:])

    def by_good(self, argument: str, values: Any, default: Floats) -> Floats:
        """Read one number for each good, or a mapping for some of them."""
        return _by_good(argument, values, default, self.sample.goods, self.columns[1:])


def _position(argument: str, good: Any, goods: Sequence[str], prices: Sequence[str]) -> int:
    names = [*goods, *prices]
    if str(good) not in names:
        raise unknown_column(str(good), names, argument)
    return names.index(str(good)) % len(goods)


def _by_good(
    argument: str, values: Any, default: Floats, goods: Sequence[str], prices: Sequence[str]
) -> Floats:
    if isinstance(values, Mapping | pd.Series):
        given, result = dict(values), default.copy()
        positions = [_position(argument, good, goods, prices) for good in given]
        if len(set(positions)) < len(positions) or not positions:
            raise ValueError(
                f"{option(argument)} must name some goods, each once; got {quoted(given)}."
            )
        result[positions] = finite_vector(list(given.values()), argument)
        return result
    result = finite_vector(values, argument)
    if len(result) != len(goods):
        raise ValueError(
            f"{argument} has {counted(len(result), 'value')} for {len(goods)} goods. Give one for "
            "each, or a mapping from goods to values."
        )
    return result


def _stems(names: Sequence[str]) -> list[str]:
    """Strip what all the names start and end with."""

    def shared(words: Iterable[str]) -> int:
        return len(
            list(takewhile(lambda letters: len(set(letters)) == 1, zip(*words, strict=False)))
        )

    start, end = shared(names), shared(name[::-1] for name in names)
    return [name[start : len(name) - end] for name in names]


def read_market(estimator: Any, X: Any, y: Any, sample_weight: Any, groups: Any) -> Market:
    """Read ``fit``'s arguments for an estimator with ``log_expenditure`` and ``log_prices``."""
    if y is None:
        raise ValueError("This model requires y to be passed, but the target y is None.")
    roles = {"log_expenditure": estimator.log_expenditure, "log_prices": estimator.log_prices}
    sample, reader, named = read_columns(
        type(estimator).__name__, X, y, sample_weight, groups, roles
    )
    prices, goods = named["log_prices"], sample.goods
    if len(named["log_expenditure"]) != 1:
        raise ValueError(f"log_expenditure must give one column; got {roles['log_expenditure']!r}.")
    if len(prices) != len(goods) or len(goods) < 2:
        raise ValueError(
            f"{option('log_prices')} gives {counted(len(prices), 'column')} and {option('y')} has "
            f"{len(goods)}. Give the shares of all goods, at least two, and a price for each in "
            "the same order."
        )
    stems = _stems(goods), _stems(prices)
    if stems[0] != stems[1] and sorted(stems[0]) == sorted(stems[1]) and reader.labels is not None:
        raise ValueError(
            f"{option('log_prices')} must follow the order of the goods in {option('y')}, "
            f"{quoted(goods)}; got {quoted(prices)}."
        )
    columns = (*named["log_expenditure"], *prices)
    if unused := [name for name in sample.columns if name not in columns]:
        raise ValueError(
            f"The model has no controls, so drop {quoted(unused)} from X. For households of "
            "different kinds, fit each kind by itself."
        )
    check_budget_shares(sample.y, goods)
    values = sample.X[:, [sample.columns.index(name) for name in columns]]
    base: Floats = np.zeros(len(goods))
    if isinstance(estimator.base_prices, str) and estimator.base_prices == "mean":
        base = np.average(values[:, 1:], axis=0, weights=sample.weights)
    elif isinstance(estimator.base_prices, str):
        raise ValueError(
            f"base_prices must be log prices or 'mean'; got {estimator.base_prices!r}."
        )
    elif estimator.base_prices is not None:
        base = _by_good("base_prices", estimator.base_prices, base, goods, prices)
    fitted = Households(*normalised(values[:, 0], values[:, 1:] - base), sample.index)
    return Market(_check_variation(sample, fitted, columns), reader, columns, base, fitted)


def _check_variation(sample: Sample, fitted: Households, columns: Sequence[str]) -> Sample:
    """Refuse prices that do not move apart, and warn of a base far from all of them."""
    names = [f"{name} - {columns[-1]}" for name in (*columns[1:-1], columns[0])]
    try:
        basis = orthonormalise(np.column_stack([fitted.p, fitted.x]), names, sample.weights)
    except CollinearityError as error:
        raise CollinearityError(
            f"{str(error).split('. Remove')[0]}. Relative prices and expenditure must each vary by "
            "themselves, which takes at least as many price vectors as goods. Merge some goods."
        ) from None
    farthest = (basis.columns[1:-1] ** 2).sum(axis=0).max()
    if (basis.to_user[0, 1:-1] ** 2).sum() <= 4 * farthest:
        return sample
    message = (
        "The base prices lie far outside those of the sample, so the Engel curves, which are read "
        f"there, are extrapolated. Set {option('base_prices', 'mean')}"
        + in_python(", or give it one region's log prices")
        + "."
    )
    return sample.with_note(warn(message, ExtrapolationWarning))
