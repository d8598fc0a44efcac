"""Draw panels with matplotlib: responses among their forbidden zones, and gains under their bounds."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from flint import acb, acb_poly, fmpq

from tdsl.algebra.errors import SpecError
from tdsl.algebra.numbers import precision, to_float
from tdsl.algebra.polynomials import Poly
from tdsl.algebra.rational import Rat
from tdsl.analysis.realisation import Array, poles_of
from tdsl.analysis.simulate import sample
from tdsl.output.optional import require
from tdsl.output.panels import GainPanel, TimePanel, Zone
from tdsl.proof import Check
from tdsl.system.rational import RationalLoop

_FORBIDDEN = "#c0392b"
_SHADE = "#f6dedb"
_MARKS = {
    "proved": {"marker": "o", "color": "black", "markerfacecolor": "none", "label": "tightest"},
    "violated": {"marker": "X", "color": _FORBIDDEN, "markeredgecolor": "black", "label": "violated"},
    "undecided": {"marker": "s", "color": "darkorange", "label": "undecided"},
}

_Mark = tuple[float, float, Check, bool]
"""A check's point, and whether it really lies beyond the right edge."""


def draw(
    panels: Sequence[TimePanel | GainPanel], loop: RationalLoop, values: Mapping[str, fmpq], ax: Any, label: str | None
) -> tuple[Any, ...]:
    """Each panel on its own axes. With axes given, as many panels as there are axes."""
    if loop.z.is_zero():
        raise SpecError(
            "the loop is ill-posed, since 1 + PC is 0, so it has no response to draw: change the controller"
        )
    axes = _new_axes(len(panels)) if ax is None else given_axes(ax)[: len(panels)]
    for panel, each in zip(panels, axes):
        marks = _draw_time(each, panel, loop, values) if isinstance(panel, TimePanel) else _draw_gain(each, panel, loop)
        title = panel.title if len(panel.title) <= 46 else f"{panel.title[:30]} … {panel.title[-12:]}"
        each.set_title(plain_text(title), fontsize=10, usetex=False)
        each.grid(alpha=0.25)
        if label is not None:
            each.lines[-1].set_label(plain_text(str(label)))
        for x, y, check, is_later in marks:
            style = _MARKS[check.verdict]
            style = style | {"marker": ">", "label": f"{style['label']} later"} if is_later else style
            each.plot([x], [y], linestyle="none", markersize=8, zorder=4, clip_on=False, **style)
        _legend(each)
    return tuple(axes)


def _legend(ax: Any) -> None:
    """A key to the marks alone goes under the axes, where it cannot be taken for a mark."""
    handles = {name: handle for handle, name in zip(*ax.get_legend_handles_labels())}
    below = {"loc": "upper right", "bbox_to_anchor": (1.02, -0.07), "frameon": False, "handletextpad": 0.1}
    if handles:
        only_marks = all(getattr(handle, "get_linestyle", str)() == "None" for handle in handles.values())
        ax.legend(handles.values(), handles.keys(), fontsize=8, **(below if only_marks else {}))


def plain_text(text: str) -> str:
    """A user's name, which matplotlib must not read as mathtext."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def _new_axes(count: int) -> list[Any]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = math.ceil(count / columns)
    size = (max(4.2 * columns, 6), 3.4 * rows)
    figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def given_axes(ax: Any) -> list[Any]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not axes or not all(isinstance(each, require("matplotlib.axes", "plot").Axes) for each in axes):
        raise SpecError(f"ax is {ax!r}: give matplotlib axes or a list of them, or leave it out")
    return axes


def _draw_time(ax: Any, panel: TimePanel, loop: RationalLoop, values: Mapping[str, fmpq]) -> list[_Mark]:
    times = _times(panel, loop, values)
    curve, end = sample(loop, panel.signal, times, values), times[-1]
    edges = [sample(loop, zone.edge, times, values) for zone in panel.zones]
    windows = [(times >= min(zone.start, end)) & (times <= zone.stop) for zone in panel.zones]
    low, high = _range(curve, [edge[inside] for edge, inside in zip(edges, windows)] + [np.array(panel.levels)])
    if ax.lines:  # keep in view what is there already
        low, high, end = min(low, ax.get_ylim()[0]), max(high, ax.get_ylim()[1]), max(end, ax.get_xlim()[1])
    for zone, edge, inside in zip(panel.zones, edges, windows):
        x, y = times[inside], edge[inside]
        far = high + 100 * (high - low) if zone.above else low - 100 * (high - low)
        if len(x) > 1:
            ax.fill_between(
                x, y, np.maximum(y, far) if zone.above else np.minimum(y, far), color=_SHADE, lw=0, zorder=0
            )
            ax.plot(x, y, color=_FORBIDDEN, lw=0.9)
        elif len(x):
            ax.plot([x[0], x[0]], [y[0], far], color=_FORBIDDEN, lw=3, alpha=0.5, solid_capstyle="butt")
    _name_distant_limits(ax, panel.zones, [edge[inside] for edge, inside in zip(edges, windows)], low, high)
    for level in panel.levels:
        ax.axhline(level, color="0.4", lw=0.8, ls=":")
    ax.plot(times, curve, lw=1.6, zorder=3)
    ax.set(xlim=(-0.01 * end, end), ylim=(low, high), xlabel="t")
    ax.locator_params(axis="x", nbins=5)
    notes = [check.note for _, check in panel.marks if check.note and check.verdict != "proved"]
    if notes:
        place = {"ha": "right", "transform": ax.transAxes, "bbox": {"color": "white", "alpha": 0.85}, "zorder": 5}
        ax.text(0.95, 0.3, textwrap.fill(plain_text(notes[0]), 36), fontsize=8, usetex=False, **place)
    return [
        (min(time, times[-1]), float(np.interp(time, times, curve)), check, time > times[-1])
        for time, check in panel.marks
    ]


def _name_distant_limits(ax: Any, zones: Sequence[Zone], edges: Sequence[Array], low: float, high: float) -> None:
    """A zone too far off to be drawn is named at the edge that it lies beyond."""
    above = [x.min() for zone, x in zip(zones, edges) if zone.above and len(x) and x.min() > high]
    below = [x.max() for zone, x in zip(zones, edges) if not zone.above and len(x) and x.max() < low]
    style = {"transform": ax.transAxes, "ha": "right", "color": _FORBIDDEN, "fontsize": 8, "usetex": False}
    if above:
        ax.text(0.99, 0.99, f"↑ limit at {min(above):.4g}", va="top", **style)
    if below:
        ax.text(0.99, 0.01, f"↓ limit at {max(below):.4g}", va="bottom", **style)


def _range(curve: Array, limits: list[Array]) -> tuple[float, float]:
    """The curve's range, widened for the limits that would not flatten it."""
    finite = np.append(curve[np.isfinite(curve)], 0.0)
    low, high = float(finite.min()), float(finite.max())
    reach = 2 * (high - low) or math.inf
    near = np.concatenate([finite, *(x[(x > low - reach) & (x < high + reach)] for x in limits)])
    pad = 0.08 * float(np.ptp(near)) or 1.0
    return float(near.min()) - pad, float(near.max()) + pad


def _poles(dens: Sequence[Poly]) -> Any:
    """The roots that are not 0, as complex floats; -1 if there are none."""
    distinct = [den for k, den in enumerate(dens) if den not in dens[:k]]
    roots = [complex(to_float(re), to_float(im)) for den in distinct for re, im in poles_of(den)]
    return np.array([root for root in roots if root] or [-1 + 0j])


def _times(panel: TimePanel, loop: RationalLoop, values: Mapping[str, fmpq]) -> Array:
    """A grid that runs until the signal has visibly settled, and past every time that a limit names."""
    poles = _poles([loop.z, *(p for x in panel.signal for p in (x.gain.den, x.burst.transform.den))])
    joints = sorted({0.0, *(to_float(x) for term in panel.signal for x in (term.burst.start, term.burst.stop) if x)})
    fastest, slowest = 1 / abs(poles).max(), 1 / np.where(poles.real, abs(poles.real), abs(poles) / 4).min()
    probe = np.append(0, np.geomspace(fastest / 10, 30 * slowest, 1500))
    with np.errstate(all="ignore"):
        curve = sample(loop, panel.signal, np.append(joints, joints[-1] + probe), values)
        offset = abs(curve - curve[-1])[len(joints) :] / np.ptp(curve)
    # A faint, slow tail must not squeeze the transient.
    nearly, fully = (probe[offset > band].max(initial=fastest) for band in (0.03, 0.004))
    span = min(1.25 * fully, 5 * nearly)
    if not np.isfinite(curve).all() or fully > 20 * slowest:  # it grows or keeps oscillating
        span = 4 / poles.real.max() if poles.real.max() > 0 else 6 * slowest
    named = [x for zone in panel.zones for x in _named_times(zone, joints[-1] + span)]
    end = max(joints[-1] + span, 1.25 * max(named, default=0))
    count = int(np.clip(8 * end * abs(poles.imag).max(), 1000, 20_000))
    after = np.geomspace(fastest / 30, max(end / 20, fastest), 200)
    grid = np.concatenate([np.linspace(0, end, count), named, np.nextafter(named + joints, 0), joints])
    grid = np.unique(np.concatenate([grid, *(joint + after for joint in joints[:50])]))
    return grid[grid <= end]


def _named_times(zone: Zone, settled: float) -> list[float]:
    """Times long after the signal has settled are left out of view, unless a constraint fails there."""
    reach = 8 * settled if zone.check.verdict == "proved" else math.inf
    time = zone.check.time if zone.check.verdict != "proved" or (zone.check.time or 0) < 2 * settled else None
    return [x for x in (zone.start, zone.stop, time) if x is not None and x < reach]


def _draw_gain(ax: Any, panel: GainPanel, loop: RationalLoop) -> list[_Mark]:
    maps = (x.gain * (Rat(loop.numerator(x.channel), loop.z) if x.channel else 1) for x in panel.signal)
    system = sum(maps, Rat(0))
    poles = _poles([system.den, *(p for weight, _ in panel.limits for p in (weight.num, weight.den) if p)])
    # Modes far faster than the rest, such as an electrical pole, would squeeze the picture.
    low, high = abs(poles).min() / 30, min(abs(poles).max(), 1e3 * np.median(abs(poles))) * 30
    near = [p.imag + p.real * np.sinh(np.linspace(-3, 3, 25)) for p in poles if p.imag and p.real]
    omega = np.unique(np.concatenate([np.geomspace(low, high, 500), *near]).clip(low, high))
    gain, marks = _gain(system, omega), []
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = [np.nan_to_num(1 / _gain(weight, omega), posinf=1e300, nan=0) for weight, _ in panel.limits]
    seen = gain[np.isfinite(gain) & (gain > 0)]
    top = 2.5 * max([seen.max(initial=1e-300), *(min(bound.min(), 100 * seen.max(initial=1)) for bound in bounds)])
    bottom = max(seen.min(initial=top / 10) / 1.5, top * 1e-4)
    for bound, (_, check) in zip(bounds, panel.limits):
        shown = bound.clip(bottom / 1e3, top * 1e3)
        ax.fill_between(omega, shown, top * 1e3, color=_SHADE, lw=0, zorder=0)
        ax.plot(omega, shown, color=_FORBIDDEN, lw=0.9)
        k = int(np.nanargmax(gain / bound.clip(1e-300)))
        marks.append((omega[k], max(gain[k], bottom), check, False))
    if ax.get_xscale() == "log":  # keep in view what is there already
        bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])
    ax.plot(omega, gain, lw=1.6, zorder=3)
    ax.set(xscale="log", yscale="log", xlim=(low, high), ylim=(bottom, top), xlabel="ω", ylabel="gain")
    return marks


def _gain(system: Rat, omega: Array) -> Array:
    """|system(jω)|. At high order, floats would lose it to cancellation."""
    with precision(128 + 4 * system.den.degree()):
        num, den = acb_poly(system.num), acb_poly(system.den)
        return np.array([float(abs(num(acb(0, float(w))) / den(acb(0, float(w))))) for w in omega])
