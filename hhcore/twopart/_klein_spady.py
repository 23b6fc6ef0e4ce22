"""Klein and Spady's single-index model of a binary outcome."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.checks import (
    check_between,
    check_choice,
    check_count,
    is_integer,
    unknown_column,
    warn,
)
from hhcore._core.equation import Equation
from hhcore._core.tables import finite_vector
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import choose_covariance
from hhcore._inference.equation_estimator import Response
from hhcore._inference.intervals import draw_parameters
from hhcore._inference.resampling import RandomState, exponential_counts, seed_entropy
from hhcore._limited.separation import uniform_categories
from hhcore.exceptions import IdentificationError, SeparationWarning
from hhcore.report import Summary, _plots
from hhcore.twopart._binary import BinaryChoice, describe_outcome, read_binary
from hhcore.twopart._index_fit import IndexFit, IndexOptions, fit_index
from hhcore.twopart._single_index import SingleIndex, probabilities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FARTHEST = 1e30  # bandwidths


class KleinSpady(BinaryChoice[IndexFit]):
    r"""A binary outcome whose probability is an unknown function of a linear index.

    Parameters
    ----------
    bandwidth : float, "rule" or "cv", default "rule"
        A number is in the units of the normalised column. "rule" scales with the index's spread
        and is set so that the intervals cover. "cv" maximises the likelihood over the bandwidth
        too; it tends to choose small ones, at which the standard errors are too small.
    kernel_order : {4, 2}, default 4
        :math:`(3 - z^2) \phi(z) / 2`, or the Gaussian :math:`\phi(z)` of R's ``np``.
    normalize : column, optional
        The regressor whose coefficient is 1. By default the first with more than ten values.
    trim : float, default 0
        The share of households in each tail of the probit's index that the likelihood leaves out.
        They still enter the kernel sums.
    n_starts : int, default 4
        Searches, from the probit and from points around it.
    formula : str, optional
        Such as ``"I(share > 0) ~ lx + age"``; then call ``fit(data)``.
    cov_type : {"auto", "information", "robust"}, default "auto"
        "auto" is the inverse information, or with survey weights or clusters the sandwich.
    random_state : int, Generator or None, default 0
        The seed of the starts. The default makes every fit repeatable.

    Attributes
    ----------
    params_, std_errors_, pvalues_ : Series
        There is no intercept, and the normalised column has standard error zero.
    cov_ : DataFrame
    coef_, intercept_
        As in a scikit-learn regression; the intercept is 0.
    bandwidth_ : float
    normalized_ : str
    loglik_ : float
        The leave-one-out quasi-log-likelihood.
    classes_, converged_, n_obs_, n_missing_

    Notes
    -----
    The estimate maximises :math:`\sum_i a_i \log F_i + (1 - a_i) \log(1 - F_i)`, where :math:`F_i`
    is the kernel regression of the outcome :math:`a` on :math:`x'\alpha` without household i
    (Klein and Spady 1993). The information is :math:`\sum_i \nabla F_i \nabla F_i' / F_i(1 - F_i)`:
    equation 3.13 of Melenberg and van Soest (1991).

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.vacations(model="two_part", random_state=0)
    >>> float(hh.KleinSpady().fit(survey.X, survey.y > 0).params_["lx"])
    1.0
    """

    def __init__(
        self,
        bandwidth: float | str = "rule",
        kernel_order: int = 4,
        normalize: Any = None,
        *,
        trim: float = 0.0,
        n_starts: int = 4,
        formula: str | None = None,
        cov_type: str = "auto",
        random_state: RandomState = 0,
    ) -> None:
        self.bandwidth = bandwidth
        self.kernel_order = kernel_order
        self.normalize = normalize
        self.trim = trim
        self.n_starts = n_starts
        self.formula = formula
        self.cov_type = cov_type
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Maximise the quasi-likelihood.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in ``Probit.fit``.

        Returns
        -------
        self
        """
        rng = np.random.default_rng(seed_entropy(self.random_state))
        equation, classes = read_binary(self, X, y, sample_weight, groups)
        options = self._options(equation)
        with one_blas_thread:
            fit = fit_index(equation, options, rng)
        if found := uniform_categories(equation, None):
            message = (
                f"Separation: {found}The coefficient of such a category is not determined. Merge "
                "it with another, or drop its households."
            )
            fit = replace(fit, notes=(*fit.notes, warn(message, SeparationWarning)))
        self._store(replace(fit, facts=describe_outcome(equation, classes) | fit.facts))
        self.classes_, self.loglik_, self.converged_ = classes, fit.value, fit.converged
        self.bandwidth_, self.normalized_ = abs(fit.scale), fit.normalised
        return self

    def _options(self, equation: Equation) -> IndexOptions:
        if not is_integer(self.kernel_order) or self.kernel_order not in (2, 4):
            raise ValueError(f"kernel_order must be 2 or 4; got {self.kernel_order!r}.")
        if not equation.regressors:
            raise IdentificationError("A single index needs at least one regressor.")
        if self.normalize is None:
            anchor = None
        elif (name := equation.variable_name("normalize", self.normalize)) in equation.regressors:
            anchor = equation.regressors.index(name)
        else:
            raise unknown_column(name, equation.regressors, "normalize")
        bandwidth: float | str
        if isinstance(self.bandwidth, str):
            bandwidth = check_choice("bandwidth", self.bandwidth, ("rule", "cv"))
        else:
            bandwidth = check_between("bandwidth", self.bandwidth, 1e-70, 1e70)
        return IndexOptions(
            bandwidth,
            int(self.kernel_order),
            anchor,
            check_between("trim", self.trim, 0, 0.4),
            check_count("n_starts", self.n_starts, 1),
            choose_covariance(self.cov_type, ("information", "robust"), equation.has_survey_design),
        )

    def _response(self, kind: str, rng: np.random.Generator | None = None) -> Response:
        fit = self._get_fit()
        model, coef, clusters = fit.model, fit.coef, fit.equation.sample.clusters
        if kind == "latent":
            return lambda rows: rows @ fit.estimates.params[:, 0]
        if rng is not None:
            # The coefficients are efficient, so the link's own noise is independent of theirs.
            coef = draw_parameters(coef, fit.cov, rng)
            counts = exponential_counts(rng, len(model.weights), clusters)
            model = replace(model, weights=model.weights * counts)
        return lambda rows: _link(model, coef, fit.basis.index(rows, np.append(0.0, coef)))

    def _fitted_probabilities(self) -> Floats:
        fit = self._get_fit()
        return probabilities(fit.model.odds(fit.coef).values)

    def link(self, points: Any = None) -> pd.Series:
        """Return the estimated probability at values of the index.

        Parameters
        ----------
        points : sequence of float, optional
            Values of ``predict_index``; by default 101 between its 0.5% and 99.5% quantiles.

        Returns
        -------
        Series
        """
        fit = self._get_fit()
        index = self._response("latent")(fit.equation.sample.X)
        if points is None:
            points = np.linspace(np.quantile(index, 0.005), np.quantile(index, 0.995), 101)
        at = finite_vector(points, "points")
        centred = (at - fit.basis.means @ fit.estimates.params[:, 0]) / fit.scale
        values = _link(fit.model, fit.coef, centred)
        return pd.Series(values, pd.Index(at, name="index"), name="probability")

    def plot_link(self) -> "Figure":
        """Draw the estimated link beside the probit's, whose index is projected on this one."""
        fit, link = self._get_fit(), self.link()
        centred = (link.index - fit.basis.means @ fit.estimates.params[:, 0]) / fit.scale
        probit = fit.probit[0] + centred * (fit.probit[1:] @ fit.coef) / (fit.coef @ fit.coef)
        table = link.to_frame("estimate").assign(probit=special.ndtr(probit.to_numpy()))
        return _plots.link(table, "Klein-Spady", "")

    def summary(self) -> Summary:
        """Return the coefficients, settings and warnings, for terminal, notebook or LaTeX."""
        summary = super().summary()
        (table,) = summary.tables
        rows = [[*row[:2], *[""] * 5] if row[0] == self.normalized_ else row for row in table.rows]
        return replace(summary, tables=[replace(table, rows=rows)])


def _link(model: SingleIndex, coef: Floats, at: Floats) -> Floats:
    return probabilities(model.odds(coef, np.clip(at, -_FARTHEST, _FARTHEST)).values)
