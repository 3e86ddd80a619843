"""The pages that Sphinx's autodoc fills from the docstrings, and their links with the manual."""

import importlib
import inspect
from functools import cache
from pathlib import Path
from types import ModuleType

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import gsip_helpers

LESSONS = "gsip_helpers.teaching.lessons."
PACKAGE = Path(gsip_helpers.__file__).parent
SAVED = PACKAGE / "teaching" / "_saved"
# The pages of docs/ that explain a name. The first that the name starts with counts.
EXPLAINED_IN = {
    "gsip_helpers.certify": ["proofs"],
    "gsip_helpers.solve": ["reference", "methods"],
    "gsip_helpers.textbook": ["paper", "reference"],
    "gsip_helpers.models": ["models"],
    "gsip_helpers.teaching": ["lesson-helpers", "contributing"],
    "gsip_helpers": ["reference"],
}


def public_modules() -> list[ModuleType]:
    """Those that have an `__all__`, but not those that only saved notebooks import."""
    names = [
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        for path in PACKAGE.rglob("*.py")
        # Read, not imported: a private module may need a package that the site does not install.
        if "__all__" in path.read_text(encoding="utf-8") and not path.is_relative_to(SAVED)
    ]
    names.sort(key=lambda name: (name.startswith("gsip_helpers.teaching"), name))  # solvers first
    return [module for module in map(importlib.import_module, names) if hasattr(module, "__all__")]


def write_reference(source: Path) -> list[str]:
    """A page for each public module, but one for all those of the lessons. Return the menu."""
    pages: dict[str, str] = {}
    for module in public_modules():
        name = module.__name__
        if name.startswith(LESSONS):
            page = f"api/{LESSONS}all"
            pages.setdefault(page, _heading("The lessons' figures and checks", "="))
            pages[page] += _heading(name.removeprefix(LESSONS), "-") + _entries(module)
        else:
            pages[f"api/{name}"] = _heading(name, "=") + _entries(module)
    (source / "api").mkdir()
    for page, text in pages.items():
        (source / f"{page}.rst").write_text(text, encoding="utf-8")
    # The menu is too narrow for whole names.
    short = {page: page.removeprefix("api/").removeprefix("gsip_helpers.") for page in pages}
    return [page if LESSONS in page else f"{short[page]} <{page}>" for page in pages]


def _heading(title: str, underline: str) -> str:
    return f"{title}\n{underline * len(title)}\n\n"


def _entries(module: ModuleType) -> str:
    """Name by name, since `automodule` would pass over constants that have no docstring."""
    entries = [f".. automodule:: {module.__name__}"]
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            entries.append(f"The module :py:mod:`{thing.__name__}` has a page of its own.")
        elif inspect.isclass(thing):
            entries.append(f".. autoclass:: {name}\n   :members:\n   :undoc-members:")
        elif callable(thing):
            entries.append(f".. autofunction:: {name}")
        elif isinstance(thing, int | float | str | tuple):
            entries.append(f".. py:data:: {name}\n   :value: {thing!r}")
        else:
            entries.append(f".. py:data:: {name}")
    return "\n\n".join(entries) + "\n\n"


def link_to_manual(
    _app: Sphinx, kind: str, name: str, _thing: object, _options: object, lines: list[str]
) -> None:
    """End the docstring of a function or a class with the pages that explain it."""
    if kind in ("function", "class") and not name.startswith(LESSONS):
        pages = next(pages for start, pages in EXPLAINED_IN.items() if name.startswith(start))
        lines += ["", f"In the manual: {', '.join(f':doc:`/docs/{page}`' for page in pages)}.", ""]


@cache
def _full_names() -> dict[str, str]:
    """For each way in which the manual may write a public name, the name of its entry."""
    full_names: dict[str, str] = {}
    for module in public_modules():
        path = module.__name__
        if path.startswith(LESSONS):
            continue
        full_names[path] = path
        for name in module.__all__:
            spellings = [f"{path}.{name}", f"{path.rpartition('.')[2]}.{name}"]
            # On its own, a word such as `run` or `table` may mean something else.
            if module is gsip_helpers or not (name.isalpha() and name.islower()):
                spellings.append(name)
            full_names |= dict.fromkeys(spellings, f"{path}.{name}")
    return full_names


def link_from_manual(app: Sphinx, page: nodes.document) -> None:
    """Make each public name that the manual sets as code a link to its entry."""
    if not app.env.docname.startswith(("docs/", "README")):
        return
    for paragraph in list(page.findall(nodes.paragraph)):
        row = paragraph.parent.parent  # in a table of modules, it starts with the name's module
        module = row[0].astext() if isinstance(row, nodes.row) else ""
        for code in [child for child in paragraph if isinstance(child, nodes.literal)]:
            name = code.astext().partition("(")[0]
            if target := _full_names().get(f"{module}.{name}") or _full_names().get(name):
                link = pending_xref(
                    "", code.deepcopy(), refdomain="py", reftype="obj", reftarget=target
                )
                paragraph.replace(code, link)
