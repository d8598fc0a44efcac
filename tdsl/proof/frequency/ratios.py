"""Upper bounds on the ratio of two real polynomials over an interval. Squared gains are such ratios.

A polynomial is positive on an interval if its Bernstein coefficients there are. Nothing else is relied on.
"""

from collections.abc import Callable, Iterable

from flint import arb, arb_poly

from tdsl.proof.balls import INF, upper
from tdsl.runtime.clock import checkpoint

Middle = Callable[[arb, arb], arb]
"""Where to split an interval."""

_NEXT = arb_poly([1, 1])


def size_ratios(tops: Iterable[arb_poly], bottom: arb_poly, start: arb, stop: arb | None) -> list[arb]:
    """Bounds on the root of each top/bottom from start to stop (None: for ever), without any search.

    They are the greatest ratios of coefficients, which tend to be the values at an end where the ratios are monotone.
    """
    tops = list(tops)
    length = max(poly.length() for poly in (bottom, *tops))
    below = _on_half_line(bottom, start, stop, length)
    if not all(below[k] > 0 for k in range(length)):
        return [INF] * len(tops)
    aboves = (_on_half_line(top, start, stop, length).coeffs() for top in tops)
    return [max([arb(0), *(upper(c / below[k]) for k, c in enumerate(above))]).sqrt() for above in aboves]


def peak_ratio(
    top: arb_poly, bottom: arb_poly, start: arb, stop: arb, enough: arb, bits: int, middle: Middle
) -> tuple[arb, arb]:
    """A bound on top/bottom for a top that is not negative, and the place of the highest value that was met.

    The bound is within that many bits of the value there, or of `enough`. If it is finite, bottom is positive, unless
    top is 0. Intervals are split at the ratio's maxima, until level·bottom - top is positive on each.
    """
    if not top.length():
        return arb(0), start
    margin, slope = 1 + arb(2) ** -bits, top.derivative() * bottom - top * bottom.derivative()

    def level_at(x: arb) -> arb:
        value = top(x) / below if (below := bottom(x)) > 0 else INF
        return upper((value + 64 * value.rad()) * margin)

    best, place = max(((level_at(x), x) for x in (start, stop)), key=lambda found: found[0])
    stack = [(start, slope(start) > 0, stop, slope(stop) < 0)]
    for _ in range(32 + 4 * slope.length()):
        checkpoint()
        if not best < INF:
            break
        level, (left, rises, right, falls) = max(best, enough), stack.pop()
        if is_positive(bottom * level - top, left, right):
            if not stack:
                return level, place
            continue
        x = _descent(slope, left, right, bits, middle) if rises and falls else middle(left, right).mid()
        if not left < x < right:
            break
        if (here := level_at(x)) > best:
            best, place = here, x
        rate = arb(0) if rises and falls else slope(x)
        parts = [(left, rises, x, rate < 0), (x, rate > 0, right, falls)]
        stack += parts if rate > 0 else parts[::-1]
    return INF, place


def is_positive(poly: arb_poly, start: arb, stop: arb) -> bool:
    """Whether it is shown to be so on the closed interval."""
    moved = _on_half_line(poly, start, stop, length := poly.length())
    return length > 0 and all(moved[k] > 0 for k in range(length))


def _on_half_line(poly: arb_poly, start: arb, stop: arb | None, length: int) -> arb_poly:
    """The polynomial in a variable that runs from 0 to ∞ over the interval, times a positive factor of that length."""
    if stop is None:
        return poly(arb_poly([start, 1]))
    local = poly(arb_poly([start, stop - start])).coeffs()
    return arb_poly(local[::-1]).left_shift(length - len(local))(_NEXT)


def _descent(slope: arb_poly, left: arb, right: arb, bits: int, middle: Middle) -> arb:
    """Near where a slope turns from positive to negative: Newton's method, with bisection while that is slow."""
    bend, accuracy, x, last = slope.derivative(), arb(2) ** -bits, middle(left, right).mid(), INF
    for _ in range(4 * bits):
        value = slope(x)
        if value.contains(0):
            break
        left, right = (x, right) if value > 0 else (left, x)
        step = (value / bend(x)).mid()
        if left < (following := (x - step).mid()) < right and 2 * abs(step) < last:
            if abs(step) < accuracy * abs(x):
                return following
        else:
            following = middle(left, right).mid()
        x, last = following, abs(following - x)
    return x
