"""Parameters, the files that set them, the launch files and the page that lists them."""

import math
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PAIR, PATIENCE, ROOM, Dummy

# isort: split
import rclpy
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters

from stl_planner import StlPlannerError
from stl_planner.execution.status import ErrorCode, ExecutionState
from stl_planner.geometry.measurement import seconds_of
from stl_planner.msg import PlanStatus
from stl_planner.resources import config_directory
from stl_planner.ros import controller_node, planner_node, simulator_node
from stl_planner.ros.parameters import Parameter, declare
from stl_planner.visualization.marker_scene import extended
from test.ros.test_driving import straight_on

TABLES = {
    "planner_node": planner_node.PARAMETERS,
    "controller_node": controller_node.PARAMETERS,
    "simulator_node": simulator_node.PARAMETERS,
}
ROOT = Path(__file__).parents[2]
MANUAL = ROOT / "docs" / "ros.md"


def skip_without_launch():
    pytest.importorskip("launch_ros", reason="ros2 launch is not installed")
    if shutil.which("ros2") is None:
        pytest.skip("the ros2 command is not installed")


@contextmanager
def launched(name, *arguments):
    """Runs a launch file for the length of the block, and checks that Ctrl-C ends every node cleanly."""
    command = ["ros2", "launch", "stl_planner", f"{name}.launch.py", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as launch:
        try:
            yield
        finally:
            os.killpg(launch.pid, signal.SIGINT)
        output = launch.communicate(timeout=PATIENCE)[0]
    assert output.count("finished cleanly") == output.count("process started") > 0


def ask(network, kind, service, names=None, **fields):
    client = network.node.create_client(kind, service)
    network.until(client.service_is_ready)
    # A reply is lost if the server has not yet discovered the client, so the question is repeated.
    answers, request = [], kind.Request(**fields) if names is None else kind.Request(names=names)
    network.chores.append(lambda: answers.append(client.call_async(request)))
    answer = network.until(lambda: next((future for future in answers if future.done()), None))
    network.chores.pop()
    return answer.result()


def set_parameter(network, node, name, value):
    """Why it was refused, or None."""
    parameters = [rclpy.Parameter(name, value=value).to_parameter_msg()]
    (result,) = ask(network, SetParameters, f"/{node}/set_parameters", parameters=parameters).results
    return None if result.successful else result.reason


@pytest.mark.parametrize(
    ("default", "value"),
    [(1.0, -1), (1.0, math.nan), (1.0, math.inf), (1.0, "1"), (1.0, True), (1, 1.5), (True, 1), ("", 3)]
    + [([0.0] * 3, value) for value in ([1, 2], [1, 2, math.nan], "abc", "", ["1", "2", "3"], 1.0, None)],
)
def test_a_value_of_the_wrong_kind_or_size_is_refused_by_name(default, value):
    with pytest.raises(StlPlannerError, match="the parameter 'knob' must be"):
        Parameter("knob", default, "").checked(value)


def test_bad_parameters_and_missions_exit_with_2_and_the_cause(network):
    broken = network.file(ROOM + "spec: eventually[0,5] farr\n")
    cases = {
        "line 8": network.start("planner_node", mission=broken),
        "one of stop, best_effort": network.start("planner_node", when_lost="panic"),
        "'method' must be one of auto, exact": network.start("planner_node", method="exat"),
        "longer than replan_period": network.start("planner_node", replan_period=2),
        "'cmd_vel_stamped' must be true or false": network.start("controller_node", cmd_vel_stamped="twist"),
        "absent.yaml": network.start("controller_node", "--params-file", "absent.yaml"),
        "'use_sim_time' to 'maybe'": network.start("controller_node", use_sim_time="maybe"),
        "did you mean 'delivery'": network.start("simulator_node", mission="delivry"),
    }
    for words, child in cases.items():
        assert child.process.wait(PATIENCE) == 2
        assert words in child.output


def test_parameters_are_typed_and_described_and_a_misspelt_one_is_pointed_out(network):
    own = network.file("/**/simulator_node: {ros__parameters: {seed: 7}}", "own.yaml")
    shared = ("--params-file", str(config_directory() / "params.yaml"), "--params-file", own)
    child = network.start("simulator_node", *shared, "-r", "__ns:=/deep/down", rate=5, noice=0.1)
    rate, seed = ask(
        network, GetParameters, "/deep/down/simulator_node/get_parameters", ["rate", "seed"]
    ).values
    assert (rate.double_value, seed.integer_value) == (5.0, 7)
    names = [entry.name for entry in simulator_node.PARAMETERS]
    described = ask(network, DescribeParameters, "/deep/down/simulator_node/describe_parameters", names)
    assert [(entry.name, not entry.read_only) for entry in described.descriptors if entry.description] == [
        (entry.name, entry.is_tunable) for entry in simulator_node.PARAMETERS
    ]
    assert "did you mean 'noise'" in child.output


def test_the_planner_is_tuned_in_mid_mission_and_refuses_a_bad_value_with_its_cause(network):
    network.planner(ROOM + "spec: eventually[0,300] far\n")
    robot = Dummy(network)
    network.status(state=PlanStatus.EXECUTING)
    assert set_parameter(network, "planner_node", "plan_lifetime", 7) is None
    for name, value, cause in [
        ("plan_lifetime", 0.05, "longer than replan_period"),
        ("plan_lifetime", "long", "'plan_lifetime' must be a finite number from 0.001 up, not 'long'"),
        ("plan_lifetime", None, "not None"),
        ("method", "exat", "one of auto, exact"),
        ("use_scan", True, "read-only"),
    ]:
        assert cause in set_parameter(network, "planner_node", name, value)
    (kept,) = ask(network, GetParameters, "/planner_node/get_parameters", ["plan_lifetime"]).values
    assert 7 in (kept.integer_value, kept.double_value)
    network.next("trajectory", lambda plan: 6 < seconds_of(plan.valid_until) - robot.stamp <= 7)
    network.chores.remove(robot.publish)
    assert set_parameter(network, "planner_node", "state_timeout", 0.25) is None
    assert "0.25 s" in network.status(error_code=PlanStatus.STALE_STATE).message


def test_the_controller_and_the_simulator_are_tuned_while_they_run(network):
    network.listen("odom", "/diagnostics")
    network.start("simulator_node", real_time_factor=0.01, rate=1)
    network.start("controller_node", use_scan=True, state_timeout=PATIENCE, planner_timeout=PATIENCE)
    assert set_parameter(network, "simulator_node", "real_time_factor", 20) is None
    assert set_parameter(network, "simulator_node", "pose_noise", 0.01) is None
    # At the first speed, these five steps would outlast the test's patience.
    network.next("odom", lambda state: state.header.stamp.sec > 5 and state.pose.pose.position.x != 0)
    network.chores.append(lambda: network.send("trajectory", straight_on(1.0, lifetime=1e6)))
    network.diagnostic("/controller_node", "scan")
    network.chores.clear()
    assert set_parameter(network, "controller_node", "planner_timeout", 0.125) is None
    network.diagnostic("/controller_node", "no trajectory for over 0.125 s")


def test_a_parameter_that_the_mission_overrules_is_pointed_out(network):
    child = network.planner(frame="odom", seed=1)
    network.status()
    assert "'frame' is ignored, as the mission file sets that" in child.output
    assert child.output.count("is ignored") == 1


def test_a_parameter_s_wording_does_not_decide_whether_the_mission_overrules_it(network, capfd):
    table = [
        Parameter("mission", "delivery", ""),
        Parameter("worded", 0, "Without a mission: a number."),
        Parameter("flagged", 0, "A number.", yields_to_mission=True),
    ]
    given = [rclpy.Parameter(name, value=1) for name in ("worded", "flagged")]
    node = rclpy.create_node("node", context=network.node.context, parameter_overrides=given)
    declare(node, table)
    node.destroy_node()
    assert re.findall(r"'(\w+)' is ignored", capfd.readouterr().err) == ["flagged"]


@pytest.mark.parametrize("node", TABLES)
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_a_signal_during_the_imports_ends_a_node_quietly(network, node, stop):
    code = f"""
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
stop = signal.{stop}
sys.addaudithook(lambda event, of: event == "import" and of[0] == "numpy" and signal.raise_signal(stop))
runpy.run_path(sys.argv[1], run_name="__main__")
"""
    command = [sys.executable, "-c", code, ROOT / "scripts" / node]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_further_signals_do_not_spoil_a_node_s_exit(network):
    process = network.start("simulator_node").process
    network.listen("odom")
    network.next("odom")
    for _ in range(round(PATIENCE * 1000)):
        process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.001)
            break
    assert process.returncode == 0


@pytest.mark.parametrize("node", TABLES)
def test_the_parameter_file_and_the_manual_agree_with_the_node(node):
    table = {entry.name: entry for entry in TABLES[node]}
    sections = yaml.safe_load((config_directory() / "params.yaml").read_text())
    for name, value in sections[f"/**/{node}"]["ros__parameters"].items():
        assert table[name].checked(value) == table[name].default
    section = MANUAL.read_text().partition(f"### {node}\n")[2].partition("\n#")[0]
    rows = [line.split("`") for line in section.splitlines() if line.startswith("| `")]
    assert {row[1]: yaml.safe_load(row[3]) for row in rows} == {name: e.default for name, e in table.items()}
    tuning = re.search(rf"(?m)^\| {node.removesuffix('_node')} \|.*", MANUAL.read_text())[0]
    assert set(re.findall(r"`(\w+)`", tuning)) == {name for name, entry in table.items() if entry.is_tunable}


def test_the_status_message_and_the_manual_have_every_state_and_code():
    for member in (*ExecutionState, *ErrorCode):
        assert getattr(PlanStatus, member.name) == member.value
        assert f"| {member.value} | `{member.name}` |" in MANUAL.read_text()


def test_the_trail_keeps_only_its_newest_points():
    trail = np.empty((0, 2))
    for step in range(6000):
        trail = extended(trail, np.array([step // 2, 0.0]))
    assert trail[:, 0].tolist() == list(range(2000, 3000))


@pytest.mark.parametrize(
    ("name", "state"),
    [("simulation", PlanStatus.SUCCEEDED), ("robot", PlanStatus.WAITING), ("planner", PlanStatus.WAITING)],
)
def test_launch_files(network, name, state):
    skip_without_launch()
    mission = network.file(ROOM + "spec: eventually[0,4] near\n", "my mission: 1.yaml")
    own = network.file("/**/planner_node: {ros__parameters: {state_timeout: 60, method: exact}}", "own.yaml")
    network.listen("bot/status")
    with launched(name, f"mission:={mission}", "namespace:=bot", f"params_file:={own}"):
        network.status("bot/status", spec_id="room", state=state)
        names = ["state_timeout", "method"]
        timeout, method = ask(network, GetParameters, "/bot/planner_node/get_parameters", names).values
    assert (timeout.double_value, method.string_value) == (60, "exact")


def test_the_exact_method_drives_the_paper_s_unicycle_under_launch(network):
    skip_without_launch()
    own = network.file("/**/planner_node: {ros__parameters: {state_timeout: 60, method: auto}}", "own.yaml")
    network.listen("status")
    with launched("simulation", "method:=exact", f"params_file:={own}"):
        (method,) = ask(network, GetParameters, "/planner_node/get_parameters", ["method"]).values
        (lockstep,) = ask(network, GetParameters, "/simulator_node/get_parameters", ["lockstep"]).values
        verdict = network.next("status", lambda status: status.state >= PlanStatus.SUCCEEDED)
    assert lockstep.bool_value
    assert (method.string_value, verdict.spec_id, verdict.state) == (
        "exact",
        "unicycle",
        PlanStatus.SUCCEEDED,
    )
    assert verdict.robustness > 0


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [((), False), (("lockstep:=true",), True), (("method:=exact", "lockstep:=false"), False)],
)
def test_a_launched_simulation_runs_in_real_time_unless_told(network, arguments, expected):
    skip_without_launch()
    with launched("simulation", *arguments):
        (lockstep,) = ask(network, GetParameters, "/simulator_node/get_parameters", ["lockstep"]).values
    assert lockstep.bool_value is expected


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("simulation", ["mission:=busy-delivery"], True),
        ("simulation", ["mission:=busy-delivery", "use_scan:=false"], False),
        ("robot", ["mission:=busy-delivery"], False),
        ("robot", ["use_scan:=true"], True),
        ("robot", ["scan_topic:=front/scan"], True),
    ],
)
def test_a_launch_reads_the_laser_if_told_or_if_it_simulates_one(network, name, arguments, expected):
    skip_without_launch()
    with launched(name, *arguments):
        for node in ("planner_node", "controller_node"):
            (use_scan,) = ask(network, GetParameters, f"/{node}/get_parameters", ["use_scan"]).values
            assert use_scan.bool_value is expected


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [([], False), (["use_goal_pose:=true"], True), (["goal_pose_topic:=goal"], True)],
)
def test_a_launch_reads_goal_poses_only_if_told(network, arguments, expected):
    skip_without_launch()
    with launched("planner", *arguments):
        (reads,) = ask(network, GetParameters, "/planner_node/get_parameters", ["use_goal_pose"]).values
    assert reads.bool_value is expected


def test_launch_arguments_remap_the_topics_of_every_node(network):
    skip_without_launch()
    mission = network.file(ROOM + "spec: eventually[0,5] near\n")
    network.listen("bot/status")
    remaps = ["odom_topic:=/wheels", "cmd_vel_topic:=mux/input", "localization_topic:=amcl_pose"]
    with launched("simulation", f"mission:={mission}", "namespace:=bot", "namespaced_tf:=true", *remaps):
        network.status("bot/status", state=PlanStatus.SUCCEEDED)
        topics = {name for name, _ in network.node.get_topic_names_and_types()}
    assert {"/wheels", "/bot/mux/input", "/bot/amcl_pose"} <= topics
    assert not {"/bot/odom", "/bot/cmd_vel", "/bot/localization", "/tf"} & topics


def test_a_team_s_launch_puts_the_nodes_and_the_remapped_topics_in_each_robot_s_namespace(network):
    skip_without_launch()
    mission = network.file(PAIR + "spec: eventually[0,9] near(a) and eventually[0,9] far(b)\n")
    network.listen("hall/status")
    with launched(
        "simulation", f"mission:={mission}", "namespace:=hall", "lockstep:=true", "odom_topic:=wheels"
    ):
        network.status("hall/status", state=PlanStatus.SUCCEEDED)
        senders = network.until(lambda: network.node.get_publishers_info_by_topic("/hall/b/wheels"))
    assert [(each.node_namespace, each.node_name) for each in senders] == [("/hall/b", "simulator_node")]


def test_a_launch_refuses_a_bad_topic_name_by_its_argument(network):
    skip_without_launch()
    command = ["ros2", "launch", "stl_planner", "robot.launch.py", "odom_topic:=my odom"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert ended.returncode != 0
    assert "odom_topic: Invalid topic name" in ended.stdout
    assert "process started" not in ended.stdout


def test_the_rviz_view_has_the_tools_that_the_guide_uses():
    view = yaml.safe_load((config_directory() / "stl_planner.rviz").read_text())["Visualization Manager"]
    topics = {
        tool["Class"].split("/")[1]: tool["Topic"]["Value"] for tool in view["Tools"] if "Topic" in tool
    }
    assert topics == {
        "SetInitialPose": "initialpose",
        "SetGoal": "goal_pose",
        "PublishPoint": "clicked_point",
    }


def test_a_launch_that_lacks_rviz_leaves_no_node_running(network):
    skip_without_launch()
    if shutil.which("rviz2"):
        pytest.skip("RViz is installed")
    command = ["ros2", "launch", "stl_planner", "simulation.launch.py", "rviz:=true"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as launch:
        launch.wait(PATIENCE)
        with pytest.raises(ProcessLookupError):
            os.killpg(launch.pid, signal.SIGKILL)
        assert launch.returncode != 0
        assert "leave out rviz:=true" in launch.stdout.read()
