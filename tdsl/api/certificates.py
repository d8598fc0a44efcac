"""The sums of squares behind a design."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from flint import fmpq_mat
from sympy import Basic, Expr

from tdsl.algebra.errors import Undecided
from tdsl.algebra.numbers import dyadic
from tdsl.algebra.printable import printable
from tdsl.api.program import Program
from tdsl.language.constants import to_sympy
from tdsl.numeric.arrays import Reals
from tdsl.output.program_text import latex, shown
from tdsl.output.program_views import Listing, RegionView
from tdsl.output.text import expression_text
from tdsl.placement.design.propose import with_slacks
from tdsl.placement.lifting import symbolic
from tdsl.placement.lifting.methods import Envelope
from tdsl.placement.lifting.records import Condition
from tdsl.placement.sos.decomposition import Decomposition, decompose


@dataclass(frozen=True, repr=False, eq=False)
class Gram:
    """The sum of squares basisᵀ · matrix · basis. The matrix is positive semidefinite.

    Examples
    --------
    >>> from tdsl import Problem, s, t, y
    >>> design = Problem(1 / (s + 1), y(t) <= 1.1, poles=[-2, -3]).solve()
    >>> gram = design.sos[0].grams[0]
    >>> bool(np.linalg.eigvalsh(gram.matrix).min() > -1e-9)
    True
    """

    matrix: Reals
    basis: sympy.ImmutableMatrix

    @property
    def polynomial(self) -> Expr:
        """The sum itself, not expanded."""
        return sympy.Add(*(left * sympy.Add(*(row * list(self.basis))) for left, row in zip(self.basis, self.matrix)))

    def __repr__(self) -> str:
        return printable(f"{len(self.matrix)}×{len(self.matrix)} Gram matrix on {shown(sympy.Tuple(*self.basis), 3)}")

    def _repr_latex_(self) -> str:
        basis, matrix = (latex(sympy.Matrix(each).evalf(3)) for each in (self.basis, self.matrix))
        return rf"$b^T {matrix} b, \quad b = {basis}$"


@dataclass(frozen=True, repr=False, eq=False)
class Certificate:
    """polynomial + shortfall = Σ multipliers[k] · grams[k].polynomial, wherever the region's equalities hold.

    Each multiplier is non-negative on the region. The Gram matrices are in floating point, and are solved for when
    first asked for. They illustrate the design; its proof is `design.report`, which does not use them.

    Examples
    --------
    >>> from tdsl import Problem, s, t, y
    >>> design = Problem(1 / (s + 1), y(t) <= 1.1, poles=[-2, -3]).solve()
    >>> design.sos[0].source, design.sos[0].shortfall
    (y(t) <= 1.1, 0.0)
    """

    region: RegionView
    _condition: Condition
    _point: Reals
    _program: Program

    @property
    def source(self) -> Basic | None:
        return self._condition.source

    @cached_property
    def polynomial(self) -> Expr:
        """The condition's polynomial at the design."""
        form, chart, basis = self._condition.form, self._program._lifted.chart, self._program._model.basis
        if form is None or chart is None:
            return self._expression(self._values)
        free = basis * fmpq_mat([[dyadic(entry)] for entry in self._point[: basis.ncols()]])
        return symbolic.form_polynomial(form, [to_sympy(x) for x in free.entries()], chart.m, chart.theta).evalf(17)

    @cached_property
    def multipliers(self) -> tuple[Expr, ...]:
        return tuple(self._expression(block.multiplier) for block in self._solved.blocks)

    @cached_property
    def grams(self) -> tuple[Gram, ...]:
        region = self._condition.region
        return tuple(
            Gram(gram * self._condition.unit, sympy.ImmutableMatrix(symbolic.region_basis(region, len(gram))))
            for gram in self._solved.grams
        )

    @property
    def shortfall(self) -> float:
        """0, unless rounding q moved the polynomial a hair outside what these squares can certify."""
        return self._solved.shortfall * self._condition.unit

    @property
    def _values(self) -> Reals:
        return self._condition.coefficients @ self._point[: self._condition.coefficients.shape[1]]

    @cached_property
    def _solved(self) -> Decomposition:
        found = decompose(replace(self._condition, coefficients=self._values[:, None]))
        if found is None:
            raise Undecided(
                f"the solver found no Gram matrices for {self.source} on {self.region}: see design.report, whose proof "
                "does not need them"
            )
        return found

    def _expression(self, coefficients: Reals) -> Expr:
        basis = symbolic.region_basis(self._condition.region, len(coefficients))
        return sympy.Add(*(symbolic.number(weight) * each for weight, each in zip(coefficients, basis) if weight))

    def __repr__(self) -> str:
        sizes = ", ".join(str(block.size) for block in self._solved.blocks)
        return printable(f"{expression_text(self.source)}, by Gram matrices of sizes {sizes}, on {self.region}")

    def _repr_latex_(self) -> str:
        terms = (rf"\left({latex(each.evalf(3))}\right) \sigma_{{{k}}}" for k, each in enumerate(self.multipliers))
        total = " + ".join(terms).replace(r"\left(1.0\right) ", "")
        return rf"${latex(self.polynomial.evalf(4))} = {total} \quad \text{{for }} {self.region._times_latex()}$"


def certificates(program: Program) -> Listing[Certificate]:
    """A Certificate for each of the program's conditions, at its design."""
    x = program._x
    assert x is not None
    if isinstance(program.method, Envelope):
        x = with_slacks(program._lifted, x[: program._model.size])
    point = np.concatenate([[1.0], x])
    return Listing(Certificate(view.region, view._condition, point, program) for view in program.conditions)
