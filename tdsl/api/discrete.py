"""A design's controller in discrete time."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tdsl.algebra.errors import LimitExceeded, SpecError
from tdsl.algebra.numbers import to_float
from tdsl.algebra.rational import Rat
from tdsl.analysis.discrete_checks import SimulatedCheck, Simulation, Skipped, simulated_checks
from tdsl.analysis.discrete_controller import Sampled, tustin
from tdsl.analysis.discrete_loop import stable_polynomials
from tdsl.analysis.realisation import Array
from tdsl.api.report import Report
from tdsl.language.reader import Reader
from tdsl.language.spec import Sign, Sum
from tdsl.output.c_code import c_source
from tdsl.output.foreign import as_control, as_scipy, sampled_in_floats
from tdsl.output.numbers import equation

MAX_DELAY = 100
"""The longest delay, in samples."""

NOTABLE_MISS = 0.01
"""Missing a constraint by this fraction of its quantity's size earns a warning."""

NOTABLE_LAG = 0.2
"""So do a hold and a delay that use up this fraction of the loop's delay margin."""


@dataclass(frozen=True, repr=False, eq=False)
class DiscreteController:
    """A controller by Tustin's rule, with a simulation of the sampled loop. The design's proof does not cover it.

    `checks` holds what the simulation showed of each constraint; it is empty unless the sampled loop is `stable`.
    """

    _report: Report
    _sampled: Sampled
    _two_dof: bool
    stable: bool
    checks: tuple[SimulatedCheck, ...]

    @property
    def dt(self) -> float:
        return to_float(self._sampled.dt)

    @property
    def delay(self) -> float:
        """The samples from a measurement until its result reaches the plant. It is simulated, not added to the code."""
        return to_float(self._sampled.delay)

    @property
    def warning(self) -> str:
        """Why dt is too slow; empty if it is not."""
        lag, margin = (self.delay + 0.5) * self.dt, self._report.margins.delay
        share = lag / margin if margin else math.inf
        worst = max(self.checks, key=lambda check: check.excess, default=None)
        missed = worst is not None and worst.excess > NOTABLE_MISS
        if self.stable and not missed and share <= NOTABLE_LAG:
            return ""
        if not self.stable:
            reason = "the sampled loop is unstable"
        elif missed:
            reason = f"in simulation it {' '.join(str(worst).split())}"
        else:
            reason = f"the hold and the delay use {share:.0%} of the delay margin"
        remedy = f"dt = {self.dt * NOTABLE_LAG / share / 2:.1g} or less" if NOTABLE_LAG < share < math.inf else ""
        advice = f"Try {remedy or 'a smaller dt'}{', or design with tighter bounds' if missed else ''}."
        return f"dt = {self.dt:g} is too slow for this design: {reason}. {advice}"

    def simulate(self, signal: Any) -> tuple[Array, Array]:
        """Times, and a signal such as y or response(d=1).u at those times, in the sampled loop until it has settled."""
        report, polynomials = self._report, stable_polynomials(self._sampled)
        if polynomials is None:
            raise SpecError(f"there is nothing to simulate. {self.warning}")
        terms = Reader(report.parameters).quantity(signal, report.spec.unknowns)
        if isinstance(terms, Sum):
            raise SpecError(f"{signal} does not vary with t: give a signal, such as y or u(t)")
        run = Simulation(self._sampled, polynomials, report.values, [Sign(terms)])
        try:
            with np.errstate(all="ignore"):
                return run.clock.times, run.signal(terms)[0]
        except Skipped as reason:
            raise SpecError(f"{signal} cannot be simulated, since {reason}: choose another input") from None

    def to_c(self, name: str, limits: Any = None) -> str:
        """C99 source that defines name_state, name_reset(&state) and name_step(&state, r, y), and includes nothing.

        `limits` is (low, high), either of which may be None. The output stays within them, and the states do not wind
        up while it is held there.
        """
        if not self.stable:
            raise SpecError(f"no code is written for an unstable loop. {self.warning}")
        loop = self._sampled.loop
        paths = {"C": loop.d, "F": loop.f} if self._two_dof else {"C": loop.d}
        law = "u = F r - C y" if self._two_dof else "u = C (r - y)"
        equations = [equation(letter, Rat(num, loop.c)) for letter, num in paths.items()]
        unchecked = [] if limits is None else ["The simulation leaves out the output limits."]
        comment = [f"Written by tdsl: {law}, with", *equations, "", *repr(self).splitlines(), *unchecked]
        return c_source(self._sampled, name, limits, comment)

    def to_control(self) -> Any:
        """A discrete python-control StateSpace to u from e, or from r and y with two degrees of freedom."""
        return as_control(sampled_in_floats(self._sampled, self._two_dof))

    def to_scipy(self) -> Any:
        """The same as a scipy.signal StateSpace."""
        return as_scipy(sampled_in_floats(self._sampled, self._two_dof))

    def __repr__(self) -> str:
        lines = [
            f"Tustin's rule at dt = {self.dt:g}, delay {self.delay:g}: the loop, with the plant behind a zero-order "
            f"hold, is {'stable' if self.stable else 'NOT stable'}",
            "The proof covers the continuous loop only. For this one, the requirements are simulation, not proof.",
            *(f"  {check}" for check in self.checks),
        ]
        return "\n".join([*lines, f"Warning: {self.warning}"] if self.warning else lines)


def discretize(report: Report, two_dof: bool, dt: Any, delay: Any) -> DiscreteController:
    reader = Reader(report.parameters)
    period, late = reader.number(dt, "dt"), reader.number(delay, "the delay")
    if period <= 0:
        raise SpecError(f"dt is {dt}: give the sampling period, a positive number in the units of t")
    if late < 0:
        raise SpecError(f"the delay is {delay}: give a number of samples, from 0 up")
    if late > MAX_DELAY:
        raise LimitExceeded(
            f"a delay of {delay} samples is past the limit of {MAX_DELAY}: design for it, as in docs/dead-time.md"
        )
    sampled = tustin(report.loop, period, late)
    polynomials = stable_polynomials(sampled)
    checks = () if polynomials is None else simulated_checks(sampled, polynomials, report.spec, report.values)
    result = DiscreteController(report, sampled, two_dof, polynomials is not None, checks)
    if result.warning:
        warnings.warn(result.warning, stacklevel=3)
    return result
