"""The demand system on the Canadian survey, beside local fits in plain NumPy."""

import numpy as np
import pytest

import hhcore as hh

from helpers.local_fits import numpy_round
from helpers.surveys import canadian_demand


def test_the_canadian_survey(versus, timed):
    X, y, roles = canadian_demand()
    model = hh.IndirectUtilityDemand(*roles, 0.3).fit(X, y)
    relative = X.to_numpy()[:, :-1] - X.to_numpy()[:, -1:]
    data = (
        relative[:, 0],
        relative[:, 1:],
        y.to_numpy()[:, :-1],
        model.price_effects_.to_numpy()[:-1, :-1],
        0.3,
    )
    np.testing.assert_allclose(numpy_round(*data), model.engel_curves().iloc[:, :-1], atol=1e-6)
    peer = "one round of 30 local fits in NumPy", timed(lambda: numpy_round(*data), 3)
    versus("`IndirectUtilityDemand`, Canada", lambda: model.fit(X, y), 30, peer, "10x faster")


@pytest.mark.parametrize("prices", ["48 price vectors", "each household's own prices"])
def test_varying_effects(versus, timed, prices):
    X, y, roles = canadian_demand()
    if "own" in prices:
        X = X + np.random.default_rng(0).normal(0, 0.005, X.shape)
    fixed, varying = (
        hh.IndirectUtilityDemand(*roles, 0.3, price_effects=kind) for kind in ("fixed", "varying")
    )
    rounds = 4 if "own" in prices else 30
    peer = "fixed effects", timed(lambda: fixed.fit(X, y), rounds)
    versus(f"varying effects, {prices}", lambda: varying.fit(X, y), rounds, peer, "costs 5")


@pytest.mark.parametrize(("prices", "n"), [("regions", 1_000_000), ("households", 200_000)])
def test_time_is_linear(versus, timed, prices, n):
    small, large = (
        hh.simulate.demand(size, prices=prices, random_state=0) for size in (n // 10, n)
    )
    model = hh.IndirectUtilityDemand("lx", small.log_prices, 0.034)
    peer = f"{n // 10:,}", timed(lambda: model.fit(small.X, small.y), 3)
    versus(
        f"{n:,} simulated households, prices by {prices[:-1]}",
        lambda: model.fit(large.X, large.y),
        2,
        peer,
        "linear",
    )
