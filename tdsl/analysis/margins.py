"""A loop's margins, as floats from the prover's enclosures. No frequency grid is involved."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from flint import arb, fmpq

from tdsl.algebra.errors import Undecided
from tdsl.algebra.numbers import precision
from tdsl.algebra.printable import printable
from tdsl.analysis.poles import is_controller_stable
from tdsl.language.respond import IMPULSE, closed_loop
from tdsl.language.spec import MarginKind, PeakGain, Signal
from tdsl.proof.balls import INF, Blurred, Budget, Enclosure, Exhausted, Number, Undefined, approximate, is_tight
from tdsl.proof.frequency.margins import LoopBreak
from tdsl.proof.kinds import scope_of
from tdsl.proof.measures import measure
from tdsl.proof.prover import BUDGET, PRECISIONS
from tdsl.proof.scope import Scope
from tdsl.system.loop import Loop, Shape

ROBUST_MS = 2.0
"""A design without an objective aims below this peak sensitivity, and any design above it earns a warning."""


@dataclass(frozen=True)
class Margins:
    """How far the loop is from instability. An unstable loop has ms = inf and margins of 0.

    With several plant inputs, each margin is the worst over them, one at a time.

    Attributes
    ----------
    ms : float
        The peak of S. With more sensors than actuators it is that of S_in, which is free of the sensors' units.
    gain_up_db, gain_down_db, phase_deg : float
        How far the gain may rise or fall, and the phase move either way. None is negative, and inf means no limit.
    crossover : float
        Where the phase margin is least, in radians per unit of t; nan if the loop gain is never 1.
    delay : float
        The least further delay that destabilises, in units of t.
    controller_stable : bool
        Whether the controller has no pole in the open right half-plane. It may have an integrator.
    noise_gain : float
        The peak of CS, the gain from sensor noise to u.

    Examples
    --------
    >>> from tdsl import s, verify
    >>> round(verify(1 / (s + 1) ** 3, 4).margins.gain_up_db, 2)
    6.02
    """

    ms: float
    gain_up_db: float
    gain_down_db: float
    phase_deg: float
    crossover: float
    delay: float
    controller_stable: bool
    noise_gain: float = math.nan

    def __str__(self) -> str:
        if math.isinf(self.ms):
            return "no margins: the loop is not stable"
        up, down = (_decibels(x) for x in (self.gain_up_db, -self.gain_down_db))
        if math.isfinite(self.gain_up_db):
            gain = f"{up} / {down}" if math.isfinite(self.gain_down_db) else up
        else:
            gain = f"may fall by {down[1:]} and rise without limit" if math.isfinite(self.gain_down_db) else "unlimited"
        at = "" if math.isnan(self.crossover) else f" at ω = {self.crossover:.4g}"
        phase = f"{self.phase_deg:.3g}°{at}" if math.isfinite(self.phase_deg) else "unlimited"
        delay = f"{self.delay:.3g}" if math.isfinite(self.delay) else "unlimited"
        remark = "" if self.controller_stable else "; the controller itself is not stable"
        return printable(f"Ms {self.ms:.4g}, gain {gain}, phase {phase}, delay {delay}{remark}")


def _decibels(gain: float) -> str:
    """Past a factor of 1e12, the figure is most likely a model's round-off."""
    return f"{gain:+.3g} dB" if abs(gain) < 240 else f"{math.copysign(240, gain):+.0f} dB or more"


def margins(loop: Loop) -> Margins:
    """Undecided if they cannot be found within the prover's budget."""
    scope, shape, controller_stable = scope_of(loop, {}), loop.shape, is_controller_stable(loop)
    try:
        if scope.why_unstable:
            return no_margins(controller_stable)
        ms, noise = (_floats(scope, partial(_peak, scope, gain))[0] for gain in peak_gains(shape))
        breaks = [_floats(scope, partial(_at_break, scope, signal)) for signal in input_sensitivities(shape)]
    except Exhausted as error:
        raise Undecided(f"The margins could not be found: {error}.") from None
    up, down, phase, _, delay = map(min, zip(*breaks))
    crossover = min(breaks, key=lambda found: found[2])[3]
    return Margins(ms, up, down, phase, crossover, delay, controller_stable, noise)


def no_margins(controller_stable: bool) -> Margins:
    """Those of a loop that is not stable."""
    return Margins(math.inf, 0.0, 0.0, 0.0, math.nan, 0.0, controller_stable, math.inf)


def peak_gains(shape: Shape) -> tuple[PeakGain, PeakGain]:
    """Ms and the noise gain."""
    return _sensitivity(shape, shape.sensors > shape.actuators), _matrix(shape, "u", "n")


def input_sensitivities(shape: Shape) -> list[Signal]:
    """The impulse response of S at each of the plant's inputs, with the other loops closed."""
    return [row[k] for k, row in enumerate(_sensitivity(shape, shape != Shape()).entries)]


def _matrix(shape: Shape, output: str, source: str) -> PeakGain:
    rows, columns = range(shape.size(output)), range(shape.size(source))
    return PeakGain(tuple(tuple(closed_loop(output + source, None, i, k) for k in columns) for i in rows))


def _sensitivity(shape: Shape, at_input: bool) -> PeakGain:
    if not at_input:
        return _matrix(shape, "y", "w")
    rows = enumerate(_matrix(shape, "u", "d").entries)
    return PeakGain(tuple(tuple(IMPULSE + x if i == k else x for k, x in enumerate(row)) for i, row in rows))


def _peak(scope: Scope, gain: PeakGain, budget: Budget) -> list[Enclosure]:
    return [measure(scope, gain, budget)]


def _at_break(scope: Scope, sensitivity: Signal, budget: Budget) -> list[Enclosure]:
    """The gain margins, the phase margin, its frequency and the delay margin, at one of the plant's inputs."""
    opened = LoopBreak(scope.frequency_response(sensitivity), budget)

    def margin(kind: MarginKind) -> Enclosure:
        try:
            found = opened.margin(kind)
        except Undefined:
            return Enclosure(arb("nan"))
        is_unlimited = found.span is not None and found.span[1] == INF  # no crossing was found that is certain
        return Enclosure(INF) if is_unlimited else found

    phase = margin("phase")
    crossover = Enclosure(arb("nan")) if phase.value == INF else margin("crossover")
    return [margin("gain_up"), margin("gain_down"), phase, crossover, margin("delay")]


def _floats(scope: Scope, enclosures: Callable[[Budget], list[Enclosure]]) -> list[float]:
    """The values, at the first precision that gives them all well enough, or else as well as the budget allows."""
    budget, values = Budget(BUDGET), None
    for bits in PRECISIONS:
        try:
            with precision(bits):
                values = [found.value for found in enclosures(budget)]
        except Blurred:
            continue
        accuracy = 18 if budget.left < BUDGET else scope.accuracy  # in a search over frequency, digits are dear
        if _are_known(values, accuracy) or budget.is_spent:
            break
    if values is None:
        raise Exhausted(f"{PRECISIONS[-1]} bits are too few")
    if not _are_known(values, 10):
        raise Exhausted("they are known only roughly within the prover's budget")
    return [approximate(value) for value in values]


def _are_known(values: list[Number], bits: int) -> bool:
    return all(isinstance(x, fmpq) or x.is_nan() or is_tight(x, bits) for x in values)
