"""Our SQP method beside the solvers that come with CasADi, on master problems from real solves.

All begin at the same decision and are asked for full accuracy. Ours has the Hessian of the round
before. The others have exact, sparse second derivatives, whose construction is timed separately.
"""

from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from typing import Any, NamedTuple
from unittest.mock import patch

import casadi as ca
import numpy as np

from benchmarks.measure import cpu_seconds
from gsip_helpers import GSIP, solve
from gsip_helpers.models.quadrotor import Quadrotor
from gsip_helpers.solvers import following
from gsip_helpers.solvers.master import MasterProblem
from gsip_helpers.solvers.monitoring import numerical_work
from gsip_helpers.solvers.programs import EQUALITY, IGNORED, OBJECTIVE
from gsip_helpers.solvers.scenarios import ScenarioConstraints
from gsip_helpers.solvers.sqp import WarmStart
from tests.collection.control import MODELS
from tests.collection.control.sets import Array
from tests.collection.tables import print_header, print_row

CONTROL = "mayne_at_rest", "docking", "reservoirs", "car_following", "race_car", "pendulum"
PROBLEMS: dict[str, Callable[[], GSIP]] = {
    "quadrotor, RSIP": partial(Quadrotor().problem, "rsip"),
    "quadrotor, GSIP": partial(Quadrotor().problem, "esip"),
} | {name: MODELS[name].control().problem for name in CONTROL}
MOST_MASTERS = 5  # of each problem, spread over its rounds
ITERATIONS, ACCURACY = 200, 1e-7  # the accuracy is a tenth of the package's tolerance
AS_GOOD = 1e-5  # an answer may be this much worse than the best, or this infeasible
PEERS: dict[str, dict[str, Any]] = {
    "ipopt": {
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": ITERATIONS, "tol": ACCURACY},
    },
    "sqpmethod": {
        "qpsol": "qpoases",  # it solves more of them than DAQP does here
        "qpsol_options": {"error_on_fail": False, "printLevel": "none"},
        "convexify_strategy": "eigen-clip",
        "max_iter": ITERATIONS,
    }
    | dict.fromkeys(["print_header", "print_iteration", "print_status"], False),
}


class Recorded(NamedTuple):
    master: MasterProblem
    constraints: ScenarioConstraints
    u: Array
    warm: WarmStart | None


def record(problem: GSIP) -> list[Recorded]:
    """Some of the master problems of one start."""
    recorded, solve_round = [], following._solve

    def recording(state: following.FollowingState, error: float) -> Any:
        with patch.object(
            MasterProblem, "solve", autospec=True, side_effect=MasterProblem.solve
        ) as spy:
            constraints, found = solve_round(state, error)
        master, u, _, _, warm = spy.call_args.args
        recorded.append(Recorded(master, constraints, u, warm))
        return constraints, found

    with patch.object(following, "_solve", recording):
        solve(problem, starts=1, progress=False)
    return recorded[:: int(np.ceil(len(recorded) / MOST_MASTERS))]


def _symbolic(case: Recorded, u: Any) -> Any:
    """The functions of the master problem, as expressions in u."""
    constraints, lines = case.constraints, []
    for k, scenario in enumerate(constraints.scenarios):
        rule, line = scenario.rule, ca.SX(scenario.margin)
        w, shape = ca.SX(rule.point), (len(rule.point), u.numel())
        if len(rule.slopes):
            slope = ca.DM.triplet(
                rule.entries.tolist(), rule.decisions.tolist(), rule.slopes.tolist(), *shape
            )
            w = ca.fmin(ca.fmax(w + slope @ (u - rule.anchor), rule.box[0]), rule.box[1])
        stack = constraints.functions._values.function(u, w, constraints.signs[k])
        line += ca.dot(constraints.weights[k], stack)
        lines.append(line)
    upper_level = case.master.tolerances.model.upper_level
    return ca.cse(ca.vertcat(*lines, upper_level._values.function(u, [], 0)))


def _by_peer(case: Recorded, peer: str) -> tuple[Array, float, float]:
    """The answer, and the seconds to build and to solve. One more variable bounds the cost."""
    program, began = case.master.program, cpu_seconds()
    u, bound = ca.SX.sym("u", len(case.u)), ca.SX.sym("bound")
    used = np.flatnonzero(program.kinds != IGNORED)
    g = (_symbolic(case, u) - bound * (program.kinds == OBJECTIVE).astype(float))[used.tolist()]
    nlp = {"x": ca.vertcat(u, bound), "f": bound, "g": g}
    solver = ca.nlpsol(
        "peer", peer, nlp, PEERS[peer] | {"print_time": False, "show_eval_warnings": False}
    )
    built = cpu_seconds()
    found = solver(
        x0=np.append(case.u, case.master.objective(case.u)),
        lbx=np.append(program.lower, -np.inf),
        ubx=np.append(program.upper, np.inf),
        lbg=np.where(program.kinds[used] == EQUALITY, 0, -np.inf),
        ubg=0,
    )
    return found["x"].full().ravel()[:-1], built - began, cpu_seconds() - built


def _by_us(case: Recorded) -> tuple[Array, float, float]:
    case.constraints._known_values.clear()
    began = cpu_seconds()
    with numerical_work():
        found = case.master.solve(case.u, ACCURACY, ITERATIONS, case.warm)
    return found.x, 0.0, cpu_seconds() - began


def _cost(master: MasterProblem, u: Array) -> float:
    """Infinite if u is not feasible."""
    values, kinds = master.program.exact_values(u), master.program.kinds
    misses = np.where(kinds == EQUALITY, abs(values), values)[~np.isin(kinds, [OBJECTIVE, IGNORED])]
    return master.objective(u) if (misses <= AS_GOOD).all() else np.inf


def print_table(names: tuple[str, ...] = tuple(PROBLEMS)) -> None:
    titles = "Seconds to build", "Seconds to solve", "As good as the best"
    print_header("Problem", "Masters", "Solver", *titles)
    solvers = {"ours": _by_us} | {peer: partial(_by_peer, peer=peer) for peer in PEERS}
    for name in names:
        cases = record(PROBLEMS[name]())
        with redirect_stdout(StringIO()):  # qpOASES prints its licence every time
            runs = {label: [solver(case) for case in cases] for label, solver in solvers.items()}
        costs = {
            label: np.array([_cost(c.master, run[0]) for c, run in zip(cases, its, strict=True)])
            for label, its in runs.items()
        }
        best = np.min(list(costs.values()), axis=0)
        for label, its in runs.items():
            building, solving = np.sum([run[1:] for run in its], axis=0)
            good = np.count_nonzero(costs[label] <= best + AS_GOOD * np.maximum(abs(best), 1))
            print_row([name, len(cases), label, f"{building:.2f}", f"{solving:.3f}", good])
