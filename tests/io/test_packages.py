import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import hhcore as hh
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning

CLEAN = pd.DataFrame({"share": [0.1, np.nan, 0.0], "age": [40, 99, 60], "town": ["a", "b", np.nan]})
WRITERS = {
    "dta": lambda table, path: table.fillna({"town": ""}).to_stata(path, write_index=False),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "zsav": lambda table, path: pyreadstat.write_sav(table, str(path), compress=True),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.set_index("share").to_parquet(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, suffix):
    WRITERS[suffix](CLEAN, path := tmp_path / f"s.{suffix}")
    pd.testing.assert_frame_equal(hh.read_survey(path), CLEAN, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("suffix", [*WRITERS, "sas7bdat", "xls", "ods", "rds", "rda", "zip"])
def test_a_damaged_file_is_named(tmp_path, suffix):
    (path := tmp_path / f"s.{suffix}").write_text("share,age\n0.1,40\n")
    with pytest.raises(ValueError, match=f"s.{suffix} cannot be read as"):
        hh.read_survey(path)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_name_categories_and_leave_numbers_alone(tmp_path, suffix):
    labels = {"kind": {1: "single_woman", 2: "couple", 3: "single_man"}, "age": {99: "99 or more"}}
    table = CLEAN[["share", "age"]].assign(kind=[2, 1, 3])
    write = getattr(pyreadstat, f"write_{suffix}")
    write(table, str(path := tmp_path / f"s.{suffix}"), variable_value_labels=labels)
    found = hh.read_survey(path)
    assert found["kind"].tolist() == ["couple", "single_woman", "single_man"]
    assert found["kind"].cat.categories[0] == "single_woman"
    assert found["age"].tolist() == [40, 99, 60]
    assert hh.read_survey(path, value_labels=False)["kind"].tolist() == [2, 1, 3]


def test_statas_small_integers_cannot_overflow(tmp_path):
    CLEAN[["age"]].astype("int8").to_stata(tmp_path / "s.dta")
    assert (hh.read_survey(tmp_path / "s.dta")["age"] ** 2).max() == 9801


def test_a_point_for_a_missing_value_is_no_decimal_mark(tmp_path):
    pd.DataFrame({"x": [1, 2, 3], "y": [2.5, ".", "1"]}).to_excel(tmp_path / "s.xlsx", index=False)
    np.testing.assert_array_equal(hh.read_survey(tmp_path / "s.xlsx")["y"], [2.5, np.nan, 1])


def test_a_workbook_as_people_lay_it_out(tmp_path):
    typed = pd.DataFrame(
        {" share ": ["0,1", ".", 0], "age": CLEAN["age"], "town": ["a ", "b", "NA"]}
    )
    with pd.ExcelWriter(path := tmp_path / "s.xlsx") as book:
        pd.DataFrame([["About this survey"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        typed.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "Household survey"
    with pytest.warns(AmbiguousFileWarning, match="'town' has 'NA' in 1 row, read as missing"):
        pd.testing.assert_frame_equal(hh.read_survey(path), CLEAN, check_dtype=False)
    with pd.ExcelWriter(path, mode="a") as book:
        CLEAN[["age"]].to_excel(book, sheet_name="More", index=False)
    with pytest.raises(AmbiguousFileError, match=r"'Data', 'More'\. Pass sheet="):
        hh.read_survey(path)
    assert (
        list(hh.read_survey(path, sheet="More")) == list(hh.read_survey(path, sheet=3)) == ["age"]
    )


@pytest.mark.parametrize(
    ("suffix", "package"),
    [("sav", "pyreadstat"), ("xlsx", "python-calamine"), ("parquet", "pyarrow"), ("rds", "rdata")],
)
def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch, suffix, package):
    (path := tmp_path / f"s.{suffix}").write_text("x")
    for name in (package.replace("-", "_"), "openpyxl"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"`files`: pip install {package}"):
        hh.read_survey(path)
