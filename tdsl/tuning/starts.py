"""Where to start: the structure is fitted to plausible controllers, and the fits are ranked on the requirements."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from tdsl.language.spec import AtMost, Equal
from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Flags, Indices, Reals
from tdsl.numeric.readings import Readings
from tdsl.tuning import targets
from tdsl.tuning.fitting import Targets, fit
from tdsl.tuning.forms import ControllerForm
from tdsl.tuning.goals import roughness, shortfall
from tdsl.tuning.loop_shaping import rough_model, shaped_controllers
from tdsl.tuning.scenario import CEILING, Scenario
from tdsl.tuning.task import TuningTask, unknowns_in

_MOST_CROSSOVERS, _MOST_TARGETS = 16, 160
_MOST_USUAL, _MOST_VARIED = 6, 20
_USUAL_MARGIN = 0.45
_WHOLE_TURNS = 7
"""Past so many radians of a delay, the loop gain takes every phase between two frequencies of a sweep, or nearly."""


@dataclass(frozen=True)
class Hints:
    """The user's `start`, by name, and controllers of other structures with their gains and crossovers."""

    start: Mapping[str, float] = field(default_factory=dict)
    earlier: tuple[tuple[ControllerForm, Reals, float], ...] = ()


def proposals(task: TuningTask, hints: Hints, is_wide: bool) -> Reals:
    """Rows of gains, stable or not. The wide ones are for when the usual ones have failed."""
    scenario, form = task.scenarios[0], task.forms[0]
    if not task.gains:
        return np.zeros((1, 0))
    (omega, plant), crossovers = scenario.near, _crossovers(scenario)
    usual = list(_usual_targets(scenario, form, omega, plant, crossovers))
    for other, gains, crossover in hints.earlier:
        at = int(abs(np.log(omega / crossover)).argmin())
        usual += targets.extended(other.feedback(gains[None], omega, scenario.period)[0], omega, at)
    fitted = [_fitted(task, usual, omega, plant, form.in_z)]
    if is_wide or hints.earlier or plant[0].size > 1:
        process = scenario.plant.process
        model = rough_model(process.entries, scenario.lag, scenario.period if process.discrete else None)
        shaped = [x for share in (0, 0.2) for x in shaped_controllers(model, omega, plant, crossovers, share)]
        fitted += [_fitted(task, shaped, omega, plant, is_linear) for is_linear in (False, True)]
    if is_wide:
        blind = [(sign * _blind(plant, omega, at, form.order), at) for at in crossovers for sign in (1, -1)]
        near = np.vstack([*fitted, _fitted(task, blind, omega, plant, form.in_z)])
        fitted = [*fitted[1:], near[-len(blind) :], _scattered(task, near)]
    gains = np.vstack(fitted)
    if given := [k for k, x in enumerate(task.gains) if x.name in hints.start]:
        hinted = gains.copy()
        hinted[:, given] = [hints.start[task.gains[k].name] for k in given]
        gains = np.vstack([np.unique(hinted, axis=0), gains])
    declared = np.array([1 if x.is_nonnegative else -1 if x.is_nonpositive else 0 for x in task.gains])
    gains = np.where(declared, declared * abs(gains), gains)
    return gains[np.isfinite(gains).all(axis=1) & (gains[:, form.keeps_sign] != 0).all(axis=1)]


def forced_lift(task: TuningTask) -> float:
    """The factor by which C's gain rises with frequency, if it is much the same for all proposals; otherwise 1."""
    scenario = task.scenarios[0]
    if not len(gains := proposals(task, Hints(), False)):
        return 1.0
    sizes = abs(task.forms[0].feedback(gains, scenario.wide.omega, scenario.period))
    rises = np.nan_to_num(sizes / np.minimum.accumulate(sizes, axis=1), nan=1, posinf=1).max(axis=(1, 2, 3))
    low, middle = np.quantile(rises, [0.1, 0.5])
    return float(low) if middle < 1.5 * low else 1.0


def spread(count: int, most: int) -> Indices:
    """At most so many indices below `count`, evenly apart."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def distinct(are_unlike: Flags) -> list[int]:
    """The rows that are unlike every earlier one that is kept."""
    kept: list[int] = []
    for k, row in enumerate(are_unlike.tolist()):
        if all(row[earlier] for earlier in kept):
            kept.append(k)
    return kept


def stable_among(task: TuningTask, gains: Reals) -> Flags:
    stable = np.ones(len(gains), bool)
    for scenario, form in zip(task.scenarios, task.forms):
        if stable.any():
            stable[stable] = scenario.simulator.is_stable(form.controllers(gains[stable]))
    return stable


def shortlist(task: TuningTask, gains: Reals, is_wide: bool) -> Reals:
    """Stable ones, few enough to simulate, with the fragile ones and the near copies left out first.

    They are those that best reject a load for their robustness, and unless the task is benign, some of every kind.
    """
    on_each = [_return_differences(scenario, form, gains) for scenario, form in zip(task.scenarios, task.forms)]
    margins = np.min([_margins(*pair) for pair in zip(task.scenarios, on_each)], axis=0)
    (omega, plant), differences = task.scenarios[0].near, on_each[0]
    loads = (abs(plant).max(axis=(1, 2)) / omega / abs(differences).min(axis=2)).max(axis=1)
    order = np.argsort(-margins.round(6), kind="stable")
    curves = np.log(abs(differences[order]) + 0.1).sum(axis=2)
    kept = order[distinct((cdist(curves, curves, "chebyshev") > 0.15) | (margins[order, None] < 0.3))]
    is_lossless = abs(np.sin(np.angle(differences))).max(axis=(1, 2)) < 1e-9  # with poles on the axis
    kept = kept[~(is_lossless & (np.ptp(np.sign(differences.real), axis=(1, 2)) > 0))[kept]]
    for group in (kept[margins[kept] > 0.25], kept[margins[kept] <= 0.25]):
        if len(stable := group[stable_among(task, gains[group])]):
            merits = loads[stable] / margins[stable].clip(1e-3) ** 2
            best = stable[np.lexsort((merits, margins[stable] < _USUAL_MARGIN))[:_MOST_USUAL]]
            others = stable[~np.isin(stable, best)]
            most = 0 if task.is_benign and not is_wide else _MOST_VARIED
            return gains[[*best, *others[spread(len(others), most)]]]
    return gains[:0]


def _return_differences(scenario: Scenario, form: ControllerForm, gains: Reals) -> Complexes:
    """The eigenvalues of 1 + L on the `near` sweep, as (candidate, frequency, actuator)."""
    omega, plant = scenario.near
    loops = np.nan_to_num(form.feedback(gains, omega, scenario.period) @ plant)
    return 1 + (loops[..., 0] if loops.shape[-1] == 1 else np.linalg.eigvals(loops))


def _margins(scenario: Scenario, differences: Complexes) -> Reals:
    """About how near to 0 each candidate's return differences come."""
    margins, lags = abs(differences).min(axis=(1, 2)), scenario.near.omega * scenario.least_delay
    if differences.shape[2] == 1:  # one curve, which can be followed between the frequencies
        margins = np.minimum(margins, abs(differences[:, 1:] + differences[:, :-1]).min(axis=(1, 2)) / 2)
    return np.minimum(margins, 1 - abs(differences[:, lags > _WHOLE_TURNS] - 1).max(axis=(1, 2), initial=-np.inf))


def ranked(task: TuningTask, gains: Reals) -> Reals:
    """Stable gains, the most promising first. Those under which a reading is infinite are left out."""
    violations, costs = np.zeros(len(gains)), np.full(len(gains), -np.inf)
    objective = task.scenarios[0].cost
    by_roughness = objective is None or task.waits_for_unknowns(AtMost(objective))
    for scenario, read in zip(task.scenarios, rough_readings(task, gains, by_roughness)):
        total = np.zeros(len(gains))
        for place, (_, clause) in enumerate(scenario.clauses):
            if not task.waits_for_unknowns(clause):
                excess = shortfall(clause, read.excess(clause) / scenario.unit(place, read)[:, None])
                total += (abs(excess) if isinstance(clause, Equal) else excess).max(axis=1, initial=0)
        violations = np.maximum(violations, total)
        if scenario.cost is None or by_roughness:
            cost = sum(columns.max(axis=1) for _, columns in roughness(task, scenario, read)) / 3
        else:
            value = read.value(scenario.cost)
            cost = np.arcsinh(value / (np.min(abs(value), where=abs(value) > 0, initial=1e300)))
        costs = np.maximum(costs, cost)
    merits = costs + 6 * violations
    order = np.argsort(merits, kind="stable")
    return gains[order[merits[order] < np.inf]]


def rough_readings(task: TuningTask, gains: Reals, is_full: bool) -> Iterator[Readings]:
    for scenario, form in zip(task.scenarios, task.forms):
        controllers = form.controllers(gains)
        simulator = scenario.full_simulator if is_full else scenario.simulator
        yield simulator.grid(controllers, 1e-2).read(controllers, task.values(gains))


def with_unknowns(task: TuningTask, gains: Reals) -> Reals:
    """The variables, with each of the objective's unknowns at about the best value that these gains allow."""
    variables = np.concatenate([gains, [-1.0 if x.is_nonpositive else 1.0 for x in task.unknowns]])
    if not task.unknowns:
        return variables
    frozen = [x.simulator.grid(form.controllers(gains[None]), 1e-3) for x, form in zip(task.scenarios, task.forms)]
    for index, unknown in enumerate(task.unknowns, len(gains)):
        tried = grids.geometric(1e-15, 1e15, 3)
        if not (unknown.is_nonnegative or unknown.name == CEILING):
            tried = np.concatenate([-tried, tried])
        for _ in range(2):
            batch = np.tile(variables, (len(tried), 1))
            batch[:, index] = tried
            excess, cost = np.zeros(len(tried)), np.full(len(tried), -np.inf)
            for scenario, form, grid in zip(task.scenarios, task.forms, frozen):
                read = grid.read(form.controllers(batch[:, : len(gains)]), task.values(batch))
                for clause in (x for _, x in scenario.clauses if unknown.name in unknowns_in(x)):
                    columns = read.excess(clause)
                    excess += (abs(columns) if isinstance(clause, Equal) else columns).max(axis=1, initial=0)
                assert scenario.spec.objective is not None
                cost = np.maximum(cost, read.value(scenario.spec.objective.cost))
            variables[index] = tried[np.lexsort((cost, np.nan_to_num(excess, nan=np.inf)))[0]]
            tried = variables[index] * grids.geometric(1 / 8, 8, 1 / 4)
    return variables


def _crossovers(scenario: Scenario) -> list[int]:
    """The places in the `near` sweep of the crossovers to try: about one in each octave, if that is not too many."""
    low, high = scenario.crossover_range
    first, last = (int(abs(np.log(scenario.near.omega / end)).argmin()) for end in (low, high))
    count = min(math.ceil(3 * math.log10(high / low)) + 1, _MOST_CROSSOVERS)
    return (first + spread(last + 1 - first, count)).tolist()


def _usual_targets(
    scenario: Scenario, form: ControllerForm, omega: Reals, plant: Complexes, crossovers: Sequence[int]
) -> Iterator[targets.Target]:
    sensors, actuators = plant.shape[1:]
    capacity = targets.Capacity(math.ceil(form.order / min(sensors, actuators)), form.integrates)
    if (sensors, actuators) == (1, 1):
        found = list(targets.single_loop(plant[:, 0, 0], omega, crossovers, capacity))
        for resonance in scenario.resonances[:2] if form.order >= 2 else ():
            found += targets.with_notch(plant[:, 0, 0], omega, crossovers, resonance, capacity)
        if len(scenario.sinusoids) and (spare := form.order - 2 * len(scenario.sinusoids)) >= 0:
            rest = targets.Capacity(spare, form.integrates)
            found += targets.with_resonances(plant[:, 0, 0], omega, crossovers, scenario.sinusoids, rest)
        yield from ((response[:, None, None], at) for response, at in found)
    elif actuators == 1:
        yield from targets.nested(plant, omega, crossovers)
    else:
        yield from targets.side_by_side(plant, omega, crossovers, capacity)
        yield from targets.decoupling(plant, omega, crossovers)


def _blind(plant: Complexes, omega: Reals, at: int, order: int) -> Complexes:
    """A controller of about the right size, with no regard to phase."""
    x = 1j * omega / omega[at]
    shape = 1 + 0.1 / x * (order > 0) + x / (1 + x / 10) * (order > 1)
    return shape[:, None, None] / (abs(plant[at].T) + abs(plant[at]).max() / 100) / max(plant.shape[1:])


def _fitted(task: TuningTask, found: list[targets.Target], omega: Reals, plant: Complexes, is_linear: bool) -> Reals:
    found = [target for target in found if np.isfinite(target[0]).all() and target[0].any()]
    if not found:
        return np.zeros((0, len(task.gains)))
    most = max(8, min(_MOST_TARGETS, 200_000 // (found[0][0].size * len(task.gains))))
    responses, crossovers = zip(*(found[k] for k in spread(len(found), most)))
    wanted = Targets(np.array(responses), np.array(crossovers))
    return fit(task.forms[0], wanted, omega, plant, task.scenarios[0].period, is_linear)


def _scattered(task: TuningTask, near: Reals) -> Reals:
    """Seeded random gains within a decade or so of these, some with other signs."""
    generator = np.random.default_rng(0)
    rows = near[generator.integers(len(near), size=120)]
    turned = (generator.random(rows.shape) < 0.12) & ~task.forms[0].keeps_sign
    return rows * np.exp(generator.normal(0, 1.2, rows.shape)) * np.where(turned, -1, 1)
