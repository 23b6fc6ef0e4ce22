"""The wild bootstrap of a demand system, and intervals for whatever the fit can answer."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.checks import warn
from hhcore._core.options import advice
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import FEW_CLUSTERS, normal_root
from hhcore._inference.intervals import percentiles
from hhcore._inference.resampling import Resampler, check_draw_values, successful, wild_signs
from hhcore.demand import _queries as queries
from hhcore.demand._fit import DemandFit
from hhcore.demand._preferences import Preferences
from hhcore.demand._queries import DemandElasticities, Query, T
from hhcore.exceptions import ConvergenceWarning, IdentificationError
from hhcore.report import _plots
from hhcore.report._maketables import MakeTables
from hhcore.report._summary import ShownAsSummary, Summary, Table, number
from hhcore.smoothing._bands import Bands, bootstrap_limits, label_limits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Intervals(Generic[T]):
    """A result with its bootstrap uncertainty.

    Attributes
    ----------
    estimate, std_errors, lower, upper
        Each is laid out as the fitted model's own answer.
    level : float
    """

    estimate: T
    std_errors: T
    lower: T
    upper: T
    level: float

    def __repr__(self) -> str:
        limits = {"Estimate": self.estimate, "Lower": self.lower, "Upper": self.upper}
        parts = [f"{name}\n{part}" for name, part in limits.items()]
        return "\n\n".join([f"{100 * self.level:g}% bootstrap intervals", *parts])


@dataclass(frozen=True, repr=False, eq=False)
class DemandBootstrap(MakeTables, ShownAsSummary):
    """Refits of a demand system to samples drawn around an oversmoothed pilot.

    A draw's distance from the pilot stands for the estimate's distance from the truth. Intervals
    subtract it from the estimate, and so allow for the smoothing bias that the pilot shows. Where
    that bias would put the estimate outside its interval, the interval is widened to reach it.

    Attributes
    ----------
    level : float
    pilot_bandwidth : float
    """

    level: float
    pilot_bandwidth: float
    _fit: DemandFit
    _pilot: Preferences
    _draws: list[Preferences]
    _errors: str

    @property
    def n_boot(self) -> int:
        """The number of draws that converged."""
        return len(self._draws)

    @property
    def params_(self) -> pd.Series:
        """The distinct price effects, as the model gives them."""
        return queries.upper_triangle(self.price_effects().estimate)

    @property
    def std_errors_(self) -> pd.Series:
        """Their standard errors."""
        return queries.upper_triangle(self.price_effects().std_errors)

    @property
    def pvalues_(self) -> pd.Series:
        """Two-sided p-values for a zero effect, from those errors and the normal distribution."""
        return 2 * special.ndtr(-(self.params_ / self.std_errors_).abs())

    @property
    def n_obs_(self) -> int:
        """The number of households."""
        return self._fit.market.sample.n_obs

    def _reflected(self, query: Query[Any]) -> tuple[Floats, Floats]:
        """Return the estimate, and the estimate less each draw's error."""
        with one_blas_thread:
            estimate = query.compute(self._fit.preferences)
            check_draw_values(self.n_boot, estimate.size)
            draws = np.array([query.compute(draw) for draw in self._draws])
            return estimate, estimate + query.compute(self._pilot) - draws

    def _limits(self, estimate: Floats, draws: Floats) -> tuple[Floats, Floats]:
        low, high = percentiles(draws, self.level)
        return np.minimum(low, estimate), np.maximum(high, estimate)

    def _intervals(self, query: Query[T]) -> Intervals[T]:
        estimate, draws = self._reflected(query)
        parts = estimate, draws.std(axis=0, ddof=1), *self._limits(estimate, draws)
        estimate_, errors, lower, upper = map(query.label, parts)
        return Intervals(estimate_, errors, lower, upper, self.level)

    def price_effects(self, points: Any = None) -> Intervals[pd.DataFrame]:
        """Return intervals for ``price_effects_``, or for ``price_effects_at(points)``."""
        return self._intervals(
            queries.price_effects(self._fit.market, self._fit.preferences, points)
        )

    def elasticities(self, X: Any = None) -> Intervals[DemandElasticities]:
        """Return intervals for the model's ``elasticities(X)``."""
        return self._intervals(queries.elasticities(self._fit.market, self._fit.preferences, X))

    def welfare(
        self, price_factors: Any, points: Any = None, log_prices: Any = None
    ) -> Intervals[pd.DataFrame]:
        """Return intervals for the model's ``welfare`` with these arguments."""
        fit = self._fit
        return self._intervals(
            queries.welfare(fit.market, fit.preferences, price_factors, points, log_prices)
        )

    def engel_curves(self, points: Any = None) -> Bands:
        """Return pointwise and uniform bands for all goods' curves at base prices.

        Parameters
        ----------
        points : sequence of float, optional
            Log expenditures; by default 50 between the sample's 1% and 99% quantiles.

        Returns
        -------
        Bands
        """
        index = plotted_points(self._fit, points)
        query = Query(lambda model: model.curves(index.to_numpy()), np.asarray)
        estimate, draws = self._reflected(query)
        limits = bootstrap_limits(estimate, draws, self.level)
        limits[2:4] = self._limits(estimate, draws)
        tables = label_limits(limits, index, self._fit.market.sample.goods, single_outcome=False)
        return Bands(**tables, level=self.level, n_boot=self.n_boot)

    def plot_curves(self, points: Any = None) -> "Figure":
        """Draw each good's Engel curve with its bands."""
        return _plots.curves(self.engel_curves(points).table, self.level, {}, "budget share")

    def plot_price_effects(self, price: Any = None, points: Any = None) -> "Figure":
        """Draw price effects against log expenditure, as the model does, with pointwise bands."""
        found = self.price_effects(plotted_points(self._fit, points))
        frames = {name: getattr(found, name) for name in ("estimate", "lower", "upper")}
        return plot_effects(self._fit, frames, price, self.level)

    def summary(self) -> Summary:
        """Return the price effects with their standard errors and intervals."""
        fit, effects = self._fit, self.price_effects()
        goods, percent = list(fit.market.goods), f"{100 * self.level:g}%"
        parts = effects.estimate, effects.std_errors, effects.lower, effects.upper
        rows = [
            [goods[i], goods[j], *(number(part.iloc[i, j], 3) for part in parts)]
            for i, j in zip(*np.triu_indices(len(goods)), strict=True)
        ]
        header = ["good", "price", "estimate", "std. error", f"{percent} from", "to"]
        title = "Price effects" + " at median expenditure" * fit.smoothing.varying
        facts = fit.market.sample.facts() | {
            "Draws": f"{self.n_boot:,}, {self._errors}",
            "Bandwidth": f"{fit.bandwidth:.4g}, with a pilot of {self.pilot_bandwidth:.4g}",
        }
        notes, clusters = list(fit.notes), fit.market.sample.clusters
        if clusters is not None and clusters.count < FEW_CLUSTERS:
            notes.append(f"With only {clusters.count} clusters, intervals tend to be too narrow.")
        return Summary(
            "Bootstrap of the demand system",
            facts,
            [Table(title, header, rows, (0, 1))],
            notes=notes,
        )


def plotted_points(fit: DemandFit, points: Any) -> pd.Index:
    """Return the user's log expenditures, or 50 between the 1% and 99% quantiles."""
    low, high = fit.market.quantiles([0.01, 0.99])
    return queries.read_points(fit.preferences, points, np.linspace(low, high, 50))


def plot_effects(
    fit: DemandFit, frames: dict[str, pd.DataFrame], price: Any, level: float
) -> "Figure":
    """Draw each good's effect of its own price, or of one price, from matrices by point."""
    goods = fit.market.goods
    chosen = goods if price is None else goods[[fit.market.position("price", price)] * len(goods)]
    table = pd.concat(
        {
            good: pd.DataFrame(
                {name: frame[column].xs(good, level=1) for name, frame in frames.items()}
            )
            for good, column in zip(goods, chosen, strict=True)
        }
    )
    return _plots.curves(
        table, level, {}, "own-price effect" if price is None else f"effect of {price}"
    )


def run_bootstrap(
    fit: DemandFit,
    n_boot: int,
    level: float,
    pilot: float,
    homoskedastic: bool,
    resampler: Resampler,
) -> DemandBootstrap:
    """Add the fit's residuals, with random signs, to the pilot's shares and fit again."""
    layout, clusters = fit.smoothing.layout, fit.market.sample.clusters
    check_draw_values(n_boot, fit.solution.params.size)
    if not fit.solution.converged:
        raise IdentificationError("The fit did not converge, so it cannot be bootstrapped.")
    with one_blas_thread:
        oversmoothed = fit.smoothing.method(pilot).fit(fit.shares, fit.solution)
        if not oversmoothed.converged:
            remedy = advice(
                "; try another {}", "pilot_bandwidth", otherwise="; try another bandwidth"
            )
            warn(f"The pilot fit did not converge{remedy}.", ConvergenceWarning)
        truth, p = fit.smoothing.preferences(oversmoothed), fit.market.fitted.p[layout.order]
        means, fitted = (
            queries.in_blocks(model.shares, layout.x, p)[:, :-1]
            for model in (truth, fit.preferences)
        )
        residuals, method = fit.shares - fitted, fit.smoothing.method(fit.bandwidth)
        root = normal_root(residuals.T * method.weights @ residuals / len(residuals))
        near = method.fit(np.ascontiguousarray(means), fit.solution)

    def draw(rng: np.random.Generator) -> Preferences | str:
        if homoskedastic:
            errors = rng.standard_normal(residuals.shape)[layout.order] @ root
        else:
            errors = residuals * wild_signs(rng, len(residuals), clusters)[layout.order, None]
        found = method.fit(np.ascontiguousarray(means + errors), near)
        return fit.smoothing.preferences(found) if found.converged else "The fit did not converge."

    draws = successful(resampler.run(draw, n_boot, "Demand bootstrap"))
    kind = (
        "normal errors"
        if homoskedastic
        else f"one sign a {'household' if clusters is None else 'cluster'}"
    )
    return DemandBootstrap(level, pilot, fit, truth, draws, kind)
