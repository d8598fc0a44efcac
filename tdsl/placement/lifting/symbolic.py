"""Modes, bases and regions written out in SymPy, for display."""

import math
from collections.abc import Sequence

import sympy
from flint import fmpq
from sympy import Expr

from tdsl.language.constants import to_sympy
from tdsl.language.symbols import t
from tdsl.placement.lifting import symbols
from tdsl.placement.lifting.bases import cylinder_terms
from tdsl.placement.lifting.forms import LiftedForm
from tdsl.placement.lifting.modes import ExactMode
from tdsl.placement.lifting.regions import CylinderPatch, LambdaRange, Region, TimeSegment
from tdsl.placement.lifting.symbols import lam, u, v

Columns = Sequence[Expr]
"""What the columns of a response stand for: 1, then a symbol or a value for each variable."""


def affine(row: Sequence[fmpq], columns: Columns) -> Expr:
    return sympy.Add(*(to_sympy(weight) * column for weight, column in zip(row, columns) if weight))


def number(value: float) -> Expr:
    if math.isinf(value):
        return sympy.oo
    return sympy.Integer(int(value)) if value == int(value) and abs(value) < 1e15 else sympy.Float(value)


def de_moivre(k: int) -> tuple[Expr, Expr]:
    """w and r with w + jr = (u + jv)^k: cos kθτ and sin kθτ."""
    terms = [math.comb(k, i) * (-1) ** (i // 2) * u ** (k - i) * v**i for i in range(k + 1)]
    return sympy.Add(*terms[::2]), sympy.Add(*terms[1::2])


def frequency(mode: ExactMode) -> Expr:
    return _rounded(mode, to_sympy(mode.frequency))


def amplitude_pair(mode: ExactMode, columns: Columns) -> tuple[Expr, Expr]:
    """The paper's 2a and 2b; for a real mode, y and 0."""
    return affine(mode.cos, columns), _rounded(mode, affine(mode.sin, columns))


def in_time(modes: Sequence[ExactMode], columns: Columns) -> Expr:
    terms = []
    for mode in modes:
        (cos, sin), angle = amplitude_pair(mode, columns), frequency(mode) * t
        terms.append((cos * sympy.cos(angle) + sin * sympy.sin(angle)) * sympy.exp(-to_sympy(mode.rate) * t))
    return sympy.Add(*terms)


def on_cylinder(modes: Sequence[ExactMode], columns: Columns, m: fmpq, theta: fmpq) -> Expr:
    terms = []
    for mode in modes:
        (cos, sin), (w, r) = amplitude_pair(mode, columns), de_moivre(int(mode.frequency * m / theta))
        terms.append((cos * w + sin * r) * lam ** int(mode.rate * m))
    return sympy.Add(*terms)


def envelope(modes: Sequence[ExactMode], columns: Columns, m: fmpq, norm: int) -> tuple[Expr, Expr]:
    """The lower and the upper exponential bound."""
    middle, spread = [], []
    for mode in modes:
        (cos, sin), decay = amplitude_pair(mode, columns), lam ** to_sympy(mode.rate * m)
        if mode.frequency:
            size = _size(cos) + _size(sin) if norm == 1 else sympy.sqrt(cos**2 + sin**2)
            spread.append(size * decay)
        else:
            middle.append(cos * decay)
    return sympy.Add(*middle) - sympy.Add(*spread), sympy.Add(*middle, *spread)


def form_polynomial(form: LiftedForm, columns: Columns, m: fmpq, theta: fmpq) -> Expr:
    if form.norm:
        return envelope(form.modes, columns, m, form.norm)[0]
    return on_cylinder(form.modes, columns, m, theta)


def region_basis(region: Region, count: int) -> list[Expr]:
    """The first `count` functions of a region's basis. They are left in its own scale, which expanding would lose."""
    if isinstance(region, TimeSegment):
        return [sympy.chebyshevt_poly(k, symbols.x) for k in range(count)]
    low, high = number(region.low), number(region.high)
    mu = (2 * lam - low - high) / (high - low)
    if isinstance(region, LambdaRange):
        return [sympy.chebyshevt_poly(k, mu) for k in range(count)]
    shapes = zip(*(each.tolist() for each in cylinder_terms(count)))
    return [sympy.chebyshevt_poly(j, mu) * _turned(k, region.middle)[sine] for j, k, sine in shapes]


def psi(patch: CylinderPatch) -> Expr | None:
    if patch.given is not None or not patch.psi:
        return patch.given
    waves = [wave for k in range(1, patch.degree + 1) for wave in _turned(k, patch.middle)]
    return sympy.Add(*(weight * wave for weight, wave in zip(patch.psi, [sympy.S.One, *waves])))


def inequalities(region: Region) -> tuple[Expr, ...]:
    """Each is >= 0 on the region. An arc has the band's two edges, the paper's chord, and the range of λ."""
    if isinstance(region, TimeSegment):
        return (1 - symbols.x**2,)
    height = (lam - number(region.low)) * (number(region.high) - lam)
    if isinstance(region, LambdaRange) or (fitted := psi(region)) is None:
        return (height,)
    chord = 2 * math.sin(region.reach) * (_turned(1, region.middle)[0] - math.cos(region.reach))
    return region.band + lam - fitted, region.band - lam + fitted, chord, height


def _turned(k: int, middle: float) -> tuple[Expr, Expr]:
    """cos kφ and sin kφ, for φ = θτ - middle."""
    (w, r), cos, sin = de_moivre(k), number(math.cos(k * middle)), number(math.sin(k * middle))
    return cos * w + sin * r, cos * r - sin * w


def _size(expr: Expr) -> Expr:
    return abs(expr) if expr.is_number else sympy.Abs(expr, evaluate=False)


def _rounded(mode: ExactMode, expr: Expr) -> Expr:
    return expr if mode.exact else expr.evalf(30)
