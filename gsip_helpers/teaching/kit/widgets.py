"""The three widgets of the course: a stepper, an explorer and a panel that solves.

Each takes a figure that holds whatever never changes, and a function `draw` that adds one frame's
artists to it and may return a caption in Markdown. The additions are removed after each frame.

`Slider` and `Choice` only describe a control. Each widget builds its own from them, so none is
shared. A control offers a finite list of values, so that every frame can be cached.
"""

import gc
import html
import io
import math
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import ipywidgets
import numpy as np
from IPython import get_ipython
from IPython.display import display
from PIL import Image

from gsip_helpers.teaching.kit.canvas import Canvas
from gsip_helpers.teaching.kit.style import (
    NOTICE_STYLE,
    Colour,
    LessonFigure,
    compact_png,
    show_picture,
)

LABEL_STYLE = {"description_width": "initial"}
CACHED_FRAMES = 200  # for each widget; about 15 MB
Draw = Callable[..., str | None]

# When its kernel goes, Jupyter gives a widget this class, and each part of it a broken-link icon.
# The rules hide those icons, and put a notice in place of the controls.
_CUT_OFF = ".gsip-widget.jupyter-widgets-disconnected"
_RESTART_NOTICE = (
    f"<style>.gsip-notice, {_CUT_OFF} .gsip-controls, {_CUT_OFF}::before, "
    f"{_CUT_OFF} .jupyter-widgets::before {{display: none !important}} "
    f"{_CUT_OFF} .gsip-notice {{display: block !important}}</style>"
    f'<div style="{NOTICE_STYLE}">The kernel has restarted or stopped, so this picture is frozen. '
    "To get its controls back, run the cells again: <b>Run → Run All Cells</b>.</div>"
)

# On a narrow screen a picture shrinks to 570 px, where the widest figure's labels are 9 px high,
# and then scrolls sideways. The rule does the same for the plain figures of a widget's notebook.
_WIDTH_LIMIT = "max(100%, 570px)"
_LEGIBLE_FIGURES = (
    "<style>.jp-Notebook:has(.gsip-widget) .jp-RenderedImage img "
    f"{{max-width: {_WIDTH_LIMIT}}}</style>"
)

_live: list["Viewer"] = []


def live_widgets() -> list["Viewer"]:
    """Every widget of this process, oldest first, for the benchmarks and the static site."""
    return list(_live)


class Control:
    """A label, the values on offer with a name for each, and the position to start at."""

    def __init__(self, label: str, names: list[str], values: list[Any], start: int) -> None:
        if len(set(names)) != len(names) or len(names) < 2:
            raise ValueError(f"{label!r} needs two or more options that read differently: {names}")
        self.label, self.names, self.values, self.start = label, names, values, start

    def build(self) -> ipywidgets.Widget:
        raise NotImplementedError


class Slider(Control):
    """A slider over `values`, such as `np.linspace(0, 1, 21)`, starting nearest to `value`."""

    def __init__(self, label: str, values: Iterable[float], value: float | None = None) -> None:
        # Rounding turns linspace's 0.30000000000000004 and -1e-17 into the numbers on the label.
        numbers = [round(number, 12) + 0 for number in np.array(list(values)).tolist()]
        super().__init__(label, [f"{number:.5g}" for number in numbers], numbers, 0)
        if value is not None:
            if not min(numbers) <= value <= max(numbers):
                raise ValueError(f"value of {label!r} must lie within its values, not at {value}")
            self.start = int(np.argmin(np.abs(np.array(numbers) - value)))

    def build(self) -> ipywidgets.Widget:
        return ipywidgets.SelectionSlider(
            options=self.names, index=self.start, description=self.label, style=LABEL_STYLE
        )


class Choice(Control):
    """A menu of `options`: a list, or a mapping from the name shown to the value passed on."""

    def __init__(
        self, label: str, options: Iterable[Any] | Mapping[str, Any], value: Any = None
    ) -> None:
        keys = list(options)
        values = list(options.values()) if isinstance(options, Mapping) else keys
        if value is not None and value not in keys:
            raise ValueError(f"value of {label!r} must be one of {keys}, not {value!r}")
        start = 0 if value is None else keys.index(value)
        super().__init__(label, [str(key) for key in keys], values, start)

    def build(self) -> ipywidgets.Widget:
        return ipywidgets.Dropdown(
            options=self.names,
            index=self.start,
            description=self.label,
            style=LABEL_STYLE,
            layout={"width": "max-content", "max_width": "100%"},
        )


class Frame(NamedTuple):
    """One picture, with its caption."""

    png: bytes
    caption: str

    def compact_png(self) -> bytes:
        return compact_png(Image.open(io.BytesIO(self.png)))


class Viewer:
    """Controls above a picture, above its caption and any error."""

    def __init__(self, fig: LessonFigure) -> None:
        if not isinstance(fig, LessonFigure):
            raise TypeError("fig must come from gsip_helpers.teaching.figure()")
        self.description, self._width = fig.description, fig.screen_width
        self._canvas = Canvas(fig)
        self.picture = ipywidgets.Image(
            format="png", layout={"width": f"{self._width}px", "max_width": _WIDTH_LIMIT}
        )
        self.caption = ipywidgets.Output(layout={"max_width": f"{self._width}px"})
        self.error = ipywidgets.HTML().add_class("gsip-error")
        self._caption_lines = 0
        self._links: list[ipywidgets.Widget] = []

    def _assemble(self, controls: list[ipywidgets.Widget], first: Frame, still: Frame) -> None:
        row = ipywidgets.HBox(controls, layout={"flex_flow": "row wrap", "grid_gap": "0 1em"})
        row.add_class("gsip-controls")
        notice = ipywidgets.HTML().add_class("gsip-notice")
        scroller = ipywidgets.VBox([self.picture])  # so that the controls stay in view
        self.box = ipywidgets.VBox([notice, row, scroller, self.caption, self.error])
        self.box.add_class("gsip-widget")
        hide_spare = f"<style>#spare-{self.box.model_id} {{display: none}}</style>"
        notice.value = hide_spare + _LEGIBLE_FIGURES + _RESTART_NOTICE
        self.still_frame = still
        self._show(first)
        self._replace_earlier_runs()
        _live.append(self)

    def _replace_earlier_runs(self) -> None:
        """Free the widgets that this cell made before: ipywidgets and `Out` keep them for ever."""
        request = getattr(get_ipython(), "parent_header", {})
        self._cell, self._run = request.get("metadata", {}).get("cellId"), request.get("msg_id")
        for old in live_widgets():
            if self._cell and old._cell == self._cell and old._run != self._run:
                old._free()
                gc.collect()  # a figure's parts refer to one another

    def _free(self) -> None:
        """Keep only the still picture. The figure goes, and so does all that `draw` can reach."""
        _live.remove(self)
        _close(self.box, *self._links)
        still = ("description", "_width", "still_frame")
        self.__dict__ = {name: getattr(self, name) for name in still}

    def _render(self, add: Callable[[], str | None]) -> Frame:
        image, caption = self._canvas.render(add)
        buffer = io.BytesIO()
        image.save(buffer, "png", compress_level=1)  # quickly: a frame is shown, and not stored
        return Frame(buffer.getvalue(), caption)

    def _show(self, frame: Frame) -> None:
        self.picture.value = frame.png
        # The caption's space never shrinks, or the page below would jump at every frame.
        self._caption_lines = max(self._caption_lines, _estimate_lines(frame.caption))
        self.caption.layout.min_height = f"{1.7 * self._caption_lines:.1f}em"
        data = {"text/markdown": frame.caption, "text/plain": frame.caption}
        output = {"output_type": "display_data", "data": data, "metadata": {}}
        self.caption.outputs = (output,) if frame.caption else ()

    @contextmanager
    def _showing_errors(self) -> Iterator[None]:
        """Jupyter hides a callback's exception in its log; put it under the picture instead."""
        self.error.value = ""
        try:
            yield
        except Exception as error:
            summary = html.escape(f"{type(error).__name__}: {error}")
            self.error.value = (
                f'<details style="color: {Colour.VIOLATION}"><summary>The picture was not updated. '
                f"{summary}</summary><pre>{html.escape(traceback.format_exc())}</pre></details>"
            )

    def _ipython_display_(self) -> None:
        model_id = self.box.model_id if self in _live else None
        show_picture(self.still_frame.compact_png(), self.description, self._width, model_id)


def _close(*widgets: ipywidgets.Widget) -> None:
    for widget in widgets:
        looks = [getattr(widget, name) for name in ("layout", "style") if widget.has_trait(name)]
        _close(*getattr(widget, "children", ()), *looks)
        widget.close()


class Stepper(Viewer):
    """Buttons and a slider that step through `draw(0)`, ..., `draw(frames - 1)`.

    It opens at frame 0. Frame `still` is what a reader without a kernel sees. Playing shows a frame
    every `interval` seconds. The slider is called `label`, and counts from `first`.
    """

    def __init__(
        self,
        fig: LessonFigure,
        draw: Draw,
        frames: int,
        *,
        label: str = "step",
        first: int = 0,
        still: int = -1,
        interval: float = 1.0,
    ) -> None:
        if frames < 1 or not -frames <= still < frames:
            raise ValueError(f"frames must be positive and include still; got {frames} and {still}")
        super().__init__(fig)
        self.states = range(frames)
        self.label, self.first, self.interval, self.still = label, first, interval, still % frames
        self.frame = lru_cache(CACHED_FRAMES)(lambda k: self._render(lambda: draw(k)))
        still_frame = self.frame(self.still)

        span = {"value": first, "min": first, "max": first + frames - 1}
        self.slider = ipywidgets.IntSlider(description=label, style=LABEL_STYLE, **span)
        self.slider.observe(self._update, "value")
        steps = {"First": -frames, "Back": -1, "Forward": 1, "Last": frames}  # the ends stop them
        self.buttons = {text: self._button(text, step) for text, step in steps.items()}
        play = ipywidgets.Play(interval=round(1000 * interval), show_repeat=False, **span)
        self._links.append(ipywidgets.jslink((play, "value"), (self.slider, "value")))
        self._assemble([*self.buttons.values(), play, self.slider], self.frame(0), still_frame)

    def go_to(self, state: int) -> None:
        self.slider.value = self.first + state

    def _button(self, text: str, step: int) -> ipywidgets.Button:
        button = ipywidgets.Button(description=text, layout={"width": "auto"})
        button.on_click(lambda _: self.go_to(self.slider.value - self.first + step))
        return button

    def _update(self, _change: object) -> None:
        with self._showing_errors():
            self._show(self.frame(self.slider.value - self.first))


class _WithControls(Viewer):
    """A viewer with named controls. A state is the tuple of their positions."""

    def __init__(self, fig: LessonFigure, controls: dict[str, Control]) -> None:
        if not controls or not all(isinstance(control, Control) for control in controls.values()):
            raise TypeError('give each control as name=Slider("label", values) or name=Choice(...)')
        super().__init__(fig)
        self._offered = controls
        self.controls = {name: control.build() for name, control in controls.items()}

    @property
    def state(self) -> tuple[int, ...]:
        return tuple(control.index for control in self.controls.values())

    def _values(self, state: tuple[int, ...]) -> dict[str, Any]:
        positions = zip(self._offered.items(), state, strict=True)
        return {name: control.values[index] for (name, control), index in positions}


class Explorer(_WithControls):
    """Shows `draw(**values)` whenever one of the named controls moves."""

    def __init__(self, fig: LessonFigure, draw: Draw, /, **controls: Control) -> None:
        super().__init__(fig, controls)
        self.frame = lru_cache(CACHED_FRAMES)(
            lambda state: self._render(lambda: draw(**self._values(state)))
        )
        start = self.state
        # Each control swept in turn, with the others at their starting positions.
        self.states = [start] + [
            (*start[:i], index, *start[i + 1 :])
            for i, control in enumerate(controls.values())
            for index in range(len(control.values))
            if index != start[i]
        ]
        for control in self.controls.values():
            control.observe(self._update, "index")
        self._assemble(list(self.controls.values()), self.frame(start), self.frame(start))

    def go_to(self, state: tuple[int, ...]) -> None:
        for control, index in zip(self.controls.values(), state, strict=True):
            control.index = index

    def _update(self, _change: object) -> None:
        with self._showing_errors():
            self._show(self.frame(self.state))


class SolvePanel(_WithControls):
    """For slow work: the Solve button shows `draw(compute(progress=..., **values))`.

    `progress` takes a line of text to show meanwhile. `initial` is what `compute` would return for
    the starting values; without it, the panel computes that when it is made.
    """

    def __init__(
        self,
        fig: LessonFigure,
        draw: Draw,
        compute: Callable[..., Any],
        /,
        *,
        initial: Any = None,
        **controls: Control,
    ) -> None:
        super().__init__(fig, controls)
        self._draw, self._compute = draw, compute
        self.status = ipywidgets.Label(layout={"width": "100%"}).add_class("gsip-status")
        self.button = ipywidgets.Button(description="Solve", button_style="primary")
        self.button.on_click(self._solve)
        for control in self.controls.values():
            control.observe(lambda _: self._report("Press Solve to use these settings."), "index")
        first = self.frame(self.state) if initial is None else self._render(lambda: draw(initial))
        self._report("Change a setting, then press Solve.")
        self._assemble([*self.controls.values(), self.button, self.status], first, first)

    def _report(self, text: str) -> None:
        self.status.value = text

    def frame(self, state: tuple[int, ...]) -> Frame:
        """Solve for the settings in `state`, and draw the answer. Nothing is cached."""
        outcome = self._compute(progress=self._report, **self._values(state))
        return self._render(lambda: self._draw(outcome))

    def _solve(self, _button: object) -> None:
        inputs = [self.button, *self.controls.values()]
        for control in inputs:
            control.disabled = True
        self._report("Solving…")
        ending = "Stopped. The picture shows the previous answer."
        try:
            with self._showing_errors():
                self._show(self.frame(self.state))
                ending = "Finished."
        except KeyboardInterrupt:
            pass  # the kernel's stop button: the status line says so
        finally:
            self._report(ending)
            for control in inputs:
                control.disabled = False


def _estimate_lines(markdown: str) -> int:
    paragraphs = [paragraph for paragraph in markdown.split("\n\n") if paragraph]
    return sum(3 if "$$" in text else math.ceil(len(text) / 110) + 1 for text in paragraphs)


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """A line of progress that is rewritten in place, and leaves nothing behind in the notebook.

    Write `with status_line() as progress:`, and inside it `solve(problem, progress=progress)`.
    """
    line = display({"text/plain": ""}, raw=True, display_id=True)

    def report(text: str) -> None:
        if line is not None:  # there is none outside IPython
            line.update({"text/plain": text}, raw=True)

    try:
        yield report
    finally:
        report("")
