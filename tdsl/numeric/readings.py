"""The language's primitives and clauses in floats, for many candidates on any kind of loop."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import assert_never

import numpy as np

from tdsl.algebra.numbers import ZERO, to_float
from tdsl.algebra.rational import Rat
from tdsl.language import spec
from tdsl.language.spec import Clause, Signal, Sum
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.curves import Curve
from tdsl.numeric.sums import SumReadings, quietly, sum_of_maxima
from tdsl.numeric.timeline import TimeResponse
from tdsl.numeric.transforms import by_factor

_NOT_ZERO = 1e-5
"""A final value below this share of a signal's size is taken for 0."""


class Readings(SumReadings):
    """The interpreter. A subclass gives it the responses of `count` candidates, with these `values` of the unknowns."""

    def __init__(self, count: int, values: Mapping[str, Reals | float]) -> None:
        self.count, self.values = max([count, *(np.size(value) for value in values.values())]), values

    @abstractmethod
    def response(self, signal: Signal, integrated: bool = False) -> TimeResponse:
        """Of a signal without factors, or of its running integral."""

    @abstractmethod
    def weight(self, transform: Rat) -> Reals:
        """An integral's weight, at the abscissae of the responses' curves."""

    @abstractmethod
    def gains(self, atom: spec.PeakGain) -> Reals:
        """Columns whose greatest it is."""

    @abstractmethod
    def margins(self, atom: spec.Margin) -> Reals:
        """Columns whose least it is; for the greatest crossover, whose least is its negative."""

    @abstractmethod
    def rms_gain(self, signal: Signal) -> Reals: ...

    @abstractmethod
    def residue(self, signal: Signal, pole: complex) -> Complexes: ...

    @abstractmethod
    def poles(self) -> Complexes: ...

    @quietly
    def excess(self, clause: Clause) -> Reals:
        """Columns that are all at most 0 if the clause holds; for an equality, the one that is 0 then."""
        match clause:
            case spec.Sign():
                return self._shortfall(clause)
            case spec.Floor():
                return sum_of_maxima([self._shortfall(clause.sign), self.options(clause.level)])
            case spec.Equal():
                return self.value(clause.difference)[:, None]
            case spec.AtMost():
                if (settling := _settling(clause.excess)) is not None:
                    atom, deadline = settling[0], self.value(settling[1])
                    return np.column_stack([self.outside(atom, deadline), -deadline / self._span(atom)])
                columns = self.options(clause.excess)  # a margin that nothing limits is a finite way from its bound
                return np.where(columns == -np.inf, -10 * (abs(to_float(clause.excess.constant)) or 1), columns)
        assert_never(clause)

    @quietly
    def scale(self, clause: Clause) -> Reals:
        """A positive size that the clause's excess is measured against."""
        match clause:
            case spec.Sign():
                size = _size(self._trace(clause.signal).curve)
            case spec.Floor():
                size = np.maximum(self.scale(clause.sign), self._size(clause.level))
            case spec.Equal():
                size = self._size(clause.difference)
            case spec.AtMost():
                size = np.ones(self.count) if _settling(clause.excess) else self._size(clause.excess)
            case _:
                assert_never(clause)
        return np.where(np.isfinite(size) & (size > 0), size, 1.0)

    @quietly
    def outside(self, atom: spec.LastExit, start: Reals | float) -> Reals:
        """Columns whose greatest is how many bands the signal is outside its band, from each candidate's `start` on."""
        distance = self._distance(atom)
        return np.hstack([distance.with_values(side * distance.values).peaks_within(start) for side in (1, -1)]) - 1

    def _size(self, total: Sum) -> Reals:
        """The sum's constant, or else the size of its terms."""
        size = np.full(self.count, abs(to_float(total.constant)))
        for weight, atom in () if total.constant else total.terms:
            if isinstance(atom, spec.Value | spec.Excursion):
                own = _size(self._relative(atom.signal, isinstance(atom, spec.Excursion) and atom.relative))
            else:
                own = np.abs(self._columns(atom, 1).max(axis=1))
            size = np.fmax(size, abs(to_float(weight)) * own)
        return size

    def _primitive(self, atom: spec.Unknown | spec.Value | spec.Primitive) -> tuple[Reals, int]:
        match atom:
            case spec.Unknown():
                return np.atleast_1d(np.asarray(self.values[atom.name], float)), 1
            case spec.Value():
                trace = self._trace(atom.signal)
                return trace.final if atom.time is None else trace.curve.at(to_float(atom.time)), 1
            case spec.Excursion():
                curve = self._relative(atom.signal, atom.relative)
                peaks = [curve.with_values(side * curve.values).peaks() - to_float(atom.level) for side in atom.sides]
                return self._unless_impulsive(atom.signal, np.column_stack([*peaks, np.zeros(self.count)])), 1
            case spec.LastExit():
                distance = self._distance(atom)
                return distance.with_values(np.abs(distance.values)).last_reaching(1) + 0 * distance.values[:, 0, 0], 1
            case spec.Transit():
                curve = self._relative(atom.signal, True)
                return curve.first_reaching(to_float(atom.high)) - curve.first_reaching(to_float(atom.low)), 1
            case spec.Energy() | spec.Area():
                return self._integral(atom), 1
            case spec.WorstPeak():
                return self._integral(spec.Area(atom.signal, ZERO, None)), 1
            case spec.Residue():
                pole = complex(*map(to_float, atom.pole))
                parts = by_factor(atom.signal).items()
                return np.abs(sum(self._factor(factor) * self.residue(x, pole) for factor, x in parts)) ** 2, 1
            case spec.PeakGain():
                return self.gains(atom), 1
            case spec.RmsGain():
                return self.rms_gain(atom.signal), 1
            case spec.Margin():
                return -self.margins(atom), 1 if atom.kind == "greatest_crossover" else -1
            case spec.PoleBound():
                poles = self.poles()
                ratios = poles.real if atom.kind == "decay_rate" else np.cos(np.angle(poles))
                return np.sort(np.column_stack([ratios, np.full(len(poles), -np.inf)]), axis=1), -1
        assert_never(atom)

    # Functions of time

    def _factor(self, factor: spec.Unknown | spec.Value | None) -> Reals:
        return np.ones(self.count) if factor is None else self._columns(factor, 1)[:, 0]

    def _trace(self, signal: Signal, integrated: bool = False) -> TimeResponse:
        parts = [(self._factor(factor), self.response(x, integrated)) for factor, x in by_factor(signal).items()]
        first = parts[0][1]
        if len(parts) == 1 and len(first.final) == self.count:
            return first
        values = np.sum([factor[:, None, None] * part.curve.values for factor, part in parts], axis=0)
        final = np.sum([factor * part.final for factor, part in parts], axis=0)
        return TimeResponse(first.curve.with_values(values), final, np.any([x.impulsive for _, x in parts], axis=0))

    def _relative(self, signal: Signal, relative: bool) -> Curve:
        trace = self._trace(signal)
        return trace.curve.with_values(trace.curve.values / trace.final[:, None, None]) if relative else trace.curve

    def _distance(self, atom: spec.LastExit) -> Curve:
        """From the final value, in bands."""
        trace = self._trace(atom.signal)
        final = trace.final[:, None, None]
        band = to_float(atom.band) * (np.abs(final) if atom.relative else 1)
        return trace.curve.with_values((trace.curve.values - final) / band)

    def _span(self, atom: spec.LastExit) -> float:
        return float(self._trace(atom.signal).curve.edges[-1]) / 10

    def _unless_impulsive(self, signal: Signal, columns: Reals) -> Reals:
        return np.where(self._trace(signal).impulsive[:, None], np.inf, columns)

    def _shortfall(self, clause: spec.Sign) -> Reals:
        curve = self._trace(clause.signal).curve
        stop = np.inf if clause.stop is None else to_float(clause.stop)
        columns = curve.with_values(-curve.values).peaks_within(to_float(clause.start), stop, clause.open_end)
        return columns if clause.start else self._unless_impulsive(clause.signal, columns)

    def _integral(self, atom: spec.Energy | spec.Area) -> Reals:
        """An area is the travel of the running integral, which makes impulses count."""
        start, stop = to_float(atom.start), np.inf if atom.stop is None else to_float(atom.stop)
        weight = None if atom.weight is None else self.weight(atom.weight)[None]
        trace = self._trace(atom.signal, integrated=isinstance(atom, spec.Area))
        curve = trace.curve
        if isinstance(atom, spec.Area):
            total, infinite = curve.variation(weight, start, stop), np.isnan(trace.final)
        else:
            running = curve.with_values(curve.values**2 * (1 if weight is None else weight)).integral()
            total, infinite = running.at(stop) - running.at(start), ~(np.abs(trace.final) <= _NOT_ZERO * _size(curve))
        if weight is not None:  # one that dies out tames a signal that does not
            infinite = infinite & (np.abs(weight[:, -1, -1]) > 1e-3 * np.abs(weight).max(axis=(1, 2)))
        return np.where(infinite & (stop == np.inf) | trace.impulsive & (start == 0), np.inf, total)


def _size(curve: Curve) -> Reals:
    return np.abs(curve.values).max(axis=(1, 2))


def _settling(excess: Sum) -> tuple[spec.LastExit, Sum] | None:
    """The one settling time that `excess <= 0` bounds from above, and that bound."""
    found = [(weight, atom) for weight, atom in excess.terms if isinstance(atom, spec.LastExit) and weight > 0]
    if len(found) != 1:
        return None
    weight, atom = found[0]
    return atom, excess * (-1 / weight) + spec.single(atom)
