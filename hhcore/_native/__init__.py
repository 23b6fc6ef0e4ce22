"""The compiled kernels."""

from importlib.util import find_spec

if find_spec("hhcore._native.kernels") is None:
    raise ImportError(
        "hhcore was imported from a source folder, which has no compiled kernels. Start Python "
        "in another folder to use an installed copy, or run `make setup` here and use "
        ".venv/bin/python."
    )
