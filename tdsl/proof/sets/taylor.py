"""Taylor models: polynomials on the cube [-1, 1]^n, each with a proved bound on what it leaves out.

This is the arithmetic under every proof about a box. It runs in doubles, on many models at once. Each operation adds
`ROUNDING` times the size of its operands to the radius, which covers sums of some hundreds of rounded products. A
model that overflows holds inf or NaN, so a comparison counts only when it comes out true.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.special import comb

Reals = NDArray[np.float64]

ROUNDING = 2.0**-44
"""512 unit round-offs. NumPy's exp and log are taken to be this accurate."""

UNDERFLOW = 2.0**-960

_BLOCK = 8000
"""So many products are formed at once, which stay in the processor's cache."""


class Convolution:
    """Row k of its result is the sum of a[i]·b[j], over the triples (k, i, j)."""

    def __init__(self, triples: Sequence[tuple[int, int, int]]) -> None:
        targets, self._left, self._right = np.array(triples).T.copy()
        self._sums = csr_array((np.ones(len(targets)), (targets, np.arange(len(targets)))))
        self._width = max(_BLOCK // len(targets), 64)

    def __call__(self, a: NDArray, b: NDArray) -> NDArray:
        if (count := max(a.shape[1], b.shape[1])) > 2 * self._width:
            blocks = (slice(k, k + self._width) for k in range(0, count, self._width))
            return np.hstack([self(*(x[:, block] if x.shape[1] > 1 else x for x in (a, b))) for block in blocks])
        products = np.ascontiguousarray(a[self._left] * b[self._right])
        return (self._sums @ products.view(float)).view(products.dtype)


class Monomials:
    """Those in `count` variables up to a total degree, lowest degree first."""

    def __init__(self, count: int, degree: int) -> None:
        self.count, self.degree = count, degree
        chosen = [c for d in range(degree + 1) for c in combinations_with_replacement(range(count), d)]
        index = {c: i for i, c in enumerate(chosen)}
        self.powers = np.array([[c.count(i) for i in range(count)] for c in chosen]).reshape(len(chosen), count)
        self.by_degree = (self.powers.sum(axis=1) == np.arange(degree + 1)[:, None]).astype(float)
        self.beyond = (np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) > degree).astype(float)
        pairs = ((c, d) for c, d in product(chosen, chosen) if len(c + d) <= degree)
        triples = [(index[tuple(sorted(c + d))], index[c], index[d]) for c, d in pairs]
        self.product = Convolution(triples)
        starts = [math.comb(count + d, count) for d in range(degree + 1)]
        self.division = [
            (slice(first, stop), Convolution([(k - first, i, j) for k, i, j in triples if j and first <= k < stop]))
            for first, stop in zip(starts, starts[1:])
        ]
        """For each degree from 1 on, its rows, and what a quotient's lower degrees times the divisor add to them."""
        last = count - 1
        self.without_last = np.array([index[tuple(i for i in c if i != last)] for c in chosen])
        self.corners = np.array(list(product((-1.0, 1.0), repeat=count))).reshape(2**count, count)
        self.at_corners = np.prod(self.corners[:, None, :] ** self.powers, axis=2)

    def __len__(self) -> int:
        return len(self.powers)


monomials = cache(Monomials)


class TaylorModel:
    """Functions f_k, with |f_k(x) - Σ_m coefficients[m, k]·x^m| <= radius[k] on the cube. It never changes.

    Constants have one row of coefficients. A model of one function broadcasts against any other.
    """

    __slots__ = ("_by_degree", "_size", "basis", "coefficients", "radius")
    __array_ufunc__ = None

    def __init__(self, basis: Monomials, coefficients: NDArray, radius: Reals) -> None:
        self.basis, self.coefficients, self.radius = basis, coefficients, radius
        self._by_degree: Reals | None = None
        self._size: Reals | None = None

    @staticmethod
    def constant(basis: Monomials, value: ArrayLike, radius: ArrayLike = 0.0) -> TaylorModel:
        """Discs around values, which may themselves be a few round-offs out."""
        centre = np.atleast_1d(value) + np.zeros(np.shape(radius))
        return TaylorModel(basis, centre[None], _padded(np.asarray(radius), np.abs(centre)))

    @staticmethod
    def joined(models: Sequence[TaylorModel]) -> TaylorModel:
        is_constant = all(len(model.coefficients) == 1 for model in models)
        rows = np.concatenate([model.coefficients if is_constant else model.full for model in models], axis=1)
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

    @property
    def _norms(self) -> Reals:
        """For each degree, the sum of its coefficients' moduli."""
        if self._by_degree is None:
            self._by_degree = self.basis.by_degree[:, : len(self.coefficients)].dot(np.abs(self.coefficients))
        return self._by_degree

    @property
    def size(self) -> Reals:
        """A bound on |f|."""
        if self._size is None:
            moduli = np.abs(self.centre) if len(self.coefficients) == 1 else _total(self._norms)
            self._size = _padded(moduli + self.radius)
        return self._size

    @property
    def spread(self) -> Reals:
        """A bound on |f - centre|."""
        return _padded(_total(self._norms[1:]) + self.radius)

    @property
    def clearance(self) -> Reals:
        """A lower bound on |f|, from its part along its centre, or across the line that it moves on the most."""
        least = self._part_along(self.centre)
        if len(self.coefficients) > 1 and np.iscomplexobj(self.coefficients) and (least < 0.3 * self._norms[0]).any():
            slopes = self.coefficients[1 : self.basis.count + 1]
            across = 1j * np.sqrt(_total(slopes**2))
            least = np.fmax(least, self._part_along(across))
        return least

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

    def folded(self, count: int) -> TaylorModel:
        """The sums of every `count`-th function, of which there are at most some hundreds each."""
        rows = self.coefficients.reshape(len(self.coefficients), -1, count).sum(axis=1)
        return TaylorModel(self.basis, rows, _padded(_total(_padded(self.radius, self.size).reshape(-1, count))))

    def stretched(self, count: int) -> TaylorModel:
        """That many functions, of a model that may be one."""
        return self if len(self) == count else self[np.zeros(count, int)]

    def averaged(self) -> TaylorModel:
        """The mean over the last variable."""
        last, rows = self.basis.powers[:, -1], np.zeros_like(self.full)
        np.add.at(rows, self.basis.without_last, self.full * ((1 - last % 2) / (last + 1))[:, None])
        return TaylorModel(self.basis, rows, _padded(self.radius, self.size))

    def __neg__(self) -> TaylorModel:
        return TaylorModel(self.basis, -self.coefficients, self.radius)

    def __add__(self, other: TaylorModel | ArrayLike) -> TaylorModel:
        other = self._model(other)
        short, long = sorted((self.coefficients, other.coefficients), key=len)
        rows = long + short
        if len(short) < len(long):
            rows[1:] = long[1:]
        return TaylorModel(self.basis, rows, _padded(self.radius + other.radius, self.size + other.size))

    def __sub__(self, other: TaylorModel | ArrayLike) -> TaylorModel:
        return self + -self._model(other)

    def __mul__(self, other: TaylorModel | ArrayLike) -> TaylorModel:
        if not isinstance(other, TaylorModel):
            radius = _padded(self.radius, self.size) * (np.abs(other) + UNDERFLOW) + UNDERFLOW
            return TaylorModel(self.basis, self.coefficients * other, radius)
        a, b = self.coefficients, other.coefficients
        radius = self.radius * other.size + other.radius * (self.size - self.radius)
        if len(a) == 1 or len(b) == 1:
            rows = a * b
        else:
            rows, radius = self.basis.product(a, b), radius + self._dropped(other)
        return TaylorModel(self.basis, rows, _padded(radius, self.size * other.size))

    def __truediv__(self, other: TaylorModel) -> TaylorModel:
        """By long division. The error of the quotient q is |self - q·other| over the least |other|.

        Where the divisor varies too much for a polynomial to follow, the constant that fits best does better.
        """
        divisor = other.coefficients
        rows = (self.coefficients if len(divisor) == 1 else self.full) / divisor[0]
        if len(divisor) > 1:
            monic = divisor / divisor[0]
            for own, lower in self.basis.division:
                rows[own] -= lower(rows, monic)
        quotient = TaylorModel(self.basis, rows, np.zeros(rows.shape[1]))
        residual = self.radius + quotient.size * other.radius + (quotient._dropped(other) if len(divisor) > 1 else 0)
        residual = _padded(residual, self.size + quotient.size * other.size)
        if len(divisor) > 1 and not (residual < 0.1 * self.size).all():
            fit = _total(self.full * divisor.conj()) / _total(np.abs(divisor) ** 2)
            is_better = ~(residual <= (misfit := (self - other * fit).size))
            rows, residual = np.where(is_better, 0, rows), np.where(is_better, misfit, residual)
            rows[0, is_better] = fit[is_better]
        least = other.clearance
        return TaylorModel(self.basis, rows, np.where(least > 0, _padded(residual / least), np.inf))

    def exp(self) -> TaylorModel:
        """Where the exponent turns too far for a polynomial to follow, the result is a disc around 0."""
        if len(self.coefficients) == 1:
            return TaylorModel.constant(self.basis, 1.0, np.expm1(self.radius)) * np.exp(self.centre)
        offset, order = self._offset(), self.basis.degree + 1
        growth = np.exp(offset.real.size)
        series = offset.polynomial([1 / math.factorial(k) for k in range(order)])
        series = series.widened(offset.size**order / math.factorial(order) * growth)
        if not (is_close := series.radius < 0.6 * growth).all():
            series = series.where(is_close, TaylorModel.constant(self.basis, 0.0, growth))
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

    def _part_along(self, direction: NDArray) -> Reals:
        """A lower bound on the modulus of f's projection on that direction."""
        parts = np.abs((self.coefficients * (np.conj(direction) / (np.abs(direction) + UNDERFLOW))).real)
        return parts[0] - _padded(_total(parts[1:]) + self.radius, 2**10 * self.size)

    def _model(self, value: TaylorModel | ArrayLike) -> TaylorModel:
        return value if isinstance(value, TaylorModel) else TaylorModel.constant(self.basis, value)

    def _offset(self) -> TaylorModel:
        """f less its centre, exactly."""
        rows = self.coefficients.copy()
        rows[0] = 0
        return TaylorModel(self.basis, rows, self.radius)

    def _dropped(self, other: TaylorModel) -> Reals:
        """A bound on the terms of the product that are of too high a degree to keep."""
        return _total(self._norms * self.basis.beyond.dot(other._norms))


class Polynomial:
    """Σ_k f_k·s^k, for the functions f_k of a model, none of which holds the last variable if s is to move with it."""

    def __init__(self, coefficients: TaylorModel) -> None:
        self.coefficients = model = coefficients
        self._orders = np.arange(len(model))[:, None]
        self._errors = _padded(model.radius, model.size * (1 + len(model) / 16))

    def along(self, centre: NDArray, step: NDArray | None) -> TaylorModel:
        """At s = centre + step·x, where x is the last variable; without a step, at the centres.

        A centre and a step may be a few round-offs out.
        """
        model, basis = self.coefficients, self.coefficients.basis
        powers = np.multiply.accumulate(np.where(self._orders > 0, centre, 1))
        if step is None or len(model) == 1:
            return TaylorModel(basis, model.coefficients.dot(powers), _padded(self._errors.dot(np.abs(powers))))
        kept, dropped, rest = self._derivatives
        reach = (np.abs(centre) + np.abs(step)) ** self._orders
        steps = np.multiply.accumulate(np.where(np.arange(basis.degree + 2)[:, None] > 0, step, 1))
        lengths = np.abs(steps)
        radius = self._errors.dot(reach) + rest.dot(reach) * lengths[-1]
        radius += _total(dropped.dot(np.abs(powers)) * lengths[:-1])
        return TaylorModel(basis, kept.dot(powers) * steps[basis.powers[:, -1]], _padded(radius))

    @cached_property
    def _derivatives(self) -> tuple[NDArray, Reals, Reals]:
        """Taylor coefficients in step·x, as polynomials in the centre.

        They are those of each monomial that is kept; for each power of x, the sizes of those of too high a degree; and
        the sizes of those of the first power that is dropped whole, for Lagrange's remainder.
        """
        model, basis = self.coefficients, self.coefficients.basis
        first, last = basis.degree + 1, basis.powers[:, -1]
        shifts = np.arange(first + 1)[:, None]
        sources = shifts + self._orders.T
        weights, sources = comb(sources, shifts) * (sources < len(model)), sources % len(model)
        kept = model.full[basis.without_last[:, None], sources[last]] * weights[last]
        dropped = basis.beyond.dot(model._norms)[shifts[:-1], sources[:-1]] * weights[:-1]
        return kept, dropped, model.size[sources[-1]] * weights[-1]


def powers_of(basis: Monomials, middle: Reals, reach: Reals, exponents: NDArray) -> TaylorModel:
    """For each row e of `exponents`, Π (middle_i + reach_i·x_i)^e_i. The basis may have further variables."""
    own = basis.powers[:, None, : len(middle)]
    terms = comb(exponents, own) * middle ** np.maximum(exponents - own, 0) * reach**own
    rows = terms.prod(axis=2) * (basis.powers[:, len(middle) :].sum(axis=1) == 0)[:, None]
    whole = ((np.abs(middle) + reach) ** exponents).prod(axis=1)
    dropped = np.maximum(whole - np.abs(rows).sum(axis=0), 0)
    return TaylorModel(basis, rows if exponents.any() else rows[:1], _padded(dropped, whole))


def _total(rows: Reals) -> Reals:
    return np.add.reduce(rows)


def _padded(radius: Reals, size: Reals | None = None) -> Reals:
    """The radius, with the rounding of its own computation and of numbers of that size."""
    if size is None:
        return radius * (1 + ROUNDING) + UNDERFLOW
    return radius + (ROUNDING * (radius + size) + UNDERFLOW)
