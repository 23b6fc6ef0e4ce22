"""The file being read, what its reader found, and the doubts that arose on the way."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hhcore._core.checks import is_integer, quoted, warn
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning

_MOST_EXPLAINED = 3


@dataclass(frozen=True)
class Contents:
    """A file's columns as arrays, in the order of their names, with any labels by name."""

    names: Sequence[str]
    columns: Sequence[Any]
    variable_labels: Mapping[str, str | None] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """A file, which prints as its user knows it even while it lies unpacked elsewhere.

    ``missing`` holds the user's missing values by column, and under None those of all columns.
    """

    path: Path
    name: str
    text: frozenset[str] = frozenset()
    missing: Mapping[str | None, Sequence[Any]] = field(default_factory=dict)
    _doubts: dict[str, dict[str, str]] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.name

    def missing_in(self, column: str) -> list[Any]:
        """Return the values that the user declared missing in a column."""
        return [*self.missing.get(None, ()), *self.missing.get(column, ())]

    def doubt(self, kind: str, column: str, message: str) -> None:
        """Note what a column has, for one warning of each kind however wide the file is."""
        self._doubts.setdefault(kind, {}).setdefault(column, f"{column!r} {message}")

    def warn_of_doubts(self, matters: Callable[[str], bool]) -> None:
        """Explain the first few columns of each kind, and name all the others."""
        for by_column in self._doubts.values():
            if names := list(filter(matters, by_column)):
                explained = " ".join(by_column[name] for name in names[:_MOST_EXPLAINED])
                rest = names[_MOST_EXPLAINED:]
                others = f" The like holds for {quoted(rest, len(rest))}." if rest else ""
                warn(f"In {self}, {explained}{others}", AmbiguousFileWarning)

    @contextmanager
    def reading(self, kind: str) -> Iterator[None]:
        """Turn a library's errors, which for damaged files are of any class, into one message."""
        try:
            yield
        except (ImportError, PermissionError, MemoryError, KeyboardInterrupt, SystemExit, Warning):
            raise
        except BaseException as error:  # a panic in Rust is not an Exception
            raise ValueError(f"{self} cannot be read as a file of {kind}: {error}") from error

    def choose(self, keyword: str, given: Any, names: Sequence[str], likely: Iterable[str]) -> str:
        """Pick a sheet or table by name or position, or else the only likely one."""
        if given is None:
            first, *others = likely
            if others:
                raise AmbiguousFileError(
                    f"{self} has tables in {quoted([first, *others], 20)}. "
                    f"Pass {option(keyword, first)} or another of them."
                )
            return first
        if given in names:
            return str(given)
        if (is_integer(given) or str(given).isdecimal()) and 1 <= int(given) <= len(names):
            return names[int(given) - 1]
        raise ValueError(
            f"{self} has no {keyword} {given!r}; its {keyword}s are {quoted(names, 20)}."
        )
