"""Schedules a study's replications in batches, and resumes it from a checkpoint."""

import functools
import itertools
import math
import os
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend

from hhcore._core.checks import check_count, check_flag, counted, warn
from hhcore._inference.resampling import RandomState, Resampler
from hhcore.exceptions import FailedReplicationWarning, LimitError
from hhcore.simulate._checkpoint import open_checkpoint
from hhcore.simulate._designs import Designs, read_designs, share_settings
from hhcore.simulate._record import Record
from hhcore.simulate._replications import Batch, Plan, run_batch
from hhcore.simulate._resuming import Task, agreed_seed, check_same_functions, check_same_values
from hhcore.simulate._study import MonteCarloStudy
from hhcore.simulate._threads import Sharing
from hhcore.simulate._values import described

MAX_REPLICATIONS = 10**9

# Long enough to hide the cost of sending and storing a batch, and short enough to lose.
_BATCH_SECONDS = 0.25
_LARGEST_BATCH = 2048


def monte_carlo(
    draw: Callable[..., Any],
    analyse: Callable[..., Any],
    n_reps: int,
    *,
    designs: Any = None,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    verify: bool = True,
    progress: bool | None = None,
) -> MonteCarloStudy:
    """Draw samples and analyse each one.

    Parameters
    ----------
    draw : function
        ``draw(rng)`` returns a sample, taking all its randomness from that NumPy generator.
    analyse : function
        ``analyse(sample)`` returns a dict of results, or a fitted model. If it has a parameter
        ``rng``, that gets the replication's generator. Either function may also take
        ``replication``, the number from 0.
    n_reps : int
        Replications of each design.
    designs : mapping, list of mappings or DataFrame, optional
        ``{"n": [500, 2000], "effect": [0, 1]}`` is a grid of four. Each function gets the settings
        that it names. Values other than numbers and text need labels:
        ``{"model": {"tobit": hh.Tobit(), "clad": hh.CLAD()}}``.
    random_state : int, Generator or None
        With None, a checkpoint's own seed is used if it has one.
    n_jobs : int, optional
        Processes; -1 for one a core. By default one, or what ``joblib.parallel_config`` says.
    checkpoint : path, optional
        An SQLite file that keeps finished replications. Calling again resumes the study, and a
        larger ``n_reps`` extends it.
    verify : bool, default True
        On resuming, refuse if a design's values have changed, or if stored replications come out
        differently when a few are repeated.
    progress : bool, optional
        Whether to show a bar with the time left; by default on a terminal or in a notebook.

    Returns
    -------
    MonteCarloStudy
        With ``draws``, ``failures``, ``warnings`` and ``summary(truth)``.

    Notes
    -----
    A replication's generator depends on the seed and its own number alone. So results are the same
    for any workers, and all designs use common random numbers.

    Examples
    --------
    >>> import hhcore as hh
    >>> study = hh.monte_carlo(
    ...     lambda rng: rng.normal(size=100),
    ...     lambda x: {"mean": x.mean(), "mean_se": x.std(ddof=1) / 10},
    ...     n_reps=2000,
    ...     random_state=0,
    ... )
    >>> bool(abs(study.summary({"mean": 0}).loc["mean", "coverage"] - 0.95) < 0.02)
    True
    """
    grid, n_reps = read_designs(designs), check_count("n_reps", n_reps, 1)
    takes, verify = share_settings(grid.names, draw, analyse), check_flag("verify", verify)
    if (total := n_reps * len(grid.labels)) > MAX_REPLICATIONS:
        raise LimitError(f"That is {total:,} replications; the limit is {MAX_REPLICATIONS:,}.")
    options = Resampler.from_options(random_state, n_jobs, progress)
    record, entropy = Record(grid), options.entropy
    is_done = np.zeros((len(grid.labels), n_reps), dtype=bool)
    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            store = stack.enter_context(open_checkpoint(checkpoint, create=True))
            entropy = agreed_seed(store, entropy, random_state is None, grid)
        n_workers = effective_n_jobs(n_jobs)
        sharing = Sharing.of([draw, analyse], grid.settings) if n_workers > 1 else None
        plan = Plan(draw, analyse, *takes, entropy, sharing)
        if store is not None:
            values = list(map(described, grid.settings))
            if verify:
                check_same_values(store, grid, values)
                check_same_functions(store, grid, lambda tasks: _run(plan, grid, tasks, n_jobs))
            if store.values() is None:
                store.keep_values(values)
            for design, stored in store.read(n_reps):
                outcomes = [outcome for outcome in stored if not outcome.may_pass]
                record.add(design, outcomes)
                is_done[design, [outcome.replication for outcome in outcomes]] = True
        queue = _Queue(is_done, n_workers)
        advance = stack.enter_context(options.bar(total, "Monte Carlo", int(is_done.sum())))
        for batch in stack.enter_context(closing(_run(plan, grid, queue.tasks(), n_jobs))):
            if store is not None:
                store.write(batch)
            queue.timed(batch)
            record.add(batch.design, batch.outcomes)
            advance(len(batch.outcomes))
    study = MonteCarloStudy._of(record, plan)
    if len(study.failures):
        category, message = study.failures.iloc[0]
        warn(
            f"{len(study.failures):,} of {counted(total, 'replication')} failed; see failures. The "
            f"first raised {category}: {message}",
            FailedReplicationWarning,
        )
    return study


class _Queue:
    """Hands out the missing replications, keeping the designs level and the batches short."""

    def __init__(self, is_done: Any, n_workers: int) -> None:
        self._missing = [np.flatnonzero(~row) for row in is_done]
        self._sizes = [1] * len(is_done)
        self._n_workers = n_workers

    def timed(self, batch: Batch) -> None:
        count = len(batch.outcomes)
        fitting = int(_BATCH_SECONDS * count / max(batch.seconds, 1e-9))
        self._sizes[batch.design] = max(1, min(fitting, 8 * count, _LARGEST_BATCH))

    def tasks(self) -> Iterator[Task]:
        left = np.array([len(missing) for missing in self._missing])
        while left.any():
            design = int(left.argmax())
            # Batches shrink towards the end, so that the workers finish together.
            size = min(self._sizes[design], math.ceil(left.sum() / (2 * self._n_workers - 1)))
            taken = self._missing[design][-left[design] :][:size]
            left[design] -= len(taken)
            yield design, taken.tolist()


def _run_in_rounds(calls: Iterator[Any], n_jobs: int | None) -> Iterator[Batch]:
    """Serve a backend, such as multiprocessing, that returns only when all its tasks are done."""
    with Parallel(n_jobs, batch_size=1) as pool:
        while chosen := list(itertools.islice(calls, 4 * effective_n_jobs(n_jobs))):
            # Its own pickling would refuse lambdas.
            work = (functools.partial(run_batch, *call) for call in chosen)
            yield from pool((wrap_non_picklable_objects(own), (), {}) for own in work)


def _run(
    plan: Plan, grid: Designs, tasks: Iterable[Task], n_jobs: int | None
) -> Generator[Batch, None, None]:
    """Yield batches as they finish."""
    calls: Iterator[Any] = (
        (plan, design, grid.settings[design], numbers) for design, numbers in tasks
    )
    first = next(calls, None)
    if first is None:
        return
    calls = itertools.chain([first], calls)
    if not get_active_backend()[0].supports_return_generator:
        yield from _run_in_rounds(calls, n_jobs)
        return
    pool = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    batches = pool(delayed(run_batch)(*call) for call in calls)
    try:
        # Not `yield from`, which would close the batches before the filter below is in place.
        for batch in batches:  # noqa: UP028
            yield batch
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib's remark on the tasks that Ctrl-C cancelled
            batches.close()
