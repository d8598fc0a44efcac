"""Every kind of report and design comes back from its file as it was."""

import json
from pathlib import Path

import control
import numpy as np
import pytest
from sympy import Abs, Eq, FiniteSet, Float, I, Integral, Interval, Matrix, Rational, Symbol, exp, oo, pi, sin, sqrt

import tdsl
from tdsl import (
    CS,
    PI,
    PID,
    Design,
    LimitExceeded,
    Problem,
    S,
    S_in,
    Sampling,
    SpecError,
    T,
    Undecided,
    between,
    bounded,
    cascade,
    crossover,
    decentralized,
    during,
    e,
    hinf,
    load,
    only,
    overshoot,
    peak,
    phase_margin,
    response,
    s,
    s_curve,
    t,
    through,
    tolerance,
    u,
    verify,
    y,
    z,
)
from tdsl.__main__ import main

SAMPLE = Path(__file__).with_name("report_v2.json")

K, L, tau = Symbol("K"), Symbol("L", positive=True), Symbol("tau")
LAG = 1 / (s + 1)
SQUARE = Matrix([[LAG, 1 / (s + 2)], [0, 2 / (s + 3)]])


def new_words():
    move = response(r=s_curve(2, 0.5, start=1), n=bounded(0.01), name='the "move" </script>')
    requirements = {
        "REQ-1 ∞": [phase_margin(at=u) >= 40, tdsl.gain_margin() >= 6, tdsl.delay_margin() >= 0.1],
        "loop": {"speed": between(1, crossover(), 6), "disk": tdsl.disk_margin(together=True) >= 0.5},
        "poles": tdsl.damping() * tdsl.decay_rate() >= 0.8,
        "bands": [hinf(S(s), band=(0, 2)) <= 0.3, Abs(T(100 * I)) <= 0.05, hinf(Matrix([S(s), T(s) / 2])) <= 2],
        "areas": tdsl.iae(e) + tdsl.itae(e) + tdsl.ise(e) + Integral(t**2 * Abs(e(t)), (t, 0, 3)) <= 1,
        "travel": tdsl.total_variation(u) <= 9,
        "move": during(5, oo, Abs(move.e(t)) <= 0.03),
        "kick": peak(through(exp(-s / 2), response(d=1 / (tau * s + 1)).y)) <= 0.9,
    }
    return verify(LAG, (3 * s + 20) / s, requirements, parameters={tau: 0})


def sample():
    """Delayed, uncertain and sampled."""
    plants = {"empty": K * exp(-L * s) / (5 * s + 1), "full": K * exp(-L * s) / (8 * s + 1)}
    requirements = {
        "REQ-1": Eq(y(oo), 1),
        "REQ-2": only("empty", overshoot(y) <= 10),
        "REQ-3": only({K: 1.5}, peak(response(d=1, name="load").y) <= 1),
    }
    parameters = {K: FiniteSet(1.5, 2), L: 0.7}
    return verify(plants, PI.standard(0.8, 6, b=0.5), requirements, parameters=parameters, sampling=Sampling(0.25, 0.5))


def rotated():
    basis = np.array([[0.6, -0.8], [0.8, 0.6]])
    a = basis @ np.array([[0, 1], [0, -1 / 3]]) @ basis.T
    return verify(control.ss(a, basis @ [[0], [1]], [[1, 0]] @ basis.T, 0), 0.1, [Eq(y(oo), 1), y(t) <= 2])


KINDS = {
    "new words": new_words,
    "violated": lambda: verify(LAG, 1, {"low": y(t) <= 0.4, "high": y(t) <= 0.6}),
    "unstable": lambda: verify(1 / (s - 2), 1),
    "undecided": lambda: verify(LAG, 1, Abs(response(r=sin(t + 1)).r(t)) <= 1),
    "two paths": lambda: verify(pi * LAG, 1 + 1 / s, Eq(y(oo), 1), reference_path=([1], [1, 0])),
    "computed model": rotated,
    "dead time": lambda: verify(2 * exp(-10 * s) / (50 * s + 1), PID(1.25, 0.025, 1, 0.5, c=0), overshoot(y) <= 5),
    "interval": lambda: verify(
        K / (tau * s + 1), 2, hinf(T(s)) <= 0.95, parameters={K: tolerance(2, 0.2), tau: {1, 2}}
    ),
    "union": lambda: verify(K * LAG, 1, y(oo) <= 0.7, parameters={K: Interval(1, 2) | FiniteSet(3)}),
    "narrowed": lambda: verify(K * LAG, 1, only({K: Interval(1, 2)}, y(oo) <= 0.7), parameters={K: Interval(1, 3)}),
    "sampled": lambda: verify(LAG, PI(1, 1), y(t) <= 1.1, sampling=Sampling(tau, 1, prewarp=2), parameters={tau: 0.1}),
    "discrete": lambda: verify(control.tf([0.5], [1, -0.5], 0.1), z / (2 * z - 2), Eq(y(oo), 1)),
    "matrices": lambda: verify(
        SQUARE,
        Matrix([[2 + 1 / s, 0], [0, 1 + 1 / s]]),
        [
            peak(response(r=[0, 1], d=[1 / s, 0]).y[0]) <= 1,
            hinf(Matrix([[1, 2]]) * T(s) * LAG) <= 3,
            hinf(CS[0, 1]) <= 9,
        ],
    ),
    "decentralized": lambda: verify(SQUARE, decentralized(PI(2, 1), 1 + 1 / s), phase_margin(at=y[-1]) >= 45),
    "cascade": lambda: verify(Matrix([LAG / s, LAG]), cascade(0.5, PI(2, 2)), [y[0](t) <= 1.1, hinf(S_in(s)) <= 2]),
    "delayed, uncertain and sampled": sample,
    "the same, over an interval": lambda: verify(
        K * exp(-s / 2) / (5 * s + 1),
        PI(1, 0.2),
        Eq(y(oo), 1),
        parameters={K: tolerance(1, 0.1)},
        sampling=Sampling(0.25),
    ),
    "pi in the controller": lambda: Problem(LAG, Eq(response(r=sin(pi * t)).e(oo), 0), poles=[-2 + 3j, -3]).solve(),
    "a root in the controller": lambda: Problem(LAG, Eq(u(0), sqrt(2)), poles=[-2, -3]).solve(),
    "tuned": lambda: Problem(LAG**3, hinf(S(s)) <= 1.4, controller=PI(), minimize=tdsl.iae(response(d=1).y)).solve(),
    "tuned symbols": lambda: Problem(LAG, [Eq(y(oo), 1), K <= 2], controller=K / s, maximize=K).solve(),
    "predictor": lambda: Problem(exp(-s) * LAG, Eq(y(oo), 1), poles=[-1, -2]).solve(),
    "parameter in a pole": lambda: Problem(LAG, Eq(y(oo), 1), poles=[-K, -1], parameters={K: 3}).solve(),
    "poles, sampled": lambda: Problem(LAG, Eq(y(oo), 1), poles=[-2, -3], two_dof=True, sampling=Sampling(0.01)).solve(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_round_trip(kind, tmp_path):
    original = KINDS[kind]()
    original.save(tmp_path / "saved.json")
    loaded = load(tmp_path / "saved.json")
    assert type(loaded) is type(original) and loaded.verdict == original.verdict
    for part in ("plant", "controller", "reference_path", "requirements", "minimize", "maximize", "sampling", "values"):
        assert getattr(loaded.statement, part) == getattr(original.statement, part)
    assert str(loaded) == str(original)
    assert loaded.to_json() == (tmp_path / "saved.json").read_text()
    if isinstance(original, Design):
        assert (loaded.tuned, loaded.q) == (original.tuned, original.q)
        assert loaded.objective == pytest.approx(original.objective)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: json.dumps(json.loads(text), indent="\t", ensure_ascii=False).encode("utf-16-be"),
    ],
)
def test_the_sample_of_format_2_as_editors_save_it(respell, tmp_path):
    (tmp_path / "saved.json").write_bytes(respell(SAMPLE.read_text()))
    loaded, original = load(tmp_path / "saved.json"), sample()
    assert loaded.statement.requirements == original.statement.requirements
    assert [(x.name, x.verdict, x.where) for x in loaded.checks] == [
        (x.name, "proved", x.where) for x in original.checks
    ]


def test_floats_keep_their_digits(tmp_path):
    bounds = [Float("0.49999999999999999999", 30), Float("0.5001", 4), Float("1e400"), Float(1, 500) / 3]
    verify(LAG, 1, [y(t) <= x for x in bounds]).save(tmp_path / "a.json")
    checks = load(tmp_path / "a.json").checks
    assert [check.source.rhs for check in checks] == bounds
    assert [bool(check) for check in checks] == [False, True, True, False]


def test_a_file_records_the_version_and_the_verdict_is_not_believed(tmp_path):
    data = json.loads(verify(LAG, 1, y(t) <= 0.4).to_json())
    assert (data["version"], data["tdsl"], data["kind"]) == (2, tdsl.__version__, "report")
    (tmp_path / "a.json").write_text(json.dumps(data | {"summary": {"text": ["proved"]}}))
    assert load(tmp_path / "a.json").verdict == "violated"
    (tmp_path / "a.json").write_text(json.dumps(data | {"kind": "design"}))
    with pytest.raises(SpecError, match="does not meet its own requirements"):
        load(tmp_path / "a.json")


TOWER = ["Pow", "9", ["Pow", "9", ["Pow", "9", "9"]]]
STEP = ["at", ["y", "1", "0", "0", "0"], ["Bound", "t"], "0"]
MAP = ["S", ["text", ""], ["Bound", "s"]]


def at_most(tree):
    return {"constraints": [["Le", tree, "1"]]}


@pytest.mark.parametrize(
    ("entries", "error", "message"),
    [
        ({"kind": "proof"}, SpecError, '"kind" is'),
        ({"controller": None}, SpecError, '"controller" is None, not an object'),
        ({"controller": {"structure": "print", "parts": []}}, SpecError, "no structure 'print'"),
        ({"controller": {"structure": "PI", "parts": [None, "1", None]}}, SpecError, "leaves out kp"),
        ({"controller": {"structure": "PI", "parts": [TOWER, "1", None]}}, LimitExceeded, "too large"),
        ({"plant": {"transfer": TOWER}}, LimitExceeded, "too large"),
        ({"plant": {"transfer": "1", "mode": "1"}}, SpecError, "unknown entry 'mode'"),
        ({"plant": {"matrix": [["1"], ["1", "2"]]}}, SpecError, "rows of one length"),
        ({"plant": {"matrix": [["1"] * 50] * 50}}, LimitExceeded, "limit"),
        ({"plant": {"matrix": [["1"], ["2"]]}}, SpecError, "the plant is 2 × 1"),
        ({"plant": {"named": {}}}, SpecError, "names"),
        ({"sampling": {"dt": "0", "delay": "0"}}, SpecError, "dt"),
        ({"sampling": {"dt": TOWER, "delay": "0"}}, LimitExceeded, "too large"),
        ({"parameters": {"a": ["Interval", "1", TOWER, ["false"], ["false"]]}}, LimitExceeded, "too large"),
        ({"poles": [["-3", "0"]]}, SpecError, "do not give the poles"),
        ({"constraints": [{"name": 3, "constraint": ["true"]}]}, SpecError, '"name" is 3, not text'),
        (at_most(["s_curve", "1", TOWER, "1"]), LimitExceeded, "too large"),
        (at_most(["peak"]), SpecError, "is not a measure"),
        (at_most(["peak", STEP, ["option", ["text", "within"], "1"]]), SpecError, "is not a measure"),
        (
            at_most(["hinf", MAP, *[["option", ["text", "band"], ["list", "0", x]] for x in "12"]]),
            SpecError,
            "two values",
        ),
        (at_most(["hinf", MAP, ["option", ["text", "band"], ["list", "0", "1", "2"]]]), SpecError, "malformed"),
        (at_most(["hinf", ["S", ["text", "0 x"], ["Bound", "s"]]]), SpecError, "not an index"),
    ],
)
def test_wrong_contents(entries, error, message, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(json.loads(verify(LAG, 1).to_json()) | entries))
    with pytest.raises(error, match=f"a.json .*{message}"):
        load(tmp_path / "a.json")


def test_an_interval_with_a_relation_for_an_end_is_refused(tmp_path):
    data = json.loads(verify(LAG, 1).to_json())
    data["parameters"] = {"K": ["Interval", "1", "2", ["Le", ["Symbol", "K"], "1"], ["false"]]}
    (tmp_path / "saved.json").write_text(json.dumps(data))
    with pytest.raises(tdsl.SpecError, match="malformed"):
        load(tmp_path / "saved.json")


def test_a_time_limit(tmp_path, capsys):
    with pytest.raises(Undecided, match="within the time limit"):
        load(SAMPLE, time_limit=0)
    assert main(["check", "--time-limit", "0", str(SAMPLE)]) == 1
    assert "within the time limit" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(["check", "--time-limit", "nan", str(SAMPLE)])


def test_the_commands_on_a_violated_report(tmp_path, capsys):
    report = verify(LAG, 1, {"<b>low</b>": y(t) <= Rational(2, 5)})
    saved, page = str(tmp_path / "a.json"), tmp_path / "a.html"
    report.save(saved)
    assert main(["check", saved]) == 1
    assert "violated" in capsys.readouterr().out
    assert main(["report", saved, "-o", str(page)]) == 0
    written = page.read_bytes()
    report.to_html(page)
    assert page.read_bytes() == written
    assert main(["report", saved, "-o", str(tmp_path / "missing" / "a.html")]) == 1
    assert "a.html cannot be written" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(["report", saved, "-o", saved])
