"""What to say when tuning fails: what the closest controller misses, and which bound would have to give."""

import math
from collections.abc import Iterator
from dataclasses import replace

import sympy
from sympy import Basic

from tdsl.algebra.numbers import decimal, to_float
from tdsl.language.constants import to_sympy
from tdsl.language.constraints import During
from tdsl.language.statement import Statement
from tdsl.language.structures import Structure, put_values
from tdsl.proof.decide import decide
from tdsl.runtime.clock import checkpoint
from tdsl.tuning.certify import Judged
from tdsl.tuning.goals import Goal
from tdsl.tuning.rounding import rounded
from tdsl.tuning.search import Optimum, refined

_MOST_EASED = 5


def shown_controller(statement: Statement) -> str:
    values = {name: to_sympy(value) for name, value in statement.values.items()}
    controller = statement.controller
    assert controller is not None
    if isinstance(controller, Structure):
        return repr(controller.with_values(values))
    return sympy.sstr(sympy.N(put_values(controller.expr, values), 6), full_prec=False)


def misses(closest: Judged) -> str:
    proof = closest.proof
    lines = [f"\n  {check}" for check in proof.checks if check.verdict != "proved"]
    if not proof.stable:
        return f"The closest, {shown_controller(closest.statement)}, is not proved stable: {proof.note}."
    verb = "misses" if proof.verdict == "violated" else "seems to do, but the prover cannot decide"
    return f"The closest, {shown_controller(closest.statement)}, {verb}:{''.join(lines)}"


def easings(closest: Judged) -> Iterator[str]:
    """For each missed requirement that could give way alone, how far it would have to."""
    best = closest.optimum
    missed = {check.source for check in closest.proof.checks if check.verdict == "violated"}
    sources = dict.fromkeys(x.source for scenario in best.task.scenarios for x in scenario.spec.requirements)
    for source in sorted(sources, key=lambda source: source not in missed)[: min(len(missed) + 1, _MOST_EASED)]:
        checkpoint()
        found = refined(replace(best.task, cuts=()), Goal(eased=source), best.variables, best.reach)
        if found is not None and found.is_feasible and 0 < (amount := _shortfall(found, source)) < math.inf:
            yield f"ease {sympy.sstr(source, full_prec=False)} {_eased(source, amount)}"


def _shortfall(found: Optimum, source: Basic) -> float:
    """By the prover, on the plants that were tuned on. It is infinite unless all the rest is proved there."""
    values, amount = rounded(found), 0.0
    for scenario in found.task.scenarios:
        proof = decide(found.task.statement_on(scenario).with_values(values))
        if not proof.stable or any(check.verdict != "proved" for check in proof.checks if check.source != source):
            return math.inf
        amount = max([amount, *(-check.slack for check in proof.checks if check.source == source)])
    return amount


def _eased(source: Basic, amount: float) -> str:
    """The amount, and the new bound if the old one is a number. Both are rounded outwards."""
    relation = source.args[2] if isinstance(source, During) and len(source.args) == 3 else source
    unit = 10.0 ** (math.floor(math.log10(amount)) - 1)
    if isinstance(relation, sympy.LessThan | sympy.GreaterThan):
        for bound, direction in ((relation.gts, 1), (relation.lts, -1)):
            if bound.is_number:
                eased = direction * math.ceil((direction * float(bound) + 1.01 * amount) / unit) * unit
                return f"to {to_float(decimal(eased, 10)):.10g}"
    return f"by {math.ceil(1.01 * amount / unit) * unit:.3g}"
