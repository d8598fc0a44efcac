"""Test the prover against an independent computation, on random stable loops up to order 12.

For each loop, a bound 1e-8 (relative) inside the true peak of |y| must be violated, and one 1e-8 outside proved. The
true peak shares no code with tdsl: matrix exponentials locate it, and 80-digit partial fractions refine it.

    python examples/soundness.py 5000
"""

import argparse
import random
import statistics
import sys
import time
from collections import Counter

import mpmath
import numpy as np
import sympy
from scipy.linalg import expm, matrix_balance
from sympy import Abs, Poly, Rational

from tdsl import s, t, verify, y

MARGIN = Rational(1, 10**8)


def number(value, digits=4):
    return Rational(f"{value:.{digits - 1}e}")


def spread(rng, low, high):
    """A number between 10^low and 10^high."""
    return number(10 ** rng.uniform(low, high))


def poly(*coefficients):
    return Poly(coefficients, s, domain="QQ")


def pair(frequency, damping):
    return poly(1, 2 * damping * frequency, frequency**2)


def random_poles(rng, degree, low=-1, high=1):
    product = poly(1)
    while (missing := degree - product.degree()) > 0:
        size = spread(rng, low, high)
        product *= pair(size, spread(rng, -1.3, -0.02)) if missing > 1 and rng.random() < 0.6 else poly(1, size)
    return product


def random_zeros(rng, degree):
    product = poly(1)
    for _ in range(degree):
        product *= poly(rng.choice([1, 1, -1]) * spread(rng, -1, 1), 1)
    return product


def unity_loop(num, den):
    """A plant and a controller whose closed loop is num/den."""
    return num * 2, den - num, poly(1), poly(2)


def placed(rng):
    """A random plant, often unstable, under a pole-placing controller rounded to 8 digits."""
    order = rng.randint(1, 6)
    a = poly(1, *(number(rng.gauss(0, 1.5)) for _ in range(order))) * poly(1, 0) ** rng.randint(0, 1)
    b = random_zeros(rng, rng.randint(0, order - 1))
    z = random_poles(rng, min(2 * a.degree() - 1, 12), -0.3, 0.7)
    d = (z * b.invert(a)).rem(a)
    c = (z - b * d).quo(a)
    return b, a, *(poly(*(number(float(x), 8) for x in side.all_coeffs())) for side in (d, c))


def stiff(rng):
    den = random_poles(rng, rng.randint(2, 12), -2, 4)
    return unity_loop(random_zeros(rng, rng.randint(0, 1)) * den.eval(0), den)


def early_spike(rng):
    """The peak is a spike, a thousand to a million times quicker than the rest."""
    slow, speed = random_poles(rng, rng.randint(1, 10)), spread(rng, 3, 6)
    fast = pair(speed, spread(rng, -0.7, 0.3))
    return unity_loop(fast * slow.eval(0) + poly(speed * spread(rng, 0.5, 1.2), 0) * slow, slow * fast)


def late_peak(rng):
    """The peak is a low swell, or a beat between two modes, long after the rest has died away."""
    quick = random_poles(rng, rng.randint(1, 8))
    if rng.random() < 0.5:
        rate = spread(rng, -5, -2)
        slow = pair(rate, spread(rng, -0.5, 0.3))
        return unity_loop((slow + poly(rate * spread(rng, -1, 1), 0)) * quick.eval(0), quick * slow)
    den = quick * pair(1, spread(rng, -3, -2.5)) * pair(1 + spread(rng, -2.5, -1.5), spread(rng, -3, -2.5))
    return unity_loop(poly(den.eval(0)), den)


def near_equal(rng):
    """Two to four poles or pairs, 1e-3 to 1e-12 apart. A nudge to the last coefficient makes them irrational."""
    size, gap, count = spread(rng, -0.5, 0.5), spread(rng, -12, -3), rng.randint(2, 4)
    damping = spread(rng, -1, -0.1) if rng.random() < 0.5 else None
    den = random_poles(rng, rng.randint(0, 4))
    for k in range(count):
        den *= poly(1, size + k * gap) if damping is None else pair(size + k * gap, damping)
    den += den.eval(0) * gap**count * rng.randint(0, 1)
    return unity_loop(random_zeros(rng, rng.randint(0, 1)) * den.eval(0), den)


KINDS = (placed, stiff, early_spike, late_peak, near_equal)


def true_peak(num, den):
    """sup |y| for the step response of the strictly proper num/den, or None if that is not clearly stable."""
    with mpmath.workdps(80):
        top, bottom = ([mpmath.mpf(c.p) / c.q for c in side.all_coeffs()] for side in (num, den))
        bottom[-1] *= 1 + mpmath.mpf(10) ** -40  # splits repeated poles, which these partial fractions cannot hold
        guesses = [complex(p) * (1 + 1e-9j * (k + 1)) for k, p in enumerate(np.roots([float(c) for c in bottom]))]
        poles = mpmath.polyroots(bottom, maxsteps=2000, extraprec=400, roots_init=guesses)
        if any(mpmath.re(p) > -1e-4 * abs(p) for p in poles):
            return None
        weights = [mpmath.polyval(top, p) / mpmath.polyval(bottom, p, derivative=True)[1] for p in poles]
        final = top[-1] / bottom[-1]
        peak = abs(final)
        for left, right in near_peaks(top, bottom, [complex(p) for p in poles]):
            at = mpmath.mpf(left + right) / 2
            for _ in range(6):  # Newton's method on y'
                modes = [weight * mpmath.exp(p * at) for weight, p in zip(weights, poles)]
                peak = max(peak, abs(final + sum(mode / p for mode, p in zip(modes, poles)).real))
                at = min(max(at - sum(modes).real / sum(mode * p for mode, p in zip(modes, poles)).real, left), right)
        return Rational(mpmath.nstr(peak, 30))


def near_peaks(top, bottom, poles):
    """Intervals around the highest turning points of |y|, on one fine grid for each octave of the poles."""
    order, final = len(poles), float(top[-1] / bottom[-1])
    companion = np.eye(order, k=-1)
    companion[0] = [float(-c / bottom[0]) for c in bottom[1:]]
    matrix, (scale, _) = matrix_balance(companion, permute=False, separate=True)
    output = np.array([0.0] * (order - len(top)) + [float(c / bottom[0]) for c in top]) * scale
    start = -np.eye(order)[-1] * float(bottom[0] / bottom[-1]) / scale
    horizons = {}
    for p in poles:
        step = 2.0 ** np.floor(np.log2(0.1 / abs(p)))
        horizons[step] = max(horizons.get(step, 0), 40 / -p.real)
    found = []
    for step, horizon in horizons.items():
        states, leap = start[:, None], expm(matrix * step)
        while states.shape[1] * step < horizon:
            states, leap = np.hstack([states, leap @ states]), leap @ leap
        size = abs(final + output @ states)
        turns = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
        found += [(size[k], (k - 1) * step, (k + 1) * step) for k in turns[np.argsort(-size[turns])[:12]]]
    highest = max((size for size, _, _ in found), default=0)
    return [(left, right) for size, left, right in found if size > max(0.99 * highest, abs(final) * (1 + 1e-11))]


def trial(seed):
    """The kind of loop, its order, the verdicts inside and outside its peak, and the seconds that each took."""
    rng, kind, peak = random.Random(seed), KINDS[seed % len(KINDS)], None
    while peak is None:
        b, a, d, c = kind(rng)
        z = a * c + b * d
        peak = true_peak(b * d, z) if z.degree() > (b * d).degree() else None
    plant, controller = b.as_expr() / a.as_expr(), d.as_expr() / c.as_expr()
    verdicts, seconds = [], []
    for bound in (peak * (1 - MARGIN), peak * (1 + MARGIN)):
        sympy.core.cache.clear_cache()
        before = time.process_time()
        verdicts.append(verify(plant, controller, [Abs(y(t)) <= bound]).verdict)
        seconds.append(time.process_time() - before)
    return kind.__name__, z.degree(), tuple(verdicts), seconds


def main(count, first=0):
    tally, seconds = Counter(), []
    for seed in range(first, first + count):
        kind, order, verdicts, times = trial(seed)
        wrong = verdicts[0] == "proved" or verdicts[1] == "violated"
        outcome = "wrong" if wrong else "undecided" if "undecided" in verdicts else "right"
        tally[outcome] += 1
        seconds += times if order <= 10 else []
        if outcome != "right":
            print(f"seed {seed} ({kind}, order {order}): {verdicts[0]} inside the peak, {verdicts[1]} outside")
    print(f"{count} loops: {tally['right']} right, {tally['undecided']} undecided, {tally['wrong']} wrong")
    if seconds:
        median, worst = 1e3 * statistics.median(seconds), 1e3 * max(seconds)
        print(f"verify, up to order 10: median {median:.1f} ms, slowest {worst:.0f} ms (CPU time)")
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("loops", nargs="?", type=int, default=25)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    outcomes = main(options.loops, options.first)
    sys.exit(1 if outcomes["wrong"] or outcomes["undecided"] > 0.005 * options.loops else 0)
