"""Reads the Python inside a term, so that a column's name is never evaluated."""

import ast
import difflib
import functools
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hhcore._core.checks import unknown_column
from hhcore._core.expressions import Expression, compiled, unevaluated
from hhcore._core.formula_functions import ADVICE, CATEGORY_MAKERS, FUNCTIONS, MAY_MIX_ROWS, VALUES
from hhcore._core.formula_text import LITERAL, name_in, quote, readable

_FROM_R_AND_STATA = {
    r"\b(?:as|is)\.(?=(?:factor|numeric|na)\()": "",
    r"%in%": " in ",
    r"~=": "!=",
    r"&&": "&",
    r"\|\|": "|",
}
_WORDS = {r"&": " and ", r"\|": " or ", r"!(?!=)": " not "}


def read_expression(code: str, columns: Collection[str]) -> Expression:
    """Read the code of one factor, such as ``log(income)``."""
    try:
        tree, names = _syntax_tree(code)
        resolver = _Resolver(names, columns, readable(code))
        body = resolver.visit(tree)
        if (name := _column_of(body)) is not None:
            return Expression.of_column(name)
        label = ast.unparse(body)
        if not resolver.used:
            raise unevaluated(label, "It uses no column.")
        may_mix_rows = any(map(_may_mix_rows, ast.walk(body)))
        source = ast.unparse(_Rewriter(list(resolver.used)).visit(body))
        compiled(source)
    except (SyntaxError, RecursionError, MemoryError, UnicodeError) as error:
        raise ValueError(
            f"The formula's term {readable(code)!r} could not be read: "
            f"{getattr(error, 'msg', 'it is too long or deep')}. Test equality with ==, and put a "
            "name with spaces or signs between backticks."
        ) from None
    uses = resolver.used
    return Expression(
        label,
        tuple(uses),
        source,
        frozenset(name for name in uses if False in uses[name]),
        frozenset(name for name in uses if True in uses[name]),
        tuple(resolver.compared),
        may_mix_rows,
    )


def _may_mix_rows(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        is_numpy = getattr(node.value, "target", None) == "_g_np"
        return not (is_numpy and isinstance(getattr(np, node.attr, None), np.ufunc))
    if isinstance(node, ast.Name):
        return getattr(node, "target", "")[3:] in MAY_MIX_ROWS
    return isinstance(node, ast.Subscript | ast.comprehension | ast.MatMult)


def _syntax_tree(code: str) -> tuple[ast.expr, dict[str, str]]:
    """Parse code with placeholders for quoted names; also return the name behind each."""
    pieces, stem = LITERAL.split(code), "_name"
    names: dict[str, str] = {}
    while stem in unicodedata.normalize("NFKC", code):
        stem += "_"

    def placeholder(name: str) -> str:
        names[key := f"{stem}{len(names)}"] = name
        return f" {key} "

    def protected(word: re.Match[str]) -> str:  # Python would read the micro sign as a Greek mu
        return word[0] if unicodedata.is_normalized("NFKC", word[0]) else placeholder(word[0])

    for i, piece in enumerate(pieces):
        if i % 2 == 0:
            pieces[i] = re.sub(r"\w+", protected, piece)
        elif (name := name_in(piece)) is not None:
            pieces[i] = placeholder(name)

    def rewritten(rules: dict[str, str]) -> str:
        for pattern, replacement in rules.items():
            pieces[::2] = [re.sub(pattern, replacement, piece) for piece in pieces[::2]]
        return "".join(pieces).replace("\n", " ").strip()

    text = rewritten(_FROM_R_AND_STATA)
    if any(re.search(r"!(?!=)", piece) for piece in pieces[::2]):
        text = rewritten(_WORDS)
    nodes = list(ast.walk(tree := ast.parse(text, mode="eval")))
    # Python ranks &, | and ^ unlike Stata and R, so these are settled in the text.
    if any(_binds_too_tightly(node, text.encode()) for node in nodes):
        tree = ast.parse(rewritten(_WORDS), mode="eval")
    if any(map(_is_power, nodes)):
        tree = ast.parse(rewritten({r"\^": "**"}), mode="eval")
    return tree.body, names


def _binds_too_tightly(node: ast.AST, text: bytes) -> bool:
    """Tell whether this is ``a > 0 & b > 0``, which Python reads as ``a > (0 & b) > 0``."""
    return isinstance(node, ast.Compare) and any(
        isinstance(side, ast.BinOp)
        and isinstance(side.op, ast.BitAnd | ast.BitOr)
        and not (
            text[: side.col_offset].rstrip().endswith(b"(")
            and text[side.end_col_offset :].lstrip().startswith(b")")
        )
        for side in (node.left, *node.comparators)
    )


def _is_power(node: ast.AST) -> bool:
    """Tell ``x ^ 2`` from the exclusive or of two conditions."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
        return False
    return not any(isinstance(part, ast.Compare) for part in ast.walk(node.right))


def _column_of(node: ast.AST) -> str | None:
    """Return the column that ``_Resolver`` found a node to be."""
    return getattr(node, "column", None)


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        return (owner := _dotted(node.value)) and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


class _Resolver(ast.NodeTransformer):
    """Decides by its place whether a name is a column or a function, so ``log(log)`` works."""

    def __init__(self, quoted: dict[str, str], columns: Collection[str], typed: str) -> None:
        self.quoted, self.columns, self.typed = quoted, columns, typed
        self.used: dict[str, set[bool]] = {}
        self.compared: list[tuple[str, Any]] = []
        self.local: set[str] = set()
        self.in_category: list[ast.AST] = []

    def _column(self, name: str, node: ast.AST, shown: str | None = None) -> ast.Name:
        if name not in self.columns:
            raise unknown_column(name, list(self.columns), "The formula")
        self.used.setdefault(name, set()).add(node in self.in_category)
        return _tagged(shown or quote(name), column=name)

    def _within(self, node: ast.AST, bound: set[str]) -> ast.AST:
        outer, self.local = self.local, self.local | bound
        self.generic_visit(node)
        self.local = outer
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        return self._within(node, {argument.arg for argument in node.args.args})

    def visit_ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> ast.AST:
        first = node.generators[0]
        values, first.iter = self.visit(first.iter), ast.Constant(None)
        targets = (part for loop in node.generators for part in ast.walk(loop.target))
        self._within(node, {part.id for part in targets if isinstance(part, ast.Name)})
        first.iter = values
        return node

    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> ast.AST:
        return self.visit_ListComp(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.local:
            return node
        if node.id in VALUES and node.id not in self.columns:
            return _tagged(node.id, target=f"_g_{node.id}")
        return self._column(self.quoted.get(node.id, node.id), node)

    def visit_Attribute(self, node: ast.Attribute, is_called: bool = False) -> ast.AST:
        dotted, owner = _dotted(node), _dotted(node.value)
        if dotted and not is_called and dotted in self.columns:
            return self._column(dotted, node)
        if owner in ("np", "contr") and hasattr(VALUES[owner], node.attr):
            node.value = _tagged(owner, target=f"_g_{owner}")
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        first = node.args[0] if node.args else None
        if isinstance(node.func, ast.Name) and node.func.id not in self.local:
            name = node.func.id
            if name == "Q" and isinstance(first, ast.Constant):
                column = self._column(str(first.value), node, repr(first.value))
                node.func, node.args = _tagged("Q", target="_f_Q"), [column]
                return node
            if name not in FUNCTIONS:
                raise unevaluated(self.typed, _no_function(self.quoted.get(name, name)))
            if name in CATEGORY_MAKERS and first:
                self.in_category.append(first)
            node.func = _tagged(name, target=f"_f_{name}")
        elif isinstance(node.func, ast.Attribute):
            node.func = self.visit_Attribute(node.func, is_called=True)  # type: ignore[assignment]
        elif not isinstance(node.func, ast.Name | ast.Lambda):
            raise unevaluated(self.typed, "Write * for a product, as in 2 * (age - 40).")
        else:
            node.func = self.visit(node.func)
        is_category = first in self.in_category
        node.args = [
            _tagged(str(word), target=f"_g_{word}")
            if i and is_category and (word := _dotted(argument)) in VALUES
            else self.visit(argument)
            for i, argument in enumerate(node.args)
        ]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        column, other = _column_of(node.left), node.comparators[0]
        if column is not None and isinstance(node.ops[0], ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            parts = getattr(other, "elts", [other])
            self.compared += [(column, p.value) for p in parts if isinstance(p, ast.Constant)]
        return node


def _tagged(shown: str, **tags: str) -> ast.Name:
    """Return a node that prints as ``shown``, with the column or the global that it stands for."""
    node = ast.Name(shown, ast.Load())
    vars(node).update(tags)
    return node


def _no_function(name: str) -> str:
    close = difflib.get_close_matches(name.lower(), FUNCTIONS, n=1, cutoff=0.75)
    guess = f"Did you mean {close[0]}()?" if close else "NumPy's functions start with np."
    return f"There is no function {name!r}. {ADVICE.get(name, guess)}"


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


def _joined(operator: ast.operator, values: Sequence[ast.expr]) -> ast.expr:
    conditions: list[ast.expr] = [_call("_logical", value) for value in values]
    return functools.reduce(lambda left, right: ast.BinOp(left, operator, right), conditions)


class _Rewriter(ast.NodeTransformer):
    """Turns a resolved tree into code that works row by row, and keeps what the fit computed."""

    def __init__(self, columns: list[str]) -> None:
        self.columns, self.count, self.depth = columns, 0, 0

    def _position(self) -> ast.Constant:
        self.count += 1
        return ast.Constant(self.count)

    def _kept(self, node: ast.expr) -> ast.expr:
        if self.depth:  # inside a loop, a single number is one row's value
            return node
        nothing = ast.arguments([], [], None, [], [], None, [])
        return _call("_kept", self._position(), ast.Lambda(nothing, node))

    def _in_loop(self, node: ast.AST) -> ast.AST:
        self.depth += 1
        self.generic_visit(node)
        self.depth -= 1
        return node

    visit_Lambda = visit_ListComp = visit_GeneratorExp = _in_loop

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if (column := _column_of(node)) is not None:
            return ast.Name(f"_{self.columns.index(column)}", ast.Load())
        return ast.Name(getattr(node, "target", node.id), node.ctx)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        target = getattr(node.func, "target", "")
        self.generic_visit(node)
        if target == "_f_bs":
            node.keywords.append(ast.keyword("_beyond", ast.Name("_beyond", ast.Load())))
        if target == "_f_bs" or hasattr(FUNCTIONS.get(target[3:]), "__is_stateful_transform__"):
            node.keywords.append(ast.keyword("_state", _call("_state", self._position())))
        return node if target == "_f_len" else self._kept(node)  # np.ones(len(x)) must follow x

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        is_shape = getattr(node.value, "attr", None) == "shape"
        self.generic_visit(node)
        return node if is_shape else self._kept(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
            return _joined(node.op, [node.left, node.right])
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left, node.right = _call("_number", node.left), _call("_number", node.right)
        return self._kept(node)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return node if self.depth else _joined(operator, node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub | ast.UAdd):
            return ast.UnaryOp(node.op, _call("_number", node.operand))
        return ast.Compare(_call("_logical", node.operand), [ast.Eq()], [ast.Constant(False)])

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if self.depth:
            return node
        tests: list[ast.expr] = []
        lefts = [node.left, *node.comparators]
        for left, operator, right in zip(lefts, node.ops, node.comparators, strict=False):
            if isinstance(operator, ast.In | ast.NotIn):
                wanted = ast.Constant(isinstance(operator, ast.In))
                tests.append(ast.Compare(_call("_among", left, right), [ast.Eq()], [wanted]))
            else:
                tests.append(ast.Compare(left, [operator], [right]))
        return _joined(ast.BitAnd(), tests)
