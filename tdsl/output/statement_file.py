"""A statement as plain data, and back. What comes back is only a claim, until it is proved again."""

from collections.abc import Mapping
from dataclasses import replace

import sympy
from sympy import Basic, Expr

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.language.constants import Constants, as_expr, to_sympy
from tdsl.language.constraints import named
from tdsl.language.models.model import Model, require_size
from tdsl.language.models.transfers import read_transfer
from tdsl.language.sampling import Sampling
from tdsl.language.statement import Statement
from tdsl.language.structures import Part, Structure, build_structure
from tdsl.output.json_file import Json, Record, check_keys, entry, shown, texts
from tdsl.output.tree_cost import check_cost
from tdsl.output.trees import Decoder, encode, read_number

KEYS = ("plant", "controller", "reference_path", "sampling", "parameters", "constraints", "objective", "unknowns")
NOTES = ("matched", "rounded")

MAX_ORDER = 120
"""The highest degree of a system that is given by its coefficients. A larger one is written as a tree."""

_TIMING = ("dt", "delay", "prewarp")


def statement_data(statement: Statement) -> Record:
    """The entries of a file that are named in KEYS, and those in NOTES that are set."""
    plant, sampling = statement.plant, statement.sampling
    goals = {"minimize": statement.minimize, "maximize": statement.maximize}
    return {
        "plant": _system(plant) if isinstance(plant, Model) else {"named": {k: _system(x) for k, x in plant.items()}},
        "controller": _system(statement.controller),
        "reference_path": _system(statement.reference_path),
        "sampling": None if sampling is None else dict(zip(_TIMING, map(encode, sampling.expressions))),
        "parameters": {str(key): encode(_value(value)) for key, value in statement.parameters.items()},
        "constraints": [
            encode(source) if name is None else {"name": name, "constraint": encode(source)}
            for name, source in statement.requirements
        ],
        "objective": {sense: encode(goal) for sense, goal in goals.items() if goal is not None},
        "unknowns": {name: str(statement.values[name]) for name in sorted(statement.values)},
        **({"matched": True} if statement.matched else {}),
        **({"rounded": list(statement.rounded)} if statement.rounded else {}),
    }


class StatementReader:
    """Reads those entries. Each expression's cost is checked before anything works on it."""

    def __init__(self, data: Record) -> None:
        self.data, self.decoder = data, Decoder()
        self._symbols: dict[str, sympy.Symbol] = {}
        self.parameters = {name: self.decoder.value(tree) for name, tree in entry(data, "parameters", dict).items()}
        self.values = {name: read_number(text) for name, text in entry(data, "unknowns", dict).items()}
        self._known = {name: to_sympy(value) for name, value in self.values.items()} | self.parameters

    def statement(self) -> Statement:
        data = self.data
        requirements = [self._requirement(item) for item in entry(data, "constraints", list)]
        check_keys(objective := entry(data, "objective", dict), '"objective"', (), ("minimize", "maximize"))
        goals = {sense: self.decoder.expression(tree) for sense, tree in objective.items()}
        self._check([*(source for _, source in requirements), *goals.values(), *self.parameters.values()])
        controller = entry(data, "controller", dict)
        statement = Statement(
            self._plant(entry(data, "plant", dict)),
            self._structure(controller) if "structure" in controller else self._model(controller, '"controller"'),
            None if data["reference_path"] is None else self._model(data["reference_path"], '"reference_path"'),
            named(requirements),
            goals.get("minimize"),
            goals.get("maximize"),
            self.parameters,
            None if data["sampling"] is None else self._sampling(entry(data, "sampling", dict)),
            self.values,
            matched=entry(data, "matched", bool),
            rounded=tuple(texts(data, "rounded")),
        )
        check_keys(entry(data, "unknowns", dict), '"unknowns"', (), self._symbols.keys() - self.parameters.keys())
        return replace(statement, parameters={self._symbols.get(name, name): x for name, x in self.parameters.items()})

    def expression(self, tree: Json, is_model: bool = False) -> Expr:
        expr = self.decoder.expression(tree)
        self._check([expr], is_model)
        return expr

    def _check(self, expressions: list[Basic], is_model: bool = False) -> None:
        check_cost(expressions, self._known, is_model)
        self._symbols |= {x.name: x for expr in expressions for x in sympy.ordered(expr.atoms(sympy.Symbol))}

    def _requirement(self, item: Json) -> tuple[str | None, Basic]:
        if not isinstance(item, dict):
            return None, self.decoder.relation(item)
        check_keys(item, "a named constraint", ("name", "constraint"))
        return entry(item, "name", str), self.decoder.relation(item["constraint"])

    def _plant(self, data: Record) -> Model | Mapping[str, Model]:
        if "named" not in data:
            return self._model(data, '"plant"')
        check_keys(data, '"plant"', ("named",))
        return {name: self._model(x, f"the plant {shown(name)}") for name, x in entry(data, "named", dict).items()}

    def _model(self, data: Json, place: str, optional: tuple[str, ...] = ("repaired", "repairs")) -> Model:
        if not isinstance(data, dict):
            raise SpecError(f"{place} is {shown(data)}, not an object")
        if "num" in data:
            check_keys(data, place, ("num", "den"))
            num, den = read_polynomial(data, "num"), read_polynomial(data, "den")
            if num.degree() > den.degree() or den.leading_coefficient() != 1 or num.gcd(den).degree() > 0:
                raise SpecError(f"{place} is not proper, or not in lowest terms with a monic denominator")
            return Model(to_sympy(Rat(num, den)))
        check_keys(data, place, ("matrix",) if "matrix" in data else ("transfer",), ("dt", "modes", *optional))
        model = Model(
            self._matrix(data, place) if "matrix" in data else self.expression(data["transfer"], True),
            self.expression(data["dt"]) if "dt" in data else None,
            self.expression(data.get("modes", "1"), True),
            self._model(data["repaired"], f"the repair of {place}", ()) if "repaired" in data else None,
            tuple(texts(data, "repairs")),
        )
        if model.repaired is not None and (model.repaired.size, model.repaired.dt) != (model.size, model.dt):
            raise SpecError(f"the repair of {place} has another shape or sample time")
        return model

    def _matrix(self, data: Record, place: str) -> sympy.ImmutableMatrix:
        rows = entry(data, "matrix", list)
        if not rows or not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
            raise SpecError(f"the matrix of {place} is not a list of rows of one length")
        require_size(place, len(rows), len(rows[0]))
        return sympy.ImmutableMatrix([[self.expression(tree, True) for tree in row] for row in rows])

    def _structure(self, data: Record) -> Structure:
        check_keys(data, "a structure", ("structure", "parts"))
        return build_structure(entry(data, "structure", str), [self._part(x) for x in entry(data, "parts", list)])

    def _part(self, data: Json) -> Part:
        return (
            None if data is None else self._structure(data) if isinstance(data, dict) else self.expression(data, True)
        )

    def _sampling(self, data: Record) -> Sampling:
        check_keys(data, '"sampling"', _TIMING[:2], _TIMING[2:])
        return Sampling(**{name: self.expression(tree) for name, tree in data.items()})


def read_polynomial(data: Record, key: str) -> Poly:
    """From descending coefficients."""
    coefficients = entry(data, key, list)
    if len(coefficients) > MAX_ORDER + 1:
        raise LimitExceeded(f"a polynomial has a degree above {MAX_ORDER}, the limit for a list of coefficients")
    return Poly([read_number(text) for text in reversed(coefficients)])


def coefficient_data(system: Rat) -> Record:
    sides = {"num": system.num, "den": system.den}
    return {name: [str(x) for x in reversed(side.coeffs() or [0])] for name, side in sides.items()}


def _as_ratio(model: Model) -> Rat | None:
    """The proper rational function that the model is, if its coefficients give back the very same expression."""
    if model != Model(model.expr) or model.expr.is_Matrix or model.names - {"s"} or model.expr.has(sympy.Float):
        return None
    ratio = read_transfer(model.expr, Constants(), "a system").rational
    fits = ratio is not None and ratio.num.degree() <= ratio.den.degree() <= MAX_ORDER
    return ratio if fits and to_sympy(ratio) == model.expr else None


def _value(value: object) -> Basic:
    if isinstance(value, set | frozenset):
        return sympy.FiniteSet(*(as_expr(item, "a parameter") for item in value))
    return value if isinstance(value, sympy.Set) else as_expr(value, "a parameter")


def _system(system: Model | Structure | None) -> Json:
    if system is None:
        return None
    if isinstance(system, Structure):
        parts = [encode(part) if isinstance(part, Expr) else _system(part) for part in system.parts]
        return {"structure": system.kind, "parts": parts}
    if (ratio := _as_ratio(system)) is not None:
        return coefficient_data(ratio)
    rows: list[Json] = [[encode(x) for x in row] for row in system.entries]
    data: Record = {"matrix": rows} if system.expr.is_Matrix else {"transfer": encode(system.expr)}
    data["dt"] = None if system.dt is None else encode(system.dt)
    data["modes"] = None if system.modes == 1 else encode(system.modes)
    data["repaired"], data["repairs"] = _system(system.repaired), list(system.repairs)
    return {key: value for key, value in data.items() if value}
