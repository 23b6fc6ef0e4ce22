"""The estimator of a demand system with free-form Engel curves and symmetric price effects."""

from typing import TYPE_CHECKING, Any, NoReturn, Self

import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_between, check_choice, check_flag
from hhcore._core.threads import one_blas_thread
from hhcore._inference.estimator import Regressor
from hhcore._inference.intervals import check_draws
from hhcore._inference.resampling import RandomState, Resampler
from hhcore.demand import _queries as queries
from hhcore.demand._bootstrap import DemandBootstrap, plot_effects, plotted_points, run_bootstrap
from hhcore.demand._fit import DemandFit, fit_demand
from hhcore.demand._market import read_market
from hhcore.demand._queries import DemandElasticities
from hhcore.demand._summary import summarise
from hhcore.report import _plots
from hhcore.report._maketables import MakeTables
from hhcore.report._summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PILOT = 1.5  # bandwidths


class IndirectUtilityDemand(MakeTables, Regressor[DemandFit]):
    r"""Budget shares from an indirect utility that is nonparametric in expenditure.

    Parameters
    ----------
    log_expenditure : column
    log_prices : list of columns
        One for each good, in the order of ``y``. The last good is the numeraire.
    bandwidth : float, "cv" or "silverman", default "cv"
        The Gaussian's standard deviation, in log expenditure. "cv" minimises the error on five
        folds held out in turn.
    price_effects : {"fixed", "varying"}, default "fixed"
        Whether the matrix A varies with expenditure.
    grid : int or sequence of float, default 30
        The number of evenly spaced points with a local fit, or the points themselves.
    base_prices : sequence, mapping or "mean", optional
        The log prices at which Engel curves are read. By default they are zero.
    undersmooth : float, default 1
        Below 1, fixed price effects are estimated first with this multiple of the bandwidth, and
        then held while the curves are smoothed.

    Attributes
    ----------
    price_effects_ : DataFrame of goods by goods
        A, at median expenditure if it varies. The numeraire's row and column follow by adding-up.
    params_ : Series
        The distinct entries of that matrix, by good and price.
    bandwidth_ : float
    cv_errors_ : Series or None
        The mean squared error by bandwidth.
    grid_ : ndarray
    base_prices_ : Series
    residuals_ : DataFrame
    converged_ : bool
    n_iter_ : int
        Rounds between the curves and fixed price effects.
    n_obs_ : int

    Notes
    -----
    Let :math:`x` and :math:`p` be log expenditure and log prices, with prices relative to the base
    and both relative to the numeraire's price. Utility is :math:`x - f(x)'p - p'A(x)p / 2`, so

    .. math:: w = \frac{f(x) + A(x) p}{1 - f'(x)'p - p'A'(x)p / 2}.

    Local linear fits minimise objectives 14 and 22 of Pendakur, Scholz and Sperlich (2008), and
    fixed price effects solve their equation 21. Standard errors come from ``bootstrap``.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.demand(random_state=0)
    >>> model = hh.IndirectUtilityDemand("lx", survey.log_prices, 0.04).fit(survey.X, survey.y)
    >>> bool((model.price_effects_ - survey.price_effects).iloc[:5, :5].abs().max(axis=None) < 0.05)
    True
    """

    def __init__(
        self,
        log_expenditure: Any = None,
        log_prices: Any = None,
        bandwidth: float | str = "cv",
        *,
        price_effects: str = "fixed",
        grid: Any = 30,
        base_prices: Any = None,
        undersmooth: float = 1.0,
    ) -> None:
        self.log_expenditure = log_expenditure
        self.log_prices = log_prices
        self.bandwidth = bandwidth
        self.price_effects = price_effects
        self.grid = grid
        self.base_prices = base_prices
        self.undersmooth = undersmooth

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Estimate the curves and the price effects.

        Parameters
        ----------
        X : array or DataFrame of shape (n, 1 + n_goods)
            Log expenditure and log prices.
        y : array or DataFrame of shape (n, n_goods)
            The shares of all goods, which add up to one.
        sample_weight, groups : array of shape (n,) or column name, optional
            Survey weights, and cluster labels for cross-validation and the bootstrap.

        Returns
        -------
        self
        """
        varying = (
            check_choice("price_effects", self.price_effects, ("fixed", "varying")) == "varying"
        )
        undersmooth = check_between("undersmooth", self.undersmooth, 0.01, 1)
        if varying and undersmooth != 1:
            raise ValueError(
                "undersmooth needs price_effects='fixed'; varying ones are curves too."
            )
        with one_blas_thread:
            market = read_market(self, X, y, sample_weight, groups)
            fit = fit_demand(market, self.bandwidth, varying, self.grid, undersmooth)
        self.bandwidth_, self.cv_errors_ = fit.bandwidth, fit.cv_errors
        self.grid_ = fit.smoothing.layout.grid.points.copy()
        self.converged_, self.n_iter_ = fit.solution.converged, fit.solution.n_rounds
        self._publish(fit, market.sample, market.reader)
        return self

    @property
    def price_effects_(self) -> pd.DataFrame:
        """The matrix A for all goods, at median expenditure if it varies."""
        fit = self._get_fit()
        effects = fit.preferences.effects(fit.market.quantiles([0.5]))[0]
        return pd.DataFrame(effects, fit.market.goods, fit.market.goods.rename("price"))

    @property
    def params_(self) -> pd.Series:
        """The upper triangle of ``price_effects_``."""
        return queries.upper_triangle(self.price_effects_)

    @property
    def std_errors_(self) -> NoReturn:
        """Not available; the result of ``bootstrap`` has them."""
        raise AttributeError("This model's standard errors are bootstrap().std_errors_.")

    @property
    def base_prices_(self) -> pd.Series:
        """The log prices at which Engel curves are read."""
        market = self._get_fit().market
        return pd.Series(market.base, list(market.columns[1:]), copy=True)

    @property
    def residuals_(self) -> pd.DataFrame:
        """Shares less their predictions."""
        fit = self._get_fit()
        rows, sample = fit.market.fitted, fit.market.sample
        fitted = queries.in_blocks(fit.preferences.shares, rows.x, rows.p)
        return pd.DataFrame(sample.y - fitted, sample.index, fit.market.goods)

    def predict(self, X: Any) -> Floats:
        """Return the shares of all goods, of shape (n, n_goods)."""
        fit = self._get_fit()
        rows = queries.read_households(fit.market, fit.preferences, X)
        return queries.in_blocks(fit.preferences.shares, rows.x, rows.p)

    def indirect_utility(self, X: Any) -> Floats:
        """Return utility, of shape (n,), as the log expenditure that gives it at base prices."""
        fit = self._get_fit()
        rows = queries.read_households(fit.market, fit.preferences, X)
        return queries.in_blocks(fit.preferences.utility, rows.x, rows.p)

    def engel_curves(self, points: Any = None) -> pd.DataFrame:
        """Return all goods' shares at base prices, for some log expenditures or on the grid."""
        fit = self._get_fit()
        index = queries.read_points(fit.preferences, points, self.grid_)
        return pd.DataFrame(fit.preferences.curves(index.to_numpy()), index, fit.market.goods)

    def price_effects_at(self, points: Any = None) -> pd.DataFrame:
        """Return A at some log expenditures or on the grid; rows are (log expenditure, good)."""
        fit, at = self._get_fit(), self.grid_ if points is None else points
        return queries.price_effects(fit.market, fit.preferences, at).answer(fit.preferences)

    def elasticities(self, X: Any = None) -> DemandElasticities:
        r"""Return expenditure, uncompensated and compensated price elasticities.

        Parameters
        ----------
        X : array or DataFrame, optional
            Log expenditures and log prices; by default one household at their means.

        Returns
        -------
        DemandElasticities

        Notes
        -----
        They are :math:`e_i = 1 + (\partial w_i / \partial x) / w_i`,
        :math:`e_{ij} = (\partial w_i / \partial p_j) / w_i - \delta_{ij}` and
        :math:`e_{ij} + e_i w_j`.
        """
        fit = self._get_fit()
        return queries.elasticities(fit.market, fit.preferences, X).answer(fit.preferences)

    def slutsky(self, X: Any = None) -> pd.DataFrame:
        """Return Slutsky matrices in share form: each share times its compensated elasticities.

        Rows are (household, good). ``X`` is as in ``elasticities``.
        """
        fit = self._get_fit()
        rows = queries.read_households(fit.market, fit.preferences, X)
        values = queries.in_blocks(
            lambda x, p: fit.preferences.response(x, p).slutsky(), rows.x, rows.p
        )
        return queries.matrices(values, rows.index, fit.market.goods)

    def concavity(self, X: Any = None) -> pd.DataFrame:
        """Check that Slutsky matrices are negative semidefinite, which the model does not impose.

        Parameters
        ----------
        X : array or DataFrame, optional
            By default the fitted households.

        Returns
        -------
        DataFrame
            ``largest_eigenvalue``, other than the zero that homogeneity gives, and ``concave``.
        """
        fit = self._get_fit()
        rows = (
            fit.market.fitted
            if X is None
            else queries.read_households(fit.market, fit.preferences, X)
        )
        largest = queries.largest_eigenvalues(fit.preferences, rows)
        return pd.DataFrame({"largest_eigenvalue": largest, "concave": largest <= 0}, rows.index)

    def welfare(
        self, price_factors: Any, points: Any = None, log_prices: Any = None
    ) -> pd.DataFrame:
        r"""Return what a change of prices costs, across the distribution of expenditure.

        Parameters
        ----------
        price_factors : mapping or sequence
            What prices are multiplied by: ``{"rent": 1.1}``, or one factor for each good.
        points : sequence of float, optional
            Log expenditures; by default the sample's deciles.
        log_prices : mapping or sequence, optional
            Those before the change; by default the base.

        Returns
        -------
        DataFrame
            The ``cost_of_living`` index; ``compensating_variation`` and ``equivalent_variation`` in
            money; and the same as ``compensating_share`` and ``equivalent_share`` of the budget.

        Notes
        -----
        With the cost function :math:`C` and budget :math:`y`, the index is :math:`C(p_1, u_0) / y`
        and the variations are :math:`C(p_1, u_0) - y` and :math:`y - C(p_0, u_1)`. Both are
        positive when prices rise.
        """
        fit = self._get_fit()
        query = queries.welfare(fit.market, fit.preferences, price_factors, points, log_prices)
        return query.answer(fit.preferences)

    def bootstrap(
        self,
        n_boot: int = 499,
        *,
        level: float = 0.9,
        pilot_bandwidth: float | None = None,
        homoskedastic: bool = False,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DemandBootstrap:
        """Refit the model to samples drawn around an oversmoothed pilot fit.

        Parameters
        ----------
        n_boot : int, default 499
        level : float, default 0.9
            The coverage of all intervals and bands.
        pilot_bandwidth : float, optional
            At least the bandwidth; by default one and a half times it.
        homoskedastic : bool, default False
            Draw normal errors with the residuals' covariance. By default all residuals of a
            household, or of a cluster, get one random sign.
        random_state, n_jobs, progress
            The seed, the number of threads, and whether to show a bar.

        Returns
        -------
        DemandBootstrap
            With intervals for price effects, curves, elasticities and welfare.
        """
        fit, (n_boot, level) = self._get_fit(), check_draws(n_boot, level)
        pilot = _PILOT * fit.bandwidth if pilot_bandwidth is None else pilot_bandwidth
        pilot = check_between("pilot_bandwidth", pilot, fit.bandwidth, 1e71)
        if check_flag("homoskedastic", homoskedastic) and fit.market.sample.clusters is not None:
            raise ValueError(
                "homoskedastic=True draws households independently, so it cannot allow for groups."
            )
        resampler = Resampler.from_options(random_state, n_jobs, progress)
        return run_bootstrap(fit, max(n_boot, 2), level, pilot, homoskedastic, resampler)

    def plot_curves(self, points: Any = None) -> "Figure":
        """Draw the Engel curves, by default between the 1% and 99% quantiles of expenditure."""
        curves = self.engel_curves(plotted_points(self._get_fit(), points))
        return _plots.curves(curves.unstack().to_frame("estimate"), 0, {}, "budget share")

    def plot_price_effects(self, price: Any = None, points: Any = None) -> "Figure":
        """Draw each good's effect of its own price, or of one ``price``, against expenditure."""
        fit = self._get_fit()
        return plot_effects(
            fit, {"estimate": self.price_effects_at(plotted_points(fit, points))}, price, 0
        )

    def summary(self) -> Summary:
        """Return curves, price effects, settings and warnings, for terminal, notebook or LaTeX."""
        return summarise(self._get_fit(), self.price_effects_, type(self).__name__)
