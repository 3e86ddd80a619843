"""The GSIP of a run, and a review of its answer: does the set W describe a real system there?

A GSIP ignores whatever is not admissible. So a plan can be right for the model as written, and
wrong for the plant, in two ways that the solver cannot notice:

- A run reaches a state at which W is *empty*. It has no admissible continuation, so it drops out,
  and with it whatever it cost or broke.
- `w_bounds` *cut* the set that h describes, so the largest disturbances are left out.

The review follows some extreme runs of the plan, and looks at the set at each of their steps. What
it reports it has seen; but like any search it can miss something.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from ...solvers.monitoring import numerical_work
from ...statement.evaluation import Batched
from ...statement.inputs import Array, check_count_of_constraints, warn
from ...statement.problems import GSIP
from ...statement.results import Result, show_vector
from .horizon import Horizon
from .simulation import Mask, SetFamily

RUNS = 24  # of each of five kinds: enough to meet the ends of a tube, at little cost
PROBES = 8  # points of the box, which give a condition's order of magnitude
NUDGE = 1e-3  # of the box: a finite difference, of which only the sign is used
SLACK = 1e-4  # of the box; a smaller miss, or cut, may be the solver's tolerance
DISTANT = 1e3  # widths of the box; a set that reaches so far is taken to be unbounded
DISTANT_SWEEPS = 60  # from so far, Newton's method gains only a constant factor with each


class ControlProblem(GSIP):
    """What `RobustControl.problem` returns. Its parameters are 0 until `at` sets them."""

    def __init__(self, horizon: Horizon) -> None:
        horizon.check_size()
        run, known = horizon.run, ca.vertcat(*horizon.known)
        super().__init__(
            u=horizon.policy.symbols,
            w=horizon.uncertainty.symbols,
            u_bounds=horizon.policy.bounds,
            w_bounds=horizon.uncertainty.bounds,
            objective=0,
            u0=horizon.first_guess,
            parameters=known,
            parameter_values=np.zeros(known.numel()),
        )
        # The step's expressions have been read and checked, so the run's are taken as they are.
        blocks = {"objective": run.cost, "g": run.g, "h": run.h, "h_eq": run.h_eq}
        for name, block in blocks.items():
            check_count_of_constraints(name, block.numel())
            self._stated[name] = block
        self.g_names, self.horizon = run.g_names, horizon

    @numerical_work()
    def reviewed(self, result: Result) -> Result:
        """Warn of an empty or a cut set. A plan that leaves no run at all is no success."""
        given = np.append(result.u, self.parameter_values)
        rows = result.worst_case.row_values
        is_vacuous = result.objective == -np.inf or (rows.size and np.isneginf(rows).all())
        if not (result.success or is_vacuous) or given.size != self.horizon.given.numel():
            return result  # there is no answer; or this is a solver's copy, with other parameters
        for doubt, place in self._doubts(given, result):
            warn(doubt)
            result = replace(result, message=f"{result.message} Warning: {doubt} {place}")
        if result.success and is_vacuous:
            verdict = "No run of this plan is admissible, so its worst case means nothing."
            return replace(result, status="unbounded", message=f"{verdict} {result.message}")
        return result

    def _doubts(self, given: Array, result: Result) -> list[tuple[str, str]]:
        if not self.horizon.stage.conditions.nnz_out() or 0 in self.horizon.uncertainty.shapes[0]:
            return []
        if "review" not in self.compiled:
            self.compiled["review"] = Review(self.horizon)
        scenarios = result.history[-1].scenarios if result.history else np.empty(0)
        return self.compiled["review"].doubts(given, scenarios.reshape(-1, self.w.numel()))


class Review:
    """A *situation* is all that one step's set can depend on: the state, the input, and so on."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon, stage, run = horizon, horizon.stage, horizon.run
        symbols = [horizon.given, horizon.uncertainty.symbols]
        self._run = Batched(symbols, [run.situations, run.h, run.h_eq])
        lower, upper = horizon.uncertainty.w_bounds
        self._sets = SetFamily.of_a_step(stage, (lower, upper))

        # The same sets, in a far larger box. A side at 0 stays.
        margin = DISTANT * (upper - lower)
        wide_box = lower - margin * (lower != 0), upper + margin * (upper != 0)
        self._wide_sets = SetFamily.of_a_step(stage, wide_box)

        # Which entries of a situation move the set. A parameter counts as the number it is.
        point = stage.symbols
        held = ca.SX.sym("held", point.parameters.numel())
        conditions = ca.vertcat(*stage.conditions(*point._replace(parameters=held)))
        self._moving = np.array(ca.which_depends(conditions, ca.vertcat(*point.all_but_w), 1))

        # Which entries of w share a condition with another.
        contains = ca.DM.ones(ca.jacobian_sparsity(conditions, point.w)).full()
        self._tied = contains[contains.sum(axis=1) > 1].any(axis=0)

    def doubts(self, given: Array, scenarios: Array) -> list[tuple[str, str]]:
        """For the first empty set and the first cut one: what is wrong, and in which state."""
        rng = np.random.default_rng(0)
        points = np.vstack([scenarios[-RUNS:], self._targets(given, rng)])
        situations, is_reached, is_empty = self._follow(given, points, rng)
        is_cut = np.zeros_like(is_empty)
        is_cut[is_reached & ~is_empty] = self._are_cut(situations[is_reached & ~is_empty], rng)
        texts = (
            "the set W is empty at step {}, in a state that this plan can reach. Runs that get "
            "there are left out of the worst case, so the plan may be unsafe. Make h and h_eq hold "
            "for some w within w_bounds in every state, for example with casadi.fmax(radius, 0).",
            "w_bounds cut the set that h describes at step {}, in a state that this plan can "
            "reach. Larger disturbances are left out, so the plan may be unsafe. Widen w_bounds; "
            "or, if they are meant as a cap, state the cap in h too.",
        )
        doubts = []
        for text, where in zip(texts, (is_empty, is_cut), strict=True):
            for step, run in np.argwhere(where)[:1]:
                state = situations[step, run, : self.horizon.x0.numel_out()]
                doubts.append((text.format(step), f"That state is {show_vector(state)}."))
        return doubts

    def _targets(self, given: Array, rng: np.random.Generator) -> Array:
        """Points of the box of the GSIP's w, most of them corners, for runs to aim at."""
        uncertainty = self.horizon.uncertainty
        lower, upper = uncertainty.bounds
        middle, half, size = (lower + upper) / 2, (upper - lower) / 2, lower.size

        # To first order, these corners make each step's set smallest and largest.
        base = middle + NUDGE * half * rng.uniform(-1, 1, size)
        _, h, _ = self._run(given, np.vstack([base, base + NUDGE * np.diag(half)]))
        steepest = np.unique(np.sign(np.nan_to_num(h[1:] - h[0])).T, axis=0)
        steepest = steepest[np.argsort(abs(steepest).sum(axis=1))[-RUNS:]]  # the longest build-ups

        corners, steady = rng.choice([-1.0, 1.0], (2, RUNS, size))
        pushes = uncertainty.split(steady).disturbances  # a view: each run repeats its first push
        pushes[:] = pushes[:, :1]
        mild = steady * rng.random((RUNS, 1))  # these reach inner states, and may fit a budget
        return middle + half * np.unique(
            np.vstack([steepest, -steepest, corners, steady, mild]), axis=0
        )

    def _follow(
        self, given: Array, points: Array, rng: np.random.Generator
    ) -> tuple[Array, Mask, Mask]:
        """Move each step's w into its set, in turn. Each result is indexed by step and run.

        They are the situations, whether admissible disturbances lead there, and if W is empty.
        """
        horizon, sets = self.horizon, self._sets
        pushes = horizon.uncertainty.split(points).disturbances  # a view
        is_reached = np.ones((horizon.steps + 1, len(points)), dtype=bool)
        is_empty, situations = np.zeros_like(is_reached), []
        for k in range(horizon.steps):
            here = np.split(self._run(given, points)[0], horizon.steps, axis=1)[k]
            is_reached[k] &= np.isfinite(here).all(axis=1)
            w, is_inside = sets.region.project(here, pushes[:, k])
            if (lost := is_reached[k] & ~is_inside).any():  # rare, and the next test is costly
                lost &= ~self._nearly_hold(here, w)
            if lost.any():
                w[lost] = sets.draw(here[lost], rng)  # a projection can miss a set that is there
                is_empty[k, lost] = ~self._nearly_hold(here[lost], w[lost])
            is_reached[k + 1] = is_reached[k] & ~is_empty[k]
            pushes[:, k] = np.where(is_reached[k + 1, :, None], w, horizon.uncertainty.nominal_w)
            situations.append(here)

        # The conditions across steps, and those on p, come after the steps' own.
        _, h, h_eq = self._run(given, points)
        own, own_eq = (horizon.steps * horizon.stage.conditions.numel_out(i) for i in range(2))
        is_possible = np.c_[h[:, own:] >= -SLACK, abs(h_eq[:, own_eq:]) <= SLACK].all(axis=1)
        return np.array(situations), is_reached[:-1] & is_possible, is_empty[:-1] & is_possible

    def _nearly_hold(self, situations: Array, w: Array) -> Mask:
        """Whether h and h_eq hold, to `SLACK` of how much each changes across the box."""
        sets = self._sets
        probes = np.random.default_rng(0).uniform(sets.lower, sets.upper, (PROBES, sets.size))
        change = np.ptp([np.hstack(sets.constraints(situations, one)) for one in probes], axis=0)
        h, h_eq = sets.constraints(situations, w)
        slack = SLACK * np.where(change > 0, change, 1)
        return np.asarray((np.c_[-h, abs(h_eq)] <= slack).all(axis=1))

    def _are_cut(self, situations: Array, rng: np.random.Generator) -> Mask:
        """Whether the set that h describes ends beyond a side of the box.

        Where it does not end at all, the side is part of the description. So is a side at 0, which
        fixes a sign. And if a fixed set cuts the box in turn, as a budget does, then so are the
        sides of the entries that it ties together.
        """
        sets, wide, is_cut = self._sets, self._wide_sets, np.zeros(len(situations), dtype=bool)
        if not len(situations):
            return is_cut
        may_be_cut = sets.lower < sets.upper
        if not self._moving.any():
            corners = np.where(rng.random((RUNS, sets.size)) < 0.5, sets.lower, sets.upper)
            if not sets.contain(situations[0], corners).all():
                may_be_cut &= ~self._tied
        moving = situations[:, self._moving]
        _, first, copies = np.unique(moving, axis=0, return_index=True, return_inverse=True)
        distinct, width = situations[first], sets.upper - sets.lower

        def reach(direction: Array) -> Array:
            """How far each set extends towards this point. NaN where none of it was found."""
            start = np.tile(self.horizon.uncertainty.nominal_w + direction, (len(distinct), 1))
            ends, _ = wide.region.project(distinct, start, sweeps=DISTANT_SWEEPS)
            along = ends @ np.sign(direction)
            return np.where(self._nearly_hold(distinct, ends), along, np.nan)

        for sign, side in ((-1, sets.lower), (1, sets.upper)):
            for j in np.flatnonzero(may_be_cut & (side != 0)):
                outwards = sign * DISTANT * np.diag(width)[j]
                beyond = reach(outwards / 2) - sign * side[j]
                if (is_beyond := beyond > SLACK * width[j]).any():
                    has_end = reach(outwards) - sign * side[j] < 1.5 * beyond  # else it doubles
                    is_cut |= (is_beyond & has_end)[copies.ravel()]
        return is_cut
