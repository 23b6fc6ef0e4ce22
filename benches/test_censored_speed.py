"""The censored and two-part estimators at the paper's size, standard errors included."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.spatial import cKDTree

import hhcore as hh


def arrays(n=1815, model="censored"):
    survey = hh.simulate.vacations(n, model, random_state=0)
    return survey.X.to_numpy(), survey.y.to_numpy()


@pytest.mark.parametrize(
    ("case", "estimator", "model", "target"),
    [
        ("`Tobit`", hh.Tobit(), "censored", "costs 0.5"),
        ("`Tobit`, exponential scale", hh.Tobit("exponential"), "censored", ""),
        ("`CLAD`", hh.CLAD(), "censored", "costs 20"),
        ("`NeweyPowell`", hh.NeweyPowell(), "censored", ""),
        ("`Probit`", hh.Probit(), "two_part", ""),
        ("`KleinSpady`", hh.KleinSpady(), "two_part", "costs 50"),
        ("`TwoPartModel`", hh.TwoPartModel(), "censored", ""),
    ],
)
def test_against_a_probit(versus, timed, case, estimator, model, target):
    X, y = arrays(model=model)
    design, chosen = sm.add_constant(X), (y > 0).astype(float)
    peer = timed(lambda: sm.Probit(chosen, design).fit(disp=False).bse, 100)
    outcome = chosen if model == "two_part" else y
    rounds = 100 if isinstance(estimator, hh.Tobit | hh.Probit) else 15
    versus(
        case,
        lambda: getattr(estimator.fit(X, outcome), "std_errors_", None),
        rounds,
        ("one statsmodels `Probit` fit", peer),
        target,
    )


def test_neighbours(versus, timed):
    X, y = arrays(2500, "two_part")
    X, y = X[y > 0][:1143], y[y > 0][:1143]
    points = X / X.std(axis=0)
    peer = "`cKDTree`, the neighbours alone", timed(lambda: cKDTree(points).query(points, 151), 15)
    versus(
        "`KNNWeightedLS`, 1,143 rows, k = 150",
        lambda: hh.KNNWeightedLS(150).fit(X, y).std_errors_,
        50,
        peer,
        "4x faster",
    )


@pytest.mark.parametrize(
    "estimator",
    [hh.Tobit(), hh.CLAD(), hh.NeweyPowell(), hh.KleinSpady(), hh.KNNWeightedLS()],
    ids=repr,
)
def test_a_large_sample(report, timed, estimator):
    measured = []
    for n in (100_000, 10_000):
        is_choice = isinstance(estimator, hh.KleinSpady)
        X, y = arrays(n, "two_part" if is_choice else "censored")
        y = np.sign(y) if is_choice else y
        tracemalloc.start()
        estimator.fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        measured.append((timed(lambda X=X, y=y: estimator.fit(X, y), 1), peak / 1e6))
    (slow, large), (fast, small) = measured
    case = f"`{type(estimator).__name__}`, 100,000 rows"
    own, peer = f"{slow:.3g} s, {large:.0f} MB", f"{fast:.3g} s, {small:.1f} MB"
    report([case, own, "10,000", peer, f"costs {slow / fast:.1f}", "linear memory"])
