"""Inverse z-transforms: x[k] is the sum of the residues of X(z)·z^(k - 1)."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from flint import acb, acb_poly, arb, fmpq, fmpq_poly

from tdsl.algebra.numbers import ZERO
from tdsl.algebra.polynomials import Poly
from tdsl.proof.balls import reciprocal
from tdsl.proof.rational.roots import ORIGIN, Root
from tdsl.proof.sampled.flows import Basis, Sampler, laurent
from tdsl.proof.sampled.forms import Form, FormPiece
from tdsl.proof.sampled.lagged import Real, divided, sizes, taylor
from tdsl.proof.sampled.poles import UNITY, DiscretePole, Poles, merged
from tdsl.runtime.clock import checkpoint
from tdsl.system.sampled_law import Z

EXACT_SAMPLES = 8
"""Where a transform is exact, this many samples are written out as fractions."""

Numerators = dict[Basis, Real]


@dataclass
class Inverter:
    """Inverts transforms for a proof at `bits`. It notes in `lumped` each root whose mode it did not keep apart."""

    sampler: Sampler
    bits: int
    lumped: set[Root | None] = field(default_factory=set)

    def spans(self, nums: Numerators, lag: int, den: Real, poles: Poles) -> list[FormPiece]:
        """z^-lag·nums/den, which is written out sample by sample until its poles at z = 0 have died away."""
        dt, count = self.sampler.dt, 0
        if isinstance(den, fmpq_poly) and all(isinstance(num, fmpq_poly) for num in nums.values()):
            common = den
            for num in nums.values():
                common = common.gcd(num)
            nums, den = {basis: num // common for basis, num in nums.items()}, den // common
            poles, count = self.sampler.zeros(den), min(int(den.degree()), EXACT_SAMPLES)
        apart = self.apart(poles)
        radius = arb(3) * arb(2) ** (-self.bits // 4)
        small = Counter({pole: own for pole, own in apart.items() if pole.root is None or pole.modulus < radius})
        is_exact = all(pole.change == -1 for pole in small)
        count = max(count, small.total() + 5 * (not is_exact))
        balls = acb_poly(den)
        form = self.modes(nums, count, apart - small, lambda point, terms: taylor(balls, point, terms))
        if UNITY in apart and apart[UNITY] == 1 and isinstance(den, fmpq_poly):
            form = _with_exact_levels(form, nums, den)
        if not is_exact:
            self.lumped.update(pole.root for pole in small)
            form += self._small_modes(nums, count, den, apart, radius)
        return [*_first_samples(nums, lag, den, count, dt), FormPiece((lag + 1 + count) * dt, None, form)]

    def apart(self, poles: Poles) -> Poles:
        found = merged(poles, self.sampler.dt)
        self.lumped.update(pole.root for pole in poles if pole not in found)
        return found

    def modes(self, nums: Numerators, age: int, poles: Poles, den: Callable[[acb, int], acb_poly]) -> Form:
        """The residues of z^(age + T/dt)·nums/den at those poles, where `den` gives Taylor coefficients.

        For a cluster, each Taylor coefficient stands for a divided difference, which lies in its ball (Hermite and
        Genocchi). Each power of z is then a mean of its own over the ball, and is widened by how far those can differ.
        """
        modes, samples = {}, acb_poly([age, 1 / self.sampler.dt])
        balls = {basis: acb_poly(num) for basis, num in nums.items()}
        for pole, count in poles.items():
            checkpoint()
            assert pole.root is not None
            point, inverse = 1 + pole.change, reciprocal(den(pole.change, 2 * count).right_shift(count), count)
            weight = (1 + pole.is_pair) * (pole.root.value * (age * self.sampler.dt)).exp()
            blur = _blur(pole)
            for basis, num in balls.items():
                poly = acb_poly()
                for order, residue in reversed(list(enumerate(laurent(num, inverse, pole.change, count)))):
                    poly = poly * (samples - order) * (1 / ((order + 1) * point)) + residue * blur
                modes[pole.root, basis] = poly * weight
        return Form({}, modes)

    def _small_modes(self, nums: Numerators, age: int, den: Real, poles: Poles, radius: arb) -> Form:
        """Cauchy's bound on the share of the poles inside a small circle."""
        floor = math.prod((abs(x.modulus - radius) ** (n * (1 + x.is_pair)) for x, n in poles.items()), start=arb(1))
        scale = radius ** (age + 1) / (floor * abs(den[den.degree()]))
        rate = radius.log() / self.sampler.dt
        bounds = {basis: sizes(num)(1 + radius) * scale for basis, num in nums.items()}
        return envelope(bounds, Root(acb(rate), rate, ZERO))


def envelope(bounds: dict[Basis, arb], root: Root) -> Form:
    """Sequences of which it is only known that they stay within size·exp(root·T)."""
    return Form({}, {(root, basis): acb_poly([arb(0, size.upper())]) for basis, size in bounds.items()})


def _blur(pole: DiscretePole) -> acb:
    spread = arb(0, (pole.change.rad() / pole.modulus).sqrt().upper() if pole.is_cluster else 0)
    return acb(1 + spread, spread)


def _with_exact_levels(form: Form, nums: Numerators, den: Poly) -> Form:
    exact = {basis: num[0] / den[1] for basis, num in nums.items() if basis.is_constant and isinstance(num, fmpq_poly)}
    modes = {
        (root, basis): poly for (root, basis), poly in form.modes.items() if root is not ORIGIN or basis not in exact
    }
    return Form({basis.segment: level for basis, level in exact.items()}, modes)


def _first_samples(nums: Numerators, lag: int, den: Real, count: int, dt: fmpq) -> list[FormPiece]:
    """Up to the sample lag + count, by long division."""
    forms: dict[int, Form] = {}
    for basis, num in nums.items():
        quotient = divided(num * Z**count, den)[0]
        for power, value in enumerate(quotient(Poly([-1, 1])).coeffs()):
            own = Form({basis.segment: value}) if basis.is_constant else Form({}, {(ORIGIN, basis): acb_poly([value])})
            forms[lag + count - power] = forms.get(lag + count - power, Form()) + own
    return [FormPiece(k * dt, (k + 1) * dt, form) for k, form in forms.items()]
