"""Typical sizes of signals and unknowns. They scale with the problem's units, so that the numerics do not."""

import math
import statistics
from collections.abc import Mapping

from flint import acb, acb_poly

from tdsl.algebra.numbers import precision
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.language import spec
from tdsl.language.respond import scaled
from tdsl.language.spec import Sign, Signal, Sum, Term, Unknown, Value
from tdsl.placement.family.demands import Affine, Demand, Demands, Quadratic, Timed
from tdsl.placement.family.youla import Youla


def integrated(signal: Signal) -> Signal:
    """The step response, from the impulse response."""
    return scaled(signal, Rat(1, S))


class Units:
    """Sizes are read off the Laplace transforms at one point, as far from 0 as the median pole.

    The loop is taken to track there: y follows r, and u is what the plant needs for that. A signal that has
    been `measured` to be larger takes that size.
    """

    def __init__(self, youla: Youla, demands: Demands, measured: Mapping[Signal, float] | None = None) -> None:
        self.measured = measured or {}
        self.pace = statistics.median_low(math.hypot(float(re), float(im)) for re, im in youla.poles)
        self._point = acb(0.6 * self.pace, 0.8 * self.pace)
        with precision(128):
            plant = float(abs(self._at(Rat(youla.b, youla.a))))
        self._channels = {"yd": plant, "ur": 1 / plant, "uw": 1 / plant, "un": 1 / plant}
        self._signals: dict[Signal, float] = {}
        self.unknowns: dict[str, float] = {}
        for _ in range(3):  # an unknown may get its size from another
            found: dict[str, float] = {}
            for _, demand in demands.items:
                for name, size in self._sizes(demand):
                    found[name] = min(size, found.get(name, math.inf)) if size > 0 else found.get(name, math.inf)
            fresh = {name: size for name, size in found.items() if size < math.inf and name not in self.unknowns}
            if not fresh:
                break
            self.unknowns |= fresh
        for total in (demand.total for _, demand in demands.items if isinstance(demand, Affine)):
            for weight, atom in total.terms:  # as a last resort, from a number that bounds it
                if isinstance(atom, Unknown) and total.constant:
                    self.unknowns.setdefault(atom.name, abs(float(total.constant / weight)))

    def _at(self, system: Rat) -> acb:
        return acb_poly(system.num)(self._point) / acb_poly(system.den)(self._point)

    def _term(self, term: Term) -> float:
        with precision(128):
            burst = term.burst
            transform = self._at(burst.transform)
            if burst.rest is not None:
                transform -= self._at(burst.rest) * (self._point * (burst.start - burst.stop)).exp()
            size = float(abs(self._at(term.gain) * transform)) * self.pace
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

    def root(self, atom: spec.Square | spec.Residue | spec.Energy | spec.RmsGain | spec.PeakGain) -> float:
        """The size of a norm, or of a quadratic's square root."""
        if isinstance(atom, spec.Square):
            return self.total(atom.base) or abs(float(atom.base.constant))
        if isinstance(atom, spec.PeakGain):
            return self.signal(integrated(atom.signal))
        return self.signal(atom.signal) / (1 if isinstance(atom, spec.Residue) else math.sqrt(self.pace))

    def _sizes(self, demand: Demand) -> list[tuple[str, float]]:
        if isinstance(demand, Sign):
            named = [(x.factor.name, self._term(x)) for x in demand.signal if isinstance(x.factor, Unknown)]
            return [(name, self.signal(demand.signal) / size) for name, size in named if size]
        if isinstance(demand, Affine):
            head, size = demand.total, self.total(demand.total)
        elif isinstance(demand, Quadratic):
            head, size = (
                demand.head,
                self.root(demand.atom) ** (1 if isinstance(demand.atom, spec.RmsGain | spec.PeakGain) else 2),
            )
        elif isinstance(demand, Timed):
            head, size = demand.head, 1 / self.pace
        else:
            return []
        return [(x.name, size / abs(float(w))) for w, x in head.terms if isinstance(x, Unknown)]
