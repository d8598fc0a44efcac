"""Bounds on a sum of modes for all times past a given one."""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.proof.balls import INF, Blurred, Number
from tdsl.proof.rational.roots import Root
from tdsl.proof.rational.waveform import Mode


@dataclass(frozen=True)
class Tail:
    """The modes as τ^power · exp(rate·τ) · (lead + rest), where lead is made of undamped modes and rest tends to 0.

    Each term of `rest` is (size, k, gap): it is never below -size · τ^k · exp(gap·τ). `is_ranked` is false when
    another rate cannot be told from the slowest; the bounds still hold, but `rest` may then not tend to 0.
    """

    rate: Number
    power: int
    lead: tuple[Mode, ...]
    rest: tuple[tuple[arb, int, Number], ...]
    is_ranked: bool

    def ratio(self, trough: arb, time: fmpq) -> arb:
        """A lower bound on lead + rest from `time` on, given one on the lead."""
        return _lower(trough - sum(size * _highest(k, gap, time) for size, k, gap in self.rest))

    def floor(self, trough: arb, time: fmpq) -> arb:
        """A lower bound on the sum of the modes from `time` on."""
        ratio = self.ratio(trough, time)
        if ratio >= 0:
            grows = self.rate >= 0
            return _lower(ratio * arb(time) ** self.power * arb(self.rate * time).exp()) if grows else arb(0)
        envelope = _highest(self.power, self.rate, time)
        apart = sum(size * _highest(k + self.power, gap + self.rate, time) for size, k, gap in self.rest)
        return max(_lower(ratio * envelope), _lower(trough.min(arb(0)) * envelope - apart))

    def limit(self, trough: arb) -> arb:
        """An upper bound on the limit inferior of the sum, given one on the least value of the lead."""
        if not self.is_ranked:
            return INF
        if self.rate < 0:
            return arb(0)
        if self.rate == 0 and self.power == 0:
            return trough
        return -INF if trough < 0 and (self.rate == 0 or self.rate > 0) else INF


def tail_of(modes: Sequence[Mode]) -> Tail:
    """Rank the terms of one or more modes by rate, then by power of τ."""
    slowest = modes[0].root
    for mode in modes:
        if mode.root.rate > slowest.rate:
            slowest = mode.root
    gaps = [ZERO if mode.root is slowest else mode.root.rate - slowest.rate for mode in modes]
    power = max(len(mode.coefficients) - 1 for mode, gap in zip(modes, gaps) if gap == 0)
    lead, rest = [], []
    for mode, gap in zip(modes, gaps):
        for k, coefficient in enumerate(mode.coefficients):
            if gap == 0 and k == power:
                lead.append(Mode(_undamped(mode.root), (coefficient,)))
            elif not (mode.root.is_real and coefficient.real >= 0):
                rest.append((abs(coefficient), k - power, gap))
    return Tail(slowest.rate, power, tuple(lead), tuple(rest), all(gap == 0 or gap < 0 for gap in gaps))


def decays(modes: Sequence[Mode]) -> bool:
    """Whether every mode tends to 0."""
    if all(mode.root.rate < 0 for mode in modes):
        return True
    if any(mode.root.rate >= 0 and mode.coefficients[-1] != 0 for mode in modes):
        return False
    raise Blurred


def _undamped(root: Root) -> Root:
    return Root((root.value - root.value.conjugate()) / 2 * (not root.is_real), ZERO, root.omega_squared)


def _highest(k: int, rate: Number, time: fmpq) -> arb:
    """An upper bound on τ^k · exp(rate·τ) for τ >= time >= 0."""
    if not rate <= 0 or (k < 0 and not time):
        return INF
    if k <= 0 or k + rate * time <= 0:
        return arb(time) ** k * arb(rate * time).upper().exp()
    return (k / (-rate * arb.const_e())) ** k if rate < 0 else INF


def _lower(bound: arb) -> arb:
    return bound.lower() if bound.is_finite() else -INF
