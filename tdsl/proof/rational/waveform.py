"""One piece of a response in closed form: a constant plus modes, each Re(Q(τ)·exp(pτ)), τ being its own time."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import factorial

from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import ZERO, precision
from tdsl.algebra.polynomials import Poly, S, valuation
from tdsl.algebra.response import Part, Piece, modes_of
from tdsl.proof.balls import Blurred, Number, split
from tdsl.proof.rational.roots import ORIGIN, Root, Spectrum
from tdsl.runtime.clock import checkpoint


@dataclass(frozen=True, eq=False)
class Mode:
    """Re(Q(τ)·exp(pτ)), with Q's coefficients ascending. One mode stands for both roots of a pair."""

    root: Root
    coefficients: tuple[acb, ...]
    expansions: dict[Hashable, tuple[arb_poly, arb, float]] = field(default_factory=dict, init=False, repr=False)
    """What `cells.cover` has found of sums that begin with this mode. The searches over one response share it."""

    @cached_property
    def poly(self) -> acb_poly:
        return acb_poly(list(self.coefficients))

    @cached_property
    def speed(self) -> arb:
        return abs(self.root.value).upper()

    @cached_property
    def opposite(self) -> Mode:
        """The negative, whose own negative is this very mode, so that the two find each other's `expansions`."""
        other = Mode(self.root, tuple(-c for c in self.coefficients))
        vars(other).update(opposite=self)
        return other

    @cached_property
    def series(self) -> acb_poly:
        """The Taylor polynomial of exp(px)."""
        terms = [acb(1)]
        for k in range(1, taylor_terms()):
            terms.append(terms[-1] * self.root.value / k)
        return acb_poly(terms)

    @cached_property
    def series_parts(self) -> tuple[arb_poly, arb_poly]:
        """Its real and imaginary part, which the opposite mode shares."""
        return vars(self.opposite).get("series_parts") or split(self.series)

    def at(self, time: arb) -> arb:
        return (self.poly(acb(time)) * (self.root.value * time).exp()).real


def taylor_terms() -> int:
    """The length of Taylor polynomials. It grows with the precision, which grows where residues cancel."""
    return min(int(ctx.prec) // 8 + 2, 160)


@dataclass(frozen=True)
class Waveform:
    """offset + Σ modes, on 0 <= τ < stop - start. The modes have distinct roots, and none is a constant.

    `transform` is its exact Laplace transform in τ, as (num, den), if that has rational coefficients. `impulse` is the
    size of the impulse, or derivative of one, at its start. `impulse_area` is its area up to the sign, if it is a plain
    impulse.
    """

    start: fmpq
    stop: fmpq | None
    offset: Number
    modes: tuple[Mode, ...]
    transform: tuple[Poly, Poly] | None
    impulse: fmpq = ZERO
    impulse_area: Number | None = None

    def __neg__(self) -> Waveform:
        modes = tuple(mode.opposite for mode in self.modes)
        transform = self.transform and (-self.transform[0], self.transform[1])
        return replace(self, offset=-self.offset, modes=modes, transform=transform)

    def __add__(self, level: Number) -> Waveform:
        transform = None
        if self.transform and isinstance(level, fmpq):
            num, den = self.transform
            transform = (num * S + den * level, den * S) if den[0] else (num + den.right_shift(1) * level, den)
        return replace(self, offset=self.offset + level, transform=transform)

    @property
    def has_impulse(self) -> bool:
        return bool(self.impulse)

    @property
    def length(self) -> fmpq | None:
        return None if self.stop is None else self.stop - self.start

    @cached_property
    def polynomial(self) -> Poly | None:
        """The wave as an exact polynomial in τ, if it is one."""
        if self.transform is None or any(mode.root is not ORIGIN for mode in self.modes):
            return None
        return polynomial_part(Part(ZERO, self.transform[:1], self.transform[1]))[0]

    @cached_property
    def time_scale(self) -> fmpq:
        """A power of two near the slowest mode's time scale."""
        slowest = min((mode.speed for mode in self.modes if mode.root.value != 0), default=arb(1))
        mantissa, exponent = slowest.man_exp()
        return fmpq(2) ** (1 - int(exponent) - mantissa.bit_length())

    def at(self, time: fmpq) -> Number:
        if not time and self.transform:
            num, den = self.transform
            return num[den.degree() - 1] if den.degree() > 0 else ZERO
        if self.polynomial is not None:
            return self.polynomial(time)
        return sum((mode.at(arb(time)) for mode in self.modes), self.offset)

    def all_modes(self) -> tuple[Mode, ...]:
        """The modes, with the offset among them."""
        if self.offset == 0:
            return self.modes
        growth = next((mode.coefficients[1:] for mode in self.modes if mode.root is ORIGIN), ())
        return (Mode(ORIGIN, (acb(self.offset), *growth)), *(mode for mode in self.modes if mode.root is not ORIGIN))


def waveform_of(piece: Piece, weights: Sequence[Number], spectrum: Spectrum) -> Waveform:
    """The sum of the piece's columns with these weights, the first of which is 1."""
    bits = int(ctx.prec)
    for extra in (32, 128, 512, 2048, 8192):
        with precision(bits + extra):
            modes = _modes(piece, weights, spectrum)
        if len(weights) > 1 or all(mode.coefficients[-1].rel_accuracy_bits() > bits - 16 for mode in modes):
            break
    current = [part for part in piece.parts if part.anchor == piece.start]
    level: list[Number] = [ZERO]
    for weight, column in zip(weights, polynomial_part(current[0]) if current else ()):
        level += [ZERO] * (column.length() - len(level))
        level = [old + weight * column[k] if column[k] else old for k, old in enumerate(level)]
    if len(level) > 1:
        modes.append(Mode(ORIGIN, (acb(0), *(acb(c) for c in level[1:]))))
    transform = None
    if len(current) == len(piece.parts) and not any(num for part in current for num in part.nums[1:]):
        transform = (current[0].nums[0], current[0].den) if current else (Poly(), Poly([1]))
    impulse = max((abs(c) for column in piece.impulses for c in column.coeffs()), default=ZERO)
    area = None
    if impulse and all(column.degree() <= 0 for column in piece.impulses):
        area = sum((weight * column[0] for weight, column in zip(weights, piece.impulses) if column[0]), ZERO)
    return Waveform(piece.start, piece.stop, level[0], tuple(modes), transform, impulse, area)


def polynomial_part(part: Part) -> list[Poly]:
    """Each column's polynomial in time, which comes from its pole at 0."""
    order = valuation(part.den)
    nums = modes_of(part, Poly([1]).left_shift(order)).nums
    return [Poly([num[order - 1 - k] / factorial(k) for k in range(order)]) for num in nums]


def require_precision(wave: Waveform) -> None:
    """Raise Blurred if the modes cancel so much that a search would be quicker at a higher precision."""
    size = sum((abs(mode.coefficients[0]) for mode in wave.modes), arb(0)) * arb(2) ** (16 - int(ctx.prec) // 2)
    if abs(sum((mode.coefficients[0].real for mode in wave.modes), arb(0))) >= size:
        return
    span = wave.length or 8 * wave.time_scale
    times = [arb(span) / 3**k for k in range(4)] + [1 / mode.speed for mode in wave.modes if mode.speed * span > 1]
    if not any(abs(sum(mode.at(time) for mode in wave.modes)) >= size for time in times):
        raise Blurred


def _modes(piece: Piece, weights: Sequence[Number], spectrum: Spectrum) -> list[Mode]:
    """The modes at every pole but 0. Parts that began earlier are moved to the piece's start, and merged."""
    merged: dict[Root, list[acb]] = {}
    for part in piece.parts:
        num = sum((acb_poly(column) * acb(w) for w, column in zip(weights[1:], part.nums[1:])), acb_poly(part.nums[0]))
        den = acb_poly(part.den)
        slope = den.derivative()
        age = piece.start - part.anchor
        for factor, count in spectrum.factor(part.den):
            for root in factor.roots(int(ctx.prec)):
                checkpoint()
                if root is ORIGIN:
                    continue
                pole = root.value
                found = [num(pole) / slope(pole)] if count == 1 else _repeated(num, den, pole, count)
                if age:
                    found = (acb_poly(found)(acb_poly([age, 1])) * (pole * age).exp()).coeffs()
                old = merged.setdefault(root, [])
                old += [acb(0)] * (len(found) - len(old))
                for k, coefficient in enumerate(found):
                    old[k] += coefficient if root.is_real else 2 * coefficient
    return [Mode(root, tuple(coefficients)) for root, coefficients in merged.items() if coefficients]


def _repeated(num: acb_poly, den: acb_poly, pole: acb, count: int) -> list[acb]:
    """Q at a pole of that multiplicity, by dividing the Taylor series of num and of den/(s - pole)^count."""
    shift = acb_poly([pole, 1])
    top, bottom = num(shift), den(shift)
    series: list[acb] = []
    for k in range(count):
        series.append((top[k] - sum(series[j] * bottom[count + k - j] for j in range(k))) / bottom[count])
    return [series[count - 1 - k] / factorial(k) for k in range(count)]
