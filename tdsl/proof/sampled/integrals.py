"""The integrals of a sampled response's square and of its absolute value, each with a weight.

Over whole samples of one sign they have a closed form: an integral over τ, and a geometric sum over the samples.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import Literal

from flint import acb, acb_poly, arb, ctx, fmpq

from tdsl.algebra.numbers import ZERO, midpoint, precision
from tdsl.algebra.polynomials import Poly, S
from tdsl.algebra.rational import Rat
from tdsl.proof.balls import INF, Blurred, Budget, Enclosure, Number, ball
from tdsl.proof.rational.cells import cover
from tdsl.proof.rational.integrals import formula_wave, moments, term_integral
from tdsl.proof.rational.roots import ORIGIN, Root
from tdsl.proof.rational.trace import ModalTrace
from tdsl.proof.rational.waveform import Waveform
from tdsl.proof.sampled.flows import Flow
from tdsl.proof.sampled.forms import goal_bits
from tdsl.proof.sampled.lagged import sizes
from tdsl.proof.sampled.search import Item, View
from tdsl.proof.sampled.strips import Chord, SampleBlock, Strip, mode_size
from tdsl.proof.sampled.tails import later_sample
from tdsl.runtime.clock import checkpoint

Rate = tuple[tuple[Root, bool], ...]
"""A sum of roots, each as it is or mirrored."""

Terms = dict[Rate, dict[tuple[Rate, int], acb_poly]]
"""The real part of Σ Q(T)·exp(pT)·τ^m·exp(qτ), as {p: {(q, m): Q}}."""


def integral(
    view: View, power: Literal[1, 2], weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget
) -> Enclosure:
    found = ModalTrace([view.turned(wave) for wave in view.waves]).integral(power, weight, start, stop, budget)
    total, scale = found.value, formula_wave(weight)
    if total == INF:
        return found
    for strip in view.strips:
        first, last = strip.samples(start, stop)
        if last is None and not _converges(strip, view.offset(strip), power, scale):
            measure = "square" if power == 2 else "size"
            return Enclosure(INF, note=f"the signal does not tend to 0, so the integral of its {measure} is infinite")
        if last is None or first <= last:
            total += _Sweep(view, strip, power, weight, scale, (start, stop), budget, total).over(first, last)
    return Enclosure(total)


class _Sweep:
    """One strip's share. What is of unknown sign is left in doubt once it is small beside the sum so far."""

    def __init__(
        self,
        view: View,
        strip: Strip,
        power: Literal[1, 2],
        weight: Rat | None,
        scale: Waveform,
        window: tuple[fmpq, fmpq | None],
        budget: Budget,
        before: Number,
    ) -> None:
        self.view, self.strip, self.power, self.weight, self.window = view, strip, power, weight, window
        self.budget, self.before, self.total, self.mirror = budget, before, arb(0), -view
        flow = Flow(Poly(), {mode.root: mode.poly for mode in scale.all_modes()}).advanced(strip.time(strip.anchor))
        with _for_cancellation():
            own = _strip_terms(strip, view.sign, view.offset(strip), centred=power == 2)
            integrand = _product(own if power == 1 else _product(own, own), _formula_terms(flow.modes.items()))
        weights = _formula_terms((_real_part(root), acb_poly(sizes(poly))) for root, poly in flow.modes.items())
        bounds = [(own.mode.root, acb_poly(own.bound)) for own in strip.sequences]
        bounds += [] if view.offset(strip) == 0 else [(ORIGIN, acb_poly([abs(view.offset(strip))]))]
        self.signed, self.mass = _SampleSums(integrand, strip, budget), _SampleSums(weights, strip, budget)
        self.envelope = _SampleSums(_product(_envelope(bounds), weights), strip, budget)
        # A coefficient's ball may stand for another value at each sample, which the closed form does not allow for.
        largest = {basis: mode_size(acb_poly(S**basis.power), basis.root, strip.length) for basis in strip.basis}
        radii = [(root, acb_poly([c.rad() for c in x.coeffs()]) * largest[k]) for (root, k), x in strip.modes.items()]
        blur = _product(_envelope(radii), weights)
        self.blur = _SampleSums(blur if power == 1 else _product(blur, _envelope(radii)), strip, budget)

    def over(self, first: int, last: int | None) -> Number:
        """The first and the last sample may be cut off, so they are taken alone."""
        for sample in dict.fromkeys([first] if last is None else [first, last]):
            self._add(self.view.cover(self.strip, None, sample, sample, self.budget))
        first += 1
        if (self.power == 2 or self.weight is not None) and (last is None or first < last):
            doubt = self.blur.over(self.strip.chord, first, last).upper()
            if self.power == 2:  # the signal is its centre and a blur, so Minkowski's inequality bounds it
                centre = self.signed.over(self.strip.chord, first, last)
                self.total += centre
                doubt += 2 * abs(centre * doubt).upper().sqrt()
            self.total += arb(0, doubt.upper())
        if self.power == 2:
            return self.total
        while last is None and (rest := self._beyond(first)) is None:
            later = later_sample(self.strip, first, int(ctx.prec)) or first
            self._add(self.view.cover(self.strip, self.strip.chord, first, later - 1, self.budget))
            first = later
        if last is not None and first < last:
            self._add(self.view.cover(self.strip, self.strip.chord, first, last - 1, self.budget))
        return self.total + (rest if last is None else 0)

    @property
    def _tolerance(self) -> arb:
        return abs(self.before + self.total).lower() * arb(2) ** -goal_bits(int(ctx.prec))

    def _add(self, items: list[Item]) -> None:
        stack = items[::-1]
        while stack:
            item = stack.pop()
            if isinstance(item, Waveform):
                self.total += self._alone(item)
                continue
            assert isinstance(item, SampleBlock)
            if item.sign:
                self.total += abs(self.signed.over(item.chord, item.first, item.last + 1))
                continue
            height = max((abs(cell.poly[0]) + cell.swing + cell.error).upper() for cell in item.cells)
            most = height * self.mass.over(item.chord, item.first, item.last + 1)
            if most <= self._tolerance or height <= 16 * item.lowest.noise or self.budget.is_spent:
                self.total += ball(0, most.upper())
            else:
                stack += self.view.split(item, item.crossing(), self.budget)[::-1]

    def _alone(self, wave: Waveform) -> Number:
        """One sample. Mostly one polynomial holds it, with one change of sign at most."""
        start, stop = self.window
        assert wave.stop is not None
        if self.power == 1 and self.weight is None and start <= wave.start and (stop is None or wave.stop <= stop):
            cell, length = cover(wave, ZERO, wave.stop - wave.start, self.budget), wave.stop - wave.start
            if ends := (arb(1), arb(1)) if cell.sign else cell.bracket():
                primitive, (left, right) = cell.poly.integral(), ends
                outer = [cell.part(a, b, self.budget) for a, b in ((arb(-1), left), (right, arb(1))) if a < b]
                doubt = 2 * cell.error + abs(cell.poly(left.union(right))) * (right - left)
                signed = abs(primitive(left) - primitive(-1)) + abs(primitive(1) - primitive(right))
                if all(part.sign for part in outer) and doubt * length < self._tolerance + signed * length * 2**-40:
                    return (signed + arb(0, doubt.upper())) * length / 2
        return ModalTrace([wave]).integral(self.power, self.weight, start, stop, self.budget).value

    def _beyond(self, sample: int) -> arb | None:
        """The area from that sample on, if it can be given well enough, or must be given as it is."""
        strip, signed = self.strip, abs(self.signed.over(self.strip.chord, sample, None))
        if any(view.tail(strip, True).is_positive(sample) for view in (self.view, self.mirror)):
            return signed
        most = self.envelope.over(strip.chord, sample, None).upper()
        if most <= self._tolerance or self.budget.is_spent or later_sample(strip, sample, int(ctx.prec)) is None:
            return ball(signed.lower(), most)
        return None


class _SampleSums:
    """The integrals of some terms over whole samples."""

    def __init__(self, terms: Terms, strip: Strip, budget: Budget) -> None:
        self.terms, self.strip, self.budget = terms, strip, budget
        self._smooth: dict[Chord, list[tuple[acb, acb_poly]]] = {}

    def over(self, chord: Chord, first: int, stop: int | None) -> arb:
        """Over the chord's stretch of each sample from `first` up to `stop`."""
        with _for_cancellation():
            return self._over(chord, first, stop)

    def _over(self, chord: Chord, first: int, stop: int | None) -> arb:
        if chord not in self._smooth:
            self.budget.left -= sum(map(len, self.terms.values()))
            self._smooth[chord] = _smoothed(self.terms, chord, self.strip.dt)
        self.budget.left -= 2 * len(self.terms)
        start = (first - self.strip.anchor) * self.strip.dt
        shift, length = acb_poly([start, 1]), None if stop is None else arb((stop - first) * self.strip.dt)
        parts = (term_integral(poly(shift), pole, length) * (pole * start).exp() for pole, poly in self._smooth[chord])
        return sum((part.real for part in parts), arb(0))


def _for_cancellation() -> precision:
    """After many passes around a delayed loop the modes are huge and cancel, and their products do so twice over."""
    return precision(3 * int(ctx.prec))


def _strip_terms(strip: Strip, sign: int, offset: Number, centred: bool) -> Terms:
    """With `centred`, each coefficient is the centre of its ball."""
    terms: Terms = {} if offset == 0 else {(): {((), 0): acb_poly([offset])}}
    for (root, basis), poly in strip.modes.items():
        poly = acb_poly([c.mid() for c in poly.coeffs()]) if centred else poly
        half = acb(0, -0.5) if basis.is_imaginary else acb(0.5)
        shares = [(False, acb(1))] if basis.root.is_real else [(False, half), (True, half.conjugate())]
        for is_mirrored, share in shares:
            _add_term(terms, ((root, False),), (((basis.root, is_mirrored),), basis.power), poly * (share * sign))
    return terms


def _formula_terms(modes: Iterable[tuple[Root, acb_poly]]) -> Terms:
    """Σ Re(Q(t)·exp(pt)) at t = T + τ."""
    terms: Terms = {}
    for root, poly in modes:
        rate: Rate = ((root, False),)
        for power in range(poly.length()):
            _add_term(terms, rate, (rate, power), poly)
            poly = poly.derivative() * fmpq(1, power + 1)
    return terms


def _envelope(bounds: Iterable[tuple[Root, acb_poly]]) -> Terms:
    """Σ Q(T)·|exp(pT)|."""
    sums: dict[Root, acb_poly] = {}
    for root, poly in bounds:
        sums[root] = sums[root] + poly if root in sums else poly
    return {((_real_part(root), False),): {((), 0): poly} for root, poly in sums.items()}


def _product(left: Terms, right: Terms) -> Terms:
    """Re x · Re y = Re(x · (y + conj y))/2."""
    halves: Terms = {}
    for rate, inner in right.items():
        for (own, power), poly in inner.items():
            _add_term(halves, rate, (own, power), poly * 0.5)
            mirror = acb_poly([c.conjugate() / 2 for c in poly.coeffs()])
            _add_term(halves, _mirrored(rate), (_mirrored(own), power), mirror)
    terms: Terms = {}
    for rate, inner in left.items():
        checkpoint()
        for other, more in halves.items():
            for ((p, m), x), ((q, n), y) in itertools.product(inner.items(), more.items()):
                _add_term(terms, rate + other, (p + q, m + n), x * y)
    return terms


def _smoothed(terms: Terms, chord: Chord, dt: fmpq) -> list[tuple[acb, acb_poly]]:
    """(p, R) such that Σ R(T)·exp(pT) has, over each whole sample time, the terms' integral over the chord."""
    within: dict[tuple[Rate, int], acb] = {}
    found = []
    for rate, inner in terms.items():
        total = acb_poly()
        for key, poly in inner.items():
            if key not in within:
                power, pole = acb_poly([1]).left_shift(key[1]), _value(key[0])
                within[key] = term_integral(power, pole, arb(chord.right))
                within[key] -= term_integral(power, pole, arb(chord.left)) if chord.left else 0
            total += poly * within[key]
        pole = _value(rate)
        if turns := midpoint(pole.imag * dt / (2 * arb.pi())).round():  # the same at the samples, and slower
            pole -= acb(0, 2 * arb.pi() * turns / dt)
        count = total.length()
        checkpoint()
        means = moments(pole, arb(dt), count)
        smooth = [acb(0)] * count
        for k in reversed(range(count)):
            higher = sum((smooth[j] * means[j - k] * math.comb(j, k) for j in range(k + 1, count)), acb(0))
            smooth[k] = (total[k] - higher) / means[0]
        found.append((pole, acb_poly(smooth)))
    return found


def _converges(strip: Strip, offset: Number, power: int, weight: Waveform) -> bool:
    """Whether weight·|signal|^power tends to 0. Its slowest term decides."""
    own = [(root.rate, poly[poly.degree()]) for (root, basis), poly in strip.modes.items() if root is not ORIGIN]
    steady = {basis: poly for (root, basis), poly in strip.modes.items() if root is ORIGIN}
    steady[strip.basis[0]] = steady.get(strip.basis[0], acb_poly()) + acb(offset)
    own += [(ZERO, poly[poly.degree()]) for poly in steady.values() if poly.length()]
    rates = [(power * rate + other.root.rate, size) for rate, size in own for other in weight.all_modes()]
    if all(rate < 0 for rate, _ in rates):
        return True
    if any(rate >= 0 and size != 0 for rate, size in rates):
        return False
    raise Blurred


def _add_term(terms: Terms, rate: Rate, key: tuple[Rate, int], poly: acb_poly) -> None:
    inner = terms.setdefault(rate, {})
    inner[key] = inner[key] + poly if key in inner else poly


def _mirrored(rate: Rate) -> Rate:
    return tuple((root, not (is_mirrored or root.is_real)) for root, is_mirrored in rate)


def _value(rate: Rate) -> acb:
    return sum((root.value.conjugate() if is_mirrored else root.value for root, is_mirrored in rate), acb(0))


def _real_part(root: Root) -> Root:
    return Root(acb(root.value.real), root.rate, ZERO)
