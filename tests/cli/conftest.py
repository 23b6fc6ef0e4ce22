import json
import shlex

import pytest

from hhcore.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Save a table as s.csv in an empty folder, and run a line there."""
    monkeypatch.chdir(tmp_path)

    def run(data, line):
        data.to_csv("s.csv", index=False)
        return main(shlex.split(line)), *capsys.readouterr()

    return run


@pytest.fixture
def as_json(command):
    def refuse(constant):
        pytest.fail(f"{constant} is not JSON")

    def run(data, line):
        status, output, error = command(data, f"{line} --json")
        assert (status, error) == (0, "")
        return json.loads(output, parse_constant=refuse)

    return run
