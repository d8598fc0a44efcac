"""A design as plain data, and back. What comes back is only a claim, until it is proved again."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from flint import fmpq
from sympy import Basic, Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Pole, Poly, from_poles
from tdsl.algebra.rational import Rat
from tdsl.language.constants import as_expr
from tdsl.language.reader import Reader
from tdsl.language.spec import Spec
from tdsl.output.tree_cost import check_cost
from tdsl.output.trees import Decoder, encode, read_number, shown
from tdsl.placement.design.records import Outcome, Task
from tdsl.placement.family.youla import MAX_POLES, check_plant
from tdsl.placement.lifting.methods import Cylinder, Envelope, RealPoles, Segments
from tdsl.system.rational import RationalLoop

FORMAT, VERSION = "tdsl design", 1

_KEYS = ("format", "version", "plant", "controller", "poles", "parameters", "constraints", "objective", "unknowns")
_METHODS: dict[str, Any] = {cls.__name__: cls for cls in (RealPoles, Envelope, Cylinder, Segments)}
_JSON_NAMES: dict[type, str] = {dict: "an object", list: "a list", str: "text"}


@dataclass(frozen=True)
class Saved:
    """A file's contents. The loop has the poles; `lower_bound`, `method` and `reason` are notes that nothing checks."""

    task: Task
    poles: tuple[Pole, ...]
    loop: RationalLoop
    values: Mapping[str, fmpq]
    parameters: Mapping[str, Expr]
    lower_bound: float | None
    method: Any
    reason: str


def design_data(outcome: Outcome, parameters: Mapping[Any, Any], summary: str) -> dict[str, Any]:
    loop, spec, goal = outcome.attempt.loop, outcome.task.spec, outcome.task.spec.objective
    sense = {} if goal is None else {"maximize" if goal.maximize else "minimize": goal.source}
    # Reading appends a constraint for each unknown that is declared positive or negative, and will do so again.
    stated = len(spec.requirements) - len(Reader(parameters).spec((), **sense).requirements)
    paths = {"num": loop.d, "den": loop.c} | ({"reference_num": loop.f} if outcome.task.two_dof else {})
    return {
        "format": FORMAT,
        "version": VERSION,
        "plant": {"num": _texts(loop.b), "den": _texts(loop.a)},
        "controller": {name: _texts(p) for name, p in paths.items()},
        "poles": [[str(re), str(im)] for re, im in outcome.poles],
        "parameters": {getattr(k, "name", k): encode(as_expr(v, "a parameter")) for k, v in parameters.items()},
        "constraints": [encode(requirement.source) for requirement in spec.requirements[:stated]],
        "objective": {name: encode(source) for name, source in sense.items()},
        "unknowns": {x.name: str(outcome.attempt.values[x.name]) for x in spec.unknowns},
        "summary": {
            "lower_bound": _finite(outcome.lower_bound),
            "method": _method_data(outcome.method),
            "reason": outcome.reason,
            "rounded": list(spec.rounded),
            "text": summary.splitlines(),
        },
    }


def read_design(data: Any) -> Saved:
    _check_version(data)
    _check_keys(data, "the file", _KEYS, ("summary",))
    decoder = Decoder()
    parameters = {name: decoder.expression(tree) for name, tree in _entry(data, "parameters", dict).items()}
    constraints = [decoder.relation(tree) for tree in _entry(data, "constraints", list)]
    _check_keys(_entry(data, "objective", dict), '"objective"', (), ("minimize", "maximize"))
    sense = {name: decoder.expression(tree) for name, tree in data["objective"].items()}
    check_cost([*constraints, *sense.values()], parameters)
    loop, two_dof = _loop(_entry(data, "plant", dict), _entry(data, "controller", dict))
    poles = _poles(_entry(data, "poles", list), loop)
    spec = Reader(parameters).spec(constraints, **sense)
    _check_keys(_entry(data, "unknowns", dict), '"unknowns"', [x.name for x in spec.unknowns])
    values = {name: read_number(text) for name, text in data["unknowns"].items()}
    notes = _entry(data, "summary", dict)
    task = Task(Rat(loop.b, loop.a), _with_rounded(spec, _entry(notes, "rounded", list)), two_dof)
    bound = notes.get("lower_bound")
    if isinstance(bound, bool) or not isinstance(bound, int | float | None):
        raise SpecError(f'"lower_bound" is {shown(bound)}, not a number')
    method = _method(_entry(notes, "method", dict), decoder)
    return Saved(task, poles, loop, values, parameters, _finite(bound), method, _entry(notes, "reason", str))


def _texts(p: Poly) -> list[str]:
    return [str(x) for x in reversed(p.coeffs())] or ["0"]


def _finite(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else float(value)


def _check_version(data: Any) -> None:
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise SpecError(f'it is not a design: it lacks "format": "{FORMAT}"')
    version = data.get("version")
    if isinstance(version, bool) or not isinstance(version, int | float) or version < VERSION:
        raise SpecError(f'"version" is {shown(version)}, not a format version')
    if version > VERSION:
        raise NewerFile(f"it has format version {version}, and this tdsl reads up to version {VERSION}")


class NewerFile(SpecError):
    """The file was written by a later tdsl."""


def _check_keys(data: dict[str, Any], place: str, required: Iterable[str], optional: Iterable[str] = ()) -> None:
    """An unknown key is refused, since a misspelt one would silently drop what it holds."""
    if missing := [key for key in required if key not in data]:
        raise SpecError(f"{place} lacks the entry {shown(missing[0])}")
    if unknown := sorted(data.keys() - {*required, *optional}):
        raise SpecError(f"{place} has the unknown entry {shown(unknown[0])}")


def _entry(data: dict[str, Any], key: str, kind: type) -> Any:
    value = data.get(key, kind())
    if not isinstance(value, kind):
        raise SpecError(f'"{key}" is {shown(value)}, not {_JSON_NAMES[kind]}')
    return value


def _polynomial(data: dict[str, Any], key: str) -> Poly:
    texts = _entry(data, key, list)
    if len(texts) > MAX_POLES + 1:
        raise LimitExceeded(f"a polynomial has a degree above {MAX_POLES}, the limit for a design")
    return Poly([read_number(text) for text in reversed(texts)])


def _loop(plant: dict[str, Any], controller: dict[str, Any]) -> tuple[RationalLoop, bool]:
    _check_keys(plant, '"plant"', ("num", "den"))
    _check_keys(controller, '"controller"', ("num", "den"), ("reference_num",))
    two_dof = "reference_num" in controller
    b, a, d, c = (_polynomial(system, key) for system in (plant, controller) for key in ("num", "den"))
    f = _polynomial(controller, "reference_num") if two_dof else d
    if a.is_zero() or a.leading_coefficient() != 1 or a.gcd(b).degree() > 0:
        raise SpecError("the plant is not in lowest terms with a monic denominator")
    check_plant(Rat(b, a))
    if c.is_zero() or max(d.degree(), f.degree()) > c.degree():
        raise SpecError("the controller is not proper")
    return RationalLoop(a, b, c, d, f), two_dof


def _poles(data: list[Any], loop: RationalLoop) -> tuple[Pole, ...]:
    if len(data) > MAX_POLES:
        raise LimitExceeded(f"there are more than {MAX_POLES} poles, the limit for a design")
    if not all(isinstance(pole, list) and len(pole) == 2 for pole in data):
        raise SpecError("a pole is not a real part and an imaginary part")
    poles = tuple((read_number(re), abs(read_number(im))) for re, im in data)
    if from_poles(poles) != loop.z:
        raise SpecError("its plant and controller do not give the poles that it lists, so one of them has been changed")
    return poles


def _with_rounded(spec: Spec, names: list[Any]) -> Spec:
    """The plant and the poles are saved as fractions, so the constants that were rounded in them are only named."""
    if not all(isinstance(name, str) for name in names):
        raise SpecError('"rounded" is not a list of text')
    return replace(spec, rounded=tuple(dict.fromkeys([*names, *spec.rounded])))


def _method_data(method: Any) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return [encode(item) for item in value]
        return value if type(value) in (int, float) else encode(as_expr(value, "an option of the method"))

    if method is None:
        return {}
    options = {field.name: getattr(method, field.name) for field in fields(method)}
    return {"name": type(method).__name__} | {key: plain(value) for key, value in options.items() if value is not None}


def _method(data: dict[str, Any], decoder: Decoder) -> Any:
    def expression(tree: Any) -> Basic:
        expr = decoder.expression(tree)
        check_cost([expr], {})
        return expr

    if not data:
        return None
    if (cls := _METHODS.get(_entry(data, "name", str))) is None:
        raise SpecError(f"{shown(data.get('name'))} is not a method")
    _check_keys(data, '"method"', ("name",), [field.name for field in fields(cls)])
    options = {
        key: value if isinstance(value, int | float) else expression(value)
        for key, value in data.items()
        if key not in ("name", "psi")
    }
    if "psi" in data:
        options["psi"] = [expression(tree) for tree in _entry(data, "psi", list)]
    return cls(**options)
