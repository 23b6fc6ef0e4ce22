"""Size and power of the shape tests."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd

import hhcore as hh
from studies.runner import print_header, print_row, resampling, samples

DRAWS = {"residual": 99, "wild": 39}
GOODS = "food_home household_operations clothing_women clothing_men clothing_other alcohol"
CONTROLS = "man_age woman_age man_education woman_education n_children home_owner"
ROLES = {"factor": "wife_share", "endog": ["lx", "lx2"], "instruments": ["ly", "ly2"]}
BEND = "flat-slope-flat"


def shuffled(survey, random_state):
    """Shuffle the wife's income share: "flat" is then true, and the errors are real."""
    lx, ly = np.log(survey["total_expenditure"]), np.log(survey["household_income"])
    share = np.random.default_rng(random_state).permutation(survey["woman_income_share"])
    X = survey[CONTROLS.split()].assign(wife_share=share, lx=lx, lx2=lx**2, ly=ly, ly2=ly**2)
    return SimpleNamespace(X=X, y=survey[[f"share_{good}" for good in GOODS.split()]])


def clustered(random_state):
    """Give each five households a shock in common, with a fifth of each share's variance."""
    survey = hh.simulate.couples(n_goods=3, n_controls=4, random_state=random_state)
    groups = np.arange(len(survey.y)) // 5
    shocks = np.random.default_rng([random_state, 1]).standard_normal((groups[-1] + 1, 3))
    return SimpleNamespace(
        X=survey.X, y=survey.y + shocks[groups] * survey.y.std().to_numpy() / 2, groups=groups
    )


def pvalues(null, survey, replication):
    groups = getattr(survey, "groups", None)
    model = hh.SplineGMM(n_splines=20 if groups is None else 10, **ROLES)
    model.fit(survey.X, survey.y, groups=groups)
    row = {
        f"{scheme}_pvalue": model.test_shape(
            null, n_boot=n_boot, bootstrap=scheme, **resampling(replication)
        ).pvalue
        for scheme, n_boot in (DRAWS if groups is None else {"wild": 99}).items()
    }
    return row | {"chi-square_pvalue": model.rank(n_boot=0).table.loc[null, "pvalue"]}


def size_and_power(runner):
    couples, tests = hh.simulate.couples, [*DRAWS, "chi-square"]
    cases = [
        ("slope", "slope", 500, partial(couples, shape="slope")),
        (BEND, BEND, 500, partial(couples, shape=BEND)),
        ("slope, clusters", "slope", 500, clustered),
        ("slope, effect 0.3", "flat", 200, partial(couples, shape="slope", effect=0.3)),
        (BEND, "slope", 200, partial(couples, shape=BEND)),
    ]
    if runner.survey:
        survey = hh.read_survey(runner.survey).query("man_earnings > 0 and woman_earnings > 0")
        cases.insert(2, ("flat, real spending", "flat", 500, partial(shuffled, survey)))
    print_header(["truth", "shape tested"], ["samples", *tests])
    for truth, null, count, generate in cases:
        if study := runner.study(f"{truth} as {null}", generate, partial(pvalues, null), count):
            rates = study.summary()["rejection"].reindex(tests)
            cells = ["" if pd.isna(rate) else f"{rate:.1%}" for rate in rates]
            print_row(truth, null, samples(study), *cells)
