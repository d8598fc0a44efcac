"""Claims as exact polynomials in λ = exp(-τ), cos θτ and sin θτ, where τ = t/m."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from flint import fmpq

from tdsl.algebra.numbers import ONE, ZERO, to_float
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.bounds import SignBound
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting.modes import ExactMode, Inexpressible, Located, describe, locate


@dataclass(frozen=True)
class LiftedForm:
    """A claim's response, divided by λ^`power` (1 - λ)^`roots` and then differentiated `derivatives` times in τ.

    The modes are in the user's units, with a column for the constant and for each free variable. `unit` is their
    typical size. With a `norm`, each oscillating mode stands for its lower bound in that norm.
    """

    modes: tuple[ExactMode, ...]
    unit: float
    power: int = 0
    roots: int = 0
    derivatives: int = 0
    norm: int | None = None


@dataclass(frozen=True)
class Lifting:
    """τ = t/m, and the angle on the cylinder is θτ."""

    m: fmpq
    theta: fmpq


def find_poles(model: ConvexModel, method: str, real: bool = False, rational: bool = False) -> list[Located]:
    """The poles of every claim, if a method that needs them `real`, or `rational` in frequency too, can take them."""
    found = []
    for claim in model.claims:
        try:
            found.append(locate(claim.response.parts, model.exact.shared.spectrum))
            for _, _, mode in found[-1]:
                if real and mode.frequency:
                    raise Inexpressible(f"it oscillates, with the poles {describe(mode)}, which need Cylinder at least")
                if rational and not mode.exact:
                    raise Inexpressible(f"the frequency of its poles {describe(mode)} is irrational")
        except Inexpressible as reason:
            raise reason.error(method, claim.source) from None
    return found


def time_scale(model: ConvexModel, located: Sequence[Located]) -> fmpq:
    """m: the least number that makes every decay rate whole."""
    rates = (mode.rate for poles in located for _, _, mode in poles)
    return 1 / _common_measure(rates, (-re for re, _ in model.youla.poles))


def base_frequency(model: ConvexModel, located: Sequence[Located], m: fmpq) -> fmpq:
    """The greatest θ of which each frequency, times m, is a whole multiple."""
    frequencies = (mode.frequency * m for poles in located for _, _, mode in poles if mode.exact)
    return _common_measure(frequencies, (im * m for _, im in model.youla.poles))


def lifted_degree(poles: Located, m: fmpq, theta: fmpq | None = None) -> int:
    """A claim's degree once divided by its slowest power of λ: in λ alone, or with θ in λ, u and v together."""
    modes = [mode for _, _, mode in poles]
    degrees = ((mode.rate - modes[0].rate + (mode.frequency / theta if theta else 0)) * m for mode in modes)
    return int(max(degrees, default=ZERO))


def divided(modes: Sequence[ExactMode], m: fmpq, unit: float) -> LiftedForm:
    """The response over its slowest power of λ. Otherwise it would be 0 at λ = 0, and have no margin there."""
    slowest = modes[0].rate
    return LiftedForm(tuple(replace(mode, rate=mode.rate - slowest) for mode in modes), unit, int(slowest * m))


def row_size(rows: Reals) -> float:
    """What to divide a condition by, given its rows over its region.

    The sampled problem sets the margin, and its rows have length 1. Dividing by the shortest row here keeps that margin
    from costing more than it does there, as far as the solver's accuracy allows.
    """
    lengths = np.linalg.norm(rows, axis=-1)
    return float(max(lengths.min(), 1e-3 * lengths.max())) or 1.0


def window(claim: SignBound) -> tuple[float, float]:
    """The claim's window in floats. One too short for them is lengthened, not lost."""
    start = to_float(claim.start)
    return start, math.inf if claim.stop is None else max(to_float(claim.stop), start * (1 + 1e-12) + 1e-300)


def lambda_range(start: float, stop: float) -> tuple[float, float]:
    """An interval that holds exp(-τ) for start <= τ <= stop, whatever the rounding."""
    low = math.exp(-stop) * (1 - 1e-15 * (1 + stop)) if stop < 600 else 0.0
    return low, min(1.0, math.exp(-min(start, 600)) * (1 + 1e-15 * (1 + min(start, 600))))


def _common_measure(present: Iterable[fmpq], absent: Iterable[fmpq]) -> fmpq:
    """The greatest number that divides them all.

    Closed-loop poles that no claim holds count as well, so that any signal can be inspected in the same coordinates,
    unless they would raise the degree more than fourfold.
    """
    needed = reduce(fmpq.gcd, present, ZERO)
    wanted = reduce(fmpq.gcd, absent, needed)
    return (wanted if needed <= 4 * wanted else needed) or ONE
