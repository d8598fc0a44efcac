"""With distinct real poles, a bound in time is exactly a polynomial inequality on 0 <= λ <= 1.

The plant is unstable, so the response must overshoot. This finds how little these poles allow.
"""

from sympy import Symbol

from tdsl import Problem, RealPoles, s, t, y

gamma = Symbol("gamma")
problem = Problem(
    plant=(s + 0.5) / (s * (s - 2)),
    constraints=[y(t) >= 0, y(t) <= gamma],
    poles=[-1, -2, -3, -4, -5],
    minimize=gamma,
)

if __name__ == "__main__":
    print(problem.compile(RealPoles()))
    print(problem.solve(RealPoles()))
