"""The exact part of a Model, and the choice of a basis for it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from tdsl.algebra.numbers import dyadic
from tdsl.language import spec
from tdsl.language.respond import closed_loop, scaled
from tdsl.language.spec import Sign, Signal, Spec
from tdsl.placement.family.assembly import Assembly
from tdsl.placement.family.conditioning import Probe, orthonormalise
from tdsl.placement.family.demands import Demands, Quadratic, Timed, points
from tdsl.placement.family.forced import windows
from tdsl.placement.family.records import Array, Model
from tdsl.placement.family.residues import Expansion, Shared
from tdsl.placement.family.space import Space, identity
from tdsl.placement.family.units import Units, integrated

_RESOLUTION = 1e-6
"""An objective is resolved to `tol` of itself down to this fraction of its typical size."""

_HUGE = 300.0
_MEASUREMENTS = 3


class Draft:
    """What is exact about a Model, and does not depend on the basis."""

    def __init__(self, problem: Spec, demands: Demands, space: Space, shared: Shared) -> None:
        self.spec, self.demands, self.space, self._shared = problem, demands, space, shared
        self._expansions: dict[tuple[Signal, int], Expansion] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Draft, (self.spec, self.demands, self.space, self._shared)

    @cached_property
    def units(self) -> Units:
        return Units(self.space.youla, self.demands)

    def expansion(self, signal: Signal, index: int) -> Expansion:
        if (signal, index) not in self._expansions:
            piece = self.space.pieces(signal)[index]
            self._expansions[signal, index] = Expansion(piece, self.units.pace, self._shared)
        return self._expansions[signal, index]

    def spans(self, window: Sign) -> Iterator[tuple[Expansion, fmpq, fmpq | None]]:
        """The pieces of a signal that are not zero, each with its share of the window."""
        pieces = self.space.pieces(window.signal)
        for index, start, stop in windows(pieces, window):
            if pieces[index].parts:
                yield self.expansion(window.signal, index), start, stop

    def afar(self) -> Model | None:
        """The Model centred on the bounds alone, if some are so large that they may call for a huge response."""
        reach = max((self.units.reach(window.signal) for window, _ in self._wanted), default=1)
        if reach < _HUGE:
            return None
        return Draft(self.spec, self.demands, self.space, self._shared).model(1e6 * reach)

    def model(self, slackening: float = 1.0) -> Model:
        """Poles that suit the plant badly make every response huge. Sizes are then measured, and used instead."""
        space = self.space
        for turn in range(_MEASUREMENTS + 1):
            basis = orthonormalise(self._probes(1 if turn else slackening), identity(space.width), space.controls)
            centre = fmpq_mat([row[:1] for row in basis.tolist()])
            largest = max((probe.size(centre) for probe in self._probes()), default=0)
            if turn == _MEASUREMENTS or (largest < _HUGE and (turn or slackening == 1)):
                break
            sizes = dict(self.units.measured)
            for window, _ in self._wanted:
                size = max((probe.size(centre) for probe in self._probes_of(window, 1.0)), default=0)
                sizes[window.signal] = max(size, sizes.get(window.signal, 0))
            self.units = Units(space.youla, self.demands, sizes)
        for column, index in enumerate(space.free[space.controls :], space.controls + 1):
            basis[column, column] = _power_of_two(self.units.unknowns.get(space.names[index], 1.0))
        unit = self.units.total(self.demands.cost) or 1.0
        return Assembly(self, basis).model(unit, _RESOLUTION * unit)

    def about(self, model: Model, x: Array) -> Model:
        """The Model again, centred at x and scaled by the sizes that things have there."""
        controls, point = self.space.controls, np.append(1.0, x[: model.size])
        basis = fmpq_mat(model.family.basis)
        centre = basis * fmpq_mat(len(point), 1, list(map(dyadic, point)))
        probes = [replace(probe, unit=probe.unit * max(probe.size(centre), 1e-5)) for probe in self._probes()]
        for k in range(1, len(point)):
            if k <= controls:
                basis[k, 0] = centre[k, 0]
            else:
                basis[k, k] *= _power_of_two(max(abs(point[k]), 1e-5))
        basis = orthonormalise(probes, basis, controls, centre=False)
        unit = max(abs(float(model.cost @ point)) * model.unit, 10 * model.floor)
        return Assembly(self, basis).model(unit, model.floor)

    @cached_property
    def _wanted(self) -> list[tuple[Sign, float]]:
        """The responses that the basis should condition, each with how loosely.

        They are those constrained, and step responses that see all of x.
        """
        wanted: list[tuple[Sign, float]] = []
        for _, demand in self.demands.items:
            wanted += [(Sign(point.signal), 1) for point in points(demand) if point.time]
            if isinstance(demand, Sign):
                wanted.append((demand, 1))
            elif isinstance(demand, Timed):
                wanted.append((Sign(demand.atom.signal), 1))
            elif isinstance(demand, Quadratic) and not isinstance(demand.atom, spec.Square):
                signal = demand.atom.signal
                wanted.append((Sign(integrated(signal) if isinstance(demand.atom, spec.PeakGain) else signal), 1))
        channels = ["yn", "yr"] if self.space.youla.two_dof else ["yn"]
        wanted += [(Sign(integrated(closed_loop(channel))), 10) for channel in channels]
        if self.spec.objective is None:  # a gentle design minds the effort
            wanted += [(Sign(integrated(closed_loop("u" + channel[1]))), 10) for channel in channels]
        return list(dict.fromkeys(wanted))

    def _probes(self, slackening: float = 1.0) -> list[Probe]:
        """`slackening` loosens the probes of responses that have no fixed bound."""
        sized = [
            (x, factor * (self.units.signal(x.signal) or 1.0) * (1 if self.units.reach(x.signal) > 1 else slackening))
            for x, factor in self._wanted
        ]
        return [probe for window, unit in _unpaired(sized) for probe in self._probes_of(window, unit)]

    def _probes_of(self, window: Sign, unit: float) -> Iterator[Probe]:
        for expansion, start, stop in self.spans(window):
            origin = expansion.piece.start
            yield Probe(expansion, start - origin, None if stop is None else stop - origin, unit)


def _unpaired(windows: list[tuple[Sign, float]]) -> list[tuple[Sign, float]]:
    """The two sides of a band make one probe: the signal's distance from the band's middle."""
    kept: dict[object, tuple[Sign, float]] = {}
    for window, unit in windows:
        live = tuple(term for term in window.signal if term.channel is not None)
        if live and (key := replace(window, signal=scaled(live, -1))) in kept:
            other, other_unit = kept.pop(key)
            middle = scaled(window.signal, fmpq(1, 2)) + scaled(other.signal, fmpq(-1, 2))
            kept[len(kept), middle] = replace(window, signal=middle), (unit + other_unit) / 3
        else:
            key = replace(window, signal=live)
            kept[key if key not in kept else window] = window, unit
    return list(kept.values())


def _power_of_two(size: float) -> fmpq:
    return fmpq(2) ** round(math.log2(size))
