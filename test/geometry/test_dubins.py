"""Dubins paths, driven part by part."""

import numpy as np
import pytest

from stl_planner.geometry.dubins import (
    REVERSING_TURNS,
    TURNS,
    part_lengths,
    points_along,
    signed_part_lengths,
)


@pytest.mark.parametrize(
    ("lengths_of", "kinds"), [(part_lengths, TURNS), (signed_part_lengths, REVERSING_TURNS)]
)
def test_every_kind_of_path_ends_in_the_wanted_pose(lengths_of, kinds):
    random = np.random.default_rng(0)
    start, end = random.uniform(-4, 4, (2, 200, 2)) @ [1, 1j]
    heading, final = random.uniform(-7, 7, (2, 200))
    lengths = lengths_of(start, heading, end, final, 1.5)
    for kind, turns in enumerate(kinds):
        exists = np.isfinite(lengths[:, kind]).all(axis=1)
        parts = lengths[exists, kind]
        points = points_along(start[exists], heading[exists], np.tile(turns, (len(parts), 1)), parts, 1.5, 4)
        assert exists.sum() > 50
        assert (parts.min() >= 0) == (kind < len(TURNS))
        assert points[:, -1] == pytest.approx(end[exists])
        assert np.exp(1j * (heading[exists] + parts @ turns / 1.5)) == pytest.approx(
            np.exp(1j * final[exists])
        )


def test_the_way_straight_ahead_has_no_loop():
    lengths = part_lengths(np.array(0j), np.array(0.7), np.array(5 * np.exp(0.7j)), np.array(0.7), 1.0)
    assert np.nanmin(lengths.sum(axis=-1)) == pytest.approx(5)
