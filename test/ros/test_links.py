"""A child tells when it has found the very nodes that it is to work with."""

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import Dummy

# isort: split
from geometry_msgs.msg import Twist
from rclpy.node import Node

from stl_planner.ros.links import Link, missing


def test_a_listener_does_not_stand_in_for_the_node_that_a_link_names(network):
    states, commands = (
        Link("/odom", "/test", "/controller_node"),
        Link("/cmd_vel", "/controller_node", "/a/base"),
    )
    links = [states, commands, Link("/other", "/one", "/another")]
    assert missing(network.node, links) == [states]
    network.listen("cmd_vel")
    Dummy(network)
    child = network.start("controller_node", links=links)
    network.until(lambda: not missing(network.node, [*links, commands._replace(receiver="/test")]))
    network.until(lambda: f"waits for {commands}\n" in child.output)
    assert not child.is_connected
    base = Node("base", namespace="a", context=network.node.context)
    try:
        base.create_subscription(Twist, "/cmd_vel", print, 1)
        network.until(lambda: child.is_connected)
    finally:
        base.destroy_node()
