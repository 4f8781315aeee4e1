"""A kinematic simulator: `cmd_vel` in, odometry, /clock, tf and what the robot senses out."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from stl_planner.execution.messages import set_header, set_pose, set_time
from stl_planner.execution.sensor_messages import BASE_FRAME
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.pose import STILL, Pose, Twist
from stl_planner.io.mission_file import load_mission
from stl_planner.io.signal_values import read_change
from stl_planner.msg import PlanStatus, Trajectory
from stl_planner.resources import mission_path
from stl_planner.robots.robot import Robot
from stl_planner.ros import process
from stl_planner.ros.distribution import has_publisher
from stl_planner.ros.parameters import Parameter, declare, tunable
from stl_planner.ros.simulated_sensors import SimulatedSensors
from stl_planner.ros.simulated_transforms import HAS_TF, SimulatedTransforms
from stl_planner.ros.topics import CMD_VEL_STAMPED, best_effort, latched, velocity_type
from stl_planner.simulation.actuators import Actuators
from stl_planner.simulation.signal_player import with_timetable
from stl_planner.simulation.velocity_base import VelocityBase
from stl_planner.world.frames import frame_name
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
_CRAWL_STEP, _CRAWL_PERIOD = 0.001, 0.1
"""While it waits, time crawls. If it stood still, the other nodes would take the robot for dead."""
_LOCALIZATION_PERIOD = 0.5
_ODOMETRY_FRAME = "odom"
_BUSY = (PlanStatus.IDLE, PlanStatus.WAITING, PlanStatus.PLANNING)
_OVER = (PlanStatus.STOPPED, PlanStatus.SUCCEEDED, PlanStatus.VIOLATED, PlanStatus.CANCELLED)


class _Lockstep:
    """Tells whether the planner and the controller have kept up with the simulation."""

    def __init__(self, node: process.BaseNode) -> None:
        self.is_answered = False
        self._has_plan = False
        self._until = -math.inf
        node.create_subscription(Trajectory, "trajectory", self._take_trajectory, latched())
        node.create_subscription(PlanStatus, "status", self._take_status, latched())

    def allows(self, now: float) -> bool:
        return now < self._until and (self.is_answered or not self._has_plan)

    def _take_trajectory(self, message: Trajectory) -> None:
        self._has_plan = len(message.times) > 0
        if self._has_plan:
            self._until = (seconds_of(message.header.stamp) + seconds_of(message.valid_until)) / 2

    def _take_status(self, status: PlanStatus) -> None:
        is_awaiting = status.error_code in (PlanStatus.PLAN_INVALID, PlanStatus.STALE_STATE)
        if status.state in _BUSY and (self._until == math.inf or status.mission_time == 0):
            self._until = -math.inf
        elif status.state in _OVER and not is_awaiting and not self._has_plan:
            self._until = math.inf


class SimulatorNode(process.BaseNode):
    """A base that follows `cmd_vel`. Raises StlPlannerError for a bad parameter or mission."""

    def __init__(self) -> None:
        super().__init__("simulator_node")
        self._values = values = declare(self, PARAMETERS, self._set_speed)
        self._pose, self._frame, self._is_holonomic = Pose(*values["start"]), "map", values["holonomic"]
        robot, self._sensors = Robot(), None
        if values["mission"]:
            mission = load_mission(mission_path(values["mission"]), require_spec=False)
            changes = [read_change(text) for text in values["signals"].split(",") if text.strip()]
            mission = with_timetable(mission, timetable_of(changes))
            robot, self._frame = mission.robot, mission.frame
            self._pose, self._is_holonomic = robot.pose_at(robot.start_state), robot.structure.is_holonomic
            if mission.simulation is not None:
                self._sensors = SimulatedSensors(self, mission, mission.simulation, values["seed"])
        linear, angular = (values[name] or math.inf for name in ("max_acceleration", "max_turn_acceleration"))
        self._base = VelocityBase(Actuators(np.array([linear, linear, angular]), values["delay"]), robot)
        self._random = np.random.default_rng(values["seed"])
        self._time = _FIRST_STAMP if values["publish_clock"] else time.time()
        self._command = STILL
        self._commanded_at = self._localized_at = -math.inf
        self._stepped_at = time.monotonic()
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._clock_topic = self.create_publisher(Clock, "/clock", 1) if values["publish_clock"] else None
        self._origin, self._localization = Pose(*values["odom_origin"]), None
        if any(self._origin):
            self._localization = self.create_publisher(PoseWithCovarianceStamped, "localization", latched())
        self._transforms = SimulatedTransforms(self) if values["publish_tf"] and HAS_TF else None
        if self._transforms is not None and any(self._origin) and frame_name(self._frame) != _ODOMETRY_FRAME:
            set_pose(origin := PoseMessage(), *self._origin)
            self._transforms.place_frame(self._frame, _ODOMETRY_FRAME, origin)
        self._lockstep = _Lockstep(self) if values["lockstep"] else None
        self._awaits_controller = values["wait_for_controller"]
        self._commands = self.create_subscription(
            velocity_type(values["cmd_vel_stamped"]), "cmd_vel", self._obey, best_effort()
        )
        self._timer = self.every(_CRAWL_PERIOD, self._tick)
        self._set_speed(values)

    def _set_speed(self, values: dict[str, Any]) -> None:
        self._period, self._due = 1 / (values["rate"] * values["real_time_factor"]), time.monotonic()
        self._timer.timer_period_ns = round(min(self._period, _CRAWL_PERIOD) * 1e9)
        self._timer.reset()

    def _obey(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        gain = 1 + self._values["speed_error"]
        command = (gain * twist.linear.x, gain * twist.linear.y * self._is_holonomic, gain * twist.angular.z)
        self._command, self._commanded_at = command if all(map(math.isfinite, command)) else STILL, self._time
        if self._lockstep is not None:
            self._lockstep.is_answered = True
            self._tick()

    def _tick(self) -> None:
        if self._awaits_controller and not has_publisher(self, self._commands):
            return
        self._awaits_controller = False
        now = time.monotonic()
        if self._lockstep is not None and not self._lockstep.allows(self._time):
            if now - self._stepped_at >= _CRAWL_PERIOD:
                self._step(_CRAWL_STEP)
        elif now >= self._due - 0.25 * min(self._period, _CRAWL_PERIOD):
            # Lost time is not made up in a burst, which no controller could follow.
            self._due = max(self._due, now - 0.5 * self._period) + self._period
            self._step(1 / self._values["rate"])

    def _step(self, seconds: float) -> None:
        is_fresh = self._time - self._commanded_at <= self._values["command_timeout"]
        twist = self._base.advance(self._command if is_fresh else STILL, seconds)
        push = self._random.normal(0, self._values["noise"] * math.sqrt(seconds), 3)
        self._pose = self._pose.advanced(twist, seconds).compose(Pose(*push.tolist()))
        self._time, self._stepped_at = self._time + seconds, time.monotonic()
        if self._lockstep is not None:
            self._lockstep.is_answered = False
        self._publish(twist)
        if self._sensors is not None:
            self._sensors.update(self._time, self._pose)

    def _publish(self, twist: Twist) -> None:
        if self._clock_topic is not None:
            clock = Clock()
            set_time(clock.clock, self._time)
            self._clock_topic.publish(clock)
        odometry, reading = Odometry(child_frame_id=BASE_FRAME), self._pose
        if self._values["pose_noise"]:
            reading = reading.compose(Pose(*self._random.normal(0, self._values["pose_noise"], 3).tolist()))
        set_header(
            odometry.header, self._frame if self._localization is None else _ODOMETRY_FRAME, self._time
        )
        set_pose(odometry.pose.pose, *self._origin.inverse().compose(reading))
        speeds = odometry.twist.twist
        speeds.linear.x, speeds.linear.y, speeds.angular.z = twist
        if self._transforms is not None:
            self._transforms.place_robot(odometry)
        self._odometry.publish(odometry)
        # At rest it comes with every step, or a node that starts while time crawls would wait long for it.
        is_due = self._time - self._localized_at >= _LOCALIZATION_PERIOD or twist == STILL
        if self._localization is not None and is_due:
            self._localized_at, fix = self._time, PoseWithCovarianceStamped()
            set_header(fix.header, self._frame, self._time)
            set_pose(fix.pose.pose, *reading)
            self._localization.publish(fix)


def main() -> int:
    return process.run(SimulatorNode)


if __name__ == "__main__":
    raise SystemExit(main())
