import base64
import csv
import json
import os
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

import hhcore as hh
from hhcore.cli._output import write_atomically

ODD_NAME = '=1+<b>"50%"_&{é}'
TRIPS = hh.simulate.vacations(400, random_state=0).data.rename(columns={"age": ODD_NAME})
LINE = f"censored s.csv --good vacation --controls lx '{ODD_NAME}' --models tobit --boot 19"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_all_outputs_agree_and_keep_names_as_text(command):
    data = TRIPS.assign(lx=TRIPS["lx"].shift(3))
    line = f"{LINE} --report r.html --json r.json --csv r.csv --latex r.tex"
    status, printed, _ = command(data, line)
    assert status == 0
    assert set(os.listdir()) == {"s.csv", "r.html", "r.json", "r.csv", "r.tex"}
    found, page = json.loads(Path("r.json").read_text("utf-8")), Page("r.html")
    assert found["command"] == f"hhcore {line}"
    assert "Dropped 3 of 400 rows" in found["warnings"][0]
    assert {ODD_NAME, *found["verdict"], *found["warnings"]} <= set(page.texts)
    assert any(text.startswith(found["command"]) for text in page.texts)
    assert not page.tags & {"b", "script", "link"}
    (image,) = page.links
    assert base64.b64decode(image.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    with open("r.csv", encoding="utf-8", newline="") as file:
        saved = {row["term"]: float(row["estimate"]) for row in csv.DictReader(file)}
    estimates = {row["term"]: row["estimate"] for row in found["table"]}
    assert saved[f"'{ODD_NAME}"] == estimates[ODD_NAME]
    latex = r'=1+\textless{}b\textgreater{}"50\%"\_\&\{é\} & '
    assert latex in Path("r.tex").read_text("utf-8")
    assert ODD_NAME in printed


def test_progress_goes_to_standard_error(command):
    _, output, error = command(TRIPS, f"{LINE} --json --progress")
    assert json.loads(output)["n_obs"] == 400
    assert "0/19" in error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--csv s.csv", "would overwrite the survey"),
        ("--csv old --json old", "would overwrite --json"),
        ("--report nowhere/r.html", "does not exist"),
        ("--latex .", "is a folder"),
        ("--csv old --where 'vacation == 0'", "every row"),
    ],
)
def test_a_failure_changes_no_file(command, options, message):
    Path("old").write_text("kept")
    status, _, error = command(TRIPS, f"{LINE} {options}")
    assert status == 1
    assert message in error
    assert (Path("old").read_text(), set(os.listdir())) == ("kept", {"old", "s.csv"})
    assert hh.read_survey("s.csv").shape == TRIPS.shape


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "r.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"r\.html could not be written: No space"):
        write_atomically(path, b"new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_ambiguous_file_names_the_flag_that_settles_it(command):
    data = pd.DataFrame({"x": [f"1,{i:03}" for i in range(400)]})
    data["vacation"] = data.index % 7
    line = "smooth s.csv --goods vacation --factor x --boot 0 --json"
    assert "--decimal" in command(data, line)[2]
    assert 1 < json.loads(command(data, f"{line} --decimal ,")[1])["table"][0]["x"] < 1.4
