"""A discrete controller as C99, which is also C++."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from string import Template
from typing import SupportsFloat

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.algebra.printable import spelt_out
from tdsl.analysis.discrete_controller import Algorithm, Feed, Feeds, Stage
from tdsl.language.constants import as_expr

Limits = tuple[float, float]
UNLIMITED = (-math.inf, math.inf)

_Ends = Sequence[SupportsFloat | None]
GivenLimits = _Ends | Sequence[_Ends | None] | np.ndarray | None
"""As the user writes them: (low, high), or a list of those."""

_KEYWORDS = (
    "auto", "break", "case", "char", "const", "continue", "default", "do", "double", "else", "enum", "extern", "float",
    "for", "goto", "if", "inline", "int", "long", "register", "restrict", "return", "short", "signed", "sizeof",
    "static", "struct", "switch", "typedef", "union", "unsigned", "void", "volatile", "while",
)  # fmt: skip

_FILE = Template("""\
/*
$comment
 */
#ifndef ${name}_INCLUDED
#define ${name}_INCLUDED

#define ${name}_DT $dt

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
$fields
} ${name}_state;

/* Put the controller at rest. Call this or ${name}_start before the first step. */
void ${name}_reset(${name}_state *state);

/* Take over, without a bump, from an actuator that stands at u. */
$start_head;

/* Call this every ${name}_DT with the reference and the measurement, and hold the result until the next call.
 * A sample that is not finite leaves the state alone, and repeats the last result. */
$step_head;

/* Compile this file once. To include it elsewhere as a header, define ${name}_HEADER first. */
#ifndef ${name}_HEADER
$guard
void ${name}_reset(${name}_state *state)
{
$reset
}

$start_head
{
$start
}

$step_head
{
$step
}

#endif

#ifdef __cplusplus
}
#endif

#endif
""")

_GUARD = """
#if defined(__FAST_MATH__)
#error "fast-math would undo the compensated sums that keep an integrator from stalling: compile without it"
#endif
"""


def c_source(algorithm: Algorithm, name: str, dt: float, limits: Sequence[Limits], comment: Sequence[str]) -> str:
    """One file that needs no header or library: name_state, name_reset, name_start and name_step."""
    writer, (shape, real) = _Writer(algorithm, limits), (algorithm.shape, algorithm.dtype)
    r, y, u = (
        f"{real} {port}" if size == 1 else f"const {real} {port}[{size}]"
        for port, size in zip("ryu", (shape.references, shape.sensors, shape.actuators))
    )
    head = f"{name}_step({name}_state *state, {r}, {y}"
    parts = {
        "fields": writer.fields(),
        "reset": writer.reset(),
        "start": writer.start(name),
        "step": writer.step(),
    }
    return _FILE.substitute(
        {key: "\n".join(f"    {line}" for line in lines) for key, lines in parts.items()},
        name=name,
        comment="\n".join(f" * {_in_comment(line)}".rstrip() for line in comment),
        dt=repr(dt),
        guard=_GUARD * (real == "float"),
        start_head=f"void {name}_start({name}_state *state, {r}, {y}, {u})",
        step_head=f"{real} {head})" if shape.actuators == 1 else f"void {head}, {u.removeprefix('const ')})",
    )


def check_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name) or name in _KEYWORDS:
        raise SpecError(
            f"the name {name!r} is not a C identifier: use a letter and then letters, digits and _, and no keyword, "
            'as in "speed_loop"'
        )


def read_limits(limits: object, stages: int, actuators: int) -> list[Limits]:
    """The limits of each stage, from one pair for every actuator, or from a pair or None for each stage."""
    entries = list(limits) if isinstance(limits, list | tuple | np.ndarray) else []
    if not any(isinstance(entry, list | tuple | np.ndarray) for entry in entries) and (
        len(entries) == 2 or not entries
    ):
        return [UNLIMITED] * (stages - actuators) + [_pair(limits)] * actuators
    if len(entries) != stages:
        each = "actuator" if stages == actuators else "block of the cascade, outermost first"
        raise SpecError(
            f"limits is {limits!r}: give (low, high), or a list of {stages}, with one or None for each {each}"
        )
    return [_pair(entry) for entry in entries]


class _Writer:
    def __init__(self, algorithm: Algorithm, limits: Sequence[Limits]) -> None:
        self.algorithm, self.limits, self.real, self.lines = algorithm, limits, algorithm.dtype, algorithm.lines
        self.all, self.shape = (*algorithm.models, *algorithm.stages), algorithm.shape
        ends = np.cumsum([0, *(len(stage.system.a) for stage in self.all)])
        self.states = {x.output: [f"x[{k}]" for k in range(a, b)] for x, a, b in zip(self.all, ends, ends[1:])}
        self.count, self.actuators = int(ends[-1]), range(algorithm.first_actuator, len(algorithm.stages))
        self.biased = [k for k in self.actuators if not algorithm.stages[k].has_integrator]
        self.is_compensated = self.real == "float" and self.count > 0

    def fields(self) -> Iterator[str]:
        yield f"{self.real} x[{max(self.count, 1)}];"
        if self.is_compensated:
            yield f"float lost[{self.count}]; /* what rounding has taken from each x, and the next step gives back */"
        for k in self.biased:
            yield f"{self.real} bias{k}; /* the operating point, as there is no integrator to hold it */"
        for signal, length in self.lines.items():
            yield f"{self.real} past_{signal}[{length}]; /* a delay line */"
            yield f"long at_{signal};"
        yield f"{self.real} last[{self.shape.actuators}];"

    def reset(self) -> Iterator[str]:
        zero = self._number(0)
        for array in ("x", "lost")[: 1 + self.is_compensated]:
            yield f"for (int k = 0; k < {max(self.count, 1)}; ++k) state->{array}[k] = {zero};"
        yield from (f"state->bias{k} = {zero};" for k in self.biased)
        for signal, length in self.lines.items():
            yield f"for (long k = 0; k < {length}; ++k) state->past_{signal}[k] = {zero};"
            yield f"state->at_{signal} = 0;"
        for index, k in enumerate(self.actuators):
            low, high = self.limits[k]
            nearest = self._inward(low, "<") if low > 0 else self._inward(high, ">") if high < 0 else zero
            yield f"state->last[{index}] = {nearest};"

    def start(self, name: str) -> Iterator[str]:
        """Every signal has stood still. The first state sets the output, and each other holds the one before."""
        given = [_element("u", index, self.shape.actuators) for index in range(self.shape.actuators)]
        yield from [f"{self.real} *x = state->x;"] * any(len(stage.system.a) for stage in self.algorithm.stages)
        yield f"if ({self._probe([*self._samples(), *given])} != {self._number(0)}) return; /* not finite */"
        yield f"{name}_reset(state);"
        for k, stage in enumerate(self.algorithm.stages):
            inputs = [self._at_rest(feeds) for feeds in stage.inputs]
            if k in self.actuators:
                value = given[k - self.actuators.start]
            elif stage.has_integrator:
                value = self._name(f"y{k + 1}")
            else:
                value = self._sum(zip(stage.gains_at_rest(), inputs))
            yield f"const {self.real} u{k} = {self._clipped(f'({value})' if ' ' in value else value, k)};"
            yield from self._hold(k, stage, inputs)
        for signal, length in self.lines.items():
            yield f"for (long k = 0; k < {length}; ++k) state->past_{signal}[k] = {self._at_rest((Feed(signal),))};"
        yield from (f"state->last[{index}] = u{k};" for index, k in enumerate(self.actuators))
        yield from (f"(void)u{k};" for k in range(self.actuators.start))

    def step(self) -> Iterator[str]:
        real, changes, names = self.real, list[str](), dict[Feeds, str]()

        def declared(pairs: Iterable[tuple[float, Feeds]]) -> Iterator[str]:
            for feeds in (feeds for weight, feeds in pairs if weight and feeds not in names):
                names[feeds] = self._sum((feed.sign, self._read(feed)) for feed in feeds)
                if len(feeds) > 1 or feeds[0].lag or feeds[0].sign < 0:
                    yield f"const {real} w{len(names)} = {names[feeds]};"
                    names[feeds] = f"w{len(names)}"

        yield from [f"{real} *x = state->x;"] * bool(self.count)
        for stage in self.all:
            yield from declared(zip(stage.system.d, stage.inputs))
            terms = [
                *zip(stage.system.c, self.states[stage.output]),
                *zip(stage.system.d, map(names.get, stage.inputs)),
            ]
            k = int(stage.output[1:]) if stage.output[0] == "v" else None
            yield f"const {real} {stage.output} = {self._sum([*terms, (k in self.biased, f'state->bias{k}')])};"
            if k is not None:
                yield f"const {real} u{k} = {self._clipped(stage.output, k)};"
                if any(feed.signal == f"q{k}" for other in self.all for feeds in other.inputs for feed in feeds):
                    yield f"const {real} q{k} = u{k} - v{k}; /* fed back, so that the states do not wind up */"
        for stage in self.all:
            states = self.states[stage.output]
            for own, driven in zip(stage.system.a, stage.system.b):
                yield from declared(zip(driven, stage.inputs))
                # The inputs are summed first: they cancel in a steady state, and would swamp the states' small terms.
                terms = [*zip(driven, map(names.get, stage.inputs)), *zip(own, states)]
                lost = (self.is_compensated, f"state->lost[{len(changes)}]")
                yield f"const {real} dx{len(changes)} = {self._sum([*terms, lost])};"
                changes.append(f"dx{len(changes)}")
        yield from (f"const {real} next{k} = x[{k}] + {change};" for k, change in enumerate(changes))
        results = [*self._samples(), *(stage.output for stage in self.all), *(f"next{k}" for k in range(self.count))]
        yield f"if ({self._probe(results)} == {self._number(0)}) {{ /* all are finite */"
        yield from (f"    {line}" for line in self._commit())
        yield "}"
        yield from (f"(void)u{k};" for k in range(self.actuators.start))
        if self.shape.actuators == 1:
            yield "return state->last[0];"
        else:
            yield f"for (int k = 0; k < {self.shape.actuators}; ++k) u[k] = state->last[k];"

    def _commit(self) -> Iterator[str]:
        for k in range(self.count):
            yield from [f"state->lost[{k}] = dx{k} - (next{k} - x[{k}]);"] * self.is_compensated
            yield f"x[{k}] = next{k};"
        for signal, length in self.lines.items():
            yield f"state->past_{signal}[state->at_{signal}] = {self._name(signal)};"
            yield f"state->at_{signal} = (state->at_{signal} + 1) % {length};"
        yield from (f"state->last[{index}] = u{k};" for index, k in enumerate(self.actuators))

    def _hold(self, k: int, stage: Stage, inputs: Sequence[str]) -> Iterator[str]:
        """Set a stage's bias, which is for an error of 0, and its states."""
        (a, b, _, d), states = stage.system, self.states[stage.output]
        if k in self.biased:
            outer = (
                {f"u{k - 1}": f"y{k}"}
                if self.actuators.start
                else {f"r{j}": f"y{j}" for j in range(self.shape.sensors)}
            )
            settled = (
                self._at_rest(tuple(x._replace(signal=outer.get(x.signal, x.signal)) for x in feeds))
                for feeds in stage.inputs
            )
            yield f"state->bias{k} = {self._sum([(1, f'u{k}'), *zip(-stage.gains_at_rest(), settled)])};"
        for row, state in enumerate(states):
            if row:
                scale = -1 / a[row - 1, row]
                terms = [*zip(b[row - 1] * scale, inputs), *zip(a[row - 1, :row] * scale, states)]
            else:
                terms = [(1, f"u{k}"), (-(k in self.biased), f"state->bias{k}"), *zip(-d, inputs)]
            yield f"{state} = {self._sum(terms)};"

    def _at_rest(self, feeds: Feeds) -> str:
        """An input's value when nothing has moved or been cut."""
        signs: dict[str, int] = {}
        for feed in (feed for feed in feeds if feed.signal[0] not in "qm"):
            name = self._name(feed.signal.replace("v", "u"))
            signs[name] = signs.get(name, 0) + feed.sign
        text = self._sum((sign, name) for name, sign in signs.items())
        return f"({text})" if " " in text or text[0] == "-" else text

    def _read(self, feed: Feed) -> str:
        if not feed.lag:
            return self._name(feed.signal)
        length, at = self.lines[feed.signal], f"state->at_{feed.signal}"
        return f"state->past_{feed.signal}[{at if feed.lag == length else f'({at} + {length - feed.lag}) % {length}'}]"

    def _name(self, signal: str) -> str:
        return _element(signal[0], int(signal[1:]), self.shape.size(signal[0])) if signal[0] in "ry" else signal

    def _samples(self) -> list[str]:
        return [self._name(f"{port}{k}") for port in "ry" for k in range(self.shape.size(port))]

    def _probe(self, names: Sequence[str]) -> str:
        """x - x is 0 for a finite x, and NaN for any other."""
        return " + ".join(f"({name} - {name})" for name in names)

    def _clipped(self, value: str, stage: int) -> str:
        ends = [(side, self._inward(x, side)) for side, x in zip("<>", self.limits[stage]) if math.isfinite(x)]
        return "".join(f"{value} {side} {x} ? {x} : " for side, x in ends) + value

    def _inward(self, limit: float, side: str) -> str:
        """A limit that a float cannot hold is rounded to the safe side."""
        if self.real == "double":
            return self._number(limit)
        rounded = np.float32(np.clip(limit, -3e38, 3e38))
        is_outside = float(rounded) < limit if side == "<" else float(rounded) > limit
        return self._number(
            float(np.nextafter(rounded, np.float32(math.inf if side == "<" else -math.inf)) if is_outside else rounded)
        )

    def _sum(self, terms: Iterable[tuple[float, str | None]]) -> str:
        text, zero = "", self._number(0)
        for weight, name in terms:
            if weight and name != zero:
                product = f"{name}" if abs(weight) == 1 else f"{self._number(abs(weight))} * {name}"
                text += f" {'-' if weight < 0 else '+'} {product}" if text else "-" * bool(weight < 0) + product
        return text or zero

    def _number(self, value: float) -> str:
        """The fewest digits that give back the very float, whatever the user has told NumPy to print."""
        with np.printoptions(legacy=False):
            return repr(float(value)) if self.real == "double" else f"{np.float32(value)!s}f"


def _element(port: str, index: int, size: int) -> str:
    return port if size == 1 else f"{port}[{index}]"


def _pair(limits: object) -> Limits:
    if limits is None:
        return UNLIMITED
    try:
        ends = zip(limits if isinstance(limits, Iterable) else (), UNLIMITED, strict=True)
        low, high = (end if x is None else float(as_expr(x, "it")) for x, end in ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise SpecError(f"limits is {limits!r}: give (low, high) with low < high, and None for a side without a limit")
    return low, high


def _in_comment(text: str) -> str:
    """Printable ASCII that can neither end the comment, open another, nor hold a trigraph or a line splice."""
    plain = re.sub(r"[^ -\[\]-~]", lambda match: f"&#{ord(match[0])};", spelt_out(text))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)
