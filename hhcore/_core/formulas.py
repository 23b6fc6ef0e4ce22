"""Input as a formula and one table: ``outcomes ~ regressors | instruments``."""

import ast
import re
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS

from hhcore._core.arrays import Floats, Indices
from hhcore._core.checks import counted, quoted, unknown_column, warn
from hhcore._core.columns import check_one_role_each
from hhcore._core.sample import (
    Sample,
    read_groups,
    read_weights,
    weighted_rows,
    with_survey_design,
)
from hhcore._core.tables import (
    as_frame,
    check_finite,
    check_not_minute,
    column_names,
    column_values,
    is_real_dtype,
)
from hhcore.exceptions import MissingValuesWarning

INTERCEPT = "Intercept"
# Warning filters are process-wide, so two threads must not save and restore them at once.
_FILTERS = threading.RLock()
_EXAMPLE = "'food + fuel ~ lx + age | ly + age'"
_UNDEFINED = "Drop the rows where the term is undefined, as with the log of a negative number."


@dataclass(frozen=True)
class _Part:
    """One side of a formula, fitted. ``variables`` says which columns are only categories."""

    spec: ModelSpec
    variables: Mapping[str, bool]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it builds, other than the intercept."""
        return tuple(name for name in self.spec.column_names if name != INTERCEPT)

    def evaluate(self, data: pd.DataFrame) -> tuple[Floats, ModelSpec]:
        frame = pd.DataFrame(
            {name: _prepared(data[name], only) for name, only in self.variables.items()},
            index=pd.RangeIndex(len(data)),
        )
        try:
            with np.errstate(all="ignore"):
                matrix = self.spec.get_model_matrix(frame, context={})
        except FormulaicError as error:
            raise ValueError(f"The formula could not be evaluated. {error}") from None
        values = np.asarray(matrix, dtype=np.float64)
        check_finite(values, matrix.model_spec.column_names, "The formula", _UNDEFINED)
        return values, matrix.model_spec


@dataclass(frozen=True)
class FormulaReader:
    """Builds the fitted columns from new data, with the fitted levels and transforms.

    ``second`` is the part after ``|``, if predictions need it.
    """

    features: tuple[str, ...]
    outcomes: _Part
    regressors: _Part
    plain: tuple[str, ...]
    second: _Part | None = None

    @property
    def _parts(self) -> list[_Part]:
        return [self.regressors] if self.second is None else [self.regressors, self.second]

    @property
    def variables(self) -> dict[str, bool]:
        """The columns that the terms read, and whether only as categories."""
        return {name: only for part in self._parts for name, only in part.variables.items()}

    def read(self, X: Any, names: Sequence[str]) -> Floats:
        """Return the named regressors, or plain columns such as the factor."""
        data = _complete_table(X, [*self.variables, *self.plain])
        columns: dict[str, Floats] = {}
        with _FILTERS, warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                for values, spec in (part.evaluate(data) for part in self._parts):
                    columns |= dict(zip(spec.column_names, values.T, strict=True))
            except DataMismatchWarning as warning:
                found = str(warning).split(". They")[0]
                raise ValueError(f"X has a category that the fit did not see. {found}.") from None
        columns |= _plain_columns(data, self.plain)
        return np.array([columns[name] for name in names]).reshape(len(names), len(data)).T

    def read_outcomes(self, X: Any) -> Floats:
        """Return the left side of the formula."""
        return self.outcomes.evaluate(_complete_table(X, list(self.outcomes.variables)))[0]


def as_table(data: Any) -> pd.DataFrame:
    """Return data as a frame whose columns have distinct names, all strings."""
    data = pd.DataFrame(data) if isinstance(data, Mapping) else as_frame(data)
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"A formula needs a DataFrame to name columns; got {type(data).__name__}.")
    if len(data) == 0:
        raise ValueError("The data has no rows.")
    return data.set_axis(column_names(data, "The data"), axis=1)


def _missing(data: pd.DataFrame, names: Sequence[str]) -> dict[str, Any]:
    """Return the mask of missing rows for each column that has any."""
    masks = {name: data[name].isna().to_numpy() for name in names}
    return {name: mask for name, mask in masks.items() if mask.any()}


def _tally(masks: Mapping[str, Any]) -> str:
    return ", ".join(f"{name!r} ({counted(int(m.sum()), 'row')})" for name, m in masks.items())


def complete_rows(masks: Mapping[str, Any], n_rows: int) -> tuple[Indices, tuple[str, ...]]:
    """Return the rows in which no column is missing, and the warning given if any is."""
    rows = np.flatnonzero(~np.any([np.zeros(n_rows, bool), *masks.values()], axis=0))
    if len(rows) == n_rows:
        return rows, ()
    if len(rows) == 0:
        raise ValueError(f"Every row has a missing value: {_tally(masks)}.")
    message = f"Dropped {n_rows - len(rows):,} of {n_rows:,} rows for missing values in "
    return rows, (warn(message + _tally(masks) + ".", MissingValuesWarning),)


def _complete_table(X: Any, names: Sequence[str]) -> pd.DataFrame:
    data = as_table(X)
    for name in names:
        if name not in data:
            raise unknown_column(name, list(data.columns), "The fitted formula")
    if masks := _missing(data, names):
        raise ValueError(f"X has missing values in {_tally(masks)}. Drop or fill those rows.")
    return data


def _plain_columns(data: pd.DataFrame, names: Sequence[str]) -> dict[str, Floats]:
    columns = {name: column_values(data[name], "the data") for name in names}
    for name, values in columns.items():
        check_finite(values[:, None], [name], "The data", _UNDEFINED)
    return columns


def _prepared(column: pd.Series, only_category: bool) -> Any:
    """Make numbers float64, so that powers cannot overflow, and everything else categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().array
    if is_real_dtype(column.dtype) and not only_category:
        return column_values(column, "the data")
    values = pd.Series(column.to_numpy(dtype=object), dtype=object)
    if not only_category:
        if not any(isinstance(value, str) for value in values):
            return column_values(column, "the data")
        _refuse_numbers_as_text(values, str(column.name))
    return values


def _refuse_numbers_as_text(values: pd.Series, name: str) -> None:
    """Stop a numeric column with one stray word from turning into thousands of dummies."""
    text = values.astype(str)
    if text.str.fullmatch(r"\s*[-+$]?[\d.,]*\d([eE][-+]?\d+)?\s*").mean() > 0.5:
        stray = text[pd.to_numeric(text, errors="coerce").isna()]
        example = (stray if len(stray) else text).iloc[0]
        raise ValueError(
            f"Column {name!r} holds numbers stored as text, such as {example!r}. Convert it to "
            f"numbers, or write C({name}) if these are categories."
        )


def _names_in(node: ast.AST, in_category: bool) -> Iterator[tuple[str, bool]]:
    """Yield the names that an expression reads, and whether each is directly inside C()."""
    if isinstance(node, ast.Name):
        yield node.id, in_category
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        first = node.args[0] if node.args else None
        if node.func.id == "Q" and isinstance(first, ast.Constant):
            yield str(first.value), in_category
        for argument in [*node.args, *node.keywords]:
            yield from _names_in(argument, node.func.id == "C" and argument is first)
    else:
        for child in ast.iter_child_nodes(node):
            yield from _names_in(child, False)


def _variables(terms: Any, columns: Sequence[str]) -> dict[str, bool]:
    """Return the columns that some terms read, and whether only as categories."""
    variables: dict[str, bool] = {}
    for factor in (factor for term in terms for factor in term.factors):
        uses: list[tuple[str, bool]] = []
        if factor.eval_method.value == "lookup":
            uses = [(factor.expr, False)]
        elif factor.eval_method.value == "python":
            source = re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", factor.expr)
            found = _names_in(ast.parse(source, mode="eval"), False)
            uses = [use for use in found if use[0] in columns or use[0] not in TRANSFORMS]
        for name, in_category in uses:
            if name not in columns:
                raise unknown_column(name, columns, "The formula")
            variables[name] = variables.get(name, True) and in_category
    return variables


def _sides(formula: Any) -> list[Any]:
    """Return the terms of the outcomes, the regressors and, if given, the instruments."""
    if not isinstance(formula, str):
        raise ValueError(f"formula must be a string such as {_EXAMPLE}; got {formula!r}.")
    try:
        parsed: Any = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"The formula {formula!r} could not be read. {reason}") from None
    if not hasattr(parsed, "lhs") or isinstance(parsed.lhs, tuple) or not len(parsed.lhs):
        raise ValueError(f"The formula needs outcomes, joined by +, left of ~, as in {_EXAMPLE}.")
    right = parsed.rhs if isinstance(parsed.rhs, tuple) else (parsed.rhs,)
    if len(right) > 2:
        raise ValueError(f"The formula may have one |, followed by all instruments: {_EXAMPLE}.")
    if not all(any(term.degree == 0 for term in terms) for terms in right):
        raise ValueError(
            "The model always has an intercept; remove '- 1' or '0 +' from the formula."
        )
    return [parsed.lhs, *right]


def _parse(formula: Any, columns: Sequence[str]) -> list[_Part]:
    return [
        _Part(
            ModelSpec(formula=terms, na_action="ignore", output="numpy"), _variables(terms, columns)
        )
        for terms in _sides(formula)
    ]


def split_formula(formula: Any) -> tuple[str, str]:
    """Return the text on each side of ~, for a formula without instruments."""
    if len(_sides(formula)) > 2:
        raise ValueError(f"This model takes no | in its formula; got {formula!r}.")
    outcome, regressors = re.split(r"~(?=(?:[^`]*`[^`]*`)*[^`]*$)", formula, maxsplit=1)
    return outcome.strip(), regressors.strip()


def named_column(data: pd.DataFrame, argument: str, value: Any) -> Any:
    """Return the column that an argument names, or the argument if it is no name."""
    if not isinstance(value, str):
        return value
    if value not in data:
        raise unknown_column(value, list(data.columns), argument)
    return data[value]


def read_formula(
    formula: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    groups: Any,
    plain: Mapping[str, Any],
    *,
    reads_both_parts: bool = False,
) -> tuple[Sample, FormulaReader, dict[str, list[str]]]:
    """Check ``fit``'s arguments; return the sample, its reader and the names in each role.

    ``plain`` maps roles outside the formula, such as the factor, to a column each. With
    ``reads_both_parts`` the terms after ``|`` are not mere instruments, so new data needs them too.
    """
    if y is not None:
        raise ValueError("The formula names the outcomes, so call fit(data) without y.")
    data = as_table(X)
    parts = _parse(formula, list(data.columns))
    for role, name in plain.items():
        if not isinstance(name, str):
            raise ValueError(f"With a formula, {role} must be a column name; got {name!r}.")
        named_column(data, role, name)
    weights = read_weights(
        named_column(data, "sample_weight", sample_weight), len(data), data.index
    )
    labels = read_groups(named_column(data, "groups", groups), len(data), data.index)

    # Rows go first, so that centring and category levels come from the rows in use.
    used = list(dict.fromkeys([name for p in parts for name in p.variables] + [*plain.values()]))
    masks = _missing(data, used)
    for argument, values in (("sample_weight", weights), ("groups", labels)):
        if values is not None and (mask := np.asarray(pd.isna(values))).any():
            masks[argument] = mask
    rows, dropped = complete_rows(masks, len(data))
    n_missing = len(data) - len(rows)
    positive, weightless = weighted_rows(None if weights is None else weights[rows])
    rows, notes = rows[positive], (*dropped, *weightless)
    data = data[used].iloc[rows]

    fitted, blocks = [], []
    for part in parts:
        values, spec = part.evaluate(data)
        fitted.append(_Part(spec, part.variables))
        blocks.append(dict(zip(spec.column_names, values.T, strict=True)))
    outcomes, regressors, instruments = blocks[0], blocks[1], blocks[-1]
    if len(outcomes) != len(fitted[0].spec.terms):
        raise ValueError(f"The outcomes must be numeric; the formula gives {quoted(outcomes)}.")
    roles = {role: [name] for role, name in plain.items()}
    roles["endog"] = [name for name in regressors if name not in instruments]
    roles["instruments"] = [name for name in instruments if name not in regressors]
    controls = [name for name in regressors if name in instruments and name not in plain.values()]
    check_one_role_each({"the outcomes": list(outcomes), "the controls": controls, **roles})

    columns = regressors | instruments | _plain_columns(data, list(plain.values()))
    del columns[INTERCEPT]
    sample = Sample(
        X=np.array(list(columns.values())).reshape(len(columns), len(data)).T,
        columns=tuple(columns),
        y=np.column_stack(list(outcomes.values())),
        goods=tuple(outcomes),
        single_outcome=len(outcomes) == 1,
        index=data.index,
        n_missing=n_missing,
        notes=notes,
        positions=rows,
        source=data if reads_both_parts else None,
    )
    check_not_minute(sample.X, sample.columns)
    sample = with_survey_design(
        sample,
        None if weights is None else weights[rows],
        None if labels is None else labels.iloc[rows],
    )
    second = fitted[2] if reads_both_parts and len(fitted) > 2 else None
    features = tuple(name for name in columns if second or name not in roles["instruments"])
    reader = FormulaReader(features, fitted[0], fitted[1], tuple(plain.values()), second)
    return sample, reader, roles
