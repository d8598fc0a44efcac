"""Bounds on a form over many samples at once.

Within a sample, a signal is its chord plus a bend. The chord's two ends and the bend's coefficients are sequences,
each a sum of modes, which are expanded as if the sample's number were real. So the work does not grow as dt shrinks.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property

from flint import acb, acb_mat, acb_poly, arb, arb_mat, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.proof.balls import Budget, Number
from tdsl.proof.rational.cells import Cell
from tdsl.proof.rational.roots import ORIGIN, Root
from tdsl.proof.rational.waveform import Mode, Waveform, taylor_terms
from tdsl.proof.sampled.flows import Basis
from tdsl.proof.sampled.forms import FormPiece, goal_bits
from tdsl.proof.sampled.lagged import sizes

MOST_BENDS = 9
"""The powers of τ that are followed from sample to sample."""


class Chord:
    """The basis on left <= τ <= right. Σ x·basis is within Σ |bends·x| + Σ rests·|x| of the line through its ends.

    `rows` are the two ends, and then the bends. They are Taylor coefficients, and on -1 <= x <= 1 a power of x is
    within 1 of its own chord.
    """

    def __init__(self, basis: list[Basis], left: fmpq, right: fmpq) -> None:
        self.basis, self.left, self.right = basis, left, right
        centre, radius = arb((left + right) / 2), arb((right - left) / 2)
        reaches = [abs(own.root.value) * radius for own in basis]
        fastest = max((reach.upper() for reach in reaches if reach < 3), default=arb(0))
        top, small = max(own.power for own in basis) + 2, arb(2) ** -goal_bits(int(ctx.prec))
        count = next((k for k in range(3, MOST_BENDS) if fastest ** (k - len(basis)) < small), MOST_BENDS)
        columns, self.rests = [], []
        for own, reach in zip(basis, reaches):
            pole, line = own.root.value, acb_poly([centre, radius]) ** own.power
            size = arb(right) ** own.power * (pole.real * centre + abs(pole.real) * radius).exp()
            series = acb_poly()
            if reach < 3:
                series = line * Mode(own.root, ()).series.truncate(count)(acb_poly([0, radius])) * (pole * centre).exp()
                size *= reach**count / arb.fac_ui(count)
            ends = [acb(time) ** own.power * (pole * time).exp() for time in (left, right)]
            values = [*ends, *(series[k] for k in range(2, count + top - 2))]
            columns.append([x.imag if own.is_imaginary else x.real for x in values])
            self.rests.append((2 * size).upper())
        self.is_flat = all(own.is_constant for own in basis)
        self.rows = arb_mat([row for k, row in enumerate(zip(*columns)) if k < 2 or not all(x == 0 for x in row)])

    def apply(self, coordinates: list[acb]) -> tuple[acb, acb, arb]:
        """The values at the two ends, and a bound on the bend."""
        left, right, *bends = (self.rows * acb_mat(len(coordinates), 1, coordinates)).entries()
        return left, right, sum(map(abs, bends), sum(rest * abs(x) for rest, x in zip(self.rests, coordinates)))

    @cached_property
    def halves(self) -> tuple[Chord, Chord]:
        middle = (self.left + self.right) / 2
        return Chord(self.basis, self.left, middle), Chord(self.basis, middle, self.right)


@dataclass(frozen=True, eq=False)
class PoleShare:
    """One pole's share of a strip: a polynomial in T for each basis function, and a bound on the size of their sum."""

    mode: Mode
    polys: list[acb_poly]
    bound: arb_poly

    def coordinates(self, power: int) -> list[acb]:
        return [poly[power] for poly in self.polys]


class Strip:
    """One segment of each sample of a span. It begins `phase` after the sample, and lasts `length`."""

    def __init__(self, span: FormPiece, segment: int, dt: fmpq, phase: fmpq, length: fmpq) -> None:
        self.start, self.stop, self.dt, self.phase, self.length = span.start, span.stop, dt, phase, length
        self.anchor = int((span.start / dt).floor())
        self.level: Number = span.form.levels.get(segment, ZERO)
        self.modes = {key: poly for key, poly in span.form.modes.items() if key[1].segment == segment and poly.length()}
        self.basis = list(dict.fromkeys([Basis(segment), *(basis for _, basis in self.modes)]))

    @cached_property
    def chord(self) -> Chord:
        return Chord(self.basis, ZERO, self.length)

    @cached_property
    def sequences(self) -> list[PoleShare]:
        found = []
        for root in dict.fromkeys(root for root, _ in self.modes):
            polys = [self.modes.get((root, basis), acb_poly()) for basis in self.basis]
            ends = (self.chord.apply([poly[k] for poly in polys]) for k in range(max(map(len, polys))))
            bound = arb_poly([(abs(left).max(abs(right)) + bend).upper() for left, right, bend in ends])
            found.append(PoleShare(Mode(root, ()), polys, bound))
        return found

    def time(self, sample: int, since: fmpq = ZERO) -> fmpq:
        return sample * self.dt + self.phase + since

    def samples(self, start: fmpq, stop: fmpq | None) -> tuple[int, int | None]:
        """The first and the last sample whose segment meets both the span and the closed window."""
        first = int(((max(start, self.start) - self.phase - self.length) / self.dt).floor()) + 1
        lasts = [] if stop is None else [((stop - self.phase) / self.dt).floor()]
        lasts += [] if self.stop is None else [((self.stop - self.phase) / self.dt).ceil() - 1]
        return first, int(min(lasts)) if lasts else None

    def wave(self, sample: int, left: fmpq, right: fmpq) -> Waveform | None:
        """One sample's stretch between two values of τ, as far as it lies in the span."""
        start, stop = max(self.time(sample, left), self.start), self.time(sample, right)
        stop = stop if self.stop is None else min(stop, self.stop)
        if start >= stop:
            return None
        time, since = acb((sample - self.anchor) * self.dt), start - self.time(sample)
        turns = {root: (root.value * time).exp() for root in dict.fromkeys(root for root, _ in self.modes)}
        values = dict.fromkeys((basis for _, basis in self.modes), arb(0))
        for (root, basis), poly in self.modes.items():
            values[basis] += (poly(time) * turns[root]).real
        polys: dict[Root, acb_poly] = {}
        for basis, value in values.items():
            own = acb_poly([acb(0, -value) if basis.is_imaginary else value]).left_shift(basis.power)
            polys[basis.root] = polys.get(basis.root, acb_poly()) + own
        offset, modes = self.level, []
        for root, poly in polys.items():
            coefficients = (poly(acb_poly([since, 1])) * (root.value * since).exp() if since else poly).coeffs()
            if all(c.contains(0) for c in coefficients):  # rounding errors alone, which no search could resolve
                size = mode_size(acb_poly(coefficients), root, stop - start)
                offset, coefficients = offset if size == 0 else offset + arb(0, size.upper()), []
            elif root is ORIGIN:
                offset = offset + coefficients[0].real
                coefficients = [acb(0), *coefficients[1:]] if coefficients[1:] else []
            modes += [Mode(root, tuple(coefficients))] if coefficients else []
        return Waveform(start, stop, offset, tuple(modes), None)


class SampleBlock:
    """sign·modes + level on the chord's stretch of the samples from `first` to `last`.

    `cells` hold it at the chord's two ends, with the sample's number for their time, and `bend` is in their error.
    One that is not fresh has the polynomials and the errors of a longer one.
    """

    def __init__(self, strip: Strip, chord: Chord, first: int, last: int, sign: int, level: Number, budget: Budget):
        self.strip, self.chord, self.first, self.last, self.is_fresh = strip, chord, first, last, True
        centre, radius = arb((fmpq(first + last, 2) - strip.anchor) * strip.dt), arb(fmpq(last - first, 2) * strip.dt)
        terms, shift = taylor_terms(), acb_poly([centre, 1])
        reach, totals, error = terms / 6 / radius, [acb_poly()] * len(strip.basis), arb(0)
        for sequence in strip.sequences:
            mode, pole = sequence.mode, sequence.mode.root.value
            size = sequence.bound(centre + radius) * (pole.real * centre + abs(pole.real) * radius).upper().exp()
            if mode.speed < reach:
                series = mode.series * (pole * centre).exp()
                totals = [old + series * poly(shift) for old, poly in zip(totals, sequence.polys)]
                size *= (mode.speed * radius) ** terms / arb.fac_ui(terms)
            error += size
            budget.left -= (1 + sequence.bound.length()) * len(totals) * (ctx.prec / 128) ** 1.5
        budget.left -= 12 * (ctx.prec / 128) ** 1.5
        count, line = max(1, *map(len, totals)), arb_poly([0, radius])
        coordinates = acb_mat([own.coeffs() + [0] * (count - len(own)) for own in totals]).real
        rows = (chord.rows * coordinates).tolist()
        self.bend = arb(0)
        if not chord.is_flat:
            bends = [arb_poly(list(map(abs, row))) for row in rows[2:]]
            bends += [arb_poly(list(map(abs, row))) * x for row, x in zip(coordinates.tolist(), chord.rests) if x != 0]
            self.bend = sum(bends, arb_poly())(radius).upper()
        self.error = error.upper()
        self.cells = [
            Cell(fmpq(first), fmpq(last), arb_poly(row)(line) * sign + level, self.error + self.bend)
            for row in rows[: 1 if chord.is_flat else 2]
        ]

    @property
    def lowest(self) -> Cell:
        return min(self.cells, key=lambda cell: cell.low)

    @property
    def is_accurate(self) -> bool:
        """Whether its errors are small beside its movement, so that its polynomials may serve for its parts."""
        cell = self.lowest
        return bool(16 * (cell.error + cell.noise) < cell.swing)

    @property
    def start(self) -> fmpq:
        return self.strip.time(self.first, self.chord.left)

    @property
    def stop(self) -> fmpq:
        return self.strip.time(self.last, self.chord.right)

    @property
    def sign(self) -> int:
        signs = {cell.sign for cell in self.cells}
        return signs.pop() if len(signs) == 1 else 0

    def witness(self) -> tuple[arb, fmpq]:
        """A value that the signal takes, or tends to from the left, near its least; and the time."""
        cell = self.lowest
        sample = min(max(int((cell.time + fmpq(1, 2)).floor()), self.first), self.last)
        value = cell.poly(arb(fmpq(2 * sample - self.first - self.last, self.last - self.first))) + self.error
        return value.upper(), self.strip.time(sample, self.chord.left if cell is self.cells[0] else self.chord.right)

    def restricted(self, first: int, last: int, budget: Budget) -> SampleBlock:
        """The same polynomials on some of its samples."""
        part, length = copy(self), self.last - self.first
        line = arb_poly([fmpq(first + last - self.first - self.last, length), fmpq(last - first, length)])
        part.first, part.last, part.is_fresh = first, last, False
        part.cells = [Cell(fmpq(first), fmpq(last), cell.poly(line), cell.error) for cell in self.cells]
        budget.left -= 12 * (ctx.prec / 128) ** 1.5
        return part

    def parts(self, target: fmpq | None) -> list[tuple[Chord, int, int]]:
        """Smaller blocks that make it up. Where its polynomials are good, one is a thin one around the `target`."""
        first, last, cell = self.first, self.last, self.lowest
        is_bent = self.is_fresh and self.bend > cell.swing + self.error + 16 * cell.noise
        if is_bent and last - first > 3 and (self.chord.right - self.chord.left) * 2**24 > self.strip.length:
            return [(half, first, last) for half in self.chord.halves]
        if target is None or last - first < 4 or not self.is_accurate:
            return [(self.chord, first, (first + last) // 2), (self.chord, (first + last) // 2 + 1, last)]
        width = int(float((self.error + self.bend + cell.noise) / cell.swing) * 2 * (last - first))
        width = max(width, (last - first) // 2048)
        left, right = max(int(target.floor()) - width, first), min(int(target.ceil()) + width, last)
        return [(self.chord, a, b) for a, b in ((first, left - 1), (left, right), (right + 1, last)) if a <= b]

    def crossing(self) -> fmpq | None:
        """Near which sample a monotone block changes its sign. No bound relies on it."""
        ends = self.lowest.bracket()
        return None if ends is None else self.lowest.time_at((ends[0] + ends[1]) / 2)


def steepest(wave: Waveform, stop: fmpq, order: int = 1) -> arb:
    """A bound on the size of that derivative of a wave, from 0 to `stop`."""
    total = arb(0)
    for mode in wave.modes:
        poly = mode.poly
        for _ in range(order):
            poly = poly.derivative() + poly * mode.root.value
        total += mode_size(poly, mode.root, stop)
    return total


def mode_size(poly: acb_poly, root: Root, stop: fmpq) -> arb:
    """A bound on |poly(τ)·exp(root·τ)| from 0 to `stop`."""
    return sizes(poly)(stop) * (root.value.real * stop).exp().max(arb(1))
