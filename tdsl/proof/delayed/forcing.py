"""The right side f of a delay equation D y = f: sums of modes in pieces, with impulses at the joints."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial

from flint import acb, acb_poly, arb, arb_poly, fmpq

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.numbers import ZERO
from tdsl.proof.balls import reciprocal
from tdsl.proof.delayed.series import taylor_at
from tdsl.proof.rational.roots import ORIGIN
from tdsl.proof.rational.waveform import Mode, Waveform


@dataclass(frozen=True)
class Forcing:
    """`impulses[k]` is the polynomial in s that stands for the impulses at the start of `waves[k]`.

    `integrated` is the last wave of f once it is integrated as often as D has zeros at 0.
    """

    waves: Sequence[Waveform]
    impulses: Sequence[arb_poly]
    integrated: Waveform

    def transform(self, point: acb) -> acb:
        """The Laplace transform, continued to the whole plane."""
        total = acb(0)
        for wave, impulse in zip(self.waves, self.impulses):
            total += (acb_poly(impulse)(point) + _transform(wave, point)) * (point * -wave.start).exp()
            if wave.stop is not None:
                total -= _transform(moved(wave, wave.stop), point) * (point * -wave.stop).exp()
        return total

    def steady_response(self, quasi: Quasi, origin: int) -> Waveform:
        """The part of the solution at the poles of the last wave and at 0, where D has a zero of order `origin`."""
        modes = []
        for mode in self.waves[-1].modes:
            if mode.root is not ORIGIN:
                series = taylor_at(quasi, mode.root.value, len(mode.coefficients))
                modes.append(Mode(mode.root, _divided(mode.coefficients, series)))
        last = self.integrated
        growth = next((mode.coefficients[1:] for mode in last.modes if mode.root is ORIGIN), ())
        series = quasi.taylor(origin + len(growth) + 1).right_shift(origin)
        if not growth:
            return Waveform(last.start, None, last.offset / series[0], tuple(modes), None)
        offset, *rest = _divided((acb(last.offset), *growth), acb_poly(series))
        return Waveform(last.start, None, offset.real, (*modes, Mode(ORIGIN, (acb(0), *rest))), None)


def moved(wave: Waveform, start: fmpq) -> Waveform:
    """The same function of t, without an end, in the time since another start."""
    age, offset, modes = start - wave.start, wave.offset, []
    for mode in wave.modes:
        coefficients = (mode.poly(acb_poly([age, 1])) * (mode.root.value * age).exp()).coeffs()
        if mode.root is ORIGIN:
            offset, coefficients[0] = offset + coefficients[0].real, acb(0)
        if coefficients:
            modes.append(Mode(mode.root, tuple(coefficients)))
    return Waveform(start, None, offset, tuple(modes), None, ZERO)


def _transform(wave: Waveform, point: acb) -> acb:
    total = acb(0)
    for mode in wave.all_modes():
        pole = mode.root.value
        for k, c in enumerate(mode.coefficients):
            pair = c / (point - pole) ** (k + 1) + c.conjugate() / (point - pole.conjugate()) ** (k + 1)
            total += pair * arb(factorial(k)) / 2
    return total


def _divided(coefficients: Sequence[acb], series: acb_poly) -> tuple[acb, ...]:
    """The polynomial P with Σ series[k]·(d/dτ)^k P equal to the given one."""
    poly, total = acb_poly(list(coefficients)), acb_poly()
    for factor in reciprocal(series, len(coefficients)).coeffs():
        total, poly = total + poly * factor, poly.derivative()
    return tuple(total[k] for k in range(len(coefficients)))
