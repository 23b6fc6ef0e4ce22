import numpy as np
import pandas as pd
import pytest

import hhcore as hh

CLEAN = pd.DataFrame({"share": [0.1, np.nan], "región": ["north", "south"]})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("share,región\n0.1,north\n,south\n", "utf-8"),
        ("share,región\r\n0.1,north\r\nNA,south\r\n", "utf-8-sig"),
        ("share\tregión\n0.1\tnorth\n.\tsouth\n", "utf-16"),
        ("\n share ; región\n0.1; north\n\n.; south\n", "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    pd.testing.assert_frame_equal(hh.read_survey(tmp_path / "s.csv"), CLEAN)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.csv", b"", "is empty"),
        ("s.csv", "región\n1\n".encode("cp1252"), "not UTF-8"),
        ("s.csv", b"a,a\n1,2\n", "several columns named 'a'"),
        ("s.csv", b"A title\na,b\n1,2\n", "must name the columns"),
        ("s.csv", b"a,b\n1,2\n1,2,3\n", "must name the columns"),
        ("s.pdf", b"", "Save it as CSV"),
    ],
)
def test_unreadable_files_name_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        hh.read_survey(tmp_path / name)
