"""A sweep up a vertical line, which counts a quasi-polynomial's zeros right of it and bounds the norms of its inverse.

D = s^n·Δ(s) + lower terms, where the neutral part Δ starts with 1. Beyond some radius the lower terms are at most half
of the first. Up to there the line is cut into segments, on each of which D stays in a disc that leaves out 0.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

from flint import acb, acb_mat, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import log2_size
from tdsl.algebra.polynomials import Poly
from tdsl.proof.balls import INF, Blurred, Exhausted
from tdsl.proof.delayed.series import as_quasi, inverse_norm, neutral_part, weighted_sum
from tdsl.proof.frequency.models import size
from tdsl.proof.rational.norms import squared_gain
from tdsl.runtime.clock import checkpoint

MOST_SEGMENTS = 60_000
"""The most enclosures in one sweep, each counted once for each of the first eight terms."""

_TERMS = 6


@dataclass(frozen=True)
class Segment:
    """Within `radius` of `centre` along the line, D is nearer to `value` than 0 is, and |D| >= `floor`.

    `clearance` is a guess at how far away the nearest zero is.
    """

    centre: acb
    radius: arb
    value: acb
    floor: arb
    clearance: arb


@dataclass(frozen=True)
class SweptLine:
    """What is proved of D on Re s = -rate: it has no zero there, and `zeros` of them further right.

    `sizes[j]` bounds the coefficient of s^j, delays included, and `echo` bounds the impulse response of 1/Δ, as
    `series.inverse_norm` does. The segments reach up to the frequency `top`.
    """

    rate: fmpq
    zeros: int
    sizes: tuple[arb, ...]
    echo: arb
    top: arb
    segments: tuple[Segment, ...]

    @cached_property
    def norms(self) -> tuple[arb, ...]:
        """Bounds on the L2 norm of exp(rate·t)·g(t), where g is the inverse transform on this line of s^j/D, j < n.

        The last is for (D - s^n·Δ)/D. They are Plancherel's integrals, with |D| >= |s|^n/(2·echo) past the top.
        """
        n = len(self.sizes) - 1
        sums = [4 * self.echo**2 * self.top ** (2 * (j - n) + 1) / (2 * (n - j) - 1) for j in range(n)]
        for segment in self.segments:
            term, square = 2 * segment.radius / segment.floor**2, (abs(segment.centre) + segment.radius) ** 2
            for j in range(n):
                sums[j] += term
                term *= square
        norms = [(total / arb.pi()).sqrt().upper() for total in sums]
        return (*norms, sum((size * norm for size, norm in zip(self.sizes, norms)), arb(0)).upper())

    @cached_property
    def peaks(self) -> tuple[arb, ...]:
        """Bounds on the supremum of the same functions, for j < n.

        A function that tends to 0 and jumps just once has sup f² <= 2·‖f‖·‖f'‖. For j = n - 1 that holds of Δ·g.
        """
        peaks = []
        for j, (norm, following) in enumerate(zip(self.norms, self.norms[1:])):
            is_last = j == len(self.norms) - 2
            own = norm * self.sizes[-1] if is_last else norm
            peak = (2 * own * (following + abs(self.rate) * own)).sqrt()
            peaks.append((peak * self.echo if is_last else peak).upper())
        return tuple(peaks)


def sweep(quasi: Quasi, rate: fmpq) -> SweptLine | None:
    """Sweep Re s = -rate; None if the zeros of the neutral part are not proved to lie left of it.

    The first term has no delay, is monic, and has the highest degree. It raises Blurred if a zero is too near the line.
    """
    neutral, n = neutral_part(quasi), quasi.degree()
    if (echo := inverse_norm(neutral, rate)) is None:
        return None
    sizes = [weighted_sum([(delay, poly[j]) for delay, poly in quasi.terms], rate).upper() for j in range(n + 1)]
    top = _radius(sizes, echo, rate)
    segments = _segments(quasi, rate, top)
    corner = acb(-rate, top)
    first = as_quasi(neutral)
    arc = n * corner.arg() + (quasi.at(corner) / (corner**n * first.at(corner))).arg()
    if weighted_sum(neutral[1:], rate) < 1:
        arc += first.at(corner).arg()
    else:
        arc += _turn(first, _segments(first, rate, top), corner)
    return SweptLine(rate, _half_turns(arc - _turn(quasi, segments, corner)), tuple(sizes), echo, top, tuple(segments))


def zeros_beside_chain(quasi: Quasi, rate: fmpq) -> int | None:
    """The zeros right of Re s = -rate of p + q·exp(-θs), however near its neutral part's are; None if not counted.

    Up the line, |p|² - |q·exp(-θs)|² is a polynomial in ω². Once it is positive for good, D turns as p does.
    """
    (_, first), (delay, second) = quasi.terms
    n, shift = first.degree(), Poly([-rate, 1])
    margin = arb_poly(squared_gain(first(shift))) - arb_poly(squared_gain(second(shift))) * arb(2 * rate * delay).exp()
    top = _radius([abs(arb(c)) for c in first.coeffs()], arb(1), rate)
    for _ in range(8):
        if margin.degree() == n and all(c > 0 for c in margin(arb_poly([top * top, 1])).coeffs()):
            corner = acb(-rate, top)
            lead = acb_poly(first)(corner)
            arc = n * corner.arg() + (lead / corner**n).arg() + (quasi.at(corner) / lead).arg()
            return _half_turns(arc - _turn(quasi, _segments(quasi, rate, top), corner))
        top *= 2
    return None


def _half_turns(angle: arb) -> int:
    if (count := (angle / arb.pi()).unique_fmpz()) is None:
        raise Blurred
    return int(count)


def _radius(sizes: list[arb], echo: arb, rate: fmpq) -> arb:
    """A power of two, past the line's foot, beyond which the lower terms are at most half of s^n·Δ."""
    lower = arb_poly([0, *reversed(sizes[:-1])]) * echo
    guess = max(((lower[k] ** (1 / arb(k))).mid() for k in range(1, lower.length()) if lower[k] > 0), default=arb(1))
    mantissa, exponent = guess.man_exp()
    top = arb(2) ** max(int(exponent) + mantissa.bit_length(), log2_size(rate) + 2 if rate else int(exponent))
    while not lower(1 / top) <= 0.5:
        top *= 2
    return top


def _turn(quasi: Quasi, segments: list[Segment], corner: acb) -> arb:
    """The change of argument from the line's foot to the corner. Each disc subtends less than half a turn."""
    values = [quasi.at(acb(corner.real)), *(segment.value for segment in segments), quasi.at(corner)]
    return sum(((after / before).arg() for before, after in zip(values, values[1:])), arb(0))


def _segments(quasi: Quasi, rate: fmpq, top: arb) -> list[Segment]:
    """Bisect 0 <= ω <= top until D is enclosed on every part."""
    terms, real, finest = _Terms(quasi, rate), arb(-rate), arb(2) ** (-int(ctx.prec) // 2)
    found, stack = [], [(top / 2, top / 2)]
    for _ in range(MOST_SEGMENTS // min(len(quasi.terms), 8)):
        checkpoint()
        middle, radius = stack.pop()
        centre = acb(real, middle)
        if segment := terms.enclose(centre, radius):
            found.append(segment)
            if not stack:
                return found
        elif radius < finest * abs(centre):
            raise Blurred
        else:
            stack += [(middle + radius / 2, radius / 2), (middle - radius / 2, radius / 2)]
    raise Exhausted("the delays turn the phase too many times before the loop's gain has fallen")


class _Terms:
    """D on one line. A term whose phase turns far is bounded by its size, so a long delay is free at a low gain."""

    def __init__(self, quasi: Quasi, rate: fmpq) -> None:
        (_, first), *others = quasi.terms
        self.first, self.polys = acb_poly(first), [acb_poly(poly) for _, poly in others]
        self.delays = [arb(delay) for delay, _ in others]
        self.growths = [arb(rate * delay).exp() for delay, _ in others]
        self.majorants = [arb_poly([abs(c) for c in poly.coeffs()]) * g for (_, poly), g in zip(others, self.growths)]
        self.majorant = sum(self.majorants, arb_poly())
        self.rows = [[poly[j] for j in range(first.length())] for poly in self.polys]
        self.series = acb_poly([acb(0, -1) ** m / arb.fac_ui(m) for m in range(_TERMS)])

    def enclose(self, centre: acb, radius: arb) -> Segment | None:
        line, reach = acb_poly([centre, acb(0, radius)]), abs(centre) + radius
        total, loose, near = self.first(line), self.majorant(reach), 0
        if not 2 * loose < abs(total[0]):
            near = bisect_left(self.delays, 1 / radius, key=arb.mid)
            part, loose = (self._together if near > _TERMS else self._apart)(near, line, radius)
            total += part
            loose += sum(size(poly(line)) * g for poly, g in zip(self.polys[near:], self.growths[near:]))
        value = total[0]
        room, swing = abs(value) - loose, size(total.right_shift(1))
        if not 4 * swing < 3 * room:
            return None
        clearance = (radius * abs(value) / abs(total[1])).mid() if total[1] != 0 else INF
        if near < len(self.delays):
            clearance = min(clearance, ((abs(value) / loose).log() / self.delays[-1]).mid())
        return Segment(centre, radius, value, (room - swing).lower(), clearance)

    def _apart(self, count: int, line: acb_poly, radius: arb) -> tuple[acb_poly, arb]:
        """The first delayed terms as a polynomial on the segment, and a bound on its error."""
        total, error = acb_poly(), arb(0)
        for delay, poly in zip(self.delays[:count], self.polys):
            local, turn = poly(line) * (line[0] * -delay).exp(), delay * radius
            total += local * self.series(acb_poly([0, turn]))
            error += size(local) * turn**_TERMS
        return total, error / arb.fac_ui(_TERMS)

    def _together(self, count: int, line: acb_poly, radius: arb) -> tuple[acb_poly, arb]:
        """The same for many terms, which are summed for each power of the series before they are expanded."""
        turns, reach = [delay * radius for delay in self.delays[:count]], abs(line[0]) + radius
        weights = [[(line[0] * -delay).exp() for delay in self.delays[:count]]]
        for _ in range(1, _TERMS):
            weights.append([weight * turn for weight, turn in zip(weights[-1], turns)])
        sums = (acb_mat(weights) * acb_mat(self.rows[:count])).tolist()
        total = sum(((acb_poly(row) * self.series[m])(line).left_shift(m) for m, row in enumerate(sums)), acb_poly())
        error = sum(majorant(reach) * turn**_TERMS for majorant, turn in zip(self.majorants, turns))
        return total, error / arb.fac_ui(_TERMS)
