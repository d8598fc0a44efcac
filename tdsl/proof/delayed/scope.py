"""A loop with dead time under examination: its stability, and the delay equation that each signal solves."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Literal

from flint import acb, ctx, fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole, Poly, S, pole_factor, shared_part, valuation
from tdsl.algebra.rational import Rat
from tdsl.language.respond import scaled
from tdsl.language.spec import Signal, Term
from tdsl.proof.balls import (
    INF,
    Budget,
    Enclosure,
    Exhausted,
    Number,
    clear_of_the_axis,
    greatest,
    is_tight,
    reciprocal,
)
from tdsl.proof.delayed.collocation import Collocation
from tdsl.proof.delayed.equation import equation_of, head_of
from tdsl.proof.delayed.limits import MOST_BITS, check_limits
from tdsl.proof.delayed.series import delayed_part, taylor_at
from tdsl.proof.delayed.solution import DelaySolution
from tdsl.proof.delayed.trace import DelayedTrace
from tdsl.proof.delayed.zeros import Zeros
from tdsl.proof.rational.scope import IMPROPER_SENSITIVITY, RationalScope
from tdsl.proof.rational.stability import rightmost, unstable_factors
from tdsl.proof.scope import Trace
from tdsl.system.loop import ContinuousLoop
from tdsl.system.matrix import MatrixLoop

_STEP = Rat(1, S)


class DelayedScope(RationalScope):
    """A signal with no delay in its denominators has a closed form, and is left to the base class."""

    accuracy = 25

    def __init__(self, loop: ContinuousLoop, values: Mapping[str, fmpq]) -> None:
        super().__init__(loop, values)
        check_limits(self.characteristic)
        self.has_damping = all(x.rational is not None for row in loop.plant + loop.controller for x in row)
        self._false_zeros = loop.false_zeros if isinstance(loop, MatrixLoop) else 0
        self._systems: dict[Term, Transfer] = {}
        self._zeros: dict[tuple[Quasi, int], Zeros] = {}
        self._collocations: dict[tuple[Quasi, int], Collocation] = {}
        self._traces: dict[tuple[Signal, int], Trace] = {}

    def instability(self) -> str:
        own, open_loop = self.characteristic, self.loop.open_characteristic
        loses_degree = not own or own.terms[0][0] or own.terms[0][1].degree() < open_loop.terms[0][1].degree()
        if loses_degree:
            return "the loop is ill-posed: 1 + PC, without its delayed terms, is 0 at infinite frequency"
        if self._has_improper_sensitivity():
            return IMPROPER_SENSITIVITY
        if len(own.terms) == 1 and not self._false_zeros:
            return super().instability()
        if unstable := unstable_factors(self._undelayed_poles(), self.spectrum):
            where = rightmost(unstable)
            return f"the loop is not internally stable: the pole{where} is cancelled, or out of the feedback's reach"
        if own.order_at_zero() > self._false_zeros:
            return "the loop is not stable: it has a closed-loop pole at 0"
        if len(own.terms) == 1:
            return ""
        return clear_of_the_axis(lambda: _instability(self._zeros_of(own)))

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
        zeros = self._zeros_of(system.den)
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
        inverse = reciprocal(taylor_at(system.den, point, 2 * order).right_shift(order), order)
        size = abs((taylor_at(system.num, point, order) * inverse)[order - 1])
        return Enclosure(size * size)

    def pole_bound(self, kind: Literal["decay_rate", "damping"], budget: Budget) -> Enclosure:
        is_delayed = len(self.characteristic.terms) > 1
        if kind == "damping" or (not is_delayed and not self._false_zeros):
            return super().pole_bound(kind, budget)
        factors = self.spectrum.factor(self._undelayed_poles())
        rates = [root.rate for factor, _ in factors for root in factor.roots(int(ctx.prec))]
        rate = self._zeros_of(self.characteristic).decay_rate() if is_delayed else INF
        if not is_tight(rate, self.accuracy):  # the sweeps have met their limit, which more precision would not move
            budget.left = 0
        return Enclosure(-greatest([*rates, -rate]))

    def _undelayed_poles(self) -> Poly:
        """The characteristic function's polynomial factor, without the zeros at 0 that a moving average brings."""
        content = self.characteristic.content()
        return content.right_shift(min(valuation(content), self._false_zeros))

    def _level(self, term: Term) -> Number:
        size = (term.gain * term.excitation.transform / _STEP).num[0]
        return size if term.factor is None else size * self.value(term.factor)

    def _zeros_of(self, quasi: Quasi) -> Zeros:
        """Of a quasi-polynomial without its polynomial factor, at the working precision."""
        key = delayed_part(quasi), int(ctx.prec)
        if key not in self._zeros:
            check_limits(key[0])
            self._zeros[key] = Zeros(key[0])
        return self._zeros[key]

    def _solve(self, signal: Signal) -> Trace:
        den, forcing, impulses = equation_of(self, signal)
        if (key := (den, int(ctx.prec))) not in self._collocations:
            self._collocations[key] = Collocation(den)
        end, early = head_of(self, signal)
        head = partial(self.response, early)
        solution = DelaySolution(self._zeros_of(den), self._collocations[key], forcing, end, head)
        return DelayedTrace(solution, impulses=impulses, transform=partial(self.transform, signal))


def _instability(zeros: Zeros) -> str:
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


def _lowest_terms(system: Transfer) -> Transfer:
    with suppress(LimitExceeded):
        return system.lowest_terms()
    return system


def _is_level(term: Term) -> bool:
    """Whether the term is a constant for all t >= 0."""
    if term.channel is not None or term.echo or term.excitation.start or term.excitation.stop is not None:
        return False
    size = term.gain * term.excitation.transform / _STEP
    return size.den.degree() == 0 and size.num.degree() <= 0
