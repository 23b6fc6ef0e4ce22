"""Against a real cluster of two worker processes on the loopback interface."""

import os
import signal

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import hhcore as hh

from helpers.studies import assert_same


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_the_librarys_bootstraps_take_the_same_route(client):
    survey = hh.simulate.demand(random_state=0)
    model = hh.IndirectUtilityDemand("lx", survey.log_prices, 0.05).fit(survey.X, survey.y)
    with joblib.parallel_config(backend="dask"):
        remote = model.bootstrap(20, random_state=0)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0
    pd.testing.assert_series_equal(
        remote.std_errors_, model.bootstrap(20, random_state=0).std_errors_
    )


def test_a_killed_worker_changes_no_draw(client, tmp_path):
    here, victim = os.getpid(), tmp_path / "victim"

    def analyse(survey, replication):
        if replication == 30 and os.getpid() != here and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return hh.Tobit().fit(survey.X, survey.y)

    def run(**options):
        return hh.monte_carlo(
            lambda rng: hh.simulate.vacations(300, random_state=rng),
            analyse,
            120,
            random_state=0,
            **options,
        )

    workers = set(client.run(os.getpid).values())
    with joblib.parallel_config(backend="dask"):
        remote = run(checkpoint=tmp_path / "c")
    assert int(victim.read_text()) in workers
    assert_same(remote, run())
    assert_same(remote, hh.MonteCarloStudy.load(tmp_path / "c"))
