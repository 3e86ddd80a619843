"""The SQP method behind large masters, on programs whose answers are known."""

import numpy as np
import pytest

from gsip_helpers.solvers.sqp import WarmSQP

WIDE = np.full(4, -9.0), np.full(4, 9.0)
SLOPE = np.array([1.0, -2.0, 2.0, 4.0])  # of length 5


def on_the_ball(x):
    return np.array([SLOPE @ x, (x - 0.1) @ (x - 0.1) - 1])


def its_slopes(x):
    return np.array([SLOPE, 2 * (x - 0.1)])


@pytest.mark.parametrize("equalities", [0, 1])
@pytest.mark.parametrize("hessian", [np.eye(4), np.zeros((4, 4)), -np.eye(4), np.eye(4) * np.nan])
def test_any_guess_of_the_hessian_leads_to_the_minimum(hessian, equalities):
    sqp = WarmSQP(hessian, np.zeros(1))
    x, outcome, multipliers = sqp(on_the_ball, its_slopes, equalities, WIDE, 1e-12, 200)
    assert outcome == "converged"
    assert x == pytest.approx(0.1 - SLOPE / 5, abs=1e-5)
    assert multipliers == pytest.approx([2.5], abs=1e-4)


def test_what_one_solve_learns_shortens_the_next():
    curvatures = np.array([0.01, 0.3, 7.0, 90.0])

    def solve_from(hessian, centre):
        visited = []

        def slopes(x):
            visited.append(x)
            return (curvatures * (x - centre))[None]

        sqp = WarmSQP(hessian, np.empty(0))
        x = sqp(lambda x: (x - centre)[None] ** 2 @ curvatures / 2, slopes, 0, WIDE, 1e-14, 99)[0]
        assert x == pytest.approx(centre, abs=1e-4)
        return sqp.hessian, len(visited)

    learned, _ = solve_from(np.eye(4), SLOPE)
    assert solve_from(learned, SLOPE[::-1])[1] < solve_from(np.eye(4), SLOPE[::-1])[1] / 2


def test_the_box_holds():
    box = np.full(4, -0.1), np.full(4, 0.2)
    x, outcome, _ = WarmSQP(np.eye(4), np.ones(1))(on_the_ball, its_slopes, 0, box, 1e-12, 50)
    assert outcome == "converged"
    assert x == pytest.approx([-0.1, 0.2, -0.1, -0.1])


def test_rows_that_cannot_hold_are_a_failure():
    sqp = WarmSQP(np.eye(4), np.zeros(1))
    outcome = sqp(lambda x: on_the_ball(x) + 2, its_slopes, 0, WIDE, 1e-12, 200)[1]
    assert outcome == "failed"


def test_running_out_of_iterations_is_not_convergence():
    sqp = WarmSQP(np.eye(4), np.zeros(1))
    assert sqp(on_the_ball, its_slopes, 0, WIDE, 1e-12, 1)[1] == "stopped"
