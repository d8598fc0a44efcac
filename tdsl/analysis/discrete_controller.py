"""A sampled controller as it is computed: a sequence of linear stages, with floats for coefficients.

Each stage is a chain of sections in Δ = z - 1. As dt shrinks, poles in z crowd at 1, where floats cannot tell them
apart; in Δ they keep their relative accuracy, and an integrator is exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from flint import fmpq

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import ZERO, dyadic, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.analysis.realisation import Array, Realisation, realise, sections_of
from tdsl.system.loop import Shape
from tdsl.system.matrix_states import transfer_polynomials
from tdsl.system.sampled import SampledLoop
from tdsl.system.sampled_law import Recurrence, is_stable_in_change

FloatType = Literal["double", "float"]

MOST_STATES = 2000
"""The most states of a state-space model, in which each sample of delay is one."""


class Feed(NamedTuple):
    """sign times a signal, `lag` samples ago.

    The signals are references r0, r1, ... and measurements y0, ...; for each of the controller's stages its output vk,
    that output within its limits uk, and the cut qk = uk - vk; and the outputs mi_k of a model of the plant.
    """

    signal: str
    sign: int = 1
    lag: int = 0


Feeds = tuple[Feed, ...]
"""Their sum is one input of a stage."""


@dataclass(frozen=True, eq=False)
class Stage:
    """output = c x + d w and x(next) = x + a x + b w, for the inputs w. Only a, b or a lag reads a later stage."""

    output: str
    inputs: tuple[Feeds, ...]
    system: Realisation

    @property
    def has_integrator(self) -> bool:
        a = self.system.a
        return bool(len(a)) and not a[-1].any()

    def gains_at_rest(self) -> Array:
        """For a stage without an integrator."""
        a, b, c, d = self.system
        return d - c @ np.linalg.solve(a, b) if len(a) else d


@dataclass(frozen=True)
class AntiWindup:
    """What is done with the cuts.

    Each of `observers` is a monic o for one stage, whose equation c·v = ... gains (o - c)·q. While its output
    is cut, its states then follow the roots of o. `model` is a copy of the plant, as (numerator, sections) for each
    sensor and actuator. Its answer to the cuts is taken off the measurements, so the controller never sees a limit.
    """

    observers: tuple[Poly, ...] = ()
    model: Mapping[tuple[int, int], tuple[Quasi, Sequence[Poly]]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Algorithm:
    """`models` and then `stages`, in the order of their computation. The last stages drive the actuators."""

    models: tuple[Stage, ...]
    stages: tuple[Stage, ...]
    shape: Shape
    dtype: FloatType

    @property
    def first_actuator(self) -> int:
        return len(self.stages) - self.shape.actuators

    @property
    def lines(self) -> dict[str, int]:
        """The length of each signal's delay line."""
        feeds = [feed for stage in (*self.models, *self.stages) for own in stage.inputs for feed in own if feed.lag]
        return {x.signal: max(feed.lag for feed in feeds if feed.signal == x.signal) for x in feeds}

    def transfers(self) -> list[dict[str, Transfer]]:
        """For each actuator, the exact map in Δ that these very floats make from each r, y and q."""
        known: dict[str, dict[str, Transfer]] = {}
        for stage in (*self.models, *self.stages):
            a, b, c, d = stage.system
            matrix = np.block([[a, b], [c[None, :], d[None, :]]])
            (nums,), den = transfer_polynomials([[dyadic(x) for x in row] for row in matrix], len(a))
            index = stage.output[1:]
            known[stage.output] = {stage.output: Transfer.of(1)}
            known[f"u{index}"] = {stage.output: Transfer.of(1), f"q{index}": Transfer.of(1)}
            sums: dict[str, Transfer] = {}
            for num, feeds in zip(nums, stage.inputs):
                for feed in feeds:
                    for name, path in known.get(feed.signal, {feed.signal: Transfer.of(1)}).items():
                        own = Transfer(Quasi.of(num * feed.sign, fmpq(feed.lag)), Quasi.of(1))
                        sums[name] = sums.get(name, Transfer.of(0)) + own * path
            left = Transfer(Quasi.of(den), Quasi.of(1)) - sums.pop(stage.output, Transfer.of(0))
            known[stage.output] = solved = {name: path / left for name, path in sums.items()}
            known[f"u{index}"] = solved | {f"q{index}": solved.get(f"q{index}", Transfer.of(0)) + Transfer.of(1)}
        return [known[f"u{k}"] for k in range(self.first_actuator, len(self.stages))]

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        """The usual A, B, C and D of an algorithm without anti-windup, from the references and then the sensors."""
        count = sum(len(stage.system.a) for stage in self.stages) + sum(self.lines.values())
        if count > MOST_STATES:
            raise LimitExceeded(f"with its delays the controller has {count} states, past {MOST_STATES}: use to_c")
        names = [*(f"r{k}" for k in range(self.shape.references)), *(f"y{k}" for k in range(self.shape.sensors))]
        eye = np.eye(count + len(names))
        ends = np.cumsum([0, *(len(stage.system.a) for stage in self.stages), *self.lines.values()])
        states = [eye[start:stop] for start, stop in zip(ends, ends[1:])]
        past, now = dict(zip(self.lines, states[len(self.stages) :])), dict(zip(names, eye[count:]))

        def read(stage: Stage) -> Array:
            rows = (
                sum(x.sign * (past[x.signal][x.lag - 1] if x.lag else now.get(x.signal, 0 * eye[0])) for x in feeds)
                for feeds in stage.inputs
            )
            return np.array(list(rows)).reshape(-1, len(eye))

        for k, (stage, own) in enumerate(zip(self.stages, states)):
            now[f"v{k}"] = now[f"u{k}"] = stage.system.c @ own + stage.system.d @ read(stage)
        moves = [own + stage.system.a @ own + stage.system.b @ read(stage) for stage, own in zip(self.stages, states)]
        step = np.vstack([*moves, *(np.vstack([now[name], line[:-1]]) for name, line in past.items())])
        outputs = np.array([now[f"u{k}"] for k in range(self.first_actuator, len(self.stages))])
        return step[:, :count], step[:, count:], outputs[:, :count], outputs[:, count:]


def stage_rows(loop: SampledLoop) -> list[Recurrence]:
    """One for each block of a cascade, and otherwise one for each actuator."""
    return [block.rows[0] for block in loop.law.blocks] or list(loop.law.rows)


def algorithm_of(loop: SampledLoop, dtype: FloatType, windup: AntiWindup, limited: Sequence[bool]) -> Algorithm:
    """`limited` says which stages have limits."""
    if not is_stable_in_change(loop.law.hidden.den):
        raise SpecError(
            "several of the controller's outputs share an integrator or an unstable pole, and computed one by one "
            "they would drift apart: design for one output, with the split between the actuators in the plant"
        )
    rows, shape, unit = stage_rows(loop), loop.shape, min(to_float(loop.dt), 1.0)
    first = len(rows) - shape.actuators
    models = [
        _stage(f"m{i}_{k}", _inputs((Feed(f"q{first + k}"),), num), sections, unit, dtype)
        for (i, k), (num, sections) in windup.model.items()
        if limited[first + k]
    ]
    sensors = [
        (Feed(f"y{i}"), *(Feed(model.output, -1) for model in models if model.output.startswith(f"m{i}_")))
        for i in range(shape.sensors)
    ]
    stages = []
    for k, row in enumerate(rows):
        references = [f"u{k - 1}"] if loop.law.blocks and k else [f"r{j}" for j in range(shape.references)]
        den, inputs = _own_past(row, f"u{k}" if windup.observers else f"v{k}")
        inputs = _outside(row, references, [sensors[k]] if loop.law.blocks else sensors) + inputs
        sections = sections_of(den)
        if windup.observers:
            pull = windup.observers[k] - math.prod(sections, start=Poly([1]))
            inputs += [((Feed(f"q{j}"),), pull * share) for j, share in _cuts(loop, k) if limited[j]]
        stages.append(_stage(f"v{k}", inputs, sections, unit, dtype))
    return Algorithm(tuple(models), tuple(stages), shape, dtype)


def _outside(row: Recurrence, references: Sequence[str], sensors: Sequence[Feeds]) -> list[tuple[Feeds, Poly]]:
    """A row's inputs. The error comes first: r and y may be large, and would swamp their difference."""
    inputs = []
    for k, (sensor, feedback) in enumerate(zip(sensors, row.feedback)):
        own = tuple(Feed(name) for name in references[k : k + 1])
        inputs += _inputs((*own, *(feed._replace(sign=-feed.sign) for feed in sensor)), feedback)
        inputs += _inputs(own, row.forward[k] - feedback) if own else []
    return inputs


def _own_past(row: Recurrence, output: str) -> tuple[Poly, list[tuple[Feeds, Poly]]]:
    """The polynomial of a row's states, and the inputs from its delay line.

    A predictor's integrator comes from terms that cancel at z = 1. Those become differences, which rounding keeps.
    """
    (_, den), *delayed = row.den.terms
    if not den.degree() or sum(poly[0] for _, poly in row.den.terms):
        return den, _inputs((Feed(output),), -Quasi(tuple(delayed)))
    inputs: list[tuple[Feeds, Poly]]
    inputs = [((Feed(output), Feed(output, -1, int(lag))), Poly([poly[0]])) for lag, poly in delayed]
    inputs += [((Feed(output, 1, int(lag)),), poly[0] - poly) for lag, poly in delayed]
    return den - den[0], inputs


def _cuts(loop: SampledLoop, stage: int) -> Iterable[tuple[int, fmpq]]:
    """The cuts that a stage answers to. One further inside a cascade counts as the set-point that would avoid it."""
    share = fmpq(1)
    yield stage, share
    for later, block in list(enumerate(loop.law.blocks))[stage + 1 :]:
        (row,) = block.rows
        gain = next((poly[row.order] for lag, poly in row.forward[0].terms if not lag), ZERO)
        if not gain:
            return
        share /= gain
        yield later, share


def _inputs(feeds: Feeds, num: Quasi) -> list[tuple[Feeds, Poly]]:
    return [(tuple(feed._replace(lag=int(lag)) for feed in feeds), poly) for lag, poly in num.terms]


def _stage(
    output: str, inputs: Sequence[tuple[Feeds, Poly]], sections: Sequence[Poly], unit: float, dtype: FloatType
) -> Stage:
    used = [(feeds, poly) for feeds, poly in inputs if poly]
    system = realise([poly for _, poly in used], sections, unit)
    if dtype == "float":
        sizes = np.concatenate([abs(array[array != 0]) for array in system])
        if ((sizes < 1e-37) | (sizes > 1e38)).any():
            raise LimitExceeded('a coefficient is outside the range of a float: choose units nearer to 1, or "double"')
        system = Realisation(*(array.astype(np.float32).astype(float) for array in system))
    return Stage(output, tuple(feeds for feeds, _ in used), system)
