"""The poles of a response: exact factors over the rationals, then each factor's roots in disjoint balls."""

import cmath
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from flint import acb, acb_poly, arb, fmpq

from tdsl.algebra.numbers import ZERO, log2_size, precision
from tdsl.algebra.polynomials import Poly, monic
from tdsl.proof.balls import Exhausted, Number
from tdsl.runtime.clock import checkpoint

ROOT_BUDGET = 6_000_000
"""The most pairwise corrections, at 128 bits, spent on the roots of one irreducible factor."""


@dataclass(frozen=True, eq=False)
class Root:
    """A real root, or the upper one of a conjugate pair.

    `rate` is its real part, exact whenever that is rational. `omega_squared` is the square of its imaginary part, if
    it is known exactly; it is 0 for a real root.
    """

    value: acb
    rate: Number
    omega_squared: fmpq | None

    @cached_property
    def is_real(self) -> bool:
        return self.omega_squared is not None and not self.omega_squared


ORIGIN = Root(acb(0), ZERO, ZERO)


@dataclass(eq=False)
class Factor:
    """A monic irreducible polynomial, with the roots found so far at each accuracy."""

    poly: Poly
    _roots: dict[int, list[Root]] = field(default_factory=dict)
    _points: list[acb] = field(default_factory=list)
    _work: float = 0

    def roots(self, bits: int) -> list[Root]:
        """The roots, to that many bits relative to their size."""
        if bits not in self._roots:
            with precision(bits):
                self._roots[bits] = _by_formula(self.poly) if self.poly.degree() <= 2 else self._isolate(bits)
        return self._roots[bits]

    def _isolate(self, bits: int) -> list[Root]:
        """Aberth's iteration proposes the roots, and `_certify` alone vouches for them."""
        degree = self.poly.degree()
        points = self._points = self._points or _guesses(self.poly)
        working, accuracy = bits + 32 + 2 * degree, arb(2) ** -bits
        while self._work < ROOT_BUDGET:
            with precision(working):
                poly = acb_poly(self.poly)
                slope = poly.derivative()
                while self._work < ROOT_BUDGET:
                    checkpoint()
                    self._work += degree * (degree + 8) * (1 + (working / 600) ** 1.6)
                    steps = [poly(point) / slope(point) for point in points]
                    if all(abs(step) < accuracy * abs(point) for step, point in zip(steps, points)):
                        if roots := _certify(self.poly, points, steps):
                            return roots
                        accuracy *= accuracy
                    if all(map(_is_noise, steps)):
                        break
                    _improve(points, steps)
            working *= 2
        raise Exhausted(f"the roots of a factor of degree {degree} are too close to separate within the budget")


class Spectrum:
    """Factors denominators. Those of one loop share most factors, so each is found, and solved, only once."""

    def __init__(self) -> None:
        self._factors: list[Factor] = []
        self._seen: list[tuple[Poly, list[tuple[Factor, int]]]] = []

    def factor(self, poly: Poly) -> list[tuple[Factor, int]]:
        """The irreducible factors of a non-zero polynomial, with their multiplicities."""
        for seen, found in self._seen:
            if seen == poly:
                return found
        found, rest = [], poly
        for factor in self._factors:
            count = 0
            while (split := divmod(rest, factor.poly))[1].is_zero():
                rest, count = split[0], count + 1
            if count:
                found.append((factor, count))
        new = [(Factor(monic(irreducible)), int(count)) for irreducible, count in rest.factor()[1]]
        self._factors += [factor for factor, _ in new]
        self._seen.append((poly, found + new))
        return found + new


def _by_formula(poly: Poly) -> list[Root]:
    if poly.degree() == 1:
        return [Root(acb(-poly[0]), -poly[0], ZERO) if poly[0] else ORIGIN]
    centre = -poly[1] / 2
    omega_squared = poly[0] - centre * centre
    if omega_squared > 0:
        return [Root(acb(centre, arb(omega_squared).sqrt()), centre, omega_squared)]
    far = centre + arb(-omega_squared).sqrt() * (1 if centre > 0 else -1)
    return [Root(acb(root), root, ZERO) for root in (far, poly[0] / far)]


def _guesses(poly: Poly) -> list[acb]:
    """Starting points, nudged apart and off the real axis."""
    degree = poly.degree()
    scale = fmpq(2) ** (log2_size(poly[0]) // degree)
    scaled = monic(poly(Poly([0, scale]))).coeffs()
    spread = max(abs(log2_size(coefficient)) for coefficient in scaled if coefficient)
    if spread < 900:
        guesses = [acb(complex(z)) for z in np.roots([float(coefficient) for coefficient in reversed(scaled)])]
    else:
        guesses = [acb(2) ** (spread * (2 * k - degree) // degree**2) * cmath.exp(2.4j * k) for k in range(degree)]
    return [
        ((z + (abs(z) + arb(2) ** (-spread - 9)) * acb(1e-14 * cmath.exp(1j * (k + 1)))) * scale).mid()
        for k, z in enumerate(guesses)
    ]


def _is_noise(step: acb) -> bool:
    return not abs(step.mid()) > 16 * step.rad()


def _improve(points: list[acb], steps: list[acb]) -> None:
    for k, (point, step) in enumerate(zip(points, steps)):
        if not _is_noise(step):
            repulsion = sum(1 / (point - other) for other in points if other is not point)
            moved = point - step.mid() / (1 - step.mid() * repulsion)
            points[k] = moved.mid() if moved.is_finite() else point


def _certify(poly: Poly, points: list[acb], steps: list[acb]) -> list[Root]:
    """The roots, or nothing if the points do not isolate them.

    A disc of radius n·|p/p'| about any point holds a root. So n disjoint boxes, each around such a disc, hold one
    each. A root is its own mirror image if its box holds that image: in the real axis, or in the line Re s = centre
    when the polynomial is symmetric about it. An irreducible polynomial has no other roots with a rational real part.
    """
    degree = poly.degree()
    centre = -poly[degree - 1] / degree
    symmetric = not any(poly(Poly([centre, 1])).coeffs()[1::2])
    roots = []
    for point, step in zip(points, steps):
        blur = arb(0, degree * abs(step))
        re, im = point.real + blur, point.imag + blur
        if im < 0:
            continue
        rate: Number = re
        if symmetric and re.overlaps(arb(centre)):
            re, rate = re.union(2 * centre - re), centre
        roots.append((acb(re, im if im > 0 else im.union(-im)), rate, im > 0))
    if sum(1 + paired for _, _, paired in roots) != degree:
        return []
    if any(box.overlaps(other) for k, (box, _, _) in enumerate(roots) for other, _, _ in roots[:k]):
        return []
    return [Root(box, rate, None) if paired else Root(acb(box.real), rate, ZERO) for box, rate, paired in roots]
