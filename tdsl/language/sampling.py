"""How a controller is run: its sample time, its delay, and the rule that discretises it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from flint import fmpq
from sympy import Expr, sstr

from tdsl.algebra.errors import SpecError
from tdsl.language.constants import Constants, as_expr
from tdsl.system.sampled import check_timing


@dataclass(frozen=True, init=False, repr=False)
class Sampling:
    """A controller that runs every `dt`, and whose output is held until the next one arrives.

    Parameters
    ----------
    dt : number or symbol
        The sample time, in the units of t.
    delay : number or symbol
        The time from a measurement until its result reaches the plant, in samples. It may be a fraction.
    prewarp : number or symbol, optional
        A controller in s is discretised by Tustin's rule. With `prewarp`, the rule keeps its response exact at that
        frequency, in radians per unit of time.

    Examples
    --------
    >>> from tdsl import Sampling
    >>> Sampling(0.001, delay=0.5)
    Sampling(0.001, delay=0.5)
    """

    dt: Expr
    delay: Expr
    prewarp: Expr | None

    def __init__(self, dt: Expr | float, delay: Expr | float = 0, *, prewarp: Expr | float | None = None) -> None:
        object.__setattr__(self, "dt", as_expr(dt, "dt"))
        object.__setattr__(self, "delay", as_expr(delay, "the delay"))
        object.__setattr__(self, "prewarp", None if prewarp is None else as_expr(prewarp, "prewarp"))
        if not any(expr.free_symbols for expr in self.expressions):
            self.numbers(Constants().number)

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """All that may hold a parameter."""
        return (self.dt, self.delay) if self.prewarp is None else (self.dt, self.delay, self.prewarp)

    def numbers(self, read: Callable[[Expr], fmpq]) -> tuple[fmpq, fmpq, fmpq | None]:
        """dt, the delay and the prewarping frequency, as `read` makes them exact."""
        found = []
        for role, expr in zip(("dt", "the delay", "prewarp"), self.expressions):
            try:
                found.append(read(expr))
            except SpecError as error:
                raise type(error)(f"{role}: {error}") from None
        dt, delay, prewarp = found[0], found[1], None if self.prewarp is None else found[2]
        check_timing(dt, delay, prewarp)
        return dt, delay, prewarp

    def __repr__(self) -> str:
        options = {"delay": None if self.delay.is_zero else self.delay, "prewarp": self.prewarp}
        named = (f", {name}={sstr(x, full_prec=False)}" for name, x in options.items() if x is not None)
        return f"Sampling({sstr(self.dt, full_prec=False)}{''.join(named)})"
