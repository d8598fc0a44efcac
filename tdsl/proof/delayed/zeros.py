"""Where a quasi-polynomial's zeros lie. Newton's method proposes single ones, and sweeps prove that none is missed."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property

from flint import acb, acb_poly, arb, ctx, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.numbers import ZERO, log2_size, midpoint
from tdsl.proof.balls import Blurred, Exhausted, ball
from tdsl.proof.delayed.contour import SweptLine, sweep, zeros_beside_chain
from tdsl.proof.delayed.series import derivative, neutral_part, never_fades
from tdsl.proof.frequency.transfer import TransferResponse
from tdsl.runtime.clock import checkpoint

MOST_SEEDS = 120
"""The starts of Newton's method that are taken from one sweep."""

MOST_MODES = 60
"""The most zeros that are taken out of a response as modes."""


class Zeros:
    """Of a quasi-polynomial with no polynomial factor, whose first term is monic and has no delay.

    It has no zero at an algebraic number but 0 (Lindemann-Weierstrass), where `origin` is the order. All is found on
    demand, at the working precision.
    """

    def __init__(self, quasi: Quasi) -> None:
        self.quasi, self.origin = quasi, quasi.order_at_zero()
        self.longest: fmpq = quasi.terms[-1][0]
        self.is_advanced = quasi.terms[0][1].degree() < quasi.degree()
        self._slope = derivative(quasi)
        self._known: list[acb] = []

    @cached_property
    def has_lasting_chain(self) -> bool:
        """Whether infinitely many zeros are proved to lie right of the axis, or to tend to it."""
        return self.is_advanced or never_fades(neutral_part(self.quasi))

    @cached_property
    def axis(self) -> SweptLine:
        """The imaginary axis. If 0 is a zero, a line just left of it if all others decay, or else just right."""
        if not self.origin:
            return self._sweep(ZERO)
        rate = _power_of_two(1 / self.longest) / 256
        for _ in range(int(ctx.prec) // 16):
            if (left := sweep(self.quasi, rate)) and left.zeros == self.origin:
                return left
            if (right := sweep(self.quasi, -rate)) and right.zeros:
                return right
            rate /= 256
        raise Blurred

    @cached_property
    def growing(self) -> int | None:
        """The number of zeros right of the axis; None if that is not known, but the zeros are proved not to decay."""
        if self.has_lasting_chain:
            return None
        try:
            return 0 if self.axis.rate > 0 else self.axis.zeros
        except Exhausted:
            if self.unstable:
                return None
            raise

    @property
    def decays(self) -> bool:
        """Whether all the zeros but 0 lie left of a line that is left of the axis."""
        return self.growing == 0

    @cached_property
    def decaying(self) -> SweptLine | None:
        """A line left of the axis, with no zero right of it but 0; None if there is no such line."""
        if not self.decays:
            return None
        segments = self.axis.segments
        rooms = [x.clearance for x in segments if not self.origin or 2 * x.clearance < abs(x.centre) / self.origin]
        rate = _power_of_two(midpoint(min([*rooms, arb(2 / self.longest).mid()])))
        while rate > self.axis.rate:
            with suppress(Blurred, Exhausted):
                if (line := sweep(self.quasi, rate)) and line.zeros == self.origin:
                    return line
            if log2_size(rate * self.longest) < -ctx.prec:
                raise Blurred
            rate /= 4
        return self.axis

    @cached_property
    def causal(self) -> SweptLine:
        """A line with no zero right of it. On it, the inverse transform of 1/D is the impulse response."""
        if self.is_advanced:
            raise Exhausted("a delayed term has the highest power of s, so the response grows ever rougher")
        if self.decaying and not self.origin:
            return self.decaying
        rate = self.decaying.rate / 32 if self.decaying else _power_of_two(1 / self.longest) / 64
        if not self.decaying and (found := self.unstable):
            rate = max(rate, midpoint(found[0].real) * fmpq(9, 8))
        while True:
            with suppress(Blurred, Exhausted):
                if (line := sweep(self.quasi, -rate)) and not line.zeros:
                    return line
            rate *= 2

    @cached_property
    def unstable(self) -> list[acb]:
        """Some zeros that are proved to be simple and right of the axis, rightmost first. There may be others."""
        self._search(self._chain_seeds())
        if not self.has_lasting_chain:
            with suppress(Exhausted):
                self._search(_seeds(self.axis))
        return [zero for zero in self._known if zero.real > 0]

    @cached_property
    def slowest(self) -> tuple[SweptLine, list[acb]] | None:
        """A line left of the axis and of the slowest zeros, and all the zeros right of it; None if none is found.

        They are simple. A conjugate pair is given by its upper zero, and the zero at 0 is left out.
        """
        if self.growing is None or self.growing > MOST_MODES:
            return None
        self._search([*_seeds(self.decaying or self.axis), *self._chain_seeds()])
        chain = limit = None if self.chain_rate is None else midpoint(self.chain_rate)
        for _ in range(8):
            if (rate := self._gap(limit)) is None:
                return None
            count, limit = len(self._known), rate
            with suppress(Blurred, Exhausted):
                if (line := sweep(self.quasi, rate)) is None:
                    continue
                if line.zeros > self._count(rate) and line.zeros <= MOST_MODES:
                    self._search(_seeds(line))
                if line.zeros == self._count(rate):
                    return line, [zero for zero in self._known if zero.real + rate > 0]
            if len(self._known) > count:
                limit = 2 * rate if chain is None else min(2 * rate, chain)
        return None

    @cached_property
    def chain_rate(self) -> arb | None:
        """A bound on the decay of a neutral part's slowest zeros, by their product. With one delay it is their rate."""
        echoes = neutral_part(self.quasi)[1:]
        return -arb(abs(echoes[-1][1])).log() / echoes[-1][0] if echoes else None

    def decay_rate(self) -> arb:
        """-sup Re s over the zeros but 0, which all decay. If the slowest cannot be isolated, lines close in on it."""
        assert self.decaying is not None
        if self.chain_rate is not None and len(self.quasi.terms) == 2:
            rate = midpoint(self.chain_rate * (1 - arb(2) ** (-int(ctx.prec) // 4)))
            with suppress(Exhausted):
                if zeros_beside_chain(self.quasi, rate) == self.origin:
                    return ball(rate, self.chain_rate)
        if self.slowest and self.slowest[1]:
            rates = [-zero.real for zero in self.slowest[1]]
            return ball(min(rate.lower() for rate in rates), min(rate.upper() for rate in rates))
        bounds = [-zero.real for zero in self._known] + ([] if self.chain_rate is None else [self.chain_rate])
        low, high = self.decaying.rate, min((midpoint(bound.upper()) for bound in bounds), default=None)
        ceiling = high
        with suppress(Blurred, Exhausted):
            for _ in range(int(ctx.prec) // 8):
                rate = 2 * low if ceiling is None else (low + ceiling) / 2
                if (line := sweep(self.quasi, rate)) and line.zeros == self.origin:
                    low = rate
                else:
                    ceiling, high = rate, rate if line else high
        if high is None:
            raise Exhausted("the slowest pole of the loop was not found")
        return ball(low, high)

    def _sweep(self, rate: fmpq) -> SweptLine:
        if (line := sweep(self.quasi, rate)) is None:
            raise Exhausted("the delayed terms of the highest degree are together too large to bound")
        return line

    def _count(self, rate: fmpq) -> int:
        return self.origin + sum(1 if zero.imag == 0 else 2 for zero in self._known if zero.real + rate > 0)

    def _gap(self, limit: fmpq | None) -> fmpq | None:
        """A rate in the widest gap among the first few zeros that decay, below a limit that proved too far."""
        rates = [midpoint(-zero.real) for zero in self._known if zero.real < 0]
        if not rates:
            return limit / 4 if limit else _power_of_two(1 / self.longest)
        end = min(4 * rates[0], rates[0] + 4 / self.longest)
        edges = [ZERO] * (self.decaying is None) + [x for x in rates if x < min(end, limit or end)]
        edges = [*edges, min(end, limit or end)][:5]
        if len(edges) < 2:
            return None
        low, high = max(zip(edges, edges[1:]), key=lambda pair: pair[1] - pair[0])
        unit = _power_of_two(high - low) / 8
        return ((low + high) / 2 / unit).round() * unit

    def _chain_seeds(self) -> Iterator[acb]:
        """Points where the delayed terms are as large as the first, at frequencies all over the loop's range."""
        low, high = (arb(x) for x in TransferResponse(Transfer(Quasi.of(1), self.quasi)).corners)
        (_, first), *others = self.quasi.terms
        for k in range(12):
            point = acb(0, low * (64 * high / low) ** (arb(k) / 11) / 2)
            lead = abs(acb_poly(first)(point))
            rates = [((abs(acb_poly(poly)(point)) / lead).log() / delay).mid() for delay, poly in others]
            yield (point + max(rates)).mid()
            yield acb(-point.imag.mid())
            yield acb(point.imag.mid())

    def _search(self, seeds: Iterable[acb]) -> None:
        for seed in seeds:
            checkpoint()
            zero = self._newton(seed)
            if zero is not None and not any(zero.overlaps(other) for other in self._known):
                self._known.append(zero)
        self._known.sort(key=lambda zero: -zero.real.mid())

    def _newton(self, point: acb) -> acb | None:
        """A ball that holds a simple zero, real or in the upper half-plane, if the iteration comes to a new one.

        If z - D(z)/D'(B) lies within a box B about z, it holds the one zero in B. That is real if B is symmetric.
        """
        close = arb(2) ** (-int(ctx.prec) // 2)
        for _ in range(40):
            step = (self.quasi.at(point) / self._slope.at(point)).mid()
            point = (point - step).mid()
            if not point.is_finite() or not abs(point.real * self.longest) < 1e4:
                return None
            point, radius = acb(point.real, abs(point.imag)), (close * abs(point)).upper()
            if abs(step) * 1024 < radius:
                break
            if abs(step) * 64 < abs(point) and any(abs(point - zero) * 16 < abs(step) for zero in self._known):
                return None
        else:
            return None
        is_real = point.imag < 2 * radius
        point = acb(point.real) if is_real else point
        box = point + acb(arb(0, radius), arb(0, radius))
        zero = point - self.quasi.at(point) / self._slope.at(box)
        if not (zero.is_finite() and box.contains_interior(zero)) or box.contains(0):
            return None
        return acb(zero.real) if is_real else zero if box.imag > 0 else None


def _seeds(line: SweptLine) -> list[acb]:
    """The centres of the segments that zeros seem to be nearest to."""
    segments = sorted(line.segments, key=lambda segment: segment.clearance)
    return [acb(-line.rate), *(segment.centre for segment in segments[: min(8 + 4 * line.zeros, MOST_SEEDS)])]


def _power_of_two(size: fmpq) -> fmpq:
    """One between a quarter of the size and the size."""
    return fmpq(2) ** (log2_size(size) - 1)
