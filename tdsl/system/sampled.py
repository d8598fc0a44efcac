"""The loop whose controller runs every dt, behind a zero-order hold."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from tdsl.algebra.delayed import Quasi, Transfers
from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import to_float
from tdsl.system.loop import Loop, Shape
from tdsl.system.matrix import ControlLaw, LinearSystem
from tdsl.system.sampled_law import SampledLaw, Z, in_s, sampled_law


@dataclass(frozen=True)
class SampledLoop(Loop):
    """At t = k·dt the law reads r and y + n. Its result is u from (k + delay)·dt, for one sample.

    A continuous plant is driven by u + d for all t. A discrete one reads both at the samples, and has a whole delay.
    As functions of s, the controller and a discrete plant have exp(s·dt) in place of z.
    """

    process: LinearSystem
    law: SampledLaw
    dt: fmpq
    delay: fmpq

    @cached_property
    def plant(self) -> Transfers:
        if not self.process.discrete:
            return self.process.entries

        def in_change(quasi: Quasi) -> Quasi:
            return Quasi.collect((lag, poly(Z)) for lag, poly in quasi.terms)

        rows = self.process.entries
        return tuple(tuple(in_s(in_change(x.num), in_change(x.den), self.dt) for x in row) for row in rows)

    @cached_property
    def controller(self) -> Transfers:
        return tuple(tuple(in_s(num, row.den, self.dt) for num in row.feedback) for row in self.law.rows)

    @cached_property
    def reference_path(self) -> Transfers:
        return tuple(tuple(in_s(num, row.den, self.dt) for num in row.forward) for row in self.law.rows)

    @property
    def order(self) -> int:
        return self.law.order

    @property
    def shape(self) -> Shape:
        return Shape(len(self.process.entries), len(self.law.rows), len(self.law.rows[0].forward))


def sampled_loop(process: LinearSystem, law: ControlLaw, dt: fmpq, delay: fmpq, prewarp: fmpq | None) -> SampledLoop:
    """The loop of a plant and a controller, each in s or in z."""
    check_timing(dt, delay, prewarp)
    if law.discrete and prewarp is not None:
        raise SpecError("prewarp is for a controller in s, and this one is discrete already: leave prewarp out")
    if process.discrete and delay.q != 1:
        raise SpecError(
            f"a discrete plant has no time between its samples, so the delay cannot be {to_float(delay):g}: give a "
            "whole number of samples, or the plant in s"
        )
    for entry in (entry for row in process.entries for entry in row):
        if entry.den.poly is None:
            raise SpecError(
                "the plant has a delay in its denominator, so no difference equation describes it at the samples: "
                "write it as a sum of delayed paths, or leave sampling out"
            )
        if entry and (entry.relative_degree < 0 or entry.num.terms[0][0] < 0):
            raise SpecError("the plant is not causal: its numerator may not have a higher degree than its denominator")
    return SampledLoop(process, sampled_law(law, dt, prewarp), dt, delay)


def check_timing(dt: fmpq, delay: fmpq, prewarp: fmpq | None) -> None:
    """Refuse a sample time, a delay or a prewarping frequency that has no meaning."""
    if dt <= 0:
        raise SpecError(f"dt is {to_float(dt):g}: give the sampling period, a positive number in the units of t")
    if delay < 0:
        raise SpecError(f"the delay is {to_float(delay):g}: give a number of samples, from 0 up")
    if prewarp is not None and not 0 < to_float(prewarp * dt) < math.pi:
        raise SpecError(
            f"prewarp is {to_float(prewarp):g}: give a frequency above 0 and below the Nyquist frequency, "
            f"pi/dt = {math.pi / to_float(dt):g}"
        )
