"""What the planner publishes for a team, beyond what it does for each robot."""

from __future__ import annotations

import math

from std_msgs.msg import Bool

from stl_planner.execution.status import PlanCommand
from stl_planner.execution.team.executive import TeamExecutive
from stl_planner.mission.mission import Mission
from stl_planner.msg import ObstacleArray
from stl_planner.ros.markers import Markers, MissionView
from stl_planner.ros.planner_output import PlannerOutput
from stl_planner.ros.process import BaseNode
from stl_planner.ros.sensor_input import obstacle_array
from stl_planner.ros.topics import SOLVING, TEAMMATES, TEAMMATES_PERIOD, latched, within

_LONGEST_SILENCE = 0.5
"""Wall seconds. Plans are renewed on the robots' clocks, and if those crawl a controller would time out."""


class TeamMarkers(Markers):
    """Draws each robot where it was last heard of, and the team's whole plan."""

    _executive: TeamExecutive
    _drawn: object = None

    def show_plan(self, command: PlanCommand) -> None:
        """One robot's command is not drawn: each picture takes the team's plan from the executive."""

    def note_robot(self, name: str) -> None:
        supervisor, measured = self._follow_executive(), self._executive.inputs[name].measurement
        if measured is not None:
            time = 0.0 if supervisor is None else supervisor.progress.monitor.time
            self.note_positions(time, {name: measured.pose[:2]})

    def _look(self) -> MissionView:
        supervisor = self._executive.supervisor
        progress = supervisor and (supervisor.reference, supervisor.progress.monitor.step)
        if progress != self._drawn:
            self._drawn = progress
            self.show_trace(self._executive.plan)
        return super()._look()


class TeamOutput(PlannerOutput):
    """Also tells each controller, on `teammates`, where the other robots are, and publishes `solving`."""

    markers: TeamMarkers
    _executive: TeamExecutive
    _MARKERS = TeamMarkers

    def __init__(self, node: BaseNode, executive: TeamExecutive, base: Mission) -> None:
        super().__init__(node, executive, base)
        self._teammates = {
            name: node.create_publisher(ObstacleArray, within(name, TEAMMATES), 1) for name in self.robots
        }
        self._told_at = dict.fromkeys(self.robots, -math.inf)
        self._solving = node.create_publisher(Bool, SOLVING, latched())
        self._was_solving: bool | None = None

    def note_cycle(self) -> None:
        for each in self.robots.values():
            each.repeat(_LONGEST_SILENCE)
        if (is_solving := self._executive.is_solving) != self._was_solving:
            self._was_solving = is_solving
            self._solving.publish(Bool(data=is_solving))

    def note_state(self, robot: str) -> None:
        self.markers.note_robot(robot)
        executive = self._executive
        stamp, frame = executive.robots[robot].stamp, executive.frames.mission_frame
        if stamp is not None and abs(stamp - self._told_at[robot]) >= TEAMMATES_PERIOD:
            self._told_at[robot] = stamp
            self._teammates[robot].publish(obstacle_array(executive.teammates(robot), frame, stamp))
