"""Prints a result and saves it in the forms asked for. A file is replaced whole or not at all."""

import argparse
import io
import os
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path

from hhcore.cli._layout import Layout
from hhcore.cli._result import Result
from hhcore.report._figures import pyplot

_FILES = ("json", "report", "latex", "csv")
_STANDARD_OUTPUT = "-"


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Register the options that every subcommand has for its output."""
    add = parser.add_argument_group("output").add_argument
    add(
        "--json",
        nargs="?",
        const=_STANDARD_OUTPUT,
        metavar="FILE",
        help="print JSON in place of text, or save it",
    )
    add("--report", metavar="FILE.html", help="save one page with verdict, tables and figures")
    add("--latex", metavar="FILE.tex", help="save the tables as a LaTeX fragment")
    add("--csv", metavar="FILE.csv", help="save the main table at full precision")
    add("--plots", metavar="FOLDER", help="save the figures there as PNG files")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show bars on standard error (on a terminal)",
    )


def _destinations(options: argparse.Namespace) -> dict[str, Path]:
    given = {kind: getattr(options, kind) for kind in _FILES}
    if given["json"] == _STANDARD_OUTPUT:
        del given["json"]
    return {kind: Path(name).expanduser() for kind, name in given.items() if name is not None}


def prepare(options: argparse.Namespace) -> None:
    """Fail before the work, not after it, if its output could not be saved."""
    taken = {Path(options.file).expanduser().resolve(): "the survey"} if "file" in options else {}
    for kind, path in _destinations(options).items():
        if path.is_dir() or not path.parent.is_dir():
            problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
            raise ValueError(f"--{kind} {path} {problem}.")
        if (other := taken.setdefault(path.resolve(), f"--{kind}")) != f"--{kind}":
            raise ValueError(f"--{kind} {path} would overwrite {other}.")
    if options.plots or options.report:
        pyplot().switch_backend("agg")
    if options.plots:
        Path(options.plots).mkdir(parents=True, exist_ok=True)


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside the file and rename, so that a reader sees the old version or the new."""
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        path.write_bytes(content)
        return
    path = path.resolve()
    temporary = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    except OSError as error:
        raise OSError(f"{path} could not be written: {error.strerror}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def draw_figures(result: Result, options: argparse.Namespace) -> dict[str, bytes]:
    """Return the figures as PNG, if any output needs them."""
    images = {}
    for name, plot in result.plots.items() if options.plots or options.report else ():
        figure, buffer = plot.draw(), io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
        pyplot().close(figure)
        images[name] = buffer.getvalue()
    return images


def deliver(
    result: Result,
    images: dict[str, bytes],
    warned: Sequence[str],
    options: argparse.Namespace,
    command: str,
) -> str:
    """Save the files, and return what to print."""
    layout = Layout(result, images, warned, command)
    texts = {"json": layout.json, "report": layout.page, "latex": layout.latex, "csv": layout.csv}
    for kind, path in _destinations(options).items():
        write_atomically(path, texts[kind]().encode(errors="backslashreplace"))
    parts = [layout.text()]
    if options.plots:
        for name, image in images.items():
            write_atomically(Path(options.plots) / f"{name}.png", image)
        parts.append(f"Saved in {options.plots}: {', '.join(f'{name}.png' for name in images)}.")
    return layout.json().rstrip() if options.json == _STANDARD_OUTPUT else "\n\n\n".join(parts)
