"""How a repaired transfer function differs from the one given, in words and with sizes."""

from collections.abc import Iterator

from flint import acb_poly, arb, fmpq

from tdsl.algebra.numbers import precision, to_float
from tdsl.algebra.polynomials import Poly, S, valuation

_ROUNDING = fmpq(1, 10**13)


def side_differences(noun: str, old: Poly, new: Poly, discrete: bool) -> Iterator[str]:
    """Each change to the polynomial of the zeros or the poles that is more than the rounding of its last digits."""
    if old == new or not old or not new:
        return
    if discrete:
        old, new = old(S + 1), new(S + 1)
    yield from _moved_roots(noun, old, new, "z = 1" if discrete else "0")
    change = max(abs(old[k] - x) / max(abs(old[k]), abs(x)) for k, x in enumerate(new.coeffs()) if x)
    if change > _ROUNDING:
        side = "numerator" if noun == "zero" else "denominator"
        yield f"coefficients of the {side} changed by up to {to_float(change):.1e} of their size"


def _moved_roots(noun: str, old: Poly, new: Poly, origin: str) -> Iterator[str]:
    if (count := old.degree() - new.degree()) > 0:
        reversed_end = Poly(old.coeffs()[::-1][: count + 1])
        yield f"{_counted(count, noun)} of size about {float(1 / _root_size(reversed_end)):.1e} dropped"
    if (count := valuation(new) - valuation(old)) > 0:
        size = float(_root_size(old.truncate(valuation(new) + 1)))
        yield f"{_counted(count, noun)} moved to {origin}, by about {size:.1e}"
    undamped = new.gcd(new(-S))
    undamped = undamped.right_shift(valuation(undamped))
    if (undamped := undamped // undamped.gcd(old)).degree() > 1:
        with precision(256):
            roots = [root for root, _ in undamped.complex_roots() if root.real.contains(0)]
            steps = [abs(acb_poly(old)(root) / acb_poly(old.derivative())(root)) for root in roots]
        if steps:
            yield f"{_counted(len(roots), noun)} moved to the imaginary axis, by about {max(map(float, steps)):.1e}"


def _root_size(p: Poly) -> arb:
    """That of the largest root, to within a factor of about the degree."""
    n = p.degree()
    return max(arb(abs(p[k] / p[n])).root(n - k).mid() for k in range(n) if p[k])


def _counted(count: int, noun: str) -> str:
    return f"a {noun}" if count == 1 else f"{count} {noun}s"
