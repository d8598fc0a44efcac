"""The demands on an exact space, made into claims, cones and gains in a well-conditioned basis."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import dyadic
from tdsl.algebra.polynomials import Poly, S
from tdsl.algebra.rational import Rat
from tdsl.family.conditioning import Probe, orthonormalise
from tdsl.family.demands import Affine, Demands, Quadratic, Timed, points, single
from tdsl.family.forced import energy_window, residue_rows, windows
from tdsl.family.gains import Gain, Transfer
from tdsl.family.limits import Form, Limit
from tdsl.family.records import Array, Claim, Family, Model
from tdsl.family.residues import Expansion, Shared
from tdsl.family.space import Space, coefficient_rows, identity
from tdsl.family.units import Units
from tdsl.family.waves import Wave
from tdsl.language import spec
from tdsl.language.respond import closed_loop, scaled
from tdsl.language.spec import Sign, Signal, Spec, Sum, Value

_RESOLUTION = 1e-6
"""An objective is resolved to `tol` of itself down to this fraction of its typical size."""

_LATEST = 1e13
_STEP = Rat(1, S)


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

    def model(self) -> Model:
        space, basis = self.space, identity(self.space.width)
        for column, index in enumerate(space.free[space.controls :], space.controls + 1):
            basis[column, column] = _power_of_two(self.units.unknowns.get(space.names[index], 1.0))
        unit = self.units.total(self.demands.cost) or 1.0
        return Assembly(self, orthonormalise(self._probes, basis, space.controls)).model(unit, _RESOLUTION * unit)

    def about(self, model: Model, x: Array) -> Model:
        """The Model again, centred at x and scaled by the sizes that things have there."""
        controls, point = self.space.controls, np.append(1.0, x[: model.size])
        basis = fmpq_mat(model.family.basis)
        centre = basis * fmpq_mat(len(point), 1, list(map(dyadic, point)))
        probes = [replace(probe, unit=probe.unit * max(probe.size(centre), 1e-5)) for probe in self._probes]
        for k in range(1, len(point)):
            if k <= controls:
                basis[k, 0] = centre[k, 0]
            else:
                basis[k, k] *= _power_of_two(max(abs(point[k]), 1e-5))
        basis = orthonormalise(probes, basis, controls, centre=False)
        unit = max(abs(float(model.cost @ point)) * model.unit, 10 * model.floor)
        return Assembly(self, basis).model(unit, model.floor)

    @cached_property
    def _probes(self) -> list[Probe]:
        """The responses that the basis should condition: those constrained, and step responses that see all of x."""
        wanted: list[tuple[Sign, float]] = []
        for _, demand in self.demands.items:
            wanted += [(Sign(point.signal), 1) for point in points(demand) if point.time]
            if isinstance(demand, Sign):
                wanted.append((demand, 1))
            elif isinstance(demand, Timed):
                wanted.append((Sign(demand.atom.signal), 1))
            elif isinstance(demand, Quadratic) and not isinstance(demand.atom, spec.Square):
                signal = demand.atom.signal
                wanted.append((Sign(scaled(signal, _STEP) if isinstance(demand.atom, spec.Hinf) else signal), 1))
        channels = ["yn", "yr"] if self.space.youla.two_dof else ["yn"]
        wanted += [(Sign(closed_loop(channel, _STEP)), 10) for channel in channels]
        if self.spec.objective is None:  # a gentle design minds the effort
            wanted += [(Sign(closed_loop("u" + channel[1], _STEP)), 10) for channel in channels]
        probes = []
        sized = [
            (window, factor * (self.units.signal(window.signal) or 1.0)) for window, factor in dict.fromkeys(wanted)
        ]
        for window, unit in _unpaired(sized):
            for expansion, start, stop in self.spans(window):
                origin = expansion.piece.start
                probes.append(Probe(expansion, start - origin, None if stop is None else stop - origin, unit))
        return probes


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


class Assembly:
    """A draft in one basis. It makes the Model, and later any claim whose window was left open."""

    def __init__(self, draft: Draft, basis: fmpq_mat) -> None:
        self.draft, self.basis = draft, basis
        self._waves: dict[Expansion, Wave] = {}
        self._transfers: dict[Signal, Transfer] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Assembly, (self.draft, self.basis)

    def model(self, unit: float, floor: float) -> Model:
        draft, space = self.draft, self.draft.space
        claims, limits, gains = [], [], []
        for source, demand in draft.demands.items:
            if isinstance(demand, Sign):
                found, instants = self.sign(source, demand)
                claims += found
                limits += instants
            elif isinstance(demand, Affine):
                limits += self.affine(source, demand)
            elif isinstance(demand, Quadratic) and isinstance(demand.atom, spec.Hinf):
                head, size = self.form(demand.head), self._root_size(demand)
                gains.append(Gain(source, self.transfer(demand.atom.signal), size, head.row() / size, head))
            elif isinstance(demand, Quadratic):
                limits.append(self._quadratic(source, demand))
        family = Family(space.youla, space.names, space.free, space.reduction, self.basis)
        cones, cost = tuple(limit.cone() for limit in limits), self.form(draft.demands.cost).row() / unit
        return Model(draft.spec, family, tuple(claims), cones, tuple(gains), cost, unit, floor, tuple(limits), self)

    def wave(self, expansion: Expansion) -> Wave:
        if expansion not in self._waves:
            self._waves[expansion] = Wave(expansion, self.basis)
        return self._waves[expansion]

    def sign(self, source: Any, sign: Sign) -> tuple[list[Claim], list[Limit]]:
        """A claim for each piece in the window, or a limit where they share one instant, as far as floats can tell."""
        claims, limits = [], []
        for expansion, start, stop in self.draft.spans(sign):
            elapsed = start - expansion.piece.start
            if elapsed > dyadic(_LATEST / max(mode.pace for mode in expansion.modes)):
                raise LimitExceeded(f"{source} starts over {_LATEST:g} time constants late: use an earlier window")
            if stop is not None and (stop - start) * 10**9 <= elapsed:
                limits += self.affine(source, Affine(single(Value(sign.signal, start))))
            else:
                unit = self.draft.units.signal(sign.signal) or 1.0
                claims.append(Claim(source, expansion.piece.parts, start, stop, unit, self.wave(expansion)))
        return claims, limits

    def affine(self, source: Any, demand: Affine) -> list[Limit]:
        """The limit, unless elimination has met it."""
        form = self.form(demand.total)
        constant, *weights = form.exact.entries()
        met = not form.points and not any(weights) and constant >= 0
        return [] if met else [Limit(source, "zero" if demand.equal else "nonneg", form)]

    def form(self, total: Sum) -> Form:
        space = self.draft.space
        row, irrational = space.split(total)
        timed = []
        for weight, value in irrational:
            wave = self.wave(self.draft.expansion(value.signal, space.piece_at(value.signal, value.time)))
            timed.append((weight, wave, value.time - wave.origin))
        return Form(fmpq_mat([row]) * self.basis, tuple(timed))

    def transfer(self, signal: Signal) -> Transfer:
        """The proper transfer function with that impulse response."""
        if signal not in self._transfers:
            (piece,) = self.draft.space.pieces(signal)
            den = piece.parts[0].den if piece.parts else Poly([1])
            nums = [through * den for through in piece.impulses]
            nums = [x + y for x, y in zip(nums, piece.parts[0].nums)] if piece.parts else nums
            poles = np.array([mode.pole for mode in self.draft.expansion(signal, 0).modes], dtype=complex)
            numerator = fmpq_mat(coefficient_rows(nums, den.degree() + 1)) * self.basis
            self._transfers[signal] = Transfer(numerator, den, poles, self.draft.units.pace)
        return self._transfers[signal]

    def _root_size(self, demand: Quadratic) -> float:
        """The size of the bound, as the basis scales it, in the units of a norm."""
        size = float(np.abs(self.form(demand.head).row()).max())
        size = size if isinstance(demand.atom, spec.H2 | spec.Hinf) else math.sqrt(size)
        return size or self.draft.units.root(demand.atom) or 1.0

    def _quadratic(self, source: Any, demand: Quadratic) -> Limit:
        atom, head, size = demand.atom, self.form(demand.head), self._root_size(demand)
        if isinstance(atom, spec.Square):
            return Limit(source, "square", head, (self.form(atom.base),), unit=size)
        if isinstance(atom, spec.ModeEnergy):
            rows = residue_rows(self.draft.space, atom.signal, atom.pole)
            return Limit(source, "square", head, tuple(Form(fmpq_mat([row]) * self.basis) for row in rows), unit=size)
        assert not isinstance(atom, spec.Hinf)
        spans = tuple(
            (self.wave(x), start - x.piece.start, None if stop is None else stop - x.piece.start)
            for x, start, stop in self.draft.spans(energy_window(atom))
        )
        return Limit(source, "norm" if isinstance(atom, spec.H2) else "square", head, spans=spans, unit=size)
