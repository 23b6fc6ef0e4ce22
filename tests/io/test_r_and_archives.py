import bz2
import gzip
import lzma
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest

import hhcore as hh
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning

from helpers.r_files import data_frame, rda, rds, vector

SMALL = data_frame({"x": vector("double", [0.5, 1.5])})
CSV = b"x;y\n0,5;1\n1,5;2\n"


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, name="s.rds", **options):
        (tmp_path / name).write_bytes(content)
        return hh.read_survey(tmp_path / name, **options)

    return saved_and_read


@pytest.mark.parametrize("packed", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_rs_types(read, packed):
    codes = vector("double", [1, 2], names=["rents", "owns"])
    long = [struct.pack(">q", n) for n in (2**60, 2**60 + 1, -(2**63))]
    frame = data_frame(
        {
            "share": vector("double", [0.1, None, 0], label="Share of food"),
            "size": vector("integer", [1, 2, 3]),
            "rooms": vector("integer", [1, None, 3]),
            "urban": vector("logical", [1, 0, None]),
            "país": vector("character", ["NA", None, "México"]),
            "school": vector("integer", [2, None, 1], levels=["None", "Some"], cls="factor"),
            "tenure": vector("double", [2, 1, None], labels=codes, cls="haven_labelled"),
            "day": vector("double", [0, 18_262, None], cls="Date"),
            "when": vector("double", [0.5, 86_400, None], cls=["POSIXct", "POSIXt"]),
            "took": vector("double", [1, 25, None], cls="difftime", units="hours"),
            "id": vector("double", long, cls="integer64"),
            "scaled": vector("double", [-1, 0, 1], dim=vector("integer", [3, 1])),
            "income": vector("double", [5, 99, 7], na_values=vector("double", [99])),
        }
    )
    found = read(packed(rds(frame)))
    expected = {
        "share": [0.1, np.nan, 0],
        "size": [1, 2, 3],
        "rooms": [1, np.nan, 3],
        "urban": [1, 0, np.nan],
        "país": ["NA", np.nan, "México"],
        "school": pd.Categorical(["Some", None, "None"]),
        "tenure": pd.Categorical(["owns", "rents", None], ["rents", "owns"]),
        "day": np.array(["1970-01-01", "2020-01-01", "NaT"], "M8[us]"),
        "when": np.array(["1970-01-01T00:00:00.5", "1970-01-02", "NaT"], "M8[us]"),
        "took": np.array([1, 25, "NaT"], "m8[h]").astype("m8[us]"),
        "id": [str(2**60), str(2**60 + 1), np.nan],
        "scaled": [-1.0, 0, 1],
        "income": [5, np.nan, 7],
    }
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected))
    assert found.attrs["variable_labels"] == {"share": "Share of food"}
    codes = read(rds(frame), value_labels=False)[["school", "tenure"]]
    np.testing.assert_array_equal(codes, [[2, 2], [np.nan, 1], [1, np.nan]])


def test_a_workspace_gives_its_one_data_frame_or_asks(read):
    other, seed = data_frame({"y": vector("integer", [1])}), vector("integer", [1, 2])
    assert list(read(rda(seed=seed, homes=SMALL), "s.RData")) == ["x"]
    with pytest.raises(AmbiguousFileError, match=r"'homes', 'people'. Pass table='homes'"):
        read(rda(homes=SMALL, people=other), "s.rda")
    assert list(read(rda(homes=SMALL, people=other), "s.rda", table="people")) == ["y"]
    assert list(read(rds(vector("list", [SMALL, other], names=["a", "b"])), table=2)) == ["y"]
    with pytest.raises(ValueError, match="no data frame, only 'seed'"):
        read(rda(seed=seed), "s.rda")
    with pytest.raises(ValueError, match="cannot be read as a file of R"):
        read(rds(SMALL)[:-9])


def test_rs_row_names_lists_and_unmarked_text(read):
    columns = {"city": vector("character", ["Київ".encode("cp1251")]), "l": vector("list", [SMALL])}
    with pytest.warns(AmbiguousFileWarning, match="'l' is left out"):
        found = read(rds(data_frame(columns, ["h1"])), encoding="cp1251")
    assert found.to_dict("list") == {"row": ["h1"], "city": ["Київ"]}


@pytest.mark.parametrize(
    ("ending", "packed"), [("gz", gzip.compress), ("bz2", bz2.compress), ("xz", lzma.compress)]
)
def test_compressed_files(read, ending, packed):
    assert read(packed(CSV), f"s.csv.{ending}")["x"].tolist() == [0.5, 1.5]
    assert read(CSV, f"s.csv.{ending}")["x"].tolist() == [0.5, 1.5]
    with pytest.raises(ValueError, match=f"s.csv.{ending} cannot be read"):
        read(packed(CSV)[:-9], f"s.csv.{ending}")


def test_zip_archives(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "s.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("form.pdf", "")
    with pytest.raises(ValueError, match=r"holds no file that ends in '.csv'"):
        hh.read_survey(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        for name in ("../data/homes.csv", "__MACOSX/._homes.csv", "README.txt"):
            archive.writestr(name, CSV if "/homes" in name else "About")
    assert hh.read_survey(path)["x"].tolist() == [0.5, 1.5]
    assert not (tmp_path.parent / "data").exists()
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("people.rds", rds(SMALL))
    with pytest.raises(AmbiguousFileError, match=r"'people.rds'. Pass table="):
        hh.read_survey(path)
    assert list(hh.read_survey(path, table="people.rds")) == ["x"]
    with pytest.raises(ValueError, match=r"homes.csv in .*s.zip is empty"):
        hh.read_survey(path, table="homes", header_row=9)
