"""The loop at its samples, at z = exp(jω·dt), with weights in s at s = jω."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.numbers import ZERO, dyadic, precision, to_float
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.proof.balls import (
    INF,
    Enclosure,
    Exhausted,
    Number,
    ball,
    frequency_note,
    square_root,
    upper,
)
from tdsl.proof.frequency.models import (
    AxisModel,
    delayed_model,
    delayed_series,
    model_terms,
    size,
)
from tdsl.proof.frequency.ratios import peak_ratio, size_ratios
from tdsl.proof.frequency.response import FrequencyResponse, corners_of, quotient_bound
from tdsl.proof.rational.norms import squared_gain
from tdsl.proof.sampled.dynamics import SampledDynamics
from tdsl.proof.sampled.equations import Equations, column_denominators
from tdsl.proof.sampled.lagged import Lagged, Real, dot
from tdsl.proof.sampled.steady import series_of, shared_integrators
from tdsl.system.loop import Channel
from tdsl.system.matrix_poles import common_denominator, numerators


class ChangePoly:
    """A real polynomial in Δ = exp(jθ) - 1, as a function of the angle θ = ω·dt."""

    def __init__(self, poly: Real) -> None:
        self.poly, self._derivatives = poly, [acb_poly(poly)]

    def series(self, change: acb, turn: arb, count: int) -> acb_poly:
        """The first Taylor coefficients in x, where θ is turn·x more than at Δ = change."""
        return acb_poly([self._derivative(k)(change) for k in range(count)])(acb_poly([0, acb(0, turn)]))

    def remainder(self, change: acb, turn: arb, count: int) -> arb:
        """A bound on what those leave over for |x| <= 1. Δ then stays within `turn` of `change`."""
        return size(self._derivative(count)(acb_poly([change, turn]))) * turn**count

    @cached_property
    def squared_size(self) -> arb_poly:
        """As a polynomial in x = |Δ|². On the circle Δ² = -x·(Δ + 1), so the polynomial comes down to a + b·Δ."""
        a, b = arb_poly(), arb_poly()
        for coefficient in reversed(self.poly.coeffs()):
            moved = b.left_shift(1)
            a, b = arb(coefficient) - moved, a - moved
        return a * a + (b * (b - a)).left_shift(1)

    def _derivative(self, order: int) -> acb_poly:
        """By jθ, and over the order's factorial."""
        while len(found := self._derivatives) <= order:
            found.append(found[-1].derivative() * acb_poly([1, 1]) * fmpq(1, len(found)))
        return found[order]


@dataclass(frozen=True)
class WeightedPoly:
    """weight(s)·exp(-delay·s)·poly(Δ)."""

    weight: Poly
    delay: fmpq
    poly: ChangePoly


class SampledFrequencyResponse(FrequencyResponse):
    """The sum of the closed-loop maps, each times its weight. The map None is 1.

    If the weights are constants, it is a function of z alone, and has a `num_in_z`.
    """

    def __init__(
        self, closed: SampledDynamics, weights: Mapping[Channel | None, Transfer], smooth: Callable[[int], Equations]
    ) -> None:
        self.loop, self.dt, self.setup, self.smooth = closed.loop, closed.loop.dt, closed.setup, smooth
        self.common = common_denominator(weights.values()) if weights else Quasi.of(1)
        self.weights = dict(zip(weights, numerators(weights.values(), self.common)))
        maps = [(weight, closed.numerator(channel)) for channel, weight in self.weights.items()]
        self.num_in_z, self.den_in_z = None, closed.numerator(None)
        if self.common.poly == 1 and all(x.degree() == 0 and x.poly is not None for x in self.weights.values()):
            with precision(self.setup):
                self.num_in_z = dot([Lagged.exact(x) for x, _ in maps], [map_ for _, map_ in maps]).folded()
            maps = [(self.common, self.num_in_z)]
        self.num = [product for weight, map_ in maps for product in self._products(weight, map_)]
        self.den = self._products(self.common, self.den_in_z)
        if order := self.common.order_at_zero():
            self.shared_zeros = order + min(self.at_zero()[1], 0)

    @property
    def nyquist(self) -> arb:
        return arb.pi() / self.dt

    @cached_property
    def corners(self) -> tuple[float, float]:
        top, rates = math.pi / to_float(self.dt), []
        for product in (*self.num, *self.den):
            rates += corners_of(product.weight.coeffs())
            rates += [x / to_float(self.dt) for x in corners_of(product.poly.poly.coeffs())]
            rates += [1 / abs(to_float(product.delay))] if product.delay else []
        return min([top / 4, *(x for x in rates if x > 1e-20 * top)]), top

    def expand(self, centre: arb, count: int) -> tuple[acb_poly, acb_poly]:
        num, den = (delayed_series(self._about(x, centre, arb(1), count), centre, count) for x in (self.num, self.den))
        return num, den

    def cover(self, start: fmpq, stop: fmpq) -> tuple[AxisModel, AxisModel]:
        if not start and self.shared_zeros:
            return super().cover(start, stop)
        centre, radius, count = arb((start + stop) / 2), arb((stop - start) / 2), model_terms()
        line, change = acb_poly([acb(0, centre), acb(0, radius)]), acb(0, centre * self.dt).expm1()
        turn = radius * self.dt

        def model(products: Sequence[WeightedPoly]) -> AxisModel:
            rests = (size(acb_poly(x.weight)(line)) * x.poly.remainder(change, turn, count) for x in products)
            return delayed_model(self._about(products, centre, radius, count), sum(rests, arb(0)), centre, radius)

        return model(self.num), model(self.den)

    def peak(self, low: fmpq, high: arb | None) -> Enclosure | None:
        """With a constant weight and no long delay, |G|² is a ratio of polynomials in |Δ|², which rises with ω."""
        if self.num_in_z is None or len(self.num) != 1 or len(self.den) != 1:
            return None
        assert high is not None
        bits = int(ctx.prec) // 2 - 16
        with precision(self.setup):
            top, bottom = (x.poly.squared_size for x in (*self.num, *self.den))
            start, stop = self._squared_change(arb(low)), self._squared_change(high)
            level, place = peak_ratio(top, bottom, start, stop, arb(0), bits, _midway)
            if not level < INF:
                return None
            value = ball(square_root(top(place) / bottom(place)), level.sqrt())
        frequency = 2 * math.asin(min(float(square_root(place)) / 2, 1)) / to_float(self.dt)
        return Enclosure(value, note=frequency_note(frequency), frequency=frequency)

    def beyond(self, frequency: fmpq) -> tuple[fmpq, arb]:
        """Each product of num - centre·den, and each later one of den, is compared with den's first."""
        centre, rests = self._about_nyquist
        first, *others = products = [*self.den, *rests]
        if not frequency < self.nyquist:
            return ZERO, INF
        with precision(self.setup):
            start = self._squared_change(arb(frequency))
            polys = size_ratios([x.poly.squared_size for x in others], first.poly.squared_size, start, arb(4))
        lead, *weights = (arb_poly(squared_gain(x.weight)) for x in products)
        weighted = size_ratios(weights, lead, arb(frequency) ** 2, self.nyquist**2)
        ratios, count = [upper(x * y) for x, y in zip(polys, weighted)], len(self.den) - 1
        return centre, quotient_bound(ratios[count:], ratios[:count])

    @cached_property
    def _about_nyquist(self) -> tuple[fmpq, list[WeightedPoly]]:
        """That centre and those products. It is near the last value, unless weights keep them from cancelling."""
        if self.num_in_z is None or not math.isfinite(value := float(self.at(self.nyquist).real)):
            return ZERO, self.num
        with precision(self.setup):
            rest = (self.num_in_z + self.den_in_z * Lagged.of(Poly([-dyadic(value)]))).folded()
        return dyadic(value), self._products(self.common, rest)

    def at_zero(self) -> tuple[Number, int]:
        return self._at_zero

    @cached_property
    def _at_zero(self) -> tuple[Number, int]:
        """From the loop without its ripple, as far as that is exact.

        The true plant differs from it by some E with E(0) = 0, which changes a map by (map from w)·E·(map to u + d).
        """
        if not self.num:
            return ZERO, 0
        own, order = shared_integrators(self.loop), self.common.order_at_zero()
        dens = [*column_denominators(self.loop), *(row.den.terms[0][1] for row in self.loop.law.rows)]
        length = own + order + 2 * sum(map(valuation, dens)) + max(x.order_at_zero() for x in self.weights.values()) + 4
        smooth, shape = self.smooth(length), self.loop.shape

        def first(series: Poly) -> int:
            return valuation(series) if series.truncate(length) else length

        def lowest(channels: Sequence[Channel], with_input: bool = False) -> int:
            nums = [smooth.numerator(x) for x in channels]
            nums = [x + smooth.determinant if with_input and c.row == c.column else x for x, c in zip(nums, channels)]
            return min(first(series_of(num)) for num in nums) - own

        total, doubt = Poly(), length
        for channel, weight in self.weights.items():
            total += weight.taylor(length) * series_of(smooth.numerator(channel))
            if channel is not None and not self.loop.process.discrete:
                after = lowest([Channel(channel.output, "w", channel.row, k) for k in range(shape.sensors)])
                before = [Channel("u", channel.input, k, channel.column) for k in range(shape.actuators)]
                doubt = min(doubt, own + weight.order_at_zero() + after + 1 + lowest(before, channel.input == "d"))
        if (power := first(total)) < doubt:
            below = self.common.taylor(order + 1)[order] * series_of(smooth.determinant)[own]
            return total[power] / below, power - own - order
        num, den = self.expand(arb(0), max(doubt - own, order) + 1)
        value = (num[doubt - own] / den[order] / acb(0, 1) ** (doubt - own - order)).real
        if not value != 0:
            raise Exhausted("the order of the sampled response's zero at ω = 0 could not be found")
        return value, doubt - own - order

    def _products(self, weight: Quasi, map_: Lagged) -> list[WeightedPoly]:
        polys = [(lag * self.dt, ChangePoly(poly)) for lag, poly in map_.terms]
        return [WeightedPoly(p, own + lag, q) for own, p in weight.terms for lag, q in polys]

    def _about(
        self, products: Sequence[WeightedPoly], centre: arb, radius: arb, count: int
    ) -> list[tuple[fmpq, acb_poly]]:
        """Each product's delay, and its weight times that many terms of its polynomial, at ω = centre + radius·x."""
        line, change = acb_poly([acb(0, centre), acb(0, radius)]), acb(0, centre * self.dt).expm1()
        return [(x.delay, acb_poly(x.weight)(line) * x.poly.series(change, radius * self.dt, count)) for x in products]

    def _squared_change(self, frequency: arb) -> arb:
        chord = 2 * (frequency * self.dt / 2).sin()
        return chord * chord


def _midway(start: arb, stop: arb) -> arb:
    """Halfway on a logarithmic axis."""
    return (start * stop).sqrt() if start > 0 else stop / 256
