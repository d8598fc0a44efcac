"""What a Spec holds, seen from the search: its atoms, its signals, and the bounds that face each other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from flint import fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part, lowest_terms, total
from tdsl.analysis.realisation import poles_of
from tdsl.language.respond import scaled
from tdsl.language.spec import (
    AtMost,
    Clause,
    Composite,
    Energy,
    Excursion,
    LastExit,
    PeakGain,
    Residue,
    RmsGain,
    Sign,
    Signal,
    Spec,
    Transit,
    Unknown,
    Value,
)
from tdsl.system.rational import RationalLoop


def holders(spec: Spec) -> Iterator[Any]:
    """Each Sign, Value and measure, nested ones included."""
    for item in [*clauses(spec), *([AtMost(spec.objective.cost)] if spec.objective else [])]:
        atoms = (
            [item] if isinstance(item, Sign) else (item.excess if isinstance(item, AtMost) else item.difference).atoms()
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


def by_factor(signal: Signal) -> dict[Unknown | Value | None, Signal]:
    """The signal as a sum of factor times signal, where those signals have no factors."""
    split: dict[Unknown | Value | None, Signal] = {None: ()}
    for term in signal:
        split[term.factor] = (*split.get(term.factor, ()), replace(term, factor=None))
    return split


def transforms(signal: Signal, loops: Sequence[RationalLoop], zs: Sequence[Poly]) -> list[Part]:
    """The transform of a signal without factors is the sum of exp(-anchor s) nums[k]/(den zs[k]) in loops[k].

    The numerators are linear in the loop, since z is.
    """
    by_anchor: dict[fmpq, list[Part]] = {}
    for term in signal:
        burst = term.burst
        maps = zs if term.channel is None else [loop.numerator(term.channel) for loop in loops]
        edges: list[tuple[fmpq, Rat]] = [(burst.start, burst.transform)]
        if burst.stop is not None and burst.rest is not None:
            edges.append((burst.stop, -burst.rest))
        for anchor, transform in edges:
            gain = term.gain * transform
            by_anchor.setdefault(anchor, []).append(Part(anchor, tuple(gain.num * x for x in maps), gain.den))
    return [lowest_terms(total(by_anchor[anchor])) for anchor in sorted(by_anchor)]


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
    for holder in holders(spec):
        spectral = isinstance(holder, PeakGain | RmsGain)
        known = spectral or isinstance(holder, Sign | Value | Excursion | LastExit | Transit | Energy | Residue)
        if not known or getattr(holder, "band", None) and spectral or getattr(holder, "weight", None):
            return False
        if spectral and any(term.burst.start for term in holder.signal):
            return False
    return True
