"""A doubtful map file is pointed out in the planner's log."""

from pathlib import Path

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import ROOM

# isort: split
from std_msgs.msg import String

GREY = f"map: {Path(__file__).parents[1] / 'faults/maps/grey_map.yaml'}\n"


def test_unexplored_grey_is_logged_for_the_mission_file_and_for_a_mission_on_a_topic(network):
    child = network.planner(ROOM + GREY)

    def logged():
        return sum("[WARN]" in line and "unexplored cells" in line for line in child.output.splitlines())

    network.until(lambda: logged() == 1)
    network.send("spec_text", String(data=GREY + "spec: eventually[0,5] x > 1"))
    network.until(lambda: logged() >= 2)
