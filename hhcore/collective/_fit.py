"""From a checked survey to a fitted collective model, with the warnings that it calls for."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hhcore._core.arrays import Floats
from hhcore._core.checks import warn
from hhcore._core.options import advice, option
from hhcore._inference.covariance import (
    delta_method,
    invert_information,
    sandwich,
)
from hhcore._inference.estimates import Estimates
from hhcore._inference.lone_clusters import check_lone_clusters
from hhcore.collective._labels import coefficients
from hhcore.collective._likelihood import Likelihood
from hhcore.collective._profile import Profile
from hhcore.collective._search import Optimum, Search
from hhcore.collective._structure import MARGIN, SEXES
from hhcore.collective._survey import Survey
from hhcore.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    IdentificationError,
    WeakIdentificationWarning,
)

# An interval of this width covers half of all possible shares.
VAGUE_WIDTH = 0.5

_IMPLAUSIBLE_SCALES = (0.25, 2.0)


@dataclass(frozen=True)
class CollectiveFit:
    """Covariances are of the stacked parameters. ``bread`` is the inverse information."""

    survey: Survey
    search: Search
    optima: list[Optimum]
    bread: Floats
    cov: Floats
    flat: Floats
    is_robust: bool
    estimates: Estimates
    notes: tuple[str, ...] = ()
    profiles: dict[tuple[str, float], Profile] = field(default_factory=dict)

    @property
    def best(self) -> Optimum:
        """The highest optimum."""
        return self.optima[0]

    @property
    def nonlinear_cov(self) -> Floats:
        """The covariance of the nonlinear parameters."""
        return self.cov[len(self.best.linear) :, len(self.best.linear) :]

    @property
    def scales(self) -> Floats:
        """The reference adults' scale economies."""
        return np.exp(self.best.params[[self.survey.structure.of_scale(s).start for s in (0, 1)]])

    @property
    def has_implausible_scales(self) -> bool:
        """Whether an unbounded fit has left the range that theory allows far behind."""
        is_outside = self.scales != self.scales.clip(*_IMPLAUSIBLE_SCALES)
        return self.search.log_bounds is None and bool(is_outside.any())

    @property
    def is_degenerate(self) -> bool:
        """Whether no conclusion should be drawn from the fit."""
        at_edge = self.search.limits.reached(self.best.params)[4:].any()
        return (
            bool(at_edge or self.flat.size)
            or self.has_implausible_scales
            or not self.best.converged
        )

    def std_errors(self, gradients: Floats) -> Floats:
        """Return the errors of functions with these gradients in the nonlinear parameters."""
        errors = np.sqrt(np.einsum("ij,ij->i", gradients @ self.nonlinear_cov, gradients).clip(0))
        lost = np.linalg.norm(gradients @ self.flat[len(self.best.linear) :], axis=1)
        return np.where(lost > 1e-4 * np.linalg.norm(gradients, axis=1), np.inf, errors)


def fit_collective(
    survey: Survey,
    log_bounds: tuple[float, float] | None,
    n_starts: int,
    is_robust: bool,
    rng: np.random.Generator,
) -> CollectiveFit:
    """Search from several starts, and estimate the covariance at the highest maximum."""
    sample = survey.sample
    likelihood = Likelihood.of(
        survey.structure, survey.people, sample.y[:, survey.kept], survey.weights
    )
    search = Search(likelihood, log_bounds)
    if not (optima := search.optima(n_starts, rng)):
        raise IdentificationError(
            "The likelihood is unbounded, because one type of household is fitted exactly. Use "
            "more households, fewer goods or fewer demographics."
        )
    params, linear = optima[0].params, optima[0].linear
    information = likelihood.information(params, linear)
    free: NDArray[np.bool_] = np.append(np.ones(len(linear), dtype=bool), ~search.fixed)
    bread, flat = np.zeros_like(information), np.eye(len(free))[:, free]
    bread[np.ix_(free, free)], lost = invert_information(information[free][:, free], 1e-6)
    cov, flat = bread, flat @ lost
    if flat.size:
        # A flat ridge runs through huge deltas, and holding those would make the share look sharp.
        flat = np.hstack([flat, np.eye(len(free))[:, len(linear) :][:, ~search.fixed]])
    if is_robust:
        cov = sandwich(bread, likelihood.scores(params, linear), sample.clusters)
    names, values, jacobian = coefficients(survey, np.append(linear, params))
    estimates = Estimates(
        tuple(names),
        ("budget shares",),
        True,
        values[:, None],
        delta_method(jacobian, cov, flat),
        None,
    )
    fit = CollectiveFit(survey, search, optima, bread, cov, flat, is_robust, estimates)
    lone = check_lone_clusters(estimates, sample, list(dict.fromkeys(survey.coding.columns[2:])))[1]
    return replace(fit, notes=(*sample.notes, *_limit_notes(fit), *_search_notes(fit), *lone))


def _limit_notes(fit: CollectiveFit) -> list[str]:
    search, scales, notes = fit.search, fit.scales, []
    reached = search.limits.reached(fit.best.params)
    at_bound = (reached[:2] | reached[2:4]) & ~search.fixed.any()
    if at_bound.any():
        which = " and ".join(
            f"the {SEXES[s]}'s is {scales[s]:.2g}" for s in np.flatnonzero(at_bound)
        )
        message = (
            f"A scale economy is on its bound: {which}. Standard errors ignore the bounds, and "
            "profile intervals respect them."
        )
        if search.log_bounds is None:
            message = (
                "The likelihood rises towards the boundary, and the search was stopped where "
                f"{which}. The estimates have no meaning; set {option('scale_bounds', (0.5, 1))}."
            )
        notes.append(warn(message, BoundaryWarning))
    elif fit.has_implausible_scales:
        message = (
            f"The scale economies, {scales[0]:.2g} and {scales[1]:.2g}, are far from the range of "
            "0.5 to 1 that theory allows, and the resource share moves with them. Set "
            f"{option('scale_bounds', (0.5, 1))}."
        )
        notes.append(warn(message, WeakIdentificationWarning))
    if reached[4:].any():
        message = (
            f"Some couples' resource share is on the boundary, {MARGIN:g} from 0 or 1. The "
            "estimates cannot be trusted."
        )
        notes.append(warn(message, BoundaryWarning))
    return notes


def _search_notes(fit: CollectiveFit) -> list[str]:
    notes, error = [], fit.estimates.std_errors[0, 0]
    if not fit.best.converged:
        notes.append(warn("The search reached no maximum.", ConvergenceWarning))
    if fit.flat.size:
        message = (
            "The likelihood is flat along a ridge, so shares and scales have infinite standard "
            "errors. Use assignable goods, or fewer demographics and distribution factors."
        )
        notes.append(warn(message, WeakIdentificationWarning))
    elif 2 * 1.96 * error > VAGUE_WIDTH:
        message = (
            f"The likelihood is nearly flat in the reference share, whose standard error is "
            f"{error:.2g}. These data say little about it{advice('; see {}', 'profile()')}."
        )
        notes.append(warn(message, WeakIdentificationWarning))
    if len(fit.optima) > 1:
        second = fit.optima[1]
        notes.append(
            f"The starts reached {len(fit.optima)} distinct optima. The second is "
            f"{fit.best.value - second.value:.2f} lower, with a reference share of "
            f"{second.params[0]:.2f}."
        )
    return notes
