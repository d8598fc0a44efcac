"""What the paper's methods refuse, and when the default passes them over."""

import math
import pickle

import pytest
from paper_overshoot import EPSILON, PSI, printed_regions, problem
from sympy import Heaviside, Piecewise, Symbol, exp, sin

from tdsl import Cylinder, Envelope, LimitExceeded, Problem, RealPoles, Segments, SpecError, lifted, response, s, t, y


def bounded(poles, *constraints):
    return Problem(1 / (s + 1), constraints or [y(t) <= 2], poles=poles)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 1}, "epsilon=1.*between 0 and 1"),
        ({"epsilon": math.nan}, "epsilon=nan.*between 0 and 1"),
        ({"theta": -1}, "theta=-1.*above 0"),
        ({"theta": Symbol("a")}, "theta=a.*above 0"),
        ({"arc": "1"}, "arc='1'.*above 0"),
        ({"degree": 1.5}, "degree=1.5.*whole number"),
        ({"relaxation_order": True}, "relaxation_order=True.*whole number"),
        ({"psi": PSI}, "give the epsilon"),
        ({"psi": PSI, "epsilon": 0.1, "degree": 2}, "degree 3: leave out degree"),
        ({"psi": PSI[0], "epsilon": 0.1}, "not a list"),
        ({"psi": [1 / lifted.u], "epsilon": 0.1}, "1/u.*not a real polynomial"),
        ({"psi": [lifted.lam], "epsilon": 0.1}, "λ.*not a real polynomial"),
        ({"psi": ["u"], "epsilon": 0.1}, "'u'.*not a real polynomial"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SpecError, match=message):
        Cylinder(**options)


def test_a_bad_norm():
    with pytest.raises(SpecError, match="norm=3.*use 1 or 2"):
        Envelope(3)


def test_methods_pickle_and_print():
    methods = [RealPoles(), Envelope(2), Cylinder(arc=0.5), printed_regions(3), Segments()]
    assert pickle.loads(pickle.dumps(methods)) == methods
    assert repr(methods[:3]) == "[RealPoles(), Envelope(norm=2), Cylinder(arc=0.5)]"


@pytest.mark.parametrize(
    ("method", "error", "message"),
    [
        (printed_regions(2), SpecError, "relaxation_order=2.*degree 6.*least order is 3"),
        (Cylinder(theta=3), SpecError, "theta=3.*does not divide 2.*use 2"),
        (Cylinder(arc=3.2), SpecError, "arc=3.2.*below 2π/θ = 3.14159"),
        (Cylinder(theta=1, epsilon=EPSILON, psi=PSI[::-1]), SpecError, r"psi\[0\] misses exp\(-τ\)"),
        (Cylinder(theta=1, epsilon=EPSILON, psi=PSI, arc=1), SpecError, "make 5 arcs, and psi has 2"),
        (Cylinder(epsilon=EPSILON, psi=PSI[:1]), SpecError, "too few polynomials"),
        (Cylinder(relaxation_order=9), LimitExceeded, "relaxation_order=9.*limit of 8"),
        (Cylinder(relaxation_order=8), LimitExceeded, "SOS size.*lower relaxation_order"),
        (Cylinder(theta=0.125), LimitExceeded, "degree 34.*limit of 16: leave theta out"),
        (Cylinder(arc=1e-300), LimitExceeded, "arcs.*limit of 400"),
        (Cylinder(epsilon=1e-9, degree=1), LimitExceeded, "arcs.*limit of 400"),
        (Cylinder(epsilon=1e-13), LimitExceeded, "epsilon=1e-13.*limit"),
        (Cylinder(epsilon=math.exp(-6.2), arc=3.1), LimitExceeded, "no ψ up to the limit.*shorten arc"),
        (RealPoles(), SpecError, "RealPoles cannot express y.*oscillates.*-1 ± 2j.*Segments"),
    ],
)
def test_options_that_do_not_suit_the_problem(method, error, message):
    with pytest.raises(error, match=message):
        problem.compile(method)


@pytest.mark.parametrize("method", [RealPoles(), Envelope(), Cylinder()])
@pytest.mark.parametrize(
    ("poles", "constraint", "reason"),
    [
        ([-2, -2], y(t) <= 2, "pole -2 is repeated"),
        ([-2, -3], y(t) <= 2 + t, "grows"),
        ([-2, -3], y(t) <= 2 + exp(t), "grows"),
        ([-2, -3], response(r=1 / (s**2 + 3 * s + 1)).y(t) <= 2, "irrational"),
        ([-2, -3], response(r=Heaviside(t - 1)).y(t) <= 2, "at t = 1"),
    ],
)
def test_what_needs_segments(method, poles, constraint, reason):
    with pytest.raises(SpecError, match=f"{type(method).__name__} cannot express .*{reason}.*Segments"):
        bounded(poles, constraint).compile(method)


@pytest.mark.parametrize("method", [RealPoles(), Envelope(), Cylinder()])
def test_decimal_poles_are_past_the_limit_on_degree(method):
    with pytest.raises(LimitExceeded, match="degree 209.*Segments"):
        bounded([-1.37, -2.09]).compile(method)


def test_a_theta_given_as_a_float():
    assert bounded([-3 + 2j, -6]).compile(Cylinder(theta=1 / 3)).theta * 3 == 1


@pytest.mark.parametrize("options", [{"epsilon": EPSILON}, {"arc": 0.75 * math.pi, "degree": 3}])
def test_what_the_users_psi_imply_may_be_left_out(options):
    program = problem.compile(Cylinder(psi=PSI, **options))
    assert program.theta == 1
    assert [float(each.start) for each in program.regions] == pytest.approx([0, 0.75 * math.pi, 1.5 * math.pi])


@pytest.mark.parametrize(
    ("task", "method", "message"),
    [
        (problem, printed_regions(5), "8,778 Gram entries.*6,000"),
        (Problem(1 / (s + 1), [y(t) <= 2], poles=[-1, -7, -100], maximize=y(0.1)), RealPoles(), "powers of λ.*42"),
    ],
)
def test_sumofsquares_has_limits_of_its_own(task, method, message):
    with pytest.raises(LimitExceeded, match=f"sumofsquares.*{message}.*clarabel"):
        task.solve(method, solver="sumofsquares")


def test_a_staircase_bound_needs_no_segments():
    design = bounded([-1, -2, -3], y(t) >= Piecewise((-1, t < 2), (0.9, True))).solve(RealPoles())
    assert [(each.start, each.stop) for each in design.program.regions][0] == (0, 2)


@pytest.mark.parametrize(
    ("poles", "constraint", "method", "reason"),
    [
        ([-0.5, -2, -3], y(t) <= 2, RealPoles, "no mode oscillates"),
        ([-2, -3], y(t) <= 2 + sin(t), Cylinder, "degree in λ, u and v is only 3"),
        ([-1.37, -2.09], y(t) <= 2, Segments, "degree 209"),
        ([-1 + 5j, -2 + 7j], y(t) <= 2, Segments, "degree 9"),
        ([-1 + 50j, -2], y(t) <= 2, Segments, "conditions"),
        ([-2, -2], y(t) <= 2, Segments, "repeated"),
        ([-1 + 1j, -2], y(t) >= 0, Segments, "touches its bound at t = 0"),
    ],
)
def test_the_default_method(poles, constraint, method, reason):
    design = bounded(poles, constraint).solve()
    assert isinstance(design.method, method)
    assert reason in design.reason
