"""Convex stand-ins for margins, and for monotone functions of convex measures.

A margin keeps the Nyquist curve off an arc or a ray. In the plane of S = 1/(1 + L) those are rays too: the unit circle
is the line Re S = 1/2, and the negative real axis is the real axis outside [0, 1]. So it is enough that S stay within a
disc that misses the ray, which is a bound on a peak gain.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import assert_never

from flint import fmpq

from tdsl.algebra.numbers import ONE, ZERO, decimal, to_float
from tdsl.algebra.polynomials import Pole, S
from tdsl.algebra.rational import Rat
from tdsl.language.respond import IMPULSE, scaled
from tdsl.language.spec import (
    AtMost,
    Atom,
    Clause,
    Elementary,
    Largest,
    Margin,
    PeakGain,
    PoleBound,
    Product,
    Signal,
    Spec,
    Sum,
    Unknown,
    Value,
    single,
)

_SKEWS = (0.5, 0.0, 0.9)
"""How far to the right a phase margin's disc lies: at 0 it is centred on 1/2, and at 1 its edge is on 0."""

_HALF_PLANE = 32.0
"""The radius of a disc that stands for a half-plane."""

_INVERSES: dict[str, Callable[[float], float]] = {"exp": math.log, "log": math.exp, "atan": math.tan}


def sufficient_specs(spec: Spec, poles: Sequence[Pole]) -> list[Spec]:
    """Convex problems, any solution of which meets the Spec's requirements. A convex Spec is its only one."""
    specs = [_StandIns(poles, skew).spec(spec) for skew in _SKEWS]
    return [each for k, each in enumerate(specs) if each not in specs[:k]]


def necessary_spec(spec: Spec, poles: Sequence[Pole]) -> Spec:
    """A convex problem that every solution of the Spec meets: it leaves out whatever needs a stand-in."""
    return _StandIns(poles, None).spec(spec)


@dataclass(frozen=True)
class _StandIns:
    """Without a `skew`, only what has an exact convex form is kept."""

    poles: Sequence[Pole]
    skew: float | None

    def spec(self, spec: Spec) -> Spec:
        requirements = tuple(
            replace(each, clauses=tuple(new for clause in each.clauses for new in self._clauses(clause)))
            for each in spec.requirements
        )
        objective = spec.objective and replace(spec.objective, cost=self._cost(spec.objective.cost))
        return replace(spec, requirements=requirements, objective=objective)

    def _clauses(self, clause: Clause) -> list[Clause]:
        if not isinstance(clause, AtMost) or len(clause.excess.terms) != 1:
            return [clause]
        ((weight, atom),) = clause.excess.terms
        limit = -clause.excess.constant / weight
        if isinstance(atom, Largest) and weight > 0 and any(isinstance(x, _NOT_CONVEX) for x in clause.excess.atoms()):
            return [new for option in atom.options for new in self._clauses(AtMost(option + Sum(-limit)))]
        if isinstance(atom, PoleBound) and weight < 0:
            return [] if all(_clears(pole, atom, limit) for pole in self.poles) else [AtMost(Sum(ONE))]
        if isinstance(atom, Margin) and (weight > 0) == (atom.kind == "greatest_crossover"):
            return [] if self.skew is None or limit <= 0 else [*map(AtMost, _margin_excesses(atom, limit, self.skew))]
        if (inner := _increasing_in(weight, atom)) is not None and isinstance(atom, Product | Elementary):
            if isinstance(atom, Product) and atom.factors[0][1] == -1 and limit > 0:  # as a disk margin is
                return self._clauses(AtMost(inner + Sum(-1 / limit)))
            with suppress(ValueError, OverflowError, ZeroDivisionError):
                level = _inverse(atom, float(limit))
                inside = Sum(-decimal(level - 1e-12 * abs(level)))
                return [] if self.skew is None else self._clauses(AtMost(inner + inside))
        return [clause]

    def _cost(self, cost: Sum) -> Sum:
        """A convex cost that is least where this one is, or for a margin, whose fall makes sure of more margin."""
        if len(cost.terms) != 1:
            return cost
        ((weight, atom),) = cost.terms
        if (inner := _increasing_in(weight, atom)) is not None:
            return self._cost(inner)
        if isinstance(atom, Largest) and weight > 0 and all(isinstance(x, Largest | Margin) for x in cost.atoms()):
            return self._cost(atom.options[0])
        if isinstance(atom, Margin) and weight < 0 and "crossover" not in atom.kind:
            centre = 0.5 + (self.skew or 0.0) / 2
            return lag_gain(atom.signal) if atom.kind == "delay" else _distance(atom.signal, centre)
        return cost


_NOT_CONVEX = Margin | PoleBound | Product | Elementary


def lag_gain(sensitivity: Signal) -> Sum:
    """The peak of |ω T(jω)|. By the small-gain theorem, the loop bears any delay below its inverse."""
    return single(PeakGain(((scaled(sensitivity + scaled(IMPULSE, -1), Rat(S)),),)))


def _margin_excesses(margin: Margin, limit: fmpq, skew: float) -> list[Sum]:
    def disc(centre: float, radius: float, band: tuple[fmpq, fmpq | None] | None = None) -> Sum:
        return _distance(margin.signal, centre, band) + Sum(-decimal(radius, 12))

    def left_of(edge: float, band: tuple[fmpq, fmpq | None] | None = None) -> Sum:
        radius = _HALF_PLANE * edge
        return disc(edge - radius, radius, band)

    def excess_gain() -> float:
        return math.expm1(min(to_float(limit) / 20 * math.log(10), 50))

    match margin.kind:
        case "phase":
            height = 0.5 / math.tan(math.radians(min(to_float(limit), 179)) / 2)
            shift = skew * max(min(height, 2) ** 2 - 0.25, 0)
            return [disc(0.5 + shift, math.hypot(shift, height))]
        case "gain_up":
            return [left_of(1 + 1 / excess_gain())]
        case "gain_down":
            return [disc(_HALF_PLANE, _HALF_PLANE + 1 / excess_gain())]
        case "delay":
            return [lag_gain(margin.signal) + Sum(-1 / limit)]
        case "least_crossover":
            return [left_of(0.5, (ZERO, limit))]
        case "greatest_crossover":  # there is one, if the gain starts above 1
            return [disc(0.5 + _HALF_PLANE, _HALF_PLANE, (limit, None)), left_of(0.5, (ZERO, ZERO))]
        case "crossover":
            return _margin_excesses(replace(margin, kind="least_crossover"), limit, skew)
    assert_never(margin.kind)


def _distance(signal: Signal, centre: float, band: tuple[fmpq, fmpq | None] | None = None) -> Sum:
    return single(PeakGain(((signal + scaled(IMPULSE, -decimal(centre, 12)),),), band))


def _clears(pole: Pole, bound: PoleBound, limit: fmpq) -> bool:
    re, im = pole
    return bool(limit <= 0 or re**2 >= limit**2 * (1 if bound.kind == "decay_rate" else re**2 + im**2))


def _increasing_in(weight: fmpq, atom: Atom) -> Sum | None:
    """The sum of which weight·atom is an increasing function, if that is all that it is."""
    if isinstance(atom, Elementary) and weight > 0:
        return atom.argument
    if isinstance(atom, Product) and len(atom.factors) == 1:
        ((base, power),) = atom.factors
        measures = all(w > 0 and not isinstance(x, Unknown | Value) for w, x in base.terms)
        return base if measures and base.constant >= 0 and weight * power > 0 else None
    return None


def _inverse(atom: Product | Elementary, value: float) -> float:
    if isinstance(atom, Elementary):
        return _INVERSES[atom.function](value)
    return math.pow(value, 1 / float(atom.factors[0][1]))
