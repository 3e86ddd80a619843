"""The pieces of the saved lesson 05's pictures."""

from typing import Any, Protocol

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from gsip_helpers.statement.inputs import Array
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.style import Colour
from gsip_helpers.teaching.kit.trajectories import HEIGHT, POSITION

PLANE = [POSITION, HEIGHT]
FLIGHTS_DRAWN = 250  # more lines would only blacken the picture
TILT = 4  # its entry of the state
BAND_TOLERANCE = 1e-4  # m; a plan may touch the band to within the solver's tolerance


Task = Any  # a `Quadrotor`, or a notebook's own: steps, duration, target and height_band


class Flights(Protocol):
    """Simulated flights: `states` of shape (flights, nodes, 6), and the `cost` of each."""

    @property
    def states(self) -> Array: ...
    @property
    def cost(self) -> Array: ...


def leaves_band(task: Task, flights: Flights) -> Any:
    """For each flight, whether it is outside the height band at some node after the first."""
    (floor, ceiling), heights = task.height_band, flights.states[:, 1:, HEIGHT]
    return (np.maximum(floor - heights, heights - ceiling) > BAND_TOLERANCE).any(axis=1)


def key(label: str, colour: str, style: Any = "-", marker: str = "") -> Line2D:
    """An entry for a legend."""
    return Line2D([], [], label=label, color=colour, linestyle=style, marker=marker)


def legend_below(fig: Any, *keys: Line2D, columns: int | None = None) -> None:
    fig.legend(handles=keys, loc="outside lower center", ncols=columns or len(keys))


def cloud_keys() -> list[Line2D]:
    return [
        key("stays in the band", Colour.HOST),
        key("leaves the band", Colour.VIOLATION),
        key("last position", Colour.DECISION, "", "."),
        key("target", Colour.INK, "", "*"),
        key("floor, ceiling", Colour.INK, "--"),
    ]


def add_vehicle(ax: Any, state: Array, thrusts: Any, colour: str, arm: float) -> Array:
    """The vehicle with an arrow for each thrust; 1 N is one `arm` long. Returns the motors."""
    tilt = state[TILT]
    up, right = np.array([np.sin(tilt), np.cos(tilt)]), np.array([np.cos(tilt), -np.sin(tilt)])
    motors = state[PLANE] + arm * np.outer([-1, 1], right)
    ax.plot(*motors.T, "o-", color=colour, linewidth=4, markersize=7, zorder=7)
    for motor, thrust in zip(motors, thrusts, strict=True):
        ax.arrow(*motor, *(arm * thrust * up), width=arm / 25, color=colour, zorder=7)
    return motors


def frame_plane(ax: Any, points: Array) -> None:
    """Label the plane of flight, and fit it round `points`, whose last axis is (r, s)."""
    low, high = points.reshape(-1, 2).min(axis=0), points.reshape(-1, 2).max(axis=0)
    margin = 0.06 * (high - low) + 0.05
    view = low - margin, high + margin
    marks.show_box(ax, view, xlabel="position r (m)", ylabel="height s (m)")


def task_points(task: Task) -> Array:
    """Points that every picture of the plane must contain."""
    return np.array([task.target, *((0, limit) for limit in task.height_band)])


def add_task(ax: Any, task: Task) -> None:
    """The floor, the ceiling and the target."""
    add_band(ax, task)
    ax.plot(*task.target, "*", color=Colour.INK, markersize=14, mec="white", zorder=6)


def add_band(ax: Any, task: Task) -> None:
    for limit in task.height_band:
        ax.axhline(limit, color=Colour.INK, linestyle="--", linewidth=1)


def add_flights(ax: Any, flights: Any, is_marked: Any) -> Array:
    """The first few flights, those of `is_marked` in the colour of a violation."""
    paths, left = flights.states[:FLIGHTS_DRAWN][..., PLANE], is_marked[:FLIGHTS_DRAWN]
    add_lines(ax, paths[~left], Colour.HOST, alpha=0.6, zorder=1)
    add_lines(ax, paths[left], Colour.VIOLATION, alpha=0.35, zorder=1)
    ax.plot(*paths[:, -1].T, ".", color=Colour.DECISION, markersize=3)
    return paths.reshape(-1, 2)


def add_lines(ax: Any, lines: Any, colour: str, width: float = 0.6, **style: Any) -> None:
    """Many lines at once, from an array of shape (lines, points, 2)."""
    ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, **style), False)


def frame_plan(ax: Any, task: Task, max_thrust: float) -> None:
    ax.axhline(0, color=Colour.HOST, linewidth=1, zorder=1)
    ax.set(xlim=(0, task.duration), ylim=(-1.1 * max_thrust, 1.1 * max_thrust))
    ax.set(xlabel="time (s)", ylabel="command (N)")
    keys = [
        marks.line_key("$v_1$", Colour.DECISION),
        marks.line_key("$v_2$", Colour.DECISION, ls=":"),
    ]
    ax.legend(handles=keys, loc="lower left", ncols=2)


def add_plan(ax: Any, task: Task, plan: Array) -> None:
    edges = np.linspace(0, task.duration, task.steps + 1)
    for thrusts, style in zip(np.reshape(plan, (-1, 2)).T, ("-", ":"), strict=True):
        ax.stairs(thrusts, edges, baseline=None, color=Colour.DECISION, linestyle=style, lw=2)
