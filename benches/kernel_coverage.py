"""Coverage and size of the partially linear model, by simulation, for docs/accuracy.md.

python benches/kernel_coverage.py [--jobs N]
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import hhcore as hh

ROLES = {"factor": "wife_share", "endog": ["lx", "lx2"], "instruments": ["ly", "ly2"]}
BEND = "flat-slope-flat"
POINTS = np.linspace(0.15, 0.65, 26)


def draws(seed):
    return {"random_state": 10**6 + seed, "progress": False}


def fitted(seed, shape, **size):
    survey = hh.simulate.couples(shape=shape, random_state=seed, **size)
    models = hh.PartiallyLinearGMM(**ROLES), hh.SplineGMM(**ROLES)
    return survey, *(model.fit(survey.X, survey.y) for model in models)


def at_the_papers_size(seed):
    survey, kernel, spline = fitted(seed, "slope")
    covered = (kernel.params_ - survey.coef).abs() <= 1.959964 * kernel.std_errors_
    found = {
        "95% intervals cover the endogenous coefficients": covered[:2].mean(axis=None),
        "95% intervals cover the controls' coefficients": covered[2:].mean(axis=None),
    }
    for name, fit in (
        ("a true `slope`", spline.restrict("slope")),
        ("20 splines, true `slope`", spline),
        ("a false `flat`, true `slope`", spline.restrict("flat")),
    ):
        pvalue = kernel.goodness_of_fit(fit, 99, **draws(seed)).pvalue
        found[f"calibrated test rejects {name}"] = pvalue <= 0.05
    return found


def other_truths(seed):
    found = {}
    for shape, options in (("flat", {}), (BEND, {}), ("slope", {"skewness": 4})):
        _, kernel, spline = fitted(seed, shape, n_controls=2, **options)
        fit = spline.rank([shape], n_boot=0).selected_fit
        name = f"calibrated test rejects a true `{shape}`" + (", skewness 4" if options else "")
        found[name] = kernel.goodness_of_fit(fit, 99, **draws(seed)).pvalue <= 0.05
    return found


def coverage(name, bands, truth):
    pointwise = (bands.lower <= truth) & (truth <= bands.upper)
    found = {f"{name}: pointwise coverage": pointwise.mean(axis=None)}
    if bands.uniform_lower is not None:
        uniform = (bands.uniform_lower <= truth) & (truth <= bands.uniform_upper)
        found[f"{name}: uniform coverage"] = np.mean(uniform.all())
    return found


def bands_and_the_published_test(seed):
    survey, kernel, spline = fitted(seed, BEND, n_controls=2)
    truth = survey.curve(POINTS)
    pvalue = kernel.goodness_of_fit(spline, 39, "published", **draws(seed)).pvalue
    found = {f"published test rejects 20 splines, true `{BEND}`": pvalue <= 0.05}
    found |= coverage("default bands", kernel.bootstrap(99, POINTS, **draws(seed)), truth)
    kernel.set_params(bandwidth="silverman").fit(survey.X, survey.y)
    found |= coverage("Silverman's bandwidth", kernel.bootstrap(99, POINTS, **draws(seed)), truth)
    return found


def one_regressor(seed):
    rng = np.random.default_rng(seed)
    x = rng.beta(5, 8, 2029)
    y = np.sin(8 * x) / 2 + (rng.gamma(4, size=2029) - 4) / 2
    truth, found = np.sin(8 * POINTS) / 2, {}
    for bandwidth in ("cv", "silverman"):
        model = hh.KernelRegression(bandwidth).fit(x, y)
        name = f"`KernelRegression`, `{bandwidth}`"
        found |= coverage(f"{name}, asymptotic", model.intervals(POINTS), truth)
        found |= coverage(f"{name}, bootstrap", model.bootstrap(199, POINTS, **draws(seed)), truth)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    pool = Parallel(parser.parse_args().jobs)
    print("| | samples | rate |\n|---|---:|---:|")
    for study, count in (
        (at_the_papers_size, 500),
        (other_truths, 500),
        (bands_and_the_published_test, 200),
        (one_regressor, 500),
    ):
        rates = pd.DataFrame(pool(delayed(study)(seed) for seed in range(count))).mean()
        for name, rate in rates.items():
            print(f"| {name} | {count} | {rate:.1%} |", flush=True)


if __name__ == "__main__":
    main()
