"""The loop at its samples, at z = exp(jω·dt), with weights in s at s = jω."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

from flint import acb, acb_poly, arb, ctx, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.numbers import ZERO, midpoint, to_float
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.proof.balls import INF, Blurred, Budget, Exhausted, Number, ball, split
from tdsl.proof.frequency.gains import STRETCH_COST, first_stop, midway
from tdsl.proof.frequency.models import AxisModel, model_terms, size, squared, target_bits, truncated
from tdsl.proof.frequency.response import FrequencyResponse
from tdsl.proof.frequency.transfer import turning
from tdsl.proof.sampled.closed import SampledDynamics
from tdsl.proof.sampled.equations import Equations, column_denominators
from tdsl.proof.sampled.lagged import Lagged, sizes
from tdsl.proof.sampled.poles import float_roots
from tdsl.proof.sampled.steady import series_of, shared_integrators
from tdsl.system.loop import Channel
from tdsl.system.matrix_poles import common_denominator, numerators


@dataclass(frozen=True)
class WeightedPoly:
    """weight(s)·exp(-delay·s)·poly(Δ)."""

    weight: acb_poly
    delay: fmpq
    poly: acb_poly


class SampledFrequencyResponse(FrequencyResponse):
    """The sum of the closed-loop maps, each times its weight. The map None is 1."""

    def __init__(
        self, closed: SampledDynamics, weights: Mapping[Channel | None, Transfer], smooth: Callable[[int], Equations]
    ) -> None:
        self.loop, self.dt, self.smooth = closed.loop, closed.loop.dt, smooth
        self.common = common_denominator(weights.values()) if weights else Quasi.of(1)
        self.weights = dict(zip(weights, numerators(weights.values(), self.common)))
        self.num = [
            product
            for channel, weight in self.weights.items()
            for product in self._products(weight, closed.numerator(channel))
        ]
        self.den = self._products(self.common, closed.numerator(None))
        if order := self.common.order_at_zero():
            self.shared_zeros = order + min(self.at_zero()[1], 0)

    @property
    def nyquist(self) -> arb:
        return arb.pi() / self.dt

    @cached_property
    def corners(self) -> tuple[float, float]:
        top, rates = math.pi / to_float(self.dt), []
        for product in (*self.num, *self.den):
            rates += [float(abs(root)) for root in float_roots(product.weight)]
            rates += [float(abs(root) / self.dt) for root in float_roots(product.poly)]
            rates += [1 / abs(to_float(product.delay))] if product.delay else []
        return min([top / 4, *(x for x in rates if x > 1e-20 * top)]), top

    def expand(self, centre: arb, count: int) -> tuple[acb_poly, acb_poly]:
        line, angle = acb_poly([acb(0, centre), acb(0, 1)]), acb(0, centre * self.dt)
        change = self._change(angle, acb(0, self.dt), count)

        def series(product: WeightedPoly) -> acb_poly:
            rate = acb(0, -product.delay)
            part = product.weight(line).truncate(count) * _composed(product.poly, change, count)
            return (part * turning(rate, (rate * centre).exp(), count) if product.delay else part).truncate(count)

        return sum(map(series, self.num), acb_poly()), sum(map(series, self.den), acb_poly())

    def cover(self, start: fmpq, stop: fmpq) -> tuple[AxisModel, AxisModel]:
        """A delay that turns too often is not expanded. With K terms, the series of exp(jθx) errs by |θx|^K/K!."""
        if not start and self.shared_zeros:
            return super().cover(start, stop)
        centre, radius, terms = arb((start + stop) / 2), arb((stop - start) / 2), model_terms()
        line, factorial = acb_poly([acb(0, centre), acb(0, radius)]), arb.fac_ui(terms)
        turn, small = radius * self.dt, arb(2) ** (-int(ctx.prec) // 2)
        few = next((k for k in range(2, terms) if turn ** (k - 1) < small * arb.fac_ui(k)), terms)
        change, slip = self._change(acb(0, centre * self.dt), acb(0, turn), few), turn**few / arb.fac_ui(few)
        step, reach = change - change[0], size(change - change[0]) + slip

        def model(products: Sequence[WeightedPoly]) -> AxisModel:
            total, error, fast = acb_poly(), arb(0), []
            for product in products:
                local, weight = product.poly(acb_poly([change[0], 1])), product.weight(line)
                slope = sizes(local).derivative()(reach)
                part, angle = truncated(local(step) * weight, slope * slip * size(weight)), radius * abs(product.delay)
                error += part.error
                if not angle < terms / 5:
                    fast.append(part.poly)
                elif product.delay:
                    error += part.size * angle**terms / factorial
                    rate = acb(0, -product.delay)
                    total += part.poly * turning(rate * radius, (rate * centre).exp(), terms)
                else:
                    total += part.poly
            return truncated(total, error, tuple(fast))

        return model(self.num), model(self.den)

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
        return [
            WeightedPoly(acb_poly(p), own + lag * self.dt, q) for own, p in weight.terms for lag, q in map_.in_balls
        ]

    def _change(self, angle: acb, step: acb, count: int) -> acb_poly:
        """The series of Δ = exp(angle + step·x) - 1."""
        return turning(step, angle.exp(), count).right_shift(1).left_shift(1) + angle.expm1()


def mean_square(response: FrequencyResponse, budget: Budget) -> arb:
    """The integral of |G|²/π up to the Nyquist frequency. The stretch with the widest enclosure is split."""
    assert response.nyquist is not None
    top, order = midpoint(response.nyquist.lower()), count()
    queue: list[tuple[float, int, fmpq, fmpq, arb]] = []
    first = min(first_stop(response, ZERO), top / 2)
    new, low, doubt = [(ZERO, first), (first, top)], 0.0, 0.0
    while True:
        for start, stop in new:
            budget.left -= STRETCH_COST
            value = _square_integral(*response.cover(start, stop)) * (stop - start)
            heapq.heappush(
                queue, (-float(value.rad()) if value.is_finite() else -math.inf, next(order), start, stop, value)
            )
        if next(order) % 8 < 3 or budget.is_spent:
            low, doubt = sum(max(float(x[4].lower()), 0) for x in queue if x[4].is_finite()), -sum(x[0] for x in queue)
            if doubt <= low * 2.0 ** -target_bits() or budget.is_spent:
                break
        *_, start, stop, _ = heapq.heappop(queue)
        new = [(start, midway(start, stop)), (midway(start, stop), stop)]
    if math.isinf(doubt):
        raise Blurred
    sliver = abs(response.at(ball(top, response.nyquist))) ** 2 * (response.nyquist - top)
    return sum((x[4] for x in queue), sliver) / arb.pi()


def _square_integral(num: AxisModel, den: AxisModel) -> arb:
    """The mean of |num/den|² on a stretch, from the series of the quotient and what that leaves over."""
    if not den.least > 0:
        return ball(0, INF)
    series: list[acb] = []
    for k in range(model_terms()):
        series.append(((num.poly[k] - sum(series[j] * den.poly[k - j] for j in range(k))) / den.poly[0]).mid())
    quotient = acb_poly(series)
    error = (size(num.poly - quotient * den.poly) + num.spread + size(quotient) * den.spread) / den.least
    primitive = squared(split(quotient)).integral()
    return (primitive(1) - primitive(-1)) / 2 + arb(0, (error * (2 * size(quotient) + error)).upper())


def _composed(poly: acb_poly, series: acb_poly, count: int) -> acb_poly:
    """The first terms of poly(series)."""
    local, step, total = poly(acb_poly([series[0], 1])), series - series[0], acb_poly()
    for k in reversed(range(min(count, local.length()))):
        total = (total * step).truncate(count) + local[k]
    return total
