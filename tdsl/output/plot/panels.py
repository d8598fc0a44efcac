"""What a picture shows: a signal, a closed-loop map or a loop gain, with the limits that fall on it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from sympy import Basic

from tdsl.algebra.errors import SpecError
from tdsl.language.norms import Entries
from tdsl.language.reader import Reader
from tdsl.language.spec import MarginKind, Signal, Sum
from tdsl.language.statement import Statement
from tdsl.numeric.responses import LoopResponses
from tdsl.proof import Check

Chart = Literal["nyquist", "nichols", "loop"]


@dataclass(frozen=True, eq=False)
class PlantView:
    """One plant under the controller. `name` tells it from the others of a set."""

    statement: Statement
    name: str = ""

    @cached_property
    def responses(self) -> LoopResponses:
        return LoopResponses(self.statement.loop(), self.statement.values)

    @cached_property
    def reader(self) -> Reader:
        return self.statement.reader()

    def signal(self, subject: object) -> Signal:
        """What a user's expression in t stands for."""
        found = self.reader.quantity(subject, list(self.statement.values))
        if isinstance(found, Sum):
            raise SpecError(f"{subject} does not vary with t: give a signal such as y or u(t)")
        return found


@dataclass(frozen=True)
class PlacedCheck:
    """A check, with the plant at which it is tightest."""

    check: Check
    view: PlantView


@dataclass(frozen=True)
class Zone:
    """The signal may not be above `edge` (or below it) from `start` to `stop`. That may be one instant, even oo."""

    edge: Signal
    above: bool
    start: float
    stop: float
    placed: PlacedCheck


@dataclass
class TimePanel:
    """`subject` is the user's expression, and `signal` what it stands for on the first plant that it was read for.

    `levels` are final values that it must have. `marks` are the checks whose tightest or violating point is on it,
    and `about` those that bound one of its integrals.
    """

    title: str
    signal: Signal
    subject: Basic | None
    zones: list[Zone] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    marks: list[PlacedCheck] = field(default_factory=list)
    about: list[PlacedCheck] = field(default_factory=list)

    @property
    def checks(self) -> list[PlacedCheck]:
        return [*self.marks, *(zone.placed for zone in self.zones), *self.about]

    def signal_of(self, view: PlantView) -> Signal:
        """An input may hold a parameter that differs among the plants."""
        return view.signal(self.subject) if view.name and self.subject is not None else self.signal


@dataclass(frozen=True)
class GainZone:
    """On the `band`, the gain times that of the system whose impulse response is `weight` is at most 1."""

    weight: Signal
    band: tuple[float, float]
    placed: PlacedCheck


@dataclass
class GainPanel:
    """A matrix of transfer functions, as their impulse responses."""

    title: str
    entries: Entries
    structured: bool = False
    limits: list[GainZone] = field(default_factory=list)

    @property
    def checks(self) -> list[PlacedCheck]:
        return [limit.placed for limit in self.limits]


@dataclass(frozen=True)
class MarginLimit:
    """A margin is at least `bound`, or at most that if not `is_floor`. The kind "ms" is the peak of |S|."""

    kind: MarginKind | Literal["ms"]
    bound: float
    is_floor: bool
    placed: PlacedCheck


@dataclass
class LoopPanel:
    """The loop gain 1/S - 1 at one `place` where the loop is broken, where S has the impulse response `sensitivity`."""

    chart: Chart
    place: str
    sensitivity: Signal
    limits: list[MarginLimit] = field(default_factory=list)

    @property
    def title(self) -> str:
        name = "Loop gain" if self.chart == "loop" else f"{self.chart.capitalize()} chart"
        return f"{name} at {self.place}" if self.place else name

    @property
    def checks(self) -> list[PlacedCheck]:
        return [limit.placed for limit in self.limits]


Panel = TimePanel | GainPanel | LoopPanel
