"""The repairs of the computed models that `transfer_function` has turned into expressions.

An expression has the numbers as given, and no place for a repair. Its numerators and denominators are remembered here,
so that transfer_function(G)*exp(-s) is read as G is. They hold the last bits of round-off, which nobody types.
"""

from collections.abc import Iterable
from dataclasses import replace

import sympy
from sympy import Expr

from tdsl.language.models.model import Model
from tdsl.language.models.ratios import NumericRatio
from tdsl.language.models.repairs import side_differences
from tdsl.language.symbols import z

_MEANT: dict[Expr, tuple[Expr, tuple[str, ...]]] = {}
"""For a polynomial as given: the repaired one, and how it differs."""


def remember(ratios: Iterable[NumericRatio]) -> None:
    for ratio in ratios:
        sides = zip(("zero", "pole"), ratio.given, ratio.repaired.given, (ratio.num, ratio.den))
        for (noun, old, new, given), meant in zip(sides, (ratio.repaired.num, ratio.repaired.den)):
            if given.is_Add and old != new:
                _MEANT[given] = meant, tuple(side_differences(noun, old, new, ratio.variable == z))


def with_remembered_repair(model: Model) -> Model:
    """The model of an expression, with the repair of the converted polynomials that stand in it."""
    sums = model.expr.atoms(sympy.Add) if _MEANT else ()
    if not (found := {x: _MEANT[x] for x in sums if x in _MEANT}):
        return model
    repaired = Model(model.expr.xreplace({given: meant for given, (meant, _) in found.items()}))
    return replace(model, repaired=repaired, repairs=tuple(sorted({x for _, texts in found.values() for x in texts})))
