"""The closed-loop maps S, T, CS, PS, S_in and T_in, and the nodes of weighted and stacked ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import sympy
from sympy import Expr, Tuple
from sympy.core.symbol import Str
from sympy.printing.printer import Printer

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import as_expr
from tdsl.language.nodes import BLANK, Quantity, as_index
from tdsl.language.symbols import is_named, s
from tdsl.language.systems import is_foreign, system_expr

MAPS = {"S": ("yw", 1), "T": ("yn", -1), "CS": ("un", -1), "PS": ("yd", 1), "S_in": ("ud", 1), "T_in": ("ud", -1)}
"""Each closed-loop map, as its two ports and a sign. S_in has the identity beside that."""


def _with_systems(operation: Callable[[Expr, Expr], Expr], reflected: bool = False) -> Callable[[Expr, object], Expr]:
    def method(self: Expr, other: object) -> Expr:
        is_system = isinstance(other, tuple | list) or is_foreign(other) or _is_matrix(other)
        try:
            operand = as_system(other, "a weight") if is_system else sympy.sympify(other, strict=True)
        except sympy.SympifyError:
            return NotImplemented
        return operation(operand, self) if reflected else operation(self, operand)

    return method


def _product(left: Expr, right: Expr) -> Expr:
    return (MatrixProduct if left.has(SystemMatrix) or right.has(SystemMatrix) else sympy.Mul)(left, right)


class SystemNode(Quantity):
    """A function of s that may be a matrix. SymPy takes it for a scalar, so a product with a matrix keeps its order.

    Another package's system may weight it.
    """

    # sympy.physics.control's TransferFunction refuses a product with anything but a system, which it knows by these.
    is_StateSpace_object = True
    num_inputs = num_outputs = 1
    _op_priority = 10.5  # above a Matrix's, which would multiply each of its entries by this
    __array_ufunc__ = None

    __mul__ = __matmul__ = _with_systems(_product)
    __rmul__ = __rmatmul__ = _with_systems(_product, reflected=True)
    __add__ = __radd__ = _with_systems(sympy.Add)
    __sub__ = _with_systems(lambda left, right: sympy.Add(left, -right))
    __rsub__ = _with_systems(lambda left, right: sympy.Add(left, -right), reflected=True)
    __truediv__ = _with_systems(lambda left, right: sympy.Mul(left, right**-1))


class LoopMap(SystemNode):
    """LoopMap(name, index, argument): a closed-loop map, or its entry if the index is not blank, at that value of s."""

    @property
    def word(self) -> str:
        return str(self.args[0].name)

    @property
    def index(self) -> tuple[int, ...]:
        return tuple(map(int, self.args[1].name.split()))

    @property
    def argument(self) -> Expr:
        return self.args[2]

    def __getitem__(self, index: tuple[int, int]) -> LoopMap:
        if self.index or not isinstance(index, tuple) or len(index) != 2:
            raise SpecError(f"{self} cannot take the index {index}: a map has one row and column, as in S(s)[0, 1]")
        return LoopMap(self.args[0], Str(" ".join(str(as_index(k, self)) for k in index)), self.argument)

    def _sympystr(self, printer: Printer) -> str:
        return f"{self.word}({printer._print(self.argument)}){list(self.index) or ''}"

    def _tex(self, printer: Printer) -> str:
        name = self.word.replace("_in", "_{in}")
        return rf"\mathit{{{name}}}({printer._print(self.argument)}){list(self.index) or ''}"


class SystemMatrix(SystemNode):
    """SystemMatrix(*rows): a matrix of weights or of maps, whose rows are Tuples."""

    def _sympystr(self, printer: Printer) -> str:
        return f"Matrix({printer._print([list(row) for row in self.args])})"

    def _tex(self, printer: Printer) -> str:
        rows = (" & ".join(map(printer._print, row)) for row in self.args)
        return r"\left[\begin{matrix}" + r"\\".join(rows) + r"\end{matrix}\right]"


class MatrixProduct(SystemNode):
    """MatrixProduct(left, right): a product in that order."""

    def _sympystr(self, printer: Printer) -> str:
        return "*".join(f"({printer._print(x)})" if x.is_Add else printer._print(x) for x in self.args)

    def _tex(self, printer: Printer) -> str:
        return " ".join(rf"\left({printer._print(x)}\right)" if x.is_Add else printer._print(x) for x in self.args)


@dataclass(frozen=True, repr=False)
class ClosedLoopMap:
    """S = (1 + PC)⁻¹, T = 1 - S, CS and PS; and at the plant's input, S_in = (1 + CP)⁻¹ and T_in = 1 - S_in.

    Call it with s for a norm, or with I*w for its value at the frequency w. Index it for one entry of the matrix.

    Examples
    --------
    >>> from sympy import Abs, I
    >>> from tdsl import hinf
    >>> hinf(T(s)[0, 1]) <= 2, Abs(S(10 * I)) <= 0.5
    (hinf(T(s)[0, 1]) <= 2, Abs(S(10*I)) <= 0.5)
    """

    node: LoopMap

    __iter__ = None
    __array_ufunc__ = None
    _op_priority = SystemNode._op_priority

    @property
    def name(self) -> str:
        return self.node.word

    def __call__(self, variable: object) -> Expr:
        point = s if is_named(variable, "s") else as_expr(variable, f"the argument of {self}")
        if point.is_number and point.as_real_imag()[0].is_zero is not True:
            raise SpecError(
                f"{self}({variable}): a closed-loop map is a function of s, so write {self}(s), or Abs({self}(I*w)) "
                "for its gain at the frequency w"
            )
        return LoopMap(*self.node.args[:2], point)

    def __getitem__(self, index: tuple[int, int]) -> ClosedLoopMap:
        return ClosedLoopMap(self.node[index])

    def _sympy_(self) -> Expr:
        return self.node

    def __add__(self, other: object) -> Expr:
        return self.node + other

    __radd__ = __add__

    def __sub__(self, other: object) -> Expr:
        return self.node - other

    def __rsub__(self, other: object) -> Expr:
        return self.node.__rsub__(other)

    def __neg__(self) -> Expr:
        return -self.node

    def __mul__(self, weight: object) -> Expr:
        return self.node * weight

    def __rmul__(self, weight: object) -> Expr:
        return self.node.__rmul__(weight)

    def __truediv__(self, weight: object) -> Expr:
        return self.node / weight

    def __le__(self, other: object) -> NoReturn:
        raise SpecError(f"{self} is a transfer function: bound its norm, as in hinf({self.node}) <= 2")

    __ge__ = __lt__ = __gt__ = __le__

    def __repr__(self) -> str:
        return f"{self.name}{list(self.node.index) or ''}"


def as_system(value: object, role: str) -> Expr:
    """A weight, a filter or a map, as an expression. A matrix becomes a SystemMatrix."""
    if isinstance(value, ClosedLoopMap):
        return value.node
    if isinstance(value, list | tuple) and _holds_map(value):  # two would be taken for (num, den)
        raise SpecError(f"{role} is the list {value}: stack closed-loop maps in a Matrix, as Matrix([S(s), CS(s)])")
    if not _is_matrix(value):
        value = system_expr(value, role)
    if not _is_matrix(value):
        return value
    rows = [[as_system(entry, f"an entry of {role}") for entry in row] for row in value.tolist()]  # type: ignore[attr-defined]
    if not rows or not rows[0]:
        raise SpecError(f"{role} is an empty matrix: give it entries")
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else SystemMatrix(*(Tuple(*row) for row in rows))


def _holds_map(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_map, value))
    return isinstance(value, ClosedLoopMap) or (isinstance(value, Expr) and bool(value.has(LoopMap)))


def _is_matrix(value: object) -> bool:
    return bool(getattr(value, "is_Matrix", False)) or (getattr(value, "ndim", 0) == 2 and hasattr(value, "tolist"))


S, T, CS, PS, S_in, T_in = (ClosedLoopMap(LoopMap(Str(name), BLANK, s)) for name in MAPS)
