"""The metrics of a step response, from its closed form."""

import math
from collections.abc import Callable
from functools import partial

from flint import arb, fmpq

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO, midpoint, to_float
from tdsl.algebra.polynomials import Poly, S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Burst
from tdsl.language.spec import LastExit, Term
from tdsl.proof.balls import Budget, Enclosure, approximate
from tdsl.proof.measures import measure
from tdsl.proof.prover import settle
from tdsl.proof.rational.scope import RationalScope, rightmost
from tdsl.proof.rational.signs import first_nonpositive, supremum
from tdsl.system.rational import RationalLoop

KEYS = (
    "RiseTime",
    "SettlingTime",
    "SettlingMin",
    "SettlingMax",
    "Overshoot",
    "Undershoot",
    "Peak",
    "PeakTime",
    "SteadyStateValue",
)

UNSEEN = fmpq(1, 10**24)
"""A pass by less than this fraction of the final value is none. Rounding a repeated pole leaves one of 1e-700."""


def step_metrics(system: Rat, band: fmpq, low: fmpq, high: fmpq) -> dict[str, float]:
    """python-control's metrics of a stable proper system. Those relative to the final value are nan if it is 0."""
    scope = RationalScope(RationalLoop(system.den, system.num, Poly([1]), Poly(), Poly()), {})
    _require_settling(system, scope)
    final = system.num[0] / system.den[0]
    size, sign = abs(final), -1 if final < 0 else 1
    signal = (Term(None, system * sign, Burst(Rat(1, S))),)

    def extreme(side: int, level: fmpq, after: fmpq = ZERO) -> Enclosure:
        """How far the upright response goes past a level: above it (side 1) or below it (side -1)."""

        def enclosure(budget: Budget) -> Enclosure:
            wave = scope.response(signal)[0] + -level
            top = supremum([wave if side > 0 else -wave], budget, after)
            return Enclosure(ZERO) if top.value <= size * UNSEEN else top

        return settle(enclosure)

    def reach(level: fmpq) -> Callable[[Budget], Enclosure]:
        return lambda budget: Enclosure(first_nonpositive([-scope.response(signal)[0] + level * size], budget))

    above, below = extreme(1, size), extreme(-1, ZERO)
    over, under, scale = approximate(above.value), approximate(below.value), to_float(size)
    peak, time = (under, below.time) if under > scale + over else (scale + over, above.time)
    info = dict.fromkeys(KEYS, math.nan)
    passes = above.value != 0 or under > scale
    info.update(Peak=peak, PeakTime=time if passes and time is not None else math.inf, SteadyStateValue=to_float(final))
    if not final:
        return info
    risen = settle(reach(high)).value
    least = most = scale
    if math.isfinite(approximate(risen)):
        after = midpoint(risen) if isinstance(risen, arb) else risen
        least -= approximate(extreme(-1, size, after).value)
        most += over  # the response cannot pass its final value before it has risen
        info["RiseTime"] = approximate(settle(lambda budget: Enclosure(risen - reach(low)(budget).value)).value)
    else:
        info["RiseTime"] = math.inf
    info["SettlingTime"] = approximate(settle(partial(measure, scope, LastExit(signal, band, True))).value)
    info["SettlingMin"], info["SettlingMax"] = sorted((sign * least, sign * most))
    info["Overshoot"], info["Undershoot"] = 100 * over / scale, 100 * under / scale
    return info


def _require_settling(system: Rat, scope: RationalScope) -> None:
    if system.relative_degree < 0:
        raise SpecError(
            "the system is improper, so its step response holds an impulse and has no metrics: add a fast lag"
        )
    if not scope.is_stable(system.den):
        trouble = "is not stable" if system.den[0] else "integrates"
        where = rightmost([factor for factor, _ in scope.spectrum.factor(system.den)])
        raise SpecError(
            f"the system {trouble}: it has a pole{where}, so its step response has no final "
            "value and no metrics. If it is a plant, pass the closed loop"
        )
