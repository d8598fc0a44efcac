"""SymPy numbers and rational functions to exact ones, and back."""

import math
from collections.abc import Collection
from fractions import Fraction
from typing import Any

import sympy
from flint import fmpq, fmpq_poly
from sympy import Basic, Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ONE, ZERO, decimal
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.language.nodes import MAX_DEGREE, Bounded, Quantity, SCurve
from tdsl.language.symbols import found_in, s

MAX_BITS = 200_000
"""The longest number that a power may produce."""


class MissingValue(SpecError):
    """A symbol has no value yet."""


def as_expr(value: Any, role: str) -> Expr:
    """A number or an expression as SymPy's. Text is refused, since SymPy would evaluate it."""
    if isinstance(value, Expr):
        return value
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        narrow = value.dtype.kind == "f" and value.dtype.itemsize < 8
        value = float(str(value)) if narrow else value.item()
    try:
        expr = None if isinstance(value, bool | str) else sympy.sympify(value, strict=True)
    except SpecError as error:
        raise SpecError(f"{role}: {error}") from None
    except sympy.SympifyError:
        expr = None
    if not isinstance(expr, Expr):
        raise SpecError(f"{role} is {value!r}: give a number or a SymPy expression")
    return expr


def to_sympy(value: fmpq | Poly | Rat, variable: Expr = s) -> Expr:
    """An exact number, polynomial or rational function as SymPy's."""
    if isinstance(value, Rat):
        return to_sympy(value.num, variable) / to_sympy(value.den, variable)
    if isinstance(value, fmpq_poly):
        return sympy.Add(*(to_sympy(c) * variable**k for k, c in enumerate(value.coeffs()) if c))
    return sympy.Rational(int(value.p), int(value.q))


def read_float(value: sympy.Float) -> fmpq:
    """A float's decimal reading, to 15 significant digits.

    A narrow one, such as a float32, reads as it was typed, and a wide one with all the digits that it prints.
    """
    double = float(value)
    if value._prec <= 53 and math.isfinite(double) and (abs(double) > 1e-300 or value.is_zero):
        for digits in range(1, 15) if value._prec < 53 else ():
            if sympy.Float(f"{double:.{digits - 1}e}", precision=value._prec) == value:
                return decimal(double, digits)
        return decimal(double)
    _, _, exponent, bits = value._mpf_
    if max(abs(exponent + bits), 20 * value._prec) > MAX_BITS:
        raise LimitExceeded(f"the number {value.n(6)} is too long, or too far from 1, to hold exactly: rescale it")
    reading = Fraction(str(value if value._prec > 53 else sympy.Float(value, 15)))
    return fmpq(reading.numerator, reading.denominator)


def without_floats(expr: Basic) -> Basic:
    """The expression with each float replaced by its decimal reading."""
    return expr.xreplace({x: to_sympy(read_float(x)) for x in found_in(expr, sympy.Float)})


def check_power(expr: Expr, bits: int = 0, degree: int = 0) -> int:
    """The integer exponent of a power whose base has that size, if the result is within the limits."""
    power = int(expr.exp)
    if abs(power) * degree > MAX_DEGREE or abs(power) * bits > MAX_BITS:
        raise LimitExceeded(f"the power in {expr} is too high: the limit on degree is {MAX_DEGREE}")
    return power


def is_integer_power(expr: Expr) -> bool:
    return bool(expr.is_Pow and (expr.exp.is_Integer or (expr.exp.is_Float and float(expr.exp).is_integer())))


class Constants:
    """Makes numbers exact, and remembers the irrational ones that it had to round.

    Such a constant has 15 digits, plus `shift` times what those miss: so 1 gives some 30 digits, and 2 errs as much to
    the other side. `irrationals` holds those readings, and `joints` what each rounded joint stood for, such as pi.
    `unknowns` only explains an error.
    """

    def __init__(self, shift: int = 0) -> None:
        self.shift = shift
        self.rounded: dict[str, None] = {}
        self.irrationals: dict[Expr, fmpq] = {}
        self.joints: dict[fmpq, Expr] = {}
        self.unknowns: Collection[str] = ()

    def number(self, expr: Expr) -> fmpq:
        """A real number. Sums, products and powers are exact, so that pi is the same number wherever it stands."""
        if expr.is_Rational:
            return fmpq(expr.p, expr.q)
        if expr.is_Float:
            return read_float(expr)
        if expr.is_Add:
            return sum((self.number(arg) for arg in expr.args), ZERO)
        if expr.is_Mul:
            return math.prod((self.number(arg) for arg in expr.args), start=ONE)
        if is_integer_power(expr):
            base = self.number(expr.base)
            if base == 0 and expr.exp < 0:
                raise SpecError(f"{expr} divides by zero: correct it")
            return base ** check_power(expr, bits=base.height_bits())
        return self._irrational(expr)

    def complex_number(self, expr: Expr) -> tuple[fmpq, fmpq]:
        real, rest = expr.as_coeff_Add()
        imaginary, unit = rest.as_coeff_Mul()
        if rest and unit is not sympy.I:  # or it is written as re + im*I, which as_real_imag is slow to see
            _refuse_non_number(expr, self.unknowns)
            real, imaginary = expr.as_real_imag()
        return self.number(real), self.number(imaginary)

    def _irrational(self, expr: Expr) -> fmpq:
        _refuse_non_number(expr, self.unknowns)
        exact = without_floats(expr)
        if exact.is_Rational:
            return self.number(exact)
        value = exact.evalf(30)
        if not value.is_Number or (value.is_Float and value._prec == 1):  # the second has no correct digit
            raise SpecError(f"{expr} is not a real number: give one, since only poles may be complex")
        self.rounded[str(expr)] = None
        short = read_float(sympy.Float(str(sympy.Float(value, 15)), 15))
        self.irrationals[exact] = short + self._correction(exact, short) if self.shift else short
        return self.irrationals[exact]

    def _correction(self, exact: Expr, short: fmpq) -> fmpq:
        """An error that is too small to find, as that of tanh(2000), may have either sign: each shift takes one."""
        error = (exact - to_sympy(short)).evalf(15, maxn=1000)
        if error.is_Float and error._prec > 1:
            return self.shift * read_float(error)
        return short * (-1) ** self.shift / 10**30


def _refuse_non_number(expr: Expr, unknowns: Collection[str]) -> None:
    if any(not isinstance(x, SCurve | Bounded) for x in expr.atoms(Quantity)):
        raise SpecError(f"{expr} depends on the loop, where a fixed number is needed: put a number in its place")
    symbols = sorted(x.name for x in expr.atoms(sympy.Symbol))
    if "s" in symbols:
        raise SpecError("s stands where a fixed number is needed: put one in its place, or filter with through(G, x)")
    if "t" in symbols:
        raise SpecError("t stands where a fixed number is needed: put one in its place")
    if symbols and symbols[0] in unknowns:
        raise SpecError(f"the unknown {symbols[0]} stands where a fixed number is needed: make it a parameter")
    if symbols:
        raise MissingValue(f"the symbol {symbols[0]} has no value: give it one with parameters={{{symbols[0]}: ...}}")
    if expr.has(sympy.nan):
        raise SpecError("a number is NaN: replace it with a finite one")
    if expr.has(sympy.oo, -sympy.oo, sympy.zoo):
        raise SpecError(f"{expr} is infinite: replace it with a finite number")
