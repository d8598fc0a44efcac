"""The pictures of one report: which there are, and which plants they show."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import get_args

from sympy import Basic
from sympy.core.relational import Relational
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from tdsl.algebra.errors import SpecError, TdslError
from tdsl.language import maps, sets
from tdsl.language.nodes import Sample, Tap
from tdsl.language.norms import has_map
from tdsl.language.runs import Signal, response
from tdsl.language.statement import Statement
from tdsl.language.symbols import s, t
from tdsl.output.plot.limits import Limits, map_title
from tdsl.output.plot.panels import Chart, GainPanel, LoopPanel, Panel, PlacedCheck, PlantView, TimePanel
from tdsl.output.text import expression_text
from tdsl.proof import Proof

MAX_PLANTS = 40
"""A family's band is drawn from at most so many plants."""

_INSIDE = 12


class Gallery:
    """`typical` is the one plant, or that in the middle of a set; but an unstable one, if there is any."""

    def __init__(self, statement: Statement, proof: Proof) -> None:
        self.statement, self.proof, self.shape = statement, proof, statement.shape
        self._views: dict[str, PlantView] = {}
        self.typical = self.view(proof.where)
        self._limits = Limits(self.typical)
        if sets.is_set(statement):
            self._add_on_set()
        else:
            for requirement, check in zip(statement.spec().requirements, proof.checks):
                self._limits.add(requirement, placed := PlacedCheck(check, self.typical))
                self._limits.mark(placed)
        if (objective := self.typical.statement.spec().objective) is not None:
            self._limits.add_objective(objective, self.typical)

    def view(self, where: sets.Place | None) -> PlantView:
        if not sets.is_set(self.statement):
            return self._views.setdefault("", PlantView(self.statement))
        where = sets.centre(self.statement) if where is None else where
        if (name := sets.describe(where)) not in self._views:
            self._views[name] = PlantView(sets.statement_at(replace(self.statement, requirements=()), where), name)
        return self._views[name]

    @cached_property
    def family(self) -> list[PlantView]:
        """The set's corners, some plants inside it, and those at which a check is tightest; none for one plant."""
        if not sets.is_set(self.statement):
            return []
        places = sets.spread(self.statement, _INSIDE)
        for where in places[:: -(-len(places) // MAX_PLANTS)]:
            self.view(where)
        return list(self._views.values())

    @property
    def is_finite(self) -> bool:
        """Whether the family is the whole set."""
        return not any(member.ranges for member in sets.members(self.statement))

    def every(self) -> tuple[list[Panel], int | None]:
        """The constrained signals (or the step response), maps and margins; and the width of a grid of channels."""
        limits, columns = self._limits, None
        if self.shape.sensors * self.shape.actuators == 1:
            times = limits.times or [self._time_panel(x.expr) for x in (response(r=1).y, response(r=1).u)]
        else:
            taps = [x.subject.stream for x in limits.times if isinstance(x.subject, Sample) and not x.subject.order]
            taps = [tap for tap in taps if isinstance(tap, Tap)]
            runs = list({(tap.args[1:5], tap.run): tap for tap in taps}.values()) or self._steps()
            ports = ["y", *(x for x in "eu" if any(tap.signal == x for tap in taps) or x == "u" and not taps)]
            ports = ports[1:] if "e" in ports and not any(tap.signal == "y" for tap in taps) else ports
            times = [panel for port in ports for panel in self._grid(port, runs)]
            times += [panel for panel in limits.times if not any(panel is shown for shown in times)]
            columns = len(runs) if 1 < len(runs) <= 6 else None
        charts = [
            limits.loop_panel(chart, tuple(signal))
            for signal, own in limits.margins.items()
            for chart in dict.fromkeys(_chart_for(limit.kind) for limit in own) or [_chart_for("phase")]
        ]
        return [*times, *limits.gains.values(), *charts], columns

    def only(self, subject: object) -> tuple[list[Panel], int | None]:
        """The same for one signal, map or chart, constrained or not. A signal with channels is a grid of them."""
        for chart in get_args(Chart):
            if isinstance(subject, str) and subject == chart:
                return [*self.charts(chart)], None
        if isinstance(subject, list | tuple | str | Mapping | Relational) or _is_constraint(subject):
            raise SpecError(
                f'{subject!r} is not one signal: plot one such as y or u(t), a map such as S, a chart ("nyquist", '
                '"nichols" or "loop"), or leave it out to see all'
            )
        expr = subject.expr if isinstance(subject, Signal) else subject
        if any(expr is getattr(maps, name) for name in maps.MAPS) or (isinstance(expr, Basic) and has_map(expr)):
            return [self._gain_panel(expr)], None
        if isinstance(expr, Sample) and isinstance(tap := expr.stream, Tap) and tap.index is None and not expr.order:
            runs = self._steps() if tap.is_unit_step and not tap.run else [tap]
            if self.shape.size(tap.signal) * len(runs) > 1 and expr.time == t:
                return [*self._grid(tap.signal, runs)], len(runs) if len(runs) > 1 else None
        return [self._time_panel(expr)], None

    def charts(self, chart: Chart) -> list[LoopPanel]:
        """One for each of the plant's inputs."""
        entries = self.typical.reader.system_entries(maps.S_in)
        return [self._limits.loop_panel(chart, row[k]) for k, row in enumerate(entries)]

    def _add_on_set(self) -> None:
        """Each requirement is read for the plant at which it is tightest."""
        for (name, source), check in zip(self.statement.requirements, self.proof.checks):
            alone = replace(self.statement, requirements=((name, source),), minimize=None, maximize=None)
            with suppress(TdslError):
                where = check.where if check.where is not None else self.proof.where or sets.centre(alone)
                placed = PlacedCheck(check, self.view(where))
                for requirement in sets.statement_at(alone, where).spec().requirements:
                    self._limits.add(requirement, placed)
                self._limits.mark(placed)

    def _steps(self) -> list[Tap]:
        """The runs with a step in one reference."""
        count = self.shape.references
        steps = [1] if count == 1 else [[int(i == k) for i in range(count)] for k in range(count)]
        return [response(r=step).y.expr.stream for step in steps]

    def _grid(self, port: str, runs: list[Tap]) -> list[TimePanel]:
        """A row for each channel of the port, and a column for each run."""
        size = self.shape.size(port)
        indices = [Str(str(k) if size > 1 else "") for k in range(size)]
        taps = [run.func(Str(port), *run.args[1:5], index, run.args[6]) for index in indices for run in runs]
        return [self._time_panel(Sample(tap, Str(""), t)) for tap in taps]

    def _time_panel(self, expr: object) -> TimePanel:
        signal, subject = self.typical.signal(expr), expr if isinstance(expr, Basic) else None
        return self._limits.find(signal, subject) or TimePanel(expression_text(expr), signal, subject)

    def _gain_panel(self, expr: object) -> GainPanel:
        title = map_title(expr if isinstance(expr, Basic) else expr(s))  # type: ignore[operator]
        return self._limits.gain_panel(self.typical.reader.system_entries(expr), title)


def _chart_for(kind: str) -> Chart:
    return "loop" if kind.endswith("crossover") else "nyquist"


def _is_constraint(subject: object) -> bool:
    return isinstance(subject, Boolean) and not subject.is_Symbol
