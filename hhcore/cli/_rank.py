"""The ``rank`` and ``demo`` subcommands."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hhcore import SplineGMM, analyse_allocation, read_survey, simulate
from hhcore._core.columns import check_one_role_each
from hhcore.allocation._criteria import ESTIMATORS
from hhcore.cli._terms import column, quote, select_rows, terms
from hhcore.exceptions import TooFewClustersError
from hhcore.report._figures import pyplot
from hhcore.smoothing._bandwidths import RULES

_EXAMPLE = """example:
  hhcore rank couples.csv --goods share_food 'share_clothing_*' --factor woman_income_share \\
      --expenditure total_expenditure --income household_income \\
      --controls man_age woman_age 'C(region)' --where 'man_earnings > 0 and woman_earnings > 0'

A TERM is a column, a pattern such as 'share_*', or a formula term such as 'log(income)',
'I(age**2)' or 'C(region)'. Rows with a missing value are dropped and counted."""


def add_commands(commands: Any) -> None:
    """Register both subcommands."""
    about = "rank the theories of allocation on a simulated survey of couples"
    demo = commands.add_parser("demo", help=about, description=about, allow_abbrev=False)
    demo.add_argument(
        "--truth",
        default="flat-slope-flat",
        metavar="SHAPE",
        help="the true shape (flat-slope-flat)",
    )
    demo.add_argument(
        "--households", type=int, default=2029, metavar="N", help="sample size (2029)"
    )
    _add_ranking_options(demo)
    demo.set_defaults(run=_demo)

    about = "rank the theories of allocation on a survey of couples"
    rank = commands.add_parser(
        "rank",
        help=about,
        description=about,
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    rank.add_argument("file", metavar="FILE", help="a CSV file with one row per couple")
    roles = rank.add_argument_group("columns and rows")
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "TERM"}
    roles.add_argument("--goods", required=True, help="the budget shares", **many)
    for name, text in (
        ("factor", "the wife's share of income"),
        ("expenditure", "total spending; its log and squared log become regressors"),
        ("income", "household income; its log and squared log instrument spending"),
        ("weights", "survey weights"),
        ("clusters", "cluster labels"),
    ):
        roles.add_argument(f"--{name}", required=name == "factor", metavar="COLUMN", help=text)
    roles.add_argument("--controls", help="exogenous regressors", **many)
    roles.add_argument("--endog", help="further endogenous regressors", **many)
    roles.add_argument("--instruments", help="further excluded instruments", **many)
    roles.add_argument(
        "--where", action="append", default=[], metavar="CONDITION", help="keep only these rows"
    )
    _add_ranking_options(rank)
    rank.set_defaults(run=_rank)


def _add_ranking_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("ranking").add_argument
    add("--splines", type=int, metavar="N", help="number of splines (the most admitted, up to 20)")
    add("--compare-splines", type=int, nargs="+", metavar="N", help="rank with these numbers too")
    add("--shapes", nargs="+", metavar="SHAPE", help="such as flat-slope (the paper's 13)")
    add("--estimator", choices=ESTIMATORS, default="gmm", help="restricted estimator (gmm)")
    add(
        "--boot",
        type=int,
        default=199,
        metavar="N",
        help="draws (199); 0 ranks by chi-square alone",
    )
    add("--bootstrap", choices=("auto", "residual", "wild"), default="auto", help="kind of draws")
    add("--level", type=float, default=0.05, help="level of the tests (0.05)")
    add("--seed", type=int, default=0, metavar="N", help="random seed (0)")
    add("--jobs", type=int, default=-1, metavar="N", help="threads (all cores)")
    add("--bandwidth", choices=("cv", *RULES), help="of the kernel fit (cv)")
    add("--ranking-only", action="store_true", help="skip the kernel fit and all built on it")
    add("--plots", metavar="FOLDER", help="save the figures there as PNG files")
    add("--details", action="store_true", help="also print all diagnostics and coefficients")


def _log_and_square(option: str, name: str | None, columns: Sequence[str]) -> list[str]:
    if name is None:
        return []
    quoted = quote(column(option, name, columns))
    return [f"log({quoted})", f"I(log({quoted}) ** 2)"]


def _formula(options: argparse.Namespace, columns: Sequence[str]) -> str:
    roles = {
        f"--{role}": terms(f"--{role}", getattr(options, role), columns)
        for role in ("goods", "controls", "endog", "instruments")
    }
    roles["--instruments"] += _log_and_square("--income", options.income, columns)
    spending = _log_and_square("--expenditure", options.expenditure, columns)
    roles["--endog" if roles["--instruments"] else "--controls"] += spending
    check_one_role_each(roles | {"--factor": [quote(column("--factor", options.factor, columns))]})
    goods, controls, endog, instruments = roles.values()
    if options.income and not endog:
        raise ValueError("--income instruments spending, so give --expenditure or --endog too.")
    sides = (goods, ["1", *endog, *controls], ["1", *instruments, *controls])
    return "{} ~ {} | {}".format(*map(" + ".join, sides))


def _rank(options: argparse.Namespace) -> str:
    data = read_survey(options.file)
    columns, n_rows = list(data.columns), len(data)
    for condition in options.where:
        data = select_rows(data, condition)
    roles = {"factor": options.factor, "formula": _formula(options, columns)}
    weights, clusters = (
        None if name is None else column(option, name, columns)
        for option, name in (("--weights", options.weights), ("--clusters", options.clusters))
    )
    sample = {"X": data, "sample_weight": weights, "groups": clusters}
    heading = f"{options.file}: {len(data):,} of {n_rows:,} rows selected."
    try:
        return f"{heading}\n\n{_report(sample, roles, options)}"
    except TooFewClustersError as error:
        raise ValueError(
            f"{error} On the command line: replace --clusters {clusters} by "
            f"--controls 'C({quote(options.clusters)})'."
        ) from None


def _demo(options: argparse.Namespace) -> str:
    survey = simulate.couples(options.households, options.truth, random_state=options.seed)
    roles = {"factor": "wife_share", "endog": ["lx", "lx2"], "instruments": ["ly", "ly2"]}
    report = _report({"X": survey.X, "y": survey.y}, roles, options)
    joins = " and ".join(f"{value:.3g}" for value in survey.join_values)
    truth = survey.shape + (f", with joins at {joins}" if joins else "")
    return f"A simulated survey of couples. The true shape is {truth}.\n\n{report}"


def _report(sample: dict[str, Any], roles: dict[str, Any], options: argparse.Namespace) -> str:
    if options.plots:
        # Fails before the work, not after it, if matplotlib or the folder is not to be had.
        pyplot().switch_backend("agg")
        Path(options.plots).mkdir(parents=True, exist_ok=True)
    settings = {
        "shapes": options.shapes,
        "estimator": options.estimator,
        "n_boot": options.boot,
        "level": options.level,
        "bootstrap": options.bootstrap,
        "random_state": options.seed,
        "n_jobs": options.jobs,
    }
    parts: list[object]
    details: list[object] = []
    figures: dict[str, Callable[[], Any]] = {}
    if options.ranking_only or options.boot == 0:
        if options.bandwidth:
            raise ValueError("--bandwidth is for the kernel fit, which these options skip.")
        count = {} if options.splines is None else {"n_splines": options.splines}
        model = SplineGMM(**roles, **count).fit(**sample)
        ranking = model.rank(**settings)
        parts = [ranking]
        if options.compare_splines:
            parts.append(model.rank_by_splines(options.compare_splines, **settings))
    else:
        settings["n_splines"] = "auto" if options.splines is None else options.splines
        settings["bandwidth"] = options.bandwidth or "cv"
        analysis = analyse_allocation(
            **sample, **roles, compare_splines=options.compare_splines, **settings
        )
        model, ranking, parts = analysis.spline_fit, analysis.ranking, [analysis]
        details = [analysis.spline_choice]
        figures["curves"] = analysis.plot
        if analysis.kernel_fit.cv_curve_ is not None:
            figures["bandwidths"] = analysis.kernel_fit.plot_cv

    if options.details:
        parts += [*details, model.diagnostics(), ranking.selected_fit]
    if options.plots:
        figures["residuals"] = model.plot_residuals
        if ranking.selected_fit.joins or ranking.table["joins"].map(len).isin([1, 2]).any():
            figures["joins"] = ranking.plot_joins
        for name, draw in figures.items():
            figure = draw()
            figure.savefig(Path(options.plots) / f"{name}.png", dpi=130)
            pyplot().close(figure)
        parts.append(f"Saved in {options.plots}: {', '.join(f'{name}.png' for name in figures)}.")
    return "\n\n\n".join(map(str, parts))
