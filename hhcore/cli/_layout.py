"""Lays a result out as terminal text, JSON, a page, LaTeX or CSV."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import hhcore
from hhcore.cli._result import Result, as_json
from hhcore.report._csv import csv_text
from hhcore.report._page import html_page
from hhcore.report._summary import Summary, wrapped


@dataclass(frozen=True)
class Layout:
    """A result with its drawn figures, the warnings that were raised, and the command line."""

    result: Result
    images: Mapping[str, bytes]
    warned: Sequence[str]
    command: str

    @property
    def _noted(self) -> list[str]:
        return list(dict.fromkeys(note for part in self.result.summaries for note in part.notes))

    @property
    def _remarks(self) -> list[str]:
        parts = self.result.summaries
        return list(dict.fromkeys(remark for part in parts for remark in part.remarks))

    @property
    def _unnoted(self) -> list[str]:
        """The warnings that no summary repeats."""
        noted = self._noted
        return [text for text in dict.fromkeys(self.warned) if not any(text in n for n in noted)]

    @property
    def _summaries(self) -> list[Summary]:
        others, (first, *rest) = self._unnoted, self.result.summaries
        if first.n_main_tables is not None:
            notes = [*others, *first.notes]
            return [replace(first, findings=self.result.verdict, notes=notes), *rest]
        extra = [Summary("Other warnings", notes=others)] if others else []
        return [*self.result.summaries, *extra]

    def json(self) -> str:
        """Return the numbers and the words as one document."""
        result = self.result
        document = {"version": hhcore.__version__, "command": self.command, "source": result.source}
        words = {"verdict": result.verdict, "warnings": [*self._unnoted, *self._noted]}
        document |= as_json(words | {"remarks": self._remarks, "table": result.table})
        return json.dumps(document | as_json(result.numbers), indent=1) + "\n"

    def page(self) -> str:
        """Return one HTML page that holds the figures too."""
        result = self.result
        return html_page(
            result.title,
            result.source,
            result.verdict,
            [*self._unnoted, *self._noted],
            result.summaries,
            {result.plots[name].caption: image for name, image in self.images.items()},
            f"{self.command}\n\n# hhcore {hhcore.__version__}",
            next((plot.caption for plot in result.plots.values() if plot.is_main), None),
        )

    def latex(self) -> str:
        """Return the summaries as a LaTeX fragment."""
        return "\n".join(summary.to_latex() for summary in self._summaries)

    def csv(self) -> str:
        """Return the main table."""
        return csv_text(self.result.table)

    def text(self) -> str:
        """Return what the terminal shows."""
        result, summaries = self.result, self._summaries
        stated = [finding for summary in summaries for finding in summary.findings]
        if set(result.verdict) <= set(stated):
            parts = list(map(str, summaries))
        else:
            parts = [
                str(replace(s, findings=[f for f in s.findings if f not in result.verdict]))
                for s in summaries
            ]
            paragraphs = [wrapped(sentence, "") for sentence in result.verdict]
            parts.append("Verdict\n=======\n" + "\n\n".join(paragraphs))
        return f"{result.source}\n\n" + "\n\n\n".join(parts)
