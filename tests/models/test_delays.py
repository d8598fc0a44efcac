"""Reading exp(-θ s), and functions of z."""

import random

import control
import pytest
import scipy.signal
import sympy
from flint import acb, fmpq
from sympy import Rational, exp, sqrt
from sympy.physics.control import lti as symbolic

from tdsl import LimitExceeded, Sampling, SpecError, s, transfer_function
from tdsl.language.statement import exact_system, state

L, p, z = sympy.symbols("L p z")
TANK = 2 * exp(-10 * s) / (50 * s + 1)


def read(system, **parameters):
    return state(system, parameters=parameters).plant_transfers()[0][0]


def random_expression(rng, depth):
    if not depth:
        return rng.choice(
            [exp(-Rational(rng.randint(1, 6), 2) * s) / 2, 1 / (s + rng.randint(1, 3)), s + 2, Rational(3)]
        )
    first, second = random_expression(rng, depth - 1), random_expression(rng, rng.randrange(depth))
    return rng.choice([first + second, first * second, first - 2 * second, first / (5 + first * second), first**2])


@pytest.mark.parametrize("seed", range(40))
def test_random_connections_keep_their_values(seed):
    expr = random_expression(random.Random(seed), 3)
    ((transfer,),) = exact_system(expr, "it").entries
    found = complex(transfer.num.at(acb(0.2, 0.9)) / transfer.den.at(acb(0.2, 0.9)))
    assert found == pytest.approx(sympy.lambdify(s, expr)(0.2 + 0.9j), rel=1e-7)


@pytest.mark.parametrize(
    "spelling",
    [
        2 * exp(-4 * s) * exp(-6.0 * s) / (50 * s + 1),
        2 * exp(-L * s) ** 2 / (50 * s + 1),
        2 * exp(-(L + 5) * s) / (50 * s + 1),
        2 / (50 * s * exp(10 * s) + exp(10 * s)),
        2 * sympy.E ** (-10 * s) / (50 * s + 1),
        transfer_function(control.tf(2, [50, 1])) * exp(-10 * s),
        symbolic.TransferFunction(2 * exp(-10 * p), 50 * p + 1, p),
    ],
)
def test_spellings_of_one_delay(spelling):
    assert read(spelling, **({"L": 5} if spelling.has(L) else {})) == read(TANK)


def test_a_delay_of_zero_is_none():
    assert read(exp(-L * s) / (s + 1), L=0) == read(1 / (s + 1))


def test_a_smith_predictor_takes_the_delay_out_of_the_loop():
    lag, inner = 2 / (50 * s + 1), 5 * (1 + 1 / (20 * s))
    predictor = inner / (1 + inner * lag * (1 - exp(-10 * s)))
    assert state(TANK, predictor).loop().characteristic.poly is not None
    assert read(predictor * TANK / (1 + predictor * TANK)) == read(
        sympy.cancel(inner * lag / (1 + inner * lag)) * exp(-10 * s)
    )


def test_so_does_a_predictor_for_two_channels():
    lags = sympy.Matrix([[2 / (5 * s + 1), 1 / (4 * s + 1)], [1 / (6 * s + 1), 3 / (3 * s + 1)]])
    plant = lags.multiply_elementwise(sympy.Matrix([[exp(-s), exp(-2 * s)], [exp(-3 * s), exp(-s)]]))
    inner = sympy.diag(1 + 2 / s, 1 + 3 / s)
    a, b, c, d = sympy.eye(2) + (lags - plant) * inner
    loop = state(plant, inner * sympy.Matrix([[d, -b], [-c, a]]) / (a * d - b * c)).loop()
    without_delays = state(lags, inner).loop()
    assert loop.characteristic.quotient(without_delays.characteristic).poly is not None


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (exp(10 * s) / (s + 1), r"holds exp\(10\*s\), which looks ahead .* as in exp\(-10\*s\)"),
        (1 / (s + 1) + exp(s), r"holds exp\(s\), which looks ahead"),
        (exp(-sqrt(s)), r"holds exp\(-sqrt\(s\)\), which is not a delay"),
        (exp(-(s**2)) / (s + 1), r"holds exp\(-s\*\*2\), which is not a delay"),
        (exp(-1 / s), r"holds exp\(-1/s\), which is not a delay"),
        (exp(-exp(-s)), "not a delay"),
        (exp(-sympy.I * s), "not a real number"),
        (2 ** (-s), r"holds 2\*\*\(-s\), which is not rational"),
        (sympy.cosh(s), r"holds cosh\(s\), which is not rational"),
        (exp(-L * s), "the symbol L has no value"),
        (exp(-sympy.Symbol("t")), r"holds exp\(-t\)"),
        ((1 - exp(-2 * s)) / (1 - exp(-s)), "factor with a delay in both numerator and denominator"),
    ],
)
def test_what_is_not_a_delay(system, message):
    with pytest.raises(SpecError, match=message):
        read(system)


def test_the_limit_on_delays():
    with pytest.raises(LimitExceeded, match="more than 100 delays"):
        read((1 + exp(-s) + exp(-1.001 * s)) ** 50)


@pytest.mark.parametrize(
    "system",
    [
        control.tf([0.5], [1, -0.5], 0.1),
        control.ss(0.5, 1, 0.5, 0, 0.1),
        scipy.signal.dlti([0.5], [1, -0.5], dt=0.1),
        scipy.signal.dlti([], [0.5], 0.5, dt=0.1),
        scipy.signal.dlti(0.5, 1, 0.5, 0, dt=0.1),
    ],
)
def test_a_discrete_system_brings_its_sample_time(system):
    written = 0.5 / z / (1 - 0.5 / z)
    assert state(system, 1).loop() == state(written, 1, sampling=Sampling(0.1)).loop()
    assert state(TANK, system).loop() == state(TANK, written, sampling=Sampling(0.1)).loop()
    assert state(TANK, system, sampling=Sampling(0.1, delay=2)).loop().delay == 2
    assert transfer_function(system).free_symbols == {z}


def test_z_beside_s_or_with_a_value_is_a_parameter():
    assert read((s + z) / (s + 1), z=2) == read((s + 2) / (s + 1))
    assert state(1 / s, z, parameters={z: 3}).loop().characteristic.poly(fmpq(-3)) == 0


@pytest.mark.parametrize(
    ("plant", "controller", "options", "message"),
    [
        (TANK, 1 / z, {}, "controller is a function of z with no sample time"),
        (control.tf(1, [1, 0.5], True), 1, {}, "plant is a function of z with no sample time"),
        (control.tf(1, [1, 0.5], 0.1), control.tf(1, [1, 0], 0.2), {}, "controller has the sample time 0.2, .* 0.1"),
        (TANK, control.tf(1, [1, 0], 0.2), {"sampling": Sampling(0.1)}, "sample time 0.2, .* 0.1"),
        (TANK, 1 / z, {"sampling": Sampling(0.1), "reference_path": 1 / (s + 1)}, "function of s, beside .* z"),
        (TANK, exp(-z), {"sampling": Sampling(0.1)}, "not rational in z"),
        (TANK, 1, {"sampling": 0.1}, r"give Sampling\(dt\)"),
    ],
)
def test_sample_times_that_are_missing_or_disagree(plant, controller, options, message):
    with pytest.raises(SpecError, match=message):
        state(plant, controller, **options).loop()
