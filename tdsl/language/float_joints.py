"""Polynomial pieces that were meant to join, and miss only because their floats were rounded.

t/0.3 is 3.33333333333333·t, which misses 1 at t = 0.3. That jump of 1e-15 would break a rate limit.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import factorial

from flint import fmpq
from sympy import Basic, Float, Rational

from tdsl.algebra.numbers import ZERO, decimal
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation

_ROUND_OFF = fmpq(1, 10**12)
_SHORT = 9


def holds_floats(expr: Basic) -> bool:
    """Whether it has floats, or the long decimals that putting in parameters has made of them."""
    numbers = (fmpq(x.p, x.q) for x in expr.atoms(Rational) if x.p.bit_length() > 30 and abs(x.p) < 10**300)
    return bool(expr.has(Float)) or any(decimal(float(x)) == x for x in numbers)


def with_short_coefficients(excitations: Sequence[Excitation]) -> list[Excitation] | None:
    """The excitations with short decimals for each polynomial's coefficients, in units of its own length.

    None unless that only removes round-off, and closes a jump in the input or in one of its derivatives.
    """
    result = [_shortened(excitation) for excitation in excitations]
    return result if result != list(excitations) and _smoothness(result) > _smoothness(excitations) else None


def without_tiny_jumps(excitations: Sequence[Excitation]) -> list[Excitation]:
    """The excitations without the jumps, in them or in a derivative, that are as small as round-off.

    This is not what the user gave. It only serves to find out whether a verdict rests on those jumps.
    """
    result = list(excitations)
    for joint in {time for excitation in excitations for time in (excitation.start, excitation.stop) if time}:
        near = [k for k, excitation in enumerate(excitations) if joint in (excitation.start, excitation.stop)]
        first, last = result[near[0]], result[near[-1]]
        length = joint if first.stop is None else first.stop - first.start
        count = max(excitations[k].transform.den.degree() for k in near)
        noise = _ROUND_OFF * max(abs(x) for k in near for x in _taylor(excitations[k].transform, length, count))
        change = last.transform * (last.start == joint) - (first.rest or Rat(0)) * (first.stop == joint)
        jumps = [x / length**k if abs(x) <= noise else ZERO for k, x in enumerate(_taylor(change, length, count))]
        if last.start == joint:
            result[near[-1]] = replace(last, transform=last.transform - _transform(Poly(jumps)))
        else:
            result[near[-1]] = replace(last, rest=(last.rest or Rat(0)) + _transform(Poly(jumps)))
    return result


def _taylor(transform: Rat, length: fmpq, count: int) -> list[fmpq]:
    """The first Taylor coefficients of the function of time, in units of that length."""
    rates = transform.num.left_shift(count) // transform.den
    return [rates[count - 1 - k] / factorial(k) * length**k for k in range(count)]


def _shortened(excitation: Excitation) -> Excitation:
    den = excitation.transform.den
    order = den.degree()
    if excitation.stop is None or valuation(den) < order:
        return excitation
    length = excitation.stop - excitation.start
    scaled = _taylor(excitation.transform, length, order)
    noise = max(map(abs, scaled)) * _ROUND_OFF
    short = [decimal(float(x), _SHORT) if abs(x) > noise else ZERO for x in scaled]
    if any(abs(x - y) > noise for x, y in zip(scaled, short)):
        return excitation
    shape = Poly([x / length**k for k, x in enumerate(short)])
    return Excitation(_transform(shape), excitation.start, excitation.stop, _transform(shape(Poly([length, 1]))))


def _transform(shape: Poly) -> Rat:
    order = shape.length()
    return Rat(Poly([shape[k] * factorial(k) for k in reversed(range(order))]), Poly([1]).left_shift(order))


def _smoothness(excitations: Sequence[Excitation]) -> int:
    """The number of derivatives, from the 0th on, that are continuous, summed over the joints."""
    changes: dict[fmpq, Rat] = {}
    for excitation in excitations:
        changes[excitation.start] = changes.get(excitation.start, Rat(0)) + excitation.transform
        if excitation.stop is not None and excitation.rest is not None:
            changes[excitation.stop] = changes.get(excitation.stop, Rat(0)) - excitation.rest
    return sum(change.relative_degree if change else 100 for change in changes.values())
