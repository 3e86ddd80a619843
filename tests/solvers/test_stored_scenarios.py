"""What a scenario says about the peak that it came from, and when a review lets it stay."""

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import GSIP
from gsip_helpers.solvers.branches import Branches
from gsip_helpers.solvers.compiled import CompiledGSIP
from gsip_helpers.solvers.following_master import FollowingMaster
from gsip_helpers.solvers.search import Peak

pytestmark = pytest.mark.usefixtures("quiet")
PAIRS = 12


@pytest.fixture
def quiet():
    with np.errstate(all="ignore"):
        yield


def branches_of(problem, seed=0):
    return Branches(CompiledGSIP(problem), False, np.random.default_rng(seed))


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


@pytest.mark.parametrize("seed", range(5))
def test_a_peak_where_equalities_nearly_vanish_keeps_its_value(seed):
    rng, branches = np.random.default_rng(seed), branches_of(segments(), seed)
    sizes = np.repeat(np.logspace(-7, -4, PAIRS) * rng.choice([-1, 1], PAIRS), 2)
    u = sizes * rng.uniform(0.5, 1, 2 * PAIRS)
    w = abs(u) / 2
    face = branches.model.level.face(u, w, 0)
    assert face.is_degenerate
    branches.add(u, [Peak(0, w, w.sum(), face)])
    master = FollowingMaster(branches.model, branches.scenarios, 1e-6)
    assert master.rows(u) == pytest.approx([w.sum()], rel=1e-4)


def test_a_peak_where_equalities_vanish_follows_the_set_as_it_opens():
    branches, origin = branches_of(segments()), np.zeros(2 * PAIRS)
    branches.add(origin, [Peak(0, origin, 0.0, branches.model.level.face(origin, origin, 0))])
    rule = branches.scenarios[0].rule
    far = rule.anchor / abs(rule.anchor).max()
    assert rule(far).sum() == pytest.approx(abs(far[0::2] + far[1::2]).sum() / 2, rel=1e-3)


@pytest.mark.parametrize(("is_unpriced", "stays"), [(True, True), (False, False)])
def test_a_drifted_scenario_with_the_right_value_stays_only_without_a_multiplier(
    is_unpriced, stays
):
    u, w = ca.SX.sym("u"), ca.SX.sym("w", 2)
    rows = {"g": w[0] - 1, "h": u - w[0], "h_eq": w[1] - u**2}
    branches = branches_of(GSIP(u=u, w=w, u_bounds=(0, 2), w_bounds=(-4, 4), objective=-u, **rows))
    model, before, after = branches.model, np.array([0.9]), np.array([1.0])
    peak = np.array([0.9, 0.81])
    branches.add(before, [Peak(0, peak, -0.1, model.level.face(before, peak, 0))])
    (scenario,) = branches.scenarios
    master = FollowingMaster(model, [scenario], 1e-6)
    master.is_unpriced[:] = is_unpriced
    assert branches.review(master, after, -1.0, model.allowance(1e-6, -1.0), None) != stays
    assert (branches.scenarios == [scenario]) == stays
