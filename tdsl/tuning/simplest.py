"""The climb from a plain gain to higher orders, which stops at the first that does the job well."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from tdsl.algebra.numbers import ONE, decimal
from tdsl.algebra.polynomials import S
from tdsl.language.spec import AtMost, Margin, Spec, Sum
from tdsl.language.statement import Statement
from tdsl.language.structures import PI, PID, Decentralized, Structure, decentralized
from tdsl.runtime.clock import OutOfTime, checkpoint
from tdsl.tuning.certify import Judged, certified, judged
from tdsl.tuning.chart import crossovers
from tdsl.tuning.families import Family, families, free_controller, steadiness
from tdsl.tuning.limits import best_within_limits, limited_task
from tdsl.tuning.request import taken_names
from tdsl.tuning.scenario import Scenario
from tdsl.tuning.search import Effort, Optimum
from tdsl.tuning.starts import Hints, rough_readings
from tdsl.tuning.task import Limit, TuningTask
from tdsl.tuning.worst_case import PlantPool

HIGHEST_ORDER = 8
"""For each actuator, without `max_order`."""

FRAGILE = 4.0
"""The peak sensitivity above which a higher order is worth trying, unless the requirements speak of robustness."""

WORTHWHILE = 0.05
"""The share of the objective that a more complex controller has to save."""

_FAR = 0.25
_NOISE_GROWTH = 20
_HELD_NOISE = "nothing bounds the noise gain, so it is held down: bound hinf(CS(s)) to choose"


@dataclass(frozen=True)
class Rung:
    """A structure on the way up, and its best gains. `order` is for one actuator."""

    name: str
    order: int
    best: Optimum


def climb(
    pool: PlantPool,
    two_dof: bool,
    effort: Effort,
    orders: tuple[int, int | None] = (0, None),
    integrates: bool = False,
    refused: Collection[str] = (),
) -> tuple[list[Rung], bool]:
    """The rungs that gave a stable loop, in the order in which to offer them, and whether time cut the climb short."""
    statement, spec = pool.statement, pool.working[0].spec
    loops = min(statement.shape.sensors, statement.shape.actuators)
    highest = HIGHEST_ORDER if orders[1] is None else orders[1] // loops
    effort = replace(effort, hopeless=_FAR)
    tried: list[Rung] = []
    chosen: list[Rung] = []
    is_complete = False
    with suppress(OutOfTime):
        family = _family(pool, highest)
        if integrates and family.internal(0):
            family = replace(family, internal=family.internal * S)
        for order in range(max(family.least_order, -(-orders[0] // loops)), highest + 1):
            for name, form in _structures(statement, spec, family, order, two_dof):
                if name in refused or (isinstance(form.controller, Decentralized) and _needs_coupling(tried)):
                    continue
                checkpoint()
                effort.meter.show(f"tuning {name}")
                task = _with_noise_limit(limited_task(pool, form, two_dof), chosen)
                if (best := best_within_limits(pool, task, _hints(tried, task), effort)) is not None:
                    tried.append(Rung(name, order, best))
                    if best.is_feasible and (not chosen or _is_better(best, chosen[-1].best)):
                        chosen.append(tried[-1])
                if chosen and _is_good(chosen[-1].best):
                    break
            checkpoint()
            if _is_over(tried, chosen, order, is_bounded=orders[1] is not None):
                break
        is_complete = True
    others = sorted((rung for rung in tried if rung not in chosen), key=lambda rung: _closeness(rung, tried))
    return [*reversed(chosen), *others], not is_complete


def first_proved(pool: PlantPool, rungs: list[Rung], effort: Effort) -> tuple[Rung | None, Judged | None]:
    """The first of the rungs that is proved, or else the closest."""
    results = []
    for rung in [rung for rung in rungs if rung.best.is_feasible][:3]:
        is_free = not isinstance(rung.best.task.statement.controller, Structure)
        results.append((rung, certified(pool, rung.best, effort, breaks_ties=is_free or rung.best.task.two_dof)))
        if results[-1][1].is_proved:
            break
    if not results and rungs:
        results.append((rungs[0], judged(rungs[0].best, effort)))
    if not results:
        return None, None
    return results[-1] if results[-1][1].is_proved else results[0]


def _family(pool: PlantPool, highest: int) -> Family:
    """The simplest that meets the equations on final values whatever its gains; else one with finite readings."""
    statement, spec = pool.statement, pool.working[0].spec
    options = [family for family in families(spec) if family.least_order <= highest]
    finite: list[Family] = []
    for family in options:
        if finite and family.roll_off > finite[0].roll_off:
            break
        for order in range(family.least_order, min(family.least_order + 4, highest) + 1):
            checkpoint()
            grade = steadiness(limited_task(pool, free_controller(statement, spec, family, order, False), False))
            if grade == 2:
                return family
            if grade is not None:
                finite += [family] * grade
                break
    return (finite or options)[0]


def _structures(
    statement: Statement, spec: Spec, family: Family, order: int, two_dof: bool
) -> Iterator[tuple[str, Statement]]:
    shape = statement.shape
    loops = min(shape.sensors, shape.actuators)
    if order in (1, 2) and not family.roll_off and family.internal in (1, S):
        block = PI() if order == 1 else PID()
        if shape.sensors == shape.actuators:
            structure: Structure = block if loops == 1 else decentralized(*[block] * loops)
            named = structure.with_symbols(taken_names(statement), two_dof)
            yield f"a {block.kind}" + " on each loop" * (loops > 1), replace(statement, controller=named)
        if order == 1 and shape.sensors * shape.actuators > 1:
            yield "a matrix of PIs", free_controller(statement, spec, Family(S), 1, two_dof)
        if order == 1 and family.internal == S:
            return
    name = "a gain" if order == 0 else "a lead or lag" if order * loops == 1 else f"order {order * loops}"
    yield name, free_controller(statement, spec, family, order, two_dof)


def _needs_coupling(tried: list[Rung]) -> bool:
    """Whether separate loops have missed by several times as much as a full matrix of their order."""
    apart = [rung for rung in tried if isinstance(rung.best.task.statement.controller, Decentralized)]
    return any(x.order == y.order and x.best.violation > y.best.violation + 1.5 for x in apart for y in tried)


def _hints(tried: list[Rung], task: TuningTask) -> Hints:
    """The best and the latest so far are starts for a free structure."""
    if not tried or isinstance(task.statement.controller, Structure):
        return Hints()
    ends = dict.fromkeys([min((rung.best for rung in tried), key=lambda end: end.rank), tried[-1].best])
    return Hints(earlier=tuple((end.task.forms[0], end.gains, crossovers(end.task, end.gains)[-1]) for end in ends))


def _with_noise_limit(task: TuningTask, chosen: list[Rung]) -> TuningTask:
    """An objective would buy ever less with ever more noise, as it would with a PID's filter."""
    scenario = task.scenarios[0]
    if (
        not chosen
        or not task.has_objective
        or isinstance(task.statement.controller, Structure)
        or scenario.bounds_noise
    ):
        return task
    first, last = (_reading(rung.best, scenario.indicators.noise) for rung in (chosen[0], chosen[-1]))
    limit = scenario.indicators.noise * (1 / decimal(max(_NOISE_GROWTH * first, last), 2)) + Sum(-ONE)
    return replace(task, limits=(Limit(AtMost(limit), _HELD_NOISE),))


def _is_better(new: Optimum, old: Optimum) -> bool:
    if new.task.has_objective:
        return new.cost < old.cost - WORTHWHILE * abs(old.cost)
    sensitivity = new.task.scenarios[0].indicators.sensitivity
    return _reading(new, sensitivity) < 0.6 * _reading(old, sensitivity)


def _is_good(best: Optimum) -> bool:
    scenario = best.task.scenarios[0]
    if best.task.has_objective:
        return best.cost == 0 and best.is_flat
    return _speaks_of_robustness(scenario) or _reading(best, scenario.indicators.sensitivity) <= FRAGILE


def _is_over(tried: list[Rung], chosen: list[Rung], order: int, is_bounded: bool) -> bool:
    if chosen:
        is_far = order >= chosen[0].order + 3 and not is_bounded
        return _is_good(chosen[-1].best) or order >= chosen[-1].order + 2 or is_far
    now = min((rung.best.violation for rung in tried), default=0)
    patience, share = (2, 0.7) if now > _FAR else (3, 0.9)
    past = [rung.best.violation for rung in tried if rung.order <= order - patience - is_bounded]
    return bool(past) and order >= 3 and now > share * min(past)


def _closeness(rung: Rung, tried: list[Rung]) -> tuple[float, ...]:
    """Feasible ones first, and then the simplest of those that come about as close as any."""
    least = min(other.best.violation for other in tried)
    return not rung.best.is_feasible, max(rung.best.violation, 1.05 * least), rung.order


def _speaks_of_robustness(scenario: Scenario) -> bool:
    atoms = [atom for _, clause in scenario.clauses if isinstance(clause, AtMost) for atom in clause.excess.atoms()]
    return scenario.bounds_sensitivity or any(isinstance(x, Margin) and "crossover" not in x.kind for x in atoms)


def _reading(best: Optimum, total: Sum) -> float:
    return max(float(read.value(total)[0]) for read in rough_readings(best.task, best.gains[None], True))
