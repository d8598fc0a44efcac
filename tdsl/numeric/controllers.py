"""Candidate controllers of one structure, as arrays of coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from tdsl.numeric.arrays import Complexes, Indices, Reals

Coefficients = Mapping[float, Reals]
"""Σ p(x)·exp(-θs), as p's ascending coefficients for each delay θ: a row for each candidate, or one row for all."""


@dataclass(frozen=True, eq=False)
class Controllers:
    """The laws c[i]·u[i] = Σ f[i][k]·r[k] - Σ d[i][k]·y[k], with one denominator for each actuator.

    `poles` has the controller's poles for its zeros, if the product of the c[i] does not. The polynomials are in
    `variable`. In a sampled loop, s stands for Tustin's rule.

    Examples
    --------
    >>> gains = {0.0: np.array([[20.0, 3.0], [10.0, 2.0]])}
    >>> len(Controllers(({0.0: np.array([[0.0, 1.0]])},), ((gains,),), ((gains,),)))  # two PI controllers
    2
    """

    c: tuple[Coefficients, ...]
    d: tuple[tuple[Coefficients, ...], ...]
    f: tuple[tuple[Coefficients, ...], ...]
    poles: Coefficients | None = None
    variable: Literal["s", "z", "z-1"] = "s"

    def __len__(self) -> int:
        return self._count

    def take(self, rows: Sequence[int] | Indices) -> Controllers:
        """Some of the candidates."""

        def some(entry: Coefficients) -> Coefficients:
            return {delay: p if len(p) == 1 else p[np.asarray(rows)] for delay, p in entry.items()}

        d, f = (tuple(tuple(map(some, row)) for row in rows) for rows in (self.d, self.f))
        return Controllers(tuple(map(some, self.c)), d, f, self.poles and some(self.poles), self.variable)

    @cached_property
    def degrees(self) -> list[int]:
        """The highest power in each actuator's law."""
        rows = ((c, *d, *f) for c, d, f in zip(self.c, self.d, self.f))
        return [max(p.shape[1] for entry in row for p in entry.values()) - 1 for row in rows]

    @property
    def delays(self) -> set[float]:
        return {delay for entry in self._entries() for delay in entry if delay}

    def round_trip(self, dead_time: float) -> float:
        """The longest delay once round a loop whose plant has that dead time."""
        feedback = max((delay for row in self.d for entry in row for delay in entry), default=0.0)
        return max(feedback + dead_time, *(delay for entry in self.c for delay in entry))

    def corners(self, nyquist: float) -> Reals:
        """Frequencies that span those of all the polynomials' roots, but for 0."""
        sizes = [1 / np.array(list(self.delays))]
        unit = 1.0 if self.variable == "s" else nyquist / np.pi
        for p in (p for entry in self._entries() for p in entry.values()):
            p = np.abs(_about_one(p) if self.variable == "z" else p)
            used = np.flatnonzero(p.any(axis=0))
            sizes.append(unit * ((p[:, used[:-1]] / p[:, used[1:]]) ** (1 / np.diff(used))).ravel())
        found = np.concatenate(sizes)
        return found[np.isfinite(found) & (found > 0)]

    def roots(self) -> Complexes:
        """The poles without regard to delays, in `variable`: a row for each candidate. An improper law has inf."""
        found = [np.zeros((len(self), 0), complex)]
        for entry in self.c if self.poles is None else (self.poles,):
            p = entry[0.0][:, : np.flatnonzero(entry[0.0].any(axis=0)).max(initial=0) + 1]
            companion = np.tile(np.eye(p.shape[1] - 1, k=-1), (len(self), 1, 1))
            companion[:, :, -1:] = np.nan_to_num(-p[:, :-1, None] / p[:, -1:, None], posinf=0, neginf=0)
            found.append(np.linalg.eigvals(companion))
        missing = sum(self.degrees) - sum(x.shape[1] for x in found) if self.poles is None else 0
        return np.hstack([*found, np.full((len(self), missing), np.inf + 0j)])

    @cached_property
    def _count(self) -> int:
        return max(len(p) for entry in self._entries() for p in entry.values())

    def _entries(self) -> Iterator[Coefficients]:
        for c, d, f in zip(self.c, self.d, self.f):
            yield from (c, *d, *f)


def _about_one(p: Reals) -> Reals:
    """Polynomials in z, as ones in z - 1. What cancels to round-off is 0."""
    binomials = np.array([[math.comb(n, k) for k in range(p.shape[1])] for n in range(p.shape[1])], float)
    shifted = p @ binomials
    return np.where(np.abs(shifted) > 1e-14 * (np.abs(p) @ binomials), shifted, 0)
