"""What a Spec holds, seen from the search: its atoms, its signals, and the bounds that face each other."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

from flint import fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.analysis.realisation import poles_of
from tdsl.language.respond import scaled
from tdsl.language.spec import (
    AtMost,
    Clause,
    Composite,
    Energy,
    Equal,
    Excursion,
    Floor,
    LastExit,
    PeakGain,
    Residue,
    RmsGain,
    Sign,
    Spec,
    Transit,
    Unknown,
    Value,
)
from tdsl.numeric.transforms import by_factor
from tdsl.placement.family.subspace import transforms


def holders(spec: Spec) -> Iterator[Any]:
    """Each Sign, Value and measure, nested ones included."""
    for item in [*clauses(spec), *([AtMost(spec.objective.cost)] if spec.objective else [])]:
        atoms = (
            (item.excess if isinstance(item, AtMost) else item.difference).atoms()
            if isinstance(item, AtMost | Equal)
            else [item]
        )
        yield from (found for atom in atoms if not isinstance(atom, Unknown | Composite) for found in _within(atom))


def _within(holder: Any) -> Iterator[Any]:
    yield holder
    yield from (found for term in holder.signal if isinstance(term.factor, Value) for found in _within(term.factor))


def clauses(spec: Spec) -> list[Clause]:
    return [clause for requirement in spec.requirements for clause in requirement.clauses]


def bands(spec: Spec) -> list[tuple[Sign, Sign]]:
    """The pairs of clauses that bound one signal from both sides. The sum of a pair is its band's width."""
    live = [
        (sign, tuple(term for term in sign.signal if term.channel)) for sign in clauses(spec) if isinstance(sign, Sign)
    ]
    return [(a, b) for (a, x), (b, y) in combinations(live, 2) if x and set(x) == set(scaled(y, -1))]


def closing_rates(spec: Spec) -> list[fmpq]:
    """How fast each band that closes does so. A mode that it holds must be faster."""
    rates = []
    for first, second in bands(spec):
        width = by_factor(tuple(x for x in first.signal + second.signal if x.channel is None and x.burst.stop is None))
        dens = [part.den for signal in width.values() for part in transforms(signal, (), [Poly([1])])]
        slowest = max((re for den in dens for re, _ in poles_of(den)), default=ZERO)
        rates += [-slowest] if slowest < 0 and first.stop is None and second.stop is None else []
    return rates


def is_readable(spec: Spec) -> bool:
    """Whether the search has a reading of everything in a convex problem."""
    if any(isinstance(clause, Floor) for clause in clauses(spec)):
        return False
    for holder in holders(spec):
        spectral = isinstance(holder, PeakGain | RmsGain)
        known = spectral or isinstance(holder, Sign | Value | Excursion | LastExit | Transit | Energy | Residue)
        if not known or getattr(holder, "band", None) and spectral or getattr(holder, "weight", None):
            return False
        if spectral and any(term.burst.start for term in holder.signal):
            return False
    return True
