"""Find the lessons, read the exercises in them from their cell tags, and check their outputs."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import nbformat
from nbformat import NotebookNode

EXERCISE_PARTS = ("exercise", "starter", "check", "hint", "solution")
PROBLEM_SETS = "problem_sets"
NBVAL_RULES = Path(__file__).with_name("nbval.cfg")


def shipped_folder(name: str) -> Path:
    """The repository's folder `name`: the wheel's copy of it, or the checkout's own."""
    here = Path(__file__).resolve().parent
    return here / name if (here / name).is_dir() else here.parents[1] / name


def lesson_paths() -> list[Path]:
    """The lessons in order."""
    return sorted(shipped_folder("notebooks").glob("[0-9][0-9]_*.ipynb"))


def problem_set_paths() -> list[Path]:
    """The problem sets in order. Neither `lab` nor the site has them: they hold their solutions."""
    return notebooks_in(shipped_folder("notebooks") / PROBLEM_SETS)


def notebooks_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("[!.]*.ipynb") if path.is_file())


def read(path: Path) -> NotebookNode:
    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise ValueError(f"{path} is not a notebook: {error}") from None


def as_bytes(notebook: NotebookNode) -> bytes:
    return f"{nbformat.writes(notebook)}\n".encode()


def write(notebook: NotebookNode, path: Path) -> None:
    path.write_bytes(as_bytes(notebook))


def has_tag(cell: NotebookNode, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


@dataclass
class Exercise:
    """The cells of one exercise. A pencil exercise has no starter and no check."""

    statement: NotebookNode
    starter: NotebookNode | None = None
    check: NotebookNode | None = None
    hint: NotebookNode | None = None
    solution: NotebookNode | None = None

    @property
    def name(self) -> str | None:
        """The name under which it is checked, if it is."""
        call = self.check and re.search(r'exercises\.check\(\s*"([^"]+)"', self.check.source)
        return call[1] if call else None

    @property
    def points(self) -> float:
        """What its heading says, as in "(5 points)", or else 1."""
        stated = re.match(r"\s*.*\((\d+(?:\.\d+)?) points?\)", self.statement.source)
        return float(stated[1]) if stated else 1

    @property
    def solution_code(self) -> str:
        """The Python of the worked solution, exactly as printed."""
        text = self.solution.source if self.solution else ""
        return "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


def exercises_in(notebook: NotebookNode) -> list[Exercise]:
    found: list[Exercise] = []
    for cell in notebook.cells:
        part = next((part for part in EXERCISE_PARTS if has_tag(cell, part)), None)
        if part == "exercise":
            found.append(Exercise(cell))
        elif part is not None:
            if not found or getattr(found[-1], part) is not None:
                raise ValueError(
                    f"this {part} cell needs a cell tagged 'exercise' before it:\n{cell.source}"
                )
            setattr(found[-1], part, cell)
    return found


def check_notebooks(paths: list[Path]) -> int:
    """Run them with nbval. The exit status is 0 if every cell runs, and prints what was saved."""
    for path in paths:
        code = [cell for cell in read(path).cells if cell.cell_type == "code"]
        # nbval would pass a cell that has never been run, whatever it prints.
        if any(cell.source.strip() and cell.execution_count is None for cell in code):
            raise ValueError(f"{path} has cells that were never run. Run them all, and save it.")
    nbval = ["--nbval", "--nbval-current-env", f"--nbval-sanitize-with={NBVAL_RULES}"]
    # Read no settings from the folders around the notebooks, and leave no cache there.
    alone = ["-c", os.devnull, "--rootdir=.", "--noconftest", "-p", "no:cacheprovider"]
    return subprocess.call([sys.executable, "-m", "pytest", "-q", *nbval, *alone, *paths])
