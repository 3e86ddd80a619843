"""The figures and widgets of saved copies of lesson 05, on the quadrotor."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.patches import Arc

from gsip_helpers.statement.inputs import Array
from gsip_helpers.statement.results import Result
from gsip_helpers.teaching.kit.style import Colour, LessonFigure, figure
from gsip_helpers.teaching.kit.widgets import Control, SolvePanel, Stepper

from . import drawing
from .drawing import (
    PLANE,
    Flights,
    Task,
    add_flights,
    add_lines,
    add_plan,
    add_task,
    frame_plan,
    frame_plane,
    key,
    task_points,
)
from .sets import error_sets
from .table import print_table

__all__ = [
    "animation",
    "clouds",
    "error_sets",
    "margins",
    "print_table",
    "rounds",
    "solve_panel",
    "vehicle",
]

SWARM = 60  # flights in the animation: enough to show the spread, and quick to draw


def vehicle(task: Task) -> LessonFigure:
    """A drawing of the quadrotor, its coordinates and its task."""
    fig, ax = figure(
        "A tilted quadrotor with two thrusts, between a floor and a ceiling, on its way from the "
        "origin to a target.",
        size=(6.4, 4.2),
    )
    r, s, tilt, arm = -0.75, 1.15, 0.45, 0.5
    up = np.array([np.sin(tilt), np.cos(tilt)])
    motors = drawing.add_vehicle(ax, np.array([r, 0, s, 0, tilt]), (1, 0.8), Colour.DECISION, arm)
    thin: dict[str, Any] = {"color": Colour.NOMINAL, "linewidth": 1}
    ax.plot([r, r, r + 0.95 * up[0]], [s + 0.95, s, s + 0.95 * up[1]], linestyle=":", **thin)
    ax.add_patch(Arc((r, s), 1.5, 1.5, theta1=90 - np.degrees(tilt), theta2=90, **thin))
    ax.arrow(r, s, 0, -0.5, width=arm / 25, color=Colour.NOMINAL)
    ax.plot(0, 0, "o", color=Colour.INK)
    add_task(ax, task)
    floor, ceiling = task.height_band
    labels = [
        ("$v_1 + w_1$", motors[0] + np.array([-0.45, 0.35])),
        ("$v_2 + w_2$", motors[1] + np.array([0.25, 0.25])),
        (r"$\psi$", (r + 0.13, s + 0.82)),
        ("weight", (r - 0.55, s - 0.5)),
        ("$(r, s)$", (r - 0.42, s - 0.17)),
        ("start, at rest", (0.08, 0.08)),
        ("target", np.add(task.target, (0.12, -0.04))),
        ("floor", (-1.9, floor + 0.06)),
        ("ceiling", (-1.9, ceiling + 0.06)),
    ]
    for text, place in labels:
        ax.text(*place, text)
    position, height = task.target
    ax.set_xlim(min(-2, position - 0.2), max(2, position + 0.8))
    ax.set(ylim=(floor - 0.2, max(ceiling, height) + 0.3), aspect="equal")
    ax.set(xlabel="position r (m)", ylabel="height s (m)", title="The vehicle is enlarged")
    return fig


def rounds(task: Task, result: Result, simulate: Callable[[Any, Array], Flights]) -> Stepper:
    """Step through a solve of the true set: each round's flights, bound and violation.

    `simulate(task, thrusts)` flies each line of `thrusts`, here the plan plus an error.
    """
    fig, grid = figure(
        "The flights of the stored scenarios at one round, beside the bound, which settles, and "
        "the violation, which falls to the tolerance.",
        2,
        2,
        size=(8.6, 4.2),
    )
    for ax in grid[:, 0]:
        ax.remove()
    plane, (above, below) = fig.add_subplot(grid[0, 1].get_gridspec()[:, 0]), grid[:, 1]
    history = result.history
    numbers = np.arange(1, len(history) + 1)
    bounds = [record.bound for record in history]
    violations = np.maximum([record.violation for record in history], 1e-7)
    above.plot(numbers, bounds, color=Colour.BOUND, zorder=1)
    above.set(ylabel="bound γ (m²)")
    below.semilogy(numbers, violations, color=Colour.VIOLATION, zorder=1)
    below.set(xlabel="round", ylabel="violation", yticks=[1e-6, 1e-3, 1])
    below.minorticks_off()
    for ax in (above, below):
        ax.locator_params(axis="x", integer=True)

    def paths(u: Array, errors: Any) -> Array:
        return simulate(task, np.atleast_2d(u + errors)).states[..., PLANE]

    # The first rounds' worst flights stray so far that fitting them in would hide the rest.
    last = np.vstack([*paths(result.u, history[-1].scenarios), task_points(task)])
    frame_plane(plane, np.vstack([last - 0.4, last + 0.4]))
    add_task(plane, task)
    drawing.legend_below(
        fig,
        key("flight without error", Colour.DECISION, marker="."),
        key("stored scenarios", Colour.SCENARIO),
        key("worst case found", Colour.INK, "--", "x"),
    )

    def draw(k: int) -> str:
        record = history[k]
        if len(record.scenarios):
            stored = paths(record.u, record.scenarios)
            add_lines(plane, stored, Colour.SCENARIO, 0.8, alpha=0.6)
        plane.plot(*paths(record.u, 0)[0].T, ".-", color=Colour.DECISION)
        if record.worst_point is not None:  # in black, as vermilion would be lost in the orange
            plane.plot(*paths(record.u, record.worst_point)[0].T, "x--", color=Colour.INK)
        plane.set_title(f"Round {k + 1}")
        above.plot(k + 1, bounds[k], "o", color=Colour.BOUND)
        below.plot(k + 1, violations[k], "o", color=Colour.VIOLATION)
        promise = f"Over its scenarios, the master problem's worst cost is {record.bound:.3f}."
        if record.violation <= 1e-6 or (result.success and record is history[-1]):
            return f"{promise} No error tried breaks it or the band by more than the tolerance."
        return f"{promise} The search breaks that bound or the band by {record.violation:.2g}."

    return Stepper(fig, draw, len(history), label="round", first=1, interval=0.4)


def clouds(task: Task, flights: Mapping[str, Flights]) -> LessonFigure:
    """The random flights of each named plan, in the plane, all to the same scale."""
    lines = (len(flights) + 1) // 2
    fig, axes = figure(
        f"Clouds of random flights for these plans: {', '.join(flights)}. Flights that leave the "
        "height band are marked.",
        lines,
        min(2, len(flights)),
        size=(8.4 if len(flights) > 1 else 7.5, 0.6 + 2.8 * lines),
        squeeze=False,
        gridspec_kw={"hspace": 0.08},
    )
    points = [task_points(task)]
    for ax, (name, flown) in zip(axes.flat, flights.items(), strict=False):
        left = drawing.leaves_band(task, flown)
        points.append(add_flights(ax, flown, left))
        add_task(ax, task)
        ax.set_title(f"{name}: {left.sum():,} of {len(left):,} leave the band")
    for ax in axes.flat:
        frame_plane(ax, np.vstack(points))
    for ax in axes.flat[len(flights) :]:
        ax.remove()
    drawing.legend_below(fig, *drawing.cloud_keys())
    return fig


def animation(task: Any, plan: Array, without_error: Flights, with_errors: Flights) -> Stepper:
    """One plan in flight: the vehicle without error, a swarm with errors, and the commands."""
    fig, (plane, commands) = figure(
        "The quadrotor part of the way through its flight, among the positions of 60 flights with "
        "random errors, beside its two commands over time.",
        1,
        2,
        size=(8.6, 3.9),
        width_ratios=(3, 2),
    )
    plan, per_step = np.reshape(plan, (-1, 2)), 4
    calm, swarm = without_error.states[0], with_errors.states[:SWARM]
    points = np.vstack([*swarm[..., PLANE], task_points(task)])
    frame_plane(plane, np.vstack([points - (0.5, 0.1), points + np.array([0.5, 0.2])]))
    plane.set_aspect("equal")
    plane.plot(*calm[:, PLANE].T, ".-", color=Colour.HOST, linewidth=1, zorder=1)
    add_task(plane, task)
    frame_plan(commands, task, task.max_thrust)
    add_plan(commands, task, plan)

    def draw(frame: int) -> None:
        k = min(frame // per_step, task.steps - 1)
        share = frame / per_step - k
        others = (1 - share) * swarm[:, k] + share * swarm[:, k + 1]
        state = (1 - share) * calm[k] + share * calm[k + 1]
        plane.plot(*others[:, PLANE].T, ".", color=Colour.ADMISSIBLE)
        drawing.add_vehicle(plane, state, plan[k], Colour.DECISION, arm=0.22)
        time = (k + share) * task.duration / task.steps
        commands.axvline(time, color=Colour.INK, linewidth=1)
        plane.set_title(f"{time:.2f} s, tilt {round(np.degrees(state[drawing.TILT]))}°")

    frames = per_step * task.steps + 1
    return Stepper(fig, draw, frames, label="frame", still=frames * 4 // 5, interval=0.2)


def margins(task: Any, reference: Result, results: Mapping[float, Result]) -> LessonFigure:
    """The ESIP's γ for each margin ε, and its plan for the least, beside RSIP's `reference`."""
    fig, (bounds, commands) = figure(
        "Left: the worst cost of the ESIP falls towards that of RSIP as the margin shrinks. Right: "
        "the commands of the ESIP with the smallest margin, drawn over those of RSIP.",
        1,
        2,
        size=(8.6, 3.7),
    )
    solved = {epsilon: results[epsilon] for epsilon in sorted(results) if results[epsilon].success}
    gammas = [result.objective for result in solved.values()]
    bounds.axhline(reference.objective, color=Colour.HOST, linewidth=5)
    bounds.semilogx(list(solved), gammas, "o-", color=Colour.DECISION)
    bounds.set(xlabel="margin ε", ylabel="worst cost γ (m²)", title="The worst cost")
    bounds.set_xticks(list(solved), [f"{epsilon:g}" for epsilon in solved])
    bounds.minorticks_off()
    bounds.margins(0.1)
    frame_plan(commands, task, task.max_thrust)
    edges = np.linspace(0, task.duration, task.steps + 1)
    for thrusts in reference.u.reshape(-1, 2).T:
        commands.stairs(thrusts, edges, baseline=None, color=Colour.HOST, linewidth=5)
    if solved:
        add_plan(commands, task, solved[min(solved)].u)
        commands.set_title(f"The plan, for ε = {min(solved):g}")
    drawing.legend_below(fig, key("ESIP", Colour.DECISION), key("RSIP", Colour.HOST, "", "s"))
    return fig


def solve_panel(
    compute: Callable[..., tuple[Any, Result, Flights]],
    initial: tuple[Any, Result, Flights],
    /,
    **controls: Control,
) -> SolvePanel:
    """A panel that draws the (task, result, flights) that `compute(progress, ...)` returns."""
    fig, (plane, commands) = figure(
        "The random flights and the commands of the plan for the chosen settings.",
        1,
        2,
        size=(8.6, 3.9),
        width_ratios=(3, 2),
    )
    frame_plan(commands, initial[0], initial[0].max_thrust)
    drawing.legend_below(fig, *drawing.cloud_keys())

    def draw(outcome: tuple[Any, Result, Flights]) -> str:
        task, result, flights = outcome
        left = drawing.leaves_band(task, flights)
        points = add_flights(plane, flights, left)
        add_task(plane, task)
        frame_plane(plane, np.vstack([points, task_points(task)]))
        add_plan(commands, task, result.u)
        verdict = f"γ = {result.objective:.2f}" if result.success else result.status
        plane.set_title(f"Errors up to {100 * task.error_level:g} %: {verdict}")
        commands.set_title("The plan" if result.success else "Best so far: not an answer")
        sample = f"{left.sum():,} of {len(left):,} random flights leave the band."
        if result.success:
            return f"Solved in {len(result.history)} rounds and {result.seconds:.1f} s. {sample}"
        return f"**{result.status.capitalize()}.** {result.message} {sample}"

    return SolvePanel(fig, draw, compute, initial=initial, **controls)
