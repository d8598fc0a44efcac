"""A loop with dead time under examination: its stability, and the delay equation that each signal solves."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal

from flint import acb, arb, arb_poly, ctx, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ZERO, precision
from tdsl.algebra.polynomials import Pole, Poly, S, pole_factor, shared_part
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Burst, Piece
from tdsl.language.respond import scaled
from tdsl.language.spec import Signal, Term
from tdsl.proof.balls import Blurred, Budget, Enclosure, Exhausted, Number, Undefined, greatest
from tdsl.proof.delayed.collocation import Collocation
from tdsl.proof.delayed.enclosed import UNBOUNDED
from tdsl.proof.delayed.forcing import Forcing
from tdsl.proof.delayed.impulses import Impulses, ImpulsiveTrace
from tdsl.proof.delayed.limits import MOST_BITS, check_limits
from tdsl.proof.delayed.series import as_quasi, first_echoes, neutral_part, reciprocal, taylor_at
from tdsl.proof.delayed.solution import Solution
from tdsl.proof.delayed.zeros import Zeros
from tdsl.proof.rational.scope import RationalScope, rightmost
from tdsl.proof.rational.signs import Response
from tdsl.proof.rational.wave import wave_of
from tdsl.proof.scope import Trace
from tdsl.system.loop import ContinuousLoop

_STEP = Rat(1, S)


class DelayedScope(RationalScope):
    """A signal with no delay in its denominators has a closed form, and is left to the base class."""

    accuracy = 25

    def __init__(self, loop: ContinuousLoop, values: Mapping[str, fmpq]) -> None:
        super().__init__(loop, values)
        check_limits(self.characteristic)
        self._systems: dict[Term, Transfer] = {}
        self._equations: dict[tuple[Quasi, int], tuple[Zeros, Collocation]] = {}
        self._traces: dict[tuple[Signal, int], Trace] = {}

    def instability(self) -> str:
        own, open_loop = self.characteristic, self.loop.open_characteristic
        if (
            not own
            or own.terms[0][0] != open_loop.terms[0][0]
            or own.terms[0][1].degree() < open_loop.terms[0][1].degree()
        ):
            return "the loop is ill-posed: 1 + PC, without its delayed terms, is 0 at infinite frequency"
        if len(own.terms) == 1:
            return super().instability()
        if unstable := [factor for factor, _ in self.spectrum.factor(own.content()) if not self.is_stable(factor.poly)]:
            where = rightmost(unstable)
            return f"the loop is not internally stable: the pole{where} is cancelled, or out of the feedback's reach"
        for bits in (128, 512, 2048):
            with precision(bits), suppress(Blurred):
                return _instability(self._equation(_delayed_part(own))[0])
        raise Exhausted("a closed-loop pole is too close to the imaginary axis")

    def system(self, term: Term) -> Transfer:
        """In lowest terms, if they can be found: a zero that cancels has no mode."""
        if term not in self._systems:
            self._systems[term] = _lowest_terms(super().system(term))
        return self._systems[term]

    def trace(self, signal: Signal) -> Trace:
        if all(self.system(term).den.poly is not None for term in signal):
            return super().trace(signal)
        if ctx.prec > MOST_BITS:
            raise Exhausted("the margin is too thin for the accuracy to which a response with dead time is followed")
        level = sum((self._level(term) for term in signal if _is_level(term)), ZERO)
        moving = tuple(term for term in signal if not _is_level(term))
        is_turned = moving[0].gain.num.leading_coefficient() < 0
        key = scaled(moving, -1) if is_turned else moving, int(ctx.prec)
        if key not in self._traces:
            self._traces[key] = self._solve(key[0])
        return (-self._traces[key] if is_turned else self._traces[key]) + level

    def why_no_norm(self, signal: Signal) -> str:
        system = self.transform(signal)
        if system.den.poly is not None:
            return super().why_no_norm(signal)
        zeros = self._equation(_delayed_part(system.den))[0]
        if system.num.degree() > system.den.degree():
            return "the weighted system is not proper"
        content = system.den.content()
        is_stable = system.num.order_at_zero() >= system.den.order_at_zero()
        if is_stable and self.is_stable(content // shared_part(content, S)):
            if zeros.decays:
                return ""
            if not any(system.num.at(zero) != 0 for zero in zeros.unstable):
                raise Exhausted("the poles of the weighted system come too close to the imaginary axis")
        return "the weighted system is not stable"

    def transform(self, signal: Signal) -> Transfer:
        return _lowest_terms(super().transform(signal))

    def residue_energy(self, signal: Signal, pole: Pole) -> Enclosure:
        system = self.transform(signal)
        if system.rational is not None:
            return super().residue_energy(signal, pole)
        factor, point = pole_factor(pole), acb(*pole)
        order = shared_part(system.den.content(), factor).degree() // factor.degree()
        if not (order := system.den.order_at_zero() if factor == S else order):
            return Enclosure(ZERO, note="the signal has no mode at exactly this pole")
        inverse = reciprocal(taylor_at(system.den, point, 2 * order)[order:])
        size = abs(sum(x * y for x, y in zip(taylor_at(system.num, point, order), reversed(inverse))))
        return Enclosure(size * size)

    def pole_bound(self, kind: Literal["decay_rate", "damping"], budget: Budget) -> Enclosure:
        if len(self.characteristic.terms) == 1:
            return super().pole_bound(kind, budget)
        if kind == "damping":
            raise SpecError(
                "damping() has no meaning with dead time in the loop: it has infinitely many poles, and their damping "
                "tends to 0. Bound decay_rate(), or hinf(S(s)), instead"
            )
        factors = self.spectrum.factor(self.characteristic.content())
        rates = [root.rate for factor, _ in factors for root in factor.roots(int(ctx.prec))]
        zeros = self._equation(_delayed_part(self.characteristic))[0]
        return Enclosure(-greatest([*rates, -zeros.decay_rate(budget)]))

    def _level(self, term: Term) -> Number:
        size = (term.gain * term.burst.transform / _STEP).num[0]
        return size if term.factor is None else size * self.value(term.factor)

    def _equation(self, quasi: Quasi) -> tuple[Zeros, Collocation]:
        key = quasi, int(ctx.prec)
        if key not in self._equations:
            check_limits(quasi)
            self._equations[key] = Zeros(quasi), Collocation(quasi)
        return self._equations[key]

    def _solve(self, signal: Signal) -> Trace:
        """Bring the terms over one denominator D, and take off the impulses, which leaves a solution of D y = f."""
        systems = [self.system(term) for term in signal]
        if any(system and system.num.terms[0][0] < 0 for system in systems):
            raise Undefined("the loop is ill-posed: its response would begin before its input")
        parts = [_delayed_part(system.den) for system in systems]
        den = math.prod(set(parts), start=Quasi.of(1))
        if den.terms[0][1].degree() < den.degree():
            raise Exhausted(UNBOUNDED)
        forcing = sum(
            (
                _through(term, system.num * (den // part), system.den.content())
                for term, system, part in zip(signal, systems, parts)
            ),
            (),
        )
        first, neutral, trains = den, as_quasi(neutral_part(den)), []
        while True:
            pieces, weights = self.pieces(forcing)
            order = max(column.degree() for piece in pieces for column in piece.impulses) - den.degree()
            if order < 0:
                break
            # With den = first·Δ^m and the train T, f/den = s^order·T/Δ^(m+1) + (f·Δ - s^order·T·first)/(den·Δ).
            trains.append(Impulses(order, _highest_impulses(pieces, order + den.degree()), neutral_part(den)))
            taken = as_quasi(trains[-1].num) * first * -(S**order)
            forcing = sum((_through(term, neutral * term.gain.num, term.gain.den) for term in forcing), ())
            forcing += _through(Term(None, Rat(1), Burst(Rat(1))), taken, Poly([1]))
            den *= neutral
        zeros, collocation = self._equation(den)
        waves = [wave_of(piece, weights, self.spectrum) for piece in pieces]
        impulses = [sum((arb_poly(x) * arb(w) for x, w in zip(p.impulses, weights)), arb_poly()) for p in pieces]
        integrated = self.response(scaled(forcing, _STEP**zeros.origin))[-1] if zeros.origin else waves[-1]
        echoes = [first_echoes(system, int(ctx.prec) // 64 + 1) for system in systems]
        end = min(x[-1][0] + term.burst.start for term, x, part in zip(signal, echoes, parts) if part.poly is None)
        head = partial(self._head, signal, echoes, end)
        solution = Solution(zeros, collocation, Forcing(waves, impulses, integrated), end, head)
        return ImpulsiveTrace(solution, impulses=tuple(trains))

    def _head(self, signal: Signal, echoes: list[list[tuple[fmpq, Rat]]], end: fmpq) -> Response:
        """The signal before `end`, from the first echoes of each term's system, without its impulses."""
        early = tuple(
            Term(None, gain, term.burst.delayed(delay), term.factor)
            for term, found in zip(signal, echoes)
            for delay, gain in found
            if term.burst.start + delay < end
        )
        pieces, weights = self.pieces(early)
        return [
            wave_of(replace(piece, stop=min(piece.stop or end, end), impulses=()), weights, self.spectrum)
            for piece in pieces
            if piece.start < end
        ]


def _instability(zeros: Zeros) -> str:
    if zeros.origin:
        return "the loop is not stable: it has a closed-loop pole at 0"
    if zeros.has_lasting_chain:
        return (
            "the loop is not stable: its gain does not fall below 1 at high frequencies, so with dead time it has "
            "infinitely many closed-loop poles that do not decay"
        )
    if zeros.decays:
        return ""
    names = {None: "closed-loop poles", 1: "a closed-loop pole"}
    count = names.get(zeros.growing, f"{zeros.growing} closed-loop poles")
    note = f"the loop is not stable: it has {count} in the right half-plane"
    for zero in zeros.unstable[:1]:
        pair = "" if zero.imag == 0 else f" ± {float(zero.imag):.6g}j"
        note += f"{', some' if (zeros.growing or 3) > 1 + bool(pair) else ','} at {float(zero.real):.6g}{pair}"
    return note


def _delayed_part(quasi: Quasi) -> Quasi:
    """The normalised factor that is left without the polynomial one."""
    return quasi.reduced(quasi.content()).normalised()


def _lowest_terms(system: Transfer) -> Transfer:
    with suppress(LimitExceeded):
        return system.lowest_terms()
    return system


def _is_level(term: Term) -> bool:
    """Whether the term is a constant for all t >= 0."""
    if term.channel is not None or term.echo or term.burst.start or term.burst.stop is not None:
        return False
    size = term.gain * term.burst.transform / _STEP
    return size.den.degree() == 0 and size.num.degree() <= 0


def _through(term: Term, num: Quasi, den: Poly) -> Signal:
    """The term's burst and factor, through num/den in place of its own system."""
    return tuple(Term(None, Rat(poly, den), term.burst.delayed(delay), term.factor) for delay, poly in num.terms)


def _highest_impulses(pieces: tuple[Piece, ...], degree: int) -> list[tuple[fmpq, fmpq]]:
    if any(column[degree] for piece in pieces for column in piece.impulses[1:]):
        raise Exhausted("the signal holds an impulse whose size is not known exactly")
    return [(piece.start, piece.impulses[0][degree]) for piece in pieces if piece.impulses[0][degree]]
