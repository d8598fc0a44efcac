"""The records that requirements are read into. They are exact, hashable, and know nothing of any plant."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from flint import fmpq

from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Pole
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Burst

# Signals


@dataclass(frozen=True)
class Term:
    """factor · gain(s) · map(s), driven by a burst.

    `channel` names a closed-loop map (see `algebra.loop`), or is None for a known function of time. Only a known
    function has a `factor`, as in umax·exp(-t) or 1.05·y(oo).
    """

    channel: str | None
    gain: Rat
    burst: Burst
    factor: Unknown | Value | None = None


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


# Measures. `label` is the measure as the user wrote it.


@dataclass(frozen=True)
class Peak:
    """sup |signal|."""

    signal: Signal
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Overshoot:
    """100 · max(0, sup signal/final - 1)."""

    signal: Signal
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Undershoot:
    """100 · max(0, sup -signal/final)."""

    signal: Signal
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Settling:
    """The least T with |signal - final| <= band (times |final| when `relative`) for all t >= T."""

    signal: Signal
    band: fmpq
    relative: bool
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Rise:
    """The time from the first t with signal/final >= low to the first with signal/final >= high."""

    signal: Signal
    low: fmpq
    high: fmpq
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class ModeEnergy:
    """|residue|² of the signal's transform at a pole. Every burst of the signal starts at 0 and never stops."""

    signal: Signal
    pole: Pole
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Energy:
    """The integral of signal² from `start` to `stop` (None: for ever)."""

    signal: Signal
    start: fmpq
    stop: fmpq | None
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Hinf:
    """The H∞ norm of the transfer function whose impulse response is `signal`."""

    signal: Signal
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class H2:
    """The H2 norm of the transfer function whose impulse response is `signal`."""

    signal: Signal
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Square:
    """The square of an affine sum."""

    base: Sum


@dataclass(frozen=True)
class Largest:
    """The greatest of several convex sums. |x| is the greatest of x and -x."""

    options: tuple[Sum, ...]


Measure = Peak | Overshoot | Undershoot | Settling | Rise | ModeEnergy | Energy | Hinf | H2
Atom = Unknown | Value | Measure | Square | Largest


@dataclass(frozen=True)
class Sum:
    """constant + Σ weight · atom. In a constraint or an objective, only affine atoms have negative weights."""

    constant: fmpq = ZERO
    terms: tuple[tuple[fmpq, Atom], ...] = ()

    def __add__(self, other: Sum) -> Sum:
        weights: dict[Atom, fmpq] = {}
        for weight, atom in self.terms + other.terms:
            weights[atom] = weights.get(atom, ZERO) + weight
        return Sum(self.constant + other.constant, tuple((w, atom) for atom, w in weights.items() if w))

    def __mul__(self, scale: fmpq | int) -> Sum:
        return Sum(self.constant * scale, tuple((w * scale, atom) for w, atom in self.terms if scale))

    @property
    def is_affine(self) -> bool:
        return all(isinstance(atom, Unknown | Value) for _, atom in self.terms)

    def atoms(self) -> Iterator[Atom]:
        """Every atom, those inside squares and maxima included."""
        for _, atom in self.terms:
            yield atom
            if isinstance(atom, Square):
                yield from atom.base.atoms()
            elif isinstance(atom, Largest):
                for option in atom.options:
                    yield from option.atoms()


def single(atom: Atom) -> Sum:
    """The sum of that atom alone."""
    return Sum(ZERO, ((ONE, atom),))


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
class AtMost:
    """excess <= 0, for a convex sum. The slack is -excess."""

    excess: Sum


@dataclass(frozen=True)
class Equal:
    """difference = 0, for an affine sum of unknowns, initial values and final values."""

    difference: Sum


Clause = Sign | AtMost | Equal


@dataclass(frozen=True)
class Requirement:
    """One constraint: `source` as the user wrote it, `stated` with the parameters put in, and what it means."""

    source: Any
    stated: Any
    clauses: tuple[Clause, ...]


@dataclass(frozen=True)
class Objective:
    """`cost` is minimised. It is `stated`, or its negative when `maximize`."""

    source: Any
    stated: Any
    cost: Sum
    maximize: bool


@dataclass(frozen=True)
class Spec:
    """`unknowns` are the user's symbols, in order of name. `rounded` lists the irrational constants met."""

    requirements: tuple[Requirement, ...] = ()
    unknowns: tuple[Any, ...] = ()
    objective: Objective | None = None
    rounded: tuple[str, ...] = ()
