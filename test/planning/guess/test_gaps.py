"""The free space's polygon, the points in its gaps, and the exact test of links."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely

from stl_planner import Box, Circle, Mission, Polygon, Robot, predicate
from stl_planner.geometry.region import Form, Region
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.finder import RouteFinder
from stl_planner.planning.guess.gaps import gap_points
from stl_planner.planning.guess.moves import SpeedAssumption
from stl_planner.planning.guess.shortest_paths import PathOptions

RADIUS = 0.2


@dataclass(frozen=True)
class Ellipse(Region):
    """A kind of region with nothing but the defaults. Its robustness is exact at its top and bottom."""

    y: float

    kind, forms = "ellipse", (Form.NUMBER,)

    @property
    def outline(self):
        angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        return np.column_stack([50 + 40 * np.cos(angles), self.y + 20 * np.sin(angles)])

    def robustness(self, x, y):
        return 20 * (1 - (((x - 50) / 40) ** 2 + ((y - self.y) / 20) ** 2 + 1e-12) ** 0.5)


def is_passable(condition, regions=None, **others):
    robot = Robot(limits={"v": (0, 2), "omega": (-1, 1), "y": (-25, 25)}, radius=RADIUS)
    regions = {**(regions or {}), "goal": Circle((100, 0), 1)}
    mission = Mission(f"F goal and {condition}", robot, dt=2, horizon=200, regions=regions, **others)
    search = RouteFinder(PlanningProblem.of(mission), Deadline()).search(1, PathOptions())
    return search.routes(SpeedAssumption(1.0, 0.0), 3)[0].is_complete


def bent_corridor(spare):
    half = RADIUS + spare / 2
    upper = [(40, 3 + half), (50 - half, 3 + half), (50 - half, 9 + half), (60, 9 + half), (60, 30), (40, 30)]
    lower = [
        (40, 3 - half),
        (50 + half, 3 - half),
        (50 + half, 9 - half),
        (60, 9 - half),
        (60, -30),
        (40, -30),
    ]
    return {"a": Polygon(upper), "b": Polygon(lower)}


def jambs(spare):
    return {"a": Box((50, 50.01), (7 + 2 * RADIUS + spare, 30)), "b": Box((50, 50.01), (-30, 7))}


BOTH = "G (not a and not b)"
OPENINGS = {
    "a corridor with two bends": lambda spare: is_passable(BOTH, bent_corridor(spare)),
    "large circles": lambda spare: is_passable(
        BOTH, {"a": Circle((50, 33.4 + spare), 30), "b": Circle((50, -27), 30)}
    ),
    "a user's regions": lambda spare: is_passable(BOTH, {"a": Ellipse(23.4 + spare), "b": Ellipse(-17)}),
    "walls with windows of their own": lambda spare: is_passable(
        "G[0,196] not a and G[0,194] not b and F[0,150] goal", jambs(spare)
    ),
    "rooms that overlap": lambda spare: is_passable(
        "G (a or b or c)",
        {"a": Box((-5, 49), (-9, 9)), "b": Box((51, 110), (-9, 9)), "c": Box((48.9, 51 + spare), (4, 4.02))},
    ),
    "curved comparisons": lambda spare: is_passable(
        f"G (abs(x - 50 - y^2 / 20) >= 0.01 or (y >= 7 and y <= {7 + spare}))"
    ),
    "a Python predicate": lambda spare: is_passable(
        f"G (outside and y <= {10 + spare})",
        predicates={"outside": predicate(lambda x, y: (x - 50) ** 2 + (y + 20) ** 2 - 900)},
    ),
}


@pytest.mark.parametrize("opening", OPENINGS)
def test_the_first_roadmap_passes_an_opening_if_and_only_if_the_robot_fits(opening):
    assert OPENINGS[opening](0.02)
    assert not OPENINGS[opening](-0.02)


def test_open_space_gets_points_only_at_corners():
    ring = np.array([(0, 0), (0, 4), (4, 4), (4, 0), (0, 0)], dtype=float)
    points = gap_points(np.stack([ring[:-1], ring[1:]], axis=1), None, np.empty((0, 2, 2)), RADIUS, 1.0)
    assert len(points) == 4
    assert shapely.distance(shapely.points(points), shapely.MultiPoint(ring)) == pytest.approx(0.3)
