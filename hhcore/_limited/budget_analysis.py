"""Expenditure elasticities and counterfactual budgets, for any model of one good."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import (
    check_between,
    check_choice,
    check_count,
    check_probability,
    counted,
    listed,
    warn,
)
from hhcore._core.equation import Equation
from hhcore._core.formulas import named_column
from hhcore._core.options import advice, option
from hhcore._core.sample import read_weights, weighted_rows
from hhcore._core.screening import screen_column
from hhcore._core.slopes import smooth_steps
from hhcore._core.threads import one_blas_thread
from hhcore._inference.equation_estimator import Response
from hhcore._inference.hypotheses import fewest_draws
from hhcore._inference.intervals import percentiles
from hhcore._inference.resampling import RandomState, Resampler, check_draw_values
from hhcore._limited.budgets import Budgets, Derived, read_budgets
from hhcore._limited.negative import BELOW_ZERO_LIMIT, LATENT, report_negative
from hhcore.exceptions import FormulaWarning, SuspectValuesWarning, WeakIdentificationWarning
from hhcore.report._summary import ShownAsSummary, Summary, frame_table

_STEP = 1e-4
# Out of a typical budget of this much, someone would spend more than 1 on a good.
_AMPLE_BUDGET = 100
_WHOLE_BUDGET = {"share": 1.0, "percent": 100.0, "amount": np.inf}


@dataclass(frozen=True, repr=False, eq=False)
class Elasticities(ShownAsSummary):
    """Elasticities of spending on a good with respect to total expenditure.

    Attributes
    ----------
    table : DataFrame
        Rows ``EL1`` (the average household) and ``EL2`` (the aggregate). Columns ``estimate`` and,
        over the draws, ``mean``, ``median``, ``lower`` and ``upper``.
    draws : DataFrame
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    _facts: Mapping[str, str]
    _notes: Sequence[str]
    _meaningless: Sequence[str] = ()

    def summary(self) -> Summary:
        """Return the table with its settings."""
        table = frame_table("EL1: the average household. EL2: the aggregate", self.table)
        return Summary("Expenditure elasticities", self._facts, [table], notes=self._notes)


@dataclass(frozen=True, repr=False, eq=False)
class Counterfactuals(ShownAsSummary):
    """What households would spend at other budgets.

    Attributes
    ----------
    table : DataFrame
        A row per scenario. ``participation``, ``spending_if_positive`` and ``mean_spending`` are
        means over all households; ``spending_per_buyer`` is the last over the first.
    elasticity : float
        Of aggregate spending on the good, when all budgets change in proportion.
    """

    table: pd.DataFrame
    elasticity: float
    _facts: Mapping[str, str]
    _notes: Sequence[str] = ()

    def summary(self) -> Summary:
        """Return the table with its settings."""
        finding = f"The elasticity of aggregate spending is {self.elasticity:.2f}."
        table = frame_table("Means over households", self.table)
        return Summary("Counterfactuals", self._facts, [table], [finding], self._notes)


@dataclass(frozen=True)
class _Population:
    """Households whose budgets can be changed. Their ``shares`` of the population sum to one."""

    budgets: Budgets
    shares: Floats
    outcome: str
    rows_of: Callable[[pd.DataFrame], Floats]
    notes: tuple[str, ...]

    def rows(self, logs: Floats) -> Floats:
        return self.rows_of(self.budgets.at(logs))

    def money(self, logs: Floats) -> Floats:
        """Return what one unit of each household's outcome adds to mean spending."""
        if self.outcome == "amount":
            return self.shares
        return self.shares * np.exp(logs) / _WHOLE_BUDGET[self.outcome]

    def nudged(self, average: bool) -> list[tuple[Floats, Floats]]:
        """Return rows and their money, for slightly higher and slightly lower budgets."""
        logs = self.budgets.logs
        logs = np.full(len(logs), self.shares @ logs) if average else logs
        up, down, _ = smooth_steps(lambda steps: self.rows(logs + steps * _STEP), self.rows(logs))
        pairs = [(up, self.money(logs + _STEP)), (down, self.money(logs - _STEP))]
        if average:
            return [((self.shares @ rows)[None], money.sum()[None]) for rows, money in pairs]
        return pairs

    def one_place_up(self) -> Floats:
        """Return rows at the next higher budget, which crosses any threshold and stays in range."""
        distinct, places = np.unique(self.budgets.logs, return_inverse=True)
        return self.rows(distinct[np.minimum(places + 1, len(distinct) - 1)] + 1e-12)

    def jumps(self, nudged: list[tuple[Floats, Floats]]) -> tuple[str, ...]:
        """Warn if some regressors are classes of expenditure, which no derivative sees."""
        is_flat = (nudged[0][0] == nudged[1][0]).all(axis=0)
        if not is_flat.any() or (self.one_place_up() == nudged[0][0])[:, is_flat].all():
            return ()
        message = (
            f"Some regressors change in jumps with {self.budgets.name!r}. The elasticity is of "
            "changes within their classes, and leaves out the households that move to another. "
            "Use a smooth term, such as a square or bs()."
        )
        return (warn(message, FormulaWarning),)

    def facts(self) -> dict[str, str]:
        changed = [self.budgets.name, *self.budgets.found, *self.budgets.given]
        return {"Households": f"{len(self.shares):,}", "Variables changed": ", ".join(changed)}


def _elasticities(response: Response, nudged: list[tuple[Floats, Floats]]) -> Floats:
    """Return the elasticity of mean spending and its level, for each pair of nudged budgets."""
    rows, money = zip(*nudged, strict=True)
    predictions = np.split(response(np.vstack(rows)), np.cumsum([len(part) for part in rows[:-1]]))
    spending = np.array([a @ b for a, b in zip(money, predictions, strict=True)]).reshape(-1, 2)
    levels = spending.mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.column_stack([(spending[:, 0] - spending[:, 1]) / (2 * _STEP) / levels, levels])


def check_outcome(equation: Equation, outcome: str) -> None:
    """Refuse an outcome that is larger than the whole budget in the units given for it."""
    if equation.y.max() > _WHOLE_BUDGET[check_choice("outcome", outcome, tuple(_WHOLE_BUDGET))]:
        raise ValueError(
            f"{option('outcome', outcome)}, but the outcome reaches {equation.y.max():g} in "
            f"{equation.sample.goods[0]!r}. Use 'share' for fractions of the budget, 'percent' for "
            "percentages and 'amount' for money."
        )


def _doubts(equation: Equation, budgets: Budgets, outcome: str) -> tuple[str, ...]:
    """Warn if the budgets or the outcome do not seem to be in the units given for them."""
    role = "log_expenditure" if budgets.is_log else "expenditure"
    notes = screen_column(budgets.name, role, budgets.table[budgets.name].to_numpy(np.float64))
    is_small = outcome == "percent" or np.median(budgets.logs) > np.log(_AMPLE_BUDGET)
    if outcome != "share" and equation.y.max() <= 1 and is_small:
        message = (
            f"{equation.sample.goods[0]!r} never exceeds 1, so it looks like a fraction of the "
            f"budget, but it is read with {option('outcome', outcome)}. If it is a fraction, use "
            f"{option('outcome', 'share')}."
        )
        notes += (warn(message, SuspectValuesWarning),)
    return notes


class ElasticitiesMixin:
    """Elasticities for a model with the predictions in ``_KINDS``, the first being its default."""

    _KINDS: tuple[str, ...]
    _IF_NEGATIVE = BELOW_ZERO_LIMIT

    if TYPE_CHECKING:

        def _get_equation(self) -> Equation: ...

        def _response(self, kind: str, rng: np.random.Generator | None = None) -> Response: ...

    def _rows_of(self, table: pd.DataFrame) -> Floats:
        return self._get_equation().rows_of(table)

    def _negative_notes(self, rows: Floats, kind: str) -> tuple[str, ...]:
        predictions = self._response(kind)(rows)
        if kind == "latent":  # it is negative by design, so that is worth a note but no warning
            return report_negative(predictions, "latent spending", LATENT, may_warn=False)
        return report_negative(predictions, "spending", self._IF_NEGATIVE)

    def _population(
        self, names: tuple[Any, Any], X: Any, weights: Any, outcome: str, derived: Derived | None
    ) -> _Population:
        equation = self._get_equation()
        check_outcome(equation, outcome)
        table = equation.table(X)
        if weights is None and X is not None and equation.sample.weights is not None:
            raise ValueError("The fit has survey weights, so give sample_weight for X too.")
        shares = read_weights(
            named_column(table, "sample_weight", weights), len(table), table.index
        )
        weighted_rows(shares)
        if shares is None:
            shares = equation.weights if X is None else np.ones(len(table))
        budgets = read_budgets(equation, table, *names, derived)
        doubts = _doubts(equation, budgets, outcome)
        population = _Population(budgets, shares / shares.sum(), outcome, self._rows_of, doubts)
        if np.array_equal(population.rows(budgets.logs), population.one_place_up()):
            raise ValueError(
                f"No regressor of the model changes with {budgets.name!r}. Name the column that "
                "the model uses"
                + advice(", or say how its regressors follow with {}=", "derived")
                + "."
            )
        return population

    def elasticities(
        self,
        expenditure: Any = None,
        X: Any = None,
        *,
        log_expenditure: Any = None,
        kind: str | None = None,
        outcome: str = "share",
        derived: Derived | None = None,
        sample_weight: Any = None,
        n_draws: int = 500,
        level: float = 0.9,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Elasticities:
        r"""Return elasticities of spending on the good with respect to total expenditure.

        Parameters
        ----------
        expenditure, log_expenditure : column
            Give one: total expenditure, or its log. Terms of a formula follow it. So do columns
            that are powers of it or of its log, or such powers times another column.
        X : array or DataFrame, optional
            The households; by default the fitted sample with its weights.
        kind : {"latent", "observed"}, optional
            Whether to ignore the censoring, as censored models do by default, or to use the
            expected outcome, as two-part models do.
        outcome : {"share", "percent", "amount"}, default "share"
            What the fitted outcome is.
        derived : mapping of column to function, optional
            How to rebuild other columns from the changed table, such as
            ``{"per_head": lambda d: d["total"] / d["size"]}``.
        sample_weight : array or column name, optional
            Survey weights of the households.
        n_draws : int, default 500
            Draws of the parameters from their estimated distribution; 0 for estimates alone.
        level : float, default 0.9
            The intervals' coverage.
        random_state, n_jobs, progress
            The seed, the number of threads, and whether to show a bar.

        Returns
        -------
        Elasticities

        Notes
        -----
        With predicted share :math:`g` and total expenditure :math:`t`, EL2 is the derivative of
        :math:`\log \sum_i t_i g_i` when every :math:`\log t_i` rises alike. EL1 is the same for
        one household, which has the mean of :math:`\log t` and at that budget the mean of every
        regressor. See Table 2.3 of Melenberg and van Soest (1991).
        """
        kind = self._KINDS[0] if kind is None else check_choice("kind", kind, self._KINDS)
        n_draws, level = check_count("n_draws", n_draws, 0), check_probability("level", level)
        resampler = Resampler.from_options(random_state, n_jobs, progress)
        check_draw_values(n_draws, 4)
        names = (expenditure, log_expenditure)
        with one_blas_thread:
            population = self._population(names, X, sample_weight, outcome, derived)
            nudged = population.nudged(average=True) + population.nudged(average=False)

            def measure(rng: np.random.Generator | None) -> Floats:
                return _elasticities(self._response(kind, rng), nudged)

            estimate = measure(None)
            cautions = population.jumps(nudged[2:]) + self._negative_notes(nudged[2][0], kind)
            draws = np.reshape(resampler.run(measure, n_draws, "Elasticities"), (-1, 2, 2))
        table = pd.DataFrame({"estimate": estimate[:, 0]}, index=["EL1", "EL2"])
        facts = population.facts() | {"Spending": kind}
        if n_draws:
            table["mean"] = draws[:, :, 0].mean(axis=0)
            table["median"] = np.median(draws[:, :, 0], axis=0)
            table[["lower", "upper"]] = percentiles(draws[:, :, 0], level).T
            facts["Intervals"] = f"{100 * level:g}%, from {n_draws} draws"
        spending = np.vstack([estimate[:, 1], draws[:, :, 1]])
        doubtful = (spending[0] <= 0) | (np.mean(spending <= 0, axis=0) > (1 - level) / 2)
        notes = list(population.notes)
        if 0 < n_draws < (needed := fewest_draws((1 - level) / 2)):
            notes.append(
                f"The intervals are too narrow: they rest on {counted(n_draws, 'draw')}, and their "
                f"level takes at least {needed}."
            )
        if doubtful.any():
            message = (
                f"{' and '.join(table.index[doubtful])}: predicted {kind} spending is not clearly "
                "positive, so its elasticity has no meaning."
                + (" Use a model's observed spending instead." if kind == "latent" else "")
            )
            notes.append(warn(message, WeakIdentificationWarning))
        drawn = pd.DataFrame(draws[:, :, 0], columns=table.index)
        return Elasticities(table, drawn, facts, [*notes, *cautions], list(table.index[doubtful]))


class CounterfactualsMixin(ElasticitiesMixin):
    """Counterfactuals for a model that predicts participation and spending if positive."""

    def counterfactuals(
        self,
        expenditure: Any = None,
        X: Any = None,
        *,
        log_expenditure: Any = None,
        factors: Any = (0.9, 0.99, 1.0, 1.01, 1.1),
        compression: Any = 0.1,
        outcome: str = "share",
        derived: Derived | None = None,
        sample_weight: Any = None,
    ) -> Counterfactuals:
        r"""Predict participation and spending after budgets are scaled or made more equal.

        Parameters
        ----------
        expenditure, X, log_expenditure, outcome, derived, sample_weight
            As in ``elasticities``.
        factors : float or sequence of float, default (0.9, 0.99, 1, 1.01, 1.1)
            Each multiplies all budgets.
        compression : float or sequence of float, default 0.1
            Each is a share by which the standard deviation of log budgets falls, at a constant
            mean budget.

        Returns
        -------
        Counterfactuals

        Notes
        -----
        Compression by :math:`c` takes budgets :math:`t_i` to :math:`a t_i^{1 - c}`, with :math:`a`
        such that the mean stays. See Tables 3.3 and A.2 of Melenberg and van Soest (1991).
        """
        factors = [
            check_between("factors", f, 1e-6, 1e6) for f in listed("factors", factors, empty=True)
        ]
        cuts = [
            check_between("compression", c, -1, 1)
            for c in listed("compression", compression, empty=True)
        ]
        names = (expenditure, log_expenditure)
        with one_blas_thread:
            population = self._population(names, X, sample_weight, outcome, derived)
            logs, shares = population.budgets.logs, population.shares
            scenarios = {f"budgets x {factor:g}": logs + np.log(factor) for factor in factors}
            for cut in cuts:
                squeezed = (1 - cut) * logs
                shift = np.log(shares @ np.exp(logs) / (shares @ np.exp(squeezed)))
                scenarios[f"compressed {100 * cut:g}%"] = squeezed + shift
            chance, positive, mean = map(self._response, ("probability", "positive", "observed"))
            means, lowest = [], np.full(len(logs), np.inf)
            for changed in scenarios.values():
                rows, money = population.rows(changed), population.money(changed)
                amounts = positive(rows)
                means.append([shares @ chance(rows), money @ amounts, money @ mean(rows)])
                lowest = np.minimum(lowest, amounts)
            nudged = population.nudged(average=False)
            elasticity = float(_elasticities(mean, nudged)[0, 0])
            notes = (*population.notes, *population.jumps(nudged))
            notes += report_negative(lowest, "spending in some scenario", self._IF_NEGATIVE)
        columns = ["participation", "spending_if_positive", "mean_spending"]
        table = pd.DataFrame(means, pd.Index(scenarios, name="scenario"), columns)
        table["spending_per_buyer"] = table["mean_spending"] / table["participation"]
        return Counterfactuals(table, elasticity, population.facts(), notes)
