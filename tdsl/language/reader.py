"""The way in: everything that a user states, with the parameters put in, as exact records."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sympy
from flint import fmpq
from sympy import Basic, Expr, Symbol
from sympy.core.symbol import Str

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ZERO, decimal
from tdsl.algebra.polynomials import Pole
from tdsl.language.constants import Constants, as_expr, without_floats
from tdsl.language.constraints import During, named
from tdsl.language.expressions import Expressions
from tdsl.language.magnitudes import check_numbers
from tdsl.language.maps import as_system
from tdsl.language.nodes import Bounded, has_time, named_runs, require_intact
from tdsl.language.norms import Entries, read_system
from tdsl.language.ports import SINGLE
from tdsl.language.relations import read_clauses, read_cost
from tdsl.language.runs import Signal as UsersSignal
from tdsl.language.spec import Objective, Requirement, Signal, Spec, Sum
from tdsl.language.symbols import names_in, unify_time, warn, warn_of_other_time
from tdsl.system.loop import Shape

_ROUND_OFF = fmpq(1, 10**13)
_FOLDED = (
    "SymPy reduced a constraint to True before tdsl saw it, so it checks nothing. If it should, look for a derivative "
    "that vanished: write y(t).diff(t).subs(t, 0), not y(0).diff(t), and use one symbol t throughout"
)


class Reader:
    """Reads the pieces of one problem. `shift` is as for `Constants`. Call `spec` last, as it lists the roundings."""

    def __init__(self, parameters: Mapping[Any, object] | None = None, shape: Shape = SINGLE, shift: int = 0) -> None:
        if not isinstance(parameters, Mapping | None):
            raise SpecError(f"parameters is {parameters!r}: give a dict from symbols to values, such as {{umax: 5}}")
        self.constants, self.shape = Constants(shift), shape
        self._values = {_name(key): _parameter(key, value) for key, value in (parameters or {}).items()}
        if len(self._values) < len(parameters or {}):
            raise SpecError(f"parameters gives one name two values in {parameters}: keep one key for each name")

    def number(self, value: object, role: str) -> fmpq:
        expr = as_expr(value, role)
        with _about(role):
            return self.constants.number(self.stated(expr))

    def poles(self, poles: object) -> tuple[Pole, ...]:
        """Stable poles, each pair once for each time that it occurs, slowest first."""
        if not isinstance(poles, Iterable) or isinstance(poles, str | Mapping):
            raise SpecError(f"poles is {poles!r}: give a list, such as [-1, -2 + 2j]")
        upper: Counter[Pole] = Counter()
        lower: Counter[Pole] = Counter()
        for given in poles:
            re, im = self._pole(given)
            if re >= 0:
                raise SpecError(f"the pole {given} is not stable: closed-loop poles need a negative real part")
            im = ZERO if abs(im) <= -re * _ROUND_OFF else im
            same, mirror = (upper, lower) if im >= 0 else (lower, upper)
            near = (p for p in mirror if abs(p[0] - re) + abs(p[1] - abs(im)) <= (abs(im) - re) * _ROUND_OFF)
            same[next(near, (re, abs(im)))] += 1
        return tuple(sorted((upper | lower).elements(), key=lambda pole: (-pole[0], pole[1])))

    def _pole(self, given: object) -> Pole:
        if isinstance(given, float | complex) and 1e-290 < abs(given) < 1e290:  # SymPy would be slow to say the same
            return decimal(given.real), decimal(given.imag)
        with _about(f"the pole {given}"):
            return self.constants.complex_number(self.stated(as_expr(given, "it")))

    def spec(
        self,
        constraints: object,
        minimize: object = None,
        maximize: object = None,
        unknowns: Iterable[Symbol | str] = (),
    ) -> Spec:
        """The requirements and the objective. The objective's symbols are unknowns, beside those that are given."""
        if minimize is not None and maximize is not None:
            raise SpecError("both minimize and maximize are given: keep one, or minimise their weighted difference")
        goal = maximize if minimize is None else minimize
        source = None if goal is None else as_expr(goal, "the objective")
        given = named(constraints)
        sources = [*(constraint for _, constraint in given), *([] if source is None else [source])]
        check_numbers([*sources, *(self._values[name] for x in sources for name in names_in(x) & self._values.keys())])
        stated = None if source is None else self.stated(source)
        sought = {} if stated is None else {x.name: x for x in stated.free_symbols if x.name not in ("s", "t")}
        free = {str(x): Symbol(x) if isinstance(x, str) else x for x in unknowns} | sought
        reader = self.expressions(free)
        objective = None
        if stated is not None:
            with _about("the objective", source):
                require_intact(source)
                objective = Objective(source, stated, read_cost(stated, reader, minimize is None), minimize is None)
        requirements = []
        assumed = list(_assumed_signs([sought[name] for name in sorted(sought)]))
        if not assumed and any(map(_has_folded, sources)):
            warn(_FOLDED)
        warn_of_other_time(sympy.Tuple(*sources))
        named_runs(sources)
        for name, constraint in [*given, *((None, sign) for sign in assumed)]:
            with _about("the constraint" if name is None else f"the requirement {name},", constraint):
                require_intact(constraint)
                meant = self.stated(constraint)
                requirements.append(Requirement(constraint, meant, tuple(read_clauses(meant, reader)), name))
        symbols = tuple(free[name] for name in sorted(free))
        return Spec(tuple(requirements), symbols, objective, tuple(sorted(self.constants.rounded)))

    def expressions(self, unknowns: Iterable[Symbol | str] = ()) -> Expressions:
        """The reader of expressions whose parameters have been put in."""
        return Expressions(self.constants, set(map(str, unknowns)), self.shape)

    def expression(self, expr: object) -> Expr:
        """An expression or a signal, with the parameters put in."""
        return self.stated(expr.expr if isinstance(expr, UsersSignal) else as_expr(expr, "the expression"))

    def quantity(self, expr: object, unknowns: Sequence[Symbol] = ()) -> Sum | Signal:
        """An expression to evaluate: a signal if it varies with t."""
        stated = self.expression(expr)
        reader = self.expressions(unknowns)
        return reader.signal(stated) if has_time(stated) else reader.scalar(stated)

    def system_entries(self, expr: object) -> Entries:
        """The impulse responses of a weighted closed-loop map, such as S or W*T(s)[0, 1], as the rows of a matrix."""
        return read_system(self.stated(as_system(expr, "the map")), self.expressions())

    def stated(self, expr: Basic) -> Basic:
        """The expression with the parameters put in, and those within their values."""
        if expr.has(sympy.re, sympy.im, sympy.conjugate):  # left by Abs, where the user's own t is not declared real
            expr = unify_time(expr)
        if not self._values:
            return expr
        # bounded(a) and bounded(b) stay two inputs, even if a = b.
        sized = (x for x in expr.atoms(Bounded) if names_in(x) & self._values.keys())
        expr = expr.xreplace({x: Bounded(*x.args, Str(str(x))) for x in sized})
        for _ in range(len(self._values) + 1):
            found = {x: self._values[x.name] for x in expr.atoms(Symbol) if x.name in self._values}
            if not found:
                return expr
            for symbol, value in found.items():
                _check_declaration(symbol, value, self._values)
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


def _name(key: object) -> str:
    name = key.name if isinstance(key, Symbol) else key
    if not isinstance(name, str) or name in ("s", "t"):
        raise SpecError(f"{key!r} cannot be a parameter: the keys of parameters are symbols other than s and t")
    return name


def _parameter(key: object, value: object) -> Expr:
    if isinstance(value, tuple | list | range) or getattr(value, "ndim", 0) > 0:
        raise SpecError(
            f"the parameter {key} is {value!r}: give a number, or for a set of plants Interval(low, high) or "
            "FiniteSet(...)"
        )
    if getattr(value, "is_Matrix", False):  # SymPy has reordered the products that its symbol stands in
        raise SpecError(f"the parameter {key} is a matrix: write the Matrix in its place, with parameters as entries")
    expr = as_expr(value, f"the parameter {key}")
    if expr.has(sympy.nan):
        raise SpecError(f"the parameter {key} is NaN: give it a finite value")
    return without_floats(expr)


def _check_declaration(symbol: Symbol, value: Expr, values: Mapping[str, Expr]) -> None:
    """SymPy has already simplified by what was declared: Abs(k*x) is k*Abs(x) for a positive k."""
    if not (symbol.is_nonnegative or symbol.is_nonpositive or symbol.is_integer):
        return
    for _ in values:
        if not (inner := {x: values[x.name] for x in value.atoms(Symbol) if x.name in values}):
            break
        value = value.xreplace(inner)
    is_formula = "t" in names_in(value)
    later = value.xreplace({x: sympy.Dummy(nonnegative=True) for x in value.atoms(Symbol) if x.name == "t"})
    for declared, holds, word in (
        (symbol.is_nonnegative, later.is_extended_nonnegative, "positive" if symbol.is_positive else "nonnegative"),
        (symbol.is_nonpositive, later.is_extended_nonpositive, "negative" if symbol.is_negative else "nonpositive"),
        (symbol.is_integer, later.is_integer, "an integer"),
        (symbol.is_even, later.is_even, "even"),
        (symbol.is_odd, later.is_odd, "odd"),
    ):
        if declared and (holds is False or (is_formula and not holds)):
            raise SpecError(f"the parameter {symbol} is declared {word}, but is given {value}: declare it real")


def _has_folded(constraint: Basic) -> bool:
    return constraint is sympy.true or (isinstance(constraint, During) and any(map(_has_folded, constraint.args[2:])))


def _assumed_signs(unknowns: Sequence[Symbol]) -> Iterator[Basic]:
    """SymPy folds g >= 0 to true for a symbol declared positive, so the declaration has to be a constraint."""
    for unknown in unknowns:
        if unknown.is_integer:
            raise SpecError(f"the unknown {unknown} is declared an integer, which is not convex: make it real")
        if unknown.is_nonnegative:
            yield sympy.GreaterThan(unknown, 0, evaluate=False)
        if unknown.is_nonpositive:
            yield sympy.LessThan(unknown, 0, evaluate=False)
