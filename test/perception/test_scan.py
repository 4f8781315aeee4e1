"""Scans and obstacles as users give them, and what a placed scan says."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stl_planner import Obstacle, Scan, TraceError
from stl_planner.geometry.pose import Pose
from stl_planner.perception.obstacle import checked_obstacles
from stl_planner.perception.placed_scan import PlacedScan
from stl_planner.perception.scan import checked_scan
from test.support.laser import Laser

DEGREE = math.radians(1)
RING = Scan([2.0] * 360, 0.0, DEGREE, 8.0, 0.1)


def placed(scan, pose=(0, 0, 0), radius=0.2):
    return PlacedScan(checked_scan(scan), 0.0, Pose(*pose), radius)


def ring(first, last, value, **changes):
    ranges = np.array(RING.ranges)
    ranges[first : last + 1] = value
    return placed(replace(RING, ranges=ranges, **changes))


def at(degrees, metres):
    return np.array([metres * np.exp(1j * DEGREE * degrees)])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ranges": []}, "2 to 20,000 ranges, not 0"),
        ({"ranges": np.ones(20_001), "angle_increment": 1e-4}, "not 20,001"),
        ({"ranges": [[1, 2], [3]]}, "flat list of numbers"),
        ({"ranges": ["1", "2"]}, "flat list of numbers"),
        ({"ranges": None}, "flat list of numbers"),
        ({"angle_min": math.nan}, "angle_min must be a finite number"),
        ({"angle_increment": 0}, "angle_increment must be from"),
        ({"angle_increment": 0.5}, "must be in radians"),
        ({"range_max": 0.05}, "range_max must be more than range_min"),
        ({"range_max": "far"}, "range_max must be a finite number"),
        ({"range_min": -1}, "range_min must be 0 or more"),
        ({"pose": (0, 0)}, r"pose must be \(x, y, yaw\)"),
        ({"pose": (0, math.inf, 0)}, "each part of pose"),
        ({"pose": (0, 0, 0, 1.5)}, "upside down"),
        ({"stamp": math.nan}, "stamp must be a finite number"),
    ],
)
def test_a_bad_scan_is_refused_with_its_cause(change, cause):
    with pytest.raises(TraceError, match=cause):
        checked_scan(replace(RING, **change))


@pytest.mark.parametrize(
    ("obstacles", "cause"),
    [
        (Obstacle("a", 0, 0), "a list of Obstacles"),
        ([(0, 0)], r"one is \(0, 0\)"),
        ([Obstacle("a", 0, "1")], "obstacle 'a': y"),
        ([Obstacle("a", 0, 0, vx=math.inf)], "obstacle 'a': vx"),
        ([Obstacle("a", 0, 0, radius=-1)], "radius must be 0 or more"),
        ([Obstacle("a", 0, 0)] * 2001, "more than 2,000"),
    ],
)
def test_bad_obstacles_are_refused_with_their_cause(obstacles, cause):
    with pytest.raises(TraceError, match=cause):
        checked_obstacles(obstacles)


def test_every_way_to_mount_and_order_the_rays_gives_the_same_hits():
    pose, post, mount = (1, 2, 0.7), 2 + 4j, (0.2, -0.1, 0.4)
    scan = Laser(271, 270 * DEGREE, mount=mount).scan(pose, [(post, 0.3)])
    hits = placed(scan, pose).hits
    assert len(hits) > 10
    assert np.abs(hits - post) == pytest.approx(0.3)
    clockwise = replace(scan, ranges=scan.ranges[::-1], angle_min=135 * DEGREE, angle_increment=-DEGREE)
    upside_down = replace(scan, ranges=scan.ranges[::-1], pose=(*mount, math.pi))
    for other in (clockwise, upside_down, replace(scan, range_max=math.inf)):
        assert placed(other, pose).hits == pytest.approx(hits)


def test_rays_past_a_full_turn_count_by_the_nearer_valid_range():
    ranges = np.append(RING.ranges, [1.0, 3.0, math.nan, 1.5])
    ranges[3] = math.nan
    assert placed(replace(RING, ranges=ranges)).ranges.tolist() == [1, 2, 2, 1.5] + [2] * 356


@pytest.mark.parametrize("value", [math.inf, 8.0, 65.0])
def test_no_return_is_free_up_to_the_range(value):
    scan = ring(10, 40, value)
    assert len(scan.hits) == 329
    assert scan.depth_behind(at(20, 3)) == pytest.approx(5)
    assert not scan.has_seen(at(20, 8.1))


@pytest.mark.parametrize("value", [math.nan, 0.0, -1.0, 0.05, 0.15])
def test_invalid_rays_neither_mark_nor_clear_and_only_a_narrow_run_counts_as_seen(value):
    narrow, wide = ring(10, 17, value), ring(10, 40, value)
    assert len(narrow.hits) == 352
    assert narrow.depth_behind(at(14, 1)) < 0
    assert narrow.has_seen(at(14, 1.9))
    assert not narrow.has_seen(at(14, 2.1))
    assert not wide.has_seen(at(14, 1))
    assert ring(0, 359, value).is_blind


def test_what_is_too_close_to_measure_is_a_hit_at_the_least_range():
    scan = ring(10, 11, -math.inf, range_min=0.5)
    assert scan.ranges[10] == 0.5
    assert not scan.has_seen(at(10.5, 0.3))


def test_a_partial_view_says_nothing_of_what_lies_outside_it():
    scan, full = placed(Laser(181, math.pi).scan((0, 0, 0))), placed(RING)
    assert scan.has_seen(at(89, 1)) & scan.has_seen(at(-89, 1))
    for degrees in (91, 180, -91):
        assert not scan.has_seen(at(degrees, 1))
        assert scan.depth_behind(at(degrees, 1)) < 0
    assert full.depth_behind(at(-0.5, 1)) == pytest.approx(1)
