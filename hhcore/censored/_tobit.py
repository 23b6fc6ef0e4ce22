"""The Tobit model and its heteroskedastic and non-normal extensions."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_choice, check_count, counted, quoted, warn
from hhcore._core.equation import Equation, read_equation
from hhcore._core.options import advice
from hhcore._core.orthonormal import Orthonormal, orthonormalise
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import choose_covariance, delta_method, describe_errors
from hhcore._inference.equation_estimator import Response, label_estimates
from hhcore._inference.estimates import Estimates
from hhcore._inference.estimator import OneOutcomeRegressor
from hhcore._inference.hypotheses import TestResult
from hhcore._inference.resampling import RandomState, Resampler
from hhcore._limited.budget_analysis import CounterfactualsMixin
from hhcore._limited.effects import average_effects
from hhcore._limited.likelihood import Likelihood, censored_rows
from hhcore._limited.maximum import ERROR_NAMES, LikelihoodFit, Maximum, find_maximum
from hhcore._limited.outcomes import at_limit_exactly, check_limit, excess_over, warn_if_uncensored
from hhcore._limited.specification import TestedLikelihood
from hhcore.censored._likelihood_ratio import likelihood_ratio
from hhcore.censored._predictions import KINDS, Predictor
from hhcore.exceptions import BoundaryWarning

_SCALES = ("constant", "exponential", "random_coefficients")


class Tobit(CounterfactualsMixin, OneOutcomeRegressor[LikelihoodFit], TestedLikelihood):
    r"""Censored regression by maximum likelihood.

    Parameters
    ----------
    scale : {"constant", "exponential", "random_coefficients"}, default "constant"
        :math:`\sigma`, :math:`\exp(z'\beta)` or :math:`|\sum_j \beta_j z_j^2|^{1/2}`.
    errors : {"normal", "ruud"}, default "normal"
    centre : {"median", "mean"}, default "median"
        Which of the two is zero for Ruud's errors.
    limit : float, default 0
        The censoring point. No outcome may lie below it.
    regressors, scale_regressors : column or list of columns, optional
        The columns of ``X`` in :math:`x` and in :math:`z`; by default all are in both.
    formula : str, optional
        ``"share ~ lx + age"``, or ``"share ~ lx + age | lx"`` with the scale's regressors after
        ``|``. Then call ``fit(data)``.
    cov_type : {"auto", "hessian", "opg", "robust"}, default "auto"
        "auto" is the Hessian, or with survey weights or clusters the robust sandwich. "opg" is the
        outer product of scores.

    Attributes
    ----------
    params_, std_errors_, pvalues_ : Series
        The coefficients :math:`\alpha`; then ``sigma``, or the :math:`\beta` as ``log_sigma: term``
        or ``variance: term``; then for Ruud's errors ``gamma1`` and ``gamma2``.
    cov_ : DataFrame
    coef_, intercept_
        :math:`\alpha`, as in scikit-learn.
    sigma_ : float or Series
        The scale, by household if it varies.
    loglik_ : float
        With survey weights, these have mean one.
    converged_ : bool
    n_obs_, n_missing_, n_censored_ : int

    Notes
    -----
    The outcome is :math:`y = \max(c, x'\alpha + \sigma(z) s)` for the limit :math:`c`. With Ruud's
    errors :math:`\gamma_0 + s + \gamma_1 s^2 + \gamma_2 s^3` is standard normal, subject to
    :math:`\gamma_2 \ge \gamma_1^2 / 3`. See Melenberg and van Soest (1991), section 2.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.vacations(scale="exponential", random_state=0).data
    >>> model = hh.Tobit("exponential", formula="vacation ~ lx + age | log_size").fit(survey)
    >>> list(model.params_.index)
    ['Intercept', 'lx', 'age', 'log_sigma: Intercept', 'log_sigma: log_size']
    """

    _KINDS = ("latent", "observed")

    def __init__(
        self,
        scale: str = "constant",
        errors: str = "normal",
        *,
        centre: str = "median",
        limit: float = 0.0,
        regressors: Any = None,
        scale_regressors: Any = None,
        formula: str | None = None,
        cov_type: str = "auto",
    ) -> None:
        self.scale = scale
        self.errors = errors
        self.centre = centre
        self.limit = limit
        self.regressors = regressors
        self.scale_regressors = scale_regressors
        self.formula = formula
        self.cov_type = cov_type

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Maximise the likelihood.

        Parameters
        ----------
        X : array or DataFrame of shape (n, n_features)
            The regressors; with a formula, the whole table.
        y : array or Series of shape (n,)
            The outcome. Leave it out with a formula.
        sample_weight, groups : array of shape (n,) or column name, optional
            Survey weights, and cluster labels.

        Returns
        -------
        self
        """
        scale, limit = check_choice("scale", self.scale, _SCALES), check_limit(self.limit)
        is_ruud = check_choice("errors", self.errors, ("normal", "ruud")) == "ruud"
        centre = check_choice("centre", self.centre, ("median", "mean"))
        equation = at_limit_exactly(read_equation(self, X, y, sample_weight, groups), limit)
        equation = _with_scale(equation, scale)
        cov_type = choose_covariance(
            self.cov_type, ("hessian", "opg", "robust"), equation.has_survey_design
        )
        with one_blas_thread:
            location = equation.orthonormal()
            excess, facts = excess_over(equation, limit)
            notes = warn_if_uncensored(equation, excess, limit)
            unit = math.sqrt(excess @ excess / len(excess))
            likelihood = Likelihood(
                location,
                _scale_columns(equation, location, scale),
                censored_rows(excess / unit, equation.weights),
                is_variance=scale == "random_coefficients",
                centre=centre if is_ruud else None,
            )
            maximum, failures = find_maximum(likelihood, cov_type, equation, limit)
            estimates = _label(equation, maximum, scale, limit, unit)
        loglik = maximum.value - math.log(unit) * (likelihood.weights @ np.sign(excess))
        errors, few = describe_errors(ERROR_NAMES[cov_type], equation.sample.clusters)
        facts["Scale"] = scale.replace("_", " ")
        facts["Errors"] = f"Ruud's, with {centre} zero" if is_ruud else "normal"
        facts |= {"Log-likelihood": f"{loglik:,.3f}", **errors}
        notes += [*failures, *_boundary_notes(maximum, estimates), *few]
        self._store(LikelihoodFit(equation, estimates, facts, tuple(notes), maximum, limit, unit))
        self.loglik_, self.converged_ = float(loglik), maximum.converged
        self.n_censored_ = len(excess) - int(np.count_nonzero(excess))
        return self

    @property
    def sigma_(self) -> float | pd.Series:
        """The scale: one number if it is constant, else one for each household in the sample."""
        fit = self._get_fit()
        sigma = fit.unit * fit.maximum.likelihood.location_and_sigma(fit.maximum.params)[1]
        if not fit.equation.scale:
            return float(sigma[0])
        return pd.Series(sigma, fit.equation.sample.index, name="sigma")

    def _response(self, kind: str, rng: np.random.Generator | None = None) -> Response:
        fit = self._get_fit()
        return Predictor(fit, fit.maximum.draw(rng), kind)

    def predict(self, X: Any, kind: str = "observed") -> Floats:
        r"""Predict the outcome.

        Parameters
        ----------
        X : array or DataFrame
        kind : {"observed", "latent", "positive", "probability"}, default "observed"
            :math:`E(y)`, the index :math:`x'\alpha`, :math:`E(y \mid y > c)` or :math:`P(y > c)`.

        Returns
        -------
        ndarray of shape (n,)
        """
        return self._response(check_choice("kind", kind, KINDS))(self._get_equation().rows(X))

    def marginal_effects(
        self, kind: str = "observed", *, level: float = 0.95, discrete: bool = False
    ) -> pd.DataFrame:
        """Return each variable's effect on a prediction, averaged over the sample.

        An effect runs through the scale too and, with a formula, through every term built from
        the variable. A number's effect is a derivative. A category's is the difference from the
        first category, and that of a boolean, or of an indicator such as ``I(kids > 0)``, is the
        discrete change. Standard errors come from the delta method, for these households.

        Parameters
        ----------
        kind : {"observed", "latent", "positive", "probability"}, default "observed"
        level : float, default 0.95
            The intervals' coverage.
        discrete : bool, default False
            Whether numeric columns of zeros and ones get the discrete change too.

        Returns
        -------
        DataFrame
            Columns ``effect``, ``std_error``, ``pvalue``, ``lower`` and ``upper``.
        """
        fit = self._get_fit()
        predictor = Predictor(fit, fit.maximum.params, check_choice("kind", kind, KINDS))
        return average_effects(fit.equation, fit.maximum, predictor.differentiate, level, discrete)

    def likelihood_ratio_test(
        self,
        restricted: "Tobit",
        *,
        n_boot: int = 0,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TestResult:
        """Test a special case of this model by twice the difference in log-likelihood.

        Parameters
        ----------
        restricted : Tobit
            Fitted to the same sample with fewer regressors, a simpler scale or normal errors.
        n_boot : int, default 0
            Samples drawn from the restricted model for the p-value; 0 for the chi-square one.
        random_state, n_jobs, progress
            The seed, the number of threads, and whether to show a bar.

        Returns
        -------
        TestResult
        """
        if not isinstance(restricted, Tobit):
            raise ValueError(f"restricted must be a fitted Tobit; got {type(restricted).__name__}.")
        fits, n_boot = (self._get_fit(), restricted._get_fit()), check_count("n_boot", n_boot, 0)
        return likelihood_ratio(
            *fits, n_boot, Resampler.from_options(random_state, n_jobs, progress)
        )


def _with_scale(equation: Equation, scale: str) -> Equation:
    if scale == "constant" and equation.scale:
        raise ValueError(
            f"The scale has the regressors {quoted(equation.scale)}, so it cannot be 'constant'. "
            "Set scale='exponential' or 'random_coefficients'."
        )
    if scale != "constant" and equation.scale is None:
        return replace(equation, scale=equation.regressors)
    return equation


def _scale_columns(equation: Equation, location: Orthonormal, scale: str) -> Orthonormal:
    if not equation.scale:
        return location.intercept()
    if scale == "exponential" and equation.scale == equation.regressors:
        return location
    values, names = equation.select(equation.sample.X, equation.scale), list(equation.scale)
    if scale == "random_coefficients":
        values, names = values**2, [f"the square of {name}" for name in names]
    return orthonormalise(values, names, equation.sample.weights)


def _label(
    equation: Equation, maximum: Maximum, scale: str, limit: float, unit: float
) -> Estimates:
    """Restate the parameters for the user's columns and units."""
    likelihood, count = maximum.likelihood, len(maximum.params)
    assert likelihood.scale is not None
    of_scale, first = likelihood.of_scale, likelihood.of_scale.start
    jacobian = np.eye(count)
    jacobian[:first, :first] = unit * likelihood.location.to_user
    jacobian[of_scale, of_scale] = likelihood.scale.to_user * unit ** (2 * likelihood.is_variance)
    params, terms = jacobian @ maximum.params, list(likelihood.location.names)
    params[0] += limit
    if scale == "constant":
        params[first] = jacobian[first, first] = unit * np.exp(params[first])
        terms.append("sigma")
    else:
        params[first] += 0.0 if likelihood.is_variance else np.log(unit)
        prefix = "variance" if likelihood.is_variance else "log_sigma"
        terms += [f"{prefix}: {name}" for name in (terms[0], *(equation.scale or ()))]
    if likelihood.centre is not None:
        g1, slack = maximum.params[-2:]
        params[-1], jacobian[-1, -2:] = g1**2 / 3 + slack**2, (2 * g1 / 3, 2 * slack)
        terms += ["gamma1", "gamma2"]
    held = first + likelihood.zero_variances(maximum.params)
    params[held], jacobian[held] = 0.0, 0.0
    terms[:first] = [f"`{name}`" if name in terms[first:] else name for name in terms[:first]]
    return label_estimates(
        equation, terms, params, delta_method(jacobian, maximum.cov, maximum.flat)
    )


def _boundary_notes(maximum: Maximum, estimates: Estimates) -> list[str]:
    likelihood, notes = maximum.likelihood, []
    if likelihood.slack_binds(maximum.params):
        message = (
            "The bound gamma2 >= gamma1^2 / 3 is reached: the errors have heavier tails than "
            "Ruud's family allows. Standard errors take the bound as an equality."
        )
        notes.append(warn(message, BoundaryWarning))
    if likelihood.nonnegative:
        held = likelihood.of_scale.start + likelihood.zero_variances(maximum.params)
        names = quoted(np.take(estimates.terms, held))
        message = (
            "With variances of any sign the likelihood has no maximum, so they were kept at zero "
            f"or above. Held at zero, without standard errors: {names}."
        )
        notes.append(warn(message, BoundaryWarning))
    elif likelihood.is_variance and likelihood.scale is not None:
        values = estimates.params[likelihood.of_scale, 0]
        terms = np.array(estimates.terms[likelihood.of_scale])
        if (values < 0).any():
            notes.append(
                f"Negative, so not variances of coefficients: {quoted(terms[values < 0])}."
            )
        variances = maximum.params[likelihood.of_scale] @ likelihood.scale.columns
        if count := int((variances <= 0).sum()):
            message = (
                f"The variance is negative in {counted(count, 'row')}, and its absolute value is "
                "used. The likelihood then has many maxima"
                + advice("; prefer {}", "scale", "exponential")
                + "."
            )
            notes.append(warn(message, BoundaryWarning))
    return notes
