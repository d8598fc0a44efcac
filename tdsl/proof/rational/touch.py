"""Exact arguments for waves that touch 0 inside their window, where no enclosure can show that they stay above it."""

from math import lcm

from flint import fmpq

from tdsl.algebra.numbers import ONE, ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.response import Part, modes_of
from tdsl.proof.balls import square_root
from tdsl.proof.rational.realroots import is_nonnegative
from tdsl.proof.rational.waveform import Waveform, polynomial_part

MOST_POWERS = 200
"""The highest degree of a polynomial in exp(-t/m), or in exp(jθt), that is tried."""


def touches_from_above(wave: Waveform, start: fmpq, stop: fmpq | None) -> bool:
    """Whether exact arithmetic shows that the wave is not negative on the window. False says nothing.

    It applies where every pole has a rational real part, and the wave is a polynomial in one exponential, or a sum
    over the real parts σ of exp(στ) times a polynomial in τ or a periodic function, none of them negative.
    """
    if wave.transform is None:
        return False
    roots = [(mode.root, len(mode.coefficients)) for mode in wave.all_modes()]
    if not all(isinstance(root.rate, fmpq) and root.omega_squared is not None for root, _ in roots):
        return False
    num, den = wave.transform
    common = num.gcd(den)
    whole = Part(ZERO, (num // common,), den // common)
    if all(root.is_real and count == 1 for root, count in roots) and _in_one_exponential(
        whole, [root.rate for root, _ in roots]
    ):
        return True
    for rate in {root.rate for root, _ in roots}:
        squares = [root.omega_squared for root, count in roots if root.rate == rate for _ in range(count)]
        shift, factor = Poly([rate, 1]), Poly([1])
        for omega_squared in squares:
            factor *= _pair(omega_squared)
        group = modes_of(Part(ZERO, (whole.nums[0](shift),), whole.den(shift)), factor)
        if not (_periodic(group, squares) if any(squares) else is_nonnegative(polynomial_part(group)[0], start, stop)):
            return False
    return True


def _pair(omega_squared: fmpq) -> Poly:
    return Poly([omega_squared, 0, 1] if omega_squared else [0, 1])


def _in_one_exponential(part: Part, rates: list[fmpq]) -> bool:
    """Whether Σ c·exp(rate·τ), as a polynomial in λ = exp(-τ/m), is not negative on [0, 1]."""
    gaps, unit = [max(rates) - rate for rate in rates], ZERO
    for gap in gaps:
        unit = unit.gcd(gap)
    if not unit or max(gaps) / unit > MOST_POWERS:
        return False
    slope, poly = part.den.derivative(), Poly()
    for rate, gap in zip(rates, gaps):
        poly += Poly([part.nums[0](rate) / slope(rate)]).left_shift(int(gap / unit))
    return is_nonnegative(poly, ZERO, ONE)


def _periodic(part: Part, squares: list[fmpq]) -> bool:
    """Whether c + Σ (a·cos ωτ + b·sin ωτ), with these values of ω², is nowhere negative.

    With ω = kθ and x = θ·tan(θτ/2), exp(jωτ) = (θ² + jθx)^2k/(θ⁴ + θ²x²)^k, which makes it a polynomial in x.
    """
    ratios = {omega_squared: square_root(omega_squared / max(squares)) for omega_squared in squares}
    if len(ratios) < len(squares) or not all(isinstance(ratio, fmpq) for ratio in ratios.values()):
        return False
    top = lcm(*(int(ratio.q) for ratio in ratios.values()))
    if top > MOST_POWERS:
        return False
    base = max(squares) / top**2
    x, norm, poly = Poly([0, 1]), Poly([base, 0, 1]), Poly()
    cosine, sine = Poly([1]), Poly()  # of kθτ, times norm^k; the sine is divided by θ
    for k in range(top + 1):
        omega_squared = base * k * k
        if omega_squared in ratios:
            num = modes_of(part, _pair(omega_squared)).nums[0]
            poly += (num[1] * cosine + num[0] * sine / k if k else num) * norm ** (top - k)
        cosine, sine = cosine * (base - x * x) - 2 * base * x * sine, sine * (base - x * x) + 2 * x * cosine
    return is_nonnegative(poly, ZERO, None) and is_nonnegative(poly(-x), ZERO, None)
