"""What ``censored`` and ``twopart`` share: one good's equation, and its elasticity in words."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from hhcore import TestResult
from hhcore.cli._result import Result
from hhcore.cli._survey import MANY, Survey, add_command, add_draws, add_expenditure
from hhcore.cli._terms import check_roles

LEVEL = 0.05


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


def elasticity_in_words(row: Any) -> str:
    """Give an elasticity with its interval, and say what kind of good that makes it."""
    if "lower" not in row:
        return f"{row['estimate']:.2f}"
    kind = (
        ", a luxury" if row["lower"] > 1 else ", less than in proportion" * bool(row["upper"] < 1)
    )
    return f"{row['estimate']:.2f} (90% interval {row['lower']:.2f} to {row['upper']:.2f}){kind}"


def tests_in_words(model: str, tests: Iterable[TestResult], advice: str) -> str:
    """Say how many of a model's specification tests reject it."""
    run = [test for test in tests if test.applicable]
    if not (failed := [test for test in run if test.pvalue <= LEVEL]):
        return f"None of {len(run)} specification tests rejects the {model} model at the 5% level."
    return (
        f"{len(failed)} of {len(run)} specification tests reject the {model} model at the 5% "
        f"level. {advice}"
    )
