"""Searches the joins of every shape, then tests shapes from the simplest up."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.arrays import Floats
from hhcore._core.checks import check_choice, check_flag, check_probability
from hhcore._core.hypotheses import Hypothesis, TestResult
from hhcore.allocation import _shape_tests as tests
from hhcore.allocation._criteria import ESTIMATORS, searcher
from hhcore.allocation._curves import SplineCurves
from hhcore.allocation._ranking import ShapeRanking
from hhcore.allocation._restricted import RestrictedFit
from hhcore.allocation._shapes import Candidates, Shape, enumerate_candidates, shapes_to_rank
from hhcore.allocation._verdict import read_verdict
from hhcore.systems._estimator import SystemFit

_THIN_UNITS_PER_MOMENT = 3


@dataclass(frozen=True)
class RankOptions:
    """The checked options of a ranking."""

    estimator: str
    draws: tests.Draws
    level: float
    test_all: bool

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_probability("level", self.level)
        check_flag("test_all", self.test_all)
        if self.n_boot and 1 / (self.n_boot + 1) > self.level:
            raise ValueError(
                f"With n_boot={self.n_boot} no p-value can reach level={self.level:g}. Use at "
                f"least {math.ceil(1 / self.level) - 1} draws, or 0 for chi-square tests alone."
            )

    @property
    def n_boot(self) -> int:
        """The number of draws for each shape tested."""
        return self.draws.count

    def facts(self) -> dict[str, str]:
        """Describe the options for the head of a summary."""
        kind = (
            f"{self.draws.scheme} bootstrap, {self.n_boot} draws" if self.n_boot else "chi-square"
        )
        return {"Estimator": self.estimator, "Tests": f"{kind}, {100 * self.level:g}% level"}


def _search(fit: SystemFit, candidates: Candidates, estimator: str, draws: tests.Draws) -> Floats:
    """Return every candidate's criterion."""
    blocks = []
    with draws.resampler.bar(len(candidates.bounds), "Searching joins") as advance:
        for block in (
            searcher(fit.basis, estimator).criterion(fit.first).in_blocks(candidates.bounds)
        ):
            blocks.append(np.maximum(block, 0.0))
            advance(len(block))
    return np.concatenate(blocks)


def one_shape_test(
    fit: SystemFit,
    curves: SplineCurves,
    null: Shape,
    names: Any,
    estimator: str,
    draws: tests.Draws,
) -> TestResult:
    """Bootstrap one shape against those listed shapes that nest it."""
    n_splines = fit.basis.n_splines
    own = enumerate_candidates(shapes_to_rank([null.name], n_splines)[0], n_splines)
    nesting = [shape for shape in shapes_to_rank(names, n_splines)[0] if null.is_nested_in(shape)]
    hypothesis = Hypothesis(f"Shape test, {draws.scheme} bootstrap", f"the shape is {null.name}")
    if not nesting:
        return hypothesis.not_applicable("No listed shape nests it; add one to shapes.")
    joins = tuple(own.joins[0][_search(fit, own, estimator, draws).argmin()].tolist())
    null_coef = RestrictedFit(fit, curves, null, joins, estimator)._coef
    test = tests.bootstrap_test(
        tests.bootstrap_criteria(fit, estimator, (null, *nesting), null_coef, draws)
    )
    return hypothesis.result(test.statistic, None, test.joint)


def rank_shapes(
    fit: SystemFit, curves: SplineCurves, names: Any, options: RankOptions
) -> ShapeRanking:
    """Rank shapes on a fitted spline system."""
    basis = fit.basis
    shapes, left_out = shapes_to_rank(names, basis.n_splines)
    candidates = enumerate_candidates(shapes, basis.n_splines)
    all_criteria = _search(fit, candidates, options.estimator, options.draws)
    best = candidates.best(all_criteria)
    criteria = all_criteria[best]
    joins = [
        tuple(listed[position].tolist())
        for listed, position in zip(candidates.joins, best - candidates.starts[:-1], strict=True)
    ]

    n_params = np.array([shape.n_params(basis.n_goods) for shape in shapes])
    nested = tests.nesting_matrix(shapes)
    chi2 = tests.chi2_pvalues(criteria, n_params, nested)
    least_chi2 = np.fmin.reduce(chi2, axis=1)
    pairwise = np.full(nested.shape, np.nan)
    pvalues = np.full(len(shapes), np.nan) if options.n_boot else least_chi2
    spline_pvalues = np.full(len(shapes), np.nan)
    status = ["untested" if nested[i].any() else "not nested" for i in range(len(shapes))]

    def restricted(i: int) -> RestrictedFit:
        return RestrictedFit(fit, curves, shapes[i], joins[i], options.estimator)

    selected = None
    for i in np.lexsort((criteria, n_params)):
        null_fit = None
        if options.n_boot:
            if selected is not None and not options.test_all:
                break
            null_fit = restricted(i)
            family = [i, *np.flatnonzero(nested[i])]
            compared = tuple(shapes[k] for k in family)
            test = tests.bootstrap_test(
                tests.bootstrap_criteria(
                    fit, options.estimator, compared, null_fit._coef, options.draws
                )
            )
            pairwise[i, family[1:]] = test.pairwise
            pvalues[i], spline_pvalues[i] = test.joint, test.against_spline
        if pvalues[i] <= options.level:
            status[i] = "rejected"
        elif selected is None:
            status[i], selected = "selected", null_fit or restricted(i)
        elif nested[i].any():
            status[i] = "not rejected"
    assert selected is not None  # nothing nests the largest shape, so it is never rejected

    index = pd.Index([shape.name for shape in shapes], name="shape")
    columns = {
        "criterion": criteria,
        "n_params": n_params,
        "joins": joins,
        "pvalue": pvalues,
        "status": status,
        "join_values": [tuple(curves.knots[list(join)].tolist()) for join in joins],
        "chi2_pvalue": least_chi2,
        "spline_pvalue": spline_pvalues,
    }
    table = pd.DataFrame(columns, index=index)
    against = index.rename("against")
    search = f"{basis.n_splines} splines, {len(all_criteria):,} join combinations"
    return ShapeRanking(
        table=table,
        chi2_pvalues=pd.DataFrame(chi2, index=index, columns=against),
        bootstrap_pvalues=pd.DataFrame(pairwise, index=index, columns=against),
        selected=selected.shape,
        selected_fit=selected,
        verdict=read_verdict(selected, options.level),
        estimator=options.estimator,
        n_boot=options.n_boot,
        bootstrap=options.draws.scheme,
        level=options.level,
        n_candidates=len(all_criteria),
        _candidates=candidates,
        _criteria=all_criteria,
        _facts=fit.design.facts() | {"Search": search} | options.facts(),
        _caveats=_caveats(table.loc[selected.shape], options.level),
        _notes=(*fit.notes, *left_out, *_method_notes(fit, options)),
    )


def _caveats(row: pd.Series, level: float) -> tuple[str, ...]:
    """Say when the selected shape won by default, or still fits badly."""
    caveats = []
    if math.isnan(row["pvalue"]):
        caveats.append(
            "No listed shape nests this one, so it was selected without a test against them."
        )
    if row["spline_pvalue"] <= level:
        caveats.append(
            f"The unrestricted spline fits significantly better (p = {row['spline_pvalue']:.3f}), "
            "so the selected shape is only an approximation."
        )
    return tuple(caveats)


def _method_notes(fit: SystemFit, options: RankOptions) -> list[str]:
    """Say how far the tests can be trusted."""
    basis, notes = fit.basis, []
    if options.n_boot:
        notes.append(
            "Selection follows the bootstrap p-values. The chi-square ones ignore the search "
            "over joins and reject far too often."
        )
        if options.draws.scheme == "wild":
            notes.append("The wild bootstrap rejects too often when errors are very skewed.")
        if options.estimator == "gmm" and basis.n_overidentifying:
            notes.append("For the bootstrap tests, joins are searched by 'fixed_weight_gmm'.")
    else:
        notes.append(
            "Chi-square p-values ignore the search over joins and the noise in the weight "
            "matrix, and reject simple shapes far too often. Bootstrap before you conclude."
        )
    units = basis.n_obs if basis.clusters is None else basis.clusters.count
    n_moments = len(fit.first.moment_cov)
    if units < _THIN_UNITS_PER_MOMENT * n_moments:
        notes.append(
            f"The weight matrix of {n_moments} moments rests on only {units:,} independent "
            "observations, so the tests are weak. Fewer splines, goods or controls help."
        )
    return notes
