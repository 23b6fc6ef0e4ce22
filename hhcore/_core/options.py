"""Names options in messages as their reader would type them: as keywords, or as flags."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

# From a keyword and its value (``...`` for none) to what the reader types, if they can at all.
Spelling: TypeAlias = Callable[[str, object], str | None]


def _as_keyword(name: str, value: object) -> str:
    return name if value is ... else f"{name}={value!r}"


def not_offered(name: str, value: object) -> None:
    """Spell nothing, for a model fitted inside another, whose options nobody can set."""


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=_as_keyword)


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    """Name options in another way in the messages written meanwhile."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


def option(name: str, value: object = ...) -> str:
    """Name an option that a message is about: ``n_boot=0`` in Python, ``--boot 0`` in a shell."""
    return _spelling.get()(name, value) or _as_keyword(name, value)


def advice(sentence: str, name: str, value: object = ..., *, otherwise: str = "") -> str:
    """Put an option, or a method, in place of ``{}``, unless the reader has no way to use it."""
    typed = _spelling.get()(name, value)
    return otherwise if typed is None else sentence.replace("{}", typed)


def command_advice(sentence: str, name: str, value: object = ...) -> str:
    """Do the same for an option that only the command has."""
    return "" if _spelling.get() is _as_keyword else advice(sentence, name, value)


def in_python(text: str, *, otherwise: str = "") -> str:
    """Return advice that only a program can follow, unless the reader is at the command line."""
    return text if _spelling.get() is _as_keyword else otherwise
