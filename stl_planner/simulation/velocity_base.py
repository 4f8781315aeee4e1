"""The drive of a simulated base that takes velocities, as the simulator node has it."""

from __future__ import annotations

import numpy as np

from stl_planner.geometry.pose import Pose, Twist
from stl_planner.robots.robot import Robot
from stl_planner.simulation.actuators import Actuators


class VelocityBase:
    """Turns commanded velocities into true ones, which `actuators` first delay and ramp.

    Where a velocity determines the inputs of `robot`, they also keep its rate limits, and its steering keeps
    its limits. So a car turns only as it drives.
    """

    def __init__(self, actuators: Actuators, robot: Robot) -> None:
        self._actuators, self._robot, self._inputs = actuators, robot, Actuators(robot.input_rates)
        is_steering, size = robot.structure.steering_inputs, len(robot.model.states)
        lower, upper = (bound[size:] for bound in robot.bounds)
        self._bounds = np.where(is_steering, lower, -np.inf), np.where(is_steering, upper, np.inf)
        self._has_inputs = not robot.structure.has_inertia and bool(robot.rate_limits or is_steering.any())

    def advance(self, command: Twist, seconds: float) -> Twist:
        """The velocity during the next `seconds`, for which `command` is given."""
        forward, left, turn = self._actuators.advance(np.array(command), seconds).tolist()
        if not self._has_inputs:
            return forward, left, turn
        robot, values = self._robot, self._robot.measured_variables(Pose(), (forward, left, turn))
        # A velocity of zero says nothing of the steering, which then stays.
        wanted = [values.get(*last) for last in zip(robot.model.inputs, self._inputs.values, strict=True)]
        inputs = self._inputs.advance(np.clip(wanted, *self._bounds), seconds)
        return robot.base_command(robot.placed(robot.start_state, Pose()), inputs, 0.0)[:3]
