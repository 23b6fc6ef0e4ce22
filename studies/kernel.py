"""Coverage and size of the partially linear model and of kernel regression."""

from functools import partial

import numpy as np

import hhcore as hh
from studies.ranking import BEND, ROLES
from studies.runner import print_header, print_row, resampling, samples

POINTS = np.linspace(0.15, 0.65, 26)


def fitted(survey):
    models = hh.PartiallyLinearGMM(**ROLES), hh.SplineGMM(**ROLES)
    return [model.fit(survey.X, survey.y) for model in models]


def at_the_papers_size(survey, replication):
    kernel, spline = fitted(survey)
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
        pvalue = kernel.goodness_of_fit(fit, 99, **resampling(replication)).pvalue
        found[f"calibrated test rejects {name}"] = pvalue <= 0.05
    return found


def true_shape(name, survey, replication):
    kernel, spline = fitted(survey)
    fit = spline.rank([survey.shape], n_boot=0).selected_fit
    pvalue = kernel.goodness_of_fit(fit, 99, **resampling(replication)).pvalue
    return {f"calibrated test rejects a true {name}": pvalue <= 0.05}


def coverage(name, bands, truth):
    pointwise = (bands.lower <= truth) & (truth <= bands.upper)
    found = {f"{name}: pointwise coverage": pointwise.mean(axis=None)}
    if bands.uniform_lower is not None:
        uniform = (bands.uniform_lower <= truth) & (truth <= bands.uniform_upper)
        found[f"{name}: uniform coverage"] = np.mean(uniform.all())
    return found


def bands_and_the_published_test(survey, replication):
    (kernel, spline), truth, seed = fitted(survey), survey.curve(POINTS), resampling(replication)
    pvalue = kernel.goodness_of_fit(spline, 39, "published", **seed).pvalue
    found = {f"published test rejects 20 splines, true `{BEND}`": pvalue <= 0.05}
    found |= coverage("default bands", kernel.bootstrap(99, POINTS, **seed), truth)
    kernel.set_params(bandwidth="silverman").fit(survey.X, survey.y)
    return found | coverage("Silverman's bandwidth", kernel.bootstrap(99, POINTS, **seed), truth)


def skewed_sine(random_state):
    rng = np.random.default_rng(random_state)
    x = rng.beta(5, 8, 2029)
    return x, np.sin(8 * x) / 2 + (rng.gamma(4, size=2029) - 4) / 2


def one_regressor(sample, replication):
    truth, found = np.sin(8 * POINTS) / 2, {}
    for bandwidth in ("cv", "silverman"):
        model = hh.KernelRegression(bandwidth).fit(*sample)
        name = f"`KernelRegression`, `{bandwidth}`"
        found |= coverage(f"{name}, asymptotic", model.intervals(POINTS), truth)
        bands = model.bootstrap(199, POINTS, **resampling(replication))
        found |= coverage(f"{name}, bootstrap", bands, truth)
    return found


def size_and_coverage(runner):
    small = partial(hh.simulate.couples, n_controls=2)
    print_header(["event"], ["samples", "rate"])
    for name, generate, analyse, count in (
        ("paper", hh.simulate.couples, at_the_papers_size, 500),
        ("flat", partial(small, shape="flat"), partial(true_shape, "`flat`"), 500),
        ("bend", partial(small, shape=BEND), partial(true_shape, f"`{BEND}`"), 500),
        ("skewed", partial(small, skewness=4), partial(true_shape, "`slope`, skewness 4"), 500),
        ("bands", partial(small, shape=BEND), bands_and_the_published_test, 200),
        ("one regressor", skewed_sine, one_regressor, 500),
    ):
        if study := runner.study(name, generate, analyse, count):
            for label, rate in study.summary()["mean"].items():
                print_row(label, samples(study), f"{rate:.1%}")
