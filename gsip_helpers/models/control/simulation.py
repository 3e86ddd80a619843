"""Run a decision under given or random disturbances, many runs at once.

A step's set depends on the state, and the state on the disturbances before it. So a random run is
drawn in order: first p and the noise, and then each step's w at the state that was reached. Each
draw is by *rejection*: take a uniform point of the box, and try again if it is not in the set.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...solvers.admissible import AdmissibleSet
from ...solvers.monitoring import checkpoint
from ...statement.evaluation import Batched
from ...statement.inputs import Array, Bounds, as_positive
from .horizon import Horizon
from .layout import Record
from .reading import StepPoint
from .step import Stage

Mask = NDArray[np.bool_]

ADMISSIBLE_TOLERANCE = 1e-6  # the solver's own, so that the worst case that it finds is admissible
SAMPLE_TOLERANCE = 1e-9  # how far a sample may break a constraint: far less, yet above rounding
MAX_SAMPLED_STEPS = 100_000_000  # runs times steps: 800 MB for each entry of the state
SAMPLE_BATCHES = 20  # of draws, before we give up on finding enough admissible runs
LEAST_BATCH = 100  # runs; if so many are all inadmissible, the set is taken to be empty
REJECTIONS = 30  # a set that fills a tenth of its box is then hit 96 times in 100
PATIENT_SWEEPS = 2000  # of a projection: a limit on w's rate links all steps, and is slow to meet
INSTANTS = np.linspace(0, 1, 21)  # fractions of a step, at which a simulation checks g_between


@dataclass(frozen=True, repr=False, eq=False)
class Trajectories:
    """A batch of simulations.

    - `states`: shape (runs, steps + 1, states), from x0 on.
    - `inputs`: shape (runs, steps, inputs), as applied: feedback included.
    - `disturbances`: shape (runs, steps, entries of w).
    - `cost`, `g`: for each run, its cost and the values of the GSIP's g.
    - `admissible`: for each run, whether its disturbances and p lie in the set, to 1e-6.
    - `p`: shape (runs, constants), if the problem has uncertain constants.
    - `times`: the time at each node, if the problem has a `dt`.
    - `u_bounds`: those of one step.
    - `noise`: shape (runs, steps, outputs), if the measurements are noisy.

    After `simulate(refine=n)`, each step counts as n steps in these shapes. But `g` keeps its own.
    """

    states: Array
    inputs: Array
    disturbances: Array
    cost: Array
    g: Array
    admissible: Mask
    p: Array | None = None
    times: Array | None = None
    u_bounds: Bounds | None = None
    noise: Array | None = None

    def violated(self, tol: float = 1e-4) -> Mask:
        """For each run, whether some constraint of g is above `tol`."""
        return np.asarray((self.g > as_positive("tol", tol, or_zero=True)).any(axis=1))

    def __repr__(self) -> str:
        return f"<Trajectories: {len(self.cost)} runs of {self.inputs.shape[1]} steps>"


@dataclass(frozen=True, eq=False)
class Simulator(Record):
    """The numerical functions of a horizon's run. Each is made when it is first needed.

    In its methods, `values` are those of the parameters.
    """

    horizon: Horizon

    def simulate(self, decision: Array, values: Array, points: Array, refine: int) -> Trajectories:
        """One run for each point of the GSIP's w."""
        horizon, runs, given = self.horizon, len(points), np.append(decision, values)
        outcomes = self._outcomes(refine)
        states, inputs, failures, cost, g = outcomes(given, points)
        if horizon.uncertainty.has_instant and refine == 1:
            for instant in INSTANTS:
                at_instant = np.c_[points[:, :-1], np.full(runs, instant)]
                g = np.maximum(g, outcomes(given, at_instant)[-1])
        if np.isnan(failures).any():
            run, step = np.argwhere(np.isnan(failures))[0]
            raise _implicit_failure(step, run)
        is_finite = np.isfinite(states).all(axis=1) & np.isfinite(np.c_[cost, g]).all(axis=1)
        if not is_finite.all():
            raise RuntimeError(
                f"Run {is_finite.argmin()} has a state, cost or constraint that is NaN or "
                "infinite. Look for an overflow, a division by zero or the root of a negative "
                "number."
            )
        disturbances, p, noise, _ = horizon.uncertainty.split(points)
        plan, _, design = horizon.policy.split(decision)
        signal = horizon.signal_from(0)[:-1]
        timings = (StepPoint(0, 0, 0, 0, design, line, 0, values) for line in signal)
        return Trajectories(
            states=states.reshape(runs, horizon.steps * refine + 1, -1),
            inputs=inputs.reshape(runs, *plan.shape).repeat(refine, axis=1),
            disturbances=disturbances.repeat(refine, axis=1),
            cost=cost[:, 0],
            g=g,
            admissible=self._whole_sets.contain(given, points, ADMISSIBLE_TOLERANCE),
            p=p if p.size else None,
            times=horizon.stage.times(timings, refine),
            u_bounds=horizon.policy.u_bounds,
            noise=noise.repeat(refine, axis=1) if noise.size else None,
        )

    def sample(self, decision: Array, values: Array, runs: int, rng: np.random.Generator) -> Array:
        """Points of the GSIP's w. One that breaks a constraint across steps is moved inside."""
        sets, given = self._whole_sets, np.append(decision, values)
        found, batch = np.empty((0, sets.size)), runs
        for _ in range(SAMPLE_BATCHES):
            points = self._draw_step_by_step(decision, values, batch, rng)
            if (outside := ~sets.contain(given, points)).any():
                moved, _ = sets.region.project(given, points[outside], sweeps=PATIENT_SWEEPS)
                points[outside] = moved
                outside[outside] = ~sets.contain(given, moved)
            found = np.vstack([found, points[~outside]])
            if len(found) >= runs:
                return found[:runs]
            if not len(found) and batch >= LEAST_BATCH:
                break
            batch = max(runs, LEAST_BATCH)
        raise RuntimeError(
            f"Found only {len(found)} of {runs} admissible runs: the set may be empty for this "
            "decision, or the dynamics may fail. Check that h, h_eq and the constraints across "
            "steps can hold together within the bounds, and that simulate(decision) works."
        )

    def _draw_step_by_step(
        self, decision: Array, values: Array, runs: int, rng: np.random.Generator
    ) -> Array:
        def for_each_run(line: Array) -> Array:
            return np.tile(line, (runs, 1))

        horizon, uncertainty, stage = self.horizon, self.horizon.uncertainty, self.horizon.stage
        plan, gains, design = horizon.policy.split(decision)
        signal, designs, parameters = horizon.signal_from(0), *map(for_each_run, (design, values))
        p = self.sets_of_p.draw(np.c_[designs, parameters], rng)
        noise = rng.uniform(*uncertainty.noise_bounds, (runs, *uncertainty.shapes[2]))

        first = horizon.first_point(uncertainty.nominal_p, design, values)
        (x0,) = Batched.of(horizon.x0)(p, designs, parameters)
        points = StepPoint(*map(for_each_run, first))._replace(x=x0, p=p)
        advance, output, drawn = Batched.of(stage.advance), Batched.of(stage.output), []
        for k, nominal in enumerate(horizon.nominal_run(first, plan, signal)):
            checkpoint()
            applied = for_each_run(plan[k])
            if horizon.policy.has_feedback:
                measured = output(*points)[0] + (noise[:, k] if noise.size else 0)
                applied += (measured - output(*nominal)[0]) @ gains[k].T
            points = points._replace(u=applied)
            given = np.hstack(points.all_but_w)
            points = points._replace(w=self.sets_of_w.draw(given, rng))
            reached, failures = advance(*points)
            # Dropping such a run would hide the failure, and flatter the sample.
            failed = np.isnan(failures[:, 0]) & self.sets_of_w.contain(given, points.w)
            if failed.any():
                raise _implicit_failure(k, int(failed.argmax()))
            drawn.append(points.w)
            points = points.at_next_node(reached, for_each_run(signal[k + 1]))
        return uncertainty.join(np.stack(drawn, axis=1), p, noise)

    @cached_property
    def sets_of_w(self) -> "SetFamily":
        return SetFamily.of_a_step(self.horizon.stage, self.horizon.uncertainty.w_bounds)

    @cached_property
    def sets_of_p(self) -> "SetFamily":
        """The sets of p, given the design and the parameters."""
        point = self.horizon.stage.symbols
        others = ca.vertcat(point.design, point.parameters)
        h, h_eq = self.horizon.stage.conditions_on_p(*point.constants)
        return SetFamily(others, point.p, h, h_eq, self.horizon.uncertainty.p_bounds)

    @cached_property
    def _whole_sets(self) -> "SetFamily":
        """The sets of the GSIP's w, given the decision and the parameters."""
        run, uncertainty = self.horizon.run, self.horizon.uncertainty
        given = self.horizon.given
        return SetFamily(given, uncertainty.symbols, run.h, run.h_eq, uncertainty.bounds)

    @cached_property
    def _outcomes(self) -> Callable[[int], Batched]:
        """For each value of `refine`, a function of what is given and of the GSIP's w."""
        horizon = self.horizon

        @cache
        def outcomes(refine: int) -> Batched:
            run = horizon.run if refine == 1 else horizon.unroll(refine)
            results = [run.states, run.inputs, run.failures, run.cost, run.g]
            return Batched([horizon.given, horizon.uncertainty.symbols], results, checkpoint)

        return outcomes


def _implicit_failure(step: int, run: int) -> RuntimeError:
    return RuntimeError(
        f"The implicit solve failed at step {step} of run {run}. Check that the equation has a "
        "solution there; then raise newton_iterations, or take shorter steps."
    )


class SetFamily:
    """The sets of w within `bounds` with h >= 0 and h_eq == 0, one for each value of `given`.

    A set may be thin or tiny. The methods take a line of `given` for each point, or one for all.
    """

    def __init__(self, given: Any, w: Any, h: Any, h_eq: Any, bounds: Bounds) -> None:
        self.size, (self.lower, self.upper) = w.numel(), bounds
        self._given, self._w, self._h, self._h_eq = given, w, h, h_eq
        self.constraints = Batched([given, w], [h, h_eq])

    @classmethod
    def of_a_step(cls, stage: Stage, bounds: Bounds) -> Self:
        """The sets W, given `all_but_w` of a step's point."""
        point = stage.symbols
        h, h_eq = stage.conditions(*point)
        return cls(ca.vertcat(*point.all_but_w), point.w, h, h_eq, bounds)

    def contain(self, given: Array, points: Array, tol: float = SAMPLE_TOLERANCE) -> Mask:
        """Whether each point belongs to its set."""
        h, h_eq = self.constraints(given, points)
        holds = points >= self.lower - tol, points <= self.upper + tol, h >= -tol, abs(h_eq) <= tol
        return np.asarray(np.hstack(holds).all(axis=1))

    def draw(self, given: Array, rng: np.random.Generator) -> Array:
        """A random point for each line of `given`. Check with `contain`: a set may be empty."""
        points = np.empty((len(given), self.size))
        if not self.size:  # the problem has no w, or no p
            return points
        lower, upper = (np.tile(bound, (len(given), 1)) for bound in (self.lower, self.upper))
        pending = np.arange(len(given))
        anchors = None
        for attempt in range(2 * REJECTIONS):
            if attempt == REJECTIONS:
                # These sets fill little of the box. Find a point of each, and from now on shrink
                # the box around it with each miss, as slice sampling does.
                anchors, _ = self.region.project(given, points)
            points[pending] = drawn = rng.uniform(lower[pending], upper[pending])
            if self._h_eq.numel():  # no draw would ever hit an equality
                points[pending] = self._surface.project(given[pending], drawn)[0]
            missed = ~self.contain(given[pending], points[pending])
            pending, drawn = pending[missed], drawn[missed]
            if not pending.size:
                break
            if anchors is not None:
                lower[pending] = np.where(drawn < anchors[pending], drawn, lower[pending])
                upper[pending] = np.where(drawn > anchors[pending], drawn, upper[pending])
        if anchors is not None:
            points[pending] = anchors[pending]
        return points

    @cached_property
    def region(self) -> AdmissibleSet:
        """The sets as the solver sees them. It moves points towards them; some may not arrive."""
        return AdmissibleSet.of(self._given, self._w, self._h, self._h_eq, (self.lower, self.upper))

    @cached_property
    def _surface(self) -> AdmissibleSet:
        """The equalities alone."""
        box = self.lower, self.upper
        return AdmissibleSet.of(self._given, self._w, ca.SX(0, 1), self._h_eq, box)
