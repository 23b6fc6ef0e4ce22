"""A summary of a result, and its three renderings."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

WIDTH = 96
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After \\ a bracket or a star would be read as that command's option.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        # A blank line would end the paragraph inside a command's argument.
        "\n": " ",
        "\r": " ",
    }
)


def number(value: float, digits: int = 4) -> str:
    """Format to significant digits; blank for NaN."""
    if math.isnan(value):
        return ""
    if 10**digits <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".")


def probability(value: float) -> str:
    """Format a p-value; blank for NaN."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


@dataclass(frozen=True)
class Table:
    """Formatted cells. The columns in ``text_columns`` align left, the others right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)

    def text(self) -> str:
        """Render in aligned columns."""
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = [
            "  ".join(
                cell.ljust(width) if i in self.text_columns else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        ]
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        return "\n".join([self.title, aligned[0], rule, *aligned[1:]])

    def html(self) -> str:
        """Render as an HTML table."""

        def row(cells: Sequence[str], tag: str) -> str:
            return "".join(
                f'<{tag} style="text-align:{"left" if i in self.text_columns else "right"}">'
                f"{html.escape(cell)}</{tag}>"
                for i, cell in enumerate(cells)
            )

        body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in self.rows)
        return (
            f"<table><caption>{html.escape(self.title)}</caption>"
            f"<thead><tr>{row(self.header, 'th')}</tr></thead><tbody>{body}</tbody></table>"
        )

    def latex(self) -> str:
        """Render as a tabular that needs no package."""
        count = len(self.header)
        layout = "".join("l" if i in self.text_columns else "r" for i in range(count))
        head, *body = (
            " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"
            for cells in (self.header, *self.rows)
        )
        title = rf"\multicolumn{{{count}}}{{l}}{{{self.title.translate(_LATEX)}}} \\"
        opening = rf"\begin{{tabular}}{{{layout}}}"
        return "\n".join(
            [opening, title, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        )


def coefficient_table(
    title: str, terms: Sequence[str], values: NDArray[np.floating[Any]], score: str
) -> Table:
    """Tabulate rows of estimates, errors, scores, p-values and 95% half-widths."""
    rows = [
        [term, number(b), number(se), f"{z:.2f}", probability(p), number(b - m), number(b + m)]
        for term, (b, se, z, p, m) in zip(terms, values.T, strict=True)
    ]
    return Table(title, ["", "estimate", "std. error", score, "p", "2.5%", "97.5%"], rows)


def test_cells(test: Any) -> list[str]:
    """Format a test's statistic, degrees of freedom and p-value."""
    df = "" if test.df is None else str(test.df).strip("()")
    return [number(test.statistic), df, probability(test.pvalue)]


def frame_table(title: str, frame: pd.DataFrame) -> Table:
    """Tabulate a frame of numbers under its own labels."""
    rows = [
        [str(label), *map(number, row)]
        for label, row in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    return Table(title, ["", *(str(name).replace("_", " ") for name in frame.columns)], rows)


@dataclass(frozen=True, repr=False)
class Summary:
    """A result laid out for reading. Print it, show it in a notebook, or export it.

    Attributes
    ----------
    title : str
        What was fitted or tested.
    facts : mapping of str to str
        The sample and the settings.
    tables : sequence
        The formatted tables.
    findings : sequence of str
        What the tables mean, in words.
    notes : sequence of str
        Warnings about this sample and this fit.
    remarks : sequence of str
        Notes on the method, which hold for any sample.
    """

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()
    remarks: Sequence[str] = field(default=(), kw_only=True)

    def _lists(self) -> list[tuple[str, Sequence[str]]]:
        titled = (("Notes", self.notes), ("About the method", self.remarks))
        return [(title, items) for title, items in titled if items]

    def to_text(self) -> str:
        """Return plain text for a terminal."""
        width = max(map(len, self.facts), default=0) + 2
        facts = [_wrapped(value, f"{name}:".ljust(width)) for name, value in self.facts.items()]
        blocks = ["\n".join([self.title, "=" * len(self.title), *facts])]
        blocks += [table.text() for table in self.tables]
        blocks += [_wrapped(finding, "") for finding in self.findings]
        for title, items in self._lists():
            blocks.append("\n".join([title, *(_wrapped(item, "- ") for item in items)]))
        return "\n\n".join(blocks)

    def to_html(self) -> str:
        """Return an HTML fragment."""
        facts = "<br>".join(html.escape(f"{name}: {value}") for name, value in self.facts.items())
        parts = [f"<h3>{html.escape(self.title)}</h3>", f"<p>{facts}</p>"]
        parts += [table.html() for table in self.tables]
        parts += [f"<p>{html.escape(finding)}</p>" for finding in self.findings]
        for title, items in self._lists():
            entries = "".join(f"<li>{html.escape(item)}</li>" for item in items)
            parts.append(f"<h4>{title}</h4><ul>{entries}</ul>")
        return "\n".join(["<div>", *parts, "</div>"])

    def to_latex(self) -> str:
        """Return a LaTeX fragment that needs no package."""
        facts = "; ".join(f"{name}: {value}" for name, value in self.facts.items())
        parts = [rf"\textbf{{{self.title.translate(_LATEX)}}}", facts.translate(_LATEX)]
        parts += [table.latex() for table in self.tables]
        parts += [finding.translate(_LATEX) for finding in self.findings]
        small_print = (*self.notes, *self.remarks)
        parts += [rf"{{\footnotesize {note.translate(_LATEX)}}}" for note in small_print]
        return "\n\n".join(rf"\medskip\noindent {part}" for part in parts if part) + "\n"

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


class ShownAsSummary:
    """Makes a result print, and show in a notebook, as its summary."""

    def summary(self) -> Summary:
        """Return the result laid out for reading."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().to_text()

    def _repr_html_(self) -> str:
        return self.summary().to_html()


def _wrapped(text: str, lead: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )
