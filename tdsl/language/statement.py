"""Everything that a user states about a loop, and the exact loop and requirements that it stands for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy
from flint import fmpq
from sympy import Basic, Expr

from tdsl.algebra.delayed import Transfers
from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import to_float
from tdsl.language.constants import MissingValue, as_expr, to_sympy
from tdsl.language.constraints import named
from tdsl.language.models.assembly import Assembler
from tdsl.language.models.model import Model
from tdsl.language.models.ratios import RatioMatrix
from tdsl.language.reader import Reader
from tdsl.language.sampling import Sampling
from tdsl.language.spec import Spec
from tdsl.language.structures import Cascade, Structure
from tdsl.language.symbols import names_among
from tdsl.language.systems import read_model, recognised
from tdsl.system.loop import Loop, Shape
from tdsl.system.matrix import ControlLaw, LinearSystem, continuous_loop
from tdsl.system.sampled import sampled_loop


@dataclass(frozen=True)
class Case:
    """One loop and its requirements, in exact numbers. The loop has the models as given, with none of the `repairs`.

    `irrationals` has the fraction that each irrational constant was read as.
    """

    loop: Loop
    spec: Spec
    values: Mapping[str, fmpq] = field(default_factory=dict)
    repairs: tuple[str, ...] = ()
    irrationals: Mapping[Expr, fmpq] = field(default_factory=dict)

    @property
    def rounded(self) -> tuple[str, ...]:
        """The irrational constants that were rounded, in the models and in the requirements."""
        return self.spec.rounded


@dataclass(frozen=True, eq=False)
class Statement:
    """A plant or a set of plants, a controller or a form of one, and what the loop must do. `state` makes one.

    `values` holds the tuned symbols and the unknowns. They are put into the controller, and stay unknowns in the
    requirements. A system may be given in any accepted form, and is kept as a `Model`. Only a file sets the last two.
    It is `matched` if its irrational constants stand for their roundings, and `rounded` names any held as fractions.
    """

    plant: Model | Mapping[str, Model]
    controller: Model | Structure | None = None
    reference_path: Model | None = None
    requirements: tuple[tuple[str | None, Basic], ...] = ()
    minimize: Expr | None = None
    maximize: Expr | None = None
    parameters: Mapping[Any, Any] = field(default_factory=dict)
    sampling: Sampling | None = None
    values: Mapping[str, fmpq] = field(default_factory=dict)
    matched: bool = False
    rounded: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # Copies, so that a later change to the user's dicts changes nothing here.
        held: dict[str, object] = {"parameters": dict(self.parameters), "values": dict(self.values)}
        held["plant"] = _named(self.plant) if isinstance(self.plant, Mapping) else read_model(self.plant, "the plant")
        if not isinstance(self.controller, Structure | None):
            held["controller"] = _read_controller(self.controller)
        if self.reference_path is not None:
            held["reference_path"] = read_model(self.reference_path, "the reference path")
        for name, value in held.items():
            object.__setattr__(self, name, value)

    def with_values(self, values: Mapping[str, fmpq]) -> Statement:
        """The same statement with these values added, or in place of those of the same names."""
        return replace(self, values={**self.values, **values})

    @cached_property
    def shape(self) -> Shape:
        """The numbers of sensors, actuators and references. SpecError if the parts do not fit together."""
        sensors, actuators = next(iter(self.plants.values())).size
        shape = Shape(sensors, actuators, sensors)
        around = f"the plant is {sensors} × {actuators} (outputs × inputs)"
        if isinstance(self.controller, Structure):
            shape = self.controller.shape(sensors, actuators)
        elif self.controller is not None and self.controller.size != (actuators, sensors):
            raise SpecError(
                "{}, and the controller is {} × {}: give a Matrix of {} × {}, or cascade(...) or "
                "decentralized(...)".format(around, *self.controller.size, actuators, sensors)
            )
        if self.reference_path is None:
            return shape
        rows, references = self.reference_path.size
        if rows != actuators or references > sensors:
            raise SpecError(
                f"{around}, and the reference path is {rows} × {references}: give a row for each plant input, "
                "and a column for each of its first outputs that has a reference"
            )
        return Shape(sensors, actuators, references)

    @property
    def plants(self) -> Mapping[str | None, Model]:
        """By name. A plant on its own has the name None."""
        return {None: self.plant} if isinstance(self.plant, Model) else {**self.plant}  # type: ignore[dict-item]

    def models(self) -> Iterator[tuple[str, Model]]:
        """Each model, with its role."""
        for name, model in self.plants.items():
            yield "the plant" if name is None else f"the plant {name!r}", model
        for role, part in (("the controller", self.controller), ("the reference path", self.reference_path)):
            if isinstance(part, Model):
                yield role, part

    @cached_property
    def unknowns(self) -> tuple[sympy.Symbol, ...]:
        """The symbols that are in `values`, and those of the controller that are not parameters, in order of name."""
        found = {name: sympy.Symbol(name) for name in self.values}
        found |= {x.name: x for part in (self.controller, self.reference_path) for x in _symbols_of(part)}
        return tuple(found[name] for name in sorted(found.keys() - self._parameter_names - {"t"}))

    @property
    def names_outside_models(self) -> set[str]:
        """Those of the symbols in the requirements, the objective and the sampling."""
        timing = self.sampling.expressions if self.sampling else ()
        return names_among([self.minimize, self.maximize, *(source for _, source in self.requirements), *timing])

    def repairs(self) -> tuple[str, ...]:
        """What `repaired` changes, beyond the rounding of coefficients, each with its size."""
        return tuple(f"in {role}, {repair}" for role, model in self.models() for repair in model.repairs)

    def repaired(self) -> Statement | None:
        """The statement with what looks like round-off undone in its models; None if that changes nothing."""
        if all(model.repaired is None for _, model in self.models()):
            return None
        plants = {name: _repaired(model) for name, model in self.plants.items()}
        controller, forward = _repaired(self.controller), _repaired(self.reference_path)
        return replace(self, plant=plants.get(None, plants), controller=controller, reference_path=forward)

    def reader(self, shift: int = 0) -> Reader:
        """A new reader of expressions about this loop. `shift` chooses how it rounds irrational constants."""
        return Reader(self.parameters, self.shape, shift)

    def case(self, shift: int = 0) -> Case:
        """The loop and the requirements, for one plant and with every symbol valued."""
        return self._read_case(shift) if shift else self._case

    def spec(self) -> Spec:
        """The requirements and the objective, which need no controller."""
        return self._read_spec(self.reader())

    def loop(self) -> Loop:
        """The loop alone, which is quicker than `case`."""
        return self._read_loop(self.reader())

    def plant_system(self, shift: int = 0) -> LinearSystem:
        """The plant alone, which needs no controller."""
        return self._assembler(self.reader(shift)).plant(self._one_plant())

    def plant_transfers(self) -> Transfers:
        return self.plant_system().entries

    def control_law(self, shift: int = 0) -> ControlLaw:
        """The controller as it was given, in s or in z."""
        return self._assembler(self.reader(shift)).law(self.paths)

    @cached_property
    def _case(self) -> Case:
        return self._read_case(0)

    def _read_case(self, shift: int) -> Case:
        reader = self.reader(shift)
        reader.constants.rounded |= dict.fromkeys(self.rounded)
        loop = self._read_loop(reader)
        return Case(loop, self._read_spec(reader), self.values, self.repairs(), reader.constants.irrationals)

    def _read_spec(self, reader: Reader) -> Spec:
        return reader.spec(self.requirements, self.minimize, self.maximize, self.unknowns)

    def _read_loop(self, reader: Reader) -> Loop:
        assembler = self._assembler(reader)
        process, law = assembler.plant(self._one_plant()), assembler.law(self.paths)
        if self.sampling is None:
            if process.discrete or law.discrete:
                raise SpecError(
                    f"the {'plant' if process.discrete else 'controller'} is a function of z with no sample time: give "
                    "sampling=Sampling(dt). If z is a parameter, give it a value"
                )
            return continuous_loop(process, law)
        if process.false_zeros:
            raise SpecError(
                "the plant has a pole at 0 that its delays cancel, as in (1 - exp(-s))/s, which cannot be sampled. "
                "Leave a hold out, since sampling= brings one, and write a moving average as a sum of delays"
            )
        dt, delay, prewarp = self.sampling.numbers(assembler.number)
        for role, model in self.models():
            if model.dt is not None and abs((own := assembler.number(model.dt)) - dt) * 10**13 > dt:
                raise SpecError(
                    f"{role} has the sample time {to_float(own):.15g}, and the loop has {to_float(dt):.15g}: "
                    "give them one sample time"
                )
        return sampled_loop(process, law, dt, delay, prewarp)

    @cached_property
    def paths(self) -> list[tuple[Model, Model]]:
        """(C, F), or those of each block of a cascade."""
        controller, shape, forward = self.controller, self.shape, self.reference_path
        if controller is None:
            raise MissingValue("there is no controller: give one, or design one with Problem")
        if isinstance(controller, Model):
            return [(controller, forward or controller)]
        pairs = controller.blocks if isinstance(controller, Cascade) else [controller.paths(shape)]
        if forward is not None and (len(pairs) > 1 or pairs[0][0] != pairs[0][1]):
            raise SpecError(f"{controller!r} has a reference path of its own: leave reference_path out")
        models = {expr: read_model(expr, "the controller", repair=False) for pair in pairs for expr in pair}
        return [(models[c], forward or models[f]) for c, f in pairs]

    def _one_plant(self) -> Model:
        if not isinstance(self.plant, Model):
            raise SpecError(f"there are several plants ({', '.join(self.plant)}): pick one, as in report.at(name)")
        return self.plant

    @cached_property
    def _parameter_names(self) -> frozenset[str]:
        return frozenset(map(str, self.parameters))

    def _assembler(self, reader: Reader) -> Assembler:
        values = {name: to_sympy(value) for name, value in self.values.items()}
        return Assembler(reader.constants, reader.expression, self._parameter_names, values)


def state(
    plant: object,
    controller: object = None,
    constraints: object = (),
    *,
    reference_path: object = None,
    parameters: Mapping[Any, Any] | None = None,
    sampling: Sampling | None = None,
    minimize: object = None,
    maximize: object = None,
    mentioned: Iterable[object] = (),
) -> Statement:
    """Take in what a user gives, and check all that needs no value of a symbol.

    The arguments are those of `verify` and `Problem`. `mentioned` are further expressions that may use a parameter.

    Examples
    --------
    >>> from tdsl import s, t, y
    >>> state(1 / (s + 1), 2, y(t) <= 1).case().loop.characteristic.poly
    x + 3
    """
    if not isinstance(parameters, Mapping | None):
        raise SpecError(f"parameters is {parameters!r}: give a dict from symbols to values, such as {{umax: 5}}")
    if not isinstance(sampling, Sampling | None):
        raise SpecError(f"sampling is {sampling!r}: give Sampling(dt), or Sampling(dt, delay=1)")
    low, high = (None if goal is None else as_expr(goal, "the objective") for goal in (minimize, maximize))
    requirements = named(constraints)
    systems: Any = plant, controller, reference_path
    statement = Statement(systems[0], systems[1], systems[2], requirements, low, high, parameters or {}, sampling)
    periods = [model.dt for _, model in statement.models() if model.dt is not None]
    if sampling is None and periods:
        statement = replace(statement, sampling=Sampling(periods[0]))
    _ = statement.shape
    _require_used(statement, mentioned)
    return statement


def exact_system(system: object, role: str) -> LinearSystem:
    """A system on its own, in any accepted form and without symbols, in lowest terms."""
    found = recognised(system, role)
    if isinstance(found, RatioMatrix) and (exact := found.exact()):
        return exact
    return Assembler().system(found.as_given() if isinstance(found, RatioMatrix) else found, role)


def _named(plants: Mapping[Any, object]) -> dict[str, Model]:
    if not plants or not all(isinstance(name, str) for name in plants):
        raise SpecError(f"the plants' names are {list(plants)}: give a dict such as {{'empty': P1, 'full': P2}}")
    models = {name: read_model(plant, f"the plant {name!r}") for name, plant in plants.items()}
    if len({model.size for model in models.values()}) > 1:
        sizes = ", ".join("{!r} is {} × {}".format(name, *model.size) for name, model in models.items())
        raise SpecError(f"the plants differ in shape ({sizes}): give each the same outputs and inputs")
    return models


def _read_controller(controller: object) -> Model:
    if isinstance(controller, type) and issubclass(controller, Structure):
        raise SpecError(f"the controller is the class {controller.__name__}: call it, as in {controller.__name__}()")
    return read_model(controller, "the controller")


def _symbols_of(part: Structure | Model | Expr | None) -> Iterator[sympy.Symbol]:
    """Those that are not its variable."""
    if isinstance(part, Structure):
        yield from (x for inner in part.parts for x in _symbols_of(inner))
    elif part is not None:
        model = part if isinstance(part, Model) else Model(part)
        yield from (x for x in model.expr.free_symbols if x.name in model.symbols)


def _repaired(part: Any) -> Any:
    return part.repaired or part if isinstance(part, Model) else part


def _require_used(statement: Statement, mentioned: Iterable[object]) -> None:
    if not statement.parameters:
        return
    gains = statement.controller.free_symbols if isinstance(statement.controller, Structure) else ()
    used = statement.names_outside_models | names_among([*mentioned, *gains])
    used |= {name for _, model in statement.models() for name in model.names}
    given = {str(key): value for key, value in statement.parameters.items()}
    while more := names_among(given[name] for name in used & given.keys()) - used:
        used |= more
    if unused := sorted(given.keys() - used):
        Reader(dict.fromkeys(statement.parameters, 0))  # a key that cannot be a parameter has a message of its own
        raise SpecError(f"nothing uses the parameter {', '.join(unused)}: correct its name, or remove it")
