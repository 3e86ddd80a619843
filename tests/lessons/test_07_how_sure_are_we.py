import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from gsip_helpers.models.quadrotor import HOVER, Quadrotor
from gsip_helpers.teaching import evidence, optional_proof
from gsip_helpers.teaching.lessons.how_sure_are_we import checks as evidence_checks
from gsip_helpers.teaching.lessons.how_sure_are_we import figures
from tests.lessons.cells import picture, run_cells, shown_by, source_of
from tests.oracles.quadrotor import Oracle


@pytest.mark.parametrize(
    ("name", "right", "wrong", "hint"),
    [
        ("flights", "np.ceil", "np.floor", "too few"),
        ("flights", "int(np.ceil(", "((", "whole number"),
        ("flights", "np.log(risk)", "np.log(1 - risk)", "too few"),
        ("flights", "np.log(1 - p)", "-p", "fewer than"),
        ("grid bound", "+ S / (2 * (n - 1))", "", "your bound"),
        ("grid bound", "(n - 1)", "n", "your bound"),
        ("grid bound", "return g(", "return -1 + 0 * S  # g(", "your bound"),
        ("grid bound", ".max()", "[-1]", "your bound"),
        ("grid bound", ".max()", ".mean()", "your bound"),
        ("grid bound", "2 * (n - 1)", "n - 1", "loose"),
        ("grid bound", "1, n)", "1, 1000)", "more than n points"),
        ("flights", "int(np.ceil(", "1 + int(np.floor(", "fewer than"),
        ("flights", "int(np.ceil(", "np.nan * ((", "finite"),
        ("grid bound", "+ S /", "+ np.nan /", "finite"),
        ("witness", 'while status == "refuted"', "if True", "above 1"),  # one witness only
        ("witness", "0.9999", "0.9", "more power"),
        ("witness", '2.0, "refuted"', "1 / 2, None", "above 1"),  # the peak without its slope
        ("witness", '2.0, "refuted"', "np.nan, None", "finite"),
    ],
)
def test_typical_mistakes_are_rejected(lesson, name, right, wrong, hint):
    code = lesson("07").solution(name)
    assert right in code
    verdict = lesson("07").attempt(name, code.replace(right, wrong))
    assert verdict.status == "failed"
    assert hint in verdict.message


@pytest.mark.parametrize(
    ("name", "printed", "other"),
    [
        ("flights", "int(np.ceil(", "(np.ceil("),
        ("flights", "return int(", "return next(n for n in range(10**5) if (1 - p)**n <= risk) #"),
        ("grid bound", "g(np.linspace(0, 1, n)).max()", "max(g(k / (n - 1)) for k in range(n))"),
        ("grid bound", "S / (2 * (n - 1))", "S * np.diff(np.linspace(0, 1, n))[:1] / 2"),
        ("flights", "np.log(1 - p)", "np.log1p(-p)"),
        ("witness", '2.0, "refuted"', "0.427, None"),
        ("witness", '2.0, "refuted"', "ca.DM(1 / (2 + 0.5 * 0.6823)), None"),
        ("witness", "0.9999", "0.999"),
    ],
)
def test_right_answers_pass_in_any_form(lesson, name, printed, other):
    code = lesson("07").solution(name)
    assert printed in code
    verdict = lesson("07").attempt(name, code.replace(printed, other))
    assert verdict.passed, verdict.message


@pytest.mark.parametrize(
    ("stated", "changed"), [("0.8 *", "0.4 *"), ("LIMIT = 1.0", "LIMIT = 1.2")]
)
def test_the_resonances_picture_follows_the_model(lesson, stated, changed):
    source = source_of(lesson("07"), "def response", "plots.narrow_peak")
    assert source.count(stated) == 1
    models = source, source.replace(stated, changed)
    assert len({picture(shown_by(one, dict(lesson("07").namespace))) for one in models}) == 2


def test_the_saved_copies_last_picture_follows_the_vehicle_and_its_equations():
    quadrotor, cases = Quadrotor(), {"up": (np.ones(20), np.zeros(10))}
    cases["hover"] = (np.full(20, HOVER), np.zeros(10))
    fly = partial(evidence.continuous_flight, quadrotor)
    models = [
        (quadrotor, fly),
        (replace(quadrotor, height_band=(0, 2)), fly),
        (quadrotor, lambda plan, errors: fly(0.9 * plan, errors)),
    ]
    assert len({picture(figures.between_nodes(one, cases, how)) for one, how in models}) == 3


def test_the_check_knows_the_lessons_resonance(lesson):
    names = lesson("07").namespace
    assert names["response"](names["RESONANCE"], 1e-6) == pytest.approx(evidence_checks.PEAK)


def test_the_power_that_the_lesson_prints_is_not_the_exercises_answer(lesson):
    assert not lesson("07").attempt("witness", "power = 0.664").passed
    assert evidence_checks.CHECKS["witness"](0.664)  # but saved copies ask for it


@pytest.mark.parametrize(
    ("offset", "expected"),
    [(0.3, "proved"), (0.26, "proved"), (0.25, "undecided"), (0.2499, "refuted"), (0.2, "refuted")],
)
def test_branch_and_bound_gives_the_verdicts_that_the_text_says(lesson, offset, expected):
    branch_and_bound = lesson("07").namespace["branch_and_bound"]
    status, witness, rounds = branch_and_bound(lambda w: w * (1 - w) - offset, 0, 1)
    assert status == expected
    assert (witness is not None) == (status == "refuted")
    assert witness is None or witness * (1 - witness) > offset
    for boxes in rounds:
        lows, highs, bounds = np.array(sorted((a, b, float(c)) for a, b, c in boxes)).T
        assert [*lows, 1] == [0, *highs], "the boxes must cover the interval"
        peaks = np.clip(0.5, lows, highs)
        assert (bounds >= peaks * (1 - peaks) - offset).all()


@pytest.mark.parametrize("numbers", [{}, {"RESONANCE": 0.31}, {"WIDTH": 1e-9}, {"LIMIT": 0.2}])
def test_the_repair_traps_the_greatest_safe_power(lesson, numbers):
    source = source_of(lesson("07"), "def response", "def excess_at", "MARGIN = ")
    for name, value in numbers.items():
        source = re.sub(f"^{name} = .*", f"{name} = {value}", source, flags=re.MULTILINE)
    names = dict(lesson("07").namespace)
    exec(source, names)
    greatest = names["LIMIT"] / (1.5 + 0.8 * np.exp(-(((names["RESONANCE"] - 0.3) / 0.2) ** 2)))
    assert names["status"] == "proved"
    assert names["trial"] <= greatest <= names["allowed"] + 1e-12 <= 1.002 * greatest


@pytest.mark.slow
def test_without_a_feasible_plan_nothing_is_flown_or_proved(lesson):
    printed = lesson("07").run({"STEPS": 2, "ERROR_LEVEL": 0.9, "CEILING": 0.01}).printed
    assert "needs both plans" in printed
    assert "no solve found one" in printed
    assert "in the band" not in printed


def test_a_resonance_of_no_width_is_refused_in_a_sentence(lesson):
    source = source_of(lesson("07"), "def response").replace("WIDTH = 1e-6", "WIDTH = 0")
    with pytest.raises(AssertionError, match="WIDTH must be positive"):
        exec(source, dict(lesson("07").namespace))


def test_the_repaired_power_is_the_greatest_that_is_safe(lesson):
    pytest.importorskip("maingopy")
    repaired = run_cells(lesson("07"), "def excess_at", "prove=True")["repaired"]
    assert repaired.u[0] == pytest.approx(1 / evidence_checks.PEAK, abs=1e-5)
    assert (repaired.status, repaired.certificate.status) == ("solved", "proved")
    assert repaired.evidence == "local search"


def test_the_continuous_flight_is_the_limit_of_the_oracle():
    rng = np.random.default_rng(0)
    plan, errors = HOVER + rng.normal(0, 0.1, (10, 2)), rng.uniform(-0.05, 0.05, 10)
    fine = Oracle(steps=40_000)
    expected = fine.states(fine.thrusts(plan.repeat(4000, 0), errors.repeat(4000)))[::100]
    for_saved_copies = evidence.continuous_flight(Quadrotor(), plan, errors)
    np.testing.assert_allclose(for_saved_copies, expected, atol=1e-5)


@pytest.mark.parametrize(
    "error", [ImportError("maingopy needs it", name="other"), ValueError("maingopy")]
)
def test_only_a_missing_maingopy_is_forgiven(error):
    with pytest.raises(type(error)), optional_proof():
        raise error
