"""Times each case beside its peer, on one thread, and prints the ratios as a table."""

import timeit

import pytest
from threadpoolctl import threadpool_limits

from hhcore._native import kernels

ROWS = []


def best_time(work, rounds):
    return min(timeit.repeat(work, number=1, repeat=rounds))


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def versus(benchmark):
    """Record the best time of `ours` against `peer`, a name and its best time."""

    def record(case, ours, rounds, peer, target):
        benchmark.pedantic(ours, rounds=rounds, warmup_rounds=int(rounds > 3))
        (name, theirs), own = peer, benchmark.stats["min"]
        ratio = f"{theirs / own:,.1f}x faster" if own < theirs else f"costs {own / theirs:.1f}"
        ROWS.append([case, duration(own), name, duration(theirs), ratio, target])

    return record


@pytest.fixture
def report():
    return ROWS.append


@pytest.fixture(scope="session")
def timed():
    return best_time


def pytest_terminal_summary(terminalreporter):
    header = ["case", "hhcore", "peer", "its time", "ratio", "target"]
    terminalreporter.write_line(f"Vector path: {kernels.vector_path()}")
    for row in [header, ["---"] * len(header), *ROWS]:
        terminalreporter.write_line(f"| {' | '.join(row)} |")
