"""Step metrics, against 80-digit partial fractions, closed forms, and python-control on a fine grid."""

import math

import control
import numpy as np
import pytest
from reference_problems import STEP_METRICS

from tdsl import SpecError, s, step_info
from tdsl.analysis import step

TABLE = {
    **STEP_METRICS,
    "sixfold_rounded": (([544.49693870986994], list(np.poly([-2.8576] * 6))), 0.99996965, 0, 4.208769, 2.1426287),
}


@pytest.mark.parametrize("name", TABLE)
def test_reference_systems_to_eight_digits(name):
    system, *expected = TABLE[name]
    info = step_info(system)
    found = [info[key] for key in ("SteadyStateValue", "Overshoot", "SettlingTime", "RiseTime")]
    assert found == pytest.approx(expected, rel=5e-8, abs=0)
    assert math.isinf(info["PeakTime"]) == (info["Overshoot"] == 0)


@pytest.mark.parametrize(
    "system",
    [
        ([-1, 1], [1, 1, 1]),
        ([1, -3], [1, 1, 2]),
        ([3, 1, 2], [1, 1, 1]),
        ([-9, 1], [1, 2, 2]),
        ([0.5, 1, 4], [1, 1, 4]),
    ],
)
def test_every_key_agrees_with_python_control_on_a_fine_grid(system):
    expected = control.step_info(control.tf(*system), np.linspace(0, 20, 20001))
    info = step_info(system)
    assert list(info) == list(expected)
    assert info == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("gain", [1, -1e-12])
def test_closed_forms(gain):
    lag = step_info(gain / (s + 1), band=0.05, limits=(0, 0.5))
    assert (lag["RiseTime"], lag["SettlingTime"]) == pytest.approx((math.log(2), math.log(20)), rel=1e-13)
    assert (lag["Peak"], lag["PeakTime"], lag["Overshoot"]) == (abs(gain), math.inf, 0)
    pair = step_info(25 * gain / (s**2 + 6 * s + 25))
    assert (pair["PeakTime"], pair["Overshoot"]) == pytest.approx((math.pi / 4, 100 * math.exp(-0.75 * math.pi)), 1e-13)


def test_a_final_value_of_zero_leaves_only_the_peak():
    info = step_info(s / (s + 1) ** 2)
    assert (info["Peak"], info["PeakTime"], info["SteadyStateValue"]) == pytest.approx((1 / math.e, 1, 0))
    assert all(math.isnan(info[key]) for key in ("RiseTime", "SettlingTime", "Overshoot", "Undershoot"))


def test_a_level_that_is_never_reached():
    assert step_info(1 / (s + 1), limits=(0, 1))["RiseTime"] == math.inf


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (1 / (s - 2), {}, "is not stable: it has a pole at 2"),
        (1 / (s**2 + 4), {}, "is not stable: it has a pole at 0 ± 2j"),
        (1 / (s * (s + 1)), {}, "integrates: it has a pole at 0"),
        (s + 1, {}, "improper"),
        (1 / (s + 1), {"band": 0}, "band is 0"),
        (1 / (s + 1), {"limits": (10, 90)}, "two ascending fractions"),
    ],
)
def test_what_has_no_metrics(system, options, message):
    with pytest.raises(SpecError, match=message):
        step_info(system, **options)


def test_a_peak_that_is_reached_at_the_start():
    info = step_info((1 - s) / (1 + s))  # the response is 1 - 2·exp(-t)
    assert (info["Peak"], info["PeakTime"], info["Undershoot"]) == (1, 0, 100)


def random_case(seed):
    """Stiff, ringing and crowded poles, with zeros on either side and next to poles."""
    rng = np.random.default_rng(seed)
    scale, poles = 10 ** rng.uniform(-6, 6), []
    for size in 10 ** rng.uniform(0, rng.choice([0.01, 1, 4]), rng.integers(1, 4)):
        angle = rng.uniform(0.05, 1.5)
        poles += [-size] if rng.random() < 0.5 else [-size * np.exp(1j * angle), -size * np.exp(-1j * angle)]
    near = poles[0].real * (1 + 10 ** rng.uniform(-9, -1))
    zeros = [near, *rng.choice([-1, -1, 1], 4) * 10 ** rng.uniform(-1, 4, 4)][rng.integers(2) :]
    num, den = (np.atleast_1d(np.poly(scale * np.array(x)).real) for x in (zeros[: rng.integers(len(poles))], poles))
    limits = [(0.1, 0.9), (0, 0.5), (0.05, 0.999999)][rng.integers(3)]
    return (list(rng.normal() * num), list(den)), {"band": rng.choice([0.02, 0.3, 1e-6]), "limits": limits}


def test_doubles_agree_with_the_provers_enclosures(monkeypatch):
    cases, found, in_doubles = [random_case(seed) for seed in range(60)], [], step.in_doubles
    monkeypatch.setattr(step, "in_doubles", lambda *given: found.append(in_doubles(*given)) or found[-1])
    quick = [step_info(system, **options) for system, options in cases]
    assert sum(x is not None for x in found) >= 30
    monkeypatch.setattr(step, "in_doubles", lambda *given: None)
    for info, (system, options) in zip(quick, cases):
        assert info == pytest.approx(step_info(system, **options), rel=1e-10, abs=0)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_peak_that_all_but_touches_the_band(side):
    peak = step_info(25 / (s**2 + 6 * s + 25))
    settled = step_info(25 / (s**2 + 6 * s + 25), band=peak["Overshoot"] / 100 * (1 + side * 1e-13))["SettlingTime"]
    assert (settled == pytest.approx(peak["PeakTime"], rel=1e-6)) == (side < 0)
