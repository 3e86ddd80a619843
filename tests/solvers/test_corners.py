"""The exact parts of the search: a linear target on a convex set, and the corners of a box."""

from itertools import product

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import GSIP, worst_case
from gsip_helpers.solvers.functions import Functions

SIZE = 15
u, w = ca.SX.sym("u"), ca.SX.sym("w", SIZE)
CORNERS = np.array(list(product([-1.0, 2.0], repeat=SIZE)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("power", [2, 4])
def test_the_highest_of_many_nearly_equal_corners_is_found(seed, power):
    matrix = np.random.default_rng(seed).normal(size=(SIZE, SIZE))
    g = ca.sum1((ca.DM(matrix) @ (w - 0.5) + u) ** power)
    problem = GSIP(u=u, w=w, u_bounds=(0, 1), w_bounds=(-1, 2), objective=u, g=g)
    highest = (((CORNERS - 0.5) @ matrix.T + 0.1) ** power).sum(axis=1).max()
    assert worst_case(problem, 0.1).value == pytest.approx(highest, rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_tabu_search_finds_the_corner_that_listing_would(seed, monkeypatch):
    monkeypatch.setattr("gsip_helpers.solvers.jumps.MOST_LISTED", 0)
    test_the_highest_of_many_nearly_equal_corners_is_found(seed, 2)


@pytest.mark.parametrize(
    ("expression", "is_linear"),
    [
        (ca.sin(u) * w[0] + ca.fabs(u), True),
        (u * w[0] * w[1], False),
        (ca.fabs(w[0]), False),
        (w[0] * ca.fmax(w[1], 0), False),
        (ca.if_else(w[0] > 0, 1, 2) + w[1], False),
        (ca.floor(w[0]), False),
    ],
)
def test_a_function_that_is_linear_in_w_is_recognised(expression, is_linear):
    assert Functions(expression, u, w).are_linear[0] == is_linear
