"""Whether a polynomial's roots are all in the open left half-plane."""

from contextlib import suppress

from flint import fmpq

from tdsl.algebra.errors import LimitExceeded
from tdsl.algebra.numbers import precision, to_float
from tdsl.algebra.polynomials import Poly, is_hurwitz
from tdsl.proof.balls import Exhausted
from tdsl.proof.rational.roots import Factor, Spectrum

QUICK_ROUTH, MAX_ROUTH = 3e7, 3e9
"""Routh's test costs about degree³ times the bits of the longest coefficient. It is the first choice up to one, and
the last up to the other."""


def is_stable(poly: Poly, spectrum: Spectrum) -> bool:
    return not unstable_factors(poly, spectrum)


def unstable_factors(poly: Poly, spectrum: Spectrum) -> list[Factor]:
    return [factor for factor, _ in spectrum.factor(poly) if not _is_hurwitz(factor)]


def _is_hurwitz(factor: Factor) -> bool:
    """By Routh's test. Where its fractions would grow long, the roots are asked first."""
    work = factor.poly.degree() ** 3 * factor.poly.numer().height_bits()
    if factor.poly.degree() > 2 and work > QUICK_ROUTH:
        with suppress(Exhausted):
            rates = [root.rate for root in factor.roots(128)]
            if any(rate >= 0 for rate in rates) or all(rate < 0 for rate in rates):
                return all(rate < 0 for rate in rates)
        if work > MAX_ROUTH:
            raise LimitExceeded(
                f"the stability of a factor of degree {factor.poly.degree()} cannot be decided within the prover's "
                "budget: reduce the model's order, or round the coefficients"
            )
    return is_hurwitz(factor.poly)


def rightmost(factors: list[Factor]) -> str:
    """Where the least stable root is, as words to follow "a pole"."""
    try:
        with precision(64):
            roots = [root for factor in factors for root in factor.roots(64)]
            root = max(roots, key=lambda root: float(root.value.real))
    except Exhausted:
        return " outside the open left half-plane"
    rate = to_float(root.rate) if isinstance(root.rate, fmpq) else float(root.rate)
    return f" at {rate:.6g}" + ("" if root.is_real else f" ± {float(root.value.imag):.6g}j")
