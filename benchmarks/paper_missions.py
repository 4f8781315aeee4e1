"""The missions and figures of Han, Verhagen and Tumova.

The paper is "Exact Smooth Reformulations for Trajectory Optimization Under Signal Temporal Logic
Specifications". Its four linear missions come from stlpy, by Kurtz and Lin.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.io.mission_file import load_mission
from stl_planner.mission.mission import Mission
from stl_planner.resources import config_directory


class Figures(NamedTuple):
    """The paper's objectives and the time of its exact NLP, None where it timed out, then the best known."""

    micp: float | None
    exact: float | None
    smooth: float
    exact_seconds: float | None
    best_known: float


FIGURES = {
    ("two-target", 25): Figures(3.94, 3.94, 4.00, 0.01, 3.9443),
    ("two-target", 50): Figures(1.67, 1.68, 1.70, 5.14, 1.6740),
    ("two-target", 75): Figures(None, 0.96, 0.98, 11.56, 0.9275),
    ("many-target", 25): Figures(6.94, 6.94, 7.08, 0.01, 6.9387),
    ("many-target", 50): Figures(None, 3.32, 3.37, 9.79, 3.2957),
    ("many-target", 75): Figures(None, 2.18, 2.22, 35.55, 2.1695),
    ("narrow-passage", 25): Figures(1.83, 1.83, 1.89, 0.01, 1.8257),
    ("narrow-passage", 50): Figures(0.88, 0.88, 0.92, 8.70, 0.8812),
    ("narrow-passage", 75): Figures(None, 0.53, 0.58, 32.89, 0.5201),
    ("door-puzzle", 25): Figures(27.69, 27.69, 30.10, 0.03, 27.6882),
    ("door-puzzle", 50): Figures(None, 12.58, 14.00, 568.83, 12.1120),
    ("door-puzzle", 75): Figures(None, None, 8.86, None, 7.7896),
}
NAMES = tuple(dict.fromkeys(name for name, _ in FIGURES))
BASE_STEPS = 25
UNICYCLE_BEST_KNOWN = -3.3394
"""The least objective that any method here has reached."""


def paper_mission(name: str, steps: int | None = None) -> Mission:
    """A shipped mission, on a horizon of `steps` if it is given. Only the linear ones can be stretched."""
    mission = load_mission(config_directory() / "missions" / f"{name}.yaml")
    if steps is None or steps == mission.steps:
        return mission
    if name not in NAMES:
        raise ValueError(f"the paper has {name} on {mission.steps} steps only, not {steps}")
    # Windows that close with the horizon move with it. So does two-target's, which leaves room for its wait.
    ends = {"25": steps, "20": steps - 5}
    spec = re.sub(r"\b(25|20)\]", lambda end: f"{ends[end[1]]}]", str(mission.spec))
    return mission.replace(spec=spec, horizon=steps)


def stretched(variables: Floats, steps: int) -> Floats:
    """A double integrator's plan, driven more slowly so that it takes `steps`."""
    samples = np.arange(len(variables))
    at = np.linspace(0, samples[-1], steps + 1)
    slowing = (samples[-1] / steps) ** np.array([0, 0, 1, 1, 2, 2])
    return np.column_stack([np.interp(at, samples, column) for column in variables.T]) * slowing
