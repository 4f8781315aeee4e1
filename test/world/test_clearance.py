import numpy as np
import pytest

from stl_planner.world.occupancy import Grid, OccupancyMap


@pytest.mark.parametrize("metres", [0.0, 0.15])
def test_a_segment_is_clear_where_its_distance_is_large_enough(metres):
    random = np.random.default_rng(0)
    world = OccupancyMap(Grid(100 * (random.random((40, 40)) < 0.03), 0.1, (1.0, -2.0, 0.4)))
    starts = world.static.to_world(random.uniform(-2, 42, (500, 2)))
    ends = starts + random.normal(0, 0.3, starts.shape) * (random.random((500, 1)) < 0.8)
    clear = world.is_clear(starts, ends, metres)
    assert 100 < clear.sum() < 400
    np.testing.assert_array_equal(clear, world.distance(starts, ends) >= metres)
