import numpy as np
import pytest
from scipy import stats

import hhcore as hh

from helpers import limited


@pytest.fixture(scope="module")
def survey():
    return hh.simulate.vacations(700, scale="exponential", random_state=1)


def pieces(model, survey):
    """Return centred regressors, generalised residuals and the scores that they give."""
    x = limited.with_ones(survey.X.assign(lx=survey.X.lx - 10.37, lx2=(survey.X.lx - 10.37) ** 2))
    y = survey.y.to_numpy()
    if isinstance(model, hh.Probit):
        e = limited.generalised_residuals(model.predict_index(survey.X), 1.0, y, is_probit=True)
        return x, e, x * e[1][:, None]
    sigma = np.asarray(model.sigma_)
    e = limited.generalised_residuals(model.predict(survey.X, "latent"), sigma, y)
    z = {"constant": x[:, :1], "exponential": x}.get(model.scale)
    z = limited.with_ones(survey.X) ** 2 / sigma[:, None] ** 2 if z is None else z
    return x, e, np.hstack([x * (e[1] / sigma)[:, None], z * e[2][:, None]])


def fit(name, survey):
    if name == "probit":
        return hh.Probit().fit(survey.X, survey.y > 0)
    return hh.Tobit(name).fit(survey.X, survey.y)


@pytest.mark.parametrize("name", ["constant", "exponential", "random_coefficients", "probit"])
def test_score_tests_are_the_papers_regressions(survey, name):
    if name == "random_coefficients":
        survey = hh.simulate.vacations(scale=name, random_state=0)
    model = fit(name, survey)
    x, e, scores = pieces(model, survey)
    products = np.column_stack([x[:, i] * x[:, j] for i in range(7) for j in range(i + 1)])
    for against, z in {
        "cross_products": products,
        "regressors": x,
        "squares": limited.with_ones(survey.X) ** 2,
    }.items():
        result = model.heteroskedasticity_test(against, n_boot=0)
        if (name, against) == ("exponential", "regressors"):
            assert not result.applicable
        elif name in ("constant", "probit") or (name, against) == ("exponential", "cross_products"):
            assert result.statistic == pytest.approx(
                limited.explained_squares(scores, z * e[2][:, None]), rel=1e-6
            )
    kurtosis = 3 * e[2] - e[4]
    for centre, skewness in (("median", 2 * e[1] - e[3]), ("mean", 3 * e[1] - e[3])):
        for moment, columns in {
            "both": (skewness, kurtosis),
            "skewness": (skewness,),
            "kurtosis": (kurtosis,),
        }.items():
            result = model.normality_test(moment, centre, n_boot=0)
            assert result.statistic == pytest.approx(
                limited.explained_squares(scores, *columns), rel=1e-5
            )
            assert result.df == len(columns)


def test_degrees_of_freedom_come_from_the_rank(survey):
    # Of 27 cross-products, lx times lx repeats lx2; the exponential scale has six more.
    assert fit("constant", survey).heteroskedasticity_test(n_boot=0).df == 26
    assert fit("exponential", survey).heteroskedasticity_test(n_boot=0).df == 20


def test_cell_tests(survey):
    model, y = fit("exponential", survey), survey.y.to_numpy()
    scores, chance = pieces(model, survey)[2], model.predict(survey.X, "probability")
    beyond = stats.norm.sf(y, model.predict(survey.X, "latent"), model.sigma_) / chance
    cells = [(y > 0) * (np.floor(4 * beyond) == j) - chance / 4 for j in range(4)]
    cells = np.column_stack([(y == 0) - (1 - chance), *cells])
    five, twenty = model.cell_test(n_boot=0), model.cell_test("lx", n_boot=0)
    assert (five.df, twenty.df) == (4, 16)
    assert five.statistic == pytest.approx(limited.explained_squares(scores, cells))
    quartile = survey.X.lx.rank().to_numpy()[:, None] // 175.01
    assert twenty.statistic == pytest.approx(
        limited.explained_squares(scores, *(cells * (quartile == q) for q in range(4)))
    )

    probit = fit("probit", survey)
    misses, is_small = (
        (y > 0) - probit.predict_proba(survey.X)[:, 1],
        survey.X.log_size <= np.log(3),
    )
    result = probit.cell_test("log_size", [np.log(3)], n_boot=0)
    assert result.df == 2
    expected = limited.explained_squares(
        pieces(probit, survey)[2], misses * is_small, misses * ~is_small
    )
    assert result.statistic == pytest.approx(expected)


def test_clusters_of_copies_count_once(survey):
    once = fit("constant", survey).diagnostics(n_boot=0).table
    rows = np.arange(700).repeat(3)
    X, y = survey.X.iloc[rows], survey.y.iloc[rows]
    thrice = hh.Tobit().fit(X, y, groups=rows).diagnostics(n_boot=0).table
    np.testing.assert_allclose(thrice.statistic, once.statistic, rtol=1e-6)
    counts = np.random.default_rng(0).integers(1, 4, 700)
    rows = np.arange(700).repeat(counts)
    copies = hh.Tobit().fit(survey.X.iloc[rows], survey.y.iloc[rows], groups=rows)
    weighted = hh.Tobit().fit(survey.X, survey.y, sample_weight=counts)
    assert weighted.normality_test(n_boot=0).statistic == pytest.approx(
        copies.normality_test(n_boot=0).statistic
    )


def test_the_bootstrap_is_seeded_and_finds_the_true_fault():
    survey = hh.simulate.vacations(scale="exponential", random_state=1)
    wrong = fit("constant", survey).diagnostics(n_boot=39, random_state=0)
    assert wrong["Heteroskedasticity in regressors"].pvalue == 1 / 40
    right = fit("exponential", survey)
    tests = right.diagnostics(n_boot=39, random_state=0, n_jobs=2)
    assert tests.table.pvalue.min() > 0.025
    assert tests["Normality"] == right.normality_test(n_boot=39, random_state=0)
    assert "bootstrap p" in repr(tests["Normality"])
    assert "chi-square p" in repr(tests)


@pytest.mark.filterwarnings("ignore::hhcore.exceptions.BoundaryWarning")
def test_likelihood_ratios(survey):
    constant, varying = fit("constant", survey), fit("exponential", survey)
    result = varying.likelihood_ratio_test(constant, n_boot=19, random_state=0)
    assert result.statistic == pytest.approx(2 * (varying.loglik_ - constant.loglik_))
    assert (result.df, result.pvalue) == (6, 0.05)
    assert result.asymptotic_pvalue == pytest.approx(stats.chi2.sf(result.statistic, 6))
    ruud = hh.Tobit("exponential", "ruud").fit(survey.X, survey.y)
    edge = ruud.likelihood_ratio_test(varying)
    assert edge.pvalue == pytest.approx(stats.chi2.sf(edge.statistic, [1, 2]).mean())
    assert not ruud.normality_test().applicable
    assert ruud.cell_test(n_boot=9, random_state=0).df == 4
    for general, restricted, message in [
        (constant, varying, "in its scale"),
        (
            hh.Tobit("random_coefficients", scale_regressors="age").fit(survey.X, survey.y),
            varying,
            "in its scale",
        ),
        (varying, ruud, "in its errors"),
        (constant, constant, "are the same"),
        (varying, hh.Tobit().fit(survey.X[1:], survey.y[1:]), "same outcomes"),
        (hh.Tobit("exponential").fit(survey.X[["lx"]], survey.y), constant, "in its regressors"),
    ]:
        with pytest.raises(ValueError, match=message):
            general.likelihood_ratio_test(restricted)
    clustered = hh.Tobit().fit(survey.X, survey.y, groups=np.arange(700) // 2)
    assert not varying.likelihood_ratio_test(clustered).applicable


def test_limits_are_stated():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 32)), np.maximum(rng.normal(size=300), 0)
    model = hh.Tobit().fit(X, y)
    with pytest.raises(hh.exceptions.LimitError, match="560 cross-products"):
        model.heteroskedasticity_test()
    assert "Heteroskedasticity in regressors" in model.diagnostics(n_boot=0)
    few = hh.Tobit().fit(X[:, :4], y, groups=np.arange(300) % 10).heteroskedasticity_test()
    assert "10 clusters are too few" in few.note
