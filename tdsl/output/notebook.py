"""A summary as HTML. Users' names stand escaped in <code>, where a notebook does not look for LaTeX."""

import math
from collections.abc import Iterable
from html import escape

from tdsl.output.summary import Row, Summary

_LEFT = 'style="text-align: left; vertical-align: top"'
_COLOURS = {"proved": "#1e8449", "violated": "#c0392b", "undecided": "#b9770e"}


def summary_html(summary: Summary) -> str:
    labelled = [*summary.facts, *(("where", f"{name} = {run}") for name, run in summary.runs)]
    facts = "".join(f"<tr><th {_LEFT}>{label}</th>{_cells([_code(text)])}</tr>" for label, text in labelled)
    head = "".join(f"<th {_LEFT}>{name}</th>" for name in ("", "constraint", "slack", "at t", ""))
    checks = f"<table><tr>{head}</tr>{''.join(map(_row, summary.failures_first))}</table>" if summary.rows else ""
    tables = [f"<table>{facts}</table>", checks][:: 1 if summary.is_design else -1]
    notes = "".join(f"<p>{_code(note)}</p>" for note in summary.notes)
    return f"<div><p><b>{_code(summary.headline)}</b></p>{''.join(tables)}{notes}</div>"


def _row(row: Row) -> str:
    check = row.check
    verdict = f'<b style="color: {_COLOURS[check.verdict]}">{check.verdict}</b>'
    numbers = ("" if x is None or math.isnan(x) else f"{x:.6g}".replace("inf", "∞") for x in (check.slack, check.time))
    requirement = row.requirement if check.name is None else f"{check.name}: {row.requirement}"
    remarks = "; ".join(filter(None, (row.plant, check.note)))
    return f"<tr>{_cells([verdict, _code(requirement), *numbers, _code(remarks)])}</tr>"


def _cells(contents: Iterable[str]) -> str:
    return "".join(f"<td {_LEFT}>{content}</td>" for content in contents)


def _code(text: str) -> str:
    return f"<code>{escape(text)}</code>"
