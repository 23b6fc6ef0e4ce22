"""What a fitted member of the Tobit family predicts, and how that moves with its parameters."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.orthonormal import Orthonormal
from hhcore._limited.errors import RuudErrors, inverse_mills, normal_density
from hhcore._limited.maximum import LikelihoodFit

KINDS = ("observed", "latent", "positive", "probability")

_SHAPE_STEP = 1e-4


@dataclass(frozen=True)
class Predictor:
    """One kind of prediction at some parameters."""

    fit: LikelihoodFit
    params: Floats
    kind: str

    @property
    def _scale(self) -> Orthonormal:
        scale = self.fit.maximum.likelihood.scale
        assert scale is not None
        return scale

    def _values(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the regressors of the location and of the scale."""
        equation = self.fit.equation
        scale = equation.select(rows, equation.scale or ())
        is_variance = self.fit.maximum.likelihood.is_variance
        return equation.select(rows, equation.regressors), scale**2 if is_variance else scale

    def indexes(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the location and the scale's index, in the likelihood's units."""
        likelihood, (x, z) = self.fit.maximum.likelihood, self._values(rows)
        location = likelihood.location.index(x, self.params[: likelihood.location.size])
        return location, self._scale.index(z, self.params[likelihood.of_scale])

    def _at(self, location: Floats, sigma: Floats, errors: RuudErrors) -> Floats:
        if self.kind == "latent":
            return self.fit.limit + self.fit.unit * location
        cut = np.clip(-location / sigma, -1e50, 1e50)
        above = special.ndtr(-errors.to_normal(cut))
        if self.kind == "probability":
            return above
        excess = np.where(cut > -1e50, sigma * errors.mean_excess(cut), location)
        return self.fit.limit + self.fit.unit * (
            excess if self.kind == "positive" else above * excess
        )

    def __call__(self, rows: Floats) -> Floats:
        """Return the predictions."""
        likelihood, (location, index) = self.fit.maximum.likelihood, self.indexes(rows)
        return self._at(location, likelihood.sigma(index), likelihood.errors(self.params))

    def differentiate(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the predictions, and their gradient as parameters by rows."""
        likelihood, (location, index) = self.fit.maximum.likelihood, self.indexes(rows)
        sigma, errors = likelihood.sigma(index), likelihood.errors(self.params)
        predictions = self._at(location, sigma, errors)
        by_location, by_log_sigma = self._slopes(location, sigma, errors, predictions)
        by_index = by_log_sigma / (2 * index) if likelihood.is_variance else by_log_sigma
        x, z = self._values(rows)
        parts = [
            likelihood.location.transform(x) * by_location,
            self._scale.transform(z) * by_index,
        ]
        for step in _SHAPE_STEP * np.eye(len(self.params))[likelihood.of_scale.stop :]:
            up, down = (likelihood.errors(self.params + sign * step) for sign in (1, -1))
            change = self._at(location, sigma, up) - self._at(location, sigma, down)
            parts.append(change[None] / (2 * _SHAPE_STEP))
        return predictions, np.vstack(parts)

    def _slopes(
        self, location: Floats, sigma: Floats, errors: RuudErrors, predictions: Floats
    ) -> tuple[Floats, Floats]:
        """Return the derivatives in the location and in log sigma."""
        unit, cut = self.fit.unit, np.clip(-location / sigma, -1e50, 1e50)
        normal, stretch = errors.to_normal(cut), errors.stretch(cut)
        if self.kind == "probability":
            by_location = normal_density(np.clip(normal, -50, 50)) * stretch / sigma
            return by_location, -location * by_location
        excess = predictions - self.fit.limit
        if self.kind == "latent":
            by_location = np.full(len(cut), unit)
        elif self.kind == "observed":
            by_location = unit * special.ndtr(-normal)
        else:
            by_location = unit - inverse_mills(-normal) * stretch * excess / sigma
        # The excess over the limit doubles when both the location and sigma do.
        return by_location, excess - location * by_location
