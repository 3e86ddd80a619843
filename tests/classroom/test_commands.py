import errno
import os
import re
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from gsip_helpers.__main__ import main
from gsip_helpers.classroom import copies, lessons
from gsip_helpers.models import study
from tests.jupyterlab import LabPage, landing_notebook, serve

ROOT = Path(__file__).parents[2]


@pytest.fixture
def opened(monkeypatch):
    """Stands in for JupyterLab, and records how it was called."""
    calls = []
    monkeypatch.setattr(copies, "open_jupyterlab", lambda *arguments: calls.append(arguments))
    return calls


@pytest.mark.parametrize("command", ["lab", "handout"])
def test_changes_are_kept_and_missing_lessons_restored(command, tmp_path, capsys, opened):
    folder = tmp_path / "week 1" / "leçons"
    assert main([command, str(folder)]) == 0
    written = sorted(folder.glob("*.ipynb"))
    assert [copy.name for copy in written] == [path.name for path in lessons.lesson_paths()]
    changed, deleted, original = written[0], written[1], written[1].read_bytes()
    changed.write_text("my work")
    deleted.unlink()
    capsys.readouterr()

    assert main([command, str(folder)]) == 0
    assert changed.read_text() == "my work"
    assert deleted.read_bytes() == original
    assert f"Kept your own {changed.name}." in capsys.readouterr().out


@pytest.mark.parametrize("command", ["lab", "handout"])
def test_links_in_a_copy_lead_to_files_in_it(command, tmp_path, opened):
    main([command, str(tmp_path)])
    if command == "handout":  # an instructor sets only some of the lessons
        for path in sorted(tmp_path.glob("*.ipynb"))[::2]:
            path.unlink()
    texts = {path: path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.md")}
    for path in tmp_path.glob("*.ipynb"):
        cells = lessons.read(path).cells
        texts[path] = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    targets = set()
    for path, text in texts.items():
        prose = re.sub(r"```.*?```|`.*?`|\$\$.*?\$\$|\$.*?\$", "", text, flags=re.S)
        for link in re.findall(r'(?:\]\(|src=")(?!http|attachment:|#)([^)#"]+)', prose):
            targets.add((path.parent / link).resolve())
    assert tmp_path / "manual" / "install.md" in targets
    assert (tmp_path / "00_start_here.ipynb" in targets) == (command == "lab")
    assert [t for t in targets if not (t.is_file() and t.is_relative_to(tmp_path))] == []


def test_a_link_follows_its_file_or_keeps_its_words(tmp_path):
    def edit(lesson):
        lesson.cells[0].source = (
            "[`u[0]`](../gsip_helpers/textbook.py), [errata](../docs/paper.md#top), "
            "[tests](../tests/), [next](00_start_here.ipynb#Top), $[a, b](x)$"
        )
        return lesson

    copies.write_copy(tmp_path, edit)
    assert lessons.read(tmp_path / "00_start_here.ipynb").cells[0].source == (
        "[`u[0]`](manual/textbook.py), [errata](manual/paper.md#top), tests, next, $[a, b](x)$"
    )
    assert "def solve(" in (tmp_path / "manual" / "textbook.py").read_text(encoding="utf-8")


def test_a_full_disk_leaves_no_half_lesson_to_be_kept(tmp_path, monkeypatch, capsys):
    def write_half(path, content, write=Path.write_bytes):
        write(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full_disk:
        full_disk.setattr(Path, "write_bytes", write_half)
        with pytest.raises(SystemExit, match="2"):
            main(["handout", str(tmp_path)])
    assert "No space left" in capsys.readouterr().err
    main(["handout", str(tmp_path)])
    assert "Kept" not in capsys.readouterr().out
    assert all(lessons.read(tmp_path / path.name).cells for path in lessons.lesson_paths())
    assert not list(tmp_path.glob(".*"))


def test_a_handout_is_refused_where_the_solutions_are(tmp_path, capsys, opened):
    main(["lab", str(tmp_path)])
    with pytest.raises(SystemExit, match="2"):
        main(["handout", str(tmp_path)])
    assert "holds solutions, in 00_start_here.ipynb" in capsys.readouterr().err


def test_lab_brings_no_solutions_back_into_a_handout(tmp_path, capsys, opened):
    main(["handout", str(tmp_path)])
    (tmp_path / "00_start_here.ipynb").unlink()
    main(["lab", str(tmp_path)])
    assert not (tmp_path / "00_start_here.ipynb").exists()
    assert "is a handout" in capsys.readouterr().out
    assert opened == [(tmp_path.resolve(), [])]


@pytest.mark.parametrize("inside", ["mine", "mine/manual"])
def test_lab_typed_inside_a_copy_opens_that_copy(inside, tmp_path, monkeypatch, opened):
    main(["lab", str(tmp_path / "mine")])
    monkeypatch.chdir(tmp_path / inside)
    main(["lab"])
    assert opened[1] == opened[0]
    assert not list(tmp_path.rglob("gsip-lessons"))


def run_command(*words, **environment):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JUPYTER", "XDG"))}
    command = [sys.executable, "-m", "gsip_helpers", *words]
    return subprocess.run(
        command, env=inherited | environment, capture_output=True, text=True, timeout=300
    )


def test_a_folder_whose_name_the_console_cannot_show_is_finished(tmp_path):
    run = run_command("handout", tmp_path / "课程", PYTHONIOENCODING="ascii")
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "课程" / "manual" / "install.md").is_file()


@pytest.mark.skipif(sys.platform == "win32", reason="Jupyter does not use HOME there")
def test_lab_without_a_home_to_write_to_names_the_remedy(tmp_path):
    (tmp_path / "home").touch()  # unlike a read-only folder, a file stops root too
    run = run_command("lab", tmp_path / "mine", "--no-browser", HOME=str(tmp_path / "home"))
    assert "Set HOME" in run.stderr
    assert "Traceback" not in run.stderr


@pytest.mark.parametrize(
    ("words", "folder", "options"),
    [
        ("--no-browser --port=8890", "gsip-lessons", "--no-browser --port=8890"),
        ("--port 8890", "gsip-lessons", "--port=8890"),
        ("mine --port 8890 --no-browser", "mine", "--port=8890 --no-browser"),
        ("--port 8890 mine", "mine", "--port=8890"),
        ("--no-browser mine", "mine", "--no-browser"),
        ("--debug mine --ServerApp.ip 127.0.0.1", "mine", "--debug --ServerApp.ip=127.0.0.1"),
    ],
)
def test_lab_tells_its_folder_from_jupyterlabs_options(
    words, folder, options, tmp_path, monkeypatch, opened
):
    monkeypatch.chdir(tmp_path)
    main(["lab", *words.split()])
    assert opened == [(tmp_path.resolve() / folder, options.split())]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ([], "required"),
        (["handout"], "DIR"),
        (["handout", "out", "--json"], "unrecognized arguments: --json"),
        (["lab", "one", "two"], "unrecognized arguments: two"),
        (["lab", "a file"], "DIR must be a folder"),
        (["study", "--only", "gsip"], "invalid choice"),
    ],
)
def test_bad_arguments_are_named(words, complaint, tmp_path, monkeypatch, capsys, opened):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a file").touch()
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert complaint in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a file"]


def test_study_gets_its_options_and_gives_the_exit_status(monkeypatch):
    monkeypatch.setattr(study, "main", lambda *options: options)
    assert main(["study"]) == (None, False, [])
    for name in study.NAMES:
        assert main(["study", "--only", name, "--json"]) == (name, True, [])


@pytest.mark.browser
@pytest.mark.slow
def test_lab_opens_the_first_lesson_with_its_manual_and_no_news(browser, tmp_path):
    command = ("-m", "gsip_helpers", "lab", "mes leçons")
    with serve(tmp_path, tmp_path / "home", command) as server, browser.new_page() as tab:
        assert landing_notebook(browser, server) == "00_start_here.ipynb"
        page = LabPage(tab, server)
        assert page.default_setting("apputils-extension:notification", "fetchNews") == "false"
        with page.notebook("00_start_here.ipynb"):
            page.locator("a[href*='manual/']").first.click()
            tab.locator(".jp-MarkdownViewer h1").wait_for()
            page.evaluate("jupyterapp.shell.currentWidget.dispose()")


@pytest.mark.slow
@pytest.mark.parametrize("app", ["notebook", "jupyterlab"])
def test_started_as_repo2docker_does_binder_opens_the_first_lesson(app, tmp_path, monkeypatch):
    python = tmp_path / "python"  # for postBuild: it installs nothing, and its prefix is here
    python.write_text(f'#!/bin/sh\necho "{tmp_path}"\n')
    python.chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "binder/postBuild"], cwd=ROOT, env={"PATH": path}, check=True)
    monkeypatch.setenv("JUPYTER_CONFIG_PATH", str(tmp_path / "etc" / "jupyter"))
    command = ("-m", app, "--allow-root", "--ServerApp.default_url=/lab")
    with serve(ROOT, tmp_path / "home", command) as server:
        connection = HTTPConnection(urlsplit(server.url).netloc)
        connection.request("GET", "/")
        address = connection.getresponse().getheader("Location")
    assert urlsplit(address).path == "/lab/tree/notebooks/00_start_here.ipynb"
