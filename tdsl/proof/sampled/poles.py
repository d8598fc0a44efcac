"""Poles in z, enclosed in balls. Floats propose them, and Rouché's theorem alone vouches for them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import ZERO, midpoint
from tdsl.algebra.polynomials import Poly, S, monic
from tdsl.proof.balls import Blurred
from tdsl.proof.rational.roots import ORIGIN, Factor, Root
from tdsl.proof.sampled.lagged import Lagged
from tdsl.runtime.clock import checkpoint

MOST_COINCIDING = 24
"""The most roots in one ball."""


@dataclass(frozen=True, eq=False)
class DiscretePole:
    """A ball around λ - 1. With `is_pair` it stands for its mirror image too.

    `root` is log(λ)/dt, or None if λ may be 0. With `is_cluster`, the poles in the ball may differ from each other.
    """

    change: acb
    root: Root | None
    is_pair: bool
    is_cluster: bool = False

    @property
    def modulus(self) -> arb:
        return abs(1 + self.change)


Poles: TypeAlias = Counter[DiscretePole]
"""Each with its multiplicity."""

UNITY = DiscretePole(acb(0), ORIGIN, False)


def degree_of(poles: Poles) -> int:
    return sum(count * (1 + pole.is_pair) for pole, count in poles.items())


def pole_at(change: acb, dt: fmpq, is_pair: bool, is_cluster: bool = False) -> DiscretePole:
    point = 1 + change
    if change == 0:
        return UNITY
    if point.contains(0):
        return DiscretePole(change, None, is_pair, is_cluster)
    value = ((-point).log() + acb(0, arb.pi()) if point.real.mid() < 0 else change.log1p()) / dt
    return DiscretePole(change, Root(value, value.real, ZERO if value.imag == 0 else None), is_pair, is_cluster)


def merged(poles: Poles, dt: fmpq) -> Poles:
    """The same poles in disjoint balls."""
    found: Poles = Counter()
    for pole, count in poles.items():
        for other in [other for other in found if other.change.overlaps(pole.change)]:
            if other.is_pair != pole.is_pair:
                raise Blurred
            pole, count = pole_at(pole.change.union(other.change), dt, pole.is_pair, True), count + found.pop(other)
        found[pole] = count
    return found


def poles_of(poly: arb_poly, dt: fmpq) -> Poles:
    """All the roots of a polynomial in Δ."""
    if not poly[poly.degree()] != 0:
        raise Blurred
    order = next(k for k, c in enumerate(poly.coeffs()) if not c.is_zero())
    rest = poly.right_shift(order)
    found = isolate(Lagged.of(rest), _guesses(acb_poly(rest)), rest.degree(), dt)
    if degree_of(found) != rest.degree():
        raise Blurred
    return found + Counter({UNITY: order})


def isolate(function: Lagged, guesses: Iterable[acb], wanted: float, dt: fmpq) -> Poles:
    """Zeros in disjoint balls, found from the guesses until there are as many as are wanted."""
    found: Poles = Counter()
    for guess in guesses if wanted else ():
        for change, count in _zeros_near(function, guess):
            change = change.conjugate() if change.imag < 0 else change
            if not any(change.overlaps(other.change) for other in found):
                found[pole_at(change, dt, change.imag > 0, count > 1)] = count
        if degree_of(found) >= wanted:
            break
    return found


def float_roots(poly: acb_poly) -> list[acb]:
    """Guesses at a polynomial's roots. Its variable is scaled, so that floats hold its coefficients."""
    coefficients = [c.mid() for c in poly.coeffs()]
    used = [k for k, c in enumerate(coefficients) if c != 0]
    if len(used) < 2:
        return [acb(0)] * (poly.length() > 1)
    first, last = coefficients[used[0]], coefficients[used[-1]]
    scale = (abs(first / last) ** (1 / arb(used[-1] - used[0]))).mid()
    scaled = np.array([complex(c / last * scale ** (k - used[-1])) for k, c in enumerate(coefficients)])[::-1]
    if not np.isfinite(scaled).all():
        return []
    return [(acb(complex(x)) * scale).mid() for x in np.roots(scaled if scaled.imag.any() else scaled.real)]


def _guesses(poly: acb_poly) -> Iterator[acb]:
    """Floats find the roots near z = 1 in powers of Δ, and the others in powers of z. Aberth's method finds all."""
    near = float_roots(poly)
    is_long = poly.degree() > 16
    yield from (x for x in near if x.imag >= 0 and not (is_long and abs(x) > 0.25))
    yield from (x - 1 for x in float_roots(poly(acb_poly([-1, 1]))) if x.imag >= 0)
    rounded = monic(Poly([midpoint(c.real) for c in poly.coeffs()]))
    for part, _ in rounded.factor_squarefree()[1]:
        part = part // part.gcd(S)
        yield from (root.value.mid() for root in (Factor(monic(part)).roots(64) if part.degree() else ()))


def _zeros_near(function: Lagged, point: acb, depth: int = 0) -> Iterator[tuple[acb, int]]:
    """Newton's iteration. Where it sees m zeros as one, it goes to their centre, and looks again from there."""
    checkpoint()
    for _ in range(40):
        local = function.taylor(point, 3)
        step = local[0] / local[1]
        if _is_lost(step, point):
            counts = range(1, MOST_COINCIDING + 1)
            yield from next(([(ball, m)] for m in counts if (ball := _enclosure(function, point, m)) is not None), ())
            return
        seen = complex(1 / (1 - 2 * step * local[2] / local[1]))
        count = round(seen.real) if abs(seen) < MOST_COINCIDING else 1
        if count > 1 and abs(seen - count) < 0.02 and depth < 4:
            centre = _centre(function, (point - count * step).mid(), count)
            local = function.taylor(centre, count + 1)
            starts = [0] if all(local[k].contains(0) for k in range(count - 1)) else float_roots(local)
            for start in starts:
                yield from _zeros_near(function, (centre + start).mid(), depth + 1)
            return
        point = (point - step).mid()


def _is_lost(step: acb, point: acb) -> bool:
    """Whether a step is lost in the rounding errors."""
    return not abs(step.mid()) > 16 * step.rad() + abs(point.mid()) * arb(2) ** (8 - int(ctx.prec))


def _centre(function: Lagged, point: acb, count: int) -> acb:
    """The centre of that many zeros is near a simple zero of a derivative."""
    for _ in range(4 + int(math.log2(ctx.prec))):
        local = function.taylor(point, count + 1)
        step = local[count - 1] / (count * local[count])
        if _is_lost(step, point):
            break
        point = (point - step).mid()
    return point


def _enclosure(function: Lagged, centre: acb, count: int) -> acb | None:
    """A ball with that many zeros, which is either clear of the real axis or its own mirror image.

    On the circle of this radius, the lower terms of the series add up to at most half of the term x^count. If the
    remainder is less than the other half, the disc holds `count` zeros. One zero alone in a symmetric disc is real.
    """
    local = function.taylor(centre, count + 1)
    top = abs(local[count]).lower()
    if not top > 0:
        return None
    sizes = ((count * abs(local[k]) / top).upper() for k in range(count))
    radius = max((2 * size.root(count - k)).upper() if size else size for k, size in enumerate(sizes))
    blur = arb(0, radius)
    ball = centre + acb(blur, blur)
    if not 2 * abs(function.taylor(ball, count + 2)[count + 1]) * radius < top:
        return None
    if centre.imag == 0:
        return acb(ball.real) if count == 1 else ball
    return _enclosure(function, acb(centre.real), count) if ball.imag.contains(0) else ball
