import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 400
    data = pd.DataFrame(
        {
            "lx": rng.normal(9, 0.6, n),
            "age": rng.integers(20, 80, n),
            "spouse": rng.integers(20, 80, n),
            "kids": rng.integers(0, 4, n),
            "urban": rng.random(n) < 0.5,
            "female": rng.integers(0, 2, n),
            "region": rng.choice(["east", "north", "south"], n),
        }
    )
    levels = ["low", "mid", "high"]
    data["school"] = pd.Categorical(rng.choice(levels, n), levels, ordered=True)
    index = 0.04 * (data.lx - 9) + 0.01 * data.kids + 0.02 * data.urban
    data["w"] = np.maximum(0, index + rng.normal(0, 0.04, n))
    return data.assign(buys=(data.w > 0) * 1, total=np.exp(data.lx))
