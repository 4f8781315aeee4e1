"""A robot's variables, from a measurement."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.measurement import Measurement, values_of, with_twist
from stl_planner.robots.robot import Robot


def variables_of_measurement(robot: Robot, measurement: Measurement, previous: Measurement | None) -> Floats:
    """A value for each of `robot.variables`, and 0 for what is not measured.

    Without a twist, speeds are differences from `previous`. ax and ay need a twist in `previous`, which
    `with_twist` can supply. Both measurements must be in one frame.
    """
    values = values_of(with_twist(measurement, previous))
    if previous is not None and previous.twist is not None and measurement.stamp > previous.stamp:
        before, elapsed = values_of(previous), measurement.stamp - previous.stamp
        values.update({f"a{axis}": (values[f"v{axis}"] - before[f"v{axis}"]) / elapsed for axis in "xy"})
    return np.array([values.get(name, 0.0) for name in robot.variables])
