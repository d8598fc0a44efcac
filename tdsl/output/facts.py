"""The labelled lines and the warnings of a summary."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy
from flint import acb

from tdsl.algebra.delayed import Transfers
from tdsl.algebra.errors import TdslError
from tdsl.algebra.numbers import precision
from tdsl.analysis.evaluation import one_controller
from tdsl.analysis.margins import Margins
from tdsl.language.constants import to_sympy
from tdsl.language.models.model import Model
from tdsl.language.statement import Case, Statement
from tdsl.language.structures import Arrangement, Structure, as_typed, put_values
from tdsl.output.summary import Fact
from tdsl.output.text import decimal_text, equation, expression_text
from tdsl.system.loop import Loop, Shape

NOISY = 25.0
"""A noise gain of this many times the controller's gain at crossover earns a warning. A PID with n = 20 gets none."""

_LONG_MODEL = 300


def controller_facts(statement: Statement) -> Iterator[Fact]:
    """The structure with its gains, and C and F."""
    values = {name: to_sympy(value) for name, value in statement.values.items()}
    lines: list[str] = []
    paths: list[str] = []
    if isinstance(statement.controller, Structure):
        lines += _structure(put_values(statement.controller, values))
    try:
        law = one_controller(statement).control_law()
    except TdslError:  # it holds a parameter that has a range
        for shown, model in ((lines, statement.controller), (paths, statement.reference_path)):
            shown += [expression_text(put_values(model.expr, values))] if isinstance(model, Model) else []
    else:
        variable = "z" if law.discrete else "s"
        if not lines or statement.shape == Shape():
            lines += _equations("C", law.feedback, variable)
            if statement.reference_path is not None or law.forward != law.feedback:
                paths += _equations("F", law.forward, variable)
    yield from _under("controller", lines)
    yield from _under("reference", paths)


def plant_facts(statement: Statement, expanded: bool = False) -> Iterator[Fact]:
    """The plant as it was written, or `expanded` into the polynomials that its poles were placed with."""
    if expanded:
        yield "plant", equation("P", statement.plant_transfers()[0][0])
    else:
        yield from _under("plant", [_model(name, model) for name, model in statement.plants.items()])
    if statement.sampling is not None:
        yield "sampling", _sampling(statement)


def is_discrete(statement: Statement) -> bool:
    """Whether the plant has no time between its samples."""
    return statement.sampling is not None and any(model.variable == "z" for model in statement.plants.values())


def parameter_facts(statement: Statement) -> Iterator[Fact]:
    if given := [f"{key} {_value(x)}" for key, x in statement.parameters.items() if str(key) != str(x)]:
        yield "parameters", ", ".join(given)


def unknown_facts(statement: Statement) -> Iterator[Fact]:
    """The values of the symbols that neither the controller's line nor the objective's gives."""
    shown = {str(statement.minimize), str(statement.maximize)}
    if isinstance(statement.controller, Structure):
        shown |= {x.name for x in statement.controller.free_symbols}
    gains = {x.name for x in replace(statement, values={}).unknowns}
    for label, names, digits in (("tuned", gains, 15), ("unknowns", statement.values.keys() - gains, 4)):
        values = {name: statement.values[name] for name in sorted(names - shown) if name in statement.values}
        if values:
            yield label, ", ".join(f"{name} = {decimal_text(x, digits)[0]}" for name, x in values.items())


def margin_facts(margins: Margins, is_set: bool) -> Iterator[Fact]:
    yield "margins", str(margins) + " (the worst found of each)" * (is_set and math.isfinite(margins.ms))
    if math.isfinite(margins.ms) and not math.isnan(margins.noise_gain):
        gain = f"{margins.noise_gain:.4g}" if math.isfinite(margins.noise_gain) else "unlimited"
        yield "noise gain", f"{gain}, from the sensor to u"


def assumption_notes(case: Case, is_design: bool) -> Iterator[str]:
    if case.rounded:
        when = ", and the rounded problem proved" if is_design else " before the check"
        yield f"These constants were rounded to 15 digits{when}: {', '.join(case.rounded)}."
    if case.repairs:
        yield (
            f"What looks like round-off was repaired, to propose and not to decide: {'; '.join(case.repairs)}. "
            "A check that rests on a repair says so."
        )


def controller_warnings(loop: Loop, margins: Margins) -> Iterator[str]:
    if not margins.controller_stable:
        yield "Warning: the controller itself is unstable, so it can diverge if the loop opens or u saturates."
    if math.isinf(margins.noise_gain):
        yield "Warning: the controller differentiates without a filter, so its gain from sensor noise is unlimited."
    elif (ratio := margins.noise_gain / _gain_at(loop, margins.crossover)) > NOISY:
        yield (
            f"Warning: the noise gain, {margins.noise_gain:.4g}, is {ratio:.0f} times the controller's gain at "
            "crossover, so sensor noise will work the actuator. Consider a bound on hinf(CS(s))."
        )


def _gain_at(loop: Loop, frequency: float) -> float:
    """The root of the sum of the squared gains of the controller's entries; nan without a crossover."""
    with precision(128):
        point = acb(0, frequency)
        return math.hypot(*(float(abs(x.num.at(point) / x.den.at(point))) for row in loop.controller for x in row))


def _structure(form: Structure) -> list[str]:
    """A block to a line, under the output that it measures."""
    if not isinstance(form, Arrangement):
        return [str(form)]
    blocks = (str(part) if isinstance(part, Structure) else as_typed(part) for part in form.parts)
    return [form.kind, *(f"on y[{k}]: {block}" for k, block in enumerate(blocks))]


def _equations(letter: str, block: Transfers, variable: str) -> list[str]:
    if len(block) == len(block[0]) == 1:
        return [equation(letter, block[0][0], variable)]
    return [
        equation(f"{letter}[{i}, {k}]", entry, variable)
        for i, row in enumerate(block)
        for k, entry in enumerate(row)
        if entry
    ] or [f"{letter} = 0"]


def _model(name: str | None, model: Model) -> str:
    text = expression_text(model.expr)
    if len(text) > _LONG_MODEL * model.size[0] * model.size[1]:
        text = "a model of high order, which a saved file holds in full"
        with suppress(TdslError):
            text = f"a model of order {Statement(model).plant_system().modes.degree()}"
    return text if name is None else f"{name}: {text}"


def _sampling(statement: Statement) -> str:
    scope = "at the samples only, since the plant is discrete" if is_discrete(statement) else "between the samples too"
    return f"{statement.sampling!r}; bounds hold {scope}"


def _value(value: object) -> str:
    if isinstance(value, sympy.Union):
        return " or ".join(map(_value, value.args))
    if isinstance(value, sympy.Interval):
        return f"in [{expression_text(value.start.evalf(12))}, {expression_text(value.end.evalf(12))}]"
    return f"{'in' if isinstance(value, sympy.Set | set | frozenset) else '='} {expression_text(value)}"


def _under(label: str, lines: list[str]) -> Iterator[Fact]:
    return (("" if k else label, line) for k, line in enumerate(lines))
