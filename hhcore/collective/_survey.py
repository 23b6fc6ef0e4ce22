"""The input of the collective model: singles and couples, with columns that may not apply."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hhcore._core.arrays import Floats, Indices
from hhcore._core.checks import counted, quoted, unknown_column, warn
from hhcore._core.columns import ColumnReader, read_columns
from hhcore._core.formulas import named_column
from hhcore._core.options import in_python, option
from hhcore._core.orthonormal import orthonormalise
from hhcore._core.sample import Sample, check_aligned, read_groups, with_survey_design
from hhcore._core.shares import check_budget_shares
from hhcore._core.tables import as_frame, column_names, column_values, finite_vector, numeric_table
from hhcore.collective._structure import COUPLE, SEXES, TYPES, People, Structure
from hhcore.exceptions import CollinearityError, ExtrapolationWarning, IdentificationError

_ROLES = ("household_type", "log_expenditure", "woman", "man", "distribution_factors")
# The types of household for which each role's columns mean nothing.
_UNUSED_BY = {"woman": (1,), "man": (0,), "distribution_factors": (0, 1)}
# What single precision leaves of a zero share that was computed as one less the others.
_RESIDUE = 1e-6


@dataclass(frozen=True)
class Coding:
    """Turns the user's columns into people. Inside, each is ``(value - origin) / unit``."""

    reader: ColumnReader
    named: Mapping[str, list[str]]
    origins: Mapping[str, float]
    units: Mapping[str, float]

    @property
    def columns(self) -> list[str]:
        """All columns with a role."""
        return [name for role in _ROLES for name in self.named[role]]

    @property
    def centre(self) -> float:
        """The origin of log expenditure."""
        return self.origins[self.named["log_expenditure"][0]]

    def people(self, values: Floats) -> People:
        """Code rows of ``columns``."""
        columns = self.columns
        coded = (values - [self.origins.get(c, 0.0) for c in columns]) / [
            self.units.get(c, 1.0) for c in columns
        ]
        types, x, woman, man, factors = np.split(
            coded, np.cumsum([len(self.named[r]) for r in _ROLES[:-1]]), axis=1
        )
        return People(types[:, 0].astype(np.int64), x[:, 0], (woman, man), factors)

    def read(self, X: Any) -> tuple[People, pd.Index]:
        """Read new rows."""
        frame = _as_table(X)
        if self.reader.labels is None or not isinstance(as_frame(X), pd.DataFrame):
            if frame.shape[1] != len(self.reader.features):
                self.reader.read(np.zeros(frame.shape), [])  # raises the usual error
            frame = frame.set_axis(self.reader.features, axis=1)
        for name in self.columns:
            if name not in frame:
                raise unknown_column(name, list(frame.columns), "The fitted model")
        named_reader = replace(self.reader, labels=self.reader.features)
        return self.people(
            named_reader.read(_numeric(frame, self.named)[0], self.columns)
        ), frame.index


@dataclass(frozen=True)
class Survey:
    """A checked sample. ``kept`` are the goods with an equation; the other follows by adding-up.

    ``groups`` has the cluster of every row that was given, also of those left out of the sample.
    """

    sample: Sample
    coding: Coding
    people: People
    structure: Structure
    kept: Indices
    assignable: tuple[int | None, int | None]
    is_trimmed: bool
    groups: pd.Series | None = None

    @property
    def weights(self) -> Floats:
        """The survey weights, or ones."""
        return np.ones(self.sample.n_obs) if self.sample.weights is None else self.sample.weights

    def all_goods(self, shares: Floats) -> Floats:
        """Put the good that was left out back in its place."""
        result = np.empty((len(shares), len(self.kept) + 1))
        result[:] = 1 - shares.sum(axis=1)[:, None]
        result[:, self.kept] = shares
        return result


def _as_table(X: Any) -> pd.DataFrame:
    X = as_frame(X)
    if isinstance(X, pd.DataFrame):
        return X.set_axis(column_names(X, "X"), axis=1)
    if sparse.issparse(X):
        raise TypeError("X is sparse, but dense data is required. Use X.toarray().")
    values = np.asarray(X, dtype=object)
    if values.ndim != 2:
        raise ValueError(f"X must be a table; its shape is {values.shape}.")
    if values.size == 0:
        numeric_table(np.empty(values.shape), "X", "x")  # raises the usual error
    return pd.DataFrame(values, columns=[f"x{i}" for i in range(values.shape[1])])


def _numeric(frame: pd.DataFrame, named: Mapping[str, list[str]]) -> tuple[pd.DataFrame, Indices]:
    """Give the types numbers, and put zero where a column does not apply."""
    (name,) = named["household_type"]
    types = pd.Index(TYPES).get_indexer(frame[name].to_numpy(dtype=object))
    if (unknown := types < 0).any():
        raise ValueError(
            f"Column {name!r} must hold {quoted(TYPES)}, but in "
            f"{counted(int(unknown.sum()), 'row')} it has {quoted(frame[name][unknown].unique())}. "
            "Recode or drop those rows."
        )
    columns = {name: types}
    for role, unused_by in _UNUSED_BY.items():
        applies = ~np.isin(types, unused_by)
        for column in named[role]:
            columns[column] = np.zeros(len(frame))
            columns[column][applies] = column_values(frame[column][applies], "X")
    return frame.assign(**columns), types


def _assignable(
    estimator: Any, y: pd.DataFrame, is_labelled: bool
) -> tuple[int | None, int | None]:
    goods = column_names(y, "y")
    finder = ColumnReader("y", goods, tuple(y.columns) if is_labelled else None)
    found: list[int | None] = []
    for sex in SEXES:
        names = finder.resolve(f"{sex}_good", getattr(estimator, f"{sex}_good"))
        if len(names) > 1:
            raise ValueError(
                f"{sex}_good must be one column of y; got {quoted(names)}. Add them up."
            )
        found.append(goods.index(names[0]) if names else None)
    if found[0] is not None and found[0] == found[1]:
        raise ValueError(
            f"{option('woman_good')} and {option('man_good')} are both {goods[found[0]]!r}."
        )
    return found[0], found[1]


def _without_others_goods(
    y: pd.DataFrame, types: Indices, assignable: tuple[int | None, ...]
) -> pd.DataFrame:
    y = y.copy()
    for sex, good in enumerate(assignable):
        if good is None:
            continue
        values, others = column_values(y.iloc[:, good], "y"), types == 1 - sex
        if buyers := np.count_nonzero(np.abs(values[others]) > _RESIDUE):
            raise ValueError(
                f"{str(y.columns[good])!r} is the {SEXES[sex]}'s own good, but it is not zero in "
                f"{counted(int(buyers), 'row')} of type {TYPES[1 - sex]!r}. Move that spending to "
                "another good."
            )
        y.isetitem(good, np.where(others, 0.0, values))
    return y


def _trimmed(sample: Sample, types: Indices, x: Floats, trim: float) -> Sample:
    """Keep households whose average rank within their type is from ``trim`` to 1 - ``trim``."""
    weights, kept = (
        np.ones(len(x)) if sample.weights is None else sample.weights,
        np.zeros(len(x), bool),
    )
    for rows in (np.flatnonzero(types == kind) for kind in np.unique(types)):
        ties = np.unique(x[rows], return_inverse=True)[1]
        mass = np.bincount(ties, weights[rows])
        ranks = (np.cumsum(mass) - (mass - mass / np.bincount(ties)) / 2) / mass.sum()
        kept[rows] = ((ranks >= trim - 1e-12) & (ranks <= 1 - trim + 1e-12))[ties]
    lost = counted(int((~kept).sum()), "household")
    note = f"Trimmed {lost}: {100 * trim:g}% at each end of each type."
    groups = None if sample.clusters is None else pd.Series(sample.clusters.codes[kept])
    rest = replace(sample, X=sample.X[kept], y=sample.y[kept], index=sample.index[kept]).with_note(
        note
    )
    return with_survey_design(rest, None if sample.weights is None else weights[kept], groups)


def _coding(
    reader: ColumnReader, named: dict[str, list[str]], sample: Sample, reference: Any
) -> tuple[Coding, Sample]:
    """Choose origins and units from the couples, and warn if the reference is unlike them all."""
    table = dict(zip(sample.columns, sample.X.T, strict=True))
    couples, (expenditure,) = table[named["household_type"][0]] == COUPLE, named["log_expenditure"]
    weights = None if sample.weights is None else sample.weights[couples]
    names = [name for role in _UNUSED_BY for name in named[role]]
    if isinstance(reference, str) and reference == "mean":
        origins = {name: float(np.average(table[name][couples], weights=weights)) for name in names}
    elif reference is None or isinstance(reference, Mapping):
        origins = {}
        for name, value in (reference or {}).items():
            if name not in names:
                raise unknown_column(str(name), names, "reference")
            origins[name] = float(finite_vector(value, "reference")[0])
    else:
        raise ValueError(f"reference must map columns to values, or be 'mean'; got {reference!r}.")
    if far := [
        n
        for n in names
        if not table[n][couples].min() <= origins.get(n, 0.0) <= table[n][couples].max()
    ]:
        message = (
            f"The reference couple is outside the sample in {quoted(far)}, so its share and "
            "scales, and the bounds on those, mean little. "
            f"Set {option('reference', 'mean')}, or give values inside the sample."
        )
        sample = sample.with_note(warn(message, ExtrapolationWarning))
    origins[expenditure] = float(np.average(table[expenditure], weights=sample.weights))
    units = {name: float(table[name][couples].std()) or 1.0 for name in names}
    return Coding(reader, named, origins, units), sample


def _check_assignable(survey: Survey) -> None:
    """Refuse a good that one sex never buys, unless it was declared to be the other's own."""
    sample, types = survey.sample, survey.people.types
    is_unbought = [np.abs(sample.y[types == sex]).max(axis=0) <= _RESIDUE for sex in (0, 1)]
    problems = []
    for sex, owner in enumerate(SEXES):
        goods = np.flatnonzero(is_unbought[1 - sex] & ~is_unbought[sex])
        if names := [sample.goods[good] for good in goods if good != survey.assignable[sex]]:
            remedy = (
                f"set {option(f'{owner}_good', names[0])}"
                if len(goods) == 1 and survey.assignable[sex] is None
                else f"add the {owner}'s goods up and give the sum as {option(f'{owner}_good')}"
            )
            problems.append(
                f"No single {SEXES[1 - sex]} buys {quoted(names)}. If only the {owner} uses it, "
                f"{remedy}; otherwise merge it with another good."
            )
    if problems:
        raise CollinearityError(" ".join(problems))


def _check_types(survey: Survey) -> None:
    """Refuse a type of household whose regressors or shares cannot be told apart."""
    people, structure, named = survey.people, survey.structure, survey.coding.named
    x = named["log_expenditure"][0]
    for kind, label in enumerate(TYPES):
        own, goods = (
            people.take(np.flatnonzero(people.types == kind)),
            survey.kept[structure.equations(kind)],
        )
        columns, names = (
            structure.share_design(own)[:, 1:],
            [*named["distribution_factors"], *named["woman"], *named["man"]],
        )
        if kind != COUPLE:
            columns, names = own.adults[kind], named[SEXES[kind]]
        shares = survey.sample.y[people.types == kind][:, goods]
        try:
            orthonormalise(
                np.column_stack([own.x, own.x**2, columns, shares]),
                [x, f"the square of {x}", *names, *(survey.sample.goods[good] for good in goods)],
                None,
            )
        except (CollinearityError, IdentificationError) as error:
            raise type(error)(f"Among households of type {label!r}: {error}") from None


def read_survey_of(
    estimator: Any, X: Any, y: Any, sample_weight: Any, groups: Any, trim: float
) -> Survey:
    """Read ``fit``'s arguments for the collective model."""
    owner, frame, y = type(estimator).__name__, _as_table(X), as_frame(y)
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    is_labelled = isinstance(y, pd.DataFrame)
    if not is_labelled:
        y = numeric_table(y, "y", "y", allow_vector=True)[0]
    if y.shape[1] < 3:
        raise ValueError(
            f"{option('y')} must hold the shares of at least three goods; it has {y.shape[1]}."
        )
    labels = tuple(as_frame(X).columns) if isinstance(as_frame(X), pd.DataFrame) else None
    reader = ColumnReader(owner, tuple(frame.columns), labels)
    named = {role: reader.resolve(role, getattr(estimator, role)) for role in _ROLES}
    for role in _ROLES[:2]:
        if len(named[role]) != 1:
            raise ValueError(f"{role} must give one column; got {getattr(estimator, role)!r}.")
    check_aligned(y, "y", len(frame), None if labels is None else frame.index)
    frame, types = _numeric(frame, named)
    shares = y if is_labelled else pd.DataFrame(y).add_prefix("y")
    assignable = _assignable(estimator, shares, is_labelled)
    shares = _without_others_goods(shares, types, assignable)
    index = shares.index if is_labelled and labels is None else frame.index
    sample, _, _ = read_columns(
        owner, frame.set_axis(index), shares.set_axis(index), sample_weight, groups, named
    )
    if unused := [c for c in sample.columns if not any(c in names for names in named.values())]:
        raise ValueError(
            f"Give {quoted(unused)} a role (woman, man or distribution_factors), or drop it from X."
        )
    check_budget_shares(sample.y, sample.goods)
    if trim:
        kinds, x = (sample.X[:, sample.columns.index(named[role][0])] for role in _ROLES[:2])
        sample = _trimmed(sample, kinds.astype(np.int64), x, trim)
    present = sample.X[:, sample.columns.index(named["household_type"][0])]
    if absent := [name for kind, name in enumerate(TYPES) if kind not in present]:
        raise IdentificationError(
            f"There is no household of type {quoted(absent)}, and the model needs all three. "
            + in_python("LinearResourceShares", otherwise="hhcore shares")
            + " needs no singles."
        )
    coding, sample = _coding(reader, named, sample, estimator.reference)
    people = coding.people(sample.X[:, [sample.columns.index(name) for name in coding.columns]])
    left_out = max(good for good in range(len(sample.goods)) if good not in assignable)
    kept = np.delete(np.arange(len(sample.goods)), left_out)
    hers, his = (None if good is None else good - (good > left_out) for good in assignable)
    sizes = len(named["woman"]), len(named["man"])
    structure = Structure(len(kept), (hers, his), sizes, len(named["distribution_factors"]))
    clusters = read_groups(named_column(frame, "groups", groups), len(frame), None)
    if clusters is not None:
        clusters = clusters.set_axis(frame.index).copy()
    survey = Survey(sample, coding, people, structure, kept, assignable, trim > 0, clusters)
    _check_assignable(survey)
    _check_types(survey)
    return survey
