"""The four methods: which one suits a model, and its program."""

import math

from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting import arcs
from tdsl.placement.lifting.cylinder import lift_on_cylinder
from tdsl.placement.lifting.forms import base_frequency, lifted_degree, time_scale
from tdsl.placement.lifting.methods import Cylinder, Method, RealPoles, Segments
from tdsl.placement.lifting.modes import Inexpressible, describe, expand, locate, starts_at_zero
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.lifting.segments import lift_segments
from tdsl.placement.lifting.univariate import lift_in_lambda

SMALL_LAMBDA_DEGREE = 24
SMALL_CYLINDER_DEGREE = 4
SMALL_CONDITIONS = 48
"""The largest programs that the default leaves to the paper's methods."""


def lift(model: ConvexModel, method: Method) -> Lifted:
    """The unrefined program."""
    if isinstance(method, Segments):
        return lift_segments(model)
    return lift_on_cylinder(model, method) if isinstance(method, Cylinder) else lift_in_lambda(model, method)


def default_method(model: ConvexModel) -> tuple[Method, str]:
    """The paper's method if its program is small, or else Segments; and the reason."""
    if model.areas:
        return Segments(), f"{model.areas[0].source} integrates an absolute value, which is done segment by segment"
    located = []
    for claim in model.claims:
        try:
            located.append(locate(claim.response.parts, model.exact.shared.spectrum))
        except Inexpressible as reason:
            return Segments(), f"the paper's methods cannot express {claim.source}: {reason}"
        for mode in (mode for _, _, mode in located[-1] if not mode.exact):
            return Segments(), f"the frequency of the poles {describe(mode)} is irrational"
    m = time_scale(model, located)
    waving = [any(mode.frequency for _, _, mode in poles) for poles in located]
    in_lambda = max((lifted_degree(poles, m) for poles in located), default=0)
    if in_lambda > SMALL_LAMBDA_DEGREE:
        return Segments(), f"it takes any poles, and for these the other methods need degree {in_lambda} in λ"
    if not any(waving):
        return RealPoles(), f"no mode oscillates, and the degree in λ is only {in_lambda}"
    theta = base_frequency(model, located, m)
    sheets = [(claim, poles) for claim, poles, waves in zip(model.claims, located, waving) if waves]
    degree = max(lifted_degree(poles, m, theta) for _, poles in sheets)
    if degree > SMALL_CYLINDER_DEGREE:
        return Segments(), f"it takes any poles, and for these Cylinder needs degree {degree} in λ, u and v"
    count = len(sheets) * (1 + math.ceil(-math.log(arcs.EPSILON) / arcs.longest_arc(Cylinder(), theta)))
    if count > SMALL_CONDITIONS:
        return Segments(), f"the cylinder would need some {count} conditions"
    for claim, poles in sheets:
        if not claim.start and starts_at_zero(expand(poles)):
            return Segments(), f"{claim.source} touches its bound at t = 0, where a band around the curve has no room"
    return Cylinder(), f"the poles are distinct, and the degree in λ, u and v is only {degree}"
