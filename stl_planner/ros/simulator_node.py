"""A kinematic simulator: `cmd_vel` in, odometry, /clock, tf and what the robot senses out.

Given a team, it moves all the robots, each on the topics of its namespace. Or it only keeps the clock, and
each robot has a simulator of its own, which steps with that clock.
"""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from rosgraph_msgs.msg import Clock

from stl_planner.errors import StlPlannerError, suggestion
from stl_planner.execution.messages import set_time
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.pose import Pose
from stl_planner.io.mission_file import load_mission
from stl_planner.io.signal_values import read_change
from stl_planner.mission.mission import Mission
from stl_planner.resources import mission_path
from stl_planner.robots.robot import Robot
from stl_planner.ros import process
from stl_planner.ros.pace import CRAWL_STEP, Pace
from stl_planner.ros.parameters import Parameter, declare, tunable
from stl_planner.ros.simulated_robot import Body, SimulatedRobot
from stl_planner.ros.simulated_sensors import ScenarioClock, SimulatedSensors, SimulatedWorld
from stl_planner.ros.simulated_transforms import HAS_TF, SimulatedTransforms
from stl_planner.ros.topics import CMD_VEL_STAMPED, best_effort, velocity_type, within
from stl_planner.simulation.signal_player import with_timetable
from stl_planner.world.signals import timetable_of

PARAMETERS = (
    Parameter("mission", "", "A mission file or example, with the robot, its start and its `simulation`."),
    Parameter("signals", "", "Changes of the mission's signals, as in 'loaded=true@12, open=false@20'."),
    Parameter(
        "start",
        [0.0, 0.0, 0.0],
        "Without a mission: where the robot starts, in the frame map.",
        yields_to_mission=True,
    ),
    Parameter(
        "holonomic", False, "Without a mission: whether the robot can move sideways.", yields_to_mission=True
    ),
    Parameter("robot", "", "Of a team: the one robot to simulate, on the clock of the team's simulator."),
    Parameter("clock_only", False, "Whether to move no robot, as each of a team's has its own simulator."),
    Parameter("rate", 20.0, "Steps, and odometry messages, in a simulated second.", 0.1, 1000.0),
    Parameter("lockstep", False, "Whether simulated time waits for the planner and the controller."),
    Parameter("wait_for_controller", False, "Whether time starts only once `cmd_vel` has a publisher."),
    Parameter("publish_clock", True, "Whether to publish /clock. Without it, stamps start at the wall time."),
    Parameter("publish_tf", True, "Whether to publish `tf` and `tf_static`, where tf2 is installed."),
    Parameter("delay", 0.0, "Simulated seconds after which a command begins to act.", most=10.0),
    Parameter("max_acceleration", 0.0, "Unless zero: the most that a speed changes, in m/s^2."),
    Parameter("max_turn_acceleration", 0.0, "Unless zero: the most that the turn rate changes, in rad/s^2."),
    Parameter("seed", 0, "Seeds the noise."),
    Parameter("odom_origin", [0.0, 0.0, 0.0], "Unless zero: where the frame odom lies; adds `localization`."),
    CMD_VEL_STAMPED,
    *tunable(
        Parameter("real_time_factor", 1.0, "Simulated seconds in a wall second, at most.", 0.01, 1000.0),
        Parameter(
            "noise",
            0.0,
            "Each step pushes x, y and the heading by a Gaussian of this * sqrt(step).",
            most=10.0,
        ),
        Parameter("pose_noise", 0.0, "The standard deviation of each reported x, y and heading.", most=10.0),
        Parameter("speed_error", 0.0, "The share by which the robot is faster than commanded.", -1.0, 1.0),
        Parameter(
            "command_timeout", 0.5, "Simulated seconds without a command after which the robot stops.", 0.001
        ),
    ),
)
_FIRST_STAMP = 1.0
"""ROS takes a time of zero for none."""
_TEAM_CLOCK, _TICKS_KEPT = "simulation_clock", 100
"""The topic on which a team's simulator gives the time to those of single robots, and its depth."""


class SimulatorNode(process.BaseNode):
    """Bases that follow `cmd_vel`, on one clock. Raises StlPlannerError for a bad parameter or mission."""

    def __init__(self) -> None:
        super().__init__("simulator_node")
        self._pace: Pace | None = None
        self._values = values = declare(self, PARAMETERS, self._tune)
        mission, own = _mission_of(values), values["robot"]
        bodies = _bodies_of(mission, values)
        team = self._team_namespace(own, bodies) if own else ""
        namespaces = {own: ""} if own else {name: name for name in bodies}
        self._time = _FIRST_STAMP if values["publish_clock"] else time.time()
        transforms = SimulatedTransforms(self, team) if values["publish_tf"] and HAS_TF else None
        clock = ScenarioClock(self, team) if mission is not None and mission.simulation is not None else None
        self._world = SimulatedWorld(self, mission, clock) if mission and clock and not own else None
        self._robots: dict[str, SimulatedRobot] = {}
        for name, namespace in {} if values["clock_only"] and not own else namespaces.items():
            body, sensors = bodies[name], None
            if mission is not None and clock is not None:
                sensors = SimulatedSensors(self, namespace, mission, name, clock, body.seed)
            self._robots[name] = SimulatedRobot(self, namespace, body, values, transforms, sensors)
        kind = velocity_type(values["cmd_vel_stamped"])
        commands = [
            self.create_subscription(kind, within(space, "cmd_vel"), partial(self._obey, name), best_effort())
            for name, space in namespaces.items()
        ]
        self._clocks = []
        if own:
            self._time = math.inf
            self.create_subscription(Clock, within(team, _TEAM_CLOCK), self._follow, _TICKS_KEPT)
            return
        if values["publish_clock"]:
            self._clocks.append(self.create_publisher(Clock, "/clock", 1))
        if "" not in bodies:
            self._clocks.append(self.create_publisher(Clock, _TEAM_CLOCK, _TICKS_KEPT))
        self._pace = Pace(self, values, list(bodies), commands, lambda: self._time, self._step)

    def _team_namespace(self, robot: str, bodies: Collection[str]) -> str:
        """The namespace above this node's, which must be that of `robot`. Raises StlPlannerError."""
        if "" in bodies:
            raise StlPlannerError("the parameter 'robot' needs a mission with 'robots'")
        if robot not in bodies:
            raise StlPlannerError(f"robot: the mission has no robot '{robot}'{suggestion(robot, bodies)}")
        team, _, last = self.get_namespace().rpartition("/")
        if last != robot:
            raise StlPlannerError(
                f"start the simulator of {robot} in its namespace, as with -r __ns:=/{robot}"
            )
        return str(team or "/")

    def _tune(self, values: dict[str, Any]) -> None:
        if self._pace is not None:
            self._pace.set_speed(values)

    def _obey(self, robot: str, message: Any) -> None:
        if robot in self._robots:
            self._robots[robot].obey(message, self._time)
        if self._pace is not None:
            self._pace.note_answer(robot)

    def _follow(self, message: Clock) -> None:
        """Steps to the team's time. Its first tick, or one after it has gone back, moves next to nothing."""
        stamp = seconds_of(message.clock)
        seconds = stamp - self._time if stamp > self._time else CRAWL_STEP
        self._time = stamp - seconds
        self._step(seconds)

    def _step(self, seconds: float) -> None:
        self._time += seconds
        tick = Clock()
        set_time(tick.clock, self._time)
        for publisher in self._clocks:
            publisher.publish(tick)
        for robot in self._robots.values():
            robot.step(self._time, seconds)
        if self._world is not None:
            self._world.update(self._time)


def _mission_of(values: Mapping[str, Any]) -> Mission | None:
    """Raises StlPlannerError."""
    if not values["mission"]:
        return None
    mission = load_mission(mission_path(values["mission"]), require_spec=False)
    changes = [read_change(text) for text in values["signals"].split(",") if text.strip()]
    return with_timetable(mission, timetable_of(changes))


def _bodies_of(mission: Mission | None, values: Mapping[str, Any]) -> dict[str, Body]:
    """By name. Each has a seed of its own, or a team's robots would all be pushed alike."""
    if mission is None:
        return {"": Body("", Robot(), "map", Pose(*values["start"]), values["holonomic"], values["seed"])}
    return {
        name: Body(
            name, each, mission.frame, each.pose_at(each.start_state), each.structure.is_holonomic, seed
        )
        for seed, (name, each) in enumerate(mission.robot.members.items(), values["seed"])
    }


def main() -> int:
    return process.run(SimulatorNode)


if __name__ == "__main__":
    raise SystemExit(main())
