"""Model predictive control: solve, apply the first input, meet a disturbance, and solve again.

The `Controller` knows only the model and the measured state. The `Plant` is a system for it to act
on, which holds the true disturbances and constants. `Plant.run` is the loop of the two.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...solvers.api import checked_options, solve
from ...solvers.monitoring import Report, numerical_work
from ...statement.inputs import Array, as_lines, as_vector, warn
from ...statement.results import Result, show_vector
from .horizon import Horizon
from .reading import StepPoint
from .review import ControlProblem
from .simulation import ADMISSIBLE_TOLERANCE, INSTANTS, Simulator, Trajectories

PlantDynamics = Callable[[Array, Array, Array], Any]  # (x, u, w) -> the next state
BIAS_HINT = (
    " Each plan takes the p in x0 for an error of measurement. If it only sets where the run "
    "begins, and the state is measured exactly, give noise_bounds=(0, 0)."
)


@dataclass(frozen=True, repr=False, eq=False)
class ClosedLoop:
    """The outcome of `RobustControl.receding`. Without success, it holds the steps that ran.

    - `states`: the `Trajectories` of the one run. Its `cost` and `g` have no terminal part, and
      `admissible` ignores constraints across steps. `g_between` is checked at 21 instants of each
      step, by the model, from the state that the plant had reached.
    - `results`: the result of each solve. One that failed comes last, and was not applied.
    - `success`, `message`: whether every step ran; if not, where the loop stopped, and why.
    """

    states: Trajectories
    results: tuple[Result, ...]
    success: bool
    message: str

    def __repr__(self) -> str:
        return self.message


def _check_signal(horizon: Horizon, steps: int) -> None:
    lines, needed = len(horizon.signal_values), steps + horizon.steps
    if 1 < lines < needed:
        raise ValueError(
            f"signal_values has {lines} lines, but the last of {steps} plans looks ahead to node "
            f"{needed - 1}. Give at least {needed} lines, or fewer steps."
        )


def check_can_recede(horizon: Horizon, steps: int) -> None:
    _check_signal(horizon, steps)
    symbols = horizon.stage.symbols
    if not symbols.u.numel():
        raise ValueError("u is missing, so a controller has nothing to apply. Solve problem().")
    output = horizon.stage.output(*symbols)
    if output.shape != symbols.x.shape or not ca.is_equal(output, symbols.x):
        raise ValueError(
            "output is not the whole state, from which a controller must plan. Omit output, and "
            "give it an estimate of the state, whose error lies within noise_bounds."
        )
    if symbols.design.numel() and ca.depends_on(horizon.x0(*symbols.constants), symbols.design):
        raise ValueError(
            "x0 contains design, but a closed loop starts from a state that is given. Solve "
            "problem() once to choose the start, and give that as x0."
        )


class SafePlan(NamedTuple):
    """The last solve that succeeded."""

    node: int  # at which it begins
    result: Result
    nominal: list[StepPoint]  # with the planned inputs; see `Horizon.nominal_run`
    gains: Array

    def input(self, node: int, x: Array) -> Array:
        """What it applies at this node, in the state x."""
        point = self.nominal[node - self.node]
        return np.asarray(point.u + self.gains[node - self.node] @ (x - point.x))


class Controller:
    """Model predictive control, one step at a time. `RobustControl.controller` makes one.

    - `result`: that of the latest solve; None before the first.

    The measurement, the input of the step before and the signal are parameters of one GSIP, which
    is compiled once. Each solve starts from what is left of the last plan and its scenarios. That
    warm start can trap a local solver, so if it fails, the solve is repeated from scratch.
    """

    def __init__(self, problem: ControlProblem, values: Array, options: dict[str, Any]) -> None:
        checked_options(problem, **options)  # now, and not in the middle of the user's loop
        self._problem, self._horizon, self._values = problem, problem.horizon, values
        self._options: dict[str, Any] = options | {"progress": False}
        self._node, self._u_previous = 0, self._horizon.u_previous0
        self._safe: SafePlan | None = None
        self.result: Result | None = None

    @numerical_work()
    def step(self, measured: Any) -> Array:
        """The input to apply now, given the measured state. Call it once for each step.

        If the solve fails, it warns, and gives the next input of the last plan that was safe, with
        that plan's feedback. If no such input is left, it raises a RuntimeError. After any error,
        the controller is still at the same step.
        """
        measured = as_vector("measured", measured, self._horizon.x0.numel_out())
        _check_signal(self._horizon, self._node + 1)
        self.result = result = self._solve(measured)
        if not result.success:
            failure = f'The solve at step {self._node} ended with "{result.status}"'
            if self._safe is None or self._node - self._safe.node >= self._horizon.steps:
                raise RuntimeError(f"{failure}, and no safe plan is left. {result.message}")
            warn(f"{failure}. The controller falls back on its plan of step {self._safe.node}.")
        return self._apply(measured, result)

    def _solve(self, measured: Array) -> Result:
        signal = self._horizon.signal_from(self._node).ravel()
        problem = self._problem.at(np.r_[self._values, measured, self._u_previous, signal])
        if (safe := self._safe) is not None:
            result = solve(problem, u0=self._shifted(safe, measured), **self._options)
            if result.success or result.status == "time limit":
                return result
        return solve(problem, **self._options)

    def _apply(self, measured: Array, result: Result) -> Array:
        """Keep the plan if it is safe, and move on by one step. Returns that step's input."""
        horizon = self._horizon
        if result.success:
            plan, gains, design = horizon.policy.split(result.u)
            signal = horizon.signal_from(self._node)
            first = horizon.first_point(horizon.uncertainty.nominal_p, design, self._values)
            first = first._replace(x=measured, u_previous=self._u_previous, signal=signal[0])
            nominal = horizon.nominal_run(first, plan, signal)
            self._safe = SafePlan(self._node, result, nominal, gains)
        assert self._safe is not None
        u = self._safe.input(self._node, measured).clip(*horizon.policy.u_bounds)
        self._node, self._u_previous = self._node + 1, u[: self._u_previous.size].copy()
        return u

    def _shifted(self, safe: SafePlan, measured: Array) -> Result:
        """A warm start: what the safe plan would do from here on, with its scenarios."""
        policy, uncertainty = self._horizon.policy, self._horizon.uncertainty
        age = self._node - safe.node

        def shift(steps: Array, axis: int = 0) -> Array:
            """Without the steps that have passed, and with the last one repeated in their place."""
            return steps.take(age + np.arange(steps.shape[axis]), axis=axis, mode="clip")

        plan, gains, design = policy.split(safe.result.u)
        corrected, x = plan.copy(), measured
        for k in range(age, len(plan)) if policy.has_feedback else ():
            corrected[k] = safe.input(safe.node + k, x)
            x = self._horizon.stage.next_state(safe.nominal[k]._replace(x=x, u=corrected[k]))
        plan = np.where(np.isfinite(corrected), corrected, plan)
        guess = policy.join(shift(plan), shift(gains), design).clip(*policy.bounds)

        rounds = []
        for last in safe.result.history[-1:]:
            disturbances, p, noise, instant = uncertainty.split(last.scenarios)
            scenarios = uncertainty.join(shift(disturbances, 1), p, shift(noise, 1), instant)
            rounds.append(replace(last, scenarios=scenarios))
        return replace(safe.result, u=guess, history=tuple(rounds))


class StepFailed(Exception):
    """The loop cannot take this step. The message says why."""


class Plant:
    """The arguments are those of `RobustControl.receding`, and the values of the parameters."""

    def __init__(
        self,
        simulator: Simulator,
        values: Array,
        steps: int,
        disturbances: Any,
        p: Any,
        noise: Any,
        dynamics: PlantDynamics | None,
        rng: np.random.Generator,
    ) -> None:
        if not (dynamics is None or callable(dynamics)):
            raise TypeError("plant must be a function (x, u, w) that returns the next state.")
        self._horizon, self._dynamics, self._rng = simulator.horizon, dynamics, rng
        self._sets_of_w, self._sets_of_p = simulator.sets_of_w, simulator.sets_of_p
        self._disturbances = self._read_disturbances(disturbances, steps)
        design = self._horizon.policy.typical_design()
        p = self._read_p(p, np.append(design, values))
        self._noise = self._read_noise(noise, steps)  # a line for each step, which may be empty
        self._start = self._horizon.first_point(p, design, values)

    def run(self, controller: Controller, report: Report) -> ClosedLoop:
        """Measure, solve, apply and move on, until the steps run out or one fails."""
        horizon, here, steps = self._horizon, self._start, len(self._noise)
        bias = horizon.bias(*here.constants).full().ravel()
        taken: list[StepPoint] = []
        results: list[Result] = []
        message = f"The loop ran all {steps} steps."
        try:
            for k, noise in enumerate(self._noise):
                report(f"step {k + 1} of {steps}")
                measured = here.x + (noise if noise.size else -bias)
                results.append(result := controller._solve(measured))
                if not result.success:
                    why = result.message + BIAS_HINT * horizon.has_bias
                    raise StepFailed(f'its solve ended with "{result.status}". {why}')
                *_, design = horizon.policy.split(result.u)
                point = here._replace(u=controller._apply(measured, result), design=design)
                point = point._replace(w=self._disturbance(k, point))
                here = point.at_next_node(self._next_state(point), horizon.signal_from(k)[1])
                taken.append(point)
        except StepFailed as reason:
            message = f"The loop stopped at step {k}, in the state {show_vector(here.x)}: {reason}"
        run = self._trajectories(taken, here)
        return ClosedLoop(run, tuple(results), len(taken) == steps, message)

    def _disturbance(self, k: int, point: StepPoint) -> Array:
        """The w of step k, once its input is known."""
        if callable(self._disturbances):
            w = self._disturbances(k, point.x.copy(), point.u.copy())
            return as_vector(f"disturbances({k}, x, u)", w, self._sets_of_w.size, spread=True)
        if self._disturbances is not None:
            return np.asarray(self._disturbances[k])
        given = np.hstack(point.all_but_w)[None]
        drawn = self._sets_of_w.draw(given, self._rng)
        if not self._sets_of_w.contain(given, drawn)[0]:
            raise StepFailed(
                "no admissible disturbance was found there. Check that h and h_eq can hold within "
                "w_bounds, or give disturbances."
            )
        return np.asarray(drawn[0])

    def _next_state(self, point: StepPoint) -> Array:
        if self._dynamics is not None:
            reached = self._dynamics(point.x.copy(), point.u.copy(), point.w.copy())
            return as_vector("plant(x, u, w)", reached, point.x.size)
        reached = self._horizon.stage.next_state(point)
        if not np.isfinite(reached).all():
            raise StepFailed(
                "the next state is NaN or infinite. Check that the dynamics are defined for "
                f"w = {point.w}; if they are implicit, raise newton_iterations."
            )
        return reached

    def _trajectories(self, taken: list[StepPoint], end: StepPoint) -> Trajectories:
        stage, steps = self._horizon.stage, len(taken)
        # A step is judged with the design that it was planned with, at its end too.
        g = [
            float(value)
            for start, reached in pairwise([*taken, end])
            for value in stage.path(start, reached._replace(design=start.design), INSTANTS)
        ]
        return Trajectories(
            states=np.array([[point.x for point in [*taken, end]]]),
            inputs=np.reshape([point.u for point in taken], (1, steps, end.u.size)),
            disturbances=np.reshape([point.w for point in taken], (1, steps, end.w.size)),
            cost=np.array([sum(float(stage.cost(*point)) for point in taken)], dtype=float),
            g=np.array([g], dtype=float),
            admissible=np.array([all(map(self._is_admissible, taken, self._noise))]),
            p=end.p[None] if end.p.size else None,
            times=stage.times(taken),
            u_bounds=self._horizon.policy.u_bounds,
            noise=self._noise[None, :steps] if self._noise.size else None,
        )

    def _is_admissible(self, point: StepPoint, noise: Array) -> bool:
        """Whether a step's w, p and noise lay in the sets that the controller planned for."""
        tol, (lower, upper) = ADMISSIBLE_TOLERANCE, self._horizon.uncertainty.noise_bounds
        known = np.r_[point.design, point.parameters]
        return (
            self._sets_of_w.contain(np.hstack(point.all_but_w), point.w[None], tol)[0]
            and self._sets_of_p.contain(known, point.p[None], tol)[0]
            and np.allclose(noise, noise.clip(lower, upper), rtol=0, atol=tol)
        )

    def _read_disturbances(self, value: Any, steps: int) -> Any:
        """A function, a table with a line for each step, or None to draw them."""
        size, across = self._sets_of_w.size, self._horizon.across
        if not size:
            if value is not None:
                raise ValueError(
                    "disturbances were given, but this problem has no w. Give the constants as p."
                )
            return np.empty((steps, 0))
        if value is None and across.numel_out(0) + across.numel_out(1):
            raise ValueError(
                "disturbances is missing. h_across and h_eq_across describe one plan's steps, so "
                "a closed loop cannot be drawn from them. Give an array, or a function (k, x, u)."
            )
        if value is None or callable(value):
            return value
        return _for_each_step("disturbances", value, size, steps)

    def _read_noise(self, value: Any, steps: int) -> Array:
        lower, upper = self._horizon.uncertainty.noise_bounds
        if value is None:
            return self._rng.uniform(lower, upper, (steps, lower.size))
        if not lower.size:
            raise ValueError("noise was given, but this problem has no noise_bounds. Give those.")
        return _for_each_step("noise", value, lower.size, steps)

    def _read_p(self, value: Any, given: Array) -> Array:
        size = self._sets_of_p.size
        if value is not None and not size:
            raise ValueError("p was given, but this problem has none. Omit it.")
        if value is not None:
            return as_vector("p", value, size, spread=True)
        if not size:
            return np.empty(0)
        drawn = self._sets_of_p.draw(given[None], self._rng)
        if not self._sets_of_p.contain(given, drawn)[0]:
            raise ValueError("p is missing, and no admissible value was found. Give its value.")
        return np.asarray(drawn[0])


def _for_each_step(name: str, value: Any, size: int, steps: int) -> Array:
    lines = as_lines(name, value, size, "step")
    if 1 < len(lines) < steps:
        raise ValueError(f"{name} has {len(lines)} lines. Give one for each of the {steps} steps.")
    return np.repeat(lines, steps, axis=0) if len(lines) == 1 else lines
