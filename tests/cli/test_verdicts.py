"""A verdict claims no more than was shown, and its advice can be typed."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hhcore as hh
from hhcore._core.options import advice, option, spelled
from hhcore._inference.hypotheses import Hypothesis
from hhcore.cli import _main, _verdicts

pytestmark = pytest.mark.filterwarnings("ignore::hhcore.exceptions.HHCoreWarning")

TRIPS = hh.simulate.vacations(400, random_state=0).data.assign(state=np.arange(400) % 3)
GOOD = "s.csv --good vacation --log-expenditure lx"
TOBIT = f"censored {GOOD} --models tobit"


@pytest.mark.parametrize(
    ("line", "said", "unsaid"),
    [
        (f"{TOBIT} --boot 9", "with 9 draws no test can reject", "None of"),
        (f"{TOBIT} --boot 3", "too few draws for an interval", "luxury"),
        (f"{TOBIT} --boot 0 --clusters state", "no specification test could be made", "None of"),
        (f"{TOBIT} --boot 0 --controls never", "did not converge", "None of"),
        (f"censored {GOOD} --models clad", "No specification test was made", "None of"),
        (f"twopart {GOOD} --boot 9", "probit model is untested", "None of"),
        (f"twopart {GOOD} --boot 0", "Selectivity cannot be ruled out", "no sign of"),
        (f"{TOBIT} --boot 0 --weights huge", "Check the data before you rely", "untested"),
    ],
)
def test_no_false_comfort(as_json, line, said, unsaid):
    never = (TRIPS["vacation"] == 0) & (TRIPS.index < 40)
    data = TRIPS.assign(never=never.astype(int), huge=np.where(TRIPS.index == 0, 99.0, 1))
    verdict = " ".join(as_json(data, line)["verdict"])
    assert said in verdict
    assert unsaid not in verdict


@given(pvalue=st.floats(0.001, 0.2), seed=st.integers(0, 10**6))
def test_two_seeds_agree_or_one_says_that_it_is_close(pvalue, seed):
    test, rng = Hypothesis("", "").result(1 - pvalue, 1, pvalue), np.random.default_rng(seed)
    first, second = (
        _verdicts.tests_in_words("m", [test._calibrated(rng.random(199))], "", None)
        for _ in range(2)
    )
    assert first == second or "close call" in first + second


def test_a_clear_result_is_no_close_call():
    draws = np.linspace(0, 1, 199)
    tests = [
        Hypothesis("", "").result(statistic, 1, 0.5)._calibrated(draws) for statistic in (0.5, 2)
    ]
    assert "close call" not in _verdicts.tests_in_words("m", tests, "", None)


def test_negative_spending_reaches_the_verdict(as_json):
    rng = np.random.default_rng(0)
    buys = TRIPS["lx"] - 10.4 + rng.normal(0, 0.3, 400) > 0
    data = TRIPS.assign(spent=buys * np.exp(4 * (TRIPS["lx"] - 10)))
    found = as_json(
        data, "twopart s.csv --good spent --controls lx --outcome amount --amount ols --boot 0"
    )
    assert any(text.startswith("Predicted spending is negative") for text in found["verdict"])


def test_a_demand_system_that_breaks_theory_says_so():
    survey = hh.simulate.demand(400, random_state=0)
    rare = (0.3 * (survey.X["lx"] - 1.6)).clip(0)
    y = survey.y.assign(good_1=rare, good_2=survey.y["good_2"] + survey.y["good_1"] - rare)
    model = hh.IndirectUtilityDemand("lx", survey.log_prices, 0.1).fit(survey.X, y)
    broken, negative = (
        (~model.concavity()["concave"]).sum(),
        (model.predict(survey.X) < 0).any(axis=1),
    )
    first, second = model.summary().findings
    assert first.startswith(f"The fit contradicts theory for {broken} of 400 households")
    assert f"negative spending for {negative.sum()} of 400 households" in second


def test_options_are_spelled_as_the_subcommand_has_them():
    def spelling(line):
        return spelled(_main._parser().parse_args(line.split()).spelling)

    assert option("n_boot", 0) == advice("{}", "n_boot", 0) == "n_boot=0"
    with spelling(TOBIT):
        assert [option("n_draws", 0), option("sample_weight")] == ["--boot 0", "--weights"]
        assert option("value_labels", False) == "--no-value-labels"
        assert option("sheet", "my sheet") == "--sheet 'my sheet'"
        assert advice("{}", "scale", "exponential") == "--models exponential"
        assert advice("{}", "scale", "random_coefficients") == advice("{}", "summary()") == ""
    with spelling("shares s.csv --goods a --expenditure b"):
        assert advice("{}", "n_boot", 0) == ""


@pytest.mark.parametrize(
    "line",
    [
        "shares s.csv --goods vacation age --log-expenditure lx --clusters state",
        "shares s.csv --goods vacation --log-expenditure lx",
        f"{TOBIT} --limit 0.1",
        f"{TOBIT} --limit -1 --boot 0",
        f"{TOBIT} --seed -1",
        f"{TOBIT} --weights lx --clusters one",
        f"censored {GOOD} --models random clad --controls age --boot 0",
        "censored s.csv --good age --expenditure lx --models tobit --boot 0",
        "twopart s.csv --good vacation --log-expenditure total_expenditure --boot 0",
        "demand s.csv --goods vacation age --log-prices lx2 --log-expenditure lx",
    ],
)
def test_advice_names_only_flags_that_exist(command, capsys, line):
    text = " ".join(command(TRIPS.assign(one=1), line)[1:])
    with suppress(SystemExit):
        _main.main([line.split()[0], "--help"])
    flag = r"--[a-z][a-z-]*"
    assert set(re.findall(flag, text)) <= set(re.findall(flag, capsys.readouterr().out))
    assert not re.findall(r"[a-z_]+=\S|\w\(\)|sample_weight|random_state|n_boot", text)
