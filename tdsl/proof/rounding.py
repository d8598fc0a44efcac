"""The guard that keeps tdsl's own rounding of a constant from deciding a verdict.

An irrational constant is read to 15 digits. The statement is then read twice more: to some 30 digits, and with each
error mirrored, so that the true constants lie midway between the first reading and the last. A verdict stands only if
all three agree, and if nothing that it rests on fades as the digits grow: its slack, the slowest pole's decay, or the
time between two jumps.
"""

import math
from dataclasses import replace

from tdsl.algebra.errors import TdslError
from tdsl.language.statement import Case, Statement
from tdsl.proof.coincidences import decay_fades, may_coincide
from tdsl.proof.prover import prove
from tdsl.proof.records import Check, Proof
from tdsl.runtime.clock import OutOfTime

FINER, MIRRORED = 1, 2


def prove_guarded(statement: Statement) -> Proof:
    """Decide a statement on one plant. Whatever rests on the rounding of a constant is undecided.

    Examples
    --------
    >>> from sympy import sin
    >>> from tdsl import response, s, t
    >>> from tdsl.language.statement import state
    >>> wave = abs(response(r=sin(t + 1)).r(t))
    >>> [check.verdict for check in prove_guarded(state(1 / s, 1, [wave <= x for x in (0.99, 1, 1.01)])).checks]
    ['violated', 'undecided', 'proved']
    """
    case = statement.case()
    proof = prove(case.loop, case.spec, case.values)
    if not case.rounded:
        return proof
    note = f"tdsl's rounding of {', '.join(case.rounded)} may decide this: leave some slack, or write fractions"
    try:
        finer, mirrored = statement.case(FINER), statement.case(MIRRORED)
    except (TdslError, OutOfTime) as error:
        note = f"{note} ({error})"
        return Proof(None, tuple(_doubted(check, note) for check in proof.checks), note)
    second, third = _again(case, proof, finer), _again(case, proof, mirrored)
    checks = []
    for k, (first, *others) in enumerate(zip(proof.checks, second.checks, third.checks)):
        if undecided := [check for check in (first, *others) if check.verdict == "undecided"]:
            checks.append(undecided[0])
            continue
        stands = all(other.verdict == first.verdict for other in others)
        if stands and others[0] is not first:
            stands = not may_coincide(first, others[0], case, finer, k)
        checks.append(first if stands else _doubted(first, note))
    if statement.matched:
        checks = [_as_matched(first, check, case) for first, check in zip(proof.checks, checks)]
    agree = proof.stable == second.stable == third.stable
    if proof.stable is None or (agree and not (proof.stable and decay_fades(case, finer))):
        return replace(proof, checks=tuple(checks))
    return Proof(None, tuple(checks), next((x.note for x in (second, third) if x.stable is None), note))


def _again(case: Case, proof: Proof, other: Case) -> Proof:
    """The proof for another reading, in which only what has changed is decided anew."""
    pairs = zip(case.spec.requirements, other.spec.requirements)
    changed = {k: new for k, (old, new) in enumerate(pairs) if new.clauses != old.clauses or other.loop != case.loop}
    if not changed and other.loop == case.loop:
        return proof
    found = prove(other.loop, replace(other.spec, requirements=tuple(changed.values())), other.values)
    checks = dict(enumerate(proof.checks)) | dict(zip(changed, found.checks))
    return replace(found, checks=tuple(checks.values()))


def _doubted(check: Check, note: str) -> Check:
    return replace(check, verdict="undecided", slack=math.nan, note=note)


def _as_matched(first: Check, guarded: Check, case: Case) -> Check:
    """In a `matched` file, a constant stands for its rounding. The note says where that matters."""
    if guarded or not first:
        return guarded
    note = f"only for {', '.join(case.rounded)} rounded to 15 digits, as the file has it: design it again"
    return replace(first, note="; ".join(filter(None, (first.note, note))))
