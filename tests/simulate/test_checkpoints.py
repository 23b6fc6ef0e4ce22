import functools
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hhcore as hh
from hhcore.exceptions import CheckpointError

from helpers.studies import DESIGNS, analyse, assert_same, draw

pytestmark = pytest.mark.filterwarnings("ignore::hhcore.exceptions.FailedReplicationWarning")

# Replications from 150 wait while the file `hold` exists, so the signal always comes mid-run.
SCRIPT = """
import os, signal, sys, time
import hhcore as hh

signal.signal(signal.SIGINT, signal.default_int_handler)

def analyse(x, replication):
    while replication >= 150 and os.path.exists("hold"):
        open("waiting", "w").close()
        time.sleep(0.01)
    return {"x": x}

hh.monte_carlo(
    lambda rng: rng.random(), analyse, 400, random_state=1, n_jobs=int(sys.argv[1]), checkpoint="c"
)
"""


def run(path, n_reps=10, analyse=analyse, **options):
    options = {"designs": DESIGNS, "random_state": 7} | options
    return hh.monte_carlo(draw, analyse, n_reps, checkpoint=path, **options)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def test_a_study_is_extended_and_only_new_replications_run(tmp_path):
    calls = []

    def counting(x, replication):
        calls.append(replication)
        return analyse(x)

    run(tmp_path / "c")
    assert_same(run(tmp_path / "c", 25, counting, verify=False), run(None, 25))
    assert sorted(calls) == sorted(4 * list(range(10, 25)))
    assert_same(run(tmp_path / "c", 5, random_state=None), run(None, 5))
    assert_same(hh.MonteCarloStudy.load(tmp_path / "c"), run(None, 25))
    assert os.listdir(tmp_path) == ["c"]


def test_a_version_1_file_opens_whole_and_resumes(tmp_path):
    path = shutil.copy(Path(__file__).with_name("version_1.sqlite"), tmp_path)
    study = hh.MonteCarloStudy.load(path)
    assert (len(study.draws), len(study.failures), len(study.warnings)) == (40, 4, 10)
    assert study.draws.loc[(20, "exponential", 1), "mean"] == -0.09801561701030521
    assert study.warnings["message"].iloc[0] == "the second value is large: 50% más"
    assert_same(study, run(None))
    assert_same(run(path, 12), run(None, 12))
    assert len(execute(path, "SELECT * FROM design_values")) == 4
    assert_same(hh.MonteCarloStudy.load(path), run(None, 12))


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("sent", "n_jobs"), [("SIGKILL", 1), ("SIGKILL", 2), ("SIGINT", 2)])
def test_a_killed_run_resumes_to_the_same_draws(tmp_path, sent, n_jobs):
    (tmp_path / "hold").touch()
    command = [sys.executable, "-c", SCRIPT, str(n_jobs)]
    with subprocess.Popen(
        command, cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL
    ) as process:
        try:
            while not (tmp_path / "waiting").exists() or not execute(
                tmp_path / "c", "SELECT * FROM replications"
            ):
                assert process.poll() is None
                time.sleep(0.02)
            os.killpg(process.pid, getattr(signal, sent))
            assert process.wait(60) != 0
        finally:
            (tmp_path / "hold").unlink()
    assert 0 < len(hh.MonteCarloStudy.load(tmp_path / "c").draws) <= 150
    resumed, unbroken = (
        hh.monte_carlo(
            lambda rng: rng.random(), lambda x: {"x": x}, 400, random_state=1, checkpoint=c
        )
        for c in (tmp_path / "c", None)
    )
    assert_same(resumed, unbroken)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random_state": 8}, "another seed"),
        ({"designs": DESIGNS | {"n": [5, 21]}}, "other designs"),
        ({"analyse": lambda x: analyse(x) | {"mean": x.sum()}}, "now differs in 'mean'"),
        ({"analyse": lambda x: analyse(x) | {"more": 1}}, "now differs in 'more'"),
    ],
)
def test_another_study_is_refused_and_the_file_is_untouched(tmp_path, options, message):
    run(tmp_path / "c")
    before = (tmp_path / "c").read_bytes()
    with pytest.raises(CheckpointError, match=message):
        run(tmp_path / "c", 20, **options)
    assert (tmp_path / "c").read_bytes() == before


def test_timings_do_not_count_as_another_study(tmp_path):
    def timed(x):
        return {"mean": x.mean(), "clock": time.perf_counter_ns()}

    first = run(tmp_path / "c", 3, timed)
    assert run(tmp_path / "c", 6, timed).draws.iloc[0].equals(first.draws.iloc[0])


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("text", "not an hhcore checkpoint"),
        ("database", "not an hhcore checkpoint"),
        ("newer", "format version 2"),
        ("cut short", "cannot be used"),
    ],
)
def test_other_files_are_refused_and_untouched(tmp_path, kind, message):
    path = tmp_path / "c"
    if kind == "text":
        path.write_text("household,share\n1,0.5\n")
    elif kind == "database":
        execute(path, "CREATE TABLE households (share)")
    else:
        run(path)
        execute(path, f"PRAGMA user_version = {1 + (kind == 'newer')}")
        path.write_bytes(path.read_bytes()[: None if kind == "newer" else 5000])
    before = path.read_bytes()
    for attempt in (run, hh.MonteCarloStudy.load):
        with pytest.raises(CheckpointError, match=message):
            attempt(path)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["c"]


def test_an_empty_file_begins_a_study_and_a_missing_one_is_named(tmp_path):
    (tmp_path / "c").touch()
    assert_same(run(tmp_path / "c"), run(None))
    with pytest.raises(FileNotFoundError, match="nowhere"):
        run(tmp_path / "nowhere" / "c")
    with pytest.raises(FileNotFoundError, match="absent"):
        hh.MonteCarloStudy.load(tmp_path / "absent")


@pytest.mark.parametrize("lost", [1, 2, 100, 4095, 4096, 4097])
def test_a_file_that_lacks_its_last_bytes_is_refused(tmp_path, lost):
    run(path := tmp_path / "c", 40)
    path.write_bytes(before := path.read_bytes()[:-lost])
    for attempt in (run, hh.MonteCarloStudy.load):
        with pytest.raises(CheckpointError, match="cannot be used"):
            attempt(path)
    assert path.read_bytes() == before


VALUES = {
    "number": lambda x: x,
    "array": lambda x: np.array([0, x]),
    "long list": lambda x: [0] * 99 + [x],
    "table": lambda x: pd.DataFrame({"a": ["b", None], "c": [np.nan, x]}),
    "mapping": lambda x: {"a": {"b": x}},
    "model": lambda x: hh.Tobit(limit=x),
    "distribution": lambda x: stats.t(df=x),
    "partial": lambda x: functools.partial(max, x),
    "closure": lambda x: lambda: x,
    "lambda": lambda x: (lambda: 1.96) if x > 1.9 else (lambda: 1.645),
}


@pytest.mark.parametrize("kind", VALUES)
def test_a_label_that_stands_for_another_value_is_noticed(tmp_path, kind):
    def study(x, **options):
        options |= {"designs": {"own": {"same": VALUES[kind](x)}}, "checkpoint": tmp_path / "c"}
        return hh.monte_carlo(lambda rng, own: rng.random(), lambda x: {"x": x}, 2, **options)

    assert_same(study(1.96), study(1.96))
    before = (tmp_path / "c").read_bytes()
    with pytest.raises(CheckpointError, match="own='same' has other values"):
        study(1.645)
    assert (tmp_path / "c").read_bytes() == before
    assert len(study(1.645, verify=False).draws) == 2


def test_fitting_a_designs_model_does_not_change_its_value(tmp_path):
    designs = {"model": {"tobit": hh.Tobit()}}
    for n_reps in (1, 2):
        study = hh.monte_carlo(
            lambda rng: hh.simulate.vacations(300, random_state=rng),
            lambda survey, model: model.fit(survey.X, survey.y),
            n_reps,
            designs=designs,
            checkpoint=tmp_path / "c",
        )
    assert study.draws.notna().all(axis=1).tolist() == [True, True]


def test_a_changed_decision_is_noticed_though_the_first_replication_agrees(tmp_path, monkeypatch):
    monkeypatch.setattr("hhcore.simulate._resuming._REPEATING_SECONDS", 1e6)

    def study(level):
        return hh.monte_carlo(
            lambda rng: rng.normal(),
            lambda z: {"z": z, "reject": abs(z) > level},
            100,
            random_state=0,
            checkpoint=tmp_path / "c",
        )

    assert not 1.645 < abs(study(1.96).draws["z"][0]) < 1.96
    with pytest.raises(CheckpointError, match="differs in 'reject'"):
        study(1.645)


@pytest.mark.parametrize("error", [MemoryError, OSError, TimeoutError])
@pytest.mark.parametrize("failing", [range(10), [0, 3]])
def test_a_failure_of_the_machine_is_tried_again(tmp_path, error, failing):
    def short_of_memory(x, replication):
        if replication in failing:
            raise error
        return analyse(x)

    assert error.__name__ in set(run(tmp_path / "c", 10, short_of_memory).failures["category"])
    assert_same(run(tmp_path / "c"), run(None))
    assert_same(hh.MonteCarloStudy.load(tmp_path / "c"), run(None))
    # Nor does a shortage while the file is verified make it another study's.
    assert_same(run(tmp_path / "c", 10, short_of_memory), run(None))
