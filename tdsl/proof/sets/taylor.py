"""Taylor models: polynomials on the cube [-1, 1]^n, each with a proved bound on what it leaves out.

This is the arithmetic under every proof about a box. It runs in doubles, on many models at once. Each operation adds
`ROUNDING` times the size of its operands to the radius, which covers sums of some hundreds of rounded products. A
model that overflows holds inf or NaN, so a comparison counts only when it comes out true.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import comb

Reals = NDArray[np.float64]

ROUNDING = 2.0**-44
"""512 unit round-offs. NumPy's exp and log are taken to be this accurate."""

UNDERFLOW = 2.0**-960


class Monomials:
    """Those in `count` variables up to a total degree, lowest degree first."""

    def __init__(self, count: int, degree: int) -> None:
        self.count, self.degree = count, degree
        chosen = [c for d in range(degree + 1) for c in combinations_with_replacement(range(count), d)]
        index = {c: i for i, c in enumerate(chosen)}
        self.powers = np.array([[c.count(i) for i in range(count)] for c in chosen]).reshape(len(chosen), count)
        self.by_degree = (self.powers.sum(axis=1) == np.arange(degree + 1)[:, None]).astype(float)
        self.beyond = (np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) > degree).astype(float)
        self.products = [
            np.array([index[tuple(sorted(c + d))] for d in chosen[1:] if len(c + d) <= degree], int)
            for c in chosen
            if len(c) < degree
        ]
        """For monomial i, the rows of its products with monomials 1, 2, ..., as far as they are kept."""
        last = count - 1
        self.without_last = np.array([index[tuple(i for i in c if i != last)] for c in chosen])
        self.corners = np.array(list(product((-1.0, 1.0), repeat=count))).reshape(2**count, count)
        self.at_corners = np.prod(self.corners[:, None, :] ** self.powers, axis=2)

    def __len__(self) -> int:
        return len(self.powers)


monomials = cache(Monomials)


@dataclass(frozen=True, eq=False)
class TaylorModel:
    """Functions f_k, with |f_k(x) - Σ_m coefficients[m, k]·x^m| <= radius[k] on the cube.

    Constants have one row of coefficients. A model of one function broadcasts against any other.
    """

    basis: Monomials
    coefficients: NDArray
    radius: Reals

    __array_ufunc__ = None

    @staticmethod
    def constant(basis: Monomials, value: ArrayLike, radius: ArrayLike = 0.0) -> TaylorModel:
        """Discs around values, which may themselves be a few round-offs out."""
        centre, extra = np.broadcast_arrays(np.atleast_1d(value), radius)
        return TaylorModel(basis, centre[None] + 0.0, _padded(extra, np.abs(centre)))

    @staticmethod
    def joined(models: Sequence[TaylorModel]) -> TaylorModel:
        rows = np.concatenate([model.full for model in models], axis=1)
        return TaylorModel(models[0].basis, rows, np.concatenate([model.radius for model in models]))

    def __len__(self) -> int:
        return len(self.radius)

    def __getitem__(self, index: slice | NDArray | list[int]) -> TaylorModel:
        return TaylorModel(self.basis, self.coefficients[:, index], self.radius[index])

    @property
    def full(self) -> NDArray:
        """The coefficients of every monomial."""
        missing = len(self.basis) - len(self.coefficients)
        return np.concatenate([self.coefficients, np.zeros((missing, len(self)))]) if missing else self.coefficients

    @property
    def centre(self) -> NDArray:
        return self.coefficients[0]

    @cached_property
    def _norms(self) -> Reals:
        """For each degree, the sum of its coefficients' moduli."""
        return self.basis.by_degree[:, : len(self.coefficients)] @ np.abs(self.coefficients)

    @cached_property
    def size(self) -> Reals:
        """A bound on |f|."""
        return _padded(self._norms.sum(axis=0) + self.radius)

    @property
    def spread(self) -> Reals:
        """A bound on |f - centre|."""
        return _padded(self._norms[1:].sum(axis=0) + self.radius)

    @property
    def clearance(self) -> Reals:
        """A lower bound on the part of f along its centre. Where it is positive, f is within 90° of the centre."""
        modulus = self._norms[0]
        along = (self.coefficients[1:] * (np.conj(self.centre) / (modulus + UNDERFLOW))).real
        return modulus - _padded(np.abs(along).sum(axis=0) + self.radius, 2**10 * self.size)

    @property
    def real(self) -> TaylorModel:
        return TaylorModel(self.basis, self.coefficients.real, self.radius)

    @property
    def imag(self) -> TaylorModel:
        return TaylorModel(self.basis, self.coefficients.imag, self.radius)

    def conjugate(self) -> TaylorModel:
        return TaylorModel(self.basis, self.coefficients.conj(), self.radius)

    def widened(self, error: ArrayLike) -> TaylorModel:
        return TaylorModel(self.basis, self.coefficients, _padded(np.add(self.radius, error)))

    def where(self, keep: NDArray[np.bool_], other: TaylorModel) -> TaylorModel:
        """This model where `keep` holds, and the other elsewhere."""
        return TaylorModel(self.basis, np.where(keep, self.full, other.full), np.where(keep, self.radius, other.radius))

    def combined(self, weights: NDArray) -> TaylorModel:
        """The sums Σ_k weights[k, j]·f_k."""
        terms = max(1, len(self) / 256)
        radius = _padded(self.radius, terms * self.size) @ np.abs(weights) * (1 + terms * ROUNDING)
        return TaylorModel(self.basis, self.coefficients @ weights, radius)

    def stretched(self, count: int) -> TaylorModel:
        """That many functions, of a model that may be one."""
        return self if len(self) == count else self[np.zeros(count, int)]

    def along(self, centre: NDArray, step: NDArray | None) -> TaylorModel:
        """The polynomials Σ_k f_k·(centre + step·x)^k, where x is the last variable, which no f_k holds.

        A centre and a step may be a few round-offs out. Without a step, they are values at the centres.
        """
        basis, orders = self.basis, np.arange(len(self))[:, None]
        powers = np.cumprod(np.where(orders > 0, centre, 1), axis=0)
        reach = np.abs(powers) if step is None else (np.abs(centre) + np.abs(step)) ** orders
        radius = _padded(self.radius, self.size * (1 + len(self) / 16)) @ reach
        if step is None or len(self) == 1:
            return TaylorModel(basis, self.coefficients @ powers, _padded(radius))
        known, rows = self.full, np.zeros((len(basis), len(centre)), complex)
        first = basis.degree + 1  # the first power of x that is dropped whole, for which Lagrange's remainder serves
        radius += (self.size * comb(orders[:, 0], first))[first:] @ reach[:-first] * np.abs(step) ** first
        for j in range(min(len(self), first)):
            weights = comb(orders[j:], j) * powers[: len(self) - j] * step**j
            kept = basis.powers[:, -1] == j
            rows[kept] = known[basis.without_last[kept], j:] @ weights
            radius += self._norms[first - j :, j:].sum(axis=0) @ np.abs(weights)
        return TaylorModel(basis, rows, _padded(radius))

    def averaged(self) -> TaylorModel:
        """The mean over the last variable."""
        last, rows = self.basis.powers[:, -1], np.zeros_like(self.full)
        np.add.at(rows, self.basis.without_last, self.full * ((1 - last % 2) / (last + 1))[:, None])
        return TaylorModel(self.basis, rows, _padded(self.radius, self.size))

    def __neg__(self) -> TaylorModel:
        return TaylorModel(self.basis, -self.coefficients, self.radius)

    def __add__(self, other: TaylorModel | ArrayLike) -> TaylorModel:
        other = self._model(other)
        same = len(self.coefficients) == len(other.coefficients)
        rows = self.coefficients + other.coefficients if same else self.full + other.full
        return TaylorModel(self.basis, rows, _padded(self.radius + other.radius, self.size + other.size))

    def __sub__(self, other: TaylorModel | ArrayLike) -> TaylorModel:
        return self + -self._model(other)

    def __mul__(self, other: TaylorModel | ArrayLike) -> TaylorModel:
        other = self._model(other)
        a, b = self.coefficients, other.coefficients
        if len(a) == 1 or len(b) == 1:
            rows = a * b
        else:
            rows = a * b[0]
            rows[1:] += a[0] * b[1:]
            for i, targets in enumerate(self.basis.products[1:], 1):
                if a[i].any():
                    rows[targets] += a[i] * b[1 : len(targets) + 1]
        radius = self._dropped(other) + self.radius * other.size + other.radius * self._norms.sum(axis=0)
        return TaylorModel(self.basis, rows, _padded(radius, self.size * other.size))

    def __truediv__(self, other: TaylorModel) -> TaylorModel:
        """By long division. The error of the quotient q is |self - q·other| over the least |other|."""
        divisor = other.coefficients
        rows = (self.coefficients if len(divisor) == 1 else self.full) / divisor[0]
        if len(divisor) > 1:
            monic = divisor[1:] / divisor[0]
            for i, targets in enumerate(self.basis.products):
                rows[targets] -= rows[i] * monic[: len(targets)]
        quotient = TaylorModel(self.basis, rows, np.zeros(rows.shape[1]))
        residual = quotient._dropped(other) + self.radius + quotient.size * other.radius
        residual = _padded(residual, self.size + quotient.size * other.size)
        least = other.clearance
        return TaylorModel(self.basis, rows, np.where(least > 0, _padded(residual / least), np.inf))

    def exp(self) -> TaylorModel:
        """Where the exponent turns too far for a polynomial to follow, the result is a disc around 0."""
        offset, order = self._offset(), self.basis.degree + 1
        growth = np.exp(offset.real.size)
        series = offset.polynomial([1 / math.factorial(k) for k in range(order)])
        series = series.widened(offset.size**order / math.factorial(order) * growth)
        if len(self.coefficients) > 1 or (self.radius > 0.1).any():
            series = series.where(series.radius < 0.6 * growth, TaylorModel.constant(self.basis, 0.0, growth))
        return series * np.exp(self.centre)

    def log(self) -> TaylorModel:
        """The branch that is continuous on the cube and principal at the centre."""
        offset, order = self._offset() * (1 / self.centre), self.basis.degree + 1
        series = offset.polynomial([0.0, *((-1) ** (k + 1) / k for k in range(1, order))])
        rest = np.where(offset.size < 0.9, offset.size**order / order / (1 - offset.size), np.inf)
        return series.widened(rest + ROUNDING) + np.log(self.centre)

    def polynomial(self, coefficients: Sequence[TaylorModel | float]) -> TaylorModel:
        """Σ coefficients[k]·f^k."""
        total = self._model(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = total * self + coefficient
        return total.stretched(len(self))

    def upper(self) -> Reals:
        """A bound on the greatest value of a real model, which is inf where nothing is known.

        Adding enough of (x_i - a_i)² makes the polynomial convex in each x_i, so that it is greatest at a corner. That
        costs least when a is where the maximum lies.
        """
        basis, rows = self.basis, self.coefficients
        top = rows[0]
        if len(rows) > 1:
            curvature = (basis.powers * (basis.powers - 1) / 2).T
            squares = (curvature.sum(axis=0) == 1) & (basis.powers.sum(axis=1) == 2)
            bend = np.maximum(0, curvature @ np.where(squares[:, None], -rows, np.abs(rows)))
            peak = np.clip(rows[1 : basis.count + 1] / (2 * bend + UNDERFLOW), -1, 1)
            at_corners = basis.at_corners @ rows - 2 * basis.corners @ (bend * peak)
            top = at_corners.max(axis=0) + (bend * (1 + peak**2)).sum(axis=0)
        top = np.minimum(top, rows[0] + self._norms[1:].sum(axis=0)) + _padded(self.radius, 16 * self.size)
        return np.where(np.isfinite(top), top, np.inf)

    def lower(self) -> Reals:
        return -(-self).upper()

    def _model(self, value: TaylorModel | ArrayLike) -> TaylorModel:
        return value if isinstance(value, TaylorModel) else TaylorModel.constant(self.basis, value)

    def _offset(self) -> TaylorModel:
        """f less its centre, exactly."""
        rows = self.coefficients.copy()
        rows[0] = 0
        return TaylorModel(self.basis, rows, self.radius)

    def _dropped(self, other: TaylorModel) -> Reals:
        """A bound on the terms of the product that are of too high a degree to keep."""
        return (self._norms * (self.basis.beyond @ other._norms)).sum(axis=0)


def powers_of(basis: Monomials, middle: Reals, reach: Reals, exponents: NDArray) -> TaylorModel:
    """For each row e of `exponents`, Π (middle_i + reach_i·x_i)^e_i. The basis may have further variables."""
    own = basis.powers[:, None, : len(middle)]
    terms = comb(exponents, own) * middle ** np.maximum(exponents - own, 0) * reach**own
    rows = terms.prod(axis=2) * (basis.powers[:, len(middle) :].sum(axis=1) == 0)[:, None]
    whole = ((np.abs(middle) + reach) ** exponents).prod(axis=1)
    dropped = np.maximum(whole - np.abs(rows).sum(axis=0), 0)
    return TaylorModel(basis, rows if exponents.any() else rows[:1], _padded(dropped, whole))


def _padded(radius: ArrayLike, size: ArrayLike = 0.0) -> Reals:
    """The radius, with the rounding of its own computation and of numbers of that size."""
    return np.add(radius, ROUNDING * np.add(radius, size) + UNDERFLOW)
