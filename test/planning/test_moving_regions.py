"""Plans that avoid, meet and follow regions that move, and plans with the time in their comparisons."""

from dataclasses import dataclass

import numpy as np
import pytest

from benchmarks.moving_missions import moving_mission
from benchmarks.moving_regions import is_sound
from stl_planner import Box, Circle, Mission, MissionError, Robot, Status, diagnose, plan, simulate
from stl_planner.geometry.region import Region
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.world.occupancy import Grid, OccupancyMap

LIMITS = {
    "unicycle": {"v": (0, 1), "omega": (-1.5, 1.5)},
    "double_integrator": {"vx": (-1, 1), "vy": (-1, 1), "ax": (-1, 1), "ay": (-1, 1)},
    "car": {"v": (-0.5, 1)},
}
REGIONS = {
    "goal": Circle((8, 0), 0.5),
    "door": Box((3, 4), (-3, 3)),
    "tram": Box((3, 5), (-10, -2)).moving([[0, 0, 0], [20, 0, 20]]),
    "cart": Circle((6, -5), 0.5).moving([[0, 0, 0], [20, 0, 12]]),
    "escort": Circle((2, 1), 0.7).moving([[0, 0, 0], [10, 5, 0], [20, 9, -2]]),
}
CROSSING = "eventually[0,22] goal and always not tram"


def mission(spec, model="unicycle", regions=None, **keys):
    robot = Robot(model, limits={**LIMITS[model], "y": (-2, 2)}, radius=0.25)
    return Mission(spec, robot, regions={**REGIONS, **(regions or {})}, **keys)


def planned(task, least=0.15, **options):
    result = plan(task, **options)
    assert result.satisfied, result.message
    assert is_sound(task, result.trace)
    assert result.robustness >= least
    return result


def arrival(result, x):
    return result.times[np.argmax(result.states["x"] > x)]


@pytest.mark.parametrize("model", LIMITS)
def test_it_waits_for_a_tram_and_then_drives_on_at_once(model):
    result = planned(mission(CROSSING, model), least=0.3)
    assert 10 < arrival(result, 3) < 12.5
    assert arrival(result, 7.5) < 18


def test_it_passes_ahead_of_a_later_tram():
    late = Box((3, 5), (-20, -10)).moving([[0, 0, 0], [20, 0, 20]])
    assert arrival(planned(mission(CROSSING, regions={"tram": late}), least=0.3), 7.5) < 10


@pytest.mark.parametrize("model", LIMITS)
@pytest.mark.parametrize("spec", ["eventually[0,20] cart", "eventually[0,8] always[0,10] escort"])
def test_it_meets_and_follows(model, spec):
    planned(mission(spec, model))


def test_it_lets_a_cart_pass_in_a_corridor_by_stepping_into_a_bay():
    cells = np.full((40, 130), 100, dtype=np.int8)
    cells[3:17, 1:-1] = cells[17:32, 40:58] = 0
    world, cart = OccupancyMap(Grid(cells, 0.1, (-3, -1, 0))), Circle((9, 0), 0.5)
    regions = {"cart": cart.moving([[0, 0, 0], [16, -11, 0]])}
    result = planned(mission("eventually[0,28] goal and always not cart", regions=regions, map=world))
    assert result.states["y"].max() > 0.9


def test_it_leaves_its_goal_for_a_tram_and_is_back_early():
    regions = {"tram": Circle((8, -15), 0.8).moving([[0, 0, 0], [30, 0, 30]])}
    planned(
        mission("eventually[0,12] goal and always[24,25] goal and always not tram", regions=regions), 0.25
    )


def test_it_slips_between_two_laps_of_a_small_fast_region():
    regions = {"tram": Circle((4, -20), 0.2).moving([[0, 0, 0], [1.3, 0, 40]], period=1.9)}
    planned(mission(CROSSING, regions=regions), least=0.05)


@pytest.mark.parametrize("radius", [0, 0.25])
def test_a_fast_box_passes_close_by_on_a_slant(radius):
    tram = Box((3.5, 4.5), (-0.5, 0.5)).moving([[0, -40, -40], [4, 40, 40]], period=4.2)
    task = mission(CROSSING, regions={"tram": tram})
    planned(task.replace(robot=task.robot.replace(radius=radius)))


def test_it_keeps_an_order_of_still_goals_among_what_moves():
    regions = {"key": Circle((1, 1.5), 0.5)}
    planned(mission(f"{CROSSING} and (not door until key)", regions=regions, dt=0.25))


@pytest.mark.parametrize(
    "spec",
    [
        "eventually[0,22] goal and always (t <= 10 -> not door)",
        "eventually[0,20] goal and always norm(x - 4, y - (t - 4.5)) >= 1.2",
        "always[6,14] (abs(x - t / 2) <= 0.5 and abs(y - 1) <= 0.5)",
    ],
)
def test_the_time_in_a_comparison_gives_a_comfortable_plan(spec):
    assert planned(mission(spec), least=0.25).inputs["v"].max() < 0.97


@pytest.mark.parametrize("method", ["auto", "exact", "smooth", "micp"])
def test_every_method_minimises_a_cost_round_a_tram(method):
    regions, safety = {"goal": Box((7, 9), (-1, 1))}, "samples" if method == "smooth" else "continuous"
    task = mission(CROSSING, "double_integrator", regions, pace="thrifty", dt=2, safety=safety)
    assert arrival(planned(task, method=method), 3) > 8


def test_micp_refuses_a_moving_circle_as_it_does_a_still_one():
    with pytest.raises(MissionError, match="`cart` is not linear"):
        plan(mission("eventually[0,20] cart", "double_integrator"), method="micp")


@dataclass(frozen=True)
class Oval(Region):
    @property
    def outline(self):
        angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        return np.column_stack([4 + np.cos(angles), -5 + 2 * np.sin(angles)])

    def robustness(self, x, y):
        return 1 - ((x - 4) ** 2 + ((y + 5) / 2) ** 2 + 1e-12) ** 0.5


def test_a_users_own_kind_of_region_moves_too():
    planned(mission(CROSSING, regions={"tram": Oval().moving([[0, 0, 0], [20, 0, 20]])}))


@pytest.mark.parametrize("seed", range(2, 5))
def test_random_missions_are_solved(seed):
    planned(moving_mission(seed), least=0)


@pytest.mark.parametrize("seed", range(100, 106))
def test_a_mission_with_a_known_plan_is_never_called_impossible(seed):
    assert (
        prove_impossible(PlanningProblem.of(moving_mission(seed, "brisk", 1.0, 0.02)), thorough=True) is None
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_optimisers_never_see_more_margin_than_the_verifier(seed):
    random = np.random.default_rng(seed)
    rows = np.column_stack([np.sort(random.uniform(0, 1.5, 4)), random.uniform(-1, 1, (4, 2))])
    shape = [Circle((2, 0), 0.5), Box((1.5, 2.5), (-0.5, 0.5))][seed % 2]
    regions = {"tram": shape.moving(rows, [None, 1.7, rows[-1, 0] + 0.5][seed % 3])}
    task = mission("always[0,3] not tram", "double_integrator", regions)
    task = task.replace(robot=task.robot.replace(radius=0.25 * (seed % 4 < 2)))
    problem, stage, inputs = PlanningProblem.of(task), Stage(task), random.uniform(-0.4, 0.4, (7, 2))
    table = np.hstack([task.robot.dynamics.roll_out(problem.start, inputs, problem.durations[:-1]), inputs])
    promised = stage.graph(task.term, 6).robustness(stage.evaluate(table, stage.parameters(problem)).table)
    assert promised <= judge(task, Trace.of(task.robot, problem.times, table)).robustness + 1e-3


def test_a_cart_that_is_gone_before_the_robot_can_get_there_is_proved_out_of_reach():
    regions = {"cart": Circle((3, 0), 0.5).moving([[0, 0, 0], [10, 20, 0]])}
    assert plan(mission("eventually[0,10] cart", regions=regions)).status is Status.INFEASIBLE


def test_a_deadline_that_comes_before_the_cart_is_near_is_repaired():
    regions = {"cart": Circle((9, 0), 0.5).moving([[0, 0, 0], [10, -10, 0]])}
    task = mission("eventually[0,4] cart and always[0,4] not goal", regions=regions, dt=1)
    diagnosis = diagnose(task, time_limit=120)
    assert (diagnosis.conflict, diagnosis.proven) == (("eventually[0,4] cart",), True)
    assert plan(diagnosis.repair.mission).satisfied


def test_a_robot_drives_round_what_moves_and_follows():
    tram = Circle((2, -2), 0.4).moving([[0, 0, 0], [10, 0, 10]])
    task = mission("eventually[0,9] always[0,2] escort and always not tram", regions={"tram": tram})
    assert simulate(task, noise=0.01).satisfied
