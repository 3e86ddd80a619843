"""What recurs in the lessons' pictures: the marks, sets on a grid, axes and legends.

A set is drawn from a grid of points, and from a value at each that is 0 on the set's boundary.
A legend has a key for each label in the figure. Keys are made by hand only where one stands for
several marks, or for a mark that a widget's first frame may lack.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gsip_helpers.statement.inputs import Array, Bounds
from gsip_helpers.teaching.kit.problem_values import entries
from gsip_helpers.teaching.kit.style import Colour, LessonFigure

Style = dict[str, Any]  # keywords for Axes.plot

_ON_TOP: Style = {"ls": "", "mec": "w", "zorder": 5}
DECISION: Style = {"marker": "o", "ms": 9, "color": Colour.DECISION, **_ON_TOP}
WORST: Style = {"marker": "X", "ms": 11, "color": Colour.VIOLATION, **_ON_TOP}
SCENARIO: Style = {"marker": "D", "ms": 12, "ls": "", "color": Colour.SCENARIO, "mfc": "none"}
SCENARIO["mew"] = 1.5  # hollow, so that it still shows around a worst case
TARGET: Style = {"marker": "s", "ms": 9, "ls": "", "color": Colour.INK, "mfc": "none"}
CURVE: Style = {"color": Colour.INK, "lw": 1.4}
H_BRANCH: Style = {"color": Colour.ADMISSIBLE, "ls": "--"}
SIGMA: Style = {"color": Colour.HOST, "lw": 6, "zorder": 1.5}
HATCHED: Style = {"facecolor": "none", "edgecolor": Colour.VIOLATION, "hatch": "///"}
HOP_PLANE: Style = {"aspect": "equal", "xlabel": "$u_1$ (m)", "ylabel": "$u_2$ (m)"}  # for Axes.set

ALPHA, YELLOW_ALPHA = 0.3, 0.55  # of fills; yellow needs more to show
FLAT_SPAN = 1e-14  # values that differ by less are equal but for rounding
ZOOM_FROM = 6  # a frame keeps the common limits unless its own are this many times narrower


def point(ax: Axes, x: Any, y: Any, style: Style) -> None:
    """A marker that shows whole on the edge of the axes, and not at all beyond it."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    slack_x, slack_y = 1e-3 * (right - left), 1e-3 * (top - bottom)  # less than a pixel
    if left - slack_x <= x <= right + slack_x and bottom - slack_y <= y <= top + slack_y:
        ax.plot(x, y, **style, clip_on=False, in_layout=False)


def band(ax: Axes, x: Array, where: Any, colour: str, alpha: float = ALPHA, **style: Any) -> None:
    """Colour the whole height of the axes, over the x at which `where` holds."""
    style = {"color": colour, "alpha": alpha, "lw": 0, **style}
    ax.fill_between(x, 0, 1, where=where, transform=ax.get_xaxis_transform(), **style)


def verticals(ax: Axes, x: Any, **style: Any) -> None:
    """A line across the whole height of the axes, at each x."""
    ax.vlines(np.ravel(x), 0, 1, transform=ax.get_xaxis_transform(), **style)


def fill(
    ax: Axes, points: Array, values: Any, colour: Any, alpha: float = ALPHA, label: str = ""
) -> None:
    """Colour the part of a two-dimensional grid where `values` is at most 0."""
    ax.contourf(*entries(points), finite(values), [-np.inf, 0], colors=[colour], alpha=alpha)
    ax.fill([], [], facecolor=colour, alpha=alpha, label=label)  # a legend cannot show contours


def outline(ax: Axes, points: Array, values: Array, colour: str, **style: Any) -> None:
    """Draw the curve on which `values` is 0, if there is one."""
    if (values < 0).any() and (values > 0).any():
        style = {"linewidths": 1.3, "linestyles": "-", **style}
        ax.contour(*entries(points), np.ma.masked_invalid(values), [0], colors=[colour], **style)


def shade(
    ax: Axes, points: Array, values: Array, colour: str, strength: float = ALPHA, label: str = ""
) -> None:
    """Like `fill`, but pale and opaque.

    So a smaller set, drawn over a larger one, leaves their difference in view, even where that is
    thinner than the grid.
    """
    fill(ax, points, values, 1 - strength * (1 - np.array(to_rgb(colour))), 1, label)


def hatch(
    ax: Axes, points: Array, values: Array, pattern: str = "////", edge: float = 0, label: str = ""
) -> None:
    """Hatch the part of a grid where `values` is above 0, inside a line of width `edge`."""
    if (values := finite(values)).max() > 0:
        levels = [np.finfo(float).tiny, np.inf]
        region = ax.contourf(*entries(points), values, levels, colors="none", hatches=[pattern])
        region.set(edgecolor=Colour.VIOLATION, linewidth=edge)
    ax.fill([], [], linewidth=0, label=label, **HATCHED)


def finite(values: Any) -> Array:
    """With infinities cut to the size of the other values, so that contours can be drawn."""
    values = np.asarray(values, dtype=float)
    size = abs(values[np.isfinite(values)]).max(initial=0) or 1.0
    return np.nan_to_num(values, nan=size, posinf=size, neginf=-size)


def limits(values: Any, padding: float = 0.07) -> tuple[float, float]:
    """Limits for an axis that shows the finite values, even if they are all equal."""
    shown = np.ravel(values)[np.isfinite(np.ravel(values))]
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 0.0)
    is_flat = high - low <= 1e-6 * max(abs(low), abs(high)) + FLAT_SPAN
    room = padding * ((abs(high) if abs(high) > FLAT_SPAN else 1.0) if is_flat else high - low)
    return float(low - room), float(high + room)


def zoomed(own: tuple[float, float], common: tuple[float, float]) -> tuple[float, float]:
    """Limits for one frame. Common ones let frames be compared, but can flatten a late round."""
    return common if ZOOM_FROM * (own[1] - own[0]) > common[1] - common[0] else own


def show_box(ax: Axes, view: Bounds, **settings: Any) -> None:
    """Limit the axes to a two-dimensional box. The `settings` go to `Axes.set`."""
    (left, bottom), (right, top) = view
    ax.set(xlim=(left, right), ylim=(bottom, top), **settings)


def show_plane(ax: Axes, view: Bounds, name: str) -> None:
    """The same, with the axes labelled for the variable `name`."""
    show_box(ax, view, xlabel=f"${name}_1$", ylabel=f"${name}_2$")
    ax.locator_params(nbins=5)


def square_around(points: Any, room: float) -> Bounds:
    """The square that holds the points, one a line, with `room` to spare on every side."""
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    middle, half = (low + high) / 2, (high - low).max() / 2 + room
    return middle - half, middle + half


def labelled(fig: LessonFigure) -> list[Artist]:
    """One artist for each label in the figure: first the areas, then the lines, then the marks."""
    artists = [artist for ax in fig.axes for artist in ax.get_legend_handles_labels()[0]]
    by_label = {artist.get_label(): artist for artist in artists}
    return sorted(by_label.values(), key=Artist.get_zorder)


def legend_below(fig: LessonFigure, *keys: Artist, columns: int | None = None) -> Legend:
    """Set the keys, or else the labelled artists, under the figure; by default, in one line."""
    handles = keys or labelled(fig)
    ncols = columns or len(handles)
    return fig.legend(handles=handles, loc="outside lower center", ncols=ncols, columnspacing=1.2)


def widget_legend(fig: LessonFigure, columns: int | None = None) -> None:
    """The same, once a widget has drawn its first frame, so that the labels in that count too."""
    fig.legend_to_come = lambda: legend_below(fig, columns=columns)


def line_key(label: str, color: str, **style: Any) -> Artist:
    return Line2D([], [], color=color, label=label, **style)


def point_key(label: str, colour: str, marker: str = "o", **style: Any) -> Artist:
    return line_key(label, colour, marker=marker, linestyle="", **style)


def area_key(label: str, colour: str, alpha: float = ALPHA) -> Artist:
    return Patch(facecolor=colour, alpha=alpha, label=label)


def hatch_key(label: str) -> Artist:
    return Patch(label=label, linewidth=0, **HATCHED)
