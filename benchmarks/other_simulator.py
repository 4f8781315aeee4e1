"""Drives a mission in ir-sim, which has its own kinematics and its own collision checks."""

from __future__ import annotations

import argparse
import contextlib
import importlib.util
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.scenarios import errand
from stl_planner import Circle, Mission, Navigator, Trace
from stl_planner.monitoring.verifier import Verdict, judge

_PERIOD = 0.1
OBSTACLES = ("lab", "pillar")


def _world(mission: Mission, obstacles: tuple[str, ...]) -> dict:
    robot, bodies = mission.robot, []
    for region in (mission.regions[name] for name in obstacles):
        if isinstance(region, Circle):
            bodies.append(
                {"shape": {"name": "circle", "radius": region.radius}, "state": [*region.center, 0]}
            )
        else:
            bodies.append(
                {"shape": {"name": "polygon", "vertices": region.outline.tolist()}, "state": [0, 0, 0]}
            )
    low, high = zip(robot.limit("v"), robot.limit("omega"), strict=True)
    body = {"kinematics": {"name": "diff"}, "shape": {"name": "circle", "radius": robot.radius}}
    body.update(state=robot.start_state.tolist(), goal=[99, 99, 0], vel_min=list(low), vel_max=list(high))
    return {"world": {"width": 10, "height": 10, "step_time": _PERIOD}, "robot": [body], "obstacle": bodies}


def drive_in_irsim(mission: Mission, obstacles: tuple[str, ...] = OBSTACLES) -> tuple[Verdict, bool]:
    """The verdict on the poses that ir-sim reports, and whether it saw a collision with the named regions."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        import irsim

        path = Path(folder, "world.yaml")
        path.write_text(yaml.safe_dump(_world(mission, obstacles)))
        world = irsim.make(str(path), display=False, disable_all_plot=True, log_level="ERROR")
    navigator = Navigator(mission, replan_period=0.5)
    times = _PERIOD * np.arange(round(mission.horizon / _PERIOD) + 1)
    rows, velocity, has_collided = [], (0.0, 0.0), False
    for now in times:
        pose = world.get_robot_state().ravel()[:3]
        command = navigator.step(now, pose, velocity)
        velocity = command.v, command.omega
        rows.append([*pose, *velocity])
        world.step(np.array(velocity)[:, None])
        has_collided |= bool(world.robot.collision)
    return judge(mission, Trace.of(mission.robot, times, np.array(rows))), has_collided


def run(options: argparse.Namespace) -> str:
    if importlib.util.find_spec("irsim") is None:
        return "### ir-sim\n\nSkipped: ir-sim is not installed."
    verdict, has_collided = drive_in_irsim(errand(0.5))
    return (
        f"### ir-sim\n\nDriven in ir-sim, the errand is {verdict.status} with robustness "
        f"{verdict.robustness:.2f}, and ir-sim reports {'a' if has_collided else 'no'} collision."
    )
