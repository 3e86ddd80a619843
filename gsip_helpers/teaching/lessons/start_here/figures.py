"""The picture of lesson 00's hop: the drone, the pad, the wall, and the possible landings."""

from typing import Any

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc
from numpy.typing import ArrayLike

from gsip_helpers.statement.inputs import Array
from gsip_helpers.teaching import Colour, figure
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.style import LessonFigure

__all__ = ["scene"]

GRAZE = 1e-5  # m; a landing that is no further beyond the wall only touches it
SHORT_HOP = (0.25, 0.65)  # drawn for comparison with the hop to the pad


def scene(u: Any, w: Any, landing: Any, bound: Any, pad: ArrayLike, wall: float) -> LessonFigure:
    """The drone, the pad and the wall, with the landings of a short hop and of the hop to the pad.

    `landing` is the pair (x, y), in the symbols `u` and `w`. `bound`, in `u`, is the largest |w|.
    """
    lands = ca.Function("lands", [u, w], [ca.vertcat(*landing)])
    largest_error = ca.Function("largest_error", [u], [ca.SX(bound)])
    pad, shares = np.asarray(pad, dtype=float), np.linspace(-1, 1, 201)[None, :]
    arc, short_arc = (lands(hop, largest_error(hop) * shares).full() for hop in (pad, SHORT_HOP))
    ending = "reaches beyond" if arc[0].max() > wall + GRAZE else "stays short of"
    fig, ax = figure(
        "The possible landings of a short hop and of the hop to the pad, each on an arc. The arc "
        f"of the hop to the pad {ending} the wall.",
        size=(6.5, 3.3),
    )
    right, top = max(wall, arc[0].max()) + 0.25, max(SHORT_HOP[1], arc[1].max()) + 0.1
    ax.set(xlim=(min(0, arc[0].min()) - 0.1, right), ylim=(min(0, arc[1].min()) - 0.12, top))
    ax.set(aspect="equal", xlabel="$x$ (m)", ylabel="$y$ (m)")
    ax.axvspan(wall, right, color=Colour.HOST, alpha=0.5, linewidth=0)
    ax.axvline(wall, color=Colour.INK, linewidth=1.5)
    ax.plot(*np.ravel(pad), **marks.TARGET, label="pad")
    draw_hop(ax, pad, arc, wall)
    ax.legend(loc="center left", bbox_to_anchor=(1.02, 0.5))
    draw_hop(ax, SHORT_HOP, short_arc, wall)
    _mark_angle(ax, pad, arc[:, -1])
    ax.plot(0, 0, "^", color=Colour.INK)
    ax.text(0.06, -0.04, "drone", va="center")
    ax.text((wall + right) / 2, 0.2, "wall", ha="center")
    return fig


def draw_hop(ax: Axes, hop: Any, arc: Array, wall: float, colour: str = Colour.DECISION) -> None:
    """The commanded hop, and the `arc` of its possible landings, which holds their x and y."""
    x, y = arc
    crashes = np.where(x > wall + GRAZE, x, np.nan)
    ends: marks.Style = {"solid_capstyle": "butt"}
    ax.plot([0, hop[0]], [0, hop[1]], color=colour, linewidth=1.2)
    ax.plot(x, y, color=Colour.ADMISSIBLE, linewidth=4, label="possible landings", **ends)
    ax.plot(crashes, y, color=Colour.VIOLATION, linewidth=6, label="crashes", **ends)
    ax.plot(*hop, "o", color=colour, zorder=3, label="commanded hop $u$")


def _mark_angle(ax: Axes, commanded: Array, turned: Array) -> None:
    ax.plot([0, turned[0]], [0, turned[1]], "--", color=Colour.INK, linewidth=1)
    low, high = sorted(np.degrees(np.arctan2(y, x)) for x, y in (turned, commanded))
    diameter = 1.25 * float(np.linalg.norm(commanded))
    ax.add_patch(Arc((0, 0), diameter, diameter, theta1=low, theta2=high))
    x, y = 0.34 * (commanded + turned)  # midway between the two lines, just outside the arc
    ax.text(x, y, "$w$", ha="center", va="center")
