"""Given poles: the reference optima, in any units, on any solver."""

import subprocess
import sys

import numpy as np
import pytest
from modal import step
from random_designs import run
from reference_problems import GIVEN_POLES, g, settle
from sympy import Abs, Eq, Integral, oo

from tdsl import CS, Cylinder, Problem, RealPoles, S, Segments, during, e, hinf, peak, s, settling_time, t, u, verify, y


def solve(name, method=None, **options):
    case = GIVEN_POLES[name]
    return Problem(case.plant, case.constraints, poles=case.poles, minimize=g).solve(method, **options)


@pytest.mark.parametrize("method", [None, Segments()], ids=["default", "segments"])
@pytest.mark.parametrize("name", GIVEN_POLES)
def test_reference_optimum(name, method):
    design, optimum = solve(name, method), GIVEN_POLES[name].optimum
    assert design.report.verdict == "proved"
    assert design.objective == pytest.approx(optimum, rel=2e-4)
    assert design.objective * (1 - 1e-4) <= design.lower_bound <= optimum * (1 + 1e-5)


@pytest.mark.parametrize(
    ("name", "kind", "reason"),
    [
        ("paper_peak", Cylinder, "degree"),
        ("real_poles", RealPoles, "no mode oscillates"),
        ("decimal_poles", Segments, "degree 209"),
        ("repeated_poles", Segments, "repeated"),
    ],
)
def test_default_method_and_its_reason(name, kind, reason):
    design = solve(name)
    assert isinstance(design.method, kind)
    assert reason in design.reason


@pytest.mark.parametrize("solver", ["scs", "sumofsquares"])
@pytest.mark.parametrize("name", ["decimal_poles", "repeated_poles"])
def test_segments_on_the_other_solvers(name, solver):
    assert solve(name, Segments(), solver=solver).objective == pytest.approx(GIVEN_POLES[name].optimum, rel=2e-4)


def test_a_design_with_24_poles_holds_in_an_independent_simulation():
    design, plant = solve("two_mass_24"), GIVEN_POLES["two_mass_24"].plant
    times = np.linspace(0, 14, 351)
    assert 2.99 < np.abs(step(plant, design, "ur", times)).max() <= 3
    late = np.abs(1 - step(plant, design, "yr", times[times >= 4])).max()
    assert 0.999 * design.objective < late <= design.objective


SCALES = [(1e6, 1), (1e-6, 1), (1, 1e9), (1, 1e-9)]


@pytest.mark.parametrize(("speed", "gain"), SCALES)
@pytest.mark.parametrize(("name", "effort", "start"), [("stiff_motor", 300, 0.015), ("two_mass_12", 3, 8)])
def test_units_do_not_matter(name, effort, start, speed, gain):
    case = GIVEN_POLES[name]
    plant, poles = gain * case.plant.subs(s, s / speed), [speed * pole for pole in case.poles]
    design = Problem(plant, settle(effort / gain, start / speed), poles=poles, minimize=g).solve()
    assert design.objective == pytest.approx(case.optimum, rel=2e-4)


@pytest.mark.parametrize(("speed", "gain"), SCALES)
@pytest.mark.parametrize("objective", [settling_time(y), Integral(e(t) ** 2, (t, 0, oo))], ids=["settling", "energy"])
def test_units_do_not_matter_to_measures(objective, speed, gain):
    def least(speed, gain):
        limits = [Eq(y(oo), 1), Abs(u(t).diff(t)) <= 20 * speed / gain, hinf(S(s)) <= 1.3, hinf(CS(s)) <= 3 / gain]
        poles = [speed * pole for pole in (-1.37, -2.09, -3 + 1j, -4, -5)]
        return Problem(gain / (s / speed + 1), limits, poles=poles, minimize=objective).solve().objective * speed

    assert least(speed, gain) == pytest.approx(least(1, 1), rel=2e-4)


@pytest.mark.parametrize(
    "poles", [[-3] * 30, [-2 - 1e-7 * k for k in range(9)], [-k for k in range(1, 25)]], ids=["same", "near", "spread"]
)
def test_poles_whose_modes_cancel(poles):
    design = Problem(1 / (s + 1) ** 3, settle(8, 2), poles=poles, minimize=g).solve()
    assert design.lower_bound <= design.objective <= design.lower_bound * (1 + 1e-4)


def test_near_equal_poles_give_the_optimum_of_equal_ones():
    case = GIVEN_POLES["repeated_poles"]
    design = Problem(case.plant, case.constraints, poles=[-2 - 1e-9 * k for k in range(9)], minimize=g).solve()
    assert design.objective == pytest.approx(case.optimum, rel=2e-4)


def test_a_lightly_damped_pole_is_followed_by_its_amplitude():
    plant = 1 / (s**2 + 0.01 * s + 100)
    design = Problem(
        plant, [Eq(y(oo), 1), peak(u) <= 500, y(t) <= g], poles=[-0.002 + 10j, -1, -2, -3], minimize=g
    ).solve()
    highest = step(plant, design, "yr", np.linspace(0, 60, 300_001)).max()
    assert highest <= design.objective <= highest * (1 + 1e-4)


def test_random_plants_with_a_known_design():
    assert run(range(12)) == {"designed": 12}


def test_sixty_poles_in_under_a_gibibyte():
    pytest.importorskip("resource")
    script = """
import resource, sys
from sympy import Abs, Eq, Symbol, oo
from tdsl import Problem, during, e, s, t, u, y
g, poles = Symbol("g"), [complex(-0.71 - 0.05 * k, 0.33 + 0.53 * k) for k in range(30)]
limits = [Eq(y(oo), 1), Abs(u(t)) <= 3, during(4, oo, Abs(e(t)) <= g)]
design = Problem(1 / (s**4 + 2 * s**2), limits, poles=poles, minimize=g).solve()
print(design.objective, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""
    objective, memory = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split()
    assert float(objective) < GIVEN_POLES["two_mass_40"].optimum  # its poles are among these
    assert int(memory) < 2**30


@pytest.mark.parametrize("objective", [None, peak(u)], ids=str)
def test_bounds_around_a_huge_response(objective):
    plant, poles = 1 / ((s + 30) * (s - 20)), [-0.01, -0.02 + 0.01j, -0.05, -0.03]
    known = verify(plant, Problem(plant, poles=poles).compile(Segments()).controller_at(3 * s))
    final, effort = known[y(oo)], known[peak(u)]
    assert abs(final) > 1e9
    limits = [during(1500, oo, Abs(y(t) - final) <= 1e-3 * abs(final)), Abs(u(t)) <= 1.001 * effort]
    design = Problem(plant, limits, poles=poles, minimize=objective).solve()
    assert step(plant, design, "yr", np.array([1500.0]))[0] == pytest.approx(final, rel=1e-3)


def test_a_peak_between_unevenly_spaced_frequencies_is_found():
    plant = 9.86026564 / (s * (s**2 + 0.0516 * s + 9.86026564))
    poles = [-0.246 + 0.942j, -0.602, -0.602, -6.84, -2.28, -0.512, -3.16 + 1.574j, -0.312 + 1.168j]
    design = Problem(plant, poles=poles, minimize=hinf(S(s))).solve()
    assert design.objective == pytest.approx(design.lower_bound, rel=1e-4)
