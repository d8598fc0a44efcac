"""Questions about a whole response, answered piece by piece: its sign, its infimum, and when it crosses 0."""

import math
from collections.abc import Iterator, Sequence

from flint import fmpq

from tdsl.algebra.numbers import ZERO, to_float
from tdsl.proof.balls import INF, Budget, Enclosure, Number, approximate, ball, enclosing, highest, is_tight
from tdsl.proof.rational.search import POLISH, Dip, find_dip, lowest
from tdsl.proof.rational.touch import touches_from_above
from tdsl.proof.rational.waveform import Waveform, require_precision
from tdsl.proof.records import Check, Verdict, worst

Response = Sequence[Waveform]

FIRST_LOOK = 400
"""The work spent on showing that a wave never goes below its first value, before its least one is sought."""


def impulse_note(wave: Waveform) -> str:
    note = f"the signal holds an impulse at t = {to_float(wave.start):g}, as the derivative of a jump does"
    if (size := to_float(wave.impulse)) < 1e-10:
        note += f"; its size is only {size:.2g}, so if rounding made it, write Rational(3, 10) for a float such as 0.3"
    return note


def check_sign(
    response: Response, budget: Budget, start: fmpq = ZERO, stop: fmpq | None = None, open_end: bool = False
) -> tuple[Check, bool]:
    """Whether the response is >= 0 on the window, and whether the slack is known as well as it need be."""
    checks, is_sharp = [], True
    for wave, left, right in windows(response, start, stop, open_end):
        if wave.has_impulse and not left:
            return Check(None, "violated", -math.inf, to_float(wave.start), impulse_note(wave)), True
        require_precision(wave)
        least = lowest(wave, left, right, budget, sign_only=True)
        slack, time = approximate(least.high), least.time
        verdict: Verdict = "proved" if least.low >= 0 else "violated" if least.high < 0 else "undecided"
        if verdict != "undecided":
            is_sharp &= least.is_final or is_tight(ball(least.low, least.high), 30)
        elif (dip := _dip(wave, left, right, budget)) is None:
            verdict, slack = "proved", 0.0
        elif dip.is_negative:
            verdict, time = "violated", dip.time
            slack = 0.0 if time is None else approximate(wave.at(time))
        note = _onset(wave, left, budget) if verdict == "violated" and time is None else ""
        checks.append(Check(None, verdict, slack, _clock(wave, time), note))
    return worst(checks), is_sharp


def supremum(response: Response, budget: Budget, after: fmpq = ZERO) -> Enclosure:
    """The supremum over t >= after. It is exact when it is a rational initial or final value."""
    found = []
    for wave, left, right in windows([-wave for wave in response], after, None):
        require_precision(wave)
        value, time = _infimum(wave, left, right, budget)
        found.append(Enclosure(-value, _clock(wave, time)))
    return highest(found)


def _infimum(wave: Waveform, start: fmpq, stop: fmpq | None, budget: Budget) -> tuple[Number, fmpq | None]:
    """With its time. A search closes in slowly on a least value at the very start, so that one is tried first."""
    ends: list[tuple[Number, fmpq | None]] = [(wave.at(start), start)]
    if stop is not None:
        ends.append((wave.at(stop), stop))
    elif all(mode.root.rate < 0 for mode in wave.modes):
        ends.append((wave.offset, None))
    level, end = min((end for end in ends if isinstance(end[0], fmpq)), key=lambda end: end[0], default=(INF, None))
    if end == 0 and find_dip(wave + -level, start, stop, Budget(min(budget.left, FIRST_LOOK))) is None:
        return level, end
    least = lowest(wave, start, stop, budget)
    if isinstance(level, fmpq) and not least.high < level and _dip(wave + -level, start, stop, budget) is None:
        return level, end
    return ball(least.low, least.high), least.time


def last_negative(response: Response, budget: Budget, after: fmpq = ZERO) -> Number:
    """The least T >= after such that the response is >= 0 for all t >= T."""
    latest: Number | None = None
    for wave, left, right in reversed(list(windows(response, after, None))):
        require_precision(wave)
        dip = find_dip(wave, left, right, budget, locate=True, backward=True)
        if dip is None:
            continue
        if latest is None:
            latest = INF if dip.clear is None else wave.start + dip.clear
        if dip.is_negative:
            return INF if dip.time is None else enclosing(wave.start + dip.time, latest)
    return after if latest is None else enclosing(after, latest)


def first_nonpositive(response: Response, budget: Budget) -> Number:
    """The first time at which the response is <= 0; infinite if there is none."""
    earliest: Number | None = None
    for wave in response:
        require_precision(wave)
        dip = Dip(ZERO, True, ZERO) if wave.at(ZERO) <= 0 else find_dip(wave, ZERO, wave.length, budget, locate=True)
        if dip is None:
            continue
        if earliest is None:
            earliest = wave.start + (dip.clear or ZERO)
        if dip.is_negative and dip.time is not None:
            return enclosing(earliest, wave.start + dip.time)
    return INF if earliest is None else enclosing(earliest, INF)


def windows(
    response: Response, start: fmpq, stop: fmpq | None, open_end: bool = False
) -> Iterator[tuple[Waveform, fmpq, fmpq | None]]:
    """Each wave that the window meets, with the stretch that they share, in the wave's own time."""
    for wave in response:
        left = max(start, wave.start)
        if wave.stop is not None and left >= wave.stop:
            continue
        if stop is not None and (left > stop or (open_end and left == stop)):
            return
        right = min((end for end in (stop, wave.stop) if end is not None), default=None)
        yield wave, left - wave.start, None if right is None else right - wave.start


def _dip(wave: Waveform, start: fmpq, stop: fmpq | None, budget: Budget) -> Dip | None:
    """A search for a negative value, in a wave that comes close to 0."""
    dip = find_dip(wave, start, stop, budget)
    return None if dip and not dip.is_negative and touches_from_above(wave, start, stop) else dip


def _onset(wave: Waveform, start: fmpq, budget: Budget) -> str:
    """When a violation that is worst in the limit begins, if a short search can tell."""
    dip = find_dip(wave, start, None, Budget(min(budget.left, POLISH)), locate=True)
    return f"it first fails at t = {_clock(wave, dip.time):.6g}" if dip and dip.time is not None else ""


def _clock(wave: Waveform, time: fmpq | None) -> float:
    return math.inf if time is None else to_float(wave.start + time)
