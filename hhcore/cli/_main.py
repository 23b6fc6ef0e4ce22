"""Parses the command line, runs a subcommand, and turns failures into one line."""

import argparse
import difflib
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import hhcore
from hhcore._native import kernels
from hhcore.cli import _censored, _collective, _demand, _output, _rank, _smooth, _twopart
from hhcore.cli._survey import as_flags
from hhcore.exceptions import AmbiguousFileWarning, HHCoreWarning

_EXAMPLE = """example:
  hhcore demo
  hhcore smooth survey.dta --goods share_food --expenditure total --report curves.html

Each command's --help has an example of its own."""


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviations, so that a new option cannot break a script."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)

    def parse_known_args(self, *given: Any, **more: Any) -> Any:
        options, rest = super().parse_known_args(*given, **more)
        if rest and rest[0].startswith("--"):
            flags = [flag for action in self._actions for flag in action.option_strings]
            if close := difflib.get_close_matches(rest[0], flags, n=1):
                self.error(f"there is no option {rest[0]}. Did you mean {close[0]}?")
        return options, rest

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"hhcore: error: {message.rstrip('.')} (see {self.prog} --help)\n")


def _parser() -> _Parser:
    parser = _Parser(
        prog="hhcore",
        description=hhcore.__doc__,
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    version = f"hhcore {hhcore.__version__} ({kernels.vector_path()} kernels)"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for family in (_rank, _censored, _twopart, _demand, _collective, _smooth):
        family.add_commands(commands)
    for command in commands.choices.values():
        _output.add_output_options(command)
    return parser


def _run(options: argparse.Namespace, command: str, caught: list[warnings.WarningMessage]) -> str:
    _output.prepare(options)
    result = options.run(options)
    images = _output.draw_figures(result, options)
    warned = [as_flags(str(w.message)) for w in caught if w.category is AmbiguousFileWarning]
    warned += [str(w.message) for w in caught if w.category is not AmbiguousFileWarning]
    return _output.deliver(result, images, warned, options, command)


def _reason(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.strerror}: {error.filename}"
    return "There is not enough memory." if isinstance(error, MemoryError) else str(error)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    Parameters
    ----------
    arguments : sequence of str, optional
        By default those of the process.

    Returns
    -------
    int
        0 on success, 1 for an error in the data or the model, 130 after Ctrl-C. A mistake in the
        options exits with 2.
    """
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HHCoreWarning)
        try:
            print(_run(options, shlex.join(["hhcore", *arguments]), caught), flush=True)
        except BrokenPipeError:
            # The reader, such as head, has seen enough; keep Python from flushing again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, OSError, ImportError, MemoryError) as error:
            # A doubt about the file is often the cause of what went wrong next.
            doubts = [str(w.message) for w in caught if w.category is AmbiguousFileWarning]
            line = " ".join(" ".join([_reason(error), *doubts]).split())
            print(f"hhcore: error: {as_flags(line)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("hhcore: interrupted", file=sys.stderr)
            return 130
    return 0
