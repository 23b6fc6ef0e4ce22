"""Objectives 14, 21 and 22 of Pendakur, Scholz and Sperlich (2008), row by row."""

import numpy as np


def unfold(triangle, size):
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = triangle
    return matrix + np.tril(matrix, -1).T


def local_residuals(level, slope, gaps, p, shares, kernel):
    """Return weighted residuals; level and slope hold the curves, then A's lower triangle."""
    size = p.shape[1]
    effects, changes = unfold(level[size:], size), unfold(slope[size:], size)
    numerators = level[:size] + p @ effects + gaps[:, None] * (slope[:size] + p @ changes)
    denominators = 1 - p @ slope[:size] - np.einsum("ij,jk,ik->i", p, changes, p) / 2
    return (np.sqrt(kernel)[:, None] * (shares - numerators / denominators[:, None])).ravel()


def symmetric_least_squares(p, targets, weights):
    size = p.shape[1]
    columns = [
        (np.sqrt(weights)[:, None] * p @ unfold(unit, size)).ravel()
        for unit in np.eye(size * (size + 1) // 2)
    ]
    triangle = np.linalg.lstsq(
        np.transpose(columns), (np.sqrt(weights)[:, None] * targets).ravel(), None
    )[0]
    return unfold(triangle, size)


def numpy_round(x, p, shares, effects, bandwidth):
    """Solve objective 14 at 30 points by Gauss-Newton, each from its neighbour's solution."""
    size, moved = p.shape[1], p @ effects
    level, slope, levels = shares.mean(axis=0), np.zeros(size), []
    for point in np.linspace(x.min(), x.max(), 30):
        gaps = x - point
        roots = np.exp(-((gaps / bandwidth) ** 2) / 4)
        for _ in range(50):
            inverse = 1 / (1 - p @ slope)
            fitted = (level + gaps[:, None] * slope + moved) * inverse[:, None]
            by_level = (roots * inverse)[:, None, None] * np.eye(size)
            by_slope = (
                by_level * gaps[:, None, None]
                + (fitted * (roots * inverse)[:, None])[:, :, None] * p[:, None]
            )
            jacobian = np.concatenate([by_level, by_slope], axis=2).reshape(-1, 2 * size)
            step = np.linalg.solve(
                jacobian.T @ jacobian, (roots[:, None] * (shares - fitted)).ravel() @ jacobian
            )
            level, slope = level + step[:size], slope + step[size:]
            if np.abs(step).max() < 1e-6:
                break
        levels.append(level)
    return np.array(levels)
