"""The poles of a design as plain data, and back. They are checked against the statement that they belong to."""

import math
from dataclasses import fields
from typing import Any

from tdsl.algebra.delayed import Transfer
from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Pole, Poly, from_poles
from tdsl.algebra.rational import Rat
from tdsl.language.constants import as_expr
from tdsl.language.sets import is_set
from tdsl.language.statement import Statement
from tdsl.output.json_file import Json, Record, check_keys, entry, shown
from tdsl.output.statement_file import StatementReader
from tdsl.output.trees import encode, read_number
from tdsl.placement.family.youla import MAX_POLES
from tdsl.placement.lifting.methods import Cylinder, Envelope, Method, RealPoles, Segments
from tdsl.placement.origin import Placement
from tdsl.system.loop import Shape
from tdsl.system.rational import RationalLoop

_METHODS = {cls.__name__: cls for cls in (RealPoles, Envelope, Cylinder, Segments)}


def poles_data(placement: Placement) -> Json:
    return [[str(re), str(im)] for re, im in placement.poles]


def placement_notes(placement: Placement) -> Record:
    """The entries of the summary, which nothing checks."""
    return {"lower_bound": _finite(placement.lower_bound), "method": _method_data(placement.method)}


def read_placement(data: Record, statement: Statement, reader: StatementReader) -> Placement:
    poles, notes = _poles(entry(data, "poles", list)), entry(data, "summary", dict)
    loops = (_placed_loop(x, from_poles(poles)) for x in (statement, statement.repaired()) if x is not None)
    if (loop := next(filter(None, loops), None)) is None:
        raise SpecError("its plant and controller do not give the poles that it lists, so one of them has been changed")
    bound = notes.get("lower_bound")
    if isinstance(bound, bool) or not isinstance(bound, int | float | None):
        raise SpecError(f'"lower_bound" is {shown(bound)}, not a number')
    method, two_dof = _method(entry(notes, "method", dict), reader), statement.reference_path is not None
    return Placement(poles, two_dof, loop, _finite(bound), method, entry(notes, "reason", str))


def _placed_loop(statement: Statement, z: Poly) -> RationalLoop | None:
    """The loop whose characteristic polynomial is z, if the statement has it. With dead time it is the predictor's."""
    if is_set(statement) or statement.shape != Shape():
        return None
    ((plant,),), law = statement.plant_transfers(), statement.control_law()
    ((feedback,),), ((forward,),) = law.feedback, law.forward
    if len(plant.num.terms) != 1 or (a := plant.den.poly) is None:
        return None
    ((_, b),) = plant.num.terms
    if not (unrolled := Transfer.of(1) + feedback * (plant - Transfer.of(Rat(b, a)))):
        return None
    inner, path = ((x / unrolled).lowest_terms().rational for x in (feedback, forward))
    if inner is None or path is None or not (own := a * inner.den + b * inner.num) or z % own:
        return None
    c = inner.den * (z // own)
    return None if c % path.den else RationalLoop(a, b, c, inner.num * (z // own), path.num * (c // path.den))


def _finite(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else float(value)


def _poles(data: list[Json]) -> tuple[Pole, ...]:
    if len(data) > MAX_POLES:
        raise LimitExceeded(f"there are more than {MAX_POLES} poles, the limit for a design")
    pairs = [pole for pole in data if isinstance(pole, list) and len(pole) == 2]
    if len(pairs) < len(data):
        raise SpecError("a pole is not a real part and an imaginary part")
    return tuple((read_number(re), abs(read_number(im))) for re, im in pairs)


def _method_data(method: Method | None) -> Record:
    def plain(value: object) -> Json:
        if isinstance(value, tuple):
            return [encode(item) for item in value]
        if isinstance(value, int | float) and type(value) in (int, float):
            return value
        return encode(as_expr(value, "an option of the method"))

    if method is None:
        return {}
    options = {field.name: getattr(method, field.name) for field in fields(method)}
    return {"name": type(method).__name__, **{key: plain(x) for key, x in options.items() if x is not None}}


def _method(data: Record, reader: StatementReader) -> Method | None:
    if not data:
        return None
    if (cls := _METHODS.get(entry(data, "name", str))) is None:
        raise SpecError(f"{shown(data.get('name'))} is not a method")
    check_keys(data, '"method"', ("name",), [field.name for field in fields(cls)])
    options: dict[str, Any] = {  # each method checks its own
        key: value if isinstance(value, int | float) else reader.expression(value)
        for key, value in data.items()
        if key not in ("name", "psi")
    }
    if "psi" in data:
        options["psi"] = [reader.expression(tree) for tree in entry(data, "psi", list)]
    return cls(**options)
