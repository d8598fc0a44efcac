"""Signals of a sampled loop, between its samples too.

At a fixed offset into each sample, a signal is a sequence with a z-transform, which the contour inverts at any sample.
Where a signal changes quickly, each sample is tabulated on panels of its own. Elsewhere a stretch takes every n-th
sample, so that the cost does not grow as dt shrinks.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import ZERO, to_float
from tdsl.algebra.rational import Rat
from tdsl.language.spec import Signal, Term
from tdsl.numeric import grids
from tdsl.numeric.arrays import Flags, Reals
from tdsl.numeric.closed_loop import ClosedLoop, Fixed, FrequencyProbe
from tdsl.numeric.curves import Curve
from tdsl.numeric.grids import NODES, STEPS
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.sampled_plants import AT_SAMPLES, SAME_TIME, DiscretePlant, SampledPlant, SampleTransform
from tdsl.numeric.series import DelaySeries, Points
from tdsl.numeric.timeline import MAX_WEIGHTS, Timeline, TimeResponse
from tdsl.numeric.transforms import SignalTransform, input_of
from tdsl.system.loop import Channel

_MAX_CLOSE_BLOCKS = 8
"""At most so many blocks of STEPS samples are tabulated between the samples."""

_TWO_OFFSETS = np.array([0, 0.5])

_Sequence = list[tuple[Channel | None, Fixed]]
"""A sum of z-transforms, each through a closed-loop map."""


@dataclass(frozen=True, eq=False)
class _Through:
    """Samples, through one entry of a plant."""

    plant: DiscretePlant
    row: int
    column: int
    samples: SampleTransform

    def at(self, points: Points) -> DelaySeries:
        return self.plant.at(points).entry(self.row, self.column) @ self.samples.at(points)


class OffsetTransform:
    """The z-transforms of a signal at several offsets into the samples, with the offsets in place of candidates."""

    def __init__(self, plant: SampledPlant, signal: Signal, offsets: Reals) -> None:
        self.plant, self.offsets = plant, offsets
        self._direct: list[SampleTransform] = []
        self._held: list[tuple[SampleTransform, int, _Sequence]] = []
        for term in signal:
            if term.echo is not None:
                raise LimitExceeded("a filter with a delay in its denominator cannot be simulated in a sampled loop")
            self._add(term)

    def _add(self, term: Term) -> None:
        plant, channel = self.plant, term.channel
        gain, source = Transfer.of(term.gain, term.lag), input_of(term) * Transfer.of(1, -term.lag)
        entries, late = plant.process.entries, plant.delay * plant.dt
        if plant.process.discrete:
            late *= int(channel is not None and channel.output == "u")
            return self._add_held(term.gain, late + term.lag, self._at_samples(channel, source))
        if channel is None:
            return self._direct.append(SampleTransform(gain * source, plant.dt, self.offsets))
        # The controller reads a load only through the plant, and before the sampler.
        port, column = ("w", None) if channel.input == "d" else (channel.input, channel.column)
        read = (
            {column: source} if column is not None else {k: x[channel.column] * source for k, x in enumerate(entries)}
        )
        samples = {k: SampleTransform(x, plant.dt, AT_SAMPLES) for k, x in read.items() if x}

        def commands(row: int) -> _Sequence:
            return [(Channel("u", port, row, k), x) for k, x in samples.items()]

        if channel.output == "u":
            return self._add_held(term.gain, late + term.lag, commands(channel.row))
        for row, entry in enumerate(entries[channel.row]):
            for delay, num in entry.num.terms:
                self._add_held(term.gain * Rat(num, entry.den.terms[0][1]), late + term.lag + delay, commands(row))
        if port == "w" and channel.row in read:
            self._direct.append(SampleTransform(gain * read[channel.row], plant.dt, self.offsets))

    def _at_samples(self, channel: Channel | None, source: Transfer) -> _Sequence:
        """For a discrete plant. A load enters after the delay, so the controller reads it through the plant alone."""
        plant, samples = self.plant, SampleTransform(source, self.plant.dt, AT_SAMPLES)
        if channel is None or channel.input != "d":
            return [(channel, samples)]
        prompt = DiscretePlant(plant.process, plant.dt, ZERO)
        return [
            (Channel(channel.output, "w", channel.row, k), _Through(prompt, k, channel.column, samples))
            for k in range(len(plant.process.entries))
        ]

    def _add_held(self, gain: Rat, late: fmpq, sequence: _Sequence) -> None:
        """A held sequence through a filter, whose derivatives are changes over one sample."""
        powers, rest = divmod(gain.num, gain.den)
        parts = [(Rat(rest, gain.den) + Rat(powers[0]), 0), *((Rat(powers[k]), k) for k in range(1, powers.length()))]
        for system, order in parts:
            held = SampleTransform(Transfer.of(system, late), self.plant.dt, self.offsets, held=True)
            self._held.append((held, order, sequence))

    def at(self, loop: ClosedLoop) -> DelaySeries:
        fixed, dt = loop.probe.fixed, to_float(self.plant.dt)
        parts = [fixed(x) for x in self._direct]
        for held, order, sequence in self._held:
            values = DelaySeries.total(
                fixed(x) @ loop.channel(channel) if channel else fixed(x) for channel, x in sequence
            )
            if order:
                values @= DelaySeries({0.0: (-np.expm1(-loop.probe.points.s * dt) / dt)[None, None] ** order})
            parts.append(fixed(held) @ values)
        shape = (len(self.offsets), 1, *loop.shape)
        terms = (DelaySeries.total(parts).terms or {0.0: np.zeros(shape, complex)}).items()
        return DelaySeries({delay: np.broadcast_to(x, shape).reshape(1, 1, -1, shape[-1]) for delay, x in terms})


class SampledTimeline(Timeline):
    plant: SampledPlant

    def _extent(self, horizon: float, high: float) -> tuple[float, float]:
        block = STEPS * to_float(self.plant.dt)
        states = len(self.plant.poles) + sum(self.controllers.degrees)
        return block * math.ceil((horizon + self.plant.dead_time) / block + states / STEPS), self.plant.nyquist

    @staticmethod
    def _evaluator(plant: FloatPlant, transform: SignalTransform) -> OffsetTransform:
        assert isinstance(plant, SampledPlant)
        return OffsetTransform(plant, transform.signal, _TWO_OFFSETS)

    def tabulate(self, marks: Sequence[float] = ()) -> None:
        contour, dt = self.contour, to_float(self.plant.dt)
        rows = [contour.amplitudes(self._terms(self._loop, x)) for x in self._evaluators.values()]
        amplitudes, end = np.vstack(rows), round(self.horizon / dt / STEPS)
        known: dict[tuple[float, float], tuple[Reals, Reals]] = {}
        rough: Flags = np.zeros(0, bool)

        def too_rough(edges: Reals) -> Flags:
            nonlocal rough
            blocks = list(zip(edges.tolist(), edges[1:].tolist()))
            for first, last in (block for block in blocks if block not in known):
                weights = contour.weights(dt * np.linspace(first * STEPS, last * STEPS, STEPS + 1))
                known[first, last] = weights, amplitudes @ weights.T
            values = np.stack([known[block][1] for block in blocks], axis=1)
            allowed = 100 * self.tolerance * np.abs(values).max(axis=(1, 2))
            rough = (np.abs(np.diff(values, 4)).max(axis=2) > allowed[:, None]).any(axis=0)
            return rough & (np.diff(edges) > 1)

        kinks = np.floor(contour.delays / dt / STEPS + SAME_TIME)
        after = [
            kink + np.append(0, grids.geometric(1, max(gap / 4, 1), 3))
            for kink, gap in zip(kinks, np.diff(kinks, append=end))
        ]
        limit = max(MAX_WEIGHTS // (contour.size * STEPS), 24)
        edges = grids.refined(grids.merged(0, end, *after), too_rough, limit, whole=True)
        self._weights = np.stack([known[block][0] for block in zip(edges.tolist(), edges[1:].tolist())])
        close = (rough | (edges[:-1] == 0)) & (np.diff(edges) == 1)
        self._close = close & (close.cumsum() <= _MAX_CLOSE_BLOCKS)
        self._near, self._far = self._weights[self._close, :-1], self._weights[~self._close]

        phases = self._phases()
        offsets = np.append(grids.nodes(phases), 0)
        self._tables = {x: OffsetTransform(self.plant, x.signal, offsets) for x in self._evaluators}
        samples = STEPS * edges[:-1][self._close, None] + np.arange(STEPS)
        starts = np.append(samples[..., None] + phases[:-1], STEPS * edges[:-1][~self._close])
        self._order = np.argsort(starts)
        self.edges = dt * np.append(starts[self._order], STEPS * end)

    def _phases(self) -> Reals:
        """The edges of panels within a sample, on which all that a signal is made of is smooth."""
        plant, dt = self.plant, to_float(self.plant.dt)
        if plant.process.discrete:
            inner, poles = np.zeros(1), np.zeros(0)
        else:
            inner = np.array([0, *(delay for row in plant.entries for entry in row for delay in entry.delays)]) / dt
            poles = plant.poles
        systems = [system for transform in self._evaluators for system in transform.systems]
        outer = np.array([0, *(delay for system in systems for delay in system.delays)]) / dt
        lags = np.array([0, *(to_float(term.lag / plant.dt) for x in self._evaluators for term in x.signal)])
        poles = np.concatenate([poles, *(system.poles for system in systems)]) * dt
        kinks = np.unique((np.add.outer(inner, np.append(outer, to_float(plant.delay) + lags)).round(9) % 1).round(9))

        def too_rough(edges: Reals) -> Flags:
            since = grids.nodes(edges) - kinks[kinks.searchsorted(edges[:-1], "right") - 1, None]
            return grids.misfit(np.exp(poles[:, None, None] * since)).max(axis=0, initial=0) > 10 * self.tolerance

        return grids.refined(np.append(kinks, 1), too_rough, len(kinks) + 8)

    def response(self, loop: ClosedLoop, transform: SignalTransform) -> TimeResponse:
        contour, count = self.contour, loop.shape[0]
        terms = self._terms(loop, self._tables[transform])
        amplitudes = contour.amplitudes(terms)
        near = amplitudes[:-count] @ self._near.reshape(-1, contour.size).T
        near = near.reshape(-1, NODES, count, near.shape[1]).transpose(2, 3, 0, 1).reshape(-1, NODES) @ grids.TO_STEPS
        far = amplitudes[-count:] @ self._far.reshape(-1, contour.size).T
        values = np.hstack([x.reshape(count, x.size // count // (STEPS + 1), STEPS + 1) for x in (near, far)])
        curve = Curve(self.edges, values[:, self._order])
        return self._response(transform, curve, contour.final(terms[-count:]), np.zeros(count, bool))

    def misfit(self, loop: ClosedLoop, transform: SignalTransform, response: TimeResponse) -> Reals:
        errors = self.contour.misfit(self._evaluators[transform].at(loop))
        on_contour = errors.reshape(-1, loop.shape[0]).max(axis=0) if len(errors) > 1 else 0
        values = response.curve.values
        jagged = np.abs(np.diff(values, 4)).max(axis=(1, 2)) / 300 / np.abs(values).max(axis=(1, 2))
        return np.maximum(on_contour, np.fmax(jagged, response.unsettled()))

    def at(self, transform: SignalTransform, times: Reals) -> Reals:
        contour, dt = self.contour, to_float(self.plant.dt)
        parts = []
        for part in self._in_parts(times):
            samples = np.floor(part / dt * (1 + 1e-15) + SAME_TIME)
            into = (part / dt - samples) * (not self.plant.process.discrete)  # there, filtered signals are held too
            offsets, which = np.unique(into.round(12).clip(0), return_inverse=True)
            samples, row = np.unique(samples, return_inverse=True)
            loop = ClosedLoop(FrequencyProbe(self.plant, contour.probe.points), self.controllers)
            amplitudes = contour.amplitudes(self._terms(loop, OffsetTransform(self.plant, transform.signal, offsets)))
            parts.append(np.einsum("ta,ta->t", amplitudes[which], contour.weights(samples * dt)[row]))
        return np.concatenate(parts)
