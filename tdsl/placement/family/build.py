"""From the exact model to a convex one, in coordinates that suit the sizes of its responses."""

import math
from dataclasses import replace

import numpy as np
from flint import fmpq, fmpq_mat

from tdsl.algebra.numbers import dyadic
from tdsl.language.respond import closed_loop, scaled
from tdsl.language.spec import Sign
from tdsl.numeric.arrays import Reals
from tdsl.placement.family.conditioning import ResponseWindow, orthonormalise
from tdsl.placement.family.demands import Affine, Converges, PeakGainLimit, Squared, points
from tdsl.placement.family.exact import ExactModel
from tdsl.placement.family.model import ConvexModel, Coordinates
from tdsl.placement.family.subspace import identity
from tdsl.placement.family.units import Units, integrated

_RESOLUTION = 1e-6
"""An objective is resolved to `tol` of itself down to this fraction of its typical size."""

_HUGE = 300.0
_MEASUREMENTS = 3


def build_model(exact: ExactModel, slackening: float = 1.0) -> ConvexModel:
    """Poles that suit the plant badly make every response huge. Sizes are then measured, and used instead."""
    space, wanted, units = exact.space, _wanted(exact), Units(exact.space.youla, exact.demands)
    for turn in range(_MEASUREMENTS + 1):
        probes = _probes(exact, units, wanted, 1 if turn else slackening)
        basis = orthonormalise(probes, identity(space.width), space.controls)
        centre = fmpq_mat([row[:1] for row in basis.tolist()])
        if turn == _MEASUREMENTS or ((turn or slackening == 1) and all(x.size(centre) < _HUGE for x in probes)):
            break
        sizes = dict(units.measured)
        for window, _ in wanted:
            found = (ResponseWindow(*span, 1.0).size(centre) for span in exact.spans(window))
            sizes[window.signal] = max([sizes.get(window.signal, 0), *found])
        units = Units(space.youla, exact.demands, sizes)
    for column, index in enumerate(space.free[space.controls :], space.controls + 1):
        basis[column, column] = _power_of_two(units.unknowns.get(space.names[index], 1.0))
    unit = units.total(exact.demands.cost) or 1.0
    return ConvexModel.assemble(Coordinates(exact, units, basis), unit, _RESOLUTION * unit)


def for_large_responses(model: ConvexModel) -> ConvexModel | None:
    """The model centred on the bounds alone, if some are so large that they may call for a huge response."""
    reach = max(model.coordinates.units.reach(window.signal) for window, _ in _wanted(model.exact))
    return None if reach < _HUGE else build_model(model.exact, 1e6 * reach)


def recentred(model: ConvexModel, x: Reals) -> ConvexModel:
    """The model without its placed windows, centred at x and scaled by the sizes that things have there."""
    exact, controls, point = model.exact, model.exact.space.controls, np.append(1.0, x[: model.size])
    basis = fmpq_mat(model.basis)
    centre = basis * fmpq_mat(len(point), 1, list(map(dyadic, point)))
    probes = _probes(exact, model.coordinates.units, _wanted(exact))
    probes = [replace(probe, unit=probe.unit * max(probe.size(centre), 1e-5)) for probe in probes]
    for k in range(1, len(point)):
        if k <= controls:
            basis[k, 0] = centre[k, 0]
        else:
            basis[k, k] *= _power_of_two(max(abs(point[k]), 1e-5))
    coordinates = Coordinates(exact, model.coordinates.units, orthonormalise(probes, basis, controls, centre=False))
    unit = max(abs(float(model.cost @ point)) * model.unit, 10 * model.floor)
    return ConvexModel.assemble(coordinates, unit, model.floor)


def _wanted(exact: ExactModel) -> list[tuple[Sign, float]]:
    """The responses to condition, each with how loosely: those constrained, and step responses that see all of x."""
    wanted: list[tuple[Sign, float]] = []
    for _, demand in exact.demands.items:
        wanted += [(Sign(point.signal), 1) for point in points(demand) if point.time]
        if isinstance(demand, Sign):
            wanted.append((demand, 1))
        elif not isinstance(demand, Affine | Squared | Converges):
            wanted.append((Sign(integrated(demand.signal) if isinstance(demand, PeakGainLimit) else demand.signal), 1))
    outputs = "yu" if exact.task.spec.objective is None else "y"  # a gentle design minds the effort
    ports = [output + source for output in outputs for source in ("nr" if exact.space.youla.two_dof else "n")]
    return list(dict.fromkeys(wanted + [(Sign(integrated(closed_loop(each))), 10) for each in ports]))


def _probes(
    exact: ExactModel, units: Units, wanted: list[tuple[Sign, float]], slackening: float = 1.0
) -> list[ResponseWindow]:
    """The two sides of a band make one probe: the signal's distance from the band's middle.

    `slackening` loosens the probes of responses that have no fixed bound.
    """
    kept: dict[object, tuple[Sign, float]] = {}
    for window, looseness in wanted:
        unit = looseness * (units.signal(window.signal) or 1.0) * (1 if units.reach(window.signal) > 1 else slackening)
        live = tuple(term for term in window.signal if term.channel is not None)
        if live and (key := replace(window, signal=scaled(live, -1))) in kept:
            other, other_unit = kept.pop(key)
            middle = scaled(window.signal, fmpq(1, 2)) + scaled(other.signal, fmpq(-1, 2))
            kept[len(kept), middle] = replace(window, signal=middle), (unit + other_unit) / 3
        else:
            key = replace(window, signal=live)
            kept[key if key not in kept else window] = window, unit
    return [ResponseWindow(*span, unit) for window, unit in kept.values() for span in exact.spans(window)]


def _power_of_two(size: float) -> fmpq:
    return fmpq(2) ** round(math.log2(size))
