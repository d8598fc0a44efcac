"""The times at which a solution's derivatives jump. They guide the mesh, and no bound relies on them."""

from flint import arb, arb_poly, fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.proof.delayed.collocation import Residual, Span
from tdsl.proof.delayed.contour import Line


class Kinks:
    """A kink is a series in 1/s, whose m-th coefficient is the jump in the m-th derivative. Each delay echoes it.

    A step may pass over a kink that would leave little residual, and that kink then has no echoes.
    """

    def __init__(self, quasi: Quasi, line: Line, size: int) -> None:
        n, self.size = quasi.degree(), size
        first, *others = (arb_poly([poly[n - j] for j in range(n + 1)]) for _, poly in quasi.terms)
        inverse = arb_poly([1])
        for _ in range(size.bit_length()):
            inverse = (inverse * (2 - (first * inverse).truncate(size))).truncate(size)
        self._echoes = []
        for (delay, poly), reverse in zip(quasi.terms[1:], others):
            sizes = [abs(arb(poly[j])) for j in range(n + 1)]
            spread, direct = Residual(sizes, arb(0), ()).effect(line), sizes[-1] * line.echo
            self._echoes.append((delay, -(reverse * inverse).truncate(size), spread, direct))
        self._pending: dict[fmpq, tuple[arb_poly, arb_poly]] = {}

    def first(self, start: fmpq, length: fmpq, tolerance: arb) -> fmpq:
        """Where a step of that length should end: at the first kink that matters, if there is one."""
        for time in sorted(time for time in self._pending if time < start + length):
            if not self._pending[time][1](arb(length / self.size)) < tolerance / 8:
                return time
        return start + length

    def arrive(self, span: Span) -> bool:
        """Note a step, and whether it ends at a kink."""
        reached = self._pending.get(span.stop)
        self._pending = {time: kink for time, kink in self._pending.items() if time > span.stop}
        if reached:
            self._echo(span.stop, reached[0], span.stop - span.start)
        return reached is not None

    def join(self, before: Span, after: Span) -> None:
        """Note the kink that the forcing has made between two spans."""
        self._echo(after.start, _derivatives(after, -1) - _derivatives(before, 1), after.stop - after.start)

    def _echo(self, time: fmpq, jumps: arb_poly, length: fmpq) -> None:
        """Each echo comes with the error of passing over it, as a polynomial in the spacing of a step's nodes."""
        sizes = arb_poly([abs(jump.mid()) for jump in jumps.coeffs()])
        if not sizes.length():
            return
        for delay, ratio, spread, direct in self._echoes:
            old, cost = self._pending.get(time + delay, (arb_poly(), arb_poly()))
            echo = (jumps * ratio).truncate(self.size)
            self._pending[time + delay] = old + echo, cost + sizes * (spread * arb(length).sqrt() + direct)


def _derivatives(span: Span, x: int) -> arb_poly:
    local = span.poly(arb_poly([x, 2 / (span.stop - span.start)]))
    return arb_poly([c.mid() * arb.fac_ui(m) for m, c in enumerate(local.coeffs())])
