"""The requirements' clauses, as limits on the panels of the signals and maps that they speak of."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import assert_never

import numpy as np
import sympy
from flint import fmpq
from sympy import Basic

from tdsl.algebra.errors import SpecError, TdslError
from tdsl.algebra.numbers import ZERO, dyadic, to_float
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.language import maps, spec
from tdsl.language.nodes import Bounded, Measured, Sample, has_time
from tdsl.language.norms import Entries, has_map
from tdsl.language.respond import IMPULSE, closed_loop, constant, merged, scaled
from tdsl.language.spec import Signal, Sum, single
from tdsl.language.symbols import t
from tdsl.numeric.responses import FOR_PICTURES
from tdsl.output.plot.panels import (
    Chart,
    GainPanel,
    GainZone,
    LoopPanel,
    MarginLimit,
    PlacedCheck,
    PlantView,
    TimePanel,
    Zone,
)
from tdsl.output.text import expression_text

_NAMES = {"yw": "S", "yn": "T", "un": "CS", "yd": "PS", "ud": "T_in"}


class Limits:
    """The panels that requirements are about, in the order in which they are added."""

    def __init__(self, typical: PlantView) -> None:
        self.times: list[TimePanel] = []
        self.gains: dict[str, GainPanel] = {}
        self.margins: dict[frozenset[spec.Term], list[MarginLimit]] = {}
        self._view, self._shape = typical, typical.statement.shape
        self._subjects: list[tuple[Basic, Signal]] = []
        self._systems: list[Basic] = []
        self.gain_panel(typical.reader.system_entries(maps.S), "S")

    def add(self, requirement: spec.Requirement, placed: PlacedCheck) -> None:
        self._read(requirement.source, placed.view)
        for clause in requirement.clauses:
            # A limit that has no value on this loop, such as an overshoot without a final value, is not drawn.
            with suppress(TdslError):
                self._add(clause, placed)

    def add_objective(self, objective: spec.Objective, view: PlantView) -> None:
        self._read(objective.source, view)
        self._show(objective.cost)

    def mark(self, placed: PlacedCheck) -> None:
        """Give the check's point to the panel whose zone is the nearest at that time."""
        zones = [(panel, zone) for panel in self.times for zone in panel.zones if zone.placed is placed]
        if (time := placed.check.time) is None or not zones:
            return

        def margin(panel: TimePanel, zone: Zone) -> tuple[bool, float]:
            outside = not zone.start <= time <= zone.stop
            if math.isinf(time) or len({id(panel) for panel, _ in zones}) == 1:
                return outside, 0.0
            signals = panel.signal_of(placed.view), zone.edge
            value, edge = (placed.view.responses.sample(x, np.array([time]), FOR_PICTURES)[0] for x in signals)
            return outside, edge - value if zone.above else value - edge

        with suppress(TdslError):
            min(zones, key=lambda pair: margin(*pair))[0].marks.append(placed)

    def find(self, signal: Signal, subject: Basic | None) -> TimePanel | None:
        """The panel that there is of a signal, however it is spelt."""
        same = (x for x in self.times if set(x.signal) == set(signal) or subject is not None and x.subject == subject)
        return next(same, None)

    def gain_panel(self, entries: Entries, title: str, structured: bool = False) -> GainPanel:
        same = (x for x in self.gains.values() if (x.entries, x.structured) == (entries, structured))
        return next(same, None) or self.gains.setdefault(title, GainPanel(title, entries, structured))

    def loop_panel(self, chart: Chart, sensitivity: Signal) -> LoopPanel:
        """With the limits on its margins, and any plain bound on the peak of its S."""
        limits = list(self.margins.get(frozenset(sensitivity), ()))
        for limit in (x for panel in self.gains.values() if panel.entries == ((sensitivity,),) for x in panel.limits):
            weight = limit.weight[0].gain
            if limit.band == (0, math.inf) and weight.num.degree() == weight.den.degree() == 0:
                limits.append(MarginLimit("ms", 1 / abs(to_float(weight.num[0])), False, limit.placed))
        (channel,) = (term.channel for term in sensitivity if term.channel)
        place = f"{channel.output}[{channel.row}]" if self._shape.sensors * self._shape.actuators > 1 else ""
        return LoopPanel(chart, place, sensitivity, limits)

    def _read(self, source: Basic, view: PlantView) -> None:
        self._view, self._subjects = view, []
        self._systems = [x for node in sympy.ordered(source.atoms(Measured)) for x in node.positional if has_map(x)]
        # The share of a bounded input is in the limit, so the signal is shown without it.
        for expr in _subjects(source.xreplace(dict.fromkeys(source.atoms(Bounded), sympy.S.Zero))):
            with suppress(SpecError):  # it is not affine by itself
                self._subjects.append((expr, view.signal(expr)))

    def _panel(self, signal: Signal) -> TimePanel:
        subject = next((expr for expr, own in self._subjects if set(own) == set(signal)), None)
        if (panel := self.find(signal, subject)) is None:
            self.times.append(
                panel := TimePanel("signal" if subject is None else expression_text(subject), signal, subject)
            )
        return panel

    def _show(self, total: Sum, *checks: PlacedCheck) -> None:
        """Make a panel for each signal that the sum is about."""
        for atom in total.atoms():
            if isinstance(atom, spec.Area):  # a total variation is the area under a rate
                rates = (own for _, own in self._subjects if set(scaled(own, Rat(S))) == set(atom.signal))
                self._panel(next(rates, atom.signal)).about += checks
            elif isinstance(atom, spec.Energy):
                self._panel(atom.signal).about += checks
            elif isinstance(atom, spec.Value | spec.Excursion | spec.LastExit | spec.Transit | spec.Residue):
                self._panel(atom.signal)
            elif isinstance(atom, spec.Margin):
                self.margins.setdefault(frozenset(atom.signal), [])

    def _value(self, total: Sum) -> float:
        value = self._view.responses.value(total)
        if not math.isfinite(value):
            raise SpecError("the limit is not finite")
        return value

    def _add(self, clause: spec.Clause, placed: PlacedCheck) -> None:
        match clause:
            case spec.Sign():
                self._add_sign(clause, placed)
            case spec.Floor():
                lowered = clause.sign.signal + constant(-dyadic(self._value(clause.level)))
                self._add_sign(replace(clause.sign, signal=lowered), placed)
            case spec.AtMost(total) | spec.Equal(total):
                self._show(total, placed)
                self._add_bound(total, isinstance(clause, spec.Equal), placed)
            case _:
                assert_never(clause)

    def _add_bound(self, total: Sum, is_equality: bool, placed: PlacedCheck) -> None:
        """One atom is drawn against its limit, with the others at their values."""
        drawn = [term for term in total.terms if not isinstance(term[1], spec.Unknown | spec.WorstPeak)]
        if not drawn:
            return
        weight, atom = next((term for term in drawn if not isinstance(term[1], spec.Value)), drawn[0])
        rest = total + Sum(ZERO, ((-weight, atom),))
        if isinstance(atom, spec.Largest):
            for option in atom.options if weight > 0 else ():
                self._add_bound(option * weight + rest, False, placed)
            return
        limit = -self._value(rest) / to_float(weight)
        if isinstance(atom, spec.Product) and len(atom.factors) == 1 and limit > 0:
            ((base, power),) = atom.factors
            excess = base + Sum(-dyadic(limit ** (1 / to_float(power))))
            self._add_bound(excess * (1 if weight * power > 0 else -1), False, placed)
        elif isinstance(atom, spec.Margin):
            self.margins[frozenset(atom.signal)].append(MarginLimit(atom.kind, limit, weight < 0, placed))
        elif is_equality and isinstance(atom, spec.Value) and atom.time is None:
            self._panel(atom.signal).levels.append(limit)
        elif isinstance(atom, spec.Value):
            time = math.inf if atom.time is None else to_float(atom.time)
            sides = (True, False) if is_equality else (weight > 0,)
            self._panel(atom.signal).zones += [_level(limit, above, time, time, placed) for above in sides]
        elif isinstance(atom, spec.PeakGain) and limit > 0 and weight > 0:
            self._add_gain(atom, limit, placed)
        elif isinstance(atom, spec.Excursion | spec.LastExit | spec.Transit) and weight > 0:
            self._panel(atom.signal).zones += self._measure_zones(atom, limit, placed)

    def _add_sign(self, clause: spec.Sign, placed: PlacedCheck) -> None:
        """Write it as scale · (subject - edge) >= 0, for the subject whose edge is the simplest known function."""
        live, options = tuple(term for term in clause.signal if term.channel), []
        for subject in [*(own for _, own in self._subjects), live]:
            if scale := _multiple(live, tuple(term for term in subject if term.channel)):
                known = (term for term in (*subject, *scaled(clause.signal, -1 / scale)) if term.channel is None)
                options.append((subject, merged(tuple(known)), scale < 0))
        if options:
            subject, edge, above = min(options[:-1] or options, key=lambda option: len(option[1]))
            stop = math.inf if clause.stop is None else to_float(clause.stop)
            self._panel(subject).zones.append(Zone(edge, above, to_float(clause.start), stop, placed))

    def _add_gain(self, atom: spec.PeakGain, limit: float, placed: PlacedCheck) -> None:
        """A scalar weight on one closed-loop map goes into the limit, so that the map itself is shown."""
        entries, weight, title = atom.entries, IMPULSE, self._gain_title(atom)
        terms = [term for row in entries for entry in row for term in entry]
        if len(terms) == len(entries) * len(entries[0]) == 1 and (channel := terms[0].channel):
            is_matrix = self._shape.size(channel.output) * self._shape.size(channel.input) > 1
            title = _NAMES[channel.name] + f"[{channel.row}, {channel.column}]" * is_matrix
            sign = Rat(maps.MAPS[_NAMES[channel.name]][1])
            entries = ((closed_loop(channel.name, sign, channel.row, channel.column),),)
            weight = (replace(terms[0], channel=None),)
        low, high = atom.band or (ZERO, None)
        band = to_float(low), math.inf if high is None else to_float(high)
        panel = self.gain_panel(entries, title, atom.structured)
        panel.limits.append(GainZone(scaled(weight, 1 / dyadic(limit)), band, placed))

    def _gain_title(self, atom: spec.PeakGain) -> str:
        """The system as it was written. A margin is written without one, and may rest on the balanced sensitivity."""
        for system in self._systems:
            with suppress(TdslError):
                if self._view.reader.system_entries(system) == atom.entries:
                    return map_title(system)
        shifted = set(merged(atom.entries[0][0] + scaled(IMPULSE, fmpq(1, 2))))
        entries = (x for word in (maps.S, maps.S_in) for row in self._view.reader.system_entries(word) for x in row)
        return f"S - 1/2, for {atom.label}" if shifted in map(set, entries) else atom.label or "gain"

    def _measure_zones(
        self, atom: spec.Excursion | spec.LastExit | spec.Transit, limit: float, placed: PlacedCheck
    ) -> list[Zone]:
        if isinstance(atom, spec.Excursion) and not atom.relative:
            reach = to_float(atom.level) + limit
            return [_level(side * reach, side > 0, 0, math.inf, placed) for side in atom.sides]
        final = self._value(single(spec.Value(atom.signal, None)))
        if isinstance(atom, spec.LastExit):
            band = to_float(atom.band) * (abs(final) if atom.relative else 1)
            return [_level(final + side * band, side > 0, max(limit, 0), math.inf, placed) for side in (1, -1)]
        if not final:
            return []
        if isinstance(atom, spec.Transit):  # a gate, at the time by which the upper level must have been reached
            due = limit + (self._value(single(spec.Transit(atom.signal, ZERO, atom.low))) if atom.low else 0)
            return [_level(final * to_float(atom.high), final < 0, due, due, placed)]
        reach = to_float(atom.level) + limit
        return [_level(side * final * reach, side * final > 0, 0, math.inf, placed) for side in atom.sides]


def map_title(system: Basic) -> str:
    return expression_text(system).replace("(s)", "")


def _level(level: float, above: bool, start: float, stop: float, placed: PlacedCheck) -> Zone:
    return Zone(constant(dyadic(level)), above, start, stop, placed)


def _multiple(signal: Signal, other: Signal) -> fmpq | None:
    """The number k with signal = k · other, if there is one."""
    for term in other:
        if signal and (term.channel, term.excitation) == (signal[0].channel, signal[0].excitation):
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
        yield from (x for x in expr.positional[:1] if has_time(x))
    elif expr.is_Add and expr.has(Sample):
        yield sympy.Add(*(arg for arg in expr.args if arg.has(Sample) and has_time(arg)))
        yield expr
