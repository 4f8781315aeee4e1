import numpy as np

from stl_planner.geometry.complex_points import nearest_on_segments, nearest_segments


def test_no_segment_is_nearer_than_the_nearest():
    random = np.random.default_rng(0)
    points, first, last = (random.normal(size=(count, 2)) @ [1, 1j] for count in (1000, 30, 30))
    distances = np.abs(nearest_on_segments(points[:, None], first, last) - points[:, None])
    np.testing.assert_array_equal(nearest_segments(points, first, last), distances.argmin(axis=1))
