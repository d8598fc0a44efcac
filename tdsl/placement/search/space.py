"""The controllers of one order that meet the exact conditions.

An integrator, a tracked sinusoid and a signal free of impulses are conditions that no margin can stand in for. Each is
linear and homogeneous in the controller's polynomials (c, d, f), whatever the poles, because z = a c + b d is too. So
they are eliminated once for each order, and the search moves only among controllers that meet them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import factorial
from typing import Any

from flint import fmpq, fmpq_mat

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole, Poly, S, from_poles, inverse_mod, valuation
from tdsl.algebra.response import Part, total
from tdsl.language import spec as kinds
from tdsl.language.respond import constant, scaled
from tdsl.language.spec import Equal, Sign, Signal, Spec, Sum, Value
from tdsl.placement.design.records import Task
from tdsl.placement.family.youla import MAX_POLES
from tdsl.placement.search.survey import bands, by_factor, factored, holders, transforms
from tdsl.system.rational import RationalLoop

Rows = list[list[fmpq]]
Allowance = Callable[[Poly, fmpq], int]
"""How often a factor may divide a signal's denominator, given the greatest real part among its roots."""

_ANY = 10**6
_MOST_CONDITIONS = 24


@dataclass(frozen=True)
class Space:
    """The loops Σ z_k · placing[k] + Σ x_j · free[j], whose poles are `kept` and the roots of Σ z_k s^k.

    They meet the exact conditions if `exact`.
    """

    order: int
    kept: tuple[Pole, ...]
    placing: tuple[RationalLoop, ...]
    free: tuple[RationalLoop, ...]
    exact: bool = False

    @property
    def moving(self) -> int:
        """How many poles the search places."""
        return len(self.placing) - 1

    @property
    def columns(self) -> tuple[RationalLoop, ...]:
        return self.placing + self.free


def all_controllers(task: Task, kept: tuple[Pole, ...], order: int) -> Space:
    """Every controller of that order, by the Youla-Kucera parametrisation."""
    a, b, fixed, nothing = task.plant.den, task.plant.num, from_poles(kept), Poly()

    def loop(c: Poly, d: Poly) -> RationalLoop:
        return RationalLoop(a, b, c, d, nothing if task.two_dof else d)

    inverse, placing = inverse_mod(b, a), []
    for power in range(a.degree() + order - fixed.degree() + 1):
        z = fixed.left_shift(power)
        d = z * inverse % a
        placing.append(loop((z - b * d) // a, d))
    free = [loop(b.left_shift(power), -a.left_shift(power)) for power in range(order - a.degree() + 1)]
    free += [RationalLoop(a, b, nothing, nothing, S**power) for power in range(order + 1) if task.two_dof]
    return Space(order, kept, tuple(placing), tuple(free))


def restrict(space: Space, spec: Spec) -> Space | None:
    """The part of the space that meets the exact conditions; None if they would tie the poles down."""
    return _eliminate(space, [row for _, rows in _conditions(space, spec) for row in rows])


def least_order(task: Task, ceiling: int) -> int | None:
    """The lowest order that meets the exact conditions with any poles; None if there is none up to the ceiling."""
    orders = range(task.plant.den.degree() - 1, min(roomy_order(task), ceiling) + 1)
    return next((order for order in orders if restrict(all_controllers(task, (), order), task.spec)), None)


def roomy_order(task: Task) -> int:
    """An order with a free parameter for each independent exact condition.

    The count can grow with the order, if a condition silences a whole signal, so the order is capped.
    """
    degree = task.plant.den.degree()
    order = degree
    while order < min(degree + _MOST_CONDITIONS, MAX_POLES - degree):
        rows = [row for _, each in _conditions(all_controllers(task, (), order), task.spec) for row in each]
        if order > degree + (fmpq_mat(rows).rank() if rows else 0):
            break
        order += 2
    return order


def obstacles(space: Space, spec: Spec) -> list[Any]:
    """Constraints whose exact conditions are too many for this space, none of which can be left out."""
    by_source: dict[int, tuple[Any, Rows]] = {}
    for source, rows in _conditions(space, spec):
        by_source.setdefault(id(source), (source, []))[1].extend(rows)
    for key in list(by_source):
        if _eliminate(space, [row for other in by_source if other != key for row in by_source[other][1]]) is None:
            del by_source[key]
    return [source for source, _ in by_source.values()]


def is_eliminated(difference: Sum) -> bool:
    """Whether an equality is an exact condition: one on final values alone, or on initial values alone."""
    atoms = [atom for _, atom in difference.terms]
    plain = [atom for atom in atoms if isinstance(atom, Value) and not any(term.factor for term in atom.signal)]
    return len(plain) == len(atoms) and len({atom.time is None for atom in plain}) == 1


def _eliminate(space: Space, rows: Rows) -> Space | None:
    """Solve rows · (z, x) = 0 for some of the x."""
    count, ordered = len(space.free), space.free + space.placing
    rows = [row[space.moving + 1 :] + row[: space.moving + 1] for row in rows if any(row)]
    if not rows:
        return replace(space, exact=True)
    echelon, rank = fmpq_mat(rows).rref()
    pivots = [next(j for j in range(len(ordered)) if echelon[i, j]) for i in range(rank)]
    if pivots[-1] >= count:
        return None

    def column(j: int) -> RationalLoop:
        return combine([ordered[j], *(ordered[p] for p in pivots)], [1, *(-echelon[i, j] for i in range(rank))])

    placing = tuple(column(j) for j in range(count, len(ordered)))
    return Space(space.order, space.kept, placing, tuple(column(j) for j in range(count) if j not in pivots), True)


def combine(loops: Sequence[RationalLoop], weights: Sequence[fmpq | int]) -> RationalLoop:
    c, d, f = (sum((getattr(loop, name) * w for loop, w in zip(loops, weights)), Poly()) for name in "cdf")
    return RationalLoop(loops[0].a, loops[0].b, c, d, f)


def _conditions(space: Space, spec: Spec) -> Iterator[tuple[Any, Rows]]:
    loops = space.columns
    zs = [loop.z for loop in loops]
    degree = zs[space.moving].degree()

    def early(signal: Signal, least: int, start: fmpq = ZERO, stop: fmpq | None = None) -> Rows:
        """Whatever begins from start to stop has a relative degree of at least `least`."""
        parts = [x for x in transforms(signal, loops, zs) if start <= x.anchor and (stop is None or x.anchor <= stop)]
        return [row for x in parts for row in _rows(x.nums, x.den.degree() + degree - least + 1)]

    def late(signal: Signal, allowance: Allowance) -> Rows:
        return [row for part in _lasting(signal, loops, zs) for row in _vanishing(part, allowance)]

    for source, holder in holders(spec):
        signal = by_factor(holder.signal)[None]
        if isinstance(holder, Sign | kinds.Energy):
            yield source, early(signal, 1, holder.start, holder.stop)
        elif not isinstance(holder, Value | kinds.Residue):
            yield source, early(signal, 0 if isinstance(holder, kinds.PeakGain) else 1)
        if (allowance := _allowance(holder)) is not None:
            yield source, late(signal, allowance)
    sources = {id(clause): each.source for each in spec.requirements for clause in each.clauses}
    for first, second in bands(spec):
        if first.stop is None and second.stop is None:
            yield sources[id(first)], late(by_factor(first.signal)[None], _within_band(first, second))
    for requirement in spec.requirements:
        for clause in requirement.clauses:
            if isinstance(clause, Equal) and is_eliminated(clause.difference):
                values = [(w, atom) for w, atom in clause.difference.terms if isinstance(atom, Value)]
                signal = sum((scaled(atom.signal, w) for w, atom in values), constant(clause.difference.constant))
                final = values[0][1].time is None
                yield requirement.source, late(signal, _decays) if final else early(signal, 2, ZERO, ZERO)


def _decays(factor: Poly, rate: fmpq) -> int:
    return _ANY if rate < 0 else 0


def _converges(factor: Poly, rate: fmpq) -> int:
    return 1 if factor == S else _decays(factor, rate)


def _bounded(factor: Poly, rate: fmpq) -> int:
    return 1 if rate == 0 else _decays(factor, rate)


def _allowance(holder: Any) -> Allowance | None:
    match holder:
        case kinds.PeakGain() | kinds.RmsGain() | kinds.Energy(stop=None):
            return _decays
        case kinds.Excursion(relative=True) | kinds.LastExit() | kinds.Transit() | Value(time=None):
            return _converges
        case kinds.Excursion():
            return _bounded
    return None


def band_growth(first: Sign, second: Sign) -> tuple[fmpq, int] | None:
    """(a, k) for a band whose width ends as t^(k-1) exp(a t); None if it closes altogether."""
    width = tuple(term for term in first.signal + second.signal if term.channel is None)
    return max(((rate, count) for _, rate, count in _known_modes(width)), default=None)


def _within_band(first: Sign, second: Sign) -> Allowance:
    """No mode may outlast the band's width, unless an unknown or a value of the bound can cancel it."""
    growth = band_growth(first, second)
    adjustable = _known_modes(tuple(term for term in first.signal if term.factor))

    def allowance(factor: Poly, rate: fmpq) -> int:
        inside = 0 if growth is None or rate > growth[0] else growth[1] if rate == growth[0] else _ANY
        return max([inside, *(count for other, _, count in adjustable if other == factor)])

    return allowance


def _known_modes(signal: Signal) -> list[tuple[Poly, fmpq, int]]:
    one = Poly([1])
    parts = [part for each in by_factor(signal).values() for part in _lasting(each, (), [one])]
    dens = [part.den // part.den.gcd(part.nums[0]) for part in parts]
    return [(factor, max(found)[0], count) for den in dens for factor, count, found in factored(den)]


def _lasting(signal: Signal, loops: Sequence[RationalLoop], zs: Sequence[Poly]) -> list[Part]:
    """Parts that share the poles, other than the loop's, of the signal after its last joint.

    Polynomials in t can cancel between anchors, so the first part holds the pole at 0 for all of them.
    """
    parts = transforms(tuple(x for x in signal if x.burst.stop is None or not x.gain.den[0]), loops, zs)
    depth = max((valuation(part.den) for part in parts), default=0)
    others = [Part(part.anchor, part.nums, part.den.right_shift(valuation(part.den))) for part in parts]
    if not depth:
        return others
    delays = [Poly([(-part.anchor) ** k / factorial(k) for k in range(depth)]) for part in parts]
    origin = total(Part(ZERO, tuple(num * delay for num in x.nums), x.den) for x, delay in zip(parts, delays))
    return [Part(ZERO, origin.nums, S**depth), *others]


def _vanishing(part: Part, allowance: Allowance) -> Iterator[list[fmpq]]:
    for factor, count, found in factored(part.den):
        excess = count - allowance(factor, max(found)[0])
        if excess > 0:
            yield from _rows([num % factor**excess for num in part.nums], 0)


def _rows(nums: Sequence[Poly], lowest: int) -> Rows:
    """The coefficients from that power up, a row for each."""
    return [[num[k] for num in nums] for k in range(max(lowest, 0), max(num.degree() for num in nums) + 1)]
