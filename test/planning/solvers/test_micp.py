"""The mixed-integer baseline, on missions small enough for SCIP to finish."""

import random
import sys
from functools import cache

import numpy as np
import pytest

from benchmarks.paper_missions import FIGURES, paper_mission
from stl_planner import Box, Cost, Mission, Polygon, Robot, Status, plan
from stl_planner.errors import StlPlannerError
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.trajectory import at_rest
from stl_planner.planning.solvers import scip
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


def errand(east=0.0, north=0.0, limit=2.0, weight=1.0, metre=1.0, factors=(1, 1), alpha=0.1, seconds=5):
    """Two choices and an obstacle, moved, or in other units of length, cost or comparison."""

    def box(x, y):
        return Box(tuple(east + metre * np.array(x)), tuple(north + metre * np.array(y)))

    limits = dict.fromkeys(LIMITS, (-limit * metre, limit * metre))
    limits["x"] = east - 4 * limit * metre, east + 4 * limit * metre
    first, second = factors
    sides = (
        f"{first} * (x - {east}) >= {2.2 * first * metre} or {second} * ({east} - x) >= {3 * second * metre}"
    )
    return Mission(
        f"eventually[0,{seconds}] ({sides}) and eventually[0,5] top and always[0,5] not crate",
        Robot("double_integrator", start={"x": east, "y": north}, limits=limits),
        dt=1,
        safety="samples",
        regions={"top": box((1, 2), (1.5, 2.5)), "crate": box((0.3, 1.6), (-0.3, 1.2))},
        cost=Cost(robustness=alpha * weight * metre, weights=dict.fromkeys(LIMITS, weight)),
    )


@cache
def optimum(alpha):
    return plan(errand(alpha=alpha), method="micp").objective


HARD_NUMBERS = [
    {"east": 5e5, "north": 5e6},
    {"limit": 1e4},
    {"limit": 1e9, "north": 5e6},
    {"weight": 1e-9},
    {"weight": 1e9},
    {"metre": 1e-3},
    {"alpha": 0, "factors": (1e-9, 1e-9)},
    {"alpha": 0, "factors": (1e-9, 1e9)},
]


@pytest.mark.parametrize("numbers", HARD_NUMBERS, ids=str)
def test_the_optimum_does_not_depend_on_the_origin_the_units_or_a_loose_limit(numbers):
    result = plan(errand(**numbers), method="micp")
    unit = numbers.get("weight", 1) * numbers.get("metre", 1) ** 2
    assert result.message == "SCIP: optimal"
    assert result.objective / unit == pytest.approx(optimum(numbers.get("alpha", 0.1)), rel=2e-4)


@pytest.mark.parametrize("numbers", [n for n in HARD_NUMBERS if "limit" not in n], ids=str)
def test_nor_does_a_proof(numbers):
    assert solve(errand(**numbers, seconds=1))[1].proven_infeasible


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
def test_a_rescaled_comparison_gives_the_optimum_of_every_choice_enumerated(factor):
    # With Euler steps x(k) = Σ (k - 1 - j) a(j), and the least Σ a² that gives x(k) = d is d² / Σ i².
    spec = f"F[2,4] {factor} * x >= {factor} or F[2,6] {factor} * x <= {-1.9 * factor}"
    choices = [(1, k) for k in range(2, 5)] + [(1.9, k) for k in range(2, 7)]
    least = min(distance**2 / sum(i**2 for i in range(k)) for distance, k in choices)
    result = plan(small_mission(spec, cost=Cost(robustness=0, weights={"ax": 1})), method="micp")
    assert result.message == "SCIP: optimal"
    assert result.objective == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("spec", ["1e-9 * x >= 2e-9 and y >= 1", "1e-9 * x >= 2e-9 or y >= 50"])
def test_a_tiny_comparison_beside_an_ordinary_one_still_has_to_hold(spec):
    result = plan(small_mission(f"F[6,6] ({spec})", limits={}), method="micp")
    assert result.message == "SCIP: optimal"
    assert result.states["x"][-1] == pytest.approx(2, abs=1e-3)


def test_a_reward_that_no_limit_caps_is_traded_against_effort():
    mission = small_mission("F[6,6] (x >= 1 or x <= -2)", {}, cost=Cost(robustness=1, weights={"ax": 1}))
    result = plan(mission, method="micp", time_limit=20)
    assert result.message == "SCIP: optimal"
    assert result.objective == pytest.approx(1 - 55 / 4, rel=1e-4)


@pytest.mark.parametrize(
    ("spec", "goal"),
    [
        ("F[0,6] (t >= 4 and t <= 4 and x >= 1) or F[6,6] x <= -3", 1),
        ("F[0,6] (t > 4 and t <= 4 and x >= 1) or F[6,6] x <= -3", -3),
        ("x > 0 or F[6,6] x <= -3", -3),
        ("x != 0 or F[6,6] x <= -3", -3),
        ("F[0,6] (min(5 - t, x - 1) > 0 and max(t - 4, y - 9) >= 0) or F[6,6] x <= -3", 1),
    ],
)
def test_a_strict_comparison_fails_at_a_zero_that_the_start_or_the_time_decides(spec, goal):
    result = plan(small_mission(spec, cost=Cost(robustness=0, weights={"ax": 1})), method="micp")
    assert result.message == "SCIP: optimal"
    assert result.states["x"][4 if goal > 0 else 6] == pytest.approx(goal, abs=1e-3)


def test_a_plan_is_not_called_optimal_if_a_choice_with_no_room_may_be_better():
    result = plan(small_mission("F[0,6] (x > 1 and 2 * x < 2) or F[6,6] x <= -3"), method="micp")
    assert result.satisfied
    assert result.gap > 0.5
    assert "a better plan may exist" in result.message


def test_what_fails_by_less_than_the_tolerance_is_not_proven_infeasible():
    _, outcome = solve(small_mission("F[6,6] x >= 1 and F[6,6] 2 * x <= 2 - 1e-5"))
    assert not outcome.proven_infeasible


@pytest.mark.parametrize(
    "falsify",
    [
        lambda answer: answer._replace(bound=answer.bound + 1),
        lambda _: scip.Answer("infeasible", [], np.inf),
    ],
    ids=["bound", "infeasible"],
)
def test_a_verified_plan_refutes_a_false_claim(monkeypatch, falsify):
    minimise = scip.minimise
    monkeypatch.setattr(scip, "minimise", lambda *arguments: falsify(minimise(*arguments)))
    result = plan(small_mission("eventually[0,6] near"), method="micp")
    assert result.satisfied
    assert result.gap is None
    assert "a better plan may exist" in result.message


def test_a_time_limit_that_leaves_scip_without_a_plan_gives_that_of_the_search(monkeypatch):
    monkeypatch.setattr(scip, "minimise", lambda *_: scip.Answer("timelimit", [], -np.inf))
    result = plan(small_mission("eventually[0,6] near"), method="micp")
    assert result.satisfied
    assert result.gap is None
    assert "not SCIP's" in result.message


def test_a_disc_that_fits_only_round_a_corner_is_not_proven_infeasible():
    # The corner is 0.57 m from the goal, though each side's line is within the radius.
    robot = Robot("double_integrator", radius=0.5, limits=LIMITS, integrator="euler")
    spec = "F[6,6] (1.55 <= x <= 1.6 and 1.55 <= y <= 1.6 and not wall)"
    mission = Mission(spec, robot, dt=1, safety="samples", regions={"wall": Box((2, 9), (2, 9))})
    task, outcome = solve(mission)
    assert verify(task, np.eye(7, 1) * [0.315, 0.315]).satisfied
    assert not outcome.proven_infeasible
    assert "half-plane" in outcome.message


@pytest.mark.parametrize(
    "regions",
    [
        {"a": Box((-2, 0.81), (1.19, 8)), "b": Box((1.19, 8), (-2, 0.81))},
        {"a": Polygon([(0.4, 0), (8, -0.5), (8, 0.5)]), "b": Box((8, 9), (8, 9))},
    ],
    ids=["corner gap", "wedge at the start"],
)
def test_a_disc_is_planned_past_corners_and_the_gap_says_what_it_is_to(regions):
    robot = Robot("double_integrator", radius=0.2, limits=LIMITS)
    spec = "F[0,4] (x >= 2 and y >= 2) and G (not a and not b)"
    result = plan(Mission(spec, robot, dt=1, safety="samples", regions=regions), method="micp")
    assert result.satisfied
    assert "optimal" not in result.message
    assert "the gap is to the best of the plans that keep the robot's disc" in result.message


def test_the_states_keep_their_limits_between_samples():
    robot = Robot("double_integrator", limits={**LIMITS, "ax": (-2, 2), "x": (-1, 4)})
    result = plan(Mission("F[0,6] x >= 3.9 and F[0,12] x <= 0.1", robot, dt=1), method="micp")
    assert result.status is Status.SATISFIED
    assert result.gap < 1e-3
    assert "between samples" in result.message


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
        (small_mission("eventually[0,6] wrap(x) <= -3"), r"wrap.* is not linear"),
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
