"""Decide requirements and evaluate quantities, raising the precision until the answer is certain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType

from flint import arb, fmpq

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.loop import Loop
from tdsl.algebra.numbers import dyadic, precision
from tdsl.language.spec import (
    AtMost,
    Clause,
    Equal,
    Hinf,
    Largest,
    Overshoot,
    Peak,
    Settling,
    Sign,
    Spec,
    Sum,
    Undershoot,
    Unknown,
    Value,
)
from tdsl.proof.balls import ANY, Blurred, Budget, Exhausted, Number, approximate, is_tight
from tdsl.proof.measures import band_margins, enclose, excesses
from tdsl.proof.norms import gain_is_at_most
from tdsl.proof.records import Check, Proof, Verdict
from tdsl.proof.scope import Scope, Undefined
from tdsl.proof.signs import Measured, check_sign, worst

PRECISIONS = (128, 256, 512, 1024, 2048)
BUDGET = 1_000_000
"""The work allowed for one clause or quantity, where expanding one mode on one interval at 128 bits costs 2."""

NO_VALUES: Mapping[str, fmpq] = MappingProxyType({})


def prove(loop: Loop, spec: Spec, values: Mapping[str, fmpq] = NO_VALUES) -> Proof:
    """Decide the loop's stability and each requirement. `values` gives the unknowns, by name."""
    scope = Scope(loop, values)
    instability = scope.instability()
    checks = tuple(
        replace(worst([_decide(scope, clause) for clause in requirement.clauses]), source=requirement.source)
        for requirement in spec.requirements
    )
    return Proof(not instability, checks, instability)


def evaluate(loop: Loop, quantity: Sum, values: Mapping[str, fmpq] = NO_VALUES) -> float:
    """The quantity's value, to about 1e-12; infinite where it is unbounded."""
    return approximate(settle(partial(enclose, Scope(loop, values), quantity)).value)


def upper_bound(loop: Loop, quantity: Sum, values: Mapping[str, fmpq] = NO_VALUES) -> float:
    """A float that the quantity is proved not to exceed; for a value known as a fraction, the nearest float."""
    value = _narrowest(partial(enclose, Scope(loop, values), quantity))[0].value
    if isinstance(value, fmpq) or value.is_exact() and not value.is_finite():
        return approximate(value)
    if not value.is_finite():
        return math.inf
    with precision(PRECISIONS[0]):
        bound = float(value.upper())
        return bound if math.isinf(bound) or value <= dyadic(bound) else math.nextafter(bound, math.inf)


def settle(enclosure: Callable[[Budget], Measured]) -> Measured:
    """Raise the precision until an enclosure is narrow; Undecided if it never is."""
    found, reason = _narrowest(enclosure)
    if reason:
        raise Undecided(f"The value could not be found: {reason}. A bound on it may still be decided by verify.")
    return found


def _narrowest(enclosure: Callable[[Budget], Measured]) -> tuple[Measured, str]:
    """The best enclosure found, and the reason if it is not narrow. A tiny ball around 0 counts as narrow."""
    budget, best, widest = Budget(BUDGET), Measured(ANY), arb(0)
    for bits in PRECISIONS:
        try:
            with precision(bits):
                found = enclosure(budget)
                if is_tight(found.value, 42):
                    return found, ""
                if found.value.is_finite() and not found.value.rad() > best.value.rad():
                    best, widest = found, widest or found.value.rad()
        except Blurred:
            continue
        except Undefined as error:
            raise SpecError(f"The quantity has no value on this loop: {error}.") from None
        except Exhausted as error:
            return best, str(error)
        if budget.is_spent:
            break
    vanishes = best.value.contains(0) and best.value.rad() < widest * 2**-60
    return best, "" if vanishes or is_tight(best.value, 33) else _reason(budget)


def _decide(scope: Scope, clause: Clause) -> Check:
    budget, check = Budget(BUDGET), Check(None, "undecided", math.nan)
    for bits in PRECISIONS:
        try:
            with precision(bits):
                attempt, is_sharp = _attempt(scope, clause, budget)
        except Blurred:
            continue
        except Undefined as error:
            return Check(None, "violated", -math.inf, None, str(error))
        except Exhausted as error:
            return replace(check, note=str(error)) if check.verdict == "undecided" else _signed(check)
        if attempt.verdict != "undecided" or (check.verdict == "undecided" and not budget.is_spent):
            check = attempt
        if budget.is_spent or (is_sharp and check.verdict != "undecided"):
            break
    return replace(check, note=_reason(budget)) if check.verdict == "undecided" else _signed(check)


def _attempt(scope: Scope, clause: Clause, budget: Budget) -> tuple[Check, bool]:
    """The check at the working precision, and whether its slack is accurate."""
    if isinstance(clause, Sign):
        return check_sign(scope.response(clause.signal), budget, clause.start, clause.stop, clause.open_end)
    assert isinstance(clause, AtMost | Equal)
    found = enclose(scope, clause.excess if isinstance(clause, AtMost) else clause.difference, budget)
    excess: Number = found.value if isinstance(clause, AtMost) else abs(found.value)
    verdict: Verdict = "proved" if excess <= 0 else "violated" if excess > 0 else "undecided"
    if verdict == "undecided" and isinstance(clause, AtMost):
        verdict = _at_the_bound(scope, clause.excess, budget)
        if verdict != "undecided" and excess.is_finite():
            return Check(None, verdict, 0.0, found.time, found.note), True
    return Check(None, verdict, -approximate(excess), found.time, found.note), is_tight(excess, 20)


def _at_the_bound(scope: Scope, excess: Sum, budget: Budget) -> Verdict:
    """Decide one measure against a rational limit, as the sign of a response or of a polynomial."""
    affine = tuple(term for term in excess.terms if isinstance(term[1], Unknown | Value))
    others = [term for term in excess.terms if not isinstance(term[1], Unknown | Value)]
    if len(others) != 1 or others[0][0] < 0:
        return "undecided"
    (weight, atom), rest = others[0], Sum(excess.constant, affine)
    if isinstance(atom, Largest):
        return worst([_attempt(scope, AtMost(option * weight + rest), budget)[0] for option in atom.options]).verdict
    limit = -enclose(scope, rest, budget).value / weight
    if not isinstance(limit, fmpq):
        return "undecided"
    if limit < 0:  # no measure is negative
        return "violated"
    if isinstance(atom, Hinf):
        return "proved" if gain_is_at_most(scope.transform(atom.signal), limit) else "violated"
    if isinstance(atom, Settling):
        return worst([check_sign(margin, budget, limit)[0] for margin in band_margins(scope, atom)]).verdict
    if isinstance(atom, Peak | Overshoot | Undershoot):
        sides, unit = excesses(scope, atom)
        return worst([check_sign([-wave + limit * unit for wave in side], budget)[0] for side in sides]).verdict
    return "undecided"


def _signed(check: Check) -> Check:
    """The check with a slack whose sign agrees with its verdict, even below the smallest float."""
    if check.verdict == "proved":
        return check if check.slack > 0 else replace(check, slack=0.0)
    return check if check.slack < 0 else replace(check, slack=-math.ulp(0.0))


def _reason(budget: Budget) -> str:
    if budget.left < BUDGET / 8:
        return "the work budget ran out; a shorter window or a looser bound needs less"
    return f"the bound is met too closely to tell at {PRECISIONS[-1]} bits; loosen it by a hair"
