"""The ``collective`` and ``shares`` subcommands."""

import argparse
from typing import Any

import pandas as pd

from hhcore import CollectiveEngel, LinearResourceShares, compare
from hhcore._inference.hypotheses import LEVEL
from hhcore.cli._failures import separately
from hhcore.cli._result import Plot, Result
from hhcore.cli._survey import (
    MANY,
    Survey,
    add_command,
    add_draws,
    add_expenditure,
    assignments,
    drawing,
)
from hhcore.collective._profile import PARAMETERS
from hhcore.collective._structure import SEXES, TYPES
from hhcore.report._coefficients import coefficient_frame
from hhcore.report._summary import Summary, frame_table

_COLLECTIVE = """survey.csv --goods 'share_*' --type household_type --expenditure total \\
      --woman-good share_clothing_women --man-good share_clothing_men \\
      --factors woman_income_share --trim 0.05"""
_SHARES = """families.csv --goods clothing_men clothing_women clothing_children \\
      --expenditure total --factors n_children --controls woman_age"""
_APPLIES = {
    "woman": ["single_woman", "couple"],
    "man": ["single_man", "couple"],
    "factors": ["couple"],
}


def add_commands(commands: Any) -> None:
    """Register both subcommands."""
    about = "estimate couples' resource shares from the Engel curves of singles and couples"
    parser, roles = add_command(commands, "collective", about, _COLLECTIVE, _collective)
    add = roles.add_argument
    add("--goods", required=True, help="all budget shares", **MANY)
    add("--type", required=True, metavar="COLUMN", help=f"with the values {', '.join(TYPES)}")
    add_expenditure(roles, "", required=True)
    for sex in SEXES:
        add(f"--{sex}", help=f"the {sex}'s demographics", **MANY)
        add(f"--{sex}-good", metavar="COLUMN", help=f"a good that only the {sex} uses")
    add("--factors", help="distribution factors", **MANY)
    model = parser.add_argument_group("model")
    add = model.add_mutually_exclusive_group().add_argument
    add("--scale-bounds", type=float, nargs=2, default=(0.5, 1.0), metavar="D", help="(0.5 1)")
    add("--unbounded", action="store_true", help="leave the scale economies free")
    add = model.add_argument
    add(
        "--reference",
        nargs="+",
        action="extend",
        metavar="TERM=VALUE",
        help="the reference couple (mean)",
    )
    add("--trim", type=float, default=0.0, metavar="SHARE", help="of each type, at each end (0)")
    add("--starts", type=int, default=4, metavar="N", help="searches (4)")
    add("--poverty-line", type=float, metavar="AMOUNT", help="report poverty rates of adults")
    add_draws(add, None, "")

    about = "estimate resource shares without singles, from assignable goods"
    _, roles = add_command(commands, "shares", about, _SHARES, _shares)
    add = roles.add_argument
    add("--goods", required=True, help="the share of one good for each type of people", **MANY)
    add_expenditure(roles, "", required=True)
    add("--income", metavar="COLUMN", help="its log instruments spending")
    add("--factors", help="what shifts the resource shares", **MANY)
    add("--controls", help="what shifts only the curves' levels", **MANY)


def _sample(survey: Survey) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """Return the keywords of ``fit``, and the columns in each role."""
    types, spending = survey.data[survey.column("type")], survey.log_of("expenditure")
    parts = {"type": types.to_frame(), "spending": survey.evaluated([str(spending)])}
    applies: dict[str, pd.Series] = {}
    for role, kinds in _APPLIES.items():
        parts[role] = survey.evaluated(survey.terms(role), types.isin(kinds))
        applies |= dict.fromkeys(parts[role], types.isin(kinds))
    y = pd.concat([survey.evaluated([term]) for term in survey.terms("goods")], axis=1)
    applies |= {survey.column(f"{sex}-good"): types.isin(_APPLIES[sex]) for sex in SEXES}
    X = pd.concat(parts.values(), axis=1)
    return survey.complete(X, y, applies), {role: list(part) for role, part in parts.items()}


def _collective(options: argparse.Namespace) -> Result:
    survey = Survey.read(options)
    sample, named = _sample(survey)
    model = CollectiveEngel(
        named["type"],
        named["spending"],
        woman=named["woman"],
        man=named["man"],
        distribution_factors=named["factors"],
        woman_good=options.woman_good,
        man_good=options.man_good,
        scale_bounds=None if options.unbounded else options.scale_bounds,
        reference="mean"
        if options.reference in (None, ["mean"])
        else assignments("--reference", options.reference),
        trim=options.trim,
        n_starts=options.starts,
        random_state=options.seed,
    ).fit(**sample)
    summaries, profiles = [model.summary()], [model.profile(name) for name in PARAMETERS]
    share = profiles[0]
    estimate = (
        f"The reference woman's resource share is estimated at {share.estimate:.2f}, with a 95% "
        f"profile interval from {share.lower:.2f} to {share.upper:.2f}."
    )
    verdict = [estimate] * (not model._get_fit().is_degenerate) + list(summaries[0].findings)
    numbers = {
        "n_obs": model.n_obs_,
        "loglik": model.loglik_,
        "profiles": {
            p.parameter: {"estimate": p.estimate, "lower": p.lower, "upper": p.upper}
            for p in profiles
        },
        "tests": {**model.rank_tests(), "restrictions": model.restriction_test()},
    }
    if options.poverty_line is not None:
        with separately("The poverty rates"):
            weights = sample.get("sample_weight")
            rates = model.poverty_rates(
                options.poverty_line, sample["X"], weights, **drawing(options)
            )
            numbers["poverty"] = rates.rename_axis("adults")
            title = f"Shares of adults below {options.poverty_line:,g}, with 95% intervals"
            summaries.append(Summary("Poverty", tables=[frame_table(title, rates)]))
    plots = {
        "profile": Plot("How far the likelihood falls at other resource shares", share.plot),
        "curves": Plot("Engel curves of the reference households", model.plot_curves),
    }
    title, estimates = "Resource shares within couples", coefficient_frame(model)
    return Result(title, survey.source, verdict, summaries, estimates, numbers, plots)


def _shares(options: argparse.Namespace) -> Result:
    survey = Survey.read(options)
    logs = (survey.log_of("expenditure"), survey.log_of("income"))
    spending, income = (survey.evaluated([term] if term else []) for term in logs)
    factors, controls, y = (
        survey.evaluated(survey.terms(r)) for r in ("factors", "controls", "goods")
    )
    model = LinearResourceShares(list(spending), list(factors), instruments=list(income))
    model.fit(**survey.complete(pd.concat([spending, income, factors, controls], axis=1), y, {}))
    table = coefficient_frame(model).join(model.fieller_intervals())
    verdict = [
        f"The resource share behind {good} is {row['estimate']:.2f} (95% interval "
        f"{row['lower']:.2f} to {row['upper']:.2f})."
        for good, row in table.iterrows()
    ]
    if not model.pretest_.pvalue <= LEVEL:
        verdict = ["The Engel curves are too flat to say anything about resource shares."]
    elif (table["estimate"] <= 0).any():
        verdict.insert(0, "The estimates contradict the model, in which every share is positive.")
    numbers = {"n_obs": model.n_obs_, "pretest": model.pretest_}
    plots = {"shares": Plot("Resource shares at the mean", compare({"share": model}).plot)}
    title = "Resource shares from assignable goods"
    return Result(title, survey.source, verdict, [model.summary()], table, numbers, plots)
