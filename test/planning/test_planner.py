import time
from itertools import count

import numpy as np
import pytest

from benchmarks.dense import satisfies
from benchmarks.paper_missions import FIGURES, UNICYCLE_BEST_KNOWN, paper_mission
from benchmarks.random_missions import random_mission
from benchmarks.scenarios import errand, key_maze, many_targets
from stl_planner import Box, Circle, Cost, Mission, MissionError, Planner, Robot, Status, Trace, plan
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.methods import METHODS
from stl_planner.planning.solvers.exact import ExactSolver
from stl_planner.planning.solvers.interface import Guess, Outcome
from stl_planner.planning.solvers.sqp.solver import SqpSolver
from test.support.linear_missions import judged, problem, small_mission


def detour(deadline, horizon=10):
    """Six metres as the crow flies, and more than nine round the wall."""
    robot = Robot(limits={"v": (0, 1), "omega": (-1, 1)}, radius=0.2)
    regions = {"goal": Circle((6, 0), 0.5), "wall": Box((2, 2.02), (-4, 4))}
    return Mission(f"F[0,{deadline}] goal and G not wall", robot, horizon=horizon, regions=regions)


@pytest.mark.parametrize(("name", "steps"), FIGURES)
def test_the_papers_rows_reach_the_best_known(name, steps):
    result = plan(paper_mission(name, steps))
    assert result.satisfied
    assert result.objective <= 1.0005 * FIGURES[name, steps].best_known


@pytest.mark.parametrize("seed", range(3))
def test_the_unicycle_mission_reaches_the_best_known_which_its_first_plan_does_not(seed):
    announced = []
    result = Planner(paper_mission("unicycle")).plan(seed=seed, on_plan=announced.append)
    assert result.objective < UNICYCLE_BEST_KNOWN + 1e-3 < announced[0].objective


@pytest.mark.parametrize(
    "build",
    [
        *[pytest.param(lambda seed=seed: random_mission(seed), id=f"random-{seed}") for seed in range(8)],
        pytest.param(lambda: random_mission(1000, effort=1.0, margin=0.02), id="tight"),
        pytest.param(lambda: many_targets(0), id="12-targets"),
        pytest.param(lambda: key_maze(0), id="key-maze"),
        pytest.param(lambda: errand(0.1), id="500-steps"),
    ],
)
def test_first_plans_pass_a_dense_check_of_their_own(build):
    mission = build()
    result = Planner(mission).plan(first_only=True)
    assert result.satisfied
    assert len(result.times) == mission.steps + 1
    assert satisfies(mission, result.trace)


def test_the_dense_check_sees_a_wall_that_is_stepped_over():
    mission = detour(7.5)
    over_the_wall = plan(mission.replace(safety="samples", robot=Robot(limits=mission.robot.limits)))
    assert over_the_wall.satisfied
    assert not satisfies(mission.replace(robot=Robot(limits=mission.robot.limits)), over_the_wall.trace)


def test_each_plan_that_is_announced_is_verified_and_better():
    announced = []
    result = Planner(paper_mission("door-puzzle", 50)).plan(on_plan=announced.append)
    objectives = [each.objective for each in announced]
    assert len(objectives) > 1
    assert all(each.satisfied for each in announced)
    assert objectives == sorted(objectives, reverse=True)
    assert result.objective == pytest.approx(objectives[-1], rel=1e-3)
    assert result.first_plan_time <= announced[0].solve_time < result.solve_time


def test_a_search_that_is_cut_short_gives_the_best_so_far():
    announced, mission = [], paper_mission("door-puzzle", 50)
    early = Planner(mission).plan(on_plan=announced.append, cancelled=lambda: bool(announced))
    assert early.satisfied
    assert early.objective == announced[0].objective > plan(mission).objective


def test_a_limit_that_leaves_no_time_is_no_proof():
    result = plan(key_maze(0), time_limit=1e-9)
    assert result.status is Status.NOT_FOUND
    assert "time limit" in result.message


def test_the_same_seed_gives_the_same_plan():
    planner = Planner(random_mission(3))
    first, again, fresh = planner.plan(seed=7), planner.plan(seed=7), plan(random_mission(3), seed=7)
    for other in (again, fresh):
        assert np.array_equal(
            first.trace.table(planner.mission.robot), other.trace.table(planner.mission.robot)
        )


def test_a_planner_is_reused_from_another_start():
    planner = Planner(detour(15, 15))
    assert planner.plan().satisfied
    result = planner.plan(start={"x": 9, "y": 1, "theta": 3})
    assert result.satisfied
    assert (result.states["x"][0], result.states["y"][0]) == (9, 1)


def test_not_found_is_kept_apart_from_impossible():
    assert plan(detour(7.5)).status is Status.NOT_FOUND
    assert plan(detour(4)).status is Status.INFEASIBLE


def test_without_a_time_limit_a_slow_computer_finds_the_same_plan(monkeypatch):
    mission, hours = random_mission(2), count(step=3600.0)
    usual = plan(mission)
    monkeypatch.setattr(time, "perf_counter", lambda: next(hours))
    slow = plan(mission)
    assert slow.solve_time > 3600
    assert slow.objective == usual.objective


@pytest.mark.parametrize("method", METHODS)
def test_every_methods_solver_reaches_a_known_optimum_by_the_one_signature(method):
    if method == "micp":
        pytest.importorskip("pyscipopt")
    stage, task = problem(small_mission("F[6,6] x >= 3", cost=Cost(robustness=0, weights={"ax": 1})))
    outcome = METHODS[method].solver(stage).solve(task, Guess(np.zeros((7, 6))), Deadline())
    verdict, objective = judged(task, outcome)
    assert verdict.satisfied
    assert objective == pytest.approx(9 / 55, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_guess_of_positions_alone_is_enough(method):
    guess = Trace([0, 6, 8, 15], {"x": [0, 1.5, 2.5, 6], "y": [0, 4.6, 4.6, 0]})
    result = plan(detour(15, 15), method=method, guess=guess)
    assert result.satisfied
    assert result.method == method


def test_an_nlp_that_claims_a_violating_plan_is_refused(monkeypatch):
    through_the_wall = np.tile([0.0, 0.0, 0.0, 0.6, 0.0], (21, 1))
    claim = Outcome(through_the_wall, "IPOPT: Solve_Succeeded")
    monkeypatch.setattr(ExactSolver, "solve", lambda *_: claim)
    result = plan(detour(10), method="exact", guess=Trace([0], {"x": [0], "y": [0]}))
    assert result.status is Status.NOT_FOUND
    assert result.trace is None
    assert "the verifier refused" in result.message


def test_an_sqp_that_claims_violating_plans_gets_none_through(monkeypatch):
    solve = SqpSolver.solve

    def standing_still(self, guess, **options):
        solution = solve(self, guess, **options)
        if solution is not None:
            solution.variables[:, 3] = 0.0
        return solution

    monkeypatch.setattr(SqpSolver, "solve", standing_still)
    assert plan(detour(15, 15)).status is Status.NOT_FOUND


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "exakt"}, "did you mean 'exact'"),
        ({"time_limit": 0}, "time limit"),
        ({"seed": -1}, "seed"),
        ({"k": 0}, "k must"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(MissionError, match=cause):
        plan(detour(10), **arguments)


def test_an_endless_mission_has_no_single_plan():
    with pytest.raises(MissionError, match="forever"):
        plan(detour(10, float("inf")))
