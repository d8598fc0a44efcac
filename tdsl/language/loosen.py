"""A constraint with its bound set free, to find the bound that would do."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import sympy
from sympy import Basic, Expr, Symbol

from tdsl.language.constants import without_floats
from tdsl.language.constraints import Between, During
from tdsl.language.maps import LoopMap
from tdsl.language.nodes import Measured, Sample, has_time

FREE = Symbol("the bound", real=True)


@dataclass(frozen=True)
class Loosened:
    """`constraint` holds FREE, and `cost` is least where it is nearest the original.

    Rounding FREE in `direction` (1 up, -1 down, 0 either) keeps it met. `bound` makes the user's bound from its value.
    """

    constraint: Basic
    cost: Expr
    direction: int
    bound: Callable[[float], object]


def loosenings(constraint: Basic) -> Iterator[Loosened]:
    """A number is freed, a formula of one term is scaled, and any other formula is shifted."""
    if isinstance(constraint, During) and len(constraint.args) == 3:
        for inner in loosenings(constraint.args[2]):
            yield replace(inner, constraint=During(*constraint.args[:2], inner.constraint))
    elif isinstance(constraint, Between):
        low, x, high = constraint.args
        for side in _freed(high, 1):
            yield _pair(side, Between(low, x, side.constraint), lambda bound: (_plain(low), bound))
        for side in _freed(low, -1):
            yield _pair(side, Between(side.constraint, x, high), lambda bound: (bound, _plain(high)))
    elif isinstance(constraint, sympy.LessThan | sympy.GreaterThan):
        for side in _freed(constraint.gts, 1):
            yield replace(side, constraint=sympy.LessThan(constraint.lts, side.constraint, evaluate=False))
        for side in _freed(constraint.lts, -1):
            yield replace(side, constraint=sympy.LessThan(side.constraint, constraint.gts, evaluate=False))
    elif isinstance(constraint, sympy.Eq) and not has_time(constraint):
        for x, value in (constraint.args, constraint.args[::-1]):
            if _is_fixed(value):
                yield Loosened(sympy.Eq(x, FREE, evaluate=False), sympy.Abs(FREE - value), 0, float)


def _is_fixed(expr: Expr) -> bool:
    return not expr.has(Sample, Measured, LoopMap, sympy.oo, -sympy.oo) and all(
        x.name == "t" for x in expr.atoms(Symbol)
    )


def _plain(bound: Expr) -> object:
    return float(bound) if bound.is_number else bound


def _pair(side: Loosened, constraint: Basic, pair: Callable[[object], object]) -> Loosened:
    return replace(side, constraint=constraint, bound=lambda value: pair(side.bound(value)))


def _freed(bound: Expr, direction: int) -> Iterator[Loosened]:
    """The bound, as `constraint`, with the freedom to move up (1) or down (-1)."""
    if not _is_fixed(bound):
        return
    if not has_time(bound):
        yield Loosened(FREE, direction * FREE, direction, float)
        return
    offset, varying = bound.as_coeff_Add()
    scale, shape = varying.as_coeff_Mul()
    if without_floats(shape).is_positive:
        yield Loosened(offset + FREE * shape, direction * FREE, direction, lambda value: offset + value * shape)
    yield Loosened(scale * shape + FREE, direction * FREE, direction, lambda value: scale * shape + value)
