"""Ordinary missions for which a plan is easy to miss, each judged on its dense motion."""

from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
import shapely

from benchmarks.walls import KINDS, is_valid, random_wall
from stl_planner import Box, Circle, Mission, Planner, Polygon, Robot, load_mission, plan
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.finder import RouteFinder
from stl_planner.robots import model
from stl_planner.world.occupancy import Grid, OccupancyMap
from test.support.models import Battery, Car, Drone, KinematicCar

FOLDER = Path(__file__).parent / "misses"


class WeightlessDrone(Drone):
    def derivative(self, state, control):
        return ca.vertcat(state[3:], control)


@pytest.fixture(autouse=True)
def _user_models(monkeypatch):
    for name, kind in {"car": KinematicCar, "drone": WeightlessDrone, "battery": Battery}.items():
        monkeypatch.setitem(model._MODELS, name, kind)


def mission_of(name):
    return load_mission(FOLDER / f"{name}.yaml")


def driven(mission, goals=("goal",), obstacles=()):
    """The dense motion of a plan, which must reach the round `goals` and keep clear of the `obstacles`."""
    result = Planner(mission).plan(first_only=True)
    assert result.satisfied, result.message
    values = Motion(mission.robot, result.trace).values_at(np.linspace(0, result.times[-1], 4000))
    path = shapely.linestrings(values["x"], values["y"])
    for goal in map(mission.regions.get, goals):
        assert path.distance(shapely.Point(goal.center)) <= goal.radius + 1e-4
    for obstacle in map(mission.regions.get, obstacles):
        assert path.distance(shapely.Polygon(obstacle.outline)) >= mission.robot.radius - 1e-4
    return values


@pytest.mark.parametrize("name", ["door", "gate"])
def test_the_one_opening_in_a_wall_is_found(name):
    driven(mission_of(name), obstacles="lr")


def test_a_gap_with_two_centimetres_to_spare_is_preferred_to_a_detour():
    result = plan(mission_of("detour"))
    assert result.satisfied
    assert np.abs(result.states["y"]).max() < 0.1


def test_a_thin_wall_made_of_comparisons_is_gone_round():
    values = driven(mission_of("thin_wall"))
    assert values["y"][np.abs(values["x"] - 5).argmin()] >= 3 - 1e-3


@pytest.mark.parametrize("bound", ["comparison", "map"])
def test_a_corner_is_passed_two_centimetres_from_a_straight_bound(bound):
    regions = {"diamond": Polygon([(2.5, 0), (4, -1.48), (5.5, 0), (4, 1.48)]), "goal": Circle((8, 0), 0.3)}
    robot = Robot(limits={"v": (0, 1), "omega": (-1, 1)}, radius=0.25)
    mission = Mission("F goal and G not diamond", robot, horizon=20, regions=regions)
    if bound == "map":
        mission = mission.replace(map=OccupancyMap(Grid(np.zeros((70, 200)), 0.05, (-1, -1.5, 0))))
    else:
        mission = mission.replace(spec="F goal and G not diamond and G (-1 <= y <= 1.75)")
    assert driven(mission, obstacles=["diamond"])["y"].max() <= 1.75 + 1e-6


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_a_random_wall_is_passed(seed):
    wall = random_wall(seed)
    result = Planner(wall.mission).plan(first_only=True)
    assert result.satisfied, wall.kind
    assert is_valid(wall, result)
    assert not is_valid(
        wall._replace(obstacles=[(shape, 0.6 + gap) for shape, gap in wall.obstacles]), result
    )


def test_a_one_way_door_is_avoided():
    driven(mission_of("one_way_doors"), obstacles=["w1", "w2", "w3", "exit"])


@pytest.mark.parametrize(("name", "east"), [("unicycle", "cos(theta)"), ("double_integrator", "vx")])
def test_a_round_trip_takes_each_one_way_door_in_its_own_direction(name, east):
    mission = mission_of("one_way_doors")
    regions = {**mission.regions, "entrance": Box((4, 6), (4, 6)), "home": Circle((0, 0), 0.5)}
    rules = f"G (exit -> {east} <= 0) and G (entrance -> {east} >= 0) and G (not w1 and not w2 and not w3)"
    rates = {"v": (0, 1), "omega": (-1, 1)} if name == "unicycle" else {"vx": (-1, 1), "vy": (-1, 1)}
    robot = Robot(name, limits={**rates, "y": (-7, 7)}, radius=0.2)
    values = driven(Mission(f"F (goal and F home) and {rules}", robot, horizon=45, regions=regions))
    crossings = np.flatnonzero(np.diff(values["x"] > 5))
    assert (values["y"][crossings] > 2).tolist() == [True, False]


@pytest.mark.parametrize("ceiling", [4, 400])
def test_a_tower_that_is_too_high_to_climb_is_flown_round(ceiling):
    mission = mission_of("drone")
    limits = {**mission.robot.limits, "z": (0, ceiling), "vz": (-0.3, 0.3)}
    driven(mission.replace(robot=Robot("drone", limits=limits, radius=0.2)), ["pad"], ["tower"])


@pytest.mark.parametrize("spec", [None, "F goal and G b >= 0.1 and G (station or charge <= 0)"])
def test_a_robot_calls_at_a_charger_that_is_off_its_way(spec):
    mission = mission_of("battery")
    mission = mission.replace(spec=spec) if spec else mission
    values = driven(mission, ["station", "goal"])
    assert values["b"].min() >= 0.1 - 1e-6


def test_a_car_reaches_a_goal_inside_its_turning_circle():
    assert driven(mission_of("forward_car"), ["spot"])["v"].min() >= 0


TURNERS = {
    "a car": ("", Robot(Car(), limits={"v": (0, 1), "a": (-1, 1), "steer": (-0.5, 0.5)}, radius=0.2)),
    "a least speed": ("", Robot(limits={"v": (0.6, 1), "omega": (-0.35, 0.35)}, radius=0.2)),
    "a least speed in the spec": (
        " and G v >= 0.6",
        Robot(limits={"v": (0, 1), "omega": (-0.35, 0.35)}, radius=0.2),
    ),
}


@pytest.mark.parametrize("name", TURNERS)
def test_a_narrow_door_beside_the_turning_circle_is_lined_up_with(name):
    clause, robot = TURNERS[name]
    regions = {"goal": Circle((9, 0), 0.3), "l": Box((3, 4), (3.21, 50)), "r": Box((3, 4), (-50, 2.79))}
    driven(
        Mission(f"F goal and G (not l and not r){clause}", robot, horizon=40, regions=regions), obstacles="lr"
    )


def test_a_car_leaves_a_lane_to_turn_round():
    regions = {"goal": Circle((-2, 0), 0.3), "l": Box((-30, 4), (1, 1.2)), "r": Box((-30, 4), (-1.2, -1))}
    mission = Mission("F goal and G (not l and not r)", TURNERS["a car"][1], horizon=45, regions=regions)
    assert driven(mission, obstacles="lr")["x"].max() > 4


def test_a_route_waits_outside_a_region_that_triggers_a_response():
    mission = load_mission(FOLDER.parent / "verdicts" / "response_dodged.yaml")
    problem = replace(PlanningProblem.of(mission), term=mission.closed_term)
    x = next(next(RouteFinder(problem, Deadline()).rounds()))[:, 0]
    assert problem.times[x >= 6].min() > 25
    assert x[-1] <= 0.5
