"""The demands on an exact space, made into claims, cones and gains in a well-conditioned basis."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import fmpq_mat

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import dyadic
from tdsl.algebra.polynomials import Poly
from tdsl.language import spec
from tdsl.language.spec import Sign, Signal, Sum, Value, single
from tdsl.placement.family.demands import Affine, Quadratic
from tdsl.placement.family.forced import energy_window, residue_rows
from tdsl.placement.family.gains import Gain, Transfer
from tdsl.placement.family.limits import Form, Limit
from tdsl.placement.family.records import Claim, Family, Model
from tdsl.placement.family.residues import Expansion
from tdsl.placement.family.space import coefficient_rows
from tdsl.placement.family.waves import Wave

if TYPE_CHECKING:
    from tdsl.placement.family.draft import Draft

_LATEST = 1e13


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
            elif isinstance(demand, Quadratic) and isinstance(demand.atom, spec.PeakGain):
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
        size = size if isinstance(demand.atom, spec.RmsGain | spec.PeakGain) else math.sqrt(size)
        return size or self.draft.units.root(demand.atom) or 1.0

    def _quadratic(self, source: Any, demand: Quadratic) -> Limit:
        atom, head, size = demand.atom, self.form(demand.head), self._root_size(demand)
        if isinstance(atom, spec.Square):
            return Limit(source, "square", head, (self.form(atom.base),), unit=size)
        if isinstance(atom, spec.Residue):
            rows = residue_rows(self.draft.space, atom.signal, atom.pole)
            return Limit(source, "square", head, tuple(Form(fmpq_mat([row]) * self.basis) for row in rows), unit=size)
        assert not isinstance(atom, spec.PeakGain)
        spans = tuple(
            (self.wave(x), start - x.piece.start, None if stop is None else stop - x.piece.start)
            for x, start, stop in self.draft.spans(energy_window(atom))
        )
        return Limit(source, "norm" if isinstance(atom, spec.RmsGain) else "square", head, spans=spans, unit=size)
