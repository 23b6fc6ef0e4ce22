"""Holds a study's outcomes compactly, in whatever order they arrive."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hhcore.simulate._designs import Designs
from hhcore.simulate._replications import Outcome

_DTYPES = {float: "f8", int: "i8", bool: "?", str: "O"}


class Record:
    """Rows with the same names and types share structured arrays, led by their two numbers."""

    def __init__(self, designs: Designs) -> None:
        self.designs = designs
        self._chunks: dict[tuple[Any, ...], list[Any]] = defaultdict(list)
        self._failures: list[tuple[int, int, str, str]] = []
        self._warnings: list[tuple[int, int, str, str]] = []

    def add(self, design: int, outcomes: Iterable[Outcome]) -> None:
        """Take in some replications of a design."""
        alike = defaultdict(list)
        for replication, row, error, warned in outcomes:
            values = row.values()
            alike[tuple(row), tuple(map(type, values))].append((design, replication, *values))
            if error is not None:
                self._failures.append((design, replication, *error))
            for category, message in warned:
                self._warnings.append((design, replication, category, message))
        for (names, types), rows in alike.items():
            fields = [("", _DTYPES[kind]) for kind in (int, int, *types)]
            self._chunks[names, types].append(np.array(rows, dtype=fields))

    def draws(self) -> pd.DataFrame:
        """Return all rows in order, with columns in the order of their first appearance."""
        parts = []
        for (names, _), chunks in self._chunks.items():
            rows = np.concatenate(chunks)
            keys = rows["f0"] << 32 | rows["f1"]
            columns = {name: rows[f"f{i}"] for i, name in enumerate(names, 2)}
            parts.append((keys.min(), pd.DataFrame(columns, index=keys)))
        frames = [frame for _, frame in sorted(parts, key=lambda part: part[0])]
        table = pd.concat(frames or [pd.DataFrame(index=np.arange(0))]).sort_index()
        for name in table.select_dtypes(object, exclude="string"):
            # Flags with gaps become 0, 1 and NaN, so that they can still be averaged.
            if not any(isinstance(value, str) for value in table[name]):
                table[name] = table[name].astype(np.float64)
        designs, replications = np.divmod(table.index.to_numpy(), 2**32)
        return table.set_axis(self.designs.index(designs, replications, "replication"))

    def failures(self) -> pd.DataFrame:
        """Return the class and message of each error."""
        return self._events(self._failures)

    def warnings(self) -> pd.DataFrame:
        """Return the class and message of each distinct warning of each replication."""
        return self._events(self._warnings)

    def _events(self, events: list[tuple[int, int, str, str]]) -> pd.DataFrame:
        ordered = sorted(events, key=lambda event: event[:2])
        designs, replications = (np.array([e[i] for e in ordered], dtype=np.int64) for i in (0, 1))
        index = self.designs.index(designs, replications, "replication")
        return pd.DataFrame([e[2:] for e in ordered], index, ["category", "message"], dtype=str)
