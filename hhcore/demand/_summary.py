"""The summary of a demand system, which says where the fit departs from theory."""

from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.checks import quoted
from hhcore.demand import _queries as queries
from hhcore.demand._fit import DemandFit
from hhcore.report._summary import Summary, Table

_SHOWN_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def summarise(fit: DemandFit, effects: pd.DataFrame, name: str) -> Summary:
    """Lay out the curves, the price effects, the settings and the warnings."""
    market, smoothing = fit.market, fit.smoothing
    source = "" if fit.cv_errors is None else " (cross-validated)"
    if smoothing.undersmooth != 1:
        source += f"; {smoothing.undersmooth * fit.bandwidth:.4g} for the price effects"
    facts = market.sample.facts() | {
        "Price vectors": f"{smoothing.layout.n_groups:,}",
        "Numeraire": market.goods[-1],
        "Bandwidth": f"{fit.bandwidth:.4g}{source}, on {len(smoothing.layout.grid.points)} points",
    }
    points = market.quantiles(_SHOWN_QUANTILES)
    curves = pd.DataFrame(fit.preferences.curves(points), points, market.goods)
    headers = [f"{q:.0%}: {x:.2f}" for q, x in zip(_SHOWN_QUANTILES, curves.index, strict=True)]
    numbers = [str(i + 1) for i in range(len(market.goods))]
    title = "Price effects" + " at median expenditure" * smoothing.varying
    tables = [
        _by_good("Shares at base prices, by quantile of log expenditure", headers, curves.T),
        _by_good(title, numbers, effects),
    ]
    findings = _findings(fit)
    facts["Std. errors"] = "from the bootstrap"
    notes = list(fit.notes)
    if len(negative := curves.columns[(curves < 0).any()]):
        notes.append(
            f"At base prices the share of {quoted(negative)} is below zero in places. Nothing "
            "in the model keeps shares positive."
        )
    return Summary(name, facts, tables, findings, notes)


def _findings(fit: DemandFit) -> list[str]:
    """Say for how many households the fit breaks the restrictions that it does not impose."""
    market = fit.market
    is_concave = queries.largest_eigenvalues(fit.preferences, market.fitted) <= 0

    def households(marked: Any) -> str:
        share = np.average(marked, weights=market.weights)
        return f"{np.count_nonzero(marked):,} of {len(marked):,} households ({share:.1%})"

    findings = [
        "The Slutsky matrix is negative semidefinite, as theory demands, for 100.0% of households."
        if is_concave.all()
        else f"The fit contradicts theory for {households(~is_concave)}: their Slutsky matrix is "
        "not negative semidefinite."
    ]
    shares = queries.in_blocks(fit.preferences.shares, market.fitted.x, market.fitted.p)
    if (negative := shares < 0).any():
        goods = quoted(market.goods[negative.any(axis=0)])
        count = households(negative.any(axis=1))
        findings.append(f"The fit predicts negative spending for {count}, on {goods}.")
    return findings


def _by_good(title: str, header: list[str], frame: pd.DataFrame) -> Table:
    rows = [
        [f"{i + 1} {good}", *(f"{value:.3f}" for value in row)]
        for i, (good, row) in enumerate(frame.iterrows())
    ]
    return Table(title, ["", *header], rows)
