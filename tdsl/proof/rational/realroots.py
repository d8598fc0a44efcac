"""The positive roots and the sign of an exact polynomial, by Descartes' rule of signs."""

from itertools import pairwise

from flint import arb, arb_poly, ctx, fmpq, fmpz_poly

from tdsl.algebra.numbers import log2_size, precision
from tdsl.algebra.polynomials import Poly, valuation
from tdsl.proof.balls import Exhausted
from tdsl.runtime.clock import checkpoint

ISOLATION_BUDGET = 2e11
"""The most work spent on one polynomial, where a step costs degree² times the bits of its coefficients."""


def positive_roots(poly: Poly) -> list[arb]:
    """The distinct positive roots of a non-zero polynomial, ascending, to the working precision."""
    simple = poly // poly.gcd(poly.derivative())
    return [_refine(simple, low, high) for low, high in _isolate(simple)]


def is_nonnegative(poly: Poly, start: fmpq, stop: fmpq | None) -> bool:
    """Whether poly >= 0 from start to stop (None: for ever)."""
    if start == stop or poly.is_zero():
        return bool(poly(start) >= 0)
    moved = Poly(poly(Poly([start, 1])) if stop is None else _on_half_line(poly, start, stop))
    odd = [Poly(factor) for factor, count in moved.factor_squarefree()[1] if count % 2]
    return moved.leading_coefficient() > 0 and not any(_isolate(factor) for factor in odd)


def _on_half_line(poly: Poly, low: fmpq, high: fmpq) -> fmpz_poly:
    """A polynomial with the same signs on (0, ∞) as poly has on (low, high), in reverse order."""
    coefficients = poly(Poly([low, high - low])).numer().coeffs()
    return fmpz_poly(coefficients[::-1])(fmpz_poly([1, 1]))


def _isolate(poly: Poly) -> list[tuple[fmpq, fmpq]]:
    """Open intervals that hold one positive root each, and all of them, of a square-free polynomial."""
    poly = poly.right_shift(valuation(poly))
    if not _sign_changes(poly):
        return []
    coefficients = poly.coeffs()
    stack, found, work = [(1 / _root_bound(coefficients), _root_bound(coefficients[::-1]))], [], 0.0
    while stack:
        checkpoint()
        low, high = stack.pop()
        moved = _on_half_line(poly, low, high)
        work += (poly.degree() + 30) ** 2 * (moved.height_bits() + 5000)
        if work > ISOLATION_BUDGET:
            raise Exhausted(f"the real roots of a polynomial of degree {poly.degree()} took more than the budget")
        changes = _sign_changes(moved)
        if changes == 1 and high <= 8 * low:
            found.append((low, high))
        elif changes:
            middle = (low + high) / 2 if high <= 8 * low else fmpq(2) ** ((log2_size(low) + log2_size(high) + 1) // 2)
            while not poly(middle):
                middle += (high - middle) / 16
            stack += [(middle, high), (low, middle)]
    return found


def _sign_changes(poly: Poly | fmpz_poly) -> int:
    return sum(x != y for x, y in pairwise(c > 0 for c in poly.coeffs() if c))


def _root_bound(descending: list[fmpq]) -> fmpq:
    """A power of two above every root: twice the greatest |a_i/a_0|^(1/i), rounded up."""
    exponents = (-(-(log2_size(c / descending[0]) + 1) // i) for i, c in enumerate(descending) if i and c)
    return fmpq(2) ** (max(exponents) + 1)


def _refine(poly: Poly, low: fmpq, high: fmpq) -> arb:
    """Narrow an interval with one sign change. The secant picks a cell of a grid, which is squared on each success."""
    bits = int(ctx.prec)
    with precision(2 * bits + 4 * poly.degree()):
        rounded = arb_poly(poly)

        def value(x: fmpq) -> arb:
            estimate = rounded(arb(x))
            return estimate if estimate.rel_accuracy_bits() > 16 else arb(poly(x))

        at_low, at_high, grid = value(low), value(high), 2
        while (missing := log2_size((high - low) / low) + bits) > 0:
            checkpoint()
            grid = min(grid, missing + 1)
            step = (high - low) / 2**grid
            cell = (at_low / (at_low - at_high) * 2**grid).mid().floor().unique_fmpz()
            left = low + step * min(cell, 2**grid - 1)  # the secant may round to `high` itself
            for x in (left, left + step):
                if low < x < high:
                    here = value(x)
                    if here == 0:
                        return arb(x)
                    if (here > 0) == (at_low > 0):
                        low, at_low = x, here
                    else:
                        high, at_high = x, here
            grid = 2 * grid if high - low == step else max(grid // 2, 1)
        return arb(low).union(arb(high))
