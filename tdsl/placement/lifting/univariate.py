"""RealPoles and Envelope: conditions in λ alone."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
from flint import arb, arb_mat, arb_poly, fmpq, fmpq_mat

from tdsl.algebra.numbers import ZERO, precision, to_float
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.bounds import Cone, SignBound
from tdsl.placement.family.modal import floats
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting import limits
from tdsl.placement.lifting.areas import with_areas
from tdsl.placement.lifting.bases import chebyshev_to_powers, padded
from tdsl.placement.lifting.forms import (
    LiftedForm,
    Lifting,
    base_frequency,
    divided,
    find_poles,
    lambda_range,
    lifted_degree,
    row_size,
    time_scale,
    window,
)
from tdsl.placement.lifting.methods import Envelope, RealPoles
from tdsl.placement.lifting.modes import ExactMode, amplitudes, expand, starts_at_zero
from tdsl.placement.lifting.records import Condition, Lifted
from tdsl.placement.lifting.regions import LambdaRange

_NEGLIGIBLE = 1e-11
"""Far below what any solver resolves in a condition of order one."""

_ALWAYS_KEPT = 25
"""Terms. Up to this many, the certificate is an identity for every λ, and not only on the region."""


def lift_in_lambda(model: ConvexModel, method: RealPoles | Envelope) -> Lifted:
    """Each claim as a polynomial on an interval of λ. Envelope adds slacks that bound the oscillating modes."""
    name, basis = type(method).__name__, model.basis
    located = find_poles(model, name, real=isinstance(method, RealPoles))
    m = time_scale(model, located)
    degrees = [lifted_degree(poles, m) for poles in located]
    for claim, degree in zip(model.claims, degrees):
        limits.check_degree(name, claim.source, degree, limits.MAX_LAMBDA_DEGREE)
    limits.check_size(sum(map(span_size, degrees)), "use fewer constraints, or method=Segments()")

    conditions: list[Condition] = []
    cones: list[Cone] = []
    width = model.size + 1
    for claim, modes in zip(model.claims, map(expand, located)):
        if isinstance(method, Envelope) and any(mode.frequency for mode in modes):
            condition, bounds = _envelope(claim, modes, m, basis, method.norm, width)
            conditions.append(condition)
            cones += bounds
            width = condition.coefficients.shape[1]
        else:
            conditions.append(real_condition(claim, modes, m, basis))
    wide = tuple(replace(each, coefficients=padded(each.coefficients, width)) for each in conditions)
    cost, chart = np.pad(model.cost, (0, width - model.size - 1)), Lifting(m, base_frequency(model, located, m))
    lifted = Lifted(wide, (*model.cones, *cones), cost, "sufficient" if cones else "exact", method, chart)
    return with_areas(model, lifted)


def span_size(degree: int) -> int:
    return limits.sos_size([degree // 2 + 1, (degree + 1) // 2])


def real_condition(claim: SignBound, modes: Sequence[ExactMode], m: fmpq, basis: fmpq_mat) -> Condition:
    """A claim without oscillating modes. It is divided by 1 - λ as often as it vanishes at t = 0."""
    form = divided(modes, m, claim.unit)
    while not claim.start and starts_at_zero(form.modes):
        form = replace(form, modes=_over_one_minus_lambda(form.modes, m), roots=form.roots + 1)
    span = _span(claim, m)
    return _condition(claim, span, _coefficients(form, span, m, basis), form)


def _envelope(
    claim: SignBound, modes: Sequence[ExactMode], m: fmpq, basis: fmpq_mat, norm: int, width: int
) -> tuple[Condition, list[Cone]]:
    """The real modes, less a slack on each amplitude (norm 1) or on each pair of them (norm 2)."""
    form, span = replace(divided(modes, m, claim.unit), norm=norm), _span(claim, m)
    waves = [mode for mode in form.modes if mode.frequency]
    degree = int(form.modes[-1].rate * m)
    with precision(64 + 2 * degree):
        powers = floats(_powers(span, [int(mode.rate * m) for mode in waves], degree))
    columns, cones = [padded(_coefficients(form, span, m, basis), width)], []
    for power, cos, sin in zip(powers.T, *amplitudes(waves, basis)):
        for bounded in ([cos], [sin]) if norm == 1 else ([cos, sin],):
            slack, rows = np.eye(1, width + 1, width), padded(np.array(bounded) / claim.unit, width + 1)
            matrix = np.vstack([slack + rows, slack - rows] if norm == 1 else [slack, rows])
            cones.append(Cone(claim.source, "nonneg" if norm == 1 else "norm", matrix))
            columns.append(-power[:, None])
            width += 1
    return _condition(claim, span, np.hstack(columns), form), cones


def _condition(claim: SignBound, span: LambdaRange, coefficients: Reals, form: LiftedForm) -> Condition:
    condition = Condition(claim.source, span, coefficients, form, unit=form.unit)
    condition = condition.scaled(row_size(condition.rows()))
    # The Chebyshev series of λ^n falls off like exp(-k²/n), so floats hold little more than half of it at n = 100.
    remainders = np.cumsum(abs(condition.coefficients[::-1]).max(axis=1))
    count = max(int((remainders > _NEGLIGIBLE).sum()), _ALWAYS_KEPT)
    return replace(condition, coefficients=condition.coefficients[:count])


def _span(claim: SignBound, m: fmpq) -> LambdaRange:
    start, stop = window(claim)
    return LambdaRange(start, stop, *lambda_range(start / to_float(m), stop / to_float(m)))


def _over_one_minus_lambda(modes: Sequence[ExactMode], m: fmpq) -> tuple[ExactMode, ...]:
    """The quotient's coefficients are the partial sums of the polynomial's."""
    by_power, zero = {int(mode.rate * m): mode.cos for mode in modes}, (ZERO,) * len(modes[0].cos)
    rows = (by_power.get(power, zero) for power in range(max(by_power)))
    sums = accumulate(rows, lambda total, row: tuple(a + b for a, b in zip(total, row)))
    return tuple(ExactMode(power / m, ZERO, row, zero) for power, row in enumerate(sums) if any(row))


def _coefficients(form: LiftedForm, span: LambdaRange, m: fmpq, basis: fmpq_mat) -> Reals:
    """The real modes in the span's basis. Residues may be huge and cancel, so floats come last."""
    modes, degree = [mode for mode in form.modes if not mode.frequency], int(form.modes[-1].rate * m)
    if not modes:
        return np.zeros((degree + 1, basis.ncols()))
    with precision(192 + 4 * degree):
        powers = _powers(span, [int(mode.rate * m) for mode in modes], degree)
        return floats(powers * arb_mat(fmpq_mat([list(mode.cos) for mode in modes]) * basis)) / form.unit


def _powers(span: LambdaRange, powers: Sequence[int], degree: int) -> arb_mat:
    """Those powers of λ, as columns of Chebyshev coefficients."""
    lam = arb_poly([arb(span.high) + span.low, arb(span.high) - span.low]) * 0.5
    monomials = arb_mat([(lam**power).coeffs() + [0] * (degree - power) for power in powers])
    return arb_mat(chebyshev_to_powers(degree + 1).inv()) * monomials.transpose()
