"""Runs replications, wherever joblib sends them, and notes their errors and warnings."""

import builtins
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from joblib import parallel_config

from hhcore._core.threads import one_blas_thread
from hhcore._inference.resampling import default_bars
from hhcore.simulate._rows import Row, as_row
from hhcore.simulate._threads import Sharing

_OF_THE_MACHINE = {
    name
    for name, kind in vars(builtins).items()
    if isinstance(kind, type) and issubclass(kind, OSError)
}


class Outcome(NamedTuple):
    """One replication. ``error`` and each of ``warned`` are a class's name and a message."""

    replication: int
    row: Row
    error: tuple[str, str] | None
    warned: Sequence[tuple[str, str]]

    @property
    def may_pass(self) -> bool:
        """Whether it failed for want of memory, a disk or a network, and not by its sample."""
        return self.error is not None and (
            self.error[0].endswith("MemoryError") or self.error[0] in _OF_THE_MACHINE
        )


class Batch(NamedTuple):
    """Some replications of one design, and how long they took."""

    design: int
    outcomes: list[Outcome]
    seconds: float


class _WarningLog:
    """Collects warnings by thread. Python's filters are process-wide, so threads share one hook."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lists: dict[int, list[list[tuple[str, str]]]] = {}
        self._restore: Any = None

    def _install(self) -> None:
        self._restore, usual = warnings.catch_warnings(), warnings.showwarning
        self._restore.__enter__()

        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if own := self._lists.get(threading.get_ident()):
                own[-1].append((category.__name__, str(message)))
            else:
                usual(message, category, *rest, **more)

        # The caller's filters do not reach other processes, and must not change the counts.
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ResourceWarning)
        warnings.showwarning = show

    @contextmanager
    def collecting(self) -> Iterator[list[tuple[str, str]]]:
        """Yield the list to which this thread's warnings go."""
        thread = threading.get_ident()
        found: list[tuple[str, str]] = []
        with self._lock:
            if not self._lists:
                self._install()
            self._lists.setdefault(thread, []).append(found)
        try:
            yield found
        finally:
            with self._lock:
                self._lists[thread].pop()
                if not self._lists[thread]:
                    del self._lists[thread]
                if not self._lists:
                    self._restore.__exit__(None, None, None)


_warning_log = _WarningLog()


@dataclass(frozen=True)
class Plan:
    """The two functions, the keywords that each takes, and the study's seed."""

    draw: Callable[..., Any]
    analyse: Callable[..., Any]
    draw_takes: tuple[str, ...]
    analyse_takes: tuple[str, ...]
    entropy: tuple[int, ...]
    sharing: Sharing | None = None

    def generator(self, replication: int) -> np.random.Generator:
        """Return a replication's own stream. Checkpoints rely on this staying as it is."""
        words = np.array([*self.entropy, replication], dtype=np.uint32)
        return np.random.Generator(np.random.PCG64(words))

    def keywords(self, replication: int, settings: dict[str, Any]) -> dict[str, Any]:
        """Return all that the functions may ask for."""
        return {**settings, "replication": replication, "rng": self.generator(replication)}

    def sample(self, given: dict[str, Any]) -> Any:
        """Draw a sample."""
        return self.draw(given["rng"], **{name: given[name] for name in self.draw_takes})

    def result(self, replication: int, settings: dict[str, Any]) -> Any:
        """Draw a sample and analyse it."""
        given = self.keywords(replication, settings)
        return self.analyse(
            self.sample(given), **{name: given[name] for name in self.analyse_takes}
        )


def run_batch(
    plan: Plan, design: int, settings: dict[str, Any], replications: Sequence[int]
) -> Batch:
    """Run replications one by one. Work inside them is serial and shows no bar, unless it asks."""
    outcomes = []
    with (
        nullcontext(settings) if plan.sharing is None else plan.sharing.own(settings) as own,
        one_blas_thread,
        default_bars.hidden(),
        parallel_config("threading", n_jobs=1),
        _warning_log.collecting() as warned,
    ):
        start = time.perf_counter()
        for replication in replications:
            try:
                result, error = plan.result(replication, own), None
            except Exception as failure:
                result, error = {}, (type(failure).__name__, str(failure))
            distinct = tuple(dict.fromkeys(warned)) if warned else ()
            outcomes.append(Outcome(replication, as_row(result), error, distinct))
            warned.clear()
    return Batch(design, outcomes, time.perf_counter() - start)
