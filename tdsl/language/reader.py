"""The way in: everything that a user states, with the parameters put in, as exact records."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sympy
from flint import fmpq
from sympy import Basic, Expr, Symbol

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole, is_hurwitz
from tdsl.algebra.rational import Rat
from tdsl.language import vocabulary
from tdsl.language.constants import Constants, as_expr, to_sympy, without_floats
from tdsl.language.expressions import Expressions
from tdsl.language.nodes import During, has_time, require_intact, unify_time
from tdsl.language.relations import read_clauses, read_cost
from tdsl.language.spec import Objective, Requirement, Signal, Spec, Sum
from tdsl.language.systems import system_expr

_ROUND_OFF = fmpq(1, 10**13)
_FOLDED = (
    "SymPy reduced a constraint to True before tdsl saw it, so it checks nothing. If it should, look for a derivative "
    "that vanished: write y(t).diff(t).subs(t, 0), not y(0).diff(t), and use one symbol t throughout"
)


class Reader:
    """Reads the pieces of one problem. Call `spec` after the other pieces, and `finish` last."""

    def __init__(self, parameters: Mapping[Any, Any] | None = None) -> None:
        if not isinstance(parameters, Mapping | None):
            raise SpecError(f"parameters is {parameters!r}: give a dict from symbols to values, such as {{umax: 5}}")
        self.constants = Constants()
        self._values = {_name(key): _parameter(key, value) for key, value in (parameters or {}).items()}
        if len(self._values) < len(parameters or {}):
            raise SpecError(f"parameters gives one name two values in {parameters}: keep one key for each name")
        self._used: set[str] = set()

    def system(self, system: Any, role: str) -> Rat:
        """A plant, controller or other system, in lowest terms."""
        expr = system_expr(system, f"the {role}")
        num, den = (self.constants.rational(self._stated(x), f"the {role}") for x in sympy.fraction(expr))
        if not den:
            raise SpecError(f"the {role} has the denominator 0: correct it")
        common = num.num.gcd(den.num)
        if num and role in ("plant", "controller") and not is_hurwitz(common):
            raise SpecError(
                f"the {role} has the unstable factor {to_sympy(common)} in both numerator and denominator, a hidden "
                "mode that no feedback can move. If it is only an artefact of the model, cancel it"
            )
        return num / den

    def number(self, value: Any, role: str) -> fmpq:
        expr = as_expr(value, role)
        with _about(role):
            return self.constants.number(self._stated(expr))

    def poles(self, poles: Any) -> tuple[Pole, ...]:
        """Stable poles, each pair once for each time that it occurs, slowest first."""
        if not isinstance(poles, Iterable) or isinstance(poles, str | Mapping):
            raise SpecError(f"poles is {poles!r}: give a list, such as [-1, -2 + 2j]")
        upper: Counter[Pole] = Counter()
        lower: Counter[Pole] = Counter()
        for given in poles:
            with _about(f"the pole {given}"):
                re, im = self.constants.complex_number(self._stated(as_expr(given, "it")))
            if re >= 0:
                raise SpecError(f"the pole {given} is not stable: closed-loop poles need a negative real part")
            im = ZERO if abs(im) <= -re * _ROUND_OFF else im
            same, mirror = (upper, lower) if im >= 0 else (lower, upper)
            near = (p for p in mirror if abs(p[0] - re) + abs(p[1] - abs(im)) <= (abs(im) - re) * _ROUND_OFF)
            same[next(near, (re, abs(im)))] += 1
        return tuple(sorted((upper | lower).elements(), key=lambda pole: (-pole[0], pole[1])))

    def spec(self, constraints: Any, minimize: Any = None, maximize: Any = None) -> Spec:
        if minimize is not None and maximize is not None:
            raise SpecError("both minimize and maximize are given: keep one, or minimise their weighted difference")
        goal = maximize if minimize is None else minimize
        source = None if goal is None else as_expr(goal, "the objective")
        stated = None if source is None else self._stated(source)
        unknowns = () if stated is None else _unknowns(stated)
        reader = Expressions(self.constants, {x.name for x in unknowns})
        objective = None
        if stated is not None:
            with _about("the objective", source):
                require_intact(source)
                objective = Objective(source, stated, read_cost(stated, reader, minimize is None), minimize is None)
        requirements = []
        given, assumed = list(vocabulary.flatten(constraints)), list(_assumed_signs(unknowns))
        if not assumed and any(map(_has_folded, given)):
            warnings.warn(_FOLDED, stacklevel=3)
        for constraint in [*given, *assumed]:
            with _about("the constraint", constraint):
                require_intact(constraint)
                meant = self._stated(constraint)
                requirements.append(Requirement(constraint, meant, tuple(read_clauses(meant, reader))))
        return Spec(tuple(requirements), unknowns, objective, tuple(self.constants.rounded))

    def expression(self, expr: Any) -> Expr:
        """An expression or a signal, with the parameters put in."""
        return self._stated(expr.expr if isinstance(expr, vocabulary.Signal) else as_expr(expr, "the expression"))

    def quantity(self, expr: Any, unknowns: Sequence[Symbol] = ()) -> Sum | Signal:
        """An expression to evaluate: a signal if it varies with t."""
        stated = self.expression(expr)
        reader = Expressions(self.constants, {x.name for x in unknowns})
        return reader.signal(stated) if has_time(stated) else reader.scalar(stated)

    def finish(self) -> None:
        unused = sorted(self._values.keys() - self._used)
        if unused:
            raise SpecError(f"nothing uses the parameter {', '.join(unused)}: correct its name, or remove it")

    def _stated(self, expr: Basic) -> Basic:
        """The expression with the parameters put in, and those within their values."""
        if expr.has(sympy.re, sympy.im, sympy.conjugate):  # left by Abs, where the user's own t is not declared real
            expr = unify_time(expr)
        if not self._values:
            return expr
        for _ in range(len(self._values) + 1):
            found = {x: self._values[x.name] for x in expr.atoms(Symbol) if x.name in self._values}
            if not found:
                return expr
            self._used.update(x.name for x in found)
            for symbol, value in found.items():
                _check_declaration(symbol, value)
            try:
                expr = without_floats(expr).xreplace(found)
            except (TypeError, ValueError) as error:
                raise SpecError(f"the parameters make {expr} meaningless ({error}): give real values") from error
        raise SpecError(f"the parameters in {expr} are defined by each other: give one of them a number")


@contextmanager
def _about(role: str, piece: Basic | None = None) -> Iterator[None]:
    """Name the user's piece in any error that reading it raises."""
    try:
        yield
    except (SpecError, LimitExceeded) as error:
        shown = "" if piece is None else f" {sympy.sstr(piece, full_prec=False)}"
        raise type(error)(f"{role}{shown}: {error}") from None


def _name(key: Any) -> str:
    name = key.name if isinstance(key, Symbol) else key
    if not isinstance(name, str) or name in ("s", "t"):
        raise SpecError(f"{key!r} cannot be a parameter: the keys of parameters are symbols other than s and t")
    return name


def _parameter(key: Any, value: Any) -> Expr:
    expr = as_expr(value, f"the parameter {key}")
    if expr.has(sympy.nan):
        raise SpecError(f"the parameter {key} is NaN: give it a finite value")
    return without_floats(expr)


def _check_declaration(symbol: Symbol, value: Expr) -> None:
    """SymPy has already simplified by what was declared: Abs(k*x) is k*Abs(x) for a positive k."""
    for declared, contradicted, word in (
        (symbol.is_nonnegative, value.is_extended_negative, "positive" if symbol.is_positive else "nonnegative"),
        (symbol.is_nonpositive, value.is_extended_positive, "negative" if symbol.is_negative else "nonpositive"),
        (symbol.is_integer, value.is_integer is False, "an integer"),
    ):
        if declared and contradicted:
            raise SpecError(f"the parameter {symbol} is declared {word}, but is given {value}: declare it real")


def _has_folded(constraint: Basic) -> bool:
    return constraint is sympy.true or (isinstance(constraint, During) and any(map(_has_folded, constraint.args[2:])))


def _unknowns(objective: Expr) -> tuple[Symbol, ...]:
    symbols = {x.name: x for x in objective.free_symbols if x.name not in ("s", "t")}
    return tuple(symbols[name] for name in sorted(symbols))


def _assumed_signs(unknowns: Sequence[Symbol]) -> Iterator[Basic]:
    """SymPy folds g >= 0 to true for a symbol declared positive, so the declaration has to be a constraint."""
    for unknown in unknowns:
        if unknown.is_integer:
            raise SpecError(f"the unknown {unknown} is declared an integer, which is not convex: make it real")
        if unknown.is_nonnegative:
            yield sympy.GreaterThan(unknown, 0, evaluate=False)
        if unknown.is_nonpositive:
            yield sympy.LessThan(unknown, 0, evaluate=False)
