"""The four ways to turn a bound in time into polynomial conditions, and their options."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from tdsl.algebra.errors import SpecError
from tdsl.placement.lifting.symbols import u, v


class _Method:
    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in fields(self))  # type: ignore[arg-type]
        options = ", ".join(f"{name}={_shown(value)}" for name, value in given if value is not None)
        return f"{type(self).__name__}({options})"


@dataclass(frozen=True, repr=False)
class RealPoles(_Method):
    """With distinct real poles a response is a polynomial in λ = exp(-t/m), on 0 <= λ <= 1. It is exact.

    Examples
    --------
    >>> from tdsl import Problem, s, t, y
    >>> program = Problem(1 / (s + 1), y(t) >= 0, poles=[-2, -3]).compile(RealPoles())
    >>> program.conditions[0].divisor
    1 - λ
    """


@dataclass(frozen=True, repr=False)
class Envelope(_Method):
    """Each oscillating mode 2a cos βt + 2b sin βt gives way to a bound on its size, which leaves a polynomial in λ.

    Parameters
    ----------
    norm : {1, 2}
        The bound is 2|a| + 2|b|, as in the paper, or the tighter 2 sqrt(a² + b²).

    Examples
    --------
    >>> from tdsl import Problem, s, t, y
    >>> Problem(1 / (s + 1), y(t) <= 2, poles=[-1 + 2j, -2 + 4j]).solve(Envelope(norm=2)).method
    Envelope(norm=2)
    """

    norm: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.norm, bool) or self.norm not in (1, 2):
            raise SpecError(f"Envelope(norm={self.norm!r}) is not a norm that it knows: use 1 or 2")
        object.__setattr__(self, "norm", int(self.norm))


@dataclass(frozen=True, repr=False)
class Cylinder(_Method):
    """A response as a polynomial in λ = exp(-τ), u = cos θτ and v = sin θτ, on regions that hold that curve.

    The regions are those of the paper's Algorithm 1. What is left out is chosen, and refined by `solve`.

    Parameters
    ----------
    theta : number, optional
        θ. Each frequency, times m, must be a whole multiple of it.
    epsilon : float, optional
        The most by which ψ may miss exp(-τ), and the λ at which the tail region begins.
    arc : float, optional
        The longest arc T, in τ. Without `degree`, each ψ's degree is raised until it fits.
    degree : int, optional
        The degree K of every ψ. Arcs are split until it fits.
    relaxation_order : int, optional
        Half the degree of the Putinar certificates.
    psi : list of Expr, optional
        Your own ψ, one for each of equal arcs from τ = 0 to -ln ε, as polynomials in `tdsl.lifted.u` and `.v`. It needs
        `epsilon`, or `arc` to give it. That is then the half-width of every band.

    Examples
    --------
    >>> from tdsl import Problem, s, t, y
    >>> problem = Problem(1 / (s + 1), y(t) <= 1.1, poles=[-1 + 2j, -2 + 4j])
    >>> len(problem.compile(Cylinder(theta=1, epsilon=0.01, arc=2.4)).regions)
    3
    """

    theta: Expr | float | None = None
    epsilon: float | None = None
    arc: float | None = None
    degree: int | None = None
    relaxation_order: int | None = None
    psi: tuple[Expr, ...] | None = None

    def __post_init__(self) -> None:
        if self.theta is not None:
            _real("theta", self.theta, math.inf)
        for name, below in (("epsilon", 1.0), ("arc", math.inf)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _real(name, getattr(self, name), below))
        for name in ("degree", "relaxation_order"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _count(name, getattr(self, name)))
        if self.psi is not None:
            self._read_psi()

    def _read_psi(self) -> None:
        psi = _polynomials(self.psi)
        object.__setattr__(self, "psi", psi)
        if self.epsilon is None:
            if self.arc is None:
                raise SpecError("Cylinder(psi=...) does not say where its arcs end: give the epsilon that it fits to")
            object.__setattr__(self, "epsilon", _real("epsilon", math.exp(-self.arc * len(psi)), 1.0))
        if self.degree is not None and self.degree < (own := max(sympy.total_degree(each, u, v) for each in psi)):
            raise SpecError(f"Cylinder(psi=..., degree={self.degree}) has a ψ of degree {own}: leave out degree")


@dataclass(frozen=True, repr=False)
class Segments(_Method):
    """Polynomials in local time on segments of the time axis, for any poles and the whole language.

    Examples
    --------
    >>> from tdsl import Problem, s, t, y
    >>> program = Problem(1 / (s + 1), y(t) <= 1.1, poles=[-1.37, -1.37, -2.09]).compile(Segments())
    >>> program.regions[0].start, program.regions[-1].stop
    (0, oo)
    """


Method = RealPoles | Envelope | Cylinder | Segments


def _real(name: str, value: Any, below: float) -> float:
    try:
        number = math.nan if isinstance(value, bool | str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 < number < below:
        wanted = "a finite number above 0" if math.isinf(below) else f"a number between 0 and {below:g}"
        raise SpecError(f"Cylinder({name}={value!r}) is out of range: give {wanted}, or leave it out")
    return number


def _count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise SpecError(f"Cylinder({name}={value!r}) is out of range: give a whole number from 1 up, or leave it out")
    return int(value)


def _polynomials(psi: object) -> tuple[Expr, ...]:
    remedy = "give a list of polynomials in tdsl.lifted.u and tdsl.lifted.v, one for each arc"
    if not isinstance(psi, list | tuple | np.ndarray | sympy.Tuple) or not len(psi):
        raise SpecError(f"Cylinder(psi={psi!r}) is not a list of polynomials: {remedy}")
    read = []
    for item in psi:
        try:
            expr = sympy.sympify(item.as_expr() if isinstance(item, sympy.Poly) else item, strict=True)
        except sympy.SympifyError:
            expr = None
        if isinstance(expr, sympy.Expr):
            expr = expr.xreplace({own: ours for own in expr.free_symbols for ours in (u, v) if own.name == ours.name})
        if not (
            isinstance(expr, sympy.Expr)
            and expr.free_symbols <= {u, v}
            and expr.is_polynomial(u, v)
            and not expr.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo)
            and expr.is_real is not False
            and not expr.has(sympy.I)
        ):
            raise SpecError(f"{item!r} in Cylinder(psi=...) is not a real polynomial in u and v: {remedy}")
        read.append(expr)
    return tuple(read)


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{len(value)} polynomial{'s' * (len(value) > 1)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
