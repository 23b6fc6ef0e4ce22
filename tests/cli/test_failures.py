"""Whatever fails, the rest is delivered, the status says so, and no traceback is shown."""

import errno
import io
import json
import os
import sys
from pathlib import Path

import pytest

import hhcore as hh
from hhcore.cli import _output

TRIPS = hh.simulate.vacations(300, random_state=0).data
LINE = "censored s.csv --good vacation --log-expenditure lx --models tobit --boot 0"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links and $HOME")


class Failing(io.StringIO):
    def __init__(self, code):
        super().__init__()
        self.code = code

    def write(self, text):
        raise OSError(self.code, os.strerror(self.code))


def broken(*_, **__):
    raise KeyError("oops")


@pytest.mark.parametrize("lost", ["r.json", "r.csv"])
def test_one_unwritable_file_costs_nothing_else(command, monkeypatch, lost):
    def replace(temporary, path):
        if path.name == lost:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        os.replace(temporary, path)

    monkeypatch.setattr(Path, "replace", replace)
    status, output, error = command(TRIPS, f"{LINE} --json r.json --latex r.tex --csv r.csv")
    assert (status, error) == (
        1,
        f"hhcore: error: {lost} could not be written: Disk quota exceeded.\n",
    )
    assert set(os.listdir()) == {"s.csv", "r.json", "r.tex", "r.csv"} - {lost}
    assert "Verdict" in output


def test_a_figure_that_fails_leaves_the_report_and_the_text(command, monkeypatch):
    monkeypatch.setattr(hh.report.Comparison, "plot", broken)
    status, output, error = command(TRIPS, f"{LINE} --report r.html --plots figures")
    assert (status, error.count("\n"), "Saved in" in output) == (1, 1, False)
    assert "could not be drawn" in Path("r.html").read_text("utf-8")
    assert "Verdict" in output


def test_a_part_that_cannot_be_computed_leaves_the_fits(command):
    status, output, error = command(
        TRIPS.assign(vacation=TRIPS["vacation"] * 900), f"{LINE} --json"
    )
    assert (status, len(json.loads(output)["table"])) == (1, 3)
    assert "elasticity could not be computed. --outcome share, but" in error


def test_a_figure_never_replaces_another_output(command):
    status, _, error = command(TRIPS, f"{LINE} --plots new --csv new/coefficients.png")
    assert (status, "would overwrite --csv" in error) == (1, True)
    assert Path("new/coefficients.png").read_text("utf-8").startswith("term,")


@posix_only
def test_a_tilde_is_the_home_folder(command, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert command(TRIPS, f"{LINE} --plots=~/figures --csv=~/figures/t.csv")[0] == 0
    assert set(os.listdir("home/figures")) == {"coefficients.png", "t.csv"}


@posix_only
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--csv loop", "--csv loop is a link that leads back to itself"),
        ("--csv loop/x.csv", "folder that does not exist"),
        ("--csv dangling", "folder that does not exist"),
        ("--csv survey", "would overwrite the survey"),
        ("--csv '../no  such/.x.csv'", "--csv ../no  such/.x.csv is in"),
        ("--csv ~nobody_has_this_name/x", "folder that does not exist"),
        (f"--csv {'x' * 300}", "too long"),
        ("--plots ''", "empty name"),
        ("--plots loop", "is not a folder"),
        ("--plots s.csv/figures", "which is no folder"),
        ("--plots out --json out", "would overwrite --json"),
        ("--boot 100000001", "the limit is 100,000,000"),
        ("--boot 50000000", "values; the limit is 100,000,000"),
    ],
)
def test_refused_in_one_line_before_anything_is_written(command, options, message):
    for link, target in {"loop": "loop", "dangling": "gone/x.csv", "survey": "s.csv"}.items():
        os.symlink(target, link)
    status, output, error = command(TRIPS, f"{LINE} {options}")
    assert (status, output, error.count("\n"), len(os.listdir())) == (1, "", 1, 4)
    assert message in error


@pytest.mark.parametrize(
    ("name", "stream", "status"),
    [
        ("stderr", Failing(errno.EPIPE), 0),
        ("stderr", None, 0),
        ("stdout", Failing(errno.EPIPE), 0),
        ("stdout", Failing(errno.ENOSPC), 1),
        ("stdout", None, 1),
    ],
)
def test_files_are_written_whatever_happens_to_the_streams(command, name, stream, status):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, name, stream)
        assert command(TRIPS, f"{LINE} --boot 3 --progress --csv r.csv")[0] == status
    assert Path("r.csv").read_text("utf-8").startswith("term,")


def test_a_fault_of_our_own_takes_one_line_unless_its_traceback_is_wanted(command, monkeypatch):
    monkeypatch.setattr(_output, "prepare", broken)
    status, _, error = command(TRIPS, LINE)
    assert (status, error.count("\n"), "KeyError: 'oops'" in error) == (1, 1, True)
    monkeypatch.setenv("HHCORE_TRACEBACK", "1")
    with pytest.raises(KeyError):
        command(TRIPS, LINE)


@pytest.mark.parametrize(("outcome", "status"), [("amount", 0), ("percent", 0), ("share", 1)])
def test_the_outcomes_unit_counts_without_a_budget(command, outcome, status):
    line = (
        f"censored s.csv --good vacation --controls lx --models tobit --boot 0 --outcome {outcome}"
    )
    assert command(TRIPS.assign(vacation=100 * TRIPS["vacation"]), line)[0] == status
