"""Linear controllers that are proved to meet time-domain requirements for all t."""

from importlib import import_module
from typing import TYPE_CHECKING

from tdsl.algebra.errors import Infeasible, LimitExceeded, SpecError, TdslError, Undecided
from tdsl.language.maps import CS, PS, S, S_in, T, T_in
from tdsl.language.measures import (
    crossover,
    damping,
    decay_rate,
    delay_margin,
    disk_margin,
    gain_margin,
    h2,
    hinf,
    iae,
    ise,
    itae,
    mode_energy,
    overshoot,
    peak,
    phase_margin,
    rise_time,
    settling_time,
    total_variation,
    undershoot,
)
from tdsl.language.runs import e, r, response, through, u, y
from tdsl.language.sampling import Sampling
from tdsl.language.structures import PD, PI, PID, Simplest, cascade, decentralized
from tdsl.language.symbols import s, t, z
from tdsl.language.systems import transfer_function
from tdsl.language.vocabulary import between, bounded, during, only, s_curve
from tdsl.runtime.version import VERSION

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
    from tdsl.language.sets import tolerance
    from tdsl.placement.lifting.methods import Cylinder, Envelope, RealPoles, Segments

__version__ = VERSION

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
    "tolerance": "language.sets",
}

__all__ = [
    "CS", "PD", "PI", "PID", "PS", "Cylinder", "Design", "Envelope", "Infeasible", "LimitExceeded", "Problem",
    "Program", "RealPoles", "Report", "S", "S_in", "Sampling", "Segments", "Simplest", "SpecError", "T", "T_in",
    "TdslError", "Tradeoff", "Undecided", "between", "bounded", "cascade", "crossover", "damping", "decay_rate",
    "decentralized", "delay_margin", "disk_margin", "during", "e", "gain_margin", "h2", "hinf", "iae", "ise", "itae",
    "lifted", "load", "mode_energy", "only", "overshoot", "peak", "phase_margin", "r", "response", "rise_time", "s",
    "s_curve", "settling_time", "step_info", "t", "through", "tolerance", "total_variation", "tradeoff",
    "transfer_function", "u", "undershoot", "verify", "y", "z",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "lifted":
        return import_module("tdsl.lifted")
    if name in _HOMES:
        return getattr(import_module(f"tdsl.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'tdsl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
