"""Named plants, finite sets, `only`, and what is refused."""

import math

import pytest
from sympy import Eq, FiniteSet, Interval, Rational, S, Union, exp, oo, pi, sqrt, symbols

from tdsl import (
    LimitExceeded,
    SpecError,
    during,
    only,
    overshoot,
    phase_margin,
    s,
    t,
    through,
    tolerance,
    u,
    verify,
    y,
)

K, L, tau = symbols("K L tau")
N = symbols("N", integer=True)
PLANTS = {"light": 1 / (s * (s + 2)), "heavy": 1 / (s * (s + 1))}


def second_order_overshoot(damping):
    return 100 * math.exp(-math.pi * damping / math.sqrt(1 - damping**2))


def test_a_check_names_the_plant_at_which_it_fails_or_is_tightest():
    report = verify(PLANTS, 1, [overshoot(y) <= 10, overshoot(y) <= 20, only("light", overshoot(y) <= 0)])
    assert [(x.verdict, x.where) for x in report.checks] == [
        ("violated", "heavy"),
        ("proved", "heavy"),
        ("proved", "light"),
    ]
    assert report.checks[1].slack == pytest.approx(20 - second_order_overshoot(0.5), rel=1e-5)


def test_values_and_margins_are_those_of_the_worst_plant():
    report = verify(PLANTS, 1)
    assert report[overshoot(y)] == pytest.approx(second_order_overshoot(0.5))
    crossover = math.sqrt((math.sqrt(5) - 1) / 2)
    assert report[phase_margin()] == pytest.approx(90 - math.degrees(math.atan(crossover)))
    assert (report.margins.phase_deg, report.margins.crossover) == pytest.approx((report[phase_margin()], crossover))
    with pytest.raises(SpecError, match="report.at"):
        report[y(t)]


def test_the_report_at_one_plant_has_the_requirements_that_apply_to_it():
    report = verify(PLANTS, 1, {"A": overshoot(y) <= 10, "B": only("light", u(t) <= 1)})
    assert [(x.name, x.verdict) for x in report.at("light").checks] == [("A", "proved"), ("B", "proved")]
    assert [(x.name, x.verdict) for x in report.at("heavy").checks] == [("A", "violated")]


def test_names_and_finite_sets_multiply():
    plants = {"lag": K / (s + 1), "late": K * exp(-s) / (s + 1)}
    report = verify(plants, 1, parameters={K: FiniteSet(1, 2.5)})
    assert (report.stable, report.proof.where) == (False, {"plant": "late", K: Rational(5, 2)})
    assert report.at({"plant": "late", K: 1}) and report.at("lag") and not report.at("late")


def test_only_picks_values_and_ranges():
    ranges = {K: Interval(1, 3), tau: {1, 2}}
    picked = [
        only({K: 1}, y(t) <= 0.5),
        only({K: Interval(0, 2)}, y(oo) <= Rational(2, 3)),
        only({K: Interval(0, 2.01)}, y(oo) <= Rational(2, 3)),
        during(1, oo, only({tau: 1}, y(t) >= 0.43)),
        during(1, oo, y(t) >= 0.43),
    ]
    report = verify(K / (tau * s + 1), 1, picked, parameters=ranges)
    assert [x.verdict for x in report.checks] == ["proved", "proved", "violated", "proved", "violated"]
    assert report.checks[2].where[K] == Rational(201, 100)


def test_a_lower_order_can_stand_beside_a_range():
    assert verify(
        1 / ((s + 1) * (tau * s + 1)), 1 / s, Eq(y(oo), 1), parameters={tau: Union(FiniteSet(0), Interval(0.1, 1))}
    )


def test_an_irrational_end_is_not_rounded_away():
    report = verify(K / (s + 1), 1, [K <= 3.14159265358979, K <= 3.1415926535898], parameters={K: Interval(1, pi)})
    assert [x.verdict for x in report.checks] == ["violated", "proved"]
    assert report.checks[0].where[K] < pi


def test_only_compares_irrational_values_exactly():
    def verdict(values, picked, bound):
        return verify(K / (s + 1), 1, only({K: picked}, bound), parameters={K: values}).verdict

    assert verdict({pi, 4}, Interval(pi, 4), K >= 3.5) == "violated"
    assert verdict({1, sqrt(2)}, Interval(1, sqrt(2)), K <= 1.2) == "violated"
    assert verdict({3, pi}, Interval(1, 3.14159265358979), K <= 3) == "proved"
    assert verdict(Interval(1, sqrt(2)), sqrt(2), K >= 1.4) == "proved"
    assert verdict(Interval(1, pi), Interval(pi, 4), K <= 3) == "violated"
    assert verdict(Interval(1, 2), Interval(sqrt(2), sqrt(2) + Rational(1, 10**50)), K <= 1.5) == "proved"
    with pytest.raises(SpecError, match="picks no plant"):
        verdict(Interval(1, 3.14159265358979), pi, K <= 4)


def test_a_rounded_constant_decides_nothing_inside_a_box():
    # The gain exceeds 1 only within 2e-7 of K = 4/3, and nowhere if pi is 3.14159265358979.
    excess = (pi - Rational("3.14159265358979")) * (K + 10) - (K - Rational(4, 3)) ** 2
    report = verify(
        (1 + excess) / (s + 1), 1, [y(oo) <= 0.5, y(oo) <= 0.51], parameters={K: Interval(1, Rational(7, 3))}
    )
    assert report.checks[0].verdict != "proved" and report.checks[1].verdict == "proved"


def test_an_initial_value_is_not_read_past_a_filter_whose_order_drops():
    filtered = through(1 / ((K - Rational(4, 3)) ** 2 * s + 1), u)
    assert not verify(1 / (s + 1), 1, filtered(0) <= 0.5, parameters={K: Interval(1, 2)})


def test_tolerance():
    assert tolerance(50, 0.2) == Interval(40, 60) and tolerance(-0.3, 0.1) == Interval(
        Rational(-33, 100), Rational(-27, 100)
    )
    assert verify(K / (s + 1), 1, y(t) <= 0.5, parameters={K: tolerance(1, 0)})


@pytest.mark.parametrize(
    "values, message",
    [
        (Interval(3, 1), "empty.*reversed"),
        (FiniteSet(), "empty"),
        (Interval(1, oo), "unbounded"),
        (S.Reals, "unbounded"),
        (S.Naturals, "give an Interval"),
        (Interval.Lopen(0, 1), "open end"),
        (Interval(1, L), "real number is needed"),
        ((1, 2), "Interval"),
        ([1, 2], "Interval"),
    ],
)
def test_a_set_that_means_nothing_is_refused(values, message):
    with pytest.raises(SpecError, match=message):
        verify(K / (s + 1), 1, parameters={K: values})


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: tolerance(50, 20), "0.2 for 20%"),
        (lambda: tolerance(0, 0.1), "relative"),
        (lambda: verify(N / (s + 1), 1, parameters={N: Interval(0, 2)}), "declared an integer"),
        (lambda: verify(1 / (s + 1), 1, parameters={K: Interval(1, 2)}), "nothing uses the parameter K"),
        (lambda: verify(list(PLANTS.values()), 1), "dict"),
        (lambda: verify(1 / (tau * s + 1), 1, parameters={tau: Interval(0, 1)}), "order drops.* at tau = 0"),
        (lambda: verify(1 / (tau * s + 1), 1, parameters={tau: Interval(-1, 2)}), "between tau = -1 and tau = 2"),
        (lambda: verify(1 / s, 1 + s / (tau * s + 1), parameters={tau: Interval(0, 1)}), "controller's order drops"),
        (lambda: verify(exp(-L * s) / (s + 1), 1, parameters={L: Interval(-1, 2)}), "at L = -1.*ahead"),
        (lambda: verify(sqrt(K) / (s + 1), 1, parameters={K: Interval(1, 2)}), "not rational in a parameter"),
        (lambda: verify(PLANTS, 1, only("full", y(t) <= 2)), "picks no plant.*'light', 'heavy'"),
        (lambda: verify(PLANTS, 1, only({K: 1}, y(t) <= 2)), "K does not vary"),
        (lambda: verify(1 / (s + 1), 1, only("full", y(t) <= 2)), "named plants"),
        (lambda: verify(K / (s + 1), 1, parameters={K: Interval(1, 2)}).at({K: 3}), "K = 3 is not a plant of the set"),
    ],
)
def test_a_mistake_is_explained(call, message):
    with pytest.raises(SpecError, match=message):
        call()


def test_the_limits_are_stated():
    many = symbols("p:8")
    with pytest.raises(LimitExceeded, match="limit of 7"):
        verify(sum(many) / (s + 1), 1, parameters=dict.fromkeys(many, Interval(1, 2)))
    with pytest.raises(LimitExceeded, match="1e200"):
        verify(K / (s + 1), 1, parameters={K: Interval(1, 10**400)})
    with pytest.raises(LimitExceeded, match="limit of 1000"):
        verify(sum(many) / (s + 1), 1, parameters=dict.fromkeys(many, FiniteSet(1, 2, 3)))
