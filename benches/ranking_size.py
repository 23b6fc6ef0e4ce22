"""Size and power of the shape tests, by simulation. Prints the table of docs/accuracy.md.

    python benches/ranking_size.py [--jobs N] [--survey us_ce2015_couples.csv]

With --survey, one more case shuffles the wife's income share among the survey's two-earner
couples: "flat" is then true, and the errors are those of real spending.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import hhcore as hh

DRAWS = {"residual": 99, "wild": 39}
LEVEL = 0.05
GOODS = "food_home household_operations clothing_women clothing_men clothing_other alcohol"
CONTROLS = "man_age woman_age man_education woman_education n_children home_owner"
ROLES = {"factor": "wife_share", "endog": ["lx", "lx2"], "instruments": ["ly", "ly2"]}


def simulated(seed, **truth):
    survey = hh.simulate.couples(random_state=seed, **truth)
    return survey.X, survey.y


def shuffled(survey, seed):
    lx, ly = np.log(survey["total_expenditure"]), np.log(survey["household_income"])
    share = np.random.default_rng(seed).permutation(survey["woman_income_share"])
    X = survey[CONTROLS.split()].assign(wife_share=share, lx=lx, lx2=lx**2, ly=ly, ly2=ly**2)
    return X, survey[[f"share_{good}" for good in GOODS.split()]]


def rejections(draw, null, seed):
    """Return whether the residual bootstrap, the wild one and chi-square reject the null."""
    warnings.simplefilter("ignore", hh.exceptions.WeakInstrumentWarning)
    model = hh.SplineGMM(**ROLES).fit(*draw(seed))
    rows = [
        model.test_shape(
            null, n_boot=n_boot, bootstrap=scheme, random_state=10**6 + seed, progress=False
        ).pvalue
        for scheme, n_boot in DRAWS.items()
    ]
    chi2 = model.rank(n_boot=0).table.loc[null, "pvalue"]
    return [pvalue <= LEVEL for pvalue in (*rows, chi2)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--survey")
    arguments = parser.parse_args()
    bend = "flat-slope-flat"
    cases = [
        ("slope", "slope", 500, partial(simulated, shape="slope")),
        (bend, bend, 500, partial(simulated, shape=bend)),
        ("slope, effect 0.3", "flat", 200, partial(simulated, shape="slope", effect=0.3)),
        (bend, "slope", 200, partial(simulated, shape=bend)),
    ]
    if arguments.survey:
        survey = hh.read_survey(arguments.survey).query("man_earnings > 0 and woman_earnings > 0")
        cases.insert(2, ("flat, real spending", "flat", 500, partial(shuffled, survey)))
    print("| truth | shape tested | samples | residual | wild | chi-square |")
    print("|---|---|---:|---:|---:|---:|")
    for truth, null, count, draw in cases:
        runs = Parallel(arguments.jobs)(delayed(rejections)(draw, null, i) for i in range(count))
        rates = " | ".join(f"{rate:.1%}" for rate in np.mean(runs, axis=0))
        print(f"| {truth} | {null} | {count} | {rates} |", flush=True)


if __name__ == "__main__":
    main()
