"""One plant of a problem, ready to be read in floating point under any controller."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sympy import Basic
from sympy.core.relational import Relational

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.numbers import decimal, to_float
from tdsl.algebra.polynomials import Poly, S, least_multiple, valuation
from tdsl.algebra.rational import Rat
from tdsl.algebra.response import Excitation
from tdsl.language.constraints import Between, During
from tdsl.language.spec import (
    AtMost,
    Clause,
    Floor,
    LastExit,
    Margin,
    PeakGain,
    PoleBound,
    Requirement,
    Sign,
    Signal,
    Spec,
    Sum,
    Term,
    Transit,
    Unknown,
    signals_in,
    single,
)
from tdsl.language.statement import Statement
from tdsl.numeric import grids
from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.factored import Factored, roots_of
from tdsl.numeric.kinds import float_plant
from tdsl.numeric.plants import FloatPlant
from tdsl.numeric.readings import Readings
from tdsl.numeric.sampled_plants import SampledPlant
from tdsl.numeric.simulator import Simulator
from tdsl.proof.records import Where
from tdsl.system.loop import Channel, Shape

CEILING = "the objective's ceiling"
"""The unknown that stands for an objective with a settling time in it, since that time jumps as the gains move."""

_MOST_FREQUENCIES = 100


class PlantSweep(NamedTuple):
    """Frequencies, and the plant's response as (frequency, sensor, actuator)."""

    omega: Reals
    plant: Complexes


@dataclass(frozen=True)
class Indicators:
    """Peak gains that tell a gentle, robust loop from another.

    `load`, `recovery` and `tracking` are of the errors after a step in d, in w and in r. Each is about its IAE.
    `sinusoids` is the like for the sinusoids among the requirements' inputs, if there are any.
    """

    sensitivity: Sum
    noise: Sum
    load: Sum
    ringing: Sum
    kick: Sum
    recovery: Sum
    tracking: Sum
    sinusoids: Sum | None


@dataclass(frozen=True, eq=False)
class Scenario:
    """`cost` is the objective as stated, and that of `spec` is smooth. `corners` are the problem's own frequencies.

    `period` is the sample time or 0, and `lag` the delay that sampling adds.
    """

    where: Where
    statement: Statement
    plant: FloatPlant
    spec: Spec
    cost: Sum | None
    indicators: Indicators
    corners: Reals
    period: float
    lag: float

    @cached_property
    def simulator(self) -> Simulator:
        """For the requirements and the sensitivity."""
        return self._simulator(self.indicators.sensitivity)

    @cached_property
    def full_simulator(self) -> Simulator:
        """For all the indicators too, which makes each grid dearer."""
        return self._simulator(*(total for total in vars(self.indicators).values() if total is not None))

    def _simulator(self, *totals: Sum) -> Simulator:
        extra = Requirement(None, None, tuple(map(AtMost, totals)))
        return Simulator(self.plant, replace(self.spec, requirements=(*self.spec.requirements, extra)))

    @cached_property
    def clauses(self) -> list[tuple[Requirement, Clause]]:
        return [(requirement, clause) for requirement in self.spec.requirements for clause in requirement.clauses]

    def unit(self, place: int, read: Readings) -> Reals:
        """What the excess of that one of the `clauses` is measured against."""
        requirement, clause = self.clauses[place]
        size = _bound_size(requirement.stated) if isinstance(clause, Sign | Floor) else None
        return read.scale(clause) if size is None else np.full(read.count, size)

    @cached_property
    def bounds_sensitivity(self) -> bool:
        """Whether a requirement bounds the peak of S or of T."""
        atoms = [atom for _, x in self.clauses if isinstance(x, AtMost) for atom in x.excess.atoms()]
        whole = [atom.entries[0][0] for atom in atoms if isinstance(atom, PeakGain) and atom.band is None]
        return any(x.channel and x.channel.name in ("yw", "yn", "ud") for signal in whole for x in signal)

    @cached_property
    def resonances(self) -> Reals:
        """The frequencies of the lowest lightly damped poles."""
        poles = self.plant.poles
        return np.sort(abs(poles[poles.imag > 4 * abs(poles.real)]))[:4]

    @cached_property
    def sinusoids(self) -> Reals:
        """The frequencies of the sinusoids among the requirements' inputs."""
        roots = roots_of(lasting_poles(self.spec))
        return np.sort(roots.imag[roots.imag > 0])

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it lacks what makes local minima: resonances, and any requirement but upper bounds on peak gains."""
        terms = [term for _, x in self.clauses for term in (x.excess.terms if isinstance(x, AtMost) else [(0, x)])]
        bounds_peaks = bool(terms) and all(weight > 0 and isinstance(atom, PeakGain) for weight, atom in terms)
        return bounds_peaks and not len(self.resonances)

    @cached_property
    def bounds_noise(self) -> bool:
        """Whether anything speaks of u under noise or an output disturbance."""
        return any(x.channel and x.channel.name in ("un", "uw") for signal in signals_in(self.spec) for x in signal)

    def sweep(self, low: float, high: float, octaves: float, named: ArrayLike = ()) -> PlantSweep:
        """The plant at frequencies so many octaves apart, and at the `named` ones. They just miss round numbers."""
        low, high = (0.9973 * min(end, self.plant.nyquist) for end in (low, high))
        omega = grids.merged(low, high, low * grids.geometric(1, high / low, octaves), np.ravel(named))
        return PlantSweep(omega, self.simulator.plant_response(omega))

    @cached_property
    def wide(self) -> PlantSweep:
        """Far past the corners either way."""
        return self.sweep(self.corners[0] / 1e5, self.corners[-1] * 1e5, 2 / 3)

    @cached_property
    def least_delay(self) -> float:
        """That of the plant's quickest path."""
        return min((float(x.num.terms[0][0]) for row in self.plant.process.entries for x in row if x), default=0.0)

    @cached_property
    def crossover_range(self) -> tuple[float, float]:
        """Where a loop could sensibly cross over."""
        fastest = min(self.corners[-1] * 8, self.plant.nyquist / 2, 2 / (self.least_delay or 1e-300))
        return self.corners[0] / 12, fastest

    @cached_property
    def near(self) -> PlantSweep:
        """Around that range, with the plant's resonances."""
        low, high = self.crossover_range
        octaves = max(0.415, math.log2(400 * high / low) / _MOST_FREQUENCIES)
        return self.sweep(low / 20, 20 * high, octaves, np.outer(self.resonances, [0.93, 1.0007, 1.07]))

    @cached_property
    def modest_noise(self) -> float:
        """The gain from noise to u that it takes to control the plant at a third of its slowest pace."""
        omega = np.minimum([self.corners[0] / 3, *(1.003 * self.plant.corners)], self.plant.nyquist)
        gains = np.linalg.svd(np.nan_to_num(self.simulator.plant_response(omega)), compute_uv=False)[:, -1]
        return 1 / (gains.max() or 1.0)


def scenario_of(statement: Statement, where: Where) -> Scenario:
    """For a statement about one plant."""
    statement = statement.repaired() or statement
    spec, floats = statement.spec(), float_plant(statement)
    period = lag = 0.0
    if isinstance(floats, SampledPlant):
        period = to_float(floats.dt)
        lag = period * (to_float(floats.delay) + (0 if floats.process.discrete else 0.5))
    found = [*floats.corners, *_spec_corners(spec)]
    corners = np.unique(np.minimum(found or [1 / (period or 1)], 1 / period if period else np.inf))
    indicators = _indicators(statement.shape, corners[0] / 1000, lasting_poles(spec))
    cost = None if spec.objective is None else spec.objective.cost
    if spec.objective is not None and any(isinstance(atom, LastExit) for atom in spec.objective.cost.atoms()):
        ceiling = single(Unknown(CEILING))
        under = Requirement(CEILING, CEILING, (AtMost(spec.objective.cost + ceiling * -1),))
        spec = replace(spec, requirements=(*spec.requirements, under), objective=replace(spec.objective, cost=ceiling))
    return Scenario(where, statement, floats, spec, cost, indicators, corners, period, lag)


def lasting_poles(spec: Spec, ports: Collection[str] = "rdwn") -> Poly:
    """The monic polynomial of the poles, on the imaginary axis, of the inputs at these ports that never end."""
    terms = {term for signal in signals_in(spec) for term in signal}
    lasting = (x for x in terms if x.channel and x.channel.input in ports and x.excitation.stop is None)
    dens = [(term.gain * term.excitation.transform).den for term in lasting]
    return least_multiple(den.gcd(den(-S)) for den in dens)


def _indicators(shape: Shape, slow: float, lasting: Poly) -> Indicators:
    shifted, sinusoids = Poly([decimal(slow, 1), 1]), lasting.right_shift(valuation(lasting))
    impulse, step = Rat(1), Rat(1, shifted)

    def peak(output: str, source: str, rows: int, columns: int, weight: Rat, diagonal: int = 0) -> Sum:
        def entry(i: int, j: int) -> Signal:
            known = (Term(None, weight * diagonal, Excitation(impulse)),) if diagonal and i == j else ()
            return (Term(Channel(output, source, i, j), weight, Excitation(impulse)), *known)

        return single(PeakGain(tuple(tuple(entry(i, j) for j in range(columns)) for i in range(rows))))

    sensors, actuators = shape.sensors, shape.actuators
    held = min(sensors, actuators, shape.references)
    at_inputs = actuators < sensors  # S at the outputs would depend on their units
    return Indicators(
        peak("u", "d", actuators, actuators, impulse, 1) if at_inputs else peak("y", "w", sensors, sensors, impulse),
        peak("u", "n", actuators, sensors, impulse),
        peak("y", "d", sensors, actuators, step),
        peak("y", "d", sensors, actuators, impulse),
        peak("u", "r", actuators, held, impulse),
        peak("y", "w", held, held, step),
        peak("y", "r", held, held, step, -1),
        peak("y", "w", held, held, Rat(1, sinusoids(shifted))) if sinusoids.degree() else None,
    )


def _spec_corners(spec: Spec) -> Iterator[float]:
    """The frequencies of inputs, and those that bounds on times and on frequencies point to."""
    for term in {term for signal in signals_in(spec) for term in signal if term.channel}:
        yield from Factored(Transfer.of(term.excitation.transform)).corners
    for clause in (x for x in spec.clauses if isinstance(x, AtMost)):
        for weight, atom in clause.excess.terms:
            bound = abs(to_float(clause.excess.constant / weight))
            if isinstance(atom, PeakGain) and atom.band:
                yield from (to_float(edge) for edge in atom.band if edge)
            elif not bound:
                continue
            elif isinstance(atom, LastExit | Transit):
                yield (4 if isinstance(atom, LastExit) else 2) / bound
            elif isinstance(atom, Margin | PoleBound) and ("crossover" in atom.kind or atom.kind == "decay_rate"):
                yield bound


def _bound_size(constraint: Basic) -> float | None:
    """The size of the number that a constraint compares with, or half the width of its range."""
    if isinstance(constraint, During) and len(constraint.args) == 3:
        return _bound_size(constraint.args[2])
    is_bound = isinstance(constraint, Between | Relational)
    numbers = [float(x) for x in constraint.args if x.is_number and x.is_finite] if is_bound else []
    return (abs(numbers[-1] - numbers[0]) / 2 if len(numbers) == 2 else sum(map(abs, numbers))) or None
