"""Parses the command line, runs a subcommand, and turns failures into one line."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

import hhcore
from hhcore._native import kernels
from hhcore.cli import _rank
from hhcore.exceptions import HHCoreWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    Parameters
    ----------
    arguments : sequence of str, optional
        By default those of the process.

    Returns
    -------
    int
        0 on success, 1 for an error in the data or the model, 130 after Ctrl-C.
    """
    parser = argparse.ArgumentParser(prog="hhcore", description=hhcore.__doc__, allow_abbrev=False)
    version = f"hhcore {hhcore.__version__} ({kernels.vector_path()} kernels)"
    parser.add_argument("--version", action="version", version=version)
    _rank.add_commands(parser.add_subparsers(title="commands", required=True, metavar="COMMAND"))
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            # Each of these is printed among the notes of the result.
            warnings.simplefilter("ignore", HHCoreWarning)
            print(options.run(options), flush=True)
    except BrokenPipeError:
        # The reader, such as head, has seen enough; keep Python from flushing again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError) as error:
        print(f"hhcore: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("hhcore: interrupted", file=sys.stderr)
        return 130
    return 0
