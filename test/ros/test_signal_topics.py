"""The planner node among signals, over DDS."""

import math

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import ROOM, Dummy

# isort: split
from std_msgs.msg import Bool, Float64, String

from stl_planner.msg import PlanStatus
from stl_planner.ros.topics import latched

WAITING = (
    ROOM
    + """
signals: {go: false, level: 1.0}
horizon: 600
spec: eventually[0,600] far and always (x > 2 implies go) and always level > 0.2
"""
)


def test_the_node_waits_for_a_signal_bears_bad_ones_and_misses_no_pulse(network):
    network.planner(WAITING, autostart=True)
    Dummy(network)
    assert "`go`" in network.status(error_code=PlanStatus.AWAITING_SIGNAL).message
    poses = network.until(lambda: [pose for path in network.heard["plan"] for pose in path.poses])
    assert max(pose.pose.position.x for pose in poses) < 2

    network.publisher("signals/level", Float64, latched(100)).publish(Float64(data=math.nan))
    assert "'level' is a finite number" in network.status(error_code=PlanStatus.BAD_SIGNAL).message
    network.send("signals/goo", String(data="true"))
    assert "no signal 'goo'" in network.status(error_code=PlanStatus.BAD_SIGNAL).message

    network.send("signals/go", Bool(data=True))
    network.next("plan", lambda path: path.poses and path.poses[-1].pose.position.x > 3.5)
    network.status(state=PlanStatus.EXECUTING, error_code=PlanStatus.NONE)

    for value in (0.1, 0.9):
        network.send("signals/level", Float64(data=value))
    assert "level > 0.2" in network.status(state=PlanStatus.VIOLATED).message
