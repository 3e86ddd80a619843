"""The pictures of lesson 01, each drawn from the notebook's own problem.

They show why a grid is not enough, the lower-level problem, the shapes that a feasible set can
take, and an admissible set that depends on the state.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from numpy.typing import ArrayLike

from gsip_helpers.statement.inputs import Array
from gsip_helpers.statement.problems import GSIP
from gsip_helpers.teaching import Colour, Explorer, Slider, Stepper, figure
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.problem_values import AS_GOOD_AS_ZERO, ProblemValues, entries, grid
from gsip_helpers.teaching.kit.style import LessonFigure

__all__ = ["climb", "corner", "grids", "lower_level", "shadows"]

ERROR_AXES = {"xlabel": "heading error $w$ (rad)", "ylabel": "$g(u, w)$ (m)"}
ROOM_ON_AXES = 0.1  # of the span of the values, so that a marker at the end shows whole
CLOSE_UP_POINTS = 16_001  # values of w: enough to measure a violation of a micrometre
DECISION_POINTS = 61  # a side; the feasible sets have smooth boundaries
END_DECIMALS = 6  # an end of an interval is located to this many decimals


def grids(problem: GSIP, trials: Sequence[tuple[Any, Any]], pad: ArrayLike) -> Stepper:
    """Step through pairs (grid of w, best plan for that grid) for a SIP with two decisions."""
    fig, whole = figure(
        "Left, the constraint of each grid point, and the true feasible set. Right, g across all "
        "the errors, for the plan that is best for the grid.",
        size=(7.8, 4.4),
    )
    whole.remove()
    left, curve, close = fig.subplot_mosaic("AB;AC").values()
    values = ProblemValues(problem, sizes=(2, 1))
    view = marks.square_around([pad, *(plan for _, plan in trials)], room=0.4)
    marks.show_box(left, view, **marks.HOP_PLANE)
    u = grid(np.clip(view, *problem.u_bounds), DECISION_POINTS)
    w = _host_line(problem, CLOSE_UP_POINTS)
    true = values.worst(u)[0]
    left.plot(*np.ravel(pad), **marks.TARGET, label="pad")
    curves = [values.g(plan, w[:, None]) for _, plan in trials]
    curve.set(xlim=w[[0, -1]], ylim=marks.limits(curves, ROOM_ON_AXES), ylabel=ERROR_AXES["ylabel"])
    close.set(xlabel=ERROR_AXES["xlabel"], ylabel="$g$ (mm)", title="Close-up of the worst case")
    for ax in (curve, close):
        ax.axhline(0, color=Colour.INK, linewidth=0.8)
    marks.legend_below(
        fig,
        marks.area_key("feasible", Colour.FEASIBLE),
        marks.area_key("infeasible, but allowed by the grid", Colour.RELAXATION, 0.5),
        marks.line_key("a grid point and its constraint", Colour.SCENARIO, marker="D", linewidth=1),
        marks.point_key("plan for the grid", Colour.DECISION),
        marks.line_key("worst case", **marks.WORST),
        marks.line_key("pad", **marks.TARGET),
        columns=3,
    )

    def draw(k: int) -> None:
        points, plan, g = np.reshape(trials[k][0], (-1, 1)), trials[k][1], curves[k]
        at_points = [values.g(u, point) for point in points]
        marks.shade(left, u, np.max(at_points, axis=0), Colour.RELAXATION, 0.5)
        marks.shade(left, u, true, Colour.FEASIBLE)
        for constraint in at_points:
            marks.outline(left, u, constraint, Colour.SCENARIO, linewidths=1)
        left.plot(*plan, "o", color=Colour.DECISION)
        left.set_title(f"A grid of {len(points)} point{'s' * (len(points) > 1)}")
        for ax, unit in ((curve, 1), (close, 1000)):
            ax.fill_between(w, 0, unit * g, g > 0, linewidth=0, **marks.HATCHED)
            ax.plot(w, unit * g, color=Colour.INK)
            ax.plot(points, unit * values.g(plan, points), "D", color=Colour.SCENARIO)
            ax.plot(w[g.argmax()], unit * g.max(), **marks.WORST, clip_on=False)
        height = max(abs(g.max()), 1e-6)
        near = w[g >= -1.5 * height]
        close.set(xlim=marks.limits(near, ROOM_ON_AXES), ylim=(-1500 * height, 1500 * height))
        side = "beyond" if g.max() > 0 else "short of"
        curve.set_title(f"Worst landing: {round(1000 * abs(g.max()), 4):.3g} mm {side} the wall")

    return Stepper(fig, draw, len(trials), label="grid", first=1, still=min(1, len(trials) - 1))


def lower_level(problem: GSIP, decision: ArrayLike) -> Explorer:
    """Move the two decisions, from `decision`, and watch the admissible set and the worst case."""
    fig, (left, curve) = figure(
        "Left, the feasible set and one decision. Right, g across the host set for that decision, "
        "with its admissible interval and the worst case in it.",
        ncols=2,
        size=(7.8, 3.9),
        width_ratios=[1, 1.2],
    )
    values, (lower, upper) = ProblemValues(problem, sizes=(2, 1)), problem.u_bounds
    marks.show_box(left, problem.u_bounds, **marks.HOP_PLANE)
    u, w = grid((lower, upper), DECISION_POINTS), _host_line(problem, 801)
    marks.shade(left, u, values.worst(u)[0], Colour.FEASIBLE, label="feasible decisions")
    curve.set(xlim=w[[0, -1]], **ERROR_AXES)
    usual_height = np.abs(values.g(decision, w[:, None])).max()
    curve.axhline(0, color=Colour.INK, linewidth=0.8)
    marks.widget_legend(fig)

    def draw(u1: float, u2: float) -> str:
        g, admissible = values.g((u1, u2), w[:, None]), values.is_admissible((u1, u2), w[:, None])
        value, worst = (part.item() for part in values.worst((u1, u2)))
        left.plot(u1, u2, "o", color=Colour.DECISION, clip_on=False, label="decision $u$")
        left.set_title(f"u = ({u1:.2f}, {u2:.2f})")
        height = max(usual_height, 1.2 * abs(value) if np.isfinite(value) else 0)
        curve.set_ylim(-height, height)
        marks.band(
            curve, w, admissible, Colour.ADMISSIBLE, 0.4, lw=1, label="admissible set $Y(u)$"
        )
        curve.plot(w, g, color=Colour.INK)
        curve.plot(worst, value, **marks.WORST, label="worst case")  # -∞ leaves no mark
        curve.set_title(f"φ(u) = {value:z.3f} m: {_verdict(value)}")
        if value == -np.inf:
            return "$Y(u)$ is empty."
        is_inside = admissible.any() and w[admissible][0] < worst < w[admissible][-1]
        place = "inside" if is_inside else "at an end of"
        return f"The worst case, $w = {worst:z.2f}$, is {place} $Y(u)$."

    first, second = np.linspace(lower, upper, 41).T
    u1, u2 = np.clip(decision, lower, upper)
    return Explorer(fig, draw, u1=Slider("u₁ (m)", first, u1), u2=Slider("u₂ (m)", second, u2))


def corner(problem: GSIP) -> LessonFigure:
    """The feasible set of a GSIP with two decisions and one uncertainty, sampled on a grid."""
    fig, ax = figure("The feasible set in the plane of u, and its minimisers.", size=(5.6, 3.2))
    values, u = ProblemValues(problem, sizes=(2, 1)), grid(problem.u_bounds, 81)
    feasible = values.worst(u)[0] <= AS_GOOD_AS_ZERO
    # Cells, because a contour would round off the very corner that we want to show.
    green = ListedColormap([Colour.FEASIBLE])
    ax.pcolormesh(*entries(u), np.where(feasible, 1, np.nan), cmap=green, alpha=0.3)
    cost = np.where(feasible, values.worst_objective(u), np.inf)
    best = u[feasible & np.isclose(cost, cost.min())]
    ax.plot(*best.T, "*", color=Colour.INK, markersize=14, clip_on=False, label="minimisers")
    ax.set(aspect="equal", xlabel="$u_1$", ylabel="$u_2$")
    ax.locator_params(nbins=4)
    keys = [marks.area_key("feasible", Colour.FEASIBLE), *marks.labelled(fig)]
    ax.legend(handles=keys, loc="center left", bbox_to_anchor=(1.02, 0.5))
    return fig


def shadows(problems: Mapping[str, GSIP]) -> Explorer:
    """GSIPs with one decision and one uncertainty: the (u, w) plane above the feasible set."""
    fig, axes = figure(
        "Problems in the (u, w) plane, each above its feasible set. A decision is infeasible when "
        "it lies under a point that is admissible and has g above zero.",
        2,
        len(problems),
        size=(7.8, 4),
        sharex=True,
        height_ratios=[8, 1],
        squeeze=False,
    )
    by_name = {name: ProblemValues(problem, sizes=(1, 1)) for name, problem in problems.items()}
    bounds = [problem.u_bounds for problem in problems.values()]
    us = np.linspace(np.min(bounds), np.max(bounds), 201).round(12)
    for (name, values), (ax, strip) in zip(by_name.items(), axes.T, strict=True):
        ws = _host_line(problems[name], 401)
        pairs = np.stack(np.meshgrid(us, ws), axis=-1)
        u, w = pairs[..., :1], pairs[..., 1:]
        marks.fill(
            ax, pairs, 0.5 - values.is_admissible(u, w), Colour.ADMISSIBLE, 0.4, "admissible"
        )
        marks.hatch(ax, pairs, values.g(u, w) - AS_GOOD_AS_ZERO, label="$g > 0$")
        ax.set(title=name, xlim=marks.limits(us, ROOM_ON_AXES), ylim=marks.limits(ws, ROOM_ON_AXES))
        ax.locator_params(nbins=3)
        _draw_intervals(strip, values, us)
    axes[0, 0].set_ylabel("$w$")
    marks.widget_legend(fig)

    def draw(u: float) -> str:
        verdicts = []
        for (name, values), (ax, strip) in zip(by_name.items(), axes.T, strict=True):
            ws = _host_line(problems[name], 401)
            admissible = values.is_admissible(u, ws[:, None])
            for one in (ax, strip):
                one.axvline(u, color=Colour.DECISION, linewidth=1, linestyle=":")
            ax.plot(
                np.where(admissible, u, np.nan), ws, color=Colour.DECISION, lw=4, label="$Y(u)$"
            )
            value, worst = (part.item() for part in values.worst(u))
            ax.plot(u, np.nan if value == -np.inf else worst, **marks.WORST, label="worst case")
            if value == -np.inf:
                verdicts.append(f"**{name}**: $Y(u)$ is empty, so feasible.")
            else:
                verdicts.append(rf"**{name}**: $\varphi = {value:z.2f}$, {_verdict(value)}.")
        return " ".join(verdicts)

    return Explorer(fig, draw, u=Slider("u", us[::5], value=us[130]))


def _draw_intervals(ax: Axes, values: ProblemValues, us: Array) -> None:
    """The feasible set along a line, with a hollow marker at each end that is left out."""
    ax.set(ylim=(-1, 1), yticks=[], xlabel="$u$")
    ax.spines["left"].set_visible(False)
    feasible = values.worst(us[:, None])[0] <= AS_GOOD_AS_ZERO
    line = np.where(feasible, 0, np.nan)
    ax.plot(us, line, color=Colour.FEASIBLE, lw=5, solid_capstyle="butt", label="feasible")
    ax.plot([], [], "o", color=Colour.FEASIBLE, mfc="white", ms=9, mew=2, label="end left out")
    for i in np.flatnonzero(np.diff(feasible)):
        inside, outside = (us[i], us[i + 1]) if feasible[i] else (us[i + 1], us[i])
        end, belongs = end_of_interval(values, inside, outside)
        face = Colour.FEASIBLE if belongs else "white"
        ax.plot(end, 0, "o", color=Colour.FEASIBLE, markerfacecolor=face, markersize=9, mew=2)


def end_of_interval(values: ProblemValues, inside: float, outside: float) -> tuple[float, bool]:
    """Where the feasible set ends between two decisions, and whether that end belongs to it."""
    while abs(outside - inside) > 10.0 ** -(END_DECIMALS + 1):
        middle = (inside + outside) / 2
        if values.worst([middle])[0] <= AS_GOOD_AS_ZERO:
            inside = middle
        else:
            outside = middle
    end = round(inside, END_DECIMALS)
    # Where φ is continuous it is nearly 0 at the rounded end. Only a jump leaves the end out.
    return end, bool(values.worst([end])[0] <= 10.0 ** -(END_DECIMALS // 2))


def climb(problem: GSIP, plan: Any, heights: Sequence[Any], ceiling: float) -> LessonFigure:
    """The two-step climb under `plan`: its admissible gusts, and the flights that they cause.

    `heights` holds the height at each instant, as an expression in the problem's u and w.
    """
    fig, (gusts, flights) = figure(
        "Left, the admissible pairs of gusts. Right, the flights that they cause, and the ceiling.",
        ncols=2,
        size=(7.8, 3.6),
    )
    values, w = ProblemValues(problem, sizes=(np.size(plan), 2)), grid(problem.w_bounds, 241)
    admissible = values.is_admissible(plan, w)
    marks.fill(gusts, w, 0.5 - admissible, Colour.ADMISSIBLE, 0.6)
    gusts.set(aspect="equal", xlabel="first gust $w_0$ (m)", ylabel="second gust $w_1$ (m)")
    gusts.set(title="$Y(u)$ within the host set", facecolor=(Colour.HOST, 0.3))

    fly = ca.Function("fly", [problem.u, problem.w], [ca.vertcat(*heights)])
    columns = np.flatnonzero(admissible.any(axis=0))
    for column in columns[np.linspace(0, len(columns) - 1, 5).astype(int)]:
        first, seconds = w[0, column, 0], w[admissible[:, column], column, 1]
        for second in np.linspace(seconds[0], seconds[-1], 5):
            flights.plot(fly(plan, [first, second]).full(), color=Colour.ADMISSIBLE, linewidth=1)
    flights.plot(fly(plan, 0).full(), "o-", color=Colour.DECISION, label="with no gust")
    flights.axhline(ceiling, color=Colour.INK, linestyle="--", linewidth=1.2, label="ceiling")
    flights.set(xticks=range(len(heights)), xlabel="$k$", ylabel="height $x_k$ (m)")
    flights.set_title("Admissible flights")
    flights.legend(loc="center left", bbox_to_anchor=(0, 0.75))
    return fig


def _host_line(problem: GSIP, points: int) -> Array:
    """Evenly spaced values of the one w. They are rounded, so that 0 is exactly 0."""
    return grid(problem.w_bounds, points)[:, 0].round(12)


def _verdict(worst_value: float) -> str:
    return "feasible" if worst_value <= AS_GOOD_AS_ZERO else "infeasible"
