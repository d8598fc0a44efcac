"""Taylor models against FLINT's balls, at random points of the cube and at its corners."""

import math

import numpy as np
import pytest
from flint import acb, arb, fmpq, fmpq_mpoly_ctx
from scipy import fft

from tdsl.algebra.numbers import precision
from tdsl.proof.sets.box import Box
from tdsl.proof.sets.taylor import ROUNDING, Polynomial, TaylorModel, monomials, powers_of

COUNT = 12


@pytest.fixture(autouse=True)
def exact_enough():
    with precision(300), np.errstate(all="ignore"):
        yield


def random_model(rng, basis, spread, is_complex=True):
    """Models of all sizes, and a function that each holds: its polynomial, plus its whole radius in some direction."""
    shape = len(basis), COUNT
    rows = rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)
    rows *= spread ** basis.powers.sum(axis=1)[:, None] * 10.0 ** rng.integers(-1, 2, COUNT)
    model = TaylorModel(basis, rows, np.abs(rows[0]) * spread**3 * rng.integers(2, size=COUNT))
    offsets = model.radius * (0.999 * np.exp(6j * rng.random(COUNT)) if is_complex else rng.choice([-1, 1], COUNT))
    return model, lambda x: [value + acb(offset) for value, offset in zip(polynomial(model, x), offsets)]


def polynomial(model, x):
    terms = [math.prod((arb(a) ** int(k) for a, k in zip(x, row)), start=arb(1)) for row in model.basis.powers]
    return [sum(acb(complex(c)) * term for c, term in zip(column, terms)) for column in model.coefficients.T]


def points(rng, basis):
    return [*basis.corners[rng.integers(len(basis.corners), size=2)], rng.uniform(-1, 1, basis.count)]


def assert_holds(model, x, values):
    assert np.isfinite(model.radius).any()
    for centre, radius, value in zip(polynomial(model, x), model.radius, values):
        assert not np.isfinite(radius) or abs(value - centre) <= radius


@pytest.mark.parametrize("spread", [0.0, 1e-6, 0.05, 0.3])
@pytest.mark.parametrize("count, degree", [(1, 5), (2, 4), (4, 3), (3, 2)])
def test_every_operation_holds_its_exact_result(count, degree, spread):
    rng, basis = np.random.default_rng([count, degree]), monomials(count, degree)
    (a, f), (b, g) = (random_model(rng, basis, spread / count) for _ in range(2))
    for x in points(rng, basis):
        pairs = list(zip(f(x), g(x)))
        assert_holds(a + b, x, [p + q for p, q in pairs])
        assert_holds(a * b, x, [p * q for p, q in pairs])
        assert_holds(a / b, x, [p / q for p, q in pairs])
        assert_holds(a.exp(), x, [p.exp() for p, _ in pairs])
        assert_holds(a.log(), x, [(p / acb(c)).log() + acb(c).log() for (p, _), c in zip(pairs, a.centre)])
        weights = rng.normal(size=(COUNT, 2))
        assert_holds(a.combined(weights), x, [sum(p * w for p, w in zip(f(x), column)) for column in weights.T])


@pytest.mark.parametrize("spread", [0.0, 0.1, 1.0, 3.0])
@pytest.mark.parametrize("count, degree", [(1, 5), (2, 4), (3, 3)])
def test_the_range_holds_every_value(count, degree, spread):
    rng, basis = np.random.default_rng([count, degree]), monomials(count, degree)
    model, function = random_model(rng, basis, spread, is_complex=False)
    for x in [*basis.corners, *rng.uniform(-1, 1, (20, count))]:
        assert all(low <= value.real <= high for low, value, high in zip(model.lower(), function(x), model.upper()))


def test_a_divisor_may_move_far_along_a_line_that_misses_zero():
    basis = monomials(1, 3)
    x = TaylorModel(basis, np.array([[0.0], [1.0], [0.0], [0.0]]), np.zeros(1))
    quotient = (x * 5 + 1 + 1.1j) / (x * 5 + 1 + 1j)
    assert quotient.radius[0] < 0.2
    for point in np.linspace(-1, 1, 11):
        assert_holds(quotient, [point], [acb(5 * point + 1, 1.1) / acb(5 * point + 1, 1)])


def test_the_range_of_a_parabola_is_sharp():
    model = TaylorModel(monomials(1, 2), np.array([[0.0], [1.0], [-1.0]]), np.zeros(1))
    assert (model.lower()[0], model.upper()[0]) == pytest.approx((-2, 0.25))


def test_a_polynomial_along_cells_holds_its_values():
    rng, basis = np.random.default_rng(0), monomials(3, 3)
    middle, reach, exponents = rng.normal(size=2), rng.random(2) / 3, rng.integers(5, size=(7, 2))
    centres, steps = rng.normal(size=COUNT) + 3j * rng.normal(size=COUNT), 1j * rng.random(COUNT) ** 4
    model = Polynomial(powers_of(basis, middle, reach, exponents)).along(centres, steps)
    for x in points(rng, basis):
        own = [math.prod((arb(m) + arb(r) * a) ** int(k) for m, r, a, k in zip(middle, reach, x, e)) for e in exponents]
        places = [acb(centre) + acb(step) * x[2] for centre, step in zip(centres, steps)]
        assert_holds(model, x, [sum(c * place**k for k, c in enumerate(own)) for place in places])


def test_an_overflow_proves_nothing():
    huge = TaylorModel.constant(monomials(1, 2), 1e200)
    for model in (huge * huge, huge * huge - huge * huge, huge / (huge - huge), huge.exp()):
        assert (model.lower()[0], model.upper()[0]) == (-np.inf, np.inf)
        assert not model.clearance[0] > 0


def test_the_libraries_are_as_accurate_as_is_assumed():
    rng = np.random.default_rng(0)
    for x in rng.uniform(-30, 30, 200) + 1j * 10 ** rng.uniform(-3, 9, 200):
        assert abs(acb(np.exp(x)) / acb(x).exp() - 1) < ROUNDING / 50
    for x in 10 ** rng.uniform(-15, 1, 50):
        assert abs(arb(np.expm1(x)) / arb(x).expm1() - 1) < ROUNDING / 50
    terms, length = rng.normal(size=500) + 1j * rng.normal(size=500), 3000
    values = fft.irfft(terms, length) * length
    for j in (0, 1, 1234):
        exact = sum(
            (acb(x) * acb(fmpq(2 * k * j, length)).exp_pi_i()).real * (2 if k else 1) for k, x in enumerate(terms)
        )
        assert abs(exact - values[j]) < ROUNDING * np.abs(terms).sum() / 50


def test_the_sign_of_a_polynomial_is_exact():
    x, y = fmpq_mpoly_ctx.get(("x", 2), "lex").gens()
    box = Box.whole([(fmpq(1, 3), fmpq(2)), (fmpq(-1), fmpq(1))])
    assert box.is_nonnegative(2 - x * y) and not box.is_nonnegative(2 - x * y, strictly=True)
    assert not box.is_nonnegative(2 - x * y - fmpq(1, 10**30))
    assert box.is_nonnegative(y**2) and not box.is_nonnegative(y**2, strictly=True)
    assert box.is_nonnegative((x - 1) ** 2 + y**2 + fmpq(1, 10), strictly=True)
    assert not box.is_nonnegative((x - 1) ** 2 + y**2 - fmpq(1, 10**9))
