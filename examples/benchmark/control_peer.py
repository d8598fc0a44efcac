"""What a user of python-control does with dead time: a Padé model, a simulation, and SLSQP around both."""

import control
import numpy as np
from scipy.optimize import minimize

PADE = 8
SAMPLES, FREQUENCIES = 2000, 400


def model(num, den, delay):
    plant = control.tf(num, den)
    return plant * control.tf(*control.pade(delay, PADE)) if delay else plant


def controller(gains, tf=None):
    kp, ki, *kd = gains
    integral = control.tf([kp, ki], [1, 0])
    return integral + control.tf([kd[0], 0], [tf, 1]) if kd else integral


def simulated_overshoot(plant, feedback, horizon):
    output = control.step_response(control.feedback(plant * feedback), np.linspace(0, horizon, SAMPLES)).outputs
    return 100 * (output.max() - 1)


def check(plant, feedback, horizon):
    """The overshoot and the peak sensitivity."""
    return simulated_overshoot(plant, feedback, horizon), 1 / control.stability_margins(plant * feedback)[2]


def tune(plant, start, tf, ms, horizon):
    """The gains of least load IAE with |S| <= ms on a grid."""
    times, omega = np.linspace(0, horizon, SAMPLES), np.geomspace(1, 1e4, FREQUENCIES) / horizon
    response = plant(1j * omega)

    def cost(logs):
        output = control.step_response(control.feedback(plant, controller(np.exp(logs), tf)), times).outputs
        return np.log(np.trapezoid(abs(output), times))

    def slack(logs):
        return abs(1 + response * controller(np.exp(logs), tf)(1j * omega)) - 1 / ms

    return np.exp(minimize(cost, np.log(start), method="SLSQP", constraints={"type": "ineq", "fun": slack}).x)
