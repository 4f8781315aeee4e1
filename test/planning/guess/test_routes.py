"""The beam search and the guesses made from its routes, with no optimiser behind them."""

from itertools import chain, islice, permutations

import numpy as np
import pytest

from stl_planner import Box, Circle, Mission, Robot
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.finder import RouteFinder
from stl_planner.planning.guess.moves import SpeedAssumption
from stl_planner.planning.guess.shortest_paths import PathOptions

FULL_SPEED = SpeedAssumption(speed=1.0, caution=0.0)
LINE = {"near": Circle((2, 0), 0.5), "far": Circle((7, 0), 0.5), "behind": Circle((-3, 0), 0.5)}


def finder(spec, regions=LINE, horizon=40, deadline=None):
    robot = Robot(limits={"v": (0, 1), "omega": (-3, 3)})
    problem = PlanningProblem.of(Mission(spec, robot, horizon=horizon, regions=regions))
    return RouteFinder(problem, deadline or Deadline())


def best_route(spec, regions=LINE, width=8, **keys):
    return finder(spec, regions, **keys).search(1, PathOptions()).routes(FULL_SPEED, width)[0]


def path_of(route):
    return np.vstack([visit.leg.points for visit in route.visits])


def inside(region, path):
    return np.flatnonzero(region.robustness(path[:, 0], path[:, 1]) >= 0)


def order_of(route, regions=LINE):
    entries = {name: inside(region, path_of(route)) for name, region in regions.items()}
    return sorted([name for name in entries if len(entries[name])], key=lambda name: entries[name][0])


@pytest.mark.parametrize(
    ("spec", "order"),
    [
        ("F near and F far and F behind", ["behind", "near", "far"]),
        ("F[0,9] far and F near and F behind", ["near", "far", "behind"]),
        ("(not near U far) and F near", ["far", "near"]),
        ("F (far or behind)", ["behind"]),
    ],
)
def test_the_order_is_the_shortest_that_the_formula_allows(spec, order):
    route = best_route(spec)
    assert route.is_complete
    assert order_of(route) == order


@pytest.mark.parametrize("seed", range(4))
def test_a_tour_is_nearly_as_short_as_the_best_of_all_orders(seed):
    centres = np.random.default_rng(seed).uniform(-8, 8, (5, 2))
    regions = {f"stop{k}": Circle(centre.tolist(), 0.4) for k, centre in enumerate(centres)}

    def length(order):
        return np.linalg.norm(np.diff(np.vstack([[0, 0], centres[list(order)]]), axis=0), axis=1).sum()

    route = best_route(" and ".join(f"F {name}" for name in regions), regions, width=16, horizon=90)
    order = [int(name[-1]) for name in order_of(route, regions)]
    assert sorted(order) == list(range(5))
    assert length(order) < 1.05 * min(map(length, permutations(range(5))))


def test_a_deadline_that_cannot_be_met_gives_no_whole_route_but_a_partial_guess():
    assert not best_route("F[0,3] far").is_complete
    hopeless = finder("F[0,3] far")
    assert not list(chain.from_iterable(islice(hopeless.rounds(), 2)))
    assert next(hopeless.partial()).shape == (81, 5)


def test_a_guess_goes_round_a_wall_and_stays_for_its_window():
    regions = {**LINE, "wall": Box((4, 4.2), (-3, 2))}
    guess = next(next(finder("G[20,24] far and G not wall", regions).rounds()))
    between = np.linspace(guess[:-1], guess[1:], 20).reshape(-1, 5)
    assert len(inside(regions["wall"], between)) == 0
    assert guess[:, 1].max() > 2
    assert set(range(40, 49)) <= set(inside(regions["far"], guess))
    assert np.linalg.norm(np.diff(guess[:, :2], axis=0), axis=1).max() < 0.5


def test_another_way_passes_the_obstacle_on_its_other_side():
    routes = finder("F far and G not block", {**LINE, "block": Box((3, 4), (-1.2, 0.8))})
    first = next(next(routes.rounds()))
    assert first[:, 1].max() > 0.8
    assert any(other[:, 1].min() < -1.2 for other in routes.other_ways(first))


def test_no_guess_is_offered_twice():
    guesses = list(chain.from_iterable(islice(finder("F near and F (far or behind)").rounds(), 3)))
    assert len({guess.tobytes() for guess in guesses}) == len(guesses) > 1


def test_a_cancelled_search_offers_nothing():
    assert not list(finder("F far", deadline=Deadline(cancelled=lambda: True)).rounds())
