"""Simulate the sampled loop, between its samples too.

The inputs, the plant, a filter and the controller are one linear system with jumps, so no integration step limits
the accuracy. Every map is held as its difference from the identity, which keeps its digits when dt is tiny.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from flint import fmpq

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import to_float
from tdsl.algebra.polynomials import Poly, shared_part
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Burst, Part, modes_of
from tdsl.analysis.discrete_controller import MEASUREMENT, REFERENCE, Sampled
from tdsl.analysis.realisation import Array, floats, realise, sections_of

_TICKS, _BLOCK = 8, 600


@dataclass(frozen=True)
class Clock:
    """Ascending times, and the same counted in samples."""

    times: Array
    positions: Array


@dataclass(frozen=True)
class _Hybrid:
    """X' = flow X between events. At each phase of the period in `events`, X gains that matrix times X."""

    flow: Array
    events: tuple[tuple[float, Array], ...]
    output: Array
    kick: Array
    source: slice
    loop: slice


def clock(dt: fmpq, horizon: float, marks: Iterable[fmpq]) -> Clock:
    """Eight points to a sample at first, then ever further apart. That starts again at each mark, as transients do."""
    step, starts = to_float(dt), sorted({fmpq(0), *marks})
    if not horizon / step < 2.0**56:
        raise LimitExceeded(f"dt = {step:g} is too small for a float to hold one sample's change: use a larger dt")
    exact = {to_float(mark / dt): to_float(mark) for mark in starts}
    positions = [np.array(list(exact))]
    for start, stop in zip(exact, [*list(exact)[1:], horizon / step]):
        tick, stride = math.floor(start * _TICKS) + 1, 1
        while tick < stop * _TICKS:
            count = min(_BLOCK * (3 if stride == 1 else 1), math.ceil((stop * _TICKS - tick) / stride))
            positions.append((tick + stride * np.arange(count, dtype=float)) / _TICKS)
            tick, stride = tick + stride * count, 2 * stride + 1  # odd, so that every phase is visited
    merged = np.unique(np.concatenate(positions))
    return Clock(np.array([exact.get(position, position * step) for position in merged]), merged)


def slowest_decay(sampled: Sampled) -> float:
    """The longest time constant of a stable sampled loop."""
    system = _hybrid(sampled, "yr", Rat(0), Poly(), Rat(0))
    changes = np.linalg.eigvals(_span(system, 0.0, 1.0)[system.loop, system.loop])
    shrink = -(2 * changes.real + abs(changes) ** 2)  # 1 - |z|²
    return float(2 * to_float(sampled.dt) / min(shrink[shrink > 0], default=1.0))


def split_filter(gain: Rat, plant_den: Poly) -> tuple[Rat, Poly]:
    """gain = rest + state/plant_den. A filter of u reads the plant's own states, which an unstable copy would leave."""
    shared = shared_part(gain.den, plant_den)
    if not (plant_den % shared).is_zero():
        return gain, Poly()
    own = modes_of(Part(fmpq(0), (gain.num % gain.den,), gain.den), shared).nums[0]
    return gain - Rat(own, shared), own * (plant_den // shared)


def simulate(sampled: Sampled, channel: str, gain: Rat, state: Poly, burst: Burst, at: Clock) -> Array:
    """gain(s) of the channel's output, plus state(s)/a(s) of the plant's input, under the burst.

    The rate of the held u is its change over one sample, divided by dt.
    """
    system = _hybrid(sampled, channel, gain, state, burst.transform)

    @cache
    def span(start: float, stop: float) -> Array:
        return _span(system, start, stop)

    @cache
    def periods(count: int) -> Array:
        if count < 2:
            return span(0.0, float(count))
        twice = _then(periods(count // 2), periods(count // 2))
        return _then(twice, periods(1)) if count % 2 else twice

    @cache
    def move(phase: float, count: int, end: float) -> Array:
        return span(phase, end) if count == 0 else _then(_then(span(phase, 1.0), periods(count - 1)), span(0.0, end))

    @cache
    def view(phase: float) -> Array:
        row = system.output
        for when, jump in reversed(system.events):
            row = row + row @ jump if when == phase else row
        return row

    start, stop = (math.inf if x is None else to_float(x / sampled.dt) for x in (burst.start, burst.stop))
    values, x = np.zeros(len(at.positions)), system.kick.copy()
    index, phase = divmod(start, 1.0)
    for k in range(int(np.searchsorted(at.positions, start)), len(values)):
        new_index, new_phase = divmod(float(at.positions[k]), 1.0)
        x += move(phase, int(new_index - index), new_phase) @ x
        if at.positions[k] == stop:
            x[system.source] = 0
        values[k], index, phase = view(new_phase) @ x, new_index, new_phase
    return values


def _hybrid(sampled: Sampled, channel: str, gain: Rat, state: Poly, transform: Rat) -> _Hybrid:
    loop, controller, dt = sampled.loop, sampled.controller, to_float(sampled.dt)
    (impulses, smooth), (rates, proper) = divmod(transform.num, transform.den), divmod(gain.num, gain.den)
    source, shaper = realise([smooth], sections_of(transform.den)), realise([proper], sections_of(gain.den))
    plant = realise([loop.b, state], sections_of(loop.a))  # transposed below, for one input and two outputs
    whole = int(sampled.delay.floor())
    sizes = [len(source.a), len(shaper.a), len(plant.a), max(rates.degree(), 0) + 1, len(controller.a), whole + 1]
    ends = np.cumsum(sizes)
    inputs, filtered, process, held, inner, queue = (slice(end - size, end) for end, size in zip(ends, sizes))
    # Rows act on the state and, in the last place, on the input itself, so that an impulse can be put there.
    eye = np.eye(ends[-1] + 1)
    given = {name: eye[-1] * (name == channel[1]) for name in "rdwn"}
    u, y = eye[held.start], plant.b[:, 0] @ eye[process] + given["w"]
    signal = u if channel[0] == "u" else y
    flow = np.zeros((ends[-1], ends[-1] + 1))
    flow[inputs] = source.a @ eye[inputs]
    flow[process] = plant.a.T @ eye[process] + np.outer(plant.c, u + given["d"])
    flow[filtered] = shaper.a @ eye[filtered] + np.outer(shaper.b[:, 0], signal)
    seen = np.array([given["r"], y + given["n"]])
    step, release = np.zeros_like(flow), np.zeros_like(flow)
    step[inner] = controller.a @ eye[inner] + controller.b[:, [REFERENCE, MEASUREMENT]] @ seen
    command = controller.c @ eye[inner] + controller.d[[REFERENCE, MEASUREMENT]] @ seen
    step[queue] = np.vstack([command, eye[queue][:-1]]) - eye[queue]
    release[held] = np.vstack([eye[queue][-1], eye[held][:-1]]) - eye[held]

    closed = np.vstack([eye[:-1, :-1], source.c @ eye[inputs, :-1]])
    kick = source.b[:, 0] @ eye[inputs, :-1]
    for k, weight in enumerate(floats(impulses.coeffs())):
        kick += weight * np.linalg.matrix_power(flow[:, :-1], k) @ flow[:, -1]
    rate = flow @ closed
    rate[held.start : held.stop - 1] = (eye[held][:-1] - eye[held][1:])[:, :-1] / dt
    output, derivative = (shaper.c @ eye[filtered] + plant.b[:, 1] @ eye[process]) @ closed, signal @ closed
    for weight in floats(rates.coeffs()):
        output, derivative = output + weight * derivative, derivative @ rate
    events = ((0.0, step @ closed), (to_float(sampled.delay - whole), release @ closed))
    return _Hybrid(flow @ closed * dt, events, output, kick, inputs, slice(process.start, None))


def _span(system: _Hybrid, start: float, stop: float) -> Array:
    """From one phase to a later one, with the events at the first but not those at the second."""
    change = np.zeros_like(system.flow)
    for phase, jump in system.events:
        if start <= phase < stop:
            change, start = _then(_then(change, _expm1(system.flow * (phase - start))), jump), phase
    return _then(change, _expm1(system.flow * (stop - start)))


def _then(first: Array, second: Array) -> Array:
    return first + second + second @ first


def _expm1(matrix: Array) -> Array:
    """exp(matrix) - I, by scaling, a series and squaring. SciPy's expm would add I, and round the small part away."""
    halvings = max(0, math.frexp(float(abs(matrix).sum(axis=1).max()))[1] + 3)
    small = np.ldexp(matrix, -halvings)
    change = small / 12
    for k in range(11, 0, -1):
        change = (small + small @ change) / k
    for _ in range(halvings):
        change = _then(change, change)
    return change
