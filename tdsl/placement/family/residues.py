"""A piece of a response as a sum of modes, in ball arithmetic, with a column for each free variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise
from math import factorial

from flint import acb, acb_mat, acb_poly, arb, arb_mat, fmpq, fmpq_mat

from tdsl.algebra.numbers import ZERO, precision
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.response import Piece
from tdsl.placement.family.subspace import coefficient_rows
from tdsl.proof.rational.roots import Factor, Spectrum
from tdsl.runtime.clock import checkpoint


@dataclass(frozen=True)
class BasisMode:
    """(pace·τ)^power/power! · exp(pole·τ). A complex pole stands for its pair."""

    factor: Factor
    index: int
    power: int
    pole: complex
    pace: float

    def scale(self) -> arb:
        return arb(self.pace) ** self.power / factorial(self.power)

    def ball(self, bits: int) -> acb:
        first = self.factor.roots(FIRST_BITS)[self.index].value
        if bits <= FIRST_BITS:
            return first
        return next(root.value for root in self.factor.roots(bits) if root.value.overlaps(first))


FIRST_BITS = 192

TOO_ALIKE = "the modes are too nearly alike to tell apart: make nearly equal poles equal, or move them apart"


@dataclass
class SharedWork:
    """The work that the responses of one loop have in common."""

    spectrum: Spectrum = field(default_factory=Spectrum)
    maps: dict[object, arb_mat] = field(default_factory=dict)
    products: dict[object, arb_mat] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SharedWork, ()


class Expansion:
    """The piece is Re Σ weights[k] · modes[k](τ), with τ = t - piece.start.

    A matrix of weights has their real parts above their imaginary parts, which halves the work of a product.
    `pace` is a typical frequency, which scales the powers of τ at a pole at 0.
    """

    def __init__(self, piece: Piece, pace: float, shared: SharedWork) -> None:
        self.piece, self.pace, self._shared, self._spectrum = piece, pace, shared, shared.spectrum
        self.bits = 64 * (3 + max((part.den.degree() for part in piece.parts), default=0) // 32)
        self._weights: dict[int, arb_mat] = {}
        self._energies: dict[object, arb_mat] = {}

    def __reduce__(self) -> tuple[type, tuple[Piece, float, SharedWork]]:
        return Expansion, (self.piece, self.pace, self._shared)

    @cached_property
    def modes(self) -> list[BasisMode]:
        powers: dict[Factor, int] = {}
        for part in self.piece.parts:
            for factor, power in self._spectrum.factor(part.den):
                powers[factor] = max(power, powers.get(factor, 0))
        modes = []
        for factor, count in powers.items():
            for index, root in enumerate(factor.roots(FIRST_BITS)):
                pole = complex(float(root.rate), float(root.value.imag))
                modes += [BasisMode(factor, index, power, pole, abs(pole) or self.pace) for power in range(count)]
        return modes

    @cached_property
    def numerators(self) -> list[fmpq_mat]:
        """For each part, a row for each power of s."""
        return [fmpq_mat(coefficient_rows(part.nums, part.den.degree())) for part in self.piece.parts]

    @cached_property
    def zero_order(self) -> int:
        """The order to which every column vanishes at τ = 0."""
        part = self.piece.parts[0]
        return 0 if part.anchor != self.piece.start else part.den.degree() - 1 - max(n.degree() for n in part.nums)

    def weights(self, bits: int) -> arb_mat:
        if bits not in self._weights:
            with precision(bits):
                maps = (self._laurent(part.den, self.piece.start - part.anchor, bits) for part in self.piece.parts)
                first, *others = (product(x, arb_mat(y)) for x, y in zip(maps, self.numerators))
                self._weights[bits] = sum(others, first)
        return self._weights[bits]

    def _laurent(self, den: Poly, delay: fmpq, bits: int) -> arb_mat:
        """The map from a numerator's coefficients to the weights of numerator/den, `delay` after its start.

        den is monic, so its factors tell it from any other.
        """
        counts, degree = dict(self._spectrum.factor(den)), den.degree()
        if (key := (tuple(self.modes), tuple(counts.items()), delay, bits)) in self._shared.maps:
            return self._shared.maps[key]
        derivatives = [den]
        for k in range(1, 2 * max(counts.values())):
            derivatives.append(derivatives[-1].derivative() / k)
        taylor = [acb_poly(derivative) for derivative in derivatives]
        rows: list[list[acb]] = []
        series: list[list[acb]] = []
        for mode in self.modes:
            count = counts.get(mode.factor, 0)
            if mode.power >= count:
                rows.append([acb(0)] * degree)
                continue
            pole = mode.ball(bits)
            if mode.power == 0:
                series = _monomial_series(pole, [taylor[count + k](pole) for k in range(count)], degree)
            # series[count - 1 - k] weighs τ^k/k!·exp(pole·τ); a delay feeds each power from the higher ones.
            row = series[count - 1 - mode.power]
            for k in range(1, count - mode.power if delay else 0):
                share = arb(delay) ** k / factorial(k)
                row = [x + share * y for x, y in zip(row, series[count - 1 - mode.power - k])]
            scale = (pole * delay).exp() * (2 if mode.pole.imag else 1) / arb(mode.pace) ** mode.power
            rows.append([x * scale for x in row])
        matrix = acb_mat(rows)
        self._shared.maps[key] = arb_mat(matrix.real.tolist() + matrix.imag.tolist())
        return self._shared.maps[key]

    def at(self, times: Sequence[fmpq], bits: int, logs: Sequence[float] = ()) -> arb_mat:
        """Each mode at each τ, as the row that multiplies `weights`; divided by exp(log), if there are `logs`."""
        with precision(bits):
            poles = [mode.ball(bits) if mode.pole.imag else mode.ball(bits).real for mode in self.modes]
            entries: list[arb] = []
            for time, log in zip(map(arb, times), map(arb, logs or [0] * len(times))):
                row: list[acb | arb] = []
                for mode, pole in zip(self.modes, poles):
                    row.append(row[-1] * time * mode.pace / mode.power if mode.power else (pole * time - log).exp())
                entries += [x.real for x in row] + [-x.imag for x in row]
            return arb_mat(len(times), 2 * len(poles), entries)

    def energy(
        self, start: fmpq, stop: fmpq | None, bits: int, weight: "Expansion | None" = None, fading: fmpq = ZERO
    ) -> arb_mat:
        """∫ weight · (response · exp(-fading·(τ - start)))² dτ, as a form on (1, free variables)."""
        key = (start, stop, bits, weight, fading)
        if key not in self._energies:
            with precision(bits):
                weights = self.weights(bits)
                doubled = product(weights.transpose(), product(self._products(*key), weights))
                self._energies[key] = doubled * (arb(2 * fading * start).exp() / 2)
        return self._energies[key]

    def integrals(self, edges: Sequence[fmpq | None], bits: int, weight: "Expansion | None") -> arb_mat:
        """∫ weight · response dτ from each edge to the next, as rows on (1, free variables)."""
        with precision(bits):
            moments, scaled_modes = _moments_under(weight, bits), [(x, x.ball(bits), x.scale()) for x in self.modes]
            rows = [
                [scale * moments(pole, mode.power + 1, start, stop)[-1] for mode, pole, scale in scaled_modes]
                for start, stop in pairwise(edges)
            ]
            return _real_rows(acb_mat(rows)) * self.weights(bits)

    def _products(self, start: fmpq, stop: fmpq | None, bits: int, weight: "Expansion | None", fading: fmpq) -> arb_mat:
        """Twice the integrals of the products of the functions Re(mode), then -Im(mode)."""
        key = (tuple(self.modes), start, stop, bits, weight, fading)
        if key not in self._shared.products:
            runs = [list(same) for _, same in groupby(self.modes, lambda mode: (mode.factor, mode.index))]
            roots = [(modes[0].ball(bits) - fading, len(modes)) for modes in runs]
            scales, moments = [mode.scale() for mode in self.modes], _moments_under(weight, bits)
            plain, conjugate = (
                _product_matrix(roots, others, scales, lambda rate, count: moments(rate, count, start, stop))
                for others in (roots, [(pole.conjugate(), count) for pole, count in roots])
            )
            both, apart = conjugate + plain, conjugate - plain
            blocks = ((both.real, apart.imag), (-both.imag, apart.real))
            rows = [x + y for left, right in blocks for x, y in zip(left.tolist(), right.tolist())]
            self._shared.products[key] = arb_mat(rows)
        return self._shared.products[key]


def product(left: arb_mat, right: arb_mat) -> arb_mat:
    """With a hundred modes a product takes a good part of a second, so the clock is looked at."""
    checkpoint()
    return left * right


def _real_rows(matrix: acb_mat) -> arb_mat:
    return arb_mat([x + y for x, y in zip(matrix.real.tolist(), (-matrix.imag).tolist())])


def _moments_under(weight: Expansion | None, bits: int) -> Callable[[acb, int, fmpq, fmpq | None], list[acb]]:
    """`_moments`, with a weight under the integral."""
    if weight is None:
        return _moments
    sizes, count = weight.weights(bits).entries(), len(weight.modes)
    halves = [(acb(*sizes[k::count]) * x.scale() / 2, x.power, x.ball(bits)) for k, x in enumerate(weight.modes)]
    terms = halves + [(size.conjugate(), power, pole.conjugate()) for size, power, pole in halves]

    def moments(rate: acb, count: int, start: fmpq, stop: fmpq | None) -> list[acb]:
        each = ([size * x for x in _moments(rate + pole, count + k, start, stop)[k:]] for size, k, pole in terms)
        return [sum(column, acb(0)) for column in zip(*each)]

    return moments


def _product_matrix(
    roots: list[tuple[acb, int]],
    others: list[tuple[acb, int]],
    scales: list[arb],
    integrals: Callable[[acb, int], list[acb]],
) -> acb_mat:
    rows = []
    for pole, count in roots:
        moments = [(integrals(pole + other, count + more - 1), more) for other, more in others]
        rows += [[x for table, more in moments for x in table[j : j + more]] for j in range(count)]
    if len(rows) > len(roots):
        rows = [[x * left * right for x, right in zip(row, scales)] for row, left in zip(rows, scales)]
    return acb_mat(rows)


def _monomial_series(pole: acb, cofactor: list[acb], degree: int) -> list[list[acb]]:
    """[k][i] is the coefficient of h^k in (pole + h)^i divided by the power series `cofactor`."""
    inverse = [1 / cofactor[0]]
    for k in range(1, len(cofactor)):
        inverse.append(-inverse[0] * sum(cofactor[j] * inverse[k - j] for j in range(1, k + 1)))
    series, below = [], [acb(0)] * degree
    for first in inverse:
        row = [first]
        for lower in below[:-1]:
            row.append(row[-1] * pole + lower)
        series.append(below := row)
    return series


def _moments(rate: acb, count: int, start: fmpq, stop: fmpq | None) -> list[acb]:
    """The integrals of τ^k·exp(rate·τ), for k < count."""
    if stop is not None and rate.contains(0):
        level = (rate * arb(0, stop)).exp()
        return [level * ((stop**k - start**k) / k) for k in range(1, count + 1)]
    low, high = (rate * start).exp() if start else acb(1), acb(0) if stop is None else (rate * stop).exp()
    moments = [(high - low) / rate]
    for k in range(1, count):
        low, high = low * start, high * (stop or 0)
        moments.append((high - low - k * moments[-1]) / rate)
    return moments
