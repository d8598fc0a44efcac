"""Gains with which a structure imitates given frequency responses, whatever their units and signs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdsl.numeric.arrays import Complexes, Flags, Indices, Reals
from tdsl.tuning.forms import ControllerForm

_STEPS = 8


@dataclass(frozen=True)
class Targets:
    """Controllers as (target, frequency, actuator, sensor), each with the index of the frequency that matters most."""

    responses: Complexes
    crossovers: Indices


def leverage(plant: Complexes) -> Reals:
    """The loop gain that a unit in each entry of the controller can give, as (frequency, actuator, sensor)."""
    size = abs(plant) + 1e-300
    return size.max(axis=1)[:, :, None] * (size.max(axis=2) / size.max(axis=(1, 2))[:, None])[:, None, :]


def fit(form: ControllerForm, targets: Targets, omega: Reals, plant: Complexes, dt: float, is_linear: bool) -> Reals:
    """A row of gains for each target that it suits.

    With `is_linear` the error is multiplied by the denominator (Sanathanan and Koerner), so poles may change sides.
    """
    sample = form.sampler(omega, dt)
    references, sensors = len(form.f[0]), plant.shape[1]
    wanted = np.concatenate([targets.responses, targets.responses[..., :references]], axis=-1)
    lever = leverage(plant)
    loop_gain = (abs(targets.responses) * lever).max(axis=(2, 3))
    distance = np.log10(omega / omega[targets.crossovers, None])
    if is_linear:
        emphasis = np.sqrt(np.minimum(loop_gain, 1) + 0.01) / (1 + (distance / 1.5) ** 4)
    else:
        emphasis = np.exp(-((distance / 0.9) ** 2))
    weight = (emphasis / loop_gain)[..., None, None] * np.concatenate([lever, 0.1 * lever[..., :references]], axis=-1)
    columns = slice(sensors if all(f == d[:references] for f, d in zip(form.f, form.d)) else None)
    wanted, weight = wanted[..., columns], weight[..., columns]

    def misfit(gains: Reals) -> Reals:
        """For gains as (target, variant, gain). The first variant's denominator weighs all."""
        num, den = (x.reshape(*gains.shape[:2], *x.shape[1:]) for x in sample(gains.reshape(-1, gains.shape[2])))
        if is_linear:
            error = (num[..., columns] - wanted[:, None] * den) * (weight / abs(den[:, 0]))[:, None]
        else:
            error = (num[..., columns] / den - wanted[:, None]) * weight[:, None]
        parts = np.ascontiguousarray(error).reshape(*gains.shape[:2], -1).view(float)
        return np.maximum(np.fmin(parts, 1e9), -1e9)  # and nan is large

    signs = np.array([-1.0 if x.is_nonpositive else 1.0 for x in form.gains])
    is_declared = np.array([bool(x.is_nonnegative or x.is_nonpositive) for x in form.gains])
    sizes = _balanced(form, targets, omega, loop_gain, lever) * signs
    if is_linear:
        return _least_squares(misfit, sizes, is_declared, guarded=False)
    below = form.gains_in([monomial for row in form.c for monomial, _, _ in form.terms(row)])
    signed = _with_best_signs(misfit, sizes.copy(), ~is_declared & ~below)
    gains = _least_squares(misfit, signed, is_declared | below, True)
    # A target without integral action leaves that gain at 0, from where it could not come back.
    has_vanished = form.keeps_sign & ~below & (abs(gains) < 1e-4 * abs(sizes))
    return gains if has_vanished.any(axis=1).all() else gains[~has_vanished.any(axis=1)]


def _balanced(form: ControllerForm, targets: Targets, omega: Reals, loop_gain: Reals, lever: Reals) -> Reals:
    """Sizes at which a polynomial's terms are about equal at the crossover, and the gain there is the target's.

    Poles are put some five times higher. That is linear in the logarithms of the gains and of a factor for each row.
    """
    count, at = len(form.gains), targets.crossovers
    ones = np.exp(np.eye(count + 1, count, -1) / 100)
    logs = np.log(abs(form.monomials(ones)) + 1e-300)
    powers = np.nan_to_num(100 * (logs[1:] - logs[0]).T).clip(-20, 20)
    frequency = np.zeros(len(at)) if form.in_z else np.log(omega[at])
    size = np.log(loop_gain[np.arange(len(at)), at, None, None] / lever[at])
    own = np.log(abs(targets.responses[np.arange(len(at)), at]) + np.exp(size) / 30)
    left, right = [], []
    for i, (c, d, f) in enumerate(zip(form.c, form.d, form.f)):
        levels = {k: own[:, i, j] for row in (f, d) for j, k in enumerate(row)}
        lowest = min(power for _, power, _ in form.terms(c))
        for k, level in [(None, np.zeros(len(at))), *levels.items()]:
            for monomial, power, factor in form.terms(c if k is None else k):
                weight, tilt = (10, 0 if form.in_z else 1.6 * (power - lowest)) if k is None else (1, 0)
                left.append(weight * np.concatenate([powers[monomial], -np.eye(len(form.c))[i]]))
                right.append(weight * (level - np.log(abs(factor)) - power * frequency - tilt))
    solution = np.linalg.lstsq(np.array(left), np.array(right), rcond=1e-6)[0][:count].T
    return np.exp(solution.clip(-200, 200) - 0.3 * (np.arange(1, count + 1) * 0.618 % 1))  # no two alike


def _with_best_signs(misfit: Callable[[Reals], Reals], gains: Reals, may_turn: Flags) -> Reals:
    """Turn one sign at a time, the most helpful first."""
    turns = np.vstack([np.ones(len(may_turn)), 1 - 2 * np.eye(len(may_turn))[may_turn]])
    for _ in range(may_turn.sum()):
        errors = (misfit(gains[:, None] * turns) ** 2).sum(axis=2)
        errors[:, 0] *= 0.9
        if not (best := errors.argmin(axis=1)).any():
            break
        gains = gains * turns[best]
    return gains


def _least_squares(misfit: Callable[[Reals], Reals], gains: Reals, keeps_sign: Flags, guarded: bool) -> Reals:
    """Levenberg and Marquardt's method on all targets at once. Unless `guarded`, every step is taken."""
    count = gains.shape[1]
    nudges, sizes = 1e-6 * np.eye(count + 1, count, -1), abs(gains)
    damping = np.full(len(gains), 1e-2 if guarded else 1e-9)

    def linearised(at: Reals) -> tuple[Reals, Reals, Reals]:
        unit = np.where(keeps_sign, at, np.maximum(abs(at), sizes / 10))
        errors = misfit(at[:, None] + unit[:, None] * nudges)
        return unit, errors[:, 0], (errors[:, 1:] - errors[:, :1]) / 1e-6

    unit, error, slopes = linearised(gains)
    for _ in range(_STEPS):
        normal = slopes @ slopes.transpose(0, 2, 1)
        ridge = (damping[:, None] * (np.einsum("bii->bi", normal) + 0.1) + 1e-12)[..., None] * np.eye(count)
        step = -np.linalg.solve(normal + ridge, slopes @ error[..., None])[..., 0]
        trial = np.where(keeps_sign, gains * np.exp(step.clip(-1.5, 1.5)), gains + unit * step)
        new = linearised(trial)
        better = ((new[1] ** 2).sum(axis=1) < (error**2).sum(axis=1)) | (not guarded)
        gain = ((error**2).sum(axis=1) - (new[1] ** 2).sum(axis=1))[better]
        for old, fresh in zip((gains, unit, error, slopes), (trial, *new)):
            old[better] = fresh[better]
        if guarded:
            damping = np.where(better, np.maximum(damping / 3, 1e-3), damping * 10)
            if better.mean() > 0.5 and np.mean(gain > 0.01) < 0.1:
                break
    return gains
