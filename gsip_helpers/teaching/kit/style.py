"""The look of the course, and how a picture gets into a notebook.

`Colour` gives each meaning one colour, and `figure` makes a figure in the course's style. Such a
figure shows itself when it ends a cell. What it stores reads well with a kernel, without one, and
under nbval.
"""

import base64
import html
import io
import threading
from collections.abc import Callable
from typing import Any

import matplotlib
from cycler import cycler
from IPython.display import display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from PIL import Image

SCREEN_DPI = 96
DRAWING_DPI = 144  # half as sharp again as the screen, for projectors and dense displays

# Widget callbacks may run beside a cell, and Matplotlib's fonts and maths parser are shared.
DRAWING = threading.RLock()


class Colour:
    """One colour per meaning, from Okabe and Ito's palette for colour-blind readers."""

    DECISION = "#0072B2"  # blue: the decision u, and the decision-dependent (ESIP) plan
    ADMISSIBLE = "#56B4E9"  # sky blue: Y(u) and W(x, u)
    FEASIBLE = "#009E73"  # green: the feasible set, and whatever is safe or proved
    VIOLATION = "#D55E00"  # vermilion: the worst case, and whatever breaks a requirement
    SCENARIO = "#E69F00"  # orange: stored scenarios and their constraints
    RELAXATION = "#F0E442"  # yellow, for fills only: what the master problem still allows
    BOUND = "#CC79A7"  # purple: bounds (γ, ε), and the plan for a constant bound
    NOMINAL = "#555555"  # dark grey: the plan that ignores uncertainty
    HOST = "#BBBBBB"  # light grey: the host set, and whatever is only context
    INK = "#000000"  # black: the functions g and h, limits, targets and optima


STYLE: dict[Any, Any] = {
    # The palette needs a white ground, so a dark style's colours give way to Matplotlib's own.
    **{name: value for name, value in matplotlib.rcParamsDefault.items() if name.endswith("color")},
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(
        color=[Colour.DECISION, Colour.SCENARIO, Colour.FEASIBLE, Colour.BOUND, Colour.NOMINAL]
    ),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "font.size": 10.5,
    "grid.color": "#E6E6E6",
    "image.cmap": "cividis",
    "legend.edgecolor": "none",
    "legend.fontsize": 9.5,
    "lines.linewidth": 2,
}


def figure(
    description: str,
    nrows: int = 1,
    ncols: int = 1,
    *,
    size: tuple[float, float] = (7.5, 3.6),
    **subplots: Any,
) -> tuple["LessonFigure", Any]:
    """Like `pyplot.subplots`, in the course's style and with none of pyplot's global figures.

    `description` says in a sentence what the picture shows, for a reader who cannot see it.
    `size` is in inches. Other keywords go to `Figure.subplots`.
    """
    if not isinstance(description, str) or not description:
        raise ValueError('description comes first and is a sentence: figure("What it shows", 1, 2)')
    matplotlib.rcParams.update(STYLE)
    fig = LessonFigure(figsize=size, dpi=DRAWING_DPI, layout="constrained")
    fig.description = description
    FigureCanvasAgg(fig)
    return fig, fig.subplots(nrows, ncols, **subplots)


class LessonFigure(Figure):
    """A figure that a notebook shows, with its description, when it ends a cell."""

    description = ""
    legend_to_come: Callable[[], Legend] | None = None  # for a widget's first frame to make

    @property
    def screen_width(self) -> int:
        return round(self.get_figwidth() * SCREEN_DPI)

    def pixels(self) -> Image.Image:
        """Whatever was last drawn."""
        canvas: Any = self.canvas
        size = canvas.get_width_height()
        return Image.frombuffer("RGBA", size, canvas.buffer_rgba()).convert("RGB")

    def png(self) -> bytes:
        with DRAWING, matplotlib.rc_context(STYLE):
            self.canvas.draw()
            return compact_png(self.pixels())

    def _ipython_display_(self) -> None:
        show_picture(self.png(), self.description, self.screen_width)


WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"

# A notice and a hidden spare picture follow each widget, and a working widget hides both.
NOTICE_STYLE = f"border-left: 4px solid {Colour.SCENARIO}; padding-left: 0.7em"
STILL_NOTICE = (
    f'<div class="gsip-still" style="{NOTICE_STYLE}">This is a still picture. To get its controls, '
    "run the cells in JupyterLab: <b>Run → Run All Cells</b>.</div>"
)

# Most front ends show the stored picture in place of a dead widget. Two need the spare: JupyterLab,
# which says "model not found" in a trusted notebook, and nbgrader's feedback, which shows nothing.
_DEAD = ".jp-OutputArea-child:has(> .lm-Panel.jp-OutputArea-output):not(:has(.gsip-widget))"
_BLANK = ".output_area:has(.output_widget_view)"
_SWAP = (
    f"<style>{_DEAD}:has(+ * .gsip-spare) {{display: none}}"
    f" :is({_DEAD}, {_BLANK}) + * .gsip-spare img {{display: block !important}}</style>"
)


def show_picture(png: bytes, description: str, width: int, model_id: str | None = None) -> None:
    """Show a picture; or the widget `model_id`, with the picture for wherever it cannot run."""
    encoded = base64.b64encode(png).decode()
    data: dict[str, object] = {"image/png": encoded, "text/plain": description}
    if model_id is not None:
        data[WIDGET_VIEW] = {"version_major": 2, "version_minor": 0, "model_id": model_id}
    display(data, raw=True, metadata={"image/png": {"width": width, "alt": description}})
    if model_id is not None:
        spare = (
            f'<div class="gsip-spare" id="spare-{model_id}"><img style="display: none" '
            f'width="{width}" alt="{html.escape(description)}" '
            f'src="data:image/png;base64,{encoded}">{STILL_NOTICE}</div>'
        )
        display({"text/html": _SWAP + spare, "text/plain": ""}, raw=True)


def compact_png(image: Image.Image) -> bytes:
    """About a third of the size, for pictures that are stored: a plot needs few colours."""
    buffer = io.BytesIO()
    palette = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    palette.save(buffer, "png", optimize=True)
    return buffer.getvalue()
