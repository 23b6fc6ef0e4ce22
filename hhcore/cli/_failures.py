"""Failures in words, and the parts of a result that may fail without taking the rest along."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from hhcore._core.checks import warn
from hhcore.exceptions import HHCoreWarning, LimitError

_DEBUG = "HHCORE_TRACEBACK"


class MissingPartWarning(HHCoreWarning):
    """Something that was asked for is not in the result, so the command must not exit with 0."""


def reason(error: Exception) -> str:
    """Say what went wrong. A fault of hhcore's own is raised again if its traceback is wanted."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + ("." if error.filename is None else f": {error.filename}")
    if isinstance(error, MemoryError):
        return "There is not enough memory."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    if os.environ.get(_DEBUG):
        raise error
    return (
        f"This is a fault in hhcore ({type(error).__name__}: {error}). To report it, set "
        f"{_DEBUG}=1 and run the command again."
    )


@contextmanager
def separately(part: str) -> Iterator[None]:
    """Go on without a part of the result if it cannot be computed, and say why it is missing."""
    try:
        yield
    except LimitError:
        raise
    except ValueError as error:
        warn(f"{part} could not be computed. {error}", MissingPartWarning)
