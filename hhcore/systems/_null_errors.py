"""Bootstrap errors for a fitted system.

A criterion divides moments by their estimated spread. With skewed errors the two are
correlated: a spline that happens to hold no large purchase has both a low mean and a low
variance. Flipping signs removes that skewness, so on real budget shares the wild bootstrap
over-rejects. Exchanging standardised residuals between households keeps it.
"""

from collections.abc import Callable

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_choice
from hhcore._core.resampling import wild_signs
from hhcore.systems._basis import IVBasis

_SCALE_STEPS = 30
_SCALE_TOLERANCE = 1e-3
# No household's scale may stray further than this factor from the average.
_SCALE_RANGE = np.log(50.0)


def choose_bootstrap(basis: IVBasis, bootstrap: object) -> str:
    """Resolve "auto", and refuse a scheme that would break clusters up."""
    scheme = check_choice("bootstrap", bootstrap, ("auto", "residual", "wild"))
    if scheme == "auto":
        return "residual" if basis.clusters is None else "wild"
    if scheme == "residual" and basis.clusters is not None:
        raise ValueError("bootstrap='residual' would break up the clusters; use 'wild'.")
    return scheme


def error_sampler(
    basis: IVBasis, residuals: Floats, scheme: str
) -> Callable[[np.random.Generator], Floats]:
    """Return a function that draws weighted errors like these weighted residuals."""
    n_obs = basis.n_obs
    if scheme == "wild":
        return lambda rng: wild_signs(rng, n_obs, basis.clusters)[:, None] * residuals
    scales = error_scales(basis, residuals)
    pool = residuals / scales
    pool -= pool.mean(axis=0)
    # Drawing from a sorted pool, in a sorted order, makes the order of the rows irrelevant.
    order = np.argsort(basis.unweighted(residuals)[:, 0], kind="stable")
    pool, places = pool[order], np.argsort(order)
    return lambda rng: scales * pool[rng.integers(n_obs, size=n_obs)[places]]


def error_scales(basis: IVBasis, residuals: Floats) -> Floats:
    """Fit each good's mean absolute error as log-linear in the instruments, in weighted units.

    Fisher scoring on the gamma quasi-likelihood, which is convex; a good whose objective does
    not fall has its step halved.
    """
    root_weights = np.ones((basis.n_obs, 1))
    if basis.weights is not None:
        root_weights[:, 0] = np.sqrt(basis.weights)
    weights = root_weights[:, 0] ** 2
    sizes = np.abs(residuals) / root_weights
    average = weights @ sizes / basis.n_obs
    sizes /= average

    log_scales, ratios = np.zeros_like(sizes), sizes
    objective, step = weights @ sizes, np.ones(basis.n_goods)
    for _ in range(_SCALE_STEPS):
        score = basis.z.T @ (root_weights * (ratios - 1))
        if np.max(np.linalg.norm(score, axis=0)) < _SCALE_TOLERANCE * np.sqrt(basis.n_obs):
            break
        trial = log_scales + basis.z @ (step * score) / root_weights
        np.clip(trial, -_SCALE_RANGE, _SCALE_RANGE, out=trial)
        trial_ratios = sizes * np.exp(-trial)
        trial_objective = weights @ (trial_ratios + trial)
        better = trial_objective < objective
        log_scales, ratios = (
            np.where(better, trial, log_scales),
            np.where(better, trial_ratios, ratios),
        )
        objective, step = np.minimum(trial_objective, objective), np.where(better, step, step / 2)
    return root_weights * average * np.exp(log_scales)
