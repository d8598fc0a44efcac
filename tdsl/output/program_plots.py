"""Pictures of Algorithm 1's regions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tdsl.algebra.errors import SpecError
from tdsl.numeric.arrays import Reals
from tdsl.output.optional import require
from tdsl.output.plot.style import given_axes
from tdsl.placement.lifting.bases import harmonics
from tdsl.placement.lifting.regions import CylinderPatch

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D


def plot_regions(
    patches: Sequence[CylinderPatch], m: float, theta: float, kind: str | None, ax: Axes | Sequence[Axes] | None
) -> Axes | tuple[Axes, ...]:
    """One kind of picture on one axes, or all three on three."""
    kinds = {"cylinder": _cylinder, "chords": _chords, "psi": _psi}
    if kind is not None and kind not in kinds:
        raise SpecError(f"plot({kind!r}) is not a picture of a program: use one of {', '.join(kinds)}, or leave it out")
    wanted = list(kinds) if kind is None else [kind]
    if ax is None:
        figure = require("matplotlib.pyplot", "plot").figure(figsize=(4.6 * len(wanted), 4.2), layout="constrained")
        axes = [
            figure.add_subplot(1, len(wanted), k, projection="3d" if name == "cylinder" else None)
            for k, name in enumerate(wanted, 1)
        ]
    else:
        axes = given_axes(ax)
    if len(axes) != len(wanted):
        raise SpecError(
            f"plot draws {', '.join(wanted)}, and was given {len(axes)} axes: give {len(wanted)}, or a kind"
        )
    for name, each in zip(wanted, axes):
        if (each.name == "3d") != (name == "cylinder"):
            needs = 'axes made with projection="3d"' if name == "cylinder" else "plain 2-D axes"
            raise SpecError(f"the {name} picture cannot be drawn on these axes: give {needs}")
        kinds[name](each, patches, m, theta)
    return tuple(axes) if kind is None else axes[0]


def _along(patch: CylinderPatch) -> tuple[Reals, Reals]:
    """Angles θτ along an arc, and ψ there."""
    angles = np.linspace(-patch.reach, patch.reach, 80)
    return patch.middle + angles, harmonics(angles, patch.degree) @ patch.psi


def _times(patches: Sequence[CylinderPatch], m: float, theta: float) -> Reals:
    """τ, to a little past the last arc."""
    last = max(patch.stop if patch.psi else patch.start for patch in patches) / m + 1.5
    return np.linspace(0, last, min(20_000, 300 + int(20 * theta * last)))


def _cylinder(ax: Axes3D, patches: Sequence[CylinderPatch], m: float, theta: float) -> None:
    def wall(angles: Reals, low: Reals | float, high: Reals | float, color: str, alpha: float) -> None:
        heights = np.array([low + 0 * angles, high + 0 * angles])
        ax.plot_surface(
            np.cos([angles] * 2), np.sin([angles] * 2), heights, color=color, alpha=alpha, lw=0, shade=False
        )

    circle = np.linspace(0, 2 * math.pi, 50)
    wall(circle, 0, 1, "0.6", 0.12)
    for index, patch in enumerate(patches):
        if not patch.psi:
            wall(circle, patch.low, patch.high, "0.3", 0.6)
            continue
        (angles, psi), color = _along(patch), f"C{index % 10}"
        wall(angles[::2], psi[::2] - patch.band, psi[::2] + patch.band, color, 0.6)
        ax.plot(np.cos(angles), np.sin(angles), psi, color=color, lw=4, alpha=0.7)
        ends = [0, -1]
        ax.plot(np.cos(angles[ends]), np.sin(angles[ends]), psi[ends], color=color, lw=1, ls="--")
    times = _times(patches, m, theta)
    ax.plot(np.cos(theta * times), np.sin(theta * times), np.exp(-times), color="black", lw=1)
    ax.set(xlabel="u", ylabel="v", zlabel="λ", xticks=[-1, 0, 1], yticks=[-1, 0, 1], title="The curve and its regions")
    ax.set_box_aspect((1, 1, 1), zoom=0.88)


def _chords(ax: Axes, patches: Sequence[CylinderPatch], m: float, theta: float) -> None:
    circle = np.linspace(0, 2 * math.pi, 200)
    ax.plot(np.cos(circle), np.sin(circle), color="0.7", lw=1)
    for index, patch in enumerate(patches):
        if patch.psi:
            angles = _along(patch)[0]
            ax.fill(np.cos(angles), np.sin(angles), color=f"C{index % 10}", alpha=0.25, lw=0)
            ax.plot(np.cos(angles[[0, -1]]), np.sin(angles[[0, -1]]), "o--", color=f"C{index % 10}", lw=1, ms=3)
    ax.set(xlabel="u", ylabel="v", aspect="equal", title="From above: each arc and its chord")


def _psi(ax: Axes, patches: Sequence[CylinderPatch], m: float, theta: float) -> None:
    times = _times(patches, m, theta)
    first = True
    for index, patch in enumerate(patches):
        if patch.psi:
            (angles, psi), color = _along(patch), f"C{index % 10}"
            ax.fill_between(angles / theta, psi - patch.band, psi + patch.band, color=color, alpha=0.35, lw=0)
            ax.plot(angles / theta, psi, color=color, lw=3, label="ψ, arc by arc" if first else None)
            first = False
        else:
            ends = [patch.start / m, min(patch.stop / m, times[-1])]
            ax.fill_between(ends, patch.low, patch.high, color="0.5", alpha=0.6, lw=0)
    ax.plot(times, np.exp(-times), color="black", lw=1, ls="--", label="exp(-τ)")
    ax.set(xlabel="τ", ylabel="λ", title="Each ψ against exp(-τ)")
    ax.legend()
