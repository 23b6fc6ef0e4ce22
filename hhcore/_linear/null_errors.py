"""Errors for a bootstrap that refits a system.

A criterion divides moments by their estimated spread. With skewed errors the two are
correlated: a spline that happens to hold no large purchase has both a low mean and a low
variance. Flipping signs removes that skewness, so on real budget shares the wild bootstrap
over-rejects. Exchanging standardised residuals between households keeps it.
"""

from collections.abc import Callable

import numpy as np

from hhcore._core.arrays import Floats, row_blocks
from hhcore._inference.resampling import wild_signs
from hhcore._linear.basis import IVBasis

_NEWTON_STEPS = 25
_SCALE_TOLERANCE = 1e-3
# A smaller scale would turn one ordinary residual into an outlier for every household.
_LEAST_RELATIVE_SCALE = 0.1
_BLOCK_ROWS = 16_384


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
    """Fit each good's mean absolute error as log-linear in the instruments, in weighted units."""
    weights = np.ones(basis.n_obs) if basis.weights is None else basis.weights
    sizes = np.abs(basis.unweighted(residuals))
    average = weights @ sizes / basis.n_obs
    relative = [_poisson_means(basis.z, weights, column) for column in (sizes / average).T]
    scales = average * np.maximum(np.column_stack(relative), _LEAST_RELATIVE_SCALE)
    return np.sqrt(weights)[:, None] * scales


def _poisson_means(z: Floats, weights: Floats, sizes: Floats) -> Floats:
    """Maximise the Poisson quasi-likelihood of sizes with mean one, by damped Newton steps.

    Unlike the gamma's or a regression of logs, it cannot extrapolate a huge mean to a household
    with an outlying regressor.
    """
    root_weights = np.sqrt(weights)
    index, means = np.zeros(len(z)), np.ones(len(z))
    objective = weights @ means
    for _ in range(_NEWTON_STEPS):
        # The small ridge keeps a cell whose residuals vanish from making this singular.
        hessian: Floats = 1e-8 * np.eye(z.shape[1])
        for rows in row_blocks(len(z), _BLOCK_ROWS):
            scaled = z[rows] * np.sqrt(means[rows])[:, None]
            hessian += scaled.T @ scaled
        step = z @ np.linalg.solve(hessian, (root_weights * (sizes - means)) @ z) / root_weights
        if np.max(np.abs(step) * means) < _SCALE_TOLERANCE:
            break
        for length in 0.5 ** np.arange(30):
            trial = index + length * step
            trial_means = np.exp(np.minimum(trial, 100.0))
            if (found := weights @ (trial_means - sizes * trial)) < objective:
                index, means, objective = trial, trial_means, found
                break
    return means
