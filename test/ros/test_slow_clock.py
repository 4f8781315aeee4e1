"""An order from a machine whose clock is slow is obeyed. libfaketime stands in for that machine's clock."""

import shutil
import subprocess
import sys

import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import ROOM, Dummy

# isort: split
from std_msgs.msg import String

from stl_planner.msg import PlanStatus

CANCELLER = """
import select, sys, rclpy
from std_msgs.msg import String
rclpy.init(args=[])
node = rclpy.create_node("slow")
publisher = node.create_publisher(String, "spec_text", 1)
sys.stdin.readline()
while not publisher.get_subscription_count():
    select.select([], [], [], 0.05)  # time.sleep fails under faketime
publisher.publish(String())
sys.stdin.read()
"""


@pytest.mark.skipif(shutil.which("faketime") is None, reason="faketime is not installed")
def test_a_cancel_from_a_slow_clock_is_obeyed_just_after_a_mission(network):
    network.planner(ROOM)
    Dummy(network)
    command = ["faketime", "--exclude-monotonic", "-f", "-60s", sys.executable, "-c", CANCELLER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as slow:
        network.status()
        network.until(lambda: network.node.count_publishers("spec_text"))
        network.send("spec_text", String(data="eventually[0,300] far"))
        network.status(state=PlanStatus.EXECUTING)
        print(file=slow.stdin, flush=True)
        network.status(state=PlanStatus.CANCELLED)
