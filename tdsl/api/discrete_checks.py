"""What `discretize` says of each constraint, and of a sample time that is too slow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from sympy import Basic, Eq

from tdsl.algebra.errors import TdslError
from tdsl.algebra.numbers import to_float
from tdsl.algebra.printable import printable
from tdsl.language.sets import describe, statement_at, typical
from tdsl.language.spec import AtMost, Equal, Excursion, Floor, single
from tdsl.language.statement import Statement
from tdsl.output.text import expression_text
from tdsl.proof import Check, Proof, Verdict
from tdsl.proof.prover import evaluate
from tdsl.proof.records import Where
from tdsl.system.sampled import SampledLoop

NOTABLE_MISS = 0.01
"""Missing a constraint by this fraction of its quantity's size earns a warning."""

NOTABLE_LAG = 0.2
"""So do a hold and a delay that use up this fraction of the continuous loop's delay margin."""

_Word = Literal["met", "missed", "skipped"]
_WORDS: dict[Verdict, _Word] = {"proved": "met", "violated": "missed", "undecided": "skipped"}


@dataclass(frozen=True)
class SampledCheck:
    """The proof's verdict on one constraint: "met" is proved, "missed" is violated, and "skipped" is undecided.

    Examples
    --------
    >>> from tdsl import s, t, verify, y
    >>> verify(1 / (s + 1), 1, y(t) <= 0.4).discretize(0.01).checks[0].verdict
    'missed'
    """

    source: Basic
    verdict: _Word
    slack: float
    time: float | None = None
    note: str = ""
    name: str | None = None
    where: Where = None

    def __bool__(self) -> bool:
        return self.verdict == "met"

    def __str__(self) -> str:
        amount = f"by {-self.slack:.4g}" if self.verdict == "missed" else f"slack {self.slack:.4g}"
        if self and isinstance(self.source, Eq):
            amount = "exactly"
        elif self.time is not None and math.isfinite(self.time):
            amount += f" at t = {self.time:.4g}"
        details = amount if math.isfinite(self.slack) and self.verdict != "skipped" else self.note
        details += "" if self.where is None or amount == "exactly" else f"; for {describe(self.where)}"
        label = "" if self.name is None else f"{self.name}: "
        return printable(f"{self.verdict:9} {label}{expression_text(self.source)}   ({details})")


def sampled_check(check: Check) -> SampledCheck:
    return SampledCheck(
        check.source, _WORDS[check.verdict], check.slack, check.time, check.note, check.name, check.where
    )


def slowness(statement: Statement, before: Proof, proof: Proof, loop: SampledLoop, margin: float) -> str:
    """Why dt is too slow for a continuous loop with that delay margin and the proof `before`; empty if it is not."""
    dt = to_float(loop.dt)
    share = (to_float(loop.delay) + 0.5) * dt / margin if margin else math.inf
    lost = [k for k, (old, new) in enumerate(zip(before.checks, proof.checks)) if old and new.verdict == "violated"]
    missed = [proof.checks[k] for k in lost if proof.stable and _is_notable(statement, proof.checks[k])]
    if not before.stable or proof.stable is not False and not missed and share <= NOTABLE_LAG:
        return ""
    if proof.stable is False:
        if any(entry.relative_degree < 0 for row in typical(statement).control_law().feedback for entry in row):
            return (
                f"the sampled loop is unstable at dt = {dt:g}, and the controller differentiates without a filter, "
                f"which Tustin's rule makes a pole at z = -1. Give the derivative a filter, such as tf={dt:g} in a PID."
            )
        reason = "the sampled loop is unstable"
    elif missed:
        reason = f"it has {' '.join(str(sampled_check(missed[0])).split())}"
    else:
        reason = f"the hold and the delay use {share:.0%} of the delay margin"
    remedy = f"dt = {dt * NOTABLE_LAG / share / 2:.1g} or less" if NOTABLE_LAG < share < math.inf else "a smaller dt"
    remedy += ", or design with sampling=" if missed else ""
    return f"dt = {dt:g} is too slow for this design: {reason}. Try {remedy}."


def _is_notable(statement: Statement, check: Check) -> bool:
    """A miss is compared with its bound, with the signal's peak, or with 100 for a percentage."""
    case = (statement_at(statement, check.where) if check.where is not None else typical(statement)).case()
    sizes = [0.0]
    for clause in (x for own in case.spec.requirements if own.source == check.source for x in own.clauses):
        if isinstance(clause, AtMost | Equal):
            total = clause.excess if isinstance(clause, AtMost) else clause.difference
            scales = (weight for weight, atom in total.terms if isinstance(atom, Excursion) and atom.relative)
            sizes += [abs(to_float(x)) for x in (total.constant, *scales)]
        else:
            signal = (clause.sign if isinstance(clause, Floor) else clause).signal
            try:
                sizes.append(evaluate(case.loop, single(Excursion(signal, (1, -1))), case.values))
            except TdslError:
                continue
    return -check.slack > NOTABLE_MISS * max(size for size in sizes if math.isfinite(size))
