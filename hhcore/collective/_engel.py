"""Resource shares and indifference scales from the Engel curves of singles and couples."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_between, check_choice, check_count, check_probability
from hhcore._core.formulas import named_column
from hhcore._core.options import in_python, option
from hhcore._core.sample import read_weights, weighted_rows
from hhcore._core.tables import finite_vector
from hhcore._core.threads import one_blas_thread
from hhcore._inference.covariance import choose_covariance
from hhcore._inference.estimates import Estimates, LabelledEstimates
from hhcore._inference.estimator import Regressor
from hhcore._inference.hypotheses import TestResult
from hhcore._inference.resampling import RandomState, Resampler, seed_entropy
from hhcore.collective import _identification as identification
from hhcore.collective._adults import Adults, clusters_of
from hhcore.collective._fit import CollectiveFit, fit_collective
from hhcore.collective._profile import PARAMETERS, Profile
from hhcore.collective._structure import TYPES, Equations, People
from hhcore.collective._summary import summarise
from hhcore.collective._survey import read_survey_of
from hhcore.collective._tracing import trace_profile
from hhcore.report import Summary, _plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CollectiveEngel(LabelledEstimates, Regressor[CollectiveFit]):
    r"""A couple's Engel curves as a mixture of those of a single woman and a single man.

    Parameters
    ----------
    household_type : column
        With the values "single_woman", "single_man" and "couple".
    log_expenditure : column
    woman, man : column or list of columns, optional
        Each adult's demographics. Columns that do not apply to a household may be empty.
    distribution_factors : column or list of columns, optional
        What moves a couple's resource share, but not preferences.
    woman_good, man_good : column of y, optional
        A good that only this adult consumes.
    scale_bounds : (float, float) or None, default (0.5, 1.0)
        On the reference adults' scale economies: from sharing everything to sharing nothing.
    reference : mapping or "mean", optional
        The reference couple's demographics and distribution factors; by default zero. Coefficients
        apply to the differences from these values.
    trim : float, default 0
        The share of each type's households left out at each end of its expenditure.
    n_starts : int, default 4
    cov_type : {"auto", "information", "robust"}, default "auto"
        "auto" is the inverse information, or with survey weights or clusters the sandwich.
    random_state : int, Generator or None, default 0
        The seed of the starts after the sixth; those before are fixed.

    Attributes
    ----------
    params_, std_errors_, pvalues_ : Series
        All coefficients. The first is ``share: Intercept``, the reference woman's resource share.
    cov_ : DataFrame
    optima_ : DataFrame
        The distinct ends of the searches, the highest first.
    error_cov_ : dict of DataFrame
        By type of household.
    loglik_ : float
    converged_ : bool
    n_params_, n_obs_ : int

    Notes
    -----
    A single's share of a good is :math:`w_j(x) = a_0 + a'z_j + b t + c t^2` with
    :math:`t = x - e'z_j`. A couple's is

    .. math:: \sum_j \eta_j [w_j(x - \ln I_j) + \delta_0 + \delta'z_j], \quad I_j = D_j / \eta_j,

    where the woman's resource share is :math:`\eta = r'z` and :math:`\ln D_j = d_0 + d'z_j`. Errors
    are normal with a covariance for each type. See Lewbel and Pendakur (2008), equations 16 to 22.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.singles_and_couples(random_state=0)
    >>> hh.CollectiveEngel(**survey.roles).fit(survey.X, survey.y).n_params_
    177
    """

    def __init__(
        self,
        household_type: Any = None,
        log_expenditure: Any = None,
        *,
        woman: Any = None,
        man: Any = None,
        distribution_factors: Any = None,
        woman_good: Any = None,
        man_good: Any = None,
        scale_bounds: tuple[float, float] | None = (0.5, 1.0),
        reference: Any = None,
        trim: float = 0.0,
        n_starts: int = 4,
        cov_type: str = "auto",
        random_state: RandomState = 0,
    ) -> None:
        self.household_type = household_type
        self.log_expenditure = log_expenditure
        self.woman = woman
        self.man = man
        self.distribution_factors = distribution_factors
        self.woman_good = woman_good
        self.man_good = man_good
        self.scale_bounds = scale_bounds
        self.reference = reference
        self.trim = trim
        self.n_starts = n_starts
        self.cov_type = cov_type
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Maximise the joint likelihood of singles and couples.

        Parameters
        ----------
        X : DataFrame or object array of shape (n, n_features)
        y : array or DataFrame of shape (n, n_goods)
            The shares of all goods, which add up to one.
        sample_weight, groups : array of shape (n,) or column name, optional
            Survey weights, and cluster labels.

        Returns
        -------
        self
        """
        bounds, n_starts = _log_bounds(self.scale_bounds), check_count("n_starts", self.n_starts, 1)
        trim, rng = (
            check_between("trim", self.trim, 0, 0.4),
            np.random.default_rng(seed_entropy(self.random_state)),
        )
        has_design = sample_weight is not None or groups is not None
        is_robust = (
            choose_covariance(self.cov_type, ("information", "robust"), has_design) == "robust"
        )
        with one_blas_thread:
            survey = read_survey_of(self, X, y, sample_weight, groups, trim)
            fit = fit_collective(survey, bounds, n_starts, is_robust, rng)
        self.loglik_, self.converged_ = fit.best.value, fit.best.converged
        self.n_params_ = len(fit.cov) - int(fit.search.fixed.sum())
        self._publish(fit, survey.sample, survey.coding.reader)
        return self

    def _get_estimates(self) -> Estimates:
        return self._get_fit().estimates

    def _caveats(self) -> tuple[str, ...]:
        return self._get_fit().notes  # the summary would trace three profiles first

    @property
    def optima_(self) -> pd.DataFrame:
        """The log-likelihood, reference share and scales at each distinct end of a search."""
        fit = self._get_fit()
        scales = [fit.survey.structure.of_scale(sex).start for sex in (0, 1)]
        rows = [[o.value, o.params[0], *np.exp(o.params[scales]), o.converged] for o in fit.optima]
        return pd.DataFrame(rows, columns=["loglik", *PARAMETERS, "converged"])

    @property
    def error_cov_(self) -> dict[str, pd.DataFrame]:
        """Each type's covariance of the errors, for the goods that have an equation."""
        fit, result = self._get_fit(), {}
        for kind, block in enumerate(fit.search.likelihood.blocks):
            goods = np.take(
                fit.survey.sample.goods, fit.survey.kept[fit.survey.structure.equations(kind)]
            )
            result[TYPES[kind]] = pd.DataFrame(
                block.errors(fit.best.linear, fit.best.params).cov, goods, goods
            )
        return result

    def _adults(self, X: Any) -> Adults:
        fit = self._get_fit()
        if X is None:
            return Adults(fit, fit.survey.people, fit.survey.sample.index)
        adults = Adults(fit, *fit.survey.coding.read(X))
        adults.warn_if_outside()
        return adults

    def _shares(self, people: People) -> Floats:
        fit = self._get_fit()
        structure, shares = fit.survey.structure, np.zeros((len(people.x), len(fit.survey.kept)))
        for kind in np.unique(people.types):
            rows = np.flatnonzero(people.types == kind)
            equations = Equations.of(structure, people.take(rows), kind)
            means = equations.regressors(fit.best.params)[0] @ equations.coef(fit.best.linear)
            shares[np.ix_(rows, structure.equations(kind))] = means
        return fit.survey.all_goods(shares)

    def predict(self, X: Any) -> Floats:
        """Return the shares of all goods, of shape (n, n_goods)."""
        return self._shares(self._adults(X).people)

    def resource_shares(self, X: Any = None) -> pd.DataFrame:
        """Return each partner's share of the couple's expenditure.

        Parameters
        ----------
        X : DataFrame, optional
            By default the fitted households.

        Returns
        -------
        DataFrame
            A row for each couple, with ``woman``, ``man`` and their standard errors.
        """
        return self._adults(X).table(1, 0)

    def scale_economies(self, X: Any = None) -> pd.DataFrame:
        """Return D, each partner's living cost over a single's, as ``resource_shares`` does."""
        return self._adults(X).table(0, 1)

    def indifference_scales(self, X: Any = None) -> pd.DataFrame:
        """Return D over the resource share, as ``resource_shares`` does.

        Living alone, a partner would be as well off with the couple's expenditure divided by this.
        """
        return self._adults(X).table(-1, 1)

    def equivalent_expenditure(self, X: Any = None) -> pd.DataFrame:
        """Return what each adult, single or not, would need alone to be as well off.

        Returns
        -------
        DataFrame
            By household and adult: expenditure ``per_capita``; the adult's ``own`` share of it;
            and that over the scale economy, the ``equivalent``, with its ``std_error``.
        """
        return self._adults(X).expenditure()

    def poverty_rates(
        self,
        line: float,
        X: Any = None,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        n_draws: int = 999,
        level: float = 0.95,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the share of adults whose expenditure is below a line.

        Parameters
        ----------
        line : float
            For one adult, in money and not in logs.
        X : DataFrame, optional
            By default the fitted households, with their weights. After ``trim`` those lack the
            poorest, so pass the whole survey.
        sample_weight : array or column name, optional
            Survey weights of ``X``.
        groups : array or column name, optional
            Clusters of ``X``. By default they are the fit's, if ``X`` has the index of the table
            that was fitted, or the column that gave them.
        n_draws : int, default 999
            Draws of the bounded parameters and of household weights; 0 for no intervals.
        level : float, default 0.95
        random_state, n_jobs, progress
            The seed, the number of threads, and whether to show a bar.

        Returns
        -------
        DataFrame
            By group of adults, the rates for the three measures of ``equivalent_expenditure``, and
            intervals for the two that are estimated.
        """
        adults, survey = self._adults(X), self._get_fit().survey
        if X is None and survey.is_trimmed:
            raise ValueError("The fitted sample was trimmed of its poorest households, so pass X.")
        if X is not None and sample_weight is None and survey.sample.weights is not None:
            raise ValueError("The fit has survey weights, so give sample_weight for X too.")
        given = named_column(
            X if isinstance(X, pd.DataFrame) else pd.DataFrame(), "sample_weight", sample_weight
        )
        weighted_rows(weights := read_weights(given, len(adults.index), adults.index))
        if weights is None:
            weights = survey.weights if X is None else np.ones(len(adults.index))
        n_draws = check_count("n_draws", n_draws, 0)
        return adults.poverty(
            check_between("line", line, 1e-70, 1e70),
            weights,
            clusters_of(survey, X, adults.index, groups, warns=n_draws > 0),
            n_draws,
            check_probability("level", level),
            Resampler.from_options(random_state, n_jobs, progress),
        )

    def profile(self, parameter: str = "share", level: float = 0.95) -> Profile:
        """Return a profile-likelihood interval for the reference couple.

        Parameters
        ----------
        parameter : {"share", "scale_woman", "scale_man"}, default "share"
        level : float, default 0.95

        Returns
        -------
        Profile
            With ``lower``, ``upper``, ``table`` and ``plot()``.

        Notes
        -----
        The interval spans the values at which twice the fall in log-likelihood is below the
        chi-square quantile. With robust errors the fall is first divided by the ratio of the
        parameter's robust variance to the model's own.
        """
        parameter, level = (
            check_choice("parameter", parameter, PARAMETERS),
            check_probability("level", level),
        )
        fit = self._get_fit()
        if (parameter, level) not in fit.profiles:
            with one_blas_thread:
                fit.profiles[parameter, level] = trace_profile(fit, parameter, level)
        return fit.profiles[parameter, level]

    def rank_tests(self) -> dict[str, TestResult]:
        """Test Theorem 1's rank conditions on "slopes" and "curvatures"; small p-values pass."""
        with one_blas_thread:
            return identification.rank_tests(self._get_fit())

    def restriction_test(self) -> TestResult:
        """Test the model against one in which couples have quadratic Engel curves of their own."""
        with one_blas_thread:
            return identification.restriction_test(self._get_fit())

    def crude_shares(self) -> pd.DataFrame:
        """Return couples' mean share of each assignable good over that of the singles who use it.

        These would be the resource shares, and add up to one, if budget shares depended on nothing.
        """
        return identification.crude_shares(self._get_fit().survey)

    def engel_curves(self, points: Any = None) -> pd.DataFrame:
        """Return the reference households' budget shares, by type and log expenditure.

        By default each type has 50 points, between its own 1% and 99% quantiles.
        """
        survey, curves = self._get_fit().survey, {}
        people, centre = survey.people, survey.coding.centre
        for kind, name in enumerate(TYPES):
            low, high = np.quantile(people.x[people.types == kind], [0.01, 0.99]) + centre
            x = np.linspace(low, high, 50) if points is None else finite_vector(points, "points")
            woman, man, factors = (
                np.zeros((len(x), z.shape[1])) for z in (*people.adults, people.factors)
            )
            shares = self._shares(People(np.full(len(x), kind), x - centre, (woman, man), factors))
            curves[name] = pd.DataFrame(
                shares, pd.Index(x, name="log_expenditure"), list(survey.sample.goods)
            )
        return pd.concat(curves, names=["household_type"])

    def plot_curves(self, points: Any = None) -> "Figure":
        """Draw ``engel_curves(points)``, with a panel for each good."""
        return _plots.curves_by_type(self.engel_curves(points))

    def summary(self) -> Summary:
        """Return shares and scales with profile intervals, the model's tests and the warnings."""
        profiles = [self.profile(parameter) for parameter in PARAMETERS]
        with one_blas_thread:
            return summarise(self._get_fit(), profiles, type(self).__name__)


def _log_bounds(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    values = finite_vector(bounds, "scale_bounds")
    if len(values) != 2 or not 1e-6 <= values[0] <= values[1] <= 1e6:
        raise ValueError(
            f"{option('scale_bounds')} must be a positive lower and upper bound"
            f"{in_python(', or None')}; got {bounds!r}."
        )
    return float(np.log(values[0])), float(np.log(values[1]))
