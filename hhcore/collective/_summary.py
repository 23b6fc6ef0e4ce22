"""The summary of a collective fit, which says how little is known."""

from dataclasses import replace

import numpy as np

from hhcore._inference.covariance import describe_errors
from hhcore.collective._fit import VAGUE_WIDTH, CollectiveFit
from hhcore.collective._identification import crude_shares, rank_tests, restriction_test
from hhcore.collective._profile import Profile
from hhcore.collective._structure import SEXES, TYPES
from hhcore.report._summary import Summary, Table, number, test_cells

_LEVEL = 0.05


def _reference_table(profiles: list[Profile]) -> Table:
    names = ["woman's resource share", *(f"{sex}'s scale economy" for sex in SEXES)]
    rows = [
        [
            name,
            *(
                f"{value:.3f}" if value < 1e3 else number(value, 3)
                for value in (p.estimate, p.lower, p.upper)
            ),
            "the whole range allowed"
            if all(p.is_open)
            else "reaches a limit"
            if any(p.is_open)
            else "",
        ]
        for name, p in zip(names, profiles, strict=True)
    ]
    return Table(
        "The reference couple, with 95% profile intervals",
        ["", "estimate", "from", "to", ""],
        rows,
        (0, 4),
    )


def _findings(fit: CollectiveFit, share: Profile) -> list[str]:
    findings = []
    if fit.is_degenerate:
        findings.append("The fit is degenerate, as the notes explain. It supports no conclusion.")
    elif any(share.is_open) or share.upper - share.lower > VAGUE_WIDTH:
        findings.append(
            f"The profile is flat: the data allow any reference share from {share.lower:.2f} to "
            f"{share.upper:.2f}, so the estimate says little."
        )
    else:
        verdict = "cannot be rejected" if share.lower <= 0.5 <= share.upper else "is rejected"
        given = "" if fit.search.log_bounds is None else ", given the bounds on the scale economies"
        findings.append(f"Equal sharing by the reference couple {verdict} at the 5% level{given}.")
    if fit.survey.assignable != (None, None):
        crude = crude_shares(fit.survey)["estimate"]
        values = ", ".join(f"{name} {value:.2f}" for name, value in crude.items())
        findings.append(f"Crude ratios from assignable goods: {values}.")
    return findings


def summarise(fit: CollectiveFit, profiles: list[Profile], title: str) -> Summary:
    """Lay out the reference couple, the nonlinear coefficients and the diagnostics."""
    survey, search = fit.survey, fit.search
    sample, counts = survey.sample, np.bincount(survey.people.types)
    errors, few = describe_errors(
        "robust" if fit.is_robust else "from the information", sample.clusters
    )
    bounds = (
        "none" if search.log_bounds is None else "{:g} to {:g}".format(*np.exp(search.log_bounds))
    )
    assignable = [
        f"{sample.goods[g]} ({s})"
        for s, g in zip(SEXES, survey.assignable, strict=True)
        if g is not None
    ]
    facts = sample.facts() | {
        "By type": ", ".join(
            f"{name} {count:,}" for name, count in zip(TYPES, counts, strict=True)
        ),
        "Goods": f"{len(sample.goods)}; assignable: {', '.join(assignable) or 'none'}",
        "Coefficients": f"{len(fit.cov) - search.fixed.sum():,}",
        "Scale bounds": bounds,
        "Log-likelihood": f"{fit.best.value:,.3f}",
        "Distinct optima": str(len(fit.optima)),
        **errors,
    }
    (whole,), ranks, restrictions = fit.estimates.tables(), rank_tests(fit), restriction_test(fit)
    coefficients = replace(
        whole, title="Shares and scales", rows=whole.rows[: survey.structure.of_scale(1).stop]
    )
    tests = [*ranks.values(), restrictions]
    rows = [[t.name, *test_cells(t), t.null] for t in tests if t.applicable]
    findings = _findings(fit, profiles[0])
    if weak := [name for name, test in ranks.items() if test.pvalue > _LEVEL]:
        findings.append(
            f"The rank condition of Theorem 1 is not established: women's and men's "
            f"{' and '.join(weak)} may be proportional."
        )
    if untested := [name for name, test in ranks.items() if not test.applicable]:
        findings.append(
            f"The rank condition of Theorem 1 could not be tested for the {' and '.join(untested)}."
        )
    if not restrictions.applicable:
        findings.append(f"The model's restrictions were not tested. {restrictions.note}")
    elif restrictions.pvalue < _LEVEL:
        findings.append(
            "The model is rejected: couples' curves are not a mixture of the singles'. The "
            "estimates assume that they are."
        )
    skipped = [f"Not computed: {t.name}. {t.note}" for t in tests if not t.applicable]
    tables = [
        _reference_table(profiles),
        coefficients,
        Table("Tests", ["", "chi-square", "df", "p", "null"], rows, (0, 4)),
    ]
    return Summary(title, facts, tables, findings, (*fit.notes, *few, *skipped))
