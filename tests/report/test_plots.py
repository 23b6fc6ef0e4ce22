import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import hhcore as hh

from helpers.surveys import IV, small_couples

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fits():
    X, y, _, _ = small_couples(n_goods=4, shape="slope-slope")
    y = y.rename(columns={"food": r"$\food$"})  # not valid as mathematics
    return [model("wife_share", **IV).fit(X, y) for model in (hh.PartiallyLinearGMM, hh.SplineGMM)]


def drawn(figure):
    figure.canvas.draw()
    return figure.axes


def test_curves_with_bands_and_splines(fits):
    kernel, spline = fits
    bands = kernel.bootstrap(19, random_state=0)
    panels = drawn(bands.plot({"splines": spline}))
    assert len(panels) == 4
    estimate, overlay = panels[1].lines
    assert_allclose(estimate.get_ydata(), bands.estimate.iloc[:, 1])
    assert_allclose(overlay.get_ydata(), spline.curve(overlay.get_xdata()).iloc[:, 1])
    assert len(panels[1].collections) == 2


def test_one_outcome_with_asymptotic_intervals():
    x = np.linspace(0, 1, 50)
    (panel,) = drawn(hh.KernelRegression(0.1).fit(x, x**2).intervals().plot())
    assert len(panel.collections) == 1


def test_cross_validation_curves(fits):
    curve = fits[0].cv_curve_["ly"]
    (panel,) = drawn(fits[0].plot_cv(["ly"]))
    assert_allclose(panel.lines[0].get_ydata(), curve.iloc[:-1] / curve.iloc[-1])
    assert len(drawn(fits[0].plot_cv())) == 4
    with pytest.raises(ValueError, match="must be among"):
        fits[0].plot_cv(["rent"])


def test_criterion_by_join(fits):
    ranking = fits[1].rank(n_boot=0)
    (panel,) = drawn(ranking.plot_joins(["flat-slope-flat"]))
    for line in panel.lines:
        assert np.nanmin(line.get_ydata()) == ranking.table.loc["flat-slope-flat", "criterion"]
    with pytest.raises(ValueError, match="no join"):
        ranking.plot_joins("slope")


def test_residuals(fits):
    quantiles, density = drawn(fits[1].plot_residuals())[:2]
    residuals = fits[1].residuals_.iloc[:, 0].to_numpy()
    assert_allclose(quantiles.lines[0].get_ydata(), np.sort(residuals) / residuals.std())
    grid, heights = density.lines[0].get_data()
    assert heights.sum() * (grid[1] - grid[0]) == pytest.approx(1, abs=0.01)


def test_a_missing_matplotlib_says_how_to_get_it(fits, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fits[1].plot_residuals()


def test_binary_models_draw_their_own_tables():
    survey = hh.simulate.vacations(5000, "two_part", random_state=0)
    probit, index = (model.fit(survey.X, survey.y > 0) for model in (hh.Probit(), hh.KleinSpady()))
    test = probit.horowitz_test(random_state=0)
    np.testing.assert_array_equal(test.plot().axes[0].lines[0].get_ydata(), test.band.estimate)
    own, normal = (line.get_ydata() for line in index.plot_link().axes[0].lines)
    np.testing.assert_array_equal(own, index.link())
    assert np.median(np.abs(own - normal)) < 0.03
    drawn = index.plot_calibration().axes[0].lines[1].get_xydata()
    np.testing.assert_array_equal(drawn, index.calibration()[["predicted", "observed"]])


def test_demand_systems_draw_curves_and_price_effects():
    survey, points = hh.simulate.demand(600, "varying", random_state=0), [1.2, 1.5, 1.8]
    model = hh.IndirectUtilityDemand("lx", survey.log_prices, 0.15, price_effects="varying")
    boot = model.fit(survey.X, survey.y).bootstrap(19, random_state=0)
    effects = model.price_effects_at(points).xs("good_2", level=1)
    for source, n_bands in ((model, 0), (boot, 1)):
        for figure, expected in [
            (source.plot_curves(points), model.engel_curves(points).good_2),
            (source.plot_price_effects(points=points), effects.good_2),
            (source.plot_price_effects("good_5", points), effects.good_5),
        ]:
            np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), expected)
            assert min(len(figure.axes[1].collections), 1) == n_bands
