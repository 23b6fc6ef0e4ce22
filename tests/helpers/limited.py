"""Slow, plain versions of the formulas in Melenberg and van Soest (1991)."""

import itertools

import numpy as np
from scipy import optimize, special, stats


def with_ones(X):
    return np.column_stack([np.ones(len(X)), np.asarray(X, dtype=float)])


def ruud_density(s, g):
    return (1 + 2 * g[1] * s + 3 * g[2] * s**2) * stats.norm.pdf(cubic(s, g))


def cubic(s, g):
    return g[0] + s + g[1] * s**2 + g[2] * s**3


def centring(g1, g2):
    s = np.linspace(-15, 15, 1201)
    return optimize.brentq(lambda g0: s @ ruud_density(s, (g0, g1, g2)), -1, 1, xtol=1e-14)


def tobit_parts(model, params, x, z):
    """Return the location, the scale and the three gammas that labelled parameters imply."""
    k, params = x.shape[1], np.asarray(params)
    beta = params[k : k + z.shape[1]]
    sigma = {
        "constant": lambda: np.full(len(x), params[k]),
        "exponential": lambda: np.exp(z @ beta),
        "random_coefficients": lambda: np.sqrt(np.abs(z**2 @ beta)),
    }[model.scale]()
    g = (0.0, 0.0, 0.0)
    if model.errors == "ruud":
        g = (centring(*params[-2:]) if model.centre == "mean" else 0.0, *params[-2:])
    return x @ params[:k], sigma, g


def tobit_terms(model, params, x, z, y):
    """Return each row's log-likelihood: equation 2.10."""
    location, sigma, g = tobit_parts(model, params, x, z)
    s = (y - location) / sigma
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(
            y > model.limit, np.log(ruud_density(s, g) / sigma), stats.norm.logcdf(cubic(s, g))
        )


def jacobian(function, at, steps):
    """Differentiate along each column of `steps`, or each entry if it is a vector."""
    steps = np.diag(steps) if np.ndim(steps) == 1 else steps
    changes = [(function(at + step) - function(at - step)) / 2 for step in steps.T]
    return np.moveaxis(np.array(changes), 0, -1)


def generalised_residuals(location, sigma, y, is_probit=False):
    """Return Chesher and Irish's first four, from the recursion of truncated normal moments."""
    cut = -location / sigma
    side = np.where(y > 0, -1, 1)
    ratio = side * stats.norm.pdf(cut) / stats.norm.cdf(side * cut)
    moments = [np.ones(len(y)), -ratio]
    for k in (2, 3, 4):
        moments.append((k - 1) * moments[k - 2] - cut ** (k - 1) * ratio)
    if not is_probit:
        moments = [np.where(y > 0, ((y - location) / sigma) ** k, moments[k]) for k in range(5)]
    return [None, moments[1], moments[2] - 1, moments[3], moments[4] - 3]


def explained_squares(*blocks):
    """Regress ones on blocks of columns."""
    columns = np.column_stack(blocks)
    columns = columns / np.linalg.norm(columns, axis=0)
    fitted = columns @ np.linalg.lstsq(columns, np.ones(len(columns)), rcond=1e-11)[0]
    return fitted @ fitted


def clad_by_enumeration(x, y, weights):
    """Return the least mean absolute deviation over every vertex."""
    rows = np.array(list(itertools.combinations(range(len(y)), x.shape[1])))
    rows = rows[np.abs(np.linalg.det(x[rows])) > 1e-9]
    fitted = np.linalg.solve(x[rows], y[rows, None])[..., 0] @ x.T
    return np.average(np.abs(y - np.maximum(fitted, 0)), axis=1, weights=weights).min()


def neighbour_weights(points, targets, k, leave_out):
    """Return equation 3.20's weights, shared among ties; targets by points."""
    distances = ((targets[:, None] - points) ** 2).sum(axis=2)
    if leave_out:
        np.fill_diagonal(distances, np.inf)
    last = np.sort(distances, axis=1)[:, [k - 1]]
    tied = np.isclose(distances, last, rtol=1e-9, atol=0)
    closer = (distances < last) & ~tied
    return (closer + tied * ((k - closer.sum(axis=1)) / tied.sum(axis=1))[:, None]) / k


def single_index_probabilities(index, chosen, weights, order, at=None):
    """Return equation 3.10 for an index in bandwidths, with densities kept positive."""
    z = (index if at is None else at)[:, None] - index
    logs = []
    for members in (chosen > 0, chosen == 0):
        exponents = np.where(members, np.log(weights) - z**2 / 2, -np.inf)
        if at is None:
            np.fill_diagonal(exponents, -np.inf)
        ratio = (special.softmax(exponents, axis=1) * (1.5 - z**2 / 2)).sum(axis=1)
        bent = np.where(ratio >= 0.25, ratio, 0.0625 / (0.5 - np.minimum(ratio, 0.25)))
        logs.append(special.logsumexp(exponents, axis=1) + (order == 4) * np.log(bent))
    return 1e-10 + (1 - 2e-10) * special.expit(logs[0] - logs[1])
