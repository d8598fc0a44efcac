"""The slow zeros of χ = p(Δ) + Σ q(Δ)·z^-lag, for lags too long to multiply out.

All zeros outside a circle |z| = ρ < 1 are found, and the argument principle shows that none is missing. The work
depends on how many those are, and not on the lags: at high frequencies the q are small beside p.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import acb, acb_poly, arb, fmpq
from numpy.typing import NDArray

from tdsl.algebra.numbers import ZERO, precision
from tdsl.proof.balls import Exhausted
from tdsl.proof.rational.roots import Root
from tdsl.proof.sampled.lagged import Lagged, Real, sizes
from tdsl.proof.sampled.poles import Poles, degree_of, float_roots, isolate
from tdsl.runtime.clock import checkpoint

REACHES = (32, 160, 640)
"""Zeros are sought up to these frequencies, in radians per longest lag. There is one to about every 2π."""

MOST_ARCS = 20_000

Points = NDArray[np.complex128]


@dataclass(frozen=True)
class CircleArc:
    """A part of the circle's upper half, within `radius` of Δ = centre, on which |χ| >= floor."""

    angle: arb
    centre: acb
    radius: arb
    floor: arb


@dataclass(frozen=True)
class Circle:
    """|z| = modulus, which is exp(root·dt), with all the zeros of χ that lie outside it."""

    modulus: arb
    root: Root
    zeros: Poles
    arcs: tuple[CircleArc, ...]

    def weights(self, den: Poles) -> list[tuple[arb, arb]]:
        """For each arc, a bound on |Δ|, and on its share of the mean of 1/|χ·den| around the circle. den is monic."""
        return [
            (abs(arc.centre) + arc.radius, arc.angle / (arb.pi() * arc.floor * _distance(den, arc, self.modulus)))
            for arc in self.arcs
        ]


def mean_size(num: Real, weights: list[tuple[arb, arb]]) -> arb:
    """A bound on the mean of |num/(χ·den)| around the circle."""
    bound = sizes(num)
    return sum((bound(reach) * weight for reach, weight in weights), arb(0)).upper()


class SlowZeros:
    """`first` are the roots of p."""

    def __init__(self, function: Lagged, first: Poles, dt: fmpq) -> None:
        self.function, self.first, self.dt = function, first, dt
        self.longest = function.terms[-1][0]
        top = function.in_balls[0][1]
        self.lead = abs(top[top.degree()])
        unit, scale = acb_poly([0, fmpq(1, self.longest)]), arb(self.longest) ** top.degree() / top[top.degree()]
        # In floats the variable is Δ times the longest lag, which is about 1 where the zeros are.
        scaled = [poly(unit) * scale for _, poly in function.in_balls]
        self._rows = np.array([[complex(poly[k]) for k in range(max(map(len, scaled)))] for poly in scaled])
        self._lags = np.array([[float(lag)] for lag, _ in function.terms])
        self._changes = np.array([complex(pole.change) for pole in first])

    def unstable(self) -> Poles:
        """Some of the zeros outside the unit circle, if floats find any."""
        outside = self._nearest[_growth(self._nearest) > 0]
        return isolate(self.function, map(acb, outside[np.argsort(-_growth(outside))][:2]), 1, self.dt)

    def circle(self) -> Circle:
        for reach in REACHES:
            points = self._nearest if reach == REACHES[0] else self._guesses(reach)
            for rate in self._rates(reach, points):
                with precision(96):
                    modulus = arb(-rate).exp().mid()
                    swept = self._sweep(modulus)
                if swept is not None:
                    found = isolate(self.function, map(acb, points[_growth(points) > -rate]), math.inf, self.dt)
                    zeros = Counter({pole: count for pole, count in found.items() if pole.modulus > modulus})
                    if degree_of(zeros) == swept[0]:
                        value = modulus.log() / self.dt
                        return Circle(modulus, Root(acb(value), value, ZERO), zeros, swept[1])
        raise Exhausted("the loop's gain stays near 1 over so many turns of its delay that its poles cannot be listed")

    @cached_property
    def _nearest(self) -> Points:
        return self._guesses(REACHES[0])

    def _rates(self, reach: float, zeros: Points) -> Iterator[float]:
        """Values of -log ρ at which no zero beyond that frequency is outside the circle, and none is close to it."""
        angles = np.geomspace(min(reach / self.longest, np.pi), np.pi, 200)
        near = -_growth(np.concatenate([zeros, self._changes]))
        found = 0
        for rate in min(16 / self.function.terms[1][0], 0.5) * 0.87 ** np.arange(90):
            if (abs(near - rate) < min(0.05 * rate, 0.05 / self.longest)).any():
                continue
            ratio = self._ratio(np.expm1(-rate + 1j * angles))
            if reach > np.pi * self.longest or np.count_nonzero(ratio < 1 - 8 / reach) > 0.97 * len(angles):
                yield float(rate)
                if (found := found + 1) == 3:
                    return

    def _ratio(self, changes: Points) -> NDArray[np.float64]:
        """The delayed terms' sizes over that of p, in floats."""
        with np.errstate(all="ignore"):
            terms = abs(self._rows @ self._powers(changes)) * np.exp(-self._lags * _growth(changes))
            return terms[1:].sum(axis=0) / terms[0] + 1e-300

    def _newton_step(self, changes: Points) -> Points:
        powers, turns = self._powers(changes), np.exp(-self._lags * (_growth(changes) + 1j * np.angle(1 + changes)))
        values = self._rows @ powers
        slopes = self._rows[:, 1:] * np.arange(1, len(powers)) @ powers[:-1] * self.longest
        return (values * turns).sum(axis=0) / ((slopes - self._lags * values / (1 + changes)) * turns).sum(axis=0)

    def _powers(self, changes: Points) -> Points:
        return np.vander(changes * self.longest, self._rows.shape[1], increasing=True).T

    def _guesses(self, reach: float) -> Points:
        """Where Newton's iteration ends, from along the unit circle, from p's roots, and from χ's series at z = 1."""
        angles = np.arange(0.7, min(1.5 * reach, np.pi * self.longest + 1), 1.4) / self.longest
        series = float_roots(self.function.taylor(acb(0), self._rows.shape[1] + 2))
        others = [
            self._changes + 1e-3j / self.longest,
            [complex(x) for x in series],
            -np.geomspace(0.1, 16, 6) / self.longest,
        ]
        chain = np.expm1(1j * angles)
        for _ in range(3):  # to where the delayed terms are as large as p
            chain = np.expm1(1j * angles + _growth(chain) + np.log(self._ratio(chain)).clip(-30, 30) / self.longest)
        points = np.concatenate([np.expm1(1j * angles), chain, *others])
        with np.errstate(all="ignore"):
            for _ in range(24 + int(reach) // 8):
                step = self._newton_step(points)
                excess = abs(step) * self.longest / 4 * (abs(points) * self.longest < reach)
                points = points - step / np.maximum(1, excess)
            points = points[abs(step) < 1e-3 * np.minimum(abs(points), 1 / self.longest)]
        points = points.real + 1j * abs(points.imag) * (abs(points.imag) > 1e-12 * abs(points))
        same = abs(points[:, None] - points) < 1e-7 * np.minimum(abs(points), 1 / self.longest)
        return points[~np.tril(same, -1).any(axis=1)]

    def _sweep(self, modulus: arb) -> tuple[int, tuple[CircleArc, ...]] | None:
        """The number of zeros outside the circle: p's, less the turns that χ/p makes around 0."""
        if not all(pole.modulus > modulus or pole.modulus < modulus for pole in self.first):
            return None
        (_, top), *others = self.function.in_balls
        cuts = [fmpq(1, 2**k) for k in range(max((self.longest // 4).bit_length(), 1))]  # χ varies fastest near z = 1
        arcs, turned, stack = [], arb(0), list(zip([*cuts[1:], ZERO], cuts))
        rate, growths = modulus.log(), [modulus**-lag for lag, _ in others]

        def ratio(change: acb) -> acb:
            return self.function.at(change) / top(change)

        def point(turn: fmpq) -> acb:
            return acb(rate, arb.pi() * turn).expm1()

        before = ratio(point(ZERO))
        while stack:
            checkpoint()
            start, stop = stack.pop()
            angle, centre = arb.pi() * (stop - start), point((start + stop) / 2)
            arc = CircleArc(angle, centre, (angle * modulus / 2).upper(), arb(0))
            floor, line = self.lead * _distance(self.first, arc, modulus), acb_poly([centre, arc.radius])
            terms = [[abs(c) * growth for c in poly(line).coeffs()] for (_, poly), growth in zip(others, growths)]
            margin = floor - sum(map(sum, terms))
            if floor > 0 and not margin > floor / 64:
                # χ/p is then compared with its value at the centre, from which it may stray by a part of its size.
                stray = sum(sum(own[1:]) + own[0] * lag * angle / 2 for own, (lag, _) in zip(terms, others))
                drift = sum(abs(c) for c in top(line).coeffs()[1:])
                middle = ratio(centre)
                margin = floor * abs(middle) - 1.125 * (stray + abs(middle - 1) * drift)
            if margin > 0 and floor > 0:
                after = ratio(point(stop))
                turned, before = turned + (after / before).arg(), after
                arcs.append(CircleArc(angle, centre, arc.radius, margin.lower()))
            elif len(arcs) > MOST_ARCS or (stop - start) * self.longest < fmpq(1, 2**40):
                return None
            else:
                stack += [((start + stop) / 2, stop), (start, (start + stop) / 2)]
        turns = (turned / arb.pi()).unique_fmpz()
        outside = Counter({pole: count for pole, count in self.first.items() if pole.modulus > modulus})
        return None if turns is None else (degree_of(outside) - int(turns), tuple(arcs))


def _distance(poles: Poles, arc: CircleArc, modulus: arb) -> arb:
    """A lower bound on the arc for the size of the monic polynomial with these roots."""
    product = arb(1)
    for pole, count in poles.items():
        across = abs(pole.modulus - modulus).lower()
        for change in (pole.change, pole.change.conjugate())[: 1 + pole.is_pair]:
            product *= max((abs(arc.centre - change) - arc.radius).lower(), across, arb(0)) ** count
    return product


def _growth(changes: Points) -> NDArray[np.float64]:
    """log |z|, which keeps its digits near z = 1."""
    with np.errstate(all="ignore"):
        return np.log1p(np.maximum(2 * changes.real + abs(changes) ** 2, -1)) / 2
