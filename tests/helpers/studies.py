"""A small study with every kind of outcome. `tests/simulate/version_1.sqlite` holds it."""

import warnings

import pandas as pd

DESIGNS = {"n": [5, 20], "law": ["normal", "exponential"]}


def draw(rng, n, law):
    return rng.standard_normal(n) if law == "normal" else rng.standard_exponential(n) - 1


def analyse(x):
    if x[0] > 1.2:
        raise ZeroDivisionError("the first value is too large")
    if x[1] > 0.5:
        warnings.warn("the second value is large: 50% más", RuntimeWarning, stacklevel=1)
    return {
        "mean": x.mean(),
        "mean_se": x.std(ddof=1) / len(x) ** 0.5,
        "n_positive": (x > 0).sum(),
        "is_skewed": x.mean() > sorted(x)[len(x) // 2],
        "sign": "plus" if x.mean() > 0 else "minus",
        "extreme": float("inf") if x[2] > 0 else float("nan"),
    }


def assert_same(first, second):
    for name in ("draws", "failures", "warnings"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
