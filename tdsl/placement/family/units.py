"""Typical sizes of signals and unknowns. They scale with the problem's units, so that the numerics do not."""

import math
from collections.abc import Mapping

from flint import acb, acb_poly

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import precision
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation
from tdsl.language.respond import scaled
from tdsl.language.spec import Sign, Signal, Sum, Term, Unknown, Value
from tdsl.placement.family.demands import (
    Affine,
    AreaLimit,
    Converges,
    Demand,
    Demands,
    EnergyLimit,
    NormLimit,
    PeakGainLimit,
    ResidueLimit,
    Squared,
)
from tdsl.placement.family.youla import Youla

PAST_FLOATS = (
    "a gain, a pole or a bound is too large or too small for a design, which is proposed in floating point: choose "
    "units that bring them all within 1e-100 to 1e100, and write oo for no bound"
)


def integrated(signal: Signal) -> Signal:
    """The step response, from the impulse response."""
    return scaled(signal, Rat(1, S))


def power_of(demand: NormLimit) -> int:
    """The power of a norm that a demand bounds."""
    return (
        1 if isinstance(demand, PeakGainLimit | AreaLimit) or (isinstance(demand, EnergyLimit) and demand.root) else 2
    )


class Units:
    """Sizes are read off the Laplace transforms at one point, as far from 0 as the median pole.

    The loop is taken to track there: y follows r, and u is what the plant needs for that. A signal that has
    been `measured` to be larger takes that size.
    """

    def __init__(self, youla: Youla, demands: Demands, measured: Mapping[Signal, float] | None = None) -> None:
        self.measured = measured or {}
        self.pace = youla.pace
        self._point = complex(0.6 * self.pace, 0.8 * self.pace)
        with precision(128):
            plant = float(abs(self._at(Rat(youla.b, youla.a))))
        if not 1e-250 < plant < 1e250:
            raise LimitExceeded(PAST_FLOATS)
        self._channels = {"yd": plant, "ur": 1 / plant, "uw": 1 / plant, "un": 1 / plant}
        self._terms: dict[Term, float] = {}
        self._signals: dict[Signal, float] = {}
        self.unknowns: dict[str, float] = {}
        for _ in range(3):  # an unknown may get its size from another
            found = [(x, size) for _, demand in demands.items for x, size in self._sizes(demand) if 0 < size < math.inf]
            self.unknowns = dict(sorted(found, reverse=True)) | self.unknowns  # the least of each
        for total in (demand.head for _, demand in demands.items if isinstance(demand, Affine)):
            for weight, atom in total.terms:  # as a last resort, from a number that bounds it
                if isinstance(atom, Unknown) and total.constant:
                    self.unknowns.setdefault(atom.name, abs(float(total.constant / weight)))

    def _at(self, system: Rat) -> acb:
        return acb_poly(system.num)(acb(self._point)) / acb_poly(system.den)(acb(self._point))

    def _term(self, term: Term) -> float:
        if term not in self._terms:
            self._terms[term] = self._measure(term)
        return self._terms[term]

    def _measure(self, term: Term) -> float:
        with precision(128):
            excitation = term.excitation
            transform = self._at(excitation.transform)
            if excitation.rest is not None:
                transform -= self._at(excitation.rest) * (acb(self._point) * (excitation.start - excitation.stop)).exp()
            size = float(abs(self._at(term.gain) * transform)) * self.pace
        if size > 1e120:
            raise LimitExceeded(PAST_FLOATS)
        return size * self._channels.get(term.channel.name if term.channel else "", 1.0) if math.isfinite(size) else 0.0

    def signal(self, signal: Signal) -> float:
        """The size of its fixed bound, if it has one, or else of its response."""
        if signal not in self._signals:
            fixed = [self._term(term) for term in signal if term.channel is None and term.factor is None]
            live = [self._term(term) for term in signal if term.channel is not None]
            points = [self._term(x) * self.signal(x.factor.signal) for x in signal if isinstance(x.factor, Value)]
            self._signals[signal] = max(fixed, default=0) or max(live + points, default=0)
        return max(self._signals[signal], self.measured.get(signal, 0))

    def reach(self, signal: Signal) -> float:
        """How many times its response's usual size a signal's bound is."""
        usual = max((self._term(term) for term in signal if term.channel is not None), default=0)
        return self.signal(signal) / usual if usual else 0.0

    def total(self, total: Sum) -> float:
        """The size of an affine sum's largest term."""
        sizes = [
            abs(float(w)) * (self.unknowns.get(x.name, 0) if isinstance(x, Unknown) else self.signal(x.signal))
            for w, x in total.terms
            if isinstance(x, Unknown | Value)
        ]
        return max(sizes, default=0)

    def norm(self, demand: NormLimit) -> float:
        """The size of the norm whose power is bounded."""
        if isinstance(demand, Squared):
            return self.total(demand.base) or abs(float(demand.base.constant))
        if isinstance(demand, PeakGainLimit):
            return self.signal(integrated(demand.signal))
        if isinstance(demand, ResidueLimit):
            return self.signal(demand.signal)
        duration = (
            1.0 if demand.weight is None else self._term(Term(None, demand.weight, Excitation(Rat(1))))
        ) / self.pace
        return self.signal(demand.signal) * (duration if isinstance(demand, AreaLimit) else math.sqrt(duration))

    def _sizes(self, demand: Demand) -> list[tuple[str, float]]:
        if isinstance(demand, Converges):
            return []
        if isinstance(demand, Sign):
            named = [(x.factor.name, self._term(x)) for x in demand.signal if isinstance(x.factor, Unknown)]
            return [(name, self.signal(demand.signal) / size) for name, size in named if size]
        if isinstance(demand, NormLimit):
            size = self.norm(demand) ** power_of(demand)
        else:
            size = self.total(demand.head) if isinstance(demand, Affine) else 1 / self.pace
        return [(x.name, size / abs(float(w))) for w, x in demand.head.terms if isinstance(x, Unknown)]
