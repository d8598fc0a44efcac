"""Bounds on a wave over a finite interval: a Taylor polynomial, a bound on its error, and its least value."""

from __future__ import annotations

from flint import acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import midpoint
from tdsl.proof.balls import INF, Budget, lower, split
from tdsl.proof.rational.waveform import Mode, Waveform, taylor_terms

MOST_REMEMBERED = 100
"""The expansions kept for one sum of modes. The first ones are those that searches have in common."""

_LEFT, _MIDDLE, _RIGHT = arb(-1), arb(0), arb(1)


class Cell:
    """On start <= τ <= stop, mapped to -1 <= x <= 1, the wave is within `error` of poly(x).

    It is at least `low` all over the cell, and at most `high` at `time`, or x = `place`.
    `noise` is the size of the rounding errors,
    `swing` bounds how far the polynomial moves, and `slop` is how much of high - low is the polynomial's doing.
    """

    __slots__ = ("error", "high", "is_convex", "is_monotone", "low", "noise", "place", "poly",
                 "slop", "start", "stop", "swing")  # fmt: skip

    def __init__(self, start: fmpq, stop: fmpq, poly: arb_poly, error: arb) -> None:
        self.start, self.stop, self.poly, self.error = start, stop, poly, error
        c0, c1, c2 = poly[0], poly[1], poly[2]
        # The terms past x², with their signs dropped, bound those terms and their derivatives at x = 1.
        rest = arb_poly([0, 0, 0, *map(abs, poly.coeffs()[3:])])
        rest_slope = rest.derivative()
        size = rest(_RIGHT)
        self.swing = abs(c1) + abs(c2) + size
        self.is_monotone = abs(c1) > 2 * abs(c2) + rest_slope(_RIGHT)
        x, self.is_convex = _LEFT if c1.mid() > 0 else _RIGHT, False
        if self.is_monotone:
            value = floor = poly(x)
        elif (curvature := 2 * c2 - rest_slope.derivative()(_RIGHT)) > 0:
            # A function with f'' >= m > 0 lies above the parabola of curvature m that touches it at x.
            slope, self.is_convex = poly.derivative(), True
            x = _newton(slope)
            value, gradient = poly(x), slope(x)
            floor = value if abs(x) == 1 and gradient * x < 0 else value - gradient * gradient / (2 * curvature)
        else:
            value, floor = poly(x), c0 - abs(c1) + (c2 - size).min(_MIDDLE)
        self.place, self.noise, self.slop = x, value.rad(), (value - floor).mid()
        low, high = floor - error, value + error
        self.low = low.lower() if low.is_finite() else -INF
        self.high = high.upper() if high.is_finite() else INF

    @property
    def time(self) -> fmpq:
        return self.time_at(self.place)

    @property
    def sign(self) -> int:
        """1 or -1 if the function is shown to have that sign all over the cell, and otherwise 0."""
        if self.low > 0:
            return 1
        return -1 if self.poly[0] < 0 and Cell(self.start, self.stop, -self.poly, self.error).low > 0 else 0

    def floor_of_half(self, side: int) -> arb:
        """A lower bound on one half. Where the polynomial only rises from the middle, it is least there."""
        if (self.is_monotone or self.is_convex) and side * self.poly[1] > 0:
            return max(self.low, lower(self.poly[0] - self.error))
        return self.low

    def bracket(self) -> tuple[arb, arb] | None:
        """The ends of a short stretch of x that probably holds the sign change, if the cell shows one."""
        if not self.is_monotone:
            return None
        x = _newton(self.poly)
        doubt = abs(self.poly(x)) + self.error + self.noise
        margin = (4 * doubt / abs(self.poly.derivative()(x))).upper() + arb(2) ** (-int(ctx.prec) // 2 - 8)
        return (max((x - margin).mid(), _LEFT), min((x + margin).mid(), _RIGHT)) if margin < 0.125 else None

    def descent(self, backward: bool) -> tuple[fmpq, fmpq] | None:
        """Two close times, if from the cell's edge the wave is positive up to the first, and negative at the second."""
        if not (self.poly[1] > 0 if backward else self.poly[1] < 0) or (ends := self.bracket()) is None:
            return None
        clear, negative = ends[::-1] if backward else ends
        if self.poly(clear) > self.error and self.poly(negative) < -self.error:
            return self.time_at(clear), self.time_at(negative)
        return None

    def time_at(self, x: arb) -> fmpq:
        return (self.start + self.stop + (self.stop - self.start) * midpoint(x)) / 2

    def part(self, left: arb, right: arb, budget: Budget) -> Cell:
        """The same polynomial between two exact values of x."""
        budget.left -= 4 * _weight()
        poly = self.poly(arb_poly([(left + right) / 2, (right - left) / 2]))
        return Cell(self.time_at(left), self.time_at(right), poly, self.error)


def cover(wave: Waveform, start: fmpq, stop: fmpq, budget: Budget) -> Cell:
    """Expand the wave about the middle of an interval. The work counts in full even if it is remembered."""
    modes, interval = wave.modes, (int(start.p), int(start.q), int(stop.p), int(stop.q), ctx.prec)
    if not modes:
        poly, error, work = arb_poly(), arb(0), 4.0
    elif known := modes[0].expansions.get((modes, interval)):
        poly, error, work = known
    elif known := modes[0].opposite.expansions.get((tuple(mode.opposite for mode in modes), interval)):
        poly, error, work = -known[0], known[1], known[2]
    else:
        poly, error, work = _expand(modes, arb((start + stop) / 2), arb((stop - start) / 2))
        if len(modes[0].expansions) < MOST_REMEMBERED:
            modes[0].expansions[modes, interval] = poly, error, work
    budget.left -= work * _weight()
    return Cell(start, stop, poly + wave.offset, error)


def _expand(modes: tuple[Mode, ...], centre: arb, radius: arb) -> tuple[arb_poly, arb, float]:
    """The polynomial in x, its error, and the work.

    With K terms, the series of exp(px) errs by at most |px|^K/K! times the greatest |exp(px)|. A mode too fast for
    the interval is left out, and errs by its whole size: that steps over stiff modes and many oscillations at once.
    """
    terms = taylor_terms()
    reach, factorial = terms / 6 / radius, arb.fac_ui(terms)
    total, error, work = arb_poly(), arb(0), 4.0 + len(modes)
    for mode in modes:
        pole = mode.root.value
        if is_simple := len(mode.coefficients) == 1:
            local = mode.coefficients[0]
            size = abs(local)
        else:
            local = mode.poly(acb_poly([centre, 1]))
            size = arb_poly([abs(c) for c in local.coeffs()])(radius)
            work += len(mode.coefficients)
        rate = pole.real
        size *= (rate * centre + abs(rate) * radius).upper().exp()
        if mode.speed < reach:
            local *= (pole * centre).exp()
            real, imaginary = (local.real, local.imag) if is_simple else split(local)
            total += mode.series_parts[0] * real
            if mode.series_parts[1].length():
                total -= mode.series_parts[1] * imaginary
            size *= (mode.speed * radius) ** terms / factorial
        error += size
    return total(arb_poly([0, radius])), error.upper(), work


def halves(wave: Waveform, cell: Cell, budget: Budget) -> list[Cell]:
    return [half(wave, cell, side, budget) for side in (-1, 1)]


def half(wave: Waveform, cell: Cell, side: int, budget: Budget) -> Cell:
    """The earlier half (-1) or the later. The polynomial serves on while its error does not hold the bounds apart."""
    if 8 * cell.error < cell.slop:
        return cell.part(_LEFT, _MIDDLE, budget) if side < 0 else cell.part(_MIDDLE, _RIGHT, budget)
    middle = (cell.start + cell.stop) / 2
    return cover(wave, cell.start, middle, budget) if side < 0 else cover(wave, middle, cell.stop, budget)


def around_zero(wave: Waveform, cell: Cell, budget: Budget) -> list[Cell]:
    """Split a cell so as to close in on a sign change: into a thin cell around it, and what lies on either side."""
    if (ends := cell.bracket()) is None:
        return halves(wave, cell, budget)
    left, right = ends
    before = [cell.part(_LEFT, left, budget)] if left > _LEFT else []
    after = [cell.part(right, _RIGHT, budget)] if right < _RIGHT else []
    return [*before, cover(wave, cell.time_at(left), cell.time_at(right), budget), *after]


def _newton(poly: arb_poly) -> arb:
    """An exact point of [-1, 1], near the zero of a monotone polynomial. No bound relies on how near."""
    slope, x = poly.derivative(), _MIDDLE
    close = arb(2) ** (-int(ctx.prec) // 3)
    for _ in range(12):
        step = (poly(x) / slope(x)).mid()
        if not step.is_finite():
            break
        x, before = min(max((x - step).mid(), _LEFT), _RIGHT), x
        if abs(x - before) < close:
            break
    return x


def _weight() -> float:
    """The cost of an operation at the working precision, relative to one at 128 bits."""
    return float((ctx.prec / 128) ** 1.5)
