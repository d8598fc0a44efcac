"""Decide requirements and evaluate quantities, raising the precision until the answer is certain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType

from flint import fmpq
from sympy import false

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
    Requirement,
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

PRECISIONS = (128, 256, 512, 1024, 2048, 4096)
MOST_ATTEMPTS = 4
"""The precisions at which a clause is tried, not counting those that cancellation among its modes rules out."""

BUDGET = 1_000_000
"""The work allowed for one clause or quantity, where expanding one mode on one interval at 128 bits costs 2."""

NO_VALUES: Mapping[str, fmpq] = MappingProxyType({})
UNDECIDED = Check(None, "undecided", math.nan)
_CANCELLED = f"poles lie so close together that their modes cancel beyond {PRECISIONS[-1]} bits"
_TOO_CLOSE = "the margin is too thin, or the response too intricate, for the prover's budget"


def prove(loop: Loop, spec: Spec, values: Mapping[str, fmpq] = NO_VALUES) -> Proof:
    """Decide the loop's stability and each requirement. `values` gives the unknowns, by name."""
    scope = Scope(loop, values)
    instability = scope.instability()
    checks = tuple(_check(scope, requirement) for requirement in spec.requirements)
    return Proof(not instability, checks, instability)


def evaluate(loop: Loop, quantity: Sum, values: Mapping[str, fmpq] = NO_VALUES) -> float:
    """The quantity's value, to about 1e-12; infinite where it is unbounded."""
    value = settle(partial(enclose, Scope(loop, values), quantity)).value
    return approximate(value) if isinstance(value, fmpq) or not value.contains(0) else 0.0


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
    """The best enclosure found, and the reason if it is not narrow.

    A ball around 0 has no relative accuracy. It counts as narrow once a higher precision has shrunk it by 2^-60.
    """
    budget, best, widest, vanishes = Budget(BUDGET), Measured(ANY), ANY.rad(), False
    for bits in PRECISIONS:
        try:
            with precision(bits):
                found = enclosure(budget)
                if is_tight(found.value, 42):
                    return found, ""
                if found.value.is_finite() and found.value.rad() <= best.value.rad():
                    best, widest = found, widest if widest.is_finite() else found.value.rad()
                    vanishes = best.value.contains(0) and best.value.rad() * 2**60 < widest
        except Blurred:
            continue
        except Undefined as error:
            raise SpecError(f"The quantity has no value on this loop: {error}.") from None
        except Exhausted as error:
            return best, str(error)
        if budget.is_spent or (vanishes and budget.left < BUDGET):  # without a search, going on costs nothing
            break
    if vanishes or is_tight(best.value, 33):
        return best, ""
    return best, _CANCELLED if best.value is ANY and budget.left == BUDGET else _TOO_CLOSE


def _check(scope: Scope, requirement: Requirement) -> Check:
    if not requirement.clauses:
        return Check(requirement.source, "proved", math.inf, note="it bounds nothing")
    if requirement.stated is false:
        return Check(requirement.source, "violated", -math.inf, note="no signal or value can meet it")
    return replace(worst([_decide(scope, clause) for clause in requirement.clauses]), source=requirement.source)


def _decide(scope: Scope, clause: Clause) -> Check:
    budget, check, attempts = Budget(BUDGET), replace(UNDECIDED, note=_CANCELLED), 0
    for bits in PRECISIONS:
        try:
            with precision(bits):
                attempt, is_sharp = _attempt(scope, clause, budget)
        except Blurred:
            continue
        except Undefined as error:
            return Check(None, "violated", -math.inf, None, str(error))
        except Exhausted as error:
            return replace(check, note=str(error)) if check.verdict == "undecided" else check
        attempts += 1
        if attempt.verdict != "undecided":
            check = _signed(attempt)
        elif check.verdict == "undecided" and (attempts == 1 or not budget.is_spent):
            check = replace(attempt, note=_TOO_CLOSE)
        if budget.is_spent or attempts == MOST_ATTEMPTS or (is_sharp and check.verdict != "undecided"):
            break
    return check


def _attempt(scope: Scope, clause: Clause, budget: Budget) -> tuple[Check, bool]:
    """The check at the working precision, and whether its slack is accurate."""
    if isinstance(clause, Sign):
        return check_sign(scope.response(clause.signal), budget, clause.start, clause.stop, clause.open_end)
    assert isinstance(clause, AtMost | Equal)
    found = enclose(scope, clause.excess if isinstance(clause, AtMost) else clause.difference, budget)
    excess: Number = found.value if isinstance(clause, AtMost) else abs(found.value)
    verdict: Verdict = "proved" if excess <= 0 else "violated" if excess > 0 else "undecided"
    if verdict == "undecided" and isinstance(clause, AtMost):
        check = _at_the_bound(scope, clause.excess, budget)
        if check.verdict != "undecided" and excess.is_finite():
            return Check(None, check.verdict, 0.0, check.time or found.time, found.note), True
        verdict = check.verdict
    return Check(None, verdict, -approximate(excess), found.time, found.note), is_tight(excess, 20)


def _at_the_bound(scope: Scope, excess: Sum, budget: Budget) -> Check:
    """Decide one measure against a rational limit, as the sign of a response or of a polynomial."""
    affine = tuple(term for term in excess.terms if isinstance(term[1], Unknown | Value))
    others = [term for term in excess.terms if not isinstance(term[1], Unknown | Value)]
    if len(others) != 1 or others[0][0] < 0:
        return UNDECIDED
    (weight, atom), rest = others[0], Sum(excess.constant, affine)
    if isinstance(atom, Largest):
        return worst([_attempt(scope, AtMost(option * weight + rest), budget)[0] for option in atom.options])
    limit = -enclose(scope, rest, budget).value / weight
    if not isinstance(limit, fmpq):
        return UNDECIDED
    if limit < 0:  # no measure is negative
        return Check(None, "violated", 0.0)
    if isinstance(atom, Hinf):
        return Check(None, "proved" if gain_is_at_most(scope.transform(atom.signal), limit) else "violated", 0.0)
    if isinstance(atom, Settling):
        return worst([check_sign(margin, budget, limit)[0] for margin in band_margins(scope, atom)])
    if isinstance(atom, Peak | Overshoot | Undershoot):
        sides, unit = excesses(scope, atom)
        return worst([check_sign([-wave + limit * unit for wave in side], budget)[0] for side in sides])
    return UNDECIDED


def _signed(check: Check) -> Check:
    """The check with a slack whose sign agrees with its verdict, even below the smallest float."""
    if check.verdict == "proved":
        return check if check.slack > 0 else replace(check, slack=0.0)
    return check if check.slack < 0 else replace(check, slack=-math.ulp(0.0))
