"""Turns a file's bytes into text."""

import codecs
import re

from hhcore._core.checks import warn
from hhcore._core.options import option
from hhcore.exceptions import AmbiguousFileError, AmbiguousFileWarning
from hhcore.io._source import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_encoding(encoding: str) -> None:
    """Refuse a name that is not an encoding of text."""
    try:
        b"a".decode(encoding, "ignore")
    except (LookupError, TypeError, ValueError):
        raise ValueError(f"There is no encoding {encoding!r}. Try 'cp1252' or 'utf-8'.") from None


def _remedy() -> str:
    return f"Pass {option('encoding', 'cp1250')}, or whichever it is."


def _warn_of_guess(source: Source, place: str, word: str) -> None:
    warn(
        f"{source} is not UTF-8, so it is read as Windows' cp1252, in which {place} has {word!r}. "
        f"Is that wrong? {_remedy()}",
        AmbiguousFileWarning,
    )


def _as_cp1252(byte: int) -> str:
    # Latin-1 has characters for the five bytes that cp1252 lacks, which keeps strings apart.
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)


def _mostly_utf_8(data: bytes) -> str | None:
    """Decode UTF-8 into which a few letters were typed in a code page, if that is what it is."""
    text = data.decode("utf-8", "surrogateescape")
    mended, strays = re.subn("[\udc80-\udcff]", lambda m: _as_cp1252(ord(m[0]) & 255), text)
    return mended if len(data) - len(text) > 4 * strays else None


def decoded(data: bytes, source: Source, encoding: str | None) -> str:
    """Decode a file of text, by its byte-order mark if it has one."""
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in (beginning := data[:2000].rstrip(b"\0")):
        nuls = [beginning[i::2].count(0) for i in (0, 1)]
        if min(nuls) <= max(nuls) // 4 and max(nuls) >= len(beginning) // 8:
            encoding = "utf-16-be" if nuls[0] > nuls[1] else "utf-16-le"
        elif re.search(rb"[\x01-\x08\x0e-\x19]", beginning):
            raise ValueError(f"{source} is not a text file. Save it as CSV.")
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        start = error.start
    line, text = data.count(b"\n", 0, start) + 1, data.decode("cp1252", "replace")
    if encoding is None and (mended := _mostly_utf_8(data)) is not None:
        warn(
            f"{source} is UTF-8, but for some bytes from line {line} on, which are read as "
            "Windows' cp1252. Check the accents there.",
            AmbiguousFileWarning,
        )
        return mended
    if encoding is not None or "\ufffd" in text or data.startswith(codecs.BOM_UTF8):
        wanted = encoding or "UTF-8"
        raise AmbiguousFileError(f"Line {line} of {source} is not {wanted}. {_remedy()}")
    word = re.split(r"[\s,;\"]", text[max(start - 20, 0) : start])[-1]
    word += re.split(r"[ \t\r\n,;\"]", text[start : start + 20])[0]
    _warn_of_guess(source, f"line {line}", word)
    return text


class Decoder:
    """Decodes the separate strings of a file that may not say how they are encoded."""

    def __init__(self, source: Source, encoding: str | None, *, is_unicode: bool = False) -> None:
        self._source, self._encoding, self._has_warned = source, encoding, False
        # A file that should be Unicode may still hold strings that were never translated.
        self._tried = ["utf-8"] * (is_unicode or not encoding) + ([encoding] if encoding else [])

    def __call__(self, data: bytes) -> str:
        """Decode one string."""
        for encoding in self._tried:
            try:
                return data.decode(encoding)
            except UnicodeDecodeError:
                continue
        if self._encoding is not None:
            raise AmbiguousFileError(
                f"{self._source} has {data[:40]!r}, which is not {self._encoding}. {_remedy()}"
            )
        text = "".join(map(_as_cp1252, data))
        if not self._has_warned:
            self._has_warned = True
            _warn_of_guess(self._source, "it", text[:40])
        return text
