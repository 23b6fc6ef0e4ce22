"""What a subcommand found, before it is printed or saved."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhcore.report import Summary


class Plot(NamedTuple):
    """A figure that is drawn only if it is wanted. The main one follows the verdict."""

    caption: str
    draw: Callable[[], Any]
    is_main: bool = False


@dataclass(frozen=True)
class Result:
    """``numbers`` are for JSON. ``table``, the main one, is for CSV too."""

    title: str
    source: str
    verdict: Sequence[str]
    summaries: Sequence[Summary]
    table: pd.DataFrame
    numbers: Mapping[str, Any] = field(default_factory=dict)
    plots: Mapping[str, Plot] = field(default_factory=dict)


def as_json(value: Any) -> Any:
    """Reduce results to JSON's types: tables to lists of rows, and NaN or infinity to null."""
    if isinstance(value, pd.DataFrame):
        return as_json(value.reset_index().to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(name): as_json(entry) for name, entry in value.items()}
    if is_dataclass(value):
        public = (own.name for own in fields(value) if not own.name.startswith("_"))
        return {name: as_json(getattr(value, name)) for name in public}
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(as_json, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
