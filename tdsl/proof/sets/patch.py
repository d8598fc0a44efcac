"""A family's functions on one box of parameters, as Taylor models along a line in the plane of s."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property, partial, reduce
from operator import add, sub
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from tdsl.algebra.numbers import to_float
from tdsl.proof.sets.box import Box, Extent, OutOfReach, TooWide, to_double
from tdsl.proof.sets.estimates import estimated_roots, mesh
from tdsl.proof.sets.family import ParametricLoop
from tdsl.proof.sets.holds import hold, inverse_squares, ramp_aliases, ramp_series
from tdsl.proof.sets.sweeps import Cells, Line, Majorant, sweep
from tdsl.proof.sets.symbolic import Quotient
from tdsl.proof.sets.taylor import Monomials, Polynomial, Reals, TaylorModel, monomials, powers_of
from tdsl.runtime.clock import checkpoint

Result = TypeVar("Result")

_MOST_ALIASES, _BATCH = 64, 4096


class BoxPatch:
    """`blame` grows with each parameter's share in the variation of what is enclosed. It picks where to split.

    `accuracy` is the relative error that is worth working for, in what does not shrink with the box.
    """

    def __init__(self, family: ParametricLoop, box: Box, accuracy: float = 1e-3) -> None:
        self.accuracy = accuracy
        self.family, self.variables, self.box = family, family.variables, box
        count = len(box.ranges)
        degree = {1: 5, 2: 4}.get(count, 3)
        self.points, self.fine = monomials(count, degree), monomials(count + 1, degree)
        self.coarse = monomials(count + 1, min(degree - 1, 3))
        self.blame = np.zeros(count)
        self._known: dict[Hashable, object] = {}

    @property
    def top(self) -> float:
        """The Nyquist frequency, which is infinite without sampling."""
        return math.inf if self.variables.dt is None else math.pi / to_float(self.variables.dt)

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        if key not in self._known:
            self._known[key] = compute()
        return cast(Result, self._known[key])

    def note(self, model: TaylorModel, scale: float | Reals) -> None:
        """Blame the parameters for the variation of these functions, against that scale."""
        powers = model.basis.powers[: len(model.coefficients)]
        weights = powers[:, : len(self.blame)] * np.where(powers.sum(axis=1) == 1, 0.3, 1)[:, None]
        shares = weights.T @ np.abs(model.coefficients / scale)
        self.blame += np.nan_to_num(shares, posinf=0).sum(axis=1)

    def note_function(self, function: Quotient, cells: Cells, with_phase: bool = False) -> None:
        """The same for a function of s, against its own size, or for its factors where it could not be enclosed."""
        model = self.at(function, cells)
        if with_phase or not np.isfinite(model.size).all():
            for factor, _ in function.factors[1]:
                part = self.polynomial(factor, cells)
                self.note(part, part.size)
        else:
            self.note((model * model.conjugate()).real, model.size.max() ** 2)

    def value(self, function: Quotient, basis: Monomials | None = None) -> TaylorModel:
        """A function of the parameters."""
        basis = basis or self.points

        def compute() -> TaylorModel:
            number, factors = function.factors
            models = [(self.coefficients(factor, basis)[0], power) for factor, power in factors]
            return _product(TaylorModel.constant(basis, to_double(number)), models)

        return self.once(("value", function, basis), compute)

    def is_nonnegative(self, function: Quotient) -> bool:
        """Whether it is proved, exactly, of a function of the parameters."""
        return self.variables.is_nonnegative(function, self.box)

    def extent(self, function: Quotient) -> Extent:
        if (number := function.number) is not None:
            return Extent.of(number)
        model = self.value(function)
        if not np.isfinite(model.size).all():
            raise TooWide
        self.note(model, 3 * model.size)
        return Extent(model.lower()[0], model.upper()[0])

    def coefficients(self, poly: Quotient, basis: Monomials) -> list[TaylorModel]:
        """For each group of a polynomial, the coefficients of the powers of s."""

        def compute() -> list[TaylorModel]:
            exponents, tables = self.variables.tables(poly)
            terms = powers_of(basis, *self._middle, exponents)
            return [terms.combined(table) for table in tables]

        return self.once((poly, basis), compute)

    def at(self, function: Quotient, cells: Cells) -> TaylorModel:
        """A function of s, factor by factor."""
        static, factors = self.variables.gathered(function)
        models = [(self.polynomial(factor, cells), power) for factor, power in factors]
        return _product(self.value(static, cells.basis), models).stretched(len(cells.centre))

    def at_model(self, function: Quotient, s: TaylorModel) -> TaylorModel:
        """A continuous function, at a point that moves with the parameters."""
        sides = []
        for side in function.sides:
            groups = zip(self.variables.groups(side), self.coefficients(side, s.basis))
            parts = [
                s.polynomial([c[[k]] for k in range(len(c))]) * (s * -self.value(x.delay)).exp() for x, c in groups
            ]
            sides.append(sum(parts[1:], parts[0]))
        return sides[0] / sides[1]

    def polynomial(self, poly: Quotient, cells: Cells) -> TaylorModel:
        """Terms with different delays may cancel, so they are added up before the aliases' errors multiply them."""

        def in_s() -> list[Polynomial]:
            return [Polynomial(x) for x in self.coefficients(poly, cells.basis)]

        def compute() -> TaylorModel:
            checkpoint()
            sums: dict[tuple[int, ...], list[TaylorModel]] = {}
            for group, own in zip(self.variables.groups(poly), self.once(("in s", poly, cells.basis), in_s)):
                part = cells.along(own) * self._delayed(group.delay, cells) if group.delay else cells.along(own)
                sums.setdefault((group.hold, *group.aliases), []).append(part)
            parts = [
                reduce(add, x) * self._sampling(key, cells) if any(key) else reduce(add, x) for key, x in sums.items()
            ]
            return reduce(add, parts) if parts else cells.model * 0.0

        return cells.once(("polynomial", poly), compute)

    def turn(self, delay: Quotient, cells: Cells) -> TaylorModel:
        """-delay·s."""

        def compute() -> Polynomial:
            zero = TaylorModel.constant(cells.basis, 0.0)
            return Polynomial(TaylorModel.joined([zero, -self.value(delay, cells.basis)]))

        return cells.along(self.once(("turn", delay, cells.basis), compute))

    def ceiling(self, function: Quotient, rate: float, radii: Reals) -> Reals:
        """For each radius R, a bound on |function|·(|s|/R)^(relative degree) wherever |s| >= R and Re s >= -rate."""
        bound = self._relative_size(*function.sides, rate, radii)
        for factor, power in self.variables.pole_factors(function):
            least = 2 - self._relative_size(factor, factor, rate, radii)
            bound = np.where(least > 0.001, bound / least**power, np.inf)
        return np.where(bound < np.inf, bound * (1 + 1e-9), np.inf)

    def far(self, function: Quotient, rate: float = 0.0) -> float:
        """A radius from which on its ceiling is finite."""
        return max(
            (self.reach(factor, rate) for factor, _ in self.variables.pole_factors(function)), default=rate or 1.0
        )

    def reach(self, poly: Quotient, rate: float) -> float:
        """A radius beyond which, right of -rate, the polynomial is within a fraction of its leading term."""

        def compute() -> float:
            radii = (max(rate, min(np.abs(self.roots(poly)), default=0)) or 1) * 1.5 ** np.arange(1, 70)
            rest = self._relative_size(poly, poly, rate, radii) - 1
            if not np.nanmin(rest, initial=1) < 0.99:
                raise TooWide
            return float(radii[np.argmax(rest <= (1 + np.nanmin(rest)) / 2)])

        return self.once(("reach", poly, rate), compute)

    def roots(self, poly: Quotient) -> NDArray:
        """Guesses at the zeros, in the middle of the box. No bound relies on them."""

        def compute() -> NDArray:
            groups = zip(self.variables.groups(poly), self.coefficients(poly, self.points))
            terms = [(self.value(x.delay).centre[0], x.hold, own.centre) for x, own in groups if not any(x.aliases)]
            return estimated_roots(terms, math.pi / self.top if self.variables.is_sampled(poly) else 0.0)

        return self.once(("roots", poly), compute)

    def edges(self, function: Quotient, rate: float, low: float, high: float) -> Reals:
        """A first mesh of frequencies for a function on the line Re s = -rate."""
        roots = [self.roots(factor) for factor, _ in function.divisors]
        return mesh(np.concatenate([[], *roots]), rate, low, high)

    def line(self, rate: float, direction: complex = 1j) -> Line:
        """The line from -rate on, for rough bounds."""
        return self.once(("line", rate, direction), partial(Line, self.coarse, -rate, direction))

    def majorant(self, function: Quotient, rate: float, low: float = 0.0, high: float = math.inf) -> Majorant:
        """A bound on |function| along the line Re s = -rate, between two frequencies. Far out, its ceiling serves."""

        def bounds(cells: Cells) -> Reals:
            size = self.at(function, cells).size
            return np.where(size < np.inf, size, np.inf)[None]

        def compute() -> Majorant:
            end = high if high < math.inf else max(low, (8 if low else 100) * self.far(function, rate))
            lows, sizes, beyond = np.zeros(0), np.zeros(0), 0.0
            if end > low:
                # With its ends twice, this is the mesh on which zeros are counted, so the two share their work.
                edges = np.concatenate([[low], self.edges(function, rate, low, end), [end]])
                lows, _, (sizes,) = sweep(bounds, self.line(rate), edges, 1e300)
            if high == math.inf:
                radii = end * 1.15 ** np.arange(40)
                *ceilings, beyond = self.ceiling(function, rate, radii)
                lows, sizes, end = np.append(lows, radii[:-1]), np.append(sizes, ceilings), radii[-1]
            if not np.isfinite(sizes.sum() + beyond):
                raise TooWide
            return Majorant(lows, np.append(lows[1:], end), sizes, beyond, self.variables.relative_degree(function))

        return self.once(("majorant", function, rate, low, high), compute)

    def lead(self, poly: Quotient) -> TaylorModel:
        """The coefficient of the highest power of s, among the terms without delay."""
        group, *others = self.variables.groups(poly)
        if group.delay or any(len(other.coefficients) > len(group.coefficients) for other in others):
            raise OutOfReach("a denominator's highest power of s is delayed")
        return self.coefficients(poly, self.points)[0][[-1]]

    def _relative_size(self, poly: Quotient, den: Quotient, rate: float, radii: Reals) -> Reals:
        """The sum of the moduli of a polynomial's terms, over that of the leading term of `den`."""
        groups, order = self.variables.groups(poly), len(self.variables.groups(den)[0].coefficients) - 1

        def moduli() -> list[Reals]:
            lead = self.lead(den)
            ratios = (x / lead for x in self.coefficients(poly, self.points))
            return [np.maximum(x.upper(), -x.lower()) for x in ratios]

        total = np.zeros(len(radii))
        for group, ratios in zip(groups, self.once(("moduli", poly, den), moduli)):
            delay = self.value(group.delay).size[0] if group.delay else 0.0
            total += ratios @ radii ** (np.arange(len(ratios))[:, None] - order) * np.exp(max(rate, 0) * delay)
        return total

    @cached_property
    def _middle(self) -> tuple[Reals, Reals]:
        ends = np.array([[Extent.of(low).low, Extent.of(high).high] for low, high in self.box.ranges])
        return ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / 2

    def _sampling(self, powers: tuple[int, ...], cells: Cells) -> TaylorModel:
        """The product of those powers of the hold and of each alias, which are not all 0."""

        def compute() -> TaylorModel:
            k = next(k for k, power in enumerate(powers) if power)
            if sum(powers) == 1:
                return self._alias(self.variables.aliased[k - 1], cells) if k else hold(cells, math.pi / self.top)
            first = tuple(int(i == k) for i in range(len(powers)))
            return self._sampling(first, cells) * self._sampling(tuple(map(sub, powers, first)), cells)

        return cells.once(powers, compute)

    def _delayed(self, delay: Quotient, cells: Cells) -> TaylorModel:
        return cells.once(("delay", delay), lambda: self.turn(delay, cells).exp())

    def _alias(self, function: Quotient, cells: Cells) -> TaylorModel:
        """Aliases that fall as 1/ω² are slow to add up, so the part that makes them is summed in closed form."""
        v, dt = self.variables, math.pi / self.top
        is_rough = cells.basis is self.coarse or v.has_delay(function.sides[1])
        limit = v.zero if is_rough else self.once(("limit", function), partial(v.leading, function, 2))
        rest = self.once(("rest", function, limit), lambda: function - limit / v.s**2)
        total = self._nearest_aliases(rest, function, cells) if rest else cells.model * 0.0
        for delay, size in self.once(("echoes", limit), lambda: v.echoes(limit)[0]):
            series = self.once(("series", delay, cells.basis), partial(self._ramp_series, delay, cells.basis))
            strength, turned = self.value(size, cells.basis), self._delayed(delay, cells)
            sharp = ramp_aliases(series, cells, dt) * strength * turned
            # A delay that ranges over a whole sample turns each alias too far for a polynomial to follow.
            crude = strength.size * np.exp(self.turn(delay, cells).real.upper()) * self._inverse_squares(0, cells)
            total += sharp.where(sharp.radius < 0.6 * crude, TaylorModel.constant(cells.basis, 0.0, crude))
        return total

    def _inverse_squares(self, count: int, cells: Cells) -> Reals:
        """A bound on the sum of 1/|s|² over all aliases but that many each way."""
        offsets = np.abs(cells.centre.imag) + (0 if cells.step is None else np.abs(cells.step))
        return inverse_squares(count, offsets / self.top) / self.top**2

    def _ramp_series(self, delay: Quotient, basis: Monomials) -> Polynomial:
        return ramp_series(self.value(delay / self.variables.dt, basis))

    def _nearest_aliases(self, function: Quotient, whole: Quotient, cells: Cells) -> TaylorModel:
        """Those of a part of `whole` that are worth their cost, and a bound on the others."""
        rate = -float(cells.centre[0].real)
        count, strength = self._alias_terms(
            function, whole, rate, self.accuracy * (100 if cells.basis is self.coarse else 3)
        )
        total = TaylorModel.constant(cells.basis, 0.0, strength * self._inverse_squares(count, cells))
        size, shifts = len(cells.centre), 2j * self.top * np.r_[-count:0, 1 : count + 1]
        for batch in np.array_split(shifts, min(2 * count, 1 + 2 * count * size // _BATCH)) if count else ():
            steps = None if cells.step is None else np.tile(cells.step, len(batch))
            terms = self.at(function, Cells(cells.basis, (batch[:, None] + cells.centre).ravel(), steps))
            total += terms.folded(size)
        return total

    def _alias_terms(self, function: Quotient, whole: Quotient, rate: float, accuracy: float) -> tuple[int, float]:
        """How many aliases each way are worth their cost, and c such that the others are at most c/|s|²."""

        def typical() -> tuple[float, float]:
            roots = np.abs(self.roots(self.family.poles.function))
            middle = min(float(np.median(roots)), self.top) if len(roots) else self.top
            return middle, np.abs(self.at(whole, Cells(self.points, np.array([(0.01 + 1j) * middle]))).centre[0])

        middle, size = self.once(("typical", whole), typical)
        majorant = self.majorant(
            self.once(("scaled", function), lambda: function * self.variables.s**2), rate, 0.99 * self.top
        )
        for count in range(min(2 << self.box.depth // len(self.box.ranges), _MOST_ALIASES)):
            strength = majorant.supremum(0.99 * (2 * count + 1) * self.top)
            if strength * inverse_squares(count, middle / self.top) <= accuracy * size * self.top**2:
                break
        return count, strength


def _product(total: TaylorModel, factors: list[tuple[TaylorModel, int]]) -> TaylorModel:
    for model, power in factors:
        for _ in range(abs(power)):
            total = total * model if power > 0 else total / model
    return total
