"""A delay equation's solution as cells, step by step, each with a proved bound on its error."""

from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import ZERO, precision
from tdsl.proof.balls import Blurred, Budget
from tdsl.proof.delayed.collocation import Collocation, Residual, StepPatch, restricted
from tdsl.proof.delayed.contour import SweptLine
from tdsl.proof.delayed.forcing import Forcing
from tdsl.proof.delayed.kinks import Kinks
from tdsl.proof.delayed.zeros import Zeros
from tdsl.proof.rational.cells import Cell, cover
from tdsl.proof.rational.waveform import Waveform
from tdsl.runtime.clock import checkpoint

STEP_COST = 30
"""The work counted for a step at 128 bits. It grows more slowly than the equation, as a large one needs more steps."""


class March:
    """`cells` cover the times from 0 to `time`. Steps are long where the solution is smooth, whatever the delays."""

    def __init__(self, zeros: Zeros, collocation: Collocation, forcing: Forcing) -> None:
        self.line, self.collocation, self.forcing = zeros.causal, collocation, forcing
        self.cells: list[Cell] = []
        self._patches = [StepPatch(-zeros.longest, ZERO, arb_poly())]
        self._residuals: list[Residual] = []
        self._states = [[arb(0)] * collocation.order]
        self._kinks = Kinks(zeros.quasi, self.line, collocation.basis.size)
        self._size, self._reached = _least_size(zeros, forcing), arb(0)
        self._error, self._piece = arb(0), 0
        self._length = self._opening = collocation.delays[1]
        self._at_kink, self._steady = False, 0

    @property
    def time(self) -> fmpq:
        return self._patches[-1].stop

    @property
    def tolerance(self) -> arb:
        """The error that one step may add. While the solution is only setting out, its sign is to be known too."""
        usual = self._size * arb(2) ** (-9 * int(ctx.prec) // 32)
        if self._reached.is_zero():
            return usual
        return min(usual, max(self._reached / 256, usual * arb(2) ** (-int(ctx.prec) // 2)))

    def advance(self, budget: Budget) -> None:
        wave, state = self.forcing.waves[self._piece], self._states[-1]
        at_joint = wave.start == self.time
        if at_joint:
            state = [x + self.forcing.impulses[self._piece][j] for j, x in enumerate(state)]
        patch, ends, residual, effect = self._step(wave, state, at_joint or self._at_kink, budget)
        if at_joint:
            self._kinks.join(self._patches[-1], patch)
        self._at_kink = self._kinks.arrive(patch)
        fading = arb(self.line.rate * (patch.start - patch.stop)).exp()
        growth = fading.max(arb(1))
        self.cells.append(Cell(patch.start, patch.stop, patch.poly, ((self._error + effect) * growth).upper()))
        self._error = (self._error * fading + effect * growth).upper()
        self._patches.append(patch)
        self._residuals.append(residual)
        self._states.append(ends)
        self._piece += patch.stop == wave.stop

    def distance(self, count: int, tail: Waveform, line: SweptLine, budget: Budget) -> arb:
        """A bound on |y - tail|·exp(rate·τ) for all τ >= 0, where the tail starts as the first `count` cells end.

        The tail solves the equation with the forcing's last wave, and holds the solution's modes at every zero right
        of the line. So the error of the cells followed by the tail has no pole there, and is bounded on the line. The
        change to the tail adds a jump in the state, and a residual for as long as the delays reach back to the cells.
        """
        collocation, now = self.collocation, tail.start

        def weight(start: fmpq, stop: fmpq) -> arb:
            return arb(line.rate * ((stop if line.rate > 0 else start) - now)).exp()

        jumps = [abs(x - y) for x, y in zip(self._states[count], _state_of(tail, collocation))]
        total = Residual([arb(0)] * len(line.norms), arb(0), jumps).effect(line)
        for patch, residual in zip(self._patches[1 : count + 1], self._residuals):
            total += residual.effect(line) * weight(patch.start, patch.stop)
        spread, direct, pending = arb(0), arb(0), list(zip(collocation.delays, collocation.coefficients))
        for patch in self._patches[: count + 1]:
            checkpoint()
            while pending and patch.stop + pending[-1][0] > now:  # the delays that reach back to this patch
                delay, row = pending.pop()
                growth = arb(line.rate * delay).exp()
                spread += Residual([abs(a) for a in row], arb(0), ()).effect(line) * growth
                direct += abs(row[-1]) * line.echo * growth
            if (start := max(patch.start, now - collocation.delays[-1])) < patch.stop:
                near, slip = _expansion(tail, start, patch.stop, budget, collocation.bits)
                gap = collocation.basis.bound(restricted(patch, start, patch.stop) - near) + slip
                total += gap * (spread * arb(patch.stop - start).sqrt() + direct) * weight(start, patch.stop)
        budget.left -= count / 2
        return total.upper()

    def _step(
        self, wave: Waveform, state: list[arb], at_kink: bool, budget: Budget
    ) -> tuple[StepPatch, list[arb], Residual, arb]:
        """Shorten the step until its error is within the tolerance, or is near it and has ceased to fall."""
        collocation, now, last = self.collocation, self.time, None
        length = min(self._length, self._opening) if at_kink else self._length
        at_rest = not now and not wave.all_modes() and all(x.is_zero() for x in state)
        for tries in range(int(ctx.prec)):
            stop = self._kinks.first(now, length, self.tolerance)
            if wave.stop is not None and (at_rest or wave.stop < stop):
                stop = wave.stop
            budget.left -= STEP_COST * (len(collocation.delays) + collocation.order / 4) ** 0.6 * (ctx.prec / 128) ** 2
            forcing = _expansion(wave, now, stop, budget, collocation.bits)
            patch, ends, residual = collocation.step(self._patches, stop, state, *forcing)
            effect = residual.effect(self.line)
            if effect <= self.tolerance or (last is not None and last < 4 * effect < 64 * self.tolerance):
                self._reached = max(self._reached, abs(patch.poly(arb(1))).mid())
                self._size = max(self._size, self._reached)
                if not at_rest:
                    self._plan(length, stop - now, effect, at_kink, tries > 0)
                return patch, ends, residual, effect
            length, last = length / 2, effect
            while length >= stop - now:
                length /= 2
        raise Blurred

    def _plan(self, length: fmpq, taken: fmpq, effect: arb, at_kink: bool, was_cut: bool) -> None:
        """Choose the next length, a power of two times the shortest delay so that matrices serve again."""
        size = self.collocation.basis.size
        room = int(float((self.tolerance / effect).log_base(2))) if effect > 0 else 4 * size
        self._steady = 0 if was_cut else self._steady + 1
        doublings = 0 if was_cut else min(max(3 * room // (2 * size), self._steady >= 4 and room > 0), 3)
        if doublings:
            self._steady = 0
        self._length = length
        while self._length * 2 <= taken * 2**doublings:
            self._length *= 2
        if at_kink:
            self._opening = self._length


def _expansion(wave: Waveform, start: fmpq, stop: fmpq, budget: Budget, bits: int) -> tuple[arb_poly, arb]:
    if not wave.modes:
        with precision(bits):
            return arb_poly([wave.offset]), arb(0)
    cell = cover(wave, start - wave.start, stop - wave.start, budget)
    return cell.poly, cell.error


def _state_of(wave: Waveform, collocation: Collocation) -> list[arb]:
    """The chain's state at the start of a wave that solves it."""
    state = [arb(0)] * collocation.order
    for mode in wave.all_modes():
        pole, poly = mode.root.value, acb_poly()
        past = [mode.poly(acb_poly([-delay, 1])) * (pole * -delay).exp() for delay in collocation.delays]
        for j in range(collocation.order, 0, -1):
            poly = sum((x * row[j] for x, row in zip(past, collocation.coefficients)), poly.derivative() + poly * pole)
            state[j - 1] += poly[0].real
    return state


def _least_size(zeros: Zeros, forcing: Forcing) -> arb:
    """A guess at the solution's size, from below: |s·Y(s)| is a mean of it, for s right of every pole."""
    rates = [mode.root.value.real.mid() for wave in forcing.waves for mode in wave.modes]
    point = 3 * max([arb(abs(zeros.causal.rate)).mid(), *rates])
    first = next((w.start for w, kick in zip(forcing.waves, forcing.impulses) if kick.length() or w.all_modes()), ZERO)
    size = arb(0)
    for _ in range(24):
        mean = abs(point * forcing.transform(acb(point)) / zeros.quasi.at(acb(point))) * (point * first).exp()
        size = max(size, mean.mid()) if mean.is_finite() else size
        point *= 7
        if point > zeros.causal.top and size > 0:
            break
    return size if size > 0 else arb(1)
