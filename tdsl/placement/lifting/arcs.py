"""Algorithm 1: arcs and a tail that together hold the curve (cos θτ, sin θτ, exp(-τ)). Times here are in τ."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.placement.lifting import limits, symbols
from tdsl.placement.lifting.fits import fit, fit_error, local_series, rounding
from tdsl.placement.lifting.forms import lambda_range
from tdsl.placement.lifting.methods import Cylinder
from tdsl.placement.lifting.regions import CylinderPatch
from tdsl.runtime.clock import checkpoint

EPSILON = 0.01
"""The first ε, where the user gives none."""

DEGREE = 2
"""ψ's degree, where the user gives neither it nor an arc. It is the highest that leaves the band full multipliers."""

_SLACK = 1e-9
"""Ratios this close above a whole number count as that number."""


@dataclass(frozen=True)
class Arc:
    """|exp(-τ) - ψ| <= band is proved for start <= τ <= stop. ψ is in the angle from the arc's middle."""

    start: float
    stop: float
    psi: tuple[float, ...]
    band: float
    given: Expr | None = None

    @property
    def degree(self) -> int:
        return len(self.psi) // 2


Fitter = Callable[[float, float, int], Arc]
Window = tuple[float, float]


def fitter(theta: fmpq) -> Fitter:
    """Fits an arc at a degree. Arcs of one length differ only by a factor, so they share a fit and its proof."""

    @cache
    def centred(half: float, degree: int) -> tuple[tuple[float, ...], float]:
        checkpoint()
        psi = fit(theta, half, degree)
        return psi, fit_error(psi, theta, 0.0, half) + rounding(psi)

    def fitted(start: float, stop: float, degree: int) -> Arc:
        psi, error = centred(float(f"{(stop - start) / 2 * (1 + 1e-8) + 1e-12:.9e}"), degree)
        scale = math.exp(-(start + stop) / 2)
        # The last term is for the rounding of the centre, and so of `scale` and of the middle angle.
        band = scale * error + 1e-15 * (1 + stop) * math.exp(-start)
        return Arc(start, stop, tuple(scale * each for each in psi), band)

    return fitted


def longest_arc(method: Cylinder, theta: fmpq) -> float:
    """T: the user's, or else one that suits the degree."""
    period = 2 * math.pi / float(theta)
    if method.arc is not None and method.arc >= period:
        raise SpecError(
            f"Cylinder(arc={method.arc:g}) goes all the way round the cylinder: with θ = {theta}, it must be below "
            f"2π/θ = {period:.6g}"
        )
    return method.arc or (min(1.0, period / 4) if method.degree is None else 0.75 * period)


def first_arcs(method: Cylinder, theta: fmpq, windows: Sequence[Window]) -> tuple[list[Arc], float]:
    """The arcs that the windows need, and where the tail begins."""
    epsilon = method.epsilon or EPSILON
    if epsilon < limits.MIN_EPSILON:
        raise LimitExceeded(f"Cylinder(epsilon={epsilon:g}) is below the limit of {limits.MIN_EPSILON:g}: raise it")
    end = -math.log(epsilon)
    if method.psi is not None:
        return _given_arcs(method, method.psi, theta, epsilon), end
    return cover(method, theta, windows, 0.0, end, epsilon), end


def cover(
    method: Cylinder, theta: fmpq, windows: Sequence[Window], begin: float, end: float, epsilon: float
) -> list[Arc]:
    """Steps 2 to 5 from `begin` to `end`: equal arcs between the windows' edges, each with a ψ within ε."""
    length, fitted = longest_arc(method, theta), fitter(theta)
    edges = sorted({begin, end, *(edge for window in windows for edge in window if begin < edge < end)})
    stretches = [(a, b) for a, b in pairwise(edges) if any(start < b and a < stop for start, stop in windows)]
    counts = [max(1, math.ceil(min((b - a) / length, 1e18) - _SLACK)) for a, b in stretches]
    check_count(sum(counts))
    pending = [
        pair
        for (a, b), count in zip(stretches, counts)
        for pair in pairwise([*(a + (b - a) * k / count for k in range(count)), b])
    ]
    if method.arc is not None and method.degree is None:
        return [_least_degree(fitted, start, stop, epsilon) for start, stop in pending]
    arcs: list[Arc] = []
    while pending:
        check_count(len(arcs) + len(pending))
        start, stop = pending.pop()
        if (arc := fitted(start, stop, method.degree or DEGREE)).band <= epsilon:
            arcs.append(arc)
        else:
            pending += [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
    return arcs[::-1]


def check_count(count: int) -> None:
    if count > limits.MAX_ARCS:
        raise LimitExceeded(
            f"Cylinder needs {count} arcs or more, past the limit of {limits.MAX_ARCS}: raise epsilon, arc or degree, "
            "or use method=Segments()"
        )


def clipped(arc: Arc, start: float, stop: float, theta: float) -> Arc:
    """The part of an arc that lies in a window. Only the user's arcs cross a window's edge."""
    start, stop = max(start, arc.start), min(stop, arc.stop)
    if (start, stop) == (arc.start, arc.stop):
        return arc
    return replace(arc, start=start, stop=stop, psi=local_series(arc.given, theta * (start + stop) / 2))


def arc_patch(arc: Arc, m: float, theta: float) -> CylinderPatch:
    """Step 6."""
    low, high = lambda_range(arc.start, arc.stop)
    low, high = max(0.0, low - 2 * arc.band), high + 2 * arc.band  # wide enough not to cut a corner off the band
    middle, reach = theta * (arc.start + arc.stop) / 2, theta * (arc.stop - arc.start) / 2
    return CylinderPatch(arc.start * m, arc.stop * m, low, high, middle, reach, arc.psi, arc.band, arc.given)


def tail_patch(start: float, stop: float, m: float) -> CylinderPatch:
    """Step 1."""
    return CylinderPatch(start * m, stop * m, *lambda_range(start, stop))


def _least_degree(fitted: Fitter, start: float, stop: float, epsilon: float) -> Arc:
    for degree in range(1, 2 * limits.MAX_ORDER + 1):
        if (arc := fitted(start, stop, degree)).band <= epsilon:
            return arc
    raise LimitExceeded(
        f"no ψ up to the limit of degree {2 * limits.MAX_ORDER} fits exp(-τ) within {epsilon:g} for "
        f"{start:.4g} <= τ <= {stop:.4g}: shorten arc, or raise epsilon"
    )


def _given_arcs(method: Cylinder, psis: Sequence[Expr], theta: fmpq, epsilon: float) -> list[Arc]:
    end, count = -math.log(epsilon), len(psis)
    check_count(count)
    if method.arc is not None:
        needed = max(1, math.ceil(min(end / longest_arc(method, theta), 1e18) - _SLACK))
        if needed != count:
            raise SpecError(f"epsilon and arc make {needed} arcs, and psi has {count}: give one ψ for each arc")
    if end / count >= 2 * math.pi / float(theta):
        raise SpecError(
            f"psi has too few polynomials: with θ = {theta}, each of its {count} arcs goes all the way round the "
            "cylinder. Give more, or the theta that they were fitted for"
        )
    arcs = []
    for index, (given, (start, stop)) in enumerate(
        zip(psis, pairwise([*(end * k / count for k in range(count)), end]))
    ):
        if (degree := sympy.Poly(given, symbols.u, symbols.v).total_degree()) > 2 * limits.MAX_ORDER:
            raise LimitExceeded(f"psi[{index}] has degree {degree}, past the limit of {2 * limits.MAX_ORDER}: lower it")
        centre, half = (start + stop) / 2, (stop - start) / 2 + 1e-12
        psi = local_series(given, float(theta) * centre)
        error = fit_error(psi, theta, centre, half)
        if epsilon < error < 1.1 * epsilon:
            error = fit_error(psi, theta, centre, half, density=64)
        if not error + rounding(psi) <= epsilon:
            raise SpecError(
                f"psi[{index}] misses exp(-τ) by about {error:.3g} for {start:.4g} <= τ <= {stop:.4g} with θ = "
                f"{theta}, which is more than epsilon = {epsilon:.3g}: fit it closer, or give the theta that it was "
                "fitted for"
            )
        arcs.append(Arc(start, stop, psi, epsilon, given))
    return arcs
