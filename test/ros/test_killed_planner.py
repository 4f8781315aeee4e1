"""The planner's process, killed and started again."""

import random

import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import ROOM, Dummy

# isort: split
from std_msgs.msg import String

from benchmarks.kills import DRIVE_TIME, kill_once
from stl_planner.msg import PlanStatus


@pytest.mark.slow
@pytest.mark.usefixtures("forked_children")
def test_a_kill_at_a_random_moment_repeats_no_visit_and_keeps_the_clock():
    moment = random.uniform(0, DRIVE_TIME)
    kill = kill_once("resumed", moment, speed=2, deadline=200)
    assert kill[:2] == (PlanStatus.SUCCEEDED, 0), moment
    assert kill.clock_error < 0.01
    assert not kill.is_false_verdict


def test_a_cancelled_mission_stays_so_and_a_damaged_journal_holds_the_robot(network):
    text = String(data="eventually[0,30] far")
    network.send("spec_text", text)
    planner = network.planner()
    Dummy(network, step=0.005)
    network.status(state=PlanStatus.EXECUTING)
    assert network.call("cancel").success
    planner.process.kill()
    network.until(lambda: planner.process.poll() is not None)
    (journal,) = network.folder.glob("stl_planner/domain_*/planner_node.json")

    planner = network.start("planner_node", mission=network.file(ROOM))
    assert network.next("status", lambda status: "latched" in status.message).state == PlanStatus.CANCELLED
    network.send("spec_text", text)
    network.status(state=PlanStatus.EXECUTING)
    planner.process.kill()
    network.until(lambda: planner.process.poll() is not None)

    journal.write_text(journal.read_text().replace('"step":', '"step":1'))
    planner = network.start("planner_node", mission=network.file(ROOM))
    # This status is sent once, and maybe before the planner has discovered the test. Its log has it too.
    network.until(lambda: "cannot tell" in planner.output)
    status = network.status(state=PlanStatus.STOPPED, error_code=PlanStatus.BAD_JOURNAL)
    assert f"{journal}: its checksum does not match" in status.message
    network.until(lambda: not network.heard["trajectory"][-1].times)
    network.send("spec_text", text)
    network.status(state=PlanStatus.EXECUTING)
