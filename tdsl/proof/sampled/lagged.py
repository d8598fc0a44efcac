"""Sums Σ p(Δ)·z^-lag, with Δ = z - 1. Coefficients are fractions for as long as they can be, and then balls."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

from flint import acb, acb_poly, arb_poly, fmpq, fmpq_poly

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.polynomials import Poly
from tdsl.runtime.clock import checkpoint
from tdsl.system.sampled_law import Z

Real: TypeAlias = Poly | arb_poly
"""A polynomial with real coefficients."""

NEAR = 3
"""Lags this close to each other are always multiplied out."""


@dataclass(frozen=True, eq=False)
class Lagged:
    """`terms` are (lag, p), with distinct ascending lags, which may be negative."""

    terms: tuple[tuple[int, Real], ...] = ()

    @staticmethod
    def of(poly: Real, lag: int = 0) -> Lagged:
        return Lagged.collect([(lag, poly)])

    @staticmethod
    def exact(quasi: Quasi) -> Lagged:
        return Lagged(tuple((int(lag), poly) for lag, poly in quasi.terms))

    @staticmethod
    def collect(terms: Iterable[tuple[int, Real]]) -> Lagged:
        sums: dict[int, Real] = {}
        for lag, poly in terms:
            sums[lag] = sums[lag] + poly if lag in sums else poly
        return Lagged(tuple((lag, sums[lag]) for lag in sorted(sums) if sums[lag].length()))

    def __add__(self, other: Lagged) -> Lagged:
        return Lagged.collect(self.terms + other.terms)

    def __neg__(self) -> Lagged:
        return Lagged(tuple((lag, -poly) for lag, poly in self.terms))

    def __mul__(self, other: Lagged) -> Lagged:
        return dot([self], [other])

    def __bool__(self) -> bool:
        return bool(self.terms)

    @property
    def span(self) -> int:
        return self.terms[-1][0] - self.terms[0][0] if self.terms else 0

    def delayed(self, lag: int) -> Lagged:
        return Lagged(tuple((own + lag, poly) for own, poly in self.terms))

    def folded(self, gap: int = NEAR) -> Lagged:
        """The same function, with each run of lags that are at most `gap` apart multiplied out to its last."""
        return self.moved(last_lags((lag for lag, _ in self.terms), gap))

    def moved(self, targets: dict[int, int]) -> Lagged:
        """The same function, with each lag raised to its target."""
        return Lagged.collect((targets[lag], poly * Z ** (targets[lag] - lag)) for lag, poly in self.terms)

    @cached_property
    def in_balls(self) -> list[tuple[int, acb_poly]]:
        return [(lag, acb_poly(poly)) for lag, poly in self.terms]

    def at(self, change: acb) -> acb:
        """The value at Δ = change."""
        return sum((poly(change) * _lagging(change, lag) for lag, poly in self.in_balls), acb(0))

    def taylor(self, change: acb, count: int) -> acb_poly:
        """The first Taylor coefficients about Δ = change, valid for every point of that ball."""
        total = acb_poly()
        for lag, poly in self.in_balls:
            local = taylor(poly, change, count)
            if lag:
                series = [_lagging(change, lag)]
                for k in range(1, count):
                    series.append(series[-1] * (1 - lag - k) / (k * (1 + change)))
                local = (local * acb_poly(series)).truncate(count)
            total += local
        return total


def _lagging(change: acb, lag: int) -> acb:
    """z^-lag. A high power would widen a ball more than its logarithm does."""
    return (change.log1p() * -lag).exp() if lag and change.real > -0.5 else (1 + change) ** -lag


def taylor(poly: acb_poly, point: acb, count: int) -> acb_poly:
    """The first Taylor coefficients of a polynomial about a point."""
    if 4 * count > poly.length():
        return poly(acb_poly([point, 1])).truncate(count)
    found = []
    for k in range(1, count + 1):
        found.append(poly(point))
        poly = poly.derivative() * fmpq(1, k)
    return acb_poly(found)


def divided(num: Real, den: Real) -> tuple[Real, Real]:
    """The quotient and the remainder, in fractions if both polynomials are."""
    if isinstance(num, fmpq_poly) and isinstance(den, fmpq_poly):
        return divmod(num, den)
    return divmod(arb_poly(num), arb_poly(den))


def sizes(poly: Real | acb_poly) -> arb_poly:
    """The polynomial with the sizes of its coefficients. Its value at x bounds it within that distance of 0."""
    return arb_poly(list(map(abs, poly.coeffs())))


def last_lags(lags: Iterable[int], gap: int) -> dict[int, int]:
    """For each lag, the last of its run."""
    targets: dict[int, int] = {}
    later = None
    for lag in sorted(set(lags), reverse=True):
        targets[lag] = targets[later] if later is not None and later - lag <= gap else lag
        later = lag
    return targets


def dot(left: Sequence[Lagged], right: Sequence[Lagged]) -> Lagged:
    checkpoint()
    return Lagged.collect((a + b, p * q) for x, y in zip(left, right) for a, p in x.terms for b, q in y.terms)


def adjugate(matrix: Sequence[Sequence[Lagged]]) -> list[list[Lagged]]:
    """By Laplace's expansion, which needs no division."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Lagged:
        if not rows:
            return Lagged.of(Poly([1]))
        used = [(k, matrix[rows[0]][column]) for k, column in enumerate(columns) if matrix[rows[0]][column]]
        rests = [minor(rows[1:], columns[:k] + columns[k + 1 :]) for k, _ in used]
        return dot([-entry if k % 2 else entry for k, entry in used], rests)

    others = [(*range(k), *range(k + 1, len(matrix))) for k in range(len(matrix))]
    return [
        [-minor(rows, columns) if (i + j) % 2 else minor(rows, columns) for j, rows in enumerate(others)]
        for i, columns in enumerate(others)
    ]
