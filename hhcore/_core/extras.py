"""Imports what only an extra installs."""

import importlib
from typing import Any


def optional_module(name: str, extra: str, purpose: str) -> Any:
    """Import a module, or say how to get it."""
    package = name.partition(".")[0]
    try:
        importlib.import_module(package)
        return importlib.import_module(name)
    except ImportError:
        distribution = package.replace("_", "-")
        raise ImportError(
            f"{purpose} needs {distribution}, from the extra `{extra}`: pip install {distribution}"
        ) from None
