import gc
import os
import shutil
import signal

import pytest

from gsip_helpers.teaching.kit.widgets import live_widgets
from tests import lesson_runner

# Tests run in parallel, and these small problems gain nothing from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# These need an environment of their own; .ci/run builds it, and names them.
collect_ignore = ["installed"]

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")


@pytest.fixture(scope="session")
def lesson():
    """`lesson("03").attempt(name, code)` is a verdict; `lesson("03").solution(name)` is code."""
    return lesson_runner.load


@pytest.fixture(autouse=True)
def _free_widgets():
    """A live widget holds on to every variable of the lesson that made it."""
    earlier = live_widgets()  # those of fixtures that outlast this test
    yield
    if made := [widget for widget in live_widgets() if widget not in earlier]:
        for widget in made:
            widget._free()
        gc.collect()


@pytest.fixture
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored, which would hang a test of it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        reason = "no Chromium or Chrome on PATH: install one, or set CHROMIUM to its path"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield chromium
        chromium.close()
