"""Requirements as SymPy objects: other ways to write them, and what SymPy may do to them."""

import copy
import math
import pickle

import pytest
import sympy
from evidence.spellings import compare
from sympy import Abs, And, DiracDelta, Eq, Heaviside, Integral, Max, Piecewise, Symbol, exp, oo, sin

import tdsl
from tdsl import PS, S, between, during, e, hinf, overshoot, peak, response, s, t, through, u, verify, y

k = Symbol("k")
NAMES = vars(sympy) | {name: getattr(tdsl, name) for name in vars(tdsl) if name in tdsl.__all__}

WRITTEN = [
    "y(t) <= 1.05",
    "Eq(y(oo), 1)",
    "between(0, y(2.5), 1.2)",
    "during(1, oo, Abs(e(t)) <= 0.1, u(t) >= 0)",
    "Abs(response(r=10, d=DiracDelta(t - 2), w=1/s).y(t)) <= 12",
    "through(1/(s + 2), u)(t).diff(t) <= 9",
    "y(t).diff(t).subs(t, 0) <= 1",
    "overshoot(response(r=Heaviside(t - 1)).y) <= 50",
    "settling_time(y, 0.05) <= 2",
    "settling_time(e, within=0.1) <= 2",
    "rise_time(y, (0.2, 0.8)) <= 2",
    "mode_energy(y, -2 + 4*I) <= 1",
    "hinf(T(s) + S(s)/(s + 3)) <= 2",
    "h2(PS(s)) <= 1",
    "phase_margin(at=u[0]) >= 45",
    "between(1, crossover(), 6)",
    "disk_margin(together=True) >= 0.5",
    "hinf(S_in(s)[0, 0], band=(0, 2)) <= 0.3",
    "Abs(S(2*I)) <= 0.3",
    "iae(e) + itae(e) + total_variation(u) <= 9",
    "peak(response(r=s_curve(2, 0.5), d=[bounded(2)]).y[0]) <= 4",
]


def checks(constraints):
    return verify(1 / (s + 1), (3 * s + 20) / s, constraints).checks


def outcome(constraint):
    (check,) = checks(constraint)
    return check.verdict, pytest.approx(check.slack)


@pytest.mark.parametrize("text", WRITTEN)
def test_a_requirement_prints_as_written_and_survives_copies(text):
    requirement = eval(text, NAMES)
    assert sympy.sstr(requirement, full_prec=False) == text
    assert text in str(checks(requirement)[0])
    for same in (pickle.loads(pickle.dumps(requirement)), copy.deepcopy(requirement), requirement.subs(s, 3)):
        assert same == requirement


@pytest.mark.parametrize("rewrite", [sympy.simplify, sympy.expand, sympy.N, sympy.factor])
def test_rewriting_keeps_the_meaning(rewrite):
    for text in WRITTEN:
        requirement = eval(text, NAMES)
        assert outcome(rewrite(requirement)) == outcome(requirement), text


@pytest.mark.filterwarnings("ignore:this t is not tdsl")
@pytest.mark.parametrize("assumptions", [{}, {"real": True}, {"positive": True}, {"nonnegative": True}])
def test_the_users_own_symbols(assumptions):
    def requirements(t, s):
        return [
            Abs(e(t)) <= 2 * Abs(exp(-t)),
            y(t).diff(t) <= 3,
            y(t) <= Piecewise((2, t < 1), (1.2, True)),
            Integral(e(t) ** 2, (t, 0, oo)) <= 1,
            hinf(s / (s + 1) * S(s)) <= 1,
            peak(through(1 / (s + 1), response(r=sin(t), d=1 / s).y)) <= 1,
            (y - exp(-t))(1) <= 1,
        ]

    own = requirements(Symbol("t", **assumptions), Symbol("s", **assumptions))
    assert [outcome(x) for x in own] == [outcome(x) for x in requirements(t, s)]


@pytest.mark.filterwarnings("ignore:this t is not tdsl")
def test_rates():
    other = Symbol("t")
    assert y(t).diff(other) == sympy.diff(y(t), other) == y(t).diff() == y.diff(other)(t)
    assert y(t).diff((other, 2)) == y(t).diff(t).diff(t) == y.diff(t, 2)(t)
    assert (y(t) - y(oo)).diff(t) == y(t).diff(t)


def test_substitution_leaves_inputs_and_orders_alone():
    run = response(r=sin(t))
    assert run.y(t).subs(t, 1) == run.y(1)
    assert y(0).subs(0, 1) == y(1)
    assert y(1).subs(1, 2) == y(2)
    assert response(r=k).y(t).subs(k, sin(t)).diff(t).subs(t, 1) == run.y.diff(t)(1)
    assert peak(y - k).subs(k, exp(-t)).subs(t, 1) == peak(y - exp(-t))
    assert (y(t) <= k).xreplace({k: 2}) == (y(t) <= 2)


def test_signals_and_runs_are_plain_values():
    run = response(r=k, d=DiracDelta(t - 1))
    assert repr(run.subs(k, 2)) == "response(r=2, d=DiracDelta(t - 1))"
    for value in (y, run, run.y + 2 * u, S):
        assert len({value, pickle.loads(pickle.dumps(value)), copy.deepcopy(value)}) == 1
    assert (exp(-t) + sympy.pi * y)(t) == exp(-t) + sympy.pi * y(t)
    assert y not in [y(t), 1]


def test_a_map_may_be_weighted_without_its_argument():
    assert hinf(2 * S) == hinf(S * 2) == hinf(2 * S(s))
    assert hinf(1 / (s + 1) * PS) == hinf(PS / (s + 1)) == hinf(PS(s) / (s + 1))


def test_collections_of_constraints():
    first, second = u(t) <= 3, y(t) <= 2
    for given in ([first, [[second]]], (first, second), {second, first}, iter([first, second])):
        assert [(check.source, check.verdict) for check in checks(given)] == [(first, "violated"), (second, "proved")]
    for both in (And(first, second), first & second, between(0, y, 2) & during(0, 1, first)):
        assert outcome(both) == outcome(first)
    assert outcome(Max(u(t) - 3, y(t) - 2) <= 0) == outcome(first)


@pytest.mark.parametrize("folded", [(y(0) + u(0)).diff(t) <= 1, during(0, 1, y(0).diff(t) <= 1)])
def test_a_relation_that_folded_is_not_silent(folded):
    with pytest.warns(UserWarning, match="reduced a constraint to True.*use one symbol t"):
        (check,) = checks(folded)
    assert (check.verdict, check.note) == ("proved", "it bounds nothing")


def test_two_spellings_never_get_opposite_verdicts():
    tally = compare(range(24))
    assert tally["opposite"] == 0 and min(tally["proved"], tally["violated"]) > 4


def test_an_infinite_bound_is_no_bound():
    assert str(checks(y(t) <= oo)[0]) == "proved    y(t) <= oo   (it bounds nothing)"


def test_a_relation_that_cannot_hold():
    (check,) = checks(Abs(y(t)) <= -1)
    assert (check.verdict, check.slack, check.note) == ("violated", -math.inf, "no signal or value can meet it")


def test_the_sign_declared_for_an_unknown_is_a_constraint():
    g = Symbol("g", nonnegative=True)
    constraints = [Eq(y(oo), 1), overshoot(y) - 50 <= g, y(t) >= -Heaviside(1 - t)]
    assert tdsl.Problem(1 / (s + 1), constraints, poles=[-1, -2], minimize=g).solve()[g] == pytest.approx(0, abs=1e-6)
