"""Draw many frames of one figure quickly.

Most of Matplotlib's time goes on layout, ticks and labels. They are drawn once, and kept as a
background. A frame is that background with the remaining artists painted over it.
"""

from collections.abc import Callable
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.image import AxesImage
from PIL import Image

from gsip_helpers.teaching.kit.style import DRAWING, STYLE, LessonFigure

# Fills and images sit at or below this zorder, lines and text above it.
BACKGROUND_ZORDER = 1


class Canvas:
    """Renders a figure plus whatever a function adds to it, then takes the additions away."""

    def __init__(self, fig: LessonFigure) -> None:
        self._fig = fig
        self._axes = fig.findobj(Axes)  # insets included
        self._permanent = set(self._artists())
        self._containers = {ax: list(ax.containers) for ax in self._axes}
        self._background: Any = None
        self._background_view: list[tuple] = []

    def render(self, add: Callable[[], str | None]) -> tuple[Image.Image, str]:
        """The picture with `add`'s artists in it, and the caption that `add` returned."""
        with DRAWING, rc_context(STYLE):
            try:
                for ax in self._axes:
                    ax.set_prop_cycle(None)  # default colours must not depend on earlier frames
                caption = add()
                self._paint()
                return self._fig.pixels(), caption if isinstance(caption, str) else ""
            finally:
                for artist in self._artists():
                    if artist not in self._permanent:
                        artist.remove()
                for ax, containers in self._containers.items():
                    ax.containers[:] = containers  # bars would pile up in later legends

    def _artists(self) -> list[Artist]:
        return [child for parent in (self._fig, *self._axes) for child in parent.get_children()]

    def _paint(self) -> None:
        canvas: Any = self._fig.canvas
        if self._background is None:
            self._freeze_layout()
        foreground = self._foreground()
        view = [(ax.axis(), ax.get_xlabel(), ax.get_ylabel()) for ax in self._axes]
        if view != self._background_view:
            self._draw_without(foreground)
            self._background, self._background_view = canvas.copy_from_bbox(self._fig.bbox), view
        canvas.restore_region(self._background)
        for artist in foreground:
            self._fig.draw_artist(artist)

    def _freeze_layout(self) -> None:
        """The first frame settles the legend, the layout and the limits, so that nothing jumps."""
        if self._fig.legend_to_come:
            self._permanent.add(self._fig.legend_to_come())
        self._fig.draw_without_rendering()
        self._fig.set_layout_engine("none")
        for ax in self._axes:
            ax.autoscale(False)

    def _foreground(self) -> list[Artist]:
        artists: list[Artist] = []
        for ax in self._fig.axes:
            hidden = [] if ax.axison and ax.get_frame_on() else list(ax.spines.values())
            artists += [
                child
                for child in sorted(ax.get_children(), key=lambda child: child.get_zorder())
                if not isinstance(child, Axis)
                and child not in hidden
                and (child.get_zorder() > BACKGROUND_ZORDER or child not in self._permanent)
            ]
        artists += self._fig.texts
        artists += [legend for legend in self._fig.legends if legend not in self._permanent]
        return [artist for artist in artists if artist.get_visible()]

    def _draw_without(self, artists: list[Artist]) -> None:
        for artist in artists:
            _leave_out(artist, True)
        try:
            self._fig.canvas.draw()
        finally:
            for artist in artists:
                _leave_out(artist, False)


def _leave_out(artist: Artist, out: bool) -> None:
    # A full draw skips "animated" artists yet still positions them, except that it skips no image.
    if isinstance(artist, AxesImage):
        artist.set_visible(not out)
    else:
        artist.set_animated(out)
