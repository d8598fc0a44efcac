"""Coefficients, roots and matrices, as numerators and denominators with the numbers as given."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Poly
from tdsl.language.constants import MAX_DEGREE, as_expr, to_sympy, without_floats
from tdsl.language.models import round_off
from tdsl.language.models.model import require_size
from tdsl.language.models.ratios import NumericRatio, Ratio, SymbolicRatio
from tdsl.language.models.round_off import Pair, as_given
from tdsl.language.symbols import z
from tdsl.system.matrix_states import transfer_polynomials

MAX_STATES = 100
"""The most states in a state-space model."""

_SIDES = ("numerator", "denominator")


@dataclass(frozen=True)
class ArrayReader:
    """Reads the arrays of one system, whose variable is s or z."""

    role: str
    variable: sympy.Symbol

    def coefficients(self, num: object, den: object) -> Ratio:
        """The polynomials with these descending coefficients."""
        upper, lower = _plain_floats(num), _plain_floats(den)
        if upper is None or lower is None:
            top, bottom = (_ascending(x, f"the {name} of {self.role}") for x, name in zip((num, den), _SIDES))
            if (upper := _floats(top)) is None or (lower := _floats(bottom)) is None:
                terms = ([_exact(c) * self.variable**k for k, c in enumerate(side)] for side in (top, bottom))
                return SymbolicRatio(*(sympy.Add(*side) for side in terms))
        given = Poly([as_given(x) for x in upper]), Poly([as_given(x) for x in lower])
        return NumericRatio(given, self.variable, partial(round_off.from_coefficients, upper, lower, self._is_discrete))

    def roots(self, zeros: Iterable[complex], poles: Iterable[complex], gain: complex) -> Ratio:
        """gain · Π(s - zero)/Π(s - pole)."""
        sides = [[_widened(root) for root in roots] for roots in (zeros, poles)]
        numbers = [part for x in (*sides[0], *sides[1], complex(gain)) for part in (x.real, x.imag)]
        if not all(map(math.isfinite, numbers)) or complex(gain).imag:
            raise SpecError(f"{self.role} has a root or a gain that is not finite, or a complex gain: correct it")
        if max(map(len, sides)) > MAX_DEGREE:
            raise LimitExceeded(f"{self.role} has a degree above the limit of {MAX_DEGREE}: reduce the model")
        parts = _upper(sides[0], self.role), _upper(sides[1], self.role), _widened(gain).real
        propose = partial(round_off.from_roots, *parts, self._is_discrete)
        return NumericRatio(round_off.root_product(*parts, as_given), self.variable, propose)

    def state_space(self, system: Any) -> list[list[Ratio]]:
        """C (sI - A)⁻¹ B + D, each entry over det(sI - A), for anything with those four matrices."""
        n = system.A.shape[0]
        if n > MAX_STATES:
            raise LimitExceeded(f"{self.role} has {n} states, past the limit of {MAX_STATES}: reduce the model")
        require_size(self.role, *system.D.shape)
        a, b, c, d = (rows_of(matrix) for matrix in (system.A, system.B, system.C, system.D))
        rows = [left + right for left, right in [*zip(a, b), *zip(c, d)]] if n else d
        entries = [[_coefficient(x, f"an entry of {self.role}") for x in row] for row in rows]
        if any(x.has(sympy.nan, sympy.oo, -sympy.oo) for row in entries for x in row if not x.is_Float):
            raise SpecError(f"{self.role} has an entry that is NaN or infinite: replace it with a finite one")
        floats = [row for row in map(_floats, entries) if row is not None]
        if len(floats) < len(entries):
            return self._symbolic_state_space(sympy.Matrix([[_exact(x) for x in row] for row in entries]), n)
        exact = [[as_given(x) for x in row] for row in floats]
        return self._exact_state_space(
            exact, n, cache(partial(round_off.from_state_space, floats, n, self._is_discrete))
        )

    def _exact_state_space(
        self, matrix: list[list[fmpq]], n: int, propose: Callable[[], list[list[Pair]]] | None = None
    ) -> list[list[Ratio]]:
        nums, den = transfer_polynomials(matrix, n)

        def entry(i: int, k: int) -> Ratio:
            given = nums[i][k], den
            return NumericRatio(given, self.variable, lambda: propose()[i][k] if propose else given)

        return [[entry(i, k) for k in range(len(row))] for i, row in enumerate(nums)]

    def _symbolic_state_space(self, matrix: sympy.Matrix, n: int) -> list[list[Ratio]]:
        """det(sI - A + bc) = det(sI - A) (1 + c (sI - A)⁻¹ b)."""
        if all(x.is_Rational for x in matrix):
            return self._exact_state_space([[fmpq(x.p, x.q) for x in row] for row in matrix.tolist()], n)

        def characteristic(state: sympy.Matrix) -> Expr:
            return state.charpoly(sympy.Dummy()).as_expr(self.variable)

        def numerator(i: int, k: int) -> Expr:
            closed = characteristic(matrix[:n, :n] - matrix[:n, k] * matrix[i, :n])
            return sympy.expand(closed + modes * (matrix[i, k] - 1))

        modes = characteristic(matrix[:n, :n])
        return [[SymbolicRatio(numerator(i, k), modes) for k in range(n, matrix.cols)] for i in range(n, matrix.rows)]

    @property
    def _is_discrete(self) -> bool:
        return bool(self.variable == z)


def is_sequence(value: object) -> bool:
    scalar = getattr(value, "shape", None) == ()
    return isinstance(value, Iterable) and not scalar and not isinstance(value, str | bytes | Mapping | set)


def is_matrix(value: object) -> bool:
    """Whether it is a SymPy matrix, or a NumPy array of two dimensions."""
    return isinstance(shape := getattr(value, "shape", None), tuple) and len(shape) == 2


def rows_of(matrix: Any) -> list[list[object]]:
    """The entries of a NumPy or SymPy matrix, each in its own type. `tolist` would widen a float32."""
    return [[matrix[i, k] for k in range(matrix.shape[1])] for i in range(matrix.shape[0])]


def coefficient_rows(side: Any) -> list[Any]:
    """Each row of a numerator that has one for each output, as SciPy's may; otherwise the numerator alone."""
    if is_matrix(side):
        is_column = getattr(side, "is_Matrix", False) and side.shape[1] == 1
        return [list(side)] if is_column else rows_of(side)
    return list(side) if isinstance(side, list | tuple) and side and all(map(is_sequence, side)) else [side]


def _plain_floats(side: Any) -> list[float] | None:
    """The ascending coefficients of an ordinary NumPy vector, which needs no help from SymPy."""
    if getattr(side, "ndim", None) != 1 or side.dtype.char not in "dl" or not 0 < len(side) <= MAX_DEGREE:
        return None
    values = side.tolist()[::-1]
    is_plain = all(math.isfinite(x) if isinstance(x, float) else abs(x) < 10**10 for x in values)
    return list(map(float, values)) if is_plain and values[-1] else None


def _ascending(side: Any, role: str) -> list[Expr]:
    if isinstance(side, sympy.Poly):
        side = side.all_coeffs()
    elif type(side).__module__.startswith("numpy.polynomial"):
        from numpy.polynomial import Polynomial

        side = side.convert(kind=Polynomial).coef[::-1]
    elif is_matrix(side):
        side = rows_of(side)
    values = list(side) if is_sequence(side) else [side]
    while len(values) == 1 and is_sequence(values[0]):
        values = list(values[0])
    if any(map(is_sequence, values)):
        raise SpecError(f"{role} has {len(values)} rows of coefficients: give a MIMO system as a SymPy Matrix")
    if not values:
        raise SpecError(f"{role} is empty: give its coefficients, in descending powers of s")
    if len(values) > MAX_DEGREE + 1:
        raise LimitExceeded(f"{role} has a degree above the limit of {MAX_DEGREE}: reduce the model")
    coefficients = [_coefficient(value, f"a coefficient in {role}") for value in reversed(values)]
    while len(coefficients) > 1 and coefficients[-1].is_zero:
        coefficients.pop()
    return coefficients


def _coefficient(value: object, role: str) -> Expr:
    expr = as_expr(_widened(value) if _is_narrow(value) else value, role)
    if not expr.is_Atom and expr.is_number and expr.has(sympy.I) or expr is sympy.I:
        real, imaginary = expr.as_real_imag()
        if not abs(complex(imaginary)) <= 1e-13 * abs(complex(real)):
            raise SpecError(f"{role} is {value}, which is complex: give each complex root with its conjugate")
        return real
    return without_floats(expr) if expr.is_Float and expr._prec < 53 else expr


def _is_narrow(value: Any) -> bool:
    """Whether it is a NumPy number of less than double precision."""
    dtype = getattr(value, "dtype", None)
    return getattr(value, "shape", None) == () and dtype is not None and dtype.char in "efF"


def _widened(value: Any) -> complex:
    """As a double. A float32 that six digits give was typed, and is that decimal."""
    wide = complex(value)
    if not _is_narrow(value):
        return wide
    real = value.real.dtype.type
    short = ((float(f"{x:.6g}"), x) for x in (wide.real, wide.imag))
    return complex(*(typed if real(typed) == real(x) else x for typed, x in short))


def _exact(coefficient: Expr) -> Expr:
    floats = _floats([coefficient])
    return without_floats(coefficient) if floats is None else to_sympy(as_given(floats[0]))


def _floats(values: Sequence[Expr]) -> list[float] | None:
    """The values as floats, if that loses nothing: they are floats, or integers that a typed float can hold."""
    floats = [float(x) for x in values if (x.is_Float and x._prec <= 53) or (x.is_Integer and abs(x.p) < 10**10)]
    fits = len(floats) == len(values) and all(math.isfinite(x) and (x or y.is_zero) for x, y in zip(floats, values))
    return floats if fits else None


def _upper(roots: list[complex], role: str) -> list[complex]:
    """The real roots, and the upper one of each conjugate pair."""
    real = [root for root in roots if abs(root.imag) <= 1e-13 * abs(root.real)]
    upper = [root for root in roots if root not in real and root.imag > 0]
    lower = Counter(root.conjugate() for root in roots if root not in real and root.imag < 0)
    for root in upper:
        match = next((other for other in +lower if abs(other - root) <= 1e-13 * abs(root)), root)
        lower[match] -= 1
    if lonely := [root for root, count in lower.items() if count]:
        raise SpecError(f"{role} has only one root of the pair at {lonely[0]}: give each with its conjugate")
    return [complex(root.real) for root in real] + upper
