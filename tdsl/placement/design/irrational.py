"""Put irrational constants back into a controller that was designed for their roundings.

To track sin(pi*t) takes the factor s² + π², and no fraction will do. This only proposes: the prover then decides on
the controller with the constants in it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.polynomials import Poly, monic, valuation
from tdsl.language.constants import to_sympy, without_floats
from tdsl.language.models.model import Model
from tdsl.language.statement import Statement
from tdsl.language.structures import fresh_symbol
from tdsl.language.symbols import s
from tdsl.runtime.clock import checkpoint
from tdsl.system.rational import RationalLoop

Paths = tuple[Expr, Expr]
"""C and F."""

_POWERS = range(-6, 7)
_SHORTER = 24
"""The bits by which dividing out a constant's power must shorten a fraction, for that to count as its factor."""


def with_constants(statement: Statement, loop: RationalLoop | None) -> Iterator[Statement]:
    """The statement, with other controllers that round to its own. That is the loop's, or without one a predictor.

    Any constant but pi goes in as a parameter of its own name, since SymPy would turn sqrt(2)**2 into 2.
    """
    values = statement.case().irrationals
    taken = {*map(str, statement.parameters), *statement.values}  # the constant E must not replace a user's symbol E
    names = {x: x if x is sympy.pi else fresh_symbol(str(x), taken) for x in values}
    readings, plant = {names[x]: value for x, value in values.items()}, _plant(statement, names)
    two_dof = statement.reference_path is not None
    paths = chain(
        () if loop is None else _from_loop(loop, plant, readings, two_dof), _same_gain(statement, plant, readings)
    )
    for feedback, forward in paths:
        used = sympy.Tuple(feedback, forward).free_symbols
        yield replace(
            statement,
            controller=Model(feedback),
            reference_path=Model(forward) if two_dof else None,
            parameters={**statement.parameters, **{name: x for x, name in names.items() if name in used}},
        )


def _from_loop(loop: RationalLoop, plant: Expr, readings: Mapping[Expr, fmpq], two_dof: bool) -> Iterator[Paths]:
    c, d, f = (_restored(poly, readings) for poly in (loop.c, loop.d, loop.f))
    if sympy.Tuple(c, d, f).has(*readings):
        yield d / c, f / c
    tracked = [_restored(factor, readings) for factor in _tracked(loop)] if two_dof else []
    if tracked and (forward := _tracking(plant, (c, d, f), tracked)) is not None:
        yield d / c, forward / c
    if loop.d:  # the gain at low or at high frequency may be fixed, as by the error under a ramp or by u(0)
        ends = (loop.d[valuation(loop.d)] / loop.c[valuation(loop.c)], loop.d.coeffs()[-1] / loop.c.coeffs()[-1])
        for scale in (_recognised(gain, readings) / to_sympy(gain) for gain in dict.fromkeys(ends)):
            if scale != 1:
                yield sympy.expand(scale * d) / c, sympy.expand(scale * f) / c


def _same_gain(statement: Statement, plant: Expr, readings: Mapping[Expr, fmpq]) -> Iterator[Paths]:
    """F, scaled so that a step leaves the true plant at the final value that it has with the rounded one."""
    if not isinstance(statement.controller, Model) or statement.reference_path is None:
        return
    feedback, forward = statement.controller.expr, statement.reference_path.expr
    p, c, f = (x.subs(s, 0) for x in (plant, feedback, forward))
    gain = p * f / (1 + p * c)
    rounded = gain.xreplace({name: to_sympy(value) for name, value in readings.items()})
    if rounded.is_Rational and rounded and gain != rounded:
        scale = sympy.factor(_recognised(fmpq(rounded.p, rounded.q), readings) / gain)
        yield feedback, scale * forward


def _restored(poly: Poly, readings: Mapping[Expr, fmpq]) -> Expr:
    """The polynomial, with the constants that show in the coefficients of its factors."""
    found, rest = sympy.S.One, poly
    for factor, power in poly.factor()[1]:
        written = sympy.Add(*(_recognised(x, readings) * s**k for k, x in enumerate(monic(factor).coeffs())))
        if written.has(*readings):
            found, rest = found * written**power, rest // monic(factor) ** power
    return found * to_sympy(rest)


def _recognised(value: fmpq, readings: Mapping[Expr, fmpq]) -> Expr:
    """The number as a fraction times powers of the constants whose digits show in it."""
    found = sympy.S.One
    for constant, reading in readings.items():
        power = min(((value / reading**k).height_bits() + _SHORTER * bool(k), k) for k in _POWERS)[1] if reading else 0
        found, value = found * constant**power, value / reading**power
    return found * to_sympy(value)


def _tracked(loop: RationalLoop) -> Iterator[Poly]:
    """The factors s and s² + ω² of the steps, ramps and sinusoids that leave no lasting error, with their repeats."""
    for factor, power in (loop.a * loop.c + loop.b * (loop.d - loop.f)).factor()[1]:
        if not (x := monic(factor))[0] or (x.degree() == 2 and not x[1] and x[0] > 0):
            yield from [x] * power


def _tracking(plant: Expr, law: tuple[Expr, Expr, Expr], tracked: Sequence[Expr]) -> Expr | None:
    """f, changed until the error's numerator a c + b (d - f) has each tracked factor; None if that changes nothing.

    Modulo s² + ω², b(s) b(-s) is a constant. So b is inverted with no gcd, which takes minutes among several constants.
    """
    ring, (x, b, a, c, d, f, *factors) = sympy.sring([s, *plant.as_numer_denom(), *law, *tracked], wrt=s, domain="QQ")
    error, forward, scale, done = a * c + b * (d - f), f, ring.one, ring.one
    for factor in factors:
        checkpoint()
        mirror = ring.one if factor == x else b.compose(x, -x)
        if step := error % factor * mirror % factor:
            norm = b * mirror % factor
            error, forward, scale = error * norm - b * step, forward * norm + done * step, scale * norm
        error, done = error // factor, done * factor
    return forward.as_expr() / scale.as_expr() if scale and forward != f * scale else None


def _plant(statement: Statement, names: Mapping[Expr, Expr]) -> Expr:
    """With the constants in it. Each parameter is put in by itself, as when the plant is read."""
    (model,), reader = statement.plants.values(), statement.reader()
    expr = without_floats(model.entries[0][0])
    given = {x: reader.stated(x).xreplace(names) for x in expr.free_symbols if reader.stated(x) != x}
    return expr.xreplace({**dict.fromkeys(expr.free_symbols, s), **given, **names})
