"""One step of a control problem, as functions of a `StepPoint`.

    x_next = f(x, u, w),    with a cost, constraints g <= 0, and the set W(x, u) that w lies in

The solvers need plain expressions, so every kind of dynamics is written out as such a map f. An
implicit equation becomes a fixed number of Newton iterations. So each step also gives a *failure*:
0 if they converged, and NaN if they did not.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...solvers.monitoring import checkpoint
from ...statement.inputs import Array, Symbolic, as_count, as_positive, is_symbolic
from .reading import OF_A_NODE, OF_A_STEP, Named, StepPoint, SymbolReader, as_column


class Stage:
    """One step, as CasADi functions of a `StepPoint`. They take symbols and numbers alike.

    advance      the next state, and the failure of an implicit solve (0, or NaN)
    flow         the same after a fraction of the step, which is one more argument
    output       what feedback measures, before any noise
    cost         the stage cost
    between      the constraints that hold at every instant
    conditions   h and h_eq, which say which w are admissible
    terminal     the terminal cost and constraints

    A constraint in the `CONSTANTS` alone is the same at every step, so it is stated only once: in
    `terminal` if it is one of g, and in `conditions_on_p(*constants)` if it is one of h or h_eq.
    """

    def __init__(
        self,
        read: SymbolReader,
        transition: "Transition",
        *,
        stage_cost: Symbolic,
        terminal_cost: Symbolic,
        g: Symbolic,
        g_between: Symbolic,
        terminal_g: Symbolic,
        h: Symbolic,
        h_eq: Symbolic,
        measured: Any,
    ) -> None:
        point = StepPoint(*(read.plain[name] for name in StepPoint._fields))

        def function(name: str, *results: Any) -> ca.Function:
            return ca.Function(name, list(point), list(results))

        def split(rows: Named) -> tuple[Named, Named]:
            """The constraints that are stated only once, and the others."""
            once = [row for row in rows if read.is_constant(row[1])]
            return once, [row for row in rows if not read.is_constant(row[1])]

        reached, failure, fraction, dt, self.substeps = transition
        self.flow = ca.Function("flow", [*point, fraction], ca.cse([reached + failure, failure]))
        self.advance = function("advance", *ca.cse(list(self.flow(*point, 1))))
        self.dt = None if dt is None else function("dt", dt)
        self.output = function("output", measured)
        between = read.named("g_between", g_between, "<= 0")
        self.between = function("between", as_column(between))
        if dt is None and g_between is not None:
            raise ValueError(
                "g_between needs the dynamics as ode and dt: step and implicit do not say what "
                "happens between two nodes. Give ode, or move the constraint to g."
            )
        self.cost = function("cost", read.values("stage_cost", stage_cost, 1))

        g_once, g = split(read.named("g", g, "<= 0"))
        self._path = function("path", as_column(g))
        self._on_state = [not read.contains(one, ("u", "w", "u_previous")) for _, one in g]
        last = read.named("terminal_g", terminal_g, "<= 0", OF_A_NODE)
        last_cost = read.values("terminal_cost", terminal_cost, 1, OF_A_NODE)
        self.terminal = function("terminal", last_cost, as_column(last + g_once))
        self._names = [[name for name, _ in rows] for rows in (g, between, last, g_once)]

        h_once, h = map(as_column, split(read.named("h", h, ">= 0")))
        h_eq_once, h_eq = map(as_column, split(read.named("h_eq", h_eq, "== 0")))
        self.conditions = function("conditions", h, h_eq)
        self.conditions_on_p = ca.Function("on_p", point.constants, [h_once, h_eq_once])

    @property
    def symbols(self) -> StepPoint:
        """Not stored, since CasADi pickles a symbol only inside a function."""
        return StepPoint(*self.advance.sx_in())

    @property
    def path_count(self) -> int:
        """How many constraints of g and g_between each step has."""
        return len(self._on_state) + int(self.between.numel_out())

    def path_names(self, step: int) -> list[str]:
        """One for each constraint of `path`, with its place."""
        g, between, _, _ = self._names
        places = [f"node {step + 1}" if on_state else f"step {step}" for on_state in self._on_state]
        places += [f"during step {step}"] * len(between)
        return [f"{name}, {place}" for name, place in zip(g + between, places, strict=True)]

    def terminal_names(self, node: int) -> list[str]:
        _, _, last, once = self._names
        return [f"{name}, node {node}" for name in last] + once

    def next_state(self, point: StepPoint) -> Array:
        """One step in numbers."""
        return np.asarray(self.advance(*point)[0].full().ravel())

    def times(self, points: Iterable[StepPoint], refine: int = 1) -> Array | None:
        """The time at each node, or at `refine` instants of each step. Only an ODE has times."""
        if self.dt is None:
            return None
        lengths = np.repeat([float(self.dt(*point)) / refine for point in points], refine)
        return np.cumsum([0.0, *lengths])

    def passage(self, start: StepPoint, refine: int) -> tuple[list[Any], Any]:
        """The states at the ends of `refine` equal parts of a step, and the failure."""
        states, failure = [start.x], 0
        for _ in range(refine):
            here = start._replace(x=states[-1])
            reached, failed = self.flow(*here, 1 / refine) if refine > 1 else self.advance(*here)
            states.append(reached)
            failure += failed
        return states[1:], failure

    def path(
        self, start: StepPoint, end: StepPoint, instants: Iterable[Any], passed: Sequence[Any] = ()
    ) -> list[Any]:
        """A step's constraints: those of g, and then those of g_between.

        One of g on the state alone applies where the step ends. One of g_between takes its largest
        value at the `instants`, which are fractions of the step; or at both ends, if there are
        none. Both kinds also see the states `passed` on the way.
        """
        on_the_way = [start._replace(x=x) for x in passed]
        before = self._path(*start)
        after = reduce(ca.fmax, (self._path(*point) for point in [end, *on_the_way]))
        rows = [(after if on_state else before)[i] for i, on_state in enumerate(self._on_state)]
        if self.between.numel_out():
            seen = [self.flow(*start, instant)[0] for instant in instants] or [start.x, end.x]
            on_the_way += [start._replace(x=x) for x in seen]
            rows += ca.vertsplit(reduce(ca.fmax, (self.between(*point) for point in on_the_way)))
        return rows


# The dynamics.

INTEGRATORS = ("euler", "rk4", "implicit euler", "trapezoidal")
NEWTON_TOLERANCE = 1e-6  # on the last correction; the error that remains is about its square
# A run is written out operation by operation, so time and memory grow with each of these.
MAX_SUBSTEPS = 100_000  # in a whole run
MAX_NEWTON_ITERATIONS = 100


class Transition(NamedTuple):
    """Expressions in the symbols of one step."""

    reached: Any  # the state after a `fraction` of the step; only an ODE depends on that symbol
    failure: Any
    fraction: Any
    dt: Any = None  # the length of the step, if the dynamics are an ODE
    substeps: int = 1


def read_dynamics(
    read: SymbolReader,
    steps: int,
    *,
    step: Symbolic,
    ode: Symbolic,
    dt: Symbolic,
    integrator: str | None,
    substeps: int | None,
    implicit: Symbolic,
    newton_iterations: int,
) -> Transition:
    """The arguments are those of `RobustControl`."""
    if sum(form is not None for form in (step, ode, implicit)) != 1:
        raise ValueError(
            "Give the dynamics as exactly one of step (the next state), ode (dx/dt, with dt) "
            "and implicit (equations for the symbol x_next)."
        )
    if ode is None and any(option is not None for option in (dt, integrator, substeps)):
        raise ValueError("dt, integrator and substeps apply to ode alone. Omit them, or give ode.")
    if (implicit is None) != (read.size("x_next") == 0):
        raise ValueError(
            "implicit and x_next go together: x_next is a symbol for the next state, and implicit "
            "holds the equations that determine it. Give both, or neither."
        )
    x, fraction = read.plain["x"], ca.SX.sym("fraction")
    iterations = as_count("newton_iterations", newton_iterations, 2, MAX_NEWTON_ITERATIONS)
    if step is not None:
        return Transition(read.values("step", step, x.numel()), ca.SX(0), fraction)
    if implicit is not None:
        residual = read.values("implicit", implicit, x.numel(), [*OF_A_STEP, "x_next"])
        return Transition(*_newton(residual, read.plain["x_next"], x, iterations), fraction)

    rate = read.values("ode", ode, x.numel())
    if is_symbolic(dt):
        dt = read.values("dt", dt, 1, ["design", "signal", "parameters"])
    else:
        dt = ca.SX(as_positive("dt", dt))
    substeps = as_count("substeps", 1 if substeps is None else substeps, 1, MAX_SUBSTEPS // steps)
    integrator = "rk4" if integrator is None else integrator
    # One substep is written out, and then copied. So the work grows only as their number does.
    held = [*(read.plain[name] for name in OF_A_STEP if name != "x"), fraction]
    outcome = _integrate(x, rate, dt * fraction / substeps, integrator, iterations)
    substep, reached, failure = ca.Function("substep", [x, *held], outcome), x, ca.SX(0)
    for _ in range(substeps):
        checkpoint()
        reached, failed = substep(reached, *held)
        failure += failed
    return Transition(reached, failure, fraction, dt, substeps)


def _integrate(
    x: Any, ode: Any, delta: Any, integrator: str, newton_iterations: int
) -> tuple[Any, Any]:
    """The state after `delta` of dx/dt = `ode`, with all other symbols held, and the failure."""
    if integrator not in INTEGRATORS:
        choices = ", ".join(f'"{name}"' for name in INTEGRATORS)
        raise ValueError(f"integrator is {integrator!r}. Choose one of {choices}.")

    def rate(state: Any) -> Any:
        return ca.substitute(ode, x, state)

    if integrator == "euler":
        return x + delta * ode, ca.SX(0)
    if integrator == "rk4":
        k2 = rate(x + delta / 2 * ode)
        k3 = rate(x + delta / 2 * k2)
        k4 = rate(x + delta * k3)
        return x + delta / 6 * (ode + 2 * (k2 + k3) + k4), ca.SX(0)
    end = ca.SX.sym("x_next", x.numel())
    slope = rate(end) if integrator == "implicit euler" else (ode + rate(end)) / 2
    return _newton(end - x - delta * slope, end, x, newton_iterations)


def _newton(residual: Any, unknown: Any, guess: Any, iterations: int) -> tuple[Any, Any]:
    """The `unknown` that makes `residual` zero, starting from `guess`, and the failure."""
    jacobian = ca.jacobian(residual, unknown)
    if jacobian.sparsity().is_singular():
        raise ValueError(
            "implicit does not determine x_next. Give one independent equation for each entry."
        )
    if not ca.depends_on(jacobian, unknown):
        iterations = min(iterations, 2)  # linear: one iteration solves it, and one checks
    direction = ca.solve(jacobian, residual)
    root = guess
    for _ in range(iterations):
        correction = ca.substitute(direction, unknown, root)
        root = root - correction
    converged = ca.sumsqr(correction / (1 + ca.fabs(root))) <= NEWTON_TOLERANCE**2
    # A NaN constant would be taken for a typing error, so the NaN is made at run time.
    return root, ca.sqrt(ca.if_else(converged, 0, -1))
