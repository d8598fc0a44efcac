"""The sampled loop at its sampling instants: its polynomials in Δ = z - 1, its stability and its frequency response."""

from dataclasses import dataclass

import numpy as np
from flint import acb, arb, arb_mat, arb_poly, fmpq
from numpy.typing import NDArray

from tdsl.algebra.numbers import precision
from tdsl.analysis.discrete_controller import MEASUREMENT, Sampled
from tdsl.analysis.realisation import Array
from tdsl.system.rational import RationalLoop

_PRECISIONS = (256, 1024, 4096)


@dataclass(frozen=True)
class Polynomials:
    """P = b/a behind the hold and the delay, and C = d/c as its floats give it, enclosed at `bits`."""

    a: arb_poly
    b: arb_poly
    c: arb_poly
    d: arb_poly
    bits: int


def stable_polynomials(sampled: Sampled) -> Polynomials | None:
    """The loop's polynomials, if ball arithmetic shows every root of a c + b d to lie in |z| < 1."""
    num, den = sampled.controller.polynomials(MEASUREMENT)
    for bits in _PRECISIONS:
        with precision(bits):
            b, a = _held_plant(sampled.loop, sampled.dt, sampled.delay)
            c, d = arb_poly(den), arb_poly(-num)
            verdict = _is_schur(a * c + b * d)
        if verdict is not None:
            return Polynomials(a, b, c, d, 2 * bits) if verdict else None
    return None


def frequency_response(loop: Polynomials, angles: Array) -> dict[str, NDArray[np.complex128]]:
    """The closed-loop maps that a norm can hold, by channel, at z = exp(j angle)."""
    rows = []
    with precision(loop.bits):
        for angle in angles:
            point = acb(0, float(angle)).expm1()
            a, b, c, d = (p(point) for p in (loop.a, loop.b, loop.c, loop.d))
            z = (a * c + b * d).mid()
            rows.append([complex(x / z) for x in (a * c, -b * d, -a * d, b * c)])
    return dict(zip(("yw", "yn", "un", "yd"), np.array(rows).T))


def _held_plant(loop: RationalLoop, dt: fmpq, delay: fmpq) -> tuple[arb_poly, arb_poly]:
    """The plant's numerator and denominator. A fractional delay holds the old input for part of each period."""
    n, lead = loop.a.degree(), loop.a.leading_coefficient()
    whole, z = int(delay.floor()), arb_poly([1, 1])
    # The companion form in the time t/dt, with the held input as one more state.
    rows = [[fmpq(int(j == i + 1)) for j in range(n + 1)] for i in range(n - 1)]
    rows += [[*(-loop.a[j] / lead * dt ** (n - j) for j in range(n)), fmpq(1)], [fmpq(0)] * (n + 1)]
    output = [arb(loop.b[j] / lead * dt ** (n - j)) for j in range(n)]
    period, late = (arb_mat([[x * part for x in row] for row in rows]).exp() for part in (1, 1 - (delay - whole)))

    def characteristic(inputs: list[arb]) -> arb_poly:
        change = [[period[i, j] - int(i == j) - inputs[i] * output[j] for j in range(n)] for i in range(n)]
        return arb_mat(change).charpoly()

    den = characteristic([arb(0)] * n)
    new = characteristic([late[i, n] for i in range(n)]) - den
    if delay == whole:
        return new, den * z**whole
    old = characteristic([period[i, n] - late[i, n] for i in range(n)]) - den
    return new * z + old, den * z ** (whole + 1)


def _is_schur(p: arb_poly) -> bool | None:
    """Routh's test on the monic p, after Δ = 2w/(1 - w). None if the balls are too wide to tell."""
    n, mapped, power = p.degree(), arb_poly(), arb_poly([1])
    for k in range(n, -1, -1):
        mapped, power = mapped * arb_poly([0, 2]) + power * p[k], power * arb_poly([1, -1])
    descending = [mapped[k] for k in range(n, -1, -1)]
    # With every root in the disc, the leading coefficient Π (2 + Δk) is positive.
    upper, lower = descending[0::2], descending[1::2]
    while upper:
        if not upper[0] > 0:
            return False if upper[0] <= 0 else None
        ratio = upper[0] / lower[0] if lower else 0
        upper, lower = lower, [x - ratio * y for x, y in zip(upper[1:], [*lower[1:], 0])]
    return True
