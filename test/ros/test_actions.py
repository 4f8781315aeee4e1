"""The planner's actions and services, and `goal_pose`, over DDS."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import ROOM, Dummy, points, spec, stamped, tour

# isort: split
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped
from rclpy.qos import QoSProfile

from benchmarks.cancels import cancels
from stl_planner import explain, load_mission
from stl_planner.action import PlanMission
from stl_planner.execution.messages import command_of
from stl_planner.geometry.pose import yaw_of
from stl_planner.msg import PlanStatus, Spec
from test.support.processes import children_of

MANUAL = Path(__file__).parents[2] / "docs/missions.md"
SUCCEEDED, ABORTED, CANCELED = (
    GoalStatus.STATUS_SUCCEEDED,
    GoalStatus.STATUS_ABORTED,
    GoalStatus.STATUS_CANCELED,
)


def ending(network, goal):
    state, result = network.result(goal)
    return state, result.status.state, result.status.error_code


def test_goals_are_refused_preempted_paused_judged_and_aborted_at_shutdown(network):
    planner = network.planner()
    robot = Dummy(network, step=0.005)
    first = network.goal(spec=spec("first", "eventually[0,30] far"))
    network.next("feedback", lambda message: message.feedback.status.state == PlanStatus.EXECUTING)
    assert network.node.count_subscribers("goal_pose") == 0
    for fields, words in (
        ({"text": "eventually[0,5] farr"}, "did you mean 'far'"),
        ({}, "the goal is empty"),
        ({"text": "eventually[0,5] far", "spec": spec("", "true")}, "both a spec and a text"),
        ({"text": "eventually[0,5] far", "spec": Spec(id="x" * 999)}, "the limit is 200"),
    ):
        bad = network.goal(**fields)
        assert ending(network, bad) == (ABORTED, PlanStatus.IDLE, PlanStatus.BAD_SPEC)
        assert words in network.result(bad)[1].status.message
    network.status(spec_id="first", state=PlanStatus.EXECUTING)

    second = network.goal(text="eventually[0,30] near", spec=Spec(id="second"))
    assert ending(network, first) == (ABORTED, PlanStatus.CANCELLED, PlanStatus.PREEMPTED)
    network.next("trajectory", lambda plan: plan.spec_id == "second" and len(plan.times))
    assert network.call("pause").success
    before = network.status(state=PlanStatus.STOPPED, error_code=PlanStatus.PAUSED)
    network.until(lambda: not network.heard["trajectory"][-1].times)
    assert network.call("resume").message == "the pause has ended"
    assert network.status(state=PlanStatus.EXECUTING).mission_time >= before.mission_time

    robot.pose, robot.step = (1.5, 0.0, 0.0), 0.25
    assert ending(network, second) == (SUCCEEDED, PlanStatus.SUCCEEDED, PlanStatus.NONE)
    assert network.result(second)[1].status.robustness == pytest.approx(0.5)
    assert not network.answer(second.cancel_goal_async()).goals_canceling
    assert network.call("cancel").message == "there was no mission to cancel"
    late = network.goal(text="eventually[0,4] far")
    assert ending(network, late)[::2] in ((ABORTED, PlanStatus.SPEC_VIOLATED), (ABORTED, PlanStatus.NO_PLAN))

    robot.step = 0.005
    last = network.goal(text="eventually[0,30] far")
    network.status(state=PlanStatus.EXECUTING)
    planner.process.terminate()
    assert ending(network, last) == (ABORTED, PlanStatus.STOPPED, PlanStatus.SHUT_DOWN)


@pytest.mark.usefixtures("forked_children")
def test_no_cancel_is_lost_beside_a_recorder():
    assert [cancel.is_lost for cancel in cancels(2, longest_delay=0.5)] == [False, False]


def test_the_manuals_client_runs(network):
    (code,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    assert len([line for line in code.splitlines() if line]) <= 10
    network.planner(ROOM.replace("near", "office"))
    Dummy(network, pose=(1.5, 0.0, 0.0), step=0.1)
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as client:
        try:
            network.until(lambda: client.poll() is not None)
        finally:
            client.kill()
        assert (client.returncode, client.stdout.read()) == (0, "the measured trace satisfies the spec\n")


def test_missions_are_planned_and_explained_beside_the_running_one(network):
    planner = network.planner(ROOM + "spec: eventually[0,30] far\n", explain_time=30)
    wish = "eventually[0,20] pit"
    _, early = network.result(network.goal(PlanMission, text=wish))
    assert (early.error_code, "use_start" in early.message) == (PlanStatus.NO_STATE, True)
    Dummy(network, pose=(0.5, -1.0, 0.0), step=0.001)
    network.status(state=PlanStatus.EXECUTING)
    network.until(lambda: not children_of(planner.process.pid))
    plans = len(network.heard["trajectory"])

    slow = network.goal(PlanMission, text=tour(29), time_limit=600.0)
    queued = [network.goal(PlanMission, text=wish, use_start=use_start) for use_start in (False, True)]
    network.until(lambda: children_of(planner.process.pid))
    assert network.call("resume").success
    assert network.answer(slow.cancel_goal_async()).goals_canceling
    assert network.result(slow)[0] == CANCELED
    mission = load_mission(network.folder / "mission.yaml").replace(spec=wish)
    for goal, start in zip(queued, ([0.5, -1.0], [0.0, 0.0]), strict=True):
        state, result = network.result(goal)
        trace = command_of(result.trajectory).trace
        assert (state, list(result.trajectory.states[:2]), result.trajectory.valid_until.sec) == (
            SUCCEEDED,
            start,
            0,
        )
        assert explain(mission, trace).robustness == pytest.approx(result.robustness)

    state, result = network.result(
        network.goal(PlanMission, text="eventually[0,2] far and always[0,9] not pit")
    )
    assert (state, result.error_code, result.infeasible) == (ABORTED, PlanStatus.NO_PLAN, True)
    assert "At fault: `eventually[0,2] far`" in result.message
    for fields, words in (
        ({"text": "eventually[0,5] farr"}, "did you mean"),
        ({"text": wish, "time_limit": math.nan}, "time_limit must be"),
        ({"spec": Spec(formula="always not pit", horizon=-1.0)}, "has no single plan"),
    ):
        state, result = network.result(network.goal(PlanMission, **fields))
        assert (state, result.error_code, words in result.message) == (ABORTED, PlanStatus.BAD_SPEC, True)
    assert {(plan.spec_id, bool(plan.times)) for plan in network.heard["trajectory"][plans:]} == {
        ("room", True)
    }


def test_with_use_goal_pose_a_pose_is_planned_for_within_the_files_invariants(network):
    poses = network.publisher("goal_pose", PoseStamped, QoSProfile(depth=1))
    network.planner(ROOM + "spec: always[0,9] not near\n", autostart=False, use_goal_pose=True)
    Dummy(network, pose=(0.0, 0.0, math.pi / 2), step=0.005)
    network.next("status", lambda status: 100 <= status.header.stamp.sec < 1000)
    network.until(poses.get_subscription_count)

    def plan_to(frame, pose):
        network.chores.append(lambda: poses.publish(stamped(PoseStamped, frame, 0.0, pose)))
        network.status(spec_id="goal_pose")
        network.chores.pop()

    plan_to("base_link", (0.0, -3.0, 1.0))
    path = network.next("plan", lambda path: path.poses)
    assert math.dist(points(path)[-1], (3, 0)) <= 0.25
    assert yaw_of(path.poses[-1].pose.orientation) == pytest.approx(math.pi / 2 + 1, abs=0.25)
    assert min(math.dist(point, (1.5, 0)) for point in points(path)) >= 0.6
    poses.publish(stamped(PoseStamped, "mars", 0.0, (1.0, 0.0, 0.0)))
    assert "'mars'" in network.status(error_code=PlanStatus.FRAME_MISMATCH).message
    poses.publish(stamped(PoseStamped, "map", 0.0, (math.nan, 0.0, 0.0)))
    assert "not finite" in network.status(error_code=PlanStatus.BAD_SPEC).message
    network.status(state=PlanStatus.EXECUTING, error_code=PlanStatus.NONE)
