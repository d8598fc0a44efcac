"""The requirements, measured on a simulation of the sampled loop. Nothing here is a proof."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from flint import fmpq
from sympy import Eq, sstr

from tdsl.algebra.numbers import dyadic, to_float
from tdsl.algebra.rational import Rat
from tdsl.analysis.discrete_controller import Sampled
from tdsl.analysis.discrete_loop import Polynomials, frequency_response
from tdsl.analysis.discrete_simulation import clock, simulate, slowest_decay, split_filter
from tdsl.analysis.realisation import Array, poles_of
from tdsl.analysis.simulate import sample, time_scales
from tdsl.language import spec
from tdsl.language.spec import Atom, Clause, Signal, Spec, Sum, Term

_ROUND_OFF = 1e-9
_TIME_CONSTANTS = 50


@dataclass(frozen=True)
class SimulatedCheck:
    """What the simulation showed of one constraint.

    `slack` is its least margin, at `time` if it has one. `excess` is a miss as a fraction of the quantity's size.
    """

    source: Any
    verdict: Literal["met", "missed", "skipped"]
    slack: float
    time: float | None = None
    excess: float = 0.0
    note: str = ""

    def __str__(self) -> str:
        amount = f"by {-self.slack:.4g}" if self.verdict == "missed" else f"slack {self.slack:.4g}"
        if self.verdict == "met" and not self.slack and isinstance(self.source, Eq):
            amount = "to round-off"
        details = self.note or amount + ("" if self.time is None else f" at t = {self.time:.4g}")
        return f"{self.verdict:9} {sstr(self.source, full_prec=False)}   ({details})"


class Skipped(Exception):
    """The sampled loop has no counterpart of a quantity. The message says why."""


def simulated_checks(
    sampled: Sampled, polynomials: Polynomials, requirements: Spec, values: Mapping[str, fmpq]
) -> tuple[SimulatedCheck, ...]:
    clauses = [clause for requirement in requirements.requirements for clause in requirement.clauses]
    run = Simulation(sampled, polynomials, values, clauses)
    checks = []
    for requirement in requirements.requirements:
        try:
            found = [run.check(clause) for clause in requirement.clauses]
        except Skipped as reason:
            found = [SimulatedCheck(None, "skipped", math.nan, note=str(reason))]
        worst = min(found, key=lambda x: (-x.excess, x.slack), default=SimulatedCheck(None, "met", math.inf))
        checks.append(replace(worst, source=requirement.source))
    return tuple(checks)


class Simulation:
    """The signals that some clauses hold, on one clock that runs until they have all settled."""

    def __init__(
        self, sampled: Sampled, polynomials: Polynomials, values: Mapping[str, fmpq], clauses: Iterable[Clause]
    ) -> None:
        self._sampled, self._polynomials, self._values = sampled, polynomials, values
        self._responses: dict[Term, Array] = {}
        parts = [part for clause in clauses for part in _parts(clause)]
        marks = {part for part in parts if isinstance(part, fmpq)}
        own = {den for part in parts if isinstance(part, Term) for den in _denominators(part)}
        rates = [abs(to_float(re or im)) for den in own for re, im in poles_of(den.num)]
        proved = time_scales(sampled.loop)[1]
        slowest = max(proved, min(slowest_decay(sampled), 1e4 * proved), *(1 / rate for rate in rates if rate))
        self.clock = clock(sampled.dt, to_float(max(marks, default=fmpq(0))) + _TIME_CONSTANTS * slowest, marks)

    def check(self, clause: Clause) -> SimulatedCheck:
        with np.errstate(all="ignore"):
            if isinstance(clause, spec.Sign):
                values, sizes = self.signal(clause.signal)
                inside = self._window(clause.start, clause.stop, clause.open_end) & np.isfinite(values)
                if not inside.any():
                    raise Skipped("the signal is past the range of floating point")
                times, values, noise = self.clock.times[inside], values[inside], _ROUND_OFF * sizes[inside]
                missed = values < -noise
                k = int(np.argmin(np.where(missed, values, np.inf) if missed.any() else values))
                return _judged(float(values[k]), bool(missed[k]), float(abs(values).max()), float(times[k]))
            value, size = self._sum(clause.excess if isinstance(clause, spec.AtMost) else clause.difference)
        slack = -value if isinstance(clause, spec.AtMost) else -abs(value)
        return _judged(slack, not slack >= -_ROUND_OFF * size or math.isinf(slack), size, None)

    def signal(self, signal: Signal) -> tuple[Array, Array]:
        """The signal on the clock, and the greatest size of its terms so far, which sets its round-off."""
        known, terms = [], []
        for term in signal:
            if term.channel is None:
                factor = 1.0 if term.factor is None else self._atom(term.factor)[0]
                if not math.isfinite(factor):
                    raise Skipped("the signal is past the range of floating point")
                known.append(Term(None, term.gain * dyadic(factor), term.burst))
                continue
            if term.channel.input != "d" and term.burst.transform.relative_degree < 1:
                raise Skipped("a sampler cannot see an impulse")
            lead = term.gain.num.leading_coefficient()
            terms.append(to_float(lead) * self._response(replace(term, gain=term.gain * (1 / lead))))
            if term.channel.name == "ud":  # the plant's states answer to u + d, so d's share is taken off again
                state = split_filter(term.gain, self._sampled.loop.a)[1]
                known += [Term(None, -Rat(state, self._sampled.loop.a), term.burst)] if state else []
        terms.append(sample(self._sampled.loop, tuple(known), self.clock.times))
        return np.sum(terms, axis=0), np.maximum.accumulate(np.sum(np.abs(terms), axis=0))

    def _response(self, term: Term) -> Array:
        assert term.channel is not None
        if term not in self._responses:
            gain, state = split_filter(term.gain, self._sampled.loop.a)
            if term.channel.output != "u":
                gain, state = term.gain, state * 0
            self._responses[term] = simulate(self._sampled, term.channel.name, gain, state, term.burst, self.clock)
        return self._responses[term]

    def _window(self, start: fmpq, stop: fmpq | None, open_end: bool = False) -> Any:
        times, end = self.clock.times, math.inf if stop is None else to_float(stop)
        return (times >= to_float(start)) & (times < end if open_end else times <= end)

    def _sum(self, total: Sum) -> tuple[float, float]:
        """The value, and the size that a miss is compared with."""
        value, size = to_float(total.constant), abs(to_float(total.constant))
        for weight, atom in total.terms:
            own, own_size = self._atom(atom)
            value, size = value + to_float(weight) * own, max(size, abs(to_float(weight)) * own_size)
        return value, size

    def _atom(self, atom: Atom) -> tuple[float, float]:
        match atom:
            case spec.Unknown(name):
                return to_float(self._values[name]), abs(to_float(self._values[name]))
            case spec.Square(base):
                value, size = self._sum(base)
                return value * value, size * size
            case spec.Largest(options):
                return max(self._sum(option) for option in options)
            case spec.Residue():
                raise Skipped("the sampled loop has other modes")
            case spec.PeakGain() | spec.RmsGain():
                value = self._norm(atom)
                return value, value
        values, times = self.signal(atom.signal)[0], self.clock.times
        final, peak = float(values[-1]), float(abs(values).max())
        match atom:
            case spec.Value(_, time):
                return final if time is None else float(values[self._window(time, time)][-1]), peak
            case spec.Excursion(_, (side,), level, True):
                return max(0.0, float((side * values / final).max()) - to_float(level)), 1
            case spec.LastExit(_, band, relative):
                outside = abs(values - final) - to_float(band) * (abs(final) if relative else 1)
                value = _crossing(times[::-1], outside[::-1], 0.0)
            case spec.Transit(_, low, high):
                start, stop = (_crossing(times, values / final - to_float(x), math.inf) for x in (low, high))
                value = stop - start
            case spec.Energy(_, start_time, stop_time):
                inside = self._window(start_time, stop_time)
                value = float(np.trapezoid(values[inside] ** 2, times[inside]))
            case _:
                value = peak
        return value, value

    @cached_property
    def _spectrum(self) -> tuple[Array, dict[str, Any]]:
        """Frequencies up to Nyquist's, closer around each closed-loop resonance, and the maps at them."""
        dt, poles = to_float(self._sampled.dt), np.array(poles_of(self._sampled.loop.z), dtype=float)
        top, bottom = math.pi / dt, min(np.hypot(*poles.T).min(), 1 / dt) / 1e4
        sweep = np.geomspace(bottom, top, int(60 * math.log10(top / bottom)))
        near = [im + re * np.sinh(np.linspace(-3, 3, 31)) for re, im in poles if im]
        grid = np.unique(np.concatenate([sweep, *near]).clip(bottom, top))
        return grid, frequency_response(self._polynomials, grid * dt)

    def _norm(self, atom: spec.PeakGain | spec.RmsGain) -> float:
        grid, maps = self._spectrum
        weighted = (
            np.array([x.gain.at(1j * w) for w in grid]) * maps.get(x.channel.name if x.channel else "", 1)
            for x in atom.signal
        )
        gain = abs(sum(weighted, np.zeros(len(grid))))
        if isinstance(atom, spec.PeakGain):
            return float(gain.max())
        return math.sqrt((np.trapezoid(gain**2, grid) + gain[0] ** 2 * grid[0]) / math.pi)


def _judged(slack: float, missed: bool, size: float, time: float | None) -> SimulatedCheck:
    if not missed:
        return SimulatedCheck(None, "met", slack if slack > 0 else 0.0, time)
    return SimulatedCheck(None, "missed", slack, time, -slack / size if 0 < -slack < size else 1.0)


def _crossing(times: Array, values: Array, never: float) -> float:
    """The first time at which the values reach 0, by interpolation."""
    k = int(np.argmax(values >= 0))
    if not values[k] >= 0:
        return never
    return float(times[0] if k == 0 else np.interp(0, values[k - 1 : k + 1], times[k - 1 : k + 1]))


def _denominators(term: Term) -> tuple[Rat, Rat]:
    return Rat(term.gain.den), Rat(term.burst.transform.den)


def _parts(item: Clause | Atom) -> Iterator[Term | fmpq | None]:
    """Every term in a clause or an atom, and every time that it names."""
    if isinstance(item, spec.AtMost | spec.Equal):
        for atom in (item.excess if isinstance(item, spec.AtMost) else item.difference).atoms():
            yield from _parts(atom)
    elif not isinstance(item, spec.PeakGain | spec.RmsGain):
        yield from (getattr(item, name, None) for name in ("start", "stop", "time"))
        for term in getattr(item, "signal", ()):
            yield from (term, term.burst.start, term.burst.stop)
            if term.factor is not None:
                yield from _parts(term.factor)
