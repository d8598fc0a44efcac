"""A design is proved for the constants as given, so its controller holds those that no fraction can stand in for."""

from pathlib import Path

import control
import pytest
from sympy import E, Eq, I, Rational, Symbol, cancel, exp, expand, limit, log, oo, pi, sin, sqrt

from tdsl import PI, Problem, Undecided, ise, load, overshoot, peak, response, s, t, u, verify, y

LAG, POLES = 1 / (s + 1), [-2 + 3j, -3]
K = Symbol("k")


def tracks(frequency):
    return Eq(response(r=sin(frequency * t)).e(oo), 0)


def error_map(plant, design):
    return cancel(1 - plant * design.reference_path / (1 + plant * design.controller), extension=True)


@pytest.mark.parametrize("two_dof", [False, True])
@pytest.mark.parametrize("frequency", [pi, 2 * pi / 3, sqrt(2), 3 * sqrt(5) * pi / 7], ids=str)
def test_a_sinusoid_of_the_true_frequency_is_tracked(frequency, two_dof):
    design = Problem(LAG, [tracks(frequency), y(t) <= 9], poles=POLES, two_dof=two_dof).solve()
    assert expand(error_map(LAG, design).as_numer_denom()[0].subs(s, I * frequency)) == 0
    assert [check.note for check in design.checks] == ["", ""]


@pytest.mark.parametrize("plant", [1 / (s + 2 * pi), sqrt(2) / (s + 3), K / (s + K + 1)], ids=str)
def test_a_reference_path_matches_the_true_plant(plant):
    values = {K: pi} if plant.has(K) else {}
    design = Problem(plant, [Eq(y(oo), 1), overshoot(y) <= 5], poles=[-8, -9], two_dof=True, parameters=values).solve()
    assert error_map(plant.subs(values), design).subs(s, 0) == 0


@pytest.mark.parametrize(
    ("plant", "final", "poles"),
    [
        (1 / (s + 10 * pi), 2, [-20, -30]),
        (exp(-s / 10) / (s + 10 * pi), 1, [-20, -30]),
        (1 / (s**2 + K * s + K**2), 1, [-2, -3, -4, -5]),
    ],
    ids=str,
)
def test_a_reference_path_gives_the_true_final_value(plant, final, poles):
    values = {K: sqrt(2)} if plant.has(K) else {}
    design = Problem(
        plant, [Eq(y(oo), final), overshoot(y) <= 20], poles=poles, two_dof=True, parameters=values
    ).solve()
    p, c, f = plant.subs(values), design.controller, design.reference_path
    assert cancel((p * f / (1 + p * c)).subs(s, 0), extension=True) == final


def test_a_reference_path_tracks_on_a_computed_plant():
    plant = control.tf([1 / 3, 2], [1, 1 / 7, 3.3])
    wanted = [tracks(pi), Eq(y(oo), 1)]
    design = Problem(plant, wanted, poles=range(-7, -1), two_dof=True, minimize=peak(u)).solve()
    assert design.reference_path.has(pi) and verify(
        plant, design.controller, wanted, reference_path=design.reference_path
    )


@pytest.mark.parametrize("key", [Symbol("E"), "E"], ids=repr)
def test_a_constant_does_not_replace_a_parameter_of_its_name(key):
    design = Problem(1 / (s + Symbol("E")), Eq(u(0), E), poles=[-2, -3], parameters={key: 5}).solve()
    assert limit(design.controller, s, oo) == E
    assert sorted(complex(pole).real for pole in verify(1 / (s + 5), design.controller).poles) == pytest.approx(
        [-3, -2]
    )


def test_a_gain_at_either_end_is_the_true_one():
    plant = pi / (s * (s + 1))
    design = Problem(plant, Eq(response(r=t).e(oo), 0.1), poles=[*POLES, -5]).solve()
    assert cancel(s * plant * design.controller).subs(s, 0) == 10
    assert limit(Problem(LAG, Eq(u(0), sqrt(2)), poles=[-2, -3]).solve().controller, s, oo) == sqrt(2)


def test_an_objective_is_finite_for_the_true_constant():
    cost = ise(response(r=sin(pi * t)).e)
    design = Problem(LAG, poles=[*POLES, -5], minimize=cost).solve()
    assert design.objective < 1 and verify(LAG, design.controller, cost <= 1)


def test_a_report_gives_its_controller_back_with_the_constants_in_it():
    design = Problem(LAG, tracks(pi), poles=POLES).solve()
    assert design.report.controller == design.controller
    assert verify(LAG, PI(K, 0.5 * pi, b=0), parameters={K: sqrt(2)}).controller == sqrt(2) + pi / 2 / s
    assert verify(LAG, PI(K, 0.5 * pi, b=0), parameters={K: sqrt(2)}).reference_path == pi / 2 / s
    assert verify(pi * LAG, 1 + 1 / s).controller == (s + 1) / s


def test_a_controller_holds_no_constant_that_it_can_do_without():
    design = Problem(pi * LAG, [Eq(y(oo), 1), y(t) <= 2], poles=POLES).solve()
    assert not design.controller.has(pi) and "parameters" not in str(design)


@pytest.mark.parametrize(
    "false",
    [
        response(r=pi).r(t) <= Rational(314159265358979, 10**14),
        response(r=Rational(271828182845905, 10**14)).r(t) <= E,
    ],
    ids=str,
)
def test_what_holds_only_for_the_rounding_gives_no_design(false):
    with pytest.raises(Undecided, match="tdsl's rounding of .* write fractions"):
        Problem(LAG, false, poles=POLES).solve()


def test_a_file_of_format_1_opens_and_says_what_holds_only_for_the_rounding():
    design = load(Path(__file__).parents[1] / "output" / "wave_v1.json")
    assert [check.source for check in design.checks] == [tracks(pi), y(t) <= 9]
    assert ["only for pi rounded to 15 digits" in check.note for check in design.checks] == [True, False]


def test_a_reference_path_is_fitted_among_several_constants():
    plant = log(2) * (s + 4 * pi) / ((s**2 + sqrt(2) * pi * s + 2) * (s + 3 * log(2)))
    wanted = [tracks(sqrt(2)), Eq(response(r=t).e(oo), 0)]
    design = Problem(plant, wanted, poles=range(-11, -2), two_dof=True, minimize=peak(u)).solve(time_limit=60)
    error = 1 - plant * design.reference_path / (1 + plant * design.controller)
    assert abs(error.subs(s, I * sqrt(2) + Rational(1, 10**80)).evalf(100)) < 1e-70
