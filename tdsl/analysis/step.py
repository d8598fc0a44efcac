"""The metrics of a step response, from its closed form: in doubles where they suffice, and otherwise enclosed."""

import math
from collections.abc import Callable
from functools import partial

from flint import arb, ctx, fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import SpecError, Undecided
from tdsl.algebra.numbers import ZERO, decimal, midpoint, precision, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.analysis.closed_form import resolved
from tdsl.analysis.step_doubles import UNSEEN, Landmarks, in_doubles
from tdsl.language.respond import IMPULSE, constant, passed, scaled
from tdsl.language.spec import LastExit, Signal
from tdsl.proof.balls import Budget, Enclosure, Exhausted, approximate, clear_of_the_axis
from tdsl.proof.frequency.transfer import TransferResponse
from tdsl.proof.kinds import scope_of
from tdsl.proof.measures import measure
from tdsl.proof.prover import settle
from tdsl.proof.rational.roots import Spectrum
from tdsl.proof.rational.scope import RationalScope
from tdsl.proof.rational.stability import rightmost, unstable_factors
from tdsl.proof.scope import Scope, Trace
from tdsl.system.rational import RationalLoop

_NO_LOOP = RationalLoop(Poly([1]), Poly(), Poly([1]), Poly(), Poly())


def step_metrics(system: Transfer, band: fmpq, low: fmpq, high: fmpq) -> dict[str, float]:
    """python-control's metrics of a stable proper system. Those relative to the final value are nan if it is 0."""
    signal = passed(constant(1), system)
    scope = scope_of(_NO_LOOP, {}, [signal])
    _require_settling(system, scope)
    limit, order = TransferResponse(system).at_zero()
    final = ZERO if order else limit
    sign, size = -1 if final < 0 else 1, to_float(abs(final))
    signal, found = scaled(signal, sign), None
    if final and system.rational is not None and system.relative_degree > 0 and isinstance(scope, RationalScope):
        (wave,), bits = resolved(scope, signal)
        with precision(bits):
            found = in_doubles(wave, band, low, high)
    found = found or _enclosed(scope, signal, abs(final), band, low, high)
    is_below = found.under and found.under >= size + found.over
    most = size + found.over if final else math.nan  # the response cannot pass its final value before it has risen
    settling_min, settling_max = (sign * (size - found.short), sign * most)[::sign]
    return {
        "RiseTime": found.rise_time,
        "SettlingTime": found.settling_time,
        "SettlingMin": settling_min,
        "SettlingMax": settling_max,
        "Overshoot": 100 * found.over / size if final else math.nan,
        "Undershoot": 100 * found.under / size if final else math.nan,
        "Peak": found.under if is_below else size + found.over,
        "PeakTime": found.under_time if is_below else found.over_time,
        "SteadyStateValue": to_float(final),
    }


def _enclosed(scope: Scope, signal: Signal, size: fmpq, band: fmpq, low: fmpq, high: fmpq) -> Landmarks:
    """By the prover's searches, for a signal whose final value is `size`."""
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
            return Enclosure(ZERO) if top.value <= size * decimal(UNSEEN) and not top.value == 0 else top  # noqa: SIM201

        return narrow(enclosure)

    def reach(level: fmpq) -> Callable[[Budget], Enclosure]:
        return lambda budget: Enclosure((-upright() + level * size).first_nonpositive(budget))

    def landmark(found: Enclosure) -> tuple[float, float]:
        return approximate(found.value), math.inf if found.time is None else found.time

    peaks = Landmarks(*landmark(extreme(1, size)), *landmark(extreme(-1, ZERO)))
    if not size:
        return peaks
    risen, short, rise_time = narrow(reach(high)).value, 0.0, math.inf
    if math.isfinite(approximate(risen)):
        short = approximate(extreme(-1, size, midpoint(risen) if isinstance(risen, arb) else risen).value)
        rise_time = approximate(narrow(lambda budget: Enclosure(risen - reach(low)(budget).value)).value)
    settling_time = approximate(narrow(partial(measure, scope, LastExit(signal, band, True))).value)
    return peaks._replace(short=short, rise_time=rise_time, settling_time=settling_time)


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
