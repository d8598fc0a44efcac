"""The Laplace transforms of a family's signals, and what can be read from them exactly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from flint import fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.rational import Rat
from tdsl.language import spec
from tdsl.language.spec import Signal, Sum, Term, Unknown, Value
from tdsl.proof.sets.box import OutOfReach
from tdsl.proof.sets.family import ParametricLoop
from tdsl.proof.sets.reading import Ranging
from tdsl.proof.sets.symbolic import Quotient, divides
from tdsl.system.loop import Channel


@dataclass(frozen=True)
class BoxTransform:
    """direct + Σ path·increments. The increments are those of a held sequence, and are periodic in frequency.

    `sources` are the inputs and filters, whose poles a sampled loop repeats beyond the Nyquist frequency.
    """

    direct: Quotient
    held: tuple[tuple[Quotient, Quotient], ...] = ()
    sources: tuple[Quotient, ...] = ()

    @cached_property
    def total(self) -> Quotient:
        """The transform as one function. With anything held, it is valid up to the Nyquist frequency."""
        return sum((path * increments for path, increments in self.held), self.direct)

    def __add__(self, other: BoxTransform) -> BoxTransform:
        held = dict(self.held)
        for path, increments in other.held:
            held[path] = held[path] + increments if path in held else increments
        sources = tuple(dict.fromkeys(self.sources + other.sources))
        return BoxTransform(self.direct + other.direct, tuple(item for item in held.items() if item[1]), sources)

    def __mul__(self, gain: Quotient | int) -> BoxTransform:
        return BoxTransform(self.direct * gain, tuple((path * gain, x) for path, x in self.held if gain), self.sources)


@dataclass(frozen=True)
class Onset:
    """A signal as a `level` from t = 0 on, plus another signal, `later`, that begins after a `delay`."""

    level: Quotient
    delay: Quotient
    later: BoxTransform


class Transforms:
    """`settling` collects the transforms whose final values have been used. These exist only if they are stable."""

    def __init__(self, family: ParametricLoop) -> None:
        self.family, self.variables = family, family.variables
        self.settling: dict[BoxTransform, None] = {}
        self._signals: dict[Signal, BoxTransform] = {}
        self._systems: dict[Signal, Quotient] = {}
        self._trends: dict[Quotient, list[Quotient]] = {}
        self._onsets: dict[BoxTransform, Onset] = {}

    def of(self, signal: Signal) -> BoxTransform:
        if signal not in self._signals:
            is_sampled = self.variables.dt is not None
            self._signals[signal] = self._sampled(signal) if is_sampled else BoxTransform(self.system(signal))
        return self._signals[signal]

    def constant(self, level: Quotient | fmpq) -> BoxTransform:
        return BoxTransform(self.variables.one * level / self.variables.s)

    def system(self, signal: Signal) -> Quotient:
        """The system whose impulse response is the signal. That of a sampled loop is between sequences."""
        if signal not in self._systems:
            total = self.variables.zero
            for term in signal:
                drive, gain = self._parts(term)
                total += drive * gain * (1 if term.channel is None else self.family.map(term.channel))
            self._systems[signal] = total
        return self._systems[signal]

    def trend(self, function: Quotient) -> list[Quotient]:
        """The coefficients of 1, t, t²/2, ... in the inverse transform."""
        if function not in self._trends:
            self._trends[function] = self.variables.principal_part(function)
        return self._trends[function]

    def final(self, transform: BoxTransform) -> Quotient:
        level, *growing = self.trend(transform.total) or [self.variables.zero]
        if growing:
            raise OutOfReach("a signal has no final value")
        self.settling[transform] = None
        return level

    def initial(self, transform: BoxTransform) -> Quotient | None:
        """The value just after 0, without any impulse; None if it is not known exactly."""
        v, direct = self.variables, transform.direct
        if any(v.relative_degree(path) < 2 and not self._is_late(path) for path, _ in transform.held):
            return None
        for factor, _ in v.pole_factors(direct):  # the loop's own keep their order, as it is proved stable
            lead = Quotient(v.groups(factor)[0].coefficients[-1])
            if not (self.variables.is_nonzero(lead) or divides(factor, self.family.poles.function)):
                raise OutOfReach("the order of a filter or an input may drop")
        limit = v.leading(direct - v.leading(direct, 0), 1)
        delays = [group.delay for side in limit.sides for group in v.groups(side) if group.delay]
        if not all(v.is_nonnegative(delay, strictly=True) for delay in delays):
            return None
        return sum((size for delay, size in v.echoes(limit)[0] if not delay), v.zero)

    def onset(self, transform: BoxTransform) -> Onset:
        if transform not in self._onsets:
            v, level = self.variables, self.initial(BoxTransform(transform.direct))
            rest = transform + self.constant(-(level or v.zero))
            delay, factor = v.shared_delay([rest.direct, *(path for path, _ in rest.held)])
            self._onsets[transform] = Onset(level or v.zero, delay, rest * factor**-1)
        return self._onsets[transform]

    def exact(self, total: Sum) -> tuple[Quotient, list[tuple[fmpq, spec.Atom]]]:
        """The part of a sum that is a known function of the parameters, and its other terms."""
        known, others = self.variables.number(total.constant), []
        for weight, atom in total.terms:
            if (value := self._exact_atom(atom)) is None:
                others.append((weight, atom))
            else:
                known += value * weight
        return known, others

    def _exact_atom(self, atom: spec.Atom) -> Quotient | None:
        if isinstance(atom, Unknown):
            return self.variables.variable(self.family.names.index(atom.name))
        if isinstance(atom, Value) and atom.time is None:
            return self.final(self.of(atom.signal))
        if isinstance(atom, Value) and atom.time == 0:
            return self.initial(self.of(atom.signal))
        if not isinstance(atom, spec.Square | spec.Product):
            return None
        value = self.variables.one
        for base, power in atom.factors if isinstance(atom, spec.Product) else [(atom.base, fmpq(2))]:
            known, others = self.exact(base)
            if others or power.q != 1 or (power < 0 and not self.variables.is_nonzero(known)):
                return None
            value *= known ** int(power)
        return value

    def _is_late(self, path: Quotient) -> bool:
        return self.variables.is_nonnegative(self.variables.shared_delay([path])[0], strictly=True)

    def _parts(self, term: Term) -> tuple[Quotient, Quotient]:
        """The transform of a term's input, and the filter after the loop."""
        v, excitation = self.variables, term.excitation
        lag = ZERO if v.dt is None else term.lag
        drive = self._rational(excitation.transform) * v.delayed(excitation.start - lag)
        if excitation.stop is not None and excitation.rest is not None:
            drive -= self._rational(excitation.rest) * v.delayed(excitation.stop - lag)
        gain = self._rational(term.gain) * v.delayed(lag) / (1 if term.echo is None else self._quasi(term.echo))
        factor = term.factor
        while isinstance(factor, Ranging):
            drive, gain, factor = drive * factor.drive, gain * factor.gain, factor.inner
        if factor is not None:
            if (value := self._exact_atom(factor)) is None:
                raise OutOfReach("a formula is scaled by a signal's value at a time between 0 and oo")
            drive *= value
        return drive, gain

    def _sampled(self, signal: Signal) -> BoxTransform:
        """The pieces of an input are sampled together, as it is smoother than they are."""
        zero, drives = self.variables.zero, dict[tuple[Channel | None, Quotient], Quotient]()
        for term in signal:
            drive, gain = self._parts(term)
            drives[term.channel, gain] = drives.get((term.channel, gain), zero) + drive
        return sum((self._driven(*way, drive) for way, drive in drives.items() if drive), BoxTransform(zero))

    def _driven(self, channel: Channel | None, gain: Quotient, drive: Quotient) -> BoxTransform:
        family, v = self.family, self.variables
        assert v.dt is not None
        result = BoxTransform(v.zero, (), (drive, gain))
        if channel is None:
            return (
                self._held(result, v.one, gain, family.increments(drive))
                if family.is_discrete
                else BoxTransform(drive * gain)
            )
        if family.is_discrete:
            # The maps hold the latency in the plant. But u is read after it, and a load enters there.
            latency, increments = family.samples(family.latency.number / v.dt), family.increments(drive)
            increments *= family.map(channel) / (latency if channel.input == "d" else 1)
            return self._held(result, latency if channel.output == "u" else v.one, gain, increments)
        commands = self._commands(channel, drive)
        if channel.output == "u":
            return self._held(result, v.delayed(family.latency), gain, commands[channel.row])
        for entry, command in zip(family.plant[channel.row], commands):
            result += BoxTransform(v.zero, self._pair(entry * gain * v.delayed(family.latency) / v.s, command))
        if channel.input == "d":
            return result + BoxTransform(family.plant[channel.row][channel.column] * drive * gain)
        return result + BoxTransform(drive * gain * int(channel.input == "w" and channel.row == channel.column))

    def _commands(self, channel: Channel, drive: Quotient) -> list[Quotient]:
        """The increments of each of the controller's outputs. A load acts through what the sensors see of it."""
        family, source = self.family, channel.input
        seen = [(k, row[channel.column] * drive) for k, row in enumerate(family.plant)] if source == "d" else []
        sensed = [(k, family.increments(x)) for k, x in seen or [(channel.column, drive)]]
        port = "w" if source == "d" else source
        return [
            sum((family.map(Channel("u", port, row, k)) * x for k, x in sensed), self.variables.zero)
            for row in range(len(family.plant[0]))
        ]

    def _held(self, result: BoxTransform, delay: Quotient, gain: Quotient, increments: Quotient) -> BoxTransform:
        """A held sequence, through a gain. Its derivative is its change over one sample, divided by dt."""
        v = self.variables
        order = max(-v.relative_degree(gain), 0)
        gain /= v.s**order
        if (order or self.family.is_discrete) and not v.is_static(gain):
            raise OutOfReach("a signal that is known only at the samples is filtered")
        increments *= (v.s * v.hold) ** order
        if v.is_static(gain):
            gain, increments = v.one, increments * gain
        if v.is_static(increments):
            return replace(result, direct=delay * gain * increments / v.s)
        return replace(result, held=self._pair(delay * gain / v.s, increments))

    def _pair(self, path: Quotient, increments: Quotient) -> tuple[tuple[Quotient, Quotient], ...]:
        """The path takes over the whole samples by which the increments begin late."""
        v, lag = self.variables, self.family.samples(1)
        while increments and (increments / lag).den == increments.den:
            path, increments = path * lag, increments / lag
        if path and v.relative_degree(path) < 1:
            raise OutOfReach("a held signal is differentiated")
        return ((path, increments),) if path and increments else ()

    def _rational(self, function: Rat) -> Quotient:
        return self.variables.polynomial(function.num.coeffs()) / self.variables.polynomial(function.den.coeffs())

    def _quasi(self, function: Quasi) -> Quotient:
        v = self.variables
        return sum((v.polynomial(poly.coeffs()) * v.delayed(delay) for delay, poly in function.terms), v.zero)
