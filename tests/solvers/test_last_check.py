"""The last check finds what a broken engine misses, and what it finds goes back into the solve."""

import ast
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import ESIP, GSIP, solve
from gsip_helpers.models.control import RobustControl
from gsip_helpers.solvers import api, last_check, search
from gsip_helpers.solvers.last_check import Doubt, Stated

u, w, z = ca.SX.sym("u", 2), ca.SX.sym("w", 2), ca.SX.sym("z")
USUAL = {"u": u, "w": w, "u_bounds": (-2, 2), "w_bounds": (-1, 1), "objective": -u[0] - u[1]}
DISC = {"g": ca.dot(u, w) - 1, "h": 1 - ca.sumsqr(w)}
ROOT = np.sqrt(0.5)
pytestmark = pytest.mark.usefixtures("quiet")


def gsip(**changes):
    return GSIP(**USUAL | changes)


def esip(**changes):
    return ESIP(**USUAL | {"z": z, "z_bounds": (-1, 1)} | changes)


def checked(problem, decision, cost=None, hints=()):
    decision = np.array(decision, dtype=float)
    cost = -decision.sum() if cost is None else cost
    hints = np.reshape(hints, (-1, 2)).astype(float)
    return last_check.last_check(problem, Stated(problem), decision, cost, hints, [], 1e-6)


def test_it_imports_nothing_of_the_engine_but_the_clock():
    nodes = ast.walk(ast.parse(Path(last_check.__file__).read_text(encoding="utf-8")))
    assert {n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.level == 1} == {
        "monitoring"
    }


@pytest.mark.parametrize("conditions", [{"h": DISC["h"]}, {"h_eq": DISC["h"]}])
def test_a_small_violation_on_a_curved_set_is_found(conditions):
    doubt = checked(gsip(g=DISC["g"], **conditions), [0.6, 0.8001])
    assert doubt.is_certain
    assert doubt.w == pytest.approx([0.6, 0.8], abs=1e-2)


def test_a_higher_cost_is_found():
    doubt = checked(gsip(objective=-ca.sumsqr(w - u)), [0.3, 0.4], cost=-1e-4)
    assert doubt.w == pytest.approx([0.3, 0.4], abs=1e-2)


def test_a_cost_that_only_rounding_keeps_finite_is_doubted():
    problem, hint = gsip(objective=1 / ca.fabs(w[0] - u[0])), [0.3 + 1e-15, 0]
    assert checked(problem, [0.3, 0], 1 / (hint[0] - 0.3), [hint]).is_certain


def test_a_point_without_an_answer_is_found():
    doubt = checked(esip(g=u[0] + w[0] * w[1] + z), [0.01, 0])
    assert doubt.w.prod() > 0.99
    assert not doubt.is_certain


MOVING = {"g": w[0] - 1, "h": u[0] + 2 * u[1] - w[0], "w_bounds": (-9, 9)}
KINKS = ca.norm_1(u) + 3 * ca.fabs(u[0] - u[1]) - 3 * u[0]
# A problem; a feasible decision, its cost and its worst case; and the same for the optimum.
SHORT_OF_THE_OPTIMUM = {
    "along a curve": (gsip(**DISC), ([0.6, 0.8], None, [0.6, 0.8]), ([ROOT] * 2, None, [ROOT] * 2)),
    "moving set": (gsip(**MOVING), ([1, 0], None, [1, 0]), ([2, -0.5], None, [1, 0])),
    "kinks": (gsip(objective=KINKS), ([0, 0], 0, []), ([2, 2], -2, [])),
    "equality": (gsip(u_eq=ca.sumsqr(u) - 1), ([0.6, 0.8], None, []), ([ROOT] * 2, None, [])),
    "recourse": (
        esip(objective=ca.sumsqr(u - [0, 1]), g=[u[0] + w[0] + z, 2 * u[1] - z]),
        ([-1, 0], 2, [1, 0]),
        ([-0.6, -0.2], 1.8, [1, 0]),
    ),
}


@pytest.mark.parametrize("name", SHORT_OF_THE_OPTIMUM)
def test_a_better_decision_is_found_unless_there_is_none(name):
    problem, short, optimum = SHORT_OF_THE_OPTIMUM[name]
    nearest = checked(problem, *short).better[-1]
    cost = ca.Function("cost", [u], [problem.objective])
    assert float(cost(nearest)) < float(cost(short[0])) - 1e-5
    assert checked(problem, *optimum) is None


def test_a_descent_is_found_in_an_angle_that_is_far_from_0():
    turns = 2e8 * np.pi
    problem = gsip(u_bounds=(0, [1e9, 1]), objective=ca.cos(u[0]) - u[1], u_ineq=u[1] - 0.5)
    better = checked(problem, [turns + 3, 0.5], np.cos(3) - 0.5).better
    assert any(0 < trial[0] - turns - 3 < 0.3 for trial in better)


def test_a_hint_outside_the_set_hides_nothing():
    assert checked(gsip(**DISC), [0.25, 0.25], hints=[[1, 1], [0, 0]]).better


@pytest.fixture
def blind_search(monkeypatch):
    """The engine sees only the points that it is given, and one more."""

    def known_points_alone(task, known):
        points = np.vstack([known, np.zeros(known.shape[1])])
        values = task.level.values(task.u, points)
        best = enumerate(values.argmax(axis=0))
        peaks = [search.Peak(target, points[k], values[k, target]) for target, k in best]
        return sorted(peaks, key=lambda peak: -peak.value)

    monkeypatch.setattr(search, "find_peaks", known_points_alone)


@pytest.mark.usefixtures("blind_search")
def test_a_violation_goes_back_into_the_solve():
    result = solve(gsip(g=u + w[0] - 1))
    assert result.success
    assert result.u == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.usefixtures("blind_search")
def test_each_step_of_a_closed_loop_is_checked():
    x, push = ca.SX.sym("x"), ca.SX.sym("push")
    control = RobustControl(
        x=x, u=z, w=push, steps=1, x0=0, u_bounds=(-1, 1), w_bounds=(-0.1, 0.1),
        step=x + z + push, stage_cost=-z, g=x - 0.5,
    )  # fmt: skip
    loop = control.receding(2, disturbances=0)
    assert loop.success
    assert loop.states.states.ravel() == pytest.approx([0, 0.4, 0.4], abs=1e-5)


def test_what_cannot_be_resolved_is_not_called_solved(monkeypatch):
    monkeypatch.setattr(api, "last_check", lambda *_: Doubt(np.zeros(2), is_certain=True))
    result = solve(gsip(**DISC))
    assert result.status == "stalled"
    assert "last check" in result.message
