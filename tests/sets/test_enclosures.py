"""Each quantity's enclosure on a box must hold its exact value at plants of the box, which other provers give."""

import math

import numpy as np
import pytest
from sets.random_families import KINDS, K, L, family, quantities
from sympy import Interval, exp

from tdsl import CS, PI, PID, Sampling, TdslError, hinf, peak, response, s, y
from tdsl.language.sets import members
from tdsl.language.statement import state
from tdsl.proof.prover import evaluate
from tdsl.proof.sets import prove_set
from tdsl.proof.sets.box import Box, OutOfReach, TooWide
from tdsl.proof.sets.clauses import BoxInterpreter
from tdsl.proof.sets.family import ParametricLoop
from tdsl.proof.sets.patch import BoxPatch
from tdsl.proof.sets.reading import RangeExpressions
from tdsl.proof.sets.responses import Responses
from tdsl.proof.sets.taylor import TaylorModel, monomials
from tdsl.proof.sets.time_measures import _sum
from tdsl.proof.sets.transforms import Transforms
from tdsl.proof.sets.tubes import Nodes


def compared(kind, seed, count):
    """For some quantities of a random family: the enclosure, or why there is none, and the values at three plants."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    statement = family(kind, rng)
    (member,) = members(statement)
    own = ParametricLoop(statement, member)
    box = own.variables.box
    if not prove_set(statement).stable:
        return
    size = len(member.ranges)
    corner = rng.integers(2, size=size)
    plants = [member.narrow(statement, member.point(x)) for x in (corner, 1 - corner, rng.random(size))]
    choices = quantities(statement)
    for quantity in (choices[k] for k in rng.permutation(len(choices))[:count]):
        try:
            values = [evaluate(x.case().loop, x.reader().quantity(quantity)) for x in plants]
        except TdslError:
            continue
        own = ParametricLoop(statement, member)
        interpreter = BoxInterpreter(Responses(Transforms(own)), BoxPatch(own, box))
        try:
            with np.errstate(all="ignore"):
                yield quantity, interpreter.enclose(RangeExpressions(own).scalar(quantity)), values
        except (TooWide, OutOfReach) as error:
            yield quantity, error, values


def holds(extent, value):
    slack = 1e-7 * abs(value) if math.isfinite(value) else 0
    return extent.low - slack <= value <= extent.high + slack


@pytest.mark.parametrize("low, high", [(0.61, 0.63), (0.59, 0.61), (0.5, 0.55)])
def test_a_sampled_lag_whose_delay_lies_between_samples_or_across_one(low, high):
    plant, ranges = K * exp(-L * s) / (3 * s + 1), {K: Interval(1, 1.01), L: Interval(low, high)}
    statement = state(plant, PID(2, 0.6, 0.3, 0.1), parameters=ranges, sampling=Sampling(0.2, delay=0.5))
    (member,) = members(statement)
    own = ParametricLoop(statement, member)
    interpreter = BoxInterpreter(Responses(Transforms(own)), BoxPatch(own, own.variables.box, 1e-4))
    plants = [member.narrow(statement, member.point(x)) for x in ((0, 0), (1, 1), (1, 0.4))]
    for quantity in (peak(y), response(d=1).y(2.03), hinf(CS(s), band=(12, 15))):
        with np.errstate(all="ignore"):
            extent = interpreter.enclose(RangeExpressions(own).scalar(quantity))
        values = [evaluate(x.case().loop, x.reader().quantity(quantity)) for x in plants]
        assert all(holds(extent, value) for value in values) and extent.high < 1.1 * max(values)


@pytest.mark.parametrize("latency", [0, 0.25, 0.37])
def test_the_kinks_of_a_sampled_lag_are_enclosed_closely(latency):
    sampling, load = Sampling(0.4, delay=latency), response(d=1).y
    statement = state(K / (s + 1), PI(1, 1), parameters={K: Interval(1, 1.00001)}, sampling=sampling)
    (member,) = members(statement)
    own, plant = ParametricLoop(statement, member), member.narrow(statement, member.point([0]))
    interpreter = BoxInterpreter(Responses(Transforms(own)), BoxPatch(own, Box(own.variables.box.ranges, (4,)), 1e-5))
    for quantity in (load(0.4 + 0.4 * latency), load(1.03), peak(load)):
        with np.errstate(all="ignore"):
            extent = interpreter.enclose(RangeExpressions(own).scalar(quantity))
        assert holds(extent, evaluate(plant.case().loop, plant.reader().quantity(quantity)))
        assert extent.high - extent.low < (1e-3 if latency == 0.37 else 1e-4)  # 0.37 puts them on no coarse grid


@pytest.mark.parametrize("modes", [[(1.0, 0, 0.0)], [(1.0, 1, 0.0)], [(2.0, 2, -1.0)]], ids=["1", "t", "2t²exp(-t)"])
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("radii", [(0, 0, 0), (0, 1, 0), (0.05, 0.05, 0.05)])
def test_an_integral_holds_that_of_every_signal_in_a_tube_that_changes_sign(radii, power, modes):
    basis, times, centres = monomials(1, 2), np.array([0.0, 1.0, 2.0]), [-1, -1e-9, 1]
    nodes, fine = Nodes(times, TaylorModel.constant(basis, centres, radii)), (np.arange(20_000) + 0.5) / 10_000
    extent = _sum(nodes, power, modes, TaylorModel.constant(basis, 0.0))
    middle, radius = np.abs(np.interp(fine, times, centres)), np.interp(fine, times, radii)
    weight = sum(c * fine**k * np.exp(a * fine) for c, k, a in modes)
    for size in (np.maximum(middle - radius, 0), middle + radius):
        assert holds(extent, weight @ size**power / 10_000)


@pytest.mark.parametrize("kind", KINDS)
def test_an_enclosure_holds_the_exact_values(kind):
    found = [x for x in compared(kind, 0, 4) if not isinstance(x[1], Exception)]
    assert len(found) >= 2
    for quantity, extent, values in found:
        assert all(holds(extent, value) for value in values), (quantity, extent, values)
