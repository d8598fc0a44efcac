"""What all pictures share: colours, marks, names and keys."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.language.constraints import Only
from tdsl.numeric.arrays import Reals
from tdsl.output.optional import require
from tdsl.output.plot.gallery import Gallery
from tdsl.output.plot.panels import PlacedCheck, PlantView
from tdsl.proof.records import WORST_FIRST

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORBIDDEN, SHADE, GUIDE = "#c0392b", "#f6dedb", "0.45"
MAX_NAMED = 6
"""So many plants of a finite set are each drawn and named."""

_MARKS: dict[str, dict[str, Any]] = {
    "proved": {"marker": "o", "color": "black", "markerfacecolor": "none", "label": "tightest"},
    "violated": {"marker": "X", "color": FORBIDDEN, "markeredgecolor": "black", "label": "violated"},
    "undecided": {"marker": "s", "color": "darkorange", "label": "undecided"},
}


@dataclass(frozen=True)
class Lineup:
    """The plants in one picture: the `main` one, and the `family` behind it, with the user's `label` for the first.

    Those of a family that is `named` are each drawn, and otherwise only those at which a check is tightest (`marked`).
    """

    main: PlantView
    marked: tuple[PlantView, ...]
    family: tuple[PlantView, ...]
    named: bool
    label: str | None

    @staticmethod
    def of(checks: Sequence[PlacedCheck], gallery: Gallery, label: str | None) -> Lineup:
        """The main plant is that of the first check with the worst verdict."""
        ranked = tuple(x.view for x in sorted(checks, key=lambda x: WORST_FIRST.index(x.check.verdict)))
        family = tuple(gallery.family)
        named = 0 < len(family) <= MAX_NAMED and gallery.is_finite
        return Lineup(ranked[0] if ranked else gallery.typical, ranked, family, named, label)

    @property
    def others(self) -> list[PlantView]:
        """Those that are drawn by name beside the main one."""
        return [x for x in dict.fromkeys(self.family if self.named else self.marked) if x is not self.main]

    def worst_by(self, badness: Callable[[PlantView], float]) -> Lineup:
        """Where no check says which plant is the worst, the one that is by this measure leads."""
        if self.marked or not self.family or not self.main.responses.is_stable:
            return self
        worst = max(self.family, key=badness)
        return replace(self, main=worst, marked=(worst,))

    def draw(self, ax: Axes, curve: Callable[[PlantView], tuple[Reals, Reals]]) -> str:
        """The main plant's curve and those of the others. It returns the colour of the first."""
        is_fixed = self.named and self.label is None  # so that a plant has one colour in every picture
        colour = {x: f"C{k}" for k, x in enumerate(sorted(self.family, key=lambda x: x.name)) if is_fixed}.get
        plant = f"{'worst: ' * bool(self.marked)}{self.main.name}" if self.main.name else None
        title = plain_text(", ".join(x for x in (self.label, plant) if x is not None))
        (line,) = ax.plot(*curve(self.main), lw=1.6, zorder=3, color=colour(self.main), label=title or None)
        for view in self.others:
            ax.plot(
                *curve(view),
                lw=1,
                zorder=2.5,
                color=colour(view),
                label=plain_text("worst: " * (view in self.marked and not self.named) + view.name),
            )
        return str(require("matplotlib.colors", "plot").to_hex(line.get_color()))

    def draw_band(self, ax: Axes, x: Reals, curves: Sequence[Reals], colour: str) -> None:
        if len(curves) > 1:
            low, high = np.fmin.reduce(curves), np.fmax.reduce(curves)
            shade, name = GUIDE if self.named else colour, f"range of {len(curves)} plants"
            ax.fill_between(x, low, high, color=shade, alpha=0.18, lw=0, zorder=1, label=name)


def forbid(ax: Axes, x: Reals, edge: Reals, far: float, placed: PlacedCheck) -> None:
    """The zone between an edge and a level far out of view. One that is not for all plants is only hatched."""
    if len(x) == 1:
        ax.plot([x[0], x[0]], [edge[0], far], color=FORBIDDEN, lw=3, alpha=0.5, solid_capstyle="butt")
        return
    is_partial = isinstance(placed.check.source, Only)
    look: dict[str, Any] = (
        {"facecolor": "none", "edgecolor": "#e9b5ae", "hatch": "///"} if is_partial else {"color": SHADE}
    )
    ax.fill_between(x, edge, far, lw=0, zorder=0, **look)
    ax.plot(x, edge, color=FORBIDDEN, lw=0.9)


def mark(ax: Axes, x: float, y: float, placed: PlacedCheck, is_later: bool = False) -> None:
    """Where a check is tightest, or fails. It may really lie beyond the right edge."""
    check, style = placed.check, dict(_MARKS[placed.check.verdict])
    if is_later:
        style |= {"marker": ">", "label": f"{style['label']} later"}
    if check.name is not None and not check:
        style["label"] = plain_text(f"{check.name} {style['label']}")
    ax.plot([x], [y], linestyle="none", markersize=8, zorder=4, clip_on=False, **style)


def limit_name(placed: PlacedCheck) -> str:
    """The requirement's name, and the plants that it is for if not for all."""
    source = placed.check.source
    plants = f"only {source.args[0]}" if isinstance(source, Only) else None
    return ", ".join(x for x in (placed.check.name, plants) if x)


def annotate(ax: Axes, text: str, point: tuple[float, float], right: bool, up: bool, colour: str = FORBIDDEN) -> None:
    """Small text beside a point, to its right or left and above or below it. It is left out if the point is."""
    place: dict[str, Any] = {
        "ha": "left" if right else "right",
        "va": "bottom" if up else "top",
        "textcoords": "offset points",
    }
    offset = (3 if right else -3, 2 if up else -3)
    if text:
        note = ax.annotate(plain_text(text), point, offset, color=colour, fontsize=8, usetex=False, zorder=5, **place)
        note.set_in_layout(False)


def legend(ax: Axes) -> None:
    """The key goes under the axes, where it cannot be taken for a mark."""
    handles = {name: handle for handle, name in zip(*ax.get_legend_handles_labels())}
    if (
        len(handles) == 1
        and len(min(handles)) <= 14
        and getattr(handles[min(handles)], "get_linestyle", str)() == "None"
    ):
        place: dict[str, Any] = {"loc": "upper right", "bbox_to_anchor": (1.02, -0.07), "handletextpad": 0.1}
    else:
        columns = 1 if max(map(len, handles), default=0) > 28 else 2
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
