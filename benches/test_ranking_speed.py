"""The spline fit and ranking at the paper's size: 2,029 households, 6 goods, 51 coefficients."""

import subprocess
import sys

import pandas as pd
import pytest
from linearmodels.system import IVSystemGMM

import hhcore as hh
from hhcore._native import kernels

ROLES = {"factor": "wife_share", "endog": ["lx", "lx2"], "instruments": ["ly", "ly2"]}
SURVEY = hh.simulate.couples(shape="slope", random_state=0)
LARGE = f"""
import resource, sys, time
from threadpoolctl import threadpool_limits
import hhcore as hh
threadpool_limits(1)
survey = hh.simulate.couples(int(sys.argv[1]), random_state=0)
start = time.perf_counter()
hh.SplineGMM(**{ROLES}).fit(survey.X, survey.y).rank(n_boot=0)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def ranked(survey=SURVEY, **options):
    return hh.SplineGMM(**ROLES).fit(survey.X, survey.y).rank(progress=False, **options)


@pytest.fixture(scope="module")
def peer(timed):
    X = SURVEY.X
    knots = hh.SplineGMM(**ROLES).fit(X, SURVEY.y).knots_
    splines = pd.DataFrame(kernels.spline_design(X["wife_share"].to_numpy(), knots))
    exog = pd.concat([X.filter(like="control").assign(one=1.0), splines.add_prefix("d")], axis=1)
    parts = {"exog": exog, "endog": X[ROLES["endog"]], "instruments": X[ROLES["instruments"]]}
    equations = {good: {"dependent": share, **parts} for good, share in SURVEY.y.items()}
    return "one linearmodels `IVSystemGMM` fit", timed(lambda: IVSystemGMM(equations).fit(), 7)


def test_one_system(versus, peer):
    model = hh.SplineGMM(**ROLES).fit(SURVEY.X, SURVEY.y)
    splines = pd.DataFrame(kernels.spline_design(SURVEY.X["wife_share"].to_numpy(), model.knots_))
    X = SURVEY.X.drop(columns="wife_share").join(splines.add_prefix("d"))
    system = hh.SystemGMM(ROLES["endog"], ROLES["instruments"])
    versus("`SystemGMM`", lambda: system.fit(X, SURVEY.y).std_errors_, 20, peer)


def test_fit_and_search(versus, peer):
    versus("`SplineGMM` and all 14,138 candidates", lambda: ranked(n_boot=0), 20, peer, "8x faster")


def test_min_distance(versus, peer):
    def work():
        return ranked(n_boot=0, estimator="min_distance")

    versus("the same with `min_distance`", work, 20, peer, "1x faster")


@pytest.mark.parametrize("truth", ["slope", "flat-slope-flat"])
def test_bootstrapped_ranking(versus, peer, truth):
    survey = hh.simulate.couples(shape=truth, random_state=0)

    def work():
        return ranked(survey, n_boot=999, random_state=0)

    assert work().selected == truth
    versus(f"fit and ranking, 999 draws, true `{truth}`", work, 7, peer, "costs 2")


@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory in Linux's units")
def test_a_million_households(report):
    def run(n):
        output = subprocess.check_output([sys.executable, "-P", "-c", LARGE, str(n)])
        return map(float, output.split())

    (small, _), (large, kilobytes) = run(100_000), run(1_000_000)
    own = f"{large:.2f} s, {kilobytes * 1024 / 1e9:.2f} GB"
    case = "fit and search, 1,000,000 households"
    report([case, own, "100,000", f"{small:.2f} s", f"costs {large / small:.1f}", "linear, 2 GB"])
