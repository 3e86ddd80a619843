"""Problems that tempt a local solver to stop early, or at a violation, and their right values."""

from itertools import product

import casadi as ca
import numpy as np
import pytest
from scipy.signal import freqz, remez

from gsip_helpers import ESIP, GSIP, solve, worst_case
from gsip_helpers.models.quadrotor import Quadrotor
from tests.oracles.quadrotor import Oracle

u, w, z = ca.SX.sym("u"), ca.SX.sym("w"), ca.SX.sym("z")
U, W = ca.SX.sym("U", 2), ca.SX.sym("W", 2)
USUAL = {"u": u, "w": w, "u_bounds": (-5, 5), "w_bounds": (-1, 1), "objective": u, "g": w - u}


def gsip(**changes):
    return GSIP(**USUAL | changes)


def esip(**changes):
    return ESIP(**USUAL | {"z": z, "z_bounds": (-2, 2)} | changes)


def solved_value(problem, **options):
    result = solve(problem, **options)
    assert result.success, result.message
    return result.objective


@pytest.mark.slow
def test_a_rational_fit_whose_box_is_full_of_poles():
    p = ca.SX.sym("p", 3)
    error = ca.fabs(ca.exp(w) - (p[0] + p[1] * w) / (1 + p[2] * w))
    problem = gsip(u=p, u_bounds=(-1000, 1000), w_bounds=(0, 1), objective=error, g=None)
    assert solved_value(problem) == pytest.approx(0.0042955, abs=1e-6)


@pytest.mark.slow
def test_two_stage_location():
    x, share, flows = ca.SX.sym("x", 3), ca.SX.sym("share", 3), ca.SX.sym("flows", 6)
    excess = ca.mmax(ca.vertcat(0, share[0] + share[1] - 1.2, ca.sum1(share) - 1.8))
    demands = ca.DM([206, 274, 220]) + 40 * (share - excess)
    problem = ESIP(
        u=x,
        w=share,
        z=flows,
        u_bounds=(0, [800, 800, 1e5]),
        w_bounds=(0, 1),
        z_bounds=(0, 800),
        objective=726 + 18 * x[0] + 20 * x[1] + x[2],
        g=[
            ca.dot(ca.DM([22, 33, 24, 20, 25, 27]), flows) - x[2],
            ca.sum1(flows[:3]) - x[0],
            ca.sum1(flows[3:]) - x[1],
            demands - flows[:3] - flows[3:],
        ],
    )
    assert solved_value(problem) == pytest.approx(33680, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_set_of_twelve_points(seed):
    points = np.random.default_rng(seed).uniform(-1, 1, (12, 3))
    x, v = ca.SX.sym("x", 3), ca.SX.sym("v", 3)
    product_of_distances = np.prod([ca.sumsqr(v - point) for point in points])
    problem = gsip(u=x, w=v, objective=-ca.sum1(x), g=ca.dot(v, x) - 1, h_eq=product_of_distances)
    result = solve(problem)
    assert not result.success or (points @ result.u).max() <= 1 + 1e-4


def test_a_leader_and_two_followers():
    x = ca.SX.sym("x", 3)
    leader, followers = x[0], x[1:]

    def potential(q):
        return (12 - q[0] - q[1] - leader) * (q[0] + q[1]) + q[0] * q[1]

    profit = (12 - ca.sum1(x)) * leader
    g = potential(W) - potential(followers)
    problem = GSIP(u=x, w=W, u_bounds=(0, 13), w_bounds=(0, 13), objective=-profit, g=g)
    assert solved_value(problem) == pytest.approx(-12, abs=0.02)  # tol allows about its root


def test_a_warm_start_whose_constraint_is_zero():
    def priced(price):
        return gsip(u=U, u_bounds=([-5, 0], 5), objective=U[0] + price * U[1], g=w - 1 - U[0])

    assert solved_value(priced(-1), u0=solve(priced(1))) == pytest.approx(-5, abs=1e-5)


def test_an_esip_whose_constraint_is_zero_at_the_first_guess():
    problem = esip(u_bounds=(0.2, 0.4), objective=-u, g=u + z - 0.3)
    assert solved_value(problem) == pytest.approx(-0.4, abs=1e-5)


def test_three_kinks_that_meet():
    objective = ca.norm_1(U) + 3 * ca.fabs(U[0] - U[1]) - 3 * U[0]
    problem = gsip(u=U, u_bounds=(-1, 1), objective=objective, g=w - 2 - U[0])
    assert solved_value(problem) == pytest.approx(-1, abs=1e-5)


def test_a_line_through_a_cusp():
    error = ca.fabs(ca.fabs(w - 0.1) ** (1 / 3) - U[0] - U[1] * w)
    problem = gsip(u=U, u_bounds=(-100, 100), objective=error, g=None)
    assert solved_value(problem) == pytest.approx(0.497773, abs=1e-5)


@pytest.mark.slow
def test_an_esip_whose_answers_lie_on_two_branches():
    g = [z * (U[0] - 1 + w), (1 - z) * (1 - U[1] * w) - 0.01]
    bounds = {"u_bounds": (0, [1, 5]), "w_bounds": (0, 1), "z_bounds": (0, 1)}
    problem = esip(u=U, objective=-U[0], g=g, **bounds)
    assert solved_value(problem, starts=1) == pytest.approx(-0.802, abs=1e-4)


@pytest.mark.slow
def test_an_esip_typed_by_theorem_one():
    answer = ca.SX.sym("answer", 2)
    shift, weight = answer[0], answer[1]
    requirement = ca.fmax(w + shift, -0.1 - w - shift)
    g = weight * (u - ca.fabs(w) + 1e-3) + (1 - weight) * requirement
    bounds = {"u_bounds": (0, 2), "w_bounds": (-2, 2), "z_bounds": ([-1, 0], 1)}
    assert solved_value(esip(z=answer, objective=-u, g=g, **bounds), starts=2) == pytest.approx(
        -0.999, abs=1e-4
    )


def test_the_worst_case_in_a_vast_host_box_is_admissible():
    found = worst_case(gsip(w_bounds=(-1e15, 1e15), h=[u - w, u + w]), 1)
    assert found.w == pytest.approx([1])


def test_a_constraint_that_is_nearly_flat_at_its_worst():
    problem = gsip(u_bounds=(0, 2e5), w_bounds=(0, 12), g=1 - u * ca.exp(-w))
    assert solved_value(problem) == pytest.approx(np.exp(12), rel=1e-5)


@pytest.mark.slow
def test_a_pooling_network():
    """Adhya, Tawarmalani and Sahinidis (1999), with the data of ROmodel's robust example."""
    feeds = np.array(
        [[1, 6, 4, 0.5], [4, 1, 3, 2], [4, 5.5, 3, 0.9], [3, 3, 3, 1], [1, 2.7, 4, 1.6]]
    )
    most = np.array([[3, 3, 3.25, 0.75], [4, 2.5, 3.5, 1.5], [1.5, 5.5, 3.9, 0.8], [3, 4, 4, 1.8]])
    x, prices = ca.SX.sym("x", 13), ca.SX.sym("prices", 4)
    shares, flows = x[:5], ca.reshape(x[5:], 4, 2)
    in_pools = ca.horzcat(feeds[:2].T @ shares[:2], feeds[2:].T @ shares[2:])
    unit_costs = ca.vertcat(
        ca.dot(ca.DM([7, 3]), shares[:2]), ca.dot(ca.DM([2, 10, 5]), shares[2:])
    )
    sold, demands, nominal = ca.sum2(flows), [10, 25, 30, 10], np.array([16, 25, 15, 10])
    problem = GSIP(
        u=x,
        w=prices,
        u_bounds=(0, [1] * 5 + demands * 2),
        w_bounds=(nominal - 1, nominal + 1),
        objective=ca.sum1(flows @ unit_costs) - ca.dot(prices, sold),
        h=0.1 - ca.sumsqr(prices - nominal),
        u_ineq=[sold - demands, ca.vec(flows @ in_pools.T - ca.diag(sold) @ most)],
        u_eq=[ca.sum1(shares[:2]) - 1, ca.sum1(shares[2:]) - 1],
    )
    assert solved_value(problem) == pytest.approx(-541.288, abs=1e-2)


def test_a_bilevel_problem():
    """Example 3.21 of Mitsos and Barton's test set (2006): no w may beat the follower's y."""
    x, y = U[0], U[1]

    def follower(v):
        cubic, quadratic = 4 / 30 * (1 - x), -0.02 * x**2 + 0.16 * x - 0.4
        return v**4 + cubic * v**3 + quadratic * v**2 + (0.004 * x**3 - 0.036 * x**2 + 0.08 * x) * v

    objective, g = (x + 0.6) ** 2 + y**2, follower(y) - follower(w)
    problem = gsip(u=U, u_bounds=(-1, 1), objective=objective, g=g)
    assert solved_value(problem) == pytest.approx(0.2095, abs=2e-3)  # tol allows about its root


def test_radii_that_are_interpolated_from_data():
    radius = ca.interpolant("r", "linear", [[-2, 0, 1, 2, 3]], [0.1, 0.1, 0.2, 0.3, 0.35])
    h = [radius(u) - W[0], radius(u + W[0]) - W[1]]
    problem = gsip(w=W, u_bounds=(0, 2), objective=-u, g=u + W[0] + W[1] - 2, h=h)
    assert solved_value(problem) == pytest.approx(-1.479339, abs=1e-5)


@pytest.mark.slow
def test_a_set_that_an_integrator_describes():
    decay = ca.integrator("decay", "rk", {"x": z, "ode": -z}, 0, 1)
    h = [0.1 * u - W[0], decay(x0=u + W[0])["xf"] - W[1]]
    problem = gsip(w=W, u_bounds=(0, 2), objective=-u, g=u + W[0] + W[1] - 2, h=h)
    assert solved_value(problem, starts=1) == pytest.approx(-2 / 1.1 / (1 + 1 / np.e), abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_many_kinks_that_meet_are_crossed_without_the_last_check(monkeypatch, seed):
    monkeypatch.setattr("gsip_helpers.solvers.api.last_check", lambda *_: None)
    x, prices = ca.SX.sym("x", 6), 2 * np.random.default_rng(seed).normal(size=6)
    objective = ca.dot(prices, x) + ca.norm_1(x) + 2 * ca.norm_1(ca.diff(x))
    # Some minimiser has only the entries -1, 0 and 1.
    grid = np.array(list(product([-1, 0, 1], repeat=6)))
    least = (grid @ prices + abs(grid).sum(axis=1) + 2 * abs(np.diff(grid)).sum(axis=1)).min()
    problem = gsip(u=x, u_bounds=(-1, 1), objective=objective, g=w - 2 - x[0])
    assert solved_value(problem, u0=np.zeros(6)) == pytest.approx(least, abs=1e-5)


def test_a_smooth_peak_inside_a_box_of_many_dimensions_is_followed():
    x, v, prices = ca.SX.sym("x", 15), ca.SX.sym("v", 15), np.linspace(0.1, 1, 15)
    objective = ca.dot(x, v) - ca.sumsqr(v) / 2 - ca.dot(prices, x)
    problem = GSIP(u=x, w=v, u_bounds=(-2, 2), w_bounds=(-3, 3), objective=objective)
    assert solved_value(problem, max_iterations=10) == pytest.approx(-prices @ prices / 2)


@pytest.mark.slow
def test_a_filter_of_two_hundred_taps_is_as_good_as_remez_makes_it():
    taps, edges = 201, [0, 0.2, 0.22, 0.5]
    x = ca.SX.sym("x", taps // 2 + 1)

    def gain(frequency):
        return ca.dot(x, ca.cos(2 * np.pi * frequency * np.arange(x.numel())))

    errors = gain(edges[1] * w) - 1, gain(edges[2] + (edges[3] - edges[2]) * w)
    objective = ca.fmax(ca.fabs(errors[0]), ca.fabs(errors[1]))
    problem = GSIP(u=x, w=w, u_bounds=(-1, 1), w_bounds=(0, 1), objective=objective)
    design = remez(taps, edges, [1, 0], grid_density=256)
    ripple = abs(freqz(design, worN=np.linspace(*edges[2:], 20_001), fs=1)[1]).max()
    assert solved_value(problem) == pytest.approx(ripple, abs=2e-6)


@pytest.mark.slow
def test_more_starts_follow_where_they_disagree():
    result = solve(Quadrotor(error_level=0.1).problem("rsip"))
    assert sum(result.starts) > 4
    assert Oracle(error_level=0.1).worst_cost(result.u) == pytest.approx(result.objective)
    assert result.objective < result.local_optima.max() / 1.05
    assert result.objective < 40  # one start ends above 43; seeds 0 to 4 reach 32.54 to 35.13


def test_a_norm_ball_whose_radius_is_read_from_a_table():
    three, table = ca.SX.sym("w", 3), ca.interpolant("table", "linear", [[0, 2]], [0.2, 1.2])
    g = [ca.dot([1, 2, -3], three) + U[1] - 4, 2 * three[0] + U[0] + U[1] / 2 - 4]
    boxes = {"u_bounds": (0, [2, 10]), "w_bounds": (-3, 3)}
    h = table(U[0]) - ca.norm_1(three)
    result = solve(GSIP(u=U, w=three, objective=-3 * U[0] - U[1], g=g, h=h, **boxes), starts=2)
    assert result.objective == pytest.approx(-5.68, abs=1e-5)  # it is a linear program
    assert [each.multiplier for each in result.binding] == pytest.approx([0.4, 1.2], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 13])
def test_the_worst_of_a_sum_of_tables(seed):
    """At the optimum, each table has several sharp peaks of about the same height."""
    rng, knots = np.random.default_rng(seed), np.linspace(-1, 1, 7)
    data = rng.normal(size=(rng.integers(3, 9), len(knots))).round(1)
    x, y = ca.SX.sym("x", len(data)), ca.SX.sym("y", len(data))
    tables = (ca.interpolant("table", "linear", [knots], line) for line in data)
    cost = sum(table(y[k]) for k, table in enumerate(tables)) - ca.dot(x, y)
    result = solve(GSIP(u=x, w=y, u_bounds=(-3, 3), w_bounds=(-1, 1), objective=cost))
    worst = (data - np.outer(result.u, knots)).max(axis=1).sum()
    assert result.objective == pytest.approx(worst, abs=3e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_plane_above_a_rough_table(seed):
    rng, knots = np.random.default_rng(7), np.linspace(0, 1, 23)
    data, x = rng.normal(size=(len(knots), len(knots))), ca.SX.sym("x", 3)
    table = ca.interpolant("table", "linear", [knots, knots], data.ravel(order="F"))
    g, mean = table(W) - x[0] - ca.dot(x[1:], W), x[0] + (x[1] + x[2]) / 2
    problem = GSIP(u=x, w=W, u_bounds=(-10, 10), w_bounds=(0, 1), objective=mean, g=g)
    level, across, along = solve(problem, seed=seed).u
    assert (data - level - np.add.outer(across * knots, along * knots)).max() < 1e-5


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        ({"objective": (u - 2) ** 2 - (u * w) ** 0.7, "g": None}, 0),
        ({"objective": (u - 2) ** 2 - w**u, "g": None}, 0),
        ({"objective": (u - 2) ** 2 - w**0.01, "g": None}, 0),
        ({"objective": (u - 2) ** 2 - ca.hypot(u * w, w), "g": None}, 0),
        ({"objective": (u - 2) ** 2 - ca.acos(1 - u * w / 10), "g": None}, 0),
        ({"objective": (u - 2) ** 2 + ca.asin(1 - u * w / 10), "g": None}, np.pi / 2),
        ({"objective": (u - 2) ** 2 - ca.acosh(1 + u * w), "g": None}, 0),
        ({"objective": (u - 2) ** 2 - ca.atan2(u * w, w), "g": None}, 0),
        ({"objective": (u - 2) ** 2 - w, "g": (u * w) ** 0.7 - 10}, 0),
        ({"objective": -u, "g": [(u * w) ** 0.7 - 10, u - 1 - w]}, -1),
    ],
)
def test_an_infinite_slope_hides_no_other(changes, value):
    """The worst case is w = 0, where the chain rule multiplies 0 by infinity."""
    problem = gsip(u_bounds=(0.5, 5), w_bounds=(0, 1), **changes)
    assert solved_value(problem) == pytest.approx(value, abs=1e-6)


def test_a_condition_that_is_nan_hides_no_slope():
    """It rules nothing out, so the worst case is W = (-1, 1 / U[0]²)."""
    problem = GSIP(
        u=U, w=W, u_bounds=([0.5, -2], [3, 2]), w_bounds=([-1, 0], [1, 5]),
        objective=ca.sumsqr(U - 2), g=W[1] - W[0] + U[1] - 2,
        h=[10 - U[0] * ca.sqrt(W[0]), 1 - U[0] * ca.sqrt(W[1])],
    )  # fmt: skip
    first = np.linspace(0.5, 3, 100_001)
    best = ((first - 2) ** 2 + (1 + 1 / first**2) ** 2).min()
    assert solved_value(problem, starts=1) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("pull", "starts"), [(1, 4), (0, 12)])
def test_starts_that_end_far_apart_on_a_plateau_do_not_count_as_agreeing(pull, starts):
    x = ca.SX.sym("x", 6)
    objective = ca.sqrt(1 + x[0]) + pull * ca.sum1(ca.sqrt(1 + x[1:]))
    problem = gsip(u=x, objective=objective, g=w - x[0], u_bounds=(0, 5))
    counts = solve(problem).starts
    assert counts.finished + counts.cut_short == starts
