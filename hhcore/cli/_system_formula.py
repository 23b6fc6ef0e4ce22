"""The formula of a system of budget shares, from the command's options."""

from hhcore._core.formula_text import alias
from hhcore.cli._survey import Survey
from hhcore.cli._terms import check_roles


def system_formula(survey: Survey) -> str:
    """Return goods ~ regressors | instruments, with spending instrumented if it can be."""
    roles = {f"--{r}": survey.terms(r) for r in ("goods", "controls", "endog", "instruments")}
    roles["--instruments"] += survey.log_and_square("income")
    spending = survey.log_and_square("expenditure")
    roles["--endog" if roles["--instruments"] else "--controls"] += spending
    check_roles(roles | {"--factor": [alias(survey.column("factor"))]})
    goods, controls, endog, instruments = roles.values()
    if survey.options.income and not endog:
        raise ValueError("--income instruments spending, so give --expenditure or --endog too.")
    sides = (goods, ["1", *endog, *controls], ["1", *instruments, *controls])
    return "{} ~ {} | {}".format(*map(" + ".join, sides))
