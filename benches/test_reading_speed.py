"""Reading a survey, beside pandas told how the file is laid out."""

import numpy as np
import pandas as pd
import pytest

import hhcore as hh

SHAPES = {"wide": (100, 3000), "long": (100_000, 20)}
STYLES = {"numbers": {}, "mixed": {}, "decimal commas": {"sep": ";", "decimal": ","}}


def survey(rows, columns, style):
    rng = np.random.default_rng(0)
    draws = [
        lambda: rng.normal(size=rows),
        lambda: rng.integers(1, 10, rows),
        lambda: np.where(rng.random(rows) < 0.1, np.nan, rng.lognormal(5, 1, rows).round(2)),
        lambda: rng.choice(np.array(["owns", "rents", None]), rows),
    ][: 1 if style == "numbers" else 4]
    return pd.DataFrame({f"v{j}": draws[j % len(draws)]() for j in range(columns)})


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("shape", SHAPES)
def test_text(versus, timed, tmp_path, shape, style):
    (rows, columns), path, layout = SHAPES[shape], tmp_path / "s.csv", STYLES[style]
    survey(rows, columns, style).to_csv(path, index=False, **layout)
    pd.testing.assert_frame_equal(hh.read_survey(path), pd.read_csv(path, **layout))
    peer = "`pandas.read_csv`", timed(lambda: pd.read_csv(path, **layout), 5)
    case, target = f"`read_survey`, {rows:,} by {columns:,}, {style}", "costs 3" * (shape == "wide")
    versus(case, lambda: hh.read_survey(path), 5, peer, target, has_kernels=False)
