"""A robot of any model that drives through `Navigator` among things that it knows only by its sensors."""

import math
from typing import NamedTuple

import numpy as np

from stl_planner import ExecutionState, Navigator, Obstacle, Robot, Trace
from stl_planner.geometry.complex_points import nearest_on_segments
from stl_planner.monitoring.verifier import judge
from stl_planner.simulation.base import Disturbances, SimulatedBase

PERIOD = 0.1


def unicycle(**changes):
    limits, rate_limits = {"v": (-0.5, 1), "omega": (-2, 2)}, {"v": 1, "omega": 4}
    return Robot(**{"radius": 0.3, "limits": limits, "rate_limits": rate_limits, **changes})


class Person(NamedTuple):
    """Walks through rows of (t, x, y), and stands at the first and the last."""

    path: list
    radius: float = 0.25

    def at(self, time):
        times, x, y = np.transpose(self.path)
        return complex(np.interp(time, times, x + 1j * y))

    def obstacle(self, name, time):
        place, velocity = self.at(time), (self.at(time) - self.at(time - PERIOD)) / PERIOD
        return Obstacle(name, place.real, place.imag, velocity.real, velocity.imag, self.radius)


class Floor:
    """`walls` are segments, or a function from the time to them. Without a `laser`, people are reported."""

    def __init__(self, mission, laser=None, walls=(), people=(), options=None, **flaws):
        self.mission, self._laser, self._people = mission, laser, people
        self._walls = walls if callable(walls) else lambda _: walls
        self.base = SimulatedBase(
            mission, Disturbances(ticks=round(mission.dt / PERIOD), delay=0.1, **flaws), 0
        )
        self.navigator = Navigator(mission, **(options or {}))
        self.rows, self.reports, self.least_gap = [], [], math.inf

    @property
    def points(self):
        return np.array(self.rows)[:, self.mission.robot.position] @ [1, 1j]

    @property
    def speeds(self):
        return np.abs(np.diff(self.points)) / PERIOD

    @property
    def state(self):
        return self.navigator.status.state

    @property
    def has_succeeded(self):
        """Whether it says so, and the true motion agrees, and it has touched nothing."""
        rows = self.rows + self.rows[-1:] * round(self.mission.steps * self.mission.dt / PERIOD)
        trace = Trace.of(self.mission.robot, PERIOD * np.arange(len(rows)), np.array(rows))
        is_met = judge(self.mission, trace).satisfied
        return self.state is ExecutionState.SUCCEEDED and is_met and self.least_gap > 0

    def has_said(self, words):
        return any(words in report.message for report in self.reports)

    def run(self, seconds=None):
        """Drives for so long, or else until there is a verdict."""
        end = self.mission.steps * self.mission.dt + 1 if seconds is None else self.base.time + seconds
        while self.base.time < end - PERIOD / 2:
            self._tick()
            if seconds is None and self.state in (ExecutionState.SUCCEEDED, ExecutionState.VIOLATED):
                break
        return self

    def _tick(self):
        base, robot, time = self.base, self.mission.robot, self.base.time
        (reading, variables), pose, walls = base.read(), robot.pose_at(base.state), self._walls(time)
        discs, here = [(each.at(time), each.radius) for each in self._people], complex(*pose[:2])
        gaps = [abs(centre - here) - radius for centre, radius in discs]
        if len(walls):
            gaps.append(np.abs(nearest_on_segments(np.array(here), *np.array(walls).T) - here).min())
        self.least_gap = min([self.least_gap, *(gap - robot.radius for gap in gaps)])
        if self._laser is None:
            sensed = {"obstacles": [each.obstacle(str(k), time) for k, each in enumerate(self._people)]}
        else:
            sensed = {"scan": self._laser.scan(pose, discs, walls)}
        states = dict(zip(robot.variables, variables.tolist(), strict=True))
        command = self.navigator.step(time, reading.pose, reading.twist, states=states, **sensed)
        self.reports += self.navigator.reports
        self.rows.append(base.tick(command.inputs.values()))
