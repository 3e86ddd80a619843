"""Two local solvers behind one signature: SciPy's SLSQP, and Ipopt for when that fails.

Both start from 0. `values` gives the objective, then the rows == 0, then the rows <= 0.
Both return the point, the outcome, and the multipliers.
"""

from collections.abc import Callable
from typing import Any, Literal

import casadi as ca
import numpy as np
from scipy.optimize import Bounds as Box
from scipy.optimize import minimize

from ..statement.inputs import Array, Bounds
from .stopping import checkpoint

Map = Callable[[Array], Array]
Outcome = Literal["converged", "stopped", "failed"]  # stopped: out of iterations, or of digits
Backend = Callable[[Map, Map, int, Bounds, float, int], tuple[Array, Outcome, Array]]


def _remembering(function: Map) -> Map:
    """Solvers ask for the objective and the rows separately, at the same point."""
    last: dict[bytes, Array] = {}

    def remembered(x: Array) -> Array:
        key = x.tobytes()
        if key not in last:
            last.clear()
            last[key] = function(x)
        return last[key]

    return remembered


def slsqp(
    values: Map, jacobian: Map, equalities: int, box: Bounds, precision: float, iterations: int
) -> tuple[Array, Outcome, Array]:
    """Dense active-set SQP: quick on small programs, and it profits from a good start."""
    values, jacobian, start = _remembering(values), _remembering(jacobian), np.zeros(len(box[0]))
    split, total = 1 + equalities, len(values(start))
    if equalities > len(start):
        return start, "failed", np.zeros(total - 1)
    constraints = [
        {
            "type": kind,
            "fun": lambda x, s=rows: -values(x)[s],
            "jac": lambda x, s=rows: -jacobian(x)[s],
        }
        for kind, rows in (("eq", slice(1, split)), ("ineq", slice(split, total)))
        if rows.stop > rows.start
    ]
    found = minimize(
        lambda x: values(x)[0],
        start,
        jac=lambda x: jacobian(x)[0].copy(),
        method="SLSQP",
        bounds=Box(*box),
        constraints=constraints,
        options={"ftol": precision, "maxiter": iterations},
    )
    outcomes: dict[int, Outcome] = {0: "converged", 8: "stopped", 9: "stopped"}
    return found.x, outcomes.get(found.status, "failed"), found.multipliers


class _Callback(ca.Callback):  # type: ignore[misc]
    """A NumPy function that CasADi can call. It keeps an exception for us to raise later."""

    def __init__(self, function: Map, shape: tuple[int, int], size: int) -> None:
        super().__init__()
        self.function, self.shape, self.size = function, shape, size
        self.error: BaseException | None = None
        self.construct("callback", {})

    def get_sparsity_in(self, _: int) -> Any:
        return ca.Sparsity.dense(self.size)

    def get_sparsity_out(self, _: int) -> Any:
        return ca.Sparsity.dense(*self.shape)

    def eval(self, arguments: list[Any]) -> list[Any]:
        try:
            return [self.function(arguments[0].full().ravel())]
        except BaseException as error:
            self.error = error
            return [np.full(self.shape, np.nan)]


def ipopt(
    values: Map, jacobian: Map, equalities: int, box: Bounds, precision: float, iterations: int
) -> tuple[Array, Outcome, Array]:
    """Interior point: slower, but untroubled by the dependent rows that stop SLSQP."""
    size = len(box[0])
    total = len(values(np.zeros(size)))
    x, no_parameters = ca.MX.sym("x", size), ca.MX.sym("p", 0)
    callbacks = _Callback(values, (total, 1), size), _Callback(jacobian, (total, size), size)
    rows, slopes = (callback(x) for callback in callbacks)
    options = {
        "grad_f": ca.Function("grad_f", [x, no_parameters], [rows[0], slopes[0, :].T]),
        "jac_g": ca.Function("jac_g", [x, no_parameters], [rows[1:, 0], slopes[1:, :]]),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt.print_level": 0,
        "ipopt.sb": "yes",
        "ipopt.hessian_approximation": "limited-memory",
        "ipopt.bound_relax_factor": 0.0,
        "ipopt.tol": max(precision, 1e-9),
        "ipopt.max_iter": iterations,
    }
    solver = ca.nlpsol("fallback", "ipopt", {"x": x, "f": rows[0], "g": rows[1:, 0]}, options)
    lower = np.where(np.arange(total - 1) < equalities, 0.0, -np.inf)
    found = solver(x0=0, lbx=box[0], ubx=box[1], lbg=lower, ubg=0)
    for callback in callbacks:
        if callback.error:
            raise callback.error
    checkpoint()
    # Ipopt returns a point even when it fails, so its status must be read.
    status = solver.stats()["return_status"]
    outcome: Outcome = "stopped" if status.startswith(("Maximum", "Search")) else "failed"
    outcome = "converged" if solver.stats()["success"] else outcome
    return found["x"].full().ravel(), outcome, found["lam_g"].full().ravel()
