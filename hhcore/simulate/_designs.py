"""The designs of a study, and which of their settings each of its two functions takes."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.checks import listed, quoted

RESERVED = ("rng", "replication", "quantity")


@dataclass(frozen=True)
class Designs:
    """``labels`` name each design in tables and checkpoints; ``settings`` go to the functions."""

    names: tuple[str, ...]
    labels: list[tuple[Any, ...]]
    settings: list[dict[str, Any]]

    def index(self, designs: Any, last: Any, name: str) -> pd.Index:
        """Label rows by the numbers of their designs, and by one more level."""
        if not self.names:
            return pd.Index(last, name=name)
        # Levels keep the user's order, so that rows are sorted and look-ups are fast.
        columns = [pd.Series(column) for column in zip(*self.labels, strict=True)]
        codes, levels = zip(*(column.factorize() for column in columns), strict=True)
        own_codes, own_level = pd.Series(last).factorize(sort=name == "replication")
        taken = [code[np.asarray(designs, dtype=np.int64)] for code in codes]
        return pd.MultiIndex([*levels, own_level], [*taken, own_codes], names=[*self.names, name])

    def find(self, labels: Mapping[str, Any]) -> int:
        """Return the number of the one design that has these labels."""
        if unknown := set(labels) - set(self.names):
            raise ValueError(f"The designs have no setting {quoted(sorted(unknown))}.")
        matches = [
            number
            for number, own in enumerate(self.labels)
            if all(own[self.names.index(name)] == label for name, label in labels.items())
        ]
        if len(matches) != 1:
            raise ValueError(
                f"{len(matches)} designs match {dict(labels)}. Pick one by {quoted(self.names)}."
            )
        return matches[0]

    def describe(self, number: int) -> str:
        """Write a design's labels for a message."""
        pairs = zip(self.names, self.labels[number], strict=True)
        return ", ".join(f"{name}={label!r}" for name, label in pairs)


def _label(name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return str(value)
    if not isinstance(value, str | int | float):
        raise ValueError(
            f"The setting {name!r} holds a {type(value).__name__}, which cannot label a design. "
            f"Name its values, as in designs={{{name!r}: {{'first': ..., 'second': ...}}}}."
        )
    return value


def read_designs(designs: Any) -> Designs:
    """Read a grid, a list of designs or a table of them."""
    if designs is None:
        return Designs((), [()], [{}])
    if isinstance(designs, pd.DataFrame):
        designs = designs.to_dict("records")
    if isinstance(designs, Mapping):
        names = tuple(designs)
        axes = [
            list(axis.items())
            if isinstance(axis, Mapping)
            else [(value, value) for value in listed(name, axis, empty=True)]
            for name, axis in designs.items()
        ]
        rows: list[Sequence[tuple[Any, Any]]] = list(itertools.product(*axes))
    else:
        given = list(designs) if isinstance(designs, Iterable) else [designs]
        if not all(isinstance(row, Mapping) and row.keys() == given[0].keys() for row in given):
            raise ValueError(
                "designs must map each setting to its values, or list mappings with the same keys."
            )
        names = tuple(given[0]) if given else ()
        rows = [[(row[name], row[name]) for name in names] for row in given]
    if not rows:
        raise ValueError("designs is empty: every setting needs at least one value.")
    if wrong := [name for name in names if not isinstance(name, str) or name in RESERVED]:
        raise ValueError(f"A setting cannot be called {quoted(wrong)}. Rename it.")
    labels = [tuple(map(_label, names, (label for label, _ in row))) for row in rows]
    if len(set(labels)) < len(labels):
        raise ValueError("designs lists the same design twice.")
    settings = [dict(zip(names, (value for _, value in row), strict=True)) for row in rows]
    return Designs(names, labels, settings)


def _keywords(function: Callable[..., Any]) -> tuple[set[str], bool]:
    """Return the names that a function takes after its first, and whether it takes any others."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return set(), False
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    named = {parameter.name for parameter in parameters[1:] if parameter.kind in by_name}
    return named, any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


def share_settings(
    names: Sequence[str], draw: Callable[..., Any], analyse: Callable[..., Any]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Give each function the settings it names; ``**keywords`` gets those the other does not."""
    for role, function in (("draw", draw), ("analyse", analyse)):
        if not callable(function):
            raise ValueError(f"{role} must be a function; got {function!r}.")
    (of_draw, draw_is_open), (of_analyse, analyse_is_open) = map(_keywords, (draw, analyse))
    spare = [name for name in names if name not in of_draw | of_analyse]
    if spare and not (draw_is_open or analyse_is_open):
        raise ValueError(f"Neither draw nor analyse has a parameter {quoted(spare)} of designs.")
    return (
        tuple(
            name
            for name in (*names, "replication")
            if name in of_draw or (draw_is_open and name in spare)
        ),
        tuple(
            name
            for name in (*names, "replication", "rng")
            if name in of_analyse or (analyse_is_open and name in spare)
        ),
    )
