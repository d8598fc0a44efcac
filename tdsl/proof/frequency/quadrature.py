"""The integral of a squared gain over a sampled loop's frequencies."""

import heapq
import math
from itertools import count

from flint import acb_poly, arb, fmpq

from tdsl.algebra.numbers import ZERO, midpoint
from tdsl.proof.balls import INF, Blurred, Budget, ball, reciprocal, split
from tdsl.proof.frequency.gains import STRETCH_COST, first_stop, midway
from tdsl.proof.frequency.models import AxisModel, model_terms, size, squared, target_bits
from tdsl.proof.frequency.response import FrequencyResponse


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
    terms = model_terms()
    quotient = acb_poly([c.mid() for c in (num.poly * reciprocal(den.poly, terms)).truncate(terms).coeffs()])
    error = (size(num.poly - quotient * den.poly) + num.spread + size(quotient) * den.spread) / den.least
    primitive = squared(split(quotient)).integral()
    return (primitive(1) - primitive(-1)) / 2 + arb(0, (error * (2 * size(quotient) + error)).upper())
