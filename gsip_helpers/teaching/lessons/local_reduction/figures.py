"""The pictures of lesson 03, each drawn from the notebook's own problem."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from gsip_helpers.statement.evaluation import Batched
from gsip_helpers.statement.problems import GSIP
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.problem_values import ProblemValues, entries, grid
from gsip_helpers.teaching.kit.style import Colour, LessonFigure, figure
from gsip_helpers.teaching.kit.widgets import Explorer, Slider

__all__ = ["explore_peaks", "plot_inner_rounds", "plot_master", "plot_missed_peak"]

PEAK_POINTS, GROUND_POINTS = 4001, 201  # a side; a curve must show a narrow peak


def plot_inner_rounds(
    problem: GSIP, decision: Any, epsilon: float, inner_rounds: Sequence[Mapping[str, Any]]
) -> LessonFigure:
    """Draw each round of one nested search: what it maximised over w, and where that peaked."""
    fig, axes = figure(
        "The first inner round finds the peak of g. The second finds where the branches cross.",
        ncols=len(inner_rounds),
        size=(7.5, 3.6),
        sharey=True,
        squeeze=False,
    )
    values, w = ProblemValues(problem), grid(problem.w_bounds, PEAK_POINTS)
    a, b = values.h(decision, w) + epsilon, values.g(decision, w)
    height = max(abs(a.max()), abs(b.max()))
    for number, (ax, inner) in enumerate(zip(axes[0], inner_rounds, strict=True), start=1):
        ax.axhline(0, color=Colour.HOST, lw=1)
        least = np.min(np.array(inner["known"]) @ [a, b], axis=0)
        ax.plot(w, least, **marks.SIGMA, label="least over the known λ")
        ax.plot(w, a, **marks.H_BRANCH, label=r"$a = \min\, h + ε$")
        ax.plot(w, b, **marks.CURVE, label="$b = g$")
        ax.plot(inner["w"], inner["s"], **marks.WORST, label="maximum of the least")
        known = " and ".join(f"({first:g}, {second:g})" for first, second in inner["known"])
        ax.set(title=f"Inner round {number}: λ = {known}", xlabel="$w$")
    axes[0, 0].set(ylim=(-1.5 * height, 1.3 * height), ylabel="value of the branch")
    marks.legend_below(fig)
    return fig


def explore_peaks(problem: GSIP, u1: float) -> Explorer:
    """Compare the peaks of g and of σ, over Y(u) and over the host set, as u2 and ε change."""
    fig, ax = figure(
        "σ peaks inside the admissible set, short of the worst case on its edge.", size=(7.5, 4)
    )
    values, w = ProblemValues(problem), grid(problem.w_bounds, PEAK_POINTS)
    ax.axhline(0, color=Colour.HOST, lw=1, zorder=1)
    height = abs(values.g([u1, 0], w)).max()
    ax.set(xlim=np.ravel(problem.w_bounds), ylim=(-0.4 * height, 0.8 * height))
    ax.set(xlabel="$w$", ylabel="value of the branch")
    on_set: marks.Style = {**marks.TARGET, "ms": 14, "color": Colour.DECISION}
    marks.widget_legend(fig, columns=4)

    def draw(u2: float, epsilon: float) -> str:
        u = np.array([u1, u2])
        a, g = values.h(u, w) + epsilon, values.g(u, w)
        sigma, is_admissible = np.minimum(a, g), values.is_admissible(u, w)
        marks.band(ax, w[:, 0], is_admissible, Colour.ADMISSIBLE, label="$Y(u)$")
        ax.plot(w, sigma, **marks.SIGMA, label="$σ$")
        ax.plot(w, a, **marks.H_BRANCH, label=r"$a = \min\, h + ε$")
        ax.plot(w, g, **marks.CURVE, label="$b = g$")
        ax.plot(w[sigma.argmax()], sigma.max(), **marks.WORST, label="peak of $σ$ on $W$")
        caption = f"The largest σ on $W$ is {sigma.max():z.3f}. "
        sigma, g = np.where(is_admissible, [sigma, g], -np.inf)  # a peak of -∞ leaves no mark
        ax.plot(w[sigma.argmax()], sigma.max(), **on_set, label="peak of $σ$ on $Y(u)$")
        ax.plot(w[g.argmax()], g.max(), "^", ms=8, color=Colour.INK, label="peak of $g$ on $Y(u)$")
        if not is_admissible.any():
            return caption + "$Y(u)$ is empty."
        return (
            caption + f"On $Y(u)$ it is {sigma.max():z.3f}, and the largest $g$ is {g.max():z.3f}."
        )

    u2 = Slider("u₂", np.linspace(-0.7, 0.2, 19), value=0)
    return Explorer(fig, draw, u2=u2, epsilon=Slider("ε", [0.001, 0.01, 0.05, 0.1, 0.2], 0.1))


def plot_master(
    problem: GSIP, scenarios: Sequence[Any], epsilon: float, answers: Mapping[str, Any]
) -> LessonFigure:
    """Draw the feasible set of an ESIP's master problem in two decisions, and the named answers."""
    fig, ax = figure(
        "The master's feasible set is an L, with a local minimum at the end of each arm.",
        size=(7.5, 3.6),
    )
    values, u = ProblemValues(problem), grid(problem.u_bounds, GROUND_POINTS // 2)
    violation = marks.finite(values.worst(u)[0])
    sigmas = [np.minimum(values.h(u, w) + epsilon, values.g(u, w)) for w in scenarios]
    marks.show_plane(ax, problem.u_bounds, "u")
    ax.set_aspect("equal")
    marks.fill(ax, u, violation, Colour.FEASIBLE, label="feasible for the GSIP")
    unsafe, label = np.max([-violation, *sigmas], axis=0), "infeasible, but still allowed"
    marks.fill(ax, u, unsafe, Colour.RELAXATION, marks.YELLOW_ALPHA, label)
    marks.outline(ax, u, np.max(sigmas, axis=0), Colour.SCENARIO)
    cost = values.worst_objective(u)
    levels = ax.contour(*entries(u), cost, 5, colors=Colour.NOMINAL, linewidths=1, linestyles=":")
    ax.clabel(levels, fmt="f = %g", fontsize=9)
    ring = {"ms": 16, "mfc": "none", "mec": Colour.DECISION, "mew": 1.5}
    looks: list[marks.Style] = [{}, {"marker": "s"}, ring]
    for (name, answer), look in zip(answers.items(), cycle(looks)):
        marks.point(ax, answer[0], answer[1], marks.DECISION | look)
        ax.plot([], [], **marks.DECISION | look, label=name)
    fig.legend(loc="outside right center", labelspacing=1)
    return fig


def plot_missed_peak(
    problem: GSIP, decisions: Mapping[str, Any], landing: Any = None
) -> LessonFigure:
    """Draw g over w for each named hop and, given the expression `landing`, the hops themselves."""
    fig, axes = figure(
        "One hop can land in the buttress, which shows as a narrow peak of g. The other cannot.",
        ncols=1 if landing is None else 2,
        size=(7.5, 3.8),
        squeeze=False,
    )
    ax, values, w = axes[0, -1], ProblemValues(problem), grid(problem.w_bounds, PEAK_POINTS)
    styles = dict(zip(decisions, cycle(["-", "--", ":"])))
    ax.axhline(0, color=Colour.HOST, lw=1)
    for name, u in decisions.items():
        g = values.g(u, w)
        ax.plot(w, g, styles[name], color=Colour.DECISION, lw=1.5, label=name)
        ax.fill_between(
            w[:, 0], g, 0, g > 0, color=Colour.VIOLATION, alpha=0.7, lw=0, label="crash"
        )
    ax.set(xlim=np.ravel(problem.w_bounds), xlabel="$w$ (rad)", ylabel="$g$ (m)")
    if landing is not None:
        yard, lands = axes[0, 0], Batched([problem.u, problem.w], [landing])
        arcs = {name: lands.over(u, w)[0] for name, u in decisions.items()}
        reach = 1.25 * max(np.linalg.norm(u) for u in decisions.values())
        ground = grid(([0, -0.1 * reach], [reach, 0.9 * reach]), GROUND_POINTS)
        # With no error a hop lands where it aims, so g at w = 0 is a map of the wall.
        marks.fill(yard, ground, -values.g(ground, 0), Colour.HOST, alpha=0.8, label="wall")
        for name, arc in arcs.items():
            yard.plot(*entries(arc), styles[name], color=Colour.DECISION, lw=1.5)
            crashes = np.where(values.g(decisions[name], w)[:, None] > 1e-4, arc, np.nan)
            yard.plot(*entries(crashes), color=Colour.VIOLATION, lw=4)
        yard.set(xlim=(0, reach), ylim=(-0.1 * reach, 0.9 * reach), aspect="equal")
        yard.set(xlabel="$x$ (m)", ylabel="$y$ (m)", title="Where each hop can land")
        ax.set_title("What the search sees")
    marks.legend_below(fig)
    return fig
