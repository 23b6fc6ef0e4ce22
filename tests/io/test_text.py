import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hhcore as hh
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning

CLEAN = pd.DataFrame(
    {"share": [0.1, np.nan, -0.25], "total": [1234, 56, 7890], "región": ["north", "south", "a, b"]}
)
PLAIN = 'share,total,región\n0.1,1234,north\n,56,south\n-0.25,7890,"a, b"\n'
GERMAN = "share;total;región\n0,1;1.234;north\n.;56;south\n-0,25;7.890;a, b\n"


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, name="s.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return hh.read_survey(tmp_path / name, **options)

    return saved_and_read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(
            PLAIN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n,,\n")),
        *(PLAIN.replace("\n,", f"\n{mark},") for mark in (".", "NA", " NA ", ".a", "#N/A")),
        PLAIN.rstrip(),
        PLAIN.replace("1234", '"1,234"'),
        PLAIN.replace("1234", '"$1,234"').replace("-0.25", "(0.25)"),
        PLAIN.replace("0.1,", "10%,").replace("-0.25", "\u221225%"),
        "Household survey\n\n" + PLAIN,
        "Household survey, 2015\nYear,2015\n" + PLAIN,
        "Household survey,,\n,,\n" + PLAIN,
        "Survey, first wave, all households\n\n" + PLAIN,
        "# made by an export\n" + GERMAN,
        GERMAN,
        GERMAN.replace(";", "\t").encode("utf-16"),
        GERMAN.replace("1.234", "1\u202f234").replace("7.890", "7 890"),
        "sep=;\n" + GERMAN,
        "\n share ; total;región \n0.1 ; 1'234; north \n\n. ;56; south\n-.25;7890;a, b\n",
        'share,total,región\n"0,1",1234,north\n,56,south\n"-0,25",7890,"a, b"\n',
        "share|total|región\n0.1|1234|north\n|56|south\n-0.25|7890|a, b\n",
        'share  total región\n  0.1   1234 north\n    .     56 south\n-0.25   7890 "a, b"\n',
    ],
    ids=repr,
)
def test_files_as_people_save_them(read, content):
    pd.testing.assert_frame_equal(read(content), CLEAN, check_dtype=False, check_exact=True)


def test_compressed_text_one_column_and_rs_row_names(read):
    pd.testing.assert_frame_equal(read(gzip.compress(PLAIN.encode()), "s.csv.gz"), CLEAN)
    assert read("share\n0,5\n1,25\n")["share"].tolist() == [0.5, 1.25]
    assert read('"a" "b"\n"1" 0.5 3\n"2" 0.7 4\n', "s.txt")["b"].tolist() == [3, 4]
    assert list(read(",a\n0,0.5\n1,0.7\n")) == ["Unnamed: 0", "a"]
    assert read("name,town\nA,B\nC,D\n").shape == (2, 2)
    assert read("a,b\n").shape == (0, 2)


def test_blank_rows_leave_whole_numbers_whole(read):
    assert list(read("a,b,c\n1,2.0,.5\n,,\n3,4.0,1\n").dtypes) == ["int64", "float64", "float64"]


def test_a_code_page_is_guessed_aloud(read):
    with pytest.warns(
        AmbiguousFileWarning, match=r"cp1252, in which line 1 has 'región'.*encoding="
    ):
        pd.testing.assert_frame_equal(read(PLAIN.encode("cp1252")), CLEAN)
    assert list(read("доля,a\n0.5,1\n".encode("cp1251"), encoding="cp1251")) == ["доля", "a"]


def test_an_ambiguous_comma_or_point_is_settled_by_an_option(read):
    with pytest.raises(AmbiguousFileError, match=r"'1,234' in 'total'.*decimal="):
        read("total;age\n1,234;40\n")
    with pytest.warns(AmbiguousFileWarning, match=r"'1.234' in 'total'.*decimal="):
        assert read("total;age\n1.234;40\n")["total"][0] == 1.234
    for cell, decimal, value in [("1,234", ",", 1.234), ("1,234", ".", 1234), ("1.234", ",", 1234)]:
        assert read(f"total;age\n{cell};40\n", decimal=decimal)["total"][0] == value
    with pytest.warns(AmbiguousFileWarning, match=r"'0.5' in 'a' but '1,2' in 'codes'"):
        assert read("a;codes\n0.5;1,2\n")["codes"][0] == "1,2"


def test_a_decimal_comma_far_down_the_file_counts(read):
    table = read("a;b\n" + "1.234;1\n" * 500 + "2.000;0,5\n")
    assert table.iloc[[0, -1]].to_numpy().tolist() == [[1234, 1], [2000, 0.5]]


def test_a_decimal_point_far_down_the_file_counts(read):
    table = read("a;b\n" + "1,234;1\n" * 500 + "2,000;0.5\n")
    assert table.iloc[[0, -1]].to_numpy().tolist() == [[1234, 1], [2000, 0.5]]


def test_doubtful_headers_and_endings_are_pointed_out(read):
    with pytest.warns(AmbiguousFileWarning, match="row 2 looks like a heading too"):
        read("Spending,Age\nfood,age\n0.1,40\n0.2,50\n0.3,60\n")
    assert list(read("Spending,Age\nfood,age\n0.1,40\n", header_row=2)) == ["food", "age"]
    with pytest.warns(AmbiguousFileWarning, match="only numbers"):
        read("0.1,40\n0.2,50\n")
    for ending in ("\nSource: a survey\n", "Total,9180,\n"):
        with pytest.warns(AmbiguousFileWarning, match="Left out the last 1 row"):
            pd.testing.assert_frame_equal(read(PLAIN + ending), CLEAN, check_dtype=False)
    with pytest.warns(AmbiguousFileWarning, match="cut off"):
        read(PLAIN + "0.3,12")


@given(
    values=st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 2)), min_size=2, max_size=20),
    style=st.sampled_from([(";", ",", "."), (";", ",", " "), ("\t", ".", ","), (";", ".", "'")]),
    title=st.sampled_from(["", "Survey\n", "Survey of 2015, wave 2\n\n"]),
)
def test_any_amounts_in_any_locale(read, values, style, title):
    separator, decimal, thousands = style
    cells = [f"{x:,.2f}".translate({44: thousands, 46: decimal}) for x in values]
    rows = [f"{number}{separator}{cell}\n" for number, cell in enumerate(cells)]
    assert read(f"{title}id{separator}total\n{''.join(rows)}")["total"].tolist() == values


@given(content=st.text('a1,;.\t "\n\r-%', max_size=40) | st.binary(max_size=40))
@settings(max_examples=400)
def test_anything_gives_a_table_or_a_message(read, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AmbiguousFileWarning)
        try:
            outcome = read(content)
        except ValueError as error:
            outcome = str(error)
    assert isinstance(outcome, pd.DataFrame) or "s.csv" in outcome


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("s.csv", b"", {}, "is empty"),
        ("s.csv", b"\n \n", {}, "is empty"),
        ("s.csv", b"a\n\x81\n", {}, "Line 2 .* encoding="),
        ("s.csv", b"a,a\n1,2\n", {}, "several columns named 'a'"),
        ("s.csv", b"Title\na,b\n1,2\n1,2\n1,2,3\n1,2\n", {}, "must name the columns.*line 5"),
        ("s.csv", b"Title\n1,2,3\n4,5,6\n", {}, "header_row="),
        ("s.csv", b"PK\x03\x04", {}, "not text"),
        ("s.csv", b"a\n1\n", {"sheet": 1}, "'sheet' does not apply"),
        ("s.csv", b"a\n1\n", {"encoding": "windows"}, "no encoding 'windows'"),
        ("s.csv", b"a\n1\n", {"header_row": 9}, "that row .* is empty"),
        ("s.pdf", b"", {}, "Save it as CSV"),
    ],
)
def test_unreadable_files_name_the_cause(read, name, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, name, **options)


ROWS = [f"{i}\trice\t{10 + i}\tno" for i in range(300)]


def with_rows(changed):
    return "id\titem\tspent\tnote\n" + "\n".join((dict(enumerate(ROWS)) | changed).values()) + "\n"


@pytest.mark.parametrize(("first", "second"), [(3, 7), (3, 280), (250, 251), (250, 299)])
@pytest.mark.parametrize(
    "cells", [('"', '"'), ('"big', 'pipe 5"'), ('"big', '"small'), ('"', "rice"), ('"a" b', '"')]
)
def test_stray_quotation_marks_swallow_no_household(read, first, second, cells):
    changed = {i: ROWS[i].replace("rice", c) for i, c in zip((first, second), cells, strict=True)}
    with pytest.warns(AmbiguousFileWarning, match=f"Line {first + 2} .* stray quotation mark"):
        table = read(with_rows(changed))
    assert table["spent"].tolist() == list(range(10, 310))
    assert tuple(table["item"][[first, second]]) == cells


def test_quotation_marks_as_other_programs_write_them(read):
    table = read(with_rows({250: '250\t"two\nlines\t""x"""\t260\tno'}))
    assert (len(table), table["item"][250]) == (300, 'two\nlines\t"x"')
    for line, expected in [
        ('250\t"\t260\t"', ['"', 260, '"']),
        ('250\t"say \\"a\\"\tb"\t260\tno', ['say "a"\tb', 260, "no"]),
    ]:
        with pytest.warns(AmbiguousFileWarning, match=r"Line 252 .* stray"):
            assert read(with_rows({250: line})).iloc[250, 1:].tolist() == expected
    with pytest.warns(AmbiguousFileWarning, match=r"Line 252 .* runs on over"):
        read(with_rows({250: '250\t"a\t1\tno\n251\tb\t1\tno\nend"\t260\tno'}))


def test_faults_far_down_the_file_are_found(read):
    with pytest.warns(AmbiguousFileWarning, match=r"Line 252 .* after 3 of 4 cells"):
        read(with_rows({250: "250\trice\t260"}))
    with pytest.warns(AmbiguousFileWarning, match=r"'1.200' in 'spent'"):
        read(with_rows({250: "250\trice\t1.200\tno"}))
    with pytest.warns(AmbiguousFileWarning, match=r"Line 252 .* names again"):
        assert read(with_rows({250: "id\titem\tspent\tnote"}))["spent"].dtype == np.int64
    with pytest.raises(ValueError, match=r"Line 252 .* zero byte"):
        read(with_rows({250: "250\tri\0ce\t260\tno"}))


def test_the_files_own_habit_says_what_na_is(read):
    as_r_writes = read('"land","x"\n"NA",1\nNA,2\n"ZA",3\n')["land"]
    assert as_r_writes.fillna("gap").tolist() == ["NA", "gap", "ZA"]
    for quote in ("", '"'):
        rows = [("town", "x"), ("Leeds", "NA"), ("NA", "2"), ("NA", "NA")]
        content = "".join(f"{quote}{a}{quote},{quote}{b}{quote}\n" for a, b in rows)
        assert read(content).isna().to_numpy().tolist() == [[0, 1], [1, 0], [1, 1]]


def test_a_wide_file_agrees_with_pandas(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(30, 400)).round(2)).add_prefix("v")
    table = table.mask(table > 2).assign(n=np.arange(30), late=["1"] * 29 + ["x"])
    towns = pd.DataFrame(rng.choice(np.array(["a b", "c", None]), (30, 120))).add_prefix("town")
    table = table.join(towns.where(towns.notna(), np.nan))
    for style in ({}, {"sep": ";", "decimal": ",", "float_format": "%.2f"}):
        (path := tmp_path / "s.csv").write_text("Title\n\n" + table.to_csv(index=False, **style))
        pd.testing.assert_frame_equal(hh.read_survey(path), table)


def test_a_separator_of_several_bytes_beside_control_characters(read):
    table = read('a§b\nx\x01§2\n"y§"§3\n', separator="§")
    assert table.to_dict("list") == {"a": ["x\x01", "y§"], "b": [2, 3]}


def test_padding_stray_bytes_and_trailing_signs(read):
    pd.testing.assert_frame_equal(read(PLAIN.replace("north", "north\0\0")), CLEAN)
    content = "town,x\n" + "México,1\n" * 9
    with pytest.warns(AmbiguousFileWarning, match="is UTF-8, but for some bytes from line 11"):
        assert set(read(content.encode() + b"M\xe9xico,2\n")["town"]) == {"México"}
    with pytest.warns(AmbiguousFileWarning, match=r"'b' has '2.5-', so it stays text"):
        read("a,b\n1,1.5\n2,2.5-\n")
