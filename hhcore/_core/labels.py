"""The labels that a survey file gives its columns and their codes, kept in ``DataFrame.attrs``."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

VARIABLE_LABELS, VALUE_LABELS = "variable_labels", "value_labels"


class ByColumn(dict[str, Any]):
    """A dict that is cheap to copy, as pandas copies ``attrs`` deeply for every column taken."""

    def __deepcopy__(self, memo: Any) -> "ByColumn":
        return ByColumn(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # so that a pickled table opens without hhcore


def code_text(code: Any) -> str:
    """Write a code as a codebook does: 3, not 3.0."""
    return str(int(code)) if isinstance(code, float) and code.is_integer() else str(code)


def category_names(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Give each code a name of its own: its label, with the code if that is shared or blank."""
    names = {code: label or code_text(code) for code, label in labels.items()}
    # A second round is needed only if a label already reads like "Other (2)".
    while shared := {name for name, count in Counter(names.values()).items() if count > 1}:
        names |= {c: f"{name} ({code_text(c)})" for c, name in names.items() if name in shared}
    return names
