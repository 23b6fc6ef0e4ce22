"""The search for the likelihood's maxima, within the limits on shares and scale economies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hhcore._core.arrays import Floats
from hhcore._core.optimisers import Limits, Point, maximise_within
from hhcore.collective._likelihood import Likelihood
from hhcore.collective._structure import COUPLE, MARGIN

# Without bounds a search can run on for ever. It stops at this log scale, and is flagged.
FARTHEST_LOG_SCALE = 30.0

_TOLERANCE = 1e-10
_SAME_VALUE = 1e-3
# The reference share, each adult's place between the bounds, and the sign of the share's slopes.
_STARTS = (
    (0.5, 0.5, 0.5, 1),
    (0.5, 0.5, 0.5, -1),
    (0.3, 0.1, 0.9, 1),
    (0.7, 0.9, 0.1, 1),
    (0.3, 0.9, 0.1, -1),
    (0.7, 0.1, 0.9, -1),
)
_START_SPREAD = 0.02


@dataclass(frozen=True)
class Optimum:
    """Where a search ended."""

    params: Floats
    linear: Floats
    value: float
    converged: bool


@dataclass(frozen=True)
class Search:
    """``log_bounds`` are those of the reference adults' log scale economies, if there are any."""

    likelihood: Likelihood
    log_bounds: tuple[float, float] | None

    @property
    def scale_range(self) -> tuple[float, float]:
        """The least and the greatest log scale that a search may reach."""
        return self.log_bounds or (-FARTHEST_LOG_SCALE, FARTHEST_LOG_SCALE)

    @cached_property
    def share_rows(self) -> Floats:
        """The distinct rows that r multiplies."""
        equations = self.likelihood.blocks[COUPLE].equations
        return np.unique(equations.design[equations.owners == COUPLE].T, axis=0)

    @cached_property
    def limits(self) -> Limits:
        """The four limits on the scales, then two for each distinct couple."""
        structure, (low, high) = self.likelihood.structure, self.scale_range
        unit = np.eye(structure.n_nonlinear)
        scales = unit[[structure.of_scale(sex).start for sex in (0, 1)]]
        shares = self.share_rows @ unit[structure.of_share]
        floors = np.repeat([low, -high, MARGIN, MARGIN - 1], [2, 2, len(shares), len(shares)])
        return Limits(np.vstack([scales, -scales, shares, -shares]), floors)

    @cached_property
    def fixed(self) -> NDArray[np.bool_]:
        """Which nonlinear parameters have equal bounds."""
        low, high = self.scale_range
        return np.logical_and(self.limits.matrix[:2].any(axis=0), low == high)

    def feasible(self, params: Floats) -> Floats:
        """Shrink the slopes of the share until every couple's lies within its limits."""
        part, result = self.likelihood.structure.of_share, params.copy()
        spreads = self.share_rows[:, 1:] @ params[part][1:]
        room, sizes = (
            np.where(spreads > 0, 1 - MARGIN - params[0], params[0] - MARGIN),
            np.abs(spreads),
        )
        too_far = sizes > np.maximum(room, 0.0) + 1e-9
        if room.min() >= 0:  # otherwise the reference is no possible couple, and is not being moved
            result[part][1:] *= np.min(0.999 * room[too_far] / sizes[too_far], initial=1.0)
        return result

    def starts(self, count: int, rng: np.random.Generator) -> list[Floats]:
        """Return fixed starts over the plausible region, then random ones."""
        structure, (low, high) = self.likelihood.structure, self.log_bounds or (np.log(0.5), 0.0)
        slopes = np.ones(structure.of_share.stop - 1)
        if structure.n_factors:
            slopes[1:] = 0.2
        starts = []
        for number in range(count):
            params = np.zeros(structure.n_nonlinear)
            if number < len(_STARTS):
                params[0], *places, sign = _STARTS[number]
                direction = sign * slopes
            else:
                params[0], places = rng.uniform(0.15, 0.85), list(rng.uniform(size=2))
                direction = rng.standard_normal(len(slopes))
            params[structure.of_share][1:] = _START_SPREAD * direction
            for sex, place in enumerate(places):
                params[structure.of_scale(sex).start] = low + place * (high - low)
            starts.append(self.feasible(params))
        return starts

    def climb(
        self,
        start: Floats,
        linear: Floats | None = None,
        held: int | None = None,
        tolerance: float = _TOLERANCE,
    ) -> Optimum:
        """Search from a feasible start, perhaps holding one parameter where it is."""
        likelihood, limits = self.likelihood, self.limits
        linear = np.zeros(likelihood.structure.n_linear) if linear is None else linear.copy()
        free = (np.arange(len(start)) != held) & ~self.fixed
        moving = limits.matrix[:, free].any(axis=1)
        floors = limits.floors - limits.matrix[:, ~free] @ start[~free]

        def whole(values: Floats) -> Floats:
            params = start.copy()
            params[free] = values
            return params

        def restricted(values: Floats) -> Point:
            point = likelihood.concentrated(whole(values), linear)
            return Point(
                values, point.value, point.gradient[free], point.information[free][:, free]
            )

        within = Limits(limits.matrix[moving][:, free], floors[moving])
        point, converged = maximise_within(restricted, start[free], within, tolerance=tolerance)
        params = whole(point.params)
        for bound in self.scale_range:  # a step ends on a bound only to rounding
            params[limits.matrix[:2].any(axis=0) & (np.abs(params - bound) < 1e-12)] = bound
        return Optimum(params, linear, point.value, converged)

    def optima(self, n_starts: int, rng: np.random.Generator) -> list[Optimum]:
        """Return the distinct ends of several searches, the highest first."""
        found: list[Optimum] = []
        for start in self.starts(n_starts, rng):
            optimum = self.climb(start, found[0].linear if found else None)
            if np.isfinite(optimum.value) and all(
                abs(optimum.value - o.value) > _SAME_VALUE for o in found
            ):
                found.append(optimum)
        return sorted(found, key=lambda optimum: -optimum.value)
