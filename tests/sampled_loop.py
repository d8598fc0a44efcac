"""A design's responses by SciPy's simulator and on a frequency grid, sharing nothing with tdsl but the controller."""

import numpy as np
import sympy
from scipy import signal

from tdsl import s


def coefficients(system):
    return [np.array(sympy.Poly(side, s).all_coeffs(), float) for side in sympy.fraction(sympy.cancel(system))]


def exact(system):
    return system.xreplace({x: sympy.Rational(f"{float(x):.15g}") for x in system.atoms(sympy.Float)})


def impulse_response(transform, stop, count=20_001):
    times = np.linspace(0, stop, count)
    num, den = coefficients(transform)
    scale = (stop / 10) ** np.arange(len(den))  # time in tenths of the horizon keeps the companion matrix tame
    scaled = num * scale[-len(num) :] * 10 / stop, den * scale
    return times, signal.impulse(scaled, T=times * 10 / stop)[1]


def step_responses(plant, design, stop):
    """The times, y and u, for a unit step in r."""
    plant = exact(plant)
    effort = design.reference_path / (1 + plant * design.controller) / s
    return *impulse_response(plant * effort, stop), impulse_response(effort, stop)[1]


def peak_sensitivity(plant, design):
    num, den = coefficients(1 / (1 + exact(plant) * design.controller))
    points = 1j * np.geomspace(1e-6, 1e8, 100_001)
    return np.abs(np.polyval(num, points) / np.polyval(den, points)).max()


def settling(times, values, final=1.0, band=0.02):
    return times[np.flatnonzero(np.abs(values - final) > band * abs(final))[-1]]


def rise(times, values):
    return times[np.argmax(values >= 0.9)] - times[np.argmax(values >= 0.1)]
