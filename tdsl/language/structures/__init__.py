"""Controller structures: PI, PD and PID, cascades, decentralized loops, and the request for the simplest.

A structure is plain data. Its `kind` and `parts` are all of it, and `build_structure` makes it again from them.
"""

from collections.abc import Sequence

from tdsl.algebra.errors import SpecError
from tdsl.language.structures.arrangements import Arrangement, Cascade, Decentralized, cascade, decentralized
from tdsl.language.structures.base import Part, Simplest, Structure, as_typed, fresh_symbol, put_values
from tdsl.language.structures.pid import PD, PI, PID, SET_POINT_WEIGHTS, ThreeTerm

__all__ = [
    "PD",
    "PI",
    "PID",
    "SET_POINT_WEIGHTS",
    "Arrangement",
    "Cascade",
    "Decentralized",
    "Part",
    "Simplest",
    "Structure",
    "ThreeTerm",
    "as_typed",
    "build_structure",
    "cascade",
    "decentralized",
    "fresh_symbol",
    "put_values",
]


def build_structure(kind: str, parts: Sequence[Part]) -> Structure:
    """The structure with that `kind` and those `parts`, checked as the user's arguments are."""
    for form in (PI, PD, PID):
        if kind in (form.__name__, f"{form.__name__}.standard") and len(parts) == len(form.PARALLEL + form.WEIGHTS):
            return (form() if kind == form.__name__ else form.standard())._with_parts(parts)
    if kind in ("cascade", "decentralized"):
        return Cascade(*parts) if kind == "cascade" else Decentralized(*parts)
    if kind == "Simplest" and not parts:
        return Simplest()
    raise SpecError(f"there is no structure {kind!r} of {len(parts)} parts: give PI, PD, PID, cascade or decentralized")
