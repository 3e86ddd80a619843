"""`plot_trajectories`: the states and inputs of simulated runs over time, a panel for each.

Many runs make a pale cloud, with the worst one marked. Most of this file reads the arguments.
"""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from gsip_helpers.models.control import Trajectories
from gsip_helpers.statement.inputs import Array, as_numbers
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.style import Colour, LessonFigure, figure

Labels = Sequence[str] | Mapping[int, str]
Panel = tuple[str, int, str]  # "states" or "inputs", the entry, and its label

POSITION, HEIGHT = 0, 2  # entries of the quadrotor's state, for the lessons that draw it
MOST_RUNS = 200  # more lines add weight to the picture, and nothing to see
MOST_PANELS = 16
FIGURE_WIDTH, PANEL_HEIGHT, LEGEND_HEIGHT = 8.0, 2.0, 0.8  # inches
WORST_RUN: marks.Style = {"color": Colour.VIOLATION, "marker": "o", "ms": 3.5, "lw": 1.8}


def plot_trajectories(
    runs: Trajectories,
    worst: Trajectories | None = None,
    *,
    states: Labels | None = None,
    inputs: Labels | None = None,
    limits: Mapping[int, Any] | None = None,
    description: str = "The states and the inputs of simulated runs, over time.",
) -> LessonFigure:
    """States and inputs over time: the runs, the worst case, and the bounds on the inputs.

    worst: the run of a worst case, such as `control.simulate(result.u, result.worst_case.w)`.
        By default the worst of `runs` is marked: the largest violation, or else the highest cost.
    states, inputs: a label for each entry; or {index: label}, to draw only those entries.
    limits: {index of a state: a level, or several}, drawn as horizontal lines.
    """
    _check_runs(runs, worst)
    panels = _panels("states", states, runs, "x") + _panels("inputs", inputs, runs, "u")
    if not 0 < len(panels) <= MOST_PANELS:
        raise ValueError(
            f"states and inputs ask for {len(panels)} panels. Choose 1 to {MOST_PANELS}, "
            'as in states={0: "position"}.'
        )
    levels = _read_limits(limits, panels)
    fig, axes = _grid(len(panels), description)

    shown, count = _runs_to_show(runs), len(runs.cost)
    for ax, (kind, entry, label) in zip(axes, panels, strict=True):
        curves = _curves(runs, kind, entry)
        if count == 1:
            ax.plot(*curves[0].T, color=Colour.DECISION, label="the run")
        else:
            cloud = LineCollection(list(curves[shown]), colors=Colour.ADMISSIBLE, alpha=0.4, lw=0.8)
            ax.add_collection(cloud)
            share = f"{len(shown)} of " if len(shown) < count else ""
            ax.plot([], [], color=Colour.ADMISSIBLE, label=f"{share}{count:,} runs")
        if worst is not None:
            ax.plot(*_curves(worst, kind, entry)[_worst(worst)].T, label="worst case", **WORST_RUN)
        elif count > 1:
            ax.plot(*curves[_worst(runs)].T, label="worst of these runs", **WORST_RUN)
        if kind == "inputs" and runs.u_bounds is not None:
            _draw_levels(ax, [side[entry] for side in runs.u_bounds], "--", "input bounds")
        elif kind == "states":
            _draw_levels(ax, levels.get(entry, ()), "-", "limit")
        ax.set(ylabel=label, xlabel="step $k$" if runs.times is None else "time")
        if runs.times is None:
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    marks.legend_below(fig)
    return fig


def _check_runs(runs: Any, worst: Any) -> None:
    for name, value in (("runs", runs), ("worst", runs if worst is None else worst)):
        if not isinstance(value, Trajectories):
            raise TypeError(
                f"{name} is a {type(value).__name__}. Give Trajectories: what control.simulate "
                "returns, or the `states` of a closed loop."
            )
        if any(
            getattr(value, k).shape[2] != getattr(runs, k).shape[2] for k in ("states", "inputs")
        ):
            raise ValueError("worst has other states or inputs than runs. Simulate one model.")


def _panels(kind: str, labels: Labels | None, runs: Trajectories, symbol: str) -> list[Panel]:
    size = getattr(runs, kind).shape[2]
    if labels is None:
        labels = [f"${symbol}$"] if size == 1 else [f"{symbol}[{i}]" for i in range(size)]
    if isinstance(labels, str):
        labels = [labels]
    if isinstance(labels, Sequence) and len(labels) in (0, size):
        labels = dict(enumerate(labels))
    if not isinstance(labels, Mapping) or not all(
        isinstance(entry, Integral) and entry in range(size) for entry in labels
    ):
        raise ValueError(
            f"{kind} is {labels!r}. Give {size} labels, one for each entry; or {{index: label}}, "
            f"with indices from 0 to {size - 1}."
        )
    return [(kind, entry, str(label)) for entry, label in labels.items()]


def _read_limits(limits: Any, panels: list[Panel]) -> dict[int, Array]:
    drawn = [entry for kind, entry, _ in panels if kind == "states"]
    limits = {} if limits is None else limits
    if not isinstance(limits, Mapping) or not set(limits) <= set(drawn):
        raise ValueError(f"limits is {limits!r}. Give {{index: level}}, for the states {drawn}.")
    return {entry: as_numbers("limits", value).ravel() for entry, value in limits.items()}


def _grid(count: int, description: str) -> tuple[LessonFigure, list[Axes]]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    lines = -(-count // columns)
    size = FIGURE_WIDTH, PANEL_HEIGHT * lines + LEGEND_HEIGHT
    fig, grid = figure(description, lines, columns, size=size, squeeze=False)
    for spare in grid.ravel()[count:]:
        spare.remove()
    axes = list(grid.ravel()[:count])
    for ax in axes[1:]:
        ax.sharex(axes[0])
    return fig, axes


def _curves(runs: Trajectories, kind: str, entry: int) -> Array:
    """Shape (runs, points, 2). An input is held over its step, so it makes a staircase."""
    times: Any = np.arange(runs.states.shape[1]) if runs.times is None else runs.times
    values = getattr(runs, kind)[:, :, entry]
    if kind == "inputs":
        times, values = np.repeat(times, 2)[1:-1], np.repeat(values, 2, axis=1)
    return np.stack(np.broadcast_arrays(times, values), axis=-1)


def _worst(runs: Trajectories) -> int:
    return int((runs.g.max(axis=1) if runs.violated().any() else runs.cost).argmax())


def _runs_to_show(runs: Trajectories) -> np.ndarray:
    """The first few, and those that reach furthest, so that the picture hides no extreme."""
    values = np.hstack([part.reshape(len(part), -1) for part in (runs.states, runs.inputs)])
    first = np.arange(min(len(values), MOST_RUNS))
    return np.unique(np.concatenate([first, values.argmin(axis=0), values.argmax(axis=0)]))


def _draw_levels(ax: Axes, levels: Any, linestyle: str, label: str) -> None:
    for level in filter(np.isfinite, levels):
        ax.axhline(level, color=Colour.INK, linestyle=linestyle, linewidth=1.1, label=label)
    ax.autoscale(axis="y")  # leave a margin beyond them, or a line may hide in the frame
