"""Tubes: enclosures of a signal for all time, and for every point of a box."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import to_float
from tdsl.proof.sets.box import Extent
from tdsl.proof.sets.inversion import Steady
from tdsl.proof.sets.taylor import Monomials, Reals, TaylorModel

_NUDGE = 1e-13
_EARLY_NODES, _FAR_NODES = 200, 2000


@dataclass(frozen=True, eq=False)
class Nodes:
    """Between two neighbouring times, a signal lies on a straight line between values that their models hold.

    A time is there twice where the signal may jump: for the limit from the left, and for that from the right.
    """

    times: Reals
    values: TaylorModel

    @cached_property
    def lower(self) -> Reals:
        return self.values.lower()

    @cached_property
    def upper(self) -> Reals:
        return self.values.upper()

    def at(self, times: Reals, side: str = "right") -> TaylorModel:
        after = np.clip(np.searchsorted(self.times, times, side), 1, len(self.times) - 1)  # type: ignore[call-overload]
        left, right = self.times[after - 1], self.times[after]
        share = np.clip(np.divide(times - left, right - left, out=np.zeros(len(after)), where=right > left), 0, 1)
        return self.values[after - 1] * (1 - share) + self.values[after] * share

    def between(self, start: float, stop: float) -> Nodes:
        """From the limit on the right of `start` to that on the left of `stop`."""
        first, last = np.searchsorted(self.times, start, "right"), np.searchsorted(self.times, stop, "left")
        ends = self.at(np.array([start])), self.at(np.array([stop]), "left")
        values = TaylorModel.joined([ends[0], self.values[first : max(first, last)], ends[int(stop > start)]])
        return Nodes(np.concatenate([[start], self.times[first:last], [stop]]), values)

    def __add__(self, later: Nodes) -> Nodes:
        return Nodes(np.append(self.times, later.times), TaylorModel.joined([self.values, later.values]))


@dataclass(frozen=True, eq=False)
class Noise:
    """An error that takes up `heights` of the nodes' radii. Times exp(damping·t), its L2 norm is at most `norm`.

    It cannot be at its height all the time, so an integral is better off with the norm.
    """

    heights: Reals
    damping: float
    norm: float


@dataclass(frozen=True, eq=False)
class Tube:
    """A signal from time 0 on, without its `impulses`, which are pairs of a time and a size.

    Past the nodes it is within envelope·exp(-rate·t) of its steady part. `may_jump` says whether an exact time is one
    at which the nodes are double.
    """

    nodes: Nodes
    steady: Steady
    envelope: float
    rate: float
    noise: Noise
    impulses: tuple[tuple[Extent, TaylorModel], ...]
    may_jump: Callable[[fmpq], bool]

    @property
    def horizon(self) -> float:
        return float(self.nodes.times[-1])

    def residue_at(self, times: Reals | float) -> Reals:
        return self.envelope * np.exp(-self.rate * np.asarray(times)) * (1 + 1e-9)

    def __neg__(self) -> Tube:
        impulses = tuple((time, -size) for time, size in self.impulses)
        return replace(self, nodes=Nodes(self.nodes.times, -self.nodes.values), steady=-self.steady, impulses=impulses)

    def __add__(self, level: TaylorModel) -> Tube:
        nodes = Nodes(self.nodes.times, self.nodes.values + level)
        return replace(self, nodes=nodes, steady=self.steady + Steady((level,)))

    def without_noise(self) -> Tube:
        values = self.nodes.values
        sharp = TaylorModel(values.basis, values.coefficients, values.radius - self.noise.heights * (1 - 1e-6))
        return replace(self, nodes=Nodes(self.nodes.times, sharp))

    def until(self, stop: float) -> Nodes:
        """The nodes, carried on as far as that time."""
        if not self.horizon < stop < math.inf:
            return self.nodes
        times = np.geomspace(self.horizon, stop * (1 + _NUDGE), _FAR_NODES)
        return self.nodes + Nodes(
            times, steady_nodes(self.steady, self.nodes.values.basis, times).widened(self._late(times))
        )

    def beyond(self) -> Extent:
        """Bounds on the signal past the nodes. A polynomial stays on one side of a value that it moves away from."""
        time = TaylorModel.constant(self.nodes.values.basis, self.horizon)
        value, *slopes = (Steady(self.steady.trend[k:]).at(time) for k in range(max(len(self.steady.trend), 1)))
        swing = sum(math.sqrt((x * x.conjugate()).real.upper()[0]) for _, x in self.steady.waves)
        value = value.widened(swing + self.residue_at(self.horizon))
        return Extent(
            value.lower()[0] if all(x.lower()[0] >= 0 for x in slopes) else -math.inf,
            value.upper()[0] if all(x.upper()[0] <= 0 for x in slopes) else math.inf,
        )

    def _late(self, times: Reals) -> Reals:
        return self.residue_at(np.append(times[0], times[:-1]))


@dataclass(frozen=True, eq=False)
class DelayedTube:
    """A signal that is `level` until `delay`, and then follows the tube. Its times count from the delay."""

    level: TaylorModel
    delay: Extent
    exact_delay: fmpq | None
    tube: Tube

    def outer(self, start: fmpq, stop: fmpq | None, open_end: bool = False) -> Nodes:
        """Nodes that cover the window wherever the delay is. Without a stop, they end where the tube's do or later."""
        first = self._moved(start, -1, inward=True)
        return self._window(first, math.inf if stop is None else self._moved(stop, 1, inward=open_end))

    def inner(self, start: fmpq, stop: fmpq | None) -> Nodes | None:
        """Nodes that the window covers wherever the delay is, if there are any."""
        first = self._moved(start, 1, inward=False)
        last = math.inf if stop is None else self._moved(stop, -1, inward=False)
        return self._window(first, last) if first < last else None

    def impulses(self, start: fmpq, stop: fmpq | None) -> list[tuple[bool, Extent, TaylorModel]]:
        """Those that may be in the closed window, each with whether it surely is and on its own, and its time."""
        first, last = Extent.of(start), Extent(math.inf, math.inf) if stop is None else Extent.of(stop)
        timed = [(time + self.delay, size) for time, size in self.tube.impulses]
        inside = [(time, size) for time, size in timed if first.low <= time.high and time.low <= last.high]
        alone = [sum(time.low <= x.high and x.low <= time.high for x, _ in timed) == 1 for time, _ in inside]
        return [(x and first.high <= t.low and t.high <= last.low, t, size) for x, (t, size) in zip(alone, inside)]

    def _moved(self, time: fmpq, side: int, inward: bool) -> float:
        """The time less the delay, rounded to one side; or to the other, where it is exactly the time of a jump."""
        if self.exact_delay is None:
            moved = Extent.of(time) - self.delay
            return moved.high if side > 0 else moved.low
        exact = time - self.exact_delay
        side = -side if inward and (not exact or self.tube.may_jump(exact)) else side
        return to_float(exact) + side * (_NUDGE * abs(to_float(exact)) + 1e-300)

    def _window(self, first: float, last: float) -> Nodes:
        nodes = self.tube.until(first * 2 if last == math.inf else last)
        last = min(last, nodes.times[-1])
        if first < 0 < self.delay.high:
            nodes = (
                Nodes(np.linspace(min(first, -self.delay.high), 0.0, _EARLY_NODES), self.level.stretched(_EARLY_NODES))
                + nodes
            )
        first = max(first, nodes.times[0])
        return nodes.between(first, max(first, last))


def steady_nodes(steady: Steady, basis: Monomials, times: Reals) -> TaylorModel:
    """The steady part at those times, with room for its departure from straight lines between them."""
    gaps = np.diff(times, prepend=times[0], append=times[-1])
    gap = np.maximum(gaps[:-1], gaps[1:])
    error = np.minimum(steady.size(times + gap, 2) * gap**2 / 8, steady.size(times + gap, 1) * gap)
    slack = steady.size(times + gap, 1) * times * 10 * _NUDGE
    return steady.at(TaylorModel.constant(basis, times)).widened(error + slack)
