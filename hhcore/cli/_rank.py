"""The ``rank`` and ``demo`` subcommands."""

import argparse
from typing import Any

from hhcore import SplineGMM, analyse_allocation, simulate
from hhcore.allocation._criteria import ESTIMATORS
from hhcore.cli._result import Plot, Result
from hhcore.cli._survey import MANY, Survey, add_command, add_draws, add_expenditure, drawing
from hhcore.cli._system_formula import system_formula
from hhcore.cli._terms import quote
from hhcore.exceptions import TooFewClustersError
from hhcore.report._coefficients import coefficient_frame
from hhcore.smoothing._bandwidths import RULES

_EXAMPLE = """couples.csv --goods share_food 'share_clothing_*' --factor woman_income_share \\
      --expenditure total_expenditure --income household_income \\
      --controls man_age woman_age 'C(region)' --where 'man_earnings > 0 and woman_earnings > 0'"""


def add_commands(commands: Any) -> None:
    """Register both subcommands."""
    about = "rank the theories of allocation on a simulated survey of couples"
    example = "example: hhcore demo --truth slope --report demo.html"
    demo = commands.add_parser("demo", help=about, description=about, epilog=example)
    add = demo.add_argument
    add("--truth", default="flat-slope-flat", metavar="SHAPE", help="the true shape (%(default)s)")
    add("--households", type=int, default=2029, metavar="N", help="sample size (2029)")
    _add_ranking_options(demo)
    demo.set_defaults(run=_demo)

    about = "rank the theories of allocation on a survey of couples"
    rank, roles = add_command(commands, "rank", about, _EXAMPLE, _rank)
    add = roles.add_argument
    add("--goods", required=True, help="the budget shares", **MANY)
    add("--factor", required=True, metavar="COLUMN", help="the wife's share of income")
    add_expenditure(roles, "; its log and squared log become regressors", required=False)
    add("--income", metavar="COLUMN", help="its log and squared log instrument spending")
    add("--controls", help="exogenous regressors", **MANY)
    add("--endog", help="further endogenous regressors", **MANY)
    add("--instruments", help="further excluded instruments", **MANY)
    _add_ranking_options(rank)


def _add_ranking_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("ranking").add_argument
    add("--splines", type=int, metavar="N", help="number of splines (the most admitted, up to 20)")
    add("--compare-splines", type=int, nargs="+", metavar="N", help="rank with these numbers too")
    add("--shapes", nargs="+", metavar="SHAPE", help="such as flat-slope (the paper's 13)")
    add("--estimator", choices=ESTIMATORS, default="gmm", help="restricted estimator (gmm)")
    add_draws(add, 199, "ranks by chi-square alone")
    add("--bootstrap", choices=("auto", "residual", "wild"), default="auto", help="kind of draws")
    add("--level", type=float, default=0.05, help="level of the tests (0.05)")
    add("--bandwidth", choices=("cv", *RULES), help="of the kernel fit (cv)")
    add("--ranking-only", action="store_true", help="skip the kernel fit and all built on it")
    add("--details", action="store_true", help="also print all diagnostics and coefficients")


def _rank(options: argparse.Namespace) -> Result:
    survey = Survey.read(options)
    roles = {"factor": options.factor, "formula": system_formula(survey)}
    try:
        return _ranked({"X": survey.data, **survey.design}, roles, options, survey.source)
    except TooFewClustersError as error:
        raise ValueError(
            f"{error} On the command line: replace --clusters {options.clusters} by "
            f"--controls 'C({quote(options.clusters)})'."
        ) from None


def _demo(options: argparse.Namespace) -> Result:
    survey = simulate.couples(options.households, options.truth, random_state=options.seed)
    roles = {"factor": "wife_share", "endog": ["lx", "lx2"], "instruments": ["ly", "ly2"]}
    joins = " and ".join(f"{value:.3g}" for value in survey.join_values)
    truth = survey.shape + (f", with joins at {joins}" if joins else "")
    source = f"A simulated survey of couples. The true shape is {truth}."
    return _ranked({"X": survey.X, "y": survey.y}, roles, options, source)


def _ranked(
    sample: dict[str, Any], roles: dict[str, Any], options: argparse.Namespace, source: str
) -> Result:
    settings = drawing(options) | {"n_boot": options.boot}
    settings |= {n: getattr(options, n) for n in ("shapes", "estimator", "level", "bootstrap")}
    parts: list[Any]
    details, plots, sensitivity = [], {}, None
    if options.ranking_only or options.boot == 0:
        if options.bandwidth:
            raise ValueError("--bandwidth is for the kernel fit, which these options skip.")
        count = {} if options.splines is None else {"n_splines": options.splines}
        model = SplineGMM(**roles, **count).fit(**sample)
        ranking = model.rank(**settings)
        parts = [ranking]
        if options.compare_splines:
            parts.append(sensitivity := model.rank_by_splines(options.compare_splines, **settings))
    else:
        settings["n_splines"] = "auto" if options.splines is None else options.splines
        settings["bandwidth"] = options.bandwidth or "cv"
        analysis = analyse_allocation(
            **sample, **roles, compare_splines=options.compare_splines, **settings
        )
        model, ranking, parts = analysis.spline_fit, analysis.ranking, [analysis]
        details, sensitivity = [analysis.spline_choice], analysis.sensitivity
        plots["curves"] = Plot("Kernel curves, the splines and the selected shape", analysis.plot)
        if analysis.kernel_fit.cv_curve_ is not None:
            plots["bandwidths"] = Plot("Cross-validation errors", analysis.kernel_fit.plot_cv)
    verdict = [finding for part in parts for finding in part.summary().findings]
    verdict.sort(key=lambda finding: finding != ranking.verdict.text)
    if options.details:
        parts += [*details, model.diagnostics(), ranking.selected_fit]
    plots["residuals"] = Plot("Residuals against the normal distribution", model.plot_residuals)
    if ranking.selected_fit.joins or ranking.table["joins"].map(len).isin([1, 2]).any():
        plots["joins"] = Plot("The criterion by the place of each join", ranking.plot_joins)
    numbers = {
        "n_obs": model.n_obs_,
        "selected": ranking.selected,
        "theory": ranking.verdict.label,
        "coefficients": coefficient_frame(ranking.selected_fit),
        "by_splines": None if sensitivity is None else sensitivity.table,
    }
    summaries, table = [part.summary() for part in parts], ranking.table.rename_axis("shape")
    return Result("Allocation within couples", source, verdict, summaries, table, numbers, plots)
