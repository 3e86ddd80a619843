"""The pictures of lesson 04, each drawn from the notebook's own problem.

A rule is a CasADi expression for w in terms of the problem's u; a fixed scenario is a number.
"""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import casadi as ca
import numpy as np

from gsip_helpers.statement.evaluation import Batched
from gsip_helpers.statement.inputs import Array
from gsip_helpers.statement.problems import GSIP
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.problem_values import ProblemValues, entries, grid
from gsip_helpers.teaching.kit.style import Colour, LessonFigure, figure
from gsip_helpers.teaching.kit.widgets import Explorer, Slider

__all__ = ["explore_maximiser", "explore_rules", "plot_degenerate_set", "plot_rounds"]

FINE_POINTS, COARSE_POINTS = 301, 61  # a side: for thin bands and curves, and for φ, which is dear
RULE_LOOKS: list[marks.Style] = [
    {"marker": "s", "ls": "", "color": Colour.NOMINAL, "ms": 7},
    {"marker": "D", "ls": "", "color": Colour.SCENARIO, "ms": 8, "mec": "w"},
]


def plot_rounds(rounds: Mapping[float, int], width: float) -> LessonFigure:
    """Plot the rounds counted for each ε, beside width / ε and the floor width / 2ε."""
    fig, ax = figure("The rounds needed for each ε, on logarithmic axes.", size=(6.5, 3.6))
    epsilons = np.array([min(rounds) / 1.3, max(rounds) * 1.3])
    ax.loglog(epsilons, width / epsilons, color=Colour.NOMINAL, lw=1.2, label="Δ / ε")
    floor = "Δ / (2ε): the fewest scenarios that could do"
    ax.loglog(epsilons, width / epsilons / 2, "--", color=Colour.NOMINAL, lw=1.2, label=floor)
    ax.loglog(list(rounds), list(rounds.values()), "o", color=Colour.SCENARIO, label="measured")
    ax.minorticks_off()
    ax.set_xticks(list(rounds), [f"{epsilon:.2g}" for epsilon in rounds])
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="ε (rad)", ylabel="rounds below the true optimum", yticks=[1, 2, 5, 10, 20])
    ax.legend(loc="lower left")
    return fig


def explore_rules(problem: GSIP, found_at: Any, rules: Mapping[str, Any]) -> Explorer:
    """Show, side by side, the decisions that each named rule removes from the ESIP's master."""
    fig, axes = figure(
        "The decisions that one scenario removes from the master problem, for each kind of rule.",
        ncols=len(rules),
        size=(7.5, 0.8 + 6.8 / len(rules)),
        sharey=True,
        squeeze=False,
    )
    reach = np.linalg.norm(found_at) / 5
    view = np.subtract(found_at, reach), np.add(found_at, reach)
    values, u, coarse = ProblemValues(problem), grid(view, FINE_POINTS), grid(view, COARSE_POINTS)
    violation = marks.finite(values.worst(coarse)[0])
    branches = []
    for ax, (name, rule) in zip(axes[0], rules.items(), strict=True):
        marks.show_plane(ax, view, "u")
        marks.fill(ax, coarse, violation, Colour.FEASIBLE, label="feasible")
        allowed = "infeasible, but still allowed"
        marks.fill(ax, coarse, -violation, Colour.RELAXATION, marks.YELLOW_ALPHA, label=allowed)
        ax.set_title(name)
        ax.label_outer()
        w = _positions(problem, rule, u)
        branches.append((values.h(u, w), values.g(u, w)))
    axes[0, 0].plot([], [], color=Colour.SCENARIO, label="edge of what is removed")
    marks.widget_legend(fig)

    def draw(epsilon: float) -> str:
        shares = []
        for ax, name, (h, g) in zip(axes[0], rules, branches, strict=True):
            sigma = np.minimum(h + epsilon, g)
            marks.fill(ax, u, -sigma, "white", alpha=1)
            marks.outline(ax, u, sigma, Colour.SCENARIO)
            ax.plot(*found_at, **marks.DECISION, label="found here")
            shares.append(f"{name}: {np.mean(sigma > 0):.0%}")
        return f"The share of the picture that is removed. {'; '.join(shares)}."

    return Explorer(fig, draw, epsilon=Slider("ε", [0.0005, 0.001, 0.002, 0.003, 0.005], 0.003))


def explore_maximiser(problem: GSIP, found_at: Any, rules: Mapping[str, Any]) -> Explorer:
    """Show a two-dimensional Y(u), its worst case and the named rules, as u2 leaves `found_at`."""
    fig, ax = figure(
        "The set at a changed decision, with its worst case and the point that each rule gives.",
        size=(7.5, 4.2),
    )
    values, spacing = ProblemValues(problem), float(f"{np.linalg.norm(found_at) / 12:.1g}")
    changes = spacing * np.arange(-6, 7)  # up to about half of the hop's length
    decisions = np.add(found_at, np.outer(changes, [0, 1]))
    largest, worst = values.worst(decisions)
    reach = 1.25 * abs(worst).max()
    view = np.full(2, -0.3 * reach), np.full(2, reach)
    w = grid(view, COARSE_POINTS * 2)
    marks.show_plane(ax, view, "w")
    ax.set_aspect("equal")
    ax.plot(*entries(worst), color=Colour.VIOLATION, lw=1)
    positions = [_positions(problem, rule, decisions) for rule in rules.values()]
    for points, look in zip(positions, cycle(RULE_LOOKS)):
        ax.plot(*entries(points), color=look["color"], lw=1)
    with_path: marks.Style = {**marks.WORST, "ls": "-", "lw": 1}
    legend = [
        marks.area_key("$Y(u)$", Colour.ADMISSIBLE),
        marks.line_key("$g = φ(u)$", Colour.INK, lw=1.3, ls=":"),
        marks.line_key("the worst case, and its path", **with_path),
        *(marks.line_key(name, **look) for name, look in zip(rules, cycle(RULE_LOOKS))),
    ]
    fig.legend(handles=legend, loc="outside right center", labelspacing=1)

    def draw(change: float) -> str:
        k = int(abs(changes - change).argmin())
        marks.fill(ax, w, -values.h(decisions[k], w), Colour.ADMISSIBLE)
        marks.outline(ax, w, values.g(decisions[k], w) - largest[k], Colour.INK, linestyles=":")
        ax.plot(*worst[k], **marks.WORST)
        for points, look in zip(positions, cycle(RULE_LOOKS)):
            ax.plot(*points[k], **look, zorder=6)
        ax.set_title(f"u = ({decisions[k, 0]:.2f}, {decisions[k, 1]:.2f})")
        distances = [np.linalg.norm(points[k] - worst[k]) for points in positions]
        listed = "; ".join(f"{name}: {d:.3f}" for name, d in zip(rules, distances, strict=True))
        return f"The distance from the worst case. {listed}."

    return Explorer(fig, draw, change=Slider("change in u₂", changes, 4 * spacing))


def plot_degenerate_set(problem: GSIP, decision: Any, rules: Mapping[str, Any]) -> LessonFigure:
    """Draw the constraints of Y(u) at one decision; and φ, and g at each rule, as u2 varies."""
    fig, (left, right) = figure(
        "Left, the set and its constraints. Right, φ and g at each rule, as one thrust varies.",
        ncols=2,
        size=(7.5, 4.2),
    )
    values, w = ProblemValues(problem), grid(problem.w_bounds, FINE_POINTS)
    marks.show_plane(left, problem.w_bounds, "w")
    h = Batched([problem.u, problem.w], [ca.vertcat(problem.h, problem.h_eq)])
    for i, condition in enumerate(entries(h.over(decision, w)[0])):
        style = "--" if i < problem.h.numel() else "-"
        marks.outline(left, w, condition, Colour.NOMINAL, linestyles=style, linewidths=1)
    points, reached = values.project(decision, grid(problem.w_bounds, COARSE_POINTS))
    left.plot(*entries(points[reached]), ".", color=Colour.ADMISSIBLE)
    left.plot(*values.worst(decision)[1], **marks.WORST)
    left.set_title(f"The set at $v$ = ({decision[0]:g}, {decision[1]:g})")

    second = np.linspace(problem.u_bounds[0][1], problem.u_bounds[1][1], FINE_POINTS)
    decisions = np.column_stack([np.full_like(second, decision[0]), second])
    right.plot(second, values.worst(decisions)[0], **marks.SIGMA, label="$φ$")
    for (name, rule), style in zip(rules.items(), cycle(["-", ":"])):
        g = values.g(decisions, _positions(problem, rule, decisions))
        right.plot(second, g, style, color=Colour.SCENARIO, label=f"$g$ at {name}")
    right.set(xlabel="$v_2$", ylabel="$g$", title=f"The worst value, with $v_1$ = {decision[0]:g}")
    marks.legend_below(
        fig,
        marks.line_key("$Y(v)$", Colour.ADMISSIBLE, lw=4),
        marks.line_key("worst case", **marks.WORST),
        marks.line_key("an inequality is 0", Colour.NOMINAL, lw=1, ls="--"),
        marks.line_key("the equality holds", Colour.NOMINAL, lw=1),
        *marks.labelled(fig),
        columns=4,
    )
    return fig


def _positions(problem: GSIP, rule: Any, decisions: Array) -> Array:
    """Where the rule puts its scenario, at each decision."""
    return Batched([problem.u], [ca.SX(rule)]).over(decisions)[0]
