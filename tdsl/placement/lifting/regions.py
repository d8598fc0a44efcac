"""The sets on which a polynomial must be non-negative. `start` and `stop` are in t."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import chebyshev
from sympy import Expr

from tdsl.numeric.arrays import Reals
from tdsl.placement.lifting.bases import (
    chebyshev_samples,
    cylinder_degree,
    cylinder_factors,
    cylinder_index,
    cylinder_values,
    harmonics,
)


@dataclass(frozen=True)
class TimeSegment:
    """start <= t <= stop, in the local time -1 <= x <= 1. Its basis is the Chebyshev polynomials of x."""

    start: float
    stop: float

    def samples(self, count: int) -> Reals:
        """The first `count` basis functions, at points that cover the region closely."""
        return chebyshev_samples(count)


@dataclass(frozen=True)
class LambdaRange:
    """low <= λ <= high. Its basis is the Chebyshev polynomials of μ, which runs from -1 to 1 as λ does over that."""

    start: float
    stop: float
    low: float
    high: float

    def samples(self, count: int) -> Reals:
        """The first `count` basis functions, at points that cover the region closely."""
        return chebyshev_samples(count)


@dataclass(frozen=True)
class CylinderPatch:
    """The part of the cylinder with low <= λ <= high, |φ| <= `reach` and |λ - ψ(φ)| <= `band`, for φ = θτ - `middle`.

    `psi` holds ψ's coefficients on 1, cos φ, sin φ, cos 2φ, ...; `given` is ψ as the user wrote it. The tail has no ψ,
    and goes all the way round. The basis is that of `bases`, with μ running from -1 to 1.
    """

    start: float
    stop: float
    low: float
    high: float
    middle: float = 0.0
    reach: float = math.pi
    psi: tuple[float, ...] = ()
    band: float = math.inf
    given: Expr | None = None
    _samples: dict[int, Reals] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def degree(self) -> int:
        """The degree K of ψ."""
        return len(self.psi) // 2

    def local(self, lam: Reals) -> Reals:
        """μ, for each λ."""
        return (2 * lam - self.low - self.high) / (self.high - self.low)

    def angles(self, degree: int) -> Reals:
        """Enough angles φ to follow a polynomial of that degree."""
        return np.linspace(-self.reach, self.reach, 25 + 2 * int(4 * degree * self.reach))

    def levels(self, angles: Reals, degree: int) -> Reals:
        """Values of λ across the region, its edges included, with a column for each angle."""
        if not self.psi:
            across = np.linspace(self.low, self.high, 2 * degree + 3)
            return np.repeat(across[:, None], len(angles), axis=1)
        thin = self.band < 0.01 * (self.high - self.low)
        across = np.linspace(-self.band, self.band, 2 if thin else 5)
        return np.clip(harmonics(angles, self.degree) @ self.psi + across[:, None], self.low, self.high)

    def samples(self, count: int) -> Reals:
        """The first `count` basis functions, at points that cover the region closely."""
        if count not in self._samples:
            angles = self.angles(cylinder_degree(count))
            self._samples[count] = cylinder_values(
                self.local(self.levels(angles, cylinder_degree(count))), angles, count
            )
        return self._samples[count]

    def lowest(self, coefficients: Reals, most: int) -> Reals:
        """The basis functions at the points of a much finer grid where a polynomial is least."""
        count, degree = len(coefficients), cylinder_degree(len(coefficients))
        angles, table = self.angles(24 * degree), np.zeros((degree + 1, 2 * degree + 1))
        mu, table[cylinder_factors(count)] = self.local(self.levels(angles, degree)), coefficients
        values = chebyshev.chebval(mu, table @ harmonics(angles, degree).T, tensor=False)
        across, along = np.unravel_index(values.argsort(axis=None)[:most], values.shape)
        return cylinder_values(mu[across, along], angles[along], count)

    def nodes(self, count: int) -> Reals:
        """The first `count` basis functions on an arc, at just enough Chebyshev points to tell them apart."""
        degree = cylinder_degree(count)
        along, across = (np.cos(np.pi * (np.arange(n) + 0.5) / n) for n in (2 * degree + 3, degree + 1))
        angles = 2 * np.arcsin(math.sin(self.reach / 2) * along)
        levels = harmonics(angles, self.degree) @ self.psi + self.band * across[:, None]
        return cylinder_values(self.local(levels), angles, count)

    def inequalities(self) -> list[Reals]:
        """The polynomials that are >= 0 on the region, in its basis, each scaled to coefficients of at most 1.

        They are the band's two edges, the chord, and (λ - low)(high - λ). On an arc the others imply that last one,
        but without it a low relaxation order stalls far from the optimum.
        """
        height = np.zeros(9)
        height[0], height[cylinder_index(2, 0)] = 1.0, -1.0
        if not self.psi:
            return [height]
        above = np.zeros((max(self.degree, 1) + 1) ** 2)  # λ - ψ
        places = np.arange(len(self.psi))
        above[cylinder_index(0, (places + 1) // 2, 1 - places % 2)] = np.negative(self.psi)
        above[:2] += (self.low + self.high) / 2, (self.high - self.low) / 2
        band = self.band * np.eye(len(above))[0]
        chord = np.array([-math.cos(self.reach), 0.0, 1.0, 0.0])
        return [each / abs(each).max() for each in (band + above, band - above, chord, height)]


Region = TimeSegment | LambdaRange | CylinderPatch
