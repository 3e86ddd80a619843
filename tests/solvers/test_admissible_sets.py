"""The projection and the sampler, as the rest of the package uses them."""

import casadi as ca
import numpy as np
import pytest

from gsip_helpers.models.control import RobustControl
from gsip_helpers.solvers.admissible import SLOW_SWEEPS, AdmissibleSet
from gsip_helpers.solvers.api import prepare
from gsip_helpers.solvers.sampling import latin_hypercube, sample_set
from gsip_helpers.solvers.scales import find_window

u, w, NONE = ca.SX.sym("u"), ca.SX.sym("w", 2), ca.SX(0, 1)
BOX = np.array([0.0, -2.0]), np.array([2.0, 2.0])


def test_each_point_is_moved_into_the_set_of_its_own_decision():
    radii, points = np.linspace(0.1, 1, 300), latin_hypercube(BOX, 300, np.random.default_rng(0))
    discs = AdmissibleSet.of(u, w, u**2 - ca.sumsqr(w), NONE, BOX)
    moved, reached = discs.project(radii[:, None], points)
    lengths = np.linalg.norm(points, axis=1)
    assert reached.all()
    assert np.linalg.norm(moved, axis=1) == pytest.approx(np.minimum(lengths, radii), abs=1e-8)
    assert np.array_equal(moved[lengths < radii], points[lengths < radii])


def test_an_empty_set_is_not_reached():
    empty = AdmissibleSet.of(NONE, w, -1 - ca.sumsqr(w), NONE, BOX)
    assert not empty.project(np.empty(0), np.ones((3, 2)))[1].any()


def test_samples_of_a_segment_lie_on_it_and_reach_both_ends():
    segment = AdmissibleSet.of(NONE, w, 1 - w[0], w[1] - w[0], BOX)
    rng, nothing_known = np.random.default_rng(0), np.empty((0, 2))
    points, reached = sample_set(segment, np.empty(0), 100, nothing_known, rng)
    first, second = points[reached].T
    assert first == pytest.approx(second, abs=1e-8)
    assert (first.min(), first.max()) == pytest.approx((0, 1), abs=1e-8)


WIDE = np.full(2, -10.0), np.full(2, 10.0)
FAR = latin_hypercube(WIDE, 100, np.random.default_rng(0))


def test_one_sweep_reaches_a_small_disc_from_afar():
    disc = AdmissibleSet.of(NONE, w, 0.01 - ca.sumsqr(w), NONE, WIDE)
    moved, reached = disc.project(np.empty(0), FAR, sweeps=1)
    assert reached.all()
    assert moved == pytest.approx(0.1 * FAR / np.linalg.norm(FAR, axis=1, keepdims=True), abs=1e-8)


def test_a_step_from_the_edge_of_a_disc_ends_at_the_nearest_point():
    disc = AdmissibleSet.of(NONE, w, 1 - ca.sumsqr(w), NONE, WIDE)
    steps = abs(FAR)  # all press against the edge
    moved, reached = disc.project(np.empty(0), np.tile([1.0, 0.0], (len(steps), 1)), steps)
    goals = steps + np.array([1.0, 0.0])
    assert reached.all()
    assert moved == pytest.approx(goals / np.linalg.norm(goals, axis=1, keepdims=True), abs=1e-8)


@pytest.mark.parametrize(
    "h",
    [
        1 - (w[0] + w[1]) ** 2 - 25 * (w[0] - w[1]) ** 2,
        1 - w[0] ** 8 - w[1] ** 8,
        ca.sqrt(w[0] + 10) - 4,
        ca.log(w[0] + 10.001) - 2.5,
        ca.sumsqr(w) - 81,
        ca.vertcat(0.05 * w[0] - w[1], 0.05 * w[0] + w[1]),
    ],
    ids=["thin ellipse", "steep", "root", "logarithm", "outside a disc", "sharp wedge"],
)
def test_distant_points_arrive(h):
    region = AdmissibleSet.of(NONE, w, h, NONE, WIDE)
    moved, reached = region.project(np.empty(0), FAR, sweeps=SLOW_SWEEPS)
    assert reached.all()
    assert ca.Function("h", [w], [h])(moved.T).full().min() >= -1e-8


def test_one_sweep_suffices_for_a_chain_whose_first_set_is_a_fixed_interval():
    x, v, d = ca.SX.sym("x"), ca.SX.sym("v"), ca.SX.sym("d")
    problem = RobustControl(
        x=x, u=v, w=d, steps=5, x0=1, u_bounds=(0, 1), w_bounds=(-1, 1),
        step=x + v + d, stage_cost=x**2, h=[0.1 * x - d, 0.1 * x + d],
    ).problem()  # fmt: skip
    conditions = prepare(problem, "following")[0].conditions
    region = AdmissibleSet(conditions, problem.w_bounds, np.ones(conditions.count))
    moved, reached = region.project(np.zeros(5), np.zeros((1, 5)), step=1.0, sweeps=1)
    assert reached.all()
    assert moved[0] == pytest.approx(0.1 * 1.1 ** np.arange(5))


def test_the_window_of_a_disc_is_narrowed_in_both_entries_or_in_neither():
    narrowed = set()
    for radius in np.geomspace(0.1, 3, 30):
        disc = AdmissibleSet.of(NONE, w, radius**2 - ca.sumsqr(w - [0, 9.9]), NONE, WIDE)
        lower, upper = find_window(disc.conditions, np.empty((1, 0)), np.random.default_rng(0))
        narrowed.add(tuple(upper - lower < 20))
    assert narrowed == {(True, True), (False, False)}
