"""A whole result as one HTML page that needs no other file."""

import base64
from collections.abc import Mapping, Sequence
from html import escape

from hhcore.report._summary import Summary

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin-bottom: 0 }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #d0d7de }
.verdict, .warnings { padding: .1rem 1rem; margin: 1rem 0; border-left: 4px solid }
.verdict { background: #eef6fb; border-color: #0072b2 }
.warnings { background: #fdf4ec; border-color: #d55e00 }
.verdict h2, .warnings h2 { margin-top: .8rem; border: 0 }
.scroll { overflow-x: auto; margin: 1.2rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; white-space: nowrap; padding-bottom: .3rem }
th, td { padding: .15rem .7rem; white-space: nowrap }
thead th { border-top: 1px solid; border-bottom: 1px solid }
tbody tr:nth-child(even) { background: #f6f8fa }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1rem; font-size: .9rem }
dt, .source, figcaption { color: #57606a }
dd { margin: 0 }
figure { margin: 1.5rem 0 }
img { max-width: 100% }
pre { background: #f6f8fa; padding: .8rem; white-space: pre-wrap }
@media print { figure, table { break-inside: avoid } }
"""


def _paragraphs(texts: Sequence[str], tag: str = "p") -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _section(summary: Summary, verdict: Sequence[str]) -> str:
    facts = "".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in summary.facts.items())
    tables = "".join(f'<div class="scroll">{table.html()}</div>' for table in summary.tables)
    findings = _paragraphs([finding for finding in summary.findings if finding not in verdict])
    return f"<section><h2>{escape(summary.title)}</h2><dl>{facts}</dl>{tables}{findings}</section>"


def html_page(
    title: str,
    source: str,
    verdict: Sequence[str],
    warnings: Sequence[str],
    summaries: Sequence[Summary],
    figures: Mapping[str, bytes],
    command: str,
) -> str:
    """Lay out the verdict and warnings first. ``figures`` are PNG files under their captions."""
    body = [f'<h1>{escape(title)}</h1><p class="source">{escape(source)}</p>']
    body.append(f'<section class="verdict"><h2>Verdict</h2>{_paragraphs(verdict)}</section>')
    items = f"<ul>{_paragraphs(warnings, 'li')}</ul>" if warnings else "<p>None.</p>"
    body.append(f'<section class="warnings"><h2>Warnings and notes</h2>{items}</section>')
    for caption, image in figures.items():
        address = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        body.append(
            f'<figure><img alt="{escape(caption)}" src="{address}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )
    body += [_section(summary, verdict) for summary in summaries]
    if remarks := list(dict.fromkeys(text for part in summaries for text in part.remarks)):
        items = _paragraphs(remarks, "li")
        body.append(f"<section><h2>About the method</h2><ul>{items}</ul></section>")
    body.append(f"<section><h2>How this page was made</h2><pre>{escape(command)}</pre></section>")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    lines = ["<!DOCTYPE html>", '<html lang="en">', f"<head>{head}</head>", "<body>", *body]
    return "\n".join([*lines, "</body>", "</html>", ""])
