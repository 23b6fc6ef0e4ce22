"""Turns the columns and terms typed on the command line into a formula's parts.

A name that comes from the file enters a formula only as its ``alias``.
"""

import fnmatch
import re
from collections.abc import Iterator, Mapping, Sequence

from hhcore._core.checks import quoted, unknown_column, warn
from hhcore._core.columns import check_one_role_each
from hhcore._core.formula_terms import read_factor
from hhcore._core.formula_text import LITERAL, alias, closing, quote, readable, tokens
from hhcore.exceptions import FormulaWarning

__all__ = ["check_roles", "column", "quote", "terms"]


def column(option: str, name: str, columns: Sequence[str]) -> str:
    """Return the name if the file has such a column."""
    if name not in columns:
        raise unknown_column(name, columns, option)
    return name


def check_roles(roles: Mapping[str, Sequence[str]]) -> None:
    """Refuse a term that two options give."""
    check_one_role_each({option: list(map(readable, given)) for option, given in roles.items()})


def terms(option: str, typed: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Expand names, comma-separated lists, patterns such as share_* and formula terms."""
    items = (item for word in typed for item in ([word] if word in columns else _items(word)))
    return [term for item in items for term in _expanded(option, item, columns)]


def _items(word: str) -> Iterator[str]:
    """Cut at the commas that are outside brackets and backticks."""
    start = position = 0
    while position <= len(word):
        character = word[position : position + 1]
        if character in (",", ""):
            if item := word[start:position].strip():
                yield item
            start = position + 1
        elif character in "({":
            position = (closing(word, position) or position + 1) - 1
        elif character == "`" and (name := LITERAL.match(word, position)):
            position = name.end() - 1
        position += 1


def _expanded(option: str, item: str, columns: Sequence[str]) -> list[str]:
    if item in columns:
        return [alias(item)]
    matches, has_syntax = fnmatch.filter(columns, item), bool(re.search(r"[(:{]", item))
    if matches and not has_syntax:
        if all(name in columns for name in item.split("*")):
            message = (
                f"{option} {item} was read as a pattern, which matches {quoted(matches)}. For the "
                f"columns and their product, write '({item})'."
            )
            warn(message, FormulaWarning)
        return list(map(alias, matches))
    if not has_syntax and all(name in columns for name in item.split()):
        return list(map(alias, item.split()))
    try:
        _check_term(item, columns, has_syntax)
    except ValueError as error:
        if matches:
            return list(map(alias, matches))
        if has_syntax or re.search(r"[#^`]|^(?:[icLDF]|i?b?\d+)\.", item):
            raise ValueError(f"{option} {item!r}: {error}") from None
        is_arithmetic = re.search(r"\w\s*(?:[-/<>]|[<>=!]=)\s*\w", item)
        hint = f" For arithmetic or a condition, write 'I({item})'." if is_arithmetic else ""
        raise ValueError(f"{unknown_column(item, columns, option)}{hint}") from None
    return [item]


def _check_term(item: str, columns: Sequence[str], has_syntax: bool) -> None:
    """Refuse text that is not complete terms, and so would change those beside it."""
    depth, wants_operand, found = 0, True, list(tokens(item, columns))
    for token in found:
        if token.kind in ("name", "code"):
            read_factor(token, columns)
        mark = token.text if token.kind == "operator" else None
        depth += (mark == "(") - (mark == ")")
        is_misplaced = (mark in (None, "(")) != wants_operand
        if depth < 0 or is_misplaced or mark in ("~", "|", "[", "]"):
            raise ValueError(f"{item[token.start : token.end]!r} is out of place in a term.")
        if mark in ("-", "/") and not has_syntax:
            raise ValueError(f"For arithmetic, write 'I({item})'.")
        wants_operand = mark not in (None, ")")
    if depth or wants_operand or all(token.kind in ("number", "operator") for token in found):
        raise ValueError("The term is incomplete.")
