"""The ten reference problems, from their requirements alone, and their variants."""

from functools import cache

import pytest
import search_robustness as variants
import sympy
from reference_problems import KICK, REQUIREMENTS_ONLY, ROAD, SLOW
from sampled_loop import exact, impulse_response, peak_sensitivity, rise, settling, step_responses

from tdsl import Problem, s, verify

NAMES = list(REQUIREMENTS_ONLY)

# The limits again, for a unit step: the horizon, then u, overshoot in percent, settling time and rise time.
STEPS = {
    "cruise": (60, 500, 10, None, 5),
    "motor_speed": (8, 12, 5, 2, None),
    "motor_position": (0.2, 24, 16, 0.04, None),
    "aircraft_pitch": (40, 2, 10, 10, 2),
    "ball_beam": (12, 6, 5, 3, None),
    "disk_head": (1, 370, 5, 0.25, None),
    "process": (3, 1, 5, None, 0.3),
    "triple_lag": (24, 10, 5, 6, 1.5),
}
# The disturbance at the output, the horizon, the limit on |y| from each time on, and the limit on u.
DISTURBANCES = {
    "suspension": (ROAD, 8, {0: 0.005, 5: 0.002}, None),
    "two_mass": (KICK, 80, {15: 0.1}, 1),
    "disk_head": (1 / (s**2 * (s + 20)), 2, {0: 0.005}, None),
    "process": (SLOW, 20, {0: 1, 3: 0.1}, 1),
}


@cache
def nominal(name):
    case = REQUIREMENTS_ONLY[name]
    return Problem(case.plant, case.constraints, two_dof=case.two_dof).solve()


@pytest.mark.parametrize("name", NAMES)
def test_a_robust_design_of_low_order(name):
    case, design = REQUIREMENTS_ONLY[name], nominal(name)
    assert design.report.verdict == "proved"
    assert design.order <= case.known_order + 1
    assert peak_sensitivity(case.plant, design) <= 2
    assert design.margins.controller_stable


@pytest.mark.parametrize("name", STEPS)
def test_the_simulated_step_meets_its_limits(name):
    stop, effort, overshoot, settled, risen = STEPS[name]
    times, y, u = step_responses(REQUIREMENTS_ONLY[name].plant, nominal(name), stop)
    assert abs(u).max() <= effort
    assert y.max() <= 1 + overshoot / 100
    assert settled is None or settling(times, y) <= settled
    assert risen is None or rise(times, y) <= risen


@pytest.mark.parametrize("name", DISTURBANCES)
def test_the_simulated_disturbance_meets_its_limits(name):
    (w, stop, bands, effort), controller = DISTURBANCES[name], nominal(name).controller
    output = exact(w) / (1 + exact(REQUIREMENTS_ONLY[name].plant) * controller)
    times, y = impulse_response(output, stop)
    assert all(abs(y[times >= start]).max() <= limit for start, limit in bands.items())
    assert effort is None or abs(impulse_response(controller * output, stop)[1]).max() <= effort


@pytest.mark.parametrize("name", NAMES)
def test_the_poles_reproduce_the_design(name):
    case, design = REQUIREMENTS_ONLY[name], nominal(name)
    again = Problem(case.plant, case.constraints, two_dof=case.two_dof, poles=design.poles).solve()
    assert (again.controller, again.reference_path) == (design.controller, design.reference_path)
    assert design.program.conditions


def test_a_fast_plant_pole_is_kept_and_the_others_are_short():
    *moved, kept = nominal("motor_position").poles
    plant_poles = sympy.Poly(sympy.denom(exact(REQUIREMENTS_ONLY["motor_position"].plant)), s).nroots(n=30)
    assert abs(kept / min(plant_poles) - 1) < 1e-14
    parts = [part for pole in moved for part in pole.as_real_imag()]
    assert all(part == sympy.Rational(f"{float(part):.4g}") for part in parts)


@pytest.mark.parametrize("name", NAMES)
def test_the_variants_start_from_the_reference_problem(name):
    restated, design = variants.case(name), nominal(name)
    report = verify(restated.plant, design.controller, restated.constraints, reference_path=design.reference_path)
    slacks = [sorted(check.slack for check in each.checks) for each in (report, design.report)]
    assert slacks[0] == pytest.approx(slacks[1])


@pytest.mark.parametrize("variant", variants.VARIANTS[1:])
@pytest.mark.parametrize("name", NAMES)
def test_variant(name, variant):
    problem = variants.case(name, variant)
    design = variants.solve(problem)
    assert variants.is_good(problem, variant, design)
    if variant in ("faster", "slower"):
        assert design.order == nominal(name).order
        assert design.margins.ms == pytest.approx(nominal(name).margins.ms, rel=0.05)
