"""A report's responses as arrays, its pictures, and its page."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, overload

from sympy import Expr

from tdsl.algebra.errors import SpecError, TdslError
from tdsl.algebra.numbers import interruptible
from tdsl.language.runs import Signal
from tdsl.language.sets import is_set
from tdsl.language.statement import Statement
from tdsl.proof import Proof

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from tdsl.analysis.margins import Margins
    from tdsl.numeric.arrays import Reals
    from tdsl.output.summary import Summary


class ReportDisplay:
    """The part of `Report` that shows it."""

    statement: Statement
    proof: Proof

    if TYPE_CHECKING:  # the rest of `Report` has these

        @cached_property
        def summary(self) -> Summary: ...

        @cached_property
        def margins(self) -> Margins: ...

        def to_json(self) -> str: ...

    def simulate(self, signal: Signal | Expr, times: ArrayLike | None = None) -> tuple[Reals, Reals]:
        """A signal's values, in floating point. They describe the loop, and prove nothing.

        Parameters
        ----------
        signal : signal or expression in t
            Such as y, u(t) or response(d=1).y. One with several channels gives a row for each.
        times : array, optional
            By default they run until the signal has settled, and hold both sides of each jump.

        Returns
        -------
        times, values : arrays
            A value is 0 before t = 0, and the limit from the right at a jump. Impulses are left out.

        Examples
        --------
        >>> from sympy import exp
        >>> from tdsl import s, verify, y
        >>> times, values = verify(exp(-s) / s, 0.5).simulate(y, [1, 2, 3])
        >>> values.round(6).tolist()
        [0.0, 0.5, 0.875]
        """
        from tdsl.numeric.simulation import simulate

        if is_set(self.statement):
            raise SpecError("simulate needs one plant, and the report is on several: use report.at(...).simulate")
        with interruptible():
            return simulate(self.statement, signal, times)

    @overload
    def plot(
        self, subject: None = None, ax: Axes | Sequence[Axes] | None = None, *, label: str | None = None
    ) -> tuple[Axes, ...]: ...

    @overload
    def plot(
        self, subject: object, ax: Axes | Sequence[Axes] | None = None, *, label: str | None = None
    ) -> Axes | tuple[Axes, ...]: ...

    def plot(
        self, subject: object = None, ax: Axes | Sequence[Axes] | None = None, *, label: str | None = None
    ) -> Axes | tuple[Axes, ...]:
        """Draw each constrained signal among its forbidden zones, then the sensitivity, other maps and the margins.

        On a set of plants, each picture has the family's band and the worst plant. It needs the "plot" extra.

        Parameters
        ----------
        subject : optional
            Draw only this: a signal, a map such as S or T, or one of the charts "nyquist", "nichols" and "loop".
        ax : axes or a list of them, optional
            Where to draw, one for each picture. Pictures beyond their number are left out.
        label : str, optional
            The curve's name in the key, for comparing several controllers on the same axes.

        Returns
        -------
        axes
            A tuple of matplotlib axes; just the one, for a subject that is one picture.

        Examples
        --------
        >>> from tdsl import overshoot, s, verify, y
        >>> report = verify(1 / (s + 1) ** 3, 2, overshoot(y) <= 40)
        >>> [ax.get_title() for ax in (*report.plot(), report.plot("nyquist"))]
        ['y(t)', 'S', 'Nyquist chart']
        """
        from tdsl.output.plot.figure import draw, new_axes
        from tdsl.output.plot.gallery import Gallery
        from tdsl.output.plot.style import given_axes

        where: object = ax
        if ax is None and _are_axes(subject):
            subject, where = None, subject
        with interruptible():
            gallery = Gallery(self.statement, self.proof)
            panels, columns = gallery.every() if subject is None else gallery.only(subject)
            axes = new_axes(len(panels), columns, is_set(self.statement)) if where is None else given_axes(where)
            for each, panel in zip(axes, panels):
                draw(each, panel, gallery, None if label is None else str(label))
        return axes[0] if subject is not None and len(panels) == 1 else tuple(axes[: len(panels)])

    def to_html(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained page, for a reviewer to read, print and sign.

        It has the verdict, the loop and its assumptions, each requirement's worst value and slack, the margins, the
        pictures, what is not proved, and the file from which to prove it again. Without matplotlib it has no pictures.

        Parameters
        ----------
        path : str or path
            The file to write. A failure leaves any old one as it was.
        title : str, optional
            The page's heading. By default it is the file's name.

        Examples
        --------
        >>> from pathlib import Path
        >>> from tdsl import overshoot, s, verify, y
        >>> verify(1 / (s + 1), 2, {"REQ-1": overshoot(y) <= 5}).to_html("tank.html")
        >>> "<title>tank: proved</title>" in Path("tank.html").read_text(encoding="utf-8")
        True
        """
        from tdsl.output.json_file import as_path, write_atomically
        from tdsl.output.page.document import page

        target, margins = as_path(path), None
        with interruptible():
            with suppress(TdslError):  # the summary says why there are none
                margins = self.margins if self.proof.stable else None
            try:
                file: str | TdslError = self.to_json()
            except TdslError as error:
                file = error
            heading = target.stem if title is None else str(title)
            text = page(heading, self.statement, self.proof, self.summary, margins, file)
        write_atomically(target, text.encode())


def _are_axes(value: object) -> bool:
    items = list(value.flat) if hasattr(value, "flat") else value if isinstance(value, list | tuple) else [value]
    return bool(items) and all(hasattr(item, "figure") for item in items)
