"""Linear controllers that are proved to meet time-domain requirements for all t."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tdsl.algebra.errors import Infeasible, LimitExceeded, SpecError, TdslError, Undecided
from tdsl.language.nodes import s, t
from tdsl.language.systems import transfer_function
from tdsl.language.vocabulary import (
    CS,
    PS,
    S,
    T,
    between,
    during,
    e,
    h2,
    hinf,
    mode_energy,
    overshoot,
    peak,
    r,
    response,
    rise_time,
    settling_time,
    through,
    u,
    undershoot,
    y,
)

if TYPE_CHECKING:
    from tdsl import lifted
    from tdsl.api.design import Design
    from tdsl.api.load import load
    from tdsl.api.problem import Problem
    from tdsl.api.program import Program
    from tdsl.api.report import Report
    from tdsl.api.step_info import step_info
    from tdsl.api.tradeoff import Tradeoff, tradeoff
    from tdsl.api.verify import verify
    from tdsl.placement.lifting.methods import Cylinder, Envelope, RealPoles, Segments

__version__ = "0.1.0"

# These bring NumPy with them, so they are imported on first use.
_HOMES = {
    "Cylinder": "placement.lifting.methods",
    "Design": "api.design",
    "Envelope": "placement.lifting.methods",
    "Problem": "api.problem",
    "Program": "api.program",
    "RealPoles": "placement.lifting.methods",
    "Report": "api.report",
    "Segments": "placement.lifting.methods",
    "Tradeoff": "api.tradeoff",
    "load": "api.load",
    "step_info": "api.step_info",
    "tradeoff": "api.tradeoff",
    "verify": "api.verify",
    "PI": "language.structures",
    "PD": "language.structures",
    "PID": "language.structures",
    "Simplest": "language.structures",
    "cascade": "language.structures",
    "decentralized": "language.structures",
    "Sampling": "language.sampling",
    "tolerance": "language.sets",
    "z": "language.nodes",
    "S_in": "language.vocabulary",
    "T_in": "language.vocabulary",
    "bounded": "language.vocabulary",
    "s_curve": "language.vocabulary",
    "only": "language.vocabulary",
    "phase_margin": "language.measures",
    "gain_margin": "language.measures",
    "delay_margin": "language.measures",
    "disk_margin": "language.measures",
    "crossover": "language.measures",
    "damping": "language.measures",
    "decay_rate": "language.measures",
    "iae": "language.measures",
    "itae": "language.measures",
    "ise": "language.measures",
    "total_variation": "language.measures",
}

__all__ = [
    "CS", "PS", "Cylinder", "Design", "Envelope", "Infeasible", "LimitExceeded", "Problem", "Program", "RealPoles",
    "Report", "S", "Segments", "SpecError", "T", "TdslError", "Tradeoff", "Undecided", "between", "during", "e", "h2",
    "hinf", "lifted", "load", "mode_energy", "overshoot", "peak", "r", "response", "rise_time", "s", "settling_time",
    "step_info", "t", "through", "tradeoff", "transfer_function", "u", "undershoot", "verify", "y",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "lifted":
        return import_module("tdsl.lifted")
    if name in _HOMES:
        return getattr(import_module(f"tdsl.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'tdsl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
