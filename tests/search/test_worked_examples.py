"""The headline facts of the examples that choose their own poles."""

import aircraft_pitch
import bus_suspension
import flexible_stage
import numpy as np
import pytest
import settling_against_effort
import two_mass
from sampled_loop import coefficients, exact, impulse_response, settling, step_responses
from scipy import signal

from tdsl import Undecided, peak, s


def test_aircraft_pitch():
    published, design = aircraft_pitch.compare()
    assert [check.verdict for check in published.checks] == ["proved"] * 4 + ["violated"]
    assert published[peak(aircraft_pitch.climb.u)] == pytest.approx(0.2 * 10 * 0.55 / 0.022)
    assert 0.2 * abs(step_responses(aircraft_pitch.PLANT, design, 40)[2]).max() <= 0.4


def test_bus_suspension():
    published, design = bus_suspension.compare()
    assert published.verdict == "violated"
    assert published[peak(bus_suspension.bump.y)] == pytest.approx(0.00505123, rel=1e-5)
    assert design[peak(bus_suspension.bump.y)] < 0.005


def test_two_mass():
    controller, plant = two_mass.solve().controller, 1 / (s**4 + 2 * s**2)
    times, position = impulse_response((s**2 + 1) * plant / (1 + plant * controller), 80)
    assert abs(position[times >= 15]).max() <= 0.1


def test_flexible_stage():
    design, plant = flexible_stage.solve(), exact(flexible_stage.PLANT)
    times = np.linspace(0, 8, 16_001)
    half = np.minimum(times / 2, 1)
    curve, effort = 3 * half**2 - 2 * half**3, design.reference_path / (1 + plant * design.controller)
    force, position = (signal.lsim(coefficients(system), curve, times)[1] for system in (effort, plant * effort))
    assert abs(curve - position).max() <= 0.08
    assert abs(np.diff(force) / np.diff(times)).max() <= 10


def test_settling_against_effort():
    curve = settling_against_effort.sweep()
    assert isinstance(curve.errors[0], Undecided)
    assert "steady u of 1/P(0) = 10.01" in str(curve.errors[0])
    assert (np.diff(curve.objectives[1:]) < 0).all()
    for limit, objective, design in zip(curve.values[1:], curve.objectives[1:], curve.designs[1:]):
        times, speed, voltage = step_responses(settling_against_effort.PROBLEM.plant, design, 6)
        assert abs(voltage).max() <= limit * (1 + 1e-9)
        assert settling(times, speed) <= objective
