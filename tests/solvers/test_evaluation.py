"""The shortcuts that speed up evaluation change no value."""

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import GSIP, solve, worst_case
from gsip_helpers.solvers.functions import Functions
from gsip_helpers.solvers.model import presolve
from gsip_helpers.statement import evaluation
from gsip_helpers.statement.evaluation import Batched

pytestmark = pytest.mark.usefixtures("quiet")
AWKWARD = [0.0, 1.0, -1.0, 0.5, -2.5, 3.0, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize("operation", [*evaluation.UNARY, *evaluation.BINARY])
def test_numpy_agrees_with_casadi_on_every_operation(operation):
    x = ca.SX.sym("x", 2)
    is_unary = operation in evaluation.UNARY
    expression = ca.SX.unary(operation, x[0]) if is_unary else ca.SX.binary(operation, x[0], x[1])
    function = ca.Function("f", [x], [expression])
    points = np.array([(a, b) for a in AWKWARD for b in AWKWARD])
    (ours,) = evaluation.Vectorised(function)((points,), len(points))
    np.testing.assert_allclose(ours, function(points.T).full().T, rtol=1e-14)


@pytest.mark.parametrize("count", [0, 1, 7, 300, 5000])
@pytest.mark.parametrize("outer", [ca.sin, ca.erf], ids=["in NumPy", "not in NumPy"])
def test_a_batch_of_any_size_gives_each_point_its_value(count, outer):
    a, x = ca.SX.sym("a"), ca.SX.sym("x", 3)
    batched = Batched([a, x], [outer(a * x) + 2, ca.sumsqr(x)])
    points = np.random.default_rng(0).normal(size=(count, 3))
    first, second = batched(np.array([0.7]), points)
    assert first.shape == (count, 3)
    assert first.ravel() == pytest.approx((outer(ca.DM(0.7 * points.ravel())) + 2).full().ravel())
    assert second[:, 0] == pytest.approx((points**2).sum(axis=1))


def test_the_side_of_a_kink_that_a_point_is_on_gives_its_value():
    u, w = ca.SX.sym("u"), ca.SX.sym("w", 2)
    functions = Functions(ca.fmax(ca.fabs(w[0] - u), ca.fmin(w[1], 2 * u)), u, w)
    for at, *point in np.random.default_rng(0).normal(size=(20, 3)):
        here = np.array([at]), np.array(point)
        on_its_side = functions.values(*here, functions.signs(*here))[0, 0]
        assert on_its_side == pytest.approx(max(abs(point[0] - at), min(point[1], 2 * at)))


def tied():
    """w = (t, 1 - 2t, t, s), with 0.1 <= t <= 0.4 and |s| <= u."""
    u, w = ca.SX.sym("u"), ca.SX.sym("w", 4)
    return GSIP(
        u=u,
        w=w,
        u_bounds=(0, 1),
        w_bounds=(-0.8, 0.8),
        objective=-u,
        g=ca.sum1(w) + w[2] - 2,
        h=[2 - 5 * w[2], u**2 - w[3] ** 2],
        h_eq=[2 * w[0] + w[1] - 1, w[2] - w[0], w[1] + 2 * w[2] - 1],
    )


def test_kinks_are_split_on_either_side_of_a_call():
    x, w = ca.SX.sym("x", 2), ca.SX.sym("w")
    table = ca.interpolant("table", "linear", [[0, 1]], [0, 0, 3, 5])  # (3 t, 5 t)
    rows = ca.fabs(table(ca.fabs(x[0]) + w) - x[1])
    functions, point = Functions(rows, x, w), (np.array([-0.3, 2.0]), np.array([0.2]))
    assert functions.kinks == 3
    assert functions.values(*point)[0, :2] == pytest.approx([0.5, 0.5])
    other_sides = -functions.signs(*point)  # the table is then read at -0.1
    assert functions.values(*point, other_sides)[0, :2] == pytest.approx([-2.3, 2.5])


def test_presolve_turns_ties_and_bounds_into_a_box():
    smaller, substitution = presolve(tied())
    assert smaller.h.numel() == 1
    corners = substitution.expand(np.array(smaller.w_bounds))
    assert np.sort(corners, axis=0).ravel() == pytest.approx(
        [0.1, 0.2, 0.1, -0.8, 0.4, 0.8, 0.4, 0.8]
    )


def test_results_have_every_entry_of_the_original_w():
    result = solve(tied())
    assert result.u == pytest.approx([0.6])
    assert result.worst_case.w == pytest.approx([0.4, 0.2, 0.4, 0.6])
    assert result.history[-1].scenarios.shape[1] == 4
    assert result.history[-1].rules[0](np.array([0.5])) == pytest.approx([0.4, 0.2, 0.4, 0.5])
    assert worst_case(tied(), 0.1).w == pytest.approx([0.4, 0.2, 0.4, 0.1])


def test_the_leading_axes_of_a_grid_broadcast():
    a, x = ca.SX.sym("a"), ca.SX.sym("x", 2)
    batched = Batched.of(ca.Function("f", [a, x], [a * x]))
    factors, points = np.arange(3.0).reshape(3, 1, 1), np.arange(8.0).reshape(4, 2)
    np.testing.assert_array_equal(batched.over(factors, points)[0], factors * points)
