"""A buck converter's voltage loop, from its phase margin, its crossover and a step in the load."""

from sympy import Abs, Eq, oo

from tdsl import CS, PID, Problem, between, crossover, hinf, peak, phase_margin, response, s, settling_time, t, y

SUPPLY, L, C, R = 12, 100e-6, 100e-6, 5  # volts, henries, farads, ohms
output_filter = 1 / (L * C * s**2 + L / R * s + 1)
plant = SUPPLY * output_filter  # from the duty cycle to the output voltage

# One more ampere, through the converter's output impedance, pulls the voltage down.
load = response(w=-L * s * output_filter / s, name="load")
requirements = [
    Eq(y(oo), 1),
    phase_margin() >= 55,
    between(9e4, crossover(), 1.1e5),  # rad/s
    hinf(CS(s)) <= 25,
    Abs(load.y(t)) <= 0.1,  # volts
    settling_time(load.y, within=0.01) <= 300e-6,
]
design = Problem(plant, requirements, controller=PID()).solve()
print(design)
print(f"The output dips by {1000 * design[peak(load.y)]:.0f} mV.")
