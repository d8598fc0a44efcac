"""A report's controller for python-control and SciPy."""

from __future__ import annotations

import warnings
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

import sympy

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import to_float
from tdsl.analysis.evaluation import one_controller
from tdsl.language.constants import to_sympy
from tdsl.language.statement import Statement
from tdsl.language.symbols import s, z
from tdsl.language.systems import read_model
from tdsl.output.summary import rounding_warning
from tdsl.proof.decide import decide
from tdsl.proof.records import Proof
from tdsl.system.matrix import ControlLaw

if TYPE_CHECKING:
    import control
    import scipy.signal

    from tdsl.output.foreign import Exported

MAX_PADE = 20
"""The highest order of a Padé approximant."""


class ReportExport:
    """The methods of a report that hand its controller to another package."""

    statement: Statement
    proof: Proof

    def to_control(self, pade: int | None = None) -> control.LTI:
        """The controller as a python-control system, with its coefficients rounded to floats.

        If the report is proved, the rounded controller is proved again, with a warning if that fails.

        Parameters
        ----------
        pade : int, optional
            The order of the Padé approximant that replaces each delay. A controller with a delay needs it.

        Returns
        -------
        control.TransferFunction or control.StateSpace
            C from `e` to `u`, or one state-space system from `r` and `y` if there is a reference path. With several
            channels it is always in state space, and its signals are `e[0]`, `u[0]` and so on.

        Examples
        --------
        >>> from tdsl import PI, s, verify
        >>> verify(1 / (s + 1), PI(3, 20, b=0.5)).to_control().input_labels
        ['r', 'y']
        """
        from tdsl.output.foreign import as_control

        return as_control(self._exported(pade))

    def to_scipy(self, pade: int | None = None) -> scipy.signal.lti | scipy.signal.dlti:
        """The controller as a scipy.signal system, with its inputs in the order that `to_control` gives them.

        Parameters
        ----------
        pade : int, optional
            As for `to_control`.

        Examples
        --------
        >>> from tdsl import PI, s, verify
        >>> verify(1 / (s + 1), PI(3, 20)).to_scipy().num.tolist()
        [3.0, 20.0]
        """
        from tdsl.output.foreign import as_scipy

        return as_scipy(self._exported(pade))

    def _exported(self, pade: int | None) -> Exported:
        from tdsl.output.foreign import rounded_forms, with_pade

        if pade is not None and (isinstance(pade, bool) or not isinstance(pade, Integral) or not 1 <= pade <= MAX_PADE):
            raise SpecError(f"pade={pade!r} is not an order: give a whole number from 1 to {MAX_PADE}")
        exact, dt = _law(self.statement)
        law = exact if pade is None else with_pade(exact, int(pade))
        failures = []
        for form in rounded_forms(law, self.statement.reference_path is not None, dt):
            if self.proof.verdict != "proved":
                return form
            rounded = _with_controller(self.statement, form)
            proof = self.proof if _law(rounded)[0] == exact else decide(rounded)
            if proof.verdict == "proved":
                return form
            failures.append((form, proof))
        form, proof = failures[0]
        approximated = "" if law == exact else f"with Padé approximants of order {pade}, and "
        warnings.warn(approximated + rounding_warning(proof), stacklevel=3)
        return form


def _law(statement: Statement) -> tuple[ControlLaw, float]:
    """The one controller of a statement, and its sample time if it is a function of z."""
    statement = one_controller(statement)
    law = statement.control_law()
    if not law.discrete or statement.sampling is None:
        return law, 0
    return law, to_float(statement.reader().number(statement.sampling.dt, "dt"))


def _with_controller(statement: Statement, form: Exported) -> Statement:
    variable = z if form.dt else s
    feedback, forward = (
        read_model(sympy.Matrix([[to_sympy(x, variable) for x in row] for row in rows]), "the controller", repair=False)
        for rows in form.paths()
    )
    return replace(statement, controller=feedback, reference_path=forward)
