"""A discrete controller as C99."""

import math
import re
from collections.abc import Iterable, Sequence
from string import Template
from typing import Any

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import to_float
from tdsl.analysis.discrete_controller import EXCESS, MEASUREMENT, REFERENCE, Sampled
from tdsl.language.constants import as_expr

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

typedef struct {
    double x[$size];
} ${name}_state;

/* Put the controller at rest. Call this before the first step. */
void ${name}_reset(${name}_state *state);

/* Call this every ${name}_DT with the reference and the measurement, and hold the result until the next call. */
double ${name}_step(${name}_state *state, double r, double y);

/* Compile this file once. To include it elsewhere as a header, define ${name}_HEADER first. */
#ifndef ${name}_HEADER

void ${name}_reset(${name}_state *state)
{
    for (int k = 0; k < $size; ++k) state->x[k] = 0.0;
}

double ${name}_step(${name}_state *state, double r, double y)
{
$step
}

#endif
#endif
""")


def c_source(sampled: Sampled, name: str, limits: Any, comment: Sequence[str]) -> str:
    """One file that needs no header or library: name_state, name_reset and name_step."""
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name) or name in _KEYWORDS:
        raise SpecError(
            f"the name {name!r} is not a C identifier: use a letter and then letters, digits and _, and no keyword, "
            'as in "speed_loop"'
        )
    return _FILE.substitute(
        name=name,
        comment="\n".join(f" * {_in_comment(line)}".rstrip() for line in comment),
        dt=repr(to_float(sampled.dt)),
        size=max(len(sampled.controller.a), 1),
        step="\n".join(f"    {line}" for line in _step(sampled, _limits(limits))),
    )


def _step(sampled: Sampled, limits: tuple[float, float]) -> list[str]:
    a, b, c, d = sampled.controller
    states = [f"x[{k}]" for k in range(len(a))]
    lines = ["double *x = state->x;" if states else "(void)state;"]
    inputs = {REFERENCE: "r", MEASUREMENT: "y"}
    if sampled.loop.f == sampled.loop.d:
        inputs = {REFERENCE: "e"}
        lines.append("const double e = r - y;")
    lines += [f"(void){x};" for k, x in inputs.items() if not (d[k] or b[:, k].any())]
    command = _sum([*zip(c, states), *((d[k], x) for k, x in inputs.items())])
    if all(map(math.isinf, limits)):
        lines.append(f"const double u = {command};")
    else:
        clipped = "".join(f"v {side} {x!r} ? {x!r} : " for side, x in zip("<>", limits) if math.isfinite(x))
        lines += [f"const double v = {command};", f"const double u = {clipped}v;"]
        if b[:, EXCESS].any():
            inputs[EXCESS] = "cut"
            lines.append("const double cut = u - v; /* fed back, so that the states do not wind up */")
    for k, row in enumerate(a):
        # The inputs are summed first: they cancel in a steady state, and would swamp the states' small terms.
        terms = [*((b[k, column], x) for column, x in inputs.items()), *zip(row, states)]
        lines.append(f"const double dx{k} = {_sum(terms)};")
    return [*lines, *(f"{x} += dx{k};" for k, x in enumerate(states)), "return u;"]


def _sum(terms: Iterable[tuple[float, str]]) -> str:
    text = ""
    for weight, name in terms:
        if weight:
            product = name if abs(weight) == 1 else f"{float(abs(weight))!r} * {name}"
            text += f" {'-' if weight < 0 else '+'} {product}" if text else "-" * bool(weight < 0) + product
    return text or "0.0"


def _limits(limits: Any) -> tuple[float, float]:
    if limits is None:
        return -math.inf, math.inf
    try:
        low, high = (
            end if x is None else float(as_expr(x, "it")) for x, end in zip(limits, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise SpecError(f"limits is {limits!r}: give (low, high) with low < high, and None for a side without a limit")
    return low, high


def _in_comment(text: str) -> str:
    """Printable ASCII that can neither end the comment, open another, nor hold a trigraph or a line splice."""
    plain = text.replace("≈", "~").encode("ascii", "xmlcharrefreplace").decode()
    plain = re.sub(r"[^ -\[\]-~]", lambda match: f"&#{ord(match[0])};", plain)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)
