"""Sums, products and elementary functions of enclosures, any of which may be infinite."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, assert_never

from flint import arb, fmpq

from tdsl.algebra.numbers import ONE, ZERO
from tdsl.proof.balls import ANY, INF, Enclosure, Number, Undefined, ball, bounded_by, lower, square_root, upper


def total(constant: fmpq, terms: Sequence[tuple[fmpq, Enclosure]]) -> Enclosure:
    """constant + Σ weight · term."""
    described = _described([term for _, term in terms])
    if any(term.span for _, term in terms):
        ends = [[times(weight, end) for end in term.bounds[:: 1 if weight > 0 else -1]] for weight, term in terms]
        low, high = (_sum(constant, side) for side in zip(*ends))
        return bounded_by(lower(low), upper(high), described.time, described.note, described.frequency)
    return replace(described, value=_sum(constant, [times(weight, term.value) for weight, term in terms]))


def times(weight: Number, value: Number) -> Number:
    """The product with a non-zero weight. A ball's radius would turn an infinity into the ball that says nothing."""
    if _is_infinite(value):
        return value if weight > 0 else -value if weight < 0 else ANY
    return weight * value


def product(factors: Sequence[tuple[Enclosure, fmpq]]) -> Enclosure:
    """Π base^power."""
    value: Number = ONE
    for base, power in factors:
        factor = _power(base.value, power)
        if (_is_infinite(value) and factor == 0) or (_is_infinite(factor) and value == 0):
            raise Undefined("it is 0 times infinity")
        value = times(factor, value) if _is_infinite(value) else times(value, factor)
    return replace(_described([base for base, _ in factors]), value=value)


def elementary(function: Literal["exp", "log", "atan"], argument: Enclosure) -> Enclosure:
    """Each increases, so a bound on one side stays one. An argument that is not known may have no value at all."""
    if argument.span and (function != "log" or argument.span[0] > 0):
        low, high = (elementary(function, Enclosure(end)).value for end in argument.span)
        return bounded_by(lower(low), upper(high), argument.time, argument.note, argument.frequency)
    x = arb(argument.value)
    if not (x.is_finite() or _is_infinite(x)):
        return replace(argument, value=ANY, span=None)
    match function:
        case "exp":
            value = ONE if x == 0 else INF if x == INF else ZERO if x == -INF else x.exp()
        case "log":
            if x < 0:
                raise Undefined("it is the logarithm of a negative number")
            value = ZERO if x == 1 else INF if x == INF else -INF if x == 0 else x.log() if x > 0 else ANY
        case "atan":
            value = ZERO if x == 0 else x.atan()
        case _:
            assert_never(function)
    return replace(argument, value=value, span=None)


def _power(base: Number, power: fmpq) -> Number:
    is_whole = power.q == 1
    if base < 0 and not is_whole:
        raise Undefined("it is a root of a negative number")
    if _is_infinite(base):
        return ZERO if power < 0 else base if power.p % 2 else INF
    if base == 0:
        return ZERO if power > 0 else INF
    if is_whole:
        size = base ** abs(int(power.p)) if isinstance(base, fmpq) else _whole_power(base, abs(int(power.p)))
        return size if power > 0 else 1 / size
    if not base > 0:
        return ANY
    return _power(square_root(base), power * 2) if power.q == 2 else arb(base) ** arb(power)


def _whole_power(base: arb, power: int) -> arb:
    """FLINT's own gives up on a ball that holds 0."""
    if not base.is_finite():
        return ANY
    if not base.contains(0):
        return base**power
    reach = abs(base).upper() ** power
    return ball(-reach if power % 2 else ZERO, reach)


def _sum(constant: fmpq, terms: Sequence[Number]) -> Number:
    infinite = [term for term in terms if _is_infinite(term)]
    if not infinite:
        return sum(terms, constant)
    is_known = all(term == infinite[0] or isinstance(term, fmpq) or term.is_finite() for term in terms)
    return infinite[0] if is_known else ANY


def _is_infinite(value: Number) -> bool:
    return isinstance(value, arb) and (value == INF or value == -INF)


def _described(parts: Sequence[Enclosure]) -> Enclosure:
    """The notes of all, and the time and the frequency of the one part that has them, if there is just one."""
    moments = [part.time for part in parts if part.time is not None]
    frequencies = [part.frequency for part in parts if part.frequency is not None]
    note = "; ".join(part.note for part in parts if part.note)
    return Enclosure(
        ANY, moments[0] if len(moments) == 1 else None, note, frequencies[0] if len(frequencies) == 1 else None
    )
