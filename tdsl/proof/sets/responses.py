"""The tube of a signal on a box, put together from the signal's parts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from tdsl.algebra.numbers import to_float
from tdsl.proof.sets.box import Box, Extent, OutOfReach, TooWide
from tdsl.proof.sets.family import Poles
from tdsl.proof.sets.inversion import FourierSeries, Inversion, Steady, grid_for
from tdsl.proof.sets.parts import Corner, Parts, parts_of
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.taylor import Reals, TaylorModel
from tdsl.proof.sets.transforms import BoxTransform, Transforms
from tdsl.proof.sets.tubes import DelayedTube, Nodes, Noise, Tube, steady_nodes
from tdsl.proof.sets.zeros import decay, pole_sets

_CORNER_NODES = 400
_CORNER_LIFE = 30
"""A corner is followed until it has decayed by exp(-30)."""


class Responses:
    """Encloses the signals of one family, on any of its boxes."""

    def __init__(self, transforms: Transforms) -> None:
        self.transforms, self.variables = transforms, transforms.variables
        self._whole = BoxPatch(transforms.family, Box.whole(self.variables.box.ranges))
        self._parts: dict[BoxTransform, Parts] = {}

    def enclose(self, patch: BoxPatch, transform: BoxTransform) -> DelayedTube:
        onset = self.transforms.onset(transform)
        later, level = onset.later, patch.value(onset.level)
        sign = 1 if later.total.num.leading_coefficient() >= 0 else -1  # a signal and its negative share the work
        tube = patch.once(later * sign, partial(self._tube, patch, later * sign))
        delay = Extent(0.0, 0.0) if not onset.delay else Extent(*np.maximum(_ends(patch, onset.delay), 0))
        patch.note(patch.value(onset.delay), tube.horizon / 20)
        patch.note(level, level.size + tube.nodes.values.size.max())
        return DelayedTube(level, delay, onset.delay.number, (tube if sign > 0 else -tube) + level)

    def parts(self, transform: BoxTransform) -> Parts:
        if transform not in self._parts:
            self._parts[transform] = parts_of(self._whole, transform)
        return self._parts[transform]

    def poles(self, patch: BoxPatch, transform: BoxTransform, allow_waves: bool = False) -> list[Poles]:
        """Sets that hold the poles of all its modes but the steady ones."""
        if transform.held and any(self.transforms.trend(increments) for _, increments in transform.held):
            raise OutOfReach("a sampled signal follows an input that grows")
        if transform.held and any(self._waves(BoxTransform(x)) for x in transform.sources):
            raise OutOfReach("a sampled signal follows a sinusoid")
        functions = [transform.total, *(x for _, x in transform.held), *transform.sources]
        sets = pole_sets(patch, functions)
        steady = [Poles(x) for x, _ in self._waves(transform)] if allow_waves else []
        return [x for x in dict.fromkeys([*sets, *[patch.family.poles] * bool(transform.held)]) if x not in steady]

    def envelope(self, patch: BoxPatch, transform: BoxTransform, rate: float) -> float:
        """For a continuous loop: the modes left of -rate, where the signal has no pole, are within it·exp(-rate·t)."""
        parts = self.parts(transform)
        smooth = Inversion(patch, parts.smooth, Steady(())).envelope(rate) if parts.smooth.total else 0.0
        return smooth + sum(_corner_envelope(patch, corner, rate) for corner in parts.corners + parts.echoes)

    def _waves(self, transform: BoxTransform) -> list[tuple[Quotient, Quotient]]:
        """The simple factors a·s² + b of a continuous signal's denominator that are not the loop's, each with b/a."""
        v, found = self.variables, []
        for factor, power in [] if transform.held else transform.total.divisors:
            (group, *others) = v.groups(factor)
            if power == 1 and not others and len(group.coefficients) == 3 and group.coefficients[1].is_zero():
                square = Quotient(group.coefficients[0], group.coefficients[2])
                found += [(factor, square)] if v.is_nonnegative(square, strictly=True) else []
        return found

    def _steady(self, patch: BoxPatch, transform: BoxTransform) -> Steady:
        waves = []
        for factor, square in self._waves(transform):
            frequency = (patch.value(square).log() * 0.5).exp()
            cofactor = transform.total * factor / self.variables.leading(factor / self.variables.s**2, 0)
            waves.append((frequency, patch.at_model(cofactor, frequency * 1j) / (frequency * 1j)))
        return Steady(tuple(map(patch.value, self.transforms.trend(transform.total))), tuple(waves))

    def _tube(self, patch: BoxPatch, transform: BoxTransform) -> Tube:
        v, parts = self.variables, self.parts(transform)
        smooth = []
        if parts.smooth.total:
            smooth.append(Inversion(patch, parts.smooth, self._steady(patch, parts.smooth), parts.kinks))
        stairs = [
            Inversion(patch, BoxTransform(x / (v.s * v.hold)), self._steady(patch, BoxTransform(x / v.s)), None, True)
            for x in (stair.increments for stair in parts.stairs)
        ]
        spectra, lags = smooth + stairs, [0.0] * len(smooth) + [to_float(x.delay + v.dt) for x in parts.stairs]
        reach = max([*(x.reach for x in spectra), *lags, *(_ends(patch, x.delay)[1] for x in parts.corners)], default=0)
        slowest = 1 / reach if reach else math.inf  # left of the axis, a long delay would magnify every error
        ceiling = min(100 * slowest, patch.top, *(to_float(x.rate) / 2 for x in parts.corners + parts.echoes))
        rate = decay(patch, self.poles(patch, transform, allow_waves=True), ceiling)
        damping = min(rate / 2, slowest)
        tolerance = _tolerance(patch, parts.corners, spectra, damping)
        echo = sum(_corner_envelope(patch, corner, rate) for corner in parts.echoes)
        envelope = echo + sum(_corner_envelope(patch, corner, rate) for corner in parts.corners)
        envelope += sum(x.envelope(rate) * math.exp(rate * lag) for x, lag in zip(spectra, lags))
        steady = sum((x.steady for x in spectra), Steady(()))
        grid = grid_for(patch, rate, damping, tolerance, envelope, [x.steady for x in spectra])
        horizon = min(max(math.log(max(4 * envelope / tolerance, 3)) / rate, 2 * reach), 0.9 * grid.period)
        series = [x.series(grid) for x in spectra]
        times, values, blur = _added(patch, parts, series[: len(smooth)], series[len(smooth) :], horizon, tolerance)
        nodes = Nodes(times, values.widened(echo * np.exp(-rate * np.append(0, times[:-1]))))
        norm = sum(x.norm * math.exp(damping * lag) for x, lag in zip(series, lags))
        noise = Noise(blur * np.exp(-damping * times), damping, norm)
        impulses = tuple((Extent.around(*_ends(patch, time)), patch.value(size)) for time, size in parts.impulses)
        return Tube(nodes, steady, envelope, rate, noise, impulses, partial(_may_jump, parts, v.dt))


def _added(
    patch: BoxPatch,
    parts: Parts,
    smooth: list[FourierSeries],
    stairs: list[FourierSeries],
    horizon: float,
    tolerance: float,
) -> tuple[Reals, TaylorModel, Reals]:
    """The times that any part needs a node at, the sum of the parts there, and that of the series' blurs."""
    zero = patch.value(patch.variables.zero)
    edges = [_multiples(x.delay, patch.variables.dt, horizon) for x in parts.stairs]
    jumps = [*edges, *(np.array(_ends(patch, corner.delay)) for corner in parts.corners)]
    others = [x.times for x in smooth] + [_corner_times(patch, corner, tolerance) for corner in parts.corners]
    times, is_right = _merged(jumps, others, horizon)
    values = sum((_corner_values(patch, x, times, is_right) for x in parts.corners), zero.stretched(len(times)))
    blur = np.zeros(len(times))
    for series in smooth:
        values += Nodes(series.times, series.values).at(times) + steady_nodes(series.steady, zero.basis, times)
        blur += series.blur
    for series, own in zip(stairs, edges):
        held = np.where(is_right, np.searchsorted(own, times, "right"), np.searchsorted(own, times, "left"))
        samples = series.values[: len(own)] + series.steady.at(zero)
        values += TaylorModel.joined([zero, samples])[held]
        blur += series.blur * (held > 0)
    return times, values, blur


def _ends(patch: BoxPatch, delay: Quotient) -> tuple[float, float]:
    """The least and the greatest value of a delay. One that is fixed is at the nearest float."""
    if delay.number is not None:
        return to_float(delay.number), to_float(delay.number)
    model = patch.value(delay)
    if not np.isfinite(model.size[0]):
        raise TooWide
    return max(model.lower()[0], 0.0), model.upper()[0]


def _may_jump(parts: Parts, dt: fmpq | None, time: fmpq) -> bool:
    return any(x.delay.number == time for x in parts.corners) or any(
        ((time - x.delay) / dt).q == 1 for x in parts.stairs
    )


def _tolerance(patch: BoxPatch, corners: Sequence[Corner], spectra: Sequence[Inversion], damping: float) -> float:
    """The error to work to: what suits the size of the box, or what its width costs anyway."""
    poles = [patch.roots(x.transform.total.sides[1]) for x in spectra]
    probes = [x.probe(damping, 10 * np.abs(own).max(initial=damping)) for x, own in zip(spectra, poles)]
    sizes = [patch.value(x.size) * to_float(x.rate) ** (1 - x.order) for x in corners]
    size = sum(x for x, _ in probes) + sum(x.size[0] for x in sizes)
    for model in sizes:
        patch.note(model, size)
    error = sum(x for _, x in probes)
    if not error <= 0.25 * size < math.inf:
        raise TooWide
    return max(error / 6, size * patch.accuracy, 1e-100)


def _multiples(first: fmpq, step: fmpq, horizon: float) -> Reals:
    """first + k·step up to the horizon, each the nearest float as long as the numbers are short."""
    scale = first.q * step.q
    counts = np.arange(max(2, int((horizon - to_float(first)) / to_float(step)) + 2))
    return (to_float(first * scale) + to_float(step * scale) * counts) / float(scale)


def _merged(jumps: list[Reals], others: list[Reals], horizon: float) -> tuple[Reals, NDArray[np.bool_]]:
    """The times of the nodes, with those of jumps twice, and which of them stand for the limit from the right."""
    left = np.unique(np.concatenate([[], *jumps]))
    right = np.unique(np.concatenate([[0, horizon], left, *others]))
    left, right = left[(left > 0) & (left <= horizon)], right[right <= horizon]
    times = np.append(left, right)
    order = np.argsort(times, kind="stable")
    return times[order], order >= len(left)


def _corner_envelope(patch: BoxPatch, corner: Corner, rate: float) -> float:
    own = to_float(corner.rate)
    if not rate < own:
        raise TooWide
    peak = 1.0 if corner.order == 1 else 1 / (math.e * (own - rate))
    return (
        patch.ceiling(corner.size, rate, np.ones(1))[0]
        * peak
        * float(np.exp(rate * _ends(patch, corner.delay)[1]))
        * (1 + 1e-9)
    )


def _corner_times(patch: BoxPatch, corner: Corner, tolerance: float) -> Reals:
    """Times that follow its decay, further apart as its curvature falls."""
    rate = to_float(corner.rate)
    size = patch.value(corner.size).size[0] * rate ** (1 - corner.order) * corner.order
    count = int(min(_CORNER_NODES, 8 + 3 * math.sqrt(size / (8 * tolerance))))
    ages = np.append(-3 * np.log1p(-np.arange(count) / count), _CORNER_LIFE)
    return _ends(patch, corner.delay)[1] + ages / rate


def _corner_values(patch: BoxPatch, corner: Corner, times: Reals, is_right: NDArray[np.bool_]) -> TaylorModel:
    """It is 0 before the least delay, and smooth after the greatest. In between, it is anything that it may be."""
    (early, late), rate, size = _ends(patch, corner.delay), to_float(corner.rate), patch.value(corner.size)
    begun, sure = (len(times) - np.count_nonzero((times > x) | (times == x) & is_right) for x in (early, late))
    ages = np.maximum(times[sure:] - late, 0)
    gaps = np.diff(ages, prepend=0.0, append=ages[-1:])
    since = rate * (ages - gaps[:-1])
    height = np.exp(-since) * (1.0 if corner.order == 1 else (since + 1) / rate)
    gap = rate * np.maximum(gaps[:-1], gaps[1:])
    error = size.size[0] * height * (np.minimum(corner.order * gap**2 / 8, 1) + 1e-11 * rate * times[sure:])
    live = np.count_nonzero(since < _CORNER_LIFE - 1)
    age = TaylorModel.constant(size.basis, times[sure : sure + live]) - patch.value(corner.delay)
    shape = (age * -rate).exp() * (1.0 if corner.order == 1 else age)
    unsure = (1.0 if corner.order == 1 else late - early) / 2
    pieces = [
        TaylorModel.constant(size.basis, np.zeros(begun)),
        size * TaylorModel.constant(size.basis, np.full(sure - begun, unsure), unsure),
        (size * shape).widened(error[:live]),
        TaylorModel.constant(size.basis, 0.0, 2 * size.size[0] * height[live:]),
    ]
    return TaylorModel.joined(pieces)
