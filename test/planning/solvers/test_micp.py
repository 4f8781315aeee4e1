"""The mixed-integer baseline, on missions small enough for SCIP to finish."""

import random
import sys

import numpy as np
import pytest

from benchmarks.paper_missions import FIGURES, paper_mission
from stl_planner.errors import StlPlannerError
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.trajectory import at_rest
from stl_planner.planning.solvers.interface import Guess
from stl_planner.planning.solvers.linear import LinearProblem
from stl_planner.planning.solvers.micp import MicpSolver
from stl_planner.world.occupancy import Grid, OccupancyMap
from test.support.formulas import drive, random_formula
from test.support.linear_missions import LIMITS, judged, problem, small_mission
from test.support.naive import reach

pytest.importorskip("pyscipopt")

LINEAR_ATOMS = ("x >= 0.2", "y <= -0.1", "vx > -0.2", "abs(x - y) <= 0.5", "crate", "ax <= 0.1")


def solve(mission, deadline=None):
    stage, task = problem(mission)
    return task, MicpSolver(stage).solve(task, Guess(at_rest(task)), deadline or Deadline())


def test_no_random_drive_beats_the_optimum_or_a_proof_or_leaves_its_bounds():
    beaten = proofs = 0
    for seed in range(30):
        formula = random_formula(random.Random(seed), depth=2, atoms=LINEAR_ATOMS, longest=2)
        mission = small_mission(formula, horizon=max(3, reach(formula)))
        task, outcome = solve(mission)
        linear, rivals = LinearProblem(*problem(mission)), []
        for inputs in np.random.default_rng(seed).uniform(-0.5, 0.5, (20, task.steps + 1, 2)):
            variables = drive(mission.robot, task.start, inputs).table(mission.robot)
            verdict = verify(task, inputs)
            if verdict.satisfied:
                rivals.append(mission.objective.value(variables, verdict.robustness))
                values = linear.graph.evaluate(linear.stage.evaluate(variables, task.timing).table)
                assert np.all(values <= linear.ceilings()), seed
                assert np.all(values[: linear.graph.leaf_count] >= linear.leaf_least), seed
        if outcome.variables is None:
            assert outcome.proven_infeasible, seed
            assert not rivals, seed
            proofs += 1
        else:
            verdict, objective = judged(task, outcome)
            assert verdict.satisfied, (seed, str(formula))
            assert objective <= min(rivals, default=np.inf) + 1e-4, seed
            beaten += len(rivals)
    assert beaten > 50
    assert proofs > 2


@pytest.mark.parametrize("limits", [LIMITS, {}], ids=["big-M", "no limits"])
def test_the_cheaper_of_two_places_is_chosen(limits):
    task, outcome = solve(small_mission("eventually[0,6] (far or near) and always[0,6] not crate", limits))
    assert judged(task, outcome)[0].satisfied
    assert outcome.variables[-1, 0] == pytest.approx(2, abs=1e-3)
    assert outcome.gap < 1e-3


@pytest.mark.parametrize(("safety", "is_proof"), [("samples", True), ("continuous", False)])
def test_only_an_exact_encoding_proves_infeasibility(safety, is_proof):
    _, outcome = solve(small_mission("eventually[0,6] near and eventually[0,6] far", safety=safety))
    assert outcome.variables is None
    assert outcome.proven_infeasible == is_proof


def test_a_plan_with_no_room_to_spare_is_not_called_impossible():
    _, outcome = solve(small_mission("eventually[0,6] x >= 5"))
    assert outcome.variables[-1, 0] == pytest.approx(5)


def test_a_choice_with_no_room_gives_way_to_one_that_verifies():
    task, outcome = solve(small_mission("eventually[0,6] (x == 0.1 or x <= -2)"))
    assert judged(task, outcome)[0].satisfied


def test_a_search_that_is_cut_short_proves_nothing_and_admits_its_gap():
    task, outcome = solve(paper_mission("door-puzzle", 25), Deadline(1.0))
    assert "time limit" in outcome.message
    assert not outcome.proven_infeasible
    if outcome.gap is not None:
        assert judged(task, outcome)[1] * (1 - outcome.gap) <= FIGURES["door-puzzle", 25].best_known


def test_a_search_can_be_cancelled():
    answers = iter([False] * 2)
    _, outcome = solve(paper_mission("many-target", 25), Deadline(cancelled=lambda: next(answers, True)))
    assert "stopped" in outcome.message


@pytest.mark.parametrize(
    ("mission", "cause"),
    [
        (paper_mission("unicycle"), "dynamics of a unicycle"),
        (small_mission("eventually[0,6] (near or disc)"), "`disc` is not linear"),
        (small_mission("eventually[0,6] (near and x * y >= 1)"), r"x \* y.* is not linear"),
        (small_mission("near", map=OccupancyMap(Grid(np.zeros((4, 4)), 1.0, (-2, -2, 0)))), "has a map"),
    ],
)
def test_what_is_not_linear_is_named(mission, cause):
    with pytest.raises(StlPlannerError, match=cause):
        solve(mission)


def test_a_missing_solver_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(StlPlannerError, match="pip install pyscipopt"):
        solve(small_mission("eventually[0,6] near"))
