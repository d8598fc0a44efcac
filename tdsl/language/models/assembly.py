"""Models with every symbol valued, as exact plants and control laws. Hidden unstable modes are refused here."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.algebra.delayed import Quasi, Transfers
from tdsl.algebra.errors import SpecError
from tdsl.algebra.polynomials import Poly, is_hurwitz, is_schur, valuation
from tdsl.language.constants import Constants, to_sympy
from tdsl.language.models.model import Model
from tdsl.language.models.transfers import TransferReader, Written
from tdsl.language.symbols import s, z
from tdsl.system.matrix import ControlLaw, LinearSystem, side_by_side
from tdsl.system.matrix_poles import false_zeros


class _Exact(NamedTuple):
    """A model's entries, and polynomials of poles that it shows. Any realisation of it as written has each of them."""

    entries: Transfers
    shown: list[Poly]
    role: str


@dataclass(frozen=True)
class Assembler:
    """`stated` puts the parameters into an expression, and `parameters` are their names."""

    constants: Constants = field(default_factory=Constants)
    stated: Callable[[Expr], Expr] = lambda expr: expr
    parameters: frozenset[str] = frozenset()
    values: Mapping[str, Expr] = field(default_factory=dict)

    def system(self, model: Model, role: str) -> LinearSystem:
        """Any system, in lowest terms."""
        return LinearSystem.minimal(self._exact(model, role).entries, self.is_discrete(model))

    def plant(self, model: Model, role: str = "the plant") -> LinearSystem:
        exact = self._exact(model, role)
        process = LinearSystem.minimal(exact.entries, self.is_discrete(model))
        _refuse_hidden_modes([exact], process.modes, process.discrete)
        return process

    def law(self, paths: Sequence[tuple[Model, Model]]) -> ControlLaw:
        """From (C, F), or from those of each block of a cascade."""
        models = [model for pair in paths for model in pair]
        discrete = any(map(self.is_discrete, models))
        blocks = []
        for feedback, forward in paths:
            c = self._exact(feedback, "the controller")
            f = c if forward is feedback else self._exact(forward, "the reference path")
            block = ControlLaw.minimal(c.entries, f.entries, discrete)
            for model, exact in ((feedback, c), (forward, f)):
                if discrete and not self.is_discrete(model) and not _is_static(exact.entries):
                    raise SpecError(
                        f"{exact.role} holds {model.expr}, a function of s, beside a function of z: give every part of "
                        "the controller in s, or every part in z"
                    )
            _refuse_hidden_modes([c, f], block.modes, discrete)
            if false_zeros(side_by_side(c.entries, f.entries), block.modes):
                raise SpecError(
                    "the controller has a pole at 0 that its delays cancel, as (1 - exp(-s))/s or a Smith predictor "
                    "for an integrator has. Built as written, it holds an integrator that no feedback can move: write "
                    "a moving average as a sum of delays, or put it in the plant"
                )
            blocks.append(block)
        return blocks[0] if len(blocks) == 1 else ControlLaw.cascade(blocks)

    def number(self, expr: Expr) -> fmpq:
        return self.constants.number(expr.xreplace({x: self._value_of(x) for x in expr.free_symbols}))

    def is_discrete(self, model: Model) -> bool:
        named = "z" in self.parameters or "z" in self.values
        return model.dt is not None or (model.variable == "z" and not named)

    def _value_of(self, symbol: sympy.Symbol) -> Expr:
        if symbol.name in self.parameters:
            value = self.stated(symbol)
            return value.xreplace({x: self.values[x.name] for x in value.free_symbols if x.name in self.values})
        return self.values.get(symbol.name, symbol)

    def _exact(self, model: Model, role: str) -> _Exact:
        values = {x: self._value_of(x) for x in model.atoms if x.name != "s"}
        reader = TransferReader(self.constants, role, "z" if self.is_discrete(model) else "s", values)
        infinite = {x: value for x, value in values.items() if value.has(sympy.oo, -sympy.oo)}  # as Ti in 1/(Ti*s)
        rows = [[reader.causal(entry.xreplace(infinite)) for entry in row] for row in model.entries]
        shown = list(_cancelled_poles(rows))
        if model.modes != 1:
            shown.append(reader.read(model.modes).transfer.num.content())
        return _Exact(tuple(tuple(x.transfer for x in row) for row in rows), shown, role)


def _cancelled_poles(rows: Sequence[Sequence[Written]]) -> Iterator[Poly]:
    """An entry on its own has them beside those that it keeps. In a coupled matrix they may be other entries' poles."""
    for row in rows:
        for entry, column in zip(row, zip(*rows)):
            if entry.cancelled.degree() > 0:
                is_coupled = any(other is not entry and other.value for other in (*row, *column))
                yield entry.cancelled if is_coupled else entry.cancelled * _algebraic_zeros(entry.transfer.den)


def _algebraic_zeros(function: Quasi) -> Poly:
    """The polynomial of all that it can share with a polynomial. Delays may add zeros at 0, and nowhere else."""
    content = function.content()
    return content.left_shift(function.order_at_zero() - valuation(content))


def _is_static(entries: Transfers) -> bool:
    return all(x.rational is not None and max(x.num.degree(), x.den.degree()) <= 0 for row in entries for x in row)


def _refuse_hidden_modes(parts: Sequence[_Exact], modes: Quasi, discrete: bool) -> None:
    for part in parts:
        for shown in part.shown:
            hidden = shown // shown.gcd(_algebraic_zeros(modes))
            if not (is_schur(hidden) if discrete else is_hurwitz(hidden)):
                factor = to_sympy(hidden, z if discrete else s)
                raise SpecError(
                    f"{part.role} has the unstable factor {factor if hidden.degree() < 5 else factor.n(6)} in both "
                    "numerator and denominator, a hidden mode that no feedback can move. If it is only an artefact of "
                    "the model, cancel it, as sympy.cancel does"
                )
