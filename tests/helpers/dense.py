"""Kernel smoothing by dense sums in extended precision."""

import numpy as np


def log_kernel(x, at, h):
    x, at, h = (np.asarray(a, dtype=np.longdouble) for a in (x, at, h))
    return -0.5 * ((x - at[:, None]) / np.reshape(h, (-1, 1))) ** 2


def operators(x, at, h, weights=None, leave_out=False):
    """Return the matrices that map y to local means, local lines and the lines' slopes."""
    logs = log_kernel(x, at, h)
    if leave_out:
        np.fill_diagonal(logs, -np.inf)
    # A line needs a second value of x, so keep the nearest from swamping it by underflow.
    nearest = x[logs.argmax(axis=1)][:, None] if np.all(np.isfinite(h)) else x[:1]
    second = np.where(x == nearest, -np.inf, logs).max(axis=1, keepdims=True)
    second = np.where(np.isfinite(second), second, logs.max(axis=1, keepdims=True))
    k = np.exp(np.minimum(logs - second, 2000)) * (1 if weights is None else weights)
    k /= k.sum(axis=1, keepdims=True)
    u = x.astype(np.longdouble) - nearest
    mean = (k * u).sum(axis=1, keepdims=True)
    variance = (k * (u - mean) ** 2).sum(axis=1, keepdims=True)
    slope = k * (u - mean) / np.where(variance > 0, variance, np.inf)
    return k, k + slope * (np.asarray(at, dtype=np.longdouble)[:, None] - nearest - mean), slope


def fit(x, y, at, h, degree=0, weights=None, leave_out=False):
    return (operators(x, at, h, weights, leave_out)[degree] @ y).astype(float)


def loo_cv(x, y, bandwidths, degree=0, weights=None, scored=True):
    scores = (np.ones(len(x)) if weights is None else weights) * scored
    errors = [y - operators(x, x, h, weights, True)[degree] @ y for h in bandwidths]
    return np.array([scores @ e**2 / scores.sum() for e in errors], dtype=float)


def log_density(x, at, h, weights=None):
    weights = np.ones(len(x)) if weights is None else weights
    logs = log_kernel(x, at, h)
    top = logs.max(axis=1)
    total = np.exp(logs - top[:, None]) @ weights / (weights.sum() * h * np.sqrt(2 * np.pi))
    return (top + np.log(total)).astype(float)


def adapted(x, at, h, adapt, weights=None):
    if np.isinf(h):
        return h
    typical = np.average(log_density(x, x, h, weights), weights=weights)
    return h * np.exp(-adapt * (log_density(x, at, h, weights) - typical))


def quadratic_operator(x, at, h, weights):
    """Return the matrix that maps y to local quadratic fits, by one regression a point."""
    roots = np.sqrt(np.exp(log_kernel(x, at, h)).astype(float) * weights)
    return np.array(
        [
            np.linalg.pinv(np.vander(x - point, 3) * root[:, None])[-1] * root
            for point, root in zip(at, roots, strict=True)
        ]
    )
