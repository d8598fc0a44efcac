"""A Spec with its measures rewritten as bounds on signals, affine sums and quadratics, with helper unknowns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from flint import fmpq

from tdsl.algebra.errors import SpecError
from tdsl.language import spec
from tdsl.language.respond import constant, scaled
from tdsl.language.spec import Sign, Signal, Spec, Sum, Unknown, Value, single


@dataclass(frozen=True)
class Affine:
    """total >= 0, or = 0."""

    total: Sum
    equal: bool = False


@dataclass(frozen=True)
class Quadratic:
    """atom <= head. The base of a Square is affine."""

    head: Sum
    atom: spec.Square | spec.Residue | spec.Energy | spec.RmsGain | spec.PeakGain


@dataclass(frozen=True)
class Timed:
    """A settling or rise time <= head, where the windows are not known yet.

    For settling, both signals are >= 0 from the time `head` on. For a rise, the first is >= 0 until some time t0, and
    the second at t0 + head.
    """

    head: Sum
    atom: spec.LastExit | spec.Transit
    signals: tuple[Signal, Signal]


@dataclass(frozen=True)
class Converges:
    """The signal has a final value."""

    signal: Signal


Demand = Sign | Affine | Quadratic | Timed | Converges


@dataclass
class Demands:
    """`items` pair each demand with its source. `pinned` names a helper for each y(T) that scales a formula."""

    items: list[tuple[Any, Demand]] = field(default_factory=list)
    helpers: list[str] = field(default_factory=list)
    pinned: dict[Value, str] = field(default_factory=dict)
    cost: Sum = field(default_factory=Sum)

    def helper(self) -> Sum:
        self.helpers.append(f"helper {len(self.helpers)}")
        return single(Unknown(self.helpers[-1]))


Finals = Mapping[Signal, fmpq]


def is_relative(atom: spec.Atom) -> bool:
    """Whether a measure is relative to the final value."""
    return isinstance(atom, spec.Transit) or (isinstance(atom, spec.Excursion | spec.LastExit) and atom.relative)


def measures(problem: Spec) -> Iterator[Any]:
    for requirement in problem.requirements:
        for clause in requirement.clauses:
            if isinstance(clause, spec.AtMost):
                yield from clause.excess.atoms()
    if problem.objective is not None:
        yield from problem.objective.cost.atoms()


def lower(problem: Spec, finals: Finals) -> Demands:
    """The demands. A relative measure whose signal is not in `finals` only asks that it have a final value."""
    demands = Demands()
    for requirement in problem.requirements:
        lowering = _Lowering(demands, requirement.source, finals)
        for clause in requirement.clauses:
            if isinstance(clause, Sign):
                lowering.add(clause)
            elif isinstance(clause, spec.Equal):
                lowering.add(Affine(clause.difference, equal=True))
            else:
                lowering.at_most(clause.excess, Sum())
    if problem.objective is not None:
        demands.cost = _Lowering(demands, problem.objective.source, finals).affine_above(problem.objective.cost)
        demands.items += [
            (problem.objective.source, Converges(atom.signal))
            for _, atom in demands.cost.terms
            if isinstance(atom, Value) and atom.time is None
        ]
    for source, demand in list(demands.items):
        ends = [value for value in (*points(demand), *factors(demand)) if value.time is None]
        demands.items += [(source, Converges(value.signal)) for value in ends]
        for value in factors(demand):
            if value.time and value not in demands.pinned:
                helper = demands.helper()
                demands.pinned[value] = demands.helpers[-1]
                demands.items.append((source, Affine(helper + single(value) * -1, equal=True)))
    return demands


def sums(demand: Demand) -> list[Sum]:
    if isinstance(demand, Sign | Converges):
        return []
    if isinstance(demand, Affine):
        return [demand.total]
    return [demand.head, demand.atom.base] if isinstance(demand.atom, spec.Square) else [demand.head]


def signals(demand: Demand) -> list[Signal]:
    """The signals that a demand is about, apart from those of its point values."""
    if isinstance(demand, Sign | Converges):
        return [demand.signal]
    if isinstance(demand, Timed):
        return list(demand.signals)
    return [] if isinstance(demand, Affine) or isinstance(demand.atom, spec.Square) else [demand.atom.signal]


def points(demand: Demand) -> list[Value]:
    """The point values in a demand's sums."""
    return [atom for total in sums(demand) for _, atom in total.terms if isinstance(atom, Value)]


def factors(demand: Demand) -> Iterator[Value]:
    """The point values that scale formulas, at any depth."""
    pending = signals(demand) + [value.signal for value in points(demand)]
    while pending:
        for term in pending.pop():
            if isinstance(term.factor, Value):
                yield term.factor
                pending.append(term.factor.signal)


def _level(total: Sum) -> Signal:
    """The signal that stays at an affine sum."""
    terms = (constant(w, atom) for w, atom in total.terms if isinstance(atom, Unknown | Value))
    return sum(terms, constant(total.constant))


@dataclass
class _Lowering:
    demands: Demands
    source: Any
    finals: Finals

    def add(self, demand: Demand) -> None:
        self.demands.items.append((self.source, demand))

    def affine_above(self, total: Sum) -> Sum:
        """The convex sum with a helper in place of, and bounding, each term that is not affine."""
        result = Sum(total.constant)
        for weight, atom in total.terms:
            term = single(atom)
            if not term.is_affine:
                bounded = len(self.demands.helpers)
                term = self.demands.helper()
                self._bound(atom, term)
                self.demands.helpers.append(self.demands.helpers.pop(bounded))  # after the helpers inside it
            result += term * weight
        return result

    def at_most(self, total: Sum, head: Sum) -> None:
        curved = [(weight, atom) for weight, atom in total.terms if not isinstance(atom, Unknown | Value)]
        if len(curved) == 1:
            ((weight, atom),) = curved
            self._bound(atom, (head + total * -1 + single(atom) * weight) * (1 / weight))
        else:
            self.add(Affine(head + self.affine_above(total) * -1))

    def _bound(self, atom: Any, head: Sum) -> None:
        if isinstance(atom, spec.Largest):
            for option in atom.options:
                self.at_most(option, head)
            return
        self.add(Affine(head))
        if isinstance(atom, spec.Square):
            self.add(Quadratic(head, spec.Square(self.affine_above(atom.base))))
        elif isinstance(atom, spec.Residue | spec.Energy | spec.RmsGain | spec.PeakGain):
            self.add(Quadratic(head, atom))
        elif isinstance(atom, spec.Excursion) and not atom.relative:
            for side in reversed(atom.sides):
                self.add(Sign(_level(head + Sum(atom.level)) + scaled(atom.signal, -side)))
        elif is_relative(atom) and atom.signal not in self.finals:
            self.add(Converges(atom.signal))
        elif isinstance(atom, spec.LastExit):
            self._settle(atom, head)
        else:
            self._relative(atom, head, self.finals[atom.signal])

    def _settle(self, atom: spec.LastExit, head: Sum) -> None:
        band = constant(atom.band * abs(self.finals[atom.signal]) if atom.relative else atom.band)
        error = atom.signal + constant(-1, Value(atom.signal, None))
        sides = (band + error, band + scaled(error, -1))
        if head.terms:
            self.add(Timed(head, atom, sides))
        elif head.constant >= 0:
            for side in sides:
                self.add(Sign(side, head.constant))

    def _relative(self, atom: spec.Excursion | spec.Transit, head: Sum, final: fmpq) -> None:
        """Signals are measured toward the final value, in their own units."""
        forward, size = scaled(atom.signal, 1 if final > 0 else -1), abs(final)
        backward = scaled(forward, -1)
        if isinstance(atom, spec.Excursion):
            for side in atom.sides:
                self.add(Sign(_level((head + Sum(atom.level)) * size) + scaled(forward, -side)))
        else:
            self.add(Timed(head, atom, (constant(atom.low * size) + backward, constant(-atom.high * size) + forward)))
        self.add(Converges(atom.signal))


def check_times(demands: Demands) -> None:
    """A settling or rise time that is not bounded by a number must be the one thing minimised."""
    for source, demand in demands.items:
        if isinstance(demand, Timed) and demand.head.terms:
            head, cost = demand.head.terms, demands.cost.terms
            if len(head) > 1 or len(cost) != 1 or head[0][1] != cost[0][1] or head[0][0] < 0 or cost[0][0] < 0:
                raise SpecError(
                    f"{source}: {demand.atom.label} is not convex, so it can only be bounded by a number, "
                    "or minimised alone"
                )
