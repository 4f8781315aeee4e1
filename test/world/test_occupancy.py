import math

import numpy as np
import pytest
import shapely

from stl_planner.errors import MapError
from stl_planner.world.occupancy import Grid, OccupancyMap


def blocked_shape(cells, resolution, origin, unknown_is_free):
    blocked = (cells >= 65) | ((cells < 0) & (not unknown_is_free))
    boxes = [shapely.box(column, row, column + 1, row + 1) for row, column in np.argwhere(blocked)]
    if not unknown_is_free:
        boxes.append(shapely.box(-99, -99, 99, 99) - shapely.box(0, 0, *cells.shape[::-1]))
    cos, sin = math.cos(origin[2]), math.sin(origin[2])
    turn = resolution * np.array([[cos, sin], [-sin, cos]])
    return shapely.transform(shapely.union_all(boxes), lambda points: points @ turn + origin[:2])


@pytest.mark.parametrize("unknown_is_free", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_distances_agree_with_the_cells_as_polygons(seed, unknown_is_free):
    rng = np.random.default_rng(seed)
    cells = rng.choice([0, 64, 65, 100, -1], (12, 15), p=[0.85, 0.05, 0.03, 0.03, 0.04])
    origin = rng.uniform(-3, 3, 3)
    grid = Grid(cells, 0.5, origin, unknown_is_free)
    shape, world = blocked_shape(cells, 0.5, origin, unknown_is_free), OccupancyMap(grid)
    starts = grid.to_world(rng.uniform(-2, 16, (300, 2)))
    ends = starts + rng.uniform(-0.5, 0.5, starts.shape)
    expected = shapely.distance(shape, shapely.linestrings(np.stack([starts, ends], axis=1)))
    found = world.distance(starts, ends)
    assert np.array_equal(found < 0, expected == 0)
    assert found[found > 0] == pytest.approx(expected[found > 0])
    assert np.array_equal(world.blocks(starts), shapely.contains_xy(shape, *starts.T))


@pytest.mark.parametrize("resolution", [0.01, 0.2])
def test_the_rough_distance_is_within_its_resolution_of_the_exact_one(resolution):
    cells = np.zeros((800, 800))
    cells[300:450, 200:260] = 100
    grid = Grid(cells, resolution, (1, -2, 0.5))
    points = grid.to_world(np.random.default_rng(0).uniform(0, 800, (300, 2)))
    exact, rough = OccupancyMap(grid).distance(points, points), grid.approximate_distance(points)
    assert rough[exact > 0] == pytest.approx(exact[exact > 0], abs=grid.field_resolution)
    assert rough[exact < 0].max() < 0


def test_maps_that_block_the_same_places_are_equal():
    world = OccupancyMap(Grid([[0, 100]], 1))
    assert world == OccupancyMap(Grid([[20, -1]], 1))
    assert world != OccupancyMap(Grid([[0, 0]], 1))
    assert world != OccupancyMap(Grid([[0, 100]], 1, (0, 1, 0)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([[[]], 1], "empty"),
        ([[0], 1], "table"),
        ([[[0]], 0], "resolution"),
        ([[[0]], 1, (0, math.nan, 0)], "origin"),
    ],
)
def test_a_bad_grid_is_refused(arguments, cause):
    with pytest.raises(MapError, match=cause):
        Grid(*arguments)
