"""Grids on topics: how a map is read, a map that grows, and speed masks that come late or change."""

import numpy as np
import pytest

from stl_planner import Circle, MapError, MissionError, Robot, TraceError, replay
from stl_planner.cli.main import main
from stl_planner.execution.executive import Executive
from stl_planner.execution.map_messages import MapOptions
from stl_planner.execution.message_handler import MessageHandler
from stl_planner.execution.status import ErrorCode, ExecutionState
from stl_planner.io.map_file import MapWarning
from stl_planner.world.occupancy import Grid, OccupancyMap
from test.support.bags import grid, record, straight_drive
from test.support.rig import Rig, mission
from test.support.speed_masks import band, band_cells

GOAL = {"goal": Circle((6, 0), 0.6)}


def handler_of(rig, **options):
    return MessageHandler(rig.executive, rig.task, maps=MapOptions(**options))


def speeds_in(rig, left, right):
    rows = np.array(rig.rows)
    return rows[(rows[:, 0] > left) & (rows[:, 0] < right), 3]


@pytest.mark.parametrize(
    ("options", "own_is_free", "blocked"),
    [
        ({}, None, [True, False, True, True]),
        ({}, True, [False, False, True, False]),
        ({"map_unknown": "blocked"}, True, [True, False, True, True]),
        ({"map_unknown": "free", "map_threshold": 50}, None, [False, True, True, False]),
        ({"map_threshold": 100}, False, [True, False, False, True]),
    ],
)
def test_the_options_say_which_cells_block(options, own_is_free, blocked):
    own = None if own_is_free is None else OccupancyMap(Grid([[0]], 1, unknown_is_free=own_is_free))
    handler = MessageHandler(Executive(), mission("true", map=own), maps=MapOptions(**options))
    world = handler.read_map(grid([[-1, 50, 99]], resolution=1.0)).world
    assert world.blocks(np.array([(x - 1.5, -1.5) for x in range(4)])).tolist() == blocked


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"map_unknown": "fre"}, "did you mean 'free'"),
        ({"map_threshold": 0.65}, "whole percentage"),
        ({"speed_mask_multiplier": float("nan")}, "multiplier must be a finite number"),
    ],
)
def test_a_bad_option_names_its_cause(options, words):
    with pytest.raises(MapError, match=words):
        MapOptions(**options)


def test_a_goal_beyond_a_growing_map_is_reached_round_a_wall_that_appears():
    cells = np.zeros((40, 100))
    cells[12:28, 58:62] = 100
    rig = Rig(mission("eventually[0,25] goal", regions=GOAL), needs_map=True)
    handler, supervisors = handler_of(rig, map_unknown="free"), set()
    while rig.now < 30 and rig.report.state is not ExecutionState.SUCCEEDED:
        seen = cells[:, : round(10 * rig.place[0]) + 42].copy()
        seen[:, -4:] = -1
        handler.map(grid(seen), rig.now)
        supervisors.add(rig.run(0.5).executive.supervisor)
    assert rig.report.state is ExecutionState.SUCCEEDED
    assert len(supervisors) == 1
    assert rig.verdict(rig.task.replace(map=OccupancyMap(Grid(cells, 0.1, (-2, -2, 0), True)))).satisfied
    assert np.abs(rig.places[:, 1]).max() > 1


def test_a_mission_waits_for_its_mask_keeps_its_history_through_others_and_ends_at_its_goal():
    task = mission("eventually[0,60] goal", regions=GOAL, limits={"y": (-1, 1)})
    rig = Rig(task.replace(robot=task.robot.replace(rate_limits={"v": 0.5})), needs_speed_mask=True)
    handler = handler_of(rig)
    handler.map(grid(np.zeros((40, 100))), 0.0)
    assert (rig.run(1).report.code, rig.report.message) == (ErrorCode.NO_MAP, "waiting for a speed mask")
    handler.speed_mask(grid(band_cells(0, 0, 50)), rig.now)
    supervisor = rig.run(20, lambda: rig.place[0] > 2).executive.supervisor
    assert rig.inputs[0] > 0.8
    # The zone appears round the robot, which cannot slow down at once.
    handler.speed_mask(grid(band_cells(1, 4.5, 40)), rig.now)
    unchanged = rig.executive.mission
    handler.speed_mask(grid(band_cells(1, 4.5, 40)), rig.now)
    assert rig.executive.mission is unchanged
    assert unchanged.map is not None
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.executive.supervisor is supervisor
    assert 0.2 < speeds_in(rig, 3.1, 4.5).max() <= 0.4
    assert speeds_in(rig, 4.5, 9).max() > 0.5
    assert rig.now < 25


def test_a_bad_mask_is_refused_and_the_old_one_stays():
    rig = Rig(mission("eventually[0,20] goal", regions=GOAL, speed_mask=band(1, 2, 40))).run(0.5)
    handler, before = handler_of(rig), rig.executive.mission
    for message, code, words in (
        (grid([[0, 120]]), ErrorCode.BAD_MAP, "one is 120"),
        (grid(np.zeros((0, 0))), ErrorCode.BAD_MAP, "speed mask is refused: the map is empty"),
        (grid([[50]], frame="odom"), ErrorCode.FRAME_MISMATCH, "speed mask is in the frame 'odom'"),
    ):
        handler.speed_mask(message, rig.now)
        (report,) = rig.executive.drain()
        assert report.code is code
        assert words in report.message
    assert rig.executive.mission is before
    with pytest.warns(MapWarning, match="rounded down"):
        handler.read_speed_mask(grid([range(1, 9)]))


def test_a_mask_in_percent_holds_up_a_robot_without_a_top_speed():
    task = mission("eventually[0,20] goal", regions=GOAL)
    rig = Rig(task, needs_speed_mask=True)
    handler_of(rig).speed_mask(grid([[50]]), 0.0)
    rig.executive.set_mission("two", task.replace(robot=Robot()), 0.0)
    assert (rig.run(0.5).report.state, rig.report.code) == (ExecutionState.WAITING, ErrorCode.BAD_MAP)
    assert "needs limits on v" in rig.report.message


def test_replay_reads_the_bags_mask_and_map_as_it_is_told(tmp_path, capsys):
    grids = [(4999, "robot/speed_filter_mask", grid(band_cells(1, 2, 40))), (4999, "map", grid([[-1]]))]
    bag = record(tmp_path / "bag", straight_drive(seconds=3) + grids)
    (tmp_path / "m.yaml").write_text("robot: {limits: {v: [0, 1]}}\nspec: eventually[0,9] x > 1.4\n")
    flags = ["replay", str(bag), str(tmp_path / "m.yaml"), "--replan-period", "0.5", "--map-unknown", "free"]
    assert main([*flags, "--use-speed-mask"]) == 1
    assert "`the speed mask` was violated" in capsys.readouterr().out
    scale = ["--speed-mask-base", "0", "--speed-mask-multiplier", "0.01", "--speed-mask-unit", "m/s"]
    assert main([*flags, "--use-speed-mask", *scale]) == main(flags) == 0
    with pytest.raises(MissionError, match="only with use_speed_mask"):
        replay(bag, tmp_path / "m.yaml", speed_mask_base=90)
    with pytest.raises(TraceError, match="no topic speed_filter_mask"):
        replay(record(tmp_path / "bare", straight_drive(1)), tmp_path / "m.yaml", use_speed_mask=True)
