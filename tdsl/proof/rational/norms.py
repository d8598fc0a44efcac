"""The peak gain and the residues of a rational function."""

import math
from collections.abc import Sequence
from functools import reduce

from flint import arb, arb_poly, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole, Poly, S, inverse_mod, pole_factor, shared_part
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part, modes_of
from tdsl.proof.balls import INF, Blurred, Enclosure, Number, approximate, frequency_note, highest, square_root
from tdsl.proof.rational.realroots import is_nonnegative, positive_roots
from tdsl.runtime.clock import checkpoint


def squared_gain(poly: Poly) -> Poly:
    """|poly(jω)|², as a polynomial in ω²."""
    return Poly((poly * poly(-S)).coeffs()[::2])(-S)


def rational_peak_gain(system: Rat, low: fmpq = ZERO, high: fmpq | None = None) -> Enclosure:
    """sup |G(jω)| for low <= ω <= high (None: without end): at an end, or where its slope in ω² is 0."""
    top, bottom = squared_gain(system.num), squared_gain(system.den)
    start, stop = low * low, None if high is None else high * high

    if pole := pole_in_band(system.den, low, high):
        return pole
    ends = [start] if stop is None else [start, stop]
    options = [_at(x, square_root(top(x) / bottom(x))) for x in ends]
    if stop is None:
        limit = INF if system.relative_degree < 0 else abs(system.num[system.den.degree()])
        options.append(_at(INF, limit))
    num, den = arb_poly(top), arb_poly(bottom)
    slope = top.derivative() * bottom - top * bottom.derivative()
    return highest(options + [_at(x, square_root(num(x) / den(x))) for x in _roots_within(slope, start, stop)])


def pole_in_band(den: Poly, low: fmpq, high: fmpq | None) -> Enclosure | None:
    """An infinite gain at a frequency of the band where den(jω) is 0, if there is one."""
    start, stop, coefficients = low * low, None if high is None else high * high, den.coeffs()
    on_axis = Poly(coefficients[::2]).gcd(Poly(coefficients[1::2]))(-S) * (1 if den[0] else S)
    poles = [x for x in (start, stop) if x is not None and not on_axis(x)] or _roots_within(on_axis, start, stop)
    if poles and not (poles[0] >= start and (stop is None or poles[0] <= stop)):
        raise Blurred
    return _at(poles[0], INF) if poles else None


def gain_is_at_most(rows: Sequence[Sequence[Rat]], limit: fmpq, low: fmpq = ZERO, high: fmpq | None = None) -> bool:
    """Whether no singular value of N/d passes the limit on the band.

    That is so where limit²·|d|² - N·N* has no negative eigenvalue, and so where no elementary symmetric function of
    its eigenvalues is negative. Newton's identities give those from the traces of its powers, as polynomials in ω².
    """
    den = reduce(lambda x, y: x * y // x.gcd(y), (entry.den for row in rows for entry in row))
    nums = [[entry.num * (den // entry.den) for entry in row] for row in min(rows, list(zip(*rows)), key=len)]
    level, mirrored = den * den(-S) * limit**2, [[num(-S) for num in row] for row in nums]
    power = margin = [[level * int(i == k) - _dot(x, y) for k, y in enumerate(mirrored)] for i, x in enumerate(nums)]
    traces: list[Poly] = []
    functions = [Poly([1])]
    for count in range(1, len(nums) + 1):
        power = [[_dot(row, column) for column in zip(*margin)] for row in power] if traces else power
        traces.append(sum(row[k] for k, row in enumerate(power)) * (1 if count % 2 else -1))
        functions.append(_dot(traces, functions[::-1]) / count)
        if not is_nonnegative(Poly(functions[-1].coeffs()[::2])(-S), low * low, None if high is None else high * high):
            return False
    return bool(limit >= 0)


def _dot(left: Sequence[Poly], right: Sequence[Poly]) -> Poly:
    checkpoint()
    return sum((x * y for x, y in zip(left, right)), Poly())


def _roots_within(poly: Poly, start: fmpq, stop: fmpq | None) -> list[arb]:
    """The positive roots that may lie from start to stop."""
    roots = [] if poly.is_zero() or start == stop else positive_roots(poly)
    return [x for x in roots if not x < start and (stop is None or not x > stop)]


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
