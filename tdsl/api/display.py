"""A report's pictures, and its display in a notebook."""

from collections.abc import Mapping
from typing import Any

from flint import fmpq

from tdsl.language.spec import Spec
from tdsl.proof import Proof
from tdsl.system.rational import RationalLoop


class ReportDisplay:
    """The part of `Report` that shows it."""

    loop: RationalLoop
    spec: Spec
    proof: Proof
    values: Mapping[str, fmpq]
    parameters: Mapping[Any, Any]

    def plot(self, subject: Any = None, ax: Any = None, *, label: str | None = None) -> Any:
        """Draw each constrained signal among its forbidden zones, and then the sensitivity under its bound.

        It returns a tuple of matplotlib axes. With a `subject` (a signal, or S, T, CS or PS) it draws only that, and
        returns its axes. `ax` gives the axes to draw on, one for each picture; pictures beyond them are left out.
        `label` names the curve in the legend, for comparing several controllers on the same axes.
        """
        from tdsl.output.panels import Panels
        from tdsl.output.plots import draw

        if ax is None and _are_axes(subject):
            subject, ax = None, subject
        panels = Panels(self.loop, self.spec, self.proof, self.values, self.parameters)
        if subject is None:
            return draw(panels.every(), self.loop, self.values, ax, label)
        return draw([panels.only(subject)], self.loop, self.values, ax, label)[0]


def _are_axes(value: Any) -> bool:
    items = list(value.flat) if hasattr(value, "flat") else value if isinstance(value, list | tuple) else [value]
    return bool(items) and all(hasattr(item, "figure") for item in items)
