"""The experiment of Pendakur, Scholz and Sperlich (2008), with the bootstrap's coverage.

    python benches/demand_study.py [--jobs N] [--samples N]

Prints the table of docs/accuracy.md.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import hhcore as hh

TABLE_3 = np.array([140, 106, 103, 90, 87, 176, 129, 102, 102, 170, 96, 100, 117, 79, 117]) / 1e4
FREE = np.triu_indices(5)
POINTS = np.linspace(1.05, 1.95, 19)


def replicate(seed, bandwidth, effects, homoskedastic):
    warnings.simplefilter("ignore", hh.exceptions.SparseDataWarning)
    survey = hh.simulate.demand(price_effects=effects, random_state=seed)
    model = hh.IndirectUtilityDemand("lx", survey.log_prices, bandwidth, price_effects=effects)
    boot = model.fit(survey.X, survey.y).bootstrap(
        199, homoskedastic=homoskedastic, random_state=10**6 + seed, progress=False
    )
    found, bands, curves = (
        boot.price_effects(1.5),
        boot.engel_curves(POINTS),
        survey.engel_curves(POINTS),
    )
    error, lower, upper = (
        (part.to_numpy() - survey.price_effects.to_numpy())[FREE]
        for part in (found.estimate, found.lower, found.upper)
    )
    pointwise = ((bands.lower <= curves) & (curves <= bands.upper)).mean(axis=None)
    uniform = ((bands.uniform_lower <= curves) & (curves <= bands.uniform_upper)).all().mean()
    return error, (lower <= 0) & (upper >= 0), pointwise, uniform


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--samples", type=int, default=250)
    arguments = parser.parse_args()
    print("| fit | samples | largest bias | spread | effects | pointwise | uniform |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    for name, share, *case in [
        ("bandwidth 0.034", 1, 0.034, "fixed", False),
        ("the same, homoskedastic bootstrap", 1, 0.034, "fixed", True),
        ("varying effects, cross-validated", 0.4, "cv", "varying", False),
    ]:
        seeds = range(int(share * arguments.samples))
        runs = Parallel(arguments.jobs)(delayed(replicate)(seed, *case) for seed in seeds)
        errors, covered, pointwise, uniform = map(np.array, zip(*runs, strict=True))
        ratios, rates = errors.std(axis=0, ddof=1) / TABLE_3, 100 * covered.mean(axis=0)
        cells = [
            f"{np.abs(errors.mean(axis=0)).max():.4f}",
            f"{ratios.min():.2f} to {ratios.max():.2f}",
            f"{rates.mean():.1f}% ({rates.min():.1f} to {rates.max():.1f})",
            f"{pointwise.mean():.1%}",
            f"{uniform.mean():.1%}",
        ]
        print(f"| {name} | {len(seeds)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
