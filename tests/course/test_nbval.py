"""nbval really guards the numbers: its sanitiser hides only what is marked."""

import re
import subprocess
import sys

import pytest
from nbval.plugin import get_sanitize_patterns

from gsip_helpers.classroom import lessons
from tests.lesson_runner import SAMPLE


def sanitise(text):
    for pattern, replacement in get_sanitize_patterns(lessons.NBVAL_RULES.read_text()):
        text = re.sub(pattern, replacement, text)
    return text


@pytest.mark.parametrize(
    ("saved", "printed", "same"),
    [
        ("γ ≈ 10.53, safe: True", "γ ≈ 9.98, safe: True", True),
        ("esip    ≈3,012  yes", "esip      ≈998  yes", True),
        ("≈ -1.2e-09", "≈ 3e-11", True),
        ("u = -0.000", "u = 0.000", True),
        ("γ ≈ 10.53, safe: True", "γ ≈ 10.53, safe: False", False),
        ("≈10.53 of 11.04", "≈10.53 of 11.05", False),
        ("≈10.53, 200", "≈10.53, 201", False),
        ("≈ 10.53", "≈ nan", False),
        ("u = 0.5000", "u = 0.5001", False),
        ("u = -0.001", "u = 0.001", False),
        ("ε = 1e-09", "ε = 1e-08", False),
        ("12 rounds", "13 rounds", False),
    ],
)
def test_only_marked_numbers_are_masked(saved, printed, same):
    assert (sanitise(saved) == sanitise(printed)) == same


def test_each_lesson_has_numbers_that_are_compared(path):
    cells = [cell for cell in lessons.read(path).cells if not lessons.has_tag(cell, "progress")]
    printed = "".join(o.get("text", "") for cell in cells for o in cell.get("outputs", []))
    assert re.search(r"\d", sanitise(printed))


@pytest.mark.slow
def test_a_wrong_number_fails_its_cell_and_no_other(tmp_path):
    text = SAMPLE.read_text(encoding="utf-8")
    (tmp_path / "right.ipynb").write_text(text, encoding="utf-8")
    (tmp_path / "wrong.ipynb").write_text(text.replace("201 points", "202 points"), "utf-8")
    options = [
        "--nbval",
        "--nbval-current-env",
        f"--nbval-sanitize-with={lessons.NBVAL_RULES}",
        "-rf",
    ]
    command = [sys.executable, "-m", "pytest", *options, "right.ipynb", "wrong.ipynb"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert re.findall(r"^FAILED (\S+ \d+)", run.stdout, re.MULTILINE) == ["wrong.ipynb::Cell 2"]
