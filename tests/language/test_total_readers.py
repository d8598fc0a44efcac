"""What cannot be read is refused. It is never dropped, or read as something else."""

import decimal
import math
import warnings

import control
import pytest
from sympy import Abs, DiracDelta, Eq, Heaviside, I, Integral, Limit, Matrix, Piecewise, Symbol, diag, exp, oo, pi, sin

from tdsl import (
    PI,
    LimitExceeded,
    Problem,
    S,
    SpecError,
    T,
    between,
    bounded,
    crossover,
    e,
    gain_margin,
    hinf,
    peak,
    response,
    s,
    settling_time,
    t,
    verify,
    y,
)

k, ref, tau = Symbol("k"), Symbol("ref"), Symbol("tau")
LAG, CONTROLLER = 1 / (s + 1), (3 * s + 20) / s
RAMP = response(r=t)


def verdicts(constraints, controller=CONTROLLER, **options):
    return [check.verdict for check in verify(LAG, controller, constraints, **options).checks]


@pytest.mark.parametrize("condition", [y(oo) > 0, k > 0, peak(y) > 0])
def test_no_condition_is_false_by_default(condition):
    for switched in (Piecewise((0.5, (t > 1) & condition), (2, True)), Piecewise((0.5, condition), (2, True))):
        for constraint in (y(t) <= switched, peak(response(r=switched).y) <= 9):
            with pytest.raises(SpecError):
                verdicts(constraint)


def test_a_final_value_is_the_limit_of_the_whole_signal():
    error = RAMP.r - RAMP.y
    spellings = [Eq(error(oo), 0), Eq(error(t).subs(t, oo), 0), Eq(RAMP.r(oo), RAMP.y(oo)), Abs(error(oo)) <= 0]
    assert verdicts(spellings, (3 * s**2 + 20 * s + 10) / s**2) == ["proved"] * 4
    assert verdicts(spellings) == ["violated"] * 4
    assert Problem(LAG, spellings[0], poles=[-1, -2, -3]).solve().controller.as_numer_denom()[1] == s**2


def test_final_values_are_one_limit_in_a_signal_too():
    lag = RAMP.r(oo) - RAMP.y(oo)  # 1/20, and y peaks at 1.2731
    assert verdicts([y(t) + RAMP.y(oo) <= RAMP.r(oo) + x for x in (1.22, 1.23)]) == ["violated", "proved"]
    assert verdicts([peak(y + lag) <= x for x in (1.32, 1.33)]) == ["violated", "proved"]


def test_bounded_inputs_stay_apart_when_their_sizes_come_out_equal():
    one, other = bounded(k), bounded(tau)
    for signal in (response(d=one - other).y, response(d=one).y - response(d=other).y):
        assert verify(1 / s, 1, peak(signal) <= 9, parameters={k: 3, tau: 3})[peak(signal)] == pytest.approx(6)


def test_a_parameter_goes_in_before_a_derivative_or_a_call():
    constraints = [Abs(y(t) - ref) <= 3, Abs((y - ref).diff(t)(t)) <= 10]
    assert verdicts(constraints, parameters={ref: sin(50 * t)}) == ["proved", "violated"]
    report = verify(1 / s, 1, y(t) <= 1 + ref, parameters={ref: t / 2})
    assert report[(y - ref)(2)] == pytest.approx(-math.exp(-2))


def test_a_parameter_stays_inside_the_input_that_it_stands_in():
    move = Piecewise((t, t < 1), (1, True))
    cost = Integral(Abs(response(r=k).e(t)), (t, 0, oo))
    assert verify(1 / s, 1, cost <= 2, parameters={k: move})[cost] == pytest.approx(1)


def test_a_wave_that_is_switched_off_by_subtraction_ends():
    assert verdicts(Eq((y - sin(t) + sin(t) * Heaviside(t - 1))(oo), 1)) == ["proved"]


def test_the_derivative_of_a_jump_in_a_formula_is_an_impulse():
    jumps = [Piecewise((0, t < 1), (1, True)), Heaviside(t - 1), 1, exp(-t)]
    assert verdicts([peak((y - jump).diff(t)) <= 10 for jump in jumps]) == ["violated"] * 4
    assert verdicts([peak((scale * (y - 1)).diff(t)) <= 100 for scale in (2, pi)]) == ["violated"] * 2
    assert verdicts(peak((y - Piecewise((t, t < 1), (1, True))).diff(t)) <= 10) == ["proved"]


@pytest.mark.parametrize(
    ("run", "parameters"),
    [
        (response(d=1 / (tau * s + 1)), {tau: 0}),
        (response(d=k), {k: 1 / (tau * s + 1), tau: 0}),
        (response(d=1 / (tau * s + 1)).subs(tau, 0), {}),
        (response(d=control.tf(1, 1)), {}),
        (response(d=([1], [1])), {}),
    ],
)
def test_a_transform_without_s_is_an_impulse(run, parameters):
    (check,) = verify(LAG, CONTROLLER, peak(run.y) <= 0.5, parameters=parameters).checks
    assert (check.verdict, check.slack) == ("violated", -0.5)


def test_a_map_keeps_its_argument():
    assert verify(1 / s, 2)[Abs(S(s).subs(s, 2 * I))] == pytest.approx(math.sqrt(0.5))
    for changed in (S(s).subs(s, s - 1.9), S(s).subs(s, 2 * I), S(s).diff(s), S(-s)):
        with pytest.raises(SpecError, match="not a function of s itself|not affine"):
            verdicts(hinf(changed) <= 2)


def test_maps_are_stacked_only_as_they_were_meant():
    with pytest.raises(SpecError, match="stack closed-loop maps in a Matrix"):
        hinf([S(s), 2])
    assert hinf(1 - S + T) == hinf(1 - S(s) + T(s))
    report, weight = verify(diag(1 / s, 1 / s), diag(1, 1)), Matrix([[1, 1], [1, 1]])
    assert report[hinf(Matrix([weight * S(s), 2 * weight * S(s)]))] == pytest.approx(2 * math.sqrt(5))
    for stacked in (Matrix([weight * (1 - T(s)), weight * (T(s) / 2)]), Matrix([[1, 0]]) * (2 * S(s))):
        with pytest.raises(SpecError, match="multiply each map by the Matrix first|do not fit"):
            report[hinf(stacked)]


def test_a_gain_is_a_real_number():
    gain = Abs(S(2 * I))
    assert verify(1 / s, 2)[Abs(gain - 1) + gain**2] == pytest.approx(1.5 - math.sqrt(0.5))


def test_a_value_given_to_a_heaviside_counts():
    assert verdicts([y(t) <= 2 * Heaviside(t - 1, x) + 2 * Heaviside(1 - t, x) for x in (0, 1)]) == [
        "violated",
        "proved",
    ]


@pytest.mark.parametrize(
    ("constraint", "parameters", "message"),
    [
        (Abs(Symbol("k", positive=True) * y(t)) <= 1, {k: sin(t)}, "declared positive"),
        (y(t) <= Abs(Symbol("k", positive=True)), {k: tau, tau: -2}, "declared positive"),
        (y(t) <= 2 * (-1) ** Symbol("k", even=True) + Symbol("k", even=True), {k: 1}, "declared even"),
        (settling_time(RAMP.y) < oo, {}, "strict inequality"),
        (gain_margin() >= oo, {}, "oo is infinite"),
        (hinf(S(s) * k) <= 1, {k: Matrix([[1, 2], [0, 1]])}, "k is a matrix"),
        (Limit(y(t), t, oo) <= 1, {}, r"a final value as y\(oo\)"),
        (Integral(crossover() * e(t) ** 2, (t, 0, oo)) >= 1, {}, "several crossovers"),
    ],
)
def test_what_sympy_would_take_for_granted(constraint, parameters, message):
    with pytest.raises(SpecError, match=message):
        verdicts(constraint, parameters=parameters)


def test_a_time_that_is_not_tdsls_is_warned_of():
    own = Symbol("t")
    for write in (lambda: y(own), lambda: response(r=sin(own)), lambda: verdicts(y(t) <= 2 + exp(-own))):
        with pytest.warns(UserWarning, match="this t is not tdsl's") as caught:
            write()
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="the input d has come to 0"):
        response(r=1, d=DiracDelta(Symbol("t", positive=True)))
    with warnings.catch_warnings(action="error"):
        assert verdicts(response(r=sin(t), d=0).y(t) <= 2 + exp(-t)) == ["proved"]


@pytest.mark.parametrize("own", [Symbol("t"), Symbol("t", positive=True)])
def test_a_signal_takes_any_t_for_its_own(own):
    assert verdicts((2 * y(t)).diff(own) + y(t) <= 0.6, 1) == ["violated"]
    for signals in (y(t), 2 * y(t) - y(oo), y(t) * e(t), Abs(y(t))):
        assert signals.diff(own, 2) == signals.diff(t, 2) != 0
    assert (2 * y(t)).free_symbols == {t}
    with pytest.warns(UserWarning, match="this t is not tdsl's"):
        assert (2 * y(t)).subs(own, 3) == 2 * y(3)
    with pytest.raises(SpecError, match="another t than its own"):
        (y(t) - sin(t)).diff(own)
    with pytest.raises(SpecError, match="a rate in t, and none in k"):
        y.diff(k)


def test_a_generator_that_is_used_again_is_warned_of():
    constraints = (y(t) <= bound for bound in (0.5, 2))
    assert verdicts(constraints) == ["violated", "proved"]
    with pytest.warns(UserWarning, match="iterator of requirements is empty"):
        assert verdicts([constraints]) == []


@pytest.mark.parametrize("subject", [y(t), 2 * y(t), y(t) + e(t), y, 2 * y - 1])
def test_a_huge_derivative_is_refused(subject):
    with pytest.raises(LimitExceeded, match="past the limit of 400"):
        subject.diff(t, 10**6)


def test_huge_numbers():
    assert verdicts([y(t) <= 10**400, y(t) >= 10**400]) == ["proved", "violated"]
    assert "C(s) = 1e400" in str(verify(LAG, 10**400, y(t) <= 1))
    for bound in (10**1001, 10**5000):
        with pytest.raises(LimitExceeded, match="a number in a requirement"):
            verdicts(y(t) <= bound)


@pytest.mark.parametrize("way", [{}, {"poles": [-2, -3]}, {"controller": PI()}])
def test_huge_numbers_in_a_design(way):
    with pytest.raises(LimitExceeded, match="the plant's gain is about 1e400"):
        Problem(10**400 * LAG, Eq(y(oo), 1), **way).solve()
    with pytest.raises(LimitExceeded, match="a number in a requirement is about 1e400"):
        Problem(LAG, y(t) <= 10**400, **way).solve()


def test_the_decimal_context_changes_nothing():
    def printed():
        return str(Problem(LAG / 7, [Eq(y(oo), 1), y(t) <= 1.2345], poles=[-1.2345, -2.3456]).solve())

    usual = printed()
    with decimal.localcontext(prec=2, rounding=decimal.ROUND_UP):
        assert printed() == usual


def test_names_are_escaped_in_latex():
    odd = Symbol("5% $")
    for requirement in (between(odd, y(t), 1), y(t) <= odd, peak(response(d=1, name="5% $").y) <= 1):
        assert r"\mathtt{5\%\ \$}" in requirement._repr_latex_()
