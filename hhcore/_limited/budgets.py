"""Households at other total expenditures, with every variable built from it rebuilt."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import counted, quoted, unknown_column
from hhcore._core.equation import Equation, with_columns
from hhcore._core.options import advice, option
from hhcore._core.tables import check_finite, column_values, finite_vector, is_real_dtype

Derived: TypeAlias = Mapping[str, Callable[[pd.DataFrame], Any]]
# Columns by rows, as a function of log expenditure.
_Terms: TypeAlias = Callable[[Floats], Floats]
# One column, likewise.
_Rule: TypeAlias = Callable[[Floats], Floats]

# What is left of a derived column, beside its spread, after it was rounded for a file.
_ROUNDED, _ROUNDED_PRODUCT = 1e-3, 1e-4
_LEAST_DISTINCT = 8
# In order of expenditure, a function of it has steps this small, beside its variance.
_SMOOTH = 0.01


@dataclass(frozen=True)
class Budgets:
    """A table of variables, and how they follow from the log of total expenditure."""

    table: pd.DataFrame
    name: str
    is_log: bool
    logs: Floats
    found: Mapping[str, _Rule]
    given: Derived

    def at(self, logs: Floats) -> pd.DataFrame:
        """Return the variables at these log expenditures."""
        # exp(log(total)) is not quite the total, and may fall on the other side of a threshold.
        totals = self.table[self.name].to_numpy(np.float64)
        changes = {self.name: logs if self.is_log else totals * np.exp(logs - self.logs)}
        for name, rule in self.found.items():
            changes[name] = self.table[name].to_numpy(np.float64) + rule(logs) - rule(self.logs)
        table = with_columns(self.table, changes)
        for name, build in self.given.items():
            table[name] = finite_vector(build(table), f"derived[{name!r}]")
        return table


def read_budgets(
    equation: Equation,
    table: pd.DataFrame,
    expenditure: Any,
    log_expenditure: Any,
    derived: Derived | None,
) -> Budgets:
    """Find total expenditure in a table, and the model's variables that are built from it."""
    if (expenditure is None) == (log_expenditure is None):
        raise ValueError("Give either expenditure or log_expenditure: total spending, or its log.")
    is_log = expenditure is None
    argument = "log_expenditure" if is_log else "expenditure"
    name = equation.variable_name(argument, log_expenditure if is_log else expenditure)
    if name not in table:
        error = unknown_column(name, list(table.columns), argument)
        raise ValueError(f"{error} If the model does not use it, pass a table that has it as X.")
    values = column_values(table[name], "X")
    check_finite(values[:, None], [name], "X", "Drop or fill those rows.")
    if wrong := int((np.abs(values) > 100 if is_log else values <= 0).sum()):
        problem = "beyond 100" if is_log else "not positive"
        raise ValueError(
            f"{option(argument)} names {name!r}, which is {problem} in {counted(wrong, 'row')}. "
            f"Give total spending as {option('expenditure')}, or its log as "
            f"{option('log_expenditure')}."
        )
    logs, given = values if is_log else np.log(values), _check_derived(equation, table, derived)
    others = {
        other: column_values(table[other], "X")
        for other, only_category in equation.variables.items()
        if other not in (name, *given) and not only_category and is_real_dtype(table[other].dtype)
    }
    return Budgets(table, name, is_log, logs, _find_rules(logs, others), given)


def _check_derived(equation: Equation, table: pd.DataFrame, derived: Derived | None) -> Derived:
    if derived is None:
        return {}
    if not isinstance(derived, Mapping) or not all(map(callable, derived.values())):
        raise ValueError("derived must map columns to functions, as in {'lx2': lambda d: d.lx**2}.")
    for name, build in derived.items():
        if name not in equation.variables:
            raise unknown_column(name, list(equation.variables), "derived")
        stored = column_values(table[name], "X")
        built = finite_vector(build(table), f"derived[{name!r}]")
        if built.shape != stored.shape or np.abs(built - stored).max() > _ROUNDED * np.ptp(stored):
            raise ValueError(f"derived[{name!r}] does not reproduce that column from the data.")
    return derived


def _powers(centre: float, unit: float, exponents: tuple[float, ...], logs: Floats) -> Floats:
    """Return powers of log expenditure, or if ``unit`` is zero, of expenditure."""
    base = (logs - centre) / unit if unit else np.exp(logs - centre)
    return base ** np.array(exponents)[:, None]


def _product(terms: _Terms, other: Floats, logs: Floats) -> Floats:
    return np.vstack([terms(logs), terms(logs) * other])


def _combine(coef: Floats, terms: _Terms, logs: Floats) -> Floats:
    return coef @ terms(logs)


def _regress(terms: _Terms, logs: Floats, column: Floats) -> tuple[float, _Rule]:
    """Return what some terms leave of a column, beside its spread, and their best combination."""
    values = terms(logs)
    sizes = np.linalg.norm(values, axis=1) + 1e-300
    coef = np.linalg.lstsq(values.T / sizes, column, rcond=1e-10)[0] / sizes
    return float(np.std(column - coef @ values) / column.std()), partial(_combine, coef, terms)


def _find_rules(logs: Floats, columns: dict[str, Floats]) -> dict[str, _Rule]:
    """Recognise powers of expenditure and of its log, and their products with another column."""
    columns = {name: column for name, column in columns.items() if np.ptp(column) > 0}
    if len(np.unique(logs)) < _LEAST_DISTINCT:
        raise ValueError(
            f"Total expenditure takes fewer than {_LEAST_DISTINCT} values in these rows, too few "
            "to tell which columns are built from it. Use more households."
        )
    of_log, of_level = partial(_powers, logs.mean(), logs.std()), partial(_powers, logs.mean(), 0.0)
    families: list[_Terms] = [
        partial(of_log, (0, 1, 2, 3, 4)),
        partial(of_level, (0, 1, 2, 3)),
        partial(of_level, (0, 0.5, -1)),
    ]
    rules = {}
    for name, column in columns.items():
        misfit, rule = min((_regress(f, logs, column) for f in families), key=lambda pair: pair[0])
        if misfit < _ROUNDED:
            rules[name] = rule
    rest = {name: column for name, column in columns.items() if name not in rules}
    factors: list[_Terms] = [partial(of_level, (0, 1))]
    factors += [partial(of_log, tuple(range(degree + 1))) for degree in (1, 2, 3, 4)]
    found = dict(_products(logs, rest, factors))
    # Dividing by a factor looks like multiplying by a longer polynomial, so the shorter wins.
    found = {
        pair: fit
        for pair, fit in found.items()
        if pair[::-1] not in found or fit[:2] <= found[pair[::-1]][:2]
    }
    products = {name for name, _ in found}
    rules |= {name: fit[2] for (name, other), fit in found.items() if other not in products}
    order = np.argsort(logs, kind="stable")
    unknown = [
        name
        for name, column in rest.items()
        if name not in rules and (name in products or _is_function(logs[order], column[order]))
    ]
    if unknown:
        raise ValueError(
            f"{quoted(unknown)} seems to be built from total expenditure, in a way that cannot be "
            "recognised. Build it in a formula's term"
            + advice(", or say how with {}={column: function}", "derived")
            + "."
        )
    return rules


def _products(
    logs: Floats, columns: dict[str, Floats], factors: list[_Terms]
) -> Iterator[tuple[tuple[str, str], tuple[int, float, _Rule]]]:
    """Yield pairs in which one column is the other times a factor, with the simplest that fits."""
    for name in (name for name, column in columns.items() if len(np.unique(column)) > 2):
        for other in (other for other in columns if other != name):
            fits = (
                _regress(partial(_product, f, columns[other]), logs, columns[name]) for f in factors
            )
            for rank, (misfit, rule) in enumerate(fits):
                if misfit < _ROUNDED_PRODUCT:
                    yield (name, other), (rank, misfit, rule)
                    break


def _is_function(logs: Floats, column: Floats) -> bool:
    """Tell whether a column, in order of expenditure, is a smooth or step function of it."""
    steps = np.diff(column)
    if steps[np.diff(logs) == 0].any():
        return False
    return bool(np.mean(steps**2) < _SMOOTH * 2 * column.var())
