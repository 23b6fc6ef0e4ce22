"""Shows columns under their variable labels in finished tables and figures."""

import re
import textwrap
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from hhcore._core.labels import VARIABLE_LABELS
from hhcore.report._comparison import Comparison
from hhcore.report._figures import plain
from hhcore.report._summary import Summary, Table

# What hhcore itself calls a row or an axis. A column of such a name keeps it.
_OWN_WORDS = re.compile(
    r"Intercept|Households|sigma|log_sigma|variance|flat|slope|index|probability|criterion"
    r"|bandwidth|residual|density|quantiles|estimate|[-+.,\d\s]*"
)
_JOINTS = r": |, by |^join at |^\d+ "
_LEVEL = r"\[(?:T\.)?(?P<level>.*?)\](?=:|$)"
_SYNTAX = r"[\w.]+\(|\w+=|'[^']*'|\"[^\"]*\"|[-+*/<>=!&|~,.()\d\s]"
_FIGURE_WIDTH = 40


class Labeller:
    """Rewrites names and terms. Sentences keep the names, which are what a reader must type."""

    def __init__(self, labels: Mapping[Any, Any]) -> None:
        given = {str(name): " ".join(str(label or "").split()) for name, label in labels.items()}
        counts = Counter(label or name for name, label in given.items())
        self.labels = {
            name: label if counts[label] == 1 else f"{label} ({name})"
            for name, label in given.items()
            if label and label != name and not _OWN_WORDS.fullmatch(name)
        }
        self.used: dict[str, str] = {}
        names = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True))) or "(?!)"
        self._token = re.compile(
            rf"(?:(?P<category>C\()?`?(?P<name>{names})`?(?(category)\)|(?![\w(])))|{_LEVEL}"
            rf"|(?P<joint>{_JOINTS})|(?P<times>:)|{_SYNTAX}|(?P<word>`[^`]*`|\w+|.)",
            re.DOTALL,
        )

    def text(self, text: str) -> str:
        """Label a name, a term, or several as in "good: term"."""
        pieces: list[list[re.Match[str]]] = [[]]
        for token in self._token.finditer(text):
            pieces += [[token], []] if token["joint"] else []
            pieces[-1] += [] if token["joint"] else [token]
        return "".join(map(self._piece, pieces))

    def _piece(self, tokens: list[re.Match[str]]) -> str:
        typed = "".join(token[0] for token in tokens)
        outline = "".join("w" if token["name"] or token["word"] else token[0] for token in tokens)
        names = [token["name"] for token in tokens if token["name"]]
        if not names or re.search(r"w[ ,'-]+w", re.sub(r"\[.*\]|\(.*\)", "", outline)):
            return typed
        self.used |= {name: self.labels[name] for name in names}
        parts = [self._shown(token) for token in tokens]
        if squared := re.fullmatch(r"I\((w|\w+\(w\)) \*\* 2\)", outline):
            return "".join(parts[1 : -len(outline[squared.end(1) :])]) + " squared"
        return "".join(parts)

    def _shown(self, token: re.Match[str]) -> str:
        if token["name"]:
            return self.labels[token["name"]]
        if token["level"] is not None:
            return f": {token['level']}"
        return " x " if token["times"] else token[0]

    def table(self, table: Table) -> Table:
        """Label the title and the columns of text."""
        rows = [
            [self.text(cell) if j in table.text_columns else cell for j, cell in enumerate(row)]
            for row in table.rows
        ]
        return replace(table, title=self.text(table.title), rows=rows)

    def summary(self, summary: Summary) -> Summary:
        """Label every table."""
        return replace(summary, tables=[self.table(table) for table in summary.tables])

    def figure(self, figure: Any) -> Any:
        """Label the panels' titles and axes, in place."""
        for axes in figure.axes:
            for artist in (axes.title, axes.xaxis.label, axes.yaxis.label):
                before = artist.get_text().replace(r"\$", "$")
                if (after := self.text(before)) != before:
                    artist.set_text(plain(textwrap.fill(after, _FIGURE_WIDTH)))
        return figure


def labelled(result: Any, labels: pd.DataFrame | Mapping[str, str]) -> Any:
    """Show a result with variable labels in place of the columns' names.

    Parameters
    ----------
    result : fitted model, result, Summary, Comparison or matplotlib Figure
        Anything with a ``summary()``, or a figure that hhcore drew.
    labels : DataFrame or mapping of names to labels
        A table from ``read_survey`` has its file's labels in ``attrs["variable_labels"]``.

    Returns
    -------
    Summary, Comparison or Figure
        A comparison gives a new one, a figure is changed in place, and anything else gives its
        summary. Sentences and DataFrames keep the names.

    Examples
    --------
    >>> import hhcore as hh
    >>> fit = hh.Tobit(formula="vacation ~ age").fit(hh.simulate.vacations(random_state=0).data)
    >>> [row[0] for row in hh.labelled(fit, {"age": "Age of the head"}).tables[0].rows]
    ['Intercept', 'Age of the head', 'sigma']
    """
    if isinstance(labels, pd.DataFrame):
        if not (labels := labels.attrs.get(VARIABLE_LABELS, {})):
            raise ValueError(
                "This table has no variable labels: its file had none, or an operation such as "
                "merge dropped its attrs. Pass the table as it was read, or a dict of labels."
            )
    elif not isinstance(labels, Mapping):
        raise ValueError(f"labels must be a DataFrame or a mapping; got {type(labels).__name__}.")
    labeller = Labeller(labels)
    if isinstance(result, Comparison):
        return replace(result, _shown={term: labeller.text(term) for term, _ in result.table.index})
    if hasattr(result, "savefig"):
        return labeller.figure(result)
    summary = result.summary() if callable(getattr(result, "summary", None)) else result
    if not isinstance(summary, Summary):
        raise ValueError(
            f"result must be a fit, result or figure of hhcore's; got {type(result).__name__}."
        )
    return labeller.summary(summary)
