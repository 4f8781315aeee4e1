"""The controller node, with trajectories of models whose classes it does not have."""

import math

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PATIENT_CONTROLLER

# isort: split
from geometry_msgs.msg import Twist

from stl_planner.execution.messages import fill_trajectory
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.measurement import measurement_of
from stl_planner.msg import Trajectory
from test.support.formulas import drive
from test.support.models import ROBOTS


def test_a_car_is_driven_and_a_model_without_a_known_heading_is_stopped(network):
    def send(name, inputs):
        robot, stamp = ROBOTS[name], measurement_of(network.next("odom")).stamp
        trace = drive(robot, robot.start_state, inputs)
        network.send(
            "trajectory", fill_trajectory(Trajectory(), PlanCommand("", stamp, "map", robot, trace, 1e6))
        )
        return trace

    network.start("controller_node", **PATIENT_CONTROLLER)
    network.listen("odom", "cmd_vel", "/diagnostics")
    network.diagnostic("/controller_node", "there is no plan")
    network.start("simulator_node", holonomic=True, lockstep=True, real_time_factor=4)
    trace = send("car", [(0.25, 0.2)] * 2 + [(0, 0.2)] * 200)
    pose = measurement_of(network.next("odom", lambda odometry: measurement_of(odometry).pose.yaw > 0.8)).pose
    radius = 1 / math.tan(trace.inputs["steer"][0])
    assert abs(math.dist(pose[:2], (0, radius)) - radius) < 0.3
    assert {twist.linear.y for twist in network.heard["cmd_vel"]} == {0}

    send("wheels", [(0.5, 0.5)] * 200)
    network.diagnostic("/controller_node", "'wheels' is not registered")
    network.until(lambda: network.heard["cmd_vel"][-1] == Twist())
