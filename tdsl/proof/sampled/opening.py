"""The start of a response, before feedback arrives. The controller's outputs are then fractions.

Up to there a signal has an exact Laplace transform, which decides what no ball can: that y leaves 0 upward, or that u
starts exactly at its limit.
"""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, S, inverse_mod, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Burst, Drive, Piece
from tdsl.proof.rational.wave import polynomial_part
from tdsl.proof.sampled.routes import Route
from tdsl.system.sampled import SampledLoop

MOST_SAMPLES = 4


def opening_of(loop: SampledLoop, route: Route) -> tuple[list[Drive], fmpq | None]:
    """Drives that give the paths' share of a route, and the time up to which they do (None: for ever)."""
    starts = [piece.start for reading in route.readings for piece in reading.response if piece.parts]
    if not starts or not route.paths:
        return [], None
    first, dt, wait = int((min(starts) / loop.dt).ceil()), loop.dt, _samples_until_seen(loop)
    samples = [_exact_samples(reading.response, first, dt) for reading in route.readings]
    count, outputs = min(map(len, samples)), []
    is_constant = all(_is_constant(reading.response, first * dt) for reading in route.readings)
    for row in loop.law.rows:
        nums = [row.forward[x.column] if x.port == "r" else -row.feedback[x.column] for x in route.readings]
        driven = sum((_in_lags(num, row.order) * Poly(own) for num, own in zip(nums, samples)), Poly())
        outputs.append((driven * inverse_mod(_in_lags(row.den, row.order), S**MOST_SAMPLES)).truncate(count))
        is_constant &= not row.order and all(quasi.poly is not None for quasi in (row.den, *nums))
    length = min((valuation(output) for output in outputs if output), default=count) + wait
    length = length if is_constant else min(length, count)
    drives = [
        Drive((path.kernel.num * jump,), path.kernel.den, Burst(Rat(1, S), (first + k) * dt + path.delay))
        for path in route.paths
        for k, jump in enumerate((outputs[path.source] * Poly([1, -1])).truncate(min(length, count)).coeffs())
        if jump
    ]
    return drives, (first + length) * dt + min(path.delay for path in route.paths)


def _samples_until_seen(loop: SampledLoop) -> int:
    """How long after the controller's output changes a sampler can first read that."""
    waits = []
    for entry in (entry for row in loop.process.entries for entry in row):
        for delay, num in entry.num.terms:
            late = loop.delay + delay / loop.dt
            waits.append(int(late.floor() + 1 if num.degree() < entry.den.degree() else late.ceil()))
    return min(waits, default=MOST_SAMPLES)


def _exact_samples(response: Sequence[Piece], first: int, dt: fmpq) -> list[fmpq]:
    """From that sample on, for as long as they are known as fractions."""
    found = []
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
