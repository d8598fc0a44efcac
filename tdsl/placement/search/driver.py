"""The search's policy: which orders to try, which design to keep, and what to say when there is none."""

import math
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

from sympy.utilities.iterables import uniq

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole, from_poles
from tdsl.analysis.margins import ROBUST_MS, margins
from tdsl.language.respond import closed_loop
from tdsl.language.spec import Floor, PeakGain, RmsGain, Spec, leaves
from tdsl.placement.design import fixed
from tdsl.placement.design.gentle import FAR_LESS_GAIN
from tdsl.placement.design.realise import cost_of
from tdsl.placement.design.records import NoDesign, Options, undecided
from tdsl.placement.family.demands import AreaLimit, EnergyLimit, PeakGainLimit, lower
from tdsl.placement.family.exact import exact_model
from tdsl.placement.family.subspace import Contradiction
from tdsl.placement.family.task import Task
from tdsl.placement.family.units import Units
from tdsl.placement.family.youla import MAX_POLES, parametrise
from tdsl.placement.lifting.methods import RealPoles, Segments
from tdsl.placement.origin import Placed
from tdsl.placement.search.candidates import gains
from tdsl.placement.search.descent import DescentGoal
from tdsl.placement.search.failure import GRACE, closest, conflict_message, miss_message
from tdsl.placement.search.frame import first_rate, frame_at
from tdsl.placement.search.limits import broken_limit
from tdsl.placement.search.orders import Explorer, OrderResult
from tdsl.placement.search.rounding import proposals
from tdsl.placement.search.space import least_order
from tdsl.placement.search.surrogate import usual_slack
from tdsl.runtime.clock import OutOfTime, deadline, overtime
from tdsl.runtime.jobs import Meter

EXTRA_ORDERS = 8
"""Without `max_order`, how far the search goes past the least order that meets the exact conditions."""

OBJECTIVE_ORDERS = 3
"""Without `max_order`, how far an objective is pursued past the first order that has a design."""

GENTLER_ORDERS = 3
"""How far a gentler loop is pursued past the first order that has a design."""

WORTH_AN_ORDER = 0.05
"""The share by which a higher order must lower the objective, the peak sensitivity or the miss."""

_ITERATIONS = 40
_HARSH, _NOTABLE = 1.5, 0.7


def suits_search(spec: Spec) -> bool:
    """Whether a problem is convex, and asks for nothing that takes a grid which is fitted to the controller."""
    try:
        demands = [demand for _, demand in lower(spec, {}).items]
    except SpecError:
        return False
    gains = [leaf.signal for leaf in leaves(spec) if isinstance(leaf, PeakGain | RmsGain)]
    return not (
        any(isinstance(x, Floor | AreaLimit) for x in (*spec.clauses, *demands))
        or any(isinstance(x, EnergyLimit) and x.weight or isinstance(x, PeakGainLimit) and x.band for x in demands)
        or any(term.excitation.start for signal in gains for term in signal)
    )


def search(
    task: Task,
    options: Options,
    *,
    max_order: int | None = None,
    progress: bool | None = False,
    executor: Executor | None = None,
) -> Placed:
    """A proved design, with poles chosen for it, of the lowest order that does the job well."""
    degree = task.plant.den.degree()
    frame = frame_at(task, first_rate(task))
    Units(parametrise(task.plant, [(-frame.rate, ZERO)] * (2 * degree)), lower(task.spec, {}))  # refuses huge numbers
    slack = usual_slack(task.spec)
    by_paper, real = not isinstance(options.method, Segments | None), isinstance(options.method, RealPoles)
    goal = DescentGoal(slack, _ITERATIONS, commensurate=by_paper, real_poles=real, deadline=deadline())
    with Meter(progress) as meter, overtime(GRACE):
        searcher = _Search(task, Explorer(task, frame, goal, executor, meter), options, max_order, meter)
        placed = searcher.run()
    caveat = "" if task.spec.objective is None else ", and others may do better"
    if searcher.explorer.was_hurried or searcher.explorer.is_late():
        caveat = " that time_limit cut short, and others may do far better"
    reason = f"{placed.origin.reason}. The poles were chosen by a local search{caveat}"
    return replace(placed, origin=replace(placed.origin, reason=reason))


@dataclass
class _Search:
    task: Task
    explorer: Explorer
    options: Options
    max_order: int | None
    meter: Meter
    refusal: str = ""

    def run(self) -> Placed:
        task, ceiling = self.task, MAX_POLES - self.task.plant.den.degree()
        first = least_order(task, ceiling)
        if first is None or (self.max_order is not None and first > self.max_order):
            order = task.plant.den.degree() if self.max_order is None else min(self.max_order, task.plant.den.degree())
            raise undecided(conflict_message(task, first, self.max_order, ceiling), closest(self.explorer, None, order))
        self._check_language(min(first + 1, ceiling))
        last = min(first + EXTRA_ORDERS if self.max_order is None else self.max_order, ceiling)
        placed, finding = self._first_design(first, last)
        if task.spec.objective is None:
            return self._gentler(placed, finding, last)
        order = finding.surrogate.space.order
        return self._cheaper(placed, order, min(last, order + OBJECTIVE_ORDERS) if self.max_order is None else last)

    def _check_language(self, order: int) -> None:
        """Build one model, so that what the fixed-pole design would refuse is refused before any search."""
        frame, count = self.explorer.frame, self.task.plant.den.degree() + order
        poles: list[Pole] = list(frame.kept)
        poles += [(-frame.rate * (k + 2), ZERO) for k in range(count - from_poles(poles).degree())]
        with suppress(Contradiction):
            exact_model(self.task, poles)

    def _first_design(self, first: int, last: int) -> tuple[Placed, OrderResult]:
        limit = broken_limit(self.task)
        patience = 1 if limit else 3 if self.max_order is None else 5
        nearest: OrderResult | None = None
        order, idle = first - 1, 0
        while order < last and idle < patience and (order < first or not self.explorer.is_late()):
            order += 1
            finding = self._explore(order)
            if finding is None:
                continue
            if placed := self._realised(finding):
                return placed, finding
            if finding.best.feasible and (real := self._with_real_poles(order)):
                return real
            before = math.inf if nearest is None else nearest.best.miss
            gained = nearest is None or (before > 0 and gains(finding.best.miss, before, WORTH_AN_ORDER))
            idle = 0 if gained and (nearest is None or not limit) else idle + 1
            nearest = finding if finding.best.miss < 0.99 * before or nearest is None else nearest
        attempt = closest(self.explorer, nearest, first)
        if self.explorer.is_late():
            ending, remedy, self.refusal = "the time limit was reached", "Raise time_limit", ""
        elif idle:
            ending, remedy = "a higher order did not come closer", "Ease that, or give poles"
        else:
            ending, remedy = "no higher order is allowed", f"Set max_order above {last}, or ease that"
        raise undecided(miss_message((first, order), ending, attempt, limit, self.refusal, remedy), attempt)

    def _with_real_poles(self, order: int) -> tuple[Placed, OrderResult] | None:
        """Envelope and Cylinder lose nothing on real poles, so the search goes on with those if they give a design."""
        usual = self.explorer
        if not usual.goal.commensurate or usual.goal.real_poles or usual.is_late():
            return None
        self.explorer = usual.with_real_poles()
        finding = self._explore(order)
        if finding and (placed := self._realised(finding)):
            return placed, finding
        self.explorer = usual
        return None

    def _gentler(self, placed: Placed, finding: OrderResult, last: int) -> Placed:
        """Raise the order while that mends a fragile loop, or lets it work with far less gain."""
        bounded = any(isinstance(x, PeakGain) and x.signal == closed_loop("yw") for x in leaves(self.task.spec))
        order, held = finding.surrogate.space.order, _Gentleness.of(placed, finding)
        for higher in range(order + 1, min(last, order + GENTLER_ORDERS) + 1):
            fragile = held.ms > ROBUST_MS or not held.stable
            if not (fragile or held.harshness > _HARSH or self.explorer.has_sped_up) or self.explorer.was_hurried:
                break
            if self.explorer.has_sped_up and not fragile:  # an integrator may do what took a high gain
                self.explorer.go_home()
            found = self._explore(higher)
            hopeful = found is not None and _Gentleness.promised(found).is_worth_an_order(held)
            other = self._realised(found) if found and hopeful else None
            if found and other and (gentleness := _Gentleness.of(other, found)).is_worth_an_order(held):
                placed, held = other, gentleness
                if bounded:  # the user has said how robust is enough
                    break
            elif held.ms <= ROBUST_MS or bounded or higher > order + 1:
                break
        return placed

    def _cheaper(self, placed: Placed, order: int, last: int) -> Placed:
        """Raise the order until two in a row fail to pay for themselves."""
        start, idle = _cost(placed), 0
        for higher in range(order + 1, last + 1):
            if idle == 2 or self.explorer.is_late() or abs(_cost(placed)) <= 1e-9 * abs(start):
                break
            finding = self._explore(higher)
            hopeful = finding is not None and gains(finding.best.cost, _cost(placed), WORTH_AN_ORDER / 2)
            other = self._realised(finding) if finding and hopeful else None
            idle += 1
            if other is not None and gains(_cost(other), _cost(placed), WORTH_AN_ORDER):
                placed, idle = other, 0
        return placed

    def _explore(self, order: int) -> OrderResult | None:
        self.meter.show(f"tdsl: searching for poles, controller order {order}")
        try:
            return self.explorer.explore(order)
        except OutOfTime:  # what has been proved so far is kept
            return None

    def _realised(self, finding: OrderResult) -> Placed | None:
        """The fixed-pole design for the first proposal that has one."""
        if not finding.best.feasible:
            return None
        self.meter.show(f"tdsl: proving a controller of order {finding.surrogate.space.order}")
        with suppress(OutOfTime):
            for poles in uniq(proposals(finding, self.explorer.goal)):
                try:
                    return None if self.explorer.is_late() else fixed.design(self.task, poles, self.options)
                except (NoDesign, LimitExceeded) as error:
                    self.refusal = str(error)
        return None


def _cost(placed: Placed) -> float:
    return cost_of(placed.statement, placed.objective) or 0.0


@dataclass(frozen=True)
class _Gentleness:
    """How gentle a loop is. `gain` is the peak gain from r or from noise to u. `harshness` is relative to `rate`."""

    ms: float
    stable: bool
    gain: float
    harshness: float
    rate: float

    @staticmethod
    def of(placed: Placed, finding: OrderResult) -> "_Gentleness":
        found = margins(placed.origin.loop.reduced())
        return replace(_Gentleness.promised(finding), ms=found.ms, stable=found.controller_stable)

    @staticmethod
    def promised(finding: OrderResult) -> "_Gentleness":
        best = finding.best
        return _Gentleness(best.ms, best.stable, best.gain, best.harshness, float(finding.surrogate.frame.rate))

    def is_worth_an_order(self, held: "_Gentleness") -> bool:
        """A loop that is less fragile, and still not robust, may raise the gain by less than FAR_LESS_GAIN²."""
        if held.ms > ROBUST_MS and (self.ms <= ROBUST_MS or gains(self.ms, held.ms, WORTH_AN_ORDER)):
            return self.ms <= ROBUST_MS or self.gain < FAR_LESS_GAIN**2 * held.gain
        if self.ms > max(held.ms, ROBUST_MS):
            return False
        if self.stable != held.stable:
            return self.stable
        milder = self.rate < held.rate or self.harshness < held.harshness - _NOTABLE
        return milder and self.gain < held.gain / FAR_LESS_GAIN
