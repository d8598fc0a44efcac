"""Steps 3 to 5 of Algorithm 1: a trigonometric polynomial ψ close to exp(-τ) on an arc, with its error proved.

An arc is |σ| <= h in σ = τ - centre, and ψ's coefficients are on 1, cos θσ, sin θσ, cos 2θσ, ...
"""

import math
from collections.abc import Sequence

import sympy
from flint import acb, acb_poly, arb, arb_mat, arb_poly, fmpq
from sympy import Expr

from tdsl.algebra.numbers import precision
from tdsl.language.constants import Constants
from tdsl.placement.lifting import symbols

_BITS = 256


def fit(theta: fmpq, half: float, degree: int) -> tuple[float, ...]:
    """Interpolate exp(-σ) at the arc's counterpart of the Chebyshev points, which is close to the best fit."""
    count = 2 * degree + 1
    with precision(_BITS + count * max(0, -math.frexp(float(theta) * half)[1])):
        reach = (arb(theta) * half / 2).sin()
        angles = [2 * (reach * arb.cos_pi_fmpq(fmpq(2 * k + 1, 2 * count))).asin() for k in range(count)]
        rows = [[arb(1), *(x for k in range(1, degree + 1) for x in (k * angle).sin_cos()[::-1])] for angle in angles]
        values = arb_mat([[(-angle / theta).exp()] for angle in angles])
        return tuple(float(entry) for entry in arb_mat(rows).solve(values, algorithm="approx").entries())


def fit_error(psi: Sequence[float], theta: fmpq, centre: float, half: float, density: int = 4) -> float:
    """A proved bound on |exp(-τ) - ψ| over the arc.

    The error is a Taylor polynomial of degree n in σ/h, plus a bounded remainder. By Ehlich and Zeller, that polynomial
    is at most 1/cos(π / (2·density)) times its greatest size at density·n + 1 Chebyshev points.
    """
    degree = len(psi) // 2
    n = 12 + math.ceil(4 * half * max(1, degree * float(theta))) + 2 * degree
    with precision(_BITS):
        # The error is the real part of Σ weight · exp(rate · σ/h).
        terms = [(acb(-arb(centre)).exp(), acb(-half)), (acb(-psi[0]), acb(0))]
        terms += [(acb(-psi[2 * k - 1], psi[2 * k]), acb(0, k * theta * arb(half))) for k in range(1, degree + 1)]
        series, remainder = [arb(0)] * (n + 1), arb(0)
        for weight, rate in terms:
            for power in range(n + 1):
                series[power] += weight.real
                weight *= rate / (power + 1)
            remainder += abs(weight).upper() * abs(rate.real).exp()
        taylor, count = arb_poly(series), density * n
        greatest = max(abs(taylor(arb.cos_pi_fmpq(fmpq(k, count)))).upper() for k in range(count + 1))
        bound = greatest / arb.cos_pi_fmpq(fmpq(1, 2 * density)) + remainder
        return math.nextafter(float(bound.upper()), math.inf)


def rounding(psi: Sequence[float]) -> float:
    """The most that ψ moves when it is scaled, turned and written out in u and v, all in floating point."""
    return 2e-15 * 2 ** (len(psi) // 2) * sum(map(abs, psi))


def local_series(psi: Expr, middle: float) -> tuple[float, ...]:
    """A polynomial in u = cos(middle + φ) and v = sin(middle + φ), on 1, cos φ, sin φ, cos 2φ, ..."""
    polynomial, constants = sympy.Poly(psi, symbols.u, symbols.v), Constants()
    degree = polynomial.total_degree()
    with precision(_BITS):
        # With z = exp(jφ), these are z·u and z·v, and the total is z^degree · ψ.
        turn = acb(0, middle).exp()
        u, v = acb_poly([0.5 / turn, 0, turn / 2]), acb_poly([0.5j / turn, 0, turn / 2j])
        total = acb_poly([])
        for (i, j), coefficient in polynomial.terms():
            total += u**i * v**j * acb_poly([0] * (degree - i - j) + [acb(constants.number(coefficient))])
        upper = [complex(total[degree + k]) for k in range(degree + 1)]
    return (upper[0].real, *(x for value in upper[1:] for x in (2 * value.real, -2 * value.imag)))
