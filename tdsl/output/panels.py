"""What a picture of the requirements shows: for each signal and closed-loop map, the limits that fall on it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import sympy
from flint import fmpq
from sympy import Basic
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanFunction

from tdsl.algebra.errors import SpecError, TdslError
from tdsl.algebra.numbers import ZERO, dyadic, to_float
from tdsl.algebra.rational import Rat
from tdsl.analysis.simulate import sample
from tdsl.language import spec, vocabulary
from tdsl.language.nodes import Measured, Sample, has_time, t
from tdsl.language.reader import Reader
from tdsl.language.respond import closed_loop, constant, scaled
from tdsl.language.spec import Signal, Spec, Sum, single
from tdsl.proof import Check, Proof, evaluate
from tdsl.system.rational import RationalLoop

_MAPS = {"yw": "S", "yn": "T", "un": "CS", "yd": "PS"}


@dataclass(frozen=True)
class Zone:
    """The signal may not be above `edge` (or below it) from `start` to `stop`. That may be one instant, even oo."""

    edge: Signal
    above: bool
    start: float
    stop: float
    check: Check


@dataclass
class TimePanel:
    """`levels` are final values that the signal must have. `marks` are the times of tightest or violating points."""

    title: str
    signal: Signal
    zones: list[Zone] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    marks: list[tuple[float, Check]] = field(default_factory=list)


@dataclass
class GainPanel:
    """A transfer function, as its impulse response. For each limit, its gain times the weight's is at most 1."""

    title: str
    signal: Signal
    limits: list[tuple[Rat, Check]] = field(default_factory=list)


class Panels:
    """The panels of one report, in the order of its requirements."""

    def __init__(
        self,
        loop: RationalLoop,
        requirements: Spec,
        proof: Proof,
        values: Mapping[str, fmpq],
        parameters: Mapping[Any, Any],
    ) -> None:
        self.loop, self.values = loop, values
        self._reader, self._unknowns = Reader(parameters), requirements.unknowns
        self._time: dict[frozenset[spec.Term], TimePanel] = {}
        self._gain = {"S": GainPanel("S", closed_loop("yw"))}
        for requirement, check in zip(requirements.requirements, proof.checks):
            self._subjects = self._read_subjects(requirement.source)
            for clause in requirement.clauses:
                # A limit that has no value on this loop, such as an overshoot without a final value, is not drawn.
                with suppress(TdslError):
                    self._add(clause, check)
            with suppress(TdslError):
                self._mark(check)
        if requirements.objective is not None:
            self._subjects = self._read_subjects(requirements.objective.source)
            self._show_atoms(requirements.objective.cost)

    def every(self) -> list[TimePanel | GainPanel]:
        """Each constrained signal (the step response, if there is none), the sensitivity, and other bounded maps."""
        step = [] if self._time else [self.only(vocabulary.y), self.only(vocabulary.u)]
        return [*step, *self._time.values(), *self._gain.values()]

    def only(self, subject: Any) -> TimePanel | GainPanel:
        """The panel of one signal or closed-loop map, whether it is constrained or not."""
        for channel, name in _MAPS.items():
            if subject is getattr(vocabulary, name) or subject == getattr(vocabulary, name)(sympy.Symbol("s")):
                return self._gain.get(name) or GainPanel(name, closed_loop(channel))
        if isinstance(subject, list | tuple | str | Relational | BooleanFunction):
            raise SpecError(f"{subject!r} is not one signal: plot one such as y or u(t), or leave it out to see all")
        signal = self._reader.quantity(subject, self._unknowns)
        if isinstance(signal, Sum):
            raise SpecError(f"{subject} does not vary with t: plot a signal such as y or u(t), or S, T, CS or PS")
        return self._time.get(frozenset(signal)) or TimePanel(_title(getattr(subject, "expr", subject)), signal)

    def _read_subjects(self, source: Basic) -> list[tuple[str, Signal]]:
        subjects = []
        for expr in _subjects(source):
            with suppress(SpecError):  # it is not affine by itself
                if not isinstance(signal := self._reader.quantity(expr, self._unknowns), Sum):
                    subjects.append((_title(expr), signal))
        return subjects

    def _panel(self, signal: Signal) -> TimePanel:
        key = frozenset(signal)
        title = next((title for title, subject in self._subjects if frozenset(subject) == key), "signal")
        return self._time.setdefault(key, TimePanel(title, signal))

    def _show_atoms(self, total: Sum) -> None:
        for atom in total.atoms():
            if not isinstance(atom, spec.Unknown | spec.Square | spec.Largest | spec.PeakGain | spec.RmsGain):
                self._panel(atom.signal)

    def _value(self, total: Sum | spec.Atom) -> float:
        value = evaluate(self.loop, total if isinstance(total, Sum) else single(total), self.values)
        if not math.isfinite(value):
            raise SpecError("the limit is not finite")
        return value

    def _add(self, clause: spec.Clause, check: Check) -> None:
        if isinstance(clause, spec.Sign):
            return self._add_sign(clause, check)
        total = clause.excess if isinstance(clause, spec.AtMost) else clause.difference
        self._show_atoms(total)
        # One atom is drawn against its limit, with the others at their values.
        drawn = [term for term in total.terms if not isinstance(term[1], spec.Unknown)]
        if not drawn:
            return
        weight, atom = next((term for term in drawn if not isinstance(term[1], spec.Value)), drawn[0])
        rest = total + Sum(ZERO, ((-weight, atom),))
        if isinstance(atom, spec.Largest):
            for option in atom.options:
                self._add(spec.AtMost(option * weight + rest), check)
            return
        limit = -self._value(rest) / to_float(weight)
        if isinstance(clause, spec.Equal) and isinstance(atom, spec.Value) and atom.time is None:
            self._panel(atom.signal).levels.append(limit)
        elif isinstance(atom, spec.Value):
            time = math.inf if atom.time is None else to_float(atom.time)
            sides = (True, False) if isinstance(clause, spec.Equal) else (weight > 0,)
            self._panel(atom.signal).zones += [_level(limit, above, time, time, check) for above in sides]
        elif isinstance(atom, spec.PeakGain) and limit > 0:
            self._add_gain(atom, limit, check)
        elif isinstance(atom, spec.Excursion | spec.LastExit | spec.Transit):
            self._panel(atom.signal).zones += self._measure_zones(atom, limit, check)

    def _add_sign(self, clause: spec.Sign, check: Check) -> None:
        """Write it as scale · (subject - edge) >= 0, for the subject whose edge is the simplest known function."""
        live, options = tuple(term for term in clause.signal if term.channel), []
        for _, subject in [*self._subjects, ("", live)]:
            if scale := _multiple(live, tuple(term for term in subject if term.channel)):
                options.append((subject, _known_part((*subject, *scaled(clause.signal, -1 / scale))), scale < 0))
        if options:
            subject, edge, above = min(options[:-1] or options, key=lambda option: len(option[1]))
            stop = math.inf if clause.stop is None else to_float(clause.stop)
            self._panel(subject).zones.append(Zone(edge, above, to_float(clause.start), stop, check))

    def _mark(self, check: Check) -> None:
        """Give the check's point to the panel whose zone is the nearest at that time."""
        if (time := check.time) is None:
            return

        def margin(panel: TimePanel, zone: Zone) -> tuple[bool, float]:
            outside = not zone.start <= time <= zone.stop
            if math.isinf(time):
                return outside, 0.0
            value, edge = (float(sample(self.loop, x, [time], self.values)[0]) for x in (panel.signal, zone.edge))
            return outside, edge - value if zone.above else value - edge

        zones = [(panel, zone) for panel in self._time.values() for zone in panel.zones if zone.check is check]
        if zones:
            min(zones, key=lambda pair: margin(*pair))[0].marks.append((time, check))

    def _add_gain(self, atom: spec.PeakGain, limit: float, check: Check) -> None:
        title, signal, weight = atom.label.removeprefix("hinf(").removesuffix(")"), atom.signal, Rat(1)
        if len(signal) == 1 and signal[0].channel:
            title, signal, weight = _MAPS[signal[0].channel.name], closed_loop(signal[0].channel.name), signal[0].gain
        self._gain.setdefault(title, GainPanel(title, signal)).limits.append((weight * (1 / dyadic(limit)), check))

    def _measure_zones(
        self, atom: spec.Excursion | spec.LastExit | spec.Transit, limit: float, check: Check
    ) -> list[Zone]:
        if isinstance(atom, spec.Excursion) and not atom.relative:
            return [_level(limit, True, 0, math.inf, check), _level(-limit, False, 0, math.inf, check)]
        final = self._value(spec.Value(atom.signal, None))
        if isinstance(atom, spec.LastExit):
            band = to_float(atom.band) * (abs(final) if atom.relative else 1)
            return [_level(final + side * band, side > 0, max(limit, 0), math.inf, check) for side in (1, -1)]
        if not final:
            return []
        if isinstance(atom, spec.Transit):  # a gate, at the time by which the upper level must have been reached
            due = limit + (self._value(spec.Transit(atom.signal, ZERO, atom.low)) if atom.low else 0)
            return [_level(final * to_float(atom.high), final < 0, due, due, check)]
        reach = to_float(atom.level) + limit
        return [_level(side * final * reach, side * final > 0, 0, math.inf, check) for side in atom.sides]


def _level(level: float, above: bool, start: float, stop: float, check: Check) -> Zone:
    return Zone(constant(dyadic(level)), above, start, stop, check)


def _title(expr: Basic) -> str:
    return str(sympy.sstr(expr, full_prec=False))


def _known_part(signal: Signal) -> Signal:
    """The known functions in a signal, with like terms added up."""
    gains: dict[tuple[Any, Any], Rat] = {}
    for term in signal:
        if term.channel is None:
            gains[term.burst, term.factor] = gains.get((term.burst, term.factor), Rat(0)) + term.gain
    return tuple(spec.Term(None, gain, burst, factor) for (burst, factor), gain in gains.items() if gain)


def _multiple(signal: Signal, other: Signal) -> fmpq | None:
    """The number k with signal = k · other, if there is one."""
    for term in other:
        if signal and (term.channel, term.burst) == (signal[0].channel, signal[0].burst):
            scale = signal[0].gain.num.leading_coefficient() / term.gain.num.leading_coefficient()
            return scale if set(scaled(other, scale)) == set(signal) else None
    return None


def _subjects(expr: Basic) -> Iterator[Basic]:
    """The expressions that a requirement may be about, simplest first: its signals, and then sums of them."""
    if isinstance(expr, Sample):
        yield Sample(expr.stream, expr.args[1], t)
        return
    for arg in expr.args:
        yield from _subjects(arg)
    if isinstance(expr, Measured):
        yield expr.args[1]
    elif expr.is_Add and expr.has(Sample):
        yield sympy.Add(*(arg for arg in expr.args if arg.has(Sample) and has_time(arg)))
        yield expr
