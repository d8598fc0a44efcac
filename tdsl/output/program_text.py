"""A program as text, HTML and LaTeX."""

import html
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import TypeVar

import sympy

from tdsl.language.latex_names import quoted
from tdsl.placement.lifting import symbolic
from tdsl.placement.lifting.regions import CylinderPatch, Region, TimeSegment

MOST_LINES = 12
"""A longer list is printed with its middle left out."""

_WIDTH, _LABEL, _LONGEST = 116, 15, 700

_Item = TypeVar("_Item")

Facts = Sequence[tuple[str, Sequence[str]]]
"""Labels, each with its lines."""


def shown(expr: sympy.Basic, digits: int = 5) -> str:
    """An expression with its floats and its long fractions in decimals, cut short if it is still long."""
    numbers = [x for x in expr.atoms(sympy.Rational, sympy.Float) if x.is_Float or max(abs(x.p), x.q) >= 10**6]
    text = sympy.sstr(expr.xreplace({x: sympy.Float(x, digits) for x in numbers}), full_prec=False)
    return text if len(text) <= _LONGEST else text[:_LONGEST].rpartition(" ")[0] + " ..."


def abridged(items: Sequence[_Item], write: Callable[[_Item], str] = repr, most: int = MOST_LINES) -> list[str]:
    """A line for each item. Those that are left out are never written."""
    if len(items) <= most:
        return [write(item) for item in items]
    kept = [write(items[k]) for k in (*range(most - 3), -2, -1)]
    return [*kept[:-2], f"... and {len(items) - most + 1} more ...", *kept[-2:]]


def window_text(start: float, stop: float) -> str:
    return f"t >= {start:.4g}" if math.isinf(stop) else f"{start:.4g} <= t <= {stop:.4g}"


def region_text(region: Region) -> str:
    times = window_text(region.start, region.stop)
    if isinstance(region, TimeSegment):
        return f"{times}: -1 <= x <= 1"
    if isinstance(region, CylinderPatch) and region.psi:
        return f"{times}: |λ - ψ| <= {region.band:.2g}, ψ = {shown(symbolic.psi(region), 3)}"
    return f"{times}: {region.low:.4g} <= λ <= {region.high:.4g}"


def facts_text(headline: str, facts: Facts) -> str:
    lines = [headline]
    for label, items in facts:
        wrapped = [
            part
            for item in items
            for part in textwrap.wrap(item, _WIDTH - _LABEL, subsequent_indent="    ", break_long_words=False)
        ]
        lines += [f"  {'' if k else label:{_LABEL - 2}}{part}" for k, part in enumerate(wrapped)]
    return "\n".join(lines)


def facts_html(headline: str, facts: Facts) -> str:
    cell = 'style="text-align: left; vertical-align: top"'
    rows = (
        f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>"
        + "<br>".join(f"<code>{html.escape(item)}</code>" for item in items)
        + "</td></tr>"
        for label, items in facts
        if items
    )
    return f"<p><b>{html.escape(headline)}</b></p><table>{''.join(rows)}</table>"


def latex(expr: sympy.Basic) -> str:
    """SymPy's LaTeX. A name that is not a plain word is set as text, with no $ that a notebook could pair up."""
    names = {x: quoted(x.name.replace("$", "?")) for x in expr.atoms(sympy.Symbol) if not x.name.isalnum()}
    return str(sympy.latex(expr, symbol_names=names))


def equations_latex(named: Sequence[tuple[str, sympy.Basic]]) -> str:
    lines = (rf"\text{{{name.replace('_', ' ')}}} &= {latex(value)}" for name, value in named)
    return r"$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$"


def lines_latex(lines: Sequence[str]) -> str:
    """Lines of LaTeX, one under another. The line that `abridged` adds is set as text."""
    rows = (rf"\text{{{line}}}" if line.startswith("... and") else line for line in lines)
    return r"$\begin{array}{l}" + r" \\ ".join(rows) + r"\end{array}$"
