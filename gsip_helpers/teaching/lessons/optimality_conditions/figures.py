"""The pictures of lesson 09, on optimality conditions and the classical routes.

Most show a GSIP that is linear in two uncertain variables, so that Y(u) is a polygon and φ is
exact. They share two planes, drawn at the end of this file: that of u, and that of w.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.optimize import nnls

from gsip_helpers.statement.evaluation import Batched
from gsip_helpers.statement.inputs import Array
from gsip_helpers.statement.problems import GSIP
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.comparing import written
from gsip_helpers.teaching.kit.problem_values import (
    AS_GOOD_AS_ZERO,
    SOLVER_TOLERANCE,
    ProblemValues,
    entries,
    grid,
)
from gsip_helpers.teaching.kit.style import Colour, LessonFigure, figure
from gsip_helpers.teaching.kit.widgets import Explorer, Slider, Stepper

__all__ = [
    "closure",
    "dual_bounds",
    "equioscillation",
    "gradients",
    "routes",
    "smoothing",
    "two_levels",
]

BOUNDARY_POINTS = 121  # a side: smooth boundaries, in a fraction of a second
GUST_PLANE = {"aspect": "equal", "xlabel": "$w_1$ (m)", "ylabel": "$w_2$ (m)"}


def two_levels(problem: GSIP) -> Explorer:
    """A decision in the feasible set, beside its admissible set and its worst case."""
    fig, (upper, lower) = figure(
        "Left: the feasible set, and one decision. Right: that decision's admissible set, a "
        "polygon, with the worst case at a vertex.",
        ncols=2,
        size=(8.2, 4.9),
    )
    values = _linear_values(problem)
    _draw_decisions(upper, values)
    upper.set_title("Upper level: we choose $u$")
    marks.show_box(lower, problem.w_bounds, **GUST_PLANE)
    lower.set_title("Lower level: the opponent chooses $w$")
    marks.widget_legend(fig, columns=4)

    def draw(u1: float, u2: float) -> str:
        upper.plot(u1, u2, "o", color=Colour.DECISION, ms=9, clip_on=False, label="decision")
        phi, worst = _draw_lower_level(lower, values, [u1, u2])
        if phi == -np.inf:
            return "The admissible set is empty, so this decision is **feasible**."
        verdict = "feasible" if phi <= AS_GOOD_AS_ZERO else "infeasible"
        mu = written(multipliers_at(values, [u1, u2], worst)[: problem.h.numel()].round(9))
        return f"φ(u) = {phi:z.3f} m: **{verdict}**. The multipliers are μ = {mu}."

    first, second = np.linspace(*problem.u_bounds, 21).T
    return Explorer(
        fig, draw, u1=Slider("u₁ (m)", first, first[12]), u2=Slider("u₂ (m)", second, second[17])
    )


def gradients(
    problem: GSIP, u: Array, *, objective: Array, constraint: Array, lagrangian: Array
) -> LessonFigure:
    """The directions of −∇f, ∇g and ∇L at the decision `u`, from the three gradients in u."""
    fig, ax = figure(
        "At the solution, on the boundary of the feasible set: the direction of steepest descent, "
        "the gradient of the Lagrangian, and the gradient of g.",
        size=(6.6, 4),
    )
    reach = 0.2 * np.ptp(problem.u_bounds, axis=0).min()
    _draw_decisions(ax, _linear_values(problem), marks.square_around([u], reach))
    arrows = [
        (r"$-\nabla f$", -np.ravel(objective), Colour.INK, 0.95, 1.5),
        (r"$\nabla_u L$", np.ravel(lagrangian), Colour.DECISION, 0.6, 4),
        (r"$\nabla_u g$", np.ravel(constraint), Colour.SCENARIO, 0.8, 2.5),
    ]
    for name, vector, colour, length, width in arrows:
        if vector.any():
            tip = u + length * reach * vector / np.linalg.norm(vector)
            style = {"arrowstyle": "-|>", "color": colour, "linewidth": width, "shrinkA": 0}
            ax.annotate("", tip, u, arrowprops=style, annotation_clip=False)
        ax.plot([], [], color=colour, linewidth=width, label=f"direction of {name}")
    ax.plot(*u, "o", color=Colour.INK, zorder=5)
    fig.legend(loc="outside right center")
    return fig


def equioscillation(
    target: Callable[[Array], Array], interval: tuple[float, float], fits: Mapping[int, Any]
) -> Explorer:
    """`target` and its best polynomial. `fits` maps a degree to (polynomial, active indices)."""
    fig, (curves, errors) = figure(
        "A function and its best polynomial, beside their difference. The difference touches its "
        "upper and its lower bound in turn.",
        ncols=2,
        size=(8.4, 3.6),
    )
    w = np.linspace(*interval, 401)
    curves.plot(w, target(w), color=Colour.INK, label="function")
    curves.margins(y=0.15)
    curves.set(xlabel="$w$", ylabel="value", title="The function and the polynomial")
    for bound in (-1, 1):
        errors.axhline(bound, color=Colour.BOUND, linestyle=":")
    errors.set(xlabel="$w$", ylabel="error", ylim=(-1.25, 1.25))
    errors.set_yticks([-1, 0, 1], ["−γ", "0", "γ"])
    marks.widget_legend(fig)

    def draw(degree: int) -> str:
        polynomial, active = fits[degree]
        peaks = target(active) - polynomial(active)
        gamma = np.abs(peaks).max()
        unit = max(gamma, AS_GOOD_AS_ZERO)
        curves.plot(w, polynomial(w), "--", color=Colour.DECISION, label="polynomial")
        errors.plot(w, (target(w) - polynomial(w)) / unit, color=Colour.NOMINAL, label="error")
        errors.plot(active, peaks / unit, "o", color=Colour.SCENARIO, ms=8, label="active index")
        errors.set_title(f"Degree {degree}: γ = {gamma:.2g}, {len(active)} active indices")
        return f"There are {degree + 2} decision variables, counting γ."

    degrees = sorted(fits)
    return Explorer(fig, draw, degree=Slider("degree", degrees, degrees[len(degrees) // 2]))


def closure(examples: Mapping[str, GSIP]) -> Explorer:
    """For problems with one u and one w: the feasible set, between the ESIP's and the relaxed."""
    fig, axes = figure(
        "For each example, the admissible and the violating pairs (u, w), above three lines of "
        "dots that show which decisions lie in the relaxed set, the feasible set and the ESIP's.",
        2,
        len(examples),
        size=(8.4, 4.6),
        height_ratios=(5, 2),
        sharex="col",
        sharey="row",
        squeeze=False,
    )
    tables = []
    for (name, problem), plane, dots in zip(examples.items(), *axes, strict=True):
        values = ProblemValues(problem, sizes=(1, 1))
        pairs = grid(np.hstack([problem.u_bounds, problem.w_bounds]), 201)
        u, w = pairs[0, :, 0], pairs[..., 1:]
        g, h = values.g(u[:, None], w), values.h(u[:, None], w)  # a line for each w
        marks.fill(plane, pairs, -h, Colour.ADMISSIBLE, 0.5, label="admissible")
        # An outline just outside the set shows a thin one too.
        marks.outline(plane, pairs, h + 0.01, Colour.ADMISSIBLE, linewidths=2)
        marks.hatch(plane, pairs, g, "//", edge=1, label="$g > 0$")
        plane.set_title(name)
        dots.set(xlabel="$u$", ylim=(-0.6, 2.6), xlim=(u[0] - 0.05, u[-1] + 0.05))
        dots.set_yticks([0, 1, 2], [r"ESIP, $F_\varepsilon$", "GSIP, $F$", "relaxed, $F_0$"])
        tables.append((dots, u[::10], g.T[::10], h.T[::10]))
    axes[0, 0].set_ylabel("$w$")
    marks.widget_legend(fig)

    def draw(epsilon: float) -> None:
        for dots, u, g, h in tables:
            enforced = [h > AS_GOOD_AS_ZERO - epsilon, h >= -AS_GOOD_AS_ZERO, h > AS_GOOD_AS_ZERO]
            for line, counts in enumerate(enforced):
                is_in = ~(counts & (g > AS_GOOD_AS_ZERO)).any(axis=1)
                inside, outside = (np.where(which, line, np.nan) for which in (is_in, ~is_in))
                dots.plot(u, inside, "o", color=Colour.FEASIBLE, label="$u$ is in the set")
                dots.plot(u, outside, "x", color=Colour.NOMINAL, label="$u$ is not")

    return Explorer(fig, draw, epsilon=Slider("ε", [0.1, 0.2, 0.3, 0.4, 0.5], 0.3))


def dual_bounds(problem: GSIP, bound: ca.Function, choices: Sequence[float] | Array) -> Explorer:
    """The decisions with `bound(u, t) <= 0`, inside the feasible set, for each t of `choices`."""
    fig, ax = figure(
        "The decisions that one choice of multipliers proves safe form a convex part of the "
        "feasible set.",
        size=(7, 4.2),
    )
    u, phi = _draw_decisions(ax, _linear_values(problem))
    proved = Patch(label="proved safe by this $t$", fill=False, hatch="..", color=Colour.BOUND)
    fig.legend(handles=[*marks.labelled(fig), proved], loc="outside right center")
    on_grid = Batched.of(bound)

    def draw(t: float) -> str:
        values = on_grid.over(u, t)[0][..., 0]
        if (phi > values + SOLVER_TOLERANCE).any():
            ax.set_title(f"t = {t:g}: not a bound")
            return "This formula falls below φ, so it **proves nothing**. Does it fit g and h?"
        safe = ax.contourf(*entries(u), values, [-np.inf, 0], colors="none", hatches=[".."])
        safe.set(edgecolor=Colour.BOUND, linewidth=0)
        marks.outline(ax, u, values, Colour.BOUND, linestyles="--", linewidths=2.5)
        ax.set_title(f"t = {t:g}")
        share = np.sum((values <= 0) & (phi <= 0)) / max(int(np.sum(phi <= 0)), 1)
        return f"These multipliers prove {share:.0%} of the feasible set's area safe."

    return Explorer(fig, draw, t=Slider("t", choices))


def smoothing(problem: GSIP, path: Mapping[float, Sequence[Array]]) -> Stepper:
    """Step through the smoothed problems. `path` maps each τ to its solution (u, w, μ)."""
    fig, (pairs, plane) = figure(
        "Left: the pairs of constraint value and multiplier lie on a hyperbola, which rounds off "
        "the corner of the two axes. Right: the smoothed w lies inside the admissible set.",
        ncols=2,
        size=(8.2, 4.4),
    )
    values = _linear_values(problem)
    steps = [(tau, u, w, mu, values.constraints(u, w)[1]) for tau, (u, w, mu) in path.items()]
    top = 1.2 * max(np.max(step[3:]) for step in steps)
    pairs.plot([0, 0, top], [top, 0, 0], color=Colour.INK, label=r"$\mu_i h_i = 0$")
    pairs.set(xlim=(-0.05 * top, top), ylim=(-0.05 * top, top), aspect="equal")
    pairs.set(xlabel="constraint $h_i$ (m)", ylabel=r"multiplier $\mu_i$")
    marks.show_box(plane, problem.w_bounds, **GUST_PLANE)
    smoothed: marks.Style = {"marker": "o", "ls": "", "color": Colour.SCENARIO, "mec": Colour.INK}
    marks.widget_legend(fig)

    def draw(k: int) -> None:
        tau, u, w, mu, slack = steps[k]
        along = np.geomspace(tau / top, top, 100)
        pairs.plot(along, tau / along, "--", color=Colour.BOUND, label=r"$\mu_i h_i = \tau$")
        pairs.plot(slack, mu, **smoothed, markersize=8, label="smoothed solution")
        for number, place in enumerate(zip(slack, mu, strict=True), start=1):
            pairs.annotate(str(number), place, (5, 6), textcoords="offset points")
        phi, _ = _draw_lower_level(plane, values, u)
        plane.plot(*w, **smoothed, markersize=7, zorder=6)
        pairs.set_title(f"τ = {tau:g}")
        plane.set_title(f"True worst case: φ(u) = {phi.round(9):z.2g} m")

    return Stepper(fig, draw, len(steps), first=1, still=0)


def routes(problem: GSIP, decisions: Mapping[str, Array]) -> LessonFigure:
    """The named decisions, in a close-up of the feasible set."""
    fig, ax = figure(
        "A close-up of the feasible set, with the decision that each route returned.", size=(6.4, 5)
    )
    margin = 0.07 * np.ptp(problem.u_bounds, axis=0).min()
    view = marks.square_around(list(decisions.values()), margin)
    _draw_decisions(ax, _linear_values(problem), view)
    labels: dict[tuple, list[str]] = {}  # routes that end almost together share a label
    for name, u in decisions.items():
        near = (place for place in labels if np.linalg.norm(u - place) < margin / 20)
        labels.setdefault(next(near, tuple(u)), []).append(name)
        ax.plot(*u, "o", color=Colour.DECISION, label="decision")
    for place, names in labels.items():
        ax.annotate("\n".join(names), place, (12, 0), textcoords="offset points", fontsize=9.5)
    marks.legend_below(fig)
    return fig


def _linear_values(problem: GSIP) -> ProblemValues:
    values = ProblemValues(problem)
    sizes = (problem.u.numel(), problem.w.numel(), problem.g.numel(), problem.h_eq.numel())
    if sizes != (2, 2, 1, 0) or not values.is_linear:
        raise ValueError(
            "This picture cannot draw problem. Give one with two decisions, two uncertain "
            "variables, one constraint in g, no h_eq, and g and h linear in w."
        )
    return values


def _draw_decisions(ax: Axes, values: ProblemValues, view: Any = None) -> tuple[Array, Array]:
    """The feasible set and the objective's contours, within `view`. Returns the grid, and φ."""
    bounds = values.problem.u_bounds
    lower, upper = bounds if view is None else np.clip(view, *bounds)
    u = grid((lower, upper), BOUNDARY_POINTS)
    phi, heights = marks.finite(values.worst(u)[0]), values.worst_objective(u)
    marks.fill(ax, u, phi, Colour.FEASIBLE, label="feasible set $F$")
    marks.outline(ax, u, phi, Colour.FEASIBLE, linewidths=1.5)
    # Squared, so that the contours are evenly spaced round a minimum.
    levels = heights.min() + np.ptp(heights) * np.linspace(0, 1, 12)[1:] ** 2
    style: marks.Style = {"colors": Colour.HOST, "linewidths": 0.7, "linestyles": "-"}
    ax.contour(*entries(u), heights, levels, zorder=1, **style)
    ax.plot([], [], color=Colour.HOST, linewidth=1, label="contours of $f$")
    if view is None:
        least = u.reshape(-1, 2)[heights.argmin()]
        ax.plot(*least, "*", color=Colour.INK, markersize=11, label="least $f$")
    marks.show_box(ax, (lower, upper), **marks.HOP_PLANE)
    ax.locator_params(nbins=5)
    return u, phi


def _draw_lower_level(ax: Axes, values: ProblemValues, u: Any) -> tuple[Array, Array]:
    """The polygon Y(u) with its edges named, where g > 0, and the worst w. Returns φ and that w."""
    box = grid(values.problem.w_bounds, 2)  # its corners are enough, as g is linear
    corners = values.vertices(u)
    corners = corners[np.isfinite(corners[:, 0])]
    if len(corners):  # put them in their order round the polygon
        x, y = (corners - corners.mean(axis=0)).T
        corners = corners[np.arctan2(y, x).argsort()]
    ax.fill(*corners.T, color=Colour.ADMISSIBLE, alpha=0.5, lw=0, label="$Y(u)$")
    marks.hatch(ax, box, values.g(u, box), "//", edge=1, label="$g > 0$")
    h, normals = values.constraints(u, corners)[1], _slopes(values, u)[1]
    for i, normal in enumerate(normals):
        ends = corners[np.isclose(h[:, i], 0)]
        if len(ends) and np.ptp(ends, axis=0).any():
            ax.plot(*ends.T, color=Colour.INK, linewidth=1)
            inwards = 12 * normal / np.linalg.norm(normal)  # in points
            place: marks.Style = {"textcoords": "offset points", "ha": "center", "va": "center"}
            ax.annotate(f"$h_{{{i + 1}}}$", ends.mean(axis=0), inwards, **place)
    phi, worst = values.worst(u)
    ax.plot(*(worst if len(corners) else ([], [])), **marks.WORST, label="worst case")
    return phi, worst


def multipliers_at(values: ProblemValues, u: Any, worst: Array) -> Array:
    """The μ >= 0 with ∇g + μ·∇h = 0 at a worst case: for h, and then for the host box's sides."""
    (lower, upper), (of_g, of_h) = values.problem.w_bounds, _slopes(values, u)
    sides = np.concatenate([values.constraints(u, worst)[1], worst - lower, upper - worst])
    normals, is_active = np.vstack([of_h, np.eye(2), -np.eye(2)]), np.isclose(sides, 0)
    multipliers = np.zeros(len(sides))
    multipliers[is_active] = nnls(-normals[is_active].T, of_g[0])[0]
    return multipliers


def _slopes(values: ProblemValues, u: Any) -> list[Array]:
    """The gradients in w of g and of h, one a line. Being linear, each rises so in a unit step."""
    at_zero, after_step = values.constraints(u, np.zeros(2)), values.constraints(u, np.eye(2))
    return [(after - before).T for before, after in zip(at_zero, after_step, strict=True)]
