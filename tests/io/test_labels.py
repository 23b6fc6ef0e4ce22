import json

import matplotlib
import pandas as pd
import pytest

import hhcore as hh
from hhcore.cli import main
from hhcore.report._labels import Labeller

matplotlib.use("agg")
import matplotlib.pyplot as plt

LABELS = {
    "vacation": "Holidays & trips, $",
    "total": "Total spending",
    "age": "Age of head",
    "region": "Region",
    "unused": "Never shown",
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    data = hh.simulate.vacations(400, random_state=0).data
    data = data.assign(total=data["lx"].rpow(2.7), region=data.index % 2 + 1, unused=9)
    codes = {"region": {1: "north", 2: "age"}, "unused": {9: "Refused"}}
    path = tmp_path_factory.mktemp("labels") / "s.dta"
    data.to_stata(path, variable_labels=LABELS, value_labels=codes, write_index=False)
    return path


@pytest.mark.parametrize(
    ("term", "shown"),
    [
        ("age", "Age of head"),
        ("age2", "age2"),
        ("log(total)", "log(Total spending)"),
        ("I(log(total) ** 2)", "log(Total spending) squared"),
        ("C(region)[T.age]", "Region: age"),
        ("region[T.north]:age", "Region: north x Age of head"),
        ("log_sigma: age", "log_sigma: Age of head"),
        ("age: h = 0.25", "Age of head: h = 0.25"),
        ("age, by log(total)", "Age of head, by log(Total spending)"),
        ("join at age", "join at Age of head"),
        ("2 age", "2 Age of head"),
        ("the total of every age", "the total of every age"),
        ("log(`a (b)`)", "log(Odd)"),
        ("a (b)", "Odd"),
        ("log(log)", "log(Logs)"),
        ("sigma", "sigma"),
        ("twin", "Same (twin)"),
    ],
)
def test_terms(term, shown):
    more = {"a (b)": "Odd", "log": "Logs", "sigma": "Taken", "twin": "Same", "other": "Same"}
    assert Labeller(LABELS | more).text(term) == shown


def test_fits_comparisons_and_figures_from_python(path):
    data = hh.read_survey(path, missing="Refused")
    fit = hh.Tobit(formula="vacation ~ log(total) + age").fit(data)
    table, plain = hh.labelled(fit, data).tables[0], fit.summary().tables[0]
    assert [row[0] for row in table.rows[1:3]] == ["log(Total spending)", "Age of head"]
    assert [row[1:] for row in table.rows] == [list(row[1:]) for row in plain.rows]
    comparison = hh.labelled(hh.compare([fit]), data)
    assert "Age of head &" in comparison.to_latex()
    assert "Age of head" not in comparison.to_csv()
    assert "Age of head" in [axes.get_title() for axes in comparison.plot().axes]
    curve = hh.KernelRegression(0.5, formula="vacation ~ log(total)").fit(data).intervals()
    (axes,) = hh.labelled(curve.plot(), data).axes
    assert (axes.get_title(), axes.get_xlabel()) == (r"Holidays & trips, \$", "log(Total spending)")
    plt.close("all")
    with pytest.raises(ValueError, match="no variable labels"):
        hh.labelled(fit, pd.DataFrame())


def test_the_command(path, tmp_path, capsys):
    def run(*options):
        model = ["--good", "vacation", "--controls", "age", "--models", "tobit", "--boot", "0"]
        assert main(["censored", str(path), *model, "--where", "region != 1", *options]) == 0
        return capsys.readouterr().out

    files = {kind: tmp_path / f"out.{kind}" for kind in ("json", "csv", "latex")}
    text = run(*(f"--{kind}={file}" for kind, file in files.items()))
    assert "200 of 400 rows" in text
    assert "Age of head" in text
    assert "Age of head" in files["latex"].read_text()
    assert "Never shown" not in text
    assert "Refused" not in text
    assert "Age of head" not in files["csv"].read_text()
    assert "age" in [row["term"] for row in json.loads(files["json"].read_text())["table"]]
    assert "Age of head" not in run("--no-variable-labels")
    assert "--missing Refused" in " ".join(run("--where", "unused > 0").split())
    assert "Refused" not in run("--missing", "unused=9", "-9")
