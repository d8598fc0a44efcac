"""What a fruitless search hands back: the closest controller, and why it is not enough."""

from contextlib import suppress

import numpy as np

from tdsl.algebra.numbers import decimal
from tdsl.placement.design.records import Attempt, attempt
from tdsl.placement.family.demands import quoted
from tdsl.placement.family.task import Task
from tdsl.placement.search.limits import broken_limit
from tdsl.placement.search.orders import Explorer, OrderResult
from tdsl.placement.search.space import obstacles
from tdsl.proof import Check
from tdsl.runtime.clock import OutOfTime, overtime

GRACE = 0.35
"""The seconds that it may take, past the time limit, to have a closest controller to show."""


def closest(explorer: Explorer, finding: OrderResult | None, order: int) -> Attempt | None:
    """The best candidate in exact numbers, with the prover's word on it. Without a finding, it has that order."""
    with suppress(OutOfTime), overtime(GRACE):
        if finding := finding or explorer.nearly(order):
            chart, point = finding.surrogate.chart, finding.best.point
            if np.isfinite(chart.weights(point)).all() and np.isfinite(point.extras).all():
                return attempt(explorer.task, chart.loop(point), [decimal(value, 6) for value in point.extras[0]])
    return None


def conflict_message(task: Task, least: int | None, max_order: int | None, ceiling: int) -> str:
    """For exact conditions that need a higher order than is allowed, or that no order meets."""
    roomy = min(task.plant.den.degree() + 8, ceiling)
    sources = " with ".join(map(quoted, obstacles(task, roomy if least is None or max_order is None else max_order)))
    if least is None and (limit := broken_limit(task)):
        return f"no design: whatever its order, no stabilising controller meets {sources}.\n{limit}"
    if least is None:
        return (
            f"no design: whatever its order, no stabilising controller was found to give {sources} the exact "
            "behaviour needed at t = 0 or as t grows. Look for a plant zero that blocks the input, a jump where a rate "
            "is bounded, a norm that cannot be finite, or final values that contradict each other, and ease or remove "
            "that constraint"
        )
    return (
        f"no design up to max_order={max_order}: exact conditions, such as an integrator, are needed for {sources}, "
        f"and with poles free to choose they take a controller of order {least}. Raise max_order to {least} or more"
    )


def miss_message(
    orders: tuple[int, int], ending: str, best: Attempt | None, limit: str | None, refusal: str, remedy: str
) -> str:
    tried = f"order {orders[0]}" if orders[0] >= orders[1] else f"orders {orders[0]} to {orders[1]}"
    lines = [f"the pole search found no design at controller {tried}, and {ending}."]
    if best is not None and best.proof.verdict == "proved":
        lines.append("The controller in .best meets every constraint, but no design was completed on its poles.")
        remedy = remedy if "time_limit" in remedy else "Check it with verify, or solve with another method or solver"
    elif best is not None:
        lines.append(f"The closest controller, of order {best.loop.reduced().c.degree()}, is in .best. It misses")
        lines += [f"  {_miss(check)}" for check in best.proof.checks if check.verdict != "proved"]
    lines += [f"The last try at a proof ended: {refusal}"] if refusal else []
    return "\n".join([*lines, limit or f"{remedy}."])


def _miss(check: Check) -> str:
    amount = f" by {-check.slack:.3g}" if -np.inf < check.slack < 0 else ""
    if amount and check.time is not None:
        amount += " as t → ∞" if np.isinf(check.time) else f" at t = {check.time:.4g}"
    return f"{quoted(check)}{amount}" + (f" ({check.note})" if check.note else "")
