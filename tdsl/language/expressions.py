"""Expressions that do not vary with t, read into sums of primitives."""

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ONE
from tdsl.language import spec
from tdsl.language.constants import check_power, is_integer_power, without_floats
from tdsl.language.integrals import read_integral
from tdsl.language.maps import SystemNode
from tdsl.language.measures import reduced
from tdsl.language.nodes import Measured, Sample
from tdsl.language.norms import gain_at, has_map
from tdsl.language.respond import one_limit
from tdsl.language.signals import Signals, not_affine
from tdsl.language.spec import Sum, Unknown, labelled, largest, least, single

_ELEMENTARY = {sympy.exp: "exp", sympy.log: "log", sympy.atan: "atan"}


class Expressions(Signals):
    """Reads every expression of the language. What has no rule here is refused."""

    def scalar(self, expr: Expr) -> Sum:
        if not self.varies(expr):
            return Sum(self.constants.number(expr))
        if expr.is_Symbol:
            return single(Unknown(expr.name))
        if isinstance(expr, Sample):
            return single(self.value(expr))
        if isinstance(expr, Measured):
            return reduced(expr, self)
        if isinstance(expr, sympy.Integral):
            return read_integral(expr, self)
        if expr.is_Add:
            return one_limit(sum((self.scalar(arg) for arg in expr.args), Sum()))
        return labelled(self._function(expr), sympy.sstr(expr, full_prec=False))

    def _function(self, expr: Expr) -> Sum:
        if expr.is_Mul:
            variable, fixed = sympy.sift(expr.args, self.varies, binary=True)
            whole = self.scalar(variable[0]) if len(variable) == 1 else self._product(variable)
            return whole * self.constants.number(sympy.Mul(*fixed))
        if expr.is_Pow and self.varies(expr.exp):
            base, power = map(without_floats, expr.args)
            return single(spec.Elementary("exp", self.scalar(power * sympy.log(base))))
        if is_integer_power(expr) and int(expr.exp) == 2:
            is_real = isinstance(expr.base, sympy.Abs) and not has_map(expr.base.args[0])
            return single(spec.Square(self.scalar(expr.base.args[0] if is_real else expr.base)))
        if expr.is_Pow:
            return self._product([expr])
        if isinstance(expr, sympy.Abs):
            return self._size(expr.args[0])
        if isinstance(expr, sympy.Max | sympy.Min):
            return (largest if isinstance(expr, sympy.Max) else least)(map(self.scalar, expr.args))
        if type(expr) in _ELEMENTARY and len(expr.args) == 1:
            return single(spec.Elementary(_ELEMENTARY[type(expr)], self.scalar(expr.args[0])))  # type: ignore[arg-type]
        if isinstance(expr, SystemNode | sympy.Derivative):
            raise not_affine(expr)
        raise SpecError(
            f"{expr} is outside the language: measures, values and unknowns may be added, multiplied, divided, raised "
            "to powers, and put in Abs, Max, Min, exp, log or atan"
        )

    def _product(self, factors: list[Expr]) -> Sum:
        return single(spec.Product(tuple(map(self._power, factors))))

    def _power(self, expr: Expr) -> tuple[Sum, fmpq]:
        if not expr.is_Pow or self.varies(expr.exp):
            return self.scalar(expr), ONE
        power = self.constants.number(expr.exp)
        check_power(expr, degree=1)
        return self.scalar(expr.base), power

    def _size(self, expr: Expr) -> Sum:
        if not has_map(expr):
            inner = self.scalar(expr)
            return largest([inner, inner * -1])
        factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(expr)]
        if [power for base, power in factors if has_map(base)] == [1]:
            return gain_at(expr, self)
        sizes = (sympy.Pow(sympy.Abs(base, evaluate=False), power, evaluate=False) for base, power in factors)
        if not all(power.is_Rational for _, power in factors):
            raise not_affine(expr)
        return self._product(list(sizes))
