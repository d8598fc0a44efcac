"""A design's responses by partial fractions in mpmath. They share nothing with tdsl but the controller."""

import mpmath
import numpy as np
import sympy

from tdsl import s


def transfer(plant, design, name):
    """The closed-loop map from an input to y or u, such as "yr"."""
    p, c, f = sympy.nsimplify(plant, rational=True), design.controller, design.reference_path
    maps = {"yr": p * f, "yd": p, "yw": 1, "yn": -p * c, "ur": f, "ud": -p * c, "uw": -c, "un": -c}
    return maps[name] / (1 + p * c)


def inverse(transform, times):
    """The inverse transform, for t >= 0, without impulses. Repeated poles are split by 1e-30."""
    num, den = (sympy.Poly(side, s) for side in sympy.fraction(sympy.cancel(sympy.together(transform))))
    with mpmath.workdps(60 + 32 * max((count for _, count in den.sqf_list()[1]), default=0)):
        poles = []
        for factor, count in den.factor_list()[1]:
            roots = mpmath.polyroots([_number(c) for c in factor.all_coeffs()], maxsteps=500, extraprec=500)
            poles += [root + k * mpmath.mpf(10) ** -30 for root in roots for k in range(count)]
        top = [_number(c) / _number(den.LC()) for c in num.all_coeffs()]
        residues = [mpmath.polyval(top, p) / mpmath.fprod(p - q for q in poles if q is not p) for p in poles]
        if max(map(abs, residues), default=0) < 1e5:
            return (np.exp(np.outer(times, np.array(poles, complex))) @ np.array(residues, complex)).real
        modes = list(zip(residues, poles))
        return np.array([float(mpmath.fsum(r * mpmath.exp(p * time) for r, p in modes).real) for time in times])


def step(plant, design, name, times):
    return inverse(transfer(plant, design, name) / s, times)


def delayed(transform, delay, times):
    return np.where(times >= delay, inverse(transform, np.maximum(times - delay, 0)), 0)


def gain(system, frequencies):
    return np.abs(sympy.lambdify(s, sympy.cancel(sympy.together(system)))(1j * frequencies))


def _number(rational):
    return mpmath.mpf(rational.p) / rational.q
