"""SIGKILL of the planner at a random moment of a three-stop mission, over DDS in real time.

The mission is latched on `spec_text`. What the robot did is judged on its odometry, by the offline verifier.
"""

from __future__ import annotations

import argparse
import math
from typing import NamedTuple

import numpy as np
from std_msgs.msg import String

from benchmarks.live_robot import LiveRobot, live_robot
from benchmarks.tables import progress, table
from stl_planner import Trace, load_mission
from stl_planner.geometry.measurement import seconds_of
from stl_planner.monitoring.verifier import judge
from stl_planner.msg import PlanStatus
from stl_planner.ros.topics import latched

ROOM = """
robot:
  model: unicycle
  radius: 0.2
  limits: {v: [0, 0.8], omega: [-1.5, 1.5]}
  rate_limits: {v: 1, omega: 3}
regions:
  first: {circle: {center: [1.5, 0], radius: 0.4}}
  second: {circle: {center: [2.5, 1.5], radius: 0.4}}
  third: {circle: {center: [1, 2.5], radius: 0.4}}
"""
DRIVE_TIME = 9.0
"""About the seconds that the mission takes undisturbed."""
CASES = {
    "resumed": "restarted at once",
    "overdue": "restarted after the last deadline",
    "cancelled": "cancelled, killed and restarted",
}
_WATCHED = 3.0
"""Seconds for which the robot is watched after the restarted planner's last word."""


def spec_of(deadline: float) -> str:
    visits = [f"eventually[0,{deadline:g}] {goal}" for goal in ("always[0,1] first", "second", "third")]
    return " and ".join([*visits, "(not second until first)", "(not third until second)"])


class Kill(NamedTuple):
    state: int
    """The planner's last."""
    repeated_visits: int
    clock_error: float
    """The most seconds by which the mission's start has moved."""
    is_false_verdict: bool
    distance: float
    """Metres that the robot has moved since the restart."""


def kill_once(case: str, moment: float, speed: float = 1.0, deadline: float = 30.0) -> Kill:
    """Kills the planner `moment` seconds into the mission."""
    deadline = 14.0 if case == "overdue" else deadline
    with live_robot(ROOM, speed) as robot:
        robot.node.create_publisher(String, "spec_text", latched()).publish(String(data=spec_of(deadline)))
        started = _start_of(robot.until(lambda: next(filter(_has_started, robot.statuses), None)))
        robot.run_to(started + moment)
        if case == "cancelled":
            robot.call(robot.node, "cancel")
        robot.kill_planner()
        robot.run_to(max(robot.states[-1].stamp + 0.1, started + deadline * (case == "overdue")))
        heard = len(robot.statuses)
        robot.start_planner()
        robot.until(lambda: len(robot.statuses) > heard and robot.states[-1].twist == (0, 0, 0))
        restarted = len(robot.states) - 1
        last = robot.until(lambda: next((s for s in robot.statuses[heard:] if s.state >= s.SUCCEEDED), None))
        robot.run_to(robot.states[-1].stamp + _WATCHED)
        mission = load_mission(robot.file, require_spec=False).replace(
            spec=spec_of(deadline), horizon=deadline + 1
        )
    trace = _trace_of(robot, started, deadline)
    x, y = trace.states["x"], trace.states["y"]
    entries = [
        np.diff(region.robustness(x, y) >= 0, prepend=False).sum() for region in mission.regions.values()
    ]
    starts = [_start_of(status) for status in robot.statuses if _has_started(status)]
    is_false = last.state != PlanStatus.CANCELLED and (
        (last.state == PlanStatus.SUCCEEDED) != judge(mission, trace).satisfied
    )
    return Kill(
        last.state,
        # Each entry and each exit is a change.
        sum(max((changes + 1) // 2 - 1, 0) for changes in entries),
        max(abs(start - started) for start in starts),
        is_false,
        max(
            math.dist(state.pose[:2], robot.states[restarted].pose[:2]) for state in robot.states[restarted:]
        ),
    )


def _has_started(status: PlanStatus) -> bool:
    return status.state in (status.PLANNING, status.EXECUTING) or (
        0 < status.mission_time < math.inf and status.state < status.SUCCEEDED
    )


def _start_of(status: PlanStatus) -> float:
    return seconds_of(status.header.stamp) - status.mission_time


def _trace_of(robot: LiveRobot, started: float, seconds: float) -> Trace:
    """The odometry from `started` on. The robot stands where it ended for the rest of so many seconds."""
    states = [state for state in robot.states if state.stamp >= started - 1e-6]
    times = np.array([state.stamp - states[0].stamp for state in states])
    x, y, theta = np.array([state.pose for state in [*states, states[-1]]]).T
    still = np.zeros(len(x))
    times = np.append(times, max(times[-1], seconds) + 1)
    return Trace(times, {"x": x, "y": y, "theta": np.unwrap(theta)}, {"v": still, "omega": still})


def run(options: argparse.Namespace) -> str:
    random, rows = np.random.default_rng(0), []
    for case, words in CASES.items():
        count = options.runs or (1 if options.quick else 20 if case == "resumed" else 10)
        kills = [
            kill_once(case, moment)
            for moment in progress(case, random.uniform(0, DRIVE_TIME, count).tolist())
        ]
        states = [kill.state for kill in kills]
        rows.append(
            [
                words,
                count,
                " / ".join(
                    str(states.count(s))
                    for s in (PlanStatus.SUCCEEDED, PlanStatus.VIOLATED, PlanStatus.CANCELLED)
                ),
                sum(kill.is_false_verdict for kill in kills),
                sum(kill.repeated_visits for kill in kills),
                f"{max(kill.clock_error for kill in kills):.3f}",
                sum(kill.distance > 0 for kill in kills),
            ]
        )
    header = ["planner", "kills", "succeeded / violated / cancelled", "false verdicts", "visits repeated"]
    return table([*header, "clock's error, s", "drove after the restart"], rows)
