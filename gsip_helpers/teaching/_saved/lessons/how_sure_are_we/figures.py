"""The pictures of saved copies of lesson 07. The present lesson has all but one, in `plots`."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gsip_helpers.models.quadrotor import Quadrotor
from gsip_helpers.statement.inputs import Array
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.style import Colour, figure
from gsip_helpers.teaching.kit.trajectories import HEIGHT
from gsip_helpers.teaching.kit.widgets import Choice, Explorer, Slider
from gsip_helpers.teaching.lessons.how_sure_are_we.plots import (
    between_corners,
    local_optima,
    narrow_peak,
    tails,
)

from ..quadrotor.drawing import add_band

__all__ = ["between_corners", "between_nodes", "local_optima", "narrow_peak", "tails"]


def between_nodes(
    quadrotor: Quadrotor,
    cases: Mapping[str, tuple[Array, Array]],
    continuous_flight: Callable[[Array, Array], Array],
) -> Explorer:
    """Each named (plan, errors) flown in continuous time, and by the model with more substeps.

    `continuous_flight(plan, errors)` gives the states at evenly spaced times, one a line.
    """
    fig, (whole, close) = figure(
        "Height over time under one sequence of errors: the model's points, and the flight in "
        "continuous time, shaded wherever it is above the ceiling.",
        ncols=2,
        size=(7.8, 3.5),
    )
    floor, ceiling = quadrotor.height_band
    exact = {name: continuous_flight(*case)[:, HEIGHT] for name, case in cases.items()}
    top = max(ceiling, *(heights.max() for heights in exact.values()))
    whole.set(ylim=(floor - 0.1, top + 0.15), xlim=(0, 1.03 * quadrotor.duration))
    close.set(ylim=(ceiling - 0.3, top + 0.05), xlim=np.multiply((0.3, 1.03), quadrotor.duration))
    for ax in (whole, close):
        ax.set(xlabel="time (s)", ylabel="height s (m)")
        add_band(ax, quadrotor)
    marks.legend_below(
        fig,
        marks.line_key("continuous time", Colour.DECISION),
        marks.point_key("the model's points", Colour.NOMINAL, "o"),
        marks.point_key("above the ceiling", Colour.VIOLATION, "s"),
    )
    counts = [1, 2, 4, 8]
    models = {n: replace(quadrotor, steps=n * quadrotor.steps).control("rsip") for n in counts}

    def draw(name: str, substeps: int) -> str:
        (plan, errors), heights = cases[name], exact[name]
        commands = np.reshape(plan, (-1, 2)).repeat(substeps, axis=0)
        nodes = models[substeps].simulate(commands, errors.repeat(substeps)).states[..., HEIGHT]
        time = np.linspace(0, quadrotor.duration, len(heights))
        for ax in (whole, close):
            ax.plot(time, heights, color=Colour.DECISION)
            ax.fill_between(time, ceiling, heights.clip(ceiling), color=Colour.VIOLATION, lw=0)
            ax.plot(np.linspace(0, time[-1], nodes.size), nodes[0], "o", color=Colour.NOMINAL, ms=4)
        whole.set_title(name)
        close.set_title("Near the ceiling")
        return f"Greatest height: {nodes.max():.3f} m (model), {heights.max():.3f} m (continuous)."

    return Explorer(
        fig, draw, name=Choice("plan", list(cases)), substeps=Slider("substeps drawn", counts)
    )
