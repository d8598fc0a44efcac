"""A sampled loop's signal in closed form, piece by piece."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import ONE, ZERO
from tdsl.proof.balls import Number
from tdsl.proof.rational.roots import ORIGIN, Root
from tdsl.proof.sampled.flows import Basis, Flow
from tdsl.proof.sampled.lagged import sizes
from tdsl.runtime.clock import checkpoint


@dataclass(frozen=True)
class Form:
    """levels[segment] + Σ Re(Q(T)·exp(pT))·basis(τ), with a polynomial Q for each (p, basis) of `modes`.

    T is a whole number of sample times, and τ is the time since the segment began within the sample.
    """

    levels: dict[int, Number] = field(default_factory=dict)
    modes: dict[tuple[Root, Basis], acb_poly] = field(default_factory=dict)

    def __add__(self, other: Form) -> Form:
        levels, modes = dict(self.levels), dict(self.modes)
        for segment, level in other.levels.items():
            levels[segment] = levels.get(segment, ZERO) + level
        for key, poly in other.modes.items():
            modes[key] = modes[key] + poly if key in modes else poly
        return Form(levels, modes)

    def __mul__(self, scale: Number) -> Form:
        levels = {segment: level * scale for segment, level in self.levels.items()}
        return Form(levels, {key: poly * acb(scale) for key, poly in self.modes.items()})

    def advanced(self, time: fmpq) -> Form:
        """With T counted from `time`."""
        if not time:
            return self
        shift = acb_poly([time, 1])
        turns = {root: (root.value * time).exp() for root in {root for root, _ in self.modes}}
        return Form(self.levels, {key: poly(shift) * turns[key[0]] for key, poly in self.modes.items()})


@dataclass(frozen=True)
class FormPiece:
    """A form on start <= t < stop (None: for ever). Its T is 0 in the sample that holds `start`."""

    start: fmpq
    stop: fmpq | None
    form: Form


def goal_bits(bits: int) -> int:
    """The relative accuracy aimed at where more costs more work. The first decides most verdicts."""
    return bits // 8 + 2


def sample_start(time: fmpq, dt: fmpq) -> fmpq:
    return (time / dt).floor() * dt


def form_of(flow: Flow, dt: fmpq, phases: Sequence[fmpq]) -> Form:
    """A continuous function whose time is counted from a sample. Each segment begins at its phase of the sample."""
    levels, modes = {}, {}
    for segment, phase in enumerate(phases):
        local = flow.advanced(phase * dt)
        levels[segment] = local.poly[0]
        for root, poly in (*local.modes.items(), (ORIGIN, acb_poly(local.poly - local.poly[0]))):
            for power in range(poly.length()):
                modes[root, Basis(segment, root, power)] = poly
                if not root.is_real:
                    modes[root, Basis(segment, root, power, True)] = poly * acb(0, 1)
                poly = poly.derivative() * (ONE / (power + 1))
    return Form(levels, modes)


def total(spans: Iterable[FormPiece], dt: fmpq, start: fmpq = ZERO, stop: fmpq | None = None) -> list[FormPiece]:
    """The sum, as spans that follow each other from `start` to `stop`."""
    beginning: dict[fmpq, list[FormPiece]] = defaultdict(list, {start: []})
    for span in spans:
        if span.stop is None or span.stop > start:
            beginning[max(span.start, start)].append(span)
            beginning.setdefault(start if span.stop is None else span.stop, [])
    cuts = sorted(time for time in beginning if stop is None or time < stop)
    found, lasting, passing, before = [], Form(), list[FormPiece](), ZERO
    for time, end in zip(cuts, [*cuts[1:], stop]):
        checkpoint()
        anchor = sample_start(time, dt)
        lasting, before = lasting.advanced(anchor - before), anchor
        for span in beginning[time]:
            if span.stop is None:
                lasting += span.form.advanced(anchor - sample_start(span.start, dt))
        passing = [span for span in (*passing, *beginning[time]) if span.stop is not None and span.stop > time]
        moved = (span.form.advanced(anchor - sample_start(span.start, dt)) for span in passing)
        found.append(FormPiece(time, end, sum(moved, lasting)))
    return found


def in_powers(piece: FormPiece, dt: fmpq, bits: int) -> FormPiece:
    """The same finite piece, with its slow modes as one polynomial in T, to about that many bits.

    After many passes around a loop the modes are far larger than their sum, which this finds once, at high precision.
    """
    assert piece.stop is not None
    length = arb(piece.stop - sample_start(piece.start, dt))
    slow = {key: poly for key, poly in piece.form.modes.items() if abs(key[0].value) * length < 4}
    if max(map(len, slow.values()), default=0) < 8:
        return piece
    modes = {key: poly for key, poly in piece.form.modes.items() if key not in slow}
    sums, errors = defaultdict[Basis, acb_poly](acb_poly), defaultdict[Basis, arb](arb)
    for root in dict.fromkeys(root for root, _ in slow):
        series, reach = [acb(1)], abs(root.value) * length
        rest = reach * reach.exp()
        while rest > arb(2) ** -int(ctx.prec):
            series.append(series[-1] * root.value / len(series))
            rest *= reach / len(series)
        for basis, poly in ((key[1], poly) for key, poly in slow.items() if key[0] is root):
            sums[basis] += poly * acb_poly(series)
            errors[basis] += rest * sizes(poly)(length)
    for basis, poly in sums.items():
        kept = [c.real for c in poly.coeffs()]
        error, small = errors[basis], sizes(arb_poly(kept))(length) * arb(2) ** -bits
        while len(kept) > 1 and (last := abs(kept[-1]) * length ** (len(kept) - 1)) < small:
            error, kept = error + last, kept[:-1]
        modes[ORIGIN, basis] = acb_poly(kept) + arb(0, error.upper())
    return FormPiece(piece.start, piece.stop, Form(piece.form.levels, modes))
