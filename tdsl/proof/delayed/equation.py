"""From a signal to the delay equation D y = f that it solves, its impulses, and the closed form of its start.

Whatever has no delay in a denominator is written as a signal again, so that the modal prover can expand it.
"""

from collections.abc import Iterable
from functools import reduce

from flint import arb, arb_poly, ctx, fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.polynomials import Poly, S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation, Piece
from tdsl.language.respond import scaled
from tdsl.language.spec import Signal, Term
from tdsl.proof.balls import Exhausted, Undefined
from tdsl.proof.delayed.forcing import Forcing
from tdsl.proof.delayed.impulses import Impulses
from tdsl.proof.delayed.series import as_quasi, delayed_part, first_echoes, neutral_part
from tdsl.proof.delayed.solution import UNBOUNDED
from tdsl.proof.rational.scope import MAX_DEGREE, RationalScope
from tdsl.proof.rational.waveform import waveform_of


def equation_of(scope: RationalScope, signal: Signal) -> tuple[Quasi, Forcing, tuple[Impulses, ...]]:
    """D and f for the signal without its impulses, and those impulses."""
    systems = [scope.system(term) for term in signal]
    if any(system and system.num.terms[0][0] < 0 for system in systems):
        raise Undefined("the loop is ill-posed: its response would begin before its input")
    parts = [delayed_part(system.den) for system in systems]
    den = first = reduce(_common_multiple, parts)
    if den.terms[0][1].degree() < den.degree():
        raise Exhausted(UNBOUNDED)
    forcing = _through((term, x.num * (den // part), x.den.content()) for term, x, part in zip(signal, systems, parts))
    neutral, trains = as_quasi(neutral_part(den)), []
    while True:
        pieces, weights = scope.pieces(forcing)
        order = max(column.degree() for piece in pieces for column in piece.impulses) - den.degree()
        if order < 0:
            break
        # With den = first·Δ^m and the train T, f/den = s^order·T/Δ^(m+1) + (f·Δ - s^order·T·first)/(den·Δ).
        trains.append(Impulses(order, _highest_impulses(pieces, order + den.degree()), neutral_part(den)))
        taken = Term(None, Rat(1), Excitation(Rat(1))), as_quasi(trains[-1].num) * first * -(S**order), Poly([1])
        forcing = _through([*((term, neutral * term.gain.num, term.gain.den) for term in forcing), taken])
        den *= neutral
    waves = [waveform_of(piece, weights, scope.spectrum) for piece in pieces]
    impulses = [sum((arb_poly(x) * arb(w) for x, w in zip(piece.impulses, weights)), arb_poly()) for piece in pieces]
    origin = den.order_at_zero()
    integrated = scope.response(scaled(forcing, Rat(1, S**origin)))[-1] if origin else waves[-1]
    return den, Forcing(waves, impulses, integrated), tuple(trains)


def head_of(scope: RationalScope, signal: Signal) -> tuple[fmpq, Signal]:
    """A time, and a signal with a closed form that equals this one before it: the first echoes of each term.

    Two echoes show how a signal leaves a level that it starts on. More are taken as the precision rises.
    """
    early, ends = [], []
    for term in signal:
        system = scope.system(term)
        count = min(int(ctx.prec) // 64, max(MAX_DEGREE // 2 // (system.den.degree() + 1), 1)) + 1
        echoes = first_echoes(system, count if system.den.poly is None else None)
        early += [Term(None, gain, term.excitation.delayed(delay), term.factor) for delay, gain in echoes]
        ends += [early[-1].excitation.start] if system.den.poly is None else []
    return min(ends), tuple(term for term in early if term.excitation.start < min(ends))


def _common_multiple(first: Quasi, second: Quasi) -> Quasi:
    try:
        return first.lcm(second)
    except LimitExceeded:
        return first * second


def _through(paths: Iterable[tuple[Term, Quasi, Poly]]) -> Signal:
    """Each term's excitation and factor, through a numerator and a denominator in place of its own system."""
    return tuple(
        Term(None, Rat(poly, den), term.excitation.delayed(delay), term.factor)
        for term, num, den in paths
        for delay, poly in num.terms
    )


def _highest_impulses(pieces: tuple[Piece, ...], degree: int) -> list[tuple[fmpq, fmpq]]:
    if any(column[degree] for piece in pieces for column in piece.impulses[1:]):
        raise Exhausted("the signal holds an impulse whose size is not known exactly")
    return [(piece.start, piece.impulses[0][degree]) for piece in pieces if piece.impulses[0][degree]]
