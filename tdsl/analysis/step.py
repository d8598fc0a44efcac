"""The metrics of a step response, from its closed form."""

import math
from collections.abc import Callable
from functools import partial

from flint import arb, ctx, fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import ZERO, midpoint, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.language.respond import IMPULSE, constant, passed, scaled
from tdsl.language.spec import LastExit
from tdsl.proof.balls import Budget, Enclosure, Exhausted, approximate, clear_of_the_axis
from tdsl.proof.frequency.transfer import TransferResponse
from tdsl.proof.kinds import scope_of
from tdsl.proof.measures import measure
from tdsl.proof.prover import settle
from tdsl.proof.rational.roots import Spectrum
from tdsl.proof.rational.stability import rightmost, unstable_factors
from tdsl.proof.scope import Scope, Trace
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

_NO_LOOP = RationalLoop(Poly([1]), Poly(), Poly([1]), Poly(), Poly())


def step_metrics(system: Transfer, band: fmpq, low: fmpq, high: fmpq) -> dict[str, float]:
    """python-control's metrics of a stable proper system. Those relative to the final value are nan if it is 0."""
    signal = passed(constant(1), system)
    scope = scope_of(_NO_LOOP, {}, [signal])
    _require_settling(system, scope)
    limit, order = TransferResponse(system).at_zero()
    final = ZERO if order else limit
    size, sign = abs(final), -1 if final < 0 else 1
    signal = scaled(signal, sign)
    narrow = partial(settle, accuracy=scope.accuracy)

    traces: dict[int, Trace] = {}

    def upright() -> Trace:
        if ctx.prec not in traces:
            traces[ctx.prec] = scope.trace(signal)
        return traces[ctx.prec]

    def extreme(side: int, level: fmpq, after: fmpq = ZERO) -> Enclosure:
        """How far the upright response goes past a level: above it (side 1) or below it (side -1)."""

        def enclosure(budget: Budget) -> Enclosure:
            trace = upright() + -level
            top = (trace if side > 0 else -trace).supremum(budget, after)
            return Enclosure(ZERO) if top.value <= size * UNSEEN and not top.value == 0 else top  # noqa: SIM201

        return narrow(enclosure)

    def reach(level: fmpq) -> Callable[[Budget], Enclosure]:
        return lambda budget: Enclosure((-upright() + level * size).first_nonpositive(budget))

    above, below = extreme(1, size), extreme(-1, ZERO)
    over, under, scale = approximate(above.value), approximate(below.value), to_float(size)
    peak, time = (under, below.time) if under and under >= scale + over else (scale + over, above.time)
    info = dict.fromkeys(KEYS, math.nan)
    info.update(Peak=peak, PeakTime=math.inf if time is None else time, SteadyStateValue=to_float(final))
    if not final:
        return info
    risen = narrow(reach(high)).value
    least = most = scale
    if math.isfinite(approximate(risen)):
        after = midpoint(risen) if isinstance(risen, arb) else risen
        least -= approximate(extreme(-1, size, after).value)
        most += over  # the response cannot pass its final value before it has risen
        info["RiseTime"] = approximate(narrow(lambda budget: Enclosure(risen - reach(low)(budget).value)).value)
    else:
        info["RiseTime"] = math.inf
    info["SettlingTime"] = approximate(narrow(partial(measure, scope, LastExit(signal, band, True))).value)
    info["SettlingMin"], info["SettlingMax"] = sorted((sign * least, sign * most))
    info["Overshoot"], info["Undershoot"] = 100 * over / scale, 100 * under / scale
    return info


def _require_settling(system: Transfer, scope: Scope) -> None:
    if system.relative_degree < 0:
        raise SpecError(
            "the system is improper, so its step response holds an impulse and has no metrics: add a fast lag"
        )
    try:
        if not clear_of_the_axis(partial(scope.why_no_norm, passed(IMPULSE, system))):
            return
    except Exhausted as error:
        raise Undecided(f"The system's stability is undecided: {error}.") from None
    den = system.den.poly
    trouble = "is not stable" if system.den.taylor(1)[0] else "integrates"
    where = " outside the open left half-plane" if den is None else rightmost(unstable_factors(den, Spectrum()))
    raise SpecError(
        f"the system {trouble}: it has a pole{where}, so its step response has no final "
        "value and no metrics. If it is a plant, pass the closed loop"
    )
