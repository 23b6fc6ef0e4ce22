"""A study's finished replications in an SQLite file. The format is in docs/monte_carlo.md."""

import itertools
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hhcore._core.checks import counted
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
_VALUES_TABLE = "CREATE TABLE IF NOT EXISTS design_values (design INTEGER PRIMARY KEY, parts TEXT)"
_SIZES = ("count", "size")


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

    def values(self) -> list[dict[str, str]] | None:
        """Return the descriptions of each design's values, which files of release 0.1 lack."""
        query = "SELECT 1 FROM sqlite_master WHERE name = 'design_values'"
        if not self.connection.execute(query).fetchone():
            return None
        rows = self.connection.execute("SELECT parts FROM design_values ORDER BY design")
        return [json.loads(parts) for (parts,) in rows]

    def keep_values(self, values: Sequence[Mapping[str, str]]) -> None:
        """Add those descriptions, all or nothing. Readers that do not know them ignore them."""
        with self.connection as database:
            database.execute("BEGIN IMMEDIATE")
            database.execute(_VALUES_TABLE)
            rows = enumerate(map(json.dumps, values))
            database.executemany("INSERT OR IGNORE INTO design_values VALUES (?, ?)", rows)

    def check_whole(self) -> None:
        """Refuse a file that is cut short, whose lost bytes SQLite would read as zeros."""
        with self.connection as database:
            # Within a transaction, a killed run's last write is undone and no other is under way.
            database.execute("BEGIN")
            ((problem,),) = database.execute("PRAGMA integrity_check(1)").fetchall()
            (pages,), (size,) = (database.execute(f"PRAGMA page_{n}").fetchone() for n in _SIZES)
            lacking = pages * size - self.path.stat().st_size
        if lacking > 0 or problem != "ok":
            found = f"it is {counted(lacking, 'byte')} short" if lacking > 0 else problem
            raise CheckpointError(
                f"The checkpoint {self.path} cannot be used, since it is damaged: {found}. Copy it "
                "again, or choose another path."
            )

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

    def firsts(self, design: int, count: int) -> list[Outcome]:
        """Return a design's first successes, and then its first failures that would recur."""
        rows = self.connection.execute(
            "SELECT replication, results, error, warnings FROM replications WHERE design = ? "
            "ORDER BY error IS NOT NULL, replication LIMIT ?",
            [design, count],
        )
        return [outcome for row in rows if not (outcome := _outcome(*row)).may_pass]

    def write(self, batch: Batch) -> None:
        """Store a batch. Only a failure is ever replaced."""
        rows = (
            (batch.design, number, json.dumps(row), _optional(error), _optional(warned))
            for number, row, error, warned in batch.outcomes
        )
        with self.connection as database:
            database.executemany(
                "INSERT INTO replications VALUES (?, ?, ?, ?, ?) ON CONFLICT (design, replication) "
                "DO UPDATE SET results = excluded.results, error = excluded.error, "
                "warnings = excluded.warnings WHERE error IS NOT NULL",
                rows,
            )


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
            (store := Checkpoint(path, connection)).check_whole()
            yield store
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise CheckpointError(f"The checkpoint {path} cannot be used: {error}.") from error
