"""The controllers of one order that meet the exact conditions, whatever the poles.

An integrator, a tracked sinusoid and a signal free of impulses are conditions that no margin can stand in for. The
compiler finds them for one characteristic polynomial z. But the numerator of a signal over z is linear in the
controller (c, d, f), because z = a c + b d is too, and the conditions do not depend on that stable denominator. So the
compiler's elimination serves for all poles at once, with z's coefficients as further variables.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Pole, Poly, from_poles
from tdsl.language.respond import constant, scaled
from tdsl.language.spec import Objective, Requirement, Signal, Sum, Value, single
from tdsl.placement.family.demands import Affine, Demand, lower, points
from tdsl.placement.family.forced import eliminate
from tdsl.placement.family.subspace import Contradiction
from tdsl.placement.family.task import Task
from tdsl.placement.family.youla import Youla, least_controllers
from tdsl.proof.rational.roots import Spectrum
from tdsl.runtime.clock import checkpoint
from tdsl.system.loop import Channel
from tdsl.system.rational import RationalLoop

_MOST_CONDITIONS = 24
_FAR_LAG = Poly([2**64, 1])
"""A power of this stands in for z as the denominator. Its mode is faster than any input's."""


@dataclass(frozen=True)
class ControllerSpace:
    """The loops Σ z_k · placing[k] + Σ x_j · free[j], whose poles are `kept` and the roots of Σ z_k s^k.

    They meet the exact conditions if `exact`.
    """

    order: int
    kept: tuple[Pole, ...]
    placing: tuple[RationalLoop, ...]
    free: tuple[RationalLoop, ...]
    exact: bool

    @property
    def moving(self) -> int:
        """How many poles the search places."""
        return len(self.placing) - 1


@dataclass(frozen=True)
class _AnyPoles(Youla):
    """The parameters go on to the weights of `placing`."""

    placing: tuple[RationalLoop, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (*super().names, *(f"z{k}" for k in range(len(self.placing))))

    def loop(self, parameters: Sequence[fmpq], weight: fmpq | int = 1) -> RationalLoop:
        weights = parameters[self.q_count + self.f_count :]
        return combine([super().loop(parameters, 0), *self.placing], [1, *weights])

    def in_loop(self, signal: Signal) -> Signal:
        """A known function has the numerator z, as it has when it passes through S + T = 1."""
        known = tuple(x for x in signal if x.channel is None and x.factor is None)
        through_s, through_t = (tuple(replace(x, channel=Channel("y", port)) for x in known) for port in "wn")
        return tuple(x for x in signal if x not in known) + through_s + scaled(through_t, -1)


def controllers(task: Task, kept: tuple[Pole, ...], order: int, exact: bool = True) -> ControllerSpace | None:
    """Those of that order that meet the exact conditions, or else all. None if the conditions tie the poles down."""
    a, b, fixed = task.plant.den, task.plant.num, from_poles(kept)
    zs = [fixed.left_shift(power) for power in range(a.degree() + order - fixed.degree() + 1)]
    placing = tuple(RationalLoop(a, b, c, d, Poly() if task.two_dof else d) for c, d in least_controllers(a, b, zs))
    family = _AnyPoles(a, b, _FAR_LAG ** (a.degree() + order), Poly(), Poly(), (), task.two_dof, None, placing)
    demands = lower(task.spec, {})
    items = [(source, found) for source, demand in demands.items if exact and (found := _homogeneous(demand))]
    try:
        space = eliminate(family, task.spec, replace(demands, items=items), Spectrum())
    except Contradiction:
        return None
    if sum(index in space.free for index in range(len(family.names))[-len(zs) :]) < len(zs):
        return None
    loops = tuple(space.loops[1 : space.controls + 1])
    return ControllerSpace(order, kept, loops[-len(zs) :], loops[: -len(zs)], exact)


def least_order(task: Task, ceiling: int) -> int | None:
    """The lowest order that meets the exact conditions with any poles; None if there is none up to the ceiling."""
    degree = task.plant.den.degree()
    orders = range(degree - 1, min(degree + _MOST_CONDITIONS, ceiling) + 1)
    return next((order for order in orders if controllers(task, (), order)), None)


def obstacles(task: Task, order: int) -> list[Requirement | Objective]:
    """Constraints whose exact conditions are too many for this order, none of which can be left out."""
    held = task.spec
    for dropped in held.requirements:
        rest = replace(held, requirements=tuple(x for x in held.requirements if x is not dropped))
        held = held if controllers(replace(task, spec=rest), (), order) else rest
    needed = held.objective and controllers(replace(task, spec=replace(held, objective=None)), (), order)
    return [x for x in (*held.requirements, held.objective if needed else None) if x is not None]


def is_eliminated(difference: Sum) -> bool:
    """Whether an equality is an exact condition: one on final values alone, or on initial values alone."""
    plain = [x for _, x in difference.terms if isinstance(x, Value) and not any(term.factor for term in x.signal)]
    return len(plain) == len(difference.terms) and {x.time for x in plain} in ({None}, {ZERO})


def combine(loops: Sequence[RationalLoop], weights: Sequence[fmpq | int]) -> RationalLoop:
    checkpoint()
    c, d, f = (sum((getattr(loop, name) * w for loop, w in zip(loops, weights) if w), Poly()) for name in "cdf")
    return RationalLoop(loops[0].a, loops[0].b, c, d, f)


def _homogeneous(demand: Demand) -> Demand | None:
    """The demand, with its constant made part of a signal. Other bounds on point values depend on the poles."""
    if not isinstance(demand, Affine):
        return demand
    if not (demand.equal and is_eliminated(demand.head)):
        return None
    values = points(demand)
    terms = (scaled(value.signal, weight) for value, (weight, _) in zip(values, demand.head.terms))
    return Affine(single(Value(sum(terms, constant(demand.head.constant)), values[0].time)), equal=True)
