"""The probit model."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_between
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import choose_covariance, delta_method, describe_errors
from hhcore._inference.equation_estimator import Response, label_estimates
from hhcore._inference.intervals import check_draws
from hhcore._inference.resampling import RandomState, Resampler
from hhcore._limited.effects import average_effects
from hhcore._limited.errors import normal_density
from hhcore._limited.likelihood import Likelihood
from hhcore._limited.maximum import ERROR_NAMES, LikelihoodFit, find_maximum
from hhcore._limited.specification import TestedLikelihood
from hhcore.twopart._binary import BinaryChoice, describe_outcome, read_binary
from hhcore.twopart._horowitz import BandTest, band_test


class Probit(BinaryChoice[LikelihoodFit], TestedLikelihood):
    r"""A binary outcome with a normal link, by maximum likelihood.

    Parameters
    ----------
    formula : str, optional
        Such as ``"I(share > 0) ~ lx + age"``; then call ``fit(data)``.
    cov_type : {"auto", "hessian", "expected", "opg", "robust"}, default "auto"
        "auto" is the Hessian, as in Stata and statsmodels, or with survey weights or clusters the
        robust sandwich. "expected" is the expected information, as in R's ``glm``.

    Attributes
    ----------
    params_, std_errors_, pvalues_ : Series
    cov_ : DataFrame
    coef_, intercept_
        As in a scikit-learn regression.
    classes_ : ndarray of shape (2,)
    loglik_ : float
        With survey weights, these have mean one.
    converged_ : bool
        False under separation.
    n_obs_, n_missing_ : int

    Notes
    -----
    The second class has probability :math:`\Phi(x'\alpha)`.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.vacations(model="two_part", random_state=0)
    >>> hh.Probit().fit(survey.X, survey.y > 0).predict_proba(survey.X).shape
    (1815, 2)
    """

    def __init__(self, *, formula: str | None = None, cov_type: str = "auto") -> None:
        self.formula = formula
        self.cov_type = cov_type

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Maximise the likelihood.

        Parameters
        ----------
        X : array or DataFrame of shape (n, n_features)
            The regressors; with a formula, the whole table.
        y : array or Series of shape (n,)
            Any two labels. Leave it out with a formula.
        sample_weight, groups : array of shape (n,) or column name, optional
            Survey weights, and cluster labels.

        Returns
        -------
        self
        """
        equation, classes = read_binary(self, X, y, sample_weight, groups)
        cov_type = choose_covariance(self.cov_type, tuple(ERROR_NAMES), equation.has_survey_design)
        with one_blas_thread:
            basis = equation.orthonormal()
            likelihood = Likelihood.probit(basis, equation.y, equation.weights)
            maximum, notes = find_maximum(likelihood, cov_type, equation, None)
        cov = delta_method(basis.to_user, maximum.cov, maximum.flat)
        estimates = label_estimates(equation, basis.names, basis.to_user @ maximum.params, cov)
        errors, few = describe_errors(ERROR_NAMES[cov_type], equation.sample.clusters)
        facts = describe_outcome(equation, classes) | {"Log-likelihood": f"{maximum.value:,.3f}"}
        self._store(LikelihoodFit(equation, estimates, facts | errors, (*notes, *few), maximum))
        self.classes_, self.loglik_, self.converged_ = classes, maximum.value, maximum.converged
        return self

    def _response(self, kind: str, rng: np.random.Generator | None = None) -> Response:
        maximum = self._get_fit().maximum
        basis, params = maximum.likelihood.location, maximum.draw(rng)
        if kind == "latent":
            return lambda rows: basis.index(rows, params)
        return lambda rows: special.ndtr(basis.index(rows, params))

    def marginal_effects(self, *, level: float = 0.95, discrete: bool = False) -> pd.DataFrame:
        """Return each variable's effect on the probability, averaged over the sample.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' coverage.
        discrete : bool, default False
            Whether numeric columns of zeros and ones get the discrete change, as booleans do.

        Returns
        -------
        DataFrame
            As for ``Tobit.marginal_effects``.
        """
        fit = self._get_fit()
        basis = fit.maximum.likelihood.location

        def differentiate(rows: Floats) -> tuple[Floats, Floats]:
            index = basis.index(rows, fit.maximum.params)
            return special.ndtr(index), basis.transform(rows) * normal_density(index)

        return average_effects(fit.equation, fit.maximum, differentiate, level, discrete)

    def horowitz_test(
        self,
        bandwidth: float | None = None,
        *,
        level: float = 0.95,
        n_boot: int = 999,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BandTest:
        r"""Test whether the normal link lies in a uniform band around a kernel regression.

        Parameters
        ----------
        bandwidth : float, optional
            In units of the index. By default 0.38 times the range covered, over :math:`n^{1/5}`.
        level : float, default 0.95
            The band's coverage.
        n_boot : int, default 999
            Draws of the outcomes from the model or, with clusters, of a sign for each.
        random_state, n_jobs, progress
            The seed, the number of threads, and whether to show a bar.

        Returns
        -------
        BandTest
            A ``TestResult`` that also has ``band`` and ``plot()``.

        Notes
        -----
        At 41 points :math:`v` from the 1% to the 99% quantile of the index, the regression is
        :math:`\Phi(v)` plus the kernel mean of the residuals, which has no smoothing bias under
        the null. The statistic is that mean's largest ratio to its standard error, which allows
        for the estimated coefficients. The idea is Horowitz's (1993).
        """
        fit, (n_boot, level) = self._get_fit(), check_draws(n_boot, level)
        if bandwidth is not None:
            bandwidth = check_between("bandwidth", bandwidth, 1e-6, 1e6)
        resampler, clusters = (
            Resampler.from_options(random_state, n_jobs, progress),
            fit.equation.sample.clusters,
        )
        with one_blas_thread:
            return band_test(fit.maximum, clusters, bandwidth, level, n_boot, resampler)
