"""Plants behind a sampler and a hold. Their functions of s are z-transforms, with z = exp(s·dt)."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from flint import fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.numbers import to_float
from tdsl.algebra.polynomials import S, valuation
from tdsl.algebra.rational import Rat
from tdsl.numeric import modes
from tdsl.numeric.arrays import Complexes, Flags, Reals
from tdsl.numeric.factored import ZeroPoleGain, roots_of
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.series import DelaySeries, Points
from tdsl.system.matrix import LinearSystem
from tdsl.system.sampled_law import Z, tustin_rate

AT_SAMPLES = np.zeros(1)

SAME_TIME = 1e-9
"""Times that differ by less than this share of a sample are one."""

_CIRCLE = np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)


class SampleTransform:
    """dt·Σ x((k + offset)·dt)·z^-k for the signal x with a given Laplace transform: a row for each offset in [0, 1).

    If `held`, x is that system's response to a pulse of unit area and one sample's length. Impulses are left out. With
    A as in `modes`, each path is a row of N(A)·exp(A·offset·dt) times the last column of (1 - exp(A·dt)/z)⁻¹.
    """

    def __init__(self, transfer: Transfer, dt: fmpq, offsets: Reals, held: bool = False, in_loop: bool = False) -> None:
        self.dt, self.held, self.in_loop = to_float(dt), held, in_loop
        den = transfer.den.terms[0][1] * (S if held else 1)
        self._paths: list[tuple[float, Complexes, Flags]] = []
        self._poles, self._flow = np.zeros(0, complex), np.zeros((0, 0), complex)
        for delay, num in transfer.num.terms if den.degree() else ():
            path, whole = ZeroPoleGain.of(num, den), (delay / dt).floor()
            into = offsets - to_float(delay / dt - whole)
            early = into < -SAME_TIME
            row = np.eye(1, len(path.poles), dtype=complex)[0] * (path.sign * np.exp(path.log_gain))
            for zero in path.zeros:
                row = row * (path.poles - zero) + np.append(0, row[:-1])
            flows = modes.doublings(path.poles, self.dt * np.append((into + early).clip(0), 1), 1)[0]
            self._poles, self._flow = path.poles, flows[-1]
            self._paths.append((to_float(whole * dt), row @ flows[:-1], early[:, None, None]))
        # The pieces of a smooth move cancel near s = 0. There, Cauchy's formula gives it from a circle.
        self._circle: tuple[Complexes, int, Complexes] | None = None
        if len(self._paths) > 1 and (order := valuation(den)) > 2:
            others = np.abs(self._poles[self._poles != 0]).min(initial=np.inf)
            circle = min(4 / to_float(transfer.num.terms[-1][0] + dt), others / 2) * _CIRCLE
            order = max(order - transfer.num.order_at_zero(), 0)  # a zero at 0 may rest on the impulses left out
            self._circle = circle, order, self._sum(Points(circle[None])).terms[0.0][:, 0, 0] * circle**order

    def at(self, points: Points) -> DelaySeries:
        series = self._sum(points)
        if self._circle is not None and 0.0 in series.terms:
            circle, order, values = self._circle
            near = np.abs(points.s) < np.abs(circle[0]) / 2
            kernel = circle[:, None] / (circle[:, None] - points.s[near]) / len(circle)
            series.terms[0.0][:, 0, near] = values @ kernel / points.s[near] ** order
        return series

    def _sum(self, points: Points) -> DelaySeries:
        back, count = np.exp(-points.s * self.dt), len(self._poles)
        column = np.zeros((count, *points.s.shape), complex)
        for k in reversed(range(count)):
            known = back * np.tensordot(self._flow[k, k + 1 :], column[k + 1 :], 1) if k < count - 1 else 1
            column[k] = known / -np.expm1((self._poles[k] - points.s) * self.dt)
        column *= -np.expm1(-points.s * self.dt) if self.held else self.dt
        return DelaySeries.total(
            points.delayed((np.tensordot(rows, column, 1) * np.where(early, back, 1))[:, None], delay, self.in_loop)
            for delay, rows, early in self._paths
        )


class SampledPlant(FloatPlant):
    """A continuous plant whose input is held, `delay` samples late. A controller in s is run by Tustin's rule."""

    def __init__(self, process: LinearSystem, dt: fmpq, delay: fmpq, prewarp: fmpq | None = None) -> None:
        super().__init__(process)
        self.dt, self.delay, self._step = dt, delay, to_float(dt)
        self.nyquist = math.pi / self._step
        self._tustin = to_float(tustin_rate(dt, prewarp))

    @cached_property
    def _held(self) -> list[list[SampleTransform]]:
        late = Transfer.of(1, self.delay * self.dt)
        return [
            [SampleTransform(x * late, self.dt, AT_SAMPLES, True, True) for x in row] for row in self.process.entries
        ]

    @cached_property
    def _lags(self) -> set[fmpq]:
        """Each path's delay, in samples."""
        return {delay / self.dt + self.delay for row in self.process.entries for x in row for delay, _ in x.num.terms}

    @cached_property
    def delays(self) -> set[float]:
        return {to_float(lag.floor() * self.dt) for lag in self._lags if lag >= 1}

    @cached_property
    def dead_time(self) -> float:
        return to_float(max((lag.ceil() for lag in self._lags), default=0) * self.dt)

    @cached_property
    def corners(self) -> Reals:
        return np.unique(np.append(self._own_corners(), 1 / np.array(list(self.delays))).clip(max=self.nyquist))

    @cached_property
    def rate(self) -> float:
        return min(super().rate, 1 / self._step)

    def at(self, points: Points) -> DelaySeries:
        return DelaySeries.matrix([[entry.at(points) for entry in row] for row in self._held])

    def factor(self, s: Complexes, pole: Complexes | Reals) -> Complexes:
        return -np.expm1((pole - s) * self._step) / self._step

    def log_slope(self, s: Complexes, pole: Complexes) -> Complexes:
        return self._step / np.expm1((s - pole) * self._step)

    def principal(self, s: Complexes) -> Complexes:
        return s - 2j * self.nyquist * np.round(s.imag / (2 * self.nyquist))

    def variable(self, name: str, s: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        back, change = np.exp(-s * self._step), -np.expm1(-s * self._step)
        if name == "s":
            return self._tustin * change, 1 + back, self._tustin * change + self.rate * (1 + back)
        return np.ones_like(s) if name == "z" else change, back, change + self.rate * self._step * back

    def to_s(self, name: str, roots: Complexes) -> Complexes:
        if name == "s":
            change = np.where(np.isfinite(roots), 2 * roots / (self._tustin - roots), -2)
        else:
            change = roots - 1 if name == "z" else roots
        logs = np.where(np.abs(change) < 1e-5, change - change**2 / 2, np.log(1 + change))
        return (np.nan_to_num(logs.real).clip(-40) + 1j * np.nan_to_num(logs.imag)) / self._step

    def delayed(self, points: Points, values: Complexes, delay: float) -> DelaySeries:
        """A delay that is not whole samples interpolates between its two neighbours."""
        whole = math.floor(delay / self._step + SAME_TIME)
        if (part := delay / self._step - whole) > SAME_TIME:
            values = values * (1 + part * np.expm1(-points.s * self._step))
        return points.delayed(values, whole * self._step)


class DiscretePlant(SampledPlant):
    """A plant in z. Each entry is a delay line and a function of z - 1, in which slow poles keep their digits."""

    @cached_property
    def _parts(self) -> list[list[ZeroPoleGain | None]]:
        def part(entry: Transfer) -> ZeroPoleGain:
            lag = entry.relative_degree
            rest = Rat(entry.num.terms[0][1].left_shift(lag), entry.den.terms[0][1])
            return ZeroPoleGain.of(rest.num(Z), rest.den(Z), to_float((lag + self.delay) * self.dt))

        return [[part(entry) if entry else None for entry in row] for row in self.process.entries]

    @cached_property
    def _lags(self) -> set[fmpq]:
        return {entry.relative_degree + self.delay for row in self.process.entries for entry in row if entry}

    @cached_property
    def poles(self) -> Complexes:
        poly = self.process.modes.terms[0][1]
        return self.to_s("z-1", roots_of(poly.right_shift(valuation(poly))(Z)))

    @cached_property
    def dead_time(self) -> float:
        return max(super().dead_time, self._step * (valuation(self.process.modes.terms[0][1]) + to_float(self.delay)))

    def at(self, points: Points) -> DelaySeries:
        change = np.expm1(points.s * self._step)
        rows = [[x and points.delayed(x.at(change)[None, None], x.delay) for x in row] for row in self._parts]
        return DelaySeries.matrix([[entry or DelaySeries({}) for entry in row] for row in rows])

    def _own_corners(self) -> Reals:
        roots = [roots for row in self._parts for x in row if x for roots in (x.zeros, x.poles)]
        sizes = np.abs(np.concatenate([np.zeros(0), *roots])) / self._step
        return sizes[sizes > 0]
