"""A team's executive as the planner node drives it: robots report at their own times, and jobs take time."""

import math

import numpy as np
import pytest

from stl_planner import Circle, Mission, Robot, Trace, replay
from stl_planner.execution.checkpoint import Resumption
from stl_planner.execution.control.controller import Controller
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand
from stl_planner.execution.team.executive import TeamExecutive
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import STILL
from stl_planner.io.bag import open_bag
from test.support.bags import odometry, record

TICK = 0.05
LIMITS = {"v": (0, 1), "omega": (-2, 2)}
STARTS = {"a": {"x": 0, "y": 0}, "b": {"x": 3, "y": 0.1, "theta": math.pi}}
SWAP = Mission(
    "eventually[0,16] east(a) and eventually[0,16] west(b)",
    robots={
        name: Robot(start=at, radius=0.2, limits=LIMITS, rate_limits={"v": 1}) for name, at in STARTS.items()
    },
    regions={"east": Circle((3, 0), 0.4), "west": Circle((0, 0), 0.4)},
)


class Floor:
    """`a` reports every 0.1 s and `b` every 0.15 s, on a clock 1000 s ahead. Jobs take `latency` s."""

    def __init__(self):
        self.executive, self.ticks, self.job, self.gap = TeamExecutive(SWAP.robot), 0, None, math.inf
        self.executive.set_mission("swap", SWAP, 0.0)
        self.controllers = {name: Controller(robot) for name, robot in SWAP.robots.items()}
        self.poses = {name: robot.pose_at(robot.start_state) for name, robot in SWAP.robots.items()}
        self.twists = dict.fromkeys(STARTS, STILL)
        self.reports, self.latency, self.silent = [], 1.0, set()

    @property
    def now(self):
        return self.ticks * TICK

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            for name, every, offset in (("a", 2, 50), ("b", 3, 1050)):
                if self.ticks % every == 1 and name not in self.silent:
                    self._report(name, self.now + offset, every * TICK)
            self.poses = {name: pose.advanced(self.twists[name], TICK) for name, pose in self.poses.items()}
            self.gap = min(self.gap, math.dist(self.poses["a"][:2], self.poses["b"][:2]) - 0.4)
            self.ticks += 1
            if self.executive.report.state is ExecutionState.SUCCEEDED:
                break

    def _report(self, name, stamp, period):
        executive, state = self.executive, Measurement(stamp, "map", self.poses[name], self.twists[name])
        executive.robots[name].measure(state, self.now)
        if self.job is not None and self.now >= self.job[1]:
            executive.accept(self.job[0].run(), self.now)
            self.job = None
        if (job := executive.poll(self.now)) is not None:
            self.job = job, self.now + self.latency
        for event in executive.drain():
            if isinstance(event, PlanCommand):
                self.controllers[event.name].follow(event)
            else:
                self.reports.append(event)
        self.controllers[name].set_teammates(executive.teammates(name))
        self.twists[name] = self.controllers[name].step(state, period).base[:3]

    def check_success(self):
        assert self.executive.report.state is ExecutionState.SUCCEEDED
        assert math.dist(self.poses["a"][:2], (3, 0)) < 0.4
        assert math.dist(self.poses["b"][:2], (0, 0)) < 0.4
        assert self.gap > 0


def test_robots_on_their_own_clocks_pass_each_other_through_a_pause_and_a_refused_mission():
    floor = Floor()
    floor.run(2)
    assert floor.twists["a"][0] > 0
    floor.executive.set_mission("other", Mission("eventually[0,5] x > 1", Robot()), floor.now)
    floor.executive.set_paused(True, floor.now)
    floor.run(1.5)
    assert floor.twists == dict.fromkeys(STARTS, STILL)
    floor.executive.set_paused(False, floor.now)
    floor.run(10)
    floor.check_success()
    (refusal,) = [each for each in floor.reports if each.code is ErrorCode.BAD_SPEC]
    assert "is for one robot, and this planner serves a and b" in refusal.message


def test_robots_stop_for_a_late_job_and_then_go_on():
    floor = Floor()
    floor.run(1.5)
    floor.latency, floor.silent, floor.twists["b"] = 4.0, {"b"}, STILL
    floor.run(4.5)
    assert floor.executive.report.message == "b is silent; the robots wait for a new plan"
    assert floor.twists["a"] == STILL
    floor.latency, floor.silent = 0.2, set()
    floor.run(10)
    floor.check_success()


def test_another_executive_resumes_from_a_checkpoint():
    floor = Floor()
    floor.run(2.5)
    resumption = Resumption(floor.executive.checkpoint(floor.now), floor.now)
    floor.executive, floor.job = TeamExecutive(SWAP.robot), None
    floor.executive.start_mission("swap", SWAP, floor.now, resumption)
    floor.run(10)
    floor.check_success()
    assert floor.executive.report.mission_time == pytest.approx(floor.now, abs=0.4)


def test_the_guards_alone_keep_two_robots_that_drive_head_on_apart():
    floor, times = Floor(), np.arange(0, 6, 0.5)
    floor.executive.cancel(0.0)
    floor.executive.drain()
    for name, offset in (("a", 50), ("b", 1050)):
        start, robot = floor.poses[name], SWAP.robots[name]
        rows = [(*start.advanced((1, 0, 0), time), 1, 0) for time in times]
        plan = Trace.of(robot, times, np.array(rows))
        floor.controllers[name].follow(PlanCommand("", offset, "map", robot, plan, math.inf))
    floor.run(5)
    assert 0 < floor.gap < 0.3


def test_a_teams_bag_is_replayed_with_plans_for_each_robot(tmp_path):
    mission = SWAP.replace(spec="eventually[0,6] a.x > 1 and eventually[0,6] b.x < 2")
    entries = []
    for time in np.arange(0, 3, 0.25):
        entries.append((time, "a/odom", odometry(9 + time, 0.6 * time, speed=0.6)))
        entries.append((time + 0.1, "b/odom", odometry(9.1 + time, 3 - 0.6 * time, 1, math.pi, 0.6)))
    played = replay(record(tmp_path / "in", entries), mission, out=tmp_path / "out")
    assert played.satisfied
    assert played.trace.robots["a"].states["x"][0] == pytest.approx(0.06)
    with open_bag(tmp_path / "out") as bag:
        assert {"/a/trajectory", "/b/trajectory", "/b/robot_model", "/status"} <= bag.topics.keys()
