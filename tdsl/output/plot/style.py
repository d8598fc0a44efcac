"""What all pictures share: colours, marks, names and keys."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.language.constraints import Only
from tdsl.numeric.arrays import Reals
from tdsl.output.optional import require
from tdsl.output.plot.panels import Finding, Specimen

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORBIDDEN, SHADE, GUIDE = "#c0392b", "#f6dedb", "0.45"
MAX_NAMED = 6
"""So many plants of a finite set are each drawn and named."""

_RANKS = ("violated", "undecided", "proved")
_MARKS: dict[str, dict[str, Any]] = {
    "proved": {"marker": "o", "color": "black", "markerfacecolor": "none", "label": "tightest"},
    "violated": {"marker": "X", "color": FORBIDDEN, "markeredgecolor": "black", "label": "violated"},
    "undecided": {"marker": "s", "color": "darkorange", "label": "undecided"},
}


@dataclass(frozen=True)
class Cast:
    """The plants in one picture: the `main` one, `others` that are drawn by name, and the `family` behind them."""

    main: Specimen
    title: str | None
    others: tuple[Specimen, ...]
    family: tuple[Specimen, ...]

    @staticmethod
    def of(
        findings: Sequence[Finding], typical: Specimen, family: Sequence[Specimen], is_finite: bool, label: str | None
    ) -> Cast:
        """The main plant is that of the first check with the worst verdict."""
        ranked = [x.specimen for x in sorted(findings, key=lambda x: _RANKS.index(x.check.verdict))]
        main, *others = dict.fromkeys(
            [*(ranked or [typical]), *(family if is_finite and len(family) <= MAX_NAMED else ())]
        )
        parts = [label, f"{'worst: ' * bool(ranked)}{main.name}" if main.name else None]
        return Cast(main, ", ".join(x for x in parts if x is not None) or None, tuple(others), tuple(family))

    def draw(self, ax: Axes, main: tuple[Reals, Reals], others: Iterable[tuple[Reals, Reals]]) -> str:
        """The main plant's curve and those of the others. It returns the colour of the first."""
        (line,) = ax.plot(*main, lw=1.6, zorder=3, label=self.title and plain_text(self.title))
        for specimen, curve in zip(self.others, others):
            ax.plot(*curve, lw=1, zorder=2.5, label=plain_text(specimen.name))
        return str(line.get_color())

    def draw_band(self, ax: Axes, x: Reals, curves: Sequence[Reals], colour: str) -> None:
        if len(curves) > 1:
            low, high = np.fmin.reduce(curves), np.fmax.reduce(curves)
            ax.fill_between(x, low, high, color=colour, alpha=0.18, lw=0, zorder=1, label=f"{len(curves)} plants")


def mark(ax: Axes, x: float, y: float, finding: Finding, is_later: bool = False) -> None:
    """Where a check is tightest, or fails. It may really lie beyond the right edge."""
    check, style = finding.check, dict(_MARKS[finding.check.verdict])
    if is_later:
        style |= {"marker": ">", "label": f"{style['label']} later"}
    if check.name is not None and not check:
        style["label"] = plain_text(f"{check.name} {style['label']}")
    ax.plot([x], [y], linestyle="none", markersize=8, zorder=4, clip_on=False, **style)


def limit_name(finding: Finding) -> str:
    """The requirement's name, and the plants that it is for if not for all."""
    source = finding.check.source
    plants = f"only {source.args[0]}" if isinstance(source, Only) else None
    return ", ".join(x for x in (finding.check.name, plants) if x)


def annotate(ax: Axes, text: str, point: tuple[float, float], right: bool, up: bool, colour: str = FORBIDDEN) -> None:
    """Small text beside a point, to its right or left and above or below it. It is left out if the point is."""
    place = {"ha": "left" if right else "right", "va": "bottom" if up else "top", "textcoords": "offset points"}
    offset = (3 if right else -3, 2 if up else -3)
    if text:
        note = ax.annotate(plain_text(text), point, offset, color=colour, fontsize=8, usetex=False, zorder=5, **place)
        note.set_in_layout(False)


def legend(ax: Axes) -> None:
    """A key that has marks in it goes under the axes, where it cannot be taken for a mark."""
    handles = {name: handle for handle, name in zip(*ax.get_legend_handles_labels())}
    if len(handles) == 1 and all(getattr(x, "get_linestyle", str)() == "None" for x in handles.values()):
        place: dict[str, Any] = {"loc": "upper right", "bbox_to_anchor": (1.02, -0.07), "handletextpad": 0.1}
    else:
        columns = 1 if max(map(len, handles), default=0) > 36 else 2
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": columns, "columnspacing": 1}
    if handles:
        ax.legend(list(handles.values()), list(handles), fontsize=8, frameon=False, **place)


def plain_text(text: str) -> str:
    """A user's name, which matplotlib must not read as mathtext, nor hide for a leading underscore."""
    plain = "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def given_axes(ax: object) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not axes or not all(isinstance(each, require("matplotlib.axes", "plot").Axes) for each in axes):
        raise SpecError(f"ax is {ax!r}: give matplotlib axes or a list of them, or leave it out")
    return axes
