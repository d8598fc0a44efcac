"""The inverse Laplace transform on a box, by a Fourier series whose every error is bounded.

Let X have no poles right of -α but those on the axis, whose modes are the steady part. The rest of x is then at most
exp(-α t)/π·∫|X(-α + jω)| dω, which is the envelope. Summed over the points -σ + 2πjk/P, for σ < α, X gives that rest
plus its copies a period P apart (Poisson). The envelope bounds the later copies, and the steady part is the earlier.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from tdsl.algebra.numbers import to_float
from tdsl.proof.sets.box import OutOfReach, TooWide
from tdsl.proof.sets.holds import ramp_aliases, undelayed_series
from tdsl.proof.sets.parts import HoldKinks
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.sweeps import Cells
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.taylor import ROUNDING, Reals, TaylorModel
from tdsl.proof.sets.transforms import BoxTransform

_MOST_NUMBERS = 2**20
"""The most frequencies, and a quarter of the most times, times the coefficients of a Taylor model."""

_CHUNK = 4096

Circles = dict[Quotient, TaylorModel]
"""Increments at the frequencies of a grid, over one period."""


@dataclass(frozen=True)
class Steady:
    """Σ trend[k]·t^k/k! + Σ Re(amplitude·exp(j·frequency·t)), over the pairs (frequency, amplitude) in `waves`."""

    trend: tuple[TaylorModel, ...]
    waves: tuple[tuple[TaylorModel, TaylorModel], ...] = ()

    def at(self, times: TaylorModel) -> TaylorModel:
        total = times.polynomial([x * (1 / math.factorial(k)) for k, x in enumerate(self.trend)] or [0.0])
        return sum(((x * (times * frequency * 1j).exp()).real for frequency, x in self.waves), total)

    def size(self, times: Reals | float, derivative: int = 0) -> Reals:
        """A bound on that derivative, up to those times either way."""
        total = np.zeros(np.shape(times))
        for k, x in enumerate(self.trend[derivative:]):
            total += x.size[0] * np.power(times, k) / math.factorial(k)
        return total + sum(x.size[0] * frequency.size[0] ** derivative for frequency, x in self.waves)

    def __add__(self, other: Steady) -> Steady:
        short, long = sorted((self.trend, other.trend), key=len)
        return Steady((*(x + y for x, y in zip(short, long)), *long[len(short) :]), self.waves + other.waves)

    def __neg__(self) -> Steady:
        return Steady(tuple(-x for x in self.trend), tuple((frequency, -x) for frequency, x in self.waves))


@dataclass(frozen=True)
class Grid:
    """The line Re s = -`damping`, the period, and the absolute error that is worth working for."""

    rate: float
    damping: float
    period: float
    tolerance: float

    @property
    def step(self) -> float:
        return math.tau / self.period

    def copies(self, envelope: float, steady: Steady, times: Reals) -> Reals:
        """A bound on the copies at times within the period. The m-th earlier one is at most 2^(degree·m) the first."""
        later = math.exp((self.damping - self.rate) * self.period)
        earlier, growth = math.exp(-self.damping * self.period), 2 ** len(steady.trend)
        if not (later < 0.5 and earlier * growth < 0.5):
            raise TooWide
        return 2 * (envelope * later * np.exp(-self.rate * times) + earlier * steady.size(self.period))


@dataclass(frozen=True)
class FourierSeries:
    """A signal less its steady part, within one period. Unless it is a sequence, it is nearly straight between times.

    A part of the error comes from the transform's own radii. Times exp(σt), that part is at most `blur`, which the
    radii of the values include, and its L2 norm is at most `norm`.
    """

    times: Reals
    values: TaylorModel
    steady: Steady
    blur: float
    norm: float


class Inversion:
    """A transform that falls at least as 1/ω², or with `is_sequence`, that of samples up to the Nyquist frequency."""

    def __init__(
        self,
        patch: BoxPatch,
        transform: BoxTransform,
        steady: Steady,
        kinks: HoldKinks | None = None,
        is_sequence: bool = False,
    ) -> None:
        self.patch, self.transform, self.steady = patch, transform, steady
        self.kinks, self.is_sequence = kinks, is_sequence
        self.top = patch.top if transform.held or is_sequence else math.inf

    def probe(self, damping: float, high: float) -> tuple[float, float]:
        """Roughly the signal's size, and the error that the box's width leaves in it."""
        edges = self.patch.edges(self.transform.total, damping, 0.0, min(high, self.top))
        model = self.patch.at(self.transform.total, self._points(damping, (edges[1:] + edges[:-1]) / 2))
        size = float(np.abs(model.centre) @ np.diff(edges))
        self.patch.note(model, size / np.diff(edges))
        return size / math.tau, float(model.radius @ np.diff(edges)) / math.pi

    def envelope(self, rate: float) -> float:
        return self._area(self.transform, rate)

    def series(self, grid: Grid) -> FourierSeries:
        """Kinks make the series converge slowly. Where that pays, the broken line is summed at every frequency."""
        count, omitted, kinks = *self._truncation(self.transform, grid, 16), None
        if self.kinks is not None and count > (below := self._samples(grid) // 2 + 1):
            fewer, left = self._truncation(self.kinks.rest, grid, below)
            if fewer < count:
                count, omitted, kinks = fewer, left, self.kinks
        terms, circles = self._terms(grid, count)
        points = self._points(grid.damping, grid.step * np.arange(count)).centre
        curvatures = terms.size * np.abs(points) ** 2
        if kinks is not None:
            curvatures = (terms * points**2 - self._repeated(kinks.bends, circles, grid, 0, count)).size
        bend = 0.0 if self.is_sequence else float(curvatures.sum()) * (2 / grid.period)
        length = self._length(grid, count, bend, kinks)
        if kinks is not None:
            terms = self._with_aliases(terms, self._repeated(kinks.bends, circles, grid, 0, length // 2 + 1), grid)
        spacing = grid.period / length
        times: Reals = spacing * np.arange(length, dtype=float)
        values = fft.irfft(terms.coefficients, length) * (np.exp(-grid.damping * times) / spacing)
        # The FFT's rounding is a few round-offs per stage, and a time's own rounding costs the slope times that.
        sizes, speeds = terms.size * (2 / grid.period), grid.damping + grid.step * np.arange(len(terms))
        rounding = ROUNDING * (16 * sizes.sum() + 16 * grid.period * (sizes @ speeds))
        blur = 2 * terms.radius.sum() / grid.period
        error = blur + omitted + bend * spacing**2 / 8 + rounding
        radius = error * np.exp(-grid.damping * (times - spacing))
        radius += grid.copies(self.envelope(grid.rate), self.steady, times - spacing)
        norm = math.sqrt(2 * (terms.radius**2).sum() / grid.period) * (1 + 1e-9)
        norm *= 1.0 if kinks is None else math.exp(grid.damping * spacing)  # its noise is a broken line too
        return FourierSeries(times, TaylorModel(terms.basis, values, radius * (1 + 1e-9)), self.steady, blur, norm)

    def _truncation(self, transform: BoxTransform, grid: Grid, count: int) -> tuple[int, float]:
        """How many terms are worth their cost, from `count` on, and a bound on the sum of the others."""
        if self.is_sequence:
            return self._samples(grid) // 2 + 1, 0.0

        def omitted(count: int) -> float:
            return self._area(transform, grid.damping, (count - 0.5) * grid.step, grid.step)

        counts = [count]
        while counts[-1] < _MOST_NUMBERS / len(self.patch.points):
            counts.append(int(counts[-1] * 1.25))
        count = counts[bisect(counts, False, hi=len(counts) - 1, key=lambda x: omitted(x) <= grid.tolerance)]
        return count, omitted(count)

    def _length(self, grid: Grid, count: int, bend: float, kinks: HoldKinks | None) -> int:
        """The number of times in a period: enough for straight lines between them, and with one at every kink."""
        wanted = math.sqrt((bend + self.steady.size(grid.period, 2)) / (8 * grid.tolerance)) * grid.period
        if not math.isfinite(wanted):
            raise TooWide
        least = max(2 * count, int(min(wanted, 4 * _MOST_NUMBERS / len(self.patch.points))))
        unit = 1 if kinks is None else kinks.per_sample * self._samples(grid)
        return self._samples(grid) if self.is_sequence else unit * fft.next_fast_len(-(-least // unit), real=True)

    def _with_aliases(self, terms: TaylorModel, bends: TaylorModel, grid: Grid) -> TaylorModel:
        """The terms, and all the later ones of the broken line, each added to the one that it equals at the times."""
        count, basis = len(terms), self.patch.points
        points = self._points(grid.damping, grid.step * np.arange(len(bends)))
        squares = TaylorModel.constant(basis, np.where(np.arange(len(bends)) < count, 0, points.centre**-2))
        weights = squares + ramp_aliases(undelayed_series(basis), points, grid.period / (2 * len(bends) - 2))
        return TaylorModel.joined([terms, TaylorModel.constant(basis, np.zeros(len(bends) - count))]) + bends * weights

    def _samples(self, grid: Grid) -> int:
        count = round(grid.period * self.top / math.pi)
        if self.is_sequence and count * len(self.patch.points) > 8 * _MOST_NUMBERS:
            raise OutOfReach("a held signal takes too many samples to settle")
        return count

    def _points(self, damping: float, frequencies: NDArray) -> Cells:
        return Cells(self.patch.points, -damping + 1j * frequencies)

    def _along(self, functions: Sequence[Quotient], grid: Grid, start: int, stop: int) -> list[TaylorModel]:
        found = []
        for first in range(start, stop, _CHUNK):
            points = self._points(grid.damping, grid.step * np.arange(first, min(first + _CHUNK, stop)))
            found.append([self.patch.at(function, points) for function in functions])
        return [TaylorModel.joined(chunks) for chunks in zip(*found)]

    def _terms(self, grid: Grid, count: int) -> tuple[TaylorModel, Circles]:
        """The transform at the grid's first frequencies, and the increments if they were needed past the Nyquist's."""
        transform, samples = self.transform, self._samples(grid) if self.top < math.inf else 2 * count
        low = min(count, samples // 2 + 1)
        increments = [x for _, x in transform.held if count > samples // 2]
        base, *halves = self._along([transform.total, *increments], grid, 0, low)
        circles = {
            x: TaylorModel.joined([y, y.conjugate()[samples - low : 0 : -1]]) for x, y in zip(increments, halves)
        }
        if low == count:
            return base, circles
        return TaylorModel.joined([base, self._repeated(transform, circles, grid, low, count)]), circles

    def _repeated(self, transform: BoxTransform, circles: Circles, grid: Grid, start: int, stop: int) -> TaylorModel:
        """A transform at some of the grid's frequencies, from its increments over one period."""
        total, *paths = self._along([transform.direct, *(path for path, _ in transform.held)], grid, start, stop)
        folded = np.arange(start, stop) % self._samples(grid)
        return sum((path * circles[x][folded] for path, (_, x) in zip(paths, transform.held)), total)

    def _area(self, transform: BoxTransform, rate: float, start: float = 0.0, step: float = 0.0) -> float:
        """A bound on (1/π)·∫|X| dω from `start` on, along Re s = -rate; and on the same as a sum with that step."""
        top, majorant = self.top, self.patch.majorant
        total = majorant(transform.total, rate, 0.0, top).integral(start, step) if start <= top else 0.0
        if top < math.inf and not self.is_sequence and transform.direct:
            total += majorant(transform.direct, rate, top).integral(start, step)
        for path, increments in transform.held:  # each band holds one half of the increments' period
            bands = majorant(path, rate, top).by_bands(start, top)
            total += bands * majorant(increments, rate, 0.0, top).integral(0.0, step)
        return total / math.pi

    @cached_property
    def reach(self) -> float:
        """The longest delay in a numerator."""
        v, patch = self.patch.variables, self.patch
        functions = [self.transform.total, *(path for path, _ in self.transform.held)]
        delays = [x.delay for function in functions for x in v.groups(function.sides[0])]
        return max((patch.value(x).size[0] for x in delays), default=0.0)


def grid_for(
    patch: BoxPatch, rate: float, damping: float, tolerance: float, envelope: float, steadies: Sequence[Steady]
) -> Grid:
    """A period long enough for the copies of every series to be within the tolerance, in whole samples."""
    period = math.log(max(4 * envelope / tolerance, 20)) / (rate - damping)
    least = 2 ** (max((len(x.trend) for x in steadies), default=0) + 2)
    for _ in range(3):
        period = max(period, math.log(max(20 * sum(x.size(period) for x in steadies) / tolerance, least)) / damping)
    if not math.isfinite(period):
        raise TooWide
    if (dt := patch.variables.dt) is not None:
        period = to_float(dt * 2 * fft.next_fast_len(32 + math.ceil(min(period / to_float(dt), 1e12) / 2), real=True))
    return Grid(rate, damping, period, tolerance)
