"""A pendulum upright on a cart, from requirements alone. It takes both sensors to hold it with any margin."""

from sympy import Abs, Eq, Matrix, oo

from tdsl import Problem, S_in, hinf, response, s, settling_time, t

M, m, length, g = 1.0, 0.2, 0.5, 9.81  # the cart's and the bob's kilograms, metres, m/s²
fall = M * length * s**2 - (M + m) * g
position, angle = (length * s**2 - g) / (s**2 * fall), -1 / fall
plant = Matrix([position, angle])

move = response(r=[0.2, 0], name="move")  # metres
push = response(d=1, name="push")  # newtons
requirements = [
    Eq(move.y[0](oo), 0.2),
    settling_time(move.y[0]) <= 5,
    Abs(move.y[1](t)) <= 0.1,  # radians
    Abs(move.u(t)) <= 10,  # newtons
    Abs(push.y[0](t)) <= 0.5,
    hinf(S_in(s)) <= 2,
]
print(Problem(plant, requirements).solve())
