"""Any signal of a family of controllers, in the symbols of q, before the equalities are eliminated."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO
from tdsl.analysis.closed_form import closed_form
from tdsl.language.constants import to_sympy
from tdsl.language.spec import Sign, Signal, Sum
from tdsl.output.program_views import ModeView
from tdsl.placement.family.demands import factors
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.family.subspace import Subspace, identity
from tdsl.placement.lifting import symbolic
from tdsl.placement.lifting.forms import Lifting
from tdsl.placement.lifting.modes import ExactMode, Inexpressible, describe, expand, locate

MAX_HARMONIC = 200
"""The highest degree in u and v that is written out."""


@dataclass(frozen=True)
class Inspector:
    """`columns` are 1, then the symbols of the controller's parameters and of the unknowns."""

    model: ConvexModel
    columns: Sequence[Expr]

    def modes(self, expr: Expr) -> tuple[ExactMode, ...]:
        try:
            return self._modes(self._signal(expr))
        except Inexpressible as reason:
            raise SpecError(f"{expr} is not a sum of simple modes: {reason}. Use time_response to see it") from None

    def mode_view(self, mode: ExactMode, chart: Lifting | None) -> ModeView:
        cos, sin = symbolic.amplitude_pair(mode, self.columns)
        if not mode.frequency:
            return ModeView(-to_sympy(mode.rate), y=cos)
        harmonic = None if chart is None else _harmonic(mode, chart)
        w, r = (None, None) if harmonic is None else symbolic.de_moivre(harmonic)
        return ModeView(-to_sympy(mode.rate) - sympy.I * symbolic.frequency(mode), None, cos / 2, sin / 2, w, r)

    def polynomial(self, expr: Expr, chart: Lifting) -> Expr:
        modes = self.modes(expr)
        for mode in modes:
            if (mode.rate * chart.m).q != 1 or _harmonic(mode, chart) is None:
                raise SpecError(
                    f"{expr} is not a polynomial of modest degree in this program's λ, u and v: its pole "
                    f"{describe(mode)} does not fit m = {chart.m} and θ = {chart.theta}. Use time_response to see it"
                )
        return symbolic.on_cylinder(modes, self.columns, chart.m, chart.theta)

    def time_response(self, expr: Expr) -> Expr:
        signal = self._signal(expr)
        if self.model.youla.delayed and any(value.time is not None for value in factors(Sign(signal))):
            raise SpecError(f"{expr} holds a delayed signal's value at one time: look at each signal on its own")
        try:
            return symbolic.in_time(self._modes(signal), self.columns)
        except Inexpressible:
            pass
        # The response is affine in the variables, so it is known from its value at 0 and at each unit vector.
        points = [[fmpq(entry) for entry in row[1:]] for row in identity(len(self.columns)).tolist()]
        base, *others = (self._closed_form(signal, point) for point in points)
        total = base + sympy.Add(
            *(name * sympy.expand_mul(each - base) for name, each in zip(self.columns[1:], others))
        )
        return sympy.piecewise_fold(total)

    def _closed_form(self, signal: Signal, point: list[fmpq]) -> Expr:
        youla = self.model.youla
        values = dict(zip((x.name for x in self.model.exact.task.spec.unknowns), point[len(youla.names) :]))
        return sympy.expand_mul(closed_form(youla.loop(point), youla.in_loop(signal), values))

    def _signal(self, expr: Expr) -> Signal:
        signal = self.model.exact.task.statement.reader().quantity(expr, self.model.exact.task.spec.unknowns)
        if isinstance(signal, Sum):
            raise SpecError(f"{expr} does not vary with t: give a signal, such as y(t)")
        return signal

    def _modes(self, signal: Signal) -> tuple[ExactMode, ...]:
        youla = self.model.youla
        if any(value.time not in (None, ZERO) for value in factors(Sign(signal))):
            raise Inexpressible("it holds a signal's value at a time after 0")
        first, *later = Subspace(youla, [x.name for x in self.model.exact.task.spec.unknowns], {}).pieces(signal)
        if later:
            raise Inexpressible(f"it changes shape at t = {to_sympy(later[0].start)}")
        if any(first.impulses):
            raise Inexpressible("it holds an impulse at t = 0")
        return expand(locate(first.parts, self.model.exact.shared.spectrum))


def _harmonic(mode: ExactMode, chart: Lifting) -> int | None:
    multiple = mode.frequency * chart.m / chart.theta
    return int(multiple) if mode.exact and multiple.q == 1 and multiple <= MAX_HARMONIC else None
