"""A compiled problem, open to inspection."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import sympy
from flint import fmpq_mat
from sympy import Expr, Symbol

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import dyadic, log2_size, to_float
from tdsl.algebra.printable import printable
from tdsl.algebra.rational import Rat
from tdsl.api.inspection import Inspector
from tdsl.language.constants import Constants, as_expr, to_sympy, without_floats
from tdsl.language.symbols import is_named, s
from tdsl.numeric.arrays import Reals
from tdsl.output import program_text as text
from tdsl.output.program_views import ConditionView, Listing, ModeView, RegionView, YoulaView, fresh_symbols
from tdsl.output.text import expression_text
from tdsl.placement.family.bounds import SignBound
from tdsl.placement.lifting import symbolic, symbols
from tdsl.placement.lifting.bases import chebyshev_to_powers
from tdsl.placement.lifting.forms import Lifting
from tdsl.placement.lifting.methods import Method
from tdsl.placement.lifting.records import Condition
from tdsl.placement.lifting.regions import CylinderPatch
from tdsl.placement.origin import Compiled
from tdsl.placement.sos.blocks import blocks

if TYPE_CHECKING:
    import cvxpy
    import picos
    from matplotlib.axes import Axes
    from SumOfSquares import SOSProblem

_STRENGTHS = {"exact": "exact: they hold just when the bounds do", "sufficient": "sufficient: they imply the bounds"}


class Program:
    """The polynomial conditions that a method makes of a problem. `Problem.compile` and `Design.program` give one.

    `youla`, `modes`, `time_response`, `polynomial` and `envelope` are in all the coefficients of q. `conditions` are
    in those that are left once the `equalities` have been eliminated.

    Attributes
    ----------
    method : RealPoles, Envelope, Cylinder or Segments
        With the options that it chose.
    youla
        The family of controllers: `a`, `b`, `z`, `c0`, `d0`, `q`, `controller` and `coefficients`. With dead time they
        are of the loop without it, whose controller goes inside the predictor.
    equalities : tuple of Eq
        Each eliminated variable, in terms of those left.
    conditions, regions : tuple
        Each polynomial that must not be negative, and where.
    m, theta : Expr
        The scales of the lifting: λ = exp(-t/m), u = cos(θt/m) and v = sin(θt/m).

    Examples
    --------
    >>> from sympy import Eq, oo
    >>> from tdsl import Problem, s, t, y
    >>> program = Problem(1 / (s + 1), [y(t) <= 1.1, Eq(y(oo), 1)], poles=[-1 + 2j, -2 + 4j]).compile()
    >>> program.equalities
    Eq(q0, -32)
    >>> program.youla.coefficients
    (q0, q1, q2)
    """

    def __init__(self, compiled: Compiled) -> None:
        self._model, self._lifted, self._x = compiled.model, compiled.lifted, compiled.x

    @property
    def method(self) -> Method | None:
        """The method, with the options that it chose."""
        return self._lifted.method

    @cached_property
    def youla(self) -> YoulaView:
        """The family of all controllers that place the poles."""
        youla = self._model.youla
        names = self._symbols[: len(youla.names)]
        a, b, z, c0, d0 = map(to_sympy, (youla.a, youla.b, youla.z, youla.c0, youla.d0))
        q, f = (
            sympy.Add(*(name * s**k for k, name in enumerate(part)))
            for part in (names[: youla.q_count], names[youla.q_count :])
        )
        c, d = (sympy.collect(sympy.expand(each), s) for each in (c0 + b * q, d0 - a * q))
        numerator, path = (f, f / c) if youla.two_dof else (None, None)
        return YoulaView(a, b, z, c0, d0, q, d / c, numerator, path, tuple(names))

    def controller_at(self, q: Expr | float) -> Expr:
        """The family's member for a polynomial q in s, in lowest terms. 0 gives the d-minimal controller.

        Examples
        --------
        >>> from tdsl import Problem, s, t, y
        >>> Problem(1 / (s + 1), y(t) <= 1.1, poles=[-2, -3]).compile().controller_at(0)
        2/(s + 4)
        """
        youla, expr = self._model.youla, as_expr(q.as_expr() if isinstance(q, sympy.Poly) else q, "q")
        expr = expr.xreplace({x: s for x in expr.free_symbols if is_named(x, "s")})
        if not expr.is_polynomial(s) or sympy.degree(expr, s) >= youla.q_count:
            most = f"a polynomial in s of degree {youla.q_count - 1} at most" if youla.q_count else "0 with these poles"
            raise SpecError(f"q = {q} gives no proper controller: q must be {most}")
        if expr.free_symbols - {s}:
            view, expr = self.youla, without_floats(expr)
            return sympy.cancel((view.d0 - view.a * expr) / (view.c0 + view.b * expr))
        loop = youla.loop([Constants().number(x) for x in sympy.Poly(expr, s, domain="EX").all_coeffs()[::-1]])
        return to_sympy(Rat(loop.d, loop.c))

    @cached_property
    def equalities(self) -> Listing[sympy.Eq]:
        """The exact conditions, stated or forced, each solved for the variable that it eliminates."""
        space = self._model.exact.space
        return Listing(
            sympy.Eq(self._symbols[index], symbolic.affine(row, self._free), evaluate=False)
            for index, row in enumerate(space.reduction.tolist()[1:])
            if index not in space.free
        )

    def modes(self, expr: Expr) -> Listing[ModeView]:
        """Each pole of a signal, slowest first: with y, or with a, b, w and r.

        Examples
        --------
        >>> from tdsl import Problem, s, t, y
        >>> Problem(1 / (s + 1), y(t) <= 1.1, poles=[-3]).compile().modes(y(t))
        pole 0: y = 2/3
        pole -3: y = -2/3
        """
        return Listing(self._inspector.mode_view(mode, self._lifted.chart) for mode in self._inspector.modes(expr))

    def time_response(self, expr: Expr) -> Expr:
        """A signal's closed form in t.

        Examples
        --------
        >>> from tdsl import Problem, s, t, y
        >>> Problem(1 / (s + 1), y(t) <= 1.1, poles=[-3]).compile().time_response(y(t))
        2/3 - 2*exp(-3*t)/3
        """
        return self._inspector.time_response(expr)

    @property
    def m(self) -> Expr:
        """τ = t/m, and λ = exp(-τ)."""
        return to_sympy(self._chart("m").m)

    @property
    def theta(self) -> Expr:
        """u = cos θτ and v = sin θτ."""
        return to_sympy(self._chart("theta").theta)

    def polynomial(self, expr: Expr) -> Expr:
        """A signal as a polynomial in λ, u and v.

        Examples
        --------
        >>> from tdsl import Problem, s, t, y
        >>> Problem(1 / (s + 1), y(t) <= 1.1, poles=[-3]).compile().polynomial(y(t))
        2/3 - 2*λ/3
        """
        return self._inspector.polynomial(expr, self._chart("polynomial"))

    def envelope(self, expr: Expr) -> tuple[Expr, Expr]:
        """A signal's lower and upper exponential bounds in λ, in the method's norm, or else in norm 1.

        Examples
        --------
        >>> from tdsl import Problem, s, t, y
        >>> Problem(1 / (s + 1), y(t) <= 1.1, poles=[-3]).compile().envelope(y(t))
        (2/3 - 2*λ/3, 2/3 - 2*λ/3)
        """
        m, norm = self._chart("envelope").m, getattr(self.method, "norm", 1)
        return symbolic.envelope(self._inspector.modes(expr), self._inspector.columns, m, norm)

    @cached_property
    def regions(self) -> Listing[RegionView]:
        """The distinct regions of the conditions, in order of time."""
        distinct = dict.fromkeys(condition.region for condition in self.conditions)
        return Listing(sorted(distinct, key=lambda view: (view._region.start, view._region.stop)))

    @cached_property
    def conditions(self) -> Listing[ConditionView]:
        """Each polynomial that must be >= 0, on each of its regions."""
        views = {each.region: RegionView(each.region) for each in self._lifted.conditions}
        return Listing(
            ConditionView(each, views[each.region], partial(self._written, each)) for each in self._lifted.conditions
        )

    def to_cvxpy(self) -> tuple[cvxpy.Problem, dict[Symbol, cvxpy.Expression]]:
        """A `cvxpy.Problem` with every condition, and its expression for each coefficient and unknown.

        Examples
        --------
        >>> from tdsl import Problem, s, t, y
        >>> problem, variables = Problem(1 / (s + 1), y(t) <= 1.1, poles=[-2, -3]).compile().to_cvxpy()
        >>> list(variables)
        [q0]
        """
        import cvxpy

        from tdsl.placement.sos import via_cvxpy

        point, constraints = via_cvxpy.build(self._lifted, gains=self._model.gains)
        sense, row = self._objective
        problem = cvxpy.Problem((cvxpy.Maximize if sense == "max" else cvxpy.Minimize)(row @ point), constraints)
        return problem, {symbol: row @ point for symbol, row in self._variable_rows.items()}

    def to_sumofsquares(self) -> tuple[SOSProblem, dict[Symbol, picos.RealVariable]]:
        """An `SOSProblem` with every condition, and its variable for each coefficient and unknown.

        The problem knows those symbols, so they may appear in the constraints that you add.

        Examples
        --------
        >>> from tdsl import Problem, s, t, y
        >>> problem, variables = Problem(1 / (s + 1), y(t) <= 1.1, poles=[-2, -3]).compile().to_sumofsquares()
        >>> list(variables)
        [q0]
        """
        from tdsl.placement.sos import via_sumofsquares

        problem, names = via_sumofsquares.build(self._lifted, gains=self._model.gains)
        for symbol, row in self._variable_rows.items():
            problem.add_constraint(problem[symbol] == problem.sp_to_picos(via_sumofsquares.affine(row, names)))
        sense, row = self._objective
        if self._model.exact.task.spec.objective is not None:
            problem.set_objective(sense, problem.sp_to_picos(via_sumofsquares.affine(row, names)))
        return problem, {symbol: problem[symbol] for symbol in self._variable_rows}

    def plot(self, kind: str | None = None, ax: Axes | Sequence[Axes] | None = None) -> Axes | tuple[Axes, ...]:
        """Draw the regions of a Cylinder program, and return the axes.

        `kind` is "cylinder" (on 3-D axes), "chords" or "psi". By default all three are drawn, on three axes.

        Examples
        --------
        >>> from tdsl import Cylinder, Problem, s, t, y
        >>> Problem(1 / (s + 1), y(t) <= 1.5, poles=[-2 + 4j]).compile(Cylinder()).plot("psi").get_title()
        'Each ψ against exp(-τ)'
        """
        from tdsl.output.program_plots import plot_regions

        patches = [view._region for view in self.regions if isinstance(view._region, CylinderPatch)]
        if not patches:
            raise SpecError(
                f"plot does not apply to this program, which has no region on the cylinder under {self.method}: "
                "compile a problem with complex poles with method=Cylinder()"
            )
        chart = self._chart("plot")
        return plot_regions(patches, to_float(chart.m), to_float(chart.theta), kind, ax)

    def __repr__(self) -> str:
        return printable(text.facts_text(f"Program by {self.method}", self._facts()))

    def _repr_html_(self) -> str:
        return text.facts_html(f"Program by {self.method}", self._facts())

    def _facts(self) -> text.Facts:
        groups: dict[int, list[ConditionView]] = {}
        for view in self.conditions:
            groups.setdefault(id(view._condition.form or view.source), []).append(view)
        regions = text.abridged(self.regions)
        if any(view.equalities for view in self.regions):
            regions.insert(0, "u**2 + v**2 = 1, with each arc cut off by its chord")
        sizes = Counter(block.size for each in self._lifted.conditions for block in blocks(each))
        grams = ", ".join(f"{count} of {size}×{size}" for size, count in sorted(sizes.items(), reverse=True))
        goal, count = self._model.exact.task.spec.objective, len(self.conditions)
        shown = [None, goal and goal.source, *(area.source for area in self._model.areas)]
        others = [x.source for x in self._model.bounds if not isinstance(x, SignBound) and x.source not in shown]
        return [
            ("coordinates", [self._coordinates()]),
            ("variables", [", ".join(map(str, self._free[1:])) or "none"]),
            ("eliminated", text.abridged(self.equalities, lambda each: f"{each.lhs} = {text.shown(each.rhs)}", 6)),
            ("maximise" if goal and goal.maximize else "minimise", [expression_text(goal.source)] if goal else []),
            ("conditions", "\n".join(text.abridged(list(groups.values()), _group_text, 8)).splitlines()),
            ("strength", [_STRENGTHS[self._lifted.strength]] if groups else []),
            ("regions", regions),
            ("SOS size", [f"{count} condition{'s' * (count != 1)}; Gram matrices: {grams or 'none'}"]),
            ("without SOS", text.abridged(list(dict.fromkeys(others)), expression_text)),
        ]

    def _coordinates(self) -> str:
        chart = self._lifted.chart
        if chart is None:
            return "on each segment, a local time x from -1 to 1"
        if not any(view.equalities for view in self.regions):
            return f"λ = exp(-t/m), with m = {chart.m}"
        return f"λ = exp(-τ), u = cos(θτ), v = sin(θτ), τ = t/m, with m = {chart.m} and θ = {chart.theta}"

    def _chart(self, member: str) -> Lifting:
        if self._lifted.chart is None:
            raise SpecError(
                f"program.{member} does not apply under Segments, which has no λ, u or v: use time_response or "
                "conditions, or compile with RealPoles(), Envelope() or Cylinder()"
            )
        return self._lifted.chart

    @cached_property
    def _symbols(self) -> list[Symbol]:
        """A symbol for each of the family's variables."""
        space, unknowns = self._model.exact.space, self._model.exact.task.spec.unknowns
        taken, count = {x.name for x in unknowns}, len(space.youla.names)
        helpers = [name.replace(" ", "") for name in space.names[count + len(unknowns) :]]
        coordinates = (symbols.lam, symbols.u, symbols.v, symbols.x)
        own = [sympy.Dummy(x.name) if x in coordinates else x for x in unknowns]
        return [*fresh_symbols(space.youla.names, taken), *own, *fresh_symbols(helpers, taken)]

    @cached_property
    def _free(self) -> list[Expr]:
        return [sympy.S.One, *(self._symbols[index] for index in self._model.exact.space.free)]

    @cached_property
    def _inspector(self) -> Inspector:
        count = len(self._model.youla.names) + len(self._model.exact.task.spec.unknowns)
        return Inspector(self._model, [sympy.S.One, *self._symbols[:count]])

    @cached_property
    def _variable_rows(self) -> dict[Symbol, Reals]:
        """Each coefficient and unknown, as a row on (1, x)."""
        padding = [0.0] * (self._lifted.size - self._model.size)
        keys = (*self.youla.coefficients, *self._model.exact.task.spec.unknowns)
        rows = (self._model.exact.space.reduction * self._model.basis).tolist()[1:]
        return {key: np.array([*map(to_float, row), *padding]) for key, row in zip(keys, rows)}

    @property
    def _objective(self) -> tuple[str, Reals]:
        goal = self._model.exact.task.spec.objective
        row = np.pad(self._model.cost, (0, self._lifted.size - self._model.size)) * self._model.unit
        return ("max", -row) if goal is not None and goal.maximize else ("min", row)

    @cached_property
    def _inverse_basis(self) -> tuple[fmpq_mat, int]:
        """The way back from x to the free variables, and enough digits to outlast the cancellation on that way."""
        basis = self._model.basis
        inverse = basis.inv()
        sizes = [fmpq_mat([[abs(entry) for entry in row] for row in each.tolist()]) for each in (inverse, basis)]
        return inverse, 16 + math.ceil(0.302 * log2_size(max((sizes[0] * sizes[1]).entries())))

    def _written(self, condition: Condition) -> Expr:
        chart = self._lifted.chart
        if chart is not None and condition.form is not None:
            return symbolic.form_polynomial(condition.form, self._free, chart.m, chart.theta)
        (inverse, digits), width = self._inverse_basis, len(self._free)
        count, extra = condition.coefficients.shape
        slacks = fresh_symbols([f"slack{k}" for k in range(extra - width)], {x.name for x in self._symbols})
        series = condition.coefficients * (
            abs(condition.coefficients) > 1e-14 * abs(condition.coefficients).max(axis=0)
        )
        exact = chebyshev_to_powers(count) * fmpq_mat([list(map(dyadic, row)) for row in series])
        rows = exact.tolist()
        own = (fmpq_mat([(row + [0] * width)[:width] for row in rows]) * inverse).tolist()
        return sympy.Add(
            *(
                symbolic.affine([*first, *row[width:]], [*self._free, *slacks]).evalf(digits) * symbols.x**k
                for k, (first, row) in enumerate(zip(own, rows))
            )
        )


def _group_text(views: list[ConditionView]) -> str:
    """The conditions that come from one polynomial, or under Segments from one constraint."""
    first, form = views[0], views[0]._condition.form
    regions = [view._condition.region for view in views]
    times = text.window_text(min(each.start for each in regions), max(each.stop for each in regions))
    if form is None:
        degree = max(len(view._condition.coefficients) for view in views) - 1
        return (
            f"{expression_text(first.source)}: {len(views)} polynomials in x, of degree {degree} at most, for {times}"
        )
    notes = [f"for {times}"]
    notes += [f"divided by {first.divisor}"] * (first.divisor != 1)
    notes += [f"derivative {form.derivatives} in τ, as it is 0 at t = 0"] * bool(form.derivatives)
    return f"{expression_text(first.source)}, {', '.join(notes)}:\n  {text.shown(first.polynomial)} >= 0"
