"""The ``twopart`` subcommand."""

import argparse
from dataclasses import replace
from typing import Any

from hhcore import KleinSpady, KNNWeightedLS, Probit, SystemGMM, TwoPartModel
from hhcore._limited.budget_analysis import check_outcome
from hhcore.cli import _one_good as one_good
from hhcore.cli import _verdicts as verdicts
from hhcore.cli._failures import separately
from hhcore.cli._result import Plot, Result
from hhcore.cli._survey import MANY, Survey, drawing
from hhcore.report._coefficients import coefficient_frame

_EXAMPLE = """survey.csv --good share_tobacco --expenditure total_expenditure \\
      --controls age 'C(region)' --participation klein-spady"""
_AMOUNTS = {"knn": KNNWeightedLS, "ols": SystemGMM}
_NEGATIVE = "Predicted spending is negative"


def add_commands(commands: Any) -> None:
    """Register the subcommand."""
    about = "model who buys a good, and how much they spend on it"
    add_role, add = one_good.add_good_command(commands, "twopart", about, _EXAMPLE, _twopart)
    add_role("--participation-controls", help="regressors of who buys alone", **MANY)
    add("--participation", choices=("probit", "klein-spady"), default="probit", help="(probit)")
    add(
        "--amount",
        choices=tuple(_AMOUNTS),
        default="knn",
        help="Robinson's estimator, or OLS (knn)",
    )


def _twopart(options: argparse.Namespace) -> Result:
    survey, draws = Survey.read(options), drawing(options)
    of_choice = one_good.formula_of(survey, survey.terms("participation-controls"))
    chooser = (
        Probit(formula=of_choice)
        if options.participation == "probit"
        else KleinSpady(formula=of_choice, random_state=options.seed)
    )
    model = TwoPartModel(chooser, _AMOUNTS[options.amount](formula=one_good.formula_of(survey)))
    choice: Any = model.fit(survey.data, **survey.design).participation_
    equation = model._get_equation()
    if options.outcome:
        check_outcome(equation, options.outcome)
    verdict = [f"{model.n_positive_:,} of {model.n_obs_:,} households buy the good."]
    failed = [] if choice is None else verdicts.failed_fits({options.participation: choice})
    verdict += failed
    summaries, plots, selectivity = [model.summary()], {}, model.selectivity_test()
    verdict += [
        note.split(". ")[0] + "." for note in summaries[0].notes if note.startswith(_NEGATIVE)
    ]
    numbers = {"n_obs": model.n_obs_, "n_positive": model.n_positive_, "selectivity": selectivity}
    if budget := one_good.budget_of(options):
        with separately("The elasticities and counterfactuals"):
            found = model.elasticities(**budget, n_draws=0 if failed else options.boot, **draws)
            changed = model.counterfactuals(**budget)
            summaries += [found.summary(), replace(changed.summary(), findings=())]
            numbers["elasticities"] = found.table.rename_axis("elasticity")
            numbers["counterfactuals"] = changed.table
            words = verdicts.elasticity_in_words(found)
            verdict.append(f"The elasticity of aggregate spending on it is {words}.")
    if choice is not None:
        plots["calibration"] = Plot("Observed against predicted buyers", choice.plot_calibration)
    if isinstance(choice, KleinSpady):
        plots["link"] = Plot("The chance of buying, by the index", choice.plot_link)
    elif choice is not None:
        tests = choice.diagnostics(n_boot=options.boot, **draws)
        summaries.append(replace(tests.summary(), title="Tests of the probit"))
        numbers["tests"] = tests.table
        advice = "Try --quadratic, other controls or --participation klein-spady."
        verdict.append(
            verdicts.tests_in_words("probit", tests.values(), advice, equation.sample.clusters)
        )
    verdict.append(verdicts.selectivity_in_words(selectivity, bool(options.participation_controls)))
    title, table = f"A two-part model of {options.good}", coefficient_frame(model)
    return Result(title, survey.source, verdict, summaries, table, numbers, plots)
