"""The figures of lesson 10. The cart's state is (position, speed)."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gsip_helpers.models.control import ClosedLoop
from gsip_helpers.statement.inputs import Array
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.style import Colour, LessonFigure, figure
from gsip_helpers.teaching.kit.trajectories import HEIGHT, POSITION
from gsip_helpers.teaching.kit.widgets import Choice, Explorer, Stepper

__all__ = ["Flight", "comparison_explorer", "flights_figure", "replanning_stepper"]

SPEED = 1  # its entry of the cart's state
CLOSE_UP = 0.6  # m; the stretch before the wall that the comparison enlarges
HAPPENED: dict[str, Any] = {"marker": "o", "markersize": 4}
STOPPED: dict[str, Any] = {"marker": "X", "markersize": 10, "ls": "", "color": Colour.VIOLATION}
# For the nominal, the constant-bound and the state-dependent controller.
CONTROLLERS = ((Colour.NOMINAL, ":", "^"), (Colour.BOUND, "--", "s"), (Colour.DECISION, "-", "o"))


def replanning_stepper(
    loop: ClosedLoop, tubes: Sequence[Array], wall: float, still: int = -1
) -> Stepper:
    """Step through a closed loop, with the tube that each solve predicted beside what happened.

    `tubes[k]` has the lowest and the highest states from step k on: shape (2, nodes, 2).
    """
    fig, axes = figure(
        "The position and speed of the cart in closed loop, and the tube predicted at one step."
        + ("" if loop.success else " The last solve finds no plan."),
        ncols=2,
        size=(8, 3.9),
    )
    states, everything = loop.states.states[0], np.concatenate(tubes, axis=1)
    last_node = len(tubes) + tubes[0].shape[1] - 2
    axes[POSITION].axhline(wall, color=Colour.INK, linewidth=1.2)
    axes[SPEED].axhline(0, color=Colour.HOST, linewidth=1, zorder=1)
    for entry, label in ((POSITION, "position $s$ (m)"), (SPEED, "speed $v$ (m/s)")):
        low, high = everything[..., entry].min(), everything[..., entry].max()
        high = max(high, wall) if entry == POSITION else high
        margin = 0.06 * (high - low)
        axes[entry].plot(states[:, entry], color=Colour.HOST, zorder=1, **HAPPENED)
        axes[entry].set(xlabel="time (s)", ylabel=label, xticks=range(0, last_node + 1, 2))
        axes[entry].set(xlim=(-0.3, last_node + 0.3), ylim=(low - margin, high + margin))
    entries = [
        marks.line_key("so far", Colour.DECISION, **HAPPENED),
        marks.line_key("what happened next", Colour.HOST, **HAPPENED),
        marks.area_key("predicted tube", Colour.ADMISSIBLE, 0.5),
        marks.line_key("wall", Colour.INK, linewidth=1.2),
    ]
    if not loop.success:
        entries.insert(3, marks.area_key("full braking", Colour.VIOLATION, 0.5))
    marks.legend_below(fig, *entries)

    def draw(k: int) -> str:
        (low, high), is_solved = tubes[k], loop.results[k].success
        colour = Colour.ADMISSIBLE if is_solved else Colour.VIOLATION
        nodes = k + np.arange(len(low))
        for entry, ax in enumerate(axes):
            ax.fill_between(nodes, low[:, entry], high[:, entry], color=colour, alpha=0.5)
            ax.plot(states[: k + 1, entry], color=Colour.DECISION, **HAPPENED)
        axes[POSITION].set_title(f"Step {k}" + ("" if is_solved else ": no feasible plan found"))
        now = f"The cart is at {states[k, POSITION]:z.2f} m, at {states[k, SPEED]:z.2f} m/s."
        if not is_solved:
            return f"{now} With full braking it may reach {high[:, POSITION].max():z.2f} m."
        return (
            f"{now} In the strongest tailwind this plan ends at {high[-1, POSITION]:.2f} m, "
            f"at {high[-1, SPEED]:z.2f} m/s."
        )

    return Stepper(fig, draw, frames=len(tubes), still=still)


def comparison_explorer(loops: Mapping[str, Mapping[str, ClosedLoop]], wall: float) -> Explorer:
    """The closed loops of three controllers, in a wind of your choice: `loops[wind][name]`."""
    fig, (speeds, gaps) = figure(
        "Three controllers in one wind: speed against position, and a close-up near the wall.",
        ncols=2,
        size=(8, 3.9),
    )
    runs = [loop.states.states[0] for by_name in loops.values() for loop in by_name.values()]
    end, everything = max(2, *map(len, runs)) - 1, np.vstack(runs)
    speeds.set(xlabel="position $s$ (m)", ylabel="speed $v$ (m/s)", title="The whole approach")
    speeds.set(xlim=(everything[:, POSITION].min() - 0.4, wall + 0.6))
    speeds.set(ylim=(everything[:, SPEED].min() - 0.2, everything[:, SPEED].max() + 0.3))
    speeds.axvline(wall, color=Colour.INK, linewidth=1.2)
    gaps.set(xlabel="time (s)", ylabel="position $s$ (m)", title="Close to the wall")
    gaps.set(xlim=(end / 2, end + 0.3), ylim=(wall - CLOSE_UP, wall + CLOSE_UP / 10))
    gaps.axhline(wall, color=Colour.INK, linewidth=1.2)
    styles = {
        name: {"linestyle": dashes, "marker": marker, "markersize": 4, "color": colour}
        for name, (colour, dashes, marker) in zip(
            next(iter(loops.values())), CONTROLLERS, strict=True
        )
    }
    entries = [gaps.plot([], [], label=name, **style)[0] for name, style in styles.items()]
    marks.legend_below(fig, *entries, marks.line_key("no plan found", **STOPPED))

    def draw(wind: str) -> str:
        sentences = []
        for name, loop in loops[wind].items():
            states = loop.states.states[0]
            speeds.plot(states[:, POSITION], states[:, SPEED], **styles[name])
            gaps.plot(states[:, POSITION], **styles[name])
            if loop.states.violated()[0]:
                sentences.append(f"**{name}** breaks a constraint.")
            if loop.success:
                sentences.append(f"**{name}** ends {wall - states[-1, POSITION]:z.2f} m out.")
            else:
                speeds.plot(*states[-1], **STOPPED)
                gaps.plot(len(states) - 1, states[-1, POSITION], **STOPPED)
                sentences.append(f"**{name}** finds no plan at step {len(states) - 1}.")
        return " ".join(sentences)

    return Explorer(fig, draw, wind=Choice("wind", list(loops)))


class Flight(NamedTuple):
    """One planner's flights of the quadrotor. Each array of states has a line for each node."""

    predicted: Array  # the first plan, on the coarse model
    open_loop: Array  # the first plan, on the vehicle
    closed_loop: Array  # replanning at every step, on the vehicle
    errors: Array  # m; how far each step of the closed loop ends from where the model says


def flights_figure(
    flights: Mapping[str, Flight], target: Sequence[float], height_band: Sequence[float]
) -> LessonFigure:
    """For each planner: the quadrotor's paths, and the model's error at each closed-loop step."""
    fig, (paths, errors) = figure(
        "Flights of the quadrotor in open and in closed loop, for each planner. Below them, the "
        "error of the coarse model in each step of the closed loop, which replanning leaves.",
        2,
        len(flights),
        size=(8, 5.6),
        sharex="row",
        sharey="row",
        squeeze=False,
        height_ratios=(2, 1),
    )
    for above, below, (name, flight) in zip(paths, errors, flights.items(), strict=True):
        plan, blind, closed = (states[:, [POSITION, HEIGHT]].T for states in flight[:3])
        above.plot(*plan, color=Colour.HOST, linewidth=4, label="first plan, on the model")
        above.plot(*blind, "--", color=Colour.NOMINAL, lw=1.3, label="open loop, on the vehicle")
        above.plot(*closed, color=Colour.DECISION, **HAPPENED, label="closed loop, on the vehicle")
        if len(flight.closed_loop) < len(flight.predicted):
            above.plot(*closed[:, -1], **STOPPED, label="no plan found")
        above.plot(*target, "*", color=Colour.INK, markersize=11, label="target")
        for level in height_band:
            above.axhline(level, color=Colour.INK, linewidth=1.2, label="floor and ceiling")
        above.set(title=name, xlabel="position (m)")
        below.bar(np.arange(len(flight.errors)), 100 * flight.errors, color=Colour.DECISION)
        below.set(xlabel="step $k$", xticks=range(0, len(flight.predicted) - 1, 2))
    paths[0].set_ylabel("height (m)")
    errors[0].set_ylabel("error in one step (cm)")
    marks.legend_below(fig, columns=3)
    return fig
