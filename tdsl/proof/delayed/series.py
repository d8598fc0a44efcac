"""Series of quasi-polynomials: in their delays, by long division, and in s about a point."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TypeVar

from flint import acb, acb_poly, arb, fmpq

from tdsl.algebra.delayed import Quasi, Transfer, common_step
from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Poly, S, is_schur
from tdsl.algebra.rational import Rat
from tdsl.runtime.clock import checkpoint

MOST_ECHOES = 1000
"""The terms of the series of 1/Δ that are tried, for a neutral part Δ whose delayed terms outweigh its first."""

MOST_POWERS = 120
"""The highest degree at which a neutral part is taken as a polynomial in one exponential."""

Coefficient = TypeVar("Coefficient", fmpq, Rat)
Train = Sequence[tuple[fmpq, fmpq]]
"""Σ c·exp(-θs) with constant c, as its pairs (θ, c) in ascending θ."""


def long_division(
    remainder: dict[fmpq, Coefficient], ratios: Sequence[tuple[fmpq, Coefficient]]
) -> Iterator[tuple[fmpq, Coefficient]]:
    """The terms of remainder/(1 + Σ ratio·exp(-θs)) that are not 0, in order of delay. It updates `remainder`."""
    while remainder:
        checkpoint()
        time = min(remainder)
        if value := remainder.pop(time):
            for delay, ratio in ratios:
                later, echo = time + delay, -value * ratio
                remainder[later] = remainder[later] + echo if later in remainder else echo
            yield time, value


def first_echoes(system: Transfer, count: int | None) -> list[tuple[fmpq, Rat]]:
    """The first terms of a system's expansion as Σ G(s)·exp(-θs), which is the method of steps."""
    (_, first), *others = system.den.terms
    remainder = {delay: Rat(poly, first) for delay, poly in system.num.terms}
    return list(islice(long_division(remainder, [(delay, Rat(poly, first)) for delay, poly in others]), count))


def delayed_part(quasi: Quasi) -> Quasi:
    """The normalised factor that is left without the polynomial one."""
    return quasi.reduced(quasi.content()).normalised()


def neutral_part(quasi: Quasi) -> Train:
    """Δ, the coefficient of the highest power of s."""
    degree = quasi.degree()
    return [(delay, poly[degree]) for delay, poly in quasi.terms if poly.degree() == degree]


def as_quasi(train: Train) -> Quasi:
    return Quasi.collect((delay, Poly([size])) for delay, size in train)


def weighted_sum(train: Train, rate: fmpq) -> arb:
    """Σ |c|·exp(rate·θ), which bounds the train for Re s >= -rate."""
    return sum((abs(size) * arb(rate * delay).exp() for delay, size in train), arb(0))


def inverse_norm(neutral: Train, rate: fmpq) -> arb | None:
    """A bound on the `weighted_sum` of the series of 1/Δ, where Δ starts with 1; None if none is found.

    After some terms E of that series, 1 = E·Δ + R. If R sums to less than 1, then 1/Δ = E/(1 - R).
    """
    remainder, total = {ZERO: ONE}, arb(0)
    tries = 1 if len(neutral) <= 2 else MOST_ECHOES
    for count, term in enumerate(islice(long_division(remainder, neutral[1:]), tries), 1):
        total += weighted_sum([term], rate)
        if count & (count - 1) == 0 or count == tries:
            rest = weighted_sum(list(remainder.items()), rate)
            if rest < 1 and (rest < 0.75 or count in (1, tries)):
                return (total / (1 - rest)).upper()
    return None


def never_fades(neutral: Train) -> bool:
    """Whether Δ is proved to have a zero with Re s >= 0. It then has infinitely many, and so has the loop, or nearly.

    Δ is a polynomial in z = exp(-unit·s). Reversed, its roots are inside the unit circle just if the echoes fade.
    """
    unit = common_step([as_quasi(neutral)])
    if not unit or abs(neutral[-1][1]) >= 1:
        return bool(unit)
    degree = int(neutral[-1][0] / unit)
    if degree > MOST_POWERS or sum(abs(size) for _, size in neutral[1:]) < 1:
        return False
    return not is_schur(sum((size * S ** (degree - int(delay / unit)) for delay, size in neutral), Poly()))


def derivative(quasi: Quasi) -> Quasi:
    return Quasi.collect((delay, poly.derivative() - poly * delay) for delay, poly in quasi.terms)


def taylor_at(quasi: Quasi, point: acb, count: int) -> acb_poly:
    """The first Taylor coefficients about a point."""
    found = [quasi.at(point)]
    for k in range(1, count):
        quasi = derivative(quasi) * fmpq(1, k)
        found.append(quasi.at(point))
    return acb_poly(found)
