"""Two rooms with a door between them, for missions with signals and preferences."""

import numpy as np

from stl_planner import Box, Circle, Mission, Navigator, Robot, Trace
from stl_planner.mission.signal_trace import with_signals
from stl_planner.monitoring.verifier import judge
from stl_planner.simulation.base import Disturbances, SimulatedBase
from stl_planner.simulation.signal_player import with_timetable
from test.support.statuses import contradiction_in

AREA = {"x": (-2, 9), "y": (-4, 4)}
ROBOT = Robot(
    radius=0.25, limits={"v": (-0.3, 1), "omega": (-2, 2), **AREA}, rate_limits={"v": 1, "omega": 4}
)
REGIONS = {
    "dock": Circle((0, 0), 0.5),
    "bay": Circle((2, 1), 0.6),
    "printer": Circle((1, -3), 0.5),
    "desk": Circle((6, 0), 0.6),
    "door": Box((4, 4.3), (-0.6, 0.6)),
    "north": Box((4, 4.3), (0.6, 4)),
    "south": Box((4, 4.3), (-4, -0.6)),
}
DOOR = "always (door implies open)"
LOADING = "eventually[0,8] (bay and (bay until (loaded and eventually[0,15] desk)))"
PERIOD = 0.1


def office(spec, robot=ROBOT, **keys):
    return Mission(f"({spec}) and always not (north or south)", robot, regions=REGIONS, **keys)


class Drive:
    """A `Navigator` on the simulated base for so many seconds, with a timetable of signals."""

    def __init__(self, mission, seconds, timetable=None, method="auto", **disturbances):
        self.mission = mission = with_timetable(mission, timetable)
        self.navigator, self.reports, rows = Navigator(mission, method=method), [], []
        base = SimulatedBase(mission, Disturbances(ticks=round(mission.dt / PERIOD), **disturbances), 0)
        for _ in range(round(seconds / PERIOD) + 2):
            rows.append(base.obey(self.navigator))
            self.reports += self.navigator.reports
        assert not [each for each in self.reports if contradiction_in(each.state, each.code, each)]
        self.times, (self.x, self.y) = PERIOD * np.arange(len(rows)), np.array(rows)[:, :2].T
        trace = Trace.of(mission.robot, self.times, np.array(rows))
        self.trace = with_signals(mission.robot, trace, mission.signals, base.signals.played)

    state = property(lambda self: self.reports[-1].state)
    satisfied = property(lambda self: judge(self.mission, self.trace).satisfied)

    def times_in(self, name):
        return self.times[self.mission.regions[name].robustness(self.x, self.y) >= 0]

    def sets_off_after(self, seconds):
        """The time of the first command from then on that moves the robot."""
        moves = np.any([np.abs(values) > 0.01 for values in self.trace.inputs.values()], axis=0)
        return self.trace.times[moves & (self.trace.times >= seconds)][0]

    def said(self, code):
        return [report for report in self.reports if report.code is code]
