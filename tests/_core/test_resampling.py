from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import parallel_config
from threadpoolctl import threadpool_info

from hhcore._core.threads import one_blas_thread
from hhcore._inference.resampling import Resampler
from hhcore.exceptions import LimitError


def draws(seed, n_jobs=None, count=7, progress=None):
    return Resampler.from_options(seed, n_jobs, progress).run(
        lambda rng: rng.random(), count, "Job"
    )


@pytest.mark.parametrize(
    "kind", [int, np.random.SeedSequence, np.random.default_rng, np.random.RandomState]
)
def test_a_draw_depends_only_on_the_seed_and_its_number(kind):
    assert draws(kind(1)) == draws(kind(1), n_jobs=3) == draws(kind(1), count=9)[:7]
    assert len({*draws(kind(1)), *draws(kind(2))}) == 14


def test_another_joblib_backend_gives_the_same_draws():
    with parallel_config("sequential"):
        assert draws(1, n_jobs=2) == draws(1)


def threads(rng=None):
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_the_blas_limit_passes_between_threads():
    before = threads()
    with ThreadPoolExecutor(1) as other:
        with one_blas_thread:
            other.submit(one_blas_thread.__enter__).result()
        while_held = other.submit(threads).result()
        other.submit(one_blas_thread.__exit__).result()
        assert (set(while_held), threads()) == ({1}, before)
        with one_blas_thread:
            assert set(threads()) == {1}
    assert threads() == before


def test_blas_has_one_thread_inside_and_is_restored():
    before = threads()
    inside = Resampler.from_options(0, 2, False).run(threads, 4, "")
    assert {count for counts in inside for count in counts} == {1}
    assert threads() == before


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_progress_goes_to_standard_error(capsys, progress, shown):
    draws(0, progress=progress)
    captured = capsys.readouterr()
    assert ("Job" in captured.err) == shown
    assert not captured.out


@pytest.mark.parametrize("n_jobs", [1, 2, 10**6])
def test_draws_that_would_hold_too_many_values_stop_at_the_first(n_jobs):
    resampler = Resampler.from_options(0, n_jobs, False)
    with pytest.raises(LimitError, match="10,000,000 draws of 11 values"):
        resampler.run(lambda rng: (rng.random(10), 0.5), 10**7, "")
