"""Lesson 06: figures of state-dependent sets, of flights in wind, and of feedback."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from gsip_helpers.models.control import RobustControl, Trajectories
from gsip_helpers.statement.inputs import Array
from gsip_helpers.statement.results import Result, WorstCase
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.style import Colour, LessonFigure, figure
from gsip_helpers.teaching.kit.trajectories import HEIGHT, POSITION
from gsip_helpers.teaching.kit.widgets import Explorer, Slider, Stepper

__all__ = [
    "Comparison",
    "climb_tubes",
    "gain_explorer",
    "gust_figure",
    "price_figure",
    "strength_explorer",
]

PLAN_STYLES = {
    "nominal": (Colour.NOMINAL, "s"),
    "best constant bound": (Colour.BOUND, "D"),
    "uniform bound": (Colour.BOUND, "D"),  # in students' saved copies of the lesson
    "decision-dependent": (Colour.DECISION, "o"),
}
HARMLESS = 1e-4  # a smaller violation is the solver's tolerance, not a crash
SCALES = np.linspace(0, 1.2, 13)  # of the gains: from none to a fifth more than the optimised
RANDOM_FLIGHTS = 60  # enough to show the spread, and few enough to tell apart


class Comparison(NamedTuple):
    """Plans by name: the true `control` problem, each plan's `results`, and its `worst` case."""

    control: RobustControl
    results: Mapping[str, Result]
    worst: Mapping[str, WorstCase]


def climb_tubes(
    plans: Mapping[str, Any],
    reach: Callable[[Any], Any],
    next_heights: Callable[[float, float], Any],
    ceiling: float,
    target: float,
) -> Stepper:
    """Step along plans for one state, and draw the set W(x) at the top and bottom of each tube.

    `reach(plan)` gives the lowest and the highest state at each node. `next_heights(x, u)` gives
    the lowest next state, the one with no gust, and the highest.
    """
    description = "The heights that each plan can reach at each node, the ceiling and the target."
    fig, axes = figure(description, 1, len(plans), size=(7.8, 3.9), sharey=True, squeeze=False)
    tubes = {name: np.array(reach(plan), dtype=float) for name, plan in plans.items()}
    steps = len(next(iter(plans.values())))
    shown = np.append(list(tubes.values()), [ceiling, target])
    for ax, (name, plan) in zip(axes[0], plans.items(), strict=True):
        calm = [tubes[name][0, 0]]
        for command in plan:
            calm.append(next_heights(calm[-1], command)[1])
        ax.plot(calm, ":", color=Colour.NOMINAL, label="no gusts")
        ax.axhline(ceiling, color=Colour.INK, linewidth=1.2, label="ceiling")
        ax.plot(steps + 0.2, target, "*", color=Colour.INK, markersize=10, label="target")
        ax.set(title=name, xlabel="node $k$", xticks=range(steps + 1))
        ax.set(xlim=(-0.15, steps + 0.35), ylim=(shown.min() - 0.1, shown.max() + 0.1))
    axes[0, 0].set_ylabel("height $x$ (m)")
    axes[0, 0].fill([], [], color=Colour.ADMISSIBLE, label="one step from an end of the tube")
    marks.widget_legend(fig)

    def draw(last: int) -> str:
        sentences = []
        for ax, (name, plan) in zip(axes[0], plans.items(), strict=True):
            tube = tubes[name]
            for k in range(last + 1):
                for start in tube[k]:
                    lowest, _, highest = next_heights(start, plan[k])
                    corners = [start, lowest, highest]
                    alpha = 0.7 if k == last else 0.35
                    ax.fill([k, k + 1, k + 1], corners, color=Colour.ADMISSIBLE, alpha=alpha, lw=0)
                ax.vlines(k + 1, *tube[k + 1], color=Colour.DECISION, linewidth=4, label="tube")
                if tube[k + 1, 1] > ceiling + HARMLESS:
                    ax.vlines(k + 1, ceiling, tube[k + 1, 1], color=Colour.VIOLATION, linewidth=7)
            low, high = tube[last + 1]
            _, calm, highest = next_heights(tube[last, 1], plan[last])
            sentences.append(
                f"**{name}:** from its highest state, {tube[last, 1]:.2f} m, a gust can add "
                f"{highest - calm:.2f} m. "
                f"Node {last + 1} lies between {low:z.2f} and {high:.2f} m."
            )
        return "\n\n".join(sentences)

    return Stepper(fig, draw, frames=steps)


def strength_explorer(
    comparisons: Mapping[float, Comparison],
    gust_bound: Callable[[Any, float], Any],
    wall: float,
    target: tuple[float, float],
    start: float,
) -> Explorer:
    """The plans' routes, and where their flights end in the true wind, for each strength."""
    description = (
        "Left, the route of each plan in calm air, over shading that is darker where the gusts "
        "are stronger. Right, a close-up of where its flights end in the true wind, by the wall."
    )
    styles = _styles(comparisons)
    fig, (routes, ends) = figure(description, 1, 2, size=(7.8, 4.7))
    flights = {
        (a, name): _flights(comparison, name)
        for a, comparison in comparisons.items()
        for name in comparison.results
    }
    points = np.array(list(flights.values()))  # by plan, flight, node and coordinate
    last_points = [*points[:, :, -1].reshape(-1, 2), (wall, target[1]), target]
    every_point = [*points.reshape(-1, 2), (wall, 0), target]
    for ax, shown, room in ((routes, every_point, 0.25), (ends, last_points, 0.08)):
        view = np.min(shown, axis=0) - room, np.max(shown, axis=0) + room
        marks.show_box(ax, view, xlabel="position $r$ (m)", ylabel="height $s$ (m)")
        ax.axvline(wall, color=Colour.INK)
        ax.plot(*target, "*", color=Colour.INK, markersize=12, zorder=5)
    routes.set(title="The routes in calm air", ylim=(0, routes.get_ylim()[1] + 0.5))
    ends.set_title("Where the flights end")
    heights = np.linspace(0, routes.get_ylim()[1], 60)
    winds = {a: np.array(gust_bound(heights, a)).reshape(-1, 1) for a in comparisons}
    strongest = max(wind.max() for wind in winds.values())
    marks.legend_below(
        fig,
        *(marks.line_key(name, colour, marker=marker) for name, (colour, marker) in styles.items()),
        marks.area_key("darker: stronger gusts", Colour.ADMISSIBLE, 0.5),
        marks.line_key("wall", Colour.INK),
        marks.point_key("target", Colour.INK, "*", markersize=11),
        marks.point_key("random gusts", Colour.NOMINAL, ".", markersize=5),
        marks.point_key("largest $g$", Colour.VIOLATION, "X", markersize=9),
        marks.point_key("largest cost", Colour.VIOLATION, fillstyle="none", markersize=11),
        columns=3,
    )

    def draw(strength: float) -> str:
        # The shading is translucent, because a frame's artists cover the background.
        shades = np.tile(to_rgba(Colour.ADMISSIBLE), (len(heights) - 1, 1, 1))
        shades[..., 3] = 0.5 * winds[strength][1:] / strongest
        routes.pcolormesh(routes.get_xlim(), heights, shades, zorder=0)
        routes.set_title(f"The routes in calm air, for a = {strength:g} N")
        verdicts = []
        for name, worst in comparisons[strength].worst.items():
            colour, marker = styles[name]
            calm, riskiest, costliest, *random = flights[strength, name]
            routes.plot(*calm.T, color=colour, marker=marker, markersize=4)
            last = flights[strength, name][:, -1]
            ends.plot(*last[last[:, 0].argsort()].T, color=colour, linewidth=0.6)
            ends.plot(*np.array(random)[:, -1].T, ".", color=colour, markersize=5)
            ends.plot(*calm[-1], marker, color=colour, markersize=8, markeredgecolor="white")
            ends.plot(*riskiest[-1], "X", color=Colour.VIOLATION, markersize=9)
            ends.plot(*costliest[-1], "o", color=Colour.VIOLATION, fillstyle="none", markersize=12)
            is_unsafe = worst.value > HARMLESS
            verdict = f"crashes, by {worst.value:.2g} m" if is_unsafe else "no crash found"
            verdicts.append(f"**{name}:** worst cost {worst.objective:.3f}; {verdict}.")
        low, high = winds[strength][[0, -1], 0]
        gusts = f"The gusts reach {low:.2f} N near the ground and {high:.2f} N high up."
        return "\n\n".join([gusts, " ".join(verdicts)])

    return Explorer(fig, draw, strength=Slider("strength a (N)", list(comparisons), start))


def _styles(comparisons: Mapping[float, Comparison]) -> dict[str, tuple[str, str]]:
    """The colour and marker of each plan that the comparisons hold."""
    held = {name for comparison in comparisons.values() for name in comparison.results}
    return {name: style for name, style in PLAN_STYLES.items() if name in held}


def _flights(comparison: Comparison, name: str) -> Array:
    """Flights in the plane: the calm one, those of largest g and largest cost, then random ones."""
    control, u, worst = comparison.control, comparison.results[name].u, comparison.worst[name]
    random = control.sample(u, runs=RANDOM_FLIGHTS)[..., 0]
    extremes = np.array([worst.w, worst.objective_w]).reshape(2, -1)
    gusts = np.vstack([0 * random[0], extremes, random])
    return control.simulate(u, gusts).states[..., [POSITION, HEIGHT]]


def price_figure(comparisons: Mapping[float, Comparison]) -> LessonFigure:
    """Each plan's true worst cost against the strength of the dependence."""
    description = "Each plan's worst cost against the wind's strength, crossed if it can crash."
    fig, ax = figure(description, size=(7.5, 3))
    for name, (colour, marker) in _styles(comparisons).items():
        worst = {a: held.worst[name] for a, held in comparisons.items() if name in held.worst}
        strengths, costs = np.array([(a, case.objective) for a, case in worst.items()]).T
        is_unsafe = np.array([case.value > HARMLESS for case in worst.values()])
        ax.semilogy(strengths, costs, color=colour, marker=marker, label=name)
        ax.plot(strengths[is_unsafe], costs[is_unsafe], "x", color=Colour.VIOLATION, ms=12, mew=2)
    ax.plot([], [], "x", color=Colour.VIOLATION, ms=10, mew=2, label="can crash")
    ax.set(xlabel="strength $a$ (N)", ylabel="worst cost found", xticks=list(comparisons))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("")
    fig.legend(loc="outside right center")
    return fig


def gust_figure(flights: Mapping[str, Trajectories], bound: Callable[[Any], Any]) -> LessonFigure:
    """The gusts of one flight in each panel, against the bound at the heights that it reaches."""
    description = "The costliest gusts for each set, against the bound at each step of the flight."
    fig, axes = figure(description, 1, len(flights), size=(7.8, 3), sharey=True, squeeze=False)
    for ax, (name, flight) in zip(axes[0], flights.items(), strict=True):
        limits = np.array(bound(flight.states[0, :-1, HEIGHT])).ravel()
        steps = np.arange(len(limits))
        sets = ax.bar(steps, 2 * limits, bottom=-limits, color=Colour.ADMISSIBLE, alpha=0.6)
        (gusts,) = ax.plot(steps, flight.disturbances[0, :, 0], "X", color=Colour.VIOLATION, ms=9)
        ax.axhline(0, color=Colour.HOST, linewidth=1)
        ax.set(title=name, xlabel="step $k$")
    largest = max(np.abs(ax.dataLim.intervaly).max() for ax in axes[0])
    axes[0, 0].set(ylabel="gust (N)", ylim=(-1.15 * largest, 1.15 * largest))
    labels = ["$W(x_k)$ along this flight", "costliest gust"]
    fig.legend([sets, gusts], labels, loc="outside lower center", ncols=2)
    return fig


def gain_explorer(
    fly: Callable[[float], Trajectories], open_loop: Trajectories, max_thrust: float, dt: float
) -> Explorer:
    """The tube and the applied thrusts of `fly(scale)`, with a slider that scales the gains."""
    description = "The tubes with feedback and in open loop, and the range of the applied thrusts."
    fig, (*tubes, motors) = figure(description, 1, 3, size=(7.8, 3.6))
    times = dt * np.arange(open_loop.states.shape[1])
    half_widths = np.ptp(open_loop.states, axis=0) / 2
    extremes = [fly(scale) for scale in SCALES[[0, -1]]]
    widest = max(
        np.ptp(f.states, axis=0)[:, [POSITION, HEIGHT]].max() for f in [open_loop, *extremes]
    )
    thrusts = np.append([f.inputs for f in extremes], max_thrust)
    for ax, entry, name in zip(tubes, (POSITION, HEIGHT), ("position", "height"), strict=True):
        half = half_widths[:, entry]
        ax.fill_between(times, -half, half, color=Colour.HOST, alpha=0.6, linewidth=0)
        ax.plot(times, half, times, -half, color=Colour.NOMINAL, linestyle="--", linewidth=1)
        ax.set(xlabel="time (s)", ylabel="offset from its middle (m)", title=f"Tube of the {name}")
        ax.set(xlim=(0, times[-1]), ylim=(-0.55 * widest, 0.55 * widest))
    motors.axhline(max_thrust, color=Colour.INK, linewidth=1.2)
    motors.set(xlabel="time (s)", ylabel="range of each motor's thrust (N)")
    motors.set(xlim=(0, times[-1]), ylim=(thrusts.min() - 0.02, thrusts.max() + 0.02))
    marks.legend_below(
        fig,
        Patch(facecolor=Colour.HOST, edgecolor=Colour.NOMINAL, ls="--", label="open-loop plan"),
        marks.area_key("with feedback", Colour.DECISION, 0.6),
        marks.line_key("thrust limit", Colour.INK, linewidth=1.2),
        marks.area_key("beyond the limit", Colour.VIOLATION, 1),
    )

    def draw(scale: float) -> str:
        flights = fly(scale)
        widths = np.ptp(flights.states, axis=0)
        for ax, entry in zip(tubes, (POSITION, HEIGHT), strict=True):
            half = widths[:, entry] / 2
            ax.fill_between(times, -half, half, color=Colour.DECISION, alpha=0.6, linewidth=0)
        low, high = flights.inputs.min(axis=0).ravel(), flights.inputs.max(axis=0).ravel()
        places = (times[:-1, None] + dt * np.array([0.3, 0.7])).ravel()
        motors.vlines(places, low, high, color=Colour.DECISION, alpha=0.6, linewidth=7)
        motors.plot(places, (low + high) / 2, "_", color=Colour.DECISION, markersize=7)
        over = high > max_thrust + HARMLESS
        motors.vlines(places[over], max_thrust, high[over], color=Colour.VIOLATION, linewidth=9)
        motors.set_title(f"Gains × {scale:g}")
        return (
            f"Over these {len(flights.cost)} flights: the last position spreads over "
            f"{widths[-1, POSITION]:.2f} m, the largest cost is {flights.cost.max():.3f}, the "
            f"largest thrust is {high.max():.3f} N, and {flights.violated().sum()} violate a "
            "constraint."
        )

    return Explorer(fig, draw, scale=Slider("scale of the gains", SCALES, 1))
