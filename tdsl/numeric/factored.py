"""Exact transfer functions in floats, as products over their roots, which stay accurate at any order."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.numbers import precision, to_float
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.series import DelaySeries, Points

_TAYLOR_TERMS = 14


def roots_of(poly: Poly) -> Complexes:
    """The roots, each as often as it occurs, and each to a float's accuracy.

    Examples
    --------
    >>> roots_of(Poly([1, 2, 1])).real.tolist()
    [-1.0, -1.0]
    """
    return _roots(tuple(poly.coeffs()))


@lru_cache(maxsize=512)
def _roots(coefficients: tuple[fmpq, ...]) -> Complexes:
    with precision(64):
        found = Poly(list(coefficients)).complex_roots()
    return np.array([complex(root) for root, count in found for _ in range(count)], complex)


@dataclass(frozen=True, eq=False)
class ZeroPoleGain:
    """sign·exp(log_gain)·Π(x - zero)/Π(x - pole), followed by a delay."""

    delay: float
    sign: int
    log_gain: float
    zeros: Complexes
    poles: Complexes

    @staticmethod
    def of(num: Poly, den: Poly, delay: float = 0.0) -> "ZeroPoleGain":
        gain = num.leading_coefficient() / den.leading_coefficient()
        log_gain = math.log(abs(int(gain.p))) - math.log(int(gain.q))
        zeros, poles = (roots[np.argsort(np.abs(roots))] for roots in (roots_of(num), roots_of(den)))
        return ZeroPoleGain(delay, 1 if gain > 0 else -1, log_gain, zeros, poles)

    def at(self, x: Complexes) -> Complexes:
        """The value without the delay. The gain is spread over the factors, so that no partial product overflows."""
        count = max(len(self.zeros), len(self.poles), 1)
        factors = np.full((count, *x.shape), np.exp(self.log_gain / count), complex)
        factors[: len(self.zeros)] *= -np.subtract.outer(self.zeros, x)
        factors[: len(self.poles)] /= -np.subtract.outer(self.poles, x)
        return self.sign * factors.prod(axis=0)


class Factored:
    """Σ paths/(1 + Σ echoes), where the echoes are the terms of the denominator that have a delay.

    The paths of an input are not `in_loop`.
    """

    def __init__(self, transfer: Transfer, in_loop: bool = True) -> None:
        (_, first), *later = transfer.den.terms
        self.in_loop, self.poles = in_loop, roots_of(first)
        self.paths = [ZeroPoleGain.of(poly, first, to_float(delay)) for delay, poly in transfer.num.terms]
        self.echoes = [ZeroPoleGain.of(poly, first, to_float(delay)) for delay, poly in later]
        self._near_zero: tuple[Reals, ZeroPoleGain] | None = None
        if len(self.paths) > 1 and (order := valuation(first)) > 1:  # a smooth move's pieces cancel near s = 0
            last = transfer.num.terms[-1][0]
            taylor = transfer.num.taylor(transfer.num.degree() + order + _TAYLOR_TERMS)(Poly([0, 1 / last]))
            self._near_zero = np.array([to_float(c) for c in taylor.coeffs()]), ZeroPoleGain.of(Poly([1]), first)

    @property
    def delays(self) -> list[float]:
        return [part.delay for part in (*self.paths, *self.echoes) if part.delay]

    @property
    def corners(self) -> Reals:
        """The frequencies at which it changes its course."""
        sizes = np.abs(np.concatenate([self.poles, *(part.zeros for part in (*self.paths, *self.echoes))]))
        return np.append(sizes[sizes > 0], 1 / np.array(self.delays))

    def at(self, points: Points) -> DelaySeries:
        value = DelaySeries.total(points.delayed(x.at(points.s)[None, None], x.delay, self.in_loop) for x in self.paths)
        if self._near_zero is not None and 0.0 in value.terms:
            (taylor, rest), scaled = self._near_zero, points.s * self.paths[-1].delay
            near = np.abs(scaled) < 0.25
            value.terms[0.0][0, 0, near] = np.polyval(taylor[::-1], scaled[near]) * rest.at(points.s[near])
        return value @ self.denominator(points).inverse(points.depth) if self.echoes else value

    def denominator(self, points: Points) -> DelaySeries:
        """1 + Σ echoes."""
        echoes = (points.delayed(x.at(points.s)[None, None], x.delay) for x in self.echoes)
        return DelaySeries.total([DelaySeries({0.0: np.ones((1, 1, *points.s.shape), complex)}), *echoes])
