"""What saved copies of lesson 00 call, and the present lesson does not."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gsip_helpers.teaching import Colour, Explorer, Slider, figure
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.style import LessonFigure
from gsip_helpers.teaching.lessons.start_here import figures
from gsip_helpers.teaching.lessons.start_here.checks import CHECKS, error_bound, landing

from . import hop

__all__ = ["CHECKS", "compare_plans", "scene"]

MODELS = {
    "nominal": Colour.NOMINAL,
    "uniform bound": Colour.BOUND,
    "decision-dependent": Colour.DECISION,
}


def scene() -> LessonFigure:
    """The drone, the pad and the wall, for the hop as it was first stated."""
    return figures.scene(*hop.symbolic(), hop.PAD, hop.WALL)


def compare_plans(plans: Mapping[float, Sequence[Any]]) -> Explorer:
    """The landings of the three plans, with a slider for the pad's place along the wall.

    `plans` maps the pad's y to the nominal, uniform-bound and decision-dependent decisions.
    """
    fig, axes = figure(
        "The possible landings of three plans: the nominal one, one for a uniform bound, and the "
        "decision-dependent one.",
        ncols=3,
        size=(8, 4.6),
        sharey=True,
    )
    for ax in axes:
        ax.set(xlim=(0.3, 1.3), ylim=(-0.05, 1.6))
        ax.set(aspect="equal", xlabel="$x$ (m)", ylabel="$y$ (m)")
        ax.axvspan(hop.WALL, 1.3, color=Colour.HOST, alpha=0.5, linewidth=0)
        ax.axvline(hop.WALL, color=Colour.INK, linewidth=1.5)
        ax.label_outer()
    marks.legend_below(
        fig,
        marks.line_key("pad", **marks.TARGET),
        marks.point_key("commanded hop $u$", Colour.DECISION),
        marks.line_key("possible landings", Colour.ADMISSIBLE, linewidth=4),
        marks.line_key("crashes", Colour.VIOLATION, linewidth=6),
    )
    places, decisions = list(plans), list(plans.values())

    def draw(place: float) -> None:
        pad = np.array([hop.PAD[0], place])
        nearest = int(np.argmin(np.abs(np.array(places) - place)))  # the slider rounds its values
        for ax, (name, colour), u in zip(axes, MODELS.items(), decisions[nearest], strict=True):
            ax.plot(*np.ravel(pad), **marks.TARGET, label="pad")
            aim = np.ravel(u)
            arc = np.array(landing(aim, error_bound(aim) * np.linspace(-1, 1, 201)))
            figures.draw_hop(ax, u, arc, hop.WALL, colour)
            verdict = "can crash" if arc[0].max() > hop.WALL + figures.GRAZE else "safe"
            ax.set_title(f"{name}\n{verdict}, aims {100 * np.linalg.norm(u - pad):.1f} cm off")

    start = float(np.clip(hop.PAD[1], min(places), max(places)))
    return Explorer(fig, draw, place=Slider("pad's y (m)", places, value=start))
