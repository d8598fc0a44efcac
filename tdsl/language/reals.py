"""Real constants, which may be irrational, compared and enclosed without rounding them."""

from fractions import Fraction
from functools import cmp_to_key

from flint import fmpq
from sympy import Expr
from sympy.core.evalf import PrecisionExhausted

from tdsl.algebra.errors import SpecError

_WORKING_DIGITS = 1000


def compare(left: Expr, right: Expr) -> int:
    """The sign of left - right, for constants that hold no float.

    Examples
    --------
    >>> from sympy import Rational, pi
    >>> compare(pi, Rational("3.14159265358979"))
    1
    """
    low, high = bracket(left - right, 5)
    return int(low > 0) - int(high < 0)


by_value = cmp_to_key(compare)
"""The key that sorts constants."""


def bracket(value: Expr, digits: int) -> tuple[fmpq, fmpq]:
    """Fractions on each side of a constant, which agree to about that many digits. A fraction is its own two.

    Examples
    --------
    >>> from sympy import pi
    >>> [float(x) for x in bracket(pi, 4)]
    [3.1406, 3.1426]
    """
    if value.is_Rational:
        return fmpq(value.p, value.q), fmpq(value.p, value.q)
    try:
        text = format(value.evalf(digits + 10, maxn=_WORKING_DIGITS, strict=True), f".{digits}e")
    except PrecisionExhausted:
        if value.equals(0):
            return fmpq(0), fmpq(0)
        raise SpecError(f"{value} cannot be told from 0: write equal constants in one way") from None
    near, step = fmpq(*Fraction(text).as_integer_ratio()), fmpq(10) ** (int(text.partition("e")[2]) + 1 - digits)
    return near - step, near + step
