"""The convex reading of the primitives: each becomes signs of signals, affine sums and norms, with helper unknowns.

This is the one place where the compiler knows what a primitive means, and whether it is convex.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import assert_never

from flint import fmpq
from sympy import Basic, Eq, sstr

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ONE
from tdsl.algebra.polynomials import Pole
from tdsl.algebra.rational import Rat
from tdsl.language import spec
from tdsl.language.respond import constant, scaled
from tdsl.language.spec import Sign, Signal, Spec, Sum, Unknown, Value, single
from tdsl.proof import Check

Band = tuple[fmpq, fmpq | None]

TUNE_INSTEAD = "leave poles out, and give a structure such as controller=PID() or controller=Simplest()"

_NOT_AFFINE = (
    "is not affine in the signals and unknowns: they may be added, scaled by numbers, and put in Abs or Max. Bound "
    "each factor by itself, and write Abs(x) <= c for x**2 <= c**2"
)


@dataclass(frozen=True)
class Affine:
    """head >= 0, or = 0."""

    head: Sum
    equal: bool = False


@dataclass(frozen=True)
class Squared:
    """base² <= head."""

    head: Sum
    base: Sum


@dataclass(frozen=True)
class ResidueLimit:
    """|The signal's residue at the pole|² <= head."""

    head: Sum
    signal: Signal
    pole: Pole
    label: str


@dataclass(frozen=True)
class EnergyLimit:
    """The integral of weight·signal² over the window, or with `root` its square root, <= head."""

    head: Sum
    signal: Signal
    window: Sign
    weight: Rat | None = None
    root: bool = False


@dataclass(frozen=True)
class AreaLimit:
    """The integral of weight·|signal| over the window <= head. An impulse counts by its size."""

    head: Sum
    signal: Signal
    window: Sign
    weight: Rat | None = None


@dataclass(frozen=True)
class PeakGainLimit:
    """The size of the signal's transform <= head, at every frequency, or at those of a band."""

    head: Sum
    signal: Signal
    band: Band | None


@dataclass(frozen=True)
class TimeLimit:
    """The signal's settling or rise time <= head, where the windows are not known yet.

    For settling, both `sides` are >= 0 from the time `head` on. For a rise, the first is >= 0 until some time t0, and
    the second at t0 + head.
    """

    head: Sum
    signal: Signal
    sides: tuple[Signal, Signal]
    is_rise: bool
    label: str


@dataclass(frozen=True)
class Settled(Sign):
    """One side of a settling band. An impulse at its very start is over by then."""


@dataclass(frozen=True)
class Converges:
    """The signal has a final value."""

    signal: Signal


NormLimit = Squared | ResidueLimit | EnergyLimit | AreaLimit | PeakGainLimit
Demand = Sign | Affine | NormLimit | TimeLimit | Converges


@dataclass
class Demands:
    """`items` pair each demand with its source. `pinned` names a helper for each y(T) that scales a formula.

    `unscaled` labels the measures that were left out for want of their signal's final value.
    """

    items: list[tuple[Basic, Demand]] = field(default_factory=list)
    helpers: list[str] = field(default_factory=list)
    pinned: dict[Value, str] = field(default_factory=dict)
    unscaled: dict[Signal, str] = field(default_factory=dict)
    cost: Sum = field(default_factory=Sum)

    def helper(self) -> Sum:
        self.helpers.append(f"helper {len(self.helpers)}")
        return single(Unknown(self.helpers[-1]))


def lower(problem: Spec, finals: Mapping[Signal, fmpq]) -> Demands:
    """The demands, or a SpecError if the problem is not convex. `finals` are the final values that are known."""
    demands = Demands()
    for requirement in problem.requirements:
        lowering = _Lowering(demands, finals, requirement)
        for clause in requirement.clauses:
            lowering.clause(clause)
    if (goal := problem.objective) is not None:
        lowering, atoms = _Lowering(demands, finals, goal), list(goal.cost.atoms())
        lowering.check(goal.cost)
        demands.cost = lowering.affine_above(goal.cost)
        if len(atoms) > 1 and any(isinstance(atom, spec.LastExit | spec.Transit) for atom in atoms):
            raise lowering.refusal(
                "settling_time and rise_time are minimised only alone: bound the other terms instead"
            )
        demands.items += [(goal.source, Converges(x.signal)) for x in points(Affine(demands.cost)) if x.time is None]
    for source, demand in list(demands.items):
        demands.items += [(source, Converges(x.signal)) for x in (*points(demand), *factors(demand)) if x.time is None]
        for value in factors(demand):
            if value.time and value not in demands.pinned:
                helper = demands.helper()
                demands.pinned[value] = demands.helpers[-1]
                demands.items.append((source, Affine(helper + single(value) * -1, equal=True)))
        if isinstance(demand, TimeLimit) and demand.head.terms:
            (weight, atom), *others = demand.head.terms
            if others or weight < 0 or [(w > 0, x) for w, x in demands.cost.terms] != [(True, atom)]:
                raise SpecError(
                    f"{source}: {demand.label} is not convex, so it can only be bounded by a number, or minimised "
                    f"alone. Or {TUNE_INSTEAD}"
                )
    return demands


def points(demand: Demand) -> list[Value]:
    """The point values in a demand's sums."""
    if isinstance(demand, Sign | Converges):
        return []
    terms = demand.head.terms + (demand.base.terms if isinstance(demand, Squared) else ())
    return [atom for _, atom in terms if isinstance(atom, Value)]


def factors(demand: Demand) -> Iterator[Value]:
    """The point values that scale formulas, at any depth."""
    pending = [x.signal for x in (demand, *points(demand)) if not isinstance(x, Affine | Squared)]
    while pending:
        for term in pending.pop():
            if isinstance(term.factor, Value):
                yield term.factor
                pending.append(term.factor.signal)


def quoted(item: spec.Requirement | spec.Objective | Check) -> str:
    """It as the user wrote it, after its name if it has one."""
    name = None if isinstance(item, spec.Objective) else item.name
    return ("" if name is None else f"{name}: ") + sstr(item.source, full_prec=False)


def held_at(total: Sum) -> Signal:
    """The signal that stays at an affine sum."""
    terms = (constant(w, atom) for w, atom in total.terms if isinstance(atom, Unknown | Value))
    return sum(terms, constant(total.constant))


@dataclass(frozen=True)
class _Lowering:
    demands: Demands
    finals: Mapping[Signal, fmpq]
    subject: spec.Requirement | spec.Objective

    @property
    def stated(self) -> Basic:
        return self.subject.stated

    def check(self, item: spec.Clause | Sum) -> None:
        for term in (term for signal in spec.signals_in(item) for term in signal):
            if term.factor is not None and term.channel is not None:
                raise self.refusal(f"{self.stated} {_NOT_AFFINE}")
            if term.echo is not None:
                raise self.refusal("a filter with a delay in its denominator has too many modes for a polynomial")

    def add(self, *demands: Demand) -> None:
        self.demands.items += [(self.subject.source, demand) for demand in demands]

    def refusal(self, reason: str) -> SpecError:
        role = "objective" if isinstance(self.subject, spec.Objective) else "constraint"
        return SpecError(f"the {role} {quoted(self.subject)}: {reason}. Or {TUNE_INSTEAD}")

    def clause(self, clause: spec.Clause) -> None:
        self.check(clause)
        match clause:
            case Sign():
                self.add(clause)
            case spec.Floor(sign, level):
                self.add(replace(sign, signal=sign.signal + held_at(self.affine_above(level) * -1)))
            case spec.Equal(difference) if difference.is_affine:
                self.add(Affine(difference, equal=True))
            case spec.AtMost(excess) if not isinstance(self.stated, Eq):
                self.at_most(excess, Sum())
            case spec.Equal() | spec.AtMost():
                raise self.refusal("an equality must be affine: bound a measure, Abs or Max from above with <=")
            case _:
                assert_never(clause)

    def affine_above(self, total: Sum) -> Sum:
        """The convex sum with a helper in place of, and bounding, each term that is not affine."""
        result = Sum(total.constant)
        for weight, atom in total.terms:
            term = single(atom)
            if not term.is_affine:
                bounded = len(self.demands.helpers)
                term = self.demands.helper()
                self._bound(weight, atom, term)
                self.demands.helpers.append(self.demands.helpers.pop(bounded))  # after the helpers inside it
            result += term * weight
        return result

    def at_most(self, total: Sum, head: Sum) -> None:
        curved = [(weight, atom) for weight, atom in total.terms if not isinstance(atom, Unknown | Value)]
        if len(curved) == 1:
            ((weight, atom),) = curved
            self._bound(weight, atom, (head + total * -1 + single(atom) * weight) * (1 / weight))
        else:
            self.add(Affine(head + self.affine_above(total) * -1))

    def _bound(self, weight: fmpq, atom: spec.Atom, head: Sum) -> None:
        """atom <= head, where the atom has that weight in a sum that is bounded from above."""
        if isinstance(atom, spec.Product):
            raise self.refusal(f"{atom.label or self.stated} {_NOT_AFFINE}")
        if isinstance(atom, spec.PoleBound):
            raise self.refusal(f"{atom.label or self.stated} follows from the poles: only bound it below by a number")
        if isinstance(atom, spec.Margin | spec.Elementary):
            raise self.refusal(
                f"{atom.label or self.stated} is not convex here: with given poles, a margin can only be bounded from "
                "below by a number, or maximised alone"
            )
        if weight < 0:
            raise self.refusal(
                f"{getattr(atom, 'label', self.stated)} is not convex here: Abs, Max, squares and measures may only be "
                "bounded from above or minimised, and Min only bounded from below. For a bound that changes its "
                "formula, use Piecewise"
            )
        if not isinstance(atom, spec.Largest):
            self.add(Affine(head))
        match atom:
            case spec.Largest():
                for option in atom.options:
                    self.at_most(option, head)
            case spec.Square(base):
                self.add(Squared(head, self.affine_above(base)))
                signed = any(isinstance(inner, Unknown | Value | spec.Largest) for inner in base.atoms())
                if not base.is_affine and (signed or base.constant < 0):
                    raise self.refusal(
                        f"{self.stated} is not convex: square only affine terms, or non-negative sums of measures"
                    )
            case spec.Residue():
                self.add(ResidueLimit(head, atom.signal, atom.pole, atom.label))
            case spec.Energy():
                self.add(EnergyLimit(head, atom.signal, Sign(atom.signal, atom.start, atom.stop), atom.weight))
            case spec.RmsGain():
                self.add(EnergyLimit(head, atom.signal, Sign(atom.signal), root=True))
            case spec.PeakGain():
                if [len(row) for row in atom.entries] != [1]:
                    raise self.refusal("with given poles, hinf is of one transfer function: bound each by itself")
                self.add(PeakGainLimit(head, atom.signal, atom.band))
            case spec.Area():
                self.add(AreaLimit(head, atom.signal, Sign(atom.signal, atom.start, atom.stop), atom.weight))
            case spec.WorstPeak():
                self.add(AreaLimit(head, atom.signal, Sign(atom.signal)))
            case spec.Excursion() | spec.LastExit() | spec.Transit():
                relative = isinstance(atom, spec.Transit) or atom.relative
                if relative and atom.signal not in self.finals:
                    self.demands.unscaled[atom.signal] = atom.label
                else:
                    self._in_time(atom, head, self.finals[atom.signal] if relative else ONE)
                if relative:
                    self.add(Converges(atom.signal))
            case Unknown() | Value():
                raise AssertionError("an affine atom needs no bound")
            case _:
                assert_never(atom)

    def _in_time(self, atom: spec.Excursion | spec.LastExit | spec.Transit, head: Sum, final: fmpq) -> None:
        """Signals are measured toward the final value, in their own units."""
        forward, size = scaled(atom.signal, 1 if final > 0 else -1), abs(final)
        if isinstance(atom, spec.Excursion):
            level = held_at((head + Sum(atom.level)) * size)
            self.add(*(Sign(level + scaled(forward, -side)) for side in reversed(atom.sides)))
        elif isinstance(atom, spec.Transit):
            sides = constant(atom.low * size) + scaled(forward, -1), constant(-atom.high * size) + forward
            self.add(TimeLimit(head, atom.signal, sides, True, atom.label))
        else:
            error = atom.signal + constant(-1, Value(atom.signal, None))
            sides = constant(atom.band * size) + error, constant(atom.band * size) + scaled(error, -1)
            if head.terms:
                self.add(TimeLimit(head, atom.signal, sides, False, atom.label))
            elif head.constant >= 0:
                self.add(*(Settled(side, head.constant) for side in sides))
