"""A servo drive: a current loop inside a speed loop inside a position loop, with all five gains tuned together."""

from sympy import Abs, Matrix, Rational, Symbol

from tdsl import PI, Problem, S_in, cascade, hinf, iae, overshoot, peak, phase_margin, response, s, settling_time, t, y

R, L, K, J = map(Rational, ("1.2", "0.003", "0.08", "0.0004"))  # ohm, henry, N·m/A, kg·m²
motor = J * s * (L * s + R) + K**2
from_voltage = Matrix([K / s, K, J * s]) / motor  # to position, speed and current
from_torque = Matrix([-(L * s + R) / s, -(L * s + R), K]) / motor
plant = from_voltage / (s / 10000 + 1)  # with the converter's lag

move = response(r=0.01, name="move")  # radians
load = response(w=list(from_torque / (10 * s)), name="load")  # what a step of 0.1 N·m adds to the outputs
requirements = [
    overshoot(move.y[0]) <= 2,
    Abs(move.y[2](t)) <= 10,  # amperes
    Abs(move.u(t)) <= 48,  # volts
    hinf(S_in(s)) <= 1.5,
    *(phase_margin(at=y[k]) >= 50 for k in range(3)),
]
design = Problem(plant, requirements, controller=cascade(Symbol("p"), PI(), PI()), minimize=iae(load.y[0])).solve()
print(design)
print(f"The move settles in {1000 * design[settling_time(move.y[0])]:.1f} ms.")
print(f"The load turns the shaft by {1000 * design[peak(load.y[0])]:.2f} mrad.")
