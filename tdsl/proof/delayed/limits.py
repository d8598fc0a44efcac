"""The limits on a loop with dead time. They are far above real use, and keep a mistake from taking hours."""

from flint import arb

from tdsl.algebra.delayed import Quasi
from tdsl.algebra.errors import LimitExceeded

MOST_DELAYS = 1000
"""The distinct delays in a denominator. Those of a closed loop are sums of the delays in its parts."""

WIDEST_RATIO = 10**12
"""The greatest ratio, either way, of a delay to another or to the loop's shortest time constant."""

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
    n, lead = first.degree(), first.leading_coefficient()
    speeds = [arb(abs(poly[j] / lead)).root(n - j).mid() for _, poly in quasi.terms for j in range(n) if poly[j]]
    times = [arb(delay - origin).mid() for delay, _ in others] + ([(1 / max(speeds)).mid()] if speeds else [])
    if (ratio := max(times) / min(times)) > WIDEST_RATIO:
        raise LimitExceeded(
            f"the loop's delays and its shortest time constant span a ratio of {ratio.str(3, radius=False)}, past the "
            f"prover's {WIDEST_RATIO:.0e}: check the units, or leave the shortest of them out of the model"
        )
