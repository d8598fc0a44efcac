"""Making and combining signals."""

from dataclasses import replace

from flint import fmpq

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import S
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation
from tdsl.language.spec import Signal, Sum, Term, Unknown, Value, single
from tdsl.system.loop import Channel

IMPULSE: Signal = (Term(None, Rat(1), Excitation(Rat(1))),)


def constant(level: fmpq | int, factor: Unknown | Value | None = None) -> Signal:
    """The signal that stays at level · factor."""
    return (Term(None, Rat(level), Excitation(Rat(1, S)), factor),) if level else ()


def scaled(signal: Signal, scale: Rat | fmpq | int) -> Signal:
    """The signal times a number, or passed through a filter."""
    return tuple(replace(term, gain=term.gain * scale) for term in signal) if scale else ()


def passed(signal: Signal, system: Transfer) -> Signal:
    """The signal, passed through a filter that may hold delays."""
    den = system.den.content()
    echo = None if system.den.poly is not None else system.den.reduced(den)
    return tuple(
        replace(
            term,
            gain=term.gain * Rat(num, den),
            excitation=term.excitation.delayed(delay),
            echo=term.echo * echo if term.echo and echo else term.echo or echo,
            lag=term.lag + delay,
        )
        for term in signal
        for delay, num in system.num.terms
    )


def driven(transform: Transfer) -> Signal:
    """The input with that Laplace transform."""
    terms = passed(IMPULSE, transform)
    return tuple(replace(x, gain=Rat(1), excitation=Excitation(x.gain, x.excitation.start), lag=ZERO) for x in terms)


def merged(signal: Signal) -> Signal:
    """The same signal, with the terms that differ only in gain added up."""
    gains: dict[Term, Rat] = {}
    for term in signal:
        key = replace(term, gain=Rat(1))
        gains[key] = gains[key] + term.gain if key in gains else term.gain
    return tuple(replace(term, gain=gain) for term, gain in gains.items() if gain)


def one_limit(total: Sum) -> Sum:
    """The sum with its final values as one limit, which may exist where those of its terms do not."""
    finals = [(weight, atom) for weight, atom in total.terms if isinstance(atom, Value) and atom.time is None]
    if len(finals) < 2:
        return total
    signal = merged(tuple(term for weight, atom in finals for term in scaled(atom.signal, weight)))
    rest = Sum(total.constant, tuple(term for term in total.terms if term not in finals))
    return rest + single(Value(signal, None)) if signal else rest


def closed_loop(ports: str, gain: Rat | None = None, row: int = 0, column: int = 0) -> Signal:
    """The impulse response of gain(s) times a closed-loop map, named by its two ports as in "yw"."""
    return (Term(Channel(ports[0], ports[1], row, column), Rat(1) if gain is None else gain, Excitation(Rat(1))),)
