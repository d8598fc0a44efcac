"""The limits on a loop with dead time. They are far above real use, and keep a mistake from taking hours."""

from flint import arb

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.errors import LimitExceeded

MOST_DELAYS = 300
"""The distinct delays in a denominator. Those of a closed loop are sums of the delays in its parts."""

WIDEST_RATIO = 10**9
"""The greatest ratio of a delay to another, or to a time constant of the loop without its delayed terms."""

MOST_BITS = 512
"""The highest precision at which a response is followed. Its polynomials then have degree 65."""


def check_limits(quasi: Quasi) -> None:
    """Raise LimitExceeded if a characteristic function, or a filter's denominator, is past a limit."""
    if len(quasi.terms) < 2:
        return
    (origin, first), *others = quasi.terms
    if len(others) > MOST_DELAYS:
        raise LimitExceeded(
            f"the loop's delays add up in {len(others)} ways, past the prover's {MOST_DELAYS}: round them to multiples "
            "of one short time"
        )
    shortest, longest = arb(others[0][0] - origin), arb(others[-1][0] - origin)
    n = first.degree()
    fastest = max((arb(abs(first[j] / first[n])).root(n - j).mid() for j in range(n)), default=arb(0))
    if longest * fastest > WIDEST_RATIO or longest > WIDEST_RATIO * shortest:
        raise LimitExceeded(
            f"the delay {float(longest):.6g} is more than {WIDEST_RATIO:.0e} times the loop's shortest lag or delay, "
            "which is the prover's limit: leave that one out of the model, or check the units"
        )
