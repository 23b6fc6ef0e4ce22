"""Resource shares from the slopes of assignable goods' Engel curves, without singles."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_flag, check_probability, counted, quoted, warn
from hhcore._core.columns import ColumnReader, check_one_role_each, read_columns
from hhcore._core.formulas import FormulaReader, read_formula
from hhcore._core.options import not_offered, option, spelled
from hhcore._core.sample import Sample
from hhcore._core.screening import already_screened, screened
from hhcore._inference.estimates import Estimates, LabelledEstimates
from hhcore._inference.estimator import Regressor
from hhcore._inference.hypotheses import Hypothesis, TestResult
from hhcore.exceptions import IdentificationError, WeakIdentificationWarning
from hhcore.report._summary import Summary, Table, number
from hhcore.systems import SystemGMM

_PRETEST = Hypothesis("Pre-test", "the slopes add up to zero")
_PRETEST_LEVEL = 0.05
_CRITICAL = float(special.ndtri(1 - _PRETEST_LEVEL / 2))


@dataclass(frozen=True)
class _Slopes:
    """``coef`` is (one and the factors, less their means) by people; ``cov`` is shaped twice so."""

    coef: Floats
    cov: Floats
    means: Floats

    def at(self, factors: Floats) -> tuple[Floats, Floats]:
        """Return each row's slopes and their covariance."""
        rows = np.column_stack([np.ones(len(factors)), factors - self.means])
        return rows @ self.coef, np.einsum("ia,apbq,ib->ipq", rows, self.cov, rows, optimize=True)

    def shares(self, factors: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's shares, their covariance, and the z of the slopes' sum."""
        slopes, cov = self.at(factors)
        totals = slopes.sum(axis=1)
        shares = slopes / totals[:, None]
        jacobian = (np.eye(slopes.shape[1]) - shares[:, :, None]) / totals[:, None, None]
        with np.errstate(divide="ignore"):
            z = totals / np.sqrt(cov.sum(axis=(1, 2)).clip(0))
        return shares, jacobian @ cov @ jacobian.transpose(0, 2, 1), z


@dataclass(frozen=True)
class _LinearFit:
    sample: Sample
    named: dict[str, list[str]]
    origin: float
    slopes: _Slopes
    estimates: Estimates
    notes: tuple[str, ...]


class LinearResourceShares(LabelledEstimates, Regressor[_LinearFit]):
    r"""Resource shares of men, women and children from one assignable good for each.

    Parameters
    ----------
    log_expenditure : column
    share_factors : column or list of columns, optional
        What shifts the slopes, and so the shares. Other columns of ``X`` shift only the levels.
    counts : list of columns, optional
        For each column of ``y``, how many such people the household has. They give shares per
        person, and those that vary are share factors too.
    instruments : column or list of columns, optional
        For log expenditure, such as log income.
    formula : str, optional
        Such as ``"men + women + children ~ lx + age"``, with any instruments after ``|`` as in
        ``SystemGMM``. The other arguments then name its terms; call ``fit(data)``.

    Attributes
    ----------
    params_, std_errors_, pvalues_ : Series
        The shares at the mean of the factors, under the names of the goods.
    cov_ : DataFrame
    pretest_ : TestResult
        That the slopes add up to zero there. The shares mean something only if it rejects.
    regression_ : SystemGMM
        The Engel curves, with log expenditure and the factors measured from their means.
    n_obs_, n_missing_ : int

    Notes
    -----
    If people of type t have resource share :math:`\eta_t`, and spend on their own good a share that
    rises with log resources at a rate :math:`\beta` that is similar across people, then that good's
    share of the household's budget has the slope :math:`b_t = \eta_t \beta` in log expenditure. So
    :math:`\eta_t = b_t / \sum_s b_s`. This is the model of Dunbar, Lewbel and Pendakur (2013) in
    the linear form of Lechene, Pendakur and Wolf (2022). Errors are robust or clustered, with no
    small-sample correction.

    Examples
    --------
    >>> import hhcore as hh
    >>> survey = hh.simulate.families(random_state=0)
    >>> model = hh.LinearResourceShares("lx").fit(survey.X, survey.y)
    >>> round(float(model.params_.sum()), 12)
    1.0
    """

    def __init__(
        self,
        log_expenditure: Any = None,
        share_factors: Any = None,
        *,
        counts: Any = None,
        instruments: Any = None,
        formula: str | None = None,
    ) -> None:
        self.log_expenditure = log_expenditure
        self.share_factors = share_factors
        self.counts = counts
        self.instruments = instruments
        self.formula = formula

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Regress the assignable goods' shares on log expenditure.

        Parameters
        ----------
        X : array or DataFrame of shape (n, n_features)
            With a formula, the whole table. Every household must have people of every type.
        y : array or DataFrame of shape (n, n_types)
            The assignable goods' shares of the household's budget.
        sample_weight, groups : array of shape (n,) or column name, optional
            Survey weights, and cluster labels.

        Returns
        -------
        self
        """
        sample, reader, named = self._read(X, y, sample_weight, groups)
        table = pd.DataFrame(sample.X, columns=list(sample.columns))
        fixed = [name for name in named["counts"] if table[name].nunique() == 1]
        named["factors"] = [
            name for name in named["share_factors"] + named["counts"] if name not in fixed
        ]
        named["controls"] = [c for c in table if not any(c in names for names in named.values())]
        (x,), centred = named["log_expenditure"], named["log_expenditure"] + named["factors"]
        origin, *means = np.average(table[centred], axis=0, weights=sample.weights)
        design = _regressors(table, named, origin, np.array(means), [x, *named["instruments"]])
        terms = _slope_terms(x, named["factors"])
        excluded = [
            term for name in named["instruments"] for term in _slope_terms(name, named["factors"])
        ]
        regression = SystemGMM(terms if excluded else None, excluded or None, method="2sls")
        clusters = None if sample.clusters is None else sample.clusters.codes
        with already_screened(), spelled(not_offered):
            shares_bought = pd.DataFrame(sample.y, columns=list(sample.goods))
            regression.fit(design, shares_bought, sample.weights, clusters)

        system = regression._get_estimates()
        rows = [system.terms.index(term) for term in terms]
        cov = system.cov.reshape(system.params.shape * 2)[rows][:, :, rows]
        slopes = _Slopes(system.params[rows], cov, np.array(means))
        if not abs(slopes.coef[0].sum()) > 1e-10 * np.abs(slopes.coef[0]).sum():
            raise IdentificationError(
                f"The slopes add up to zero. Give {option('y')} only the assignable goods."
            )
        (shares,), (share_cov,), (z,) = slopes.shares(slopes.means[None])
        estimates = Estimates(
            sample.goods, ("resource share",), True, shares[:, None], share_cov, None
        )
        pretest = _PRETEST.chi2(z**2, 1)
        notes = (*sample.notes, *regression.summary().notes, *_doubts(shares, sample, pretest))
        fit = _LinearFit(sample, named, float(origin), slopes, estimates, notes)
        self.regression_, self.pretest_ = regression, pretest
        self._publish(fit, sample, reader)
        return self

    def _read(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[Sample, ColumnReader | FormulaReader, dict[str, list[str]]]:
        roles = {
            role: getattr(self, role)
            for role in ("log_expenditure", "share_factors", "counts", "instruments")
        }
        reader: ColumnReader | FormulaReader
        if self.formula is None:
            sample, reader, named = read_columns(
                type(self).__name__, X, y, sample_weight, groups, roles
            )
        else:
            if self.instruments is not None:
                raise ValueError("With a formula, leave instruments unset and list them after |.")
            sample, reader, parts = read_formula(self.formula, X, y, sample_weight, groups, {})
            finder = ColumnReader(type(self).__name__, reader.features, reader.features)
            named = {role: finder.resolve(role, columns) for role, columns in roles.items()}
            check_one_role_each(named)
            named["instruments"] = parts["instruments"]
            sample = screened(sample, named)  # again, now that the terms have their roles
            if (parts["endog"] or parts["instruments"]) and (
                parts["endog"] != named["log_expenditure"] or not parts["instruments"]
            ):
                raise ValueError(
                    "After |, replace log expenditure by its instruments and repeat the rest."
                )
        if len(named["log_expenditure"]) != 1:
            raise ValueError(f"log_expenditure must give one column; got {self.log_expenditure!r}.")
        if len(sample.goods) < 2:
            raise ValueError(
                f"{option('y')} needs an assignable good for each of at least two types of people."
            )
        if len(named["counts"]) not in (0, len(sample.goods)):
            raise ValueError(f"counts must give a column for each of {quoted(sample.goods)}.")
        _check_counts(
            sample.X[:, [sample.columns.index(name) for name in named["counts"]]], named["counts"]
        )
        return sample, reader, named

    def _get_estimates(self) -> Estimates:
        return self._get_fit().estimates

    def _table(self, X: Any, names: list[str]) -> pd.DataFrame:
        sample = self._get_fit().sample
        if X is None:
            return pd.DataFrame(sample.X, sample.index, list(sample.columns))[names]
        return pd.DataFrame(
            self._reader.read(X, names), X.index if isinstance(X, pd.DataFrame) else None, names
        )

    def predict(self, X: Any) -> Floats:
        """Return the assignable goods' shares of the budget, of shape (n, n_types)."""
        fit = self._get_fit()
        named, x = fit.named, fit.named["log_expenditure"]
        table = self._table(X, x + named["factors"] + named["controls"])
        return self.regression_.predict(_regressors(table, named, fit.origin, fit.slopes.means, x))

    def resource_shares(self, X: Any = None, *, per_person: bool = False) -> pd.DataFrame:
        """Return each household's shares, with their standard errors and its own pre-test.

        Parameters
        ----------
        X : array or DataFrame, optional
            By default the fitted households.
        per_person : bool, default False
            Divide each type's share by its count.

        Returns
        -------
        DataFrame
            A share and a ``_std_error`` under each good's name, and ``pretest_z``: the slopes' sum
            over its standard error. Where that is small the shares mean little.
        """
        fit, counts = self._get_fit(), self._get_fit().named["counts"]
        if check_flag("per_person", per_person) and not counts:
            raise ValueError("per_person=True needs the model's counts.")
        table = self._table(X, list(dict.fromkeys(fit.named["factors"] + counts)))
        _check_counts(table[counts].to_numpy(), counts)
        shares, cov, z = fit.slopes.shares(table[fit.named["factors"]].to_numpy())
        people = table[counts].to_numpy() if per_person else 1.0
        errors, goods = np.sqrt(cov.diagonal(axis1=1, axis2=2).clip(0)), fit.sample.goods
        names = [*goods, *(f"{good}_std_error" for good in goods), "pretest_z"]
        return pd.DataFrame(
            np.column_stack([shares / people, errors / people, z]), table.index, names
        )

    def fieller_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Return intervals for ``params_`` that stay valid when the slopes' sum is near zero.

        Each holds the shares s for which the slope less s times the sum is not significant. If the
        sum itself is not, that set is unbounded and the limits are infinite.
        """
        fit, square = (
            self._get_fit(),
            special.ndtri((1 + check_probability("level", level)) / 2) ** 2,
        )
        (slopes,), (cov,) = fit.slopes.at(fit.slopes.means[None])
        unit = np.abs(slopes).max()  # fourth powers in the user's units could overflow
        slopes, cov = slopes / unit, cov / unit / unit
        total = slopes.sum()
        a, b, c = (
            total**2 - square * cov.sum(),
            slopes * total - square * cov.sum(axis=1),
            slopes**2 - square * cov.diagonal(),
        )
        half = np.sqrt((b**2 - a * c).clip(0))
        limits = (
            {"lower": (b - half) / a, "upper": (b + half) / a}
            if a > 0
            else {"lower": -np.inf, "upper": np.inf}
        )
        return pd.DataFrame(limits, index=fit.estimates.stacked_index())

    def summary(self) -> Summary:
        """Return the shares, the pre-test and the warnings, for terminal, notebook or LaTeX."""
        fit, limits = self._get_fit(), self.fieller_intervals().to_numpy()
        columns = np.column_stack([fit.slopes.coef[0], self.params_, self.std_errors_, limits])
        rows = [
            [good, *(number(value, 3) for value in row)]
            for good, row in zip(fit.sample.goods, columns, strict=True)
        ]
        header = ["", "slope", "share", "std. error", "2.5%", "97.5%"]
        facts, findings = fit.sample.facts(), [str(self.pretest_)]
        for role in ("factors", "controls", "instruments"):
            if fit.named[role]:
                facts[role.capitalize()] = ", ".join(fit.named[role])
        if fit.named["factors"]:
            passes = np.abs(self.resource_shares()["pretest_z"]) > _CRITICAL
            share = np.average(passes, weights=fit.sample.weights)
            findings.append(
                f"Its own pre-test rejects for {share:.0%} of households"
                + ("." if passes.all() else "; the others' shares mean little.")
            )
        table = Table("Resource shares at the mean, with Fieller's intervals", header, rows)
        return Summary(type(self).__name__, facts, [table], findings, fit.notes)


def _slope_terms(name: str, factors: list[str]) -> list[str]:
    return [name, *(f"{name} x {factor}" for factor in factors)]


def _regressors(
    table: pd.DataFrame,
    named: dict[str, list[str]],
    origin: float,
    means: Floats,
    sloped: list[str],
) -> pd.DataFrame:
    """Return the levels, and each of the sloped columns times one and the factors."""
    factors = table[named["factors"]].to_numpy() - means
    blocks, names = (
        [factors, table[named["controls"]].to_numpy()],
        named["factors"] + named["controls"],
    )
    for name in sloped:
        values = table[name].to_numpy()[:, None] - (
            origin if name in named["log_expenditure"] else 0.0
        )
        blocks += [values, values * factors]
        names += _slope_terms(name, named["factors"])
    return pd.DataFrame(np.hstack(blocks), columns=names)


def _check_counts(counts: Floats, names: list[str]) -> None:
    if (absent := counts <= 0).any():
        raise ValueError(
            f"{quoted(np.array(names)[absent.any(axis=0)])} is not positive in "
            f"{counted(int(absent.any(axis=1).sum()), 'row')}. Fit households that lack a type of "
            "people by themselves, without its good."
        )


def _doubts(shares: Floats, sample: Sample, pretest: TestResult) -> list[str]:
    if not pretest.pvalue <= _PRETEST_LEVEL:
        message = (
            f"The slopes may add up to zero (p = {pretest.pvalue:.2f}), and the shares divide by "
            "that sum. They mean nothing, whatever their standard errors say."
        )
    elif (outside := shares <= 0).any():
        message = (
            f"The share of {quoted(np.array(sample.goods)[outside])} is not positive: its slope "
            "has the opposite sign to the others', which the model rules out."
        )
    else:
        return []
    return [warn(message, WeakIdentificationWarning)]
