"""One planner node for a team, with a controller in each robot's namespace."""

import json
import math
from pathlib import Path

import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PAIR, PATIENT_CONTROLLER, ROOM, Dummy, place_of, points, stamped

# isort: split
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from std_msgs.msg import String

from stl_planner import explain, load_mission, load_trace
from stl_planner.action import PlanMission
from stl_planner.cli.main import main
from stl_planner.execution.executive import Executive
from stl_planner.execution.message_handler import MessageHandler
from stl_planner.execution.messages import set_header
from stl_planner.geometry.measurement import seconds_of
from stl_planner.msg import PlanStatus, RobotModel
from stl_planner.ros.topics import latched

BOTH_GO = PAIR + "spec: eventually[0,40] near(a) and eventually[0,40] far(b)\n"
CRATE = "simulation: {laser: {}, obstacles: {crate: {box: {x: [0.7, 1], y: [-0.1, 0.1]}}}}"


def standing_pair(network):
    """Their clocks disagree, and run so slowly that neither is late for its plan."""
    return [
        Dummy(network, (0.0, y, 0.0), topic=f"{name}/odom", step=0.001, stamp=stamp)
        for name, y, stamp in [("a", 0.0, 100.0), ("b", 2.0, 5000.0)]
    ]


def until_plans(network, are_in_force):
    def is_so(name):
        return [bool(each.times) for each in network.heard[f"{name}/trajectory"][-1:]] == [are_in_force]

    network.until(lambda: is_so("a") and is_so("b"))


def test_each_robot_gets_its_own_plan_from_its_own_frame_and_on_its_own_clock(network):
    network.listen("a/plan", "b/plan")
    network.listen("b/robot_model", kind=RobotModel, quality=latched())
    network.planner(BOTH_GO)
    Dummy(network, topic="a/odom", step=0.001)
    waiting = network.next(
        "status", lambda status: status.header.stamp.sec == 100 or "b" in status.message.split()
    )
    assert waiting.state == PlanStatus.WAITING
    network.send("b/localization", stamped(PoseWithCovarianceStamped, "map", 5000.0, (0.0, 2.0, 0.0)))
    Dummy(network, (7.0, 7.0, 1.0), frame="odom", topic="b/odom", step=0.001, stamp=5000.0)
    for name, y, clock in [("a", 0, 100), ("b", 2, 5000)]:
        plan = network.until(lambda name=name: next(filter(points, network.heard[f"{name}/plan"]), None))
        assert points(plan)[0] == pytest.approx((0, y), abs=0.01)
        assert min(math.dist(point, (2, y)) for point in points(plan)) < 0.5
        assert seconds_of(plan.header.stamp) == pytest.approx(clock, abs=10)
    assert network.until(lambda: network.heard["b/robot_model"])[-1].radius == 0.3


def test_a_robot_is_placed_by_the_shared_tf_or_by_that_of_its_namespace(network):
    message = pytest.importorskip("tf2_msgs.msg", reason="tf2 is not installed").TFMessage
    network.listen("a/plan", "b/plan")
    network.planner(BOTH_GO)
    cases = [("a", "/tf_static", "a/odom", 0.5), ("b", "b/tf_static", "odom", 2.5)]
    for name, topic, frame, y in cases:
        link = TransformStamped(child_frame_id=frame)
        set_header(link.header, "map", 100.0)
        link.transform.translation.y = y
        network.send(topic, message(transforms=[link]))
        Dummy(network, frame=frame, topic=f"{name}/odom", step=0.001)
    for name, _, _, y in cases:
        plan = network.until(lambda name=name: next(filter(points, network.heard[f"{name}/plan"]), None))
        assert points(plan)[0] == pytest.approx((0, y), abs=0.01)


def test_what_no_team_can_do_is_refused_and_the_mission_goes_on(network):
    network.planner(BOTH_GO, use_goal_pose=True)
    standing_pair(network)
    network.status(state=PlanStatus.EXECUTING)
    orders = [
        ("goal_pose", stamped(PoseStamped, "map", 100.0, (1.0, 1.0, 0.0)), "which robot"),
        ("spec_text", String(data=BOTH_GO.replace("b:", "c:").replace("(b)", "(c)")), "robots"),
        ("spec_text", String(data=ROOM + "spec: eventually[0,9] far"), "robot"),
    ]
    network.until(network.publisher("goal_pose", PoseStamped).get_subscription_count)
    for topic, message, words in orders:
        network.send(topic, message)
        assert words in network.status(error_code=PlanStatus.BAD_SPEC).message
    network.status(spec_id="pair", state=PlanStatus.EXECUTING)
    _, planned = network.result(network.goal(PlanMission, text="any(eventually[0,9] far)"))
    assert planned.robustness > 0
    assert {"a.x", "b.x"} <= set(planned.trajectory.state_names)


def test_one_robot_s_planner_refuses_a_team_s_mission(tmp_path):
    (tmp_path / "room.yaml").write_text(ROOM)
    handler = MessageHandler(Executive(), load_mission(tmp_path / "room.yaml", require_spec=False))
    refusal = handler.read_spec_text(BOTH_GO)
    assert refusal.code == PlanStatus.BAD_SPEC
    assert "this planner serves one robot" in refusal.message


def test_a_pause_and_a_cancel_stop_every_robot_and_a_restart_forgives_nothing(network):
    def restarted(planner):
        planner.process.kill()
        network.until(lambda: planner.process.poll() is not None)
        for robot in robots:
            robot.stamp += 10
        return network.planner(BOTH_GO)

    network.listen("a/trajectory", "b/trajectory")
    planner, robots = network.planner(BOTH_GO), standing_pair(network)
    until_plans(network, True)
    assert network.call("pause").success
    until_plans(network, False)
    assert network.call("resume").success
    until_plans(network, True)
    planner = restarted(planner)
    network.next("status", lambda status: status.state == PlanStatus.EXECUTING and status.mission_time >= 10)
    assert network.call("cancel").success
    until_plans(network, False)
    restarted(planner)
    assert network.next("status", lambda status: "crash" in status.message).state == PlanStatus.CANCELLED


def test_a_task_goes_to_another_robot_when_a_controller_has_died(network):
    network.listen("a/odom", "b/odom")
    network.planner(PAIR, wait_for_controller=True)
    controllers = [
        network.start("controller_node", "-r", f"__ns:=/{name}", **PATIENT_CONTROLLER) for name in "ab"
    ]
    clock = {"lockstep": True, "wait_for_controller": True, "real_time_factor": 50.0, "rate": 10.0}
    network.start("simulator_node", mission=network.file(PAIR), **clock)
    network.next("a/odom")
    controllers[0].process.kill()
    _, result = network.result(network.goal(text="any(eventually[0,25] near)"))
    assert result.status.state == PlanStatus.SUCCEEDED
    codes = {each.feedback.status.error_code for each in network.heard["feedback"]}
    assert codes & {PlanStatus.BLOCKED, PlanStatus.NO_CONTROLLER}
    network.until(lambda: any(math.dist(place_of(state), (2, 0)) < 0.5 for state in network.heard["b/odom"]))
    assert {place_of(state) for state in network.heard["a/odom"]} == {(0, 0)}


@pytest.mark.usefixtures("forked_children")
@pytest.mark.parametrize(
    "setting", ["horizon: 4", pytest.param(f"horizon: 14\n{CRATE}", marks=pytest.mark.slow, id="detour")]
)
def test_the_demo_drives_a_team_and_its_bag_gives_the_same_verdict(network, capsys, setting):
    file = network.file(PAIR + "spec: eventually near(a) and eventually far(b)\n" + setting)
    out, picture, bag = (str(network.folder / name) for name in ("result.json", "demo.png", "bag"))
    assert (
        main(["demo", file, "--lockstep", "--speed", "50", "--out", out, "--plot", picture, "--record", bag])
        == 0
    )
    assert "b/controller_node" in capsys.readouterr().err
    result, mission = json.loads(Path(out).read_text()), load_mission(file)
    assert result["robots"]["b"]["states"]["x"][-1] > 1.5
    assert explain(mission, load_trace(bag, mission)).robustness == pytest.approx(
        result["robustness"], abs=1e-3
    )
