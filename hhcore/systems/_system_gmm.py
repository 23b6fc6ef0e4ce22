"""The estimator for budget shares that are linear in common regressors."""

from typing import Any, Self

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_choice, check_flag
from hhcore._core.threads import one_blas_thread
from hhcore._linear.basis import build_basis
from hhcore._linear.design import read_design
from hhcore._linear.estimator import LinearSystem, fit_system, has_survey_design


class SystemGMM(LinearSystem):
    r"""OLS, 2SLS and two-step efficient GMM for many goods with common regressors.

    Parameters
    ----------
    endog : column or list of columns, optional
        The endogenous regressors, by name or position in ``X``.
    instruments : column or list of columns, optional
        The excluded instruments. Columns in neither role are exogenous controls.
    method : {"gmm", "2sls", "ols"}, default "gmm"
        All three give OLS when there are no instruments; "ols" insists that there are none.
    formula : str, optional
        ``"food + fuel ~ lx + age | ly + age"``, with all instruments after ``|``. It replaces
        ``endog`` and ``instruments``; then call ``fit(data)``.
    cov_type : {"robust", "classical"}, default "robust"
        "robust" allows for heteroskedasticity, and for clusters if ``fit`` gets ``groups``.
        "classical" divides the residual variance by n - k and uses the t distribution.
    small_sample : bool, default False
        Scale the robust covariance by n/(n - k), or by G/(G - 1) (n - 1)/(n - k) with G
        clusters, and use the t distribution with n - k or G - 1 degrees of freedom.

    Attributes
    ----------
    params_, std_errors_, pvalues_ : DataFrame of terms by goods
        Series for a single outcome.
    cov_ : DataFrame
        Indexed by good and term.
    coef_ : ndarray of shape (n_goods, n_features) or (n_features,)
        One entry per column of ``X``; zero for columns that are not regressors.
    intercept_ : ndarray of shape (n_goods,) or float
    j_test_ : TestResult
    residuals_ : DataFrame or Series
    n_obs_, n_missing_ : int
        Rows used, and rows that a formula dropped for missing values.

    Notes
    -----
    With instruments :math:`z_i`, errors :math:`e_i` for all goods and survey weights :math:`w_i`,
    the moments are :math:`g(\beta) = \sum_i w_i z_i \otimes e_i`. The first step is 2SLS. The
    second minimises :math:`g' S^{-1} g`, where :math:`S = \sum_i g_i g_i'` is uncentred, spans all
    goods, uses the 2SLS residuals and sums within clusters first. The reported covariance is the
    sandwich at the final residuals. See Olsen, Palsgaard and Schjerning (2003), section 5.2.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.couples(n_controls=1, random_state=0).data
    >>> formula = "food + vices ~ lx + control_1 | ly + ly2 + control_1"
    >>> hh.SystemGMM(formula=formula).fit(survey).params_.shape
    (3, 2)
    """

    def __init__(
        self,
        endog: Any = None,
        instruments: Any = None,
        *,
        method: str = "gmm",
        formula: str | None = None,
        cov_type: str = "robust",
        small_sample: bool = False,
    ) -> None:
        self.endog = endog
        self.instruments = instruments
        self.method = method
        self.formula = formula
        self.cov_type = cov_type
        self.small_sample = small_sample

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Estimate the system.

        Parameters
        ----------
        X : array or DataFrame of shape (n, n_features)
            Every column that is not an outcome; with a formula, the whole table.
        y : array, Series or DataFrame of shape (n,) or (n, n_goods)
            The outcomes. Leave it out with a formula.
        sample_weight : array of shape (n,) or column name, optional
            Survey weights. Their scale does not matter.
        groups : array of shape (n,) or column name, optional
            Cluster labels.

        Returns
        -------
        self
        """
        method = check_choice("method", self.method, ("gmm", "2sls", "ols"))
        classical = check_choice("cov_type", self.cov_type, ("robust", "classical")) == "classical"
        small_sample = check_flag("small_sample", self.small_sample)
        design = read_design(self, X, y, sample_weight, groups, {})
        if method == "ols" and (design.roles.endog or design.roles.instruments):
            raise ValueError("method='ols' takes no endog or instruments; use '2sls' or 'gmm'.")
        with one_blas_thread:
            basis = build_basis(design.sample, design.roles)
            efficient = method == "gmm" and not (classical and basis.n_overidentifying == 0)
            if classical and (efficient or has_survey_design(basis)):
                raise ValueError(
                    "cov_type='classical' is not valid with survey weights, clusters or "
                    "over-identified GMM. Use cov_type='robust', or unweighted method='2sls'."
                )
            self._store(
                fit_system(
                    design,
                    basis,
                    efficient=efficient,
                    small_sample=small_sample,
                    classical=classical,
                )
            )
        return self

    def predict(self, X: Any) -> Floats:
        """Return the intercept plus regressors times coefficients.

        Parameters
        ----------
        X : array or DataFrame
            An array has the fitted columns; a DataFrame needs only the regressors.

        Returns
        -------
        ndarray of shape (n,) or (n, n_goods)
        """
        fit = self._get_fit()
        fitted, _ = fit.design.linear_part(X, fit.estimates)
        return fitted[:, 0] if fit.estimates.single_outcome else fitted
