"""The command line: python -m gsip_helpers {lab, handout, nbgrader, check, study}."""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

LAB = "gsip-lessons"


def margin(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError(
            f"{text} is no margin. Give a number above 0, such as 1e-4."
        )
    return float(text)


def notebook(text: str) -> Path:
    if not (text.endswith(".ipynb") and Path(text).is_file()):
        raise argparse.ArgumentTypeError(f"{text} is no notebook. Name a file that ends in .ipynb.")
    return Path(text).absolute()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m gsip_helpers",
        description="A course on generalized semi-infinite programming.",
    )
    commands = parser.add_subparsers(dest="command", required=True)

    lab = commands.add_parser(
        "lab",
        help="put the lessons in a folder and open JupyterLab",
        epilog="Existing files are kept. Other options, such as --no-browser or --port 8890, go to "
        "JupyterLab.",
    )
    lab.add_argument("folder", metavar="DIR", nargs="?", default=LAB, help="default: %(default)s")

    handout = commands.add_parser("handout", help="write the lessons without their solutions")
    handout.add_argument("folder", metavar="DIR", help="existing files in it are kept")
    handout.add_argument(
        "--from",
        dest="source",
        metavar="FOLDER",
        help="take its notebooks in place of the lessons; 'problem_sets' names the course's four",
    )
    commands.add_parser("nbgrader", help="run a command of nbgrader, set up to mark a handout")

    check = commands.add_parser("check", help="run notebooks, and compare with their saved outputs")
    check.add_argument("notebooks", metavar="NOTEBOOK", nargs="+", type=notebook)

    study = commands.add_parser("study", help="solve the paper's four quadrotor problems")
    study.add_argument("--json", action="store_true", help="print JSON instead of a table")
    study.add_argument(
        "--only",
        choices=["esip", "sip1", "sip2", "rsip", "paper"],
        help="solve just one; 'paper' is the true set, by the paper's fixed scenarios",
    )
    study.add_argument(
        "--epsilon",
        type=margin,
        nargs="+",
        default=[],
        help="also solve the paper's ESIP with these margins",
    )
    return parser


def join_values(words: list[str]) -> list[str]:
    """Write JupyterLab's `--port 8890` as `--port=8890`, so that no value is taken for a folder."""
    from jupyter_server.serverapp import ServerApp
    from jupyterlab.labapp import LabApp

    without_value = {*ServerApp().flags, *LabApp().flags, "h", "help", ""}
    joined = words[:1]
    for word in words[1:]:
        last = joined[-1]
        wants_value = last.startswith("-") and "=" not in last
        if wants_value and last.lstrip("-") not in without_value and not word.startswith("-"):
            joined[-1] = f"{last}={word}"
        else:
            joined.append(word)
    return joined


def main(argv: list[str] | None = None) -> int:
    parser = build_parser()
    argv = sys.argv[1:] if argv is None else argv
    if argv[:1] == ["nbgrader"]:
        if find_spec("nbgrader") is None:
            parser.error(f"nbgrader is missing. Run: {sys.executable} -m pip install nbgrader")
        from gsip_helpers.classroom.marking import run_nbgrader

        run_nbgrader(argv[1:])
        return 0
    arguments, extra = parser.parse_known_args(join_values(argv) if argv[:1] == ["lab"] else argv)
    if any(arguments.command != "lab" or not word.startswith("-") for word in extra):
        parser.error(f"unrecognized arguments: {' '.join(extra)}")

    # Each command imports what it needs, so that none waits for the others' libraries.
    if arguments.command == "study":
        from gsip_helpers.models import study

        return study.main(arguments.only, arguments.json, arguments.epsilon)

    from gsip_helpers.classroom import copies, handout, lessons

    if arguments.command == "check":
        if find_spec("nbval") is None:
            parser.error(f"nbval is missing. Run: {sys.executable} -m pip install nbval")
        try:
            return lessons.check_notebooks(arguments.notebooks)
        except ValueError as error:
            parser.error(str(error))

    if hasattr(sys.stdout, "reconfigure"):  # the console may lack the letters of DIR
        sys.stdout.reconfigure(errors="backslashreplace")
    folder = Path(arguments.folder).expanduser().resolve()
    if (arguments.command, arguments.folder) == ("lab", LAB):
        folder = copies.enclosing_copy() or folder
    try:
        if arguments.command == "lab":
            copies.copy_lessons(folder)
        else:
            handout.write_handout(folder, arguments.source)
    except ValueError as error:
        parser.error(str(error))
    except OSError as error:
        parser.error(f"DIR must be a folder that can take the lessons: {error}")
    if arguments.command == "lab":
        try:
            copies.open_jupyterlab(folder, extra)
        except OSError as error:
            parser.error(f"JupyterLab stopped: {error}. Set HOME to a folder you can write to.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
