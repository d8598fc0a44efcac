"""Designs and reports as HTML. Users' names stand escaped in <code>, where a notebook does not look for LaTeX."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from sympy import sstr

from tdsl.analysis.margins import Margins
from tdsl.language.spec import Spec
from tdsl.output.design_text import design_facts, design_headline, design_notes
from tdsl.output.report_text import as_shown, report_text
from tdsl.placement.design.records import Outcome
from tdsl.proof import Check, Proof

_LEFT = 'style="text-align: left; vertical-align: top"'
_COLOURS = {"proved": "#1e8449", "violated": "#c0392b", "undecided": "#b9770e"}


def design_html(outcome: Outcome, margins: Margins, parameters: Mapping[Any, Any]) -> str:
    labelled = design_facts(outcome, margins, parameters)
    facts = "".join(f"<tr><th {_LEFT}>{label}</th>{_cells([_code(text)])}</tr>" for label, text in labelled)
    body = f"<table>{facts}</table>{_checks(outcome.attempt.proof.checks)}"
    return _page(design_headline(outcome), body, design_notes(outcome, margins))


def report_html(spec: Spec, proof: Proof) -> str:
    lines = report_text(spec, proof).split("\n")
    return _page(lines[0], _checks(proof.checks), lines[-1:] if spec.rounded else [])


def _page(headline: str, body: str, notes: Iterable[str]) -> str:
    return f"<div><p><b>{escape(headline)}</b></p>{body}{''.join(f'<p>{_code(note)}</p>' for note in notes)}</div>"


def _checks(checks: Sequence[Check]) -> str:
    head = "".join(f"<th {_LEFT}>{name}</th>" for name in ("", "constraint", "slack", "at t", ""))
    return f"<table><tr>{head}</tr>{''.join(_row(as_shown(x)) for x in checks)}</table>" if checks else ""


def _row(check: Check) -> str:
    verdict = f'<b style="color: {_COLOURS[check.verdict]}">{check.verdict}</b>'
    numbers = ("" if x is None or math.isnan(x) else f"{x:.6g}".replace("inf", "∞") for x in (check.slack, check.time))
    return f"<tr>{_cells([verdict, _code(sstr(check.source, full_prec=False)), *numbers, escape(check.note)])}</tr>"


def _cells(contents: Iterable[str]) -> str:
    return "".join(f"<td {_LEFT}>{content}</td>" for content in contents)


def _code(text: str) -> str:
    return f"<code>{escape(text)}</code>"
