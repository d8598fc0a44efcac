"""Linear controllers that are proved to meet time-domain requirements for all t."""

from importlib import import_module
from typing import TYPE_CHECKING

from tdsl.algebra.errors import Infeasible, LimitExceeded, SpecError, TdslError, Undecided
from tdsl.language.symbols import s, t, z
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
    from tdsl.language.sets import tolerance
    from tdsl.language.structures import PD, PI, PID, Simplest, cascade, decentralized
    from tdsl.language.systems import transfer_function
    from tdsl.language.vocabulary import between, bounded, during, only, s_curve
    from tdsl.placement.lifting.methods import Cylinder, Envelope, RealPoles, Segments

__version__ = VERSION

__all__ = [
    "CS", "PD", "PI", "PID", "PS", "Cylinder", "Design", "Envelope", "Infeasible", "LimitExceeded", "Problem",
    "Program", "RealPoles", "Report", "S", "S_in", "Sampling", "Segments", "Simplest", "SpecError", "T", "T_in",
    "TdslError", "Tradeoff", "Undecided", "between", "bounded", "cascade", "crossover", "damping", "decay_rate",
    "decentralized", "delay_margin", "disk_margin", "during", "e", "gain_margin", "h2", "hinf", "iae", "ise", "itae",
    "lifted", "load", "mode_energy", "only", "overshoot", "peak", "phase_margin", "r", "response", "rise_time", "s",
    "s_curve", "settling_time", "step_info", "t", "through", "tolerance", "total_variation", "tradeoff",
    "transfer_function", "u", "undershoot", "verify", "y", "z",
]  # fmt: skip

# Each module is imported on the first use of one of its names. A public name that is not here is a measure.
_HOMES = {
    "api.design": ("Design",),
    "api.load": ("load",),
    "api.problem": ("Problem",),
    "api.program": ("Program",),
    "api.report": ("Report",),
    "api.step_info": ("step_info",),
    "api.tradeoff": ("Tradeoff", "tradeoff"),
    "api.verify": ("verify",),
    "language.maps": ("CS", "PS", "S", "S_in", "T", "T_in"),
    "language.runs": ("e", "r", "response", "through", "u", "y"),
    "language.sampling": ("Sampling",),
    "language.sets": ("tolerance",),
    "language.structures": ("PD", "PI", "PID", "Simplest", "cascade", "decentralized"),
    "language.systems": ("transfer_function",),
    "language.vocabulary": ("between", "bounded", "during", "only", "s_curve"),
    "placement.lifting.methods": ("Cylinder", "Envelope", "RealPoles", "Segments"),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'tdsl' has no attribute {name!r}")
        if name == "lifted":
            return import_module("tdsl.lifted")
        home = next((module for module, names in _HOMES.items() if name in names), "language.measures")
        found = globals()[name] = getattr(import_module(f"tdsl.{home}"), name)
        return found


def __dir__() -> list[str]:
    return sorted(__all__)
