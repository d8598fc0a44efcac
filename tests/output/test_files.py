"""Saving, loading and the check command."""

import json
import os
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from given_designs import design_with, steady
from sympy import (
    Abs,
    And,
    DiracDelta,
    Eq,
    Heaviside,
    Integral,
    Max,
    Min,
    Piecewise,
    Rational,
    Symbol,
    cos,
    exp,
    oo,
    pi,
    sin,
)

import tdsl
from tdsl import CS, PS, LimitExceeded, S, SpecError, T, e, load, response, s, t, u, y
from tdsl.__main__ import main

SAMPLE = Path(__file__).with_name("design_v1.json")

g, slack, k = Symbol("g", positive=True), Symbol("λ max", negative=True), Symbol("k")


def whole_language():
    run = response(r=Piecewise((t / 2, t < 2), (1, True)), d=DiracDelta(t - 1) + 0.1 * Heaviside(t - 3))
    other = response(w=([1], [1, 2, 0]), n=0.01 * sin(pi * t) * exp(-t))
    constraints = [
        Eq(y(oo), 1),
        [y(t) <= g, y(0) >= slack],
        And(Abs(u(t)) <= 10 * k, u(t).diff(t) >= -200),
        tdsl.between(-1, y(2.5), sympy.sqrt(3)),
        tdsl.during(1, oo, Abs(e(t)) <= 2 * exp(-0.3 * t) + Rational(1, 100), tdsl.during(2, 4, y(t) >= cos(t) / 2)),
        Max(run.y(t), run.e(t) + run.r(t)) <= Min(5, 3 + t),
        tdsl.peak(tdsl.through(1 / (s + k), other.u) + other.w - other.n) <= 9,
        tdsl.overshoot(y) <= 20,
        tdsl.undershoot(y) <= 0,
        tdsl.settling_time(y, 0.05) <= 6,
        tdsl.settling_time(response(d=1).y, within=0.01) <= 6,
        tdsl.rise_time(y, (0.2, 0.8)) <= 3,
        tdsl.mode_energy(y, -2 + 2j) <= 100,
        Integral(e(t) ** 2 + 0.1 * u(t) ** 2, (t, 0, oo)) <= 5,
        tdsl.hinf(0.5 * S(s) + T(s) / (s + 1)) <= 3,
        tdsl.h2(PS(s)) + tdsl.hinf(CS(s)) / 100 <= 3,
        y(t).diff(t, 2).subs(t, 0) <= 1e3,
        sympy.true,
    ]
    return design_with(
        pi / (3 * s * (s + 1)),
        [-2 + 2j, -3, -4],
        constraints,
        integrator=True,
        reference=steady,
        minimize=g - slack + (1 - y(1)) ** 2,
        values={"g": Rational(4, 3), "λ max": -0.25},
        parameters={k: 1.5},
        method=tdsl.Cylinder(theta=Rational(1, 2), epsilon=0.01, psi=[tdsl.lifted.u / 2 + 0.25]),
    )


def simple(**options):
    return design_with(1 / (s + 1), [-2 + 4j], [Eq(y(oo), 1), y(t) <= 1.3], integrator=True, **options)


@pytest.fixture
def path(tmp_path):
    simple(minimize=tdsl.peak(u)).save(tmp_path / "design.json")
    return tmp_path / "design.json"


def edit(path, **entries):
    path.write_text(json.dumps(json.loads(path.read_text()) | entries))
    return path


def test_the_whole_language_comes_back_from_a_new_file_and_from_version_1(tmp_path):
    design = whole_language()
    design.save(tmp_path / "new.json")
    for loaded in (load(tmp_path / "new.json"), load(str(SAMPLE))):
        assert loaded.report.spec == design.report.spec
        for name in ("controller", "reference_path", "q", "poles", "objective", "lower_bound", "method", "reason"):
            assert getattr(loaded, name) == getattr(design, name)
        assert str(loaded) == str(design)
        assert (loaded[k * g], loaded.program, loaded.sos) == (2, None, None)
    load(tmp_path / "new.json").save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "new.json").read_bytes()


def test_version_1_still_says_what_was_rounded_in_its_plant(tmp_path):
    data = json.loads(SAMPLE.read_text())
    data["summary"]["rounded"].append("sqrt(7)")
    (tmp_path / "old.json").write_text(json.dumps(data))
    load(tmp_path / "old.json").save(tmp_path / "new.json")
    assert re.search(r"were rounded to 15 digits.*sqrt\(7\)", str(load(tmp_path / "new.json")))


@pytest.mark.filterwarnings("ignore:this t is not tdsl")
def test_unusual_numbers(tmp_path):
    long = Fraction(7**6000 + 1, 7**6000)
    limit, own_t = Symbol("limit"), Symbol("t")
    constraints = [y(own_t) <= limit, u(t) >= -sympy.Float("1e400"), y(t) >= -sympy.Float("0.1", 40) * sympy.atan(2)]
    design = design_with(([long], [1, 1]), [-3], constraints, maximize=y(1), parameters={"limit": np.float32(1.1)})
    design.save(tmp_path / "long.json")
    loaded = load(tmp_path / "long.json")
    assert loaded.controller == 2 / sympy.Rational(long)
    assert (loaded.objective, loaded[limit]) == (pytest.approx(2 / 3 * (1 - np.exp(-3))), 1.1)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: json.dumps(
            json.loads(text, parse_int=float), indent="\t", sort_keys=True, ensure_ascii=False
        ).encode(),
    ],
)
def test_spelling_changes_nothing(path, respell):
    before = str(load(path))
    path.write_bytes(respell(path.read_text()))
    assert str(load(path)) == before


def test_a_file_edited_until_false(path):
    path.write_text(path.read_text().replace('"1.3"', '"1.2"'))
    with pytest.raises(SpecError, match=r"(?s)does not meet its own requirements.*violated  y\(t\) <= 1.2 "):
        load(path)


def test_the_summary_is_not_believed(path):
    honest = load(path).objective
    loaded = load(edit(path, summary={"lower_bound": 100, "text": ["peak(u) = 0"]}))
    assert (loaded.objective, loaded.lower_bound) == (honest, None)
    assert "peak(u) = 0" not in str(loaded)


Y = ["at", ["y", "1", "0", "0", "0"], ["Symbol", "t", "real"], "0"]


def bound(tree):
    return {"constraints": [["Le", Y, tree]]}


def nested(depth):
    return "2" if depth == 0 else ["Abs", nested(depth - 1)]


@pytest.mark.parametrize(
    ("entries", "error", "message"),
    [
        ({"version": 3}, SpecError, "from a newer tdsl.*version 3.*Upgrade"),
        ({"version": "1"}, SpecError, "not a format version"),
        ({"format": "other"}, SpecError, "not a design"),
        ({"constraint": []}, SpecError, "unknown entry 'constraint'"),
        ({"constraints": {}}, SpecError, '"constraints" is {}, not a list'),
        ({"controller": {"num": ["3", "21"], "den": ["1", "0"]}}, SpecError, "do not give the poles"),
        ({"controller": {"num": ["3", "20"], "den": ["0"]}}, SpecError, "not proper"),
        ({"controller": {"num": ["3", 20.5], "den": ["1", "0"]}}, SpecError, "20.5 is not an exact number"),
        ({"plant": {"num": ["1", "-1"], "den": ["1", "0", "-1"]}}, SpecError, "lowest terms"),
        ({"plant": {"num": ["1/0"], "den": ["1", "1"]}}, SpecError, "not an exact number"),
        ({"plant": {"num": ["1"], "den": ["1"] * 500}}, LimitExceeded, "degree above 120"),
        ({"poles": [["-2"]]}, SpecError, "a pole is not"),
        ({"unknowns": {"g": "1"}}, SpecError, "unknown entry 'g'"),
        ({"summary": {"method": {"name": "print"}}}, SpecError, "not a method"),
        ({"constraints": [Y]}, SpecError, "is not a constraint"),
        ({"constraints": [["Le", Y]]}, SpecError, "Le has the wrong arguments"),
        ({"parameters": {"a": ["Symbol", "b"], "b": ["Symbol", "a"]}}, SpecError, "defined by each other"),
        (bound("1 + 1"), SpecError, "not an exact number"),
        (bound(["Float", "print(1)"]), SpecError, "not a number"),
        (bound(["sympify", "1"]), SpecError, "'sympify' is not a node"),
        (bound(["Symbol", "print(1)"]), SpecError, r"the symbol print\(1\) has no value"),
        (bound(["Symbol", "x", "positive", "negative"]), SpecError, "malformed"),
        (bound(["at", Y[1], "0", "1000000000000"]), SpecError, "derivative's order"),
        (bound(nested(200)), LimitExceeded, "nested more than 100 deep"),
        (bound(["Add", *["1"] * 100_001]), LimitExceeded, "more than 100000 nodes"),
        (bound(["Pow", "9", ["Pow", "9", ["Pow", "9", "9"]]]), LimitExceeded, "too large"),
        (bound(["exp", ["exp", ["exp", ["exp", "9"]]]]), LimitExceeded, "too large"),
        (bound(["Pow", ["Add", "1", ["I"]], "100000"]), LimitExceeded, "too large"),
        (
            {"constraints": [["during", "1" + "0" * 18, ["oo"], ["Le", Y, ["Pow", "2", Y[2]]]]]},
            LimitExceeded,
            "too far from 1",
        ),
        (bound("1" * 5000), LimitExceeded, "too large"),
        (bound(["gamma", "1000000000"]), LimitExceeded, "too large"),
        (bound(["Pow", "9", ["Symbol", "a"]]) | {"parameters": {"a": "1" + "0" * 30}}, LimitExceeded, "too large"),
        (
            {"parameters": {f"p{n}": ["Add", *[["Symbol", f"p{n + 1}"]] * 2] for n in range(60)}},
            LimitExceeded,
            "too large",
        ),
    ],
)
def test_wrong_contents(path, entries, error, message):
    with pytest.raises(error, match=f"design.json .*{message}"):
        load(edit(path, **entries))


@pytest.mark.parametrize(
    ("damage", "error", "message"),
    [
        (lambda data: b"", SpecError, "it is empty"),
        (lambda data: data[: len(data) // 2], SpecError, "not valid JSON"),
        (lambda data: b"\x89PNG\xff" + data, SpecError, "not valid JSON"),
        (lambda data: b"[1, 2]", SpecError, "not a design"),
        (
            lambda data: data.replace(b'"poles"', b'"constraints": [], "poles"'),
            SpecError,
            "'constraints' appears twice",
        ),
        (lambda data: b"[" * 200_000, LimitExceeded, "nested too deeply"),
        (lambda data: data + b" " * 2**24, LimitExceeded, "larger than 16 MiB"),
    ],
)
def test_damaged_files(path, damage, error, message):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(error, match=message):
        load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before = path.read_bytes()
    with pytest.raises(SpecError, match="cannot be saved: a file cannot hold zeta"):
        design_with(1 / (s + 1), [-2], [y(t) <= sympy.zeta(3)]).save(path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left on device.*design.json"):
        simple().save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_where_a_design_is_saved(path):
    path.chmod(0o600)
    link = path.with_name("link.json")
    link.symlink_to(path)
    simple().save(link)
    assert link.is_symlink() and load(path).objective is None and path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(SpecError, match="is a folder"):
        simple().save(path.parent)
    with pytest.raises(FileNotFoundError, match="missing"):
        simple().save(path.parent / "missing" / "design.json")
    with pytest.raises(SpecError, match="not a file name"):
        load(0)


def test_the_check_command(path, capsys):
    assert main(["check", str(path)]) == 0
    assert "design.json: proved" in capsys.readouterr().out
    false = path.with_name("false.json")
    false.write_text(path.read_text().replace('"1.3"', '"1.2"'))
    assert main(["check", str(false), "absent\x1b.json", str(path)]) == 1
    output = capsys.readouterr().out
    assert "violated  y(t) <= 1.2" in output and r"FAILED absent\x1b.json cannot be read" in output
    assert output.endswith("1 of 3 files proved\n")


def test_checking_imports_no_solver_and_needs_no_unicode():
    command = [sys.executable, "-X", "importtime", "-m", "tdsl", "check", SAMPLE]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0 and "proved" in result.stdout
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "flint" in imported
    assert not imported & {"cvxpy", "clarabel", "scs", "picos", "SumOfSquares", "scipy", "matplotlib", "control"}
