"""The sign of the formula that weights an integral, decided exactly."""

import math

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.language.constants import Constants, is_integer_power, to_sympy
from tdsl.language.formulas import MAX_ORDER, Formula, read_formula


def sign_on(expr: Expr, start: fmpq, stop: fmpq | None, constants: Constants) -> int:
    """1 if the formula is shown never to be negative on the window, -1 if never positive, and otherwise 0."""
    if sign := _formula_sign(read_formula(expr, ZERO, constants), start, stop):
        return sign
    if is_integer_power(expr):
        return sign_on(expr.base, start, stop, constants) if int(expr.exp) % 2 else 1
    signs = [sign_on(arg, start, stop, constants) for arg in expr.args] if expr.is_Add or expr.is_Mul else [0]
    return math.prod(signs) if expr.is_Mul else signs[0] * (len(set(signs)) == 1)


def _formula_sign(formula: Formula, start: fmpq, stop: fmpq | None) -> int:
    if not formula.weights:
        return 1
    rates = {rate for _, rate, _ in formula.weights}
    is_pure, top = not any(k for k, _, _ in formula.weights), max(rates)
    if not any(frequency for _, _, frequency in formula.weights):
        if len(rates) == 1:
            return _polynomial_sign({k: re for (k, _, _), (re, _) in formula.weights.items()}, start, stop)
        step = sympy.gcd_list([to_sympy(top - rate) for rate in rates])
        powers = {int(to_sympy(top - rate) / step): re for (_, rate, _), (re, _) in formula.weights.items()}
        if is_pure and max(powers) <= MAX_ORDER:  # a polynomial in exp(-step·t)
            return _polynomial_sign(powers, ZERO, ONE)
    lead, _ = formula.weights.get((0, top, ZERO), (ZERO, ZERO))
    reach = sum(sympy.sqrt(to_sympy(re**2 + im**2)) for re, im in formula.weights.values())
    return (1 if lead > 0 else -1) * (is_pure and (to_sympy(2 * abs(lead)) - reach).is_nonnegative is True)


def _polynomial_sign(coefficients: dict[int, fmpq], low: fmpq, high: fmpq | None) -> int:
    poly = Poly([coefficients.get(k, ZERO) for k in range(max(coefficients) + 1)])
    scale, factors = poly.factor_squarefree()
    odd = math.prod((factor for factor, power in factors if power % 2), start=Poly([scale]))
    ends = {low} if high is None else {low, high}
    exact = sympy.Poly([to_sympy(c) for c in reversed(odd.coeffs())], sympy.Dummy())
    if exact.count_roots(to_sympy(low), None if high is None else to_sympy(high)) > sum(not odd(x) for x in ends):
        return 0
    return -1 if odd(low + 1 if high is None else (low + high) / 2) < 0 else 1
