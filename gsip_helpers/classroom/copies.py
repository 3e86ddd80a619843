"""Write someone's own copy of the lessons and the manual, replacing no file, and open it.

JupyterLab cannot open a file above its own folder. So where the repository has `notebooks/` and
`docs/` side by side, a copy has the lessons at the top and the manual in `manual/` below them.
The links between the two are rewritten to match.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path

from nbformat import NotebookNode

from gsip_helpers import textbook
from gsip_helpers.classroom import lessons

MANUAL = "manual"
LINK = re.compile(r"\[((?:[^\[\]]|\[[^\]]*\])*)\]\((\.\./[^)#]*|\w+\.ipynb)(#[^)]*)?\)")
# JupyterLab's defaults for the course: no question about news. The user's own settings still win.
SETTINGS = Path(__file__).with_name("jupyter")


def write_copy(
    folder: Path,
    edit: Callable[[NotebookNode], NotebookNode] | None = None,
    paths: list[Path] | None = None,
) -> None:
    """The notebooks (by default, the lessons), each as `edit` returns it, and the manual."""
    paths = paths or lessons.lesson_paths()
    pages = [*sorted(lessons.shipped_folder("docs").glob("[!.]*.*")), Path(textbook.__file__)]
    places = {path.name: f"{MANUAL}/{path.name}" for path in pages}
    if edit is None:  # a class is given only some of the lessons, so none of those is linked to
        places |= {path.name: path.name for path in paths}

    notebooks = {}
    for path in paths:
        lesson = lessons.read(path)
        try:
            lesson = edit(lesson) if edit else lesson
        except ValueError as error:
            raise ValueError(f"in {path.name}, {error}") from None
        for cell in lesson.cells:
            if cell.cell_type == "markdown":
                cell.source = _relink(cell.source, places).replace('"../docs/', f'"{MANUAL}/')
        notebooks[path.name] = lessons.as_bytes(lesson)
    _add_files(folder, notebooks, "notebooks")

    manual = {path.name: path.read_bytes() for path in pages}
    for name in filter(lambda name: name.endswith(".md"), manual):
        manual[name] = _relink(manual[name].decode(), places, top="../").encode()
    _add_files(folder / MANUAL, manual, "manual files")


def lessons_with(text: str, folder: Path) -> list[str]:
    """The names of the notebooks in `folder` that contain `text`."""
    paths = lessons.notebooks_in(folder)
    return [path.name for path in paths if text.encode() in path.read_bytes()]


def _add_files(folder: Path, contents: dict[str, bytes], kind: str) -> None:
    """Write the files that `folder` lacks, and name those that it has in another version."""
    folder.mkdir(parents=True, exist_ok=True)
    written, kept = 0, []
    for name, content in contents.items():
        path, draft = folder / name, folder / f".{name}.part"
        if not path.exists():
            draft.write_bytes(content)  # on a full disk, half a file must not pass for their own
            draft.replace(path)
            written += 1
        elif not path.is_file() or path.read_bytes() != content:
            kept.append(name)
    print(f"{written} of {len(contents)} {kind} written to {folder}")
    if kept:
        print(
            f"Kept your own {', '.join(kept)}. For a fresh copy, rename yours and run this again."
        )


def _relink(markdown: str, places: dict[str, str], top: str = "") -> str:
    """A link follows its file to its place below `top`. If it has none, only the words stay."""

    def moved(link: re.Match) -> str:
        words, place, heading = link[1], places.get(Path(link[2]).name), link[3] or ""
        return f"[{words}]({top}{place}{heading})" if place else words

    return LINK.sub(moved, markdown)


def enclosing_copy() -> Path | None:
    """The copy of the lessons that the command was typed in, if any."""
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / MANUAL).is_dir() and lessons_with("gsip_helpers", folder):
            return folder
    return None


def copy_lessons(folder: Path) -> None:
    """The lessons as they are, with their solutions, which a handout must not get back."""
    if lessons_with("exercises.score(", folder):
        print(f"{folder} is a handout, so nothing is added. For the whole course, name a new DIR.")
    else:
        write_copy(folder)


def open_jupyterlab(folder: Path, options: list[str]) -> None:
    """Serve `folder` until interrupted, starting at the first lesson."""
    from jupyter_core.paths import jupyter_runtime_dir
    from jupyterlab.labapp import LabApp

    os.makedirs(jupyter_runtime_dir(), 0o700, exist_ok=True)  # fail here, without a traceback
    names = [path.name for path in lessons.lesson_paths() if (folder / path.name).exists()]
    first = f"--LabApp.default_url=/lab/tree/{min(names, default='')}"
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in options
    settings = filter(None, [os.environ.get("JUPYTER_CONFIG_PATH"), str(SETTINGS)])
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(settings)
    os.chdir(folder)
    root = f"--ServerApp.root_dir={folder}"
    LabApp.launch_instance([root, first, *(["--allow-root"] if as_root else []), *options])
