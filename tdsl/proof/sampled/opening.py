"""The start of a response, before feedback arrives. The controller's outputs are then fractions.

Up to there a signal has an exact Laplace transform, which decides what no ball can: that y leaves 0 upward, or that u
starts exactly at its limit.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

from flint import fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, S, inverse_mod, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Drive, Excitation, Piece
from tdsl.proof.rational.waveform import polynomial_part
from tdsl.proof.sampled.routes import Route, SampledInput
from tdsl.system.sampled import SampledLoop
from tdsl.system.sampled_law import Recurrence

MOST_SAMPLES = 4


@dataclass(frozen=True)
class _Output:
    """One of the controller's outputs without feedback: Σ jumps[k] from the sample first + k on, up to `stop`."""

    first: float
    jumps: Poly
    stop: float

    @property
    def moves(self) -> float:
        """The first sample at which it may not be 0."""
        return self.first + valuation(self.jumps) if self.jumps else self.stop


def opening_of(loop: SampledLoop, route: Route) -> tuple[list[Drive], fmpq | None]:
    """Drives that give the paths' share of a route, and the time up to which they do (None: for ever)."""
    outputs, dt = [_without_feedback(row, route.readings, loop.dt) for row in loop.law.rows], loop.dt
    stops, waits = [output.stop for output in outputs], [_waits(loop, row) for row in loop.law.rows]
    for _ in outputs:  # a change may reach one output by way of the others
        moves = [min(output.moves, stop) for output, stop in zip(outputs, stops)]
        stops = [min(stop, *map(operator.add, moves, own)) for stop, own in zip(stops, waits)]
    drives = [
        Drive((path.kernel.num * jump,), path.kernel.den, Excitation(Rat(1, S), sample * dt + path.delay))
        for path in route.paths
        for k, jump in enumerate(outputs[path.source].jumps.coeffs())
        if jump and (sample := int(outputs[path.source].first) + k) < stops[path.source]
    ]
    ends = [int(stops[path.source]) * dt + path.delay for path in route.paths if stops[path.source] < math.inf]
    return drives, min(ends, default=None)


def _without_feedback(row: Recurrence, readings: Sequence[SampledInput], dt: fmpq) -> _Output:
    nums = [row.forward[x.column] if x.port == "r" else -row.feedback[x.column] for x in readings]
    inputs = [(num, reading.response) for num, reading in zip(nums, readings) if num]
    starts = [piece.start for _, response in inputs for piece in response if piece.parts]
    if not starts:
        return _Output(math.inf, Poly(), math.inf)
    first = int((min(starts) / dt).ceil())
    samples = [_exact_samples(response, first, dt) for _, response in inputs]
    driven = sum((_in_lags(num, row.order) * Poly(own) for (num, _), own in zip(inputs, samples)), Poly())
    jumps = driven * inverse_mod(_in_lags(row.den, row.order), S**MOST_SAMPLES) * Poly([1, -1])
    is_static = not row.order and all(quasi.poly is not None for quasi in (row.den, *nums))
    is_constant = is_static and all(_is_constant(response, first * dt) for _, response in inputs)
    count = min(map(len, samples))
    return _Output(first, jumps.truncate(count), math.inf if is_constant else first + count)


def _waits(loop: SampledLoop, row: Recurrence) -> list[float]:
    """For each output of the controller, the samples until a change in it comes back to this one."""
    waits = [math.inf] * loop.shape.actuators
    for entries in (entries for entries, num in zip(loop.process.entries, row.feedback) if num):
        for k, entry in enumerate(entries):
            for delay, num in entry.num.terms:
                late = loop.delay + delay / loop.dt
                waits[k] = min(waits[k], int(late.floor() + 1 if num.degree() < entry.den.degree() else late.ceil()))
    return waits


def _exact_samples(response: Sequence[Piece], first: int, dt: fmpq) -> list[fmpq]:
    """From that sample on, for as long as they are known as fractions."""
    found: list[fmpq] = []
    for time in (k * dt for k in range(first, first + MOST_SAMPLES)):
        value = ZERO
        for part in next(piece for piece in reversed(response) if piece.start <= time).parts:
            if valuation(part.den) == part.den.degree():
                value += polynomial_part(part)[0](time - part.anchor)
            elif part.anchor == time:
                value += part.nums[0][part.den.degree() - 1]
            else:
                return found
        found.append(value)
    return found


def _is_constant(response: Sequence[Piece], time: fmpq) -> bool:
    return response[-1].start <= time and all(part.den == S for part in response[-1].parts)


def _in_lags(quasi: Quasi, order: int) -> Poly:
    """The first terms of quasi/z^order, in powers of 1/z."""
    total = Poly()
    for lag, poly in quasi.terms:
        if lag < MOST_SAMPLES:
            in_z = poly(Poly([-1, 1]))
            total += Poly([in_z[order - k] for k in range(order + 1)]).left_shift(int(lag))
    return total
