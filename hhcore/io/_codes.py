"""Applies value labels and the user's missing values, and gives every format the same table."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhcore._core.checks import counted, unknown_column
from hhcore._core.labels import VALUE_LABELS, VARIABLE_LABELS, ByColumn, category_names, code_text
from hhcore._core.options import option
from hhcore.io._source import Contents, Source

_NON_RESPONSE = re.compile(
    r"refus(?!e \w|e$)|declined|prefers? not"
    r"|(do|does|did)( not|n.?t) (know|answer|apply|remember|respond)"
    r"|can.?(no)?t (say|remember)|unknown|\bmissing|no (answer|response|reply|data|information)"
    r"|non.?response|not (known|stated|reported|specified|answered|asked|ascertained|available"
    r"|applicable|in universe)|unspecified|inapplicable|\bskip(ped)?$|\binvalid\b"
    r"|^\W*(dk|rf|niu|n/a|dk/na|ns/n[rc]|nsp|k\.a\.)\W*$"
    r"|no (sabe|responde|contesta|aplica|especificad|informad)|ignorad|sin (dato|informaci)"
    r"|n[ãa]o (sabe|respondeu|se aplica|informad)|recus|ne sai[ts] pas|non.r[ée]ponse|sans objet"
    r"|manquant|wei(ß|ss) nicht|keine angabe|verweiger|trifft nicht zu|non (sa|risponde)\b"
    r"|weet niet|geen antwoord",
    re.IGNORECASE,
)
_MANY_COLUMNS = 100
_WIDEST = {"i": np.int64, "u": np.int64, "f": np.float64}


def _without(values: Any, declared: Sequence[Any], labels: Mapping[Any, str]) -> Any:
    """Blank the declared values, each given as a number, as text or as a label."""
    texts = set(map(code_text, declared))
    numbers = pd.to_numeric(pd.Series(list(texts)), errors="coerce").dropna().tolist()
    names = category_names(labels)
    codes = [c for c, label in labels.items() if c in numbers or {label, names[c]} & texts]
    column = pd.Series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        unwanted = {*texts, *numbers, *(names[code] for code in codes)}
        return values.remove_categories([c for c in values.categories if c in unwanted])
    if column.dtype.kind in "bmM":
        return values
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        numbers = np.array(numbers, dtype=values.dtype).tolist()  # as the file rounded 99.9
    is_missing = column.isin([*codes, *(numbers if column.dtype.kind in "iuf" else texts)])
    if not is_missing.any():
        return values
    if column.dtype.kind in "iu" and column.abs().max() >= 2**53:
        column = column.astype(str)
    return column.mask(is_missing).to_numpy(na_value=np.nan)


def _note_non_response(
    name: str, column: pd.Series, labels: Mapping[Any, str], source: Source
) -> None:
    counts = column.value_counts()
    numbers = [code for code in counts.index if not isinstance(code, str)]
    unlabelled = [code for code in numbers if code not in labels]
    # In any language, a labelled negative code among positive amounts is not an amount.
    is_amount = bool(unlabelled) and min(unlabelled) >= 0
    found = [
        code
        for code in counts.index
        if code in labels and (_NON_RESPONSE.search(labels[code]) or (is_amount and code < 0))
    ]
    if found:
        pairs = ", ".join(f"{code_text(code)} = {labels[code]!r}" for code in sorted(found))
        source.doubt(
            "non-response",
            name,
            f"has {pairs} in {counted(int(counts[found].sum()), 'row')}, which looks like "
            f"non-response but is read as an answer. If it is missing, pass "
            f"{option('missing', labels[found[0]] or found[0])}.",
        )


def _categories(name: str, column: pd.Series, labels: Mapping[Any, str], source: Source) -> Any:
    """Return categories if every code has a label. A few labels only annotate a number."""
    codes = column.dropna().unique().tolist()
    if not codes or not all(code in labels for code in codes):
        return None
    codes, names = sorted(codes), category_names(labels)
    uses = Counter(labels.values())
    if shared := [code for code in codes if labels[code] and uses[labels[code]] > 1]:
        source.doubt(
            "shared labels",
            name,
            f"has several codes labelled {labels[shared[0]]!r}. They are kept apart, as in "
            f"{names[shared[0]]!r}.",
        )
    positions = pd.Index(codes).get_indexer(column)
    return pd.Categorical.from_codes(positions, [names[code] for code in codes])


def _with_labels(
    name: str, values: Any, labels: Mapping[Any, str], source: Source, *, as_categories: bool
) -> Any:
    column = pd.Series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):  # a factor of R, or a table saved by pandas
        codes = {shown: code for code, shown in category_names(labels).items()}
        if not codes.keys() >= set(values.categories):
            return values
        column = pd.Series(np.array([*map(codes.get, values.categories), np.nan], object))
        column = column.iloc[values.codes].infer_objects()
        _note_non_response(name, column, labels, source)
        return values if as_categories else column.to_numpy()
    _note_non_response(name, column, labels, source)
    categories = _categories(name, column, labels, source) if as_categories else None
    return values if categories is None else categories


def _without_idle_twins(labels: dict[Any, str], values: Any) -> dict[Any, str]:
    """Drop the codes that nobody has, if they would make a label that is in use ambiguous."""
    uses = Counter(labels.values())
    if len(uses) == len(labels) or isinstance(values, pd.Categorical):
        return labels
    present = set(pd.unique(values).tolist())
    return {code: label for code, label in labels.items() if code in present or uses[label] == 1}


def _as_text(values: Any) -> Any:
    cells = pd.Series(values).astype(object)
    return np.array([np.nan if pd.isna(c) else code_text(c) for c in cells], dtype=object)


def _frame(columns: dict[str, Any]) -> pd.DataFrame:
    texts = [
        name
        for name, values in columns.items()
        if values.dtype == object and pd.api.types.infer_dtype(values) == "string"
    ]
    if len(texts) > _MANY_COLUMNS:  # pandas is slow to convert each to its type for text
        joined = pd.Series(np.concatenate([columns[name] for name in texts])).array
        count = len(joined) // len(texts)
        columns |= {name: joined[j * count : (j + 1) * count] for j, name in enumerate(texts)}
    return pd.DataFrame(columns)


def finished(contents: Contents, source: Source, *, as_categories: bool) -> pd.DataFrame:
    """Build the table, with the labels in its ``attrs``."""
    for keyword, given in (("text", source.text), ("missing", source.missing)):
        for name in sorted(set(given) - {None, *contents.names}, key=str):
            raise unknown_column(str(name), contents.names, keyword)
    columns, value_labels = {}, ByColumn()
    for name, values in zip(contents.names, contents.columns, strict=True):
        labels = {
            int(code) if isinstance(code, float) and code.is_integer() else code: label.strip()
            for code, label in contents.value_labels.get(name, {}).items()
        }
        if declared := source.missing_in(name):
            values = _without(values, declared, labels)
        if isinstance(values, np.ndarray) and values.dtype.itemsize < 8:
            values = values.astype(_WIDEST.get(values.dtype.kind, values.dtype))
        if name in source.text:
            values = _as_text(values)
        elif labels:
            labels = _without_idle_twins(labels, values)
            values = _with_labels(name, values, labels, source, as_categories=as_categories)
            value_labels[name] = labels
        if not (name.startswith("Unnamed: ") and pd.isna(values).all()):
            columns[name] = values
    table = _frame(columns)
    titles = {name: (title or "").strip() for name, title in contents.variable_labels.items()}
    titles = ByColumn({name: title for name, title in titles.items() if title and name in columns})
    attrs = {VARIABLE_LABELS: titles, VALUE_LABELS: value_labels}
    table.attrs = {key: labels for key, labels in attrs.items() if labels}
    return table
