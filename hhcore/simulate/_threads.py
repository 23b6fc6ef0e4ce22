"""Keeps replications that run in threads of one process from fitting the same model at once."""

import copy
import functools
import secrets
import threading
import types
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

# Their functions keep no model, and following them would be slow.
_LIBRARIES = {"builtins", "hhcore", "joblib", "numpy", "pandas", "scipy", "sklearn", "statsmodels"}
_MOST_OBJECTS = 100_000

_turns: "weakref.WeakValueDictionary[str, Any]" = weakref.WeakValueDictionary()
_turns_lock = threading.Lock()


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(own) for own in code.co_consts if isinstance(own, types.CodeType))
    return set(code.co_names).union(*inner)


def closed_over(function: types.FunctionType) -> dict[str, Any]:
    """Return the variables that a function takes from the one that made it."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found


def _is_of_library(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] in _LIBRARIES


def _parts(value: Any) -> Iterable[Any]:
    """Return the objects that code could reach through this one."""
    if isinstance(value, types.FunctionType):
        if _is_of_library(value):
            return ()
        names = _names(value.__code__)
        used = [value.__globals__[name] for name in names & value.__globals__.keys()]
        used += closed_over(value).values()
        modules = [vars(own) for own in used if isinstance(own, types.ModuleType)]
        used += [module[name] for module in modules for name in names & module.keys()]
        return [*used, value.__defaults__, value.__kwdefaults__]
    if isinstance(value, types.MethodType):
        return value.__self__, value.__func__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, dict | list | tuple | set | frozenset):
        return value.values() if isinstance(value, dict) else value
    if isinstance(value, type):
        return () if _is_of_library(value) else [*vars(value).values(), *value.__bases__]
    if isinstance(value, types.ModuleType):
        return ()
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if _is_of_library(value) and not callable(value):
        return ()
    return getattr(value, "__dict__", None), type(value)


def _is_model(value: Any) -> bool:
    if isinstance(value, type) or type(value).__module__.startswith("scipy."):
        return False  # fitting a distribution leaves it as it was
    return callable(getattr(type(value), "fit", None))


def _reaches_a_model(functions: Iterable[Any], copied: Iterable[Any]) -> bool:
    """Look for a model that threads would share. A copy shares what its functions refer to."""
    waiting = [*((own, True) for own in functions), *((own, False) for own in copied)]
    seen: dict[tuple[int, bool], Any] = {}
    while waiting:
        value, is_shared = waiting.pop()
        if isinstance(value, str | int | float | None) or (id(value), is_shared) in seen:
            continue
        seen[id(value), is_shared] = value
        if (is_shared and _is_model(value)) or len(seen) > _MOST_OBJECTS:
            return True
        is_shared = is_shared or isinstance(value, types.FunctionType | type)
        waiting += [(part, is_shared) for part in list(_parts(value))]
    return False


@dataclass(frozen=True)
class Sharing:
    """Gives each thread a copy of the settings, and makes them take turns if they share more."""

    study: str
    takes_turns: bool

    @classmethod
    def of(cls, functions: Sequence[Any], settings: Sequence[Mapping[str, Any]]) -> "Sharing":
        """Decide for one study."""
        return cls(secrets.token_hex(8), _reaches_a_model(functions, settings))

    @contextmanager
    def own(self, settings: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Yield settings that no other thread is using."""
        if threading.current_thread() is threading.main_thread():  # a process of its own
            yield settings
            return
        takes_turns = self.takes_turns
        try:
            settings = copy.deepcopy(settings)
        except Exception:  # such as a lock or an open file, which may raise anything
            takes_turns = True
        with _turns_lock:
            turn = _turns.setdefault(self.study, threading.Lock())
        with turn if takes_turns else nullcontext():
            yield settings
