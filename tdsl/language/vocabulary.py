"""The words that requirements are written in, but for the signals and the measures."""

from collections.abc import Callable, Mapping

import sympy
from sympy import Basic, Expr, Symbol
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import as_expr, without_floats
from tdsl.language.constraints import Between, During, Named, Only, Selector, named
from tdsl.language.nodes import Bounded, SCurve
from tdsl.language.runs import in_time
from tdsl.language.symbols import names_in, t


def between(low: object, x: object, high: object) -> Boolean:
    """low <= x <= high, which Python cannot chain for SymPy.

    Examples
    --------
    >>> from tdsl import y
    >>> between(0, y, 1.2)
    between(0, y(t), 1.2)
    """
    return Between(*(in_time(side) for side in (low, x, high)))


def during(start: object, stop: object, *constraints: object) -> Boolean | list[Named]:
    """The constraints, only for start <= t <= stop.

    Parameters
    ----------
    start, stop : number
        The ends of the window. `stop` may be oo.
    *constraints
        Relations in t. Together they get one check, unless they are named in a dict.

    Examples
    --------
    >>> from tdsl import e
    >>> during(2, sympy.oo, abs(e(t)) <= 0.02)
    during(2, oo, Abs(e(t)) <= 0.02)
    """
    window = as_expr(start, "the start of during"), as_expr(stop, "the stop of during")
    return _enclosed(lambda *inner: During(*window, *inner), constraints, f"during({start}, {stop}")


def only(where: str | Mapping[Symbol | str, object], *constraints: object) -> Boolean | list[Named]:
    """The constraints, for some plants of a set only.

    Parameters
    ----------
    where : str or dict
        A plant's name, or a value or a narrower range for some of the parameters that range.
    *constraints
        Together they get one check, unless they are named in a dict.

    Examples
    --------
    >>> from tdsl import u, y
    >>> only("empty", y(t) <= 1.1), only({Symbol("K"): 2}, u(t) <= 5)
    (only('empty', y(t) <= 1.1), only({K: 2}, u(t) <= 5))
    """
    choice = {"plant": where} if isinstance(where, str) else where
    if not (isinstance(choice, Mapping) and choice and all(isinstance(key, Symbol | str) for key in choice)):
        raise SpecError(f"only({where!r}, ...) picks no plants: give a plant's name, or a dict such as {{K: 2}}")
    values = {str(key): _chosen(str(key), value) for key, value in choice.items()}
    if len(values) < len(choice):
        raise SpecError(f"only({where!r}, ...) gives one name two values: keep one key for each name")
    selector = Selector(*(part for key in sorted(values) for part in (Str(key), values[key])))
    return _enclosed(lambda *inner: Only(selector, *inner), constraints, f"only({selector}")


def bounded(size: object) -> Expr:
    """Every input whose absolute value never exceeds `size`. It has acted for all time.

    The `peak` of a signal under it is the worst case, and a relation in t must hold for every such input. It may be
    added to an ordinary input, or shaped by a filter, as in bounded(2)/(s + 1).

    Examples
    --------
    >>> from tdsl import peak, response, s, verify
    >>> verify(1 / (s + 1), 1)[peak(response(d=bounded(2)).y)]
    1.0
    """
    bound = _fixed(size, "the size of bounded")
    if bound.is_number and not (bound.is_nonnegative and bound.is_finite):
        raise SpecError(f"the size of bounded is {size}: give a finite number from 0 up")
    return Bounded(bound)


def s_curve(distance: object, duration: object, *, start: object = 0) -> Expr:
    """A smooth move from rest to rest, as an input or a bound.

    It is the move of least jerk, distance·(10x³ - 15x⁴ + 6x⁵) with x = (t - start)/duration. Its speed and its
    acceleration have no jumps.

    Parameters
    ----------
    distance, duration : number
    start : number, optional
        The time at which it begins.

    Examples
    --------
    >>> s_curve(10, 2), s_curve(10, 2).subs(t, 1)
    (s_curve(10, 2), 5)
    """
    given = {"distance": distance, "duration": duration, "start": start}
    length, time, delay = (_fixed(value, f"the {name} of s_curve") for name, value in given.items())
    curve = SCurve(length, time, t - delay)
    curve.pieces()  # refuses a duration that is not positive
    return curve


def _enclosed(wrap: Callable[..., Boolean], constraints: object, call: str) -> Boolean | list[Named]:
    if not (inner := named(constraints)):
        raise SpecError(f"{call}) holds no constraint: write {call}, y(t) <= 1)")
    if any(name is not None for name, _ in inner):
        return [(name, wrap(source)) for name, source in inner]
    return wrap(*(source for _, source in inner))


def _chosen(key: str, value: object) -> Basic:
    if key == "plant" and isinstance(value, str):
        return Str(value)
    if isinstance(value, set | frozenset):
        return sympy.FiniteSet(*(as_expr(item, f"a value of {key} in only") for item in value))
    return value if isinstance(value, sympy.Set) else as_expr(value, f"the value of {key} in only")


def _fixed(value: object, role: str) -> Expr:
    expr = as_expr(value, role)
    if names_in(expr) & {"s", "t"} or without_floats(expr).has(sympy.nan):
        raise SpecError(f"{role} is {value}: give a number")
    return expr
