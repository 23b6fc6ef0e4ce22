"""Runs one row of a table through `monte_carlo`, and prints Markdown."""

import re
from dataclasses import dataclass
from pathlib import Path

import hhcore as hh


@dataclass(frozen=True)
class Runner:
    table: str
    jobs: int
    fraction: float
    rows: str
    checkpoints: Path | None
    survey: str | None

    def study(self, name, generate, analyse, count):
        """Run `analyse` on `generate(random_state=i)`; None if the row is not wanted.

        Seeding by the replication's number lets a reader draw any one sample by hand.
        """
        if not re.search(self.rows, name):
            return None
        path = None
        if self.checkpoints is not None:
            self.checkpoints.mkdir(parents=True, exist_ok=True)
            path = self.checkpoints / (re.sub(r"\W+", "-", f"{self.table} {name}") + ".sqlite")
        study = hh.monte_carlo(
            lambda rng, replication: generate(random_state=replication),
            analyse,
            max(2, round(self.fraction * count)),
            random_state=0,
            n_jobs=self.jobs,
            checkpoint=path,
        )
        if len(study.failures) == len(study.draws):
            study.rerun(0)
        return study


def resampling(replication):
    """Return a bootstrap's seed, which is not that of its sample."""
    return {"random_state": 10**6 + replication}


def samples(study):
    failed = len(study.failures)
    return f"{len(study.draws):,}" + (f" ({failed} failed)" if failed else "")


def span(rates):
    return f"{100 * rates.min():.1f} to {rates.max():.1%}"


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(labels, figures):
    print_row(*labels, *figures)
    print("|" + "---|" * len(labels) + "---:|" * len(figures))
