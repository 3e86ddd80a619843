"""`solve(problem, prove=True)` repairs what the local search missed, and claims no more."""

import sys

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import ESIP, GSIP, solve, to_esip
from gsip_helpers.models.quadrotor import Quadrotor
from gsip_helpers.proofs import certificate

u, w, z = (ca.SX.sym(name) for name in "uwz")
BOXES = {"u": u, "w": w, "u_bounds": (0, 2), "w_bounds": (0, 1)}


def spike(centre, height):
    return height * ca.exp(-(((w - centre) / 1e-7) ** 2))


def response(height=1):
    return 0.8 - 0.8 * (w - 0.3) ** 2 / 0.49 + height * (spike(0.9713, 1.6) + spike(0.7371, 0.9))


def shaking(height=1):
    return GSIP(objective=-u, g=u * response(height) - 1, **BOXES)


def costly(height):
    return GSIP(objective=(u - 1) ** 2 + u * response(height), **BOXES)


def moving(height):
    return GSIP(objective=-u, g=u * (0.8 + height * spike(0.3217, 1.2)) - 1, h=u - w, **BOXES)


def answered(height):
    return ESIP(z=z, z_bounds=(0, 1), objective=-u, g=u * response(height) - z, **BOXES)


PEAK = 1.6 + 0.8 - 0.8 * (0.9713 - 0.3) ** 2 / 0.49
MISSED = {
    "constraint": (shaking, None, -1 / PEAK),
    "fixed scenarios": (shaking, "blankenship-falk", -1 / PEAK),
    "transformed": (lambda height: to_esip(shaking(height)), None, -1 / PEAK),
    "cost": (costly, None, PEAK - PEAK**2 / 4),
    "moving set": (moving, None, -0.5),
    "existence": (answered, None, -1 / PEAK),
}


@pytest.fixture
def prove_after_a_miss(monkeypatch):
    """Solve `problem(1)` with prove=True, but let the first local solve miss the spikes.

    It is given the answer to `problem(0)`, which has none. So no test relies on the search's luck.
    Returns that answer, the result, and the witnesses that each later local solve was given.
    """

    def run(problem, is_stubborn=False, **options):
        fooled, given = solve(problem(0), starts=1, **options), []

        def solve_and_prove(problem, locally, *rest):
            def missing_at_first(witnesses, refuted, deadline):
                if refuted is None:
                    return fooled
                given.append(witnesses)
                return fooled if is_stubborn else locally(witnesses, refuted, deadline)

            return certificate.solve_and_prove(problem, missing_at_first, *rest)

        monkeypatch.setattr(sys.modules[solve.__module__], "solve_and_prove", solve_and_prove)
        return fooled, solve(problem(1), starts=1, prove=True, **options), given

    return run


@pytest.mark.parametrize("name", MISSED)
def test_a_missed_spike_is_repaired(name, prove_after_a_miss):
    problem, method, optimum = MISSED[name]
    fooled, result, given = prove_after_a_miss(problem, method=method)
    assert fooled.objective < optimum - 0.1
    assert fooled.certificate is None
    assert abs(given[0].item() - np.array([0.9713, 0.7371, 0.3217])).min() < 1e-6
    assert (result.status, result.certificate.status) == ("solved", "proved")
    assert result.objective == pytest.approx(optimum, abs=1e-5)
    assert result.certificate.objective_bound <= result.objective + 1e-5
    assert result.evidence == "local search"  # nothing is proved about optimality
    assert "proved, to within 1e-05" in repr(result)


def test_a_tiny_set_that_was_taken_for_empty_is_found(prove_after_a_miss):
    fooled, result, _ = prove_after_a_miss(
        lambda height: GSIP(objective=(u - 1) ** 2 + w, h=spike(0.3217, height) - 0.5, **BOXES)
    )
    assert fooled.objective == -np.inf
    assert (result.status, result.certificate.status) == ("solved", "proved")
    assert result.objective == pytest.approx(0.3217, abs=1e-5)


def test_a_set_that_is_really_empty_is_proved_so():
    result = solve(GSIP(objective=u + w, h=w * (1 - w) - 0.26, **BOXES), starts=1, prove=True)
    assert (result.objective, result.certificate.status) == (-np.inf, "proved")


def test_a_witness_can_show_that_nothing_is_feasible(prove_after_a_miss):
    _, result, _ = prove_after_a_miss(
        lambda height: GSIP(objective=-u, g=u * (w - 1) + spike(0.3217, 9 * height) - 1, **BOXES)
    )
    assert (result.status, result.certificate.status) == ("no feasible point found", "refuted")


def test_a_refuted_decision_is_no_success_when_time_runs_out(monkeypatch, prove_after_a_miss):
    inspect = certificate.inspect
    monkeypatch.setattr(certificate, "PROOF_SECONDS", 0.0)  # none for the repair; 60 for the proof
    monkeypatch.setattr(certificate, "inspect", lambda *given: inspect(*given[:3], 60, given[4]))
    _, result, _ = prove_after_a_miss(shaking)
    assert (result.status, result.certificate.status) == ("time limit", "refuted")
    assert result.max_violation == result.worst_case.value == result.certificate.violation > 0.5


def test_a_witness_that_changes_nothing_ends_the_solve(prove_after_a_miss):
    _, result, given = prove_after_a_miss(shaking, is_stubborn=True)
    assert (result.status, len(given)) == ("stalled", 1)
    assert result.worst_case.row_points.tolist() == [result.certificate.witness.tolist()]


def test_a_refuted_cost_is_corrected_and_is_no_violation(prove_after_a_miss):
    fooled, result, _ = prove_after_a_miss(costly, is_stubborn=True)
    assert (result.status, result.max_violation) == ("stalled", 0)
    assert result.objective == pytest.approx(fooled.objective + result.certificate.violation)
    assert result.worst_case.objective_w == result.certificate.witness


def test_an_undecided_proof_leaves_a_local_answer_that_says_so():
    problem = GSIP(objective=-u, g=u + ca.log(w) - 1, h=w - 0.5, **BOXES)
    result = solve(problem, starts=1, prove=True)
    assert (result.status, result.certificate.status) == ("solved", "undecided")
    assert "Nothing was proved" in repr(result)


def test_the_global_method_shows_its_own_certificate():
    result = solve(shaking(), method="global", prove=True)
    assert (result.evidence, result.certificate.status) == ("proof", "proved")


def test_bad_input_is_named_before_the_solve():
    with pytest.raises(TypeError, match=r"^prove is 'yes'"):
        solve(shaking(), prove="yes")
    with pytest.raises(ValueError, match="'floor'"):
        solve(GSIP(objective=-u, g=u + ca.floor(w), **BOXES), prove=True, progress=pytest.fail)


@pytest.mark.slow
def test_the_quadrotors_plan_is_proved_with_its_cost():
    result = solve(Quadrotor().problem("rsip"), prove=True, time_limit=600)
    assert (result.status, result.certificate.status) == ("solved", "proved")
    assert result.objective <= result.certificate.objective_bound <= result.objective + 1e-5
