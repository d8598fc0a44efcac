"""Predictors: the controllers of a stable plant with dead time.

Let G be the plant P without its delays, and Q the map from -n to u of a loop around G. The controller Q/(1 - PQ) gives
P those same maps to u, and y is P times u. So every map stays affine in the parameters, in pieces that start at the
delays. For P = G exp(-θs) this is Smith's predictor.
"""

from dataclasses import replace

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import SpecError
from tdsl.algebra.polynomials import Poly, is_hurwitz
from tdsl.algebra.rational import Rat
from tdsl.language.respond import scaled
from tdsl.language.spec import Signal, Term
from tdsl.placement.family.demands import TUNE_INSTEAD
from tdsl.system.loop import Channel
from tdsl.system.rational import RationalLoop


def without_delays(plant: Transfer) -> Rat:
    """G, for a plant that has a predictor."""
    den = plant.den.poly
    if den is None or not is_hurwitz(den):
        raise SpecError(
            "with dead time, poles= gives a predictor, which needs a stable plant with no integrator and no delay in "
            f"its denominator: {TUNE_INSTEAD}"
        )
    if not (num := sum((num for _, num in plant.num.terms), Poly())):
        raise SpecError(f"poles= are those of the loop without its delays, and then this plant is 0: {TUNE_INSTEAD}")
    return Rat(num, den)


def predictor(plant: Transfer, loop: RationalLoop) -> tuple[Transfer, Transfer]:
    """C and F for the plant, from a loop around it without its delays."""
    feedback, forward = (Transfer.of(Rat(loop.a * num, loop.z)) for num in (loop.d, loop.f))
    inner = Transfer.of(1) - plant * feedback
    return feedback / inner, forward / inner


def predicted(plant: Transfer, signal: Signal) -> Signal:
    """A signal of the loop with the predictor, in terms of the maps to u of the loop without delays."""

    def through_plant(terms: Signal) -> Signal:
        den = plant.den.terms[0][1]
        return tuple(
            replace(x, excitation=x.excitation.delayed(delay))
            for delay, num in plant.num.terms
            for x in scaled(terms, Rat(num, den))
        )

    def rewritten(term: Term) -> Signal:
        known, name = (replace(term, channel=None),), term.channel.name if term.channel else ""
        fed_back = through_plant((replace(term, channel=Channel("u", "r" if name == "yr" else "n")),))
        if name in ("yr", "yn", "ud"):
            return fed_back
        return known + fed_back if name == "yw" else through_plant(known + fed_back) if name == "yd" else (term,)

    return tuple(new for term in signal for new in rewritten(term))
