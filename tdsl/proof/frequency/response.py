"""What the prover asks of a system in the frequency domain."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import pairwise

from flint import acb, acb_poly, arb, fmpq

from tdsl.algebra.numbers import ZERO, dyadic
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import INF, Enclosure, Number, ball, upper
from tdsl.proof.frequency.models import AxisModel, model_terms


class FrequencyResponse(ABC):
    """G(ω) = num(ω)/den(ω), for entire functions num and den of a real frequency ω >= 0."""

    rational: Rat | None = None
    """G as a function of s = jω, if it is a rational one. Exact arithmetic then takes over."""

    magnitude: Rat | None = None
    """A rational function of s = jω with the same size as G, if there is one."""

    shared_zeros: int = 0
    """The order of a zero at ω = 0 that num and den both have."""

    @property
    def nyquist(self) -> arb | None:
        """The highest frequency, for a sampled loop. G is real there, unless a weight in s makes it complex."""
        return None

    @property
    @abstractmethod
    def corners(self) -> tuple[float, float]:
        """Roughly the least and the greatest frequency at which G changes its course. No bound relies on them."""

    @abstractmethod
    def expand(self, centre: arb, count: int) -> tuple[acb_poly, acb_poly]:
        """The first Taylor coefficients of num and of den in ω - centre, valid for every centre in that ball."""

    @abstractmethod
    def at_zero(self) -> tuple[Number, int]:
        """(c, k) such that G = c·(jω)^k·(1 + O(ω)), with c not 0 unless G is."""

    def pole_within(self, low: fmpq, high: fmpq | None) -> Enclosure | None:
        """An infinite gain, if G is shown to have no bound on the band. None says nothing."""
        return Enclosure(INF, note="at ω = 0", frequency=0.0) if not low and self.at_zero()[1] < 0 else None

    def peak(self, low: fmpq, high: arb | None) -> Enclosure | None:
        """The supremum of |G| on a band, if it has a quicker way to that than a search."""
        return None

    def beyond(self, frequency: fmpq) -> tuple[fmpq, arb]:
        """The centre and radius of a disc that holds G(ω) for every ω >= frequency, up to the Nyquist frequency."""
        return ZERO, INF

    def recurring(self) -> list[acb]:
        """Real values that G comes as close to as one likes, at ever higher frequencies.

        The first is for the frequencies at which every delay has made a whole number of turns.
        """
        return []

    def is_small_at_infinity(self) -> bool:
        """Whether |G| is shown to end below 1."""
        centre, radius = self.beyond(dyadic(self.corners[1]) * 2**60)
        return bool(abs(centre) + radius < 1)

    def at(self, frequency: arb) -> acb:
        """The value, or its limit at 0."""
        if frequency == 0:
            value, order = self.at_zero()
            return acb(value if not order else 0 if order > 0 else "nan")
        num, den = self.expand(frequency, 1)
        return num[0] / den[0]

    def cover(self, start: fmpq, stop: fmpq) -> tuple[AxisModel, AxisModel]:
        """Models of num and den, by Taylor's theorem. A stretch from 0 has their shared zeros divided out."""
        skip = 0 if start else self.shared_zeros
        centre = start if skip else (start + stop) / 2
        count, reach = model_terms(), arb(stop - centre)
        line = acb_poly([(start + stop) / 2 - centre, (stop - start) / 2])
        near, anywhere = self.expand(arb(centre), count + skip), self.expand(ball(start, stop), count + skip + 1)
        num, den = (
            AxisModel(series.truncate(count + skip).right_shift(skip)(line), abs(rest[count + skip]) * reach**count)
            for series, rest in zip(near, anywhere)
        )
        return num, den

    def loop_gain(self) -> "FrequencyResponse":
        """1/G - 1, which is the loop gain if G is a sensitivity."""
        return _LoopGain(self)


def corners_of(coefficients: Iterable[Number | acb]) -> list[float]:
    """Rough sizes of a polynomial's roots but 0, from the ratios of its coefficients."""
    terms = [(k, arb(abs(c))) for k, c in enumerate(coefficients) if c != 0]
    return [float((c / d).root(m - k)) for (k, c), (m, d) in pairwise(terms)]


def quotient_bound(above: Iterable[arb], below: Iterable[arb]) -> arb:
    """A bound on |Σ a/(1 + Σ b)|, given those on each |a| and |b|."""
    room = 1 - sum(below, arb(0))
    return upper(sum(above, arb(0)) / room) if room > 0 else INF


class _LoopGain(FrequencyResponse):
    def __init__(self, sensitivity: FrequencyResponse) -> None:
        self.sensitivity, self.shared_zeros = sensitivity, sensitivity.shared_zeros

    @property
    def nyquist(self) -> arb | None:
        return self.sensitivity.nyquist

    @property
    def corners(self) -> tuple[float, float]:
        return self.sensitivity.corners

    def expand(self, centre: arb, count: int) -> tuple[acb_poly, acb_poly]:
        num, den = self.sensitivity.expand(centre, count)
        return den - num, num

    def at_zero(self) -> tuple[Number, int]:
        """Where L is 0 at ω = 0, this gives the value alone."""
        value, order = self.sensitivity.at_zero()
        return (1 / value, -order) if order > 0 else (1 / value - 1 if not order else fmpq(-1), 0)

    def beyond(self, frequency: fmpq) -> tuple[fmpq, arb]:
        centre, radius = self.sensitivity.beyond(frequency)
        if not radius < abs(centre):
            return ZERO, INF
        return 1 / centre - 1, upper(radius / abs(centre) / (abs(centre) - radius))

    def cover(self, start: fmpq, stop: fmpq) -> tuple[AxisModel, AxisModel]:
        num, den = self.sensitivity.cover(start, stop)
        return AxisModel(den.poly - num.poly, den.error + num.error, den.fast + num.fast), num
