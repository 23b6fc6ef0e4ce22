import functools
import threading
import time

import joblib
import pytest

import hhcore as hh

from helpers.studies import assert_same


class Slow:
    """A model whose estimate another thread has time to overwrite."""

    def fit(self, x):
        self.x_ = x
        time.sleep(0.001)
        return {"x": self.x_}


class Locked(Slow):
    def __init__(self):
        self.cannot_be_copied = threading.Lock()


class Analyst:
    model = Slow()

    def __call__(self, x):
        return self.model.fit(x)


GLOBAL = Slow()


def by_helper(x):
    return GLOBAL.fit(x)


def closure(model):
    return lambda x: model.fit(x)


def study(analyse, designs=None, **options):
    return hh.monte_carlo(
        lambda rng: rng.random(), analyse, 30, designs=designs, random_state=0, **options
    )


@pytest.mark.parametrize(
    ("analyse", "value"),
    [
        (lambda x, own: own.fit(x), Slow()),
        (lambda x, own: own[0].fit(x), [Slow()]),
        (lambda x, own: own.fit(x), Locked()),
        (lambda x, own: own(x), closure(Slow())),
        (closure(Slow()), None),
        (lambda x: by_helper(x), None),
        (lambda x, models=(GLOBAL,): models[0].fit(x), None),
        (functools.partial(Slow.fit, Slow()), None),
        (Slow().fit, None),
        (Analyst(), None),
    ],
)
def test_threads_never_fit_one_model_at_once(analyse, value):
    designs = None if value is None else {"own": {"only": value}}
    with joblib.parallel_config("threading"):
        threaded = study(analyse, designs, n_jobs=4)
    assert threaded.draws["x"].tolist() == study(lambda x: {"x": x}).draws["x"].tolist()


def test_threads_with_models_of_their_own_run_together():
    meeting = threading.Barrier(2, timeout=60)

    def analyse(x, model, replication):
        if replication < 2:
            meeting.wait()
        return Slow().fit(model.fit(x)["x"])

    with joblib.parallel_config("threading"):
        assert study(analyse, {"model": {"slow": Slow()}}, n_jobs=2).failures.empty


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_multiprocessing_backend(tmp_path, n_jobs):
    with joblib.parallel_config("multiprocessing"):
        found = study(lambda x: {"x": x}, n_jobs=n_jobs, checkpoint=tmp_path / "c")
    assert_same(found, study(lambda x: {"x": x}))
