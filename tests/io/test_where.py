import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hhcore.cli._where import select_rows
from hhcore.exceptions import AmbiguousFileWarning


@pytest.fixture
def data():
    table = pd.DataFrame(
        {
            "region": pd.Categorical(["north", "south", "Other (3)", "Other (7)", None]),
            "born": pd.Categorical(["south", "south", "east", "east", "east"]),
            "income": [10.0, -9, 30, 40, 50],
            "town": ["a", "b", "a & b", "income", None],
            "area": ["0101", "101", "0200", "300", None],
            "id": [str(2**60 + i) for i in range(4)] + [None],
            "log": [1, 2, 3, 4, 5],
            "visit": pd.date_range("2020-01-01", periods=5),
            "owns": [True, False, True, False, True],
        }
    )
    table.attrs["value_labels"] = {
        "region": {1: "north", 2: "south", 3: "Other", 7: "Other"},
        "born": {1: "south", 2: "east"},
        "income": {-9: "Refused"},
    }
    return table


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("region == 1", [0]),
        ("region != 1", [1, 2, 3, 4]),
        ("region == 'south'", [1]),
        ("'south' == region", [1]),
        ("region == 'Other'", [2, 3]),
        ("region == 'Other (7)'", [3]),
        ("region in [1, 'south']", [0, 1]),
        ("region not in (1, 7)", [1, 2, 4]),
        ("region.isin([2, 3])", [1, 2]),
        ("region.between(2, 3)", [1, 2]),
        ("1 < region <= 3", [1, 2]),
        ("region > 'south'", [2, 3]),
        ("region % 2 == 0", [1]),
        ("region.isna()", [4]),
        ("region.str.startswith('Other', na=False)", [2, 3]),
        ("region == born", [1]),
        ("income != 'Refused'", [0, 2, 3, 4]),
        ("income == -9", [1]),
        ("area == '0101'", [0]),
        ("area > 150", [2, 3]),
        (f"id == {2**60 + 1}", [1]),
    ],
)
def test_codes_and_labels_select_the_same_rows(data, condition, rows):
    assert select_rows(data, condition).index.tolist() == rows


@pytest.mark.parametrize(
    "condition",
    [
        "income > 10 & log < 5 | town == 'a'",
        "town == 'a & b' or town == \"income\"",
        "abs(income) < 20 and not owns",
        "~owns",
        "owns == True",
        "visit >= '2020-01-03'",
        "visit == visit.max()",
        "visit.dt.day > 3",
        "index > 2",
        "`income` > income.mean()",
        "town == ['a', 'b']",
        "town.notna() & (income>1e1)",
    ],
)
def test_other_conditions_mean_what_they_do_in_pandas(data, condition):
    pd.testing.assert_frame_equal(select_rows(data, condition), data.query(condition))


@given(name=st.text(min_size=1) | st.sampled_from(["a` > 0 or `b", "1", "in", "_column_0", "b#"]))
def test_a_name_is_never_code(name):
    table = pd.DataFrame({"a": 1.0, "b": 1.0} | {name: np.arange(4.0)})
    assert select_rows(table, f"`{name}` >= 2").index.tolist() == [2, 3]


def test_what_cannot_match_is_pointed_out(data):
    with pytest.raises(ValueError, match="'town' holds text, such as 'a'"):
        select_rows(data, "town != 1")
    with pytest.raises(ValueError, match="'log' holds numbers without labels"):
        select_rows(data, "log != 'north'")
    with pytest.raises(ValueError, match="'Other' is not one code"):
        select_rows(data, "region < 'Other'")
    with pytest.warns(AmbiguousFileWarning, match="never 'nort'. Did you mean 'north'"):
        select_rows(data, "region != 'nort'")
    with pytest.warns(AmbiguousFileWarning, match="never 4. Its codes are '1', '2', '3', '7'"):
        select_rows(data, "region != 4")


def test_a_number_that_is_both_a_code_and_a_label():
    table = pd.DataFrame({"size": pd.Categorical(["1", "2", "3"])})
    table.attrs["value_labels"] = {"size": {0: "1", 1: "2", 2: "3"}}
    with pytest.warns(AmbiguousFileWarning, match="also the label"):
        assert select_rows(table, "size == 2").index.tolist() == [2]
    assert select_rows(table, "size == '2'").index.tolist() == [1]
