"""What sampling adds to a function of s, on cells of a vertical line up to the Nyquist frequency."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from flint import fmpq_poly

from tdsl.algebra.numbers import dyadic
from tdsl.proof.sets.sweeps import Cells
from tdsl.proof.sets.taylor import Monomials, Polynomial, Reals, TaylorModel

_HOLD_TERMS, _RAMP_TERMS = 32, 20


def hold(cells: Cells, dt: float) -> TaylorModel:
    """(1 - exp(-s·dt))/(s·dt)."""
    size = cells.model.size * dt
    rest = np.where(size < 16, 2 * size**_HOLD_TERMS / math.factorial(_HOLD_TERMS + 1), np.inf)
    return cells.along(_hold_series(cells.basis), dt).widened(rest)


def ramp_series(delay: TaylorModel) -> Polynomial:
    """The coefficients in x of Σ exp(-2πj·m·delay)/(x + 2πj·m)² over m ≠ 0, for a delay in samples.

    That of x^k is -(k + 1)·(-1)^k·B_n(φ)/n!, where n = k + 2, B_n is Bernoulli's polynomial and φ is the fractional
    part of -delay. Within w of the interval [0, 1], the polynomial is off by at most n·w^(n - 1).
    """
    phase = -delay + (np.floor(delay.centre) + 1)
    overhang, middle = max(-phase.lower()[0], phase.upper()[0] - 1, 0.0), float(phase.centre[0])
    offset, powers = phase - middle, [TaylorModel.constant(delay.basis, 1.0)]
    for k in range(1, _RAMP_TERMS + 2):
        powers.append(powers[-1] * offset * (1 / k))
    orders = np.arange(2, _RAMP_TERMS + 2)
    # The k-th derivative of B_n/n! is the same with n - k.
    values = np.array([float(poly(dyadic(middle))) for poly in _bernoulli()])
    lower = orders - np.arange(_RAMP_TERMS + 2)[:, None]
    errors = [overhang ** (n - 1) / math.factorial(n - 1) if overhang < 1 else math.inf for n in orders]
    sharp = TaylorModel.joined(powers).combined(np.where(lower >= 0, values[lower], 0)).widened(errors)
    crude = TaylorModel.constant(delay.basis, 0.0, math.pi**2 / 3 / math.tau**orders)
    return Polynomial(sharp.where(sharp.radius < crude.radius, crude) * ((orders - 1) * (-1.0) ** (orders + 1)))


@cache
def undelayed_series(basis: Monomials) -> Polynomial:
    return ramp_series(TaylorModel.constant(basis, 0.0))


def ramp_aliases(series: Polynomial, cells: Cells, dt: float) -> TaylorModel:
    """The sum of the aliases of exp(-θ s)/s², over exp(-θ s), from the series for that delay."""
    ratio = cells.model.size * dt / math.tau
    rest = np.where(ratio < 0.9, (_RAMP_TERMS + 1) * ratio**_RAMP_TERMS / (1 - ratio) ** 2 / 12, np.inf)
    return cells.along(series, dt).widened(rest) * dt**2


def inverse_squares(count: int, offset: Reals | float) -> Reals:
    """A bound on Σ 1/(2m + x)² over |m| > count, for |x| <= offset. The offset is at most 1, but for round-off."""
    nearest = 2 * count + 2
    return np.where(offset < 1.01, 1.03 * ((nearest - offset) ** -2.0 + nearest**-2.0 + 1 / nearest), np.inf)


@cache
def _hold_series(basis: Monomials) -> Polynomial:
    return Polynomial(TaylorModel.constant(basis, [(-1) ** k / math.factorial(k + 1) for k in range(_HOLD_TERMS)]))


@cache
def _bernoulli() -> list[fmpq_poly]:
    """B_n/n!, from n = 0 on."""
    return [fmpq_poly.bernoulli_poly(n) / math.factorial(n) for n in range(_RAMP_TERMS + 2)]
