"""Cancels by the action and by the service, over DDS in real time, while a recorder listens.

Each comes from a new DDS participant, as from a command line, at a random moment of a mission. One is lost
unless it is acknowledged, the goal ends as cancelled, and the robot comes to rest and stays so.
"""

from __future__ import annotations

import argparse
import math
import time
from typing import NamedTuple

import numpy as np
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from std_msgs.msg import String
from std_srvs.srv import Trigger

from benchmarks.live_robot import LiveRobot, live_robot
from benchmarks.tables import progress, table
from stl_planner.action import ExecuteMission
from stl_planner.msg import PlanStatus, Spec

FIELD = """
robot: {model: unicycle, radius: 0.2, limits: {v: [0, 0.5], omega: [-1, 1]}}
regions: {far: {circle: {center: [100, 0], radius: 1}}}
"""
WAYS = ("action", "service")
_WATCHED = 0.5
"""Seconds for which the robot must stay at rest."""


class Cancel(NamedTuple):
    way: str
    was_driving: bool
    is_lost: bool
    answer_time: float
    stop_time: float
    """Wall seconds from the request to its answer, and to the last command that moves the robot."""


def cancel_once(robot: LiveRobot, way: str, delay: float) -> Cancel:
    """Sends a goal, and cancels it `delay` seconds after it is accepted."""
    with robot.new_client() as node:
        client, service = (
            ActionClient(node, ExecuteMission, "execute_mission"),
            node.create_client(Trigger, "cancel"),
        )
        robot.until(lambda: client.server_is_ready() and service.service_is_ready())
        goal = robot.answer(client.send_goal_async(ExecuteMission.Goal(text="eventually[0,300] far")))
        due = time.monotonic() + delay
        robot.until(lambda: time.monotonic() >= due)
        was_driving, asked_at = bool(robot.commands) and robot.commands[-1][1], time.monotonic()
        if way == "action":
            is_acknowledged = bool(robot.answer(goal.cancel_goal_async()).goals_canceling)
        else:
            is_acknowledged = robot.answer(service.call_async(Trigger.Request())).success
        answer_time = time.monotonic() - asked_at
        ended = robot.answer(goal.get_result_async())
    wanted = GoalStatus.STATUS_CANCELED if way == "action" else GoalStatus.STATUS_ABORTED
    has_ended = (ended.status, ended.result.status.state) == (wanted, PlanStatus.CANCELLED)
    try:
        answered = robot.states[-1].stamp
        robot.until(lambda: _seconds_at_rest(robot, answered) >= _WATCHED, seconds=20)
    except TimeoutError:
        has_ended = False
    stop_time = max([at - asked_at for at, moves in robot.commands[-500:] if moves] + [0.0])
    return Cancel(way, was_driving, not (is_acknowledged and has_ended), answer_time, stop_time)


def _seconds_at_rest(robot: LiveRobot, since: float) -> float:
    last = robot.states[-1]
    moved = next(
        (s.stamp for s in reversed(robot.states) if s.stamp <= since or s.pose != last.pose), math.inf
    )
    return last.stamp - moved


def cancels(count: int, longest_delay: float = 1.5) -> list[Cancel]:
    delays = np.random.default_rng(0).uniform(0, longest_delay, count).tolist()
    with live_robot(FIELD) as robot, robot.new_client() as recorder:
        feedback = ExecuteMission.Impl.FeedbackMessage
        for kind, topic in (
            (Spec, "spec"),
            (String, "spec_text"),
            (feedback, "execute_mission/_action/feedback"),
        ):
            recorder.create_subscription(kind, topic, lambda _: None, 10)
        return [cancel_once(robot, WAYS[n % 2], delays[n]) for n in progress("cancels", range(count))]


def run(options: argparse.Namespace) -> str:
    made = cancels(options.runs or (6 if options.quick else 100))
    rows = []
    for way in WAYS:
        group = [cancel for cancel in made if cancel.way == way]
        driving = [cancel for cancel in group if cancel.was_driving]
        times = [c.answer_time for c in group], [c.stop_time for c in driving] or [math.nan]
        figures = [f"{1000 * np.median(each):.0f} / {1000 * np.max(each):.0f}" for each in times]
        rows.append([way, len(group), len(driving), sum(cancel.is_lost for cancel in group), *figures])
    header = [
        "by",
        "cancels",
        "while driving",
        "lost",
        "answer, ms: median / most",
        "last motion command, ms",
    ]
    return table(header, rows)
