"""A design problem with given poles, as a convex problem in one vector x.

Every matrix here acts on (1, x), so its column 0 is the constant. The entries of x are of order one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import assert_never

import numpy as np
from flint import fmpq, fmpq_mat
from sympy import Basic

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import ZERO, dyadic
from tdsl.algebra.response import Part, Piece
from tdsl.language.spec import Sign, Signal, Sum, Value, single
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.areas import AreaBound, AreaIntegrand, Impulse
from tdsl.placement.family.bounds import AffineForm, Cone, ScalarBound, SignBound
from tdsl.placement.family.demands import (
    Affine,
    AreaLimit,
    Band,
    Converges,
    Demand,
    EnergyLimit,
    NormLimit,
    PeakGainLimit,
    ResidueLimit,
    Squared,
    TimeLimit,
    points,
)
from tdsl.placement.family.exact import ExactModel
from tdsl.placement.family.forced import residue_rows, windows
from tdsl.placement.family.gains import AffineTransfer, GainBound
from tdsl.placement.family.modal import ModalResponse
from tdsl.placement.family.residues import FIRST_BITS, Expansion
from tdsl.placement.family.subspace import coefficient_rows, identity
from tdsl.placement.family.units import Units, power_of
from tdsl.placement.family.youla import Youla

_LATEST = 1e13

AnyBound = SignBound | ScalarBound | GainBound | AreaBound


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Exactly, (1, free variables) = basis · (1, x). The basis is triangular, and only scales unknowns and helpers."""

    exact: ExactModel
    units: Units
    basis: fmpq_mat
    _responses: dict[Expansion, ModalResponse] = field(default_factory=dict)
    _transfers: dict[tuple[Signal, Band | None], AffineTransfer] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[ExactModel, Units, fmpq_mat]]:
        return Coordinates, (self.exact, self.units, self.basis)

    def response(self, expansion: Expansion) -> ModalResponse:
        if expansion not in self._responses:
            self._responses[expansion] = ModalResponse(expansion, self.basis)
        return self._responses[expansion]

    def form(self, total: Sum) -> AffineForm:
        row, irrational = self.exact.space.split(total)
        timed = []
        for weight, value in irrational:
            response = self.response(self.exact.expansion(value.signal, self.exact.space.piece_at(value)))
            timed.append((weight, response, value.time - response.origin))
        return AffineForm(fmpq_mat([row]) * self.basis, tuple(timed))

    def transfer(self, signal: Signal, band: Band | None = None) -> AffineTransfer:
        """The transfer function with that impulse response."""
        if (signal, band) not in self._transfers:
            parts = self.exact.space.transform(signal)
            den, delays = parts[0].den, tuple(part.anchor for part in parts)
            count = 1 + max(den.degree(), *(num.degree() for part in parts for num in part.nums))
            numerator = fmpq_mat([row for part in parts for row in coefficient_rows(part.nums, count)]) * self.basis
            factors = self.exact.shared.spectrum.factor(den)
            poles = np.array(
                [complex(root.value) for factor, _ in factors for root in factor.roots(FIRST_BITS)], complex
            )
            found = AffineTransfer(numerator, den, delays, band or (ZERO, None), poles, self.units.pace)
            self._transfers[signal, band] = found
        return self._transfers[signal, band]

    def bounds(self, source: Basic | None, demand: Demand) -> Iterator[AnyBound]:
        """What a solver is given for a demand."""
        margin = self.exact.task.margins.get(source)
        if (
            margin
            and isinstance(demand, Affine | NormLimit)
            and (isinstance(demand, NormLimit) or not demand.equal and points(demand))
        ):
            size = float(np.abs(self.form(demand.head).row()).max())
            demand = replace(demand, head=demand.head + Sum(-dyadic(margin * size)))
        match demand:
            case Sign():
                yield from self._claims(source, demand)
            case Affine():
                form = self.form(demand.head)
                constant, *weights = form.exact.entries()
                if form.points or any(weights) or constant < 0:  # or else elimination has met it
                    yield ScalarBound(source, "zero" if demand.equal else "nonneg", form)
            case Squared() | ResidueLimit() | EnergyLimit() | AreaLimit() | PeakGainLimit():
                yield self._norm(source, demand)
            case Converges() | TimeLimit():
                pass  # the one is eliminated, and the other waits for its windows
            case _:
                assert_never(demand)

    def _claims(self, source: Basic | None, sign: Sign) -> Iterator[AnyBound]:
        """A claim for each piece in the window, or a bound where they share one instant, as far as floats can tell."""
        for expansion, start, stop in self.exact.spans(sign):
            origin = expansion.piece.start
            if start > dyadic(_LATEST / max(mode.pace for mode in expansion.modes)):
                raise LimitExceeded(f"{source} starts over {_LATEST:g} time constants late: use an earlier window")
            if stop is not None and (stop - start) * 10**9 <= start:
                yield from self.bounds(source, Affine(single(Value(sign.signal, origin + start))))
            else:
                unit, end = self.units.signal(sign.signal) or 1.0, None if stop is None else origin + stop
                yield SignBound(
                    source,
                    self.response(expansion),
                    origin + start,
                    end,
                    unit,
                    self.exact.task.margins.get(source, 0.0),
                )

    def _norm(self, source: Basic | None, demand: NormLimit) -> AnyBound:
        head, power = self.form(demand.head), power_of(demand)
        size = float(np.abs(head.row()).max()) ** (1 / power) or self.units.norm(demand) or 1.0
        match demand:
            case Squared():
                return ScalarBound(source, "square", head, (self.form(demand.base),), unit=size)
            case ResidueLimit():
                rows = (fmpq_mat([row]) * self.basis for row in residue_rows(self.exact.space, demand))
                return ScalarBound(source, "square", head, tuple(map(AffineForm, rows)), unit=size)
            case EnergyLimit():
                spans = self._weighted(demand)
                return ScalarBound(source, "norm" if demand.root else "square", head, spans=spans, unit=size)
            case PeakGainLimit():
                return GainBound(source, self.transfer(demand.signal, demand.band), size, head.row() / size, head)
            case AreaLimit():
                pieces = self.exact.space.pieces(demand.signal)
                met = [pieces[k] for k, start, _ in windows(pieces, demand.window) if start == pieces[k].start]
                rows = (fmpq_mat([[impulse[0] for impulse in piece.impulses]]) * self.basis for piece in met)
                impulses = (Impulse(x.start, row, self._weight(demand, x.start)) for x, row in zip(met, rows))
                integrands = tuple(AreaIntegrand.over(*span, size) for span in self._weighted(demand))
                return AreaBound(source, integrands, tuple(impulses), size, head.row() / size, head)
        assert_never(demand)

    def _weighted(
        self, demand: EnergyLimit | AreaLimit
    ) -> tuple[tuple[ModalResponse, ModalResponse | None, fmpq, fmpq | None], ...]:
        spans = self.exact.spans(demand.window)
        return tuple((self.response(x), self._weight(demand, x.piece.start), start, stop) for x, start, stop in spans)

    def _weight(self, demand: EnergyLimit | AreaLimit, origin: fmpq) -> ModalResponse | None:
        """The demand's weight, in the time since `origin`."""
        if demand.weight is None:
            return None
        piece = Piece(origin, None, (Part(ZERO, (demand.weight.num,), demand.weight.den),), ())
        return ModalResponse(Expansion(piece, self.units.pace, self.exact.shared), identity(1))


@dataclass(frozen=True)
class ConvexModel:
    """Minimise cost · (1, x) under the bounds. The Spec's cost is `unit` times that.

    `floor` is the least size, in the Spec's units, that a gap in the cost is measured against. A settling time that is
    minimised, and any rise time, are not among the bounds until `timing` places their windows.
    """

    coordinates: Coordinates
    unit: float
    floor: float
    claims: tuple[SignBound, ...] = ()
    scalars: tuple[ScalarBound, ...] = ()
    gains: tuple[GainBound, ...] = ()
    areas: tuple[AreaBound, ...] = ()

    @staticmethod
    def assemble(coordinates: Coordinates, unit: float, floor: float) -> "ConvexModel":
        return ConvexModel(coordinates, unit, floor).adding(coordinates.exact.demands.items)

    def adding(self, demands: Iterable[tuple[Basic | None, Demand]]) -> "ConvexModel":
        bounds = [bound for source, demand in demands for bound in self.coordinates.bounds(source, demand)]
        return replace(
            self,
            claims=(*self.claims, *(x for x in bounds if isinstance(x, SignBound))),
            scalars=(*self.scalars, *(x for x in bounds if isinstance(x, ScalarBound))),
            gains=(*self.gains, *(x for x in bounds if isinstance(x, GainBound))),
            areas=(*self.areas, *(x for x in bounds if isinstance(x, AreaBound))),
        )

    def cut_at(self, x: Reals) -> "ConvexModel":
        """The model with its areas cut where they change sign at x, so that their conditions lose nothing there."""
        return replace(self, areas=tuple(area.cut_at(x) for area in self.areas))

    @cached_property
    def cost(self) -> Reals:
        return self.coordinates.form(self.exact.demands.cost).row() / self.unit

    @property
    def bounds(self) -> list[AnyBound]:
        return [*self.claims, *self.scalars, *self.gains, *self.areas]

    @property
    def cones(self) -> list[Cone]:
        return [bound.cone for bound in self.scalars]

    @property
    def exact(self) -> ExactModel:
        return self.coordinates.exact

    @property
    def basis(self) -> fmpq_mat:
        return self.coordinates.basis

    @property
    def youla(self) -> Youla:
        return self.exact.space.youla

    @property
    def size(self) -> int:
        """The length of x."""
        return len(self.exact.space.free)
