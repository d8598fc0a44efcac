"""Exact partial fractions of responses with simple poles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb, fmpq, fmpq_mat
from sympy import Basic

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import ZERO, midpoint, precision, to_float
from tdsl.algebra.polynomials import Poly, S
from tdsl.algebra.response import Part, modes_of
from tdsl.language.constants import to_sympy
from tdsl.numeric.arrays import Reals
from tdsl.proof.rational.roots import Spectrum

Row = tuple[fmpq, ...]


class Inexpressible(Exception):
    """Why a response is not a sum of the modes that a method knows."""

    def error(self, method: str, source: Basic | None) -> SpecError:
        return SpecError(f"{method} cannot express {source}: {self}. Use method=Segments(), which can")


@dataclass(frozen=True)
class ExactMode:
    """(cos · cos βt + sin · sin βt) exp(-αt), with α the `rate` and β the `frequency`, for each column of a Part.

    An irrational β is rounded to 60 digits, and the mode is then not `exact`. `cos` and `sin` are empty until `expand`.
    """

    rate: fmpq
    frequency: fmpq = ZERO
    cos: Row = ()
    sin: Row = ()
    exact: bool = True


Located = list[tuple[Part, Poly, ExactMode]]
"""Each pole as a mode without amplitudes, beside its part and its factor of that part's denominator."""


def locate(parts: Sequence[Part], spectrum: Spectrum) -> Located:
    """The poles of a response, slowest first."""
    found = []
    for part in parts:
        if part.anchor and part.den != S:
            raise Inexpressible(f"it holds a signal that begins or changes shape at t = {to_sympy(part.anchor)}")
        for factor, count in spectrum.factor(part.den):
            mode = _mode(factor.poly)
            if mode.rate < 0 or (count > 1 and not mode.rate):
                raise Inexpressible("it holds a term that grows without bound")
            if count > 1:
                raise Inexpressible(f"its pole {describe(mode)} is repeated")
            found.append((part, factor.poly, mode))
    return sorted(found, key=lambda each: (each[2].rate, each[2].frequency))


def expand(located: Located) -> tuple[ExactMode, ...]:
    """The modes, with their amplitudes."""
    modes = []
    for part, factor, mode in located:
        nums = modes_of(part, factor).nums
        if mode.frequency:
            sin = tuple((num[0] - mode.rate * num[1]) / mode.frequency for num in nums)
            modes.append(replace(mode, cos=tuple(num[1] for num in nums), sin=sin))
        else:
            modes.append(replace(mode, cos=tuple(num[0] for num in nums), sin=(ZERO,) * len(nums)))
    return tuple(modes)


def describe(mode: ExactMode) -> str:
    """The pole, or the pair."""
    return f"{to_float(-mode.rate):.10g}" + (f" ± {to_float(mode.frequency):.10g}j" if mode.frequency else "")


def derivative(modes: Sequence[ExactMode], scale: fmpq) -> tuple[ExactMode, ...]:
    """The derivative in t, times a scale."""
    return tuple(
        replace(
            mode,
            cos=tuple(scale * (mode.frequency * sin - mode.rate * cos) for cos, sin in zip(mode.cos, mode.sin)),
            sin=tuple(-scale * (mode.frequency * cos + mode.rate * sin) for cos, sin in zip(mode.cos, mode.sin)),
        )
        for mode in modes
        if mode.rate or mode.frequency
    )


def starts_at_zero(modes: Sequence[ExactMode]) -> bool:
    """Whether a response that is not 0 throughout is 0 at t = 0 in every column."""
    return bool(modes) and not any(sum(column) for column in zip(*(mode.cos for mode in modes)))


def amplitudes(modes: Sequence[ExactMode], basis: fmpq_mat) -> tuple[Reals, Reals]:
    """The amplitudes of the cosines and of the sines, as matrices on (1, x)."""
    exact = fmpq_mat([list(row) for mode in modes for row in (mode.cos, mode.sin)]) * basis
    both = np.array([to_float(entry) for entry in exact.entries()]).reshape(len(modes), 2, -1)
    return both[:, 0], both[:, 1]


def _mode(factor: Poly) -> ExactMode:
    if factor.degree() == 1:
        return ExactMode(factor[0])
    rate = factor[1] / 2
    square = factor[0] - rate * rate
    if factor.degree() > 2 or square < 0:
        raise Inexpressible(f"its poles at the roots of {to_sympy(factor)} are irrational")
    root = fmpq(square.p.isqrt(), square.q.isqrt())
    if root * root == square:
        return ExactMode(rate, root)
    with precision(200):
        return ExactMode(rate, midpoint(arb(square).sqrt()), exact=False)
