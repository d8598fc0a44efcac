"""Enclosures of the language's measures, and of sums of them."""

from flint import arb, fmpq

from tdsl.algebra.numbers import ZERO, midpoint
from tdsl.algebra.polynomials import pole_factor
from tdsl.language.spec import (
    H2,
    Atom,
    Energy,
    Hinf,
    Largest,
    ModeEnergy,
    Overshoot,
    Peak,
    Rise,
    Settling,
    Signal,
    Square,
    Sum,
    Undershoot,
    Unknown,
    Value,
)
from tdsl.proof.balls import INF, Blurred, Budget, Number, approximate, greatest, square_root
from tdsl.proof.norms import energy, peak_gain, residue_energy
from tdsl.proof.scope import Scope, Undefined
from tdsl.proof.signs import Measured, Response, first_nonpositive, highest, impulse_note, last_negative, supremum


def enclose(scope: Scope, quantity: Sum, budget: Budget) -> Measured:
    """The sum's value. It takes its time and note from the one term that has them, if there is just one."""
    terms = [(weight, measure(scope, atom, budget)) for weight, atom in quantity.terms]
    times = [term.time for _, term in terms if term.time is not None]
    notes = [term.note for _, term in terms if term.note]
    total = sum((_times(weight, term.value) for weight, term in terms), quantity.constant)
    if isinstance(total, arb) and not total.mid().is_finite() and total.rad().is_finite():
        total = total.mid()  # an infinity, without the other terms' radii
    return Measured(total, times[0] if len(times) == 1 else None, "; ".join(notes))


def measure(scope: Scope, atom: Atom, budget: Budget) -> Measured:
    match atom:
        case Unknown():
            return Measured(scope.value(atom))
        case Value():
            return Measured(scope.value(atom), approximate(INF if atom.time is None else atom.time))
        case Square():
            base = enclose(scope, atom.base, budget).value
            return Measured(base * base)
        case Largest():
            return highest([enclose(scope, option, budget) for option in atom.options])
        case ModeEnergy():
            system = scope.transform(atom.signal)
            note = "the signal has no mode at exactly this pole" if system.den % pole_factor(atom.pole) else ""
            return Measured(residue_energy(system, atom.pole), note=note)
        case Energy():
            return energy(scope.response(atom.signal), atom.start, atom.stop, budget)
        case H2():
            if scope.response(atom.signal)[0].has_impulse:
                return Measured(INF, note="the system is not strictly proper, so its H2 norm is infinite")
            squared = energy(scope.response(atom.signal), ZERO, None, budget).value
            return Measured(square_root(squared), note="the weighted system is not stable" if squared == INF else "")
        case Hinf():
            system = scope.transform(atom.signal)
            if system.relative_degree < 0 or not scope.is_stable(system.den):
                kind = "proper" if system.relative_degree < 0 else "stable"
                return Measured(INF, note=f"the weighted system is not {kind}")
            return peak_gain(system)
        case Settling():
            return _settling(scope, atom, budget)
    for wave in scope.response(atom.signal):
        if wave.has_impulse:
            return Measured(INF, approximate(wave.start), impulse_note(wave))
    if isinstance(atom, Rise):
        response, size = upright(scope, atom.signal)
        low, high = (
            first_nonpositive([-w + size * level for w in response], budget) for level in (atom.low, atom.high)
        )
        if high == INF:
            return Measured(INF, note="the signal never reaches the upper limit")
        return Measured(high - low, approximate(high))
    sides, unit = excesses(scope, atom)
    top = highest([supremum(side, budget) for side in sides])
    return Measured(_times(1 / unit, greatest([top.value, ZERO])), top.time)


def excesses(scope: Scope, atom: Peak | Overshoot | Undershoot) -> tuple[list[Response], Number]:
    """Responses and a positive unit, such that the measure is the greatest of their values and 0, in that unit."""
    if isinstance(atom, Peak):
        response = scope.response(atom.signal)
        return [response, [-wave for wave in response]], fmpq(1)
    response, size = upright(scope, atom.signal)
    return [[wave + -size if isinstance(atom, Overshoot) else -wave for wave in response]], size / 100


def band_margins(scope: Scope, atom: Settling) -> list[Response]:
    """The two responses that are not negative where the signal is within its band."""
    final = scope.value(Value(atom.signal, None))
    band = atom.band * upright(scope, atom.signal)[1] if atom.relative else atom.band
    response = scope.response(atom.signal)
    return [[wave + (band - final) for wave in response], [-wave + (band + final) for wave in response]]


def upright(scope: Scope, signal: Signal) -> tuple[Response, Number]:
    """The response, turned over if its final value is negative, and the size of that value."""
    final, response = scope.value(Value(signal, None)), scope.response(signal)
    if final > 0:
        return response, final
    if final < 0:
        return [-wave for wave in response], -final
    if final == 0:
        raise Undefined(
            "the signal's final value is 0, so a measure relative to it has no meaning; "
            "use peak, or settling_time with `within`"
        )
    raise Blurred


def _times(weight: Number, value: Number) -> Number:
    """The product with a non-zero weight. A ball's radius would turn an infinity into the ball that says nothing."""
    return (INF if weight > 0 else -INF) if value == INF else weight * value


def _settling(scope: Scope, atom: Settling, budget: Budget) -> Measured:
    time: Number = max((wave.start for wave in scope.response(atom.signal) if wave.has_impulse), default=ZERO)
    after = time
    for margin in band_margins(scope, atom):
        time = greatest([time, last_negative(margin, budget, after)])
        if isinstance(time, fmpq) or time.is_finite():
            after = max(after, midpoint(time.lower()) if isinstance(time, arb) else time)
    return Measured(time, approximate(time))
