"""A signal among its forbidden zones."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tdsl.numeric.arrays import Reals
from tdsl.numeric.responses import FOR_PICTURES
from tdsl.output.plot.panels import PlantView, TimePanel, Zone
from tdsl.output.plot.style import FORBIDDEN, GUIDE, Lineup, annotate, forbid, limit_name, mark, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_POINTS = 600


def draw_signal(ax: Axes, panel: TimePanel, lineup: Lineup) -> None:
    def sample(view: PlantView, times: Reals) -> Reals:
        return view.responses.sample(panel.signal_of(view), times, FOR_PICTURES)

    times = _times(panel, lineup)
    curves = {view: sample(view, times) for view in (lineup.main, *lineup.others)}
    sparse = np.append(times[: -1 : len(times) // _BAND_POINTS + 1], times[-1])
    band = {view: sample(view, sparse) for view in lineup.family}
    edges = [_edge(zone, times) for zone in panel.zones]

    # Other plants that diverge may leave the picture.
    shown = [curves[lineup.main], *(x for view, x in (curves | band).items() if view.responses.is_stable)]
    (low, high), end = _range(np.concatenate(shown), [*(y for _, y in edges), np.array(panel.levels)]), times[-1]
    if ax.lines:  # keep in view what is there already
        low, high, end = min(low, ax.get_ylim()[0]), max(high, ax.get_ylim()[1]), max(end, ax.get_xlim()[1])
    _draw_zones(ax, panel.zones, edges, low, high)
    for level in panel.levels:
        ax.axhline(level, color=GUIDE, lw=0.8, ls=":")
    colour = lineup.draw(ax, lambda view: (times, curves[view]))
    lineup.draw_band(ax, sparse, [x.clip(2 * low - high, 2 * high - low) for x in band.values()], colour)
    ax.set(xlim=(-0.01 * end, end), ylim=(low, high), xlabel="t")
    ax.locator_params(axis="x", nbins=5)

    for placed in panel.marks:
        time = placed.check.time or 0.0
        value = float(np.clip(np.interp(time, times, curves[placed.view]), low, high))
        mark(ax, min(time, times[-1]), value, placed, time > times[-1])
    if notes := [x.check.note for x in panel.marks if x.check.note and not x.check]:
        place: dict[str, Any] = {"ha": "right", "transform": ax.transAxes, "bbox": {"color": "white", "alpha": 0.85}}
        ax.text(0.95, 0.3, textwrap.fill(plain_text(notes[0]), 36), fontsize=8, usetex=False, zorder=5, **place)


def _times(panel: TimePanel, lineup: Lineup) -> Reals:
    """A grid that runs until the signal has visibly settled, and past every time that a limit names."""
    responses, signal = lineup.main.responses, panel.signal_of(lineup.main)
    span = responses.span(signal)
    if responses.is_stable:
        peers = (x for x in (*lineup.others, *lineup.family[:1]) if x.responses.is_stable)
        span = max([span, *(min(x.responses.span(panel.signal_of(x)), 3 * span) for x in peers)])
    named = [x for zone in panel.zones for x in _named_times(zone, span)]
    return responses.times(signal, max(span, 1.25 * max(named, default=0)), named)


def _named_times(zone: Zone, settled: float) -> list[float]:
    """Times long after the signal has settled are left out of view, unless a constraint fails there."""
    check = zone.placed.check
    time = check.time if not check or (check.time or 0) < 2 * settled else None
    return [x for x in (zone.start, zone.stop, time) if x is not None and x < (8 * settled if check else math.inf)]


def _edge(zone: Zone, times: Reals) -> tuple[Reals, Reals]:
    """The part of a zone's edge that is in view, without the points inside its level stretches."""
    x = times[(times >= min(zone.start * (1 - 1e-11), times[-1])) & (times <= zone.stop * (1 + 1e-11))]
    y = zone.placed.view.responses.sample(zone.edge, x, FOR_PICTURES)
    turns = (np.diff(y, prepend=np.nan) != 0) | (np.diff(y, append=np.nan) != 0)
    return x[turns], y[turns]


def _draw_zones(ax: Axes, zones: Sequence[Zone], edges: Sequence[tuple[Reals, Reals]], low: float, high: float) -> None:
    distant: dict[bool, list[tuple[float, str]]] = {True: [], False: []}
    named = set()
    for zone, (x, y) in zip(zones, edges):
        if not len(x):
            continue
        side, name = 1 if zone.above else -1, limit_name(zone.placed)
        far = (high if zone.above else low) + side * 100 * (high - low)
        forbid(ax, x, y, side * max(side * far, (side * y).max()), zone.placed)
        if y.min() > high if zone.above else y.max() < low:
            distant[zone.above].append((float((side * y).min()), name))
        elif name not in named and not (zone.above and zone.start and any(_is_pair(zone, other) for other in zones)):
            # A band that starts late is named below, where no limit on the overshoot is in the way.
            named.add(name)
            annotate(ax, name, (x[0], y[0]) if len(x) == 1 else (x[-1], y[-1]), len(x) == 1, zone.above)
    # A zone too far off to be drawn is named at the edge that it lies beyond.
    style: dict[str, Any] = {"transform": ax.transAxes, "ha": "right", "color": FORBIDDEN, "fontsize": 8}
    for above, (size, name) in ((above, min(found)) for above, found in distant.items() if found):
        text = (
            f"{'↑' if above else '↓'} {plain_text(name) + ': ' if name else ''}limit at {size if above else -size:.4g}"
        )
        ax.text(0.99, 0.99 if above else 0.01, text, va="top" if above else "bottom", usetex=False, **style)


def _is_pair(zone: Zone, other: Zone) -> bool:
    return other.placed is zone.placed and other.above != zone.above


def _range(curve: Reals, limits: list[Reals]) -> tuple[float, float]:
    """The curve's range, widened for the limits that would not flatten it."""
    finite = np.append(curve[np.isfinite(curve)], 0.0)
    low, high = float(finite.min()), float(finite.max())
    reach = 2 * (high - low) or math.inf
    near = np.concatenate([finite, *(x[(x > low - reach) & (x < high + reach)] for x in limits)])
    pad = 0.08 * float(np.ptp(near)) or 1.0
    return float(near.min()) - pad, float(near.max()) + pad
