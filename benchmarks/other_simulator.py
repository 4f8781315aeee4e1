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
from stl_planner import Circle, Mission, Trace
from stl_planner.execution.controller import Controller
from stl_planner.execution.executive import Executive
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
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
    executive, controller = Executive(ExecutionOptions(replan_period=0.5)), Controller()
    executive.set_mission(mission.name, mission, 0.0)
    times = _PERIOD * np.arange(round(mission.horizon / _PERIOD) + 1)
    rows, twist, has_collided = [], (0.0, 0.0, 0.0), False
    for now in times:
        pose = Pose(*world.get_robot_state().ravel()[:3].tolist())
        # A stamp of zero would mean an unstamped message.
        executive.measure(Measurement(now + 1, mission.frame, pose, twist), now)
        for event in executive.step(now):
            if isinstance(event, PlanCommand):
                controller.follow(event)
        twist = controller.twist(now + 1, pose, _PERIOD)
        rows.append([*pose, twist[0], twist[2]])
        world.step(np.array([[twist[0]], [twist[2]]]))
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
