"""Fills messages from the loop's commands and reports. They may be rclpy's, or those of `blank`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import TraceError
from stl_planner.execution.status import PlanCommand, StatusReport
from stl_planner.geometry.measurement import seconds_of
from stl_planner.limits import COORDINATE
from stl_planner.mission.trace import Trace
from stl_planner.robots.model import model_named, parameters_of, registered_model
from stl_planner.robots.robot import Robot
from stl_planner.robots.stand_in import stand_in

Message = TypeVar("Message", bound=Any)
LATEST_NANOSECOND = (2**31 - 1) * 10**9
"""The last nanosecond that a builtin_interfaces/Time can hold."""
_STANDING_STILL = 1e-4
"""The m/s below which a robot has no direction of travel."""


def set_time(time: Any, seconds: float) -> None:
    """Fills a builtin_interfaces/Time, which cannot be negative."""
    time.sec, time.nanosec = divmod(min(max(round(seconds * 1e9), 0), LATEST_NANOSECOND), 10**9)


def set_header(header: Any, frame: str, seconds: float) -> None:
    """Fills a std_msgs/Header."""
    header.frame_id = frame
    set_time(header.stamp, seconds)


def set_pose(pose: Any, x: float, y: float, yaw: float) -> None:
    """Fills a geometry_msgs/Pose, from metres and radians."""
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


def fill_path(path: Message, command: PlanCommand, new_pose: Callable[[], Any]) -> Message:
    """Fills a nav_msgs/Path. `new_pose` makes a PoseStamped. An order to stop has no poses."""
    set_header(path.header, command.frame, command.stamp)
    poses, robot, trace = [], command.robot, command.trace
    if robot is not None and trace is not None:
        for time, x, y, yaw in zip(
            trace.times, trace.states["x"], trace.states["y"], yaws_of(robot, trace), strict=True
        ):
            poses.append(new_pose())
            set_header(poses[-1].header, command.frame, command.stamp + float(time))
            set_pose(poses[-1].pose, x, y, yaw)
    path.poses = poses
    return path


def fill_trajectory(message: Message, command: PlanCommand) -> Message:
    """Fills a new stl_planner/Trajectory. An order to stop has no times."""
    set_header(message.header, command.frame, command.stamp)
    set_time(message.valid_until, command.valid_until)
    message.spec_id, message.best_effort = command.spec_id, command.is_best_effort
    robot, trace = command.robot, command.trace
    if robot is not None and trace is not None:
        states, table = len(robot.model.states), trace.table(robot)
        message.model, message.integrator = robot.model.name, robot.integrator
        message.state_names, message.input_names = list(robot.model.states), list(robot.model.inputs)
        message.times = trace.times.tolist()
        message.lower_limits, message.upper_limits = (bound.tolist() for bound in robot.bounds)
        message.states, message.inputs = (
            table[:, :states].ravel().tolist(),
            table[:, states:].ravel().tolist(),
        )
    return message


def fill_robot_model(message: Message, robot: Robot) -> Message:
    """Fills a stl_planner/RobotModel."""
    message.model, parameters = robot.model.name, robot.parameters
    message.parameter_names, message.parameter_values = list(parameters), list(parameters.values())
    message.rate_limit_names, message.rate_limits = list(robot.rate_limits), list(robot.rate_limits.values())
    message.radius = float(robot.radius)
    return message


class RobotDescription(NamedTuple):
    """What a stl_planner/RobotModel adds to the trajectories of the model with that name."""

    model: str
    parameters: Mapping[str, float]
    rate_limits: Mapping[str, float]
    radius: float = 0.0


def description_of(message: Any) -> RobotDescription:
    """From a stl_planner/RobotModel. Raises StlPlannerError."""
    parameters = _named("parameters", message.parameter_names, message.parameter_values)
    rate_limits = _named("rate limits", message.rate_limit_names, message.rate_limits)
    if not all(rate > 0 for rate in rate_limits.values()):
        raise TraceError(f"the rate limits must be positive, not {rate_limits}")
    if not 0 <= message.radius <= COORDINATE:
        raise TraceError(f"the radius must be 0 or more metres, not {message.radius}")
    if parameters and registered_model(message.model) is not None:
        model_named(message.model, **parameters)
    return RobotDescription(message.model, parameters, rate_limits, float(message.radius))


def _named(kind: str, names: Sequence[str], values: Sequence[float]) -> dict[str, float]:
    if not len(set(names)) == len(names) == len(values):
        raise TraceError(f"each of the {kind} must be named once, and have one value")
    return dict(zip(names, map(float, values), strict=True))


def command_of(message: Any, description: RobotDescription | None = None) -> PlanCommand:
    """The command in a stl_planner/Trajectory, with what `description` adds. Raises StlPlannerError."""
    stamp, frame = seconds_of(message.header.stamp), message.header.frame_id
    if len(message.times) == 0:
        return PlanCommand(message.spec_id, stamp, frame)
    columns = [*message.state_names, *message.input_names]
    if len(message.lower_limits) != len(message.upper_limits) or len(message.lower_limits) not in (
        0,
        len(columns),
    ):
        raise TraceError("the trajectory needs a lower and an upper limit for each state and input, or none")
    limits = {
        name: pair for name, *pair in zip(columns, message.lower_limits, message.upper_limits, strict=False)
    }
    given = Trace(
        message.times,
        _series("states", message.state_names, message.states, len(message.times)),
        _series("inputs", message.input_names, message.inputs, len(message.times)),
    )
    if description is None or description.model != message.model:
        description = RobotDescription(message.model, {}, {})
    robot, trace = _robot_for(message, given, limits, description.parameters)
    rates = {name: rate for name, rate in description.rate_limits.items() if name in robot.model.inputs}
    if rates or description.radius:
        robot = robot.replace(rate_limits=rates, radius=description.radius)
    valid_until = seconds_of(message.valid_until)
    return PlanCommand(message.spec_id, stamp, frame, robot, trace, valid_until, bool(message.best_effort))


def _series(kind: str, names: Sequence[str], values: Sequence[float], samples: int) -> dict[str, Floats]:
    if not names or len(set(names)) < len(names):
        raise TraceError(f"the trajectory must name its {kind}, each once")
    if len(values) != len(names) * samples:
        raise TraceError(f"the trajectory's {kind} must hold {', '.join(names)} for each of its times")
    return dict(zip(names, np.reshape(values, (samples, -1)).T, strict=True))


def _robot_for(
    message: Any, trace: Trace, limits: Mapping[str, Sequence[float]], parameters: Mapping[str, float]
) -> tuple[Robot, Trace]:
    """The message's robot, or a stand-in if its model is not registered or its parameters are not known."""
    kind = registered_model(message.model)
    if kind is not None and ({*kind.states}, {*kind.inputs}) == ({*trace.states}, {*trace.inputs}):
        model = model_named(message.model, **parameters)
        if parameters_of(model).keys() == parameters.keys():
            return Robot(model, limits=limits, integrator=message.integrator), trace
    robot, variables = stand_in(message.model, trace.times, trace.states, limits)
    return robot, Trace.of(robot, trace.times, variables)


def fill_status(message: Message, report: StatusReport, frame: str, now: float) -> Message:
    """Fills a stl_planner/PlanStatus."""
    set_header(message.header, frame, now)
    message.spec_id, message.message = report.spec_id, report.message
    message.state, message.error_code = int(report.state), int(report.code)
    for name in ("robustness", "margin", "solve_time", "mission_time"):
        setattr(message, name, float(getattr(report, name)))
    return message


def yaws_of(robot: Robot, trace: Trace) -> Floats:
    """The heading, or else the direction of travel. At a standstill that is the one before."""
    if robot.heading is not None:
        return trace.states[robot.heading]
    rates = robot.dynamics.rates(*np.hsplit(trace.table(robot), [len(robot.model.states)]))
    travel = rates[:, robot.position] @ np.array([1, 1j])
    is_moving = np.abs(travel) > _STANDING_STILL
    latest = np.maximum.accumulate(np.where(is_moving, np.arange(len(travel)), is_moving.argmax()))
    return np.angle(travel[latest])
