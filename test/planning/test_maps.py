import math

import numpy as np
import pytest

from benchmarks.map_missions import MapMissions, finer, least_gap
from benchmarks.maps import ROBOTS
from stl_planner import Circle, Mission, Planner, Robot, Trace, load_map, plan
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.encoding.corridor import Corridor
from stl_planner.world.occupancy import UNKNOWN, Grid, OccupancyMap
from test.support.shared import shared_file


def two_rooms(door=0, origin=(0, 0, 0), **options):
    """10 m by 6 m, with a wall one cell thick at x = 5 and a door from y = 4 to 5."""
    cells = np.zeros((120, 200), dtype=np.int8)
    cells[:, 100] = 100
    cells[80:100, 100] = door
    return Grid(cells, 0.05, origin, **options)


def crossing(grid, keepout=None, radius=0.2, **others):
    start, goal = grid.to_world(np.array([[20.0, 20.0], [180.0, 20.0]]))
    robot = Robot(start={"x": start[0], "y": start[1]}, limits={"v": (0, 1), "omega": (-1, 1)}, radius=radius)
    regions = {"goal": Circle(goal.tolist(), 0.4)}
    return Mission(
        "F goal", robot, horizon=25, regions=regions, map=OccupancyMap(grid, keepout=keepout), **others
    )


@pytest.mark.parametrize("origin", [(0, 0, 0), (-30, 12, 2.2)])
@pytest.mark.parametrize("radius", [0, 0.2, 0.45])
def test_a_plan_goes_through_the_door(origin, radius):
    mission = crossing(two_rooms(origin=origin), radius=radius, safety="samples")
    result = plan(mission)
    assert result.satisfied
    assert least_gap(mission, result.trace) > 0


def test_a_plan_keeps_off_the_walls_where_there_is_room():
    mission = crossing(two_rooms())
    assert least_gap(mission, plan(mission).trace) > 0.15


def test_unknown_cells_block_unless_they_are_declared_free():
    assert not plan(crossing(two_rooms(UNKNOWN))).satisfied
    assert plan(crossing(two_rooms(UNKNOWN, unknown_is_free=True))).satisfied


def test_a_keep_out_mask_closes_the_door_only_if_it_covers_it():
    mask = Grid(np.full((2, 1), 100), 0.6, (4.7, 3.9, 0), unknown_is_free=True)
    assert not plan(crossing(two_rooms(), mask)).satisfied
    aside = Grid(np.full((2, 1), 100), 0.6, (2.0, 4.5, 0), unknown_is_free=True)
    assert plan(crossing(two_rooms(), aside)).satisfied


def test_the_verifier_and_the_dense_check_see_a_wall_between_two_samples():
    mission = crossing(two_rooms(), radius=0).replace(dt=1)
    times = np.arange(26.0)
    speeds = np.where(times < 9, 8 / 9, 0)
    states = {"x": 1 + np.minimum(times, 9) * 8 / 9, "y": np.ones(26), "theta": np.zeros(26)}
    trace = Trace(times, states, {"v": speeds, "omega": np.zeros(26)})
    verdict = judge(mission, trace)
    assert not verdict.satisfied
    assert "touches" in verdict.fault
    assert least_gap(mission.replace(robot=Robot(radius=0.01)), trace) < 0


@pytest.mark.parametrize("factor", [1, 10])
def test_a_corridor_holds_its_step_and_no_wall_near_it(factor):
    world, random = finer(OccupancyMap(two_rooms()), factor), np.random.default_rng(0)
    starts = random.uniform((4, 3), (6, 5.8), (300, 2))
    steps = np.stack([starts, starts + random.uniform(-0.3, 0.3, starts.shape)], axis=1)
    steps = steps[world.distance(steps[:, 0], steps[:, 1]) > 0.2]
    planes = Corridor(world, 0.2).planes(steps)
    assert planes.shape == (len(steps), Corridor.PLANES, 3)
    assert (planes[:, :, :2] @ steps.transpose(0, 2, 1) + planes[:, :, 2:] >= -1e-9).all()
    nearby = steps[:, 0] + random.uniform(-0.3, 0.3, (len(steps), 2))
    inside = nearby[(planes[:, :, :2] @ nearby[:, :, None] + planes[:, :, 2:] >= 0).all(axis=(1, 2))]
    assert 50 < len(inside) < len(nearby)
    assert world.distance(inside, inside).min() > 0.2 - 0.061


def test_a_building_with_many_rooms_and_narrow_doors():
    cells = np.zeros((1200, 1200), dtype=np.int8)
    cells[::120], cells[:, ::120] = 100, 100
    for door in range(1200):
        if 31 <= door % 120 < 47:
            cells[120::120, door], cells[door, 120::120] = 0, 0
    robot = Robot(start={"x": 3, "y": 3}, limits={"v": (0, 1), "omega": (-1, 1)}, radius=0.22)
    world, goal = OccupancyMap(Grid(cells, 0.05)), Circle((57, 51), 0.5)
    mission = Mission("F goal", robot, horizon=150, regions={"goal": goal}, map=world)
    result = Planner(mission).plan(first_only=True)
    assert result.satisfied
    assert math.dist(goal.center, (result.states["x"][-1], result.states["y"][-1])) < 2
    assert least_gap(mission, result.trace) > 0


@pytest.mark.parametrize("name", ROBOTS)
def test_random_missions_on_nav2s_maps(name):
    writer = MapMissions(load_map(shared_file(f"maps/{name}.yaml")), *ROBOTS[name])
    for seed in range(2):
        mission = writer.mission(seed)
        result = Planner(mission).plan(first_only=True)
        assert result.satisfied
        assert least_gap(mission, result.trace) > 0
