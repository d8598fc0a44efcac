"""The margins of a stable loop, from the crossings of its loop gain L."""

from functools import cached_property, reduce
from typing import assert_never

from flint import arb, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, S, shared_part
from tdsl.language.spec import MarginKind
from tdsl.proof.balls import (
    INF,
    Blurred,
    Budget,
    Enclosure,
    Exhausted,
    Undefined,
    approximate,
    ball,
    bounded_by,
    frequency_note,
    greatest,
    lower,
    upper,
)
from tdsl.proof.frequency.crossings import Crossing, gain_crossings, phase_crossings
from tdsl.proof.frequency.gains import peak_gain
from tdsl.proof.frequency.response import FrequencyResponse
from tdsl.proof.rational.norms import squared_gain

Candidate = tuple[arb, arb, Crossing]
"""Bounds on a margin at one crossing. The upper one is infinite if the crossing may not count."""

_SQUARED_COSINES = {x: fmpq(k, 4) for k, angle in enumerate((90, 60, 45, 30)) for x in (angle, 180 - angle)}


class LoopBreak:
    """The loop as seen from one break in it, at the working precision."""

    def __init__(self, sensitivity: FrequencyResponse, budget: Budget) -> None:
        self.sensitivity, self.gain, self.budget = sensitivity, sensitivity.loop_gain(), budget

    def margin(self, kind: MarginKind) -> Enclosure:
        match kind:
            case "gain_up" | "gain_down":
                return _least([x for crossing in self._real for x in _gain_change(crossing, kind == "gain_up")])
            case "phase" if self._is_all_pass:  # the angle to -1 follows from the distance to it
                distance = 1 / peak_gain([[self.sensitivity]], ZERO, None, False, self.budget).value
                return Enclosure(_degrees(2 * arb(distance / 2).min(arb(1)).asin()))
            case "phase":
                return _least(self._phases)
            case "delay":
                return _least([_delay(x) for x in self._unit]) if self._rolls_off() else Enclosure(ZERO)
            case "crossover" | "least_crossover" | "greatest_crossover":
                return self._crossover(kind)
        assert_never(kind)

    @cached_property
    def _unit(self) -> list[Crossing]:
        return gain_crossings(self.gain, self.budget)

    @cached_property
    def _real(self) -> list[Crossing]:
        return phase_crossings(self.gain, self.budget)

    @cached_property
    def _phases(self) -> list[Candidate]:
        return [_candidate(self._phase(x), x) for x in self._unit]

    def _phase(self, crossing: Crossing) -> arb:
        """In degrees, and exact if its cosine has a rational square, as the 90 of an integrator has."""
        angle, gain = _degrees(_angle(crossing)), self.gain.rational
        exact = [x for x in _SQUARED_COSINES if angle.contains(x)]
        if gain is None or not exact or not angle.rad() < 1:
            return angle
        size, real = squared_gain(gain.den), Poly((gain.num * gain.den(-S)).coeffs()[::2])(-S)
        unity = squared_gain(gain.num) - size
        others = unity // shared_part(unity, real * real - size * size * _SQUARED_COSINES[exact[0]])
        return arb(exact[0]) if arb_poly(others)(arb(crossing.frequency) ** 2) != 0 else angle

    @cached_property
    def _is_all_pass(self) -> bool:
        size = self.gain.magnitude
        return size is not None and squared_gain(size.num) == squared_gain(size.den)

    def _rolls_off(self) -> bool:
        """Whether |L| ends below 1. If it does not, any delay makes the loop unstable."""
        size = self.gain.magnitude
        if size is not None:
            return size.relative_degree >= 0 and abs(size.num[size.den.degree()]) < 1
        if self.gain.nyquist is not None or self.gain.is_small_at_infinity():
            return True
        if any(abs(value) >= 1 for value in self.gain.recurring()):
            return False
        raise Exhausted("the loop gain could not be shown to end below 1")

    def _crossover(self, kind: MarginKind) -> Enclosure:
        if self._is_all_pass:
            raise Undefined("the loop gain has size 1 at every frequency, so it has no crossover")
        if not self._unit:
            raise Undefined("the loop gain is never 1, so it has no crossover")
        certain = [x for x in self._unit if x.is_certain]
        if not certain:
            raise Blurred if ctx.prec < 512 else Exhausted("the loop gain may just reach 1, or just miss it")
        if kind == "crossover":
            least = min(high for _, high, _ in self._phases)
            first, *rivals = (crossing.frequency for low, _, crossing in self._phases if low <= least)
            value = reduce(ball, rivals, first)
        else:
            side = 1 if kind == "greatest_crossover" else -1
            sure, possible = (side * greatest(side * x.frequency for x in some) for some in (certain, self._unit))
            value = sure if len(certain) == len(self._unit) else ball(sure, possible)
        return Enclosure(value, frequency=approximate(value))


def _least(candidates: list[Candidate]) -> Enclosure:
    if not candidates:
        return Enclosure(INF)
    low, (_, high, crossing) = min(x[0] for x in candidates), min(candidates, key=lambda x: x[1])
    frequency = approximate(crossing.frequency)
    note = "" if high == INF else frequency_note(frequency)
    return bounded_by(max(low, arb(0)), high, note=note, frequency=frequency if note else None)


def _candidate(value: arb, crossing: Crossing) -> Candidate:
    return lower(value), upper(value) if crossing.is_certain else INF, crossing


def _angle(crossing: Crossing) -> arb:
    """The angle between -1 and a value of size 1."""
    near, far = abs(crossing.den + crossing.num), abs(crossing.den - crossing.num)
    return 2 * (near / far).atan() if far > near / 2 else arb.pi() - 2 * (far / near).atan()


def _delay(crossing: Crossing) -> Candidate:
    """A delay turns L clockwise, so from above the real axis it has the longer way to go."""
    angle, height = _angle(crossing), (crossing.num * crossing.den.conjugate()).imag
    other = 2 * arb.pi() - angle
    lag = angle if height < 0 else other if height > 0 else angle.union(other)
    high = upper(lag / crossing.frequency) if crossing.is_certain else INF
    return lower(lag / upper(crossing.frequency)), high, crossing


def _gain_change(crossing: Crossing, is_up: bool) -> list[Candidate]:
    """The decibels by which the gain must rise, or fall, to bring L to -1; nothing if it must go the other way."""
    top, bottom = abs(crossing.den), abs(crossing.num)
    if not is_up:
        top, bottom = bottom, top
    if top < bottom or bottom == 0:
        return []
    low = lower(_decibels(lower(top) / upper(bottom))) if top > 0 else arb(0)
    counts = crossing.is_certain and top > bottom and (crossing.num * crossing.den.conjugate()).real < 0
    return [(low, upper(_decibels(top / bottom)) if counts else INF, crossing)]


def _degrees(angle: arb) -> arb:
    return angle * 180 / arb.pi()


def _decibels(gain: arb) -> arb:
    return 20 * gain.log() / arb(10).log()
