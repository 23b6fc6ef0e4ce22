"""What ``censored`` and ``twopart`` share: one good's equation, and what its budget is."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from hhcore.cli._result import Result
from hhcore.cli._survey import MANY, Survey, add_command, add_draws, add_expenditure
from hhcore.cli._terms import check_roles


def add_good_command(
    commands: Any, name: str, about: str, example: str, run: Callable[[argparse.Namespace], Result]
) -> tuple[Any, Any]:
    """Register a subcommand; return the functions that add its columns and its settings."""
    parser, roles = add_command(commands, name, about, example, run)
    roles.add_argument("--good", required=True, metavar="TERM", help="the outcome, with its zeros")
    add_expenditure(roles, "; its log is a regressor, and gives elasticities", required=False)
    roles.add_argument("--controls", help="other regressors", **MANY)
    add = parser.add_argument_group("model").add_argument
    add("--quadratic", action="store_true", help="add the square of log spending")
    add("--outcome", choices=("share", "percent", "amount"), help="what --good is (share)")
    add_draws(add, 199, "gives chi-square tests and no intervals")
    return roles.add_argument, add


def formula_of(survey: Survey, more: Sequence[str] = ()) -> str:
    """Return the good's formula."""
    options, good, spending = (
        survey.options,
        survey.terms("good"),
        survey.log_and_square("expenditure"),
    )
    if len(good) != 1:
        raise ValueError(f"--good takes one column; {options.good!r} gives {len(good)}.")
    if not spending and options.quadratic:
        raise ValueError("To use --quadratic, you need --expenditure or --log-expenditure.")
    spending, controls = spending[: 1 + options.quadratic], [*survey.terms("controls"), *more]
    check_roles({"--good": good, "--expenditure": spending, "--controls": controls})
    return f"{good[0]} ~ {' + '.join(['1', *spending, *controls])}"


def budget_of(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of elasticities and counterfactuals, or none without spending."""
    names = {name: getattr(options, name) for name in ("expenditure", "log_expenditure")}
    return names | {"outcome": options.outcome or "share"} if any(names.values()) else {}
