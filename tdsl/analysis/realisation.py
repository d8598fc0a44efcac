"""State-space models in floating point that keep their accuracy at high order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from tdsl.algebra.errors import LimitExceeded, Undecided
from tdsl.algebra.numbers import dyadic, midpoint, to_float
from tdsl.algebra.polynomials import Pole, Poly, from_poles, pole_factor
from tdsl.proof.balls import Exhausted
from tdsl.proof.rational.roots import Spectrum

Array = NDArray[np.float64]


class Realisation(NamedTuple):
    """The system c (x I - a)⁻¹ b + d with one output, in whatever variable x its polynomials have."""

    a: Array
    b: Array
    c: Array
    d: Array


def poles_of(den: Poly) -> list[Pole]:
    """The real roots and the upper one of each pair, to well past a float's accuracy, fastest first."""
    try:
        roots = [root for factor, count in Spectrum().factor(den) for root in factor.roots(96) * count]
    except Exhausted as error:
        raise Undecided(f"The poles could not be found: {error}.") from None
    poles = [(midpoint(root.value.real), midpoint(root.value.imag)) for root in roots]
    return sorted(poles, key=lambda pole: -(pole[0] ** 2 + pole[1] ** 2))


def sections_of(den: Poly) -> list[Poly]:
    """The monic real factors of degree 1 and 2, with floats for coefficients, fastest first."""
    return [Poly([dyadic(x) for x in floats(pole_factor(pole).coeffs())]) for pole in poles_of(den)]


def realise(nums: Sequence[Poly], sections: Sequence[Poly], unit: float = 1.0) -> Realisation:
    """The proper systems nums[k]/Π sections, from input k, as a chain of sections of order 1 and 2.

    num/(c1 c2 ⋯) = d + (n1 + (n2 + ⋯)/c2)/c1, with deg nk < deg ck. The state matrix is block triangular, so rounding
    moves each pole only by its own rounding error, and leaves an integrator exact. The slowest section is innermost:
    its numerator alone sets the gain at its poles. Powers of 2 scale every state to about the output's size, and
    `unit` stands in for the size of poles that are all 0.
    """
    den = math.prod(sections, start=from_poles(()))
    n = den.degree()
    a, b, c = np.zeros((n, n)), np.zeros((n, len(nums))), np.eye(1, n)[0]
    d, rests = floats([num[n] for num in nums]), [num - den * num[n] for num in nums]
    sizes = [abs(to_float(section[0])) ** (1 / section.degree()) for section in sections]
    floor = min((size for size in sizes if size), default=unit)
    row, scale = 0, fmpq(1)
    for section, size in zip(sections, sizes):
        order, rate = section.degree(), fmpq(2) ** round(math.log2(size or floor))
        den //= section
        for column, rest in enumerate(rests):
            own, rests[column] = divmod(rest, den)
            b[row : row + order, column] = floats([own[order - 1 - k] / (scale * rate**k) for k in range(order)])
        a[row : row + order, row] = floats([-section[order - 1 - k] / rate**k for k in range(order)])
        for k in range(row, min(row + order, n - 1)):
            a[k, k + 1] = to_float(rate)
        row, scale = row + order, scale * rate**order
    return Realisation(a, b, c, d)


def floats(values: Sequence[fmpq]) -> Array:
    """The nearest floats, none of which overflows or underflows."""
    result = np.array([to_float(value) for value in values], dtype=float)
    if not np.isfinite(result).all() or any(value and abs(x) < 1e-300 for value, x in zip(values, result)):
        raise LimitExceeded("a coefficient is outside the range of floating point: choose units nearer to 1")
    return result
