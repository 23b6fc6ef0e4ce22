"""Writes R's serialisation format, version 2, after the manual R Internals."""

import struct
from typing import NamedTuple

NA_INTEGER = -(2**31)
NA_REAL = bytes.fromhex("7ff00000000007a2")
_TYPES = {"logical": 10, "integer": 13, "double": 14, "character": 16, "list": 19}


class Vector(NamedTuple):
    kind: str
    values: list
    attributes: dict


def vector(kind, values, **attributes):
    """In attributes, `cls` is the class, `row_names` is row.names, and text needs no vector()."""
    names = {"cls": "class", "row_names": "row.names"}
    given = {
        names.get(name, name): own
        if isinstance(own, Vector)
        else vector("character", [own] if isinstance(own, str) else own)
        for name, own in attributes.items()
    }
    return Vector(kind, list(values), given)


def data_frame(columns, row_names=None):
    count = len(next(iter(columns.values())).values)
    rows = row_names or vector("integer", [None, -count])
    return vector("list", columns.values(), names=list(columns), cls="data.frame", row_names=rows)


def _integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def _string(text):
    if text is None:
        return _integers(9, -1)
    encoding, data = (0, text) if isinstance(text, bytes) else (8, text.encode())
    return _integers(9 | encoding << 12, len(data)) + data


def _pairs(named):
    cells = (_integers(2 | 1 << 10, 1) + _string(k) + _written(v) for k, v in named.items())
    return b"".join(cells) + _integers(254)


def _element(kind, value):
    if kind == "double":
        return (
            NA_REAL
            if value is None
            else value
            if type(value) is bytes
            else struct.pack(">d", value)
        )
    if kind in ("logical", "integer"):
        return _integers(NA_INTEGER if value is None else value)
    return _string(value) if kind == "character" else _written(value)


def _written(own):
    flags = _TYPES[own.kind] | ("class" in own.attributes) << 8 | bool(own.attributes) << 9
    body = b"".join(_element(own.kind, value) for value in own.values)
    return (
        _integers(flags, len(own.values)) + body + (_pairs(own.attributes) if flags >> 9 else b"")
    )


_HEADER = b"X\n" + _integers(2, 0x40300, 0x20300)


def rds(own):
    return _HEADER + _written(own)


def rda(**objects):
    return b"RDX2\n" + _HEADER + _pairs(objects)
