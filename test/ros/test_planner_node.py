"""The planner's process, with a robot that the test puts where it likes."""

import math
import os
import signal

import numpy as np
import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PATIENT_CONTROLLER, ROOM, Dummy, points, spec, stamped, tour

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped, Twist
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import QoSProfile
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from stl_planner import limits
from stl_planner.execution.messages import set_header, set_pose
from stl_planner.geometry.measurement import seconds_of
from stl_planner.msg import PlanStatus, Spec
from stl_planner.ros.topics import latched
from stl_planner.visualization.marker_scene import AreaStatus
from test.support.processes import children_of, is_running

TO_FAR = ROOM + "spec: eventually[0,30] far\n"


def passes(place):
    return lambda path: any(math.dist(point, place) <= 0.5 for point in points(path))


def starts_at(place):
    return lambda path: path.poses and math.dist(points(path)[0], place) < 1e-6


def test_a_spec_before_any_state_waits_and_the_plan_starts_at_the_robot(network):
    network.send("spec", spec("early", "eventually[0,20] far"))
    network.planner()
    network.status(spec_id="early", state=PlanStatus.WAITING, error_code=PlanStatus.NO_STATE)
    robot = Dummy(network, pose=(0.5, -1.0, 0.3))
    path = network.next("plan", lambda path: path.poses)
    assert starts_at((0.5, -1.0))(path)
    assert passes((4, 0))(path)
    stamps = [seconds_of(pose.header.stamp) for pose in path.poses]
    assert 100 < stamps[0] <= robot.stamp + 1e-6
    assert np.diff(stamps)[1:] == pytest.approx(0.5)
    assert network.status(state=PlanStatus.EXECUTING).robustness > 0

    network.listen("/plan", "/trajectory", "/status", quality=latched())
    network.chores.clear()
    network.until(lambda: all(network.heard[topic] for topic in ("/plan", "/trajectory", "/status")))
    assert network.heard["/plan"][0].poses
    assert network.heard["/trajectory"][0].spec_id == network.heard["/status"][0].spec_id == "early"


def test_bad_input_is_refused_once_and_the_mission_goes_on(network):
    network.planner(TO_FAR)
    robot = Dummy(network)
    before = network.status(spec_id="room", state=PlanStatus.EXECUTING)
    cases = [
        ("spec", spec("typo", "eventually[0,5] farr"), PlanStatus.BAD_SPEC, "did you mean 'far'"),
        ("spec_text", String(data="eventually[0,5] (far"), PlanStatus.BAD_SPEC, "column"),
        ("spec_text", String(data="x" * 2 * limits.YAML_BYTES), PlanStatus.BAD_SPEC, "the limit is"),
        ("map", OccupancyGrid(), PlanStatus.BAD_MAP, "empty"),
    ]
    for topic, message, code, words in cases:
        network.send(topic, message)
        assert words in network.status(error_code=code).message
    robot.pose = (math.nan, 0.0, 0.0)
    network.status(error_code=PlanStatus.BAD_STATE)
    robot.pose = (0.0, 0.0, 0.0)
    after = network.status(spec_id="room", state=PlanStatus.EXECUTING, error_code=PlanStatus.NONE)
    assert after.mission_time > before.mission_time
    # These publishers latch, so each message came by both of the planner's subscriptions.
    assert [status.error_code for status in network.heard["status"]].count(PlanStatus.BAD_SPEC) == 3


def test_moved_regions_keep_the_history_a_new_id_replaces_and_an_empty_formula_cancels(network):
    volatile = network.publisher("spec", Spec, QoSProfile(depth=1))
    network.planner()
    robot = Dummy(network)
    network.status(state=PlanStatus.IDLE)
    network.until(volatile.get_subscription_count)
    first = spec("first", "eventually[0,30] goal", goal=(3, 0))
    network.chores.append(lambda: volatile.publish(first))
    network.next("status", lambda status: status.mission_time > 0.5)
    network.chores.pop()
    robot.step = 0.001
    network.send("spec", spec("first", "eventually[0,30] goal", goal=(0, -3)))
    network.next("plan", passes((0, -3)))
    assert network.status(spec_id="first").mission_time > 0.5

    network.send("spec", spec("second", "eventually[0,30] near"))
    assert network.status(spec_id="second").mission_time < 0.5
    network.next("trajectory", lambda plan: plan.spec_id == "second" and len(plan.times))
    served = [plan.spec_id for plan in network.heard["trajectory"] if plan.times]
    assert served == sorted(served)
    assert set(served) == {"first", "second"}

    network.send("spec", Spec())
    network.status(state=PlanStatus.CANCELLED)
    network.until(lambda: not network.heard["plan"][-1].poses and not network.heard["trajectory"][-1].times)
    assert network.heard["plan"][-1].header.frame_id == "map"
    assert seconds_of(network.heard["plan"][-1].header.stamp) > 100


def test_without_a_mission_file_it_takes_a_spec_or_a_whole_mission(network):
    network.planner(mission=None, max_speed=0.4)
    Dummy(network, topic="pose")
    network.send("spec", spec("bare", "eventually[0,20] goal", goal=(2, 0)))
    plan = network.next("trajectory", lambda plan: plan.times)
    assert (plan.model, plan.upper_limits[3]) == ("unicycle", 0.4)
    network.send("spec_text", String(data=TO_FAR.replace("unicycle", "unicycle, integrator: euler")))
    network.next("plan", passes((4, 0)))
    assert network.next("trajectory", lambda plan: plan.times).integrator == "exact"


def test_without_autostart_the_spec_of_the_file_waits(network):
    network.planner(TO_FAR, autostart=False)
    Dummy(network)
    network.next("status", lambda status: 100 < seconds_of(status.header.stamp) < 1000)
    assert {status.state for status in network.heard["status"]} == {PlanStatus.IDLE}


def test_the_mission_can_wait_for_the_controller_at_both_ends(network):
    network.listen("status")
    planner = network.start("planner_node", mission=network.file(TO_FAR), wait_for_controller=True)
    network.start("simulator_node", wait_for_controller=True)
    network.listen("odom")
    network.until(lambda: network.node.count_publishers("odom"))
    network.status()
    network.status()
    assert not network.heard["odom"]
    network.publisher("cmd_vel", Twist)
    network.until(lambda: "waiting for a controller" in planner.output)
    assert network.status().error_code == PlanStatus.NO_STATE
    network.listen("trajectory")
    network.status(state=PlanStatus.EXECUTING)


def test_odometry_and_poses_are_not_interleaved(network):
    network.planner()
    Dummy(network)
    network.next("status", lambda status: 100 < seconds_of(status.header.stamp) < 1000)
    capture = Dummy(network, pose=(0.0, -2.0, 0.0), topic="pose", stamp=5000.0)
    network.send("spec", spec("both", "eventually[0,30] far"))
    network.until(lambda: sum(bool(path.poses) for path in network.heard["plan"]) >= 5)
    assert {points(path)[0] for path in network.heard["plan"] if path.poses} == {(0.0, 0.0)}
    network.chores[:] = [capture.publish]
    network.next("plan", starts_at((0, -2)))


def test_stale_state_stops_the_robot_even_with_a_dead_clock_and_it_resumes(network):
    network.planner(TO_FAR, state_timeout=0.5, use_sim_time=True)
    network.listen("/diagnostics")
    robot = Dummy(network)
    network.status(state=PlanStatus.EXECUTING)
    network.chores.clear()
    network.status(state=PlanStatus.STOPPED, error_code=PlanStatus.STALE_STATE)
    assert network.diagnostic("/planner_node", "no state for").level == DiagnosticStatus.ERROR
    network.until(lambda: not network.heard["trajectory"][-1].times)
    network.chores.append(robot.publish)
    before = network.status(state=PlanStatus.EXECUTING)

    robot.stamp = 3.0
    network.status(error_code=PlanStatus.CLOCK_JUMP)
    network.next("plan", lambda path: path.poses and seconds_of(path.header.stamp) < 50)
    assert network.status(state=PlanStatus.EXECUTING).mission_time >= before.mission_time


def test_an_impossible_mission_is_explained_in_the_status(network):
    network.planner(ROOM + "spec: eventually[0,2] far and always[0,9] not pit\n", explain_time=30)
    Dummy(network, step=0.001)
    status = network.next("status", lambda status: "At fault" in status.message)
    assert (status.state, status.error_code) == (PlanStatus.STOPPED, PlanStatus.NO_PLAN)
    assert "`eventually[0,2] far`" in status.message
    assert "pit" not in status.message


def aisles(*blocked):
    """A wall at x = 2, with a gap at y = 0 and another at y = -2."""
    cells = np.zeros((60, 70), dtype=np.int8)
    cells[:, 29:31] = 100
    for row in {35, 15} - set(blocked):
        cells[row - 5 : row + 5, 29:31] = 0
    grid = OccupancyGrid(data=cells.ravel().tolist())
    grid.header.frame_id, grid.info.resolution, (grid.info.height, grid.info.width) = "map", 0.1, cells.shape
    set_pose(grid.info.origin, -1.0, -3.5, 0.0)
    return grid


def crosses_wall_at(y):
    return lambda path: any(abs(px - 2) < 0.3 and abs(py - y) < 0.5 for px, py in points(path))


def test_a_blocked_aisle_is_driven_round_and_with_none_left_the_robot_stops(network):
    network.planner(TO_FAR, needs_map=True, explain_time=0)
    Dummy(network, step=0.005)
    network.status(state=PlanStatus.WAITING, error_code=PlanStatus.NO_MAP)
    network.send("map", aisles())
    assert crosses_wall_at(0)(network.next("plan", lambda path: path.poses))
    network.send("map", aisles(35))
    network.status(error_code=PlanStatus.PLAN_INVALID)
    network.next("plan", crosses_wall_at(-2))
    network.send("map", aisles(35, 15))
    network.status(state=PlanStatus.STOPPED, error_code=PlanStatus.NO_PLAN)
    network.until(lambda: not network.heard["plan"][-1].poses)


def test_odometry_is_refused_until_a_localisation_relates_its_frame(network):
    network.planner(TO_FAR)
    robot = Dummy(network, pose=(7.0, 7.0, 1.0), frame="odom")
    message = network.status(error_code=PlanStatus.FRAME_MISMATCH).message
    assert "'odom'" in message
    assert "'map'" in message
    assert not any(path.poses for path in network.heard["plan"])
    for place in ((0.0, -1.0), (1.0, -2.0)):
        network.send("localization", stamped(PoseWithCovarianceStamped, "map", robot.stamp, (*place, 0.0)))
        assert network.next("plan", starts_at(place)).header.frame_id == "map"


def test_tf2_relates_the_frames_where_it_is_installed(network):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")
    network.planner(TO_FAR)
    robot, broadcaster = (
        Dummy(network, pose=(1.0, 0.0, 0.0), frame="odom"),
        tf2_ros.TransformBroadcaster(network.node),
    )
    link = TransformStamped(child_frame_id="odom")
    link.header.frame_id, link.transform.rotation.z, link.transform.rotation.w = "map", -(0.5**0.5), 0.5**0.5

    def broadcast():
        link.header.stamp.sec = int(robot.stamp)
        broadcaster.sendTransform(link)

    network.chores.append(broadcast)
    network.next("plan", starts_at((0, -1)))
    robot.stamp, link.transform.translation.x = 5.0, 0.5
    network.next("plan", starts_at((0.5, -1)))


def start_with_an_old_pose(network, **parameters):
    """Both nodes, and a robot whose latched pose puts it on the far side of `near`, facing away."""
    network.listen("cmd_vel")
    mission = ROOM + "spec: eventually[0,30] near\n"
    nodes = [
        network.planner(mission, **parameters),
        network.start("controller_node", **PATIENT_CONTROLLER, **parameters),
    ]
    network.send("localization", stamped(PoseWithCovarianceStamped, "map", 70.0, (3.0, 0.0, 0.0)))
    return nodes, Dummy(network, frame="odom", step=0.005)


@pytest.mark.parametrize("use_tf", [False, True])
def test_both_nodes_use_an_old_pose_with_a_warning_until_a_new_one_comes(network, use_tf):
    if use_tf:
        pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")
    nodes, robot = start_with_an_old_pose(network, use_tf=use_tf)
    network.next("plan", starts_at((3, 0)))
    network.until(lambda: all("placed by a latched pose" in node.output for node in nodes))
    network.send("localization", stamped(PoseWithCovarianceStamped, "map", robot.stamp, (0.0, 0.0, 0.0)))
    network.next("plan", starts_at((0, 0)))
    network.next("cmd_vel", lambda twist: twist.linear.x > 0.01)
    assert [node.output.count("latched pose") for node in nodes] == [1, 1]


def test_both_nodes_prefer_a_chain_in_tf2_to_an_old_pose(network):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed")
    nodes, robot = start_with_an_old_pose(network)
    upper, lower = TransformStamped(child_frame_id="site"), TransformStamped(child_frame_id="odom")
    upper.header.frame_id, upper.transform.rotation.x, upper.transform.rotation.w = "map", 1.0, 0.0
    lower.header.frame_id, lower.transform.rotation.x, lower.transform.rotation.w = "site", 1.0, 0.0
    lower.transform.translation.y = 0.2
    static, dynamic = (
        tf2_ros.StaticTransformBroadcaster(network.node),
        tf2_ros.TransformBroadcaster(network.node),
    )
    static.sendTransform(upper)

    def broadcast():
        set_header(lower.header, "site", robot.stamp + 1)
        dynamic.sendTransform(lower)

    network.chores.append(broadcast)
    network.next("cmd_vel", lambda twist: twist.linear.x > 0.01)
    assert all(starts_at((0, -0.2))(path) for path in network.until(lambda: planned(network)))
    assert not any("latched pose" in node.output for node in nodes)


def planned(network):
    return [path for path in network.heard["plan"] if path.poses]


def test_a_flood_of_specs_cannot_starve_the_loop_and_the_newest_wins(network):
    network.planner(TO_FAR)
    Dummy(network)
    network.status(state=PlanStatus.EXECUTING)
    heavy = spec("flood", " and ".join(f"eventually[0,{n + 1}] near" for n in range(300)) + " and nowhere")
    sent = []

    def flood():
        for _ in range(20):
            network.send("spec", heavy)
            sent.append(heavy)

    network.chores.append(flood)
    network.status(error_code=PlanStatus.BAD_SPEC)
    for _ in range(5):
        network.next("trajectory", lambda plan: plan.spec_id == "room" and len(plan.times))
    network.chores.pop()
    for index in range(200):
        network.send("spec", spec(f"order {index}", "eventually[0,30] near"))
    network.status(spec_id="order 199", state=PlanStatus.EXECUTING)
    refusals = [status for status in network.heard["status"] if status.error_code == PlanStatus.BAD_SPEC]
    assert len(refusals) < len(sent) / 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_mid_solve_ends_it_with_a_stop(network, number):
    planner = network.planner(tour(29))
    Dummy(network)
    network.status(state=PlanStatus.PLANNING)
    searches = network.until(lambda: children_of(planner.process.pid))
    # As from a terminal or a service manager, it reaches the search's process too.
    os.killpg(planner.process.pid, number)
    assert network.status(message="the planner has shut down").state == PlanStatus.STOPPED
    network.until(lambda: planner.process.poll() is not None and network.heard["trajectory"])
    assert planner.process.returncode == 0
    network.until(lambda: not any(map(is_running, searches)))
    network.until(lambda: not network.heard["trajectory"][-1].times)


def test_markers_name_the_regions_and_follow_the_mission(network):
    network.planner(ROOM + "spec: eventually[0,30] near and eventually[0,40] far and always[0,40] not pit\n")
    robot = Dummy(network, step=0.05)
    network.status(state=PlanStatus.EXECUTING)
    network.listen("markers", kind=MarkerArray, quality=latched())

    def statuses(array):
        colours = {tuple(round(part, 2) for part in status.value): status for status in AreaStatus}
        names = [marker for marker in array.markers if marker.ns == "names"]
        return {m.text: colours[round(m.color.r, 2), round(m.color.g, 2), round(m.color.b, 2)] for m in names}

    first = network.next("markers", lambda array: "plan" in [marker.ns for marker in array.markers])
    assert statuses(first) == {
        "near": AreaStatus.PENDING,
        "far": AreaStatus.PENDING,
        "pit": AreaStatus.FORBIDDEN,
    }
    robot.pose = (1.5, 0.0, 0.0)
    later = network.next("markers", lambda array: statuses(array)["near"] is AreaStatus.DONE)
    assert statuses(later)["far"] is AreaStatus.PENDING
    (trail,) = [marker for marker in later.markers if marker.ns == "trail"]
    assert [(point.x, point.y) for point in trail.points] == [(0, 0), (1.5, 0)]
    assert {marker.header.frame_id for marker in later.markers} == {"map"}


def test_a_map_and_a_speed_mask_are_read_as_the_parameters_say(network):
    scale = {"speed_mask_base": 0, "speed_mask_multiplier": 0.005, "speed_mask_unit": "m/s"}
    network.planner(TO_FAR, map_unknown="free", map_threshold=50, use_speed_mask=True, **scale)
    Dummy(network, step=0.005)
    assert "speed mask" in network.status(error_code=PlanStatus.NO_MAP).message
    world, mask = aisles(35), aisles(35, 15)
    world.data = [50 if cell else -1 for cell in world.data]
    mask.data = [60 if cell else 0 for cell in mask.data]
    network.send("map", world)
    network.send("speed_filter_mask", mask)
    path = network.next("plan", crosses_wall_at(-2))
    x, y = np.transpose(points(path))
    speeds = np.hypot(np.diff(x), np.diff(y)) / np.diff([seconds_of(p.header.stamp) for p in path.poses])
    assert speeds[(x[1:] > 1.9) & (x[:-1] < 2.1)].max() <= 0.3 < speeds.max()


def test_markers_show_a_moving_region_where_it_now_is(network):
    tram = "{circle: {center: [0, 5], radius: 0.5}, path: [[0, 0, 0], [100, 100, 0]]}"
    network.planner(f"robot: {{model: unicycle}}\nregions: {{tram: {tram}}}\nspec: always[0,60] not tram\n")
    Dummy(network, step=0.05)
    network.listen("markers", kind=MarkerArray, quality=latched())

    def place(array):
        (name,) = [marker for marker in array.markers if marker.ns == "names"]
        (outline,) = [marker for marker in array.markers if marker.ns == "regions"]
        assert outline.points[0].x == pytest.approx(name.pose.position.x + 0.5, abs=0.01)
        return name.pose.position

    assert place(network.next("markers", lambda array: place(array).x > 0.3)).y == pytest.approx(5, abs=0.1)
