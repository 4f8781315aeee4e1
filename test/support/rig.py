"""An executive, a controller and a robot on one simulated clock. Solves take as long as a test says."""

import math

import numpy as np

from stl_planner.execution.control.controller import Controller
from stl_planner.execution.executive import Executive
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand, StatusReport
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose, wrapped
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.verifier import judge
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import Grid, OccupancyMap
from stl_planner.world.regions import Box, Circle
from test.support.statuses import contradiction_in

MODELS = ("unicycle", "double_integrator")
LIMITS = {
    "unicycle": {"v": (-1, 1), "omega": (-1.5, 1.5)},
    "double_integrator": {"vx": (-1, 1), "vy": (-1, 1), "ax": (-1, 1), "ay": (-1, 1)},
}
REGIONS = {
    "a": Circle((3, 0), 0.6),
    "b": Circle((3, 3), 0.6),
    "home": Circle((0, 0), 0.6),
    "far": Circle((14, 0), 0.6),
    "wall": Box((1, 2), (0.8, 2.2)),
}
ENDINGS = (ExecutionState.SUCCEEDED, ExecutionState.VIOLATED)


def mission(spec, model="unicycle", regions=None, start=None, limits=None, **keys):
    robot = Robot(model, limits={**LIMITS[model], **(limits or {})}, radius=0.2, start=start)
    return Mission(spec, robot, regions={**REGIONS, **(regions or {})}, **keys)


def room(*blocks):
    """From -2 to 8 m on both axes, with the given ((x0, x1), (y0, y1)) occupied."""
    cells = np.zeros((100, 100), dtype=np.int8)
    for block in blocks:
        (left, right), (bottom, top) = np.round((np.array(block) + 2) * 10).astype(int)
        cells[bottom:top, left:right] = 100
    return OccupancyMap(Grid(cells, 0.1, (-2, -2, 0)))


class Rig:
    """`latency(job)` gives a solve's seconds, and `sense(measurement)` what the executive gets, or None."""

    def __init__(self, task, period=0.25, latency=lambda job: 0.0, explainer=None, **options):
        self.task, self.period, self.latency, self.sense = task, period, latency, lambda measured: measured
        self.executive = Executive(ExecutionOptions(replan_period=period, **options), task.frame, explainer)
        self.controller, self.robot = Controller(task.robot), task.robot
        self.state, self.inputs = task.robot.start_state, np.zeros(2)
        self.ticks, self.stamp_offset, self.is_held, self.allows_faults = 0, 1000.0, False, False
        self.events, self.jobs, self.rows, self._running = [], [], [], []
        self._last_command = None
        self.start()

    def start(self):
        self.executive.set_mission("one", self.task, 0.0)

    now = property(lambda self: self.ticks * self.period)
    place = property(lambda self: self.state[:2])
    report = property(lambda self: self.executive.report)
    reports = property(lambda self: [event for event in self.events if isinstance(event, StatusReport)])
    commands = property(lambda self: [event for event in self.events if isinstance(event, PlanCommand)])
    stops = property(lambda self: [command for command in self.commands if command.trace is None])
    states = property(lambda self: {report.state for report in self.reports})
    codes = property(lambda self: {report.code for report in self.reports})
    places = property(lambda self: np.array(self.rows)[:, :2])

    def first(self, wanted):
        return next(report for report in self.reports if report.state is wanted or report.code is wanted)

    def verdict(self, task=None):
        """The verifier's, on what the robot really did."""
        trace = Trace.of(self.robot, self.period * np.arange(len(self.rows)), np.array(self.rows))
        return judge(task or self.task, trace)

    def measurement(self):
        if self.robot.model.name == "unicycle":
            pose, twist = Pose(*self.place, wrapped(self.state[2])), (self.inputs[0], 0.0, self.inputs[1])
        else:
            pose, twist = Pose(*self.place), (*self.state[2:], 0.0)
        return Measurement(self.now + self.stamp_offset, "map", pose, twist)

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / self.period)):
            self.tick()
            if until():
                break
        return self

    def finish(self, seconds=60):
        """Runs until the robot has nothing more to do, and gives the state that it ends in."""
        self.run(seconds, lambda: self.executive.supervisor is not None and self.executive.supervisor.is_over)
        return self.report.state

    def tick(self):
        measured = self.measurement()
        heard = self.sense(measured)
        if heard is not None:
            self.executive.measure(heard, self.now)
        self._solve()
        self.collect()
        inputs = self.controller.step(measured, self.period, np.append(self.state, self.inputs)).inputs
        self.inputs = np.array(inputs) * (not self.is_held)
        self.rows.append(np.concatenate([self.state, self.inputs]))
        self.state = self.robot.dynamics.step(self.state[None], self.inputs[None], np.array([self.period]))[0]
        self.ticks += 1

    def collect(self):
        for event in self.drain():
            if isinstance(event, PlanCommand):
                before, self._last_command = self._last_command, event
                assert event.trace is not None or before is None or before.trace is not None, "a second stop"
                self.controller.follow(event)
            else:
                assert self.allows_faults or event.code is not ErrorCode.SOLVER_FAILED, event.message
                assert not contradiction_in(event.state, event.code, event), event
            self.events.append(event)

    def poll(self):
        return self.executive.poll(self.now)

    def drain(self):
        return self.executive.drain()

    def _solve(self):
        for _ in range(12):
            job = self.poll()
            if job is not None:
                self.jobs.append(job.run())
                self._running.append((self.now + self.latency(job), job))
            done = [entry for entry in self._running if entry[0] <= self.now + 1e-9]
            if not done:
                return
            for entry in done:
                self._running.remove(entry)
                self.executive.accept(entry[1], self.now)


def seconds_in(rig, name):
    """The longest unbroken stay in a region."""
    inside, longest, stay = rig.task.regions[name].robustness(*rig.places.T) >= 0, 0, 0
    for is_inside in inside:
        stay = stay + 1 if is_inside else 0
        longest = max(longest, stay)
    return (longest - 1) * rig.period if longest else -math.inf


def visits(rig, name):
    """The times at which the robot entered a region."""
    inside = rig.task.regions[name].robustness(*rig.places.T) >= 0
    return rig.period * np.flatnonzero(np.diff(inside.astype(int), prepend=0) > 0)
