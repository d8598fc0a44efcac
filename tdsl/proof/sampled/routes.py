"""How a signal's terms pass through a sampled loop: into the samplers, out of the hold, and past them both."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from flint import fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly, shared_part, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Drive, Excitation, Part, Piece, modes_of, pieces
from tdsl.language.spec import Term
from tdsl.proof.balls import Exhausted
from tdsl.proof.sampled.equations import column_denominators
from tdsl.system.loop import Channel
from tdsl.system.sampled import SampledLoop


@dataclass(frozen=True)
class Path:
    """A proper, delayed system that one held sequence drives."""

    source: int
    kernel: Rat
    delay: fmpq
    is_rate: bool


@dataclass(frozen=True)
class SampledInput:
    """A part of what a sampler reads: `excitation` through the delayed `systems`, at one port."""

    port: str
    column: int
    systems: tuple[tuple[Rat, fmpq], ...]
    response: tuple[Piece, ...]


@dataclass(frozen=True)
class Route:
    """A term is its paths, driven by the loop's answer to its readings, plus its input through the `direct` systems.

    With a continuous plant the paths' sources are the controller's outputs. With a discrete one there is one source,
    which is the whole channel. The roots of `passing` are poles of those parts, and not of their sum once the input has
    begun for good, or has ended.
    """

    channel: Channel | None
    excitation: Excitation
    readings: tuple[SampledInput, ...]
    paths: tuple[Path, ...]
    direct: tuple[tuple[Rat, fmpq], ...]
    passing: Poly
    filter_den: Poly

    @property
    def integrators(self) -> int:
        return valuation(self.filter_den)

    @property
    def direct_drives(self) -> list[Drive]:
        return _drives(self.direct, self.excitation)


def route_of(loop: SampledLoop, term: Term) -> tuple[Route, list[Term]]:
    """The route of a term without a factor, and known terms that are to be added to it."""
    channel, gain, excitation, lag = term.channel, term.gain, term.excitation.delayed(-term.lag), term.lag
    one, lasting, direct, known = ((Rat(1), ZERO),), gain.den, [], []
    passing = Poly([1]) if excitation.stop is None else excitation.transform.den
    if channel is None or loop.process.discrete:
        readings, systems = [_reading(channel.input if channel else "", 0, one, excitation)], [(0, gain, lag)]
    else:
        plant, late, dens = loop.process.entries, loop.delay * loop.dt + lag, column_denominators(loop)
        if channel.input == "d":
            readings = [_reading("n", k, _systems(row[channel.column]), excitation) for k, row in enumerate(plant)]
            passing *= dens[channel.column]
        else:
            readings = [_reading(channel.input, channel.column, one, excitation)]
        if channel.output == "y":
            own = [_systems(entry) for entry in plant[channel.row]]
            systems = [(k, gain * system, late + delay) for k, entry in enumerate(own) for system, delay in entry]
            through = own[channel.column] if channel.input == "d" else ()
            through = one if channel.name == "yw" and channel.row == channel.column else through
            direct = [(gain * system, lag + delay) for system, delay in through]
        else:
            systems = [(channel.row, gain, late)]
            if len(dens) == 1 and (state := _plant_state(gain, dens[0])):
                passing, lasting = passing * state.den, lasting // state.den
                if channel.input == "d":  # the plant's states answer to u + d, so d's share is added and taken off
                    direct, known = [(state, lag)], [replace(term, channel=None, gain=-state)]
    lasting = lasting * excitation.transform.den if excitation.stop is None else lasting
    paths = tuple(path for system in systems for path in _proper(*system, loop.dt))
    passing //= shared_part(passing, lasting)
    return Route(channel, excitation, tuple(readings), paths, tuple(direct), passing, gain.den), known


def _reading(port: str, column: int, systems: tuple[tuple[Rat, fmpq], ...], excitation: Excitation) -> SampledInput:
    response = pieces(_drives(systems, excitation), 1)
    if any(any(piece.impulses) for piece in response):
        raise Exhausted("a sampler cannot see an impulse")
    return SampledInput(port, column, systems, response)


def _drives(systems: Iterable[tuple[Rat, fmpq]], excitation: Excitation) -> list[Drive]:
    return [Drive((system.num,), system.den, excitation.delayed(delay)) for system, delay in systems]


def _systems(entry: Transfer) -> tuple[tuple[Rat, fmpq], ...]:
    return tuple((Rat(num, entry.den.terms[0][1]), delay) for delay, num in entry.num.terms)


def _plant_state(gain: Rat, plant_den: Poly) -> Rat:
    """The part of a filter of u that is a state of the plant, with none of its poles at 0."""
    shared = shared_part(gain.den, plant_den.right_shift(valuation(plant_den)))
    if not (plant_den % shared).is_zero():
        return Rat(0)
    return Rat(modes_of(Part(ZERO, (gain.num % gain.den,), gain.den), shared).nums[0], shared)


def _proper(source: int, system: Rat, delay: fmpq, dt: fmpq) -> Iterator[Path]:
    """The rate of a held value is its change over one sample, divided by dt."""
    rates, rest = divmod(system.num, system.den)
    for back in range(max(rates.length(), 1)):
        weight = sum((c * math.comb(k, back) / dt**k for k, c in enumerate(rates.coeffs())), ZERO) * (-1) ** back
        if kernel := (Rat(weight) if back else Rat(rest + system.den * weight, system.den)):
            yield Path(source, kernel, delay + back * dt, back > 0)


def discrete_numerator_lag(loop: SampledLoop, channel: Channel | None) -> int:
    """The lag of a channel behind its map between samples, which has d and u ahead of the delay."""
    return 0 if channel is None else int(loop.delay) * ((channel.output == "u") - (channel.input == "d"))
