"""One problem, solved for each value of a parameter."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, SupportsFloat

import numpy as np
import sympy
from numpy.typing import NDArray

from tdsl.algebra.errors import Infeasible, SpecError
from tdsl.algebra.printable import printable
from tdsl.api.design import Design
from tdsl.api.problem import Problem
from tdsl.language.symbols import BySymbol
from tdsl.output.optional import require
from tdsl.runtime.jobs import Meter, as_executor, await_done, submitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result = Design | BaseException
Job = Callable[[], Result]


@dataclass(frozen=True, repr=False, eq=False)
class Tradeoff:
    """What `tradeoff` found.

    Attributes
    ----------
    designs, errors : tuple
        For each of `values`, in the order given: a design and None, or else None and the error that came instead.

    Examples
    --------
    >>> from tdsl import s
    >>> curve = tradeoff(Problem(sympy.Symbol("k") / (s + 1), poles=[-3]), "k", [1, 2])
    >>> [design.controller for design in curve.designs]
    [2, 1]
    """

    symbol: sympy.Symbol | str
    values: NDArray[np.float64]
    designs: tuple[Design | None, ...]
    errors: tuple[BaseException | None, ...]

    @property
    def objectives(self) -> NDArray[np.float64]:
        """The proved objectives: nan where there is no design, and 0 for a design without an objective."""
        return np.array([math.nan if design is None else design.objective or 0.0 for design in self.designs])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the objective against the parameter, with a cross on the axis where there is no design.

        Without an objective, it draws the peak sensitivity.

        Examples
        --------
        >>> from tdsl import s
        >>> tradeoff(Problem(sympy.Symbol("k") / (s + 1), poles=[-3]), "k", [1, 2]).plot().get_ylabel()
        'peak sensitivity'
        """
        from tdsl.output.plot.style import given_axes, plain_text

        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else given_axes(ax)[0]
        ascending, (name, figures) = np.argsort(self.values), self._figures()
        values, objectives = self.values[ascending], figures[ascending]
        (line,) = ax.plot(values, objectives, "o-", label="proved design")
        if (failed := values[np.isnan(objectives)]).size:
            color, axis = line.get_color(), ax.get_xaxis_transform()
            ax.plot(failed, np.zeros(failed.size), "x", label="no design", color=color, clip_on=False, transform=axis)
            ax.legend()
        ax.set(xlabel=plain_text(str(self.symbol)), ylabel=plain_text(name))
        ax.grid(alpha=0.25)
        return ax

    def __repr__(self) -> str:
        name, figures = self._figures()
        rows = [(str(self.symbol), name, "")]
        for value, objective, design, error in zip(self.values, figures, self.designs, self.errors):
            if design is None:
                rows.append((f"{value:.6g}", "-", f"{type(error).__name__}: {_headline(error)}"))
            else:
                rows.append((f"{value:.6g}", f"{objective:.6g}", f"proved, order {design.order}"))
        left, middle = (max(len(row[k]) for row in rows) for k in (0, 1))
        table = [f"  {value:>{left}}  {objective:>{middle}}  {note}".rstrip() for value, objective, note in rows]
        solved = sum(design is not None for design in self.designs)
        return printable("\n".join([f"Tradeoff: a design for {solved} of {len(self.designs)} values", *table]))

    def _figures(self) -> tuple[str, NDArray[np.float64]]:
        """The objective's name and values, or else the peak sensitivity's."""
        statement = next((design.statement for design in self.designs if design is not None), None)
        for goal in () if statement is None else (statement.minimize, statement.maximize):
            if goal is not None:
                return sympy.sstr(goal, full_prec=False), self.objectives
        peaks = np.array([math.nan if design is None else design.margins.ms for design in self.designs])
        return "peak sensitivity" if any(self.designs) else "objective", peaks


def tradeoff(
    problem: Problem,
    symbol: sympy.Symbol | str,
    values: Iterable[SupportsFloat],
    *,
    executor: Executor | None = None,
    **solve_options: object,
) -> Tradeoff:
    """Solve the problem once for each value of a parameter. A point that fails loses no others.

    Parameters
    ----------
    problem : Problem
    symbol : Symbol or str
        The parameter to vary.
    values : list of numbers
    executor : concurrent.futures.Executor or dask Client, optional
        Spreads the points over its workers, with the same results.
    **solve_options
        For each `Problem.solve`, so a `time_limit` is for one point.

    Examples
    --------
    >>> from tdsl import peak, s, u
    >>> problem = Problem(sympy.Symbol("k") / (s + 1), poles=[-3], minimize=peak(u))
    >>> tradeoff(problem, "k", [1, 2]).objectives.tolist()
    [2.0, 1.0]
    """
    if not isinstance(problem, Problem):
        raise SpecError(f"tradeoff was given a {type(problem).__name__} to solve: give it a Problem")
    if not isinstance(symbol, sympy.Symbol | str):
        raise SpecError(f"{symbol!r} cannot be varied: give a Symbol that the problem uses, or its name")
    known = inspect.signature(problem.solve).parameters
    if unknown := [name for name in solve_options if name not in known]:
        raise SpecError(f"{unknown[0]} is not an option of solve: use one of {', '.join(known)}")
    given, pool, progress = _listed(values), as_executor(executor), solve_options.pop("progress", None)
    numbers = np.array([_number(value) for value in given])
    jobs = [partial(_solve, problem, {symbol: value}, solve_options) for value in given]
    with Meter(None if progress is None else bool(progress)) as meter:
        results = _serially(jobs, meter) if pool is None else _in_parallel(jobs, pool, meter)
    designs = tuple(result if isinstance(result, Design) else None for result in results)
    errors = tuple(None if isinstance(result, Design) else result for result in results)
    if errors[0] is not None and all(isinstance(error, SpecError) for error in errors):
        raise errors[0]  # the fault is in the problem, not at a point
    numbers.flags.writeable = False
    return Tradeoff(symbol, numbers, designs, errors)


def _solve(problem: Problem, parameters: BySymbol, options: Mapping[str, Any]) -> Result:
    try:
        return problem.with_parameters(parameters).solve(**options, progress=False)
    except Exception as error:
        return error


def _serially(jobs: Sequence[Job], meter: Meter) -> list[Result]:
    results = []
    for k, job in enumerate(jobs):
        meter.show(f"tdsl: trade-off, point {k + 1} of {len(jobs)}")
        results.append(job())
    return results


def _in_parallel(jobs: Sequence[Job], executor: Executor, meter: Meter) -> list[Result]:
    """A worker that dies can take innocent points with it, so each lost point runs once more, alone."""
    with submitted(executor, jobs) as futures:
        results = [_awaited(x, meter, f"point {k + 1} of {len(jobs)}") for k, x in enumerate(futures)]
        lost = [k for k, future in enumerate(futures) if future.cancelled() or future.exception()]
    for k in lost:
        if isinstance(results[k], BrokenExecutor):
            with ProcessPoolExecutor(1) as spare:
                results[k] = _alone(jobs[k], spare, meter)
        else:
            results[k] = _alone(jobs[k], executor, meter)
    return results


def _alone(job: Job, executor: Executor, meter: Meter) -> Result:
    with submitted(executor, [job]) as (future,):
        return _awaited(future, meter, "a point whose worker was lost")


def _awaited(future: Future[Result], meter: Meter, subject: str) -> Result:
    meter.show(f"tdsl: trade-off, {subject}")
    await_done(future, meter.show)
    try:
        return future.result()
    except Exception as error:
        return error


def _listed(values: Iterable[SupportsFloat]) -> list[SupportsFloat]:
    try:
        given = [] if isinstance(values, str | bytes | Mapping) else list(values)
    except TypeError:
        given = []
    if not given:
        raise SpecError(f"values is {values!r}: give a list of one or more numbers, such as [1, 2, 5]")
    return given


def _number(value: SupportsFloat) -> float:
    try:
        number = math.nan if isinstance(value, str | bytes | bool | complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number):
        raise SpecError(f"{value!r} in values is not a real number: give only numbers")
    return number


def _headline(error: BaseException | None, width: int = 80) -> str:
    if isinstance(error, Infeasible) and error.conflict:
        line = f"these poles rule out {' with '.join(sympy.sstr(x, full_prec=False) for x in error.conflict)}"
    else:
        line = str(error).partition("\n")[0]
    return line if len(line) <= width else line[: width - 3] + "..."
