"""A picture of a drive through a scene: the path by speed, the closest encounters, and speeds over time."""

from __future__ import annotations

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from benchmarks.mobile_base import STEP
from benchmarks.scene import Scene
from benchmarks.scene_runs import SceneOutcome

_COLOURS = ("tab:red", "tab:orange", "tab:pink", "tab:brown")
"""One for each encounter, from the closest."""
_APART = 1.5
"""The least seconds between two encounters that are drawn."""
_NEAR = 2.5
"""Metres from the robot within which movers are drawn."""
_TRAIL = 2.0
"""Seconds of a mover's past that are drawn."""


def save_scene_picture(outcome: SceneOutcome, path: str) -> None:
    trial, log = outcome.trial, outcome.log
    scene, radius, top = trial.scene, trial.mission.robot.radius, trial.mission.robot.limits["v"][1]
    times, points = STEP * np.arange(len(log)), log[:, :2] @ [1, 1j]
    gaps = np.array([_gap(scene, time, point) for time, point in zip(times, points, strict=True)]) - radius
    figure = Figure(figsize=(10, 11), layout="constrained")
    floor, speeds = figure.subplots(2, gridspec_kw={"height_ratios": (4, 1)})
    figure.suptitle(
        "\n".join([trial.mission.name, *textwrap.wrap(str(outcome.score), 120, max_lines=3)]), size=10
    )
    for post in scene.posts:
        _disc(floor, post, scene.post_radius, color="0.3")
    for low, high in scene.walls:
        floor.add_patch(Rectangle((low.real, low.imag), (high - low).real, (high - low).imag, color="0.3"))
    for mover in scene.present(0, times[-1]):
        walk = mover.at(times)
        floor.plot(walk.real, walk.imag, color="0.88", linewidth=0.6, zorder=0)
    _disc(floor, trial.goal, trial.tolerance, color="tab:green", alpha=0.3)
    path_dots = floor.scatter(points.real, points.imag, c=log[:, 3], s=6, vmin=0, vmax=top, zorder=3)
    figure.colorbar(path_dots, label="speed, m/s", shrink=0.6)
    for colour, row in zip(_COLOURS, _closest(times, gaps), strict=False):
        label = f"{times[row]:.1f} s, gap {gaps[row]:.2f} m"
        _disc(floor, points[row], radius, color=colour, fill=False, linewidth=1.5, label=label)
        _draw_movers(floor, scene, times[row], points[row], colour)
        speeds.axvline(times[row], color=colour, linewidth=1)
    floor.set(aspect="equal", adjustable="datalim", xlabel="x, m", ylabel="y, m")
    if np.isfinite(gaps).any():
        floor.legend(title="the robot at its closest", fontsize=8)
    speeds.plot(times, log[:, 3], label="v, m/s")
    speeds.plot(times, log[:, 4], label="omega, rad/s", color="0.6", linewidth=0.8)
    speeds.plot(times, np.minimum(gaps, top), label="gap, m", color="tab:green", linewidth=0.8)
    speeds.set(xlabel="time, s")
    speeds.grid(alpha=0.3)
    speeds.legend(fontsize=8, ncol=3)
    figure.savefig(path, dpi=100)


def _disc(axes: Axes, centre: complex, radius: float, **style: object) -> None:
    axes.add_patch(Circle((centre.real, centre.imag), radius, **{"linewidth": 0, **style}))


def _gap(scene: Scene, time: float, point: complex) -> float:
    centres, radii = scene.discs(time)
    return float((np.abs(centres - point) - radii).min(initial=math.inf))


def _closest(times: np.ndarray, gaps: np.ndarray) -> list[int]:
    """The rows of the least gaps, `_APART` from each other, from the least."""
    rows, gaps = [], gaps.copy()
    while np.isfinite(gaps).any():
        rows.append(int(gaps.argmin()))
        gaps[np.abs(times - times[rows[-1]]) < _APART] = math.inf
    return rows


def _draw_movers(axes: Axes, scene: Scene, time: float, robot: complex, colour: str) -> None:
    for mover in scene.present(time):
        trail = mover.at(np.linspace(time - _TRAIL, time, 11))
        if abs(trail[-1] - robot) <= _NEAR:
            _disc(axes, trail[-1], mover.radius, color=colour, alpha=0.5)
            axes.plot(trail.real, trail.imag, color=colour, linewidth=0.8)
