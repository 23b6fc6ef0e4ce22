"""No format merges distinct values, or invents or hides missing ones."""

import csv
import datetime
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hhcore as hh
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning

from helpers.r_files import data_frame, rds, vector

IDS = [str(100200300000004000 + i) for i in range(3)]


def write_rds(table, path):
    kinds = {name: "double" if table[name].dtype.kind in "if" else "character" for name in table}
    cells = table.astype(object).where(table.notna(), None)
    path.write_bytes(rds(data_frame({n: vector(kinds[n], cells[n]) for n in table})))


UNTYPED = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, sep="\t", decimal=",", index=False),
    "txt": lambda table, path: table.to_csv(path, index=False, quoting=csv.QUOTE_ALL),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}
TYPED = {
    "dta": lambda table, path: table.fillna({"c": ""}).to_stata(path, write_index=False),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "parquet": lambda table, path: table.to_parquet(path),
    "rds": write_rds,
}
WRITERS = UNTYPED | TYPED


@pytest.fixture
def through(tmp_path):
    """Save a column beside one of numbers, and return what comes back, with any warnings."""

    def saved_and_read(suffix, cells, **options):
        table = pd.DataFrame({"c": cells, "x": np.arange(len(cells)) + 0.5})
        WRITERS[suffix](table, path := tmp_path / f"s.{suffix}")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AmbiguousFileWarning)
            found = hh.read_survey(path, **options)
        assert found["x"].tolist() == table["x"].tolist()
        cells = [None if pd.isna(cell) else cell for cell in found["c"]]
        return cells, " ".join(str(warning.message) for warning in caught)

    return saved_and_read


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    "cells",
    [
        [*IDS, None],
        [f"{cell}00000" for cell in IDS],
        ["0101", "101", None],
        [*["7"] * 250, "07"],
        ["01.1", "1.1"],
        ["12E3", "12000", "120E2"],
        ["None", "Primary", None],
        ["None", "None"],
        ["NA", "ZA", "BW"],
        ["N/A", "Yes", None],
        ['"', "rice", '"', '5" pipe', '"a" b', "a,\nb"],
    ],
    ids=lambda cells: str(cells[-3:]),
)
def test_distinct_cells_stay_as_they_are(through, suffix, cells):
    found, said = through(suffix, cells)
    assert found == cells
    assert not said or suffix in UNTYPED


@pytest.mark.parametrize("suffix", TYPED)
def test_formats_with_missing_values_of_their_own_keep_every_word(through, suffix):
    cells = ["NA", "null", "nan", ".", ".a", "#N/A", "yes", None]
    assert through(suffix, cells) == (cells, "")
    found, said = through(suffix, ["001", ".", "002"])
    assert found == ["001", None, "002"]
    assert "'c' has '.' in 1 row among digits" in said


@pytest.mark.parametrize("suffix", UNTYPED)
@pytest.mark.parametrize(
    ("cells", "expected", "message", "option", "settled"),
    [
        (["a", "NA"], ["a", None], "'NA' in 1 row, read as", {"text": "c"}, ["a", "NA"]),
        (["ZA", "NA"], ["ZA", "NA"], "kept as text", {"missing": "NA"}, ["ZA", None]),
        (["2", "None"], [2, None], "not as zero", {"missing": "None"}, [2, None]),
        (["1.1", "1.10"], [1.1, 1.1], "one number", {"text": ["c"]}, ["1.1", "1.10"]),
        (["$5", "€5"], [5, 5], "mixes the currencies", {"text": "c"}, ["$5", "€5"]),
        (["1.002E+17"] * 2, [1.002e17] * 2, "shortens", {"text": "c"}, ["1.002E+17"] * 2),
        (
            [*"0123456789", "dk"],
            [*"0123456789", "dk"],
            "'dk' in 1 row among numbers",
            {"missing": {"c": ["dk", 9]}},
            [*range(9), None, None],
        ),
    ],
)
def test_a_doubt_names_the_column_and_an_option_settles_it(
    through, suffix, cells, expected, message, option, settled
):
    if suffix == "tsv":  # which has decimal commas
        cells, settled = (
            [c.replace(".", ",") if type(c) is str else c for c in s] for s in (cells, settled)
        )
    found, said = through(suffix, cells)
    assert found == expected
    assert message in said
    assert "'c'" in said
    assert through(suffix, cells, **option) == (settled, "")


@pytest.mark.parametrize("suffix", UNTYPED)
def test_padded_numbers_are_numbers_unless_asked_for_as_text(through, suffix):
    assert through(suffix, ["01", "02", "10"]) == ([1, 2, 10], "")
    assert through(suffix, ["000", "-00", "005"]) == ([0, 0, 5], "")
    assert through(suffix, ["01", "02", "10"], text="c") == (["01", "02", "10"], "")


@pytest.mark.parametrize("suffix", WRITERS)
def test_declared_missing_values(through, suffix):
    assert through(suffix, [1.5, -9, 99], missing=[-9, "99"]) == ([1.5, None, None], "")
    assert through(suffix, [1, 2], missing={"c": 2}, text="c") == (["1", None], "")
    with pytest.raises(ValueError, match="missing names the column 'cc'"):
        through(suffix, [1, 2], missing={"cc": 2})


@given(
    cells=st.lists(
        st.from_regex(r"[0-9]{1,22}|0[01]{0,2}", fullmatch=True) | st.none(), min_size=1
    ),
    suffix=st.sampled_from(["csv", "tsv", "txt"]),
)
@settings(max_examples=60)
def test_any_identifiers_keep_their_groups(through, cells, suffix):
    groups = [
        pd.factorize(np.array(c, dtype=object))[0] for c in (cells, through(suffix, cells)[0])
    ]
    np.testing.assert_array_equal(*groups)


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path, monkeypatch):
    def saved(columns, labels, **more):
        write = getattr(pyreadstat, f"write_{request.param}")
        path = tmp_path / f"s.{request.param}"
        write(pd.DataFrame(columns), str(path), variable_value_labels=labels, **more)
        if request.param == "dta":
            monkeypatch.setitem(sys.modules, "pyreadstat", None)  # Stata needs no extra
        return path

    return saved


def test_codes_that_share_a_label_or_have_a_blank_one_stay_apart(labelled):
    labels = {"c": {1: "Other", 2: "Other ", 3: " ", 4: " ", 5: "Other (1)"}}
    with pytest.warns(AmbiguousFileWarning, match="'c' has several codes labelled 'Other'"):
        found = hh.read_survey(labelled({"c": [1, 2, 3, 4, 5]}, labels))["c"]
    assert found.tolist() == ["Other (1) (1)", "Other (2)", "3", "4", "Other (1) (5)"]


def test_a_label_shared_with_an_unused_code_stays_as_it_is(labelled):
    path = labelled({"c": [1, 3]}, {"c": {1: "Other", 2: "Other", 3: "Rice"}})
    assert hh.read_survey(path)["c"].tolist() == ["Other", "Rice"]


@pytest.mark.parametrize(
    ("code", "label"), [(-9, "Refused"), (98, "Don't know"), (99, "No sabe"), (-1, "Ei tiedossa")]
)
def test_non_response_is_pointed_out_and_can_be_dropped(labelled, code, label):
    path = labelled({"pay": [10, code, 30]}, {"pay": {code: label}})
    with pytest.warns(AmbiguousFileWarning, match=f"'pay' has {code} = .{label}. in 1 row"):
        assert hh.read_survey(path)["pay"].tolist() == [10, code, 30]
    for missing in (code, label, {"pay": str(code)}):
        np.testing.assert_array_equal(
            hh.read_survey(path, missing=missing)["pay"], [10, np.nan, 30]
        )


def test_one_warning_names_every_column_with_non_response(labelled):
    names = [f"q{j}" for j in range(30)]
    labels = {name: {1: "Yes", 2: "Refuse collection", 9: "Not stated"} for name in names}
    path = labelled({name: [1, 9] for name in names} | {"q0": [1, 2]}, labels)
    with pytest.warns(AmbiguousFileWarning, match="'q1' has 9 = .* 'q28', 'q29'") as caught:
        hh.read_survey(path)
    assert len(caught) == 1
    assert "'q0'" not in str(caught[0].message)
    assert hh.read_survey(path, missing=9)["q1"].cat.categories.tolist() == ["Yes"]


def test_labels_travel_with_the_table(labelled, tmp_path):
    path = labelled(
        {"c": [2, 1], "x": [1, 2]}, {"c": {1: "a", 2: "b"}}, column_labels=["Kind", None]
    )
    found = hh.read_survey(path)
    expected = {"variable_labels": {"c": "Kind"}, "value_labels": {"c": {1: "a", 2: "b"}}}
    assert found[found["x"] > 1].assign(z=1).attrs == expected
    assert b"hhcore" not in pickle.dumps(found)
    found.to_parquet(tmp_path / "s.parquet")
    again = hh.read_survey(tmp_path / "s.parquet")
    pd.testing.assert_frame_equal(again, found)
    assert again.attrs == expected


@pytest.mark.parametrize("version", [114, 117, 118])
def test_statas_encodings(tmp_path, version):
    def saved(word, encoding):
        blank = "X" * len(word.encode(encoding))
        table = pd.DataFrame({"city": [blank], "kind": pd.Categorical([blank])})
        path = tmp_path / "s.dta"
        table.to_stata(path, version=version, write_index=False, variable_labels={"city": blank})
        path.write_bytes(path.read_bytes().replace(blank.encode(), word.encode(encoding)))
        return path

    def words(table):
        return {*table.iloc[0], table.attrs["variable_labels"]["city"]}

    assert words(hh.read_survey(saved("Москва", "cp1251"), encoding="cp1251")) == {"Москва"}
    assert words(hh.read_survey(saved("Voilà", "utf-8"))) == {"Voilà"}
    with pytest.warns(AmbiguousFileWarning, match="'Cœur'.*encoding="):
        assert words(hh.read_survey(saved("Cœur", "cp1252"))) == {"Cœur"}
    with pytest.raises(AmbiguousFileError, match="which is not utf-8"):
        hh.read_survey(saved("Cœur", "cp1252"), encoding="utf-8")


def test_statas_dates_agree_with_pandas(tmp_path):
    days = pd.to_datetime(["1959-03-08 10:30:00", "2021-12-31 23:59:59", None])
    periods = ["tc", "td", "tw", "tm", "tq", "th", "ty"]
    table = pd.DataFrame(dict.fromkeys(periods, days))
    table.to_stata(path := tmp_path / "s.dta", convert_dates={p: p for p in periods})
    expected = pd.read_stata(path)[periods].astype("M8[us]")
    pd.testing.assert_frame_equal(hh.read_survey(path)[periods], expected)


@pytest.mark.parametrize(
    ("suffix", "form"),
    [("sav", "DATETIME20"), ("sav", "DATE11"), ("xpt", "DATE9"), ("dta", "%td"), ("dta", "%tm")],
)
def test_a_far_date_leaves_its_column_as_numbers(tmp_path, suffix, form):
    write = getattr(pyreadstat, f"write_{suffix}".replace("xpt", "xport"))
    table = pd.DataFrame({"y": [1.0, 2.0], "visit": [100.0, 6.3e12]})
    write(table, str(path := tmp_path / f"s.{suffix}"), variable_format={"visit": form})
    with pytest.warns(AmbiguousFileWarning, match="'visit' should hold dates"):
        pd.testing.assert_frame_equal(hh.read_survey(path), table)


@pytest.mark.parametrize(("suffix", "library"), [("sav", "sav"), ("xpt", "xport")])
def test_dates_agree_with_pyreadstat_and_durations_keep_their_days(tmp_path, suffix, library):
    moment = datetime.datetime(2020, 2, 29, 13, 5, 7)
    table = pd.DataFrame({"at": [moment, None], "on": [moment.date(), None]})
    table = table.assign(clock=[moment.time(), None], took=[3600.0, 90_000.0])
    path = str(tmp_path / f"s.{suffix}")
    getattr(pyreadstat, f"write_{library}")(table, path, variable_format={"took": "TIME8"})
    found = hh.read_survey(path)
    assert found.iloc[0, :3].tolist() == [moment, moment.date(), moment.time()]
    assert found.iloc[1, :3].isna().all()
    assert found["took"].tolist() == [pd.Timedelta(hours=1), pd.Timedelta(hours=25)]


def test_parquet_from_other_programs(tmp_path):
    columns = {
        "id": pa.array([*map(int, IDS), None]),
        "day": pa.array([0, 1, 2, 10**8], pa.date32()),
    }
    pq.write_table(pa.table(columns | {"l": [[1], [], [2], None]}), path := tmp_path / "s.parquet")
    with pytest.warns(AmbiguousFileWarning, match="'day' should hold dates"):
        found = hh.read_survey(path)
    assert found["id"].dropna().tolist() == IDS
    assert found["day"].tolist() == [0, 1, 2, 10**8]
