from xml.etree import ElementTree

import pytest

import hhcore as hh
from hhcore.report._summary import number

from helpers.surveys import small_couples

NAME = r"<b>50% & more_$\{x}</b>"


@pytest.fixture(scope="module")
def model():
    X, y, roles, _ = small_couples(1)
    return hh.SystemGMM(**roles).fit(X.rename(columns={"control_1": NAME}), y)


def test_text_shows_the_estimates(model):
    line = next(line for line in str(model.summary()).splitlines() if line.startswith("lx "))
    estimate, error, _, _, low, high = line.split()[1:]
    expected = [model.params_.loc["lx", "food"], model.std_errors_.loc["lx", "food"]]
    expected += list(model.conf_int().loc[("food", "lx")])
    assert [float(cell) for cell in (estimate, error, low, high)] == pytest.approx(expected, 1e-3)
    assert "Hansen's J" in str(model.summary())


def test_names_stay_text_in_html_and_latex(model):
    page = ElementTree.fromstring(model.summary()._repr_html_().replace("<br>", "<br/>"))
    assert NAME in [cell.text for cell in page.iter("td")]
    escaped = r"\textless{}b\textgreater{}50\% \& more\_\$\textbackslash{}\{x\}"
    assert escaped in model.summary().to_latex()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.012345, "0.01235"),
        (1234.4, "1234"),
        (123456.7, "123,457"),
        (1e-9, "1.000e-09"),
        (float("nan"), ""),
    ],
)
def test_numbers(value, text):
    assert number(value * (1 + 1e-12)) == text
