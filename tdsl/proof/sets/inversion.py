"""The inverse Laplace transform on a box, by a Fourier series whose every error is bounded.

Let X have no poles right of -α but those on the axis, whose modes are the steady part. The rest of x is then at most
exp(-α t)/π·∫|X(-α + jω)| dω, which is the envelope. Summed over the points -σ + 2πjk/P, for σ < α, X gives that rest
plus its copies a period P apart (Poisson). The envelope bounds the later copies, and the steady part is the earlier.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from tdsl.algebra.numbers import to_float
from tdsl.proof.sets.box import OutOfReach, TooWide
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.sweeps import Cells, Majorant
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.taylor import ROUNDING, Reals, TaylorModel
from tdsl.proof.sets.transforms import BoxTransform

MAX_TERMS = 2**20
"""The most frequencies, and a quarter of the most times, times the coefficients of a Taylor model."""

_CHUNK = 4096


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

    def __init__(self, patch: BoxPatch, transform: BoxTransform, steady: Steady, is_sequence: bool = False) -> None:
        self.patch, self.transform, self.steady, self.is_sequence = patch, transform, steady, is_sequence
        self.top = patch.top if transform.held or is_sequence else math.inf

    def probe(self, damping: float, high: float) -> tuple[float, float]:
        """Roughly the signal's size, and the error that the box's width leaves in it."""
        edges = self.patch.edges(self.transform.total, damping, 0.0, min(high, self.top))
        model = self.patch.at(self.transform.total, self._points(damping, (edges[1:] + edges[:-1]) / 2))
        size = float(np.abs(model.centre) @ np.diff(edges))
        self.patch.note(model, size / np.diff(edges))
        return size / math.tau, float(model.radius @ np.diff(edges)) / math.pi

    def envelope(self, rate: float) -> float:
        return self._area(rate)

    def series(self, grid: Grid) -> FourierSeries:
        rows, envelope = len(self.patch.points), self.envelope(grid.rate)

        def omitted(count: int) -> float:
            return 0.0 if self.is_sequence else self._area(grid.damping, (count - 0.5) * grid.step, grid.step)

        count = self._samples(grid) // 2 + 1 if self.is_sequence else 16
        while count < MAX_TERMS / rows and omitted(count) > grid.tolerance:
            count = int(count * 1.25)
        terms = self._terms(grid, count)
        sizes, speeds = terms.size * (2 / grid.period), np.abs(-grid.damping + 1j * grid.step * np.arange(count))
        bend = 0.0 if self.is_sequence else float(sizes @ speeds**2)
        wanted = math.sqrt((bend + self.steady.size(grid.period, 2)) / (8 * grid.tolerance)) * grid.period
        if not math.isfinite(wanted):
            raise TooWide
        length = fft.next_fast_len(max(2 * count, int(min(wanted, 4 * MAX_TERMS / rows))), real=True)
        length = self._samples(grid) if self.is_sequence else length
        spacing = grid.period / length
        times = spacing * np.arange(length)
        values = fft.irfft(terms.coefficients, length) * (np.exp(-grid.damping * times) / spacing)
        # The FFT's rounding is a few round-offs per stage, and a time's own rounding costs the slope times that.
        rounding = ROUNDING * (16 * sizes.sum() + 16 * grid.period * (sizes @ speeds))
        blur = 2 * terms.radius.sum() / grid.period
        error = blur + omitted(count) + bend * spacing**2 / 8 + rounding
        radius = error * np.exp(-grid.damping * (times - spacing)) + grid.copies(envelope, self.steady, times - spacing)
        norm = math.sqrt(2 * (terms.radius**2).sum() / grid.period) * (1 + 1e-9)
        return FourierSeries(times, TaylorModel(terms.basis, values, radius * (1 + 1e-9)), self.steady, blur, norm)

    def _samples(self, grid: Grid) -> int:
        count = round(grid.period * self.top / math.pi)
        if self.is_sequence and count * len(self.patch.points) > 8 * MAX_TERMS:
            raise OutOfReach("a held signal takes too many samples to settle")
        return count

    def _points(self, damping: float, frequencies: NDArray) -> Cells:
        return Cells(self.patch.points, -damping + 1j * frequencies)

    def _along(self, function: Quotient, grid: Grid, start: int, stop: int) -> TaylorModel:
        chunks = (np.arange(k, min(k + _CHUNK, stop)) for k in range(start, stop, _CHUNK))
        return TaylorModel.joined([self.patch.at(function, self._points(grid.damping, grid.step * k)) for k in chunks])

    def _terms(self, grid: Grid, count: int) -> TaylorModel:
        """The transform at the grid's first frequencies. Past the Nyquist frequency, increments repeat themselves."""
        samples = self._samples(grid) if self.top < math.inf else 2 * count
        low = min(count, samples // 2 + 1)
        base = self._along(self.transform.total, grid, 0, low)
        if low == count:
            return base
        total, folded = self._along(self.transform.direct, grid, low, count), np.arange(low, count) % samples
        for path, increments in self.transform.held:
            half = self._along(increments, grid, 0, low)
            circle = TaylorModel.joined([half, half.conjugate()[samples - low : 0 : -1]])
            total += self._along(path, grid, low, count) * circle[folded]
        return TaylorModel.joined([base, total])

    def _area(self, rate: float, start: float = 0.0, step: float = 0.0) -> float:
        """A bound on (1/π)·∫|X| dω from `start` on, along Re s = -rate; and on the same as a sum with that step."""

        def majorant(function: Quotient, low: float, high: float = math.inf) -> Majorant:
            key = "majorant", function, rate, low, high
            return self.patch.once(key, partial(self.patch.majorant, function, rate, low, high))

        transform, top = self.transform, self.top
        total = majorant(transform.total, 0.0, top).integral(start, step) if start <= top else 0.0
        if transform.held and transform.direct:
            total += majorant(transform.direct, top).integral(start, step)
        for path, increments in transform.held:  # each band holds one half of the increments' period
            total += majorant(path, top).by_bands(start, top) * majorant(increments, 0.0, top).integral(0.0, step)
        return total / math.pi

    @cached_property
    def reach(self) -> float:
        """The longest delay in a numerator."""
        v, patch = self.patch.variables, self.patch
        functions = [self.transform.total, *(path for path, _ in self.transform.held)]
        delays = [x.delay for function in functions for x in v.groups(function.sides[0])]
        return max((patch.value(x).size[0] for x in delays), default=0.0)


def grid_for(patch: BoxPatch, rate: float, damping: float, tolerance: float, envelope: float, steady: Steady) -> Grid:
    """A period long enough for the copies to be within the tolerance. It is a whole number of samples."""
    period = math.log(max(4 * envelope / tolerance, 20)) / (rate - damping)
    for _ in range(3):
        period = max(
            period, math.log(max(20 * steady.size(period) / tolerance, 2 ** (len(steady.trend) + 2))) / damping
        )
    if not math.isfinite(period):
        raise TooWide
    if (dt := patch.variables.dt) is not None:
        period = to_float(dt * 2 * fft.next_fast_len(32 + math.ceil(min(period / to_float(dt), 1e12) / 2), real=True))
    return Grid(rate, damping, period, tolerance)
