"""Norms, quadratic costs and residues."""

import math

from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole, Poly, S, inverse_mod, pole_factor, shared_part
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part, modes_of
from tdsl.proof.balls import INF, Budget, Enclosure, Number, approximate, highest, square_root
from tdsl.proof.rational.realroots import is_nonnegative, positive_roots
from tdsl.proof.rational.signs import Response, impulse_note, windows
from tdsl.proof.rational.tail import decays
from tdsl.proof.rational.wave import Wave

EXACT_ENERGY_DEGREE = 16
"""Up to this degree an integral over all time is found as a fraction; past it, only when a ball does not decide."""


def squared_gain(poly: Poly) -> Poly:
    """|poly(jω)|², as a polynomial in ω²."""
    return Poly((poly * poly(-S)).coeffs()[::2])(-S)


def peak_gain(system: Rat) -> Enclosure:
    """sup |G(jω)| of a proper system with no pole on the axis: at 0, at infinity, or where its slope in ω² is 0."""
    top, bottom = squared_gain(system.num), squared_gain(system.den)
    options = [
        Enclosure(abs(system.num[0] / system.den[0]), note="at ω = 0"),
        Enclosure(abs(system.num[system.den.degree()]), note="as ω → ∞"),
    ]
    slope = top.derivative() * bottom - top * bottom.derivative()
    if not slope.is_zero():
        num, den = arb_poly(top), arb_poly(bottom)
        for x in positive_roots(slope):
            options.append(Enclosure(square_root(num(x) / den(x)), note=f"at ω = {math.sqrt(approximate(x)):.6g}"))
    return highest(options)


def gain_is_at_most(system: Rat, limit: fmpq) -> bool:
    margin = squared_gain(system.den) * limit**2 - squared_gain(system.num)
    return limit >= 0 and is_nonnegative(margin, ZERO, None)


def energy(response: Response, start: fmpq, stop: fmpq | None, budget: Budget) -> Enclosure:
    """The integral of the square."""
    total: Number = ZERO
    for wave, left, right in windows(response, start, stop):
        if wave.has_impulse and not left:
            return Enclosure(INF, note=impulse_note(wave))
        if right is None and not decays(wave.all_modes()):
            return Enclosure(INF, note="the signal does not tend to 0, so the integral of its square is infinite")
        total += _integral(wave, left, right, budget)
    return Enclosure(total)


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


def _integral(wave: Wave, start: fmpq, stop: fmpq | None, budget: Budget) -> Number:
    if start == stop or not wave.all_modes():
        return ZERO
    if wave.polynomial is not None and stop is not None:
        area = (wave.polynomial**2).integral()
        return area(stop) - area(start)
    if wave.transform and not start and stop is None:
        system = Rat(*wave.transform)
        if system.den.degree() <= EXACT_ENERGY_DEGREE or ctx.prec > 512:
            # G(s)·G(-s) = X(s)/den(s) + X(-s)/den(-s), and the integral is the initial value of X/den.
            num, den = system.num, system.den
            return (num * num(-S) * inverse_mod(den(-S), den) % den)[den.degree() - 1]
    shift = acb_poly([start, 1])
    modes = [(m.root.value, m.poly(shift) * (m.root.value * start).exp()) for m in wave.all_modes()]
    mirrored = [(pole.conjugate(), acb_poly([c.conjugate() for c in poly.coeffs()])) for pole, poly in modes]
    length = None if stop is None else arb(stop - start)
    budget.left -= len(modes) ** 2
    # Re x · Re y = Re(x·y + x·conj y)/2
    return sum(_area(x * y, p + q, length).real for p, x in modes for q, y in modes + mirrored) / 2


def _area(poly: acb_poly, rate: acb, length: arb | None) -> acb:
    """The integral of poly(τ)·exp(rate·τ) from 0 to `length`."""
    if length is not None and not abs(rate * length) > 1:
        moments = (
            length ** (k + 1) / (k + 1) * (rate * length).hypgeom_1f1(k + 1, k + 2) for k in range(poly.length())
        )
        return sum((c * moment for c, moment in zip(poly.coeffs(), moments)), acb(0))
    primitive, factor = acb_poly(), 1 / rate
    while poly.length():
        primitive, poly, factor = primitive + poly * factor, poly.derivative(), -factor / rate
    return (0 if length is None else primitive(acb(length)) * (rate * length).exp()) - primitive[0]
