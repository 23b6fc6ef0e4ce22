"""Surveys of couples whose true curve is known: real spending, or simulated, under a design."""

import functools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

import hhcore as hh

ROLES = {"factor": "wife_share", "endog": ["lx", "lx2"], "instruments": ["ly", "ly2"]}
SOURCES = {"US": "us_ce2015_couples.csv", "Mexico": "mx_enigh2010_couples.csv"}
DESIGNS = {"none": None, "400 small": 400, "30 large": 30, "10 large": 10}
_GOODS = {
    "US": "food_home household_operations clothing_women clothing_men clothing_other alcohol",
    "Mexico": "food_home food_out clothing_women clothing_men personal_care alcohol",
}
_SCHOOLING = {"US": "education", "Mexico": "schooling_years"}
_RESPONSES = np.array([-0.6, -0.6, 1.0, -0.6, 0.6, -0.3])
# The share of the variance, of the factor's ranks and of each error, that a cluster has in common.
_WITHIN = 0.2


@functools.cache
def _real(source, folder):
    survey = pd.read_csv(Path(folder) / SOURCES[source])
    lx, ly = np.log(survey["total_expenditure"]), np.log(survey["household_income"])
    schooling = [f"{who}_{_SCHOOLING[source]}" for who in ("man", "woman")]
    X = survey[["man_age", "woman_age", *schooling, "n_children", "home_owner"]]
    X = X.assign(wife_share=survey["woman_income_share"], lx=lx, lx2=lx**2, ly=ly, ly2=ly**2)
    y = survey[[f"share_{good}" for good in _GOODS[source].split()]]
    return X, y, survey.get("survey_weight")


def _clusters(count, n, rng):
    """Deal households at random into clusters; large ones differ tenfold in size."""
    sizes = np.geomspace(1, 10, count) if count < 100 else np.ones(count)
    return rng.permutation(np.searchsorted(np.cumsum(sizes) / sizes.sum(), np.arange(n) / n))


def _rise(factor, shape):
    """Return a curve from 0 to 1 whose joins are the terciles of the factor's positive values."""
    if shape == "flat":
        return 0 * factor
    inside = [1 / 3, 2 / 3] if shape == "flat-slope-flat" else [0, 1]
    low, high = np.quantile(factor[factor > 0], inside)
    return (np.clip(factor, low, high) - low) / (high - low)


def planted(source, n_clusters, folder, random_state, shape, effect):
    """Deal the wife's income share afresh, which makes "flat" true, then add a shape.

    The most responsive good rises by `effect` standard deviations of its share. Clusters have a
    shock to each share in common, and similar values of the factor.
    """
    rng = np.random.default_rng([random_state, 2])
    if source == "simulated":
        survey = hh.simulate.couples(shape="flat", n_controls=6, random_state=random_state)
        X, y, weights = survey.X, survey.y, None
    else:
        X, y, weights = _real(source, folder)
    n, spreads = len(y), y.std().to_numpy()
    latent, groups = rng.standard_normal(n), None
    if n_clusters is not None:
        groups = _clusters(n_clusters, n, rng)
        shocks = np.sqrt(_WITHIN / (1 - _WITHIN)) * rng.standard_normal((n_clusters, 7))[groups]
        latent, y = latent + shocks[:, 0], y + spreads * shocks[:, 1:]
    factor = np.sort(X["wife_share"])[stats.rankdata(latent, "ordinal").astype(int) - 1]
    rises = effect * _RESPONSES * spreads
    return SimpleNamespace(
        X=X.assign(wife_share=factor),
        y=y + np.outer(_rise(factor, shape), rises),
        design={"sample_weight": weights, "groups": groups},
        slopes=rises / np.ptp(factor[factor > 0]),
    )
