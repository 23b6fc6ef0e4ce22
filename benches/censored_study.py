"""Coverage, bias and test size of the censored and two-part models, by simulation.

    python benches/censored_study.py [coverage] [bias] [tests] [--jobs N] [--samples N]

Prints the tables of docs/accuracy.md. Every estimator and test runs with its defaults.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import hhcore as hh

LEVEL = 0.05
QUIET = {"progress": False}
HETEROSKEDASTIC = {"scale": "exponential"}
SKEWED = {"scale": "exponential", "errors": "skewed"}
TWO_PART = {"model": "two_part"}


def sample(seed, **design):
    warnings.simplefilter("ignore", hh.exceptions.HHCoreWarning)
    return hh.simulate.vacations(random_state=seed, **design)


def fitted(estimator, survey):
    """Fit what the estimator models, and return it with the true coefficients."""
    if isinstance(estimator, hh.KNNWeightedLS):
        return estimator.fit(survey.X[survey.y > 0], survey.y[survey.y > 0]), survey.coef
    if not isinstance(estimator, hh.Probit | hh.KleinSpady):
        return estimator.fit(survey.X, survey.y), survey.coef
    truth = survey.participation_coef
    if isinstance(estimator, hh.KleinSpady):
        truth = truth.iloc[2:] / truth["lx"]
    return estimator.fit(survey.X, survey.y > 0), truth


def errors(estimator, design, seed):
    model, truth = fitted(estimator, sample(seed, **design))
    return (model.params_ - truth)[truth.index], model.std_errors_[truth.index]


def describe(design):
    words = [f"{value} {name}" for name, value in design.items() if name in ("scale", "errors")]
    words += [f"{value:,} families" for name, value in design.items() if name == "n"]
    words += ["selectivity"] * ("selectivity" in design)
    return ", ".join(words).replace("_", " ") or "constant scale"


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def coverage(run, count):
    print_row("estimator", "truth", "samples", "coverage", "largest bias")
    print("|---|---|---:|---:|---:|")
    for estimator, design, share in [
        (hh.Tobit(), {}, 2),
        (hh.Tobit("exponential"), HETEROSKEDASTIC, 2),
        (hh.Tobit("random_coefficients"), {"scale": "random_coefficients"}, 2),
        (hh.Tobit("exponential", "ruud"), HETEROSKEDASTIC | {"errors": "ruud"}, 2),
        (hh.Tobit("exponential", "ruud"), HETEROSKEDASTIC, 2),
        (hh.CLAD(), {}, 2),
        (hh.CLAD(), SKEWED, 2),
        (hh.CLAD(cov_type="bootstrap", **QUIET), SKEWED, 0.5),
        (hh.NeweyPowell(), {}, 1),
        (hh.NeweyPowell(), SKEWED, 1),
        (hh.NeweyPowell(method="one_step"), SKEWED, 1),
        (hh.Probit(), TWO_PART, 2),
        (hh.KleinSpady(), TWO_PART, 1),
        (hh.KleinSpady(), TWO_PART | {"errors": "skewed"}, 1),
        (hh.KleinSpady(kernel_order=2), TWO_PART, 0.5),
        (hh.KleinSpady("cv", 2), TWO_PART, 0.2),
        (hh.KNNWeightedLS(), TWO_PART, 2),
        (hh.KNNWeightedLS(), TWO_PART | HETEROSKEDASTIC, 2),
    ]:
        draws = np.array(run(partial(errors, estimator, design), int(share * count)))
        rates = (np.abs(draws[:, 0]) < 1.96 * draws[:, 1]).mean(axis=0)
        bias = np.abs(draws[:, 0].mean(axis=0) / draws[:, 0].std(axis=0)).max()
        name = f"`{estimator!r}`".replace(", progress=False", "").replace("'", '"')
        span = f"{100 * rates.min():.1f} to {rates.max():.1%}"
        print_row(name, describe(design), f"{len(draws):,}", span, f"{bias:.2f}")


def bias(run, count):
    print_row("families", "samples", "`Tobit`", "`CLAD`", "`NeweyPowell`")
    print("|---:|---:|---:|---:|---:|")
    for n, share in ((1815, 0.4), (7260, 0.1), (29_040, 0.03)):
        cells = []
        for estimator in (hh.Tobit(), hh.CLAD(), hh.NeweyPowell()):
            draws = run(partial(errors, estimator, SKEWED | {"n": n}), int(share * count))
            misses = np.array([miss["log_size"] for miss, _ in draws]) * 100
            cells.append(f"{misses.mean():.2f} ({np.sqrt(np.mean(misses**2)):.2f})")
        print_row(f"{n:,}", len(draws), *cells)


def diagnostics(estimator, design, seed):
    model, _ = fitted(estimator, sample(seed, **design))
    results = list(model.diagnostics(random_state=10**6 + seed, **QUIET).values())
    if isinstance(model, hh.Probit):
        results.append(model.horowitz_test(random_state=10**6 + seed, **QUIET))
    return results


def likelihood_ratio(general, restricted, design, seed):
    survey = sample(seed, **design)
    return [fitted(general, survey)[0].likelihood_ratio_test(fitted(restricted, survey)[0])]


def hausman(estimator, design, seed):
    model, _ = fitted(estimator, sample(seed, **design))
    return [model.hausman_test(random_state=10**6 + seed, **QUIET)]


def selectivity(design, seed):
    survey = sample(seed, **design)
    return [hh.TwoPartModel().fit(survey.X, survey.y).selectivity_test()]


def tests(run, count):
    print_row("model", "test", "samples", "default", "chi-square")
    print("|---|---|---:|---:|---:|")
    exponential, ruud = hh.Tobit("exponential"), hh.Tobit("exponential", "ruud")
    for model, work in [
        ("Tobit", partial(diagnostics, hh.Tobit(), {})),
        ("exponential Tobit", partial(diagnostics, exponential, HETEROSKEDASTIC)),
        ("probit", partial(diagnostics, hh.Probit(), TWO_PART)),
        ("constant in exponential", partial(likelihood_ratio, exponential, hh.Tobit(), {})),
        ("normal in Ruud's", partial(likelihood_ratio, ruud, exponential, HETEROSKEDASTIC)),
        ("constant scale", partial(hausman, hh.NeweyPowell(), {})),
        ("varying scale", partial(hausman, hh.NeweyPowell(), SKEWED)),
        ("constant scale", partial(hausman, hh.KNNWeightedLS(), TWO_PART)),
        ("varying scale", partial(hausman, hh.KNNWeightedLS(), TWO_PART | HETEROSKEDASTIC)),
        ("two parts", partial(selectivity, TWO_PART | HETEROSKEDASTIC)),
    ]:
        draws = pd.DataFrame(run(work, count // 2))
        for _, results in draws.items():
            pvalues = [(result.pvalue, result.asymptotic_pvalue) for result in results]
            rates = (np.array(pvalues, dtype=float) <= LEVEL).mean(axis=0)
            other = "" if pvalues[0][1] is None else f"{rates[1]:.1%}"
            print_row(model, results[0].name, len(results), f"{rates[0]:.1%}", other)


def main():
    studies = {"coverage": coverage, "bias": bias, "tests": tests}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--samples", type=int, default=1000)
    arguments = parser.parse_args()

    def run(work, count):
        return Parallel(arguments.jobs)(delayed(work)(seed) for seed in range(count))

    for name in arguments.studies:
        studies[name](run, arguments.samples)
        print()


if __name__ == "__main__":
    main()
