import io

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot

import hhcore as hh
from hhcore.exceptions import CensoringWarning

DATA = hh.simulate.vacations(random_state=0).data
TOBIT = hh.Tobit(formula="vacation ~ lx + age").fit(DATA)
OLS = smf.ols("vacation ~ lx + education", DATA).fit()


def test_fits_of_any_library_line_up_by_term():
    both = hh.compare({"Tobit": TOBIT, "OLS & co": OLS}, digits=2)
    rows = both.summary().tables[0].rows
    by_term = {row[0]: row[1:] for row in rows}
    assert list(by_term) == [
        "Intercept",
        "",
        "lx",
        "age",
        "sigma",
        "education",
        "Households",
        "Log-likelihood",
    ]
    assert by_term["lx"] == [f"{TOBIT.params_['lx']:#.2g}***", f"{OLS.params['lx']:#.2g}***"]
    assert rows[3] == ["", f"({TOBIT.std_errors_['lx']:#.2g})", f"({OLS.bse['lx']:#.2g})"]
    assert (by_term["age"][1], by_term["education"][0]) == ("", "")
    assert by_term["Log-likelihood"] == [f"{TOBIT.loglik_:,.1f}", f"{OLS.llf:,.1f}"]
    assert "OLS &amp; co" in both.to_html()
    assert r"OLS \& co" in both.to_latex()
    saved = pd.read_csv(io.StringIO(both.to_csv()), index_col=[0, 1], dtype=object).astype(float)
    pd.testing.assert_frame_equal(saved, both.table, check_exact=True)


def test_terms_stars_and_names():
    same = hh.compare([TOBIT, TOBIT], terms=["age", "lx"], stars=False)
    assert list(same.table.index.unique("term")) == ["age", "lx"]
    assert list(same.statistics) == ["(1) Tobit", "(2) Tobit"]
    assert "*" not in same.to_text()
    figure = same.plot()
    assert [axes.get_title() for axes in figure.axes] == ["age", "lx"]
    pyplot.close(figure)
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        hh.compare(TOBIT, terms="agee")
    with pytest.raises(ValueError, match="Has it been fitted"):
        hh.compare([hh.Tobit()])


def test_a_fits_warning_goes_with_it_into_the_table():
    with pytest.warns(CensoringWarning) as caught:
        model = hh.Tobit(formula="vacation ~ lx").fit(DATA[DATA["vacation"] > 0])
    assert f"buyers: {caught[0].message}" in hh.compare({"buyers": model}).summary().notes
