"""The page's text and layout. Every string passes through `_text`, so that users' text stays text."""

import base64
import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from html import escape

from sympy import Eq

from tdsl.algebra.errors import TdslError
from tdsl.analysis.margins import Margins
from tdsl.language import sets
from tdsl.language.statement import Statement
from tdsl.output.facts import is_discrete
from tdsl.output.page.pictures import pictures
from tdsl.output.page.worst_values import worst_value
from tdsl.output.plot.gallery import Gallery
from tdsl.output.summary import Fact, Row, Summary
from tdsl.output.text import visible
from tdsl.proof import Check, Proof
from tdsl.runtime.version import VERSION

_ORDER = ("plant", "parameters", "sampling", "controller", "reference", "tuned", "unknowns")
_MARGIN_LABELS = ("margins", "noise gain")

_STYLE = """
@page { margin: 15mm }
body { font: 10.5pt/1.45 system-ui, sans-serif; color: #1b1f23; background: white; max-width: 190mm; margin: 2em auto;
  padding: 0 1em; orphans: 1; widows: 1; print-color-adjust: exact; -webkit-print-color-adjust: exact }
h1 { font-size: 17pt; margin: 0 0 .5em; overflow-wrap: anywhere }
h2 { font-size: 12pt; margin: 1.5em 0 .4em; border-bottom: 1px solid #888; break-after: avoid }
code, pre { font: 9pt/1.4 ui-monospace, Menlo, Consolas, monospace; overflow-wrap: anywhere; white-space: pre-wrap }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: baseline; padding: .25em .9em .25em 0 }
tr, figure, li, .sign { break-inside: avoid }
.facts th { width: 8.5em; font-weight: 600 }
.facts th, .facts td { padding-block: .1em }
.checks { font-size: 9.5pt }
.checks th, .checks td { border-bottom: 1px solid #ddd }
.checks th, .checks td.number { white-space: nowrap }
.number { text-align: right; font-variant-numeric: tabular-nums }
.name { font-weight: 600; overflow-wrap: anywhere }
.note, figcaption { color: #555; font-size: 9pt; overflow-wrap: anywhere }
.proved { color: #176b3a } .violated { color: #b02a1c } .undecided { color: #8a5a00 }
.verdict { border: 2px solid; border-left-width: 10px; padding: .5em .8em; margin: 0; overflow-wrap: anywhere }
.verdict b { font-size: 14pt; text-transform: uppercase; letter-spacing: .04em; display: block }
.verdict span { color: #1b1f23 }
figure { display: inline-block; vertical-align: top; width: 49.5%; margin: 0 0 .5em }
img { width: 100% }
ul { margin: .3em 0; padding-left: 1.2em }
.sign td { border-top: 1px solid #444; padding-top: .2em; font-size: 9pt; color: #555 }
.sign { border-collapse: separate; border-spacing: 1em 0; margin-top: 4.5em; table-layout: fixed }
@media print { body { margin: 0; padding: 0; max-width: none } }
"""


def page(
    title: str, statement: Statement, proof: Proof, summary: Summary, margins: Margins | None, file: str | TdslError
) -> str:
    """The whole document. `file` is the text that `save` writes, or why there is none."""
    facts = [fact for fact in _grouped(summary.facts) if margins is None or fact[0] not in _MARGIN_LABELS]
    facts.sort(key=lambda fact: _ORDER.index(fact[0]) if fact[0] in _ORDER else len(_ORDER))
    sections = {
        "The loop": _facts(facts) + _note("y = P (u + d) + w and u = F r − C (y + n). F is C unless it is given."),
        "Requirements": _requirements(statement, summary),
        "Margins": "" if margins is None else _margins(margins, sets.is_set(statement)),
        "Assumptions and warnings": _list(summary.notes) or "<p>No constant was rounded, and no model repaired.</p>",
        "Pictures": _pictures(statement, proof),
        "What is not proved": _list(_caveats(statement, proof, summary)),
        "How to check it again": _checking(title, file),
    }
    finding = summary.headline.removeprefix(f"{proof.verdict}: ")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'">\n"""
        f"<title>{_text(title)}: {proof.verdict}</title><style>{_STYLE}</style></head><body>\n"
        f"<h1>{_text(title)}</h1>\n"
        f'<p class="verdict {proof.verdict}"><b>{proof.verdict}</b> <span>{_text(_sentence(finding))}</span></p>\n'
        + "".join(f"<h2>{heading}</h2>\n{body}\n" for heading, body in sections.items() if body)
        + '<table class="sign"><tr><td>Reviewed by</td><td>Date</td><td>Signature</td></tr></table>\n</body></html>\n'
    )


def _requirements(statement: Statement, summary: Summary) -> str:
    if not summary.rows:
        return "<p>None was given, so only stability was checked.</p>"
    is_set = sets.is_set(statement)
    heads = ["Verdict", "Requirement", "Worst value", "Slack", "At", *["Worst plant"] * is_set]
    head = "".join(f'<th class="number">{x}</th>' if 2 <= k <= 4 else f"<th>{x}</th>" for k, x in enumerate(heads))
    rows = "\n".join(_row(statement, row, is_set) for row in summary.failures_first)
    return (
        f'<table class="checks"><thead><tr>{head}</tr></thead>\n{rows}</table>'
        + _facts(("" if k else "where", f"{name} = {run}") for k, (name, run) in enumerate(summary.runs))
        + _note("y, u and e alone follow a unit step in r, from rest. A negative slack is the amount of a violation.")
    )


def _row(statement: Statement, row: Row, is_set: bool) -> str:
    check = row.check
    value = None
    if not is_set:
        value = worst_value(statement, check)
    elif check.verdict != "undecided" and (check.where is not None or isinstance(check.source, Eq)):
        bare = replace(statement, requirements=())
        value = worst_value(sets.statement_at(bare, check.where or sets.centre(bare)), check)
    name = "" if check.name is None else f'<div class="name">{_text(check.name)}</div>'
    remark = (
        re.sub(r"^at ω = [^;]*(; )?", "", check.note)
        if check.time is None and check.frequency is not None
        else check.note
    )
    note = f'<div class="note">{_text(remark)}</div>' if remark else ""
    numbers = "".join(f'<td class="number">{x}</td>' for x in (_number(value), _number(check.slack, 4), _place(check)))
    plant = "<br>".join(_text(x).replace(" = ", "&nbsp;=&nbsp;") for x in re.split(r", (?=\S+ = )", row.plant))
    return (
        f'<tr><td class="{check.verdict}"><b>{check.verdict}</b></td><td>{name}{_code(row.requirement)}{note}</td>'
        f"{numbers}{f'<td>{plant}</td>' * is_set}</tr>"
    )


def _place(check: Check) -> str:
    if check.time is not None:
        return "t → ∞" if math.isinf(check.time) else f"t = {_number(check.time, 4)}"
    return "" if check.frequency is None else f"ω = {_number(check.frequency, 4)}"


def _margins(margins: Margins, is_set: bool) -> str:
    def limit(value: float, unit: str = "") -> str:
        return "unlimited" if math.isinf(value) else _number(value, 4) + unit

    at = "" if math.isnan(margins.crossover) else f", at the crossover ω = {_number(margins.crossover, 4)}"
    rows = [
        ("peak of S", limit(margins.ms)),
        ("gain may rise", limit(margins.gain_up_db, " dB")),
        ("gain may fall", limit(margins.gain_down_db, " dB")),
        ("phase margin", limit(margins.phase_deg, "°") + at),
        ("delay margin", limit(margins.delay)),
        *([] if math.isnan(margins.noise_gain) else [("noise gain", limit(margins.noise_gain))]),
    ]
    remarks = ["Each is the worst over the plants."] * is_set
    remarks += ["The controller itself is not stable."] * (not margins.controller_stable)
    return _facts(rows) + _note(" ".join(remarks))


def _pictures(statement: Statement, proof: Proof) -> str:
    try:
        drawn = list(pictures(Gallery(statement, proof)))
    except (ImportError, TdslError) as error:
        return f"<p>The pictures are left out: {_text(str(error))}.</p>"
    figures = (
        f'<img alt="{_text(title)}" src="{image}">'
        if isinstance(image, str)
        else f"<figcaption>{_text(f'{title} is left out: {image}')}</figcaption>"
        for title, image in drawn
    )
    key = "Red marks what a requirement forbids. A circle is where one is tightest, and a cross where it is violated."
    return _note(key) + "".join(f"<figure>{figure}</figure>" for figure in figures)


def _caveats(statement: Statement, proof: Proof, summary: Summary) -> Iterator[str]:
    if proof.stable is None:
        yield f"Stability is neither proved nor refuted: {proof.note}."
    for row in summary.rows:
        if row.check.verdict == "undecided":
            yield f"{row.check.name or row.requirement} is neither proved nor refuted."
    if sets.is_set(statement):
        yield "Any plant outside the set above, and one whose parameters change as it runs."
    else:
        yield "Any plant but the model above. No tolerance was given, so the margins are all that speaks of others."
    yield "Saturation, rate limits, quantisation, friction and all else that is not linear."
    yield "Inputs other than those that the requirements name, and a start that is not from rest."
    if statement.sampling is None:
        yield "The loop as a computer runs it. The controller is taken to be continuous, with no sampling or its delay."
    else:
        yield "Jitter in the sample time, and round-off as the controller runs."
        if is_discrete(statement):
            yield "Anything between the samples, since the plant is discrete."
    if summary.is_design and (statement.minimize, statement.maximize) != (None, None):
        yield "That no other controller has a better objective."
    yield "Worst values, slacks, margins and pictures are computed to describe the verdicts, and decide none."


def _checking(title: str, file: str | TdslError) -> str:
    made = f"This page was written by tdsl {_text(VERSION)}."
    if not isinstance(file, str):
        return f"<p>{made} Run the program that made it again, since {_text(str(file))}.</p>"
    content, name = file.encode(), re.sub(r"[^A-Za-z0-9_]+", "-", title).strip("-") or "loop"
    address = f"data:application/json;base64,{base64.b64encode(content).decode()}"
    return (
        f'<p>{made} It holds the loop and its requirements, in exact numbers, as the file <a download="{name}.json" '
        f'href="{address}">{name}.json</a>. Save that, and prove it again with</p>'
        f"<pre>python -m tdsl check {name}.json</pre>"
        f'<p class="note">SHA-256 of the file: <code>{hashlib.sha256(content).hexdigest()}</code></p>'
    )


def _grouped(facts: Sequence[Fact]) -> list[Fact]:
    """With each line that has no label joined to the one before."""
    groups: list[Fact] = []
    for label, text in facts:
        groups.append((label, text) if label or not groups else (groups[-1][0], f"{groups.pop()[1]}\n{text}"))
    return groups


def _facts(facts: Iterable[Fact]) -> str:
    rows = "\n".join(f"<tr><th>{_text(label)}</th><td>{_code(text)}</td></tr>" for label, text in facts)
    return rows and f'<table class="facts">{rows}</table>'


def _list(items: Iterable[str]) -> str:
    entries = "\n".join(f"<li>{_text(item)}</li>" for item in items)
    return entries and f"<ul>{entries}</ul>"


def _note(text: str) -> str:
    return text and f'<p class="note">{_text(text)}</p>'


def _sentence(text: str) -> str:
    """Only a plain word gets a capital, since the text may start with a symbol."""
    return re.sub(r"^[a-z]+ (?![=<>])", lambda word: word[0].capitalize(), text) + "."


def _number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return ""
    return re.sub(r"^-", "−", f"{value + 0.0:.{digits}g}").replace("inf", "∞")


def _code(text: str) -> str:
    return f"<code>{_text(text)}</code>"


def _text(text: str) -> str:
    return escape(visible(text))
