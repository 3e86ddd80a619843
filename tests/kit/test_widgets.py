import json

import matplotlib.style
import numpy as np
import pytest
from jupyter_client.manager import run_kernel

from gsip_helpers.teaching import Choice, Explorer, Slider, SolvePanel, Stepper, figure
from gsip_helpers.teaching.kit import marks
from gsip_helpers.teaching.kit.problem_values import grid
from gsip_helpers.teaching.kit.widgets import live_widgets


def scene():
    fig, ax = figure("A level line.", size=(2, 1.5))
    ax.set(xlim=(0, 1), ylim=(-1, 5))
    drawn = []

    def draw(level, colour="black"):
        if level == 4:
            raise ValueError("<too high>")
        drawn.append(level)
        ax.axhline(level, color=colour)
        return f"level ${level}$"

    return fig, draw, drawn


def caption(widget):
    return widget.caption.outputs[0]["data"]["text/markdown"]


def test_stepper_stops_at_both_ends_and_draws_each_frame_once():
    fig, draw, drawn = scene()
    stepper = Stepper(fig, draw, 3, first=1)
    seen = []
    for text in ("Back", "Forward", "Forward", "Forward", "First", "Last", "Back"):
        stepper.buttons[text].click()
        seen.append((stepper.slider.value, caption(stepper)))
    assert seen == [(k + 1, f"level ${k}$") for k in (0, 1, 2, 2, 0, 2, 1)]
    assert sorted(drawn) == [0, 1, 2]
    assert live_widgets()[-1] is stepper


def test_a_legend_takes_each_label_of_the_first_frame_once_and_stays():
    fig, axes = figure("A limit, and a set that starts empty.", ncols=2, size=(3, 1.5))
    points = grid(([0, 0], [1, 1]), 3)
    marks.widget_legend(fig)
    for ax in axes:
        ax.axhline(0.5, label="limit")

    def draw(k):
        marks.fill(axes[0], points, points[..., 0] + 0.5 - k, "green", label="set")

    stepper = Stepper(fig, draw, 2, still=0)
    assert stepper.frame(1) != stepper.frame(0)
    (legend,) = fig.legends
    assert [text.get_text() for text in legend.texts] == ["set", "limit"]


def test_an_error_is_shown_and_then_cleared():
    fig, draw, _ = scene()
    stepper = Stepper(fig, draw, 5, still=0)
    before = bytes(stepper.picture.value)
    stepper.go_to(4)
    assert "ValueError: &lt;too high&gt;" in stepper.error.value
    assert bytes(stepper.picture.value) == before
    stepper.go_to(1)
    assert stepper.error.value == ""


def test_explorers_made_from_the_same_controls_share_nothing():
    controls = {"level": Slider("a", range(3), 1), "colour": Choice("c", {"R": "red", "B": "blue"})}
    one, other = (Explorer(*scene()[:2], **controls) for _ in range(2))
    pictures = set()
    for state in one.states:
        one.go_to(state)
        pictures.add(bytes(one.picture.value))
    assert len(pictures) == 4
    assert (other.state, caption(other)) == ((1, 0), "level $1$")


def test_slider_values_are_the_numbers_on_its_labels():
    slider = Slider("u", np.linspace(-0.3, 0.3, 7), value=0.11)
    assert slider.values == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert (slider.names[3], slider.start) == ("0", 4)


def test_panel_solves_only_on_request_and_shows_progress():
    fig, draw, drawn = scene()
    during = []

    def compute(progress, level):
        progress("halfway")
        during.append((panel.status.value, panel.button.disabled))
        return level

    panel = SolvePanel(fig, draw, compute, initial=0, level=Slider("a", range(5)))
    panel.controls["level"].index = 2
    assert drawn == [0]
    panel.button.click()
    assert during == [("halfway", True)]
    assert (caption(panel), panel.status.value) == ("level $2$", "Finished.")


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_panel_recovers_from_a_stopped_solve(error):
    def compute(progress, level):
        raise error

    panel = SolvePanel(*scene()[:2], compute, initial=0, level=Slider("a", range(5)))
    panel.button.click()
    assert panel.status.value.startswith("Stopped")
    assert not panel.button.disabled
    assert bool(panel.error.value) == (error is RuntimeError)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: figure(1, 2), "description comes first"),
        (lambda: Slider("u", [1]), "two or more"),
        (lambda: Slider("u", [1, 2], value=3), "must lie within"),
        (lambda: Choice("u", ["a", "b"], value="c"), "must be one of"),
        (lambda: Stepper(*scene()[:2], frames=0), "frames must be positive"),
        (lambda: Stepper(None, print, frames=2), "fig must come from"),
        (lambda: Explorer(*scene()[:2], level=(0, 1)), "name=Slider"),
    ],
)
def test_misuse_is_explained(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_dark_style_changes_no_picture_whenever_it_is_chosen():
    def stepper():
        fig, ax = figure("Words and lines in default colours.", size=(2, 1.5))

        def draw(k):
            ax.text(0.5, 0.5, f"frame {k}")
            ax.bar([0.5], [0.5], hatch="//", label="bar")
            ax.legend()

        return Stepper(fig, draw, 2, still=0)

    light, made_before = stepper().frame(1), stepper()
    with matplotlib.style.context("dark_background"):
        assert made_before.frame(1) == light
        assert stepper().frame(1) == light


MAKE_TWO_WIDGETS = """
from gsip_helpers.teaching import Explorer, Slider, Stepper, figure
display(Explorer(figure("Nothing.", size=(1, 1))[0], lambda u: None, u=Slider("u", [1, 2])))
Stepper(figure("Nothing.", size=(1, 1))[0], lambda k: None, 2)
"""
COUNT_WHAT_IS_KEPT = """
import gc, ipywidgets, matplotlib.figure
kinds = matplotlib.figure.Figure, ipywidgets.Widget
print([sum(issubclass(type(thing), kind) for thing in gc.get_objects()) for kind in kinds])
"""


def test_running_a_cell_again_frees_its_widgets_and_no_others():
    def run(code, cell):
        """As JupyterLab does, which names the cell."""
        content = {"code": code, "silent": False}
        client.shell_channel.send(client.session.msg("execute_request", content, metadata=cell))
        assert client.get_shell_msg(timeout=180)["content"]["status"] == "ok"

    def kept():
        messages = []
        client.execute_interactive("import gc; gc.collect();", output_hook=messages.append)
        client.execute_interactive(COUNT_WHAT_IS_KEPT, output_hook=messages.append)
        return json.loads("".join(message["content"].get("text", "") for message in messages))

    with run_kernel() as client:
        for name in ("one", "other"):
            run(MAKE_TWO_WIDGETS, {"cellId": name})
        figures, widgets = kept()
        for _ in range(2):
            run(MAKE_TWO_WIDGETS, {"cellId": "one"})
        assert figures == 4
        assert kept() == [figures, widgets]
        run("Out[1]", {"cellId": "old"})  # a freed widget still has its picture
