"""Wood and Berry's column: two PIs tuned together, against the exact delays, beside Luyben's tuning."""

from sympy import Matrix, exp

from tdsl import PI, Problem, S, decentralized, hinf, iae, response, s, verify

# The top and bottom compositions, from the reflux and the steam. Time is in minutes.
column = Matrix(
    [
        [12.8 * exp(-s) / (16.7 * s + 1), -18.9 * exp(-3 * s) / (21 * s + 1)],
        [6.6 * exp(-7 * s) / (10.9 * s + 1), -19.4 * exp(-3 * s) / (14.4 * s + 1)],
    ]
)
runs = response(r=[1, 0], name="top"), response(r=[0, 1], name="bottom")
total_error = sum(iae(run.e[k]) for run in runs for k in range(2))

design = Problem(column, hinf(S(s)) <= 2, controller=decentralized(PI(), PI()), minimize=total_error).solve()
print(design)

luyben = verify(column, decentralized(PI.standard(0.375, 8.29), PI.standard(-0.075, 23.6)))
print(f"Luyben's tuning has a total IAE of {luyben[total_error]:.4g}, and Ms = {luyben[hinf(S(s))]:.4g}.")
