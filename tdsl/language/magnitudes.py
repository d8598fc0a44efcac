"""The limits on the size of the numbers in requirements, and in a problem that is designed in floating point."""

import math
from collections.abc import Iterable

import sympy
from sympy import Basic

from tdsl.algebra.delayed import Transfers
from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import log2_size
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.language.symbols import found_in

PROOF_DECADES, DESIGN_DECADES = 1000, 308
"""How far from 1 a number may be for the prover, and for a design, which is sought in floating point."""

MAX_DIGITS = 4000
"""Python refuses to print an integer that is much longer, and a report prints its requirements."""


def check_numbers(expressions: Iterable[Basic], decades: int = PROOF_DECADES) -> None:
    """Refuse a number in these requirements that is too long, or too far from 1."""
    for number in (x for expr in expressions for x in found_in(expr, sympy.Rational, sympy.Float) if x):
        if number.is_Rational and math.log10(max(abs(number.p), number.q)) > MAX_DIGITS:
            raise LimitExceeded(f"a number in a requirement is too large, with over {MAX_DIGITS} digits: round it")
        bits = number.p.bit_length() - number.q.bit_length() if number.is_Rational else sum(number._mpf_[2:])
        _check("a number in a requirement", bits, decades, "choose other units, or write oo for no bound")


def check_gains(plant: Transfers) -> None:
    """Refuse a plant whose gain, near the middle of its poles, is too far from 1 for a design."""
    for entry in (entry for row in plant for entry in row if entry):
        den = entry.den.terms[0][1]
        order = den.degree() - valuation(den)
        frequency = log2_size(den[valuation(den)]) / order if order else 0
        gain = max(_size(num, frequency) for _, num in entry.num.terms) - _size(den, frequency)
        _check("the plant's frequency", frequency, DESIGN_DECADES, "choose another unit of time")
        _check("the plant's gain", gain, DESIGN_DECADES, "choose other units")


def _size(poly: Poly, frequency: float) -> float:
    """The binary logarithm of the largest term, at the frequency with that logarithm."""
    return max(log2_size(x) + k * frequency for k, x in enumerate(poly.coeffs()) if x)


def _check(role: str, bits: float, decades: int, remedy: str) -> None:
    if abs(power := round(bits * math.log10(2))) > decades:
        raise LimitExceeded(f"{role} is about 1e{power}, past the limit of 1e±{decades}: {remedy}")
