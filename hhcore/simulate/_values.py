"""Describes a design's values, so that a checkpoint notices when a label's meaning changes.

A description leaves out what running the study changes, such as a model's estimates.
"""

import dataclasses
import enum
import functools
import hashlib
import numbers
import os
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hhcore.simulate._threads import closed_over

_DEEPEST, _MOST_ITEMS, _LONGEST_TEXT = 6, 50, 80
_PLAIN = (str, bytes, numbers.Number, np.bool_, type(None), range, enum.Enum, os.PathLike)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _of_array(values: Any) -> str:
    if values.dtype.kind == "f":
        with np.errstate(all="ignore"):  # in single precision, processors' roundings agree
            data = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4").tobytes()
    elif values.dtype.kind in "biu":
        data = values.astype("<i8").tobytes()
    else:
        data = repr([_summary(cell) for cell in values.ravel().tolist()]).encode()
    return f"an array of shape {values.shape} and digest {_digest(data)}"


def _summary(value: Any) -> str:
    """Say what a value is, without its parts."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, _PLAIN):
        text = repr(value)
        return text if len(text) <= _LONGEST_TEXT else f"text of digest {_digest(text.encode())}"
    if isinstance(value, np.ndarray):
        return _of_array(value)
    if isinstance(value, list | tuple):
        return f"a sequence of {len(value)}"
    if isinstance(value, Mapping | set | frozenset):
        return f"a collection of {_summary(', '.join(sorted(map(_summary, value))))}"
    if isinstance(value, type | types.FunctionType | types.BuiltinFunctionType | np.ufunc):
        return value.__name__
    return f"a {type(value).__name__}"


def _of_code(code: types.CodeType) -> list[Any]:
    inner = [_of_code(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    constants = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in inner]
    return [code.co_code, code.co_names, constants]


def _parts(value: Any) -> Mapping[str, Any]:
    if isinstance(value, (*_PLAIN, np.ndarray, type, types.ModuleType)):
        return {}
    if isinstance(value, pd.DataFrame):
        columns = {f"[{name!r}]": column.to_numpy() for name, column in value.items()}
        return {".columns": value.columns.to_numpy()} | columns
    if isinstance(value, pd.Series):
        return {".index": value.index.to_numpy(), ".values": value.to_numpy()}
    if isinstance(value, Mapping):
        return {f"[{_summary(key)}]": item for key, item in value.items()}
    if isinstance(value, list | tuple):
        return {f"[{position}]": item for position, item in enumerate(value)}
    if isinstance(value, functools.partial):
        return {".func": value.func, ".args": value.args, ".keywords": value.keywords}
    if isinstance(value, types.MethodType):
        return {".__self__": value.__self__, ".__name__": value.__name__}
    if isinstance(value, types.FunctionType):
        given = closed_over(value).items()
        parts = {f".{name}": own for name, own in given if not isinstance(own, list | dict | set)}
        parts |= {".defaults": value.__defaults__, ".keywords": value.__kwdefaults__}
        if "<" in value.__qualname__:  # a lambda or a local function, whose name says little
            parts[f".code ({sys.implementation.cache_tag})"] = repr(_of_code(value.__code__))
        return parts
    if callable(getattr(value, "get_params", None)):
        return {f".{name}": own for name, own in value.get_params(deep=False).items()}
    if dataclasses.is_dataclass(value):
        attributes = {own.name: getattr(value, own.name, None) for own in dataclasses.fields(value)}
    else:
        attributes = getattr(value, "__dict__", {})
    return {f".{name}": own for name, own in attributes.items() if "_" not in (name[0], name[-1])}


def _walk(path: str, value: Any, depth: int) -> Iterator[tuple[str, str]]:
    yield path, _summary(value)
    parts = _parts(value) if depth < _DEEPEST else {}
    found = (pair for step, own in parts.items() for pair in _walk(path + step, own, depth + 1))
    if len(parts) > _MOST_ITEMS:
        yield f"the digest of {path}", _digest(repr(sorted(found)).encode())
    else:
        yield from found


def described(settings: Mapping[str, Any]) -> dict[str, str]:
    """Describe each part of a design's settings, under a path such as ``model.limit``."""
    return dict(pair for name, value in settings.items() for pair in _walk(name, value, 0))
