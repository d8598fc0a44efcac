"""Suprema, crossings and integrals of a signal, for every point of a box."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import ZERO, dyadic, to_float
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part, modes_of
from tdsl.proof.sets.box import Extent, OutOfReach, TooWide
from tdsl.proof.sets.family import Poles
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.responses import Responses
from tdsl.proof.sets.taylor import Reals, TaylorModel
from tdsl.proof.sets.transforms import BoxTransform
from tdsl.proof.sets.tubes import DelayedTube, Nodes, Tube
from tdsl.proof.sets.zeros import count_zeros, rates

_DERIVATIVES = 10
"""The highest order of contact with a bound, at the start of a signal, that is followed."""


@dataclass(frozen=True)
class TimeMeasures:
    responses: Responses
    patch: BoxPatch

    def value(self, signal: BoxTransform, time: fmpq) -> Extent:
        nodes = self.responses.enclose(self.patch, signal).outer(time, time)
        return Extent(nodes.lower.min(), nodes.upper.max())

    def least(
        self,
        signal: BoxTransform,
        start: fmpq = ZERO,
        stop: fmpq | None = None,
        open_end: bool = False,
        touches: int = 0,
    ) -> Extent:
        """The infimum on the window. Where it may be exactly 0, that is looked into if `touches` is positive."""
        onset = self.responses.transforms.onset(signal)
        if not onset.later.total and not onset.later.held:
            return (
                Extent(0.0, 0.0)
                if touches and self.patch.is_nonnegative(onset.level)
                else self.patch.extent(onset.level)
            )
        whole = self._without_impulses(signal, start, stop)
        nodes, inner = whole.outer(start, stop, open_end), whole.inner(start, stop)
        tail = whole.tube.beyond() if stop is None else Extent(math.inf, math.inf)
        found = Extent(
            min(nodes.lower.min(), tail.low), min(math.inf if inner is None else inner.upper.min(), tail.high)
        )
        if touches and found.low < 0 <= found.high and self._only_touches(signal, whole, nodes, tail.low >= 0, touches):
            return Extent(0.0, found.high)
        return found

    def is_never_negative(self, signal: BoxTransform, start: fmpq, stop: fmpq | None, open_end: bool = False) -> Extent:
        return self.least(signal, start, stop, open_end, _DERIVATIVES)

    def last_exit(self, error: BoxTransform, band: fmpq) -> Extent:
        """The least T with |error| <= band from T on."""
        whole, limit = self._without_impulses(error, ZERO, None), Extent.of(band)
        if not abs(whole.tube.beyond()).high <= limit.low:
            raise TooWide
        outer, inner = whole.outer(ZERO, None), whole.inner(ZERO, None)
        assert inner is not None
        latest = max(_last_above(outer.times, x, limit.low) for x in (outer.upper, -outer.lower))
        earliest = max(_last_above(inner.times, x, limit.high) for x in (inner.lower, -inner.upper))
        return Extent.greatest([Extent.around(earliest, latest) + whole.delay, Extent(0.0, 0.0)])

    def transit(self, signal: BoxTransform, low: fmpq, high: fmpq) -> Extent:
        """The time between the first reaching of two levels."""
        whole, initial = self._without_impulses(signal, ZERO, None), self.responses.transforms.initial(signal)
        outer, inner = whole.outer(ZERO, None), whole.inner(ZERO, None)
        assert inner is not None

        def first(level: fmpq) -> Extent:
            if initial is not None and self.patch.is_nonnegative(initial - level):
                return -whole.delay
            earliest = -_last_above(-outer.times[::-1], outer.upper[::-1], Extent.of(level).low)
            latest = -_last_above(-inner.times[::-1], inner.lower[::-1], Extent.of(level).high)
            return Extent.around(min(earliest, outer.times[-1]), latest)

        return Extent.greatest([first(high) - first(low), Extent(0.0, 0.0)])

    def integral(self, signal: BoxTransform, power: int, weight: Rat | None, start: fmpq, stop: fmpq | None) -> Extent:
        """Of weight·|signal|^power."""
        transforms, modes = self.responses.transforms, _weight_modes(weight)
        whole = (
            self.responses.enclose(self.patch, signal) if power == 1 else self._without_impulses(signal, start, stop)
        )
        delay = self.patch.value(transforms.onset(signal).delay)
        sharp = replace(whole, tube=whole.tube.without_noise()) if power == 1 else whole
        outer, inner = sharp.outer(start, stop), sharp.inner(start, stop)
        noise = _noise_area(whole.tube, outer, modes, delay) if power == 1 else 0.0
        least = 0.0 if inner is None else max(_sum(inner, power, modes, delay).low - noise, 0.0)
        total = Extent.around(least, _sum(outer, power, modes, delay).high + noise)
        if stop is None:
            settles = not transforms.trend(signal.total) and not whole.tube.steady.waves
            total += Extent(0.0, _tail(whole, power, modes, outer.times[-1]) if settles else math.inf)
        for is_sure, time, size in whole.impulses(start, stop):
            at = TaylorModel.constant(size.basis, time.low, time.high - time.low)
            weighted = size * _weight(modes, at)
            area = abs(Extent(weighted.lower()[0], weighted.upper()[0]))
            total += area if is_sure else Extent(0.0, area.high)
        return total

    def _without_impulses(self, signal: BoxTransform, start: fmpq, stop: fmpq | None) -> DelayedTube:
        whole = self.responses.enclose(self.patch, signal)
        if whole.impulses(start, stop):
            raise OutOfReach("a signal may hold an impulse")
        return whole

    def _only_touches(
        self, signal: BoxTransform, whole: DelayedTube, nodes: Nodes, ends_well: bool, depth: int
    ) -> bool:
        """Whether the signal is not negative, though its tube reaches below 0 at the start or at the end.

        At the start, it is enough that it begins at 0 or above, exactly, and does not fall until its tube is clear.
        """
        transforms = self.responses.transforms
        onset = transforms.onset(signal)
        last = len(nodes.times) - 1 if ends_well else self._slowest_mode_rules(signal, nodes)
        if last is None or (nodes.times[0] < 0 and not self.patch.is_nonnegative(onset.level)):
            return False
        early = np.count_nonzero(nodes.times < 0) + bool(nodes.times[0] < 0)
        doubtful = early + np.flatnonzero(nodes.lower[early : last + 1] < 0)
        if not len(doubtful):
            return True
        head, jump = nodes.values[early : doubtful[-1] + 2], transforms.initial(onset.later)
        falls = (np.maximum.accumulate(head.centre - head.radius) > head.centre + head.radius).any()
        if falls or jump is None or not self.patch.is_nonnegative(onset.level + jump):
            return False
        slope = (onset.later + transforms.constant(-jump)) * transforms.variables.s
        until = dyadic(nodes.times[min(doubtful[-1] + 1, len(nodes.times) - 1)] * (1 + 1e-9))
        try:
            return self.least(slope, ZERO, until, touches=depth - 1).low >= 0
        except OutOfReach:
            return False

    def _slowest_mode_rules(self, signal: BoxTransform, nodes: Nodes) -> int | None:
        """A node from which on the signal stays above a final value that is not negative; None if none is proved.

        Let one pole be right of -rate, and the other modes within an envelope at that rate. Once the signal is twice
        the envelope above its final value, the one mode is above the envelope, and stays so.
        """
        patch, transforms = self.patch, self.responses.transforms
        later, trend = transforms.onset(signal).later, transforms.trend(signal.total)
        if later.held or len(trend) > 1 or not all(map(self.patch.is_nonnegative, trend)):
            return None
        factors = patch.variables.pole_factors(later.total)
        slowest, second, *_ = *rates(patch, (x for x, _ in factors)), math.inf, math.inf
        corners = (0.8 * to_float(corner.rate) for corner in self.responses.parts(later).corners)
        rate = min(4 * slowest, 0.3 * slowest + 0.7 * second, *corners)
        counts = [count_zeros(patch, Poles(x), rate) for x, _ in factors] if rate < math.inf else []
        if None in counts or [(count, power) for count, (_, power) in zip(counts, factors) if count] != [(1, 1)]:
            return None
        above = (nodes.values - patch.value(trend[0])).lower() if trend else nodes.lower
        envelope = self.responses.envelope(patch, later, rate) * np.exp(-rate * nodes.times)
        clear = np.flatnonzero((above >= 2.001 * envelope) & (nodes.times > 0) & (above > 0))
        return int(clear[0]) if len(clear) else None


def _last_above(times: Reals, values: Reals, level: float) -> float:
    """The last time at which the line through the values is at or above the level; -inf if it never is."""
    above = np.flatnonzero(values >= level)
    if not len(above):
        return -math.inf
    k = min(above[-1], len(times) - 2)
    if not np.isfinite(values[k] - values[k + 1]):
        return times[k + 1] if values[k] == math.inf or values[k + 1] >= level else times[k]
    share = 1.0 if values[k + 1] >= level else (values[k] - level) / (values[k] - values[k + 1])
    return times[k] + share * (times[k + 1] - times[k])


Modes = list[tuple[float, int, float]]
"""Σ c·t^k·exp(a t), as the triples (c, k, a)."""


def _weight_modes(weight: Rat | None) -> Modes:
    if weight is None:
        return [(1.0, 0, 0.0)]
    modes = []
    for factor, power in weight.den.factor()[1]:
        if factor.degree() > 1:
            raise OutOfReach("an integral's weight oscillates")
        factor /= factor.leading_coefficient()
        (num,) = modes_of(Part(ZERO, (weight.num,), weight.den), factor**power).nums
        shifted = num(factor - 2 * factor[0])
        modes += [(to_float(shifted[power - 1 - k]) / math.factorial(k), k, -to_float(factor[0])) for k in range(power)]
    return [mode for mode in modes if mode[0]]


def _weight(modes: Modes, times: TaylorModel) -> TaylorModel:
    terms = [times.polynomial([*[0.0] * k, c]) * ((times * a).exp() if a else 1.0) for c, k, a in modes]
    return sum(terms, TaylorModel.constant(times.basis, 0.0))


def _derivative(modes: Modes) -> Modes:
    return [(c * k, k - 1, a) for c, k, a in modes if k] + [(c * a, k, a) for c, k, a in modes if a]


def _sum(nodes: Nodes, power: int, modes: Modes, delay: TaylorModel) -> Extent:
    """The integral over the nodes. |x| and x² are convex, so the trapezoidal rule is not below it.

    With the signs that x has in the middle of the box, the sum of ±x is a Taylor model, and is not above it.
    """
    x, gaps = nodes.values, np.diff(nodes.times)

    def weight(modes: Modes, place: float, reach: float = 0.0) -> TaylorModel:
        times = TaylorModel.constant(x.basis, nodes.times[:-1] + place * gaps, reach * gaps)
        return _weight(modes, times + delay if any(k or a for _, k, a in modes) else times)

    # An end's share of the weight's integral is the weight a third of the way in, but for the weight's curvature.
    anywhere, bend = weight(modes, 0.5, 0.5), weight(_derivative(_derivative(modes)), 0.5, 0.5).size * gaps**2 / 36
    left, right = (weight(modes, place).widened(bend) * (gaps / 2) for place in (1 / 3, 2 / 3))
    zero = TaylorModel.constant(x.basis, 0.0)

    def shares(signs: Reals | float) -> TaylorModel:
        return TaylorModel.joined([left * signs, zero]) + TaylorModel.joined([zero, right * signs])

    def total(terms: TaylorModel) -> TaylorModel:
        return terms.combined(np.ones((len(terms), 1)))

    # A weight may be negative just outside its window.
    sizes, own = x.size**power, shares(1.0)
    negative = np.maximum(-anywhere.lower(), 0) * (sizes[:-1] + sizes[1:]) @ gaps
    if power == 2:
        squares, sag = total(x * x * own), (x[1:] - x[:-1]).size ** 2 * anywhere.size @ gaps / 6
        return Extent.around(squares.lower()[0] - sag, squares.upper()[0] + negative)
    signs = np.sign(x.centre + 1e-300)
    wrong = np.maximum(np.where(signs > 0, -nodes.lower, nodes.upper), 0) @ own.size
    most = total(x * (own * signs)).upper()[0] + 2.001 * wrong + negative
    # Where the sign changes, a node's two shares cancel. Its radius does not, as the error may differ on its two sides.
    polynomial = TaylorModel(x.basis, x.coefficients, np.zeros(len(x)))
    return Extent.around(total(polynomial * shares(signs[1:])).lower()[0] - 1.001 * (x.radius @ own.size), most)


def _noise_area(tube: Tube, nodes: Nodes, modes: Modes, delay: TaylorModel) -> float:
    """A bound on the weighted integral of the tube's noise over the nodes, by Cauchy and Schwarz."""
    ends = np.linspace(max(nodes.times[0], 0), max(min(nodes.times[-1], tube.horizon), nodes.times[0], 0), 200)
    gap = ends[1] - ends[0]
    weights = _weight(modes, TaylorModel.constant(delay.basis, ends[:-1] + gap / 2, gap / 2) + delay).size
    return tube.noise.norm * math.sqrt(((weights * np.exp(-tube.noise.damping * ends[:-1])) ** 2).sum() * gap) * 1.001


def _tail(whole: DelayedTube, power: int, modes: Modes, start: float) -> float:
    """A bound on the integral past the nodes, of a signal that ends at 0. (1 + x/T)^k is at most exp(k·x/T)."""
    total, latest = 0.0, start + whole.delay.high
    for c, k, a in modes:
        fall = power * whole.tube.rate - a - k / latest
        if not fall > 0:
            raise TooWide
        first = latest if a > 0 else start
        total += abs(c) * latest**k * np.exp(a * first) * whole.tube.residue_at(start) ** power / fall
    return float(total) * (1 + 1e-9)
