"""`RobustControl`: describe one step, and get the GSIP of the whole run.

This file is the interface. It documents and checks each argument, and leaves the work to the rest.
"""

from copy import copy
from typing import Any, Self

import casadi as ca
import numpy as np

from ...solvers.monitoring import Report, numerical_work, reporter
from ...statement.inputs import (
    Array,
    Bounds,
    Symbolic,
    as_bounds,
    as_count,
    as_parameter_values,
    as_sides,
    as_table,
)
from ...statement.problems import GSIP
from .horizon import Horizon
from .layout import Policy, Uncertainty
from .mpc import ClosedLoop, Controller, Plant, PlantDynamics, check_can_recede
from .reading import NO_BOUNDS, AcrossSteps, StepPoint, SymbolReader
from .review import ControlProblem
from .simulation import MAX_SAMPLED_STEPS, Simulator, Trajectories
from .step import MAX_SUBSTEPS, Stage, read_dynamics

MAX_STEPS = 10_000  # for simulation; a GSIP has its own, lower limit on variables
SOLVER_OPTIONS = ("tol", "starts", "max_iterations", "time_limit")  # that a controller passes on


class RobustControl:
    """Minimise the worst cost of a run, over all admissible disturbances.

    A run has N *steps*, numbered from 0, and N + 1 *nodes*: step k leads from node k to node k + 1.

    - `x`, `u`, `w`: CasADi symbols for the state, input and disturbance of one step. A model
      with a `design` needs no `u`.
    - `steps`, `x0`: the number of steps N, and the initial state.
    - `u_bounds`, `w_bounds`: (lower, upper) for one step. `u_bounds` may be infinite. `w_bounds`
      must hold every disturbance that can occur: a solve warns if it finds that they cut the set.
    - `u0`: a first guess: one input, or one for each step.

    The dynamics, as one of:

    - `step`: the next state.
    - `ode`, `dt`: dx/dt, with u and w held over a step of length `dt`. `integrator` is "rk4" (the
      default), "euler", "implicit euler" or "trapezoidal", and `substeps` divides each step.
    - `implicit`, `x_next`: expressions that are 0 when the symbol `x_next` is the next state.

    An implicit step takes `newton_iterations` from the current state, and must have one solution
    for every input and disturbance within the bounds. If it does not converge, `simulate` and
    `sample` raise a RuntimeError that names the step, and the GSIP's g and cost are NaN there.

    The cost, the constraints, and the admissible disturbances:

    - `stage_cost`, `terminal_cost`: summed over steps 0 to N - 1, and added for the last state.
    - `g`: constraints <= 0. One that contains u, w or `u_previous` holds at steps 0 to N - 1; any
      other at nodes 1 to N, but not between them.
    - `g_between`: constraints <= 0 at every instant of each step, both ends included, under `ode`.
      The state inside a step is what the integrator gives for that shorter time.
    - `terminal_g`: constraints <= 0 on the last state.
    - Each of those three may be a dict, whose keys name the constraints. `problem().g_names` adds
      the place, as in "ceiling, node 7".
    - `h`, `h_eq`: the set W(x, u) at each step: constraints >= 0, and constraints == 0.
    - `h_across`, `h_eq_across`: the same across steps. Each is a function of (states, inputs,
      disturbances), which are matrices with a line for each step, or each node for the states.

    Further symbols, which the dynamics, the costs and the constraints may contain:

    - `p`, `p_bounds`: uncertain constants, the same at every step. `x0` may contain them, and w
      may then be left out. An entry of `h` or `h_eq` in `p` alone cuts their box to another shape.
    - `design`, `design_bounds`: decided once for the whole run, such as a final time. `dt` and
      `x0` may contain it, and its bounds may be infinite.
    - `parameters`, `parameter_values`: known numbers, which `at` changes. `dt` and `x0` may
      contain them.
    - `signal`, `signal_values`: known data, such as a reference: a line for each node, or one line
      for all. Step k and node k see line k. `dt` may contain it.
    - `u_previous`, `u_previous0`: the input applied in the step before, and its value at step 0.

    Feedback:

    - `feedback`: "constant", or "varying" for a gain K at each step. The input applied is then the
      planned one plus K (measured output - nominal output). The nominal run follows the plan under
      the disturbance nearest to 0, and the middle of `p_bounds`. The costs, `g` and the set see the
      applied input, and constraints added to g keep it within `u_bounds`. Step 0 has a gain only
      if `x0` or `output` has `p`.
    - `gain_bounds`: (lower, upper), each a number or a matrix of shape (inputs, outputs). Equal
      bounds fix a gain, and remove it from the decision.
    - `output`: what is measured at each node; by default, the state.
    - `noise_bounds`: (lower, upper) of the error that is added to the output, afresh at each node.
      It acts through feedback, and on the plans of `controller` and `receding`.
    """

    @numerical_work()
    def __init__(
        self,
        *,
        x: Symbolic,
        u: Symbolic = None,
        w: Symbolic = None,
        steps: int,
        x0: Any,
        u_bounds: Any = None,
        w_bounds: Any = None,
        step: Symbolic = None,
        ode: Symbolic = None,
        dt: Symbolic = None,
        integrator: str | None = None,
        substeps: int | None = None,
        implicit: Symbolic = None,
        x_next: Symbolic = None,
        newton_iterations: int = 6,
        stage_cost: Symbolic = 0,
        terminal_cost: Symbolic = 0,
        g: Symbolic = None,
        g_between: Symbolic = None,
        terminal_g: Symbolic = None,
        h: Symbolic = None,
        h_eq: Symbolic = None,
        h_across: AcrossSteps | None = None,
        h_eq_across: AcrossSteps | None = None,
        p: Symbolic = None,
        p_bounds: Any = None,
        design: Symbolic = None,
        design_bounds: Any = None,
        parameters: Symbolic = None,
        parameter_values: Any = None,
        signal: Symbolic = None,
        signal_values: Any = None,
        u_previous: Symbolic = None,
        u_previous0: Any = None,
        feedback: str | None = None,
        gain_bounds: Any = None,
        output: Symbolic = None,
        noise_bounds: Any = None,
        u0: Any = None,
    ) -> None:
        if all(source is None for source in (w, p, g_between, noise_bounds)):
            raise ValueError(
                "w is missing. Give a disturbance w, or uncertain constants p, or both. For a "
                "problem with no uncertainty, give a w with w_bounds=(0, 0)."
            )
        if u is None and (design is None or feedback is not None):
            raise ValueError(
                "u is missing. Give a symbol for the input. Only a model with a design, and "
                "without feedback, can do without one."
            )
        read = SymbolReader(
            x, u=u, w=w, p=p, design=design, signal=signal, u_previous=u_previous,
            parameters=parameters, x_next=x_next,
        )  # fmt: skip
        self.steps = steps = as_count("steps", steps)
        if steps > MAX_STEPS:
            raise ValueError(f"steps is {steps}. Give at most {MAX_STEPS}, and make them longer.")

        start, measured = read.initial_state(x0), read.output(output)
        n_y = measured.numel()
        is_first_uncertain = read.contains(ca.vertcat(start, measured), ["p"])
        policy = Policy(
            steps=steps,
            u_bounds=read.bounds("u", u_bounds, may_be_infinite=True),
            feedback=feedback,
            gain_bounds=_read_gain_bounds(feedback, gain_bounds, read.size("u"), n_y),
            design_bounds=read.bounds("design", design_bounds, may_be_infinite=True),
            first_corrected_step=0 if is_first_uncertain else 1,
        )
        noise = NO_BOUNDS if noise_bounds is None else as_bounds("noise_bounds", noise_bounds, n_y)
        uncertainty = Uncertainty(
            steps=steps,
            w_bounds=read.bounds("w", w_bounds),
            p_bounds=read.bounds("p", p_bounds),
            noise_bounds=noise,
            noisy_steps=steps if policy.has_feedback else 0,
            has_instant=g_between is not None,
        )
        transition = read_dynamics(
            read, steps, step=step, ode=ode, dt=dt, integrator=integrator, substeps=substeps,
            implicit=implicit, newton_iterations=newton_iterations,
        )  # fmt: skip
        stage = Stage(
            read, transition, stage_cost=stage_cost, terminal_cost=terminal_cost,
            g=g, g_between=g_between, terminal_g=terminal_g, h=h, h_eq=h_eq, measured=measured,
        )  # fmt: skip
        guessed_design = None if design is None else policy.typical_design()
        self._horizon = Horizon(
            steps=steps,
            stage=stage,
            policy=policy,
            uncertainty=uncertainty,
            across=read.across_steps(steps, h_across, h_eq_across),
            x0=ca.Function("x0", stage.symbols.constants, [start]),
            u_previous0=read.u_previous0(u_previous0),
            signal_values=read.signal_values(signal_values, steps),
            first_guess=None if u0 is None else policy.pack("u0", u0, None, guessed_design),
        )
        self._values = as_parameter_values(
            "parameter_values", parameter_values, read.size("parameters")
        )
        _check_dt(self._horizon, self._values)
        # The copies that `at` makes share these.
        self._simulator = Simulator(self._horizon)
        self._problems: dict[bool, ControlProblem] = {}

    def at(self, values: Any) -> Self:
        """The same model with other `parameter_values`. Nothing is built or compiled again."""
        moved = copy(self)
        moved._values = as_parameter_values("values", values, self._values.size)
        _check_dt(self._horizon, moved._values)
        return moved

    @numerical_work()
    def problem(self) -> GSIP:
        """The GSIP. Its u is the plan, the gains and the design.

        Its w is the disturbances, p, the noise that feedback sees, and the fraction of a step at
        which `g_between` is evaluated. All go step by step, and so do the constraints. Terminal
        ones, and those across steps, come last.
        """
        if not self._values.size:
            return ControlProblem(self._horizon)
        return self._shared_problem(from_measurement=False).at(self._values)

    def plan(self, decision: Any) -> Array:
        """The planned inputs of a decision such as `result.u`: shape (steps, inputs)."""
        return self._parts(decision)[0]

    def gains(self, decision: Any) -> Array:
        """The gains: shape (steps, inputs, outputs). Those of step 0 are zero, if x0 is known."""
        return self._parts(decision)[1]

    def design(self, decision: Any) -> Array:
        """The value of each entry of the symbol `design`."""
        return self._parts(decision)[2]

    def decision(self, plan: Any = None, gains: Any = None, design: Any = None) -> Array:
        """The decision with these parts: to simulate it, or to start a solve."""
        return self._horizon.policy.pack("plan", plan, gains, design)

    @numerical_work()
    def simulate(
        self,
        decision: Any,
        disturbances: Any = 0,
        p: Any = None,
        *,
        noise: Any = None,
        refine: int = 1,
    ) -> Trajectories:
        """Run a decision under disturbances of shape (runs, steps, entries of w).

        A single run needs no first index. Each run may instead be flat, like the GSIP's w. So a
        sample, or `result.worst_case.w`, can be given as it is.

        - `p`: shape (runs, entries of p). By default it is the middle of `p_bounds`.
        - `noise`: shape (runs, steps, outputs). By default there is none.
        - `refine`: integrate `ode` this many times more finely, and record every state on the way.
          Inputs and feedback still act once a step. Each constraint of `g` on the state alone, and
          of `g_between`, reports its largest value over the step's states. Without `refine`,
          `g_between` is checked at 21 instants of each step, and at that of a flat run.
        """
        horizon, stage = self._horizon, self._horizon.stage
        refine = as_count("refine", refine, most=MAX_SUBSTEPS // (self.steps * stage.substeps))
        if refine > 1 and stage.dt is None:
            raise ValueError("refine needs the dynamics as ode and dt. Give those, or omit refine.")
        points = horizon.uncertainty.as_points(disturbances, p, noise)
        decision = horizon.policy.as_decision(decision)
        return self._simulator.simulate(decision, self._values, points, refine)

    @numerical_work()
    def sample(self, decision: Any, runs: int = 1000, seed: int = 0) -> Array:
        """Random admissible disturbances, to give to `simulate`: shape (runs, steps, entries of w).

        With p, with noisy feedback, or with no w, each run is instead flat, like the GSIP's w.

        Each step's disturbance is drawn from the set at the state that its run has reached, and
        meets each constraint to 1e-9. The draw is uniform if the set fills a fair part of
        `w_bounds`. On a tiny set, or one with equalities, it is spread out but not uniform. A run
        that breaks a constraint across steps is moved into the set, and so lies on its edge.
        """
        runs = as_count("runs", runs, most=MAX_SAMPLED_STEPS // self.steps)
        rng = np.random.default_rng(as_count("seed", seed, least=0))
        decision = self._horizon.policy.as_decision(decision)
        points = self._simulator.sample(decision, self._values, runs, rng)
        disturbances, p, noise, _ = self._horizon.uncertainty.split(points)
        return points if p.size or noise.size or not disturbances.size else disturbances

    @numerical_work()
    def controller(self, *, seed: int = 0, **options: Any) -> Controller:
        """Model predictive control for a loop of your own: `u = controller.step(measured)`.

        The whole state must be measured. Each plan allows for every state that could have given
        the measurement, within `noise_bounds`. With neither those nor feedback, an `x0` that
        contains `p` states the error: at every step, the state is as far from the measurement as x0
        is from its nominal value. Each solve chooses `design` anew: to hold it, give equal bounds.

        - `seed`, `options`: `tol`, `starts`, `max_iterations` and `time_limit`, for each solve.
        """
        if unknown := sorted(set(options) - set(SOLVER_OPTIONS)):
            raise TypeError(
                f"{unknown[0]} is not an option of a controller. Of the options of solve, it takes "
                f"{', '.join(SOLVER_OPTIONS)}. A first guess u0 goes to RobustControl."
            )
        check_can_recede(self._horizon, steps=1)
        problem = self._shared_problem(from_measurement=True)
        return Controller(problem, self._values, options | {"seed": seed})

    @numerical_work()
    def receding(
        self,
        steps: int,
        disturbances: Any = None,
        seed: int = 0,
        *,
        p: Any = None,
        noise: Any = None,
        plant: PlantDynamics | None = None,
        progress: bool | Report | None = None,
        **options: Any,
    ) -> ClosedLoop:
        """Model predictive control: at each of `steps` steps, solve and apply the first input.

        This runs a `controller` on a simulated system. `signal_values` needs `steps` + N lines, so
        that the last plan can look ahead. If a solve fails, the loop does not fall back on an
        older plan, but stops: read `success`.

        - `disturbances`: an array with a line for each step, or a function (k, x, u) that returns
          w. They may lie outside the set. By default each is drawn from the set at the state
          reached; with constraints across steps, they must be given.
        - `seed`: of those draws, and of the solver.
        - `p`: the true constants, which the controller never learns. By default they are drawn.
        - `noise`: an array with a line for each step. By default it is drawn from `noise_bounds`.
        - `plant`: a function (x, u, w) that returns the next state, if it is not the model's.
        - `progress`: as for `solve`.
        - `options`: `tol`, `starts`, `max_iterations` and `time_limit`, for each step's solve.
        """
        steps = as_count("steps", steps, most=MAX_STEPS)
        check_can_recede(self._horizon, steps)
        rng = np.random.default_rng(as_count("seed", seed, least=0))
        system = Plant(self._simulator, self._values, steps, disturbances, p, noise, plant, rng)
        with reporter(progress) as report:
            return system.run(self.controller(seed=seed, **options), report)

    def _shared_problem(self, from_measurement: bool) -> ControlProblem:
        """Built once, for all the values that its parameters will take."""
        if from_measurement not in self._problems:
            horizon = self._horizon.from_measurement() if from_measurement else self._horizon
            self._problems[from_measurement] = ControlProblem(horizon)
        return self._problems[from_measurement]

    def _parts(self, decision: Any) -> tuple[Array, Array, Array]:
        return self._horizon.policy.split(self._horizon.policy.as_decision(decision))

    def __repr__(self) -> str:
        kind = "with feedback" if self._horizon.policy.has_feedback else "open loop"
        return f"<RobustControl: {self.steps} steps, {kind}>"


def _read_gain_bounds(feedback: Any, gain_bounds: Any, n_u: int, n_y: int) -> Bounds:
    """Two matrices of shape (inputs, outputs). Without feedback, both are zero."""
    if feedback not in (None, "constant", "varying"):
        raise ValueError(f'feedback is {feedback!r}. Choose None, "constant" or "varying".')
    if (feedback is None) != (gain_bounds is None):
        raise ValueError(
            "feedback and gain_bounds go together. Give both, such as "
            'feedback="constant", gain_bounds=(-5, 5), or neither for an open-loop plan.'
        )
    sides = as_sides("gain_bounds", (0, 0) if feedback is None else gain_bounds, n_u * n_y)
    flat = tuple(as_table("gain_bounds", side, (n_u, n_y)).ravel() for side in sides)
    lower, upper = as_bounds("gain_bounds", flat, n_u * n_y)
    return lower.reshape(n_u, n_y), upper.reshape(n_u, n_y)


def _check_dt(horizon: Horizon, values: Array) -> None:
    """Time must not run backwards. We look at the ends of the bounds, where that usually shows."""
    if horizon.stage.dt is None:
        return
    for design in horizon.policy.design_bounds:
        # CasADi evaluates dt once for each column of the signal.
        point = StepPoint(0, 0, 0, 0, design, horizon.signal_values.T, 0, values)
        if (dt := np.nanmin(horizon.stage.dt(*point).full(), initial=0)) < 0:
            raise ValueError(
                f"dt can be {dt:g}, which is negative. Choose design_bounds, parameter_values and "
                "signal_values that keep it above 0."
            )
