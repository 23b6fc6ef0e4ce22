"""Standard output and standard error, either of which may be closed or full."""

import contextlib
import io
import os
import sys
from typing import Any, TextIO


def _discard(stream: TextIO) -> None:
    """Point a failed stream at nothing, or Python would fail again to flush it at exit."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nothing:
        os.dup2(nothing.fileno(), stream.fileno())


class Forgiving:
    """Standard error whose failure stops no work, since nothing asked for goes there."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = io.StringIO() if stream is None else stream

    def write(self, text: str) -> int:
        """Write through at once, or drop the text."""
        try:
            self._stream.write(text)
            self._stream.flush()
        except (OSError, ValueError):
            _discard(self._stream)
        return len(text)

    def flush(self) -> None:
        """Do nothing, as every write is flushed."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def print_result(text: str) -> None:
    """Print, and raise OSError unless the text arrived or its reader had seen enough."""
    if sys.stdout is None:
        raise OSError("The result could not be printed: standard output is closed.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    try:
        print(text, flush=True)
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):  # as head closes it
            raise OSError(f"The result could not be printed: {error.strerror}.") from error
