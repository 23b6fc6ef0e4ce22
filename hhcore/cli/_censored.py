"""The ``censored`` subcommand."""

import argparse
from dataclasses import replace
from typing import Any

import pandas as pd

from hhcore import CLAD, NeweyPowell, Tobit, compare
from hhcore._core.screening import already_screened
from hhcore._limited.budget_analysis import check_outcome
from hhcore.cli import _one_good as one_good
from hhcore.cli import _verdicts as verdicts
from hhcore.cli._failures import separately
from hhcore.cli._result import Plot, Result
from hhcore.cli._survey import Survey, drawing
from hhcore.report._summary import Summary, frame_table

_EXAMPLE = """survey.csv --good share_vacation --expenditure total_expenditure --quadratic \\
      --controls age 'C(region)' --models tobit exponential clad"""
_TOBITS = {
    "tobit": ("constant", "normal"),
    "exponential": ("exponential", "normal"),
    "random": ("random_coefficients", "normal"),
    "ruud": ("exponential", "ruud"),
}
_MEDIANS = {"clad": CLAD, "newey-powell": NeweyPowell}


def add_commands(commands: Any) -> None:
    """Register the subcommand."""
    about = "compare censored regressions for a good that many never buy"
    _, add = one_good.add_good_command(commands, "censored", about, _EXAMPLE, _censored)
    add(
        "--models",
        nargs="+",
        choices=[*_TOBITS, *_MEDIANS],
        default=["tobit", "exponential", "clad"],
        metavar="MODEL",
        help="of %(choices)s (tobit exponential clad)",
    )
    add("--limit", type=float, default=0.0, help="the censoring point (0)")


def _censored(options: argparse.Namespace) -> Result:
    survey = Survey.read(options)
    shared = {"formula": one_good.formula_of(survey), "limit": options.limit}
    models: dict[str, Any] = {
        name: Tobit(*_TOBITS[name], **shared)
        if name in _TOBITS
        else _MEDIANS[name](**shared, random_state=options.seed)
        for name in options.models
    }
    first, *others = models.values()
    first.fit(survey.data, **survey.design)
    equation = first._get_equation()
    if options.outcome:
        check_outcome(equation, options.outcome)
    with already_screened():
        for model in others:
            model.fit(survey.data, **survey.design)
    comparison = compare(models)
    verdict = [f"{first.n_censored_:,} of {first.n_obs_:,} households are at the limit."]
    verdict += verdicts.failed_fits(models)
    summaries, tests, draws = [comparison.summary()], {}, drawing(options)
    for name in (name for name in models if name in _TOBITS):
        found = models[name].diagnostics(n_boot=options.boot, **draws)
        tests[name] = found.table
        summaries.append(replace(found.summary(), title=f"Tests of the {name} model"))
        advice = "Its estimates may be inconsistent."
        verdict.append(
            verdicts.tests_in_words(name, found.values(), advice, equation.sample.clusters)
        )
    if not tests:
        verdict.append("No specification test was made: the median models have none here.")
    numbers = {"n_obs": first.n_obs_, "statistics": comparison.statistics.T.rename_axis("model")}
    numbers["tests"] = tests
    if budget := one_good.budget_of(options):
        rows = {}
        notes: list[str] = []
        for name, model in ((name, model) for name, model in models.items() if name in _TOBITS):
            # An estimate with infinite errors cannot be simulated; its own warning says why.
            is_sound = model.converged_ and model.std_errors_.max() < float("inf")
            with separately(f"The {name} model's elasticity"):
                found = model.elasticities(
                    **budget, kind="observed", n_draws=options.boot * bool(is_sound), **draws
                )
                rows[name] = found.table.loc["EL2"]
                notes += [note for note in found.summary().notes if note not in notes]
                verdict.append(
                    f"By the {name} model, the elasticity of aggregate spending is "
                    f"{verdicts.elasticity_in_words(found)}."
                )
        if rows:  # a median says nothing of mean spending
            numbers["elasticities"] = table = pd.DataFrame(rows).T.rename_axis("model")
            title = "Of aggregate spending on the good" + ", with 90% intervals" * (
                "lower" in table
            )
            shown = frame_table(title, table.filter(["estimate", "lower", "upper"]))
            summaries.append(Summary("Expenditure elasticities", tables=[shown], notes=notes))
    plots = {"coefficients": Plot("The models' coefficients", comparison.plot)}
    title = f"Censored regressions of {options.good}"
    return Result(title, survey.source, verdict, summaries, comparison.table, numbers, plots)
