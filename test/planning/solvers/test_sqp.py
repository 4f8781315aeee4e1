"""The SQP and its QP, against known optima, IPOPT and the KKT conditions."""

from dataclasses import replace

import numpy as np
import pytest

from stl_planner import Box, Circle, Cost, Mission, Robot
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.solvers.exact import ExactSolver
from stl_planner.planning.solvers.interface import Guess
from stl_planner.planning.solvers.sqp.restoration import restore_feasibility
from stl_planner.planning.solvers.sqp.retiming import Retimer
from stl_planner.planning.solvers.sqp.solver import SqpSolver
from test.support.linear_missions import judged, problem, small_mission

EFFORT_ONLY = Cost(robustness=0, weights={"ax": 1, "ay": 1})


def converged(stage, task, guess):
    solver = SqpSolver(stage, task, Deadline())
    return solver, solver.solve(guess, iterations=100, tolerance=1e-8)


def round_a_post(side):
    """A unicycle's mission, and a rough guess that passes the post on the left (1) or the right (-1)."""
    regions = {"goal": Circle((5, 0), 0.5), "post": Circle((2.5, 0.2), 0.6)}
    robot = Robot(limits={"v": (0, 1), "omega": (-1, 1)})
    cost = Cost(robustness=1, weights={"v": 1, "omega": 1})
    mission = Mission(
        "F[8,8] goal and G not post", robot, horizon=8, regions=regions, cost=cost, safety="samples"
    )
    along = np.linspace(0, 1, mission.steps + 1)
    guess = np.zeros((len(along), 5))
    guess[:, 0], guess[:, 1], guess[:, 3] = 5 * along, side * np.sin(np.pi * along), 0.7
    return *problem(mission), guess


def test_a_linear_problem_reaches_its_least_norm_solution_with_its_multiplier():
    _, solution = converged(*problem(small_mission("F[6,6] x >= 3", {}, cost=EFFORT_ONLY)), np.zeros((7, 6)))
    # By Euler's rule x₆ = Σ (5 - t) aₜ, so the least Σ aₜ² is 3² / Σ (5 - t)².
    levers = np.array([5, 4, 3, 2, 1, 0, 0])
    assert solution.variables[:, 4] == pytest.approx(3 * levers / 55, abs=1e-5)
    assert solution.effort == pytest.approx(9 / 55, abs=1e-5)
    assert solution.duals.weights.sum() == pytest.approx(2 * 3 / 55, abs=1e-5)


@pytest.mark.parametrize("side", [1, -1])
def test_a_nonlinear_problem_reaches_ipopts_optimum_on_the_side_of_its_guess(side):
    stage, task, guess = round_a_post(side)
    _, solution = converged(stage, task, guess)
    reference = ExactSolver(stage).solve(task, Guess(guess), Deadline())
    assert "succeeded" in reference.message
    assert solution.variables == pytest.approx(reference.variables, abs=2e-3)
    assert judged(task, solution)[1] == pytest.approx(judged(task, reference)[1], abs=1e-4)
    assert side * solution.variables[8, 1] > 0.3


@pytest.mark.parametrize("comfort", [0.3, 0.6], ids=["kept", "more than the goal has"])
def test_with_comfort_ipopt_cannot_improve_on_the_solution(comfort):
    stage, task, guess = round_a_post(-1)
    task = replace(task, comfort=comfort, start_is_measured=True)
    _, solution = converged(stage, task, guess)
    reference = ExactSolver(stage).solve(task, Guess(solution.variables), Deadline())
    assert "succeeded" in reference.message
    assert solution.variables == pytest.approx(reference.variables, abs=5e-3)
    assert judged(task, solution)[0].robustness == pytest.approx(min(comfort, 0.5), abs=1e-3)


def test_the_multipliers_make_the_lagrangian_stationary():
    stage, task, guess = round_a_post(-1)
    _, solution = converged(stage, task, guess)
    variables, (costates, weights) = solution.variables, solution.duals
    dynamics, predicates = stage.slopes(variables, task.timing)
    gradient = 2 * variables @ task.mission.objective.matrix - weights[:, :5]
    gradient += np.einsum("ts,tsv->tv", costates, dynamics) - np.einsum(
        "tp,tpv->tv", weights[:, 5:], predicates
    )
    gradient[1:, :3] -= costates[:-1]
    lower, upper = task.mission.robot.bounds
    is_free = (variables > lower + 1e-2) & (variables < upper - 1e-2)
    is_free[0, :3] = False
    assert np.abs(costates).max() > 0.5
    assert np.abs(gradient[is_free]).max() < 1e-3
    assert solution.defect < 1e-7


def test_an_impossible_witness_shows_how_far_it_falls_short():
    solver, solution = converged(*problem(small_mission("F[6,6] x >= 7")), np.zeros((7, 6)))
    assert solution.violation == pytest.approx(2, abs=1e-3)
    assert not solution.looks_feasible
    assert restore_feasibility(solver, solution) is None


def test_restoration_closes_the_gaps_that_the_verifier_refuses():
    stage, task, guess = round_a_post(-1)
    solver, solution = converged(stage, task, guess)
    short = solution.variables * [1, 1, 1, 0.99, 1]
    assert not verify(task, short[:, 3:]).satisfied
    restored, verdict = restore_feasibility(solver, replace(solution, variables=short))
    assert verdict.satisfied
    assert restored.variables == pytest.approx(solution.variables, abs=0.05)


def test_retiming_moves_a_visit_to_its_cheapest_time():
    regions = {"goal": Box((2, 2.2), (-1, 1))}
    stage, task = problem(small_mission("F[0,12] goal", {}, horizon=12, regions=regions, cost=EFFORT_ONLY))
    guess = np.zeros((13, 6))
    guess[:, 0] = np.arange(13) * 2.1 / 5
    solver, hasty = converged(stage, task, guess)
    retimed = Retimer(solver, np.random.default_rng(0)).improve(hasty, 4, 2, lambda _: True)
    # To be at x = 2 at sample n takes an effort of 4 / Σ k², over k < n.
    assert hasty.effort == pytest.approx(4 / 30, rel=1e-3)
    assert retimed.effort == pytest.approx(4 / 506, rel=1e-3)
