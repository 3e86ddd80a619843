"""The pictures of lesson 02: the derivation of the ESIP, the margin ε and the multipliers λ.

The derivation is tested, not merely drawn: the notebook gives each step as a formula, and the
picture shows the decisions that pass it on a grid.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gsip_helpers.statement.inputs import Array
from gsip_helpers.statement.problems import GSIP
from gsip_helpers.statement.results import Result
from gsip_helpers.statement.transform import to_esip
from gsip_helpers.teaching import Colour, Explorer, Slider, Stepper, figure
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.problem_values import AS_GOOD_AS_ZERO, ProblemValues, entries, grid
from gsip_helpers.teaching.kit.style import LessonFigure

__all__ = ["margins", "max_for_min", "multipliers", "proof"]


class Points(NamedTuple):
    """Many pairs (u, w): the values of w, g and h. The first index of g and h is the entry."""

    w: Array
    g: Array
    h: Array


Test = Callable[[Points], Any]
# For decisions u and values w: at each step, which pairs it ranges over, and where it is true.
Tests = Callable[[Array, Array], list[tuple[Any, Any]]]

OVERHANG = 1.25  # w is tested this many times as far out as the host set, or Y(u) if that is wider
COST_DECIMALS = 6  # a smaller difference between two optima is the solver's tolerance

# The formula of each step, and the reason for it.
FOR_EVERY_W = r"\forall w \in W:\quad "
DERIVATION = {
    "GSIP": (
        r"\forall w \in Y(u):\quad g(u, w) \le 0",
        "The constraint as it was posed. The range of $w$ depends on $u$.",
    ),
    "host set": (
        r"\forall w \in W \cap Y(u):\quad g(u, w) \le 0",
        "If $W$ contains every $Y(u)$, intersecting with it removes nothing.",
    ),
    "implication": (
        FOR_EVERY_W + r"w \in Y(u) \implies g(u, w) \le 0",
        "An implication with a false premise is true, so the inadmissible $w$ add no constraint.",
    ),
    "disjunction": (
        FOR_EVERY_W + r"w \notin Y(u) \quad\text{or}\quad g(u, w) \le 0",
        "“P implies Q” means “not P, or Q”.",
    ),
    "entries": (
        FOR_EVERY_W + r"\min_i h_i < 0 \quad\text{or}\quad \max_j g_j \le 0",
        "One negative entry of $h$ makes $w$ inadmissible; every entry of $g$ must be at most 0.",
    ),
    "margin": (
        FOR_EVERY_W + r"\min_i h_i + \varepsilon \le 0 \quad\text{or}\quad \max_j g_j \le 0",
        "**Not an equivalence.** Now $g \\le 0$ must also hold just outside $Y(u)$.",
    ),
    "min": (
        FOR_EVERY_W + r"\min\big(\min_i h_i + \varepsilon,\ \max_j g_j\big) \le 0",
        "One of two numbers is at most zero exactly when the smaller is.",
    ),
    "multipliers": (
        r"\forall w \in W\ \exists \lambda \in \Lambda:\quad "
        r"\lambda_1 (\min_i h_i + \varepsilon) + \lambda_2 \max_j g_j \le 0",
        "The least weighted average of two numbers is the smaller of them.",
    ),
}


def proof(problem: GSIP, steps: Mapping[str, tuple[Test, Test]], probe: ArrayLike) -> Stepper:
    """Step through the derivation, drawing the feasible set that each step's own formula gives.

    Each step is a pair of tests of `Points`: which w it ranges over, and what must hold at them.
    The right-hand panel examines the decision `probe`.
    """
    return step_through(problem, list(steps), tests_of(problem, steps), probe)


def tests_of(problem: GSIP, steps: Mapping[str, tuple[Test, Test]]) -> Tests:
    """The notebook's tests of `Points`, as one function of the decisions and the values of w."""
    values = ProblemValues(problem, sizes=(2, 1))

    def tests(u: Array, w: Array) -> list[tuple[Any, Any]]:
        # NumPy finds the least entry much faster if each entry's values lie together.
        g, h = (entries(part).copy() for part in values.constraints(u[..., None, :], w[:, None]))
        points = Points(w, g, h)
        return [(in_range(points), true(points)) for in_range, true in steps.values()]

    return tests


def step_through(problem: GSIP, names: Sequence[str], tests: Tests, probe: Any) -> Stepper:
    """Each step's feasible set near the decision `probe`, and its statement at that decision."""
    fig, (left, bars) = figure(
        "Left, the decisions that pass each step of the derivation, with those lost since step 0. "
        "Right, for one decision, the values of w at which each step's statement is true or false.",
        ncols=2,
        size=(7.8, 4.2),
    )
    view = marks.square_around([probe], room=0.3)
    marks.show_box(left, view, **marks.HOP_PLANE)
    u = grid(np.clip(view, *problem.u_bounds), 101)
    w = range_of_w(problem, longest=u[-1, -1])
    sets, at_probe = passing_decisions(tests, u, w), tests(np.reshape(probe, (1, 2)), w)
    left.plot(*probe, "o", color=Colour.DECISION, zorder=4)
    bars.set(xlim=w[[0, -1]], ylim=(len(names) - 0.4, -0.6), xlabel="heading error $w$ (rad)")
    bars.set_yticks(range(len(names)), [f"{k} {name}" for k, name in enumerate(names)])
    bars.set_title("The statement at each $w$,\nfor the marked decision")
    marks.legend_below(
        fig,
        marks.area_key("feasible; statement true", Colour.FEASIBLE),
        marks.hatch_key("lost since step 0"),
        marks.area_key("passes, but can crash", Colour.RELAXATION, marks.YELLOW_ALPHA),
        marks.area_key("statement false", Colour.VIOLATION, 1),
        marks.point_key(f"u = ({probe[0]:g}, {probe[1]:g})", Colour.DECISION),
        columns=3,
    )

    def draw(k: int) -> str:
        marks.hatch(left, u, (sets[0] & ~sets[k]) - 0.5)
        marks.shade(left, u, 0.5 - sets[k], Colour.RELAXATION, marks.YELLOW_ALPHA)
        marks.shade(left, u, 0.5 - (sets[k] & sets[0]), Colour.FEASIBLE)
        changes = [str(j) for j in range(1, k + 1) if (sets[j] != sets[j - 1]).any()]
        history = f"the set changed at step {', '.join(changes)}" if changes else "the GSIP's set"
        left.set_title(f"Step {k}: {names[k]}\n{history}")
        for j, (in_range, true) in enumerate(at_probe[: k + 1]):
            for where, colour in ((true, (Colour.FEASIBLE, 0.3)), (~true, (Colour.VIOLATION, 1))):
                bars.fill_between(w, j - 0.3, j + 0.3, np.ravel(in_range & where), fc=colour)
        formula, reason = DERIVATION.get(names[k], ("", ""))
        if (sets[k] & ~sets[0]).any():
            reason += " **Here decisions pass that can crash: some admissible $w$ is not tested.**"
        return f"$${formula}$$\n\n{reason}" if formula else reason

    return Stepper(fig, draw, len(names), interval=3)


def passing_decisions(tests: Tests, u: Array, w: Array) -> Any:
    """For each step, the decisions of the grid `u` that pass at every w in that step's range."""
    lines = [  # one line of the grid at a time, to save memory
        [np.all(true, axis=-1, where=in_range) for in_range, true in tests(line, w)] for line in u
    ]
    return np.swapaxes(lines, 0, 1)


def range_of_w(problem: GSIP, longest: Any) -> Array:
    """Angles that cover the host set, and all that h allows the `longest` hop in view."""
    angles = np.linspace(-np.pi, np.pi, 401)
    allowed = angles[ProblemValues(problem).is_admissible(longest, angles[:, None])]
    return OVERHANG * abs(np.append(allowed, problem.w_bounds)).max() * angles / np.pi


def margins(
    problem: GSIP, exact: Result, results: Mapping[float, Result], pad: ArrayLike
) -> Explorer:
    """The ESIP's solution for each margin ε of `results`, beside the GSIP's `exact` solution."""
    fig, (left, gaps) = figure(
        "Left, the decisions that a margin removes from the feasible set. Right, the ESIP's extra "
        "cost against the margin, on logarithmic axes.",
        ncols=2,
        size=(7.8, 4.1),
    )
    values, offered = ProblemValues(problem, sizes=(2, 1)), sorted(results)
    view = marks.square_around([pad, exact.u, *(r.u for r in results.values())], room=0.08)
    marks.show_box(left, view, **marks.HOP_PLANE)
    u = grid(np.clip(view, *problem.u_bounds), 41)
    marks.hatch(left, u, -values.worst(u)[0], label="feasible for the GSIP only")
    left.plot(*np.ravel(pad), **marks.TARGET, label="pad")
    left.plot(*exact.u, "*", color=Colour.INK, markersize=11, label="GSIP's solution")
    extra = np.round([results[e].objective - exact.objective for e in offered], COST_DECIMALS)
    gaps.set_yscale("symlog", linthresh=10.0**-COST_DECIMALS)  # logarithmic, with a place for 0
    gaps.semilogx(offered, extra, ".-", color=Colour.BOUND)
    gaps.set(xlabel="margin ε (rad)", ylabel="ESIP's optimum − GSIP's (m²)")
    marks.widget_legend(fig, columns=3)

    def draw(epsilon: float) -> None:
        k = int(np.argmin(np.abs(np.array(offered) - epsilon)))  # the slider rounds its values
        enlarged = ProblemValues(to_esip(problem, offered[k]).enlarged())
        marks.shade(left, u, enlarged.worst(u)[0], Colour.FEASIBLE, label="feasible for both")
        solution = results[offered[k]].u
        left.plot(*solution, "o", color=Colour.DECISION, zorder=3, label="ESIP's solution")
        left.set_title(f"ε = {epsilon:g}")
        gaps.plot(epsilon, extra[k], "o", color=Colour.DECISION, markersize=9)
        gaps.set_title(f"Extra cost: {extra[k]:z.2g} m²")

    start = float(np.clip(0.1, offered[0], offered[-1]))
    return Explorer(fig, draw, epsilon=Slider("ε", offered, value=start))


def multipliers(problem: GSIP, decision: ArrayLike) -> Explorer:
    """The branches a and b across w, and their average with weights λ, near one `decision`."""
    fig, ax = figure(
        "The two branches a and b against w, their minimum σ, and their weighted average.",
        size=(7.5, 4),
    )
    values, (first, second) = ProblemValues(problem, sizes=(2, 1)), np.ravel(decision)
    line = grid(problem.w_bounds, 1601)
    w, (lower, upper) = line[:, 0], problem.u_bounds
    nearby = np.clip(first + np.linspace(-0.2, 0.2, 9), lower[0], upper[0]).round(12)
    height = 2.5 * max(abs(branch(decision, line).max()) for branch in (values.g, values.h))
    ax.set(xlim=w[[0, -1]], ylim=(-height, height), xlabel="heading error $w$ (rad)")
    ax.set_ylabel("value (rad for $a$, m for $b$)")
    ax.axhline(0, color=Colour.INK, linewidth=0.8)
    marks.widget_legend(fig)

    def draw(weight: float, epsilon: float, u1: float) -> str:
        a, b = values.h((u1, second), line) + epsilon, values.g((u1, second), line)
        sigma, average = np.minimum(a, b), weight * a + (1 - weight) * b
        ax.fill_between(w, 0, average, average > 0, lw=0, label="this λ fails", **marks.HATCHED)
        ax.plot(w, sigma, color=Colour.HOST, linewidth=7, label="σ = min(a, b)")
        ax.plot(w, a, **marks.H_BRANCH, label="a = min h + ε")
        ax.plot(w, b, "-.", color=Colour.INK, label="b = max g")
        ax.plot(w, average, color=Colour.BOUND, linewidth=3, label="λ₁a + λ₂b")
        verdict = "feasible" if sigma.max() <= 0 else "infeasible"
        ax.set_title(
            f"u = ({u1:z.2f}, {second:g}) is {verdict} for ε = {epsilon:g};  "
            f"λ = ({weight:.2f}, {1 - weight:.2f})"
        )
        if sigma.max() > 0:
            return f"At $w = {w[sigma.argmax()]:z.2f}$ both branches are positive: no λ works."
        if average.max() > 0:
            return r"This $\lambda$ fails at some $w$, but another works there."
        return r"This one $\lambda$ works for every $w$."

    return Explorer(
        fig,
        draw,
        weight=Slider("λ₁", np.linspace(0, 1, 21), value=0.8),
        epsilon=Slider("ε", [0.001, 0.01, 0.05, 0.1, 0.15, 0.2, 0.3], value=0.05),
        u1=Slider("u₁ (m)", np.unique(nearby), value=round(first, 12)),
    )


def max_for_min(problem: GSIP, epsilon: float) -> LessonFigure:
    """The ESIP's feasible set with the smallest entry of h, as is right, and with the largest."""
    values, u = ProblemValues(problem, sizes=(2, 1)), grid(problem.u_bounds, 101)
    w = grid(problem.w_bounds, 201).round(12)
    g, h = (entries(part).copy() for part in values.constraints(u[..., None, :], w))
    return both_feasible_sets(u, values.worst_objective(u), g, h, epsilon)


def both_feasible_sets(u: Array, cost: Array, g: Array, h: Array, epsilon: float) -> LessonFigure:
    """The picture itself. g and h are indexed by entry, then by decision, then by w."""
    fig, axes = figure(
        "The ESIP's feasible set and its minimisers, with min h and with max h.",
        ncols=2,
        size=(7, 3.5),
        sharey=True,
    )
    for ax, title, one_h in zip(axes, ("min h", "max h"), (h.min(0), h.max(0)), strict=True):
        feasible = np.all(np.minimum(one_h + epsilon, g.max(axis=0)) <= AS_GOOD_AS_ZERO, axis=-1)
        marks.shade(ax, u, 0.5 - feasible, Colour.FEASIBLE, label="feasible for the ESIP")
        best = u[feasible & np.isclose(cost, cost.min(where=feasible, initial=np.inf))]
        ax.plot(*best.T, "*", color=Colour.INK, ms=13, clip_on=False, zorder=4, label="minimisers")
        ax.set(aspect="equal", xlabel="$u_1$", title=f"With {title}")
    axes[0].set_ylabel("$u_2$")
    marks.legend_below(fig)
    return fig
