"""A robot's variables, from a measurement."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.measurement import Measurement, with_twist
from stl_planner.robots.robot import Robot


def variables_of_measurement(
    robot: Robot, measurement: Measurement, previous: Measurement | None, expected: Floats | None = None
) -> Floats:
    """A value for each of `robot.variables`. Both measurements must be in one frame.

    Without a twist, speeds are differences from `previous`. Accelerations need a twist in `previous`, which
    `with_twist` can supply. What is not measured is as `expected`; without that, a speed or an input is 0 and
    any other state is as at the robot's start.
    """
    values = dict(robot.measured_variables(measurement.pose, with_twist(measurement, previous).twist))
    # A state is better predicted than derived from a twist that may itself be a difference.
    derivable = robot.variables if expected is None else robot.model.inputs
    missing = [name for name in derivable if name not in values]
    if missing and previous is not None and previous.twist is not None and measurement.stamp > previous.stamp:
        before = robot.measured_variables(previous.pose, previous.twist)
        for name in missing:
            source = robot.rate_of.get(name)
            if source in values and source in before and source not in robot.angles:
                values[name] = (values[source] - before[source]) / (measurement.stamp - previous.stamp)
    if expected is None:
        expected = np.array(
            [robot.start.get(name, 0.0) * (name not in robot.speeds) for name in robot.variables]
        )
    return np.array([values.get(name, value) for name, value in zip(robot.variables, expected, strict=True)])
