"""Where a loop gain crosses the unit circle, and where it crosses the negative real axis."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from flint import acb, arb, fmpq

from tdsl.algebra.numbers import ZERO, dyadic, midpoint
from tdsl.algebra.polynomials import Poly, S, shared_part
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import ANY, INF, Budget, Exhausted, Number, ball, split, square_root, upper
from tdsl.proof.frequency.gains import STRETCH_COST, first_stop, gain_bound, midway
from tdsl.proof.frequency.models import AxisModel, squared, target_bits
from tdsl.proof.frequency.response import FrequencyResponse
from tdsl.proof.rational.cells import Cell
from tdsl.proof.rational.norms import squared_gain
from tdsl.proof.rational.realroots import positive_roots


@dataclass(frozen=True)
class Crossing:
    """L = num/den on a narrow stretch of frequencies. Without `is_certain`, it may hold no crossing after all."""

    frequency: Number
    num: acb
    den: acb
    is_certain: bool = True


def gain_crossings(gain: FrequencyResponse, budget: Budget) -> list[Crossing]:
    """Every ω > 0 at which |L| = 1. A rational L must not have that size everywhere."""
    if gain.magnitude is not None:
        unity = squared_gain(gain.magnitude.num) - squared_gain(gain.magnitude.den)
        exact = [root for root, _ in unity.roots() if root > 0]
        others = unity // shared_part(unity, math.prod((S - root for root in exact), start=Poly([1])))
        return [_at(gain, square_root(root)) for root in (*exact, *positive_roots(others))]

    def excess(num: AxisModel, den: AxisModel, start: fmpq, stop: fmpq) -> Cell:
        return Cell(start, stop, squared(num.parts) - squared(den.parts), num.doubt(num) + den.doubt(den))

    return [x for x in _sweep(gain, excess, lambda: arb(1), -1, budget) if x.is_certain or not _only_at_zero(gain, x)]


def _only_at_zero(gain: FrequencyResponse, crossing: Crossing) -> bool:
    """Whether |L| is 1 at ω = 0, and nowhere else up to the crossing, by the next term of |num|² - |den|²."""
    value, order = gain.at_zero()
    if order or not abs(value) == 1:  # noqa: SIM201, as != on balls is true only when it is certain
        return False
    power = 2 * gain.shared_zeros + 2
    num, den = gain.expand(ball(ZERO, crossing.frequency), power + 1)
    return bool((squared(split(num)) - squared(split(den)))[power] != 0)


def phase_crossings(gain: FrequencyResponse, budget: Budget) -> list[Crossing]:
    """The frequencies, 0 and ∞ included, at which a change of gain can put a closed-loop pole on the axis.

    L is real there, and not positive. One that is not certain stands for all those that lie further inside the unit
    circle than it does.
    """
    value, order = gain.at_zero()
    found = [] if order else [_constant(arb(0), value)]
    if gain.rational is not None:
        found += _rational_phase_crossings(gain, gain.rational)
    else:
        found += [] if gain.nyquist is None else [_at(gain, gain.nyquist)]
        found += _at_infinity(gain)

        def imaginary(num: AxisModel, den: AxisModel, start: fmpq, stop: fmpq) -> Cell:
            (a, b), (c, d) = num.parts, den.parts
            return Cell(start, stop, b * c - a * d, num.doubt(den))

        def nearest() -> arb:
            ratios = (x.num / x.den for x in found if x.is_certain)
            return max([arb(2) ** -target_bits(), *((-x.real).lower() for x in ratios if x.real > -1)])

        slack = 1 + arb(2) ** -target_bits()
        for crossing in _sweep(gain, imaginary, lambda: nearest() * slack, 0, budget):
            found.append(crossing)
        left_out = acb(ball(-nearest() * slack, -nearest()))
        found.append(Crossing(INF, left_out, acb(1), False))
    return [x for x in found if not (x.num * x.den.conjugate()).real > 0]


def _rational_phase_crossings(response: FrequencyResponse, gain: Rat) -> list[Crossing]:
    found = [_constant(INF, gain.num.leading_coefficient())] if gain.relative_degree == 0 else []
    imaginary = Poly((gain.num * gain.den(-S)).coeffs()[1::2])(-S)
    if imaginary.is_zero():
        return found
    imaginary //= shared_part(imaginary, squared_gain(gain.num * gain.den))
    return found + [_at(response, root.sqrt()) for root in positive_roots(imaginary)]


def _at_infinity(gain: FrequencyResponse) -> list[Crossing]:
    """Real values that L comes back to for ever. Scaling one to -1 leaves poles as near the axis as one likes."""
    return [Crossing(INF, value, acb(1)) for value in gain.recurring()]


def _constant(frequency: arb, value: Number) -> Crossing:
    return Crossing(frequency, acb(value), acb(1))


def _at(gain: FrequencyResponse, frequency: Number) -> Crossing:
    num, den = gain.expand(arb(frequency), 1)
    return Crossing(frequency, num[0], den[0])


def _sweep(
    gain: FrequencyResponse,
    function: Callable[[AxisModel, AxisModel, fmpq, fmpq], Cell],
    least: Callable[[], arb],
    small_sign: int,
    budget: Budget,
) -> Iterator[Crossing]:
    """The zeros of a real function of L, ascending. Where |L| < least(), they are not looked for.

    The function has the sign `small_sign` there, if that is not 0. A zero is certain between opposite signs.
    """
    before, doubt = 0, None
    for start, stop, sign in _signs(gain, function, least, small_sign, budget):
        if stop is None:
            yield _beyond(gain, start if doubt is None else doubt[0], is_real=not small_sign)
            return
        if sign is None:
            doubt = (start if doubt is None else doubt[0], stop)
            continue
        if doubt is not None:
            yield _between(gain, *doubt, before * sign < 0)
        before, doubt = sign, None
    if doubt is not None:
        yield _between(gain, *doubt, False)


def _between(gain: FrequencyResponse, start: fmpq, stop: fmpq, is_certain: bool) -> Crossing:
    num, den = (_range(model) for model in gain.cover(start, stop))
    return Crossing(ball(start, stop), num, den, is_certain)


def _beyond(gain: FrequencyResponse, start: fmpq, is_real: bool) -> Crossing:
    """One crossing that stands for all from that frequency on, which the budget has not let the sweep reach."""
    centre, radius = gain.beyond(start) if start else (ZERO, INF)
    if not radius < INF:
        raise Exhausted("the loop gain has too many crossings, or near ones, for the prover's budget")
    blur = arb(0, upper(radius))
    return Crossing(ANY, centre + acb(blur, 0 if is_real else blur), acb(1), False)


def _range(model: AxisModel) -> acb:
    radius = arb(0, upper(model.size - abs(model.poly[0]) + model.spread))
    return model.poly[0] + acb(radius, radius)


def _signs(
    gain: FrequencyResponse,
    function: Callable[[AxisModel, AxisModel, fmpq, fmpq], Cell],
    least: Callable[[], arb],
    small_sign: int,
    budget: Budget,
) -> Iterator[tuple[fmpq, fmpq | None, int | None]]:
    """Stretches in ascending order, each with the function's sign: None if in doubt, and 0 if it is not wanted.

    If the budget runs out, the last one has no end.
    """
    end = None if gain.nyquist is None else midpoint(gain.nyquist.upper())
    stack: list[tuple[fmpq, fmpq | None, int]] = [(ZERO, None, 0)]
    narrow, slow = fmpq(1, 2 ** (target_bits() + 8)), dyadic(gain.corners[0]) / 2 ** (target_bits() // 2)
    while stack:
        start, stop, sign = stack.pop()
        if budget.is_spent:
            yield start, None, None
            return
        if stop is None:
            centre, radius = gain.beyond(start) if start else (ZERO, INF)
            if abs(centre) + radius < least() or (abs(centre) - radius > 1 if small_sign else centre - radius > 0):
                return
            middle = first_stop(gain, start)
            stack += [(middle, None, 0), (start, middle, 0)] if end is None or middle < end else [(start, end, 0)]
            continue
        if not sign:
            budget.left -= STRETCH_COST
            num, den = gain.cover(start, stop)
            cell = function(num, den, start, stop)
            if not (sign := cell.sign) and _is_below(num, den, least()):
                yield start, stop, small_sign
                continue
        if sign or stop - start <= narrow * stop or (not start and stop <= slow):
            yield start, stop, sign or None
        else:
            stack += reversed(_split(cell, budget))


def _is_below(num: AxisModel, den: AxisModel, level: arb) -> bool:
    """Whether |num/den| is shown to be below the level on a stretch. Its middle is looked at first."""
    may_be = abs(num.poly[0]) < level * abs(den.poly[0])
    return bool(may_be and gain_bound(num, den, level * fmpq(15, 16)).high < level)


def _split(cell: Cell, budget: Budget) -> list[tuple[fmpq, fmpq | None, int]]:
    """Close in on a zero, if the cell shows where it is. The signs on either side are often known already."""
    ends: tuple[arb, ...] | None = cell.bracket()
    if ends is None:
        start, stop = cell.start, cell.stop
        ends = (arb((2 * midway(start, stop) - start - stop) / (stop - start)).mid(),)
    cuts = [arb(-1), *ends, arb(1)]
    parts = [cell.part(left, right, budget) for left, right in zip(cuts, cuts[1:]) if left < right]
    return [(part.start, part.stop, part.sign) for part in parts]
