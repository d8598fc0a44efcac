"""A controller in discrete time, with the proof of its sampled loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar, cast

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import LimitExceeded, SpecError, Undecided
from tdsl.algebra.numbers import interruptible, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.printable import printable
from tdsl.analysis.discrete_controller import Algorithm, AntiWindup, FloatType, algorithm_of, stage_rows
from tdsl.analysis.discrete_windup import Saturation, limited_algorithm
from tdsl.analysis.evaluation import one_controller
from tdsl.analysis.margins import margins
from tdsl.analysis.realisation import Array
from tdsl.api.discrete_checks import SampledCheck, sampled_check, slowness
from tdsl.language.constants import to_sympy
from tdsl.language.models.model import Model
from tdsl.language.models.transfers import MAX_LAG
from tdsl.language.nodes import Measured, named_runs
from tdsl.language.runs import Signal
from tdsl.language.sampling import Sampling
from tdsl.language.sets import is_set, members, statement_at, typical
from tdsl.language.spec import PoleBound, Sum
from tdsl.language.statement import Statement
from tdsl.language.symbols import names_among, warn, z
from tdsl.output import facts
from tdsl.output.c_code import UNLIMITED, GivenLimits, Limits, c_source, check_name, read_limits
from tdsl.output.foreign import Exported, as_control, as_scipy
from tdsl.output.summary import report_headline, rounding_warning, rows_of
from tdsl.proof import Check, Proof
from tdsl.proof.decide import decide
from tdsl.runtime.version import VERSION
from tdsl.system.loop import Shape
from tdsl.system.sampled import SampledLoop

if TYPE_CHECKING:
    import control
    import scipy.signal
    from numpy.typing import ArrayLike


class Proved(Protocol):
    """What is needed here of a `Report`."""

    def __init__(self, statement: Statement, proof: Proof) -> None: ...
    @property
    def statement(self) -> Statement: ...
    @property
    def proof(self) -> Proof: ...
    def simulate(self, signal: Signal | Expr, times: ArrayLike | None = None) -> tuple[Array, Array]: ...


R = TypeVar("R", bound=Proved)


@dataclass(frozen=True, repr=False, eq=False)
class DiscreteController(Generic[R]):
    """A controller as it runs every dt. `report` is the proof of its sampled loop, between the samples too.

    It is true only if that report is. `warning` says why dt is too slow for a controller that was made for
    continuous time, and is otherwise empty.

    Examples
    --------
    >>> from tdsl import PI, s, t, verify, y
    >>> discrete = verify(1 / (s + 1), PI(1, 1), y(t) <= 1.01).discretize(0.01, delay=1)
    >>> discrete.report.verdict, [check.verdict for check in discrete.checks]
    ('proved', ['met'])
    """

    report: R
    warning: str = ""

    @property
    def stable(self) -> bool:
        """Whether the sampled loop is proved stable."""
        return bool(self.report.proof.stable)

    @property
    def checks(self) -> tuple[SampledCheck, ...]:
        """The verdict on each constraint; none unless the loop is stable."""
        return tuple(map(sampled_check, self.report.proof.checks)) if self.stable else ()

    @property
    def dt(self) -> float:
        """The sample time."""
        return to_float(self._loop.dt)

    @property
    def delay(self) -> float:
        """The samples from a measurement until its result reaches the plant. It is in the proof, not in the code."""
        return to_float(self._loop.delay)

    def simulate(self, signal: Signal | Expr, times: ArrayLike | None = None) -> tuple[Array, Array]:
        """Times, and a signal such as y or response(d=1).u at those times. It is `report.simulate`.

        Examples
        --------
        >>> from tdsl import s, u, verify
        >>> verify(1 / s, 2).discretize(0.01).simulate(u, [0, 0.005, 0.01])[1].round(6).tolist()
        [2.0, 2.0, 1.96]
        """
        self._require_stable("there is nothing to simulate")
        return self.report.simulate(signal, times)

    def rounded(self, dtype: FloatType = "double") -> R:
        """The proof for the coefficients as they stand in the C source of that type.

        Examples
        --------
        >>> from tdsl import PI, s, t, verify, y
        >>> verify(1 / (s + 1), PI(1, 1), y(t) <= 1.01).discretize(0.01).rounded("float").verdict
        'proved'
        """
        self._require_stable("there are no coefficients to round")
        with interruptible():
            return self._rounded(self._algorithm(dtype, None)[0])

    def saturation(self, limits: GivenLimits, *, dtype: FloatType = "double") -> Saturation:
        """The anti-windup that `to_c` writes for those limits. It is true if the saturated loop is proved stable.

        Examples
        --------
        >>> from tdsl import PI, s, verify
        >>> verify(1 / (s + 1), PI(1, 1)).discretize(0.01).saturation((-2, 2)).stable
        True
        """
        self._require_stable("no anti-windup is designed")
        with interruptible():
            found = self._algorithm(dtype, limits)[1]
        if found is None:
            raise SpecError(f"limits is {limits!r}, so nothing saturates: give (low, high)")
        return found

    def to_c(self, name: str, limits: GivenLimits = None, *, dtype: FloatType = "double") -> str:
        """C99 source that defines name_state, name_reset, name_start and name_step, and includes nothing.

        The loop is proved again with the coefficients as they are rounded, and a warning says what that loses.

        Parameters
        ----------
        name : str
            A C identifier.
        limits : (low, high), optional
            The output stays within them, and the states do not wind up. Either may be None. A list gives one for each
            actuator, or for each block of a cascade.
        dtype : "double" or "float"

        Examples
        --------
        >>> from tdsl import PI, s, verify
        >>> source = verify(1 / (s + 1), PI(1, 1)).discretize(0.01).to_c("pump", (0, 5), dtype="float")
        >>> "float pump_step(pump_state *state, float r, float y)" in source
        True
        """
        check_name(name)
        self._require_stable("no code is written")
        with interruptible():
            algorithm, saturation = self._algorithm(dtype, limits)
            rounded = self._rounded(algorithm)
        if not rounded.proof.stable:
            raise SpecError(f'with its coefficients in a {dtype}, {rounded.proof.note}: use "double", or a larger dt')
        lost = tuple(new for old, new in zip(self.report.proof.checks, rounded.proof.checks) if old and not new)
        if lost:
            warn(rounding_warning(replace(rounded.proof, checks=lost)))
        statement = self.report.statement
        given = [*facts.plant_facts(statement), *facts.controller_facts(statement), *facts.parameter_facts(statement)]
        comment = [
            f"Written by tdsl {VERSION}: u = F r - C y, where F is C unless it is given.",
            *(f"  {label:11}{text}" for label, text in given),
            "",
            f"The proof is for the coefficients below, as they are rounded to {dtype}, with no limit acting.",
            "It leaves out the rounding of the arithmetic.",
            *_verdicts(rounded),
            *([] if saturation is None else ["", *str(saturation).replace(". ", ".\n").splitlines()]),
            *([f"Warning: {self.warning}"] if self.warning else []),
        ]
        return c_source(algorithm, name, self.dt, self._limits(limits), comment)

    def to_control(self) -> control.StateSpace:
        """A discrete python-control StateSpace to u from e, or from r and y with two degrees of freedom.

        Examples
        --------
        >>> from tdsl import PI, s, verify
        >>> verify(1 / (s + 1), PI(1, 1)).discretize(0.01).to_control().dt
        0.01
        """
        return as_control(self._exported())

    def to_scipy(self) -> scipy.signal.dlti:
        """The same as a scipy.signal StateSpace.

        Examples
        --------
        >>> from tdsl import PI, s, verify
        >>> verify(1 / (s + 1), PI(1, 1)).discretize(0.01).to_scipy().A.tolist()
        [[1.0]]
        """
        return as_scipy(self._exported())

    def __bool__(self) -> bool:
        return self.report.proof.verdict == "proved"

    def __repr__(self) -> str:
        rule = "The controller" if typical(self.report.statement).control_law().discrete else "Tustin's rule"
        lines = [
            f"{rule} at dt = {self.dt:g}, delay {self.delay:g}: the loop, with the plant behind a zero-order hold, is "
            + ("proved stable" if self.stable else "NOT stable" if self.report.proof.stable is False else "undecided"),
            *(f"  {check}" for check in self.checks),
        ]
        return printable("\n".join([*lines, f"Warning: {self.warning}"] if self.warning else lines))

    @cached_property
    def _loop(self) -> SampledLoop:
        return _sampled(typical(self.report.statement))

    @cached_property
    def _limited(self) -> dict[tuple[object, ...], tuple[Algorithm, Saturation]]:
        """The anti-windup schemes that have been proved so far."""
        return {}

    def _require_stable(self, refusal: str) -> None:
        if not self.stable:
            loop = "an unstable loop" if self.report.proof.stable is False else "a loop that is not proved stable"
            raise SpecError(
                f"{refusal} for {loop}{'.' if self.warning else ':'} {self.warning or self.report.proof.note}"
            )

    def _limits(self, limits: object) -> list[Limits]:
        return read_limits(limits, len(stage_rows(self._loop)), self._loop.shape.actuators)

    def _algorithm(self, dtype: FloatType, limits: object) -> tuple[Algorithm, Saturation | None]:
        if dtype not in ("double", "float"):
            raise SpecError(f'dtype is {dtype!r}: give "double" or "float"')
        statement, loop, plants = self.report.statement, self._loop, [self._loop]
        has_range = False
        if is_set(statement):
            places = [where for member in members(statement) for where in member.corners]
            plants = [_sampled(statement_at(statement, where)) for where in places]
            has_range = any(member.ranges for member in members(statement))
        if any((own.law, own.dt) != (loop.law, loop.dt) for own in plants):
            raise SpecError("the controller or dt varies over the set, and code is for one: use report.at(...)")
        if has_range:  # the corners alone do not show that the controller is the same all over it
            one_controller(statement)
        limited = [pair != UNLIMITED for pair in self._limits(limits)]
        if not any(limited):
            return algorithm_of(loop, dtype, AntiWindup(), limited), None
        if (key := (dtype, *limited)) not in self._limited:
            self._limited[key] = limited_algorithm(loop, None if has_range else plants, dtype, limited)
        return self._limited[key]

    def _rounded(self, algorithm: Algorithm) -> R:
        statement = self.report.statement
        assert statement.sampling is not None
        if (longest := max(algorithm.lines.values(), default=0)) > MAX_LAG:
            raise LimitExceeded(
                f"the controller needs a delay line of {longest} samples, past the limit of {MAX_LAG}: use a larger dt"
            )
        feedback, forward = (_in_z(algorithm, port, self._loop) for port in "yr")
        sampling = Sampling(statement.sampling.dt, statement.sampling.delay)
        path = None if forward == feedback else forward
        changed = replace(
            statement, controller=feedback, reference_path=path, sampling=sampling, values=_mentioned_values(statement)
        )
        proof = decide(changed)
        if proof.stable and self._loop.law.blocks and _sampled(typical(changed)).order < self._loop.order:
            # C and F have lost a mode that is still in the code, so they cannot vouch for the poles.
            note = "one block cancels a mode of another, which the proof of the rounded code does not see"
            checks = (
                replace(x, verdict="undecided", note=note) if _rates_poles(x, changed) else x for x in proof.checks
            )
            proof = replace(proof, checks=tuple(checks))
        return type(self.report)(changed, proof)

    def _exported(self) -> Exported:
        a, b, c, d = self._algorithm("double", None)[0].state_space()
        shape, rows = self._loop.shape, self._loop.law.rows

        def names(port: str) -> tuple[str, ...]:
            return (port,) if shape == Shape() else tuple(f"{port}[{k}]" for k in range(shape.size(port)))

        if self.report.statement.reference_path is None and all(row.forward == row.feedback for row in rows):
            return Exported((a, b[:, : shape.sensors], c, d[:, : shape.sensors]), names("e"), self.dt, names("u"))
        return Exported((a, b, c, d), names("r") + names("y"), self.dt, names("u"))


def discretize(
    origin: Proved,
    report_of: Callable[[Statement, Proof], R],
    dt: Expr | float | None,
    delay: Expr | float | None,
    prewarp: Expr | float | None,
    plant: object,
) -> DiscreteController[R]:
    """What is left out is as the origin's sampling has it."""
    old = origin.statement.sampling
    if old is None and dt is None:
        raise SpecError("discretize needs the sample time, as this loop is continuous: give dt, as in discretize(0.01)")
    sampling = Sampling(
        old.dt if old and dt is None else dt,
        (old.delay if old else 0) if delay is None else delay,
        prewarp=old.prewarp if old and prewarp is None else prewarp,
    )
    statement = replace(origin.statement, sampling=sampling)
    statement = statement if plant is None else replace(statement, plant=cast(Model, plant))
    with interruptible():
        loop = _sampled(typical(statement))
        if old is not None:
            _check_period(typical(origin.statement), loop, plant is None)
            is_same = sampling == old and plant is None
            return DiscreteController(report_of(statement, origin.proof if is_same else decide(statement)))
        margin = math.inf if loop.process.discrete else _delay_margin(typical(replace(statement, sampling=None)))
        if math.isfinite(margin) and to_float(loop.dt) < margin * 2.0**-56:
            raise LimitExceeded(f"dt = {dt} is too small for a float to hold one sample's change: use a larger dt")
        report = report_of(statement, decide(statement))
        warning = slowness(statement, origin.proof, report.proof, loop, margin)
    if warning:
        warn(warning)
    return DiscreteController(report, warning)


def _delay_margin(continuous: Statement) -> float:
    """It only serves a warning, so one that cannot be found counts as unlimited."""
    try:
        return margins(continuous.loop()).delay
    except Undecided:
        return math.inf


def _check_period(old: Statement, loop: SampledLoop, same_plant: bool) -> None:
    """A function of z means something else at another sample time."""
    before = _sampled(old)
    role = "controller" if old.control_law().discrete else "plant" if same_plant and before.process.discrete else ""
    if role and before.dt != loop.dt:
        raise SpecError(
            f"the {role} is discrete, with the sample time {to_float(before.dt):g}, and dt is {to_float(loop.dt):g}: "
            "leave dt out"
        )


def _mentioned_values(statement: Statement) -> dict[str, fmpq]:
    """Without those that only the controller holds, which its coefficients replace."""
    names = statement.names_outside_models | names_among(statement.parameters.values())
    names = names.union(*(model.names for model in statement.plants.values()))
    return {name: value for name, value in statement.values.items() if name in names}


def _rates_poles(check: Check, statement: Statement) -> bool:
    reader = typical(statement).reader()
    measures = (reader.quantity(node, list(statement.values)) for node in check.source.atoms(Measured))
    return any(isinstance(atom, PoleBound) for total in measures if isinstance(total, Sum) for atom in total.atoms())


def _verdicts(report: Proved) -> list[str]:
    rows, runs = rows_of(report.proof.checks, named_runs(check.source for check in report.proof.checks))
    headline = report_headline(report.proof, is_set(report.statement))
    return [headline, *(f"  {row}" for row in rows), *(f"  where {x} = {y}" for x, y in runs)]


def _sampled(statement: Statement) -> SampledLoop:
    loop = statement.loop()
    assert isinstance(loop, SampledLoop)
    return loop


def _in_z(algorithm: Algorithm, port: str, loop: SampledLoop) -> Model:
    """F for the port r, or C for y, exactly as the algorithm's floats make it."""

    def side(quasi: Quasi) -> Expr:
        return sympy.Add(*(to_sympy(poly(Poly([-1, 1])), z) * z ** -int(lag) for lag, poly in quasi.terms))

    names, sign = [f"{port}{k}" for k in range(loop.shape.size(port))], 1 if port == "r" else -1
    paths = [[row.get(name, Transfer.of(0)).lowest_terms() for name in names] for row in algorithm.transfers()]
    rows = [[sign * side(path.num) / side(path.den) for path in row] for row in paths]
    return Model(rows[0][0] if loop.shape == Shape() else sympy.ImmutableMatrix(rows), to_sympy(loop.dt))
