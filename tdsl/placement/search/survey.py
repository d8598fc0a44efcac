"""What a Spec holds, seen from the search: its atoms, its signals, and the bounds that face each other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from flint import fmpq

from tdsl.algebra.numbers import midpoint, precision
from tdsl.algebra.polynomials import Pole, Poly
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part, lowest_terms, total
from tdsl.language.respond import scaled
from tdsl.language.spec import AtMost, Atom, Largest, Sign, Signal, Spec, Square, Sum, Unknown, Value
from tdsl.proof.rational.roots import Spectrum
from tdsl.system.rational import RationalLoop

_BITS = 96

Holder = Sign | Atom


def holders(spec: Spec) -> Iterator[tuple[Any, Any]]:
    """Each Sign, Value and measure, nested ones included, after the constraint or objective that it is from."""
    for requirement in spec.requirements:
        for clause in requirement.clauses:
            if isinstance(clause, Sign):
                found = _within(clause)
            else:
                found = _in_sum(clause.excess if isinstance(clause, AtMost) else clause.difference)
            yield from ((requirement.source, holder) for holder in found)
    if spec.objective is not None:
        yield from ((spec.objective.source, holder) for holder in _in_sum(spec.objective.cost))


def _in_sum(quantity: Sum) -> Iterator[Holder]:
    for atom in quantity.atoms():
        if not isinstance(atom, Unknown | Square | Largest):
            yield from _within(atom)


def _within(holder: Any) -> Iterator[Holder]:
    yield holder
    for term in holder.signal:
        if isinstance(term.factor, Value):
            yield from _within(term.factor)


def signs(spec: Spec) -> list[Sign]:
    return [clause for requirement in spec.requirements for clause in requirement.clauses if isinstance(clause, Sign)]


def bands(spec: Spec) -> list[tuple[Sign, Sign]]:
    """The pairs of clauses that bound one signal from both sides. The sum of a pair is its band's width."""
    live = [(sign, tuple(term for term in sign.signal if term.channel)) for sign in signs(spec)]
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


def factored(poly: Poly) -> list[tuple[Poly, int, list[Pole]]]:
    """Each irreducible factor, with its multiplicity and its roots. A rational real part is exact."""
    with precision(_BITS):
        return [
            (factor.poly, count, [(_exact(root.rate), midpoint(root.value.imag)) for root in factor.roots(_BITS)])
            for factor, count in Spectrum().factor(poly)
        ]


def roots(poly: Poly) -> list[Pole]:
    """The real roots and the upper one of each pair, each as often as it occurs."""
    return [root for _, count, found in factored(poly) for root in found * count]


def _exact(number: Any) -> fmpq:
    return number if isinstance(number, fmpq) else midpoint(number)
