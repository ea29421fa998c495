"""Writes findings as CSV files, figures, and one HTML page that needs no other file."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

from hedgebid_marketplace.offline.experiments.findings import Findings
from hedgebid_marketplace.offline.experiments.results import Row, write_rows

REPORT = "report.html"

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100%; display: block; margin: 1rem 0 }
.table { overflow-x: auto } h2 { margin-top: 3rem } nav a { margin-right: 1rem }
table { border-collapse: collapse; margin: 1rem 0; font-size: 14px }
caption { text-align: left; font-weight: 600 }
th, td { border-bottom: 1px solid #ccc; padding: .25rem .75rem .25rem 0; text-align: left }
"""
_INTRODUCTION = """
<p>The numerical studies of Farhadi, Chli and Jennings on the weighted gradual procurement auction
(WGPA), repeated on hedgebid's engine. Error bars and ± are 95% confidence intervals. A list of four
values is for (V, D) = (10, 3), (4, 3), (10, 1) and (4, 1).</p>
<p>The benchmarks are the best single hire (Bm1), the best hires at once (Bm2), the pairing
mechanism (Bm3), and a consumer who knows all costs (Bm4).</p>
<p><b>Paid revenue</b> is V × success − expected payments. <b>Virtual revenue</b> charges WGPA, Bm1
and Bm2 each hire's virtual cost in place of its payment; Bm3 and Bm4 are charged what they pay.
The two have the same mean if costs are drawn independently from their prior. They differ where
costs and rates are paired by rank.</p>
"""


def write_study(folder: Path, name: str, findings: Findings) -> None:
    """Write a study's CSV files and figures."""
    tables = {file: rows for file, (_, rows) in findings.tables.items()}
    claims = {f"{name}-against-paper": [claim._asdict() for claim in findings.claims]}
    for file, rows in {**findings.data, **tables, **claims}.items():
        write_rows(folder / f"{file}.csv", rows)
    for file, figure in findings.figures.items():
        figure.savefig(folder / f"{file}.png", dpi=110)


def write_report(folder: Path, studies: Mapping[str, Findings], *, command: str) -> Path:
    """Each study must have been written to the folder."""
    links = (f'<a href="#{name}">{escape(each.title)}</a>' for name, each in studies.items())
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">',
        f"<title>hedgebid evaluation</title><style>{_STYLE}</style><h1>hedgebid evaluation</h1>",
        f"<p><code>{escape(command)}</code>, hedgebid {version('hedgebid')}</p>",
        _INTRODUCTION,
        f"<nav>{' '.join(links)}</nav>",
        *(_section(folder, name, findings) for name, findings in studies.items()),
    ]
    (folder / REPORT).write_text("\n".join(page) + "</html>\n", encoding="utf-8")
    return folder / REPORT


def _section(folder: Path, name: str, findings: Findings) -> str:
    parts = [
        f'<h2 id="{name}">{escape(findings.title)}</h2><p>{escape(findings.method)}</p>',
        _table("Against the paper", [claim._asdict() for claim in findings.claims]),
    ]
    for file in findings.figures:
        image = base64.b64encode((folder / f"{file}.png").read_bytes()).decode()
        parts.append(f'<img alt="Figure: {file}" src="data:image/png;base64,{image}">')
    parts += (_table(caption, rows) for caption, rows in findings.tables.values())
    return "\n".join(parts)


def _table(caption: str, rows: Sequence[Row]) -> str:
    head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in rows[0])
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(_text(cell))}</td>" for cell in row.values()) + "</tr>"
        for row in rows
    )
    table = f"<table><caption>{escape(caption)}</caption><tr>{head}</tr>{body}</table>"
    return f'<div class="table">{table}</div>'


def _text(cell: object) -> str:
    return f"{cell:.4g}" if isinstance(cell, float) else str(cell)
