"""The summary, the pictures and the notebook display."""

import io
import math
from html.parser import HTMLParser

import numpy as np
import pytest
import sympy
from given_designs import design_with, steady
from matplotlib import pyplot
from matplotlib.figure import Figure
from sympy import Abs, Eq, Symbol, cos, exp, oo, pi

from tdsl import (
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
    t,
    u,
    undershoot,
    verify,
    y,
)

pyplot.switch_backend("Agg")

g = Symbol("g")
ODD = Symbol(r"<b>$\oops{$ & 100%")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_summary():
    design = design_with(
        1 / (s + 1), [-2 + 4j], [Eq(y(oo), 1), y(t) <= g], integrator=True, minimize=g, values={"g": 1.3}
    )
    lines = str(design).splitlines()
    assert lines[:5] == [
        "Design of order 1, proved: the loop is stable, and both constraints hold for all t",
        "  controller C(s) = (3*s + 20) / s",
        "  poles      -2 ± 4j",
        "  minimised  g = 1.3 (these poles allow no less than 1.3)",
        lines[4],
    ]
    assert lines[4].startswith("  margins    Ms ")
    assert lines[-1].startswith("  proved    y(t) <= g   (slack 0.0268523 at t = ")


def test_the_summary_marks_rounding_and_shows_both_paths():
    design = design_with(
        pi / (s + 1), [-2, -2], [y(t) <= g], integrator=True, reference=steady, maximize=-2 * g, values={"g": 1}
    )
    text = str(design)
    assert "C(s) ≈ (0.95493*s + 1.27324) / s" in text and "F(s) ≈ 1.27324 / s" in text
    assert "-2 (×2)" in text and "unknowns   g = 1\n" in text and "maximised  -2*g = -2 " in text
    assert "rounded to 15 digits, and the rounded problem proved: pi." in text and "Warning" not in text


def test_the_summary_warns():
    text = str(design_with((s - 1) / (s * (s - 2)), [-1, -1, -1]))
    assert "Warning: the controller itself is unstable" in text and "is above 2" in text


def first_order(constraints, **options):
    """y = 1 - exp(-2t), u = 1 + exp(-2t) and S = s/(s + 2)."""
    return verify(1 / (s + 1), (2 * s + 2) / s, constraints, **options)


def is_shaded(ax, *point):
    return any(path.contains_point(point) for zone in ax.collections for path in zone.get_paths())


def marks(ax):
    return [(line.get_label(), *line.get_xydata()[0]) for line in ax.lines if line.get_linestyle() == "None"]


def curve(ax):
    return max(ax.lines, key=lambda line: line.get_zorder() == 3).get_data()


def test_signals_are_drawn_among_their_zones():
    report = first_order([y(t) <= 1.05, during(1, 2, u(t) >= 1.1 + exp(-3 * t)), hinf(S(s) / (s + 0.5)) <= 2])
    output, effort, gain = report.plot()
    assert [ax.get_title() for ax in (output, effort, gain)] == ["y(t)", "u(t)", "S"]
    times, values = curve(output)
    assert values == pytest.approx(1 - np.exp(-2 * times)) and 2 < times[-1] < 6
    assert is_shaded(output, 1, 1.06) and not is_shaded(output, 1, 1.04)
    assert is_shaded(effort, 1.1, 1.13) and not is_shaded(effort, 1.9, 1.13) and not is_shaded(effort, 0.9, 1)
    worst = 2  # exp(-2t) - exp(-3t) falls throughout the window
    assert marks(effort) == [("violated", worst, pytest.approx(1 + math.exp(-2 * worst)))]
    assert marks(output)[0][0] == "tightest later"
    omega, magnitude = curve(gain)
    assert magnitude == pytest.approx(abs(1j * omega / (1j * omega + 2)))
    assert is_shaded(gain, 1, 2.3) and not is_shaded(gain, 1, 2.2)
    assert marks(gain) == [("tightest", pytest.approx(1, rel=0.02), pytest.approx(5**-0.5, rel=0.02))]


@pytest.mark.parametrize("sign", [1, -1])
def test_measures_are_drawn_as_zones(sign):
    run = response(r=2 * sign)
    limits = [overshoot(run.y) <= 10, undershoot(run.y) <= 5, settling_time(run.y) <= 3, rise_time(run.y) <= 1.5]
    output, effort, _ = first_order([*limits, peak(run.u) <= 5]).plot()
    for time, level, shaded in [
        (1, 2.21, 1),
        (1, 2.19, 0),
        (1, -0.11, 1),
        (1, -0.09, 0),
        (3.1, 1.95, 1),
        (2.9, 1.95, 0),
    ]:
        assert is_shaded(output, time, sign * level) == shaded
    (gate,) = [line for line in output.lines if line.get_linewidth() == 3]
    assert gate.get_xydata()[0] == pytest.approx([1.5 - math.log(0.9) / 2, 1.8 * sign])
    assert is_shaded(effort, 1, -5.1) and is_shaded(effort, 1, 5.1) and not is_shaded(effort, 1, 4.9)


def test_each_part_of_a_requirement_goes_to_the_signal_that_it_names():
    both = during(0.5, 2, Abs(e(t)) <= 0.9, y(t) >= cos(t) / 2, y(t) + 2 * u(t) <= 3.4)
    axes = first_order([both, between(0.5, y(1), 0.9)]).plot()
    assert [ax.get_title() for ax in axes] == ["e(t)", "y(t)", "2*u(t) + y(t)", "S"]
    assert is_shaded(axes[1], 1, 0.26) and not is_shaded(axes[1], 1, 0.28)
    assert [[mark[1] for mark in marks(ax)] for ax in axes] == [[], [1], [0.5], []]


def test_given_axes_and_comparisons():
    first, second, third = Figure().subplots(1, 3)
    design = design_with(1 / (s + 1), [-2 + 4j], [y(t) <= 1.3], integrator=True)
    assert design.plot(ax=[first, second]) == (first, second)
    assert first_order([]).plot(y, first, label="old") is first
    assert "old" in [text.get_text() for text in first.get_legend().get_texts()]
    assert first.get_ylim()[1] > 1.3 and pyplot.get_fignums() == []
    assert design.plot(third) == (third,)
    omega, magnitude = curve(first_order([]).plot(T))
    assert magnitude == pytest.approx(abs(2 / (1j * omega + 2)))
    with pytest.raises(SpecError, match="give matplotlib axes"):
        design.plot(ax="left")
    with pytest.raises(SpecError, match="does not vary with t"):
        design.plot(peak(y))


@pytest.mark.parametrize(
    ("plant", "controller"), [(1 / (s - 1), 0.5), (1 / (s**2 + 1), 0), (1 / s, 0), (2, 3), (1 / (s + 1) ** 2, 1 + s)]
)
def test_odd_loops_are_drawn(plant, controller):
    constraints = [overshoot(y) <= 5, Abs(u(t)) <= 1, response(r=t).e(t) <= 1, hinf(T(s)) <= 1]
    axes = verify(plant, controller, constraints).plot()
    assert len(axes) == 5 and np.isfinite([(*ax.get_xlim(), *ax.get_ylim()) for ax in axes]).all()


def test_names_stay_text_in_pictures():
    ax = first_order([]).plot(y, label=ODD.name)
    first_order([response(r=ODD).y(t) <= 3], parameters={ODD: 2}).plot(ax=ax)
    ax.figure.savefig(io.BytesIO())  # mathtext would fail on \oops
    assert r"\$\oops{\$" in ax.get_title()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.open, self.code = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        assert "$" not in data or self.open[-1] == "code"
        self.code.append(data)


def test_names_stay_text_in_html():
    design = design_with(1 / (s + 1), [-2], [y(t) <= ODD], minimize=ODD, values={ODD.name: 1})
    for shown in (design, design.report):
        page = Page(shown._repr_html_())
        assert not page.open and f"y(t) <= {ODD.name}" in page.code and "proved" in page.code
    assert "violated" in Page(first_order([y(t) <= 0.5])._repr_html_()).code


def test_requirements_in_latex():
    assert sympy.latex(during(1, oo, Abs(e(t)) <= g)) == (
        r"\left|{e\left(t\right)}\right| \leq g \quad \text{for } t \geq 1"
    )
    assert sympy.latex(between(0, y(1), Symbol("gamma"))) == r"0 \leq y\left(1\right) \leq \gamma"
    escaped = r"\mathtt{{<}b{>}\$\backslash oops\{\$\ \&\ 100\%}"
    for requirement in (y(t) <= ODD, between(ODD, y(t), 1), during(ODD, oo, y(t) <= 1), peak(response(d=ODD).u) <= 1):
        assert escaped in requirement._repr_latex_()


def test_the_summary_gives_the_parameters_and_the_plot_a_distant_limit():
    umax = Symbol("umax")
    design = design_with(1 / (s + 1), [-2, -3], [Abs(u(t)) <= umax], integrator=True, parameters={umax: 250.5})
    assert "  parameters umax = 250.5\n" in str(design) and "umax = 250.5" in design._repr_html_()
    ax = design.plot(u, Figure().subplots())
    assert [text.get_text() for text in ax.texts] == ["↑ limit at 250.5", "↓ limit at -250.5"]
    with pytest.raises(SpecError, match="is not one signal"):
        design.plot([y, u])


@pytest.mark.parametrize(
    ("plant", "poles", "options", "advice"),
    [
        ((s - 3) / ((s - 2) * (s + 1)), [-1, -2, -3], {}, "below (z + p)/|z - p| = 5."),
        (1 / (s - 1), [-0.25], {}, "other or more poles, may lower it."),
        (1 / (s - 1), [-0.25], {"minimize": peak(u)}, "Consider hinf(S(s)) <= 2."),
    ],
)
def test_a_fragile_loop_gets_advice_that_can_be_followed(plant, poles, options, advice):
    warning = str(design_with(plant, poles, **options)).splitlines()[-1]
    assert warning.startswith("Warning: the peak sensitivity") and warning.endswith(advice)
