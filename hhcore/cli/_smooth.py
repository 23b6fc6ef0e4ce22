"""The ``smooth`` subcommand."""

import argparse
from typing import Any

import numpy as np

from hhcore import KernelRegression
from hhcore.cli._result import Plot, Result
from hhcore.cli._survey import (
    MANY,
    Survey,
    add_command,
    add_draws,
    drawing,
    number_or_name,
)
from hhcore.report._summary import Summary, frame_table, number

_EXAMPLE = "survey.csv --goods share_food share_fuel --expenditure total --degree 1 --plots curves"
_SHOWN_POINTS = 8
_BANDS = (
    "The 95% bands allow for smoothing bias: they lie around the corrected curve, whose standard "
    "errors are shown, and always hold the estimate."
)


def add_commands(commands: Any) -> None:
    """Register the subcommand."""
    about = "draw Engel curves, or any others, by kernel regression"
    parser, roles = add_command(commands, "smooth", about, _EXAMPLE, _smooth)
    roles.add_argument("--goods", required=True, help="the outcomes", **MANY)
    add = roles.add_mutually_exclusive_group(required=True).add_argument
    add("--expenditure", metavar="COLUMN", help="total spending, whose log is the regressor")
    add("--factor", "--log-expenditure", dest="factor", metavar="TERM", help="or any regressor")
    add = parser.add_argument_group("model").add_argument
    add(
        "--bandwidth",
        type=number_or_name,
        default="cv",
        help="a number, cv, silverman or scott (cv)",
    )
    add("--degree", type=int, choices=(0, 1), default=0, help="1 is local linear (0)")
    add("--adapt", type=float, default=0.0, help="widen the bandwidth where rows are sparse (0)")
    add("--points", type=float, nargs="+", metavar="X", help="where to read the curves (50 points)")
    add_draws(add, 1999, "gives pointwise intervals alone")


def _smooth(options: argparse.Namespace) -> Result:
    survey = Survey.read(options)
    regressor = survey.log_of("expenditure") or " + ".join(survey.terms("factor"))
    formula = f"{' + '.join(survey.terms('goods'))} ~ {regressor}"
    model = KernelRegression(options.bandwidth, options.degree, options.adapt, formula=formula)
    model.fit(survey.data, **survey.design)
    if options.boot:
        bands = model.bootstrap(options.boot, options.points, **drawing(options))
    else:
        bands = model.intervals(options.points)
    table, tables, verdict = bands.table, [], []
    for good, curve in table.groupby("good", sort=False):
        curve = curve.droplevel("good")
        count = len(curve) if options.points else _SHOWN_POINTS
        shown = curve.iloc[np.linspace(0, len(curve) - 1, count).round().astype(int)]
        tables.append(frame_table(f"{good}, by {curve.index.name}", shown.rename(index=number)))
        ends = curve["estimate"].sort_index().iloc[[0, -1]]
        first, last = (f"{number(value, 3)} at {at:.3g}" for at, value in ends.items())
        if curve.index.nunique() == 1:
            verdict.append(f"By {curve.index.name}, {good} is {first}.")
            continue
        verdict.append(f"As {curve.index.name} rises, {good} goes from {first} to {last}.")
        if options.boot and curve["uniform_lower"].max() <= curve["uniform_upper"].min():
            verdict[-1] += " A flat line fits inside its band."
    summaries = [model.summary(), Summary("Curves", tables=tables, remarks=[_BANDS])]
    plots = {"curves": Plot("Curves with 95% bands", bands.plot)}
    if model.cv_curve_ is not None:
        plots["bandwidths"] = Plot("Cross-validation errors", model.plot_cv)
    widths = dict(zip(table.index.unique("good"), np.atleast_1d(model.bandwidth_), strict=True))
    numbers = {"n_obs": model.n_obs_, "bandwidths": widths}
    return Result("Kernel regression", survey.source, verdict, summaries, table, numbers, plots)
