"""One step of a delay equation: a polynomial is proposed by Radau's collocation, and its residual is bounded.

With D = Σ a[k][j]·s^j·exp(-θ_k·s), the equation D y = f is the chain

    x_j' = x_{j-1} - Σ_k a[k][j]·y(t - θ_k)   for j < n, where x_{-1} = f,       Σ_k a[k][n]·y(t - θ_k) = x_{n-1}.

What a proposal leaves over in equation j reaches y through s^j/D, and so does a jump in x_j. Only those leftovers are
trusted, and not how the proposal was found. Every polynomial is in x, which runs from -1 to 1 over its step.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from flint import arb, arb_mat, arb_poly, ctx, fmpq, fmpq_poly, fmpz_poly

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import precision
from tdsl.proof.balls import Blurred
from tdsl.proof.delayed.contour import SweptLine
from tdsl.proof.rational.cells import Cell
from tdsl.proof.rational.waveform import taylor_terms
from tdsl.runtime.clock import checkpoint

_LEFT, _RIGHT = arb(-1), arb(1)


@dataclass(frozen=True)
class Residual:
    """Bounds on what is left over: the L2 norm in each equation, the supremum in the last, and each state's jump."""

    norms: Sequence[arb]
    peak: arb
    jumps: Sequence[arb]

    def effect(self, line: SweptLine) -> arb:
        """A bound on the error that it causes, but for the factor exp(-rate·(t - τ)) from its own times τ.

        It is Cauchy-Schwarz's, and s^n/D = (1 - (D - s^n·Δ)/D)/Δ.
        """
        *lower, last = (norm * gain for norm, gain in zip(self.norms, line.norms))
        jumps = (jump * peak for jump, peak in zip(self.jumps, line.peaks))
        return (sum(jumps, sum(lower, (self.peak + last) * line.echo))).upper()


@dataclass(frozen=True)
class StepPatch:
    """A polynomial on start <= t <= stop."""

    start: fmpq
    stop: fmpq
    poly: arb_poly


def restricted(patch: StepPatch | Cell, start: fmpq, stop: fmpq) -> arb_poly:
    """Its polynomial, in the x of a part of it."""
    if start == patch.start and stop == patch.stop:
        return patch.poly
    length = patch.stop - patch.start
    return patch.poly(arb_poly([(start + stop - patch.start - patch.stop) / length, (stop - start) / length]))


class RadauBasis:
    """The matrices that act on polynomials with `size` coefficients."""

    def __init__(self, size: int) -> None:
        self.size = size
        radau = fmpq_poly.legendre_p(size - 1) - fmpq_poly.legendre_p(size - 2)
        radau /= radau.leading_coefficient()
        square = (radau * radau).integral()
        self.radau, self.radau_norm = arb_poly(radau), arb(square(1) - square(-1)).sqrt()
        self.nodes = [arb.cos_pi_fmpq(fmpq(2 * k + 1, 2 * size)).mid() for k in reversed(range(size))]
        self.fit = arb_mat([self.powers(x) for x in self.nodes]).inv().mid()
        self._chebyshev = self._matrix([arb_poly(fmpz_poly.chebyshev_t(k)) for k in range(size)]).inv()
        monomials = [arb_poly([1]).left_shift(k) for k in range(size)]
        self._integrals = [self._matrix(monomials), self._matrix([self.integral(poly) for poly in monomials])]

    def powers(self, x: arb) -> list[arb]:
        return [x**k for k in range(self.size)]

    def padded(self, poly: arb_poly) -> list[arb]:
        return [*poly.coeffs(), *[arb(0)] * (self.size - poly.length())]

    def column(self, poly: arb_poly) -> arb_mat:
        return arb_mat(self.size, 1, self.padded(poly))

    def integral(self, poly: arb_poly) -> arb_poly:
        """The integral from -1 of what is left once Radau's polynomial has taken off the highest power."""
        primitive = (poly - self.radau * poly[self.size - 1]).truncate(self.size - 1).integral()
        return primitive - primitive(_LEFT)

    def integrals(self, count: int) -> arb_mat:
        """The matrix of that many integrations."""
        while len(self._integrals) <= count:
            checkpoint()
            self._integrals.append((self._integrals[1] * self._integrals[-1]).mid())
        return self._integrals[count]

    def bound(self, poly: arb_poly) -> arb:
        """A bound on |poly|, by Chebyshev's coefficients. The monomials' would be a million times too large."""
        inside = sum(map(abs, (self._chebyshev * self.column(poly.truncate(self.size))).entries()), arb(0))
        return sum(map(abs, poly.coeffs()[self.size :]), inside).upper()

    def _matrix(self, columns: list[arb_poly]) -> arb_mat:
        return arb_mat([self.padded(poly) for poly in columns]).transpose()


@lru_cache(maxsize=8)
def _basis(size: int, bits: int) -> RadauBasis:
    with precision(bits):
        return RadauBasis(size)


@lru_cache(maxsize=16)
def _delaying(basis: RadauBasis, share: fmpq) -> arb_mat:
    """The matrix that delays a patch by that share of its length, and interpolates it with 0 for what came before.

    Steps are powers of two times the shortest delay, so a few shares serve most loops.
    """
    points = [node - 2 * share for node in basis.nodes]
    return (basis.fit * arb_mat([basis.powers(x) if x > -1 else [0] * basis.size for x in points])).mid()


class Collocation:
    """The steps of one equation, to the working precision's accuracy. It keeps the matrices of each length of step.

    A long chain of stiff equations cancels many digits in a long step, so its arithmetic has more `bits`.
    """

    def __init__(self, quasi: Quasi) -> None:
        self.order, self.delays = quasi.degree(), [delay for delay, _ in quasi.terms]
        self.bits = int(ctx.prec) + 128 * max((self.order - 5) // 8, 0)
        self.basis = _basis(taylor_terms(), self.bits)
        with precision(self.bits):
            self.coefficients = [[arb(poly[j]) for j in range(self.order + 1)] for _, poly in quasi.terms]
        self._transposed = arb_mat(self.coefficients).transpose()
        self._matrices: dict[fmpq, tuple[arb_mat, dict[int, arb_mat]]] = {}

    def step(
        self, history: Sequence[StepPatch], stop: fmpq, state: Sequence[arb], forcing: arb_poly, slip: arb
    ) -> tuple[StepPatch, list[arb], Residual]:
        """The next patch, the state at its end, and its residual. f is within `slip` of `forcing`.

        The history reaches back by the longest delay.
        """
        checkpoint()
        with precision(self.bits):
            return self._step(history, stop, state, forcing, slip)

    def _step(
        self, history: Sequence[StepPatch], stop: fmpq, state: Sequence[arb], forcing: arb_poly, slip: arb
    ) -> tuple[StepPatch, list[arb], Residual]:
        basis, start = self.basis, history[-1].stop
        length, exact = stop - start, [x.mid() for x in state]
        slip += sum(map(abs, forcing.coeffs()[basis.size :]))
        forcing = forcing.truncate(basis.size)
        sources = [_overlapping(history, start - delay, stop - delay) for delay in self.delays]
        inverse, feedback = self._matrices_of(length)
        past = [self._past(found, start - delay, stop - delay) for found, delay in zip(sources, self.delays)]
        sums = [arb_poly(row) for row in (self._transposed * arb_mat([basis.padded(x) for x in past])).tolist()]
        solved = (inverse * basis.column(self._chain(sums, exact, forcing, length)[0])).mid()
        patch = StepPatch(start, stop, arb_poly(solved.entries()))
        for k, matrix in feedback.items():
            share = arb_poly((matrix * solved).mid().entries())
            sums = [total + share * a for total, a in zip(sums, self.coefficients[k])]
            past[k] += share
            sources[k].append(patch)
        left, ends, tops = self._chain(sums, exact, forcing, length)
        root, peak = arb(length).sqrt(), basis.bound(left)
        norms = [*(abs(top) * basis.radau_norm * arb(length / 2).sqrt() for top in tops), peak * root]
        norms[0] += slip * root
        peak += 0 if self.order else slip
        for k, delay in enumerate(self.delays):
            if len(sources[k]) > 1:
                most, norm = self._mismatch(StepPatch(start - delay, stop - delay, past[k]), sources[k])
                norms = [old + abs(a) * norm for old, a in zip(norms, self.coefficients[k])]
                peak += abs(self.coefficients[k][-1]) * most
        return patch, ends, Residual(norms, peak, [x.rad() for x in state])

    def _chain(
        self, sums: list[arb_poly], state: list[arb], forcing: arb_poly, length: fmpq
    ) -> tuple[arb_poly, list[arb], list[arb]]:
        """What the last equation leaves over, the state at the end, and the multiples of Radau's polynomial dropped.

        `sums` are those over k in each equation.
        """
        carry, half, ends, tops = forcing, arb(length / 2), [], []
        for total, initial in zip(sums, state):
            slope = carry - total
            tops.append(slope[self.basis.size - 1])
            carry = self.basis.integral(slope) * half + initial
            ends.append(carry(_RIGHT))
        return carry - sums[-1], ends, tops

    def _past(self, patches: list[StepPatch], start: fmpq, stop: fmpq) -> arb_poly:
        """y on an earlier stretch: exactly, within one patch; else interpolated, with 0 for what is not known yet."""
        if not patches:
            return arb_poly()
        if len(patches) == 1 and stop <= patches[0].stop:
            return restricted(patches[0], start, stop)
        values, nodes = [], list(reversed(self.basis.nodes))
        for patch in patches:
            length = patch.stop - patch.start
            shift, scale = arb((start + stop - patch.start - patch.stop) / length), arb((stop - start) / length)
            while nodes and (x := (shift + scale * nodes[-1]).mid()) < 1:
                values.append(patch.poly(x))
                nodes.pop()
        values += [arb(0)] * len(nodes)
        return arb_poly((self.basis.fit * arb_mat(len(values), 1, values)).mid().entries())

    def _mismatch(self, fitted: StepPatch, patches: list[StepPatch]) -> tuple[arb, arb]:
        """The supremum and the L2 norm of an interpolant's difference from the patches that it stands for."""
        most, square = arb(0), arb(0)
        for patch in patches:
            start, stop = max(patch.start, fitted.start), min(patch.stop, fitted.stop)
            gap = self.basis.bound(restricted(patch, start, stop) - restricted(fitted, start, stop))
            most, square = most.max(gap), square + gap * gap * (stop - start)
        return most, square.upper().sqrt()

    def _matrices_of(self, length: fmpq) -> tuple[arb_mat, dict[int, arb_mat]]:
        """The inverse of the step's operator, and the patch's share in the past of each delay shorter than it."""
        if length not in self._matrices:
            basis, half = self.basis, arb(length / 2)
            total, feedback = arb_mat(basis.size, basis.size), {0: basis.integrals(0)}
            for k, delay in enumerate(self.delays):
                checkpoint()
                if delay >= length:
                    break
                part = arb_mat(basis.size, basis.size)
                for count, a in enumerate(reversed(self.coefficients[k])):
                    if not a.is_zero():
                        part += basis.integrals(count) * (a * half**count)
                if delay:
                    feedback[k] = _delaying(basis, delay / length)
                total += part * feedback[k] if delay else part
            try:
                self._matrices[length] = total.solve(basis.integrals(0), algorithm="approx"), feedback
            except ZeroDivisionError:
                raise Blurred from None
        return self._matrices[length]


def _overlapping(history: Sequence[StepPatch], start: fmpq, stop: fmpq) -> list[StepPatch]:
    """The patches that share more than a point with a stretch of time."""
    first = last = bisect_right(history, start, key=lambda patch: patch.stop)
    while last < len(history) and history[last].start < stop:
        last += 1
    return list(history[first:last])
