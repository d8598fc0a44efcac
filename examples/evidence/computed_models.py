"""Models computed in floating point get the verdicts that the same numbers get as exact fractions.

    python examples/evidence/computed_models.py [count] [first seed]

Each model is closed with a gain. Its stability is compared, and so is a bound 1e-6 on either side of the true peak of
the step response or of the sensitivity. The fractions are worked out here, and reach tdsl as two polynomials.
"""

import sys
from collections import Counter
from fractions import Fraction

import numpy as np
import scipy.linalg
import scipy.signal
from flint import fmpq, fmpq_mat, fmpq_poly

from tdsl import LimitExceeded, S, Undecided, hinf, peak, s, verify, y

FORMS = ("coefficients", "ss2tf", "zeros and poles", "modal", "dense")


def random_roots(rng, count):
    """Real roots and upper ones of pairs: spread over five decades, clustered, lightly damped, or at 0."""
    roots, centre = [], 10 ** rng.uniform(-2, 2)
    is_clustered, is_light = rng.random(2) < 0.3
    while (left := count - sum(2 if root.imag else 1 for root in roots)) > 0:
        size = centre * (1 + 1e-3 * rng.normal() if is_clustered else 10 ** rng.uniform(-2.5, 2.5))
        damping = 10 ** rng.uniform(-5, -2) if is_light else rng.uniform(0.05, 0.95)
        if len(roots) < 2 and rng.random() < 0.2:
            roots.append(0j)
        elif left > 1 and (is_light or rng.random() < 0.5):
            roots.append(size * complex(-damping, np.sqrt(1 - damping**2)))
        else:
            roots.append(complex(size if rng.random() < 0.03 else -size))
    return roots


def with_conjugates(roots):
    return np.array([*roots, *(root.conjugate() for root in roots if root.imag)])


def exactly(value):
    return fmpq(*float(value).as_integer_ratio())


def from_roots(roots):
    product = fmpq_poly([1])
    for re, im in ((exactly(root.real), exactly(root.imag)) for root in roots):
        product *= fmpq_poly([re * re + im * im, -2 * re, 1] if im else [-re, 1])
    return product


def from_matrices(a, b, c):
    a, b, c = (fmpq_mat([[exactly(x) for x in row] for row in matrix]) for matrix in (a, b, c))
    return (a - b * c).charpoly() - a.charpoly(), a.charpoly()


def random_model(rng, highest_order):
    """Its form, the model in floats, and its numerator and denominator exactly."""
    form = FORMS[rng.integers(len(FORMS))]
    highest = highest_order if form in ("modal", "dense") else min(highest_order, 20)
    order, gain = int((highest + 1) ** rng.random()), 10 ** rng.uniform(-9, 12)
    poles, zeros = random_roots(rng, order), [root for root in random_roots(rng, rng.integers(order)) if root]
    if form == "zeros and poles":
        model = scipy.signal.ZerosPolesGain(with_conjugates(zeros), with_conjugates(poles), gain)
        return form, model, (from_roots(zeros) * exactly(gain), from_roots(poles))
    if form == "coefficients":
        sides = [np.atleast_1d(np.poly(with_conjugates(roots)).real) for roots in (zeros, poles)]
        model = (gain * sides[0], sides[1])
        return form, model, tuple(fmpq_poly([exactly(x) for x in side[::-1]]) for side in model)
    a = scipy.linalg.block_diag(*([[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles))
    if poles[:2] == [0, 0]:
        a[0, 1] = 1
    b = rng.normal(size=(order, 1))
    c = gain * (b.T if rng.random() < 0.6 else rng.normal(size=(1, order)))
    if form != "modal":
        basis = np.linalg.qr(rng.normal(size=a.shape))[0]
        a, b, c = basis @ a @ basis.T, basis @ b, c @ basis.T
    if form != "ss2tf":
        return form, scipy.signal.StateSpace(a, b, c, 0), from_matrices(a, b, c)
    (num,), den = scipy.signal.ss2tf(a, b, c, 0)
    return form, (num, den), tuple(fmpq_poly([exactly(x) for x in side[::-1]]) for side in (num, den))


def random_gain(rng, num, den):
    """One that gives a loop gain of about 1 or less, at a frequency that is typical of the poles."""
    low = next(k for k, x in enumerate(den.coeffs()) if x)
    speed = abs(float(den[low])) ** (1 / max(den.degree() - low, 1))
    top, bottom = (sum(abs(x) * exactly(speed) ** k for k, x in enumerate(p.coeffs())) for p in (num, den))
    return float(f"{float(bottom / top) * 10 ** rng.uniform(-4, 0.5):.2e}") if top else 1


def outcome(seed, highest_order=60):
    """The model's form, and "stable", "unstable", "undecided" or "DIFFERENT"."""
    rng = np.random.default_rng(seed)
    form, model, (num, den) = random_model(rng, highest_order)
    exact = tuple([Fraction(int(x.p), int(x.q)) for x in p.coeffs()[::-1]] or [0] for p in (num, den))
    gain, measure = random_gain(rng, num, den), peak(y) if seed % 2 and den.degree() <= 12 else hinf(S(s))
    try:
        if not num or num.gcd(den).degree() > 0:
            return form, "cancelled"
        truth = verify(exact, gain)
        if not truth.stable:
            return form, "DIFFERENT" if verify(model, gain).stable else "unstable"
        value = truth[measure]
        report = verify(model, gain, [measure <= value * (1 + 1e-6), measure <= value * (1 - 1e-6)])
    except (Undecided, LimitExceeded):
        return form, "undecided"
    above, below = (check.verdict for check in report.checks)
    if not report.stable or above == "violated" or below == "proved":
        return form, "DIFFERENT"
    return form, "undecided" if "undecided" in (above, below) else "stable"


if __name__ == "__main__":
    count, first = (int(x) for x in [*sys.argv[1:], *("10", "0")[len(sys.argv) - 1 :]])
    tally = Counter()
    for seed in range(first, first + count):
        tally[result := outcome(seed)] += 1
        if result[1] in ("DIFFERENT", "undecided"):
            print(seed, *result, flush=True)
    for form in FORMS:
        print(f"{form:16}", ", ".join(f"{n} {word}" for (own, word), n in sorted(tally.items()) if own == form))
    assert not any(word == "DIFFERENT" for _, word in tally)
