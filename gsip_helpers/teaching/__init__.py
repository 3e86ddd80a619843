"""What the lessons draw and check with: one style, three widgets and the exercise checks.

kit/      what every lesson is built from
lessons/  a folder for each lesson, named like its notebook: its checks, and any figures
"""

from pathlib import Path

from gsip_helpers.teaching.kit.exercises import Exercises, optional_proof, require
from gsip_helpers.teaching.kit.replay import replay
from gsip_helpers.teaching.kit.style import Colour, figure
from gsip_helpers.teaching.kit.trajectories import plot_trajectories
from gsip_helpers.teaching.kit.widgets import (
    Choice,
    Explorer,
    Slider,
    SolvePanel,
    Stepper,
    status_line,
)

__all__ = [
    "Choice",
    "Colour",
    "Exercises",
    "Explorer",
    "Slider",
    "SolvePanel",
    "Stepper",
    "figure",
    "optional_proof",
    "plot_trajectories",
    "replay",
    "require",
    "status_line",
]

# Saved copies of the lessons import modules such as `gsip_helpers.teaching.flight` from here.
# `lessons` and its folders have no __init__.py, so Python joins each with its namesake in `_saved`.
__path__.append(str(Path(__file__).parent / "_saved"))
