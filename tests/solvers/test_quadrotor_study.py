"""The claims of the quadrotor study, checked by a simulator that shares no code with the solver."""

from dataclasses import asdict
from functools import cache
from statistics import median

import numpy as np
import pytest

from gsip_helpers import solve, to_esip
from gsip_helpers.models.quadrotor import Quadrotor
from tests.oracles.quadrotor import Oracle

pytestmark = pytest.mark.slow
PAPER = 16.04 - 5
EXACT = ["esip", "rsip"]
FENCE = 0.1  # in each thrust; a margin of 1e-4 moves the answer by about a third of this


@cache
def solved(name, seed=0):
    return solve(Quadrotor().problem(name), seed=seed)


def assert_robust(result, oracle):
    assert result.success
    assert oracle.worst_cost(result.u) == pytest.approx(result.objective, abs=1e-3)
    assert oracle.worst_violation(result.u) <= 1e-4


@pytest.mark.parametrize("name", EXACT)
def test_ten_seeds_reach_the_papers_bound(name):
    results = [solved(name, seed) for seed in range(10)]
    for result in results:
        assert_robust(result, Oracle())
    assert max(result.objective for result in results) <= PAPER
    assert median(result.objective for result in results) <= 10.3


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_esip_closes_on_the_rsip_as_the_margin_falls(seed):
    """The claim is about one local optimum. A warm start can slip to another, so fence it in."""
    exact, problem, gaps = solved("rsip", 1), Quadrotor().problem("esip"), []
    fence = tuple(np.clip(exact.u + side * FENCE, *problem.u_bounds) for side in (-1, 1))
    for epsilon in (1e-4, 1e-5):
        esip = to_esip(problem.replaced(u_bounds=fence, u0=None), epsilon)
        result = solve(esip, method="following", u0=exact.u, seed=seed)
        assert result.success
        assert abs(result.u - exact.u).max() < 0.9 * FENCE, "the fence must not hold it back"
        assert Oracle().worst_cost(result.u) <= result.objective
        gaps.append(result.objective - exact.objective)
    assert 0 < gaps[1] < 0.2 * gaps[0] < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_margin_does_not_send_a_start_round_in_a_circle(seed):
    esip = to_esip(Quadrotor().problem("esip"), 1e-3)
    result = solve(esip, method="following", starts=1, seed=seed)
    assert result.success, result.message


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "other"), [EXACT, EXACT[::-1]])
def test_each_stays_at_the_others_answer(name, other, seed):
    answer = solved(other, seed)
    result = solve(Quadrotor().problem(name), u0=answer.u)
    assert result.success
    assert result.objective == pytest.approx(answer.objective, abs=1e-3)


@pytest.mark.parametrize("name", EXACT)
def test_no_flight_leaves_the_band_or_passes_the_bound(name):
    flights = Quadrotor().flights(solved(name).u)
    assert len(flights.cost) == 10_000
    assert not flights.violated().any()
    assert flights.cost.max() < solved(name).objective


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize(
    "quadrotor", [Quadrotor(target=(-1.5, 1.0)), Quadrotor(error_level=0.02, target=(2.0, 1.5))]
)
def test_other_targets_and_error_levels(name, quadrotor):
    assert_robust(solve(quadrotor.problem(name), starts=1), Oracle(**asdict(quadrotor)))


def test_sip2_breaks_its_bound_and_the_band():
    result = solved("sip2")
    flights = Quadrotor().flights(result.u)
    assert result.success
    assert flights.cost.max() > result.objective
    assert flights.violated().any()


def test_sip1_finds_no_feasible_point():
    result = solve(Quadrotor().problem("sip1"), starts=1)
    assert result.status == "no feasible point found"
    assert result.max_violation > 0.1
    assert f"{result.max_violation:.3g}" in result.message


def test_fixed_scenarios_stall():
    result = solve(to_esip(Quadrotor().problem("esip")))
    assert result.status == "stalled"
    assert result.history[-1].bound < 9, "far below the best plan known"
