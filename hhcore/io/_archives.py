"""Unpacks compressed files and zip archives."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from hhcore._core.checks import quoted
from hhcore.io._source import Source

COMPRESSIONS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
ARCHIVE = ".zip"


def _member(
    archive: zipfile.ZipFile, source: Source, endings: Collection[str], table: Any
) -> PurePosixPath:
    files = [PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")]
    # A Mac adds a hidden twin of each file.
    tables = [f for f in files if f.suffix.lower() in endings and not f.name.startswith(".")]
    if not tables:
        raise ValueError(f"{source} holds no file that ends in {quoted(endings, 30)}.")
    names = {str(file): file for file in tables}
    by_short_name = [name for name, file in names.items() if table in (file.name, file.stem)]
    if table not in names and len(by_short_name) == 1:
        table = by_short_name[0]
    notes = ("readme", "read_me", "license", "licence", "codebook", "notes")
    likely = [name for name, file in names.items() if not file.name.lower().startswith(notes)]
    return names[source.choose("table", table, list(names), likely or names)]


@contextmanager
def unpacked(source: Source, endings: Collection[str], table: Any) -> Iterator[Source]:
    """Yield the file itself, or a temporary copy of the one that it holds."""
    suffix = source.path.suffix.lower()
    if suffix != ARCHIVE and suffix not in COMPRESSIONS:
        yield source
        return
    with ExitStack() as stack:
        file: Any = stack.enter_context(source.path.open("rb"))
        if suffix == ARCHIVE:
            with source.reading("zip"):
                archive = stack.enter_context(zipfile.ZipFile(file))
            member = _member(archive, source, endings, table)
            stored = next(n for n in archive.namelist() if PurePosixPath(n) == member)
            name, ending = f"{member} in {source}", member.suffix
        else:
            name, ending = source.name, source.path.with_suffix("").suffix
        # Only the ending comes from the archive, so nothing is written outside this folder.
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), f"survey{ending}")
        with source.reading(suffix[1:]), copy.open("wb") as target:
            if suffix == ARCHIVE:
                file = stack.enter_context(archive.open(stored))
            elif file.peek(3).startswith((b"\x1f\x8b", b"BZh", b"\xfd7z")):
                # Otherwise a browser has unpacked it, and left the name.
                file = stack.enter_context(COMPRESSIONS[suffix](file))
            shutil.copyfileobj(file, target)
        yield replace(source, path=copy, name=name)
