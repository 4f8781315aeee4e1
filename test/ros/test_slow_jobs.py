"""The planner node, with searches that take a while and plans that are long."""

import os
import signal
import subprocess
import sys

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PATIENCE, PATIENT_CONTROLLER, ROOM, Dummy, is_moving, spec, tour

# isort: split
from std_msgs.msg import String

from stl_planner.geometry.measurement import seconds_of
from stl_planner.msg import PlanStatus, Spec
from test.support.processes import children_of, is_running


def test_a_search_s_process_is_replaced_if_killed_and_ends_with_its_mission_or_its_node(network):
    planner = network.planner(tour(29))
    Dummy(network)

    def frozen_search(*earlier):
        (pid,) = network.until(lambda: children_of(planner.process.pid) - {*earlier})
        os.kill(pid, signal.SIGSTOP)
        return pid

    first = frozen_search()
    network.status(state=PlanStatus.PLANNING)
    os.kill(first, signal.SIGKILL)
    assert "Killed" in network.status(error_code=PlanStatus.SOLVER_FAILED).message
    second = frozen_search(first)
    network.send("spec", Spec())
    network.until(lambda: not children_of(planner.process.pid))

    network.send("spec_text", String(data=tour(29)))
    third = frozen_search(second)
    planner.process.kill()
    network.until(lambda: not is_running(third))


def test_a_far_region_that_moves_at_5_hz_does_not_keep_the_robot_from_starting(network):
    mission = tour(4)
    formula = mission.partition("spec: ")[2].strip() + " and always[0,900] not cart"
    planner = network.planner(mission, autostart=False)
    network.start("controller_node", **PATIENT_CONTROLLER)
    network.listen("cmd_vel")
    Dummy(network)
    ticks = []

    def move():
        if len(ticks) % 4 == 0:
            network.send("spec", spec("round", formula, cart=(-20, 0.001 * len(ticks))))
        ticks.append(None)

    network.status(state=PlanStatus.IDLE)
    network.chores.append(move)
    # However fast the computer, the search lasts for five moves.
    (search,) = network.until(lambda: children_of(planner.process.pid))
    os.kill(search, signal.SIGSTOP)
    began = len(ticks)
    network.until(lambda: len(ticks) > began + 20)
    assert is_running(search)
    os.kill(search, signal.SIGCONT)
    network.next("cmd_vel", is_moving)


def test_the_plan_topic_has_only_whole_plans_and_every_stop(network):
    network.planner(ROOM + "spec: eventually[0,300] far\n")
    Dummy(network, step=0.01)
    paths, trajectories = network.heard["plan"], network.heard["trajectory"]
    network.until(lambda: sum(0 < len(plan.times) < 200 for plan in trajectories) >= 2)
    network.send("spec", Spec())
    network.until(lambda: paths and not paths[-1].poses and not trajectories[-1].times)

    def outline(message, samples):
        return seconds_of(message.header.stamp), len(samples)

    expected = [outline(plan, plan.times) for plan in trajectories if not 0 < len(plan.times) < 200]
    assert [outline(path, path.poses) for path in paths] == expected
    assert next(len(plan.times) for plan in trajectories if plan.times) > 500


def test_a_model_of_the_node_s_own_script_is_planned_for(network):
    script = """
import casadi as ca
from stl_planner import Model, register_model
from stl_planner.ros.planner_node import main

@register_model
class Cart(Model):
    name, states, inputs, angles = "cart", ("x", "y", "theta"), ("v", "omega"), ("theta",)
    derivative = lambda self, x, u: ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1])

raise SystemExit(main())
"""
    mission = network.file(ROOM.replace("unicycle", "cart") + "spec: eventually[0,30] far\n")
    network.listen("trajectory")
    Dummy(network)
    command = [sys.executable, "-c", script, "--ros-args", "-p", f"mission:={mission}"]
    with subprocess.Popen(command) as node:
        try:
            assert network.next("trajectory", lambda plan: plan.times).model == "cart"
        finally:
            node.terminate()
        assert node.wait(PATIENCE) == 0
