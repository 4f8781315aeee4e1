"""The controller and the simulator, alone and with the planner."""

import math

import numpy as np
import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PATIENT_CONTROLLER, PATIENT_PLANNER, ROOM, Dummy, is_moving

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from rosgraph_msgs.msg import Clock

from stl_planner import Robot, Trace
from stl_planner.execution.messages import description_of, fill_robot_model, fill_trajectory
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.measurement import measurement_of, seconds_of
from stl_planner.msg import PlanStatus, RobotModel, Trajectory
from stl_planner.ros.topics import latched


def straight_on(stamp, lifetime=1e3):
    trace = Trace([0, 1e3], {"x": [0, 500], "y": [0, 0], "theta": [0, 0]}, {"v": [0.5, 0.5], "omega": [0, 0]})
    robot = Robot(limits={"v": (0, 0.6)})
    return fill_trajectory(Trajectory(), PlanCommand("line", stamp, "map", robot, trace, stamp + lifetime))


def test_two_robots_in_two_namespaces_each_drive_their_own_mission(network):
    point_mass = ROOM.replace("unicycle", "double_integrator").replace(
        "v: [-1, 1], omega: [-1.5, 1.5]", "vx: [-1, 1], vy: [-1, 1], ax: [-1, 1], ay: [-1, 1]"
    )
    robots = {
        "left": (ROOM + "spec: eventually[0,7] always[0,1] far\n", {"odom_origin": [3, -2, 1]}, False),
        "right": (point_mass + "spec: eventually[0,7] always[0,1] pit\n", {}, True),
    }
    network.listen("left/localization", kind=PoseWithCovarianceStamped)
    for name, (text, extra, is_stamped) in robots.items():
        mission, where = network.file(text, f"{name}.yaml"), ("-r", f"__ns:=/{name}")
        network.listen(f"{name}/status", f"{name}/odom")
        network.start("controller_node", *where, cmd_vel_stamped=is_stamped, **PATIENT_CONTROLLER)
        clock = {"lockstep": True, "real_time_factor": 4, "publish_clock": not is_stamped}
        network.start(
            "simulator_node",
            *where,
            mission=mission,
            cmd_vel_stamped=is_stamped,
            noise=0.005,
            **clock,
            **extra,
        )
    # Time crawls until there is a planner, so nothing of the drives goes unheard.
    network.until(lambda: network.heard["left/localization"] and network.heard["left/odom"])
    network.until(lambda: network.heard["right/odom"])
    for name in robots:
        mission = str(network.folder / f"{name}.yaml")
        network.start("planner_node", "-r", f"__ns:=/{name}", mission=mission, **PATIENT_PLANNER)
    for name in robots:
        heard = network.heard[f"{name}/status"]
        network.until(lambda heard=heard: heard and heard[-1].state >= PlanStatus.SUCCEEDED)
        assert heard[-1].state == PlanStatus.SUCCEEDED

    def poses(topic):
        return (measurement_of(message).pose for message in network.heard[topic])

    # The states may still be queued when the verdict is read.
    network.until(lambda: any(math.dist(pose[:2], (4, 0)) < 0.5 for pose in poses("left/localization")))
    network.until(lambda: any(1 < pose.x < 2 and 2 < pose.y < 3 for pose in poses("right/odom")))
    assert network.heard["left/odom"][-1].header.frame_id == "odom"


def test_a_car_with_rate_limits_is_driven_on_a_late_base_and_brakes_at_the_end(network):
    car = ROOM.replace("unicycle", "car, wheelbase: 0.5, rate_limits: {v: 0.5, steer: 1}")
    mission = network.file(car.replace(", omega: [-1.5, 1.5]", "") + "spec: eventually[0,12] pit\n")
    network.listen("status")
    network.listen("cmd_vel", kind=TwistStamped)
    network.listen("robot_model", kind=RobotModel, quality=latched())
    network.listen("/diagnostics")
    network.start("controller_node", cmd_vel_stamped=True, **PATIENT_CONTROLLER)
    network.diagnostic("/controller_node", "there is no plan")
    network.start("planner_node", mission=mission, **PATIENT_PLANNER)
    clock = {"lockstep": True, "real_time_factor": 4}
    network.start("simulator_node", mission=mission, cmd_vel_stamped=True, delay=0.1, **clock)
    assert network.next("status", lambda s: s.state >= PlanStatus.SUCCEEDED).state == PlanStatus.SUCCEEDED
    commands = network.heard["cmd_vel"]
    network.until(lambda: any(is_moving(each.twist) for each in commands) and commands[-1].twist == Twist())
    times, speeds = np.array([(seconds_of(each.header.stamp), each.twist.linear.x) for each in commands]).T
    described = [description_of(message) for message in network.until(lambda: network.heard["robot_model"])]
    assert described == [("car", {"wheelbase": 0.5}, {"v": 0.5, "steer": 1}, 0.1)]
    assert max(speeds) > 0.5
    # The clock does not wait while the robot brakes, so a busy controller may skip states.
    assert (np.abs(np.diff(speeds)) < 0.175 + 0.5 * np.diff(times).clip(0)).all()


def test_the_robot_stops_when_the_planner_is_killed(network):
    planner = network.planner(ROOM + "spec: eventually[0,30] far\n")
    network.start("controller_node", **PATIENT_CONTROLLER)
    network.listen("cmd_vel", "/diagnostics")
    robot = Dummy(network)
    network.next("cmd_vel", is_moving)
    planner.process.kill()
    robot.step = 0.1
    assert network.diagnostic("/controller_node", "the planner is silent").level == DiagnosticStatus.ERROR
    network.until(lambda: network.heard["cmd_vel"][-1] == Twist())


def test_the_status_tells_of_a_base_that_does_not_obey_and_of_a_controller_that_has_died(network):
    network.planner(ROOM + "spec: eventually[0,300] far\n")
    controller = network.start("controller_node", **PATIENT_CONTROLLER)
    Dummy(network, step=0.1)
    stuck = network.status(state=PlanStatus.EXECUTING, error_code=PlanStatus.BASE_FAULT)
    assert "its forward speed is 0.0 m/s" in stuck.message
    controller.process.kill()
    assert "silent" in network.status(state=PlanStatus.EXECUTING, error_code=PlanStatus.NO_CONTROLLER).message


def test_the_watchdogs_stop_the_robot_while_the_clock_stands_still(network):
    controller = network.start("controller_node", use_sim_time=True, state_timeout=0.5, planner_timeout=1.5)
    network.listen("cmd_vel", "/diagnostics")
    robot = Dummy(network, step=0.001)

    def plan():
        network.send("trajectory", straight_on(robot.stamp))

    def expect_stop(words):
        network.diagnostic("/controller_node", words)
        network.until(lambda: network.heard["cmd_vel"][-1] == Twist())

    network.chores.append(plan)
    assert network.next("cmd_vel", is_moving).linear.x == pytest.approx(0.5, abs=0.02)
    robot.step = 0.0
    expect_stop("no new state")

    robot.step, robot.pose = 0.001, (-5.0, 0.0, 0.0)
    network.next("cmd_vel", lambda twist: twist.linear.x == pytest.approx(0.6))
    network.chores.remove(plan)
    expect_stop("the planner is silent")

    network.chores.append(plan)
    network.next("cmd_vel", is_moving)
    robot.frame = "odom"
    expect_stop("'odom'")

    robot.frame = "map"
    network.next("cmd_vel", is_moving)
    network.chores.remove(plan)
    network.send("trajectory", Trajectory(model="unicycle", integrator="exact", times=[0.0, 1.0]))
    expect_stop("the trajectory is refused")

    network.chores.append(plan)
    network.next("cmd_vel", is_moving)
    controller.process.terminate()
    network.until(lambda: controller.process.poll() == 0 and network.heard["cmd_vel"][-1] == Twist())


def test_the_controller_keeps_the_rate_limits_that_it_is_told_except_in_an_emergency(network):
    controller = network.start("controller_node", **PATIENT_CONTROLLER)
    network.listen("cmd_vel", "/diagnostics")
    robot, heard = Dummy(network, topic="pose", step=0.05), network.heard["cmd_vel"]
    counts = [0]

    def wait_for_each_command():
        is_awaited = heard and heard[-1] != Twist() and len(heard) == counts[-1]
        robot.step = 0.0 if is_awaited else 0.05
        counts.append(len(heard))

    network.chores.insert(0, wait_for_each_command)
    network.send("robot_model", RobotModel(model="unicycle", rate_limit_names=["v"]))
    network.until(lambda: "robot_model is ignored" in controller.output)
    network.send("robot_model", fill_robot_model(RobotModel(), Robot(rate_limits={"v": 0.5})))
    network.send("trajectory", Trajectory())
    network.diagnostic("/controller_node", "there is no plan")
    network.send("trajectory", straight_on(robot.stamp))
    network.next("cmd_vel", lambda twist: twist.linear.x > 0.5)
    network.send("trajectory", Trajectory())
    network.next("cmd_vel", lambda twist: twist == Twist())
    # A busy controller skips a state, and may then change the speed by more.
    changes = np.diff([0, *(twist.linear.x for twist in heard)])
    assert np.median(np.abs(changes[changes != 0])) == pytest.approx(0.025)
    assert np.abs(changes).max() < 0.3

    network.send("trajectory", straight_on(robot.stamp))
    network.next("cmd_vel", lambda twist: twist.linear.x > 0.5)
    controller.process.terminate()
    network.until(lambda: heard[-1] == Twist())
    assert heard[-2].linear.x > 0.5


def test_the_simulator_ramps_and_reports_its_true_velocity(network):
    network.start("simulator_node", delay=0.1, max_acceleration=0.5, speed_error=-0.1, command_timeout=90)
    network.listen("odom")
    network.next("odom")
    command = Twist()
    command.linear.x = 0.5
    network.chores.append(lambda: network.send("cmd_vel", command))
    network.next("odom", lambda odometry: odometry.twist.twist.linear.x == pytest.approx(0.45))
    places, speeds = np.array([(m.pose.x, m.twist[0]) for m in map(measurement_of, network.heard["odom"])]).T
    assert np.diff(speeds).max() == pytest.approx(0.025)
    assert np.diff(places) == pytest.approx(0.05 * speeds[1:])


@pytest.mark.parametrize("holonomic", [False, True])
def test_the_simulator_follows_an_arc_and_stops_without_commands(network, holonomic):
    network.start(
        "simulator_node", start=[1, 2, 0], holonomic=holonomic, cmd_vel_stamped=True, real_time_factor=2
    )
    network.listen("odom")
    network.listen("/clock", kind=Clock)
    command = TwistStamped()
    command.twist.linear.x, command.twist.linear.y, command.twist.angular.z = 1.0, 0.5, 0.5
    network.chores.append(lambda: network.send("cmd_vel", command))
    network.next("odom", lambda odometry: measurement_of(odometry).pose.yaw > 0.5)
    network.chores.clear()
    network.next("odom", lambda odometry: odometry.twist.twist == Twist())
    centre = (1 - holonomic, 4)
    radii = [math.dist(measurement_of(odometry).pose[:2], centre) for odometry in network.heard["odom"]]
    assert radii == pytest.approx([math.hypot(2, holonomic)] * len(radii))
    states, ticks = network.heard["odom"], network.heard["/clock"]
    network.until(lambda: states[-1].header.stamp in [tick.clock for tick in ticks])


def test_in_lockstep_the_simulator_waits_for_the_planner_and_then_for_the_controller(network):
    network.start("simulator_node", lockstep=True, real_time_factor=100)
    network.listen("odom")

    def next_step():
        before, after = (seconds_of(network.next("odom").header.stamp) for _ in range(2))
        return round(after - before, 6)

    assert next_step() == 0.001
    network.send("trajectory", straight_on(2.0, lifetime=2.0))
    assert [next_step(), next_step()] == [0.001, 0.001]
    network.chores.append(lambda: network.send("cmd_vel", Twist()))
    network.next("odom", lambda odometry: seconds_of(odometry.header.stamp) >= 3.0)
    assert [next_step(), next_step()] == [0.001, 0.001]
