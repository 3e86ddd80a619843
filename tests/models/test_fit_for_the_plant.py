"""What makes a plan right for the plant: every instant, noisy sensors, and sets that are sound."""

import os
import pickle
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

from gsip_helpers import solve, to_esip, worst_case
from gsip_helpers.models.control import RobustControl, horizon, simulation, step

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
x, u, w, p, a = (ca.SX.sym(name) for name in "xuwpa")
X, U, W = (ca.SX.sym(name, 2) for name in "XUW")


def build(**changes):
    arguments = {"x": x, "u": u, "w": w, "steps": 2, "x0": 1, "terminal_cost": x**2}
    arguments |= {"u_bounds": (-1, 1), "w_bounds": (-0.1, 0.1)}
    return RobustControl(
        **(arguments | ({} if "ode" in changes else {"step": x + u + w}) | changes)
    )


def throw(**changes):
    """A ball leaves the ground at speed `a`, and peaks at a² / 2 (1 - w), inside its one step."""
    ball = {"x": X, "u": None, "u_bounds": None, "design": a, "design_bounds": (0, 2), "steps": 1}
    ball |= {"x0": [0, a], "ode": [X[1], w - 1], "dt": 3, "terminal_cost": -a}
    return build(**ball | changes)


# Between the nodes.


@pytest.mark.parametrize("integrator", ["rk4", "trapezoidal"])
def test_a_constraint_holds_at_the_worst_instant_which_is_on_no_grid(integrator):
    control = throw(g_between={"ceiling": X[0] - 0.5}, integrator=integrator, substeps=2)
    result = solve(control.problem(), starts=1)
    assert control.design(result.u) == pytest.approx([0.9**0.5], abs=1e-5)
    assert result.worst_case.w == pytest.approx([0.1, 0.9**-0.5 / 3], abs=1e-3)
    assert result.worst_case.name == "ceiling, during step 0"
    worst = control.simulate(result.u, result.worst_case.w)
    assert worst.g[0] == pytest.approx([0], abs=1e-5)
    assert worst.inputs.shape == (1, 1, 0)
    assert control.simulate(control.decision(design=1.1), 0).violated()[0]
    assert control.sample(result.u, runs=3).shape == (3, 1, 1)


def test_a_finer_simulation_shows_what_the_nodes_hide():
    control = throw(g=X[0] - 0.4)
    assert not control.simulate([1]).violated()[0]
    fine, times = control.simulate([1], refine=6), np.linspace(0, 3, 7)
    assert fine.times == pytest.approx(times)
    assert fine.states[0, :, 0] == pytest.approx(times - times**2 / 2)
    assert fine.g[0] == pytest.approx([0.1])
    assert throw(g_between=X[0] - 0.4).simulate([1], refine=6).g[0] == pytest.approx([0.1])


def test_a_finer_simulation_is_more_accurate_and_feedback_still_acts_once_a_step():
    gains = {"feedback": "constant", "gain_bounds": (-1, -1)}
    control = build(ode=u + w - x, dt=0.5, integrator="euler", **gains)
    fine = control.simulate([0, 0], refine=500)
    middle = np.exp(-0.5)
    assert fine.inputs[0, [499, 500, 999], 0] == pytest.approx([0, *[0.5 - middle] * 2], abs=1e-3)
    assert fine.states[0, -1, 0] == pytest.approx(
        middle**2 + (0.5 - middle) * (1 - middle), abs=1e-3
    )


def test_a_sample_keeps_its_runs_where_only_the_instant_is_uncertain():
    control = build(w=None, w_bounds=None, ode=u - x, dt=1, g_between=x - 2)
    assert control.simulate([0, 0], control.sample([0, 0], runs=5)).cost.shape == (5,)


def test_a_closed_loop_reports_the_constraints_between_its_nodes():
    control = build(ode=u + w, dt=1, x0=0, steps=1, terminal_cost=-x, g_between=x - 0.5)
    assert control.receding(1, 0.2).states.g[0] == pytest.approx([0.1], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 4, 5])
@pytest.mark.parametrize(("argument", "cost"), [("g", 0.0162), ("g_between", 0.0342)])
def test_a_point_mass_passes_a_pole(argument, cost, seed):
    state = ca.SX.sym("x", 4)
    control = RobustControl(
        x=state, u=U, w=W, steps=10, x0=[0, 0, 2, 0], u_bounds=(-2, 2), w_bounds=(-0.02, 0.02),
        ode=[state[2:], U + W], dt=0.3,
        stage_cost=0.1 * ca.sumsqr(U), terminal_cost=ca.sumsqr(state[:2] - [6, 0]),
        **{argument: 0.1**2 - ca.sumsqr(state[:2] - [3.3, 0.01])},
    )  # fmt: skip
    result = solve(control.problem(), seed=seed)
    assert result.objective == pytest.approx(cost, abs=1e-4)
    runs = control.simulate(result.u, control.sample(result.u, runs=100), refine=20)
    assert runs.violated().any() == (argument == "g")


# Noise.

NOISY = {"feedback": "constant", "gain_bounds": (-2, 0), "output": 2 * x, "x0": 0}


@pytest.mark.parametrize(("noise", "gain", "miss"), [(0.1, -0.5, 0.15), (0.4, 0, 0.2)])
def test_feedback_pays_only_if_the_noise_is_smaller_than_what_it_corrects(noise, gain, miss):
    """The last state is (1 + 2 K) w0 + K n1 + w1."""
    control = build(**NOISY, noise_bounds=(-noise, noise))
    result = solve(control.problem(), starts=1)
    assert result.objective == pytest.approx(miss**2, abs=1e-5)
    assert control.gains(result.u)[1, 0, 0] == pytest.approx(gain, abs=1e-3)


def test_samples_and_simulations_include_the_noise():
    radius = 0.05 + 0.1 * u**2
    control = build(**NOISY, noise_bounds=(-0.3, 0.3), h=[radius - w, radius + w])
    decision = control.decision(0, gains=-0.5)
    assert control.simulate(decision, 0, noise=[0, 0.2]).states[0, -1] == pytest.approx([-0.1])
    runs = control.simulate(decision, control.sample(decision, runs=100))
    assert runs.admissible.all()
    assert 0.25 < abs(runs.noise).max() <= 0.3
    assert runs.inputs[:, 1] == pytest.approx(-0.5 * (2 * runs.states[:, 1] + runs.noise[:, 1]))


def test_gains_have_a_column_for_each_output():
    control = build(**NOISY | {"x": X, "step": X + u + w, "terminal_cost": X[0], "output": X[1]})
    assert control.gains(control.decision(0)).shape == (2, 1, 1)


# Parameters and names.


def test_parameters_reach_every_part_of_a_model_and_nothing_is_compiled_again():
    def model(value, **options):
        return build(
            x0=value, ode=value * u + w, dt=value, stage_cost=value * u**2, g=value / 2 - x,
            h=[value / 20 - w, value / 20 + w], h_across=lambda xs, us, ws: value / 30 - ws[0],
            **options,
        )  # fmt: skip

    first = model(a, parameters=a, parameter_values=1)
    moved, afresh = first.at(1.5), model(1.5)
    assert moved.problem().compiled is first.problem().compiled
    result = solve(moved.problem(), starts=1)
    assert result.objective == pytest.approx(solve(afresh.problem(), starts=1).objective, abs=1e-5)
    ours, theirs = (c.simulate(result.u, c.sample(result.u, runs=5)) for c in (moved, afresh))
    assert ours.g == pytest.approx(theirs.g)
    assert ours.times == pytest.approx([0, 1.5, 3])
    assert first.simulate(result.u).times == pytest.approx([0, 1, 2])


def test_each_constraint_is_named_with_its_place():
    control = build(
        ode=u + w, dt=1, p=p, p_bounds=(0, 1), feedback="constant", gain_bounds=(-1, 0),
        g={"ceiling": x - 2, "once": p - 2, "power": u**2 - 3},
        g_between=-x, terminal_g={"dock": x},
    )  # fmt: skip
    assert control.problem().g_names == (
        *("ceiling, node 1", "power, step 0", "g_between[0], during step 0"),
        *("ceiling, node 2", "power, step 1", "g_between[0], during step 1"),
        *("lower bound of u[0], step 1", "upper bound of u[0], step 1", "dock, node 2", "once"),
    )
    assert worst_case(control.problem(), [0, 0, 0]).name == "dock, node 2"


# Empty sets, and sets that the box cuts.


def within(radius, **changes):
    return build(**{"x0": 0, "w_bounds": (-1, 1), "h": [radius - w, radius + w]} | changes)


def aiming(*aims):
    return {
        "signal": a,
        "signal_values": [*aims, 0],
        "stage_cost": (u - a) ** 2,
        "terminal_cost": 0,
    }


@pytest.mark.parametrize("restated", [lambda problem: problem, to_esip], ids=["GSIP", "ESIP"])
def test_a_reachable_empty_set_is_reported_with_its_step(restated):
    control = within(0.5 - 0.4 * x, u_bounds=(-1.5, 1.5), g=x - 2.5, **aiming(1.5, -1))
    with pytest.warns(UserWarning, match="empty at step 1") as caught:
        result = solve(restated(control.problem()), method="following", starts=1)
    assert "empty at step 1" in result.message
    assert [warning.filename for warning in caught] == [__file__]


def test_runs_that_vanish_cannot_hide_a_crash():
    control = within(0.5 - 0.4 * x, u_bounds=(-1.5, 1.5), g=x - 1.3, **aiming(1.5, -1))
    with warnings.catch_warnings(record=True, action="always"):
        result = solve(control.problem())
    assert result.u[0] <= 0.8 + 1e-5 or "empty at step 1" in result.message


def test_a_cost_of_minus_infinity_is_no_success():
    control = within(0.1 - 0.3 * x**2, terminal_cost=(x - 2) ** 2)
    with pytest.warns(UserWarning, match="empty at step 1"):
        result = solve(control.problem(), u0=1)
    assert not result.success


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_empty_set_is_found_in_any_units_of_h(unit):
    control = build(x0=0, h=unit * (0.01 - 0.02 * x - w**2), **aiming(0.5, 0))
    with pytest.warns(UserWarning, match="empty at step 1"):
        solve(control.problem(), starts=1)


def test_an_empty_set_that_only_resonant_pushes_reach_is_found():
    spring = {"x": X, "step": [X[1], w - X[0]], "steps": 21, "stage_cost": u**2, "terminal_cost": 0}
    h = [0.1 - w, 0.1 + w, 0.95 - X[0]]  # X[0] reaches 1 under 1 in 1,024 sequences of corners
    with pytest.warns(UserWarning, match="empty at step 20"):
        solve(build(**spring, x0=0, h=h).problem(), starts=1)


@pytest.mark.parametrize(
    ("changes", "where"),
    [
        ({"h": [0.15 + 0.2 * x**2 - w, 0.15 + 0.2 * x**2 + w]}, 1),
        ({"h": 0.35**2 - w**2}, 0),
        ({"w": W, "step": x + u + W[0], "h": (0.15 + 0.1 * x) ** 2 - ca.sumsqr(W)}, 1),
        ({"h": [0.3 - w, 0.05 + w]}, 0),
        ({"w": W, "step": x + u + W[0], "h": ca.DM([0.3, 0.05]) ** 2 - W**2}, 0),
    ],
    ids=["interval", "fixed", "disc", "one side", "one entry"],
)
def test_a_box_that_cuts_the_set_is_reported_with_its_step(changes, where):
    control = build(x0=0, w_bounds=(-0.2, 0.2), **aiming(0.5, 0), **changes)
    with pytest.warns(UserWarning, match=f"w_bounds cut the set that h describes at step {where}"):
        result = solve(control.problem(), starts=1)
    assert f"at step {where}" in result.message


PAIR = {"w": W, "step": x + u + W[0] + W[1]}
SOUND = {
    "empty only out of reach": {"h": [0.1 - 0.1 * x - w, 0.1 - 0.1 * x + w], "w_bounds": (-1, 1)},
    "cut only out of reach": {"h": [0.1 * x**2 - w, 0.1 * x**2 + w]},
    "a cap that h states": {"h": [x + 1 - w, x + 1 + w, 0.1 - w, 0.1 + w]},
    "open on one side": {"h": 0.05 * x - w},
    "a sign": {"h": (0.05 + 0.01 * x) ** 2 - w**2, "w_bounds": (0, 0.1)},
    "no disturbance": {"h": 1 + x - w**2, "w_bounds": (0, 0)},
    "a budget": PAIR | {"h": 0.15 - ca.norm_1(W)},
    "a budget as a parameter": PAIR
    | {"h": p - ca.norm_1(W), "parameters": p, "parameter_values": 0.15},
    "a line": PAIR | {"h_eq": W[0] - (0.05 + x**2) * W[1]},
    "a point": {"h": -((w - 0.1 * x) ** 2)},
    "a budget keeps the state away": {"h": 0.55 - x, "h_across": lambda xs, us, ws: 0.01 - ws},
}


@pytest.mark.parametrize("changes", SOUND.values(), ids=SOUND)
def test_a_sound_model_draws_no_warning(changes):
    result = solve(build(x0=0, **aiming(0.5, 0), **changes).problem(), starts=1)
    assert result.success
    assert "Warning" not in result.message


def test_threads_that_share_a_model_get_their_own_answers():
    control, radii = within(a, parameters=a, parameter_values=0.1), np.linspace(0.1, 0.3, 4)

    def study(radius):
        moved = control.at(radius)
        result = solve(moved.problem(), starts=1, progress=False)
        runs = (moved.sample(result.u, runs=5, seed=seed) for seed in range(30))
        return [result.objective, *(moved.simulate(result.u, run).cost.sum() for run in runs)]

    one_by_one, usual = [study(radius) for radius in radii], sys.getswitchinterval()
    sys.setswitchinterval(1e-6)  # so that the threads interrupt each other's evaluations
    try:
        with ThreadPoolExecutor(len(radii)) as pool:
            assert list(pool.map(study, radii)) == one_by_one
    finally:
        sys.setswitchinterval(usual)


# Awkward inputs.


def test_a_column_is_one_input_for_every_step():
    two = {"u": U, "u_bounds": (-5, 5), "step": x + U[0] + w}
    assert build(**two).decision(ca.DM([1, 2])).tolist() == [1, 2, 1, 2]
    assert build(**two, u0=np.array([[1], [2]])).problem().u0.tolist() == [1, 2, 1, 2]


def test_a_model_and_its_problem_can_be_pickled_after_use():
    control = within(0.05 + a * x**2, parameters=a, parameter_values=0.01, **NOISY | {"x0": 1})
    result = solve(control.problem(), starts=1)
    runs = control.simulate(result.u, control.sample(result.u, runs=3))
    copy, problem = pickle.loads(pickle.dumps((control, control.problem())))
    assert copy.simulate(result.u, runs.disturbances).cost.tolist() == runs.cost.tolist()
    assert solve(problem, starts=1).objective == pytest.approx(result.objective)
    with pytest.warns(UserWarning, match="w_bounds cut"):
        solve(copy.at(1).problem(), starts=1)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send itself this signal")
@pytest.mark.parametrize(
    ("module", "work"),
    [
        (step, lambda: build(ode=u + w, dt=1)),
        (horizon, lambda: build().problem()),
        (horizon, lambda: build().receding(2)),
        (simulation, lambda: build().sample([0, 0])),
    ],
    ids=["model", "problem", "receding", "sample"],
)
@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_that_casadi_swallows_is_not_lost(monkeypatch, module, work):
    def swallow():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("as CasADi reports it") from None

    monkeypatch.setattr(module, "checkpoint", swallow)
    with pytest.raises(KeyboardInterrupt):
        work()


def test_each_implicit_substep_is_not_derived_anew(monkeypatch):
    calls, jacobian = [], ca.jacobian
    monkeypatch.setattr(ca, "jacobian", lambda *both: calls.append(both) or jacobian(*both))
    control = build(ode=u + w - x**3, dt=1, steps=1, integrator="trapezoidal", substeps=120)
    assert len(calls) == 1
    assert control.simulate([0]).states[0, -1] == pytest.approx([3**-0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: build(g_between=x), "^g_between needs"),
        (lambda: build().simulate([0, 0], refine=2), "^refine needs"),
        (lambda: throw().simulate([1], refine=10**6), "^refine is 1000000"),
        (lambda: build().simulate([0, 0], noise=0), "^noise was given"),
        (lambda: build(noise_bounds=(0, np.inf)), "^noise_bounds"),
        (lambda: build(output=u), "^output contains u"),
        (lambda: build(u=None), "^u is missing"),
        (lambda: throw(x0=0).controller(), "^u is missing"),
        (lambda: throw().decision(0, design=1), "^plan goes with u"),
        (lambda: build(parameters=a), "^parameter_values is missing"),
        (lambda: build().at(1), "^values was given, but this problem has no parameters"),
        (lambda: build(parameters=W, parameter_values=[1, 2]).at(1), "^values has 1 numbers"),
        (
            lambda: build(w=None, w_bounds=None, step=x + u, noise_bounds=(0, 1)).problem(),
            "^noise_bounds is the only uncertainty",
        ),
        (lambda: build(ode=u, dt=a, parameters=a, parameter_values=1).at(-1), "^dt can be -1"),
    ],
)
def test_a_bad_argument_is_named(work, message):
    with pytest.raises(ValueError, match=message):
        work()
