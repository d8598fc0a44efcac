"""The exact response that a signal stands for, in a given loop."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from flint import fmpq

from tdsl.algebra.polynomials import Poly, S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Burst, Drive, Piece, pieces
from tdsl.language.spec import Signal, Term, Unknown, Value
from tdsl.system.loop import Channel
from tdsl.system.rational import RationalLoop

Weights = Callable[[Unknown | Value | None], Sequence[fmpq]]
"""The weight in each column of a known function with that factor (None: without one)."""


def respond(signal: Signal, loops: Sequence[RationalLoop], z: Poly, weights: Weights) -> tuple[Piece, ...]:
    """The signal, with one column for each of `loops`, whose closed-loop maps are taken over the one z."""
    lead = z.leading_coefficient()
    drives = []
    for term in signal:
        if term.channel is None:
            nums, den = tuple(term.gain.num * weight for weight in weights(term.factor)), term.gain.den
        else:
            gain = term.gain.num / lead
            nums, den = tuple(gain * loop.numerator(term.channel) for loop in loops), term.gain.den * z / lead
        drives.append(Drive(nums, den, term.burst))
    return pieces(drives, len(loops))


def constant(level: fmpq | int, factor: Unknown | Value | None = None) -> Signal:
    """The signal that stays at level · factor."""
    return (Term(None, Rat(level), Burst(Rat(1, S)), factor),) if level else ()


def scaled(signal: Signal, scale: Rat | fmpq | int) -> Signal:
    """The signal times a number, or passed through a filter."""
    return tuple(replace(term, gain=term.gain * scale) for term in signal) if scale else ()


def closed_loop(ports: str, gain: Rat | None = None) -> Signal:
    """The impulse response of gain(s) times a closed-loop map, named by its two ports as in "yw"."""
    return (Term(Channel(ports[0], ports[1]), Rat(1) if gain is None else gain, Burst(Rat(1))),)
