import math

import numpy as np
import pytest
import shapely

from stl_planner.errors import LimitError, MissionError
from stl_planner.world.regions import Box, Circle, Polygon

SEEDS = range(150)


def random_outline(rng):
    """A simple polygon with dents: round random points, or round random cells, whose edges are parallel."""
    if rng.random() < 0.5:
        shape = shapely.concave_hull(shapely.multipoints(rng.uniform(0, 8, (rng.integers(4, 40), 2))), 0.0)
    else:
        cells = shapely.union_all([shapely.box(x, y, x + 1, y + 1) for x, y in rng.integers(0, 8, (50, 2))])
        shape = max(shapely.get_parts(cells), key=lambda part: part.area)
    points = shapely.get_coordinates(shape.exterior)[:-1]
    if rng.random() < 0.3:
        angle = rng.uniform(0, math.tau)
        points = (points - 4) @ [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]] + 4
    return points[:: rng.choice([1, -1])].tolist()


def test_robustness_is_in_metres():
    x, y = np.array([1.0, 4.0, 2.5]), np.array([1.0, 5.0, 1.0])
    assert Circle((1, 1), 2).robustness(x, y) == pytest.approx([2, -3, 0.5])
    assert Box((0, 3), (0, 4)).robustness(x, y) == pytest.approx([1, -1, 0.5])


def test_a_polygon_is_positive_exactly_inside_and_never_overstates_the_distance():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        outline = random_outline(rng)
        shape, region = shapely.Polygon(outline), Polygon(outline)
        x, y = rng.uniform(-3, 11, (2, 600))
        robustness = region.robustness(x, y)
        assert np.array_equal(robustness > 0, shapely.contains_xy(shape, x, y)), seed
        assert np.all(np.abs(robustness) <= shapely.distance(shape.exterior, shapely.points(x, y)) + 1e-9), (
            seed
        )
        assert region.robustness(*region.anchor) > 0, seed


def test_a_dented_polygon_has_no_inner_seam():
    ell = Polygon([(3, 3), (6, 3), (6, 4), (4, 4), (4, 6), (3, 6)])
    assert ell.robustness(np.array([4.0, 3.5]), np.array([3.5, 4.0])) == pytest.approx([0.5, 0.5])


def test_a_spiral_with_the_most_vertices_works():
    angles = np.linspace(1, 40, 250)
    inner, outer = (
        np.column_stack([np.cos(angles), np.sin(angles)]) * (angles + gap)[:, None] for gap in (0, 3)
    )
    outline = np.vstack([outer, inner[::-1]])
    x, y = np.random.default_rng(0).uniform(-45, 45, (2, 2000))
    inside = shapely.contains_xy(shapely.Polygon(outline), x, y)
    assert np.array_equal(Polygon(outline.tolist()).robustness(x, y) > 0, inside)


@pytest.mark.parametrize("outside", [False, True])
def test_the_bound_on_a_line_holds_at_all_its_points(outside):
    rng = np.random.default_rng(0)
    start, end = rng.uniform(0, 8, (2, 2, 300))
    points = start[..., None] + (end - start)[..., None] * np.linspace(0, 1, 200)
    for region in (Circle((4, 4), 2), Box((2, 5), (3, 4)), Polygon(random_outline(rng))):
        least = ((-1 if outside else 1) * region.robustness(*points)).min(axis=1)
        assert np.all(region.least_between(start, end, outside) <= least + 1e-12)


@pytest.mark.parametrize(
    ("shape", "arguments", "cause"),
    [
        (Circle, [(0, 0), 0], "radius"),
        (Circle, [(0, math.nan), 1], "finite"),
        (Box, [(2, 1), (0, 1)], "reversed"),
        (Box, [(0, 1), (1, 1)], "equal"),
        (Polygon, [[(0, 0), (1, 1), (2, 2)]], "not on one line"),
        (Polygon, [[(0, 0), (2, 2), (2, 0), (0, 2)]], r"crosses itself at \(1, 1\)"),
    ],
)
def test_a_bad_shape_is_refused(shape, arguments, cause):
    with pytest.raises(MissionError, match=cause):
        shape(*arguments)


def test_too_many_vertices_are_refused():
    with pytest.raises(LimitError, match="501 vertices"):
        Polygon([(k, k * k) for k in range(501)])
