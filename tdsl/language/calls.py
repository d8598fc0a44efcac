"""The node for a call of a measure, with its arguments checked as far as they can be without a loop."""

from collections.abc import Iterable

from sympy import Basic, Expr, Tuple
from sympy.core.symbol import Str

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import as_expr
from tdsl.language.maps import LoopMap, as_system
from tdsl.language.nodes import Keyword, Measured, Sample, has_time
from tdsl.language.runs import Signal, in_time


def call(word: str, *arguments: Basic, **options: Basic | None) -> Expr:
    return Measured(Str(word), *arguments, *(Keyword(Str(k), v) for k, v in options.items() if v is not None))


def of_signal(word: str, signal: Signal | Expr, *arguments: Basic, **options: Basic | None) -> Expr:
    subject = in_time(signal)
    if not (has_time(subject) and subject.has(Sample)):
        raise SpecError(f"{word}({subject}) measures no signal: give it one, such as y or response(d=1).y")
    return call(word, subject, *arguments, **options)


def of_map(word: str, system: object, **options: Basic | None) -> Expr:
    subject = as_system(system, f"the map in {word}")
    if not subject.has(LoopMap):
        raise SpecError(
            f"{word}({subject}) holds no closed-loop map: use S(s), T(s), CS(s) or PS(s), imported from tdsl "
            "(sympy.S(s) is just s)"
        )
    return call(word, subject, **options)


def at_break(word: str, at: Signal | Expr | None, **options: Basic | None) -> Expr:
    return call(word, at=None if at is None else in_time(at), **options)


def pair(given: object, option: str, example: str) -> Tuple:
    ends = list(given) if isinstance(given, Iterable) and not isinstance(given, str | set | dict) else []
    if len(ends) != 2:
        raise SpecError(f"{option} is {given!r}: give {example}")
    return Tuple(*(as_expr(end, f"an end of {option}") for end in ends))
