"""A controller as difference equations, in exact numbers.

They are written in Δ = z - 1, where poles keep their relative accuracy as dt shrinks. A `Quasi` here is
Σ p(Δ)·z^-lag with whole lags, so that a delay line of any length is one term.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from flint import fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import dyadic, to_float
from tdsl.algebra.polynomials import Poly, is_schur, valuation
from tdsl.algebra.rational import Rat
from tdsl.system.matrix import ControlLaw
from tdsl.system.matrix_poles import common_denominator, numerators

Z = Poly([1, 1])
"""z, as a polynomial in Δ."""

_GAP = 8
"""A polynomial in z with this many zeros in a row is read as holding a delay line."""


@dataclass(frozen=True)
class Recurrence:
    """One output v of a controller: den·v = Σ forward[k]·r[k] - Σ feedback[k]·y[k].

    den starts with a monic term without lag, and no term anywhere has a higher degree than that.
    """

    den: Quasi
    forward: tuple[Quasi, ...]
    feedback: tuple[Quasi, ...]

    @property
    def order(self) -> int:
        """The number of states, not counting those of a delay line."""
        return self.den.degree()


@dataclass(frozen=True)
class SampledLaw:
    """One recurrence for each actuator. A cascade also has its `blocks`, outermost first.

    The controller's poles are the zeros of the rows' denominators, with those of `hidden.num` added, which no row
    shows, and those of `hidden.den` taken off, which several rows share.
    """

    rows: tuple[Recurrence, ...]
    hidden: Rat = field(default_factory=lambda: Rat(1))
    blocks: tuple[SampledLaw, ...] = ()

    @property
    def order(self) -> int:
        return sum(row.order for row in self.rows) - self.hidden.relative_degree


def tustin_rate(dt: fmpq, prewarp: fmpq | None) -> fmpq:
    """The c in s = c·(z - 1)/(z + 1)."""
    return 2 / dt if prewarp is None else dyadic(to_float(prewarp) / math.tan(to_float(prewarp * dt / 2)))


def sampled_law(law: ControlLaw, dt: fmpq, prewarp: fmpq | None) -> SampledLaw:
    """The law as it is if it is in z, and otherwise by Tustin's rule."""
    entries = [forward + feedback for forward, feedback in zip(law.forward, law.feedback)]
    rows = [[den, *numerators(row, den)] for row, den in zip(entries, map(common_denominator, entries))]
    hidden = Transfer(law.modes, math.prod((row[0] for row in rows), start=Quasi.of(1))).lowest_terms().rational
    if hidden is None:
        raise LimitExceeded(
            "several of the controller's outputs share one predictor, which cannot be sampled: give each output a "
            "predictor of its own, or use a controller without delays"
        )
    if law.discrete:
        rows = [_from_z(row) for row in rows]
        hidden = Rat(*(p.right_shift(valuation(p))(Z) for p in (hidden.num, hidden.den)))
    else:
        rate = tustin_rate(dt, prewarp)
        rows = [_from_s(row, dt, rate) for row in rows]
        hidden = Rat(*(_from_s([Quasi.of(p)], dt, rate)[0].terms[0][1] for p in (hidden.num, hidden.den)))
    count = len(law.forward[0])
    return SampledLaw(
        tuple(Recurrence(den, tuple(nums[:count]), tuple(nums[count:])) for den, *nums in rows),
        hidden,
        tuple(sampled_law(block, dt, prewarp) for block in law.blocks),
    )


def is_stable_in_change(poly: Poly) -> bool:
    """Whether every root of a polynomial in Δ has |z| < 1."""
    return is_schur(poly(Poly([-1, 1])))


def in_s(num: Quasi, den: Quasi, dt: fmpq) -> Transfer:
    """The ratio of two functions of Δ, with exp(s·dt) for z."""

    def spread(quasi: Quasi) -> Quasi:
        powers = ((lag, poly(Poly([-1, 1])).coeffs()) for lag, poly in quasi.terms)
        return Quasi.collect(((lag - k) * dt, Poly([c])) for lag, row in powers for k, c in enumerate(row))

    return Transfer(spread(num), spread(den))


def _from_s(row: list[Quasi], dt: fmpq, rate: fmpq) -> list[Quasi]:
    """Put s = rate·Δ/(Δ + 2). A delay that is not whole samples interpolates between its two neighbours."""
    order = max(quasi.degree() for quasi in row)
    powers = [Poly([0, rate]) ** k * Poly([2, 1]) ** (order - k) for k in range(order + 1)]

    def substituted(quasi: Quasi) -> Quasi:
        terms = []
        for delay, poly in quasi.terms:
            if delay < 0:
                raise SpecError("the controller is not causal: it holds an advance. Keep only delays, exp(-θ*s)")
            image = sum((c * power for c, power in zip(poly.coeffs(), powers)), Poly())
            lag = fmpq((delay / dt).floor())
            terms += [(lag, image * (1 + lag - delay / dt)), (lag + 1, image * (delay / dt - lag))]
        return Quasi.collect(terms)

    images = [substituted(quasi) for quasi in row]
    lag, first = images[0].terms[0]
    if lag or first.degree() < order:
        raise SpecError(
            f"dt = {to_float(dt):g} puts the controller's pole at 2/dt, which Tustin's rule sends to infinity: use a "
            "much smaller dt"
        )
    return [image * (1 / first.leading_coefficient()) for image in images]


def _from_z(row: list[Quasi]) -> list[Quasi]:
    polys = [quasi.terms[0][1] if quasi else Poly() for quasi in row]
    top = int(polys[0].degree())
    if (ahead := max(poly.degree() for poly in polys) - top) > 0:
        raise SpecError(
            "the controller is not causal: its numerator has a higher degree in z than its denominator, so it needs "
            f"samples that are still to come. Divide it by {'z' if ahead == 1 else f'z**{ahead}'}"
        )
    runs = [_runs([top - k for k in range(poly.degree(), -1, -1) if poly[k]]) for poly in polys]
    order = max(last - first for own in runs for first, last in own)

    def lagged(poly: Poly, own: list[tuple[int, int]]) -> Quasi:
        terms = []
        for first, last in own:
            lag = max(last - order, 0)
            run = Poly([poly[top - k] for k in range(last, first - 1, -1)])
            terms.append((fmpq(lag), run.left_shift(order + lag - last)(Z) / polys[0].leading_coefficient()))
        return Quasi.collect(terms)

    return [lagged(poly, own) for poly, own in zip(polys, runs)]


def _runs(lags: list[int]) -> list[tuple[int, int]]:
    """The first and the last of each stretch of ascending lags that has no long gap."""
    runs: list[tuple[int, int]] = []
    for lag in lags:
        runs.append((runs.pop()[0] if runs and lag - runs[-1][1] <= _GAP else lag, lag))
    return runs
