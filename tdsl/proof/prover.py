"""Decide requirements and evaluate quantities, raising the precision until the answer is certain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import assert_never

from flint import arb, fmpq
from sympy import false

from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import dyadic, precision
from tdsl.language.spec import AtMost, Clause, Equal, Floor, Requirement, Sign, Spec, Sum, signals_in
from tdsl.proof.balls import ANY, INF, Blurred, Budget, Enclosure, Exhausted, Undefined, approximate, is_tight
from tdsl.proof.kinds import scope_of
from tdsl.proof.limits import at_the_bound, verdict_on
from tdsl.proof.measures import enclose
from tdsl.proof.records import UNDECIDED, Check, Proof, worst
from tdsl.proof.scope import Scope
from tdsl.runtime.clock import OutOfTime, checkpoint
from tdsl.system.loop import Loop
from tdsl.system.rational import RationalLoop

PRECISIONS = (128, 256, 512, 1024, 2048, 4096)
MOST_ATTEMPTS = 4
"""The precisions at which a clause is tried, not counting those that cancellation among its modes rules out."""

BUDGET = 1_000_000
"""The work allowed for one clause or quantity, where expanding one mode on one interval at 128 bits costs 2."""

SHARPENING = 100_000
"""The work allowed for a better slack, once a clause is decided."""

NO_VALUES: Mapping[str, fmpq] = MappingProxyType({})
_NOTHING = arb(2) ** -40
_CANCELLED = f"poles lie so close together that their modes cancel beyond {PRECISIONS[-1]} bits"
_TOO_CLOSE = "the margin is too thin, or the response too intricate, for the prover's budget"


def prove(loop: Loop, spec: Spec, values: Mapping[str, fmpq] = NO_VALUES) -> Proof:
    """Decide the loop's stability and each requirement. `values` gives the unknowns, by name."""
    scope = scope_of(loop, values, signals_in(spec))
    try:
        stable, note = not scope.why_unstable, scope.why_unstable
    except (Exhausted, OutOfTime) as error:
        stable, note = None, f"the loop's stability is undecided: {error}"
    return Proof(stable, tuple(check_requirement(scope, requirement) for requirement in spec.requirements), note)


def evaluate(loop: Loop, quantity: Sum, values: Mapping[str, fmpq] = NO_VALUES) -> float:
    """The quantity's value, to about 1e-12; infinite where it is unbounded."""
    scope = scope_of(loop, values, signals_in(quantity))
    value = settle(partial(enclose, scope, quantity), scope.accuracy).value
    return approximate(value) if isinstance(value, fmpq) or not value.contains(0) else 0.0


def upper_bound(loop: Loop, quantity: Sum, values: Mapping[str, fmpq] = NO_VALUES) -> float:
    """A float that the quantity is proved not to exceed; for a value known as a fraction, the nearest float."""
    scope = scope_of(loop, values, signals_in(quantity))
    accuracy = scope.accuracy if isinstance(loop, RationalLoop) else min(scope.accuracy, 20)  # where digits are dear
    found = _narrowest(partial(enclose, scope, quantity), accuracy)[0]
    value = found.span[1] if found.span else found.value
    if isinstance(value, fmpq) or value.is_exact() and not value.is_finite():
        return approximate(value)
    if not value.is_finite():
        return math.inf
    with precision(PRECISIONS[0]):
        bound = float(value.upper())
        return bound if math.isinf(bound) or value <= dyadic(bound) else math.nextafter(bound, math.inf)


def settle(enclosure: Callable[[Budget], Enclosure], accuracy: int = Scope.accuracy) -> Enclosure:
    """Raise the precision until an enclosure is narrow; Undecided if it never is."""
    found, reason = _narrowest(enclosure, accuracy)
    if reason:
        raise Undecided(f"The value could not be found: {reason}. A bound on it may still be decided by verify.")
    return found


def _narrowest(enclosure: Callable[[Budget], Enclosure], accuracy: int = Scope.accuracy) -> tuple[Enclosure, str]:
    """The best enclosure found, and the reason if it is not narrow.

    A ball around 0 has no relative accuracy. It counts as narrow once a higher precision has shrunk it by 2^-60, and
    it is below 2^-100. Cancelling modes make a ball that shrinks too, but is still wide.
    """
    budget, best, widest, vanishes = Budget(BUDGET), Enclosure(ANY), ANY.rad(), False
    for bits in PRECISIONS:
        try:
            with precision(bits):
                found = enclosure(budget)
                if is_tight(found.value, accuracy):
                    return found, ""
                if found.span and best.value is ANY:
                    best = found
                if found.value.is_finite() and found.value.rad() <= best.value.rad():
                    best, widest = found, widest if widest.is_finite() else found.value.rad()
                    vanishes = best.value.contains(0) and best.value.rad() * 2**60 < min(widest, _NOTHING)
        except Blurred:
            continue
        except Undefined as error:
            raise SpecError(f"The quantity has no value on this loop: {error}.") from None
        except Exhausted as error:
            return best, str(error)
        if budget.is_spent or (vanishes and budget.left < BUDGET):  # without a search, going on costs nothing
            break
    if vanishes or is_tight(best.value, accuracy - 9):
        return best, ""
    return best, _CANCELLED if best.value is ANY and budget.left == BUDGET else _TOO_CLOSE


def check_requirement(scope: Scope, requirement: Requirement) -> Check:
    if not requirement.clauses:
        check = Check(None, "proved", math.inf, note="it bounds nothing")
    elif requirement.stated is false:
        check = Check(None, "violated", -math.inf, note="no signal or value can meet it")
    else:
        check = worst([_decide(scope, clause) for clause in requirement.clauses])
    return replace(check, source=requirement.source, name=requirement.name)


def _decide(scope: Scope, clause: Clause) -> Check:
    budget, check, attempts = Budget(BUDGET), replace(UNDECIDED, note=_CANCELLED), 0
    for bits in PRECISIONS:
        try:
            checkpoint()
            with precision(bits):
                attempt, is_sharp = _attempt(scope, clause, budget)
        except Blurred:
            continue
        except Undefined as error:
            return Check(None, "violated", -math.inf, None, str(error))
        except (Exhausted, OutOfTime) as error:
            return replace(check, note=str(error)) if check.verdict == "undecided" else check
        attempts += 1
        if attempt.verdict != "undecided":
            check, budget.left = _signed(attempt), min(budget.left, SHARPENING)
        elif check.verdict == "undecided" and (attempts == 1 or budget.left > 0):
            check = replace(attempt, note=_TOO_CLOSE)
        if budget.left <= 0 or attempts == MOST_ATTEMPTS or (is_sharp and check.verdict != "undecided"):
            break
    return check


def _attempt(scope: Scope, clause: Clause, budget: Budget) -> tuple[Check, bool]:
    """The check at the working precision, and whether its slack is accurate."""
    match clause:
        case Sign():
            return scope.trace(clause.signal).check_sign(budget, clause.start, clause.stop, clause.open_end)
        case Floor(sign, level):
            found = enclose(scope, level, budget)
            if found.value == INF or found.value == -INF:
                return Check(None, verdict_on(found), -approximate(found.value), note=found.note), True
            if isinstance(found.value, arb) and not found.value.is_finite():
                raise Blurred
            return (scope.trace(sign.signal) + -found.value).check_sign(budget, sign.start, sign.stop, sign.open_end)
        case AtMost() | Equal():
            return _compare(scope, clause, budget)
    assert_never(clause)


def _compare(scope: Scope, clause: AtMost | Equal, budget: Budget) -> tuple[Check, bool]:
    found = enclose(scope, clause.excess if isinstance(clause, AtMost) else clause.difference, budget)
    if isinstance(clause, Equal):
        found = replace(found, value=abs(found.value), span=None)
    excess, verdict = found.value, verdict_on(found)
    if verdict == "undecided" and isinstance(clause, AtMost):
        check = at_the_bound(scope, clause.excess, budget)
        if check.verdict != "undecided" and excess.is_finite():
            time = check.time or found.time
            return Check(None, check.verdict, 0.0, time, found.note, frequency=found.frequency), True
        verdict = check.verdict
    if found.span and verdict != "undecided":  # the slack is at least that
        excess = found.span[verdict == "proved"]
    check = Check(None, verdict, -approximate(excess), found.time, found.note, frequency=found.frequency)
    return check, is_tight(excess, scope.accuracy // 2 - 1)


def _signed(check: Check) -> Check:
    """The check with a slack whose sign agrees with its verdict, even below the smallest float."""
    if check.verdict == "proved":
        return check if check.slack > 0 else replace(check, slack=0.0)
    return check if check.slack < 0 else replace(check, slack=-math.ulp(0.0))
