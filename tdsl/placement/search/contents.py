"""What a Spec holds, seen from the search: its atoms, its signals, and the bounds that face each other."""

from collections.abc import Iterator
from itertools import combinations
from typing import assert_never

from flint import fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.analysis.realisation import poles_of
from tdsl.language.respond import scaled
from tdsl.language.spec import (
    Area,
    AtMost,
    Atom,
    Clause,
    Elementary,
    Energy,
    Equal,
    Excursion,
    Floor,
    Largest,
    LastExit,
    Margin,
    PeakGain,
    PoleBound,
    Product,
    Residue,
    RmsGain,
    Sign,
    Spec,
    Square,
    Transit,
    Unknown,
    Value,
    WorstPeak,
)
from tdsl.numeric.transforms import by_factor
from tdsl.placement.family.subspace import transforms

Holder = Sign | Value | Excursion | LastExit | Transit | Energy | Residue | PeakGain | RmsGain
"""What has a signal that the search can read."""


def holders(spec: Spec) -> Iterator[Holder]:
    """Each Sign, Value and measure of a readable Spec, nested ones included."""
    return (found for item in _items(spec) if isinstance(item, Holder) for found in _within(item))


def _items(spec: Spec) -> Iterator[Sign | Floor | Atom]:
    for clause in [*clauses(spec), *([AtMost(spec.objective.cost)] if spec.objective else [])]:
        match clause:
            case AtMost(total) | Equal(total):
                yield from total.atoms()
            case Sign() | Floor():
                yield clause
            case _:
                assert_never(clause)


def _within(holder: Holder) -> Iterator[Holder]:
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
    return all(map(_is_readable, _items(spec)))


def _is_readable(item: Sign | Floor | Atom) -> bool:
    match item:
        case Sign() | Unknown() | Value() | Excursion() | LastExit() | Transit() | Residue() | Square() | Largest():
            return True
        case Energy():
            return item.weight is None
        case PeakGain(band=None) | RmsGain():
            return not any(term.burst.start for term in item.signal)
        case Floor() | Area() | WorstPeak() | PeakGain() | Margin() | PoleBound() | Product() | Elementary():
            return False
    assert_never(item)
