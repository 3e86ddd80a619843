"""What a following scenario says about the peak that it came from."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import GSIP
from gsip_helpers.solvers import sensitivity
from gsip_helpers.solvers.following import FOLLOWING
from gsip_helpers.solvers.model import Model
from gsip_helpers.solvers.reduction import Decision, Start
from gsip_helpers.solvers.scales import Tolerances, measure
from gsip_helpers.solvers.scenarios import ScenarioConstraints, follow

pytestmark = pytest.mark.usefixtures("quiet")
PAIRS = 12


def scenario_at(problem, u, w, seed=0):
    """The scenario that follows the peak w of g[0], and its constraint."""
    scales = measure(Model(problem), u)
    scenario = follow(scales, u, 0.0, w, 0, np.random.default_rng(seed))
    return scenario, ScenarioConstraints(scales.level, [scenario])


def segments():
    """Each pair of w is a fraction of its pair of u, so the worst g is the sum of |u1 + u2| / 2."""
    u, w = ca.SX.sym("u", 2 * PAIRS), ca.SX.sym("w", 2 * PAIRS)
    return GSIP(
        u=u,
        w=w,
        u_bounds=(-2, 2),
        w_bounds=(-1, 1),
        objective=u[0],
        g=ca.sum1(w),
        h=[ca.fabs(u) / 2 - w, ca.fabs(u) / 2 + w],
        h_eq=w[0::2] * u[1::2] - w[1::2] * u[0::2],
    )


def discs(directions):
    """Each pair of w is in a disc of radius u[k], so the worst g is |directions|·u."""
    u, w = ca.SX.sym("u", len(directions)), ca.SX.sym("w", directions.size)
    g, h = ca.dot(directions.ravel(), w), u**2 - w[0::2] ** 2 - w[1::2] ** 2
    return GSIP(u=u, w=w, u_bounds=(0.1, 2), w_bounds=(-2, 2), objective=u[0], g=g, h=h)


@pytest.mark.parametrize("seed", range(5))
def test_a_peak_where_equalities_nearly_vanish_keeps_its_value(seed):
    rng = np.random.default_rng(seed)
    sizes = np.repeat(np.logspace(-7, -4, PAIRS) * rng.choice([-1, 1], PAIRS), 2)
    u = sizes * rng.uniform(0.5, 1, 2 * PAIRS)
    _, constraint = scenario_at(segments(), u, abs(u) / 2, seed)
    assert constraint.values(u) == pytest.approx([abs(u).sum() / 2], abs=1e-7)


def test_a_peak_where_equalities_vanish_follows_the_set_as_it_opens():
    origin = np.zeros(2 * PAIRS)
    rule = scenario_at(segments(), origin, origin)[0].rule
    far = rule.anchor / abs(rule.anchor).max()
    assert rule(far).sum() == pytest.approx(abs(far[0::2] + far[1::2]).sum() / 2, rel=1e-3)


@pytest.mark.parametrize("part_size", [32, 80])
def test_the_rule_and_the_multipliers_on_many_discs(monkeypatch, part_size):
    monkeypatch.setattr(sensitivity, "PART_SIZE", part_size)
    rng = np.random.default_rng(0)
    directions, (u, other) = rng.normal(size=(40, 2)), rng.uniform(0.5, 1.5, (2, 40))
    lengths = np.linalg.norm(directions, axis=1)

    def peak(radii):
        return (directions * (radii / lengths)[:, None]).ravel()

    scenario, constraint = scenario_at(discs(directions), u, peak(u))
    assert scenario.weights == pytest.approx(np.append(1, lengths / (2 * u)))
    assert scenario.rule(other) == pytest.approx(peak(other))
    assert constraint.jacobian(other, np.empty(0), np.ones(1, bool))[0] == pytest.approx(lengths)


def test_on_a_curved_set_the_constraint_is_right_to_second_order():
    u, w = ca.SX.sym("u"), ca.SX.sym("w", 2)
    g = w[0] * ca.cos(u) + w[1] * ca.sin(u)  # its worst value on the unit disc is 1
    problem = GSIP(
        u=u, w=w, u_bounds=(-1, 1), w_bounds=(-2, 2), objective=u, g=g, h=1 - ca.sumsqr(w)
    )
    _, constraint = scenario_at(problem, np.zeros(1), np.array([1.0, 0.0]))
    assert constraint.values(np.array([0.1])) == pytest.approx([1], abs=0.1**3)


def test_a_scenario_does_not_understate_a_peak_that_slides_beside_a_vanished_set():
    u, w = ca.SX.sym("u", 2), ca.SX.sym("w", 3)
    problem = GSIP(
        u=u,
        w=w,
        u_bounds=(-2, 2),
        w_bounds=(-1, 1),
        objective=u[0],
        g=w[0] + w[1] - ca.cosh(w[2] - 1e3 * (u[0] + u[1])) - 1e4 * w[2] ** 2 * u[0],
        h=[ca.fabs(u) / 2 - w[:2], ca.fabs(u) / 2 + w[:2]],
        h_eq=w[0] * u[1] - w[1] * u[0],
    )
    _, constraint = scenario_at(problem, np.zeros(2), np.zeros(3))
    assert constraint.values(np.zeros(2))[0] >= -1 - 1e-12


def test_a_descent_that_the_search_refutes_leaves_a_scenario():
    """Or every later check of optimality would try the same descent."""
    u, w = ca.SX.sym("u"), ca.SX.sym("w")
    problem = GSIP(u=u, w=w, u_bounds=(0, 1), w_bounds=(0, 1), objective=-u, g=u + w - 1.5)
    model, optimum = Model(problem), Decision(np.array([0.5]), -0.5)
    tolerances = Tolerances(model, measure(model, optimum.u), 1e-6)
    state = FOLLOWING.begin(tolerances, Start(optimum.u, (0, 0)), model.no_points)
    state, is_optimal = FOLLOWING.check_optimality(replace(state, decision=optimum), optimum)
    assert not is_optimal
    assert [scenario.rule.point.tolist() for scenario in state.scenarios] == [[1.0]]


def chain(steps):
    """Each disturbance may be a tenth of the stock that the earlier ones have left."""
    u, w, stock, h = ca.SX.sym("u"), ca.SX.sym("w", steps), 1, []
    for k in range(steps):
        h += [stock / 10 - w[k], stock / 10 + w[k]]
        stock = u * stock * (2 - stock) + w[k]
    return GSIP(u=u, w=w, u_bounds=(0.5, 1), w_bounds=(-1, 1), objective=u, g=-stock, h=h)


def test_one_sweep_projects_onto_a_chain_of_sets():
    u, points = np.array([0.8]), np.random.default_rng(0).uniform(-1, 1, (50, 12))
    region = measure(Model(chain(12)), u).level.region
    projected, reached = region.project(u, points, sweeps=1)
    assert reached.all()
    assert (region.conditions.values(u, projected) >= 0).all()


def test_the_rule_on_a_chain_of_sets_is_the_slope_of_the_worst_case():
    def worst(u):
        stock, w = 1, []
        for _ in range(12):
            w.append(-stock / 10)
            stock = u * stock * (2 - stock) + w[-1]
        return np.array(w)

    rule = scenario_at(chain(12), np.array([0.8]), worst(0.8))[0].rule
    assert rule(np.array([0.8001])) == pytest.approx(worst(0.8001), abs=1e-7)
