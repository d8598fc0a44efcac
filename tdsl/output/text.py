"""Exact numbers, systems and expressions, as short text."""

from collections import Counter
from collections.abc import Sequence
from decimal import Context, Decimal

import sympy
from flint import fmpq
from sympy import Basic
from sympy.printing.str import StrPrinter

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.polynomials import Pole, Poly
from tdsl.algebra.rational import Rat

DIGITS = 6
"""The significant digits shown of a coefficient or a pole."""


def decimal_text(value: fmpq, digits: int = DIGITS) -> tuple[str, bool]:
    """The number to so many significant digits, whatever its size, and whether that is exact."""
    context = Context(prec=digits, Emax=10**9, Emin=-(10**9))
    rounded = context.normalize(context.divide(Decimal(int(value.p)), Decimal(int(value.q))))
    text = f"{rounded:f}" if -5 < rounded.adjusted() < max(DIGITS, digits) else f"{rounded:e}".replace("e+", "e")
    return text, fmpq(*rounded.as_integer_ratio()) == value


def equation(name: str, system: Rat | Transfer, variable: str = "s") -> str:
    """name(s) = the system in decimals, with ≈ for = if any of them is rounded."""
    system = Transfer.of(system) if isinstance(system, Rat) else system
    (num, num_is_exact), (den, den_is_exact) = _quasi(system.num, variable), _quasi(system.den, variable)
    if den != "1":
        is_product = len(system.num.terms) == 1 and system.num.poly is None
        num = f"({num})" if " " in num and not is_product else num
        num = f"{num} / {f'({den})' if ' ' in den else den}"
    return f"{name}({variable}) {'=' if num_is_exact and den_is_exact else '≈'} {num}"


def poles_text(poles: Sequence[Pole]) -> str:
    shown = []
    for (rate, im), count in Counter(poles).items():
        (real, real_is_exact), (imaginary, imaginary_is_exact) = decimal_text(rate), decimal_text(im)
        text = f"{'' if real_is_exact and imaginary_is_exact else '≈'}{real}{f' ± {imaginary}j' if im else ''}"
        shown.append(text if count == 1 else f"{text} (×{count})")
    return ", ".join(shown)


def expression_text(expr: object) -> str:
    """As SymPy prints it, but with a fraction of many digits as a decimal."""
    return str(_ShortPrinter({"full_prec": False}).doprint(expr)).replace("\n", " ")


def visible(text: str) -> str:
    """With each character that does not print spelt out, such as one that turns text round or steers a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


class _ShortPrinter(StrPrinter):
    def _print_Rational(self, expr: sympy.Rational) -> str:
        return decimal_text(fmpq(int(expr.p), int(expr.q)), 15)[0] if _is_long(expr) else super()._print_Rational(expr)

    def _print_Mul(self, expr: Basic) -> str:
        if not any(arg.is_Rational and _is_long(arg) for arg in expr.args):
            return str(super()._print_Mul(expr))
        factors = (sympy.Float(arg, 15) if arg.is_Rational else arg for arg in expr.args)
        return str(super()._print_Mul(sympy.Mul._from_args(tuple(factors))))

    def _print_Pow(self, expr: sympy.Pow, rational: bool = False) -> str:
        if expr.exp.is_Integer and expr.exp < -1:
            return f"1/{self._print(sympy.Pow(expr.base, -expr.exp, evaluate=False))}"
        return str(super()._print_Pow(expr, rational))

    def _print_MatrixBase(self, expr: sympy.MatrixBase) -> str:
        return f"Matrix({self._print(expr.tolist())})"


def _is_long(number: sympy.Rational) -> bool:
    """Whether it was most likely a decimal, as 13/10 was and 1/3 was not, or is too long to read."""
    return bool(number.q >= 10**4 or (number.q > 4 and 10**4 % number.q == 0))


def _quasi(quasi: Quasi, variable: str) -> tuple[str, bool]:
    text, is_exact = "", True
    for delay, poly in quasi.terms:
        is_negative = bool(delay and text and poly.leading_coefficient() < 0)
        term, poly_is_exact = _polynomial(-poly if is_negative else poly, variable)
        lag, delay_is_exact = decimal_text(delay)
        if delay:
            factor = "" if term == "1" else f"({term})*" if " " in term else f"{term}*"
            term = f"{factor}exp(-{'' if lag == '1' else f'{lag}*'}s)"
        text += f" {'-' if is_negative else '+'} {term}" if text else term
        is_exact &= poly_is_exact and delay_is_exact
    return text or "0", is_exact


def _polynomial(p: Poly, variable: str) -> tuple[str, bool]:
    text, is_exact = "", True
    for k, coefficient in reversed(list(enumerate(p.coeffs()))):
        if coefficient:
            size, exact = decimal_text(abs(coefficient))
            power = "" if k == 0 else variable if k == 1 else f"{variable}**{k}"
            term = size if not power else power if size == "1" else f"{size}*{power}"
            sign = "-" if coefficient < 0 else "+"
            text += f" {sign} {term}" if text else sign.strip("+") + term
            is_exact &= exact
    return text or "0", is_exact
