"""Enclosures of the primitives, and of sums of them, on any kind of loop."""

from dataclasses import replace
from typing import assert_never

from flint import arb, fmpq

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ONE, ZERO, midpoint
from tdsl.language import spec
from tdsl.language.spec import Atom, Signal, Sum, Value
from tdsl.proof.balls import INF, Blurred, Budget, Enclosure, Number, Undefined, approximate, greatest, highest
from tdsl.proof.composites import elementary, product, times, total
from tdsl.proof.frequency.gains import peak_gain
from tdsl.proof.scope import Scope, Trace


def enclose(scope: Scope, quantity: Sum, budget: Budget) -> Enclosure:
    return total(quantity.constant, [(weight, measure(scope, atom, budget)) for weight, atom in quantity.terms])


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
            return _peak_gain(scope, atom, budget)
        case spec.Margin():
            if scope.why_unstable and "crossover" not in atom.kind:
                return _unstable()
            return scope.loop_break(atom.signal, budget).margin(atom.kind)
        case spec.PoleBound("damping") if not scope.has_damping:
            raise SpecError(
                "damping() has no meaning with dead time in the loop, which brings infinitely many poles whose damping "
                "tends to 0. Bound decay_rate(), or hinf(S(s)), instead"
            )
        case spec.PoleBound():
            return _unstable() if scope.why_unstable else scope.pole_bound(atom.kind, budget)
        case spec.Square():
            return product([(enclose(scope, atom.base, budget), fmpq(2))])
        case spec.Product():
            return _product(scope, atom, budget)
        case spec.Elementary():
            return elementary(atom.function, enclose(scope, atom.argument, budget))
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
    is_size = len(sides) == 2 and not atom.level
    top = sides[0].peak(budget) if is_size else highest([side.supremum(budget) for side in sides])
    return Enclosure(times(1 / unit, greatest([top.value, ZERO])), top.time)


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
    if impulse is not None and time == INF:
        return impulse
    after = ZERO
    for margin in band_margins(scope, atom):
        if isinstance(time, fmpq) or time.is_finite():
            after = max(after, midpoint(time.lower()) if isinstance(time, arb) else time)
        time = greatest([time, margin.last_negative(budget, after)])
    return Enclosure(time, approximate(time))


def _product(scope: Scope, atom: spec.Product, budget: Budget) -> Enclosure:
    factors = [(enclose(scope, base, budget), power) for base, power in atom.factors]
    for (base, power), (found, _) in zip(atom.factors, factors):
        if power < 0 and found.value == 0 and not _is_never_negative(base):
            raise Undefined("it divides by 0")
    return product(factors)


def _is_never_negative(total: Sum) -> bool:
    def holds(atom: Atom) -> bool:
        if isinstance(atom, spec.Largest):
            return any(map(_is_never_negative, atom.options))
        return isinstance(atom, spec.Primitive | spec.Square)

    return total.constant >= 0 and all(weight > 0 and holds(atom) for weight, atom in total.terms)


def _peak_gain(scope: Scope, atom: spec.PeakGain, budget: Budget) -> Enclosure:
    for entry in (entry for row in atom.entries for entry in row if atom.band is None):
        if note := scope.why_no_norm(entry):
            return Enclosure(INF, note=note)
    entries = [[scope.frequency_response(entry) for entry in row] for row in atom.entries]
    return peak_gain(entries, *(atom.band or (ZERO, None)), atom.structured, budget)


def _unstable() -> Enclosure:
    return Enclosure(ZERO, note="the loop is not stable")
