"""The ``hhcore`` command."""

from hhcore.cli._main import main

__all__ = ["main"]
