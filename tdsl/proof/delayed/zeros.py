"""Where a quasi-polynomial's zeros lie. Newton's method proposes single ones, and sweeps prove that none is missed."""

from contextlib import suppress
from functools import cached_property
from itertools import islice

from flint import acb, arb, ctx, fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ZERO, log2_size, midpoint
from tdsl.proof.balls import Blurred, Exhausted, ball
from tdsl.proof.delayed.contour import SweptLine, sweep, zeros_beside_chain
from tdsl.proof.delayed.newton import guesses, isolate
from tdsl.proof.delayed.series import neutral_part, never_fades
from tdsl.runtime.clock import checkpoint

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
        self._known: list[acb] = []

    @cached_property
    def has_lasting_chain(self) -> bool:
        """Whether infinitely many zeros are proved to lie right of the axis, or to tend to it."""
        return self.is_advanced or never_fades(neutral_part(self.quasi))

    @cached_property
    def axis(self) -> SweptLine:
        """The imaginary axis. If 0 is a zero, a line just left of it if all others decay, or else just right."""
        if not self.origin:
            if (line := sweep(self.quasi, ZERO)) is None:
                raise Exhausted("the delayed terms of the highest degree are together too large to bound")
            return line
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
        assert not self.is_advanced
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
        line = None
        with suppress(Exhausted):
            line = None if self.has_lasting_chain else self.axis
        self._search(line)
        return [zero for zero in self._known if zero.real > 0]

    @cached_property
    def slowest(self) -> tuple[SweptLine, list[acb]] | None:
        """A line left of the axis and of the slowest zeros, and all the zeros right of it; None if none is found.

        They are simple. A conjugate pair is given by its upper zero, and the zero at 0 is left out.
        """
        if self.growing is None or self.growing > MOST_MODES:
            return None
        self._search(self.decaying or self.axis)
        chain = limit = None if self.chain_rate is None else midpoint(self.chain_rate)
        for _ in range(8):
            if (rate := self._gap(limit)) is None:
                return None
            count, limit = len(self._known), rate
            with suppress(Blurred, Exhausted):
                if (line := sweep(self.quasi, rate)) is None:
                    continue
                if line.zeros > self._count(rate) and line.zeros <= MOST_MODES:
                    self._search(line)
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

    def _search(self, line: SweptLine | None) -> None:
        """Isolate the rightmost zeros that are proposed from points all over the loop's range, and along a line."""
        starts = [] if line is None else [acb(-line.rate), *(segment.centre for segment in line.segments)]
        for guess in islice(guesses(self.quasi, starts), 8 + 2 * min(line.zeros if line else 0, MOST_MODES)):
            checkpoint()
            if not any(abs(guess - zero) * 2**40 < abs(guess) for zero in self._known):
                zero = isolate(self.quasi, guess)
                if zero is not None and not any(zero.overlaps(other) for other in self._known):
                    self._known.append(zero)
        self._known.sort(key=lambda zero: -zero.real.mid())


def _power_of_two(size: fmpq) -> fmpq:
    """One between a quarter of the size and the size."""
    return fmpq(2) ** (log2_size(size) - 1)
