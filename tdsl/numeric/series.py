"""Matrix functions of s with delays, at many points at once, as sums Σ R(s)·exp(-jωτ) over delays τ.

At low frequency a delay's factor is folded into R, which makes it an ordinary function. At high frequency that factor
turns too fast for any grid, so it is kept apart, and each R is smooth. A loop's inverse is then a geometric series.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tdsl.numeric.arrays import Complexes, Reals

MAX_TERMS = 64
"""The greatest number of delays in the series of an inverse."""


def cutoff(delay: float, reach: float) -> float:
    """The frequency below which a delay is folded: past `reach` and a few turns of its phase, and a power of 2."""
    return 2.0 ** math.ceil(math.log2(max(reach, 12 / delay))) if math.isfinite(reach) else math.inf


@dataclass(frozen=True, eq=False)
class Points:
    """Complex frequencies `s`, with one row for all candidates or a row for each.

    The loop's delays are folded at least up to `reach`, and nowhere if that is None. `depth` is the number of trips
    round the loop that an inverse follows.
    """

    s: Complexes
    reach: float | None = math.inf
    depth: int = 0

    def delayed(self, values: Complexes, delay: float, in_loop: bool = True) -> DelaySeries:
        """values·exp(-delay·s), for values with the axes of a term. An input's delay is not `in_loop`."""
        if not delay:
            return DelaySeries({0.0: values})
        limit = 0.0 if self.reach is None else cutoff(delay, self.reach if in_loop or math.isinf(self.reach) else 0)
        folded, terms = np.abs(self.s.imag) < limit, {}
        if folded.any():
            terms[0.0] = values * np.where(folded, np.exp(-delay * self.s), 0)
        if not folded.all():
            terms[_sum(delay, 0.0)] = values * np.where(folded, 0, np.exp(-delay * self.s.real))
        return DelaySeries(terms)


@dataclass(frozen=True, eq=False)
class DelaySeries:
    """`terms[τ]` is R, with the axes (rows, columns, candidates, points). Without terms it is 0."""

    terms: dict[float, Complexes]

    @staticmethod
    def total(parts: Iterable[DelaySeries]) -> DelaySeries:
        return _collected(item for part in parts for item in part.terms.items())

    @staticmethod
    def matrix(entries: list[list[DelaySeries]]) -> DelaySeries:
        """The matrix of these scalars."""
        if len(entries) == len(entries[0]) == 1:
            return entries[0][0]
        shape = np.broadcast_shapes(*(x.shape[2:] for row in entries for entry in row for x in entry.terms.values()))
        terms: dict[float, Complexes] = {}
        for i, row in enumerate(entries):
            for k, entry in enumerate(row):
                for delay, values in entry.terms.items():
                    if delay not in terms:
                        terms[delay] = np.zeros((len(entries), len(row), *shape), complex)
                    terms[delay][i, k] = values[0, 0]
        return DelaySeries(terms)

    def __add__(self, other: DelaySeries) -> DelaySeries:
        return DelaySeries.total((self, other))

    def __neg__(self) -> DelaySeries:
        return DelaySeries({delay: -values for delay, values in self.terms.items()})

    def __matmul__(self, other: DelaySeries) -> DelaySeries:
        pairs = [(a, b) for a in self.terms for b in other.terms]
        if len(pairs) > 6 * MAX_TERMS:  # with so many delays, an echo of an echo is left out
            pairs = [(a, b) for a, b in pairs if not (a and b)]
        return _collected((_sum(a, b), _product(self.terms[a], other.terms[b])) for a, b in pairs)

    def entry(self, row: int, column: int) -> DelaySeries:
        return DelaySeries({delay: values[row : row + 1, column : column + 1] for delay, values in self.terms.items()})

    def inverse(self, depth: int) -> DelaySeries:
        """The inverse, with the delays that are sums of at most `depth` of its own."""
        first = _inverse(self.terms[0.0])
        echoes = {delay: -_product(first, values) for delay, values in self.terms.items() if delay}
        terms = {0.0: first}
        for delay, pairs in _lattice(tuple(echoes), depth):
            products = [_product(echoes[own], terms[rest]) for own, rest in pairs]
            terms[delay] = sum(products[1:], products[0])
        return DelaySeries(terms)

    def echo(self) -> Reals:
        """A bound on the ratio of the inverse's geometric series, as (candidates, points)."""
        if len(self.terms) == 1:
            return np.zeros(self.terms[0.0].shape[2:])
        first = _inverse(self.terms[0.0])
        sizes = (np.abs(_product(first, values)) for delay, values in self.terms.items() if delay)
        return spectral_radius(sum(sizes, np.zeros(first.shape)))

    def envelope(self) -> Complexes:
        """The function where its delays are folded. Elsewhere, the crests of its ripple, in the first term's phase."""
        first, *others = (self.terms[delay] for delay in sorted(self.terms))
        if not others:
            return first
        ripple, size = sum(map(np.abs, others)), np.abs(first)
        return np.where(size > 1e-150, first * (1 + ripple / size), ripple)

    def stacked(self, delays: Iterable[float], shape: tuple[int, int]) -> Complexes:
        """A scalar's terms at these delays, as (candidates, delays, points)."""
        delays = list(delays)
        values = np.zeros((shape[0], len(delays), shape[1]), complex)
        for k, delay in enumerate(delays):
            if delay in self.terms:
                values[:, k] = self.terms[delay][0, 0]
        return values


def spectral_radius(sizes: Reals) -> Reals:
    """A close upper bound on it, for matrices of numbers that are not negative along the first two axes."""
    vector, bound = np.ones(sizes.shape[1:]), sizes[0, 0]
    for _ in range(8 if len(sizes) > 1 else 0):
        image = (sizes * vector).sum(axis=1)
        ratios = image / vector
        bound = ratios.max(axis=0)
        vector = np.sqrt(vector * (image + 1e-3 * vector.clip(max=1) * bound.clip(1e-200)))
        vector /= vector.max(axis=0)
    return bound


def logarithm(values: Complexes) -> Complexes:
    """NumPy's takes several times as long."""
    logs = np.empty(values.shape, complex)
    logs.real, logs.imag = np.log(np.abs(values)), np.arctan2(values.imag, values.real)
    return logs


def determinant(values: Complexes) -> Complexes:
    """Of matrices along the first two axes."""
    if len(values) <= 2:
        return values[0, 0] if len(values) == 1 else values[0, 0] * values[1, 1] - values[0, 1] * values[1, 0]
    return np.linalg.det(values.transpose(2, 3, 0, 1))


def _inverse(values: Complexes) -> Complexes:
    if len(values) == 1:
        return 1 / values
    if len(values) == 2:
        return np.array([[values[1, 1], -values[0, 1]], [-values[1, 0], values[0, 0]]]) / determinant(values)
    regular = np.where(determinant(values) == 0, np.nan, values)
    return np.ascontiguousarray(np.linalg.inv(regular.transpose(2, 3, 0, 1)).transpose(2, 3, 0, 1))


def _product(left: Complexes, right: Complexes) -> Complexes:
    if len(right) == 1:
        return left * right
    product = left[:, :1] * right[0]
    for k in range(1, len(right)):
        product += left[:, k : k + 1] * right[k]
    return product


def _collected(items: Iterable[tuple[float, Complexes]]) -> DelaySeries:
    terms: dict[float, Complexes] = {}
    for delay, values in items:
        terms[delay] = terms[delay] + values if delay in terms else values
    return DelaySeries(terms)


@lru_cache(maxsize=1 << 16)
def _sum(first: float, second: float) -> float:
    """Rounded, so that one delay has one key, however it is reached."""
    return float(f"{first + second:.12g}")


@lru_cache(maxsize=256)
def _lattice(delays: tuple[float, ...], depth: int) -> list[tuple[float, list[tuple[float, float]]]]:
    """The sums of up to `depth` of the delays, in order, each with the ways to write it as one plus an earlier sum."""
    sums = {0.0}
    for _ in range(depth):
        longer = {_sum(delay, old) for delay in delays for old in sums} - sums
        sums |= set(sorted(longer)[: MAX_TERMS - len(sums)])
    ways: dict[float, list[tuple[float, float]]] = {total: [] for total in sorted(sums)[1:]}
    for rest in sums:
        for delay in delays:
            if (total := _sum(delay, rest)) in ways and total > rest:
                ways[total].append((delay, rest))
    return list(ways.items())
