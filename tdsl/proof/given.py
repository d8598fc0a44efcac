"""The verdict on one plant, as it was given.

Stability, and every check that has slack, are decided on the numbers as given. A repair of round-off is a guess. Only
a claim that needs the structure which it restores may rest on it, and then the check says so.
"""

import math
from dataclasses import replace

from flint import acb, arb

from tdsl.algebra.errors import TdslError
from tdsl.algebra.numbers import precision
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Burst
from tdsl.language.spec import Term
from tdsl.language.statement import Statement
from tdsl.proof.balls import Blurred, Exhausted, Undefined
from tdsl.proof.kinds import scope_of
from tdsl.proof.prover import prove
from tdsl.proof.records import Check, Proof
from tdsl.proof.scope import FrequencyResponse
from tdsl.system.loop import Channel

NEGLIGIBLE = 1e-6
"""A repair may change each closed-loop map by this much, relative to its peak."""

_POINTS_PER_DECADE = 4


def prove_given(statement: Statement) -> Proof:
    """Decide stability and each requirement, for one plant and with every symbol valued.

    Examples
    --------
    >>> from tdsl import s, t, y
    >>> from tdsl.language.statement import state
    >>> prove_given(state(1 / (s + 1), 2, y(t) <= 1)).verdict
    'proved'
    """
    proof = _prove_as_read(statement)
    if not proof.stable or all(proof.checks) or (repaired := statement.repaired()) is None:
        return proof
    if not repair_is_negligible(statement):
        return proof
    try:
        other = _prove_as_read(repaired)
    except TdslError:
        return proof
    if not other.stable:
        return proof
    repairs = "; ".join(statement.repairs()) or "coefficients rounded to about 15 digits"
    note = f"this rests on the repair of round-off: {repairs}"
    checks = (
        replace(second, note="; ".join(filter(None, (second.note, note)))) if _needs_repair(first, second) else first
        for first, second in zip(proof.checks, other.checks)
    )
    return replace(proof, checks=tuple(checks))


def _prove_as_read(statement: Statement) -> Proof:
    case = statement.case()
    return prove(case.loop, case.spec, case.values)


def _needs_repair(given: Check, repaired: Check) -> bool:
    """Whether round-off has spoilt a bound that is met exactly, or has left an impulse, a drift or a lasting error."""
    return not given and bool(repaired) and (repaired.slack == 0 or given.slack == -math.inf)


def repair_is_negligible(statement: Statement) -> bool:
    """Whether the loop's frequency responses are the same with the repaired models as with those given.

    This is sampled, and proves nothing. It keeps a real feature that was taken for round-off from deciding a check.
    """
    if (repaired := statement.repaired()) is None:
        return True
    shape = statement.shape
    maps = [
        (Term(Channel(output, source, row, column), Rat(1), Burst(Rat(1))),)
        for output, source in ("yw", "yd", "yr", "ur")
        for row in range(shape.size(output))
        for column in range(shape.size(source))
    ]
    try:
        scopes = [scope_of(x.loop(), x.values) for x in (statement, repaired)]
        with precision(256):
            return all(_agree(*(x.frequency_response(signal) for x in scopes)) for signal in maps)
    except (TdslError, Blurred, Exhausted, Undefined, ZeroDivisionError):
        return False


def _agree(given: FrequencyResponse, repaired: FrequencyResponse) -> bool:
    low, high = repaired.corners
    low, high = low / 100, high * 10 if repaired.nyquist is None else float(repaired.nyquist)
    count = max(2, math.ceil(_POINTS_PER_DECADE * math.log10(high / low)))
    frequencies = [arb(low * (high / low) ** (k / count)) for k in range(count + 1)]
    pairs = [(_at(given, frequency), _at(repaired, frequency)) for frequency in frequencies]
    peak = max(float(abs(x)) for pair in pairs for x in pair)
    return all(float(abs(x - y)) <= NEGLIGIBLE * peak for x, y in pairs)


def _at(response: FrequencyResponse, frequency: arb) -> acb:
    num, den = response.expand(frequency, 1)
    return num[0] / den[0]
