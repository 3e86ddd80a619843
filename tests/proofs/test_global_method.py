import casadi as ca
import numpy as np
import pytest

from gsip_helpers import ESIP, GSIP, certify, solve, to_esip
from gsip_helpers.models import catalogue
from gsip_helpers.proofs.global_method import solve_globally

u, w, z = (ca.SX.sym(name) for name in "uwz")
v = ca.SX.sym("v", 2)
TOO_HARD = {"Largest disc", "Largest box", "Portfolio"}


def gsip(**arguments):
    defaults = {"u": u, "w": w, "u_bounds": (0, 3), "w_bounds": (-2, 2), "objective": u}
    return GSIP(**defaults | arguments)


def assert_closes_on(problem, value):
    result = solve_globally(problem)
    assert (result.status, result.method, result.evidence) == ("solved", "global", "proof")
    assert result.lower_bound <= value <= result.objective + 1e-5
    assert 0 <= result.objective - result.lower_bound <= 1e-3
    assert result.max_violation <= 1e-6
    assert certify(problem, result.u, bound=result.objective).status == "proved"
    return result


@pytest.mark.parametrize("name", [name for name in catalogue.names() if name not in TOO_HARD])
def test_the_bounds_close_on_the_known_value(name):
    entry = catalogue.get(name)
    assert_closes_on(entry.problem(), entry.value)


def test_each_constraint_has_its_worst_point():
    worst = solve_globally(gsip(g=[w - u, -w - u - 0.5])).worst_case
    assert worst.row_points == pytest.approx(np.array([[2], [-2]]), abs=1e-4)
    assert np.isnan(solve_globally(gsip(g=w - u, h=w - 3)).worst_case.row_points).all()


def test_an_infimum_is_approached_from_the_feasible_side():
    assert solve_globally(catalogue.get("G3").problem()).u[0] != 0
    (u5,) = solve_globally(catalogue.get("G5").problem()).u
    assert u5 + 0.2 - u5**3 < 0
    assert solve_globally(catalogue.get("G8").problem()).u[1:].sum() > 0.5


@pytest.mark.parametrize(("name", "value"), [("G3", 0.1), ("G6", -0.9), ("G9", 1)])
def test_the_bounds_of_an_esip_are_its_own_and_not_the_gsips(name, value):
    entry = catalogue.get(name)
    assert assert_closes_on(to_esip(entry.problem(), 0.1), value).lower_bound > entry.value + 0.09


@pytest.mark.parametrize(
    ("arguments", "value"),
    [
        ({"objective": ca.fabs(w - 1) + u / 2, "h": [u + 1 - w, w - u], "u_bounds": (0, 1)}, 0.75),
        ({"w": v, "g": v[0] + v[1] - u, "h_eq": ca.sumsqr(v) - 1}, np.sqrt(2)),
        ({"w": v, "g": v[1] - 1, "h_eq": v[1] - u * v[0], "objective": -u}, -0.5),
        (
            {"u": v, "objective": v[0], "g": w / 4 - v[0], "u_eq": v[0] - v[1], "u_ineq": 1 - v[1]},
            1,
        ),
    ],
    ids=["min-max", "fixed circle", "moving line", "rows of u"],
)
def test_other_kinds_of_row(arguments, value):
    assert_closes_on(gsip(**arguments), value)


def test_an_esip_with_an_implicit_equality_and_a_worst_case_objective():
    boxes = {"u_bounds": (0, 3), "w_bounds": (-1, 1), "z_bounds": (-2, 2)}
    rows = {"g": z - u, "g_eq": z**3 + z - 2 * w}
    assert_closes_on(ESIP(u=u, w=w, z=z, objective=u + w, **rows, **boxes), 2)


def test_the_history_is_a_shrinking_bracket_with_one_report_a_round():
    lines = []
    result = solve_globally(catalogue.get("G1").problem(), tol=1e-4, report=lines.append)
    lower = [step.bound for step in result.history]
    upper = [step.upper_bound for step in result.history if step.upper_bound is not None]
    assert lower == sorted(lower)
    assert upper == sorted(upper, reverse=True)
    assert (lower[-1], upper[-1]) == (result.lower_bound, result.objective)
    assert upper[-1] - lower[-1] <= 1e-4
    assert result.history[0].scenarios.shape == (0, 1)
    assert result.history[0].violation == pytest.approx(0.5, abs=0.02)
    assert len(lines) == len(result.history) > 2


def test_infeasibility_is_proved():
    problem = gsip(u=v, objective=v[0], g=(1 + w) * ca.sumsqr(v) - w, w_bounds=(-0.1, 0.1))
    result = solve_globally(problem)
    assert (result.status, result.evidence) == ("proved infeasible", "proof")
    assert result.lower_bound == np.inf
    assert result.worst_case.w == pytest.approx([-0.1])


def test_a_worst_case_over_an_empty_set_has_no_finite_lower_bound():
    result = solve_globally(gsip(objective=w + u, h=w - u))
    assert result.u[0] > 2
    assert result.objective == result.lower_bound == -np.inf
    assert "empty" in result.message


def test_a_moving_set_with_no_inside_stalls_with_a_valid_bracket():
    result = solve_globally(gsip(g=1 - u - w**2, h=-((u * w) ** 2)))
    assert (result.status, result.evidence) == ("stalled", "proof")
    assert result.lower_bound <= 1
    assert result.objective == pytest.approx(1, abs=1e-3)
    assert "gap" in result.message


def test_the_iteration_limit_returns_the_best_proved_point():
    result = solve_globally(catalogue.get("G1").problem(), max_iterations=5)
    assert (result.status, result.evidence, len(result.history)) == ("iteration limit", "proof", 5)
    assert result.lower_bound <= 1 / 16 <= result.objective
    assert f"{result.objective - result.lower_bound:.3g}" in result.message


@pytest.mark.parametrize("time_limit", [1e-6, 1.5])
def test_the_time_limit_leaves_a_valid_lower_bound(time_limit):
    entry = catalogue.get("Largest box")
    result = solve_globally(entry.problem(), time_limit=time_limit)
    assert result.status == "time limit"
    assert result.lower_bound <= entry.value


def test_a_failed_subproblem_is_not_called_infeasible():
    result = solve_globally(gsip(g=ca.log(w) - u))
    assert result.status == "subproblem failed"
    assert result.evidence != "proof"


@pytest.mark.parametrize("name", ["tol", "max_iterations", "time_limit"])
def test_bad_options_are_named(name):
    with pytest.raises(ValueError, match=f"^{name} "):
        solve(gsip(g=w - u), method="global", **{name: 0})
