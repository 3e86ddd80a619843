"""Run by `.ci/run oldest`, where the wheel is all there is of the package and the lessons."""

import json
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import gsip_helpers
from gsip_helpers.classroom import copies, lessons
from tests.jupyterlab import serve
from tests.lesson_runner import fill_in_solutions
from tools.refresh import execute

# No browser here: ipywidgets 7 belongs with Colab's front end, not JupyterLab 4's.
USE_EVERYTHING = """
from gsip_helpers.teaching.kit.widgets import SolvePanel, live_widgets

assert all(verdict.passed for verdict in exercises.verdicts.values()), exercises.verdicts
assert live_widgets()
for widget in live_widgets():
    pictures = {bytes(widget.picture.value)}
    if isinstance(widget, SolvePanel):
        for control in widget.controls.values():
            control.index += -1 if control.index else 1
        moves = [widget.button.click]
    else:
        some = widget.states[:: 1 + len(widget.states) // 6]
        moves = [lambda state=state: widget.go_to(state) for state in some]
    for move in moves:
        move()
        assert not widget.error.value, widget.error.value
        pictures.add(bytes(widget.picture.value))
    assert len(pictures) > 1, widget.description
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the `lab` command put the lessons."""
    outside = tmp_path_factory.mktemp("outside")
    command = ("-m", "gsip_helpers", "lab", "mes leçons")
    with serve(outside, tmp_path_factory.mktemp("home"), command):
        return outside / "mes leçons"


def test_the_wheel_carries_the_lessons_and_the_manual(folder):
    assert Path(gsip_helpers.__file__).is_relative_to(sys.prefix)
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"\(notebooks/(\w+\.ipynb)\)", readme))
    assert {path.name for path in folder.glob("*.ipynb")} == listed
    assert (folder / "manual" / "install.md").is_file()
    assert list(copies.SETTINGS.rglob("*.json"))


def test_the_wheel_hands_out_the_problem_sets_and_checks_one(tmp_path):
    command = [sys.executable, "-m", "gsip_helpers"]
    subprocess.check_call([*command, "handout", "out", "--from", "problem_sets"], cwd=tmp_path)
    assert sorted(path.name[0] for path in tmp_path.glob("out/*.ipynb")) == list("1234")
    subprocess.check_call([*command, "check", lessons.problem_set_paths()[0]], cwd=tmp_path)


def test_the_study_runs(tmp_path):
    command = [sys.executable, "-m", "gsip_helpers", "study", "--json"]
    study = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert sorted(study) == ["esip", "rsip", "sip1", "sip2"]
    for name in ("esip", "rsip"):
        assert study[name]["success"]
        assert study[name]["violations"] == 0


def test_the_papers_method_runs(tmp_path):
    command = [sys.executable, "-m", "gsip_helpers", "study", "--only", "paper", "--json"]
    summary = json.loads(subprocess.check_output(command, cwd=tmp_path))["paper"]
    assert (summary["success"], summary["violations"]) == (True, 0)


@pytest.mark.parametrize("name", [path.name for path in lessons.lesson_paths()])
def test_lesson_runs_with_its_solutions_and_widgets(folder, name):
    notebook = lessons.read(folder / name)
    fill_in_solutions(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(USE_EVERYTHING))
    execute(notebook, folder)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
