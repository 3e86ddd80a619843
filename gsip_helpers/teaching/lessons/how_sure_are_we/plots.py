"""The pictures of lesson 07, on the kinds of evidence for robustness."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gsip_helpers.models.control import Trajectories
from gsip_helpers.models.quadrotor import MAX_THRUST, Quadrotor
from gsip_helpers.statement.inputs import Array
from gsip_helpers.statement.results import Result, WorstCase
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.style import Colour, LessonFigure, figure
from gsip_helpers.teaching.kit.trajectories import HEIGHT, POSITION
from gsip_helpers.teaching.kit.widgets import Explorer, Slider

__all__ = ["between_corners", "local_optima", "narrow_peak", "tails"]

VISIBLE_BULGE = 1e-3  # mm; a lower peak is the sampling of the curve, or the search's tolerance


def tails(sampled: Trajectories, corners: Trajectories, found: WorstCase) -> LessonFigure:
    """The costs of random flights, and the worst values that each of three tests has found."""
    fig, whole = figure(
        "A histogram of the costs of random flights, with the largest cost found. "
        "Below it, the largest cost and the largest g by sampling, corners and local search.",
        size=(7.5, 4.6),
    )
    whole.remove()
    histogram, costs, limits = fig.subplot_mosaic("AA;BC", height_ratios=[1.3, 1]).values()
    histogram.hist(sampled.cost.round(9), bins=50, color=Colour.HOST, log=True)
    histogram.axvline(sampled.cost.max(), color=Colour.NOMINAL, ls=":", label="worst sample")
    histogram.axvline(found.objective, color=Colour.VIOLATION, ls="--", label="local search")
    histogram.set(xlabel="cost $J$ (m²)", ylabel="random flights", ylim=(0.5, None))
    histogram.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)

    _compare(costs, [sampled.cost.max(), corners.cost.max(), found.objective], decimals=3)
    _compare(limits, 1000 * np.array([sampled.g.max(), corners.g.max(), found.value]), decimals=1)
    costs.set(xlabel="largest cost found (m²)")
    limits.set(xlabel="largest $g$ found (mm); above 0 is a violation", yticklabels=[])
    limits.axvline(0, color=Colour.INK, linestyle="--", linewidth=1, zorder=1)
    return fig


def _compare(ax: Axes, values: Any, decimals: int) -> None:
    """One line for each test, so that nearly equal values cannot hide each other."""
    tests = {
        "sampling": (Colour.NOMINAL, "o"),
        "corners": (Colour.SCENARIO, "s"),
        "local search": (Colour.VIOLATION, "X"),
    }
    for line, (value, (colour, marker)) in enumerate(zip(values, tests.values(), strict=True)):
        ax.plot(value, line, marker, color=colour, markersize=9)
        ax.annotate(
            f"{value:z.{decimals}f}", (value, line), (9, 0), textcoords="offset points", va="center"
        )
    ax.set_yticks(range(len(tests)), list(tests))
    ax.set_ylim(len(tests) - 0.5, -0.5)
    ax.margins(x=0.45)


def between_corners(quadrotor: Quadrotor, plan: Array, found: WorstCase) -> Explorer:
    """The worst entry of g along lines through the worst case, varying one step's error."""
    if found.w is None or found.row is None:
        raise ValueError("found has no worst w. Give the worst_case of the quadrotor's RSIP.")
    fig, (along, humps) = figure(
        "Left, the constraint as the error of one step varies over its interval. Right, for each "
        "step, how far the peak of that curve lies above the higher of its two ends.",
        ncols=2,
        size=(7.8, 3.5),
        width_ratios=[1.4, 1],
    )
    level, worst, steps = quadrotor.error_level, found.w, quadrotor.steps
    fractions = np.linspace(-level, level, 61)
    errors = np.tile(worst, (steps, len(fractions), 1))
    for k in range(steps):
        errors[k, :, k] = fractions
    values = quadrotor.fly(plan, errors.reshape(-1, steps)).g[:, found.row]
    curves = 1000 * values.reshape(steps, -1)
    bulges = curves.max(axis=1) - curves[:, [0, -1]].max(axis=1)
    side = "above the ceiling" if found.row % 2 else "below the floor"
    along.set(xlim=(-108 * level, 108 * level), xlabel="error at the chosen step (%)")
    along.set_ylabel(f"node {found.row // 2 + 1}, {side} (mm)")
    along.axhline(0, color=Colour.INK, linestyle="--", linewidth=1, label="limit")
    numbers = range(1, steps + 1)
    humps.bar(numbers, bulges, color=Colour.VIOLATION)
    humps.set(xlabel="step", ylabel="peak above both ends (mm)", title="What the ends miss")
    humps.set(xticks=numbers, ylim=(0, 1.1 * bulges.max() + VISIBLE_BULGE))
    marks.widget_legend(fig)

    def draw(step: int) -> str:
        curve = curves[step - 1]
        low, high = min(curve.min(), 0), max(curve.max(), 0)
        room = 0.12 * (high - low) + 0.01
        along.set(ylim=(low - room, high + room), title=f"Varying the error of step {step}")
        along.plot(100 * fractions, curve, color=Colour.INK)
        ends = 100 * fractions[[0, -1]], curve[[0, -1]]
        along.plot(*ends, "s", color=Colour.SCENARIO, ms=8, label="ends of the interval")
        peak = 100 * worst[step - 1], 1000 * found.value
        along.plot(*peak, **marks.WORST, label="worst case found")
        humps.plot(step, 0, "^", color=Colour.INK, clip_on=False)
        if bulges[step - 1] > VISIBLE_BULGE:
            return f"The peak is **inside**, {bulges[step - 1]:.2g} mm above both ends."
        return "Along this line, no point is worse than the ends."

    return Explorer(fig, draw, step=Slider("step", numbers, int(bulges.argmax()) + 1))


def narrow_peak(
    vibration: Callable[[Any, float], Any], resonance: float, limit: float = 1.0
) -> Explorer:
    """Random samples of `vibration(w, width)` on [0, 1], which may miss its peak at `resonance`."""
    fig, ax = figure(
        "The vibration against the frequency: a broad hill and a narrow peak, with the limit. "
        "Random samples are marked by whether they pass it."
    )
    top = np.max([limit, *np.array(vibration(ca.DM([resonance, *np.linspace(0, 1)]), 1e-3)).flat])
    ax.axhline(limit, color=Colour.INK, linestyle="--", linewidth=1, label="limit")
    ax.set(xlim=(0, 1), ylim=(-0.05 * top, 1.1 * top))
    ax.set(xlabel="frequency w (scaled)", ylabel="vibration")
    marks.widget_legend(fig)
    drawn = np.random.default_rng(0).uniform(size=10_000)

    def draw(samples: int, width: float) -> str:
        def values(w: Array) -> Array:
            return np.array(vibration(ca.DM(w), width)).ravel()

        w = np.union1d(np.linspace(0, 1, 301), resonance + width * np.linspace(-4, 4, 801))
        w = w[(w >= 0) & (w <= 1)]
        curve, points = values(w), drawn[:samples]
        heights = values(points)
        fails = heights > limit
        ax.plot(w, curve, color=Colour.INK, linewidth=1)
        passed, failed = ((points[which], heights[which]) for which in (~fails, fails))
        ax.plot(*passed, "o", color=Colour.FEASIBLE, markersize=3, label="sample passes")
        ax.plot(*failed, "X", color=Colour.VIOLATION, markersize=8, label="sample fails")
        ax.set_title(f"Peak of width {width:g}: {fails.sum()} of {samples:,} samples fail")
        share = np.diff(w)[curve[1:] > limit].sum()
        return (
            f"A fraction {share:.2g} of the interval exceeds the limit. The chance that "
            f"{samples:,} samples all miss it is {100 * (1 - share) ** samples:.1f} %."
        )

    return Explorer(
        fig,
        draw,
        samples=Slider("samples", [10, 30, 100, 300, 1000, 3000, 10_000], 100),
        width=Slider("width", [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 3e-2], 1e-3),
    )


def local_optima(
    quadrotor: Quadrotor, results: Sequence[Result], papers_cost: float | None
) -> Explorer:
    """The worst cost of each solved plan, best first, with the chosen plan's flights."""
    fig, (costs, plane, commands) = figure(
        "The worst costs of plans from several first guesses, with the flights and the commands "
        "of the best plan.",
        ncols=3,
        size=(7.8, 3.3),
    )
    ranked = sorted((r for r in results if r.success), key=lambda result: result.objective)
    numbers = range(1, len(ranked) + 1)
    costs.plot(numbers, [result.objective for result in ranked], "o", color=Colour.NOMINAL)
    if papers_cost is not None:
        paper = costs.axhline(papers_cost, color=Colour.BOUND, label="the paper's", zorder=1)
        costs.legend(handles=[paper], loc="upper left")
    costs.set(xlabel="plan, best first", ylabel="worst cost γ (m²)", xticks=numbers)
    costs.margins(0.08, 0.2)
    flights = [quadrotor.flights(result.u, runs=100) for result in ranked]
    paths = [flown.states[..., [POSITION, HEIGHT]] for flown in flights]
    _draw_task(plane, quadrotor, np.reshape(paths, (-1, 2)))
    commands.axhline(0, color=Colour.HOST, linewidth=1, zorder=1)
    commands.set(xlim=(0, quadrotor.duration), ylim=(-1.1 * MAX_THRUST, 1.1 * MAX_THRUST))
    commands.set(xlabel="time (s)", ylabel="command (N)")
    motors = {"$v_1$": "-", "$v_2$": ":"}
    keys = [marks.line_key(name, Colour.DECISION, ls=style) for name, style in motors.items()]
    commands.legend(handles=keys, loc="lower left", ncols=2)
    times = np.linspace(0, quadrotor.duration, quadrotor.steps + 1)

    def draw(plan: int) -> None:
        result, flown, leaves = ranked[plan - 1], paths[plan - 1], flights[plan - 1].violated()
        costs.plot(plan, result.objective, "o", color=Colour.DECISION, markersize=12)
        for which, colour in ((~leaves, (Colour.HOST, 0.6)), (leaves, (Colour.VIOLATION, 0.35))):
            plane.add_collection(LineCollection(list(flown[which]), color=colour, lw=0.6, zorder=1))
        plane.plot(*flown[:, -1].T, ".", color=Colour.DECISION, markersize=3)
        for thrusts, style in zip(result.u.reshape(-1, 2).T, motors.values(), strict=True):
            commands.stairs(thrusts, times, baseline=None, color=Colour.DECISION, ls=style, lw=2)
        plane.set_title(f"Plan {plan}: γ = {result.objective:.2f}")

    return Explorer(fig, draw, plan=Slider("plan", numbers))


def _draw_task(ax: Axes, quadrotor: Quadrotor, points: Array) -> None:
    """The floor, the ceiling and the target, in a view that also holds the `points` (r, s)."""
    shown = np.vstack([points, quadrotor.target, *((0, limit) for limit in quadrotor.height_band)])
    room = 0.06 * np.ptp(shown, axis=0) + 0.05
    view = shown.min(axis=0) - room, shown.max(axis=0) + room
    marks.show_box(ax, view, xlabel="position r (m)", ylabel="height s (m)")
    for limit in quadrotor.height_band:
        ax.axhline(limit, color=Colour.INK, linestyle="--", linewidth=1)
    ax.plot(*quadrotor.target, "*", color=Colour.INK, markersize=14, mec="white", zorder=6)
