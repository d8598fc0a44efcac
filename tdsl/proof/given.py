"""The verdict on one plant, as it was given.

Stability, and every check that has slack, are decided on the numbers as given. A repair of round-off is a guess. Only
a claim that needs the structure which it restores may rest on it, and then the check says so.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

from flint import acb, arb
from sympy import Basic

from tdsl.algebra.errors import LimitExceeded, SpecError, TdslError
from tdsl.algebra.numbers import precision, to_float
from tdsl.language.respond import closed_loop
from tdsl.language.spec import AtMost, Equal, Requirement
from tdsl.language.statement import Statement
from tdsl.proof.balls import Blurred, Exhausted, Undefined
from tdsl.proof.frequency.response import FrequencyResponse
from tdsl.proof.kinds import scope_of
from tdsl.proof.records import Check, Proof
from tdsl.proof.rounding import prove_guarded
from tdsl.proof.scope import Scope
from tdsl.proof.shared_poles import rounding_splits_pole
from tdsl.runtime.clock import OutOfTime
from tdsl.system.loop import Shape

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
    try:
        case = statement.case()
    except OutOfTime as error:
        return _undecided(statement.requirements, str(error))
    proof = prove_guarded(statement)
    if proof.stable is False and case.rounded:
        return _unless_split(statement, proof)
    if not proof.stable or all(proof.checks) or (repaired := statement.repaired()) is None:
        return proof
    stated = case.spec.requirements[: len(statement.requirements)]
    if not (failed := [k for k, requirement in enumerate(stated) if _may_be_round_off(proof.checks[k], requirement)]):
        return proof
    try:
        other = prove_guarded(replace(repaired, requirements=tuple(statement.requirements[k] for k in failed)))
    except (TdslError, OutOfTime):
        return proof
    restored = {k: check for k, check in zip(failed, other.checks) if _needs_repair(proof.checks[k], check)}
    if not restored or not other.stable or not repair_is_negligible(statement):
        return proof
    checks = list(proof.checks)
    for k, check in restored.items():
        checks[k] = replace(check, note="; ".join(filter(None, (check.note, _resting_on_repair(statement)))))
    return replace(proof, checks=tuple(checks))


def _unless_split(statement: Statement, unstable: Proof) -> Proof:
    """An unstable loop's proof, or no verdict at all if the unstable pole may be a copy that rounding has made."""
    with suppress(OutOfTime, LimitExceeded):
        if not rounding_splits_pole(statement):
            return unstable
    note = (
        f"tdsl's rounding of {', '.join(statement.case().rounded)} may have split a pole that the parts of a model "
        "share: write the constants as fractions"
    )
    return _undecided([(check.name, check.source) for check in unstable.checks], note)


def _undecided(requirements: Sequence[tuple[str | None, Basic]], note: str) -> Proof:
    return Proof(None, tuple(Check(x, "undecided", math.nan, note=note, name=name) for name, x in requirements), note)


def value_given(statement: Statement, value_of: Callable[[Statement], float]) -> tuple[float, str]:
    """A quantity on the models as given, with no note; or on the repaired ones, if only round-off makes it unbounded.

    `value_of` raises SpecError where the quantity has no value.
    """

    def finite_value(candidate: Statement) -> float | None:
        try:
            return value if math.isfinite(value := value_of(candidate)) else None
        except SpecError:
            return None

    if (repaired := statement.repaired()) is not None:
        if (value := finite_value(statement)) is not None:
            return value, ""
        if repair_is_negligible(statement) and (value := finite_value(repaired)) is not None:
            return value, _resting_on_repair(statement)
    return value_of(statement), ""


def _resting_on_repair(statement: Statement) -> str:
    repairs = statement.repairs() or ("coefficients rounded to about 15 digits",)
    return "this rests on the repair of round-off" + (f": {repairs[0]}" if len(repairs) == 1 else "")


def _may_be_round_off(check: Check, requirement: Requirement) -> bool:
    """Whether the check fails, and not by a notable part of its bound."""
    match requirement.clauses:
        case (AtMost(total) | Equal(total),) if total.constant and math.isfinite(check.slack):
            return not check and -check.slack <= NEGLIGIBLE * abs(to_float(total.constant))
    return not check


def _needs_repair(given: Check, repaired: Check) -> bool:
    """Whether round-off has spoilt a bound that is met exactly, or has left an impulse, a drift or a lasting error."""
    return bool(repaired) and (repaired.slack == 0 or given.slack == -math.inf)


def repair_is_negligible(statement: Statement) -> bool:
    """Whether the loop's frequency responses are the same with the repaired models as with those given.

    This is sampled, and proves nothing. It keeps a real feature that was taken for round-off from deciding a check.
    """
    if (repaired := statement.repaired()) is None:
        return True
    try:
        scopes = [scope_of(x.loop(), x.values) for x in (statement, repaired)]
        with precision(256):
            return all(_agree(scopes, statement.shape, *ports) for ports in ("yw", "yd", "yr", "ur", "un"))
    except (TdslError, OutOfTime, Blurred, Exhausted, Undefined, ZeroDivisionError):
        return False


def _agree(scopes: Sequence[Scope], shape: Shape, output: str, source: str) -> bool:
    pairs = []
    for row, column in product(range(shape.size(output)), range(shape.size(source))):
        impulse_response = closed_loop(output + source, None, row, column)
        given, repaired = (scope.frequency_response(impulse_response) for scope in scopes)
        pairs += [(_at(given, frequency), _at(repaired, frequency)) for frequency in _frequencies(repaired)]
    peak = max(float(abs(x)) for pair in pairs for x in pair)
    return all(float(abs(x - y)) <= NEGLIGIBLE * peak for x, y in pairs)


def _frequencies(response: FrequencyResponse) -> list[arb]:
    low, high = response.corners
    low, high = low / 100, high * 10 if response.nyquist is None else float(response.nyquist)
    count = max(2, math.ceil(_POINTS_PER_DECADE * math.log10(high / low)))
    return [arb(low * (high / low) ** (k / count)) for k in range(count + 1)]


def _at(response: FrequencyResponse, frequency: arb) -> acb:
    num, den = response.expand(frequency, 1)
    return num[0] / den[0]
