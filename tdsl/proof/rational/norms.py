"""The peak gain and the residues of a rational function."""

import math

from flint import arb, arb_poly, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole, Poly, S, inverse_mod, pole_factor, shared_part
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part, modes_of
from tdsl.proof.balls import INF, Blurred, Enclosure, Number, approximate, frequency_note, highest, square_root
from tdsl.proof.rational.realroots import is_nonnegative, positive_roots


def squared_gain(poly: Poly) -> Poly:
    """|poly(jω)|², as a polynomial in ω²."""
    return Poly((poly * poly(-S)).coeffs()[::2])(-S)


def rational_peak_gain(system: Rat, low: fmpq = ZERO, high: fmpq | None = None) -> Enclosure:
    """sup |G(jω)| for low <= ω <= high (None: without end): at an end, or where its slope in ω² is 0."""
    top, bottom = squared_gain(system.num), squared_gain(system.den)
    start, stop = low * low, None if high is None else high * high

    def within(poly: Poly) -> list[arb]:
        roots = [] if poly.is_zero() or start == stop else positive_roots(poly)
        return [x for x in roots if not x < start and (stop is None or not x > stop)]

    ends = [start] if stop is None else [start, stop]
    poles = [x for x in ends if not bottom(x)] or within(_on_axis(system.den))
    if poles:
        if not (poles[0] >= start and (stop is None or poles[0] <= stop)):
            raise Blurred
        return _at(poles[0], INF)
    options = [_at(x, square_root(top(x) / bottom(x))) for x in ends]
    if stop is None:
        limit = INF if system.relative_degree < 0 else abs(system.num[system.den.degree()])
        options.append(_at(INF, limit))
    num, den = arb_poly(top), arb_poly(bottom)
    slope = top.derivative() * bottom - top * bottom.derivative()
    return highest(options + [_at(x, square_root(num(x) / den(x))) for x in within(slope)])


def gain_is_at_most(system: Rat, limit: fmpq, low: fmpq = ZERO, high: fmpq | None = None) -> bool:
    margin = squared_gain(system.den) * limit**2 - squared_gain(system.num)
    return limit >= 0 and is_nonnegative(margin, low * low, None if high is None else high * high)


def _on_axis(poly: Poly) -> Poly:
    """A polynomial whose positive roots are the ω² at which poly(jω) is 0."""
    coefficients = poly.coeffs()
    return Poly(coefficients[::2]).gcd(Poly(coefficients[1::2]))(-S)


def _at(square: Number, gain: Number) -> Enclosure:
    frequency = math.sqrt(approximate(square))
    return Enclosure(gain, note=frequency_note(frequency), frequency=frequency)


def residue_energy(system: Rat, pole: Pole) -> fmpq:
    """|residue|² at a pole. Hermite's reduction lowers its order by dropping derivatives, which have no residue."""
    factor = pole_factor(pole)
    power = shared_part(system.den, factor)
    num = modes_of(Part(ZERO, (system.num,), system.den), power).nums[0]
    slope = factor.derivative()
    inverse = inverse_mod(slope, factor)
    for count in range(power.degree() // factor.degree() - 1, 0, -1):
        exact = num * inverse % factor
        num = (num - exact * slope) // factor + exact.derivative() / count
    residue = num * inverse % factor
    return residue(pole[0]) ** 2 + (residue[1] * pole[1]) ** 2
