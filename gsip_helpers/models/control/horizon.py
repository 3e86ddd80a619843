"""The steps chained into one run: the expressions of its GSIP.

Each state is written out in terms of the decision and the disturbances before it ("single
shooting"), so the GSIP has no variables for the states, and no equalities for the dynamics.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...solvers.monitoring import checkpoint
from ...statement.expressions import stacked
from ...statement.inputs import Array, Bounds, check_count_of_constraints, check_size
from .layout import Policy, Record, Uncertainty
from .reading import StepPoint
from .step import Stage


class SymbolicRun(NamedTuple):
    """Columns of expressions in the GSIP's u, w and parameters. Each goes step by step."""

    states: Any
    inputs: Any
    failures: Any  # of each step's implicit solve: 0, or NaN
    cost: Any
    g: Any
    h: Any
    h_eq: Any
    situations: Any  # all that each step's set can depend on: its `StepPoint`, without w
    g_names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Horizon(Record):
    """A whole control problem, with its arguments read and checked."""

    steps: int
    stage: Stage
    policy: Policy
    uncertainty: Uncertainty
    across: ca.Function  # see `SymbolReader.across_steps`
    x0: ca.Function  # of the constants
    u_previous0: Array
    signal_values: Array  # a line for each node, and perhaps more; or one line for them all
    first_guess: Array | None
    starts_from_measurement: bool = False  # in place of x0, as a controller's plans do

    def signal_from(self, node: int) -> Array:
        """The lines of the signal that a run sees, if it begins at this node."""
        if len(self.signal_values) == 1:
            return np.repeat(self.signal_values, self.steps + 1, axis=0)
        return self.signal_values[node : node + self.steps + 1]

    def first_point(self, p: Array, design: Array, values: Array) -> StepPoint:
        """Node 0 in numbers, with the nominal w. Its input is still to be filled in."""
        x0, u = self.x0(p, design, values).full().ravel(), np.zeros(self.policy.u_bounds[0].size)
        w, signal = self.uncertainty.nominal_w, self.signal_values[0]
        return StepPoint(x0, u, w, p, design, signal, self.u_previous0, values)

    def nominal_run(self, point: StepPoint, plan: Array, signal: Array) -> list[StepPoint]:
        """The undisturbed steps from this first point, in numbers.

        Only feedback reads their states, so without it those are not worked out.
        """
        points = []
        for u, line in zip(plan, signal[1:], strict=True):
            points.append(point := point._replace(u=u))
            reached = self.stage.next_state(point) if self.policy.has_feedback else point.x
            point = point.at_next_node(reached, line)
        return points

    def from_measurement(self) -> "Horizon":
        """The problem that a controller solves. Even in open loop, its first node is measured."""
        noisy = replace(self.uncertainty, noisy_steps=max(self.uncertainty.noisy_steps, 1))
        return replace(self, uncertainty=noisy, starts_from_measurement=True)

    @cached_property
    def has_bias(self) -> bool:
        """Whether the p in x0 states an error of measurement.

        It does not if `noise_bounds` state that error, or if feedback reads the state exactly.
        """
        if self.uncertainty.noise_bounds[0].size or self.policy.has_feedback:
            return False
        point = self.stage.symbols
        return bool(point.p.numel() and ca.depends_on(self.x0(*point.constants), point.p))

    def bias(self, p: Any, design: Any, parameters: Any) -> Any:
        """What a controller's measurement lacks of the state.

        It never learns p, so it takes x0 to be that of the nominal p, and errs by as much at every
        step.
        """
        if not self.has_bias:
            return ca.DM.zeros(self.x0.numel_out())
        nominal = self.x0(self.uncertainty.nominal_p, design, parameters)
        return self.x0(p, design, parameters) - nominal

    @cached_property
    def known(self) -> list[Any]:
        """The GSIP's parameters: the user's; a controller adds measurement, last input, signal."""
        point = self.stage.symbols
        if not self.starts_from_measurement:
            return [point.parameters]
        signal = ca.SX.sym("signal", point.signal.numel(), 1, self.steps + 1)
        return [point.parameters, point.x, point.u_previous, *signal]

    @property
    def given(self) -> Any:
        """All the symbols of a run but the GSIP's w: the decision, and then what is known."""
        return ca.vertcat(self.policy.symbols, *self.known)

    @cached_property
    def run(self) -> SymbolicRun:
        return self.unroll()

    def unroll(self, refine: int = 1) -> SymbolicRun:
        """The run, with each step integrated in `refine` parts, whose states are all recorded."""
        stage, policy, uncertainty = self.stage, self.policy, self.uncertainty
        plan, gains, design = policy.split(_entries(policy.symbols))
        disturbances, p, noise, instant = (
            part[0] for part in uncertainty.split(_entries(uncertainty.symbols)[None])
        )
        design, p, nominal_p = stacked(design), stacked(p), stacked(uncertainty.nominal_p)
        errors = [stacked(line) if line.size else 0 for line in noise]  # of each measurement
        if self.starts_from_measurement:
            parameters, measured, u_previous, *signal = self.known
            errors = [error - self.bias(p, design, parameters) for error in errors]
            x0, nominal_x0 = measured - errors[0], measured
        else:
            (parameters,), u_previous, signal = self.known, self.u_previous0, [*self.signal_from(0)]
            x0, nominal_x0 = self.x0(p, design, parameters), self.x0(nominal_p, design, parameters)

        # Feedback acts on the distance from the nominal run, which follows the plan undisturbed.
        point = StepPoint(ca.SX(x0), 0, 0, p, design, signal[0], u_previous, parameters)
        nominal = point._replace(x=ca.SX(nominal_x0), w=uncertainty.nominal_w, p=nominal_p)
        states, inputs, failures, situations, cost = [point.x], [], [], [], ca.SX(0)
        g, names, h, h_eq = [], [], [], []
        for k in range(self.steps):
            checkpoint()
            u = planned = stacked(plan[k])
            if policy.has_feedback:
                if k > 0 or not self.starts_from_measurement:  # else it is the nominal run's start
                    gain = ca.vertcat(*(stacked(line).T for line in gains[k]))
                    u = planned + gain @ (stage.output(*point) + errors[k] - stage.output(*nominal))
                nominal = nominal._replace(u=planned)
                nominal = nominal.at_next_node(stage.advance(*nominal)[0], signal[k + 1])
            point = point._replace(u=u, w=stacked(disturbances[k]))
            passed, failure = stage.passage(point, refine)
            end = point.at_next_node(passed[-1], signal[k + 1])

            limits = _input_limits(u, policy.u_bounds)
            g += stage.path(point, end, instant if refine == 1 else [], passed[:-1])
            g += limits.values()
            names += stage.path_names(k) + [f"{name}, step {k}" for name in limits]
            cost += stage.cost(*point)
            h_now, h_eq_now = stage.conditions(*point)
            h.append(h_now)
            h_eq.append(h_eq_now)
            situations += point.all_but_w
            states += passed
            inputs.append(u)
            failures.append(failure)
            point = end

        terminal_cost, terminal_g = stage.terminal(*point)
        cost += terminal_cost
        tables = (ca.horzcat(*map(ca.SX, part)).T for part in (states[::refine], inputs))
        sequence = ca.horzcat(*map(stacked, disturbances)).T
        h_across, h_eq_across = self.across(*tables, sequence, *point.constants)
        h_on_p, h_eq_on_p = stage.conditions_on_p(*point.constants)
        # fmax and fmin drop a NaN, so a failed step is added to the results directly.
        failure = ca.sum1(ca.vertcat(*failures))
        run = SymbolicRun(
            states=ca.vertcat(*states),
            inputs=ca.vertcat(*inputs),
            failures=ca.vertcat(*failures),
            cost=cost + failure if ca.depends_on(cost, uncertainty.symbols) else cost,
            g=ca.vertcat(*g, terminal_g) + failure,
            h=ca.vertcat(*h, h_across, h_on_p),
            h_eq=ca.vertcat(*h_eq, h_eq_across, h_eq_on_p),
            situations=ca.vertcat(*situations),
            g_names=(*names, *stage.terminal_names(self.steps)),
        )
        return SymbolicRun._make([*ca.cse([ca.densify(part) for part in run[:-1]]), run.g_names])

    def check_size(self) -> None:
        """Refuse a problem that is too large to solve, before the work of unrolling it."""
        if not self.uncertainty.bounds[0].size:
            raise ValueError(
                "noise_bounds is the only uncertainty, and an open-loop plan measures nothing. "
                "Give feedback, or a w or p; or use controller() or receding()."
            )
        over_the_run = f"over {self.steps} steps"
        check_size(f"u, {over_the_run},", self.policy.bounds[0].size)
        check_size(f"w, {over_the_run},", self.uncertainty.bounds[0].size)
        check_count_of_constraints(f"g, {over_the_run},", self.steps * self.stage.path_count)
        for i, name in enumerate(("h", "h_eq")):
            count = self.steps * self.stage.conditions.numel_out(i)
            check_count_of_constraints(f"{name}, {over_the_run},", count)


def _input_limits(u: Any, u_bounds: Bounds) -> dict[str, Any]:
    """The constraints that keep an input within its bounds, once feedback has corrected it."""
    limits = {}
    for i, (applied, lower, upper) in enumerate(zip(u.elements(), *u_bounds, strict=True)):
        if applied.is_symbolic():  # it is the planned input, whose own bounds suffice
            continue
        if np.isfinite(lower):
            limits[f"lower bound of u[{i}]"] = float(lower) - applied
        if np.isfinite(upper):
            limits[f"upper bound of u[{i}]"] = applied - float(upper)
    return limits


def _entries(column: Any) -> Array:
    """A CasADi column as a NumPy array of expressions, which can be sliced as numbers are."""
    return np.fromiter(column.elements(), dtype=object)
