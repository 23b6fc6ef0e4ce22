"""Newey and Powell's second step: the errors' conditional densities, and their two uses."""

from dataclasses import dataclass

import numpy as np

from hhcore._core.arrays import Floats
from hhcore._inference.covariance import invert_information, sandwich
from hhcore.censored._deviations import Deviations, Minimum
from hhcore.exceptions import IdentificationError
from hhcore.smoothing._neighbours import Neighbourhood, standardised

# The default window holds a factor times n^(-1/5) of the positive residuals. Weights need not be
# exact to be valid, so theirs is wide and less noisy; a single step's length must be right.
WINDOW_FACTORS = {"weighted": 2.5, "one_step": 1.2}
_LEAST_DENSITY = 0.1  # beside the mean
_HALF_RESTARTS = 2


@dataclass(frozen=True)
class SecondStep:
    """``halves`` marks each half's rows. A row's density comes from the other half alone."""

    deviations: Deviations
    halves: Floats
    densities: Floats
    window: float
    n_neighbours: tuple[int, ...]

    def weighted(self, weights: Floats, start: Floats, rng: np.random.Generator) -> Minimum:
        """Descend from the first step, on absolute deviations times their rows' densities."""
        return self.deviations.search(self.loss_weights(weights), start, 0, rng)

    def loss_weights(self, weights: Floats) -> Floats:
        """Return the weights of the efficient loss."""
        return weights * self.densities / self.densities.mean()

    def one_step(
        self, weights: Floats, start: Floats, rng: np.random.Generator
    ) -> tuple[Minimum, Floats, Floats]:
        """Move each half's estimate along the other's efficient score; also give the covariance."""
        deviations = self.deviations
        firsts = _fit_halves(deviations, self.halves, weights, start, rng)
        coef, scores = np.zeros(len(start)), np.zeros_like(deviations.x)
        for first, other in zip(firsts, self.halves[::-1], strict=True):
            signs = np.sign(deviations.residuals(first.coef)) * deviations.identifying(first.coef)
            own = deviations.x * (2 * self.densities * signs * other)
            inverse = invert_information(own * weights @ own.T, 1.0)[0]
            coef += (first.coef + inverse @ (own @ weights)) / 2
            scores += own
        bread, flat = invert_information(scores * weights @ scores.T, 1.0)
        cov = sandwich(bread, scores * weights, deviations.clusters)
        reached = all(first.reached for first in firsts)
        return Minimum(coef, reached), cov, flat


def _fit_halves(
    deviations: Deviations, halves: Floats, weights: Floats, start: Floats, rng: np.random.Generator
) -> list[Minimum]:
    return [deviations.search(weights * half, start, _HALF_RESTARTS, rng) for half in halves]


def estimate_densities(
    deviations: Deviations,
    values: Floats,
    coef: Floats,
    n_neighbours: int | None,
    window: float,
    rng: np.random.Generator,
) -> SecondStep:
    """Average each half's residuals near zero over the nearest neighbours of the other's rows.

    Halves alternate in the canonical order, or by cluster, and so ignore the order of the rows.
    """
    weights, clusters = deviations.weights, deviations.clusters
    units = np.arange(len(weights)) if clusters is None else clusters.codes
    halves = np.array([units % 2 == 0, units % 2 == 1], dtype=np.float64)
    points = standardised(values[deviations.order], weights)
    densities, counts = np.empty(len(weights)), []
    for half, first in zip(
        halves, _fit_halves(deviations, halves, weights, coef, rng), strict=True
    ):
        used = half * deviations.identifying(first.coef) > 0
        noisy, shares = deviations.densities(first.coef, window)[used], weights[used]
        if len(noisy) < max(2, n_neighbours or 0) or not noisy.any():
            raise IdentificationError(
                f"One half of the sample has {len(noisy)} households with a fitted median above "
                f"the limit, too few for {n_neighbours or 'any'} neighbours. Use fewer, or CLAD."
            )
        floor = _LEAST_DENSITY * float(shares @ noisy / shares.sum())
        space = Neighbourhood.around(points[used])
        counts.append(n_neighbours or space.choose_count(noisy, shares, floor))
        sums = space.means(np.array([shares * noisy, shares]), counts[-1], points[half == 0])
        densities[half == 0] = np.maximum(sums[0] / sums[1], floor)
    return SecondStep(deviations, halves, densities, window, tuple(counts))
