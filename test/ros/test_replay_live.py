"""Bags played to the planner's process over DDS. Their robots do not follow its plans."""

import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import points, spec, stamped

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import Reader
from std_msgs.msg import String

from stl_planner.execution.messages import command_of
from stl_planner.geometry.measurement import seconds_of
from stl_planner.io.mission_file import parse_mission
from stl_planner.io.recording import message_types
from stl_planner.msg import PlanStatus, Trajectory
from stl_planner.ros.topics import best_effort
from stl_planner.simulation.replay import replay
from test.support import bags
from test.support.bags import read_bag
from test.support.shared import shared_file

_KINDS = {"odom": Odometry, "localization": PoseWithCovarianceStamped, "spec_text": String}
_ENDINGS = (PlanStatus.SUCCEEDED, PlanStatus.VIOLATED)
_BACKLOG = 5
"""The states that a busy planner can queue. The player waits, so that it is never further ahead."""


def play(network, bag, every=1):
    """Plays each `every`-th state, up to 20 a second, after a first plan. Gives the verdict and plans."""
    network.publisher("odom", Odometry, best_effort())
    entries, count = [], 0
    for role, _, message in read_bag(bag, roles=_KINDS):
        count += role == "odom"
        if role != "odom" or (count - 1) % every == 0:
            data = bytes(message_types().serialize_cdr(message, message.__msgtype__))
            entries.append((role, deserialize_message(data, _KINDS[role])))
    first = next(message for role, message in entries if role == "odom")
    for topic in _KINDS.keys() - {"odom"}:
        for message in [message for role, message in entries if role == topic][:1]:
            network.send(topic, message)
    waiting, heard = iter(entries), network.heard
    sent = []

    def send_next():
        if not any(path.poses for path in heard["plan"]):
            # A repeated stamp is dropped, so each try is a moment later.
            first.header.stamp.nanosec += 20_000
            network.send("odom", first)
            return
        if len(sent) >= _BACKLOG and seconds_of(heard["status"][-1].header.stamp) < sent[-_BACKLOG] - 1e-3:
            return
        for role, message in waiting:
            network.send(role, message)
            if role == "odom":
                sent.append(seconds_of(message.header.stamp))
                return

    network.chores.append(send_next)
    verdict = network.until(lambda: next((s for s in heard["status"] if s.state in _ENDINGS), None))
    network.until(lambda: not heard["plan"][-1].poses and len(heard["plan"]) == len(heard["trajectory"]))
    commands = [command_of(message) for message in heard["trajectory"]]
    for path, command in zip(heard["plan"], commands, strict=True):
        states = command.trace.states if command.trace else {"x": [], "y": []}
        assert points(path) == list(zip(states["x"], states["y"], strict=True))
    return verdict, [command for command in commands if command.trace]


def test_ros_reads_back_what_was_recorded_from_its_own_messages(tmp_path):
    grid = OccupancyGrid(data=[0, 100, -1])
    diagnostics = DiagnosticArray(status=[DiagnosticStatus(level=DiagnosticStatus.ERROR, name="é")])
    order, state = spec("one", "eventually[0,5] dock", dock=(1, 2)), stamped(Odometry, "map", 1.5, (1, 2, 3))
    messages = [
        grid,
        diagnostics,
        order,
        state,
        Trajectory(times=[0.0], state_names=["x"]),
        PlanStatus(state=3),
    ]
    bag = bags.record(tmp_path / "bag", [(i, f"topic{i}", message) for i, message in enumerate(messages)])
    with Reader(bag) as reader:
        for message, (_, _, data) in zip(messages, reader.messages(), strict=True):
            assert deserialize_message(bytes(data), type(message)) == message


def test_the_node_reaches_the_verdict_of_replay_on_a_recorded_bag(network, tmp_path):
    order = (4999.9, "spec_text", bags.text("eventually[0,8] shelf and always not crate"))
    bag, mission = (
        bags.record(tmp_path / "drive", [order, *bags.straight_drive(12)]),
        parse_mission(bags.ERRAND),
    )
    network.planner(bags.ERRAND, autostart=False)
    verdict, plans = play(network, bag)
    played = replay(bag, mission, replan_period=1)
    assert (verdict.state, verdict.spec_id) == (PlanStatus.SUCCEEDED, played.first("SUCCEEDED").spec_id)
    assert verdict.robustness == pytest.approx(played.robustness, abs=0.02)
    assert len(plans) > 1
    starts = [plan.trace.states["x"][0] for plan in plans]
    assert starts == pytest.approx([0.5 * (plan.stamp - 100) for plan in plans], abs=0.02)
    bags.check_plans(plans, mission, "shelf", 8, "crate", until=4.7)


@pytest.mark.slow
def test_the_node_reports_the_public_bag_s_missed_deadline_when_it_happens(network):
    bag, tour = shared_file("bags/nav2_turtlebot.mcap"), bags.TOUR.replace("DEADLINE", "40")
    network.planner(tour)
    verdict, plans = play(network, bag, every=7)
    assert verdict.message == "`eventually[0,40] corner` was violated at 40.0 s"
    assert 40 <= verdict.mission_time < 43
    assert len(plans) > 5
    bags.check_tour(bag, plans, parse_mission(tour), 40)
