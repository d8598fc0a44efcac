"""The language's signals as Laplace transforms: fixed systems, each through a closed-loop map."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.rational import Rat
from tdsl.language.respond import closed_loop
from tdsl.language.spec import Signal, Term, Unknown, Value
from tdsl.numeric.arrays import Complexes
from tdsl.numeric.closed_loop import ClosedLoop
from tdsl.numeric.factored import Factored, roots_of
from tdsl.numeric.series import DelaySeries
from tdsl.system.loop import Channel


class SignalTransform:
    """That of a signal without factors. Its inputs' delays are `in_loop` if it is read as a transfer function.

    `lasting` are the poles of its filters, and of its inputs that never end.
    """

    def __init__(self, signal: Signal, in_loop: bool = False) -> None:
        sums: dict[Channel | None, Transfer] = {}
        for term in signal:
            drive = filter_of(term) * input_of(term)
            sums[term.channel] = sums[term.channel] + drive if term.channel in sums else drive
        self.signal = signal
        self._drives = [(channel, Factored(drive, in_loop)) for channel, drive in sums.items() if drive]
        self.systems = [drive for _, drive in self._drives]
        endless = (term.gain if term.excitation.stop else term.gain * term.excitation.transform for term in signal)
        self.lasting: list[Complexes] = [roots_of(system.den) for system in endless]

    @cached_property
    def may_not_settle(self) -> bool:
        """Whether an input does worse than come to rest."""
        return any(np.sum(poles == 0) > 1 or np.any(poles[poles != 0].real >= 0) for poles in self.lasting)

    def at(self, loop: ClosedLoop) -> DelaySeries:
        fixed = loop.probe.fixed
        return DelaySeries.total(
            fixed(x) @ loop.channel(channel) if channel else fixed(x) for channel, x in self._drives
        )


def by_factor(signal: Signal) -> dict[Unknown | Value | None, Signal]:
    """The signal as a sum of factor times signal, where those signals have no factors."""
    if all(term.factor is None for term in signal):
        return {None: signal}
    split: dict[Unknown | Value | None, Signal] = {None: ()}
    for term in signal:
        split[term.factor] = (*split.get(term.factor, ()), replace(term, factor=None))
    return split


def impulse_responses(output: str, source: str, rows: int, columns: int) -> tuple[tuple[Signal, ...], ...]:
    """A closed-loop map's entries, as the language gives them."""
    return tuple(tuple(closed_loop(output + source, None, i, k) for k in range(columns)) for i in range(rows))


def filter_of(term: Term) -> Transfer:
    """What a term's map is followed by."""
    gain = Transfer.of(term.gain)
    return gain if term.echo is None else gain / Transfer(term.echo, Quasi.of(1))


def input_of(term: Term) -> Transfer:
    """The transform of a term's excitation."""
    excitation = term.excitation
    begun = Transfer.of(excitation.transform, excitation.start)
    return begun if excitation.stop is None else begun - Transfer.of(excitation.rest or Rat(0), excitation.stop)
