"""A piece of a response as a function of x, in floating point, falling back on balls where its modes cancel."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat
from numpy.polynomial import chebyshev

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import dyadic, precision
from tdsl.numeric.arrays import Complexes, Flags, Reals
from tdsl.placement.family.residues import TOO_ALIKE, Expansion, product
from tdsl.runtime.clock import checkpoint

_CANCELLATION = 1e6
"""Floats are kept while they lose fewer digits than this."""

_DOUBLINGS = 6
_FEW_MODES = 8
_NODES = chebyshev.chebpts1(28)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


def floats(matrix: arb_mat | fmpq_mat) -> Reals:
    return np.array(list(map(float, matrix.entries()))).reshape(matrix.nrows(), matrix.ncols())


def row_errors(matrix: arb_mat) -> Reals:
    """The sum of the radii in each row."""
    ones = arb_mat(matrix.ncols(), 1, [1] * matrix.ncols())
    return np.array([float(entry.rad()) for entry in (matrix * ones).entries()])


class ModalResponse:
    """Re Σ modes[k](τ) · weights[k] · (1, x), where τ = t - origin."""

    def __init__(self, expansion: Expansion, basis: fmpq_mat) -> None:
        self.expansion, self.basis, self.parts = expansion, basis, expansion.piece.parts
        self.origin: fmpq = expansion.piece.start
        modes = expansion.modes
        self.poles = np.array([mode.pole for mode in modes])
        self.powers = np.array([mode.power for mode in modes])
        self.paces = np.array([mode.pace for mode in modes])
        self.slowest = float(self.poles.real.max())
        # Together, poles whose rates sum to R/2 can make the frequency sqrt(R/τ) early on, far above their own.
        self.crowding = 2 * np.abs(self.poles.real) * np.where(self.poles.imag > 0, 2, 1)
        self._balls: dict[int, arb_mat] = {}
        self.bits = expansion.bits
        self.weights = self._accurate_weights()
        self.sizes = np.maximum(np.hypot.reduce(np.abs(self.weights), axis=1), 1e-300)
        if not self.sizes.max() < 1e140:
            raise LimitExceeded(TOO_ALIKE)
        self._offsets = np.log(self.sizes) - [math.lgamma(power + 1) for power in self.powers]
        unit = self.weights / self.sizes[:, None]
        self._waving = np.flatnonzero(self.poles.imag)
        self._cos, self._sin = unit.real.copy(), -unit.imag[self._waving]
        self._decays, self._has_powers = self.poles.real - self.slowest, bool(self.powers.any())
        self._last_power, self._top = int(self.powers[self._decays == 0].max()), float(self._offsets.max())
        spread = np.log2(self.sizes.max() / self.sizes.min()) if len(modes) > _FEW_MODES else 0
        self._working_bits = 128 + 64 * int(min(spread, 512) // 64)
        self._tables: dict[tuple[float, float], tuple[Reals, float]] = {}

    def __reduce__(self) -> tuple[type, tuple[Expansion, fmpq_mat]]:
        return ModalResponse, (self.expansion, self.basis)

    @cached_property
    def is_fixed(self) -> bool:
        """Whether nothing in x changes it."""
        return not any(num for part in self.parts for num in part.nums[1:])

    def ball_weights(self, bits: int) -> arb_mat:
        if bits not in self._balls:
            with precision(bits):
                self._balls[bits] = product(self.expansion.weights(bits), arb_mat(self.basis))
        return self._balls[bits]

    def _accurate_weights(self) -> Complexes:
        for _ in range(_DOUBLINGS):
            balls = self.ball_weights(self.bits)
            real, imaginary = np.split(floats(balls), 2)
            weights = real + 1j * imaginary
            sizes = np.abs(weights)
            floor = 1e-40 * sizes.max()
            with precision(128):
                errors = np.concatenate([row_errors(balls).reshape(2, -1).sum(axis=0), row_errors(balls.transpose())])
            if np.all(errors <= 1e-16 * np.concatenate([sizes.sum(axis=1), sizes.sum(axis=0)]) + floor):
                break
            self.bits *= 2
        return weights

    def log_sizes(self, times: Reals) -> Reals:
        """The logarithm of each mode's size at each τ, less slowest·τ."""
        logs = times[:, None] * self._decays + self._offsets
        if self._has_powers:
            logs += self.powers * np.log(np.maximum(times, 1e-300)[:, None] * self.paces + 1e-300)
        return logs

    def evaluate(self, times: Reals, omit: Flags | None = None) -> tuple[Reals, Reals]:
        """(rows, logs) with response(τ) = exp(slowest·τ + log) · row · (1, x), which never underflows.

        `omit` marks modes to leave out, at each time.
        """
        checkpoint()
        logs = self.log_sizes(times)
        scales = logs.max(axis=1)
        sizes = np.exp(logs - scales[:, None])
        if omit is not None:
            sizes[omit] = 0
        total, phases = sizes.sum(axis=1), times[:, None] * self.poles.imag[self._waving]
        waves = sizes[:, self._waving]
        sizes[:, self._waving] = waves * np.cos(phases)
        rows = sizes @ self._cos + (waves * np.sin(phases)) @ self._sin
        cancels = np.vecdot(rows, rows) * _CANCELLATION**2 < total * total
        (lost,) = (cancels if omit is None else cancels & ~omit.any(axis=1)).nonzero()
        if len(lost) and len(self.poles) > _FEW_MODES:
            rows[lost], small = self._interpolate(times[lost], scales[lost])
            lost = lost[small]
        if len(lost):
            rows[lost] = self._precisely(times[lost], scales[lost])
        return rows, scales

    def _interpolate(self, times: Reals, scales: Reals) -> tuple[Reals, Flags]:
        """Rows from Chebyshev tables of precise values, made once, and which of them are too small to trust."""
        alive = times[:, None] * (self.slowest - self.poles.real) < 200
        speeds = (alive * (self.paces + abs(self.slowest))).max(axis=1)
        crowd = alive @ self.crowding
        lengths = 2.0 ** np.floor(np.log2(12 / np.maximum(speeds, 1.5 * crowd / np.sqrt(1 + crowd * times))))
        starts = np.floor(times / lengths) * lengths
        terms = chebyshev.chebvander(2 * (times - starts) / lengths - 1, len(_NODES) - 1)
        rows, small = np.empty((len(times), self.basis.ncols())), np.zeros(len(times), dtype=bool)
        spans = set(zip(starts.tolist(), lengths.tolist()))
        missing = sorted(spans - self._tables.keys())
        for some in (missing[k : k + 8] for k in range(0, len(missing), 8)):  # a tall product is quicker by the row
            nodes = np.array([start + length * (_NODES + 1) / 2 for start, length in some])
            logs = self.log_sizes(nodes.ravel()).reshape(len(some), -1).max(axis=1)
            values = self._precisely(nodes.ravel(), logs.repeat(len(_NODES))).reshape(*nodes.shape, -1)
            self._tables.update(zip(some, zip(_FIT @ values, logs.tolist())))
        for start, length in spans:
            table, log = self._tables[start, length]
            inside = (starts == start) & (lengths == length)
            values = terms[inside] @ table
            error = max(1e-15 * np.abs(table).max(), np.abs(table[-2:]).max())
            small[inside] = np.abs(values).max(axis=1) * 1e-10 < error
            rows[inside] = values * np.exp(log - scales[inside])[:, None]
        return rows, small

    def _precisely(self, times: Reals, scales: Reals) -> Reals:
        bits, exact = self._working_bits, [dyadic(time) for time in times]
        for _ in range(_DOUBLINGS if not self.is_fixed else 3):
            with precision(bits):
                balls = self.balls(exact, bits, (self.slowest * times + scales).tolist())
                rows = floats(balls)
                if np.all(row_errors(balls) <= 1e-14 * np.abs(rows).max(axis=1)):
                    break
            bits *= 2
        return rows

    def balls(self, times: Sequence[fmpq], bits: int, logs: Sequence[float] = ()) -> arb_mat:
        """Enclosures of the response at each τ, divided by exp(log)."""
        with precision(bits):
            return product(self.expansion.at(times, bits, logs), self.ball_weights(max(bits, self.bits)))

    def values(self, times: Reals) -> Reals:
        """The response at each τ, in the user's units."""
        rows, scales = self.evaluate(times)
        return rows * np.exp(self.slowest * times + scales)[:, None]

    def rows(self, times: Reals) -> Reals:
        """The response at each τ, times a smooth positive weight that keeps it from vanishing at 0 or at infinity."""
        rows, logs = self.evaluate(times)
        if self._last_power:
            logs = logs - self._last_power * np.log1p(times * self.expansion.pace)
        if order := self.expansion.zero_order:
            logs = logs + order * np.log1p(1 / (times * self.paces.max() + 1e-300))
        return rows * np.exp(np.minimum(np.maximum(logs - self._top, -300), 300))[:, None]

    def energy(self, start: fmpq, stop: fmpq | None, bits: int, weight: "ModalResponse | None") -> arb_mat:
        """∫ weight · response² dτ, as a form on (1, x)."""
        with precision(bits):
            basis = arb_mat(self.basis)
            return (
                basis.transpose()
                * self.expansion.energy(start, stop, bits, weight.expansion if weight else None)
                * basis
            )
