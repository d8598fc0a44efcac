"""Panels on matplotlib's axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, assert_never

from tdsl.numeric.sums import quietly
from tdsl.output.optional import require
from tdsl.output.plot.gallery import Gallery
from tdsl.output.plot.in_frequency import draw_gain
from tdsl.output.plot.in_time import draw_signal
from tdsl.output.plot.loop_gain import draw_loop
from tdsl.output.plot.panels import GainPanel, LoopPanel, Panel, TimePanel
from tdsl.output.plot.style import Lineup, legend, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH, HEIGHT = 4.2, 3.4
"""A panel's size, in inches."""


def new_axes(count: int, columns: int | None, has_keys: bool) -> Sequence[Axes]:
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    size = (max(WIDTH * columns, 6), (HEIGHT + 0.6 * has_keys) * rows)
    figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


@quietly
def draw(ax: Axes, panel: Panel, gallery: Gallery, label: str | None = None) -> None:
    """`label` names the curve in the key."""
    lineup = Lineup.of(panel.checks, gallery, label)
    match panel:
        case TimePanel():
            draw_signal(ax, panel, lineup)
        case GainPanel():
            draw_gain(ax, panel, lineup)
        case LoopPanel():
            draw_loop(ax, panel, lineup)
        case _:
            assert_never(panel)
    title = panel.title if len(panel.title) <= 46 else f"{panel.title[:30]} … {panel.title[-12:]}"
    ax.set_title(plain_text(title), fontsize=10, usetex=False)
    ax.grid(alpha=0.25)
    legend(ax)
