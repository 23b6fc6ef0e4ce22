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
        np.transpose(columns), (np.sqrt(weights)[:, None] * targets).ravel()
    )[0]
    return unfold(triangle, size)
