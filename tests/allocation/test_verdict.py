"""The verdict, the levels at the ends, the report and the main figure."""

import functools
import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import hhcore as hh
from hhcore.allocation._figure import binned_means

from helpers.surveys import IV, small_couples

matplotlib.use("agg")


def jumping(n=2000):
    """Flat spending, but for food, which is 3 points lower where the wife has no income."""
    survey = hh.simulate.couples(n, "flat", n_goods=2, n_controls=1, zero_share=0.3, random_state=0)
    at_zero = survey.X["wife_share"] == 0
    return survey.X, survey.y.assign(food=survey.y["food"] - 0.03 * at_zero)


@functools.cache
def analysed(end_levels):
    options = {"n_splines": 3, "compare_adapt": (), "n_boot": 199, "random_state": 0}
    return hh.analyse_allocation(
        *jumping(), factor="wife_share", end_levels=end_levels, **IV, **options
    )


def test_end_levels_are_indicators_among_the_controls():
    X, y = jumping()
    X.loc[:19, "wife_share"] = 1.0
    model = hh.SplineGMM("wife_share", 4, **IV, end_levels=True).fit(X, y)
    factor = X["wife_share"]
    assert_allclose(model.knots_, np.quantile(factor[factor % 1 > 0], np.arange(5) / 4))
    by_hand = X.assign(none=1.0 * (factor == 0), all=1.0 * (factor == 1))
    same = hh.SplineGMM("wife_share", knots=model.knots_[1:-1], **IV).fit(by_hand, y)
    assert list(model.params_.index[4:6]) == ["wife_share[at 0]", "wife_share[at 1]"]
    assert_allclose(model.params_, same.params_, rtol=1e-7)
    assert_allclose(model.coef_, same.coef_[:, :-2], rtol=1e-7)
    for fit, other in ((model, same), (model.restrict("slope"), same.restrict("slope"))):
        assert_allclose(fit.predict(X), other.predict(by_hand), rtol=1e-7)
    percent = hh.SplineGMM("wife_share", 4, **IV, end_levels=True)
    assert "wife_share[at 100]" in percent.fit(X.assign(wife_share=100 * factor), y).params_.index


def test_end_levels_without_households_there_are_refused():
    X, y, _, _ = small_couples()
    with pytest.raises(ValueError, match="exactly 0 or 1"):
        hh.SplineGMM("wife_share", **IV, end_levels=True).fit(X, y)


def test_a_control_for_working_is_the_level_at_zero():
    X, y = jumping(600)
    model = hh.SplineGMM("wife_share", 2, **IV).fit(X.assign(works=X["wife_share"] > 0), y)
    assert "exactly 0" not in str(model.rank(random_state=0))


def test_a_jump_at_zero_does_not_pass_for_a_theory():
    found = analysed(False)
    first, *rest = found.summary().findings
    assert (found.ranking.selected, found.end_check.selected) == ("slope-flat", "flat")
    assert not found.robust
    assert re.match(
        r"Income pooling is rejected .* that itself depends on .* at exactly 0\b", first
    )
    assert "does not survive: it becomes unitary" in " ".join(rest)
    assert "read as a slope. Give them" in " ".join(found.ranking.summary().findings)

    levelled = analysed(True)
    assert levelled.end_check.table.equals(found.ranking.table)
    assert levelled.ranking.table.equals(found.end_check.table)
    jump = levelled.ranking.selected_fit.params_.loc["wife_share[at 0]", "food"]
    assert jump == pytest.approx(-0.03, abs=0.006)


def test_a_step_is_flagged_and_a_real_slope_is_not():
    def ranked(joins):
        survey = hh.simulate.couples(
            4000, "flat-slope-flat", joins, effect=2, n_goods=2, n_controls=0, random_state=0
        )
        model = hh.SplineGMM("wife_share", **IV).fit(survey.X, survey.y)
        return model.rank(["flat", "slope", "flat-slope-flat"], n_boot=99, random_state=0)

    step, slope = ranked([0.5, 0.501]), ranked([0.2, 0.8])
    ((low, high),) = step.steps
    assert low < stats.beta.median(5, 8) + 0.01 < high + 0.02
    assert "really a step" in " ".join(step.summary().findings)
    assert slope.steps == ()
    assert "step" not in " ".join(slope.summary().findings)


def test_effects_with_equal_clusters_are_the_textbook_t_intervals():
    rng = np.random.default_rng(0)
    factor, groups = np.tile(np.linspace(0.1, 0.9, 20), 12), np.repeat(np.arange(12), 20)
    y = 0.3 + 0.05 * factor[:, None] + 0.03 * rng.standard_normal((240, 2))
    found = hh.SplineGMM(0, 3).fit(factor[:, None], y, groups=groups).rank(random_state=0).effects
    # In a balanced design the pooled slope is the mean of the clusters' own.
    slopes = np.array([np.polyfit(factor[:20], part, 1)[0] for part in np.split(y, 12)])
    span = factor[17] - factor[1]
    lower, upper = stats.t.interval(0.95**0.5, 11, slopes.mean(axis=0), stats.sem(slopes))
    assert_allclose(
        found[["change", "lower", "upper"]].T, span * np.array([slopes.mean(0), lower, upper])
    )


def test_the_verdict_goes_from_the_firm_to_the_fragile():
    survey = hh.simulate.couples(3000, effect=2, n_goods=3, n_controls=1, random_state=0)
    ranking = hh.SplineGMM("wife_share", 6, **IV).fit(survey.X, survey.y).rank(random_state=0)
    pooling, effects, standing, selected = ranking.summary().findings
    assert pooling == "Income pooling is rejected (p = 0.001)."
    start, stop = ranking.effects[["start", "stop"]].iloc[0]
    truth = 100 * survey.curve([start, stop]).diff().iloc[1]
    for good, sign in (("food", -1), ("clothing_women", 1)):
        verb = "rises" if sign > 0 else "falls"
        low, high = re.search(rf"{good} {verb} by \S+ \((\S+) to (\S+)\)", effects).groups()
        assert float(low) < sign * truth[good] < float(high)
    assert standing.startswith("Not ruled out: collective (slope, p = ")
    assert selected.startswith("Selected shape: slope.")


def test_rivals_that_do_not_contain_the_selected_shape_are_tested():
    X, y, _, _ = small_couples(shape="flat-slope", n=1500, seed=1)
    ranking = hh.SplineGMM("wife_share", 6, **IV).fit(X, y).rank(random_state=0)
    status = ranking.table["status"]
    assert (ranking.selected, status["slope-flat"]) == ("flat-slope", "rejected")
    assert status["flat-slope-flat"] == "untested"


def test_the_verdict_claims_no_check_that_was_not_made():
    X, y, _, _ = small_couples()
    model = hh.SplineGMM("wife_share", 4, **IV).fit(X, y)
    assert "Only one number of splines" in str(model.rank_by_splines([4], random_state=0))
    without_flat = model.rank(["slope", "slope-slope"], random_state=0).summary().findings
    assert without_flat[0].startswith("Income pooling was not tested")
    assert "far too often" in model.rank(n_boot=0).summary().findings[0]


def test_changes_in_money_are_not_called_points_of_budget_share():
    X, y, _, _ = small_couples()
    text = str(hh.SplineGMM("wife_share", 4, **IV).fit(X, 1000 * y).rank(random_state=0))
    assert "budget share" not in text


def test_the_report_is_in_the_order_of_a_paper():
    summary = analysed(False).summary()
    parts = ["Income pooling", "Shapes, simplest", "Slopes of", "Controls", "instruments and the"]
    for text in (summary.to_text(), summary.to_html(), summary.to_latex()):
        places = [text.index(part) for part in (*parts, "taken as exogenous")]
        assert places == sorted(places)
    assert summary.facts["Controls"] == "control_1"
    assert not any("exogenous" in note for note in summary.notes)


@pytest.mark.parametrize("end_levels", [False, True])
def test_the_main_figure_shows_the_data_and_the_shape_in_points(end_levels):
    found, (X, y) = analysed(end_levels), jumping()
    means = binned_means(found.kernel_fit._curves)
    partial = y - X.to_numpy() @ found.kernel_fit.coef_.T - found.kernel_fit.intercept_
    assert_allclose(means.loc[0.0], partial[X["wife_share"] == 0].mean(), atol=1e-12)
    assert len(means) == 13

    figure = found.plot()
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    assert_allclose(lines["binned means"].get_ydata(), 100 * means["food"])
    assert_allclose(lines["smooth curve"].get_ydata(), 100 * found.bands.corrected["food"])
    shape = lines[f"selected: {found.ranking.selected}"].get_ydata()
    at_zero = next((k for k in lines.values() if k.get_marker() == "D"), None)
    start = shape[0] if at_zero is None else at_zero.get_ydata()[0]
    assert_allclose([start, shape[-1]], [-2.1, 0.9], atol=0.4)
    assert figure.axes[0].get_ylabel() == "points of budget share"
    assert not any("splines" in label for label in lines)
    assert any("splines" in line.get_label() for line in found.plot(splines=True).axes[0].lines)
    pyplot.close("all")
