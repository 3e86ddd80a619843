"""With default options and no starting point, `solve` reaches each known optimum."""

import numpy as np
import pytest

from gsip_helpers import solve, to_esip, worst_case
from gsip_helpers.models import catalogue
from tests.collection import CASES, Grade, attempt
from tests.collection.families import FAMILIES, attempt_draw

# Each case must do as well as it did in any release. That is "right" for all but this one, where
# luck decides between two ways round an obstacle, which differ by 0.5 % in cost.
CLOSE_LOCAL_OPTIMA = {"control: box_obstacle"}
QUICK_KINDS = ("box", "curved", "filter", "kinked", "min-max", "nonsmooth", "scaled", "u_eq")
OTHERS = [
    pytest.param(name, marks=[pytest.mark.slow] * (not name.startswith(QUICK_KINDS)))
    for name in CASES
    if not name.startswith("catalogue")
]


@pytest.mark.parametrize("name", catalogue.names())
def test_catalogue(name):
    entry = catalogue.get(name)
    result = solve(entry.problem())
    assert result.success
    assert result.objective == pytest.approx(entry.value, abs=1e-4)
    assert result.evidence == "local search"


@pytest.mark.parametrize("name", OTHERS)
def test_the_rest_of_the_collection(name):
    trial = attempt(CASES[name])
    allowed = {Grade.RIGHT, Grade.LOCAL} if name in CLOSE_LOCAL_OPTIMA else {Grade.RIGHT}
    assert trial.grade in allowed, trial.remark


@pytest.mark.parametrize(
    ("name", "restatement"),
    [
        ("fit: square root by a quartic in kelvin", "unbounded"),
        ("catalogue: Largest disc", "wide-1e9"),
        ("centring: two discs", "wide-1e9"),
        ("basins: growing interval over peaks", "wide-1e3"),
        ("curved: turning ellipse", "host-1e6"),
        ("curved: above an exponential", "host-1e6"),
        ("catalogue: G3", "host-1e6"),
        ("catalogue: G6", "units"),
        ("catalogue: G2", "unbounded"),
        ("esip: arm", "unbounded"),
        ("filter: low-pass of 61 taps", "wide-1e9"),
        ("fit: reciprocal by three exponentials", "unbounded"),
    ],
)
def test_the_answer_does_not_depend_on_the_boxes(name, restatement):
    trial = attempt(CASES[name], restatement)
    assert trial.grade == Grade.RIGHT, trial.remark


def test_the_worst_case_is_admissible_where_h_overflows():
    found = worst_case(CASES["box: h overflows"].build(), 0)
    assert found.w == pytest.approx([np.sqrt(np.log(2))], abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_random_convex_problems(family, seed):
    assert attempt_draw(family, seed) == (Grade.RIGHT, "")


def test_portfolio_of_fifty():
    result = solve(catalogue.portfolio(50))
    assert result.objective == pytest.approx(-1.15, abs=1e-6)
    assert result.u == pytest.approx(np.full(50, 0.02), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("G1", (0.25 + 1e-3) ** 2), ("G3", 1e-3), ("G6", -1 + 1e-3), ("G7", 0.5), ("G9", 1.0)],
)
def test_the_nested_method_reaches_the_optimum_of_the_esip(name, optimum):
    result = solve(to_esip(catalogue.get(name).problem(), epsilon=1e-3))
    assert result.success
    assert result.objective == pytest.approx(optimum, abs=5e-5)

    last = result.history[-1]
    assert last.multipliers.shape == (len(result.history) - 1, 2)
    assert last.multipliers.sum(axis=1) == pytest.approx(1)
    assert last.multipliers.min() >= 0


def test_the_inner_sip_is_solved_by_reduction():
    first = solve(catalogue.get("G1").problem(), method="nested").history[0]
    assert [len(step.answers) for step in first.inner] == [1, 2]
    assert first.inner[0].bound > first.inner[0].value + 0.1
    # At u = (1/4, 0), σ peaks where 1/4 - w² + ε = w.
    assert first.inner[-1].bound == pytest.approx(np.sqrt(0.501) - 0.5, abs=1e-6)
    assert first.violation == pytest.approx(first.inner[-1].bound, abs=1e-6)


@pytest.mark.parametrize("name", ["Watson 2", "Watson 3", "Powell", "Chebyshev fit"])
def test_blankenship_falk_adds_one_scenario_a_round(name):
    entry = catalogue.get(name)
    result = solve(entry.problem(), method="blankenship-falk")
    assert result.success
    assert result.objective == pytest.approx(entry.value, abs=1e-5)
    for before, after in zip(result.history, result.history[1:], strict=False):
        assert np.array_equal(after.scenarios, np.vstack([before.scenarios, before.worst_point]))
