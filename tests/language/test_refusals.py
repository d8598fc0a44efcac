"""Bad input gets an error that names the piece, the reason and the remedy."""

import math

import pytest
import sympy
from sympy import Abs, DiracDelta, Eq, Heaviside, Integral, Max, Ne, Piecewise, Symbol, exp, oo, sin, sqrt

from tdsl import (
    LimitExceeded,
    Problem,
    S,
    SpecError,
    T,
    between,
    during,
    e,
    hinf,
    overshoot,
    peak,
    response,
    rise_time,
    s,
    settling_time,
    step_info,
    t,
    through,
    u,
    verify,
    y,
)

g, k = Symbol("g"), Symbol("k")
LAG, POLES = 1 / (s + 1), [-1 + 2j, -2 + 4j]
RAMP = response(r=Piecewise((t, t < 1), (1, True)))


def check(constraints=(), plant=LAG, **options):
    verify(plant, 1, constraints, **options)


def design(constraints=(), plant=LAG, poles=POLES, **options):
    Problem(plant, constraints, poles=poles, **options).compile()


both = pytest.mark.parametrize("read", [check, design])


@both
@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (y(oo) == 1, r"Python's False.*write Eq\(y\(oo\), 1\)"),
        (y(t) < 1, r"y\(t\) < 1: a strict inequality.*write <="),
        (y(t) <= k, r"y\(t\) <= k: the symbol k has no value.*parameters=\{k"),
        (response(r=k).y(t) <= 1, "the symbol k has no value"),
        (y(t) * u(t) <= 1, r"u\(t\)\*y\(t\) is not affine.*Bound each factor"),
        (Abs(u(t)) >= 1, r"Abs\(u\(t\)\) is not convex here"),
        (y(t) <= Max(1, 2 * exp(-t)), "is not convex here.*use Piecewise"),
        (Eq(y(2), 1), r"Eq\(y\(2\), 1\): no rational controller.*between"),
        (Ne(y(oo), 1), "is not convex: use <="),
        ((y(t) <= 1) | (u(t) <= 1), "Or is not convex"),
        (y(t), r"y\(t\) is not a constraint: write a relation"),
        ("y(t) <= 1", "is not a constraint"),
        (y(t - 1) <= 1, r"y\(t - 1\) shifts or scales time.*move the window"),
        (y(-1) <= 1, r"y\(-1\) is at a negative time"),
        (y(math.nan) <= 1, "NaN: replace it"),
        (exp(t) * e(t) <= 1, r"move exp\(t\) to the bound's side"),
        (y(t) / (s + 1) <= 1, r"s stands where a fixed number is needed.*through\(G, x\)"),
        (y(t) <= 1 / (1 + t), r"1/\(t \+ 1\) is outside the language: a formula is"),
        (y(t) <= exp(-t) * peak(y), "is not affine"),
        (sin(peak(y)) <= 1, "is outside the language.*Abs, Max, Min, exp, log or atan"),
        (y(t) <= Piecewise((2, t < 1)), "has no value at t = 2: end it with"),
        (y(t) <= Piecewise((2, y(t) < 1), (1, True)), "does not switch at a fixed time"),
        (during(2, 1, y(t) <= 1), "its window is empty"),
        (during(1, 2, peak(y) <= 1), "does not vary with t: state it outside during"),
        (settling_time(y, 2) <= 1, r"0.02 is 2%"),
        (rise_time(y, (10, 90)) <= 1, "the limits are fractions"),
        (peak(Heaviside(t - 1) * y) <= 1, "switches a signal.*during"),
        (peak(Max(y(t), u(t))) <= 1, "apply Abs or Max outside the measure"),
        (Integral(e(t), (t, 0, oo)) <= 1, r"not a quadratic cost.*e\(t\)\*\*2"),
        (Integral(e(t) * u(t), (t, 0, oo)) <= 1, "not a quadratic cost"),
        (Integral((1 - t) * e(t) ** 2, (t, 0, 2)) <= 1, "the weight 1 - t cannot be shown to keep one sign"),
        (Integral(e(t) ** 2, t) <= 1, "not a definite integral"),
        (S(s) <= 2, r"bound its norm, as in hinf\(S\(s\)\)"),
        (hinf(S(s) * T(s)) <= 2, "not affine in the closed-loop maps"),
        (response(r=exp(s) / s).y(t) <= 1, r"the input r holds exp\(s\), which looks ahead"),
        (response(r=t / s).y(t) <= 1, "in both s and t"),
        (response(r=DiracDelta(t + 1)).y(t) <= 1, "not an impulse at a fixed time from 0 on"),
        (sympy.piecewise_fold(RAMP.y(t)) <= 1, "moved a Piecewise out of an input.*as it was written"),
    ],
)
def test_constraints(read, constraint, message):
    with pytest.raises(SpecError, match=message):
        read([constraint])


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (overshoot(y) >= 5, r"overshoot\(y\) is not convex here.*bounded from above"),
        (Eq(peak(y), 1), "an equality must be affine.*<="),
        (y(t) <= peak(y), r"peak\(y\) is not convex here"),
        (Integral(e(t) ** 2 - u(t) ** 2, (t, 0, oo)) <= 1, "is not convex here"),
    ],
)
def test_only_given_poles_need_convexity(constraint, message):
    check([constraint])
    with pytest.raises(SpecError, match=message):
        design([constraint])


@pytest.mark.parametrize(
    ("write", "message"),
    [
        *(
            (write, "y is a signal, not a value: call it with a time")
            for write in (lambda: y <= 1, lambda: Abs(y), lambda: Eq(y, 1), lambda: y**2, lambda: u(t) <= y)
        ),
        (lambda: y(t) <= math.nan, r"y\(t\) is compared with NaN"),
        (lambda: Eq(y(oo), math.nan), r"y\(oo\) is compared with NaN"),
        (lambda: peak(y) <= 1j, "compared with 1j, which is not a real number"),
        (lambda: y(t) >= None, "compared with None"),
        (lambda: S <= 2, "bound its norm"),
        (lambda: S(1), r"write S\(s\)"),
        (lambda: hinf(sympy.S(s)), "holds no closed-loop map.*imported from tdsl"),
        (lambda: response(), "response has no input"),
        (lambda: response(d=DiracDelta(Symbol("t", positive=True))), "declared positive: use tdsl's t"),
        (lambda: response(r=math.sin), "the input r is .*a SymPy formula in t"),
        (lambda: through(y, LAG), "the filter of through is y"),
        (lambda: during(0, 1), "holds no constraint"),
        (lambda: between(None, y, 1), "is None: give a number"),
        (lambda: overshoot(y(1)), "measures no signal"),
        (lambda: settling_time(y, 0.05, within=1), "both band and within"),
        (lambda: step_info(LAG, band=2), "band is 2: give a positive fraction"),
    ],
)
def test_words(write, message):
    with pytest.raises(SpecError, match=message):
        write()


@both
@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ((s - 1) / (s**2 - 1), "the unstable factor s - 1 in both.*cancel it"),
        (exp(s) * LAG, r"the plant holds exp\(s\), which looks ahead"),
        (1 / sqrt(s), "not rational in s"),
        (1 / (t + 1), "the plant holds t"),
        (math.nan * LAG, "in the plant, a number is NaN"),
        (1 / (s + 1j), "in the plant, I is not a real number"),
        (k * LAG, "in the plant, the symbol k has no value"),
        ("1/(s+1)", "give a rational function of s"),
    ],
)
def test_plants(read, plant, message):
    with pytest.raises(SpecError, match=message):
        read(plant=plant)


@both
@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({k: 2, g: 1}, "nothing uses the parameter g"),
        ({k: 2, "k": 1}, "one name two values"),
        ({k: -1}, "k is declared positive, but is given -1: declare it real"),
        ({k: math.nan}, "the parameter k is NaN"),
        ({k: "2"}, "the parameter k is '2': give a number"),
        ({k: (1, 2)}, r"for a set of plants Interval\(low, high\)"),
        ({k: k + 1}, "defined by each other"),
        ({t: 1}, "t cannot be a parameter"),
        ([(k, 2)], "give a dict"),
    ],
)
def test_parameters(read, parameters, message):
    with pytest.raises(SpecError, match=message):
        read(Abs(Symbol("k", positive=True) * y(t)) <= 0.1, parameters=parameters)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": y}, "the objective: y is a signal"),
        ({"minimize": y(t)}, r"it varies with t: use a number, such as peak\(u\)"),
        ({"minimize": g * k}, r"g\*k is not affine"),
        ({"minimize": 3}, "it is a constant"),
        ({"maximize": peak(y)}, r"peak\(y\) is not convex here"),
        ({"minimize": g, "maximize": k}, "both minimize and maximize"),
        ({"minimize": settling_time(y) + peak(u)}, "minimised only alone"),
        ({"minimize": g, "constraints": y(t) <= g * u(t)}, "is not affine"),
        ({"minimize": g, "constraints": y(t) <= Heaviside(t - g)}, "the unknown g stands where a fixed number"),
        ({"minimize": g, "constraints": during(g, oo, y(t) <= 1)}, "is an unknown.*minimise settling_time"),
        ({"poles": [-1, 2]}, "the pole 2 is not stable"),
        ({"poles": [-1, math.nan]}, "the pole nan: a number is NaN"),
        ({"poles": [-1], "plant": LAG**2}, "too few poles.*needs at least 3"),
        ({"plant": s * LAG}, "strictly proper"),
    ],
)
def test_designs(options, message):
    with pytest.raises(SpecError, match=message):
        design(**options)


@pytest.mark.parametrize(
    ("expr", "message"),
    [
        (k * y(1), "the symbol k has no value"),
        (1 / e(oo), r"1/e\(oo\) has no real value on this loop"),
        (sqrt(y(0) - 1), "has no real value on this loop"),
        (s * y(t), "s stands where a fixed number is needed"),
        (y(t) <= 1, "give a number or a SymPy expression"),
    ],
)
def test_evaluation(expr, message):
    with pytest.raises(SpecError, match=message):
        verify(1 / s, 1)[expr]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (y(t) <= sin(t) ** 300, "Laplace transform has a degree above 100"),
        (y(t) <= t**401, "the limit on degree is 400"),
        (response(r=sympy.Add(*(Heaviside(t - j) for j in range(101)))).y(t) <= 1, "101 joints, past the limit of 100"),
        (sum(Abs(y(t) - j) for j in range(9)) <= 1, "over 256 cases of Abs and Max"),
    ],
)
def test_size_limits(constraint, message):
    with pytest.raises(LimitExceeded, match=f"the constraint .*{message}"):
        check(constraint)
