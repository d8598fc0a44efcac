"""What a model computed in floating point was probably meant to be. This is a guess, so it only proposes.

A change of basis or a conversion leaves round-off where there were zeros: an integrator moves to 1e-17, an undamped
pair leaves the axis, and a zero appears at 1e15. A number with few digits was typed, and is taken at its word. A
long one was computed, and may be moved by its round-off, to restore such structure.
"""

import math
import random
from collections.abc import Callable, Sequence

from flint import acb_poly, fmpq

from tdsl.algebra.numbers import ZERO, decimal, dyadic, midpoint, precision
from tdsl.algebra.polynomials import Poly, S, from_poles, majorant, monic
from tdsl.runtime.clock import checkpoint
from tdsl.system.matrix_states import transfer_polynomials

Pair = tuple[Poly, Poly]
"""A numerator and a denominator, with nothing cancelled between them."""

TYPED_DIGITS = 10
"""A float with at most this many significant digits is never taken for round-off."""

ROUND_OFF = fmpq(1, 10**13)
"""The relative size below which a computed coefficient is round-off."""

_ENTRY_ERROR = 2.0**-46
_TRIALS = 4


def as_given(value: float) -> fmpq:
    """The decimal that was typed, if one of up to 12 digits gives this float. Otherwise the float's exact value."""
    if value.is_integer() and abs(value) < 2**53:
        return fmpq(int(value))
    return decimal(value, 12) if float(f"{value:.12g}") == value else dyadic(value)


def is_typed(value: float) -> bool:
    return float(f"{value:.{TYPED_DIGITS}g}") == float(f"{value:.14g}")


def _reading(value: float) -> fmpq:
    """The decimal reading, without the last bits' error that arithmetic leaves on a typed number."""
    return decimal(value, 14 if is_typed(value) and float(f"{value:.15g}") != value else 15)


def from_state_space(matrix: Sequence[Sequence[float]], states: int, discrete: bool) -> list[list[Pair]]:
    """For [[A, B], [C, D]]. Each coefficient's error is measured by shaking the computed entries."""
    computed = [[not is_typed(x) for x in row] for row in matrix]
    exact = [[dyadic(x) if long else _reading(x) for x, long in zip(*rows)] for rows in zip(matrix, computed)]
    is_computed, is_coupled = any(map(any, computed)), min(len(matrix), len(matrix[0])) - states > 1
    if is_computed and is_coupled and states:
        from tdsl.language.models.state_repairs import restored_states  # which loads NumPy

        exact = restored_states([[as_given(x) for x in row] for row in matrix], computed, states, discrete)
    nums, den = transfer_polynomials(exact, states)
    if is_coupled or not is_computed:
        return [[(num, den) for num in row] for row in nums]
    if discrete:
        return [[(_at_one(num), _at_one(den)) for num in row] for row in nums]
    shake = random.Random(0)

    def shaken(row: Sequence[float], values: Sequence[fmpq], flags: Sequence[bool]) -> list[fmpq]:
        moved = (x * (1 + _ENTRY_ERROR * shake.uniform(-2, 2)) if abs(x) < 1e308 else x for x in row)
        return [dyadic(x) if long else value for x, value, long in zip(moved, values, flags)]

    trials = [transfer_polynomials(list(map(shaken, matrix, exact, computed)), states) for _ in range(_TRIALS)]

    def settled(p: Poly, others: Sequence[Poly]) -> tuple[Poly, list[fmpq]]:
        errors = [max(abs(other[k] - x) for other in others) for k, x in enumerate(p.coeffs())]
        return Poly([_simplest(*pair) for pair in zip(p.coeffs(), errors)]), errors

    bottom, bottom_errors = settled(den, [trial[1] for trial in trials])

    def entry(i: int, k: int) -> Pair:
        checkpoint()
        top, errors = settled(nums[i][k], [trial[0][i][k] for trial in trials])
        return _restored(top or nums[i][k], bottom, errors=(errors, bottom_errors))

    return [[entry(i, k) for k in range(len(row))] for i, row in enumerate(nums)]


def from_coefficients(num: Sequence[float], den: Sequence[float], discrete: bool) -> Pair:
    """For these ascending coefficients, which may come from a conversion in floating point."""
    top, bottom = Poly([_reading(x) for x in num]), Poly([_reading(x) for x in den])
    if top.is_zero() or bottom.degree() < 1 or all(map(is_typed, [*num, *den])):
        return top, bottom
    if discrete:
        return _at_one(Poly([as_given(x) for x in num])), _at_one(Poly([as_given(x) for x in den]))
    tolerance = ROUND_OFF
    if _is_difference(num, den):
        top, level = _without_difference_noise(top, bottom)
        tolerance = max(tolerance, 100 * level)
        bottom = _shortened(bottom)
    return _restored(top, bottom, tolerance)


def root_product(
    zeros: Sequence[complex], poles: Sequence[complex], gain: float, read: Callable[[float], fmpq]
) -> Pair:
    """gain · Π(s - zero) and Π(s - pole), given the real roots and the upper one of each pair."""
    num, den = (from_poles((read(root.real), read(root.imag)) for root in roots) for roots in (zeros, poles))
    return num * read(gain), den


def from_roots(zeros: Sequence[complex], poles: Sequence[complex], gain: float, discrete: bool) -> Pair:
    """For the arguments of `root_product`."""
    rounded = root_product(zeros, poles, gain, _reading)
    if discrete or not gain or all(is_typed(part) for x in (*zeros, *poles, gain) for part in (x.real, x.imag)):
        return rounded
    num, den = given = root_product(zeros, poles, gain, lambda x: _reading(x) if is_typed(x) else dyadic(x))
    tolerance = ROUND_OFF
    # The difference of two nearly equal floats has few bits.
    if num.degree() <= den.degree() and not is_typed(gain) and (math.frexp(gain)[0] * 2**24).is_integer():
        num, level = _without_difference_noise(num, den)
        tolerance = max(tolerance, 100 * level)
    num, den = _restored(num, den, tolerance)
    return rounded if (num, den) == given else (_shortened(num), _shortened(den))


def _at_one(p: Poly) -> Poly:
    """The polynomial in z with the roots that round-off moved from 1 put back, if it has any."""
    order, rest, noise = 0, p, majorant(p, fmpq(1)) * ROUND_OFF / 25
    while rest.degree() > 0 and abs(rest(1)) <= noise * p.degree() ** order:
        order, rest = order + 1, rest // (S - 1)
    return p if (p % (S - 1) ** order).is_zero() else rest * (S - 1) ** order


def _shortened(p: Poly) -> Poly:
    """The polynomial with short coefficients. Its roots on the imaginary axis stay there."""
    symmetric = p.gcd(p(-S))
    even, rest = (Poly([_simplest(x, abs(x) * ROUND_OFF) for x in q.coeffs()]) for q in (symmetric, p // symmetric))
    return even * rest


def _restored(
    num: Poly, den: Poly, tolerance: fmpq = ROUND_OFF, errors: Sequence[Sequence[fmpq]] = ((), ())
) -> tuple[Poly, Poly]:
    """The system with the roots that round-off moved put back: at infinity, at 0 and on the imaginary axis.

    `tolerance` is relative to the fastest pole. `errors` bound the coefficients' own errors, where they are known.
    """
    if num.is_zero() or den.degree() < 1:
        return num, den
    speed = _speed(num, den)
    for degree in range(num.degree() if speed else 0):
        kept, dropped = num.truncate(degree + 1), num.right_shift(degree + 1).left_shift(degree + 1)
        # The terms of several real zeros fall off steadily, and those of round-off after a gap.
        noise = min(10 * ROUND_OFF * majorant(kept, speed), abs(num[degree]) * speed**degree / 10**6)
        if majorant(dropped, speed) <= noise and _is_computed(dropped):
            num = kept
            break
    num, den = (_on_axis(_at_origin(p, speed, tolerance), speed * tolerance, e) for p, e in zip((num, den), errors))
    return num, den


def _is_computed(p: Poly) -> bool:
    """Whether no coefficient but 0 was typed."""
    return not any(x and _digits(x, TYPED_DIGITS) == _digits(x, 14) for x in p.coeffs())


def _exponent(value: fmpq) -> float:
    return math.log10(abs(int(value.p))) - math.log10(int(value.q))


def _digits(value: fmpq, count: int) -> fmpq:
    """The number rounded to that many significant digits."""
    if not value:
        return value
    grid = fmpq(10) ** (math.floor(_exponent(value)) + 1 - count)
    return (value / grid).round() * grid


def _simplest(value: fmpq, error: fmpq) -> fmpq:
    """0, or a decimal too short to be that close by chance, if one is within the error. Otherwise 15 digits."""
    if not error:
        return value
    if abs(value) <= error:
        return ZERO
    short = _digits(value, min(TYPED_DIGITS, max(1, math.floor(_exponent(value / error)) - 3)))
    return short if abs(short - value) <= error else _digits(value, 15)


def _radius(p: Poly) -> fmpq:
    """The size of the largest root, to within a factor of about the degree."""
    p, n = monic(p), p.degree()
    exponents = [_exponent(p[k]) / (n - k) for k in range(n) if p[k]]
    return fmpq(2) ** round(max(exponents) * math.log2(10)) if exponents else ZERO


def _speed(num: Poly, den: Poly) -> fmpq:
    """The fastest pole's size. Integrators alone have none, so the slowest pole under unit feedback stands in."""
    lower = den.truncate(den.degree())
    if max(num.degree(), 1) < den.degree() and _is_computed(lower) and den[0] + num[0]:
        slowest = 1 / _radius(Poly((den + num).coeffs()[::-1]))
        if majorant(lower, slowest) <= ROUND_OFF / 10 * majorant(den, slowest):
            return slowest
    return _radius(den)


def _is_difference(num: Sequence[float], den: Sequence[float]) -> bool:
    """Whether num could be the difference of den and another monic polynomial of floats, as ss2tf computes it."""
    if den[-1] != 1 or len(num) > len(den):
        return False
    return den[len(num) - 1] != 0 and all((x + y) - y == x for x, y in zip(num, den))


def _without_difference_noise(num: Poly, den: Poly) -> tuple[Poly, fmpq]:
    """The numerator without the end terms that are the round-off of that difference, and their relative size.

    That round-off is relative to the denominator, so in a plant of low gain it is large beside the numerator.
    """
    n, speed = den.degree(), _speed(num, den)
    if not speed:
        return num, ZERO
    levels = [abs(num[k]) / speed ** (n - k) for k in range(num.length())]
    level = ZERO
    for degree in range(num.degree()):
        kept = num.truncate(degree + 1)
        noise = max(levels[degree + 1 :])
        if (
            _is_computed(num - kept)
            and noise <= 100 * ROUND_OFF
            and 100 * majorant(num - kept, speed) <= majorant(kept, speed)
        ):
            num, level = kept, noise
            break
    error = Poly([abs(x) + abs(den[k]) + abs(den[k + 1]) * speed / 10 for k, x in enumerate(num.coeffs())]) * ROUND_OFF
    snapped = (
        _simplest(x, min(error[k] / 2, abs(x) / 10**8)) if _is_computed(Poly([x])) else _digits(x, 14)
        for k, x in enumerate(num.coeffs())
    )
    return Poly(list(snapped)), level


def _at_origin(p: Poly, speed: fmpq, tolerance: fmpq) -> Poly:
    """The polynomial without the lowest terms, where they are what round-off makes of roots at 0."""
    for order in range(p.degree(), 0, -1):
        allowed = [tolerance * abs(p[order]) * speed ** (order - k) for k in range(order)]
        if all(abs(p[k]) <= allowed[k] for k in range(order)) and _is_computed(p.truncate(order)):
            return p - p.truncate(order)
    return p


def _on_axis(p: Poly, distance: fmpq, errors: Sequence[fmpq]) -> Poly:
    """The polynomial with the pairs that are within round-off of the imaginary axis put on it."""
    symmetric = p.gcd(p(-S))
    rest = p // symmetric
    if rest.degree() < 2 or all(not _is_computed(Poly([x])) or not x for x in p.coeffs()):
        return p
    error = Poly(list(errors)) + Poly([abs(x) for x in p.coeffs()]) * ROUND_OFF / 10
    undamped, others = Poly([1]), []
    with precision(128):
        ball, slope = acb_poly(p), acb_poly(p.derivative())
        for root, count in rest.complex_roots():
            re, im = midpoint(root.real), midpoint(root.imag)
            point = root - root.real
            allowed = error(abs(im)) + distance * midpoint(abs(slope(point)))
            if abs(re) * 10**6 < abs(im) and midpoint(abs(ball(point))) <= allowed:
                if im > 0:
                    undamped *= Poly([_simplest(im * im, im * im * ROUND_OFF), 0, 1]) ** count
            else:
                others += [root] * count
        if undamped.degree() == 0:
            return p
        damped = [midpoint(x.real) * p.leading_coefficient() for x in acb_poly.from_roots(others).coeffs()]
    return symmetric * undamped * _shortened(Poly(damped))
