"""Traces the profile likelihood of a share or a scale, out to where a test rejects."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.checks import warn
from hhcore._core.options import option
from hhcore.collective._fit import CollectiveFit
from hhcore.collective._profile import PARAMETERS, Profile
from hhcore.collective._search import Optimum
from hhcore.exceptions import ConvergenceWarning

SHARE_RANGE = (0.01, 0.99)

_TOLERANCE = 1e-5  # in log-likelihood
_ROOT_TOLERANCE = 2e-3  # in the root of the statistic
_LONGEST_STEP = {"share": 0.06, "scale": 0.15}
_HIGHER = 0.01


@dataclass
class _Tracer:
    """Follows the likelihood's ridge. ``inflation`` is the robust variance over the model's."""

    fit: CollectiveFit
    position: int
    inflation: float
    critical: float
    seen: dict[float, float] = field(default_factory=dict)

    def root(self, found: Optimum) -> float:
        """Return the root of the statistic."""
        return float(np.sqrt(max(2 * (self.fit.best.value - found.value), 0.0) / self.inflation))

    def at(self, value: float, near: Optimum, mirrored: bool = False) -> Optimum:
        """Maximise with the parameter held, from another solution or from its mirror image."""
        search, start = self.fit.search, near.params.copy()
        start[self.position] = value
        if mirrored:
            start[search.likelihood.structure.of_share][1:] *= -1
        found = search.climb(search.feasible(start), near.linear, self.position, _TOLERANCE)
        self.seen[value] = max(found.value, self.seen.get(value, -np.inf))
        return found

    def best_at(self, value: float, near: Optimum) -> Optimum:
        """Do the same, but reject no value before the other ridges have been tried there."""
        found = self.at(value, near)
        if self.root(found) <= self.critical:
            return found
        ridges = [o for o in self.fit.optima[1:] if self.root(o) <= 2 * self.critical]
        others = [self.at(value, other) for other in ridges]
        if not self.fit.survey.structure.has_fixed_share:
            others.append(self.at(value, found, mirrored=True))
        return max([found, *others], key=lambda optimum: optimum.value)

    def end(self, limit: float, step: float) -> tuple[float, bool]:
        """Walk towards a limit; return where the interval ends, and whether that is the limit."""
        inside = current = self.fit.best
        origin = value = float(inside.params[self.position])
        sign, outside = np.sign(limit - origin), None
        rivals = [o.params[self.position] for o in self.fit.optima if self.root(o) <= self.critical]
        while sign * (limit - value) > 1e-9:
            value += sign * min(max(step, 0.15 * abs(value - origin)), abs(limit - value))
            current = self.best_at(value, current)
            if self.root(current) <= self.critical:
                inside, outside = current, None
                continue
            outside = outside or current
            if max(sign * (np.array(rivals) - value)) <= 0:
                break
        return (limit, True) if outside is None else (self._crossing(inside, outside), False)

    def _crossing(self, inside: Optimum, outside: Optimum) -> float:
        """Interpolate in the root of the statistic, which is nearly linear."""
        for _ in range(12):
            (a, b), (low, high) = (
                (o.params[self.position] for o in (inside, outside)),
                map(self.root, (inside, outside)),
            )
            value = float(a + (b - a) * np.clip((self.critical - low) / (high - low), 0.02, 0.98))
            found = self.at(value, inside)
            if self.root(found) > self.critical + _ROOT_TOLERANCE:
                found = max(found, self.at(value, outside), key=lambda optimum: optimum.value)
            if abs(self.root(found) - self.critical) < _ROOT_TOLERANCE:
                break
            inside, outside = (
                (found, outside) if self.root(found) < self.critical else (inside, found)
            )
        return value


def trace_profile(fit: CollectiveFit, parameter: str, level: float) -> Profile:
    """Profile one of ``PARAMETERS``."""
    structure, is_share = fit.survey.structure, parameter == "share"
    position = 0 if is_share else structure.of_scale(PARAMETERS.index(parameter) - 1).start
    estimate = float(fit.best.params[position])
    if is_share and not 0 < estimate < 1:
        raise ValueError(
            f"The reference couple, whose share is {estimate:.2g}, is unlike any in the sample. "
            f"Fit with {option('reference', 'mean')}."
        )
    low, high = SHARE_RANGE if is_share else fit.search.scale_range
    variance, plain = (
        cov[structure.n_linear + position, structure.n_linear + position]
        for cov in (fit.cov, fit.bread)
    )
    has_ratio = plain > 0 and not fit.flat.size
    inflation = variance / plain if has_ratio else float(np.mean(fit.survey.weights**2))
    tracer = _Tracer(fit, position, inflation, special.ndtri((1 + level) / 2))
    longest = _LONGEST_STEP[parameter.split("_")[0]]
    step = float(np.clip(0.6 * np.sqrt(variance) or longest, longest / 50, longest))
    tracer.seen[estimate] = fit.best.value
    (lower, below), (upper, above) = (
        tracer.end(min(low, estimate), step),
        tracer.end(max(high, estimate), step),
    )

    logliks = pd.Series(tracer.seen).sort_index()
    if (gain := logliks.max() - fit.best.value) > _HIGHER:
        warn(
            f"The profile found a likelihood {gain:.2f} higher than the fit's. The interval is "
            "measured from the fit, and so is too wide; fit again with a larger "
            f"{option('n_starts')}.",
            ConvergenceWarning,
        )
    shown = np.asarray if is_share else np.exp
    table = pd.DataFrame(
        {"loglik": logliks, "statistic": 2 * (fit.best.value - logliks) / tracer.inflation}
    )
    table = table.set_axis(pd.Index(shown(table.index.to_numpy()), name=parameter))
    centre, lower, upper = map(float, shown([estimate, lower, upper]))
    return Profile(parameter, centre, lower, upper, level, table, (below, above))
