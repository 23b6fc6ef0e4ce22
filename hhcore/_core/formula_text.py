"""The text of a formula: its tokens, and how a column's name is written in it."""

import keyword
import re
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

_ALIAS = r"\$(?:[0-9a-f]{6})*\$"
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# What is read as it stands: a name in backticks, an alias, or a string.
LITERAL = re.compile(rf"(`[^`]*`|{_ALIAS}|{_STRING})", re.DOTALL)
_WORD = re.compile(r"(?:[\w.]|[^\x00-\x7f\s])+")
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_OPERATOR = re.compile(r"%in%|\*\*|##|[-+*/:^~|#()\[\]]")
_STATA_PREFIX = re.compile(r"(?:[ic]|i?b[0-9]{1,9}|i?[0-9]{1,9})\.(?=[^\W\d]|[`$])")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_STATA_OPERATORS = {"#": ":", "##": "*"}


class Token(NamedTuple):
    """A formula's text from ``start`` to ``end``. ``prefix`` is Stata's, as in ``i.region``."""

    kind: Literal["name", "code", "number", "operator"]
    text: str
    start: int
    end: int
    prefix: str = ""


def _is_plain(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)


def alias(name: str) -> str:
    """Stand in for a column in a formula that a program writes.

    Anything but a plain identifier becomes hexadecimal digits, so that no character of a name
    from a data file can be taken for syntax.
    """
    if name.isascii() and _is_plain(name):
        return name
    return "$" + "".join(f"{ord(character):06x}" for character in name) + "$"


def quote(name: str) -> str:
    """Show a column's name as a person would type it in a formula."""
    if _is_plain(name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def name_in(literal: str) -> str | None:
    """Return the column that backticks or an alias stand for, or None for a string."""
    if literal[0] == "$":
        points = [int(literal[i : i + 6], 16) for i in range(1, len(literal) - 1, 6)]
        return "".join(map(chr, points)) if max(points, default=0) <= 0x10FFFF else literal
    return literal[1:-1] if literal[0] == "`" else None


def readable(text: str) -> str:
    """Replace the aliases in formula text by names, for a message."""
    return LITERAL.sub(lambda m: quote(str(name_in(m[0]))) if m[0][0] == "$" else m[0], text)


def unreadable(formula: str, reason: str) -> ValueError:
    """Build the error for text that is not a formula."""
    return ValueError(f"The formula {readable(formula)!r} could not be read. {reason}")


def closing(text: str, start: int) -> int | None:
    """Return the position after the bracket that closes the one at ``start``."""
    expected, position = [], start
    while position < len(text):
        if literal := LITERAL.match(text, position):
            position = literal.end()
            continue
        character, position = text[position], position + 1
        if character in _CLOSERS:
            expected.append(_CLOSERS[character])
        elif character in ")]}`'\"":
            if character != expected.pop():
                return None
            if not expected:
                return position
    return None


def _after_brackets(formula: str, start: int) -> int:
    if (end := closing(formula, start)) is None:
        raise unreadable(formula, "A bracket or a quotation mark is not closed.")
    return end


def _operand(formula: str, start: int) -> Token | None:
    if (literal := LITERAL.match(formula, start)) and (name := name_in(literal[0])) is not None:
        return Token("name", name, start, literal.end())
    if formula[start] == "{":
        end = _after_brackets(formula, start)
        return Token("code", formula[start + 1 : end - 1], start, end)
    if not (word := _WORD.match(formula, start)):
        return None
    end = word.end()
    if _NUMBER.fullmatch(word[0]):
        return Token("number", word[0], start, end)
    while formula[end : end + 1] in ("(", "["):
        end = _after_brackets(formula, end)
        if formula[end : end + 1] == "." and (method := _WORD.match(formula, end)):
            end = method.end()
    return Token("name" if end == word.end() else "code", formula[start:end], start, end)


def _stray(character: str) -> str:
    if character == "=":
        return "Write y ~ x, with all instruments after |. A condition is I(region == 2)."
    if character in "<>!&%":
        return f"{character!r} belongs inside I(), as in I(age >= 65)."
    if character in "`'\"":
        return "Put a name with spaces or signs between a pair of backticks, as in `hh size`."
    if character == ",":
        return "Join terms by +. Options such as weights and clusters are arguments of fit."
    return f"{character!r} has no meaning here. Put a name that has it between backticks."


def tokens(formula: str, columns: Collection[str] = ()) -> Iterator[Token]:
    """Cut a formula into tokens. A column that is named like ``i.x`` is not Stata's notation."""
    position = 0
    while position < len(formula):
        if formula[position].isspace():
            position += 1
            continue
        token = _operand(formula, position)
        stata = _STATA_PREFIX.match(formula, position)
        if token and stata and token.text not in columns:
            bare = _operand(formula, stata.end())
            token = bare and bare._replace(start=position, prefix=stata[0][:-1])
        if token is None:
            if not (operator := _OPERATOR.match(formula, position)):
                raise unreadable(formula, _stray(formula[position]))
            text = _STATA_OPERATORS.get(operator[0], operator[0])
            token = Token("operator", text, position, operator.end())
        yield token
        position = token.end
