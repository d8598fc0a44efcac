"""Enclosures of the primitives, and of sums of them, on any kind of loop."""

from dataclasses import replace
from typing import assert_never

from flint import arb, fmpq

from tdsl.algebra.numbers import ONE, ZERO, midpoint
from tdsl.language import spec
from tdsl.language.spec import Atom, Signal, Sum, Value
from tdsl.proof.balls import INF, Blurred, Budget, Enclosure, Number, Undefined, approximate, greatest, highest
from tdsl.proof.rational.norms import peak_gain
from tdsl.proof.scope import Scope, Trace


def enclose(scope: Scope, quantity: Sum, budget: Budget) -> Enclosure:
    """The sum's value. It takes its time and frequency from the one term that has them, if there is just one."""
    terms = [(weight, measure(scope, atom, budget)) for weight, atom in quantity.terms]
    total = sum((_times(weight, term.value) for weight, term in terms), quantity.constant)
    if isinstance(total, arb) and not total.mid().is_finite() and total.rad().is_finite():
        total = total.mid()  # an infinity, without the other terms' radii
    return _described(total, [term for _, term in terms])


def measure(scope: Scope, atom: Atom, budget: Budget) -> Enclosure:
    match atom:
        case spec.Unknown():
            return Enclosure(scope.value(atom))
        case Value():
            return Enclosure(scope.value(atom), approximate(INF if atom.time is None else atom.time))
        case spec.Excursion():
            return _excursion(scope, atom, budget)
        case spec.LastExit():
            return _last_exit(scope, atom, budget)
        case spec.Transit():
            return _transit(scope, atom, budget)
        case spec.Energy() | spec.Area():
            trace = scope.trace(atom.signal)
            return trace.integral(2 if isinstance(atom, spec.Energy) else 1, atom.weight, atom.start, atom.stop, budget)
        case spec.WorstPeak():
            return scope.worst_peak(atom.signal, budget)
        case spec.Residue():
            return scope.residue_energy(atom.signal, atom.pole)
        case spec.RmsGain():
            return scope.rms_gain(atom.signal, budget)
        case spec.PeakGain():
            if note := scope.why_no_norm(atom.signal):
                return Enclosure(INF, note=note)
            return peak_gain(scope.frequency_response(atom.signal).rational)
        case spec.PoleBound():
            return _unstable() if scope.why_unstable else scope.pole_bound(atom.kind, budget)
        case spec.Square():
            base = enclose(scope, atom.base, budget).value
            return Enclosure(base * base)
        case spec.Largest():
            return highest([enclose(scope, option, budget) for option in atom.options])
    assert_never(atom)


def excesses(scope: Scope, atom: spec.Excursion) -> tuple[list[Trace], Number]:
    """Traces and a positive unit, such that the excursion is the greatest of their values and 0, in that unit."""
    trace, unit = upright(scope, atom.signal) if atom.relative else (scope.trace(atom.signal), ONE)
    sides = [trace if side > 0 else -trace for side in atom.sides]
    return [side + -atom.level * unit if atom.level else side for side in sides], unit


def band_margins(scope: Scope, atom: spec.LastExit) -> list[Trace]:
    """The two traces that are not negative where the signal is within its band."""
    trace = scope.trace(atom.signal)
    final = trace.final()
    band = atom.band * upright(scope, atom.signal)[1] if atom.relative else atom.band
    return [trace + (band - final), -trace + (band + final)]


def upright(scope: Scope, signal: Signal) -> tuple[Trace, Number]:
    """The trace, turned over if its final value is negative, and the size of that value."""
    trace = scope.trace(signal)
    final = trace.final()
    if final > 0:
        return trace, final
    if final < 0:
        return -trace, -final
    if final == 0:
        raise Undefined(
            "the signal's final value is 0, so a measure relative to it has no meaning; "
            "use peak, or settling_time with `within`"
        )
    raise Blurred


def _excursion(scope: Scope, atom: spec.Excursion, budget: Budget) -> Enclosure:
    if impulse := scope.trace(atom.signal).last_impulse():
        return replace(impulse, value=INF)
    sides, unit = excesses(scope, atom)
    top = highest([side.supremum(budget) for side in sides])
    return Enclosure(_times(1 / unit, greatest([top.value, ZERO])), top.time)


def _transit(scope: Scope, atom: spec.Transit, budget: Budget) -> Enclosure:
    if impulse := scope.trace(atom.signal).last_impulse():
        return replace(impulse, value=INF)
    trace, size = upright(scope, atom.signal)
    low, high = ((-trace + size * level).first_nonpositive(budget) for level in (atom.low, atom.high))
    if high == INF:
        return Enclosure(INF, note="the signal never reaches the upper limit")
    return Enclosure(high - low, approximate(high))


def _last_exit(scope: Scope, atom: spec.LastExit, budget: Budget) -> Enclosure:
    impulse = scope.trace(atom.signal).last_impulse()
    time = ZERO if impulse is None else impulse.value
    if time == INF:
        return impulse
    after = ZERO
    for margin in band_margins(scope, atom):
        if isinstance(time, fmpq) or time.is_finite():
            after = max(after, midpoint(time.lower()) if isinstance(time, arb) else time)
        time = greatest([time, margin.last_negative(budget, after)])
    return Enclosure(time, approximate(time))


def _unstable() -> Enclosure:
    return Enclosure(ZERO, note="the loop is not stable")


def _described(value: Number, parts: list[Enclosure]) -> Enclosure:
    times = [part.time for part in parts if part.time is not None]
    frequencies = [part.frequency for part in parts if part.frequency is not None]
    note = "; ".join(part.note for part in parts if part.note)
    return Enclosure(
        value, times[0] if len(times) == 1 else None, note, frequencies[0] if len(frequencies) == 1 else None
    )


def _times(weight: Number, value: Number) -> Number:
    """The product with a non-zero weight. A ball's radius would turn an infinity into the ball that says nothing."""
    if value == INF or value == -INF:
        return value if weight > 0 else -value
    return weight * value
