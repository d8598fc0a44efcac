"""The peak gain of a system, or of a matrix of systems, over a band of frequencies."""

import heapq
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

from flint import acb_mat, arb, arb_poly, fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO, dyadic, log2_size, midpoint, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import (
    INF,
    Budget,
    Enclosure,
    Exhausted,
    ball,
    bounded_by,
    frequency_note,
    highest,
    is_tight,
    lower,
    split,
    upper,
)
from tdsl.proof.frequency import matrices
from tdsl.proof.frequency.models import AxisModel, squared, target_bits
from tdsl.proof.frequency.ratios import peak_ratio
from tdsl.proof.frequency.response import FrequencyResponse, quotient_bound
from tdsl.proof.frequency.transfer import TransferResponse
from tdsl.proof.rational.norms import gain_is_at_most, rational_peak_gain

Responses = Sequence[Sequence[FrequencyResponse]]

STRETCH_COST = 150
"""The work of bounding one system on one stretch, in the units of the prover's budget."""

_PATIENCE = 60_000
"""The work after which a search makes do with the accuracy that it has, at 128 bits. It grows with the precision."""

_ROUNDED_UP = 1 + fmpq(1, 10**12)
"""A frequency written as pi/dt is rounded, and may then pass the Nyquist frequency by this factor."""


def peak_gain(entries: Responses, low: fmpq, high: fmpq | None, structured: bool, budget: Budget) -> Enclosure:
    """The supremum of the largest, or the structured, singular value for low <= ω <= high (None: without end)."""
    flat = [entry for row in entries for entry in row]
    if len(flat) == 1 and flat[0].magnitude is not None:
        return rational_peak_gain(flat[0].magnitude, low, high)
    nyquist = next((entry.nyquist for entry in flat if entry.nyquist is not None), None)
    if nyquist is not None and low > nyquist * _ROUNDED_UP:
        raise SpecError(
            f"the frequency {to_float(low):g} is past the sampled loop's Nyquist frequency, {float(nyquist):g}: "
            "lower it, or sample faster"
        )
    top = None if high is None else arb(high)
    if nyquist is not None:
        top = (nyquist if top is None else top.min(nyquist)).max(arb(low))
    if len(flat) == 1 and (found := flat[0].peak(low, top)):
        return found
    if pole := next(filter(None, (entry.pole_within(low, high) for entry in flat)), None):
        return pole
    if (systems := rational_matrix(entries)) is not None:
        return _rational_peak(systems, low, high, structured, budget)
    return _PeakSearch(entries, structured and len(flat) > 1, budget).run(low, top)


def rational_matrix(entries: Responses) -> list[list[Rat]] | None:
    """A matrix of rational functions with the same singular values, if one is known."""
    if len(entries) == 1 or len(entries[0]) == 1:  # the phases of a vector's entries do not matter
        rows = [[entry.magnitude for entry in row if entry.magnitude is not None] for row in entries]
    else:
        rows = [[entry.rational for entry in row if entry.rational is not None] for row in entries]
    return rows if all(len(row) == len(entries[0]) for row in rows) else None


def _rational_peak(
    systems: list[list[Rat]], low: fmpq, high: fmpq | None, structured: bool, budget: Budget
) -> Enclosure:
    """With 1/s for s, high frequencies become low ones, and a peak at ∞ an ordinary one.

    A search cannot bound a flat gain closely, so exact arithmetic is then asked whether the best value met is the peak.
    """
    entries = [[TransferResponse(Transfer.of(system)) for system in row] for row in systems]
    middle = max(low, dyadic(max(entry.corners[1] for row in entries for entry in row))) if high is None else high
    searches = [_PeakSearch(entries, structured, budget)]
    found = searches[0].run(low, arb(middle))
    if high is None:
        mirrored = [[TransferResponse(Transfer.of(_inverted(system))) for system in row] for row in systems]
        searches.append(_PeakSearch(mirrored, structured, budget))
        far = searches[1].run(ZERO, arb(1 / middle))
        frequency = 1 / far.frequency if far.frequency else math.inf
        found = highest([found, replace(far, note=frequency_note(frequency), frequency=frequency)])
    if not is_tight(found.value, target_bits() - 2):
        best = max(search.best for search in searches)
        with suppress(Exhausted):
            if gain_is_at_most(systems, limit := midpoint(best) * (1 + fmpq(1, 2**48)), low, high):
                return replace(found, value=ball(best, limit), span=None)
    return found


def _inverted(system: Rat) -> Rat:
    degree = max(system.num.degree(), system.den.degree())
    return Rat(*(Poly([side[degree - k] for k in range(degree + 1)]) for side in (system.num, system.den)))


@dataclass(frozen=True)
class Ceiling:
    """The gain is at most `high` on a stretch, and probably near that at `place`, from -1 to 1."""

    high: arb
    place: arb


def gain_bound(num: AxisModel, den: AxisModel, enough: arb) -> Ceiling:
    """Bound |num/den| on a stretch. No effort goes into a bound that is already below `enough`.

    The parts that turn fast are each compared with the rest of den.
    """
    bottom = squared(den.parts) - den.error * (2 * den.size + den.error)

    def ratio(top: arb_poly, floor: arb) -> Ceiling:
        bits = target_bits() + 4
        high, place = peak_ratio(top, bottom, arb(-1), arb(1), upper(floor * floor), bits, lambda a, b: (a + b) / 2)
        return Ceiling(upper(high.sqrt()), place)

    above, below = ([ratio(squared(split(part)), arb(0)).high for part in side.fast] for side in (num, den))
    if not (room := 1 - sum(below, arb(0))) > 0 or INF in above:
        return Ceiling(INF, arb(0))
    top = squared(num.parts) + num.error * (2 * num.size + num.error)
    main = ratio(top, max(lower(enough * room - sum(above)), arb(0)))
    return Ceiling(quotient_bound([main.high, *above], below), main.place)


def midway(start: fmpq, stop: fmpq) -> fmpq:
    """Where to split a stretch: halfway on a logarithmic axis, if it is a long one."""
    if not start:
        return stop / 4
    return (start + stop) / 2 if stop <= 4 * start else start * fmpq(2) ** max(log2_size(stop / start) // 2, 1)


def first_stop(response: FrequencyResponse, start: fmpq) -> fmpq:
    """The end of the stretch that is cut off the tail from `start`."""
    return 3 * start if start else fmpq(2) ** log2_size(dyadic(response.corners[0]))


class _PeakSearch:
    """Split whichever stretch has the highest bound, until that is close to the highest value met."""

    def __init__(self, entries: Responses, structured: bool, budget: Budget) -> None:
        self.entries, self.structured, self.budget = entries, structured, budget
        self.flat = [entry for row in entries for entry in row]
        self.best, self.where, self.tolerance = arb(0), 0.0, 1 + arb(2) ** -target_bits()
        self.queue: list[tuple[arb, int, fmpq, fmpq | None]] = []
        self.order = count()

    def run(self, low: fmpq, top: arb | None) -> Enclosure:
        self.top, self.end = top, None if top is None else midpoint(top.upper())
        self._visit(arb(low))
        if top is None:
            limits = list(zip(*(entry.recurring() for entry in self.flat)))
            for values in limits if len(self.flat) == 1 else limits[:1]:
                self._record(self._matrix(values), math.inf)
        else:
            self._visit(top)
        self._add(low, None)
        reserve = max(self.budget.left - _PATIENCE * len(self.flat) * (target_bits() / 32) ** 3, 0)
        while True:
            high, _, start, stop = heapq.heappop(self.queue)
            high = max(-high, self.best)
            is_thin = stop is not None and (stop - start) * 2 ** (2 * target_bits()) <= stop
            if high <= self.best * self.tolerance or is_thin or self.budget.is_spent or self.budget.left < reserve:
                return bounded_by(self.best, high, note=frequency_note(self.where), frequency=self.where)
            middle = first_stop(self.flat[0], start) if stop is None else midway(start, stop)
            self._add(start, middle)
            self._add(middle, stop)

    def _add(self, start: fmpq, stop: fmpq | None) -> None:
        """Without a stop, it is all the rest of the band."""
        if stop is None and self.end is not None and first_stop(self.flat[0], start) >= self.end:
            stop = self.end
        self.budget.left -= STRETCH_COST * len(self.flat)
        high = self._tail(start) if stop is None else self._stretch(start, stop)
        heapq.heappush(self.queue, (-high, next(self.order), start, stop))

    def _tail(self, start: fmpq) -> arb:
        if not start:
            return INF
        centres, radii = zip(*(entry.beyond(start) for entry in self.flat))
        if len(self.flat) == 1:
            return upper(abs(centres[0]) + radii[0])
        return matrices.bound([self._matrix(centres)], self._matrix(radii), self.structured)

    def _stretch(self, start: fmpq, stop: fmpq) -> arb:
        models = [entry.cover(start, stop) for entry in self.flat]
        if len(models) == 1:
            bound = gain_bound(*models[0], self.best)
        else:
            values, slopes, errors = (self._matrix(x) for x in zip(*(matrices.line(*model) for model in models)))
            bound = Ceiling(matrices.bound([values - slopes, values + slopes], errors, self.structured), arb(0))
        if bound.high > self.best * self.tolerance:
            frequency = arb((start + stop + (stop - start) * midpoint(bound.place)) / 2)
            if self.top is None or frequency <= self.top:
                self._visit(frequency)
        return bound.high

    def _visit(self, frequency: arb) -> None:
        self._record(self._matrix([entry.at(frequency) for entry in self.flat]), float(frequency))

    def _record(self, values: acb_mat, frequency: float) -> None:
        gain = abs(values[0, 0]) if len(self.flat) == 1 else matrices.floor(values, self.structured)
        if gain.is_finite() and gain.lower() > self.best:
            self.best, self.where = gain.lower(), frequency

    def _matrix(self, values: Sequence[object]) -> acb_mat:
        return acb_mat(len(self.entries), len(self.entries[0]), list(values))
