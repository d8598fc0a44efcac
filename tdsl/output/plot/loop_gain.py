"""The loop gain L at one break, as a Nyquist chart, a Nichols chart or against frequency, with its margins drawn."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, assert_never

import numpy as np

from tdsl.numeric.arrays import Complexes, Reals
from tdsl.numeric.curves import Curve
from tdsl.output.plot.in_frequency import frequencies
from tdsl.output.plot.panels import LoopPanel, MarginLimit, PlantView
from tdsl.output.plot.style import FORBIDDEN, GUIDE, SHADE, Lineup, annotate, limit_name, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TURN = np.exp(1j * np.linspace(-np.pi, np.pi, 361))
_SHARES = np.linspace(0, 1, 60)
_BAR: dict[str, Any] = {"color": FORBIDDEN, "lw": 5, "alpha": 0.35, "solid_capstyle": "butt", "zorder": 1.5}
_COLOURS = {"phase": "#1e8449", "rise": "#7d3c98", "fall": "#7e5109"}


@dataclass(frozen=True)
class _MarginLine:
    """One margin: its size, in figures and in words, and the way from the locus to -1 that it measures."""

    kind: Literal["phase", "rise", "fall"]
    size: float
    text: str
    way: Complexes


@dataclass(frozen=True)
class _Locus:
    """L at each of `omega`. `crossovers` are (ω, L) where |L| = 1, and `reals` are the values on the negative axis."""

    omega: Reals
    gain: Complexes
    crossovers: list[tuple[float, complex]]
    reals: list[float]

    @staticmethod
    def of(view: PlantView, panel: LoopPanel, omega: Reals) -> _Locus:
        def at(omega: Reals) -> Complexes:
            return 1 / view.responses.frequency_response(panel.sensitivity, omega) - 1

        def zeros(values: Reals) -> Reals:
            into = Curve(np.array([0.0, 1.0]), values[None, None]).crossings()[2]
            return np.interp(into, np.arange(len(omega)), omega)

        gain = at(omega)
        unity = zeros(np.log(np.abs(gain)))
        ends = at(np.concatenate([zeros(np.sin(np.angle(gain))), [omega[0] / 1e3, omega[-1]]]))
        reals = ends.real[(ends.real < 0) & (np.abs(ends.imag) < 0.01 * np.abs(ends.real)) & (np.abs(ends) < 1e4)]
        return _Locus(omega, gain, list(zip(unity.tolist(), at(unity).tolist())), reals.tolist())

    def gaps(self) -> Iterator[_MarginLine]:
        for omega, value in self.crossovers:
            angle = float(np.angle(-value))
            size = abs(math.degrees(angle))
            yield _MarginLine("phase", size, f"phase margin {size:.3g}° at ω = {omega:.3g}", _arc(angle, 0))
        for real in self.reals:
            size = abs(20 * math.log10(-real))
            kind: Literal["rise", "fall"] = "rise" if real > -1 else "fall"
            yield _MarginLine(kind, size, f"gain may {kind} {size:.3g} dB", np.array([real, -1], complex))


def draw_loop(ax: Axes, panel: LoopPanel, lineup: Lineup) -> None:
    """Each margin is drawn for the plant on which it is least."""
    named = [limit.bound for limit in panel.limits if limit.kind.endswith("crossover") and limit.bound > 0]
    omega = frequencies(lineup, [panel.sensitivity], named)
    loci = {x: _Locus.of(x, panel, omega) for x in dict.fromkeys((lineup.main, *lineup.others, *lineup.family))}
    lineup = lineup.worst_by(lambda view: -np.nanmin(np.abs(1 + loci[view].gain)))
    least: dict[str, _MarginLine] = {}
    if all(view.responses.is_stable for view in loci):
        for gap in sorted((gap for locus in loci.values() for gap in locus.gaps()), key=lambda x: (x.kind, x.size)):
            least.setdefault(gap.kind, gap)
    else:
        ax.plot([], [], linestyle="none", color=GUIDE, label="not stable, so no margins")
    match panel.chart:
        case "nyquist" | "nichols":
            _draw_chart(ax, panel, lineup, loci, list(least.values()))
        case "loop":
            _draw_bode(ax, panel, lineup, loci)
            for gap in least.values():
                ax.plot([], [], linestyle="none", color=GUIDE, label=gap.text)
        case _:
            assert_never(panel.chart)


def _draw_chart(
    ax: Axes, panel: LoopPanel, lineup: Lineup, loci: dict[PlantView, _Locus], gaps: list[_MarginLine]
) -> None:
    """The two charts differ only in where they put a complex number."""

    def place(gain: Complexes) -> tuple[Reals, Reals]:
        if panel.chart == "nichols":
            return _phase(gain), _decibels(gain)
        shown = np.where(np.abs(gain) < 1e3, gain, np.nan)  # no line joins the two sides of a pole
        return shown.real, shown.imag

    for limit in panel.limits:
        if (shape := _forbidden(limit)) is not None:
            name = plain_text(": ".join(filter(None, (limit_name(limit.placed), shape[0]))))
            if limit.kind == "ms":
                ax.fill(*place(shape[1]), facecolor=SHADE, edgecolor=FORBIDDEN, lw=0.9, zorder=0, label=name)
            else:
                ax.plot(*place(shape[1]), label=name, **_BAR)
    colour = lineup.draw(ax, lambda view: place(loci[view].gain))
    for view in () if lineup.named else lineup.family:
        ax.plot(*place(loci[view].gain), color=colour, alpha=0.2, lw=0.8, label=f"{len(lineup.family)} plants")
    for gap in gaps:
        ax.plot(*place(gap.way), "o-", color=_COLOURS[gap.kind], ms=4, markevery=[0], zorder=3.5, label=gap.text)
    ax.plot(*place(np.array([-1 + 0j])), marker="+", color="black", markersize=9, zorder=4)
    if panel.chart == "nyquist":
        ax.plot(*place(loci[lineup.main].gain.conj()), color=colour, lw=0.8, ls="--", alpha=0.5)
        ax.plot(*place(_TURN), color=GUIDE, lw=0.7, ls=":")
        left = min([-2.2, *(1.15 * max(gap.way[0].real, -8) for gap in gaps)])
        ax.set(xlim=(left, -0.6 * left), ylim=(0.75 * left, -0.55 * left), xlabel="Re L", ylabel="Im L", aspect="equal")
    else:
        ax.axhline(0, color=GUIDE, lw=0.7, ls=":")
        reach = max([30, *(1.2 * gap.size for gap in gaps if gap.kind != "phase")])
        ax.set(xlim=(-360, 0), xticks=range(-360, 1, 90), ylim=(-reach, reach))
        ax.set(xlabel="phase of L (°)", ylabel="|L| (dB)")


def _forbidden(limit: MarginLimit) -> tuple[str, Complexes] | None:
    """A limit in words, and the points that the locus must keep off."""
    if limit.kind == "ms" and limit.bound > 1:
        return f"Ms ≤ {limit.bound:.4g}", -1 + _TURN / limit.bound
    if limit.kind == "phase" and limit.is_floor:
        return f"phase margin ≥ {limit.bound:.4g}°", _arc(-math.radians(limit.bound), math.radians(limit.bound))
    if limit.kind in ("gain_up", "gain_down") and limit.is_floor:
        decibels = limit.bound * (-1 if limit.kind == "gain_up" else 1)
        return f"gain margin ≥ {limit.bound:.4g} dB", -(10 ** (_SHARES * decibels / 20)) + 0j
    return None


def _draw_bode(ax: Axes, panel: LoopPanel, lineup: Lineup, loci: dict[PlantView, _Locus]) -> None:
    main = loci[lineup.main]
    omega, decibels = main.omega, _decibels(main.gain)
    colour = lineup.draw(ax, lambda view: (omega, _decibels(loci[view].gain)))
    lineup.draw_band(ax, omega, [_decibels(loci[x].gain).clip(-200, 200) for x in lineup.family], colour)
    ax.axhline(0, color=GUIDE, lw=0.7, ls=":")
    for limit in (x for x in panel.limits if x.kind.endswith("crossover") and x.bound > 0):
        ax.plot([omega[0] if limit.is_floor else omega[-1], limit.bound], [0, 0], label="no crossover here", **_BAR)
        annotate(ax, limit_name(limit.placed), (limit.bound, 0), right=not limit.is_floor, up=not limit.is_floor)
    ax.plot(
        [x for x, _ in main.crossovers],
        [0] * len(main.crossovers),
        "o",
        color=_COLOURS["phase"],
        markersize=4,
        zorder=4,
    )
    seen = np.append(decibels[np.isfinite(decibels)], 0).clip(-80, 80)
    ax.set(
        xscale="log", xlim=(omega[0], omega[-1]), ylim=(seen.min() - 5, seen.max() + 5), xlabel="ω", ylabel="|L| (dB)"
    )

    phase, twin = _phase(main.gain), ax.twinx()
    twin.plot(omega, phase, color=colour, lw=1, ls="--")
    twin.set(ylim=(-360, 0) if phase.max() < 10 else (-360, 180), ylabel="phase (°), dashed")
    twin.yaxis.set_ticks(range(-360, int(twin.get_ylim()[1]) + 1, 90))


def _arc(start: float, stop: float) -> Complexes:
    """On the unit circle, between two angles from -1."""
    return -np.exp(1j * (start + (stop - start) * _SHARES))


def _phase(gain: Complexes) -> Reals:
    """In degrees, without jumps, and between -360 and 0 where it is nearest to -1."""
    phase = np.degrees(np.unwrap(np.angle(-np.nan_to_num(gain))))
    return phase - 180 - 360 * np.round(phase[np.nan_to_num(np.abs(1 + gain), nan=np.inf).argmin()] / 360)


def _decibels(gain: Complexes) -> Reals:
    return 20 * np.log10(np.abs(gain))
