"""The times at which a solution's derivatives jump. They guide the mesh, and no bound relies on them."""

from bisect import bisect_left, insort

from flint import acb_poly, arb, arb_poly, fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.proof.balls import reciprocal, split
from tdsl.proof.delayed.collocation import Residual, StepPatch
from tdsl.proof.delayed.contour import SweptLine


class Kinks:
    """A kink is a series in 1/s, whose m-th coefficient is the jump in the m-th derivative. Each delay echoes it.

    A step may pass over a kink that would leave little residual, and that kink then has no echoes.
    """

    def __init__(self, quasi: Quasi, line: SweptLine, size: int) -> None:
        n, self.size = quasi.degree(), size
        first, *others = (arb_poly([poly[n - j] for j in range(n + 1)]) for _, poly in quasi.terms)
        inverse = split(reciprocal(acb_poly(first), size))[0]
        self._echoes = []
        for (delay, poly), reverse in zip(quasi.terms[1:], others):
            sizes = [abs(arb(poly[j])) for j in range(n + 1)]
            spread, direct = Residual(sizes, arb(0), ()).effect(line), sizes[-1] * line.echo
            self._echoes.append((delay, -(reverse * inverse).truncate(size), spread, direct))
        self._pending: dict[fmpq, tuple[arb_poly, arb_poly]] = {}
        self._times: list[fmpq] = []

    def first(self, start: fmpq, length: fmpq, tolerance: arb) -> fmpq:
        """Where a step of that length should end: at the first kink that matters, if there is one."""
        stop, spacing = start + length, arb(length / self.size / 3)
        for time in self._times[: bisect_left(self._times, stop)]:
            if not self._pending[time][1](spacing) < tolerance:
                return time
        return stop

    def arrive(self, patch: StepPatch) -> bool:
        """Note a step, and whether it ends at a kink."""
        reached = self._pending.get(patch.stop)
        while self._times and self._times[0] <= patch.stop:
            del self._pending[self._times.pop(0)]
        if reached:
            self._echo(patch.stop, reached[0], patch.stop - patch.start)
        return reached is not None

    def join(self, before: StepPatch, after: StepPatch) -> None:
        """Note the kink that the forcing has made between two patches."""
        self._echo(after.start, _derivatives(after, -1) - _derivatives(before, 1), after.stop - after.start)

    def _echo(self, time: fmpq, jumps: arb_poly, length: fmpq) -> None:
        """Each echo comes with the error of passing over it, as a polynomial in the spacing of a step's nodes."""
        sizes = arb_poly([abs(jump.mid()) for jump in jumps.coeffs()])
        if not sizes.length():
            return
        for delay, ratio, spread, direct in self._echoes:
            if (later := time + delay) not in self._pending:
                insort(self._times, later)
            old, cost = self._pending.get(later, (arb_poly(), arb_poly()))
            echo = (jumps * ratio).truncate(self.size)
            self._pending[later] = old + echo, cost + sizes * (spread * arb(length).sqrt() + direct)


def _derivatives(patch: StepPatch, x: int) -> arb_poly:
    local = patch.poly(arb_poly([x, 2 / (patch.stop - patch.start)]))
    return arb_poly([c.mid() * arb.fac_ui(m) for m, c in enumerate(local.coeffs())])
