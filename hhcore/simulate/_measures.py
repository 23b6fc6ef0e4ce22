"""Bias, spread, coverage and rejection rates of one design's draws, with Monte Carlo errors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hhcore._core.arrays import Floats
from hhcore.simulate._rows import split_name

_WITH_ERRORS = ("mean", "bias", "sd", "rmse", "mean_se", "coverage", "rejection")
COLUMNS = ["truth", *(f"{name}{suffix}" for name in _WITH_ERRORS for suffix in ("", "_mcse"))]
COUNTS = ["n", "n_missing", "n_failed", "n_warned"]


def quantities(draws: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Group columns by quantity and suffix. Each value of a text column becomes a flag."""
    found: dict[str, dict[str, Any]] = {}
    for name, column in draws.items():
        if not pd.api.types.is_numeric_dtype(column):
            for label in sorted(column.dropna().unique(), key=str):
                flags = np.where(column.isna(), np.nan, column == label)
                found[f"{name} = {label}"] = {"": flags}
            continue
        stem, suffix = ("pvalue", "_pvalue") if name == "pvalue" else split_name(name)
        if suffix != "_pvalue" and stem not in draws and f"{stem}_upper" not in draws:
            stem, suffix = name, ""
        found.setdefault(stem, {})[suffix] = column.to_numpy(dtype=np.float64)
    return found


def _mean(name: str, values: Any) -> dict[str, float]:
    values, count = np.asarray(values, dtype=np.float64), len(values)
    finite = count > 1 and np.isfinite(values).all()
    error = values.std(ddof=1) / math.sqrt(count) if finite else math.nan
    return {name: float(values.mean()), f"{name}_mcse": float(error)}


def _root_mean(name: str, squares: Floats) -> dict[str, float]:
    """Use the delta method, which needs no normal draws."""
    mean, error = _mean(name, squares).values()
    return {name: math.sqrt(mean), f"{name}_mcse": error / (2 * math.sqrt(mean)) if mean else error}


def measure(parts: Mapping[str, Floats], truth: float | None, level: float) -> dict[str, float]:
    """Measure one quantity over the replications in which all its columns have a value."""
    parts = {suffix: values for suffix, values in parts.items() if not np.isnan(values).all()}
    if not parts:
        return {"n": 0}
    present = np.all([~np.isnan(v) if s else np.isfinite(v) for s, v in parts.items()], axis=0)
    parts, count = {suffix: values[present] for suffix, values in parts.items()}, int(present.sum())
    result: dict[str, float] = {"n": count}
    if count == 0:
        return result
    true = parts.get("_true") if truth is None else np.full(count, truth)
    limits = (parts["_lower"], parts["_upper"]) if {"_lower", "_upper"} <= parts.keys() else None
    if (estimates := parts.get("")) is not None:
        result |= _mean("mean", estimates)
        misses = estimates if true is None else estimates - true
        if count > 1:
            result |= _root_mean("sd", (misses - misses.mean()) ** 2 * count / (count - 1))
        if true is not None:
            result |= _mean("bias", misses) | _root_mean("rmse", misses**2)
        if "_se" in parts:
            result |= _mean("mean_se", parts["_se"])
            margins = special.ndtri((1 + level) / 2) * parts["_se"]
            limits = limits or (estimates - margins, estimates + margins)
    if true is not None:
        result["truth"] = float(true.mean()) if truth is None else truth
        if limits is not None:
            result |= _mean("coverage", (limits[0] <= true) & (true <= limits[1]))
    if "_pvalue" in parts:
        # A bootstrap p-value can equal 1 - level, whichever way that was rounded.
        result |= _mean("rejection", parts["_pvalue"] <= (1 - level) * (1 + 1e-9))
    elif limits is not None:
        result |= _mean("rejection", (limits[0] > 0) | (limits[1] < 0))
    return result
