"""`delivery` in MuJoCo: through `Navigator`, and through the ROS nodes in real time."""

from __future__ import annotations

import argparse
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.drivers import TimedNavigator
from benchmarks.errands import delivery, start_of
from benchmarks.mobile_base import MobileBase
from benchmarks.runs import SCORE_HEADER, Outcome, Run, Score, for_seeds, score_cells
from benchmarks.tables import report, table
from stl_planner import Mission
from stl_planner.resources import mission_path


def random_base(mission: Mission, seed: int) -> MobileBase:
    """A base on the mission's map and near its start. The seed sets its mass, friction, pose and noise."""
    from benchmarks.mujoco_base import MujocoBase

    random, grid = np.random.default_rng(seed), mission.map.grids[0]
    return MujocoBase(
        (start_of(mission) + random.uniform(-1, 1, 3) * [0.15, 0.15, 0.5]).tolist(),
        random,
        noise=random.uniform(0.005, 0.02),
        radius=mission.robot.radius,
        mass=random.uniform(3, 9),
        friction=random.uniform(0.4, 1.0),
        blocked=grid.blocked,
        resolution=grid.resolution,
        origin=grid.origin,
    )


def mujoco_outcome(seed: int) -> Outcome:
    mission = delivery()
    return Run(mission, random_base(mission, seed), TimedNavigator(mission, seed=seed)).finish()


def ros_outcome(seed: int) -> Outcome:
    """It takes the mission's own time, and no two runs are the same."""
    from benchmarks.ros_bridge import ODOMETRY_PERIOD, running_nodes

    mission = delivery()
    base = random_base(mission, seed)
    with running_nodes(Path(mission_path("delivery")), mission) as bridge:
        outcome = Run(mission, base, bridge, ODOMETRY_PERIOD).finish()
    # Two commands may come between two readings, and would then look like one jump.
    return replace(outcome, rate_breaks=[])


def _mujoco_score(seed: int) -> Score:
    return Score.of(mujoco_outcome(seed))


def _row(title: str, name: str, scores: list[Score]) -> list[object]:
    return [title, *score_cells(name, scores), sum(score.contacts for score in scores)]


def run(options: argparse.Namespace) -> str:
    if find_spec("mujoco") is None:
        return "### Real physics\n\nSkipped: MuJoCo is not installed."
    scores = for_seeds("mujoco", _mujoco_score, options.runs or (2 if options.quick else 20))
    header = ["`delivery` in MuJoCo, through", *SCORE_HEADER, "contacts"]
    rows, notes = [_row("`Navigator`", "mujoco", scores)], []
    if find_spec("rclpy") is None or find_spec("stl_planner.msg") is None:
        notes.append("The run through the nodes is skipped: ROS is not installed.")
    else:
        report("ros: one run in real time")
        rows.append(_row("the ROS nodes, in real time", "ros", [Score.of(ros_outcome(0))]))
        rows[-1][header.index("commands over the rate limits")] = "-"
    return "\n\n".join(["### Real physics", table(header, rows), *notes])
