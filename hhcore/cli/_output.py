"""Prints a result and saves it in the forms asked for. A file is replaced whole or not at all."""

import argparse
import io
import json
import os
import secrets
import shutil
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import hhcore
from hhcore.cli._result import Result, as_json
from hhcore.report._csv import csv_text
from hhcore.report._figures import pyplot
from hhcore.report._page import html_page
from hhcore.report._summary import WIDTH, Summary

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
    noted = [note for summary in result.summaries for note in summary.notes]
    others = [text for text in dict.fromkeys(warned) if not any(text in note for note in noted)]
    notes, made_by = [*others, *dict.fromkeys(noted)], f"hhcore {hhcore.__version__}"
    summaries = [*result.summaries, *([Summary("Other warnings", notes=others)] if others else [])]
    document = {"version": hhcore.__version__, "command": command, "source": result.source}
    document |= as_json({"verdict": result.verdict, "warnings": notes, "table": result.table})
    figures = {result.plots[name].caption: image for name, image in images.items()}
    texts = {
        "json": lambda: json.dumps(document | as_json(result.numbers), indent=1) + "\n",
        "report": lambda: html_page(
            result.title,
            result.source,
            result.verdict,
            notes,
            result.summaries,
            figures,
            f"{command}\n\n# {made_by}",
        ),
        "latex": lambda: "\n".join(summary.to_latex() for summary in summaries),
        "csv": lambda: csv_text(result.table),
    }
    for kind, path in _destinations(options).items():
        write_atomically(path, texts[kind]().encode(errors="backslashreplace"))
    stated = [finding for summary in result.summaries for finding in summary.findings]
    if set(result.verdict) <= set(stated):
        parts = list(map(str, summaries))
    else:
        parts = [
            str(replace(s, findings=[f for f in s.findings if f not in result.verdict]))
            for s in summaries
        ]
        paragraphs = [textwrap.fill(sentence, WIDTH) for sentence in result.verdict]
        parts.append("Verdict\n=======\n" + "\n\n".join(paragraphs))
    if options.plots:
        for name, image in images.items():
            write_atomically(Path(options.plots) / f"{name}.png", image)
        parts.append(f"Saved in {options.plots}: {', '.join(f'{name}.png' for name in images)}.")
    if options.json == _STANDARD_OUTPUT:
        return texts["json"]().rstrip()
    return f"{result.source}\n\n" + "\n\n\n".join(parts)
