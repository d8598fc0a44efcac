"""A closed-loop map's gain under its bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tdsl.language.spec import Signal
from tdsl.numeric.arrays import Reals
from tdsl.numeric.axis import largest_gain
from tdsl.numeric.grids import merged
from tdsl.output.plot.panels import GainPanel, PlantView
from tdsl.output.plot.style import Lineup, annotate, forbid, limit_name, mark

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_gain(ax: Axes, panel: GainPanel, lineup: Lineup) -> None:
    signals = [*(entry for row in panel.entries for entry in row), *(limit.weight for limit in panel.limits)]
    ends = [end for limit in panel.limits for end in limit.band if 0 < end < math.inf]
    omega = frequencies(lineup, signals, ends)

    def gain(view: PlantView) -> Reals:
        values = np.array([[view.responses.frequency_response(x, omega) for x in row] for row in panel.entries])
        return np.abs(values[0, 0]) if values.shape[:2] == (1, 1) else largest_gain(values, panel.structured)

    gains = {view: gain(view) for view in dict.fromkeys((lineup.main, *lineup.others, *lineup.family))}
    lineup = lineup.worst_by(lambda view: np.nan_to_num(gains[view]).max())
    weights = (np.abs(x.placed.view.responses.frequency_response(x.weight, omega)) for x in panel.limits)
    bounds = [np.nan_to_num(1 / weight, posinf=1e300, nan=0) for weight in weights]
    seen = np.concatenate(list(gains.values()))
    seen = seen[np.isfinite(seen) & (seen > 0)]
    top = 2.5 * max([seen.max(initial=1e-300), *(min(bound.min(), 100 * seen.max(initial=1)) for bound in bounds)])
    bottom = max(seen.min(initial=top / 10) / 1.5, top * 1e-4)
    if ax.get_xscale() == "log":  # keep in view what is there already
        bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])

    colour = lineup.draw(ax, lambda view: (omega, gains[view]))
    lineup.draw_band(ax, omega, [gains[x].clip(bottom / 10, top * 10) for x in lineup.family], colour)
    for bound, limit in zip(bounds, panel.limits):
        inside = (omega >= limit.band[0] * (1 - 1e-10)) & (omega <= max(limit.band[1] * (1 + 1e-10), omega[0]))
        x, y, own = omega[inside], bound[inside].clip(bottom / 1e3, top * 1e3), gains[limit.placed.view][inside]
        if len(x):
            forbid(ax, x, y, top * 1e3, limit.placed)
            worst, first = int(np.nan_to_num(own / y).argmax()), int(((bottom < y) & (y < top / 1.5)).argmax())
            mark(ax, x[worst], float(np.clip(own[worst], bottom, top)), limit.placed)
            annotate(ax, limit_name(limit.placed), (x[first], y[first]), right=True, up=True)
    is_matrix = min(len(panel.entries), len(panel.entries[0])) > 1
    name = "gain" if not is_matrix else f"{'structured' if panel.structured else 'largest'} singular value"
    ax.set(xscale="log", yscale="log", xlim=(omega[0], omega[-1]), ylim=(bottom, top), xlabel="ω", ylabel=name)


def frequencies(lineup: Lineup, signals: Sequence[Signal], named: Sequence[float]) -> Reals:
    """Those that show the main plant, with the resonances of the others that are drawn."""
    main, *others = (x.responses.frequencies(signals, named) for x in (lineup.main, *lineup.others))
    return merged(main[0], main[-1], main, *others)
