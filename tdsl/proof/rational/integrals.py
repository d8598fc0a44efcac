"""The integrals of a response's square and of its absolute value, each with a weight."""

from dataclasses import replace
from itertools import pairwise

from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq

from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Poly, S, inverse_mod
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Drive, Excitation, pieces
from tdsl.proof.balls import INF, Blurred, Budget, Enclosure, Number, ball
from tdsl.proof.rational.cells import Cell, around_zero, cover
from tdsl.proof.rational.roots import Spectrum
from tdsl.proof.rational.search import find_dip, later_time, lead_trough
from tdsl.proof.rational.signs import Response, impulse_note, windows
from tdsl.proof.rational.tail import tail_of
from tdsl.proof.rational.waveform import Mode, Waveform, require_precision, waveform_of
from tdsl.runtime.clock import checkpoint

EXACT_ENERGY_DEGREE = 16
"""Up to this degree an integral over all time is found as a fraction; past it, only when a ball does not decide."""

Terms = list[tuple[acb, acb_poly]]
"""The real part of Σ Q(τ)·exp(pτ), as the pairs (p, Q)."""


def energy(response: Response, weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget) -> Enclosure:
    """The integral of weight·response²."""
    total: Number = ZERO
    scale = formula_wave(weight)
    for wave, left, right in windows(response, start, stop):
        if wave.has_impulse and not left:
            return Enclosure(INF, note=impulse_note(wave))
        if left == right or not wave.all_modes():
            continue
        if right is None and not _converges(wave, 2, scale):
            return Enclosure(INF, note="the signal does not tend to 0, so the integral of its square is infinite")
        exact = _exact_energy(wave, left, right) if weight is None else None
        if exact is None:
            own = _terms(wave.all_modes(), left)
            square = _product(own, own)
            budget.left -= len(own) ** 2
            integrand = square if weight is None else _product(square, _terms(scale.all_modes(), wave.start + left))
        total += _integral(integrand, None if right is None else arb(right - left)) if exact is None else exact
    return Enclosure(total)


def area(response: Response, weight: Rat | None, start: fmpq, stop: fmpq | None, budget: Budget) -> Enclosure:
    """The integral of weight·|response|, in which an impulse counts by its size."""
    total: Number = ZERO
    scale = formula_wave(weight)
    for wave, left, right in windows(response, start, stop):
        if wave.has_impulse and not left:
            if wave.impulse_area is None:
                return Enclosure(INF, note=impulse_note(wave))
            total += abs(wave.impulse_area) * scale.at(wave.start)
        if left == right or not wave.all_modes():
            continue
        if right is None and not _converges(wave, 1, scale):
            return Enclosure(INF, note="the signal does not tend to 0, so the integral of its size is infinite")
        require_precision(wave)
        found = _Lobes(wave, scale, budget).area(left, right)
        exact = _exact_area(wave, found, budget) if weight is None and not left and right is None else None
        total += found if exact is None else exact
    return Enclosure(total)


def formula_wave(transform: Rat | None) -> Waveform:
    """The formula with that transform, for all t; 1 for None."""
    drive = Drive((Poly([1]),), Poly([1]), Excitation(Rat(1, S) if transform is None else transform))
    return waveform_of(pieces([drive], 1)[0], [ONE], Spectrum())


class _Lobes:
    """∫ weight·|wave| is the sum of |∫ weight·wave| between sign changes, and each of those has a closed form."""

    def __init__(self, wave: Waveform, scale: Waveform, budget: Budget) -> None:
        self.wave, self.scale, self.budget = wave, scale, budget
        self.weight = _terms(scale.all_modes(), wave.start)
        self.integrand = _product(_terms(wave.all_modes(), ZERO), self.weight)
        self.closed, self.doubt, self.sign = arb(0), arb(0), 0

    def area(self, start: fmpq, stop: fmpq | None) -> arb:
        span = 4 * self.wave.time_scale if stop is None else stop - start
        self.before = self._primitive(start)
        rough = max(abs(self._primitive(start + span / 4**k) - self.before).lower() for k in range(6))
        self.tolerance = rough * arb(2) ** (-int(ctx.prec) * 2 // 5)
        time = start
        while stop is None and (rest := self._beyond(time)) is None:
            self._sweep(time, later := later_time(self.wave, time))
            time = later
        if stop is not None:
            self._sweep(start, stop)
            time, rest = stop, arb(0)
        self._close(time)
        return self.closed + ball(0, self.doubt.upper()) + rest

    def _sweep(self, start: fmpq, stop: fmpq) -> None:
        """A cell of unknown sign is counted with its neighbour, which loses at most twice its area."""
        stack = [cover(self.wave, start, stop, self.budget)]
        while stack:
            cell = stack.pop()
            if sign := cell.sign:
                if sign == -self.sign:
                    self._close(cell.start)
                self.sign = sign
                continue
            height = abs(cell.poly[0]) + cell.swing + cell.error
            loss = 2 * height * self._mass(cell)
            if loss <= self.tolerance or height <= 16 * cell.noise or self.budget.is_spent:
                self.doubt += loss
            else:
                stack += reversed(around_zero(self.wave, cell, self.budget))

    def _close(self, time: fmpq) -> None:
        now = self._primitive(time)
        self.closed, self.before = self.closed + abs(now - self.before), now

    def _primitive(self, time: fmpq) -> arb:
        self.budget.left -= len(self.integrand)
        return _integral(self.integrand, arb(time))

    def _mass(self, cell: Cell) -> arb:
        times = acb(ball(cell.start, cell.stop))
        return sum((abs(poly(times) * (pole * times).exp()) for pole, poly in self.weight), arb(0)) * (
            cell.stop - cell.start
        )

    def _beyond(self, time: fmpq) -> arb | None:
        """The area from that time on, if it can be given well enough, or must be given as it is."""
        modes = self.wave.all_modes()
        lead, others = arb(0), modes
        signed = abs(_integral(self.integrand, None) - self._primitive(time))
        for wave in (self.wave, -self.wave):
            tail = tail_of(wave.all_modes())
            if len(tail.lead) == 1 and tail.ratio(lead_trough(tail, self.budget).low, time) > 0:
                return signed
        slowest = max(modes, key=lambda mode: float(mode.root.value.real))
        if (lobes := _endless_lobes(slowest, self.weight, time)) is not None:
            lead, others = lobes, tuple(mode for mode in modes if mode is not slowest)
        envelope = _product(_envelope(others, time), _envelope(self.scale.all_modes(), self.wave.start + time))
        spread = _integral(envelope, None).upper()
        if spread <= self.tolerance or self.budget.is_spent or later_time(self.wave, time) is None:
            return ball(max((lead - spread).lower(), signed.lower()), (lead + spread).upper())
        return None


def _endless_lobes(mode: Mode, weight: Terms, time: fmpq) -> arb | None:
    """The area under one damped sinusoid times the weight, from that time on.

    With F the primitive that tends to 0, it is the alternating sum of F's changes between evenly spaced zeros. A term
    of F at the k-th zero is P(k)·x^k, and the sum of that over k is Σ (Δ^j P)(0)·x^j/(1 - x)^(j + 1).
    """
    if mode.root.is_real or len(mode.coefficients) > 1:
        return None
    pole, pi = mode.root.value, arb.pi()
    size = mode.coefficients[0] * (pole * time).exp()
    size = size if size.imag.mid() > 0 else -size
    wait, half = (pi / 2 - size.arg()) / pole.imag, pi / pole.imag
    if not (size.imag > 0 and (wait > 0 or wait < 0)):
        return None
    first = time + (wait if wait > 0 else wait + half)
    at_start, at_first, alternating = acb(0), acb(0), acb(0)
    for rate, poly in _product(_terms((mode,), ZERO), weight):
        primitive, ratio = _primitive_factor(poly, rate), -(rate * half).exp()
        at_start += primitive(acb(time)) * (rate * time).exp()
        local = primitive(acb_poly([first, half])) * (rate * first).exp()
        at_first += local[0]
        values = [local(acb(k)) for k in range(local.length())]
        for j in range(len(values)):
            alternating += values[0] * ratio**j / (1 - ratio) ** (j + 1)
            values = [after - before for before, after in pairwise(values)]
    return abs((at_first - at_start).real) + abs((2 * alternating - at_first).real)


def _converges(wave: Waveform, power: int, weight: Waveform) -> bool:
    """Whether weight·|wave|^power tends to 0. Its slowest term decides."""
    rates = [
        (power * mode.root.rate + other.root.rate, mode.coefficients[-1])
        for mode in wave.all_modes()
        for other in weight.all_modes()
    ]
    if all(rate < 0 for rate, _ in rates):
        return True
    if any(rate >= 0 and coefficient != 0 for rate, coefficient in rates):
        return False
    raise Blurred


def _exact_energy(wave: Waveform, start: fmpq, stop: fmpq | None) -> fmpq | None:
    if wave.polynomial is not None and stop is not None:
        primitive = (wave.polynomial**2).integral()
        return primitive(stop) - primitive(start)
    if wave.transform and not start and stop is None:
        system = Rat(*wave.transform)
        if system.den.degree() <= EXACT_ENERGY_DEGREE or ctx.prec > 512:
            # G(s)·G(-s) = X(s)/den(s) + X(-s)/den(-s), and the integral is the initial value of X/den.
            num, den = system.num, system.den
            return (num * num(-S) * inverse_mod(den(-S), den) % den)[den.degree() - 1]
    return None


def _exact_area(wave: Waveform, found: arb, budget: Budget) -> fmpq | None:
    """A wave that keeps its sign for ever has its transform at 0 as its area."""
    if wave.transform is None:
        return None
    system = Rat(*wave.transform)
    signed = system.num[0] / system.den[0]
    upright = wave if signed > 0 else -wave
    short = replace(budget, left=min(budget.left, 10_000))
    return abs(signed) if found.overlaps(arb(abs(signed))) and find_dip(upright, ZERO, None, short) is None else None


def _terms(modes: tuple[Mode, ...], origin: fmpq) -> Terms:
    """The modes in the time since `origin`."""
    shift = acb_poly([origin, 1])
    return [(mode.root.value, mode.poly(shift) * (mode.root.value * origin).exp()) for mode in modes]


def _envelope(modes: tuple[Mode, ...], origin: fmpq) -> Terms:
    """A function of the time since `origin` that the modes' sum never exceeds in size."""
    return [
        (acb(pole.real), acb_poly(arb_poly([abs(c) for c in poly.coeffs()]))) for pole, poly in _terms(modes, origin)
    ]


def _product(left: Terms, right: Terms) -> Terms:
    """Re x · Re y = Re(x · (y + conj y))/2."""
    halves = []
    for pole, poly in right:
        mirror = acb_poly([c.conjugate() for c in poly.coeffs()])
        is_real = pole.imag == 0
        halves += [(pole, (poly + mirror) * 0.5)] if is_real else [(pole, poly * 0.5), (pole.conjugate(), mirror * 0.5)]
    return [(p + q, x * y) for p, x in left for q, y in halves]


def _integral(terms: Terms, length: arb | None) -> arb:
    """From 0 to `length`, or for ever."""
    return sum((term_integral(poly, pole, length).real for pole, poly in terms), arb(0))


def term_integral(poly: acb_poly, rate: acb, length: arb | None) -> acb:
    """The integral of poly(τ)·exp(rate·τ) from 0 to `length`, or for ever."""
    checkpoint()
    if length is not None and not abs(rate * length) > 1:
        return sum((c * moment for c, moment in zip(poly.coeffs(), moments(rate, length, poly.length()))), acb(0))
    primitive = _primitive_factor(poly, rate)
    return (0 if length is None else primitive(acb(length)) * (rate * length).exp()) - primitive[0]


def moments(rate: acb, length: arb, count: int) -> list[acb]:
    """The integrals M_k of τ^k·exp(rate·τ) from 0 to `length`, for k < count.

    By parts, k·M_(k-1) + rate·M_k = length^k·exp(rate·length). That is run in the direction in which it is stable.
    """
    angle = rate * length
    end = angle.exp()
    if abs(angle) > 1:
        found = [(end - 1) / rate]
        for k in range(1, count):
            found.append((length**k * end - k * found[-1]) / rate)
        return found[:count]
    found = [length**count / count * angle.hypgeom_1f1(count, count + 1)] if count else []
    for k in range(count - 1, 0, -1):
        found.append((length**k * end - rate * found[-1]) / k)
    return found[::-1]


def _primitive_factor(poly: acb_poly, rate: acb) -> acb_poly:
    """The P for which P(τ)·exp(rate·τ) is a primitive of poly(τ)·exp(rate·τ)."""
    primitive, factor = acb_poly(), 1 / rate
    while poly.length():
        primitive, poly, factor = primitive + poly * factor, poly.derivative(), -factor / rate
    return primitive
