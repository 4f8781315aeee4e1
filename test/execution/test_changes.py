"""New specs, moved regions and new maps, while the robot drives."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stl_planner.execution.replanner import Replanner
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand
from stl_planner.geometry.pose import Pose
from stl_planner.planning.encoding.stage import Stage
from stl_planner.world.occupancy import OccupancyMap
from stl_planner.world.regions import Box, Circle
from test.support.rig import MODELS, Rig, mission, room

SHELF = ((2, 4), (0.8, 3))
ACROSS = {"goal": Circle((6, 0), 0.5)}


def moved(task, **regions):
    return task.replace(regions={**task.regions, **regions})


def test_a_region_that_is_only_shifted_rebuilds_no_solver(monkeypatch):
    builds, build = [], Stage.__init__
    monkeypatch.setattr(Stage, "__init__", lambda *given, **named: builds.append(build(*given, **named)))
    cart = Circle((0, 5), 0.3)
    regions = {**ACROSS, "crate": Box((4, 5), (3, 4)), "cart": cart.moving([[0, 0, 0]])}
    task = mission("eventually[0,14] goal and always not (crate or cart)", regions=regions)
    rig = Rig(task).run(1)
    for y in (2, -2, 1):
        shifted = {"goal": Circle((6, y), 0.5), "crate": Box((4, 5), (y / 2 - 0.5, y / 2 + 0.5))}
        task = moved(task, **shifted, cart=cart.moving([[0, 0, 0], [10, y, 1]]))
        rig.executive.set_mission("one", task, rig.now)
        rig.run(1)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert np.hypot(*(rig.places - (6, 1)).T).min() < 0.5
    assert len(builds) == 1


def test_only_a_new_shape_or_a_new_narrow_gap_needs_another_solver():
    regions = {"goal": Circle((4, 4), 0.5), "left": Box((-9, 2), (2.35, 9)), "right": Box((4, 15), (-9, 2))}
    task = mission("eventually[0,20] goal and always not (left or right)", regions=regions)
    driver = Replanner(task).driver
    assert driver.stage.serves(moved(task, right=Box((5, 16), (-9, 2))))
    assert not driver.serves(moved(task, right=Box((5, 15), (-9, 2))))
    assert driver.refitted(moved(task, right=Box((5, 16), (-9, 2)))) is None
    assert driver.refitted(moved(task, right=Box((2.35, 13.35), (-9, 2)))) is not None


def test_a_robot_in_the_margin_of_a_moving_region_drives_out():
    cart = Circle((0.6, 0.6), 0.68).moving([[0, 0, 0], [100, 0.5, 0]])
    rig = Rig(mission("eventually[0,10] a and always not cart", regions={"cart": cart})).run(4)
    assert math.dist(rig.place, (0.62, 0.6)) > 0.88


def test_a_new_spec_replaces_the_old_and_has_its_own_clock():
    rig = Rig(mission("eventually[0,20] far")).run(5)
    rig.executive.set_mission("two", mission("eventually[0,10] b"), rig.now)
    rig.collect()
    assert rig.commands[-1].trace is None
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.report.spec_id == "two"
    assert rig.report.mission_time == pytest.approx(rig.now - 5, abs=0.5)


def test_cancelling_stops_the_robot_and_the_same_spec_then_starts_afresh():
    rig = Rig(mission("eventually[0,8] a")).run(1)
    rig.executive.cancel(rig.now)
    place = rig.place.copy()
    assert rig.run(10).report.state is ExecutionState.CANCELLED
    assert rig.place == pytest.approx(place)
    rig.executive.set_mission("one", rig.task, rig.now)
    assert rig.finish() is ExecutionState.SUCCEEDED


@pytest.mark.parametrize("change", ["replace", "cancel", "move"])
def test_a_result_for_a_superseded_spec_is_never_published(change):
    rig = Rig(mission("eventually[0,10] a"))
    executive = rig.executive
    executive.measure(rig.measurement(), 0.0)
    job = executive.poll(0.0).run()
    assert job.outcome.verdict.satisfied
    if change == "cancel":
        executive.cancel(0.0)
    elif change == "replace":
        executive.set_mission("two", mission("eventually[0,10] b"), 0.0)
    else:
        executive.set_mission("one", moved(rig.task, a=Circle((0, 3), 0.5)), 0.0)
    executive.accept(job, 0.0)
    assert job.is_cancelled == (change != "move")
    assert not any(isinstance(event, PlanCommand) and event.trace for event in executive.drain())


def test_moved_regions_update_the_world_and_keep_the_history():
    rig = Rig(mission("eventually[0,6] a and eventually[10,20] b")).run(7)
    rig.executive.set_mission(
        "one", moved(rig.task, a=Circle((-9, -9), 0.5), b=Circle((5, -2), 0.5)), rig.now
    )
    rig.collect()
    assert (rig.report.code, rig.report.mission_time) == (ErrorCode.PLAN_INVALID, 6.75)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert math.dist(rig.place, (5, -2)) <= 0.5


def test_a_region_that_moves_onto_the_driven_path_does_not_rewrite_the_past():
    rig = Rig(mission("eventually[0,20] far and always not wall"), period=0.2).run(5.2)
    rig.executive.set_mission("one", moved(rig.task, wall=Box((0.5, 1), (-3, 3))), rig.now)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert len(rig.stops) == 1


def test_repeating_a_spec_changes_nothing_even_with_another_start():
    rig = Rig(mission("eventually[0,8] a")).run(2)
    rig.executive.set_mission("one", mission("eventually[0,8] a", start={"x": 9}), rig.now - 0.1)
    assert rig.executive.drain() == []
    assert rig.finish() is ExecutionState.SUCCEEDED
    rig.executive.set_mission("one", rig.task, rig.now)
    jobs = len(rig.jobs)
    assert (rig.run(1).report.state, len(rig.jobs)) == (ExecutionState.SUCCEEDED, jobs)


def test_a_spec_may_bring_another_robot():
    rig = Rig(mission("eventually[0,8] a")).run(1)
    rig.executive.set_mission("one", mission("eventually[0,12] b", "double_integrator"), rig.now)
    rig.executive.measure(rig.measurement(), rig.now)
    command = [event for event in rig.executive.step(rig.now) if isinstance(event, PlanCommand)][-1]
    assert command.robot.model.name == "double_integrator"
    speed = Pose(yaw=rig.state[2]).rotate(rig.inputs[0], 0)
    assert command.trace.table(command.robot)[0, :4] == pytest.approx([*rig.place, *speed])


def test_a_spec_in_another_frame_uses_neither_the_old_state_nor_the_old_map():
    rig = Rig(mission("eventually[0,8] a")).run(1)
    rig.executive.set_map(room(), rig.now)
    rig.executive.set_mission("two", mission("eventually[0,8] a", frame="site"), rig.now)
    assert rig.run(1).report.code is ErrorCode.FRAME_MISMATCH
    assert "state is in the frame 'map' and the mission in 'site'" in rig.report.message
    rig.sense = lambda measured: replace(measured, frame="site")
    assert "the map is in the frame 'map', and the mission in 'site'" in rig.run(1).report.message
    assert rig.commands[-1].trace is None
    rig.executive.set_map(room(), rig.now)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.commands[-1].frame == "site"


@pytest.mark.parametrize("model", MODELS)
def test_a_newly_blocked_aisle_ends_the_plan_at_once_and_the_robot_goes_round(model):
    rig = Rig(mission("eventually[0,25] goal", model, ACROSS, map=room(SHELF))).run(1)
    blocked = room(SHELF, ((2.8, 3.2), (-2, 1)))
    rig.executive.set_map(blocked, rig.now)
    rig.collect()
    assert rig.commands[-1].trace is None
    assert (rig.report.state, rig.report.code) == (ExecutionState.STOPPED, ErrorCode.PLAN_INVALID)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict(rig.task.replace(map=blocked)).clearance > 0
    assert rig.places[:, 1].max() > 3


def test_with_no_way_left_the_robot_stops_says_why_and_resumes_when_there_is_one():
    rig = Rig(mission("eventually[0,25] goal", regions=ACROSS, map=room())).run(1)
    rig.executive.set_map(room(((2.8, 3.2), (-2, 8))), rig.now)
    place = rig.place.copy()
    assert (rig.run(6).report.state, rig.report.code) == (ExecutionState.STOPPED, ErrorCode.NO_PLAN)
    assert "goal" in rig.report.message
    assert rig.place == pytest.approx(place)
    rig.executive.set_map(room(), rig.now)
    assert rig.run(0.25).report.state is ExecutionState.EXECUTING
    assert rig.finish() is ExecutionState.SUCCEEDED


def test_a_change_elsewhere_on_the_map_does_not_stop_the_robot_and_an_unchanged_map_does_nothing():
    rig = Rig(mission("eventually[0,8] a", map=room())).run(1)
    rig.executive.set_map(room(((6, 7), (6, 7))), rig.now)
    world = rig.run(1).executive.mission
    rig.executive.set_map(room(((6, 7), (6, 7))), rig.now)
    assert rig.executive.drain() == []
    assert rig.executive.mission is world
    assert rig.stops == []
    assert all(job.was_warm for job in rig.jobs[1:])


def test_a_plan_for_the_old_map_is_not_published_on_the_new():
    rig = Rig(mission("eventually[0,25] goal", regions=ACROSS, map=room()), latency=lambda job: 1.0).run(0.5)
    blocked = room(((2.8, 3.2), (-2, 3)))
    rig.executive.set_map(blocked, rig.now)
    rig.run(3)
    assert rig.commands
    assert all(command.trace.states["y"].max() > 3 for command in rig.commands)


def test_a_first_map_may_arrive_in_flight_or_be_waited_for():
    task, world = mission("eventually[0,25] goal", regions=ACROSS), room(((2.8, 3.2), (-2, 2)))
    for needs_map in (False, True):
        rig = Rig(task, period=0.5, needs_map=needs_map).run(1)
        assert (rig.report.code is ErrorCode.NO_MAP) == needs_map
        rig.executive.set_map(world, rig.now)
        assert rig.finish() is ExecutionState.SUCCEEDED
        assert rig.verdict(task.replace(map=world)).clearance > 0


def test_a_keep_out_mask_outlives_a_map_from_the_topic():
    mask = room(((2.5, 3.5), (-1, 1))).grids[0]
    rig = Rig(mission("eventually[0,15] goal", regions=ACROSS, map=OccupancyMap(keepout=mask)), period=0.5)
    rig.executive.set_map(room(), 0.0)
    assert rig.finish() is ExecutionState.SUCCEEDED
    x, y = rig.places.T
    assert np.abs(y[np.abs(x - 3) < 0.5]).min() > 1
