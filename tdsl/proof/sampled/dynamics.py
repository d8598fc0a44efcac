"""The sampled loop at one precision: its characteristic function χ, its poles, and the sequences that have them."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from functools import cached_property

from flint import acb, acb_poly, fmpq_poly

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import precision
from tdsl.algebra.polynomials import Poly, is_hurwitz, is_schur, valuation
from tdsl.proof.balls import Undefined
from tdsl.proof.rational.roots import Spectrum
from tdsl.proof.rational.scope import MAX_DEGREE
from tdsl.proof.sampled.contour import Circle, SlowZeros, mean_size
from tdsl.proof.sampled.equations import column_denominators, repeated_poles, sampled_equations
from tdsl.proof.sampled.flows import Basis, Sampler
from tdsl.proof.sampled.forms import FormPiece, goal_bits, in_powers, total
from tdsl.proof.sampled.inverse import Inverter, Numerators, envelope
from tdsl.proof.sampled.lagged import NEAR, Lagged, Real, divided, last_lags, taylor
from tdsl.proof.sampled.poles import DiscretePole, Poles
from tdsl.system.loop import Channel
from tdsl.system.sampled import SampledLoop
from tdsl.system.sampled_law import Z, is_stable_in_change

SHORT = 40
"""Up to this many samples of delay, each is given a pole."""

MOST_STEPS = 64
"""The most passes around the loop that are written out, before the slow poles take over."""

ILL_POSED = "the loop is ill-posed: 1 + PC is 0 at infinite frequency"


class SampledDynamics:
    """For a proof at `bits`. Polynomials and roots lose digits, so use it at `setup` bits.

    Long delays stay lags. A response is then a sum over its passes around the loop (the method of steps), up to a
    horizon; from there on it is the modes outside a circle, with Cauchy's bound on the others.
    """

    def __init__(self, loop: SampledLoop, spectrum: Spectrum, bits: int) -> None:
        self.loop, self.bits = loop, bits
        order = sum(int(den.degree()) for den in column_denominators(loop)) + sum(row.order for row in loop.law.rows)
        if order > MAX_DEGREE:
            raise LimitExceeded(
                f"the loop has degree {order}, past the prover's {MAX_DEGREE}: reduce the model's order"
            )
        self._build(3 * bits + 16 * order, spectrum)
        if self.has_lags:  # each pass around the loop adds modes that cancel more
            passes = 4 * self.characteristic.terms[-1][0] // self.characteristic.terms[1][0]
            if passes > 8:
                self._build(self.setup + 24 * min(passes, MOST_STEPS), spectrum)

    def _build(self, setup: int, spectrum: Spectrum) -> None:
        loop, self.setup = self.loop, setup
        with precision(setup):
            self.sampler = Sampler(loop.dt, spectrum)
            self.equations = sampled_equations(loop, self.sampler)
            shared, is_discrete = repeated_poles(loop).num, loop.process.discrete
            own = shared.right_shift(valuation(shared))(Z) if is_discrete else self.sampler.polynomial(shared)
            self.shared: Real = loop.law.hidden.den * own
            is_harmless = is_stable_in_change(loop.law.hidden.den) and (is_schur if is_discrete else is_hurwitz)(shared)
            self.is_dense = self._is_short() or not is_harmless
            if self.is_dense and self.equations.determinant.span > MAX_DEGREE:
                raise LimitExceeded(
                    f"several actuators share a pole that is not stable, and then the delays may add up to at most "
                    f"{MAX_DEGREE} samples: use a larger dt"
                )
            whole = self.reduced(self.equations.determinant)
            whole = whole.folded(whole.span if self.is_dense else NEAR)
        if not whole or whole.terms[0][1].degree() - whole.terms[0][0] < self._degree():
            raise Undefined(ILL_POSED)
        self.lag = whole.terms[0][0]
        self.characteristic = whole.delayed(-self.lag)

    def reduced(self, function: Lagged) -> Lagged:
        """χ or a map's numerator, without the poles that only the equations' form repeats."""
        if not (self.is_dense and self.shared.degree() and function):
            return function
        ((lag, poly),) = function.folded(function.span).terms
        quotient, rest = divided(poly, self.shared)
        assert not any(coefficient != 0 for coefficient in rest.coeffs())
        return Lagged.of(quotient, lag)

    def numerator(self, channel: Channel | None) -> Lagged:
        """Of a map between samples, with its lags apart. That of None, the map 1, is the denominator."""
        with precision(self.setup):
            return self.reduced(self.equations.numerator(channel)).folded().delayed(-self._first_lag)

    @cached_property
    def _first_lag(self) -> int:
        return self.reduced(self.equations.determinant).folded().terms[0][0]

    @property
    def has_lags(self) -> bool:
        return len(self.characteristic.terms) > 1

    @cached_property
    def first_poles(self) -> Poles:
        """The roots of χ's first term. Until feedback arrives, they are the plant's and the controller's."""
        poly, equations = self.characteristic.terms[0][1], self.equations
        is_open = not self.lag and all(x.terms[0][0] > 0 for row in equations.feedback for x in row if x)
        if (
            not is_open
            or isinstance(poly, fmpq_poly)
            or self.loop.process.discrete
            or (self.is_dense and self.shared.degree())
        ):
            return self.sampler.zeros(poly)
        own = [self.sampler.zeros(den.terms[0][1]) for den in equations.c]
        return sum([*own, *map(self.sampler.poles, column_denominators(self.loop))], Counter())

    @cached_property
    def contour(self) -> SlowZeros:
        return SlowZeros(self.characteristic, self.first_poles, self.loop.dt)

    @cached_property
    def circle(self) -> Circle:
        return self.contour.circle()

    @property
    def poles(self) -> Poles:
        """The zeros of χ; with lags, those outside the circle."""
        return self.circle.zeros if self.has_lags else self.first_poles

    def all_poles(self) -> Poles:
        """Those, and the ones that a realisation hides."""
        hidden = repeated_poles(self.loop).den
        own = self.sampler.zeros(hidden(Z)) if self.loop.process.discrete else self.sampler.poles(hidden)
        return self.poles + own + self.sampler.zeros(self.loop.law.hidden.num)

    def is_clear_of(self, pole: DiscretePole) -> bool:
        """Whether that is shown to be no pole of the loop."""
        return self.characteristic.at(pole.change) != 0

    def sequences(self, nums: dict[Basis, Lagged], den: Real, poles: Poles, inverter: Inverter) -> list[FormPiece]:
        """The inverse transform of nums/(χ·den), for a monic den with those poles."""
        spans = []
        for lag, group in grouped(nums, SHORT if self.is_dense else NEAR):
            if self.has_lags:
                spans += self._stepped(group, lag - self.lag, den, poles, inverter)
            else:
                whole = den * self.characteristic.terms[0][1]
                spans += inverter.spans(group, lag - self.lag, whole, poles + self.first_poles)
        return spans

    def pulse_response(self, num: Lagged) -> list[FormPiece]:
        """Of the map with that `numerator`, held from each sample to the next."""
        with precision(self.setup):
            nums, inverter = {Basis(0): num.delayed(self._first_lag)}, Inverter(self.sampler, self.bits)
            return total(self.sequences(nums, Poly([1]), Counter(), inverter), self.loop.dt)

    def _stepped(self, nums: Numerators, lag: int, den: Real, poles: Poles, inverter: Inverter) -> list[FormPiece]:
        (steps, horizon), first, dt = self._steps, self.characteristic.terms[0][1], self.loop.dt
        horizon += min(0, den.degree() - max(num.degree() for num in nums.values()))
        early, passing = [], Inverter(self.sampler, self.bits)
        for later, (poly, power) in steps.items():
            own = poles + Counter({pole: count * power for pole, count in self.first_poles.items()})
            early += passing.spans({x: num * poly for x, num in nums.items()}, lag + later, den * first**power, own)
        circle, apart, balls = self.circle, inverter.apart(poles + self.circle.zeros), acb_poly(den)
        outside = Counter({pole: count for pole, count in apart.items() if pole.modulus > circle.modulus})
        inverter.lumped.update(pole.root for pole in apart if pole not in outside)

        def local(point: acb, count: int) -> acb_poly:
            return self.characteristic.taylor(point, count) * taylor(balls, point, count)

        with precision(96):
            weights, scale = circle.weights(poles), circle.modulus**horizon
            rest = envelope({basis: mean_size(num, weights) * scale for basis, num in nums.items()}, circle.root)
        stop = (lag + horizon) * dt
        start = min((span.start for span in early), default=stop)
        return [
            *(in_powers(piece, dt, self.bits // 2) for piece in total(early, dt, start, stop)),
            FormPiece(stop, None, inverter.modes(nums, horizon - 1, outside, local) + rest),
        ]

    @cached_property
    def _steps(self) -> tuple[dict[int, tuple[Real, int]], int]:
        """1/χ = Σ z^-lag·poly/p^power, for χ's first term p; and the first sample at which terms are missing."""
        (_, first), *others = self.characteristic.terms
        wanted = (goal_bits(self.bits) + 8) * math.log(2) / -float(self.circle.modulus.log())
        steps: dict[int, tuple[Real, int]] = {}
        queue, arriving = [0], {0: [(Poly([1]), 1)]}
        while len(steps) < MOST_STEPS and queue[0] <= wanted:
            lag = heapq.heappop(queue)
            parts = arriving.pop(lag)
            power = max(own for _, own in parts)
            steps[lag] = sum((poly * first ** (power - own) for poly, own in parts), Poly()), power
            for later, poly in others:
                if lag + later not in arriving:
                    heapq.heappush(queue, lag + later)
                arriving.setdefault(lag + later, []).append((-poly * steps[lag][0], power + 1))
        missing = ((lag, *part) for lag, parts in arriving.items() for part in parts)
        return steps, min(lag + power * first.degree() - max(poly.degree(), 0) for lag, poly, power in missing)

    def _degree(self) -> int:
        """The highest power of z in a χ that is well-posed."""
        dens = (*self.equations.a, *self.equations.c)
        return sum(int(den.terms[0][1].degree()) for den in dens) - (self.shared.degree() if self.is_dense else 0)

    def _is_short(self) -> bool:
        """A delay much shorter than the longest would need many steps, so then more is multiplied out."""
        lags = sorted(set(last_lags((lag for lag, _ in self.equations.determinant.terms), NEAR).values()))
        return len(lags) < 2 or lags[-1] <= SHORT or lags[-1] <= 3 * SHORT and 3 * lags[1] < lags[-1]


def grouped(nums: dict[Basis, Lagged], gap: int) -> list[tuple[int, Numerators]]:
    """The numerators by their lags, with those that lie close multiplied out."""
    lags = [lag for num in nums.values() for lag, _ in num.terms]
    targets = last_lags(lags, gap if max(lags, default=0) - min(lags, default=0) <= gap else NEAR)
    groups: dict[int, Numerators] = {}
    for basis, num in nums.items():
        for lag, poly in num.moved(targets).terms:
            groups.setdefault(lag, {})[basis] = poly
    return list(groups.items())
