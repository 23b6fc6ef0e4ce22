"""Robust and clustered covariances of moments."""

import numpy as np

from hhcore._core.arrays import Floats, row_blocks
from hhcore._core.sample import Clusters
from hhcore._native import kernels

_BLOCK_ROWS = 16_384
_BLOCK_CLUSTERS = 2_048
# With fewer goods the kernel's symmetry saves less than BLAS's tuning gains.
_KERNEL_GOODS = 3


def moment_covariance(z: Floats, residuals: Floats, clusters: Clusters | None) -> Floats:
    """Return the uncentred sum of ``g g'``, g being ``kron(z, e)`` of a row or a cluster.

    Both arrays carry the square root of any survey weight, so that g carries the weight.
    """
    z, residuals = np.ascontiguousarray(z), np.ascontiguousarray(residuals)
    if (
        clusters is None
        and residuals.shape[1] >= _KERNEL_GOODS
        and kernels.vector_path() != "portable"
    ):
        first, *rest = row_blocks(len(z), _BLOCK_ROWS)
        total = kernels.moment_gram(z[first], residuals[first])
        for rows in rest:
            total += kernels.moment_gram(z[rows], residuals[rows])
        return total

    total = np.zeros((z.shape[1] * residuals.shape[1],) * 2)
    for block in row_blocks(len(z) if clusters is None else clusters.count, _BLOCK_CLUSTERS):
        if clusters is None:
            members = codes = np.arange(block.start, block.stop, dtype=np.int64)
        else:
            members = clusters.order[clusters.starts[block.start] : clusters.starts[block.stop]]
            codes = clusters.codes[members]
        sums = kernels.summed_moments(
            z, residuals, members, codes - block.start, block.stop - block.start
        )
        total += sums.T @ sums
    return total


def small_sample_correction(
    n_obs: int, n_terms: int, clusters: Clusters | None
) -> tuple[float, int]:
    """Return the factor on a sandwich covariance, and the t or F degrees of freedom."""
    if clusters is None:
        return n_obs / (n_obs - n_terms), n_obs - n_terms
    count = clusters.count
    return count / (count - 1) * (n_obs - 1) / (n_obs - n_terms), count - 1
