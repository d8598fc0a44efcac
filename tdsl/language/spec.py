"""The records that requirements are read into. They are exact, hashable, and know nothing of any plant."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, assert_never

from flint import fmpq
from sympy import Basic, Expr, Symbol

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Pole
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation
from tdsl.system.loop import Channel

# Signals


@dataclass(frozen=True)
class Term:
    """factor · gain(s)/echo(s) · map(s), driven by an excitation.

    `channel` names a closed-loop map, or is None for a known function of time. A `factor` is a number that is not
    known yet, as in umax·exp(-t) or 1.05·y(oo). A filter's delay moves the excitation, and `echo` is the part of its
    denominator that holds delays, if it has one. `lag` is how far filters have moved the excitation, which a sampled
    loop must tell from a later input.
    """

    channel: Channel | None
    gain: Rat
    excitation: Excitation
    factor: Unknown | Value | None = None
    echo: Quasi | None = None
    lag: fmpq = ZERO

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, since signals are the keys of every table of responses."""
        return hash((self.channel, self.gain, self.excitation.transform, self.excitation.start.p, self.factor))

    def __getstate__(self) -> dict[str, object]:
        """Another process hashes names in its own way."""
        return {name: value for name, value in vars(self).items() if name != "_hash"}


Signal = tuple[Term, ...]
"""A sum of terms. At a jump, a signal takes its limit from the right."""

# Numbers that are affine in the controller's parameters and the unknowns


@dataclass(frozen=True)
class Unknown:
    name: str


@dataclass(frozen=True)
class Value:
    """A signal at one time; at None, its final value."""

    signal: Signal
    time: fmpq | None


# Primitives, which every measure is reduced to. None is negative. `label` is the measure as the user wrote it.


@dataclass(frozen=True)
class Excursion:
    """max(0, sup side·x - level) over t and `sides`, where x is the signal, over its final value when `relative`."""

    signal: Signal
    sides: tuple[int, ...]
    level: fmpq = ZERO
    relative: bool = False
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class LastExit:
    """The least T with |signal - final| <= band (times |final| when `relative`) for all t >= T."""

    signal: Signal
    band: fmpq
    relative: bool
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Transit:
    """The time from the first t with signal/final >= low to the first with signal/final >= high."""

    signal: Signal
    low: fmpq
    high: fmpq
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Energy:
    """The integral of weight(t)·signal² from `start` to `stop` (None: for ever).

    A weight is the transform of a formula in t itself, not in t - start, that is not negative on the window.
    """

    signal: Signal
    start: fmpq
    stop: fmpq | None
    label: str = field(default="", compare=False)
    weight: Rat | None = None


@dataclass(frozen=True)
class Area:
    """The same of weight(t)·|signal|. An impulse in the closed window counts by its size, and its derivative as ∞."""

    signal: Signal
    start: fmpq
    stop: fmpq | None
    label: str = field(default="", compare=False)
    weight: Rat | None = None


@dataclass(frozen=True)
class WorstPeak:
    """The greatest |output| of the system whose impulse response is `signal`, over all inputs with |input| <= 1."""

    signal: Signal
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Residue:
    """|residue|² of the signal's transform at a pole. Every excitation of the signal starts at 0 and never stops."""

    signal: Signal
    pole: Pole
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class PeakGain:
    """The supremum over frequency of the largest singular value of the matrix whose impulse responses are `entries`.

    Without a `band` it is the H∞ norm, which is infinite unless the system is stable and proper. A band (low, high)
    is closed, may be one frequency, and has no upper end if `high` is None. With `structured`, the structured singular
    value for complex diagonal perturbations takes the largest one's place.
    """

    entries: tuple[tuple[Signal, ...], ...]
    band: tuple[fmpq, fmpq | None] | None = None
    structured: bool = False
    label: str = field(default="", compare=False)

    @property
    def signal(self) -> Signal:
        """The one entry of a system with one input and one output."""
        ((entry,),) = self.entries
        return entry


@dataclass(frozen=True)
class RmsGain:
    """The H2 norm of the system whose impulse response is `signal`."""

    signal: Signal
    label: str = field(default="", compare=False)


MarginKind = Literal["phase", "gain_up", "gain_down", "delay", "crossover", "least_crossover", "greatest_crossover"]


@dataclass(frozen=True)
class Margin:
    """A figure of the loop gain L = 1/S - 1 at one break in the loop, where S is the transform of `signal`.

    The phase margin (degrees), the gain margins (dB) and the delay margin are the least over all crossings, infinite
    without one, and 0 for a loop that is not stable. "crossover" is the gain crossover of least phase margin. No kind
    of crossover has a value unless |L| is 1 somewhere.
    """

    signal: Signal
    kind: MarginKind
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class PoleBound:
    """The least -Re p, or -Re p/|p|, among the closed-loop poles; 0 for a loop that is not stable."""

    kind: Literal["decay_rate", "damping"]
    label: str = field(default="", compare=False)


# Functions of sums


@dataclass(frozen=True)
class Square:
    """The square of a sum."""

    base: Sum


@dataclass(frozen=True)
class Largest:
    """The greatest of several sums. |x| is the greatest of x and -x."""

    options: tuple[Sum, ...]
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Product:
    """Π base^power. It has no value where a negative base has a power that is not whole. 1/0 is +∞ for a primitive."""

    factors: tuple[tuple[Sum, fmpq], ...]
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Elementary:
    """An increasing function of a sum."""

    function: Literal["exp", "log", "atan"]
    argument: Sum
    label: str = field(default="", compare=False)


Primitive = (
    Excursion | LastExit | Transit | Energy | Area | WorstPeak | Residue | PeakGain | RmsGain | Margin | PoleBound
)
Composite = Square | Largest | Product | Elementary
Atom = Unknown | Value | Primitive | Composite


def operands(atom: Composite) -> tuple[Sum, ...]:
    match atom:
        case Square():
            return (atom.base,)
        case Largest():
            return atom.options
        case Product():
            return tuple(base for base, _ in atom.factors)
        case Elementary():
            return (atom.argument,)
    assert_never(atom)


@dataclass(frozen=True)
class Sum:
    """constant + Σ weight · atom."""

    constant: fmpq = ZERO
    terms: tuple[tuple[fmpq, Atom], ...] = ()

    def __add__(self, other: Sum) -> Sum:
        weights: dict[Atom, fmpq] = {}
        for weight, atom in self.terms + other.terms:
            weights[atom] = weights.get(atom, ZERO) + weight
        return Sum(self.constant + other.constant, tuple((w, atom) for atom, w in weights.items() if w))

    def __mul__(self, scale: fmpq | int) -> Sum:
        return Sum(self.constant * scale, tuple((w * scale, atom) for w, atom in self.terms if scale))

    def times(self, other: Sum) -> Sum:
        """The product. It is a `Product` unless this sum is a constant."""
        return single(Product(((self, ONE), (other, ONE)))) if self.terms else other * self.constant

    @property
    def is_affine(self) -> bool:
        return all(isinstance(atom, Unknown | Value) for _, atom in self.terms)

    def atoms(self) -> Iterator[Atom]:
        """Every atom, those inside composites included."""
        for _, atom in self.terms:
            yield atom
            if isinstance(atom, Composite):
                for operand in operands(atom):
                    yield from operand.atoms()


def single(atom: Atom) -> Sum:
    """The sum of that atom alone."""
    return Sum(ZERO, ((ONE, atom),))


def largest(options: Iterable[Sum]) -> Sum:
    """The greatest of one or more sums."""
    first, *others = options
    return single(Largest((first, *others))) if others else first


def least(options: Iterable[Sum]) -> Sum:
    return largest(option * -1 for option in options) * -1


def labelled(total: Sum, label: str) -> Sum:
    """The sum with that label on each atom that has none."""

    def mark(atom: Atom) -> Atom:
        if isinstance(atom, Square):
            return Square(labelled(atom.base, label))
        if isinstance(atom, Unknown | Value) or atom.label:
            return atom
        if isinstance(atom, Largest):
            return Largest(tuple(labelled(option, label) for option in atom.options), label)
        if isinstance(atom, Product):
            return Product(tuple((labelled(base, label), power) for base, power in atom.factors), label)
        return replace(atom, label=label)

    return Sum(total.constant, tuple((weight, mark(atom)) for weight, atom in total.terms))


# Clauses


@dataclass(frozen=True)
class Sign:
    """signal >= 0, with no impulse, for start <= t <= stop (None: for ever). Its least value is the slack.

    With `open_end`, t = stop itself is left out.
    """

    signal: Signal
    start: fmpq = ZERO
    stop: fmpq | None = None
    open_end: bool = False


@dataclass(frozen=True)
class Floor:
    """The signal of `sign` is at least `level` on its window, where the level is not affine."""

    sign: Sign
    level: Sum


@dataclass(frozen=True)
class AtMost:
    """excess <= 0. The slack is -excess."""

    excess: Sum


@dataclass(frozen=True)
class Equal:
    """difference = 0, for an affine sum of unknowns, initial values and final values."""

    difference: Sum


Clause = Sign | Floor | AtMost | Equal


@dataclass(frozen=True)
class Requirement:
    """One constraint: `source` as the user wrote it, `stated` with the parameters put in, and what it means."""

    source: Basic
    stated: Basic
    clauses: tuple[Clause, ...]
    name: str | None = None


@dataclass(frozen=True)
class Objective:
    """`cost` is minimised. It is `stated`, or its negative when `maximize`."""

    source: Expr
    stated: Expr
    cost: Sum
    maximize: bool


@dataclass(frozen=True)
class Spec:
    """`unknowns` are the user's symbols, in order of name. `rounded` lists the irrational constants met."""

    requirements: tuple[Requirement, ...] = ()
    unknowns: tuple[Symbol, ...] = ()
    objective: Objective | None = None
    rounded: tuple[str, ...] = ()

    @property
    def clauses(self) -> list[Clause]:
        return [clause for requirement in self.requirements for clause in requirement.clauses]


def leaves(spec: Spec) -> Iterator[Sign | Unknown | Value | Primitive]:
    """Each bound on a signal and each atom that is no composite, with the numbers that scale their formulas."""
    sums = [] if spec.objective is None else [spec.objective.cost]
    for clause in spec.clauses:
        match clause:
            case Sign():
                yield clause
            case Floor():
                yield clause.sign
                sums.append(clause.level)
            case AtMost(total) | Equal(total):
                sums.append(total)
            case _:
                assert_never(clause)
    yield from (atom for total in sums for atom in total.atoms() if not isinstance(atom, Composite))
    yield from (term.factor for signal in signals_in(spec) for term in signal if term.factor is not None)


def signals_in(item: Spec | Clause | Sum | Atom) -> Iterator[Signal]:
    """Every signal that it speaks of, those of the values that scale its formulas included."""
    parts: Iterable[Clause | Sum | Atom] = ()
    own: Iterable[Signal] = ()
    match item:
        case Spec():
            costs = [] if item.objective is None else [item.objective.cost]
            parts = [*item.clauses, *costs]
        case AtMost(total) | Equal(total):
            parts = [total]
        case Floor():
            parts = [item.sign, item.level]
        case Sum():
            parts = [atom for _, atom in item.terms]
        case Square() | Largest() | Product() | Elementary():
            parts = operands(item)
        case PeakGain():
            own = [entry for row in item.entries for entry in row]
        case Unknown() | PoleBound():
            pass
        case _:
            own = [item.signal]
    for signal in own:
        yield signal
        parts = [*parts, *(term.factor for term in signal if term.factor is not None)]
    for part in parts:
        yield from signals_in(part)
