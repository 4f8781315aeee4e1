"""The simulators of a team: all the robots in one node, or each in its own on the team's clock."""

import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PAIR, PATIENCE, place_of

# isort: split
from geometry_msgs.msg import Twist, Vector3

from stl_planner.geometry.measurement import seconds_of


@pytest.mark.parametrize("is_one_node", [True, False])
def test_each_robot_obeys_its_own_commands_and_all_share_their_stamps(network, is_one_node):
    file = network.file(PAIR)
    network.listen("hall/a/odom", "hall/b/odom")
    network.start("simulator_node", "-r", "__ns:=/hall", mission=file, clock_only=not is_one_node, rate=100)
    for name in () if is_one_node else "ab":
        network.start("simulator_node", "-r", f"__ns:=/hall/{name}", mission=file, robot=name)
    network.chores.append(lambda: network.send("hall/b/cmd_vel", Twist(linear=Vector3(x=1.0))))
    moved = network.next("hall/b/odom", lambda state: place_of(state)[0] > 0.1)
    assert (place_of(moved)[1], moved.child_frame_id) == (pytest.approx(2), "b/base_link")
    stood = network.next(
        "hall/a/odom", lambda state: seconds_of(state.header.stamp) > seconds_of(moved.header.stamp)
    )
    assert place_of(stood) == (0, 0)
    network.until(lambda: stood.header in [state.header for state in network.heard["hall/b/odom"]])


def test_a_simulator_refuses_a_robot_that_it_cannot_be(network):
    file = network.file(PAIR)
    cases = {
        "has no robot 'c'": network.start("simulator_node", "-r", "__ns:=/c", mission=file, robot="c"),
        "-r __ns:=/a": network.start("simulator_node", mission=file, robot="a"),
        "needs a mission with 'robots'": network.start("simulator_node", robot="a"),
    }
    for words, child in cases.items():
        assert child.process.wait(PATIENCE) == 2
        assert words in child.output
