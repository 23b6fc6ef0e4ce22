"""A study's finished replications in an SQLite file. The format is in docs/monte_carlo.md."""

import itertools
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hhcore.exceptions import CheckpointError
from hhcore.simulate._designs import Designs
from hhcore.simulate._replications import Batch, Outcome

FORMAT_VERSION = 1

_APPLICATION = b"hhMC"
_SQLITE = b"SQLite format 3\0"
_READ_ROWS = 4096
_TABLES = (
    "CREATE TABLE study (seed TEXT NOT NULL, settings TEXT NOT NULL, designs TEXT NOT NULL)",
    "CREATE TABLE replications (design INTEGER, replication INTEGER, results TEXT NOT NULL, "
    "error TEXT, warnings TEXT, PRIMARY KEY (design, replication))",
)


@dataclass(frozen=True)
class Checkpoint:
    """An open file. Each batch is one transaction, so a killed run leaves whole batches."""

    path: Path
    connection: sqlite3.Connection

    def identity(self) -> tuple[tuple[int, ...], Designs] | None:
        """Return the stored seed and designs, or None if no study has begun."""
        if not self.connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            return None
        (version,) = self.connection.execute("PRAGMA user_version").fetchone()
        if version != FORMAT_VERSION:
            raise CheckpointError(
                f"{self.path} has format version {version}, and this release of hhcore reads "
                f"version {FORMAT_VERSION}. Upgrade hhcore."
            )
        query = "SELECT seed, settings, designs FROM study"
        seed, names, labels = map(json.loads, self.connection.execute(query).fetchone() or ())
        settings = [dict(zip(names, row, strict=True)) for row in labels]
        return tuple(seed), Designs(tuple(names), list(map(tuple, labels)), settings)

    def begin(self, entropy: tuple[int, ...], designs: Designs) -> None:
        """Make the tables and name the study, all or nothing."""
        with self.connection as database:
            database.execute("BEGIN IMMEDIATE")
            database.execute(f"PRAGMA application_id = {int.from_bytes(_APPLICATION)}")
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            for statement in _TABLES:
                database.execute(statement)
            identity = [json.dumps(part) for part in (entropy, designs.names, designs.labels)]
            database.execute("INSERT INTO study VALUES (?, ?, ?)", identity)

    def read(self, n_reps: int = 2**32) -> Iterator[tuple[int, list[Outcome]]]:
        """Yield the stored replications below a number, a few thousand at a time, by design."""
        cursor = self.connection.execute(
            "SELECT design, replication, results, error, warnings FROM replications "
            "WHERE replication < ? ORDER BY design, replication",
            [n_reps],
        )
        while rows := cursor.fetchmany(_READ_ROWS):
            for design, own in itertools.groupby(rows, key=lambda row: row[0]):
                yield design, [_outcome(*row[1:]) for row in own]

    def first(self, design: int) -> Outcome | None:
        """Return a design's first success, or failing that its first failure."""
        row = self.connection.execute(
            "SELECT replication, results, error, warnings FROM replications WHERE design = ? "
            "ORDER BY error IS NOT NULL, replication LIMIT 1",
            [design],
        ).fetchone()
        return None if row is None else _outcome(*row)

    def write(self, batch: Batch) -> None:
        """Store a batch."""
        rows = (
            (batch.design, number, json.dumps(row), _optional(error), _optional(warned))
            for number, row, error, warned in batch.outcomes
        )
        with self.connection as database:
            database.executemany("INSERT OR IGNORE INTO replications VALUES (?, ?, ?, ?, ?)", rows)


def _optional(value: Sequence[Any] | None) -> str | None:
    return json.dumps(value) if value else None


def _outcome(replication: int, results: str, error: str | None, warned: str | None) -> Outcome:
    return Outcome(
        replication,
        json.loads(results),
        None if error is None else tuple(json.loads(error)),
        () if warned is None else tuple(map(tuple, json.loads(warned))),
    )


@contextmanager
def open_checkpoint(path: Any, *, create: bool) -> Iterator[Checkpoint]:
    """Open a checkpoint, an empty file or a new one. SQLite never sees any other file."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"checkpoint must be the path of a file; got {path!r}.")
    path = Path(path).expanduser().absolute()
    if path.exists() or not create:
        with path.open("rb") as file:
            header = file.read(72)
        if header and (header[:16], header[68:]) != (_SQLITE, _APPLICATION):
            raise CheckpointError(f"{path} is not an hhcore checkpoint. Choose another path.")
    elif not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of the checkpoint, {path.parent}, does not exist.")
    try:
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            yield Checkpoint(path, connection)
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise CheckpointError(f"The checkpoint {path} cannot be used: {error}.") from error
