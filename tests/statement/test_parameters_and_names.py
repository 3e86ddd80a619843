"""Known numbers as symbols, and constraints that have names."""

import pickle

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import ESIP, GSIP, certify, solve, textbook, to_esip, worst_case
from gsip_helpers.solvers import api

u, w, z, a = (ca.SX.sym(name) for name in "uwza")
BOX = {"u": u, "w": w, "u_bounds": (0, 4), "w_bounds": (-2, 2)}


def wall(kind=ca.SX):
    """The largest u that stays behind a wall, when it may be off by a share: wall / (1 + share)."""
    u, w, place, share = (kind.sym(name) for name in ("u", "w", "place", "share"))
    return GSIP(
        **BOX | {"u": u, "w": w},
        objective=-u,
        g={"floor": -1 - u - w, "wall": u + w - place},
        h=[share * u - w, share * u + w],
        parameters=[place, share],
        parameter_values=[3, 0.5],
    )


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_each_copy_is_solved_at_its_own_values_and_all_share_one_model(kind, monkeypatch):
    built, original = [], api.Model
    monkeypatch.setattr(api, "Model", lambda problem: built.append(problem) or original(problem))
    problem, result = wall(kind), None
    for place, share in [(1.5, 0.5), (3.3, 0.1)]:
        result = solve(problem.at([place, share]), u0=result)
        assert result.success
        assert result.u == pytest.approx([place / (1 + share)])
        assert result.history[-1].u == pytest.approx(result.u)
        places = [rule(np.array([1.0])).item() for rule in result.history[-1].rules]
        assert max(places) == pytest.approx(share)  # slack scenarios are kept too, in any order
    assert worst_case(problem, 1).value == pytest.approx(-1.5)
    assert len(built) == 1


def test_the_blocks_hold_the_values_even_after_those_of_the_original_were_read():
    problem = wall()
    for copy, expected in [(problem, -3), (problem.at([1, 0]), -1), (problem, -3)]:
        assert float(ca.Function("g", [copy.u, copy.w], [copy.g])(0, 0)[1]) == expected


@pytest.mark.parametrize(
    "run",
    [
        lambda problem: textbook.solve(problem.at([1.5, 0.5]), starts=1),
        lambda problem: solve(problem.at([1.5, 0.5]), method="nested"),
        lambda problem: solve(to_esip(problem).at([1.5, 0.5]), method="following", starts=1),
        lambda problem: solve(pickle.loads(pickle.dumps(problem)).at([1.5, 0.5]), starts=1),
    ],
)
def test_every_local_method_takes_parameters(run):
    result = run(wall())
    assert result.success
    assert result.u == pytest.approx([1], abs=2e-3)


def test_a_proof_uses_the_values_and_the_names():
    pytest.importorskip("maingopy")
    assert certify(wall(), 1.9).status == "proved"
    assert certify(wall().at([1.5, 0.5]), 1.9).message.startswith("wall = 1.35")


def test_a_parameter_may_size_a_set_that_must_not_move():
    shared = BOX | {"objective": u, "h": a - w, "parameters": a, "parameter_values": 0.5}
    esip = ESIP(**shared, z=z, z_bounds=(0, 0.25), g=w - z - u)
    assert solve(esip.at(1), starts=1).u == pytest.approx([0.75], abs=1e-5)
    sip = GSIP(**shared, g=w - u)
    assert solve(sip.at(1), method="blankenship-falk").u == pytest.approx([1], abs=1e-5)
    assert not api.prepare(sip, "following")[0].conditions.depend_on_u


def test_parameters_do_not_count_toward_the_size_limit():
    data = ca.SX.sym("data", 1200)
    given = {"parameters": data, "parameter_values": np.full(1200, 1e-3)}
    problem = GSIP(**BOX, objective=u, g=w + ca.sum1(data) - u, **given)
    assert solve(problem).u == pytest.approx([3.2])
    assert to_esip(problem).lifted().u.numel() == 1201


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"parameters": a}, "parameter_values is missing"),
        ({"parameter_values": 1}, "has no parameters"),
        ({"parameters": a, "parameter_values": [1, 2]}, "parameter_values has 2 numbers"),
        ({"parameters": a, "parameter_values": np.nan}, "must be finite"),
        ({"parameters": u, "parameter_values": 1}, "repeat a symbol"),
        ({"parameters": 0.5}, "parameters must be a CasADi symbol"),
        ({"g": w - a}, "list it under parameters"),
        ({"g": {1: w - u}}, "keys of g must be names"),
        ({"g": {"roof": w < u}}, "roof is a comparison that does not fit"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        GSIP(**BOX, objective=u, **given)


def test_there_is_a_name_for_each_entry():
    band = ca.le(ca.le(-1, w * u), 1)  # one entry that is read as two
    g = {"one": w - u, "none": [], "pair": [w - 2 * u, w - 3 * u], "band": band}
    names = GSIP(**BOX, objective=u, g=g).g_names
    assert names == ("one", "pair[0]", "pair[1]", "band[0]", "band[1]")
    assert GSIP(**BOX, objective=u, g=w - u).g_names == ("g[0]",)


def test_messages_use_the_names():
    assert "Worst case found: wall = " in repr(worst_case(wall(), 3))
    failed = solve(wall().at([-1, 0.5]), starts=1)
    assert 'in "wall"' in failed.message
    assert failed.worst_case.name == "wall"


def test_each_constraint_has_its_own_worst_point_in_the_users_w():
    pair = ca.SX.sym("w", 2)
    g = [pair[0] - u, -pair[0] - u, -((pair[1] - 0.6) ** 2)]
    problem = GSIP(**BOX | {"w": pair}, objective=u + pair[0], g=g, h_eq=pair[1] - 2 * pair[0])
    expected = np.array([[1, 2], [-1, -2], [0.3, 0.6]])
    assert worst_case(problem, 1).row_points == pytest.approx(expected, abs=1e-4)
