"""Moving a response's time origin.

If N/D is the transform of f(τ), then (N·exp(sT) mod D)/D is that of f(τ + T).
"""

from functools import lru_cache
from math import factorial

from flint import arb, arb_mat, arb_poly, fmpq

from tdsl.algebra.numbers import log2_size, midpoint, precision
from tdsl.algebra.polynomials import Poly, inverse_mod, majorant, valuation

STATE_BITS = 128
"""The accuracy that is left once nearby poles have magnified the rounding."""


def advance(time: fmpq, modulus: Poly, others: Poly, bits: int = STATE_BITS) -> Poly:
    """exp(s·time) modulo a monic polynomial: exact at the root 0, and rounded at the other roots.

    The result will be divided by `others`, which is small at those roots if its own lie near. That sets the accuracy.
    """
    order = valuation(modulus)
    series = Poly([time**k / factorial(k) for k in range(order)])
    away = modulus.right_shift(order)
    if away.degree() == 0:
        return series
    power = Poly([1]).left_shift(order)
    reach = max(log2_size(c) // k for k, c in enumerate(reversed(away.coeffs())) if k and c)
    scale = max(fmpq(2) ** reach, 1 / time)
    divisor = others * power
    loss = majorant(divisor, scale) * majorant(inverse_mod(divisor, away), scale)
    rounded = _rounded(time, scale, tuple(away.coeffs()), bits + 64 * (max(log2_size(loss), 0) // 64 + 1))
    return series + power * ((rounded - series) * inverse_mod(power, away) % away)


@lru_cache(maxsize=256)
def _rounded(time: fmpq, scale: fmpq, modulus: tuple[fmpq, ...], bits: int) -> Poly:
    """The first column of the exponential of the matrix that multiplies by s·time, in powers of s/scale."""
    n, working = len(modulus) - 1, 2 * bits
    rows = [
        [time * scale * ((i == j + 1) - (j == n - 1) * modulus[i] / scale ** (n - i)) for j in range(n)]
        for i in range(n)
    ]
    while True:
        with precision(working):
            matrix = arb_mat(rows).exp()
            column = [matrix[i, 0] for i in range(n)]
            size = arb_poly([abs(x) for x in column])(arb(1))
        if size.rel_accuracy_bits() > bits:
            unit = fmpq(2) ** (log2_size(midpoint(size)) - bits)
            return Poly([(midpoint(x) / unit).round() * unit / scale**i for i, x in enumerate(column)])
        working *= 2
