"""The printed summary of a design."""

import re
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Context, Decimal
from typing import Any

import sympy
from flint import fmpq

from tdsl.algebra.polynomials import Pole, Poly
from tdsl.algebra.rational import Rat
from tdsl.analysis.margins import Margins
from tdsl.output.report_text import as_shown
from tdsl.placement.design.gentle import ROBUST_MS
from tdsl.placement.search.limits import sensitivity_floor
from tdsl.placement.design.records import Outcome

DIGITS = 6
"""The significant digits shown of a controller's coefficients and of the poles."""


_WIDTH, _LABEL = 116, 13
_GLUE = "\N{NO-BREAK SPACE}"


def describe_design(outcome: Outcome, margins: Margins, parameters: Mapping[Any, Any]) -> str:
    """A headline, the controller and its figures, each constraint with its slack, and any warnings."""
    lines = [design_headline(outcome)]
    for label, text in design_facts(outcome, margins, parameters):
        glued = re.sub(r"(?<= [-+±]) | (?=±|\(×)", _GLUE, text)  # a term or a pole stays on one line
        wrapped = textwrap.wrap(glued, _WIDTH - _LABEL, break_long_words=False, break_on_hyphens=False) or [""]
        lines += [f"  {'' if k else label:{_LABEL - 2}}{part}".replace(_GLUE, " ") for k, part in enumerate(wrapped)]
    lines += [f"  {as_shown(check)}" for check in outcome.attempt.proof.checks]
    return "\n".join(lines + design_notes(outcome, margins))


def design_headline(outcome: Outcome) -> str:
    count = len(outcome.attempt.proof.checks)
    holds = {1: "its constraint holds", 2: "both constraints hold"}.get(count, f"all {count} constraints hold")
    order = outcome.attempt.loop.reduced().c.degree()
    return f"Design of order {order}, proved: the loop is stable" + (f", and {holds} for all t" if count else "")


def design_facts(outcome: Outcome, margins: Margins, parameters: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """Labelled lines of plain text."""
    loop, spec, values = outcome.attempt.loop, outcome.task.spec, outcome.attempt.values
    facts = [("controller", equation("C", Rat(loop.d, loop.c)))]
    if outcome.task.two_dof:
        facts.append(("reference", equation("F", Rat(loop.f, loop.c))))
    facts.append(("poles", _poles(outcome.poles)))
    if parameters:
        given = (f"{key} = {sympy.sstr(value, full_prec=False)}" for key, value in parameters.items())
        facts.append(("parameters", ", ".join(given)))
    goal = spec.objective
    if others := [x.name for x in spec.unknowns if goal is None or x != goal.source]:
        facts.append(("unknowns", ", ".join(f"{name} = {_decimal(values[name], 4)[0]}" for name in others)))
    if goal is not None and outcome.objective is not None:
        text = f"{sympy.sstr(goal.source, full_prec=False)} = {outcome.objective:.4g}"
        if outcome.lower_bound is not None:
            text += f" (these poles allow no {'more' if goal.maximize else 'less'} than {outcome.lower_bound:.4g})"
        facts.append(("maximised" if goal.maximize else "minimised", text))
    if outcome.method is not None:
        facts.append(("method", f"{outcome.method}: {outcome.reason}" if outcome.reason else str(outcome.method)))
    return [*facts, ("margins", str(margins))]


def design_notes(outcome: Outcome, margins: Margins) -> list[str]:
    notes = []
    if rounded := outcome.task.spec.rounded:
        notes.append(
            f"These constants were rounded to 15 digits, and the rounded problem proved: {', '.join(rounded)}."
        )
    if not margins.controller_stable:
        notes.append("Warning: the controller itself is unstable, so it can diverge if the loop opens or u saturates.")
    if margins.ms > ROBUST_MS:
        notes.append(
            f"Warning: the peak sensitivity, {margins.ms:.4g}, is above {ROBUST_MS:g}, so small errors in the model "
            f"matter. {_to_robustness(outcome)}."
        )
    return notes


def _to_robustness(outcome: Outcome) -> str:
    if floor := sensitivity_floor(outcome.task.plant, ROBUST_MS):
        return floor
    if outcome.task.spec.objective is None:  # the design aimed below it already
        return "Easier requirements, or other or more poles, may lower it"
    return f"Consider hinf(S(s)) <= {ROBUST_MS:g}"


def equation(name: str, system: Rat) -> str:
    """name(s) = the system in decimals, with ≈ for = if any of them is rounded."""
    (num, num_is_exact), (den, den_is_exact) = _polynomial(system.num), _polynomial(system.den)
    if system.den.degree() > 0:
        num, den = (f"({side})" if " " in side else side for side in (num, den))
        num = f"{num} / {den}"
    return f"{name}(s) {'=' if num_is_exact and den_is_exact else '≈'} {num}"


def _decimal(value: fmpq, digits: int = DIGITS) -> tuple[str, bool]:
    """The number to so many significant digits, whatever its size, and whether that is exact."""
    rounded = Context(prec=digits).divide(Decimal(int(value.p)), Decimal(int(value.q))).normalize()
    text = f"{rounded:f}" if -5 < rounded.adjusted() < DIGITS else f"{rounded:e}".replace("e+", "e")
    return text, fmpq(*rounded.as_integer_ratio()) == value


def _polynomial(p: Poly) -> tuple[str, bool]:
    text, is_exact = "", True
    for k, coefficient in reversed(list(enumerate(p.coeffs()))):
        if coefficient:
            size, exact = _decimal(abs(coefficient))
            power = "" if k == 0 else "s" if k == 1 else f"s**{k}"
            term = size if not power else power if size == "1" else f"{size}*{power}"
            sign = "-" if coefficient < 0 else "+"
            text += f" {sign} {term}" if text else sign.strip("+") + term
            is_exact &= exact
    return text or "0", is_exact


def _poles(poles: Sequence[Pole]) -> str:
    shown = []
    for (rate, im), count in Counter(poles).items():
        (real, real_is_exact), (imaginary, imaginary_is_exact) = _decimal(rate), _decimal(im)
        text = f"{'' if real_is_exact and imaginary_is_exact else '≈'}{real}{f' ± {imaginary}j' if im else ''}"
        shown.append(text if count == 1 else f"{text} (×{count})")
    return ", ".join(shown)
