"""Coordinates for the gains, in which a unit step changes the loop about as much in every direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tdsl.numeric.arrays import Flags, Reals
from tdsl.tuning.fitting import leverage
from tdsl.tuning.task import TuningTask


@dataclass(frozen=True)
class Chart:
    """The variables at a point p are warp⁻¹(warp(centre) + basis·p).

    The warp is the logarithm for a variable that keeps its sign. For another it is asinh(x/size), which is much the
    same far from 0. `crossover` is the lowest one at the centre.
    """

    centre: Reals
    sizes: Reals
    keeps_sign: Flags
    basis: Reals
    crossover: float

    def variables(self, points: Reals) -> Reals:
        return self.unwarped(self.warped(self.centre) + points @ self.basis.T)

    def points(self, variables: Reals) -> Reals:
        return (self.warped(variables) - self.warped(self.centre)) @ np.linalg.inv(self.basis).T

    def warped(self, variables: Reals) -> Reals:
        return np.where(self.keeps_sign, np.log(abs(variables) + 1e-300), np.arcsinh(variables / self.sizes))

    def unwarped(self, warped: Reals) -> Reals:
        return np.where(self.keeps_sign, np.sign(self.centre) * np.exp(warped), self.sizes * np.sinh(warped))

    @property
    def origin(self) -> Reals:
        return np.zeros(len(self.centre))


def chart_at(task: TuningTask, variables: Reals) -> Chart:
    """The sizes and the basis come from how much each gain moves C and F, relatively, around the crossover."""
    form, scenario, count = task.forms[0], task.scenarios[0], len(task.gains)
    gains = variables[:count]
    slowest, fastest = crossovers(task, gains)[[0, -1]]
    omega, plant = scenario.sweep(max(slowest, fastest / 100) / 20, fastest * 20, 0.55)
    nudges = 1e-6 * np.where(gains == 0, 1, abs(gains))
    num, den = form.sampler(omega, scenario.period)(gains + np.eye(count + 1, count, -1) * nudges)
    lever = leverage(plant)
    loops = num / den * np.concatenate([lever, lever[..., : len(form.f[0])]], axis=-1)
    loops /= abs(loops[0]).max(axis=(1, 2), keepdims=True) + 1e-300
    slopes = np.nan_to_num((loops[1:] - loops[0]).reshape(count, loops[0].size) / nudges[:, None], posinf=0, neginf=0)
    effect = abs(slopes).max(axis=1, initial=0)
    sizes = np.where(variables == 0, 1, abs(variables)) / 10
    sizes[:count] = np.where(effect > 0, 0.3 / (effect + 1e-300), sizes[:count])
    keeps_sign = task.keeps_sign & (variables != 0)
    slopes = slopes * np.where(keeps_sign, variables, np.hypot(variables, sizes))[:count, None]
    metric = np.eye(len(variables))
    overlap = (slopes @ slopes.conj().T).real * 2 / len(omega)
    metric[:count, :count] = overlap + np.diag(0.15 + 0.01 * overlap.diagonal())
    values, vectors = np.linalg.eigh(metric)
    return Chart(variables, sizes, keeps_sign, vectors / np.sqrt(values) @ vectors.T, slowest)


def crossovers(task: TuningTask, gains: Reals) -> Reals:
    """For each entry of C that has one, in order, where its loop gain last falls through 1, or else from its peak."""
    scenario = task.scenarios[0]
    omega, plant = scenario.wide
    feedback = task.forms[0].feedback(gains[None], omega, scenario.period)[0]
    loops = np.nan_to_num(abs(feedback * plant.mT)).reshape(len(omega), -1)
    above = loops >= min(1, 0.7 * loops.max())
    falls = [np.flatnonzero(column[:-1] & ~column[1:]) for column in above.T]
    return np.sort([omega[found[-1]] for found in falls if len(found)] or [np.median(scenario.corners)])
