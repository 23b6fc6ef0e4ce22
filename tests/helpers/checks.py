"""Tells hhcore's own errors from those that leak out of a library."""

import traceback
from contextlib import contextmanager


@contextmanager
def own_errors_only():
    """Let a ValueError pass if hhcore's Python raised it on purpose."""
    try:
        yield
    except ValueError as error:
        frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
        line = traceback.extract_tb(error.__traceback__)[-1].line
        if not (frame.f_globals["__name__"].startswith("hhcore.") and line.startswith("raise")):
            raise
