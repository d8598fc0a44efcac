"""The responses of one exact loop of any kind, stable or not, as arrays to look at."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import dyadic, to_float
from tdsl.language.spec import Signal, Sum, single
from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.closed_loop import ClosedLoop, FrequencyProbe
from tdsl.numeric.controllers import Controllers
from tdsl.numeric.factored import Factored, roots_of
from tdsl.numeric.kinds import in_floats, timeline_for
from tdsl.numeric.modal import known_function, sum_of_modes
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.poles import closed_loop_poles, is_end_of_chain
from tdsl.numeric.series import Points
from tdsl.numeric.sums import quietly
from tdsl.numeric.survey import AxisSurvey, survey
from tdsl.numeric.timeline import Timeline
from tdsl.numeric.transforms import SignalTransform, filter_of, input_of
from tdsl.proof import evaluate
from tdsl.proof.rational.scope import RationalScope
from tdsl.system.loop import ContinuousLoop, Loop
from tdsl.system.rational import RationalLoop
from tdsl.system.sampled import SampledLoop

FOR_NUMBERS, FOR_PICTURES = 1e-10, 1e-5
"""The relative errors that are aimed at."""

_TICKS, _CLOSE_SAMPLES = 8, 225
"""A sampled loop's first samples are each shown at so many times."""


class LoopResponses:
    """`values` are those of the unknowns.

    Examples
    --------
    >>> from sympy import exp
    >>> from tdsl import s, y
    >>> from tdsl.language.statement import state
    >>> statement = state(exp(-s) / s, 0.5)
    >>> LoopResponses(statement.loop()).sample(statement.reader().quantity(y), np.arange(4.0)).round(6).tolist()
    [0.0, 0.0, 0.5, 0.875]
    """

    def __init__(self, loop: Loop, values: Mapping[str, fmpq] | None = None) -> None:
        if isinstance(loop, ContinuousLoop) and not loop.has_delay and not loop.characteristic:
            raise SpecError("the loop is ill-posed, since 1 + PC is 0, so it has no response: change the controller")
        self.loop, self.values = loop, values or {}
        self.dt = to_float(loop.dt) if isinstance(loop, SampledLoop) else 0.0

    def value(self, total: Sum) -> float:
        """As the prover finds it."""
        return evaluate(self.loop, total, self.values)

    @cached_property
    @quietly
    def poles(self) -> Complexes:
        """The closed-loop poles; with delays, the dominant ones."""
        if isinstance(self.loop, RationalLoop):
            return roots_of(self.loop.z)
        poles = closed_loop_poles(*self._floats)[0]
        return poles[np.isfinite(poles)]

    @cached_property
    def is_stable(self) -> bool:
        """As far as floats can tell."""
        return bool((self.poles.real < 0).all() if isinstance(self.loop, RationalLoop) else self._survey.stable[0])

    @cached_property
    def dead_time(self) -> float:
        """The longest delay from an input, through the controller and the plant."""
        if isinstance(self.loop, RationalLoop):
            return 0.0
        return self._floats[0].dead_time + max(self._floats[1].delays, default=0.0)

    @quietly
    def sample(self, signal: Signal, times: Reals, tolerance: float = FOR_NUMBERS) -> Reals:
        """The signal at each time: 0 before t = 0, the limit from the right at a jump, and without its impulses."""
        if self._has_closed_form(signal):
            if isinstance(self.loop, RationalLoop):
                return sum_of_modes(RationalScope(self.loop, self.values), signal, times)
            return known_function(self._plain(signal), times)
        values, started = np.zeros(times.shape), times >= 0
        if started.any():
            transform = SignalTransform(self._plain(signal))
            values[started] = self._timeline(transform, float(times.max()), tolerance).at(transform, times[started])
        return values

    @quietly
    def span(self, signal: Signal, closely: bool = False) -> float:
        """A time by which the signal has visibly settled, or `closely` so; else, one that shows how it does not."""
        poles, last = self._modes(signal), max(_joints(signal)) + self.dead_time
        fastest = max(1 / np.abs(poles).max(), self.dt)
        rates = np.where(np.abs(poles.real) > 1e-9 * np.abs(poles), np.abs(poles.real), np.abs(poles) / 4)
        slowest = max(1 / rates.min(), fastest, self.dead_time / 3)
        growth = poles.real.max()
        unsettled = last + (4 / growth if growth * slowest > 1e-6 else 6 * slowest)
        if growth * slowest > 1e-6 and not self._has_closed_form(signal):
            return unsettled
        probe = np.append(0, _run(fastest / 10, 30 * slowest, 500))
        curve = self.sample(signal, np.append(np.linspace(0, last, 50), last + probe), FOR_PICTURES)
        offset = np.abs(curve - curve[-1])[50:] / np.ptp(curve)
        nearly, fully, wholly = (probe[offset > band].max(initial=fastest) for band in (0.03, 0.004, 1e-4))
        if not np.isfinite(curve).all() or fully > 20 * slowest:
            return unsettled
        # A faint, slow tail must not squeeze the transient.
        return float(last + (1.25 * wholly if closely else min(1.25 * fully, 5 * nearly + 2 * last)))

    @quietly
    def times(self, signal: Signal, end: float, named: Sequence[float] = ()) -> Reals:
        """Times from 0 to `end` that show all the signal's features. Jumps and `named` times have both sides."""
        poles, joints = self._modes(signal), _joints(signal)
        if not self._has_closed_form(signal):
            joints = sorted({*joints, *self._timeline(SignalTransform(self._plain(signal)), end, FOR_PICTURES).kinks})
        fastest = max(1 / np.abs(poles).max(), self.dt)
        ringing = np.abs(poles.imag[-poles.real * max(end, 100 * self.dead_time) < 200]).max(initial=0)
        after = _run(fastest / 30, max(end / 20, fastest), max(200 // len(joints), 20))
        even = np.linspace(0, end, int(np.clip(8 * end * ringing, 1000, 20_000)))
        grid = np.concatenate([even, *(joint + after for joint in joints[:50])])
        if isinstance(self.loop, SampledLoop):
            changes = self.dt * (to_float(self.loop.delay) % 1 + np.arange(_CLOSE_SAMPLES))
            joints = [*joints, *changes]
            tick = self.dt / _TICKS
            grid = np.round(grid / tick) * tick if end > 20 * self.dt else grid
            grid = np.append(grid, tick * np.arange(_TICKS * _CLOSE_SAMPLES))
        sides = np.array([*named, *joints])
        return grids.merged(0, end, grid, sides, sides - np.maximum(1e-9 * sides, 1e-6 * self.dt))

    def default_times(self, signal: Signal) -> Reals:
        """Until the signal has settled, and in a sampled loop for 200 samples at least."""
        end = self.span(signal, closely=True)
        return self.times(signal, self.dt * max(math.ceil(end / self.dt), 200) if self.dt else end)

    @quietly
    def frequency_response(self, signal: Signal, omega: Reals) -> Complexes:
        """Of the system whose impulse response is the signal."""
        points = Points(1j * omega[None])
        if isinstance(self.loop, RationalLoop):  # in lowest terms, since floats would lose a high order to cancellation
            maps = (self.loop.transfer(x.channel) if x.channel else Transfer.of(1) for x in signal)
            system = sum((filter_of(x) * input_of(x) * m for x, m in zip(signal, maps)), Transfer.of(0))
            series = Factored(system).at(points)
        else:
            series = SignalTransform(signal).at(ClosedLoop(FrequencyProbe(self._floats[0], points), self._floats[1]))
        return series.stacked([0.0], (1, len(omega)))[0, 0]

    def frequencies(self, signals: Sequence[Signal], named: Sequence[float] = ()) -> Reals:
        """Frequencies that show all the features of those systems, and the `named` ones."""
        zeros = [roots_of(term.gain.num) for signal in signals for term in signal if term.channel is None]
        poles = np.concatenate([self._modes(tuple(term for signal in signals for term in signal)), *zeros])
        sizes = np.abs(poles[(poles != 0) & (np.abs(poles) * self.dead_time < 4)])
        sizes = np.append(sizes, [1 / self.dead_time] if self.dead_time else [])
        # Modes far faster than the rest, such as an electrical pole, would squeeze the picture.
        low = min([sizes.min() / 30, *(x / 3 for x in named if x)])
        resonances = np.abs(poles[(np.abs(poles) * self.dead_time >= 4) & (-poles.real * self.dead_time < 0.2)])
        high = max([min(sizes.max(), 1e3 * np.median(sizes)) * 30, *(3 * x for x in (*named, *resonances))])
        high = min(high, np.pi / self.dt if self.dt else np.inf)
        low = min(low, high / 30)
        near = grids.resonances(poles[(poles.imag > 0) & (poles.real != 0)], 25)
        ripples = np.linspace(0, high, min(int(5 * high * self.dead_time), 5000))
        return grids.merged(low, high, _run(low, high, 500), ripples, list(named), near)

    def _modes(self, signal: Signal) -> Complexes:
        """The poles of the loop and of the signal's filters and inputs, but for 0; -1 if there are none."""
        own = [roots_of(den) for term in signal for den in (term.gain.den, term.excitation.transform.den)]
        if not self._has_closed_form(signal):
            growth = self._growth(SignalTransform(self._plain(signal)))
            own = [poles[poles.real <= growth] for poles in own]
        loop = np.where(is_end_of_chain(self.poles, self.dead_time), self.poles.real, self.poles)
        poles = np.concatenate([loop, *own])
        poles = poles[np.abs(poles) > (0 if isinstance(self.loop, RationalLoop) else 1e-7 * self._floats[0].rate)]
        return poles if len(poles) else np.array([-1 / (self.dt or 1) + 0j])

    def _has_closed_form(self, signal: Signal) -> bool:
        if any(term.echo is not None for term in signal):
            return False
        is_held = isinstance(self.loop, SampledLoop) and self.loop.process.discrete
        return isinstance(self.loop, RationalLoop) or not (is_held or any(term.channel for term in signal))

    def _plain(self, signal: Signal) -> Signal:
        """With the values of its factors put in."""
        factors = {x: dyadic(self.value(single(x))) for x in {term.factor for term in signal} if x is not None}
        return tuple(replace(x, gain=x.gain * factors[x.factor], factor=None) if x.factor else x for x in signal)

    @cached_property
    def _floats(self) -> tuple[FloatPlant, Controllers]:
        return in_floats(self.loop)

    @cached_property
    @quietly
    def _survey(self) -> AxisSurvey:
        return survey(*self._floats)

    def _growth(self, transform: SignalTransform) -> float:
        return timeline_for(self._floats[0]).growth(*self._floats, transform)

    def _timeline(self, transform: SignalTransform, end: float, tolerance: float) -> Timeline:
        """Its contour passes to the right of every pole."""
        plant, controllers = self._floats
        horizon, shift, found = max(end, self.dt) or 1 / plant.rate, 0.0, self._survey
        if any(system.echoes for system in transform.systems):
            found = survey(plant, controllers, transform.systems)
        for attempt in range(40):
            if found.stable[0]:
                shift = max(shift, self._growth(transform))
                return timeline_for(plant)(plant, controllers, found, [transform], horizon, tolerance, shift)
            shift = max(self.poles.real.max(initial=0), 0) + 2**attempt / horizon
            found = survey(plant, controllers, transform.systems, shift)
        raise Undecided("The response could not be found, since it grows faster than any exponential.")


def _joints(signal: Signal) -> list[float]:
    """The times at which its inputs start or stop."""
    return sorted({0.0, *(to_float(x) for term in signal for x in (term.excitation.start, term.excitation.stop) if x)})


def _run(low: float, high: float, count: int) -> Reals:
    """About so many points, in a geometric run from `low` to `high`."""
    return grids.merged(low, high, grids.geometric(low, high, math.log2(high / low) / count))
