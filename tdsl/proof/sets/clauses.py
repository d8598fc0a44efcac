"""Clauses and primitives, interpreted on a box."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import assert_never

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import ZERO, to_float
from tdsl.language import spec
from tdsl.language.spec import Atom, Clause, Signal, Sum
from tdsl.proof.sets import gains
from tdsl.proof.sets.box import Extent, OutOfReach, TooWide
from tdsl.proof.sets.margins import margin
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.responses import Responses
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.time_measures import TimeMeasures
from tdsl.proof.sets.transforms import BoxTransform, Transforms
from tdsl.proof.sets.zeros import pole_bound, require_nonzero

_NOTHING = Extent(0.0, 0.0)


@dataclass(frozen=True)
class BoxInterpreter:
    """Every extent holds the quantity's value at every point of the patch's box, on which the loop is proved stable."""

    responses: Responses
    patch: BoxPatch

    @property
    def transforms(self) -> Transforms:
        return self.responses.transforms

    @property
    def in_time(self) -> TimeMeasures:
        return TimeMeasures(self.responses, self.patch)

    def excess(self, clause: Clause) -> Extent:
        """The clause holds if this ends at 0 or below. It surely fails if this begins above 0."""
        match clause:
            case spec.Sign():
                return self._floor(clause, Sum())
            case spec.Floor():
                return self._floor(clause.sign, clause.level)
            case spec.AtMost():
                return self._at_most(clause.excess)
            case spec.Equal():
                return Extent.greatest(self._at_most(clause.difference * sign) for sign in (1, -1))
        assert_never(clause)

    def enclose(self, total: Sum, goal: Extent | None = None) -> Extent:
        known, others = self.transforms.exact(total)
        rest = self.patch.extent(known)
        if goal is not None and len(others) == 1:
            goal = Extent(goal.low - rest.low, goal.high - rest.high) * Extent.of(1 / others[0][0])
        return sum((self._atom(x, goal if len(others) == 1 else None) * Extent.of(w) for w, x in others), rest)

    def _floor(self, sign: spec.Sign, level: Sum) -> Extent:
        known, others = self.transforms.exact(level)
        signal = self.transforms.of(sign.signal) + self.transforms.constant(-known)
        if not others:
            return -self.in_time.is_never_negative(signal, sign.start, sign.stop, sign.open_end)
        return self.enclose(Sum(ZERO, tuple(others))) - self.in_time.least(signal, sign.start, sign.stop, sign.open_end)

    def _at_most(self, excess: Sum) -> Extent:
        """A bound that may be met exactly is decided as the sign of a polynomial, or of a signal."""
        known, others = self.transforms.exact(excess)
        if not others:
            return _NOTHING if self.patch.is_nonnegative(-known) else self.patch.extent(known)
        (weight, atom), *more = others
        if not more and isinstance(atom, spec.Largest):
            rest = excess + spec.single(atom) * -weight
            options = [self._at_most(option * weight + rest) for option in atom.options]
            return Extent.greatest(options) if weight > 0 else -Extent.greatest(-option for option in options)
        if not more and weight > 0 and isinstance(atom, spec.Excursion) and self.patch.is_nonnegative(-known):
            room = self.transforms.constant(-known / weight)
            sides = (self.in_time.is_never_negative(room + x * -1, ZERO, None) for x in self._sides(atom))
            return Extent.greatest(-side for side in sides)
        if not more and weight > 0 and isinstance(atom, spec.PeakGain) and self._is_within(atom, -known / weight):
            return _NOTHING
        return self.enclose(excess, Extent(-math.inf, 0.0))

    def _is_within(self, atom: spec.PeakGain, limit: Quotient) -> bool:
        if (
            atom.band is not None
            or len(atom.entries) * len(atom.entries[0]) > 1
            or not self.patch.is_nonnegative(limit)
        ):
            return False
        return gains.is_gain_within(self.patch, self.transforms.system(atom.signal), limit)

    def _atom(self, atom: Atom, goal: Extent | None) -> Extent:
        patch, transforms = self.patch, self.transforms
        match atom:
            case spec.Unknown():
                return self.enclose(spec.single(atom))
            case spec.Value():
                return self.in_time.value(transforms.of(atom.signal), atom.time or ZERO)
            case spec.Excursion():
                return Extent.greatest([_NOTHING, *(-self.in_time.least(x * -1) for x in self._sides(atom))])
            case spec.LastExit():
                signal = self._relative(atom.signal) if atom.relative else transforms.of(atom.signal)
                return self.in_time.last_exit(signal + transforms.constant(-transforms.final(signal)), atom.band)
            case spec.Transit():
                return self.in_time.transit(self._relative(atom.signal), atom.low, atom.high)
            case spec.Energy() | spec.Area():
                power = 2 if isinstance(atom, spec.Energy) else 1
                return self.in_time.integral(transforms.of(atom.signal), power, atom.weight, atom.start, atom.stop)
            case spec.WorstPeak():
                if patch.variables.dt is not None:
                    raise OutOfReach("a bounded input drives a sampled loop")
                return self.in_time.integral(transforms.of(atom.signal), 1, None, ZERO, None)
            case spec.Residue():
                return gains.residue_energy(patch, transforms.system(atom.signal), atom.pole)
            case spec.RmsGain():
                return gains.rms_gain(patch, transforms.system(atom.signal))
            case spec.PeakGain():
                entries = [[transforms.system(entry) for entry in row] for row in atom.entries]
                limit = goal.high if goal is not None and goal.high < math.inf else None
                return gains.peak_gain(patch, entries, atom.band, atom.structured, limit)
            case spec.Margin():
                return margin(patch, transforms.system(atom.signal), atom.kind, goal)
            case spec.PoleBound():
                return pole_bound(patch, atom.kind, goal)
            case spec.Square():
                return _power(abs(self.enclose(atom.base)), fmpq(2))
            case spec.Product():
                return math.prod((_power(self.enclose(x), power) for x, power in atom.factors), start=Extent(1.0, 1.0))
            case spec.Elementary():
                argument = self.enclose(atom.argument)
                if atom.function == "log" and not argument.low > 0:
                    raise TooWide
                function = {"exp": np.exp, "log": np.log, "atan": np.arctan}[atom.function]
                return Extent.around(function(argument.low), function(argument.high))
            case spec.Largest():
                return Extent.greatest(self.enclose(option) for option in atom.options)
        assert_never(atom)

    def _sides(self, atom: spec.Excursion) -> list[BoxTransform]:
        signal = self._relative(atom.signal) if atom.relative else self.transforms.of(atom.signal)
        return [signal * side + self.transforms.constant(-atom.level) for side in atom.sides]

    def _relative(self, signal: Signal) -> BoxTransform:
        """The signal over its final value."""
        transform = self.transforms.of(signal)
        require_nonzero(self.patch, final := self.transforms.final(transform))
        return transform * final**-1


def _power(base: Extent, power: fmpq) -> Extent:
    """It raises TooWide unless the power surely has a value."""
    if base.low < 0 and power.q != 1 or power < 0 and base.low <= 0 <= base.high:
        raise TooWide
    base = abs(base) if power.q == 1 and power.p % 2 == 0 else base
    return Extent.around(*sorted(np.power([base.low, base.high], to_float(power))))
