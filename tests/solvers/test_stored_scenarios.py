"""What a following scenario says about the peak that it came from."""

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import GSIP
from gsip_helpers.solvers.evaluation.model import Model
from gsip_helpers.solvers.following.constraints import ScenarioConstraints
from gsip_helpers.solvers.following.scenario import follow
from gsip_helpers.solvers.scaling.scales import measure
from gsip_helpers.solvers.search import sensitivity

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
