"""A controller with symbols in it, compiled once into a map from its gains to its polynomials' coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np
import sympy
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from sympy import Expr, Symbol

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import decimal, to_float
from tdsl.language.constants import MissingValue, check_power, is_integer_power
from tdsl.numeric.arrays import Complexes, Flags, Indices, Reals
from tdsl.numeric.controllers import Controllers

Rows: TypeAlias = Sequence[Sequence[Expr]]
Table: TypeAlias = dict[float, Reals]
"""A quasi-polynomial: for each delay, the matrix that takes the monomials to its ascending coefficients."""

MAX_TERMS = 20_000


@dataclass(frozen=True, eq=False)
class ControllerForm:
    """c[i] u[i] = Σ f[i][k] r[k] - Σ d[i][j] y[j], where c, d and f are indices into `tables`.

    Each row of `exponents` is a monomial in the gains and then in `functions` of them, such as a square root.
    `poles` is the pole polynomial, where it is not the product of the c[i].
    """

    gains: tuple[Symbol, ...]
    functions: tuple[Expr, ...]
    exponents: Indices
    tables: tuple[Table, ...]
    c: tuple[int, ...]
    d: tuple[tuple[int, ...], ...]
    f: tuple[tuple[int, ...], ...]
    poles: int | None
    in_z: bool

    def monomials(self, gains: Reals) -> Reals:
        if self.functions:
            columns = np.broadcast_arrays(*_compiled(self.gains, self.functions)(*gains.T))
            gains = np.column_stack([gains, *columns])
        return (gains[:, None, :] ** self.exponents).prod(axis=2)

    def controllers(self, gains: Reals) -> Controllers:
        """A batch of controllers, one for each row of gains."""
        monomials = self.monomials(gains)
        made = [{delay: monomials @ matrix for delay, matrix in table.items()} for table in self.tables]
        d, f = (tuple(tuple(made[k] for k in row) for row in rows) for rows in (self.d, self.f))
        poles = None if self.poles is None else made[self.poles]
        return Controllers(tuple(made[k] for k in self.c), d, f, poles, "z" if self.in_z else "s")

    def sampler(self, omega: Reals, dt: float) -> Callable[[Reals], tuple[Complexes, Complexes]]:
        """From gains to the numerators of [C, F] and their denominators, as (batch, frequency, actuator, column)."""
        x = np.exp(1j * omega * dt) if self.in_z else 1j * omega
        bases = np.zeros((len(self.exponents), len(omega), len(self.tables)), complex)
        for k, table in enumerate(self.tables):
            for delay, matrix in table.items():
                bases[..., k] += matrix @ x ** np.arange(matrix.shape[1])[:, None] * np.exp(-1j * omega * delay)
        flat, columns = bases.reshape(len(bases), -1), np.hstack([self.d, self.f])

        def sample(gains: Reals) -> tuple[Complexes, Complexes]:
            values: Complexes = (self.monomials(gains).astype(complex) @ flat).reshape(len(gains), len(omega), -1)
            return values[..., columns], values[..., self.c, None]

        return sample

    def feedback(self, gains: Reals, omega: Reals, dt: float) -> Complexes:
        """C's frequency response, as (batch, frequency, actuator, sensor)."""
        num, den = self.sampler(omega, dt)(gains)
        return num[..., : len(self.d[0])] / den

    def terms(self, index: int) -> Iterator[tuple[int, int, float]]:
        """The monomial, the power of s and the factor of each term in a polynomial."""
        for matrix in self.tables[index].values():
            for monomial, power in zip(*matrix.nonzero()):
                yield int(monomial), int(power), float(matrix[monomial, power])

    def gains_in(self, monomials: Sequence[int]) -> Flags:
        powers = self.exponents[list(monomials)].sum(axis=0) > 0
        inner = {x for f, used in zip(self.functions, powers[len(self.gains) :]) if used for x in f.free_symbols}
        return powers[: len(self.gains)] | np.array([x in inner for x in self.gains], bool)

    @property
    def order(self) -> int:
        rows = self.c if self.poles is None else (self.poles,)
        return sum(max(power for _, power, _ in self.terms(k)) for k in rows)

    @property
    def integrates(self) -> bool:
        """Whether a pole is at s = 0, or at z = 1, whatever the gains."""
        at_rest = (sum(x.sum(axis=1) if self.in_z else x[:, 0] for x in self.tables[row].values()) for row in self.c)
        return any(not np.any(values) for values in at_rest)

    @property
    def keeps_sign(self) -> Flags:
        """The gains that are declared to, or whose change of sign would carry a pole across the imaginary axis.

        So does one without any effect, such as n beside td = 0, for which 0 may have no meaning.
        """
        kept = np.array([bool(x.is_nonnegative or x.is_nonpositive) for x in self.gains], bool)
        kept |= ~self.gains_in(range(len(self.exponents)))
        for row, numerators in zip(() if self.in_z else self.c, self.d):
            kept |= self.gains_in([monomial for monomial, _, _ in self.terms(row)])
            lowest = [monomial for k in numerators for monomial, power, _ in self.terms(k) if power == 0]
            if len(lowest) == 1 and all(power for _, power, _ in self.terms(row)):
                kept |= self.gains_in(lowest)
        return kept


def compile_controller(feedback: Rows, forward: Rows, gains: Sequence[Symbol], variable: str) -> ControllerForm:
    """C and F, in which every symbol but the variable is among the gains."""
    entries = [entry for rows in (feedback, forward) for row in rows for entry in row]
    algebra = _Algebra(entries, gains, variable)
    polynomials: list[fmpq_mpoly] = []

    def index(polynomial: fmpq_mpoly) -> int:
        if polynomial not in polynomials:
            polynomials.append(polynomial)
        return polynomials.index(polynomial)

    c, d, f = [], [], []
    for left, right in zip(feedback, forward):
        ratios = [algebra.ratio(entry) for entry in (*left, *right)]
        common = reduce(_lcm, (den for _, den in ratios))
        numerators = [index(num * (common / den)) for num, den in ratios]
        c.append(index(common))
        d.append(tuple(numerators[: len(left)]))
        f.append(tuple(numerators[len(left) :]))
    modes = _shared_poles([polynomials[k] for k in c], [[polynomials[k] for k in x + y] for x, y in zip(d, f)])
    poles = None if modes is None else index(modes)
    exponents, tables = algebra.tabulate(polynomials)
    functions = tuple(algebra.functions)
    return ControllerForm(
        tuple(gains), functions, exponents, tables, tuple(c), tuple(d), tuple(f), poles, variable == "z"
    )


class _Algebra:
    """Ratios of polynomials in the variable, the gains, other functions of the gains, and delays."""

    def __init__(self, entries: Sequence[Expr], gains: Sequence[Symbol], variable: str) -> None:
        self._names = [variable, *(x.name for x in gains)]
        leaves = list(dict.fromkeys(leaf for entry in entries for leaf in _leaves(entry)))
        self.functions = [x for x in leaves if not _holds(x, variable)]
        delays = [x for x in leaves if _holds(x, variable)]
        self._delays = np.array([_delay(x, variable) for x in delays])
        self._ring = fmpq_mpoly_ctx.get(("x", len(self._names) + len(leaves)), "lex")
        self._generators = dict(zip([*self._names, *self.functions, *delays], self._ring.gens()))

    def ratio(self, expr: Expr) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        one = self._ring.constant(1)
        if expr.is_number:
            if not expr.is_real:
                raise SpecError(f"the controller holds {expr}: give finite real numbers, and divide by none that is 0")
            return one * (fmpq(expr.p, expr.q) if expr.is_Rational else decimal(float(expr))), one
        if is_integer_power(expr):
            num, den = self.ratio(expr.base)
            power = check_power(expr, degree=1)
            if math.comb(abs(power) + max(len(num), len(den)) - 1, abs(power)) > MAX_TERMS:
                raise _too_large()
            return (num**power, den**power) if power >= 0 else (den**-power, num**-power)
        if not (expr.is_Add or expr.is_Mul):
            return self._generators[expr.name if expr.is_Symbol else expr], one
        num, den = self.ratio(expr.args[0])
        for top, bottom in map(self.ratio, expr.args[1:]):
            num, den = num * bottom + top * den if expr.is_Add else num * top, den * bottom
            if den.is_zero():
                raise SpecError(f"the controller divides by zero in {expr}: correct it")
            if len(num) + len(den) > MAX_TERMS:
                raise _too_large()
            common = num.gcd(den)
            num, den = num / common, den / common
        return num, den

    def tabulate(self, polynomials: Sequence[fmpq_mpoly]) -> tuple[Indices, tuple[Table, ...]]:
        end = len(self._names) + len(self.functions)
        listed = [[(tuple(map(int, powers)), to_float(x)) for powers, x in p.terms()] for p in polynomials]
        rows = {m: k for k, m in enumerate(sorted({powers[1:end] for terms in listed for powers, _ in terms}))}
        tables = []
        for terms in listed:
            table: Table = {}
            width = max((powers[0] for powers, _ in terms), default=0) + 1
            for powers, factor in terms:
                matrix = table.setdefault(float(self._delays @ powers[end:]), np.zeros((len(rows), width)))
                matrix[rows[powers[1:end]], powers[0]] += factor
            tables.append({delay: x[:, : x.nonzero()[1].max() + 1] for delay, x in table.items() if x.any()})
        return np.array(list(rows), np.intp).reshape(len(rows), end - 1), tuple(tables)


def _shared_poles(c: Sequence[fmpq_mpoly], rows: Sequence[Sequence[fmpq_mpoly]]) -> fmpq_mpoly | None:
    """The pole polynomial, if rows share a pole that a minimal realisation holds fewer times than they do.

    Only a wide plant's controller, with more rows than sensors, or one of low rank, has such a pole. A factor is
    struck out once for each rank that its rows' numerators lack at its roots, for gains in general position.
    """
    total = product = math.prod(c[1:], start=c[0])
    gains = np.random.default_rng(0).uniform(0.5, 2, total.context().nvars())
    for factor, _ in total.factor()[1] if len(c) > 1 else ():
        sharing = [row for row, den in zip(rows, c) if (den % factor).is_zero()]
        roots = np.roots(_at(factor, gains))
        if len(sharing) > 1 and len(roots):
            residues = np.array([[np.polyval(_at(entry, gains), roots[0]) for entry in row] for row in sharing])
            for axis in (0, 1):
                residues = residues / np.maximum(abs(residues).max(axis=axis, keepdims=True), 1e-300)
            total = total / factor ** (len(sharing) - int(np.linalg.matrix_rank(residues, 1e-9)))
    return None if total == product else total


def _at(polynomial: fmpq_mpoly, gains: Reals) -> Reals:
    """Descending coefficients in the variable."""
    coefficients = np.zeros(max(int(polynomial.degrees()[0]), 0) + 1)
    for powers, factor in polynomial.terms():
        coefficients[-1 - int(powers[0])] += to_float(factor) * np.prod(gains[1:] ** np.array(powers[1:], int))
    return coefficients


def _lcm(left: fmpq_mpoly, right: fmpq_mpoly) -> fmpq_mpoly:
    return left * (right / left.gcd(right))


def _leaves(expr: Expr) -> Iterator[Expr]:
    if expr.is_Add or expr.is_Mul or is_integer_power(expr):
        for arg in expr.args:
            yield from _leaves(arg)
    elif not (expr.is_number or expr.is_Symbol):
        yield expr


def _holds(expr: Expr, variable: str) -> bool:
    return any(x.name == variable for x in expr.free_symbols)


def _delay(expr: Expr, variable: str) -> float:
    if variable == "s" and isinstance(expr, sympy.exp):
        delay = sympy.cancel(-expr.exp / next(x for x in expr.free_symbols if x.name == "s"))
        if delay.is_number and delay.is_positive:
            return float(delay)
        if delay.free_symbols and not _holds(delay, "s"):
            raise MissingValue(
                f"the controller's delay {expr} cannot be tuned: give it a value, or sweep it with tradeoff"
            )
    error = MissingValue if len(expr.free_symbols) > 1 else SpecError  # a value may yet make it rational, as in s**n
    raise error(f"the controller holds {expr}: give ratios of polynomials in {variable}, and delays as exp(-2*s)")


def _too_large() -> LimitExceeded:
    return LimitExceeded(f"multiplied out, the controller has over {MAX_TERMS} terms: give fewer symbols")


@lru_cache(maxsize=16)
def _compiled(gains: tuple[Symbol, ...], functions: tuple[Expr, ...]) -> Callable[..., Sequence[Reals]]:
    return sympy.lambdify(gains, list(functions), "numpy", dummify=True)
