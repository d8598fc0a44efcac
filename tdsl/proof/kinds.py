"""The Scope that serves each kind of loop."""

from collections.abc import Iterable, Mapping

from flint import fmpq

from tdsl.language.spec import Signal
from tdsl.proof.rational.scope import RationalScope
from tdsl.proof.scope import Scope
from tdsl.system.loop import ContinuousLoop, Loop


def scope_of(loop: Loop, values: Mapping[str, fmpq], signals: Iterable[Signal] = ()) -> Scope:
    """`signals` are those that it will be asked about, since a filter can bring a delay of its own."""
    if not isinstance(loop, ContinuousLoop):
        from tdsl.proof.sampled.scope import SampledScope
        from tdsl.system.sampled import SampledLoop

        assert isinstance(loop, SampledLoop)
        return SampledScope(loop, values)
    if loop.has_delay or any(term.echo for signal in signals for term in signal):
        from tdsl.proof.delayed.scope import DelayedScope

        return DelayedScope(loop, values)
    return RationalScope(loop, values)
