"""Programs and certificates, as a user sees them."""

import cvxpy
import numpy as np
import paper_envelope
import pytest
import sympy
from paper_overshoot import PLANT, POLES, gamma, printed_regions, problem
from simulated import inverse_transform
from sympy import Abs, Eq, Heaviside, Symbol, exp, oo

from tdsl import (
    CS,
    Cylinder,
    Envelope,
    Problem,
    RealPoles,
    S,
    Segments,
    SpecError,
    during,
    hinf,
    lifted,
    response,
    s,
    t,
    u,
    y,
)
from tdsl.placement.lifting.symbols import lam, x

REAL = Problem((s + 0.5) / (s * (s - 2)), [y(t) >= 0, y(t) <= gamma], poles=[-1, -2, -3, -4, -5], minimize=gamma)
LATE = Problem(PLANT, [Eq(y(oo), 1), Abs(u(t)) <= 4, during(1, 3, y(t) >= gamma)], poles=POLES, maximize=gamma)


def values_in(design):
    coefficients = design.program.youla.coefficients
    return {symbol: design.q.coeff(s, k) for k, symbol in enumerate(coefficients)}


@pytest.mark.parametrize(
    ("task", "method"),
    [
        (problem, Cylinder()),
        (problem, printed_regions(3)),
        (problem, Segments()),
        (REAL, RealPoles()),
        (LATE, Cylinder()),
        (paper_envelope.problem, Envelope(1)),
        (paper_envelope.problem, Envelope(2)),
    ],
)
def test_the_gram_matrices_rebuild_their_polynomial(task, method):
    design, rng = task.solve(method), np.random.default_rng(0)
    values = values_in(design) | ({} if isinstance(method, Envelope) else {gamma: design[gamma]})
    assert len(design.sos) == len(design.program.conditions)
    for certificate, condition in list(zip(design.sos, design.program.conditions))[:: 1 + len(design.sos) // 5]:
        assert (certificate.source, certificate.region) == (condition.source, condition.region)
        local, angle = rng.uniform(-1, 1, 20), rng.uniform(0, 7, 20)
        height = np.exp(-float(condition.region.start)) * (1 - 0.1 * local**2)
        point = (height, np.cos(angle), np.sin(angle), local)

        def at(expr, point=point):
            return sympy.lambdify((lam, lifted.u, lifted.v, x), expr)(*point) + 0 * point[0]

        total = 0
        for multiplier, gram in zip(certificate.multipliers, certificate.grams, strict=True):
            assert np.linalg.eigvalsh(gram.matrix).min() > -1e-12
            basis = np.array([at(each) for each in gram.basis])
            total += at(multiplier) * np.einsum("ip,ij,jp->p", basis, gram.matrix, basis)
        assert total == pytest.approx(at(certificate.polynomial), rel=1e-6, abs=1e-6)
        assert total == pytest.approx(at(condition.polynomial.subs(values)), rel=1e-6, abs=1e-6)
        assert at(gram.polynomial) == pytest.approx(np.einsum("ip,ij,jp->p", basis, gram.matrix, basis))


def test_a_program_prints_its_parts():
    text = repr(problem.compile(printed_regions(3)))
    for part in ("m = 1 and θ = 1", "q0 = -32", "y(t) <= gamma", "λ**2*", "ψ = ", "t >= 4.712", "3 of 16×16"):
        assert part in text
    long = repr(problem.compile(Cylinder(arc=0.05)))
    assert "more ..." in long and len(long.splitlines()) < 45


def test_names_are_escaped_and_never_collide():
    odd, q0 = Symbol("<b>$"), Symbol("q0")
    program = Problem(PLANT, [y(t) <= odd + q0, q0 >= 0], poles=POLES, minimize=odd + 2 * q0).compile(Cylinder())
    assert "&lt;b&gt;" in program._repr_html_() and "<b>$" not in program._repr_html_()
    assert program.conditions[0]._repr_latex_().count("$") == 2
    assert [each.name for each in program.youla.coefficients] == ["q0_", "q1_", "q2_"]
    assert program.conditions[0].polynomial.free_symbols >= {odd, q0, *program.youla.coefficients}
    assert r"\text{d0} &= 68" in program.youla._repr_latex_()
    assert r"u^{2} + v^{2} - 1 = 0" in program.regions[0]._repr_latex_()


def test_under_segments_a_condition_is_in_local_time():
    design = problem.solve(Segments())
    program, values, loop = design.program, values_in(design) | {gamma: 2}, PLANT * design.controller
    condition = program.conditions[0]
    times = np.linspace(float(condition.region.start), float(condition.region.stop), 9)
    ratio = sympy.lambdify(x, condition.polynomial.subs(values))(np.linspace(-1, 1, 9))
    ratio /= 2 - inverse_transform(loop / (1 + loop) / s, times)
    assert ratio.min() > 0 and ratio == pytest.approx(ratio[0], rel=1e-3)
    assert (condition.region.psi, condition.region.inequalities) == (None, (1 - x**2,))
    assert "polynomials in x" in repr(program) and program.modes(y(t))[1].w is None
    for member in (lambda: program.m, lambda: program.theta, lambda: program.polynomial(y(t)), program.plot):
        with pytest.raises(SpecError, match="does not apply.*Segments"):
            member()


def test_time_responses_with_repeated_poles_and_delays():
    program = Problem(PLANT, [y(t) <= 2], poles=[-2, -2, -2]).compile()
    values, loop = dict(zip(program.youla.coefficients, (1, -2))), PLANT * program.controller_at(1 - 2 * s)
    times = np.linspace(0.25, 3, 12)
    simulated = inverse_transform(loop / (1 + loop) / s, times)
    for signal, delay in ((y(t), 0), (response(r=Heaviside(t - 1)).y(t), 1)):
        assert sympy.lambdify(t, program.time_response(signal).subs(values))(times + delay) == pytest.approx(simulated)
    with pytest.raises(SpecError, match="pole -2 is repeated.*time_response"):
        program.modes(y(t))


def test_two_degrees_of_freedom_and_parameters():
    size = Symbol("size")
    run = response(r=size)
    program = Problem(PLANT, [run.y(t) <= 5], poles=[-2, -3], two_dof=True, parameters={size: 3}).compile()
    q0, f0, f1 = program.youla.coefficients
    assert sympy.cancel(program.youla.reference_path - (f0 + f1 * s) / (s + 4 + q0)) == 0
    assert program.modes(run.y(t))[0].y == f0 / 2


def test_bad_questions():
    program = problem.compile(Cylinder())
    with pytest.raises(SpecError, match="degree 2 at most"):
        program.controller_at(s**3)
    with pytest.raises(SpecError, match="does not vary with t"):
        program.modes(y(oo))
    with pytest.raises(SpecError, match="-0.5 does not fit m = 1"):
        program.polynomial(y(t) - exp(-t / 2))
    assert program.controller_at(-32 - 23 * Symbol("s") - 3.0 * Symbol("s") ** 2) == (3 * s + 20) / s
    assert sympy.cancel(program.controller_at(program.youla.q) - program.youla.controller) == 0


@pytest.mark.parametrize(("task", "method"), [(problem, printed_regions(3)), (LATE, Cylinder())])
def test_extending_in_cvxpy(task, method):
    program = task.compile(method)
    by_hand, variables = program.to_cvxpy()
    value = by_hand.solve(solver="CLARABEL")
    assert value == pytest.approx(variables[gamma].value) == pytest.approx(task.solve(method).objective, abs=2e-3)
    q0, _, q2 = program.youla.coefficients
    extended = cvxpy.Problem(by_hand.objective, [*by_hand.constraints, variables[q2] == -2])
    assert abs(extended.solve(solver="CLARABEL") - value) > 1e-3
    assert (variables[q0].value, variables[q2].value) == pytest.approx((-32, -2))


def test_extending_in_sumofsquares():
    by_hand, variables = REAL.compile(RealPoles()).to_sumofsquares()
    by_hand.solve()
    assert by_hand.value == pytest.approx(1.19363, abs=1e-5)
    by_hand.add_sos_constraint(x**2 + 2 * x + gamma - 1, [x])
    by_hand.solve()
    assert variables[gamma].value == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("poles", [[-2, -3, -4], [-2, -2, -1 + 3j]])
def test_a_norm_bound_holds_in_what_is_solved_by_hand(poles):
    weight = (s + 3) / (s + 0.5)
    task = Problem(PLANT, [Eq(y(oo), 1), hinf(CS(s)) <= 3], poles=poles, minimize=hinf(weight * S(s)))
    program, points = task.compile(), 1j * np.geomspace(1e-4, 1e6, 20_000)
    for by_hand, variables in (program.to_cvxpy(), program.to_sumofsquares()):
        by_hand.solve(**({"solver": "CLARABEL"} if isinstance(by_hand, cvxpy.Problem) else {}))
        q = sympy.Poly([float(variables[each].value) for each in program.youla.coefficients[::-1]], s)
        controller = program.controller_at(q)
        weighted, effort = (
            abs(sympy.lambdify(s, top / (1 + PLANT * controller))(points)) for top in (weight, controller)
        )
        assert effort.max() <= 3 + 1e-5
        assert by_hand.value == pytest.approx(weighted.max(), rel=1e-5)
        assert by_hand.value == pytest.approx(task.solve().objective, rel=1e-4)
    assert "without SOS  hinf(CS(s)) <= 3" in repr(program)


def test_lists_and_certificates_in_a_notebook():
    design = problem.solve()
    program, certificate = design.program, design.sos[0]
    assert sympy.latex(lam**2) == r"\lambda^{2}"
    for shown, part in (
        (program.modes(y), r"\frac{374}{925}"),
        (program.regions, r"t \geq 4.605:"),
        (program.conditions, r"\geq 0 \quad \text{for } 0 \leq t"),
        (program.equalities, "q_{0} = -32"),
        (problem.compile(Segments()).conditions, "more ...}"),
        (certificate, r"\sigma_{4}"),
        (certificate.grams[1], r"\begin{matrix}"),
    ):
        text = shown._repr_latex_()
        assert part in text and text.count("$") == 2 and text.count("{") == text.count("}")


def test_plots():
    from matplotlib.figure import Figure

    program, figure = problem.compile(printed_regions(3)), Figure()
    axes = [figure.add_subplot(131, projection="3d"), figure.add_subplot(132), figure.add_subplot(133)]
    assert program.plot(ax=axes) == tuple(axes)
    first, second, curve = axes[2].lines
    for line in (first, second, curve):
        assert line.get_ydata() == pytest.approx(np.exp(-line.get_xdata()), abs=0.0011)
    assert axes[1].lines[1].get_xydata() == pytest.approx(np.array([[1, 0], [-(0.5**0.5), 0.5**0.5]]))
    assert program.plot("psi", axes[1]) is axes[1]
    with pytest.raises(SpecError, match='projection="3d"'):
        program.plot("cylinder", axes[1])
    with pytest.raises(SpecError, match="use one of cylinder, chords, psi"):
        program.plot("bode")
