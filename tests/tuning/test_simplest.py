"""The climb through the orders."""

import pytest
from sympy import Abs, Eq, Matrix, Symbol, oo, sin

from tdsl import (
    PI,
    PS,
    Problem,
    S,
    Simplest,
    SpecError,
    Undecided,
    crossover,
    e,
    hinf,
    iae,
    overshoot,
    response,
    s,
    settling_time,
    t,
    u,
    y,
)


def simplest(plant, requirements, **options):
    return Problem(plant, requirements, controller=Simplest(), **options).solve()


@pytest.mark.parametrize("plant", [1 / (s + 1) ** 3, 1 / ((s + 1) ** 3 * (s / 100 + 1) ** 9)])
def test_the_order_does_not_follow_the_plant_s(plant):
    design = simplest(plant, [Eq(y(oo), 1), overshoot(y) <= 10, settling_time(y) <= 12, Abs(u(t)) <= 2])
    assert isinstance(design.tuned, PI)


def test_a_small_gain_damps_a_cluster_of_resonances():
    design = simplest(sum(s / (s**2 + s / 8 + omega**2) for omega in (62.8, 62.9, 63, 63.1)), hinf(PS(s)) <= 10)
    assert design.order == 0 and 0.06 < design.controller < 0.5


def test_a_gain_that_misses_by_a_hair_is_passed_over():
    """The crossover needs k >= 1, and u starts at k."""
    assert simplest(1 / s, [crossover() >= 1, Abs(u(t)) <= 0.99997], max_order=1).order == 1


def test_two_integrators_need_a_lead():
    assert simplest(1 / s**2, hinf(S(s)) <= 1.5).order == 1


@pytest.mark.parametrize(("reference", "order"), [(t, 2), (sin(t / 4), 2)])
def test_an_input_that_lasts_brings_its_poles(reference, order):
    assert simplest(1 / (s + 1), Eq(response(r=reference).e(oo), 0)).order == order


def test_a_rate_limit_brings_roll_off():
    assert simplest(1 / (s + 1), [Eq(y(oo), 1), Abs(u(t).diff(t)) <= 1]).order == 1


def test_an_unstable_plant_that_needs_both_sensors():
    """Each sensor is blind to one of the unstable poles."""
    design = simplest(Matrix([1 / (s - 1), 1 / (s - 2)]), [])
    assert design.order == 0 and 0 not in design.controller


def test_more_actuators_than_sensors_share_one_integrator():
    assert simplest(Matrix([[1 / (s + 1), 2 / (3 * s + 1)]]), Eq(y(oo), 1)).order == 1


def test_a_higher_order_has_to_earn_its_place():
    """Under the limit on u, a gain on an integrator has IAE 1/2, and no controller has less than 1/4."""
    design = simplest(1 / s, Abs(u(t)) <= 2, minimize=iae(e), max_order=1)
    assert 0.25 < design.objective < (0.5005 if design.order == 0 else 0.475)


def test_it_gives_up():
    with pytest.raises(Undecided, match="No controller up to order 1 was found") as caught:
        simplest(1 / s, [Eq(y(oo), 1), Abs(u(t)) <= 1, settling_time(y) <= 0.5], max_order=1)
    assert caught.value.best.verdict == "violated"


def test_it_takes_no_start():
    with pytest.raises(SpecError, match="takes no start"):
        simplest(1 / s, [], start={Symbol("k"): 1})
