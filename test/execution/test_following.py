"""What the status says of a controller that does not follow, and of a base that does not obey."""

import numpy as np
import pytest

from stl_planner import Robot, Trace
from stl_planner.execution.controller_watch import ControllerWatch
from stl_planner.execution.motion_check import MotionCheck
from stl_planner.execution.status import ErrorCode as Code
from stl_planner.execution.status import ExecutionState as State
from stl_planner.execution.status import ExecutionStatus, PlanCommand, StatusReport
from stl_planner.geometry.pose import Pose
from stl_planner.simulation.actuators import Actuators
from stl_planner.simulation.velocity_base import VelocityBase

PERIOD = 0.05


def faults(command, response, delay=0.0, acceleration=np.inf, noise=0.0, seconds=20):
    """What the check says twice a second, of a base that gets `response` of each command."""
    check, pose, random, said = MotionCheck(), Pose(), np.random.default_rng(0), []
    base = VelocityBase(Actuators(np.array([1, 1, 2]) * acceleration, delay), Robot())
    for tick in range(round(seconds / PERIOD)):
        twist = command(tick * PERIOD)
        check.add(tick * PERIOD, pose.compose(Pose(*random.normal(0, noise, 3))), twist)
        pose = pose.advanced(base.advance(response(twist), PERIOD), PERIOD)
        said += [check.fault()] * (tick % 10 == 0)
    return said


@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_a_late_slow_and_noisy_base_is_in_order(gain):
    def stop_and_go(time):
        return ((1.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.3, 0.0, -1.5), (-0.5, 0.0, 1.0))[int(time / 5)]

    assert not any(faults(stop_and_go, lambda twist: tuple(gain * np.array(twist)), 0.5, 1.0, 0.015))


@pytest.mark.parametrize(
    ("command", "motion", "words"),
    [
        ((0.2, 0.0, 0.0), (0.0, 0.0, 0.0), "forward speed is 0.0 m/s, and 0.2 is commanded"),
        ((0.0, 0.0, 0.0), (0.3, 0.0, 0.0), "forward speed is 0.3 m/s, and 0.0 is commanded"),
        ((0.5, 0.0, 0.5), (0.5, 0.0, -0.5), "turn rate is -0.5 rad/s, and 0.5 is commanded"),
        ((0.0, 0.4, 0.0), (0.0, 0.0, 0.0), "sideways speed is 0.0 m/s, and 0.4 is commanded"),
    ],
)
def test_a_base_that_is_stuck_runs_away_or_is_miswired_is_named_within_four_seconds(command, motion, words):
    said = faults(lambda _: command, lambda _: motion, seconds=6)
    assert not any(said[:7])
    assert all(words in fault for fault in said[8:])


def test_a_stuck_base_is_named_though_its_commands_come_in_pulses():
    assert all(
        faults(lambda time: (0.6 * (time % 1 < 0.7), 0.0, 0.0), lambda _: (0.0, 0.0, 0.0), seconds=6)[8:]
    )


def statuses(seconds, planned=0.5, driven=0.0, heard=lambda time: None, has_listener=True):
    """The planner's, twice a second, for a plan at one speed and a robot at another."""
    watch, reports = ControllerWatch(lambda: has_listener), []
    for time in np.arange(0, seconds, 0.5):
        x, still = driven * time + np.array([0, 10 * planned]), [0, 0]
        trace = Trace([0, 10], {"x": x, "y": still, "theta": still}, {"v": [planned] * 2, "omega": still})
        watch.note_command(PlanCommand("", 100 + time, "map", Robot(), trace), time)
        if status := heard(time):
            watch.hear(status, time)
        reports.append(watch.explained(StatusReport("", State.EXECUTING), time))
    return reports


FOLLOWING = ExecutionStatus(State.EXECUTING)
STOPPED = ExecutionStatus(State.STOPPED, Code.NO_CONTROLLER, "no new state")


@pytest.mark.parametrize(
    "case",
    [
        {"driven": 0.5},
        {"planned": 0.0},
        {"heard": lambda _: FOLLOWING},
        {"heard": lambda time: FOLLOWING if time % 2 else STOPPED},
        {"heard": lambda time: FOLLOWING if time < 1 else None, "driven": 0.5},
    ],
    ids=["another controller", "a wait", "ours", "brief stops", "another takes over"],
)
def test_a_plan_that_is_followed_gets_no_warning(case):
    assert {report.code for report in statuses(10, **case)} == {Code.NONE}


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"planned": 0.0, "has_listener": False}, "nothing subscribes"),
        ({}, "the robot stands still"),
        ({"planned": 0.0, "heard": lambda time: FOLLOWING if time < 1 else None}, "has fallen silent"),
        ({"heard": lambda _: STOPPED}, "is not following the plan: no new state"),
    ],
)
def test_a_plan_that_nobody_follows_is_reported_with_the_cause(case, words):
    first, *_, last = statuses(5, **case)
    assert (first.code, last.state, last.code) == (Code.NONE, State.EXECUTING, Code.NO_CONTROLLER)
    assert words in last.message
