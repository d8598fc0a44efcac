"""Continuous functions that are sums of modes, and the z-transforms of their samples."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq, fmpq_poly

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Part, Piece
from tdsl.proof.balls import reciprocal
from tdsl.proof.rational.roots import ORIGIN, Root, Spectrum
from tdsl.proof.rational.waveform import polynomial_part
from tdsl.proof.sampled.lagged import Lagged, Real, taylor
from tdsl.proof.sampled.poles import UNITY, DiscretePole, Poles, pole_at, poles_of
from tdsl.system.sampled_law import Z


class Basis(NamedTuple):
    """The real or the imaginary part of τ^power·exp(root·τ), on one segment of the sample time."""

    segment: int
    root: Root = ORIGIN
    power: int = 0
    is_imaginary: bool = False

    @property
    def is_constant(self) -> bool:
        return self.root is ORIGIN and not self.power


@dataclass(frozen=True)
class Flow:
    """poly(t) + Σ Re(Q(t)·exp(pt)), with a polynomial Q for each root p of `modes`."""

    poly: Poly
    modes: dict[Root, acb_poly]

    def advanced(self, time: fmpq) -> Flow:
        """The same function, with its time counted from `time`."""
        if not time:
            return self
        shift = acb_poly([time, 1])
        modes = {root: poly(shift) * (root.value * time).exp() for root, poly in self.modes.items()}
        return Flow(self.poly(Poly([time, 1])), modes)


class Sampler:
    """Samples every dt, at one precision, so that equal poles are the same object wherever they are met."""

    def __init__(self, dt: fmpq, spectrum: Spectrum) -> None:
        self.dt, self.spectrum, self.bits = dt, spectrum, int(ctx.prec)
        self._poles, self._zeros = {ORIGIN: UNITY}, {ORIGIN: UNITY}

    def roots(self, den: Poly) -> list[tuple[Root, int]]:
        return [(root, count) for factor, count in self.spectrum.factor(den) for root in factor.roots(self.bits)]

    def poles(self, den: Poly) -> Poles:
        """exp(p·dt) for the roots p of a polynomial in s."""
        return Counter({self._pole(root): count for root, count in self.roots(den)})

    def zeros(self, poly: Real) -> Poles:
        """The roots of a polynomial in Δ. With rational coefficients, their multiplicities are exact."""
        if not isinstance(poly, fmpq_poly):
            return poles_of(poly, self.dt)
        for root, _ in (roots := self.roots(poly)):
            if root not in self._zeros:
                self._zeros[root] = pole_at(root.value, self.dt, not root.is_real)
        return Counter({self._zeros[root]: count for root, count in roots})

    def polynomial(self, den: Poly) -> Real:
        """The monic polynomial in Δ with those roots."""
        product: Real = Poly([1])
        for pole, count in self.poles(den).items():
            re, im = pole.change.real, pole.change.imag
            factor = S if pole is UNITY else arb_poly([re * re + im * im, -2 * re, 1] if pole.is_pair else [-re, 1])
            product = product * factor**count
        return product

    def flow(self, parts: Iterable[Part], time: fmpq, column: int = 0) -> Flow:
        """The sum of the parts, with its time counted from `time`."""
        total, modes = Poly(), dict[Root, acb_poly]()
        for part in parts:
            own = {}
            num, den = acb_poly(part.nums[column]), acb_poly(part.den)
            for root, count in self.roots(part.den) if num.length() else ():
                if root is not ORIGIN:
                    inverse = reciprocal(taylor(den, root.value, 2 * count).right_shift(count), count)
                    series = laurent(num, inverse, root.value, count)
                    weight = 1 if root.is_real else 2
                    own[root] = acb_poly([weight * c / arb.fac_ui(k) for k, c in enumerate(series)])
            moved = Flow(polynomial_part(part)[column], own).advanced(time - part.anchor)
            total += moved.poly
            for root, poly in moved.modes.items():
                modes[root] = modes[root] + poly if root in modes else poly
        return Flow(total, modes)

    def transform(self, flow: Flow, den: Real, segment: int = 0) -> dict[Basis, Real]:
        """The polynomials N with Σ flow(k·dt + τ)·z^-k = Σ basis(τ)·z·N/den, where den has the flow's poles.

        By Newton's forward formula the sum is z·Σ d_i/Δ^(i + 1), for the differences d_i of the flow.
        """
        count, shift = int(den.degree()), Poly([self.dt, 1])
        series: dict[Basis, Real] = {}
        exact = [flow.poly]
        for _ in range(count - 1):
            exact.insert(0, exact[0](shift) - exact[0])
        for power in range(flow.poly.length()):
            series[Basis(segment, ORIGIN, power)] = Poly([difference[power] for difference in exact])
        for root, poly in flow.modes.items():
            change, differences = self._pole(root).change, [poly]
            for _ in range(count - 1):
                last = differences[0]
                differences.insert(0, last(shift) * (1 + change) - last if last.degree() else last * change)
            for power in range(poly.length()):
                column = [difference[power] for difference in differences]
                series[Basis(segment, root, power)] = arb_poly([c.real for c in column])
                if not root.is_real:
                    series[Basis(segment, root, power, True)] = arb_poly([-c.imag for c in column])
        return {basis: (poly * den).right_shift(count) for basis, poly in series.items()}

    def pulse(self, kernel: Rat, delay: fmpq, den: Real, phase: fmpq, segment: int = 0) -> dict[Basis, Lagged]:
        """A proper, delayed system behind a hold, from that phase of each sample on, as numerators over den."""
        lag, nums = self._pulse(kernel, delay, den, phase, segment)
        return {basis: Lagged.of(num, lag) for basis, num in nums.items()}

    def held(self, kernel: Rat, delay: fmpq, den: Real) -> Lagged:
        """The same at the samples."""
        lag, nums = self._pulse(kernel, delay, den, ZERO, 0)
        num = _at_the_start(nums)
        starts_at_zero = lag * self.dt == delay and kernel.relative_degree > 0
        return Lagged.of(num.truncate(den.degree()) if starts_at_zero else num, lag)

    def sampled(self, response: Sequence[Piece], den: Real) -> Lagged:
        """The z-transform of a response's samples, as a numerator over den."""
        terms = []
        for piece in response:
            for time, sign in ((piece.start, 1), (piece.stop, -1)):
                if time is not None and piece.parts:
                    lag = int((time / self.dt).ceil())
                    terms.append(
                        (lag, _at_the_start(self.transform(self.flow(piece.parts, lag * self.dt), den)) * sign)
                    )
        return Lagged.collect(terms) * Lagged.of(Z)

    def _pulse(self, kernel: Rat, delay: fmpq, den: Real, phase: fmpq, segment: int) -> tuple[int, dict[Basis, Real]]:
        """It is (1 - 1/z) times the transform of the step response."""
        lag = int((delay / self.dt - phase).ceil())
        step = self.flow([Part(delay, (kernel.num,), kernel.den * S)], (lag + phase) * self.dt)
        return lag, self.transform(step, den * S, segment)

    def _pole(self, root: Root) -> DiscretePole:
        if root not in self._poles:
            self._poles[root] = DiscretePole((root.value * self.dt).expm1(), root, not root.is_real)
        return self._poles[root]


def laurent(num: acb_poly, inverse: acb_poly, pole: acb, count: int) -> list[acb]:
    """The coefficients of 1/(x - pole), 1/(x - pole)², ... in num/den, given the series of (x - pole)^count/den."""
    series = taylor(num, pole, count) * inverse
    return [series[count - 1 - k] for k in range(count)]


def _at_the_start(nums: dict[Basis, Real]) -> Real:
    return sum((num for basis, num in nums.items() if not basis.power and not basis.is_imaginary), Poly())
