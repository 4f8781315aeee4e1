"""The exact NLP: its warm start, its optima, and the stationarity of `auto`'s plans in it."""

import json
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import nnls

from benchmarks.paper_missions import FIGURES, NAMES, paper_mission
from benchmarks.paper_runs import random_guesses
from stl_planner.mission.cost import Cost
from stl_planner.mission.mission import Mission
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.planner import plan
from stl_planner.planning.solvers.exact import ExactSolver
from stl_planner.planning.solvers.interface import Guess, SolverOptions
from stl_planner.planning.solvers.smooth import SmoothSolver
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import Grid, OccupancyMap
from stl_planner.world.regions import Box
from test.support.formulas import drive, random_case
from test.support.linear_missions import problem, small_mission, solved
from test.support.naive import naive_robustness

OPTIMAL_INPUTS = json.loads((Path(__file__).parent / "data" / "optimal_inputs.json").read_text())
AT_REST = np.zeros((7, 6))


def driven(mission, inputs):
    return drive(mission.robot, mission.robot.start_state, inputs, mission.dt).table(mission.robot)


def nlp_at(mission, variables):
    """The exact NLP of a mission that starts where `variables` do, and the paper's warm start from them."""
    stage, task = problem(mission)
    task = replace(task, start=variables[0, : len(task.start)])
    nlp = ExactSolver(stage).nlp(task)
    return nlp, nlp.instance(task, Guess(variables), back_off=0.0)


def slacks(nlp, instance):
    """The equalities' residuals, and the slack of each inequality, lower bound and upper bound."""
    rows = nlp.ipopt.function(instance.point, instance.parameters)[1].full().ravel()
    equalities, inequalities = np.split(rows, [nlp.ipopt.equality_count])
    return equalities, np.concatenate(
        [inequalities, instance.point - instance.lower, instance.upper - instance.point]
    )


def violation(nlp, instance):
    equalities, inequalities = slacks(nlp, instance)
    return max(np.abs(equalities).max(), -inequalities.min())


def kkt_residual(nlp, instance, active_within=1e-4):
    """How much of the cost's gradient no multipliers of the right sign can balance, as a fraction of it."""
    point = ca.SX.sym("point", len(instance.point))
    slopes = ca.jacobian(ca.vertcat(*nlp.ipopt.function(point, instance.parameters)), point)
    slopes = ca.Function("slopes", [point], [slopes])(instance.point).sparse().toarray()
    (gradient,), equalities, inequalities = np.split(slopes, [1, 1 + nlp.ipopt.equality_count])
    identity = np.eye(len(gradient))
    active = np.vstack([inequalities, identity, -identity])[slacks(nlp, instance)[1] < active_within]
    normals = np.vstack([equalities, -equalities, active])
    return nnls(normals.T, gradient, maxiter=100 * len(normals))[1] / np.linalg.norm(gradient)


def test_the_warm_start_is_feasible_exactly_when_the_spec_holds():
    outcomes = []
    for seed in range(150):
        mission, trace = random_case(seed)
        robustness = naive_robustness(mission, trace)
        if not 1e-6 < abs(robustness) < np.inf:
            continue
        variables = trace.table(mission.robot)
        nlp, instance = nlp_at(mission, variables)
        assert (violation(nlp, instance) < 1e-9) == (robustness > 0), (seed, str(mission.spec))
        cost = float(nlp.ipopt.function(instance.point, instance.parameters)[0])
        assert cost == pytest.approx(mission.objective.value(variables, robustness), abs=1e-5), seed
        outcomes.append(robustness > 0)
    assert min(outcomes.count(True), outcomes.count(False)) > 25


def test_no_solution_claims_more_robustness_than_its_trajectory_has():
    converged = 0
    for seed in range(40):
        mission, trace = random_case(seed, depth=2)
        stage, task = problem(mission)
        variables = trace.table(mission.robot)
        task = replace(task, start=variables[0, :3])
        outcome = ExactSolver(stage, SolverOptions(max_iterations=100)).solve(
            task, Guess(variables), Deadline()
        )
        if "succeeded" in outcome.message and abs(naive_robustness(mission, trace)) > 1e-6:
            converged += 1
            assert verify(task, outcome.variables[:, 3:]).robustness > -2e-6, (seed, str(mission.spec))
    assert converged > 12


@pytest.mark.parametrize("name", NAMES)
def test_an_optimum_is_kept(name):
    mission = paper_mission(name, 25)
    verdict, objective = solved(ExactSolver(Stage(mission)), driven(mission, OPTIMAL_INPUTS[name]))
    assert verdict.satisfied
    assert round(objective, 2) == FIGURES[name, 25].exact


@pytest.mark.parametrize("name", [*NAMES, "unicycle"])
def test_the_plans_of_auto_are_feasible_and_stationary(name):
    mission = paper_mission(name)
    nlp, instance = nlp_at(mission, plan(mission).trace.table(mission.robot))
    assert violation(nlp, instance) < 1e-7
    assert kkt_residual(nlp, instance) < 1e-3


def test_a_feasible_but_poor_plan_is_not_stationary():
    mission = paper_mission("two-target")
    wasteful = plan(mission.replace(cost=Cost(robustness=1, weights={"ax": 1, "ay": 1})))
    nlp, instance = nlp_at(mission, wasteful.trace.table(mission.robot))
    assert violation(nlp, instance) < 1e-7
    assert kkt_residual(nlp, instance) > 0.02


def test_random_starts_reach_plans():
    mission = paper_mission("unicycle")
    nlp = ExactSolver(Stage(mission))
    assert sum(solved(nlp, guess)[0].satisfied for guess in random_guesses(mission, 3)) == 3


def test_the_centre_of_a_circle_is_reached():
    mission = small_mission("eventually[6,6] disc", cost=Cost(robustness=100))
    verdict, _ = solved(ExactSolver(Stage(mission)), AT_REST)
    assert verdict.robustness == pytest.approx(0.5, abs=1e-3)


def test_robustness_past_enough_earns_nothing():
    verdict, _ = solved(ExactSolver(Stage(small_mission("eventually[6,6] x >= 1", cost=None))), AT_REST)
    assert verdict.robustness == pytest.approx(1.0, abs=1e-4)


def test_a_start_on_an_edge_needs_no_back_off():
    stage, task = problem(small_mission("always[0,6] x >= 0 and eventually[0,6] near"))
    outcome = ExactSolver(stage).solve(task, Guess(AT_REST), Deadline())
    assert "succeeded" in outcome.message
    assert verify(task, outcome.variables[:, 4:]).satisfied


@pytest.mark.parametrize("make", [ExactSolver, SmoothSolver])
def test_constant_specs(make):
    verdict, objective = solved(make(Stage(small_mission("true"))), AT_REST + 0.3)
    assert verdict.satisfied
    assert objective == pytest.approx(0, abs=1e-6)
    stage, task = problem(small_mission("false"))
    assert make(stage).solve(task, Guess(AT_REST), Deadline()).variables is None


def test_one_build_serves_other_starts_and_limits_in_silence(capfd):
    stage, task = problem(small_mission("eventually[0,6] near"))
    solver, guess, moved = ExactSolver(stage), Guess(AT_REST), replace(task, start=np.array([1.0, 1, 0, 0]))
    assert "time limit" in solver.solve(task, guess, Deadline(cancelled=lambda: True)).message
    hasty = ExactSolver(stage, SolverOptions(max_iterations=1))
    assert "iteration limit" in hasty.solve(task, guess, Deadline()).message
    built = solver.nlp(task)
    outcome = solver.solve(moved, guess, Deadline())
    assert solver.nlp(moved) is built
    assert outcome.variables[0, :4] == pytest.approx(moved.start)
    assert outcome.verified(moved).satisfied
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", ["exact", "smooth"])
@pytest.mark.parametrize("model", ["unicycle", "double_integrator"])
def test_a_wall_on_the_map_is_driven_round(method, model):
    cells = np.zeros((50, 60))
    cells[:30, 28:32] = 100
    limits = {name: (-1, 1) for name in Robot(model).variables if name not in ("x", "y", "theta")}
    mission = Mission(
        "eventually[0,15] goal",
        Robot(model, start={"x": 1, "y": 1}, limits=limits, radius=0.2),
        regions={"goal": Box((4.5, 5.5), (0.5, 1.5))},
        map=OccupancyMap(Grid(cells, 0.1)),
    )
    result = plan(mission, method=method)
    assert result.satisfied, result.message
    assert result.states["y"].max() > 3.15


def test_ctrl_c_is_not_taken_for_a_failed_solve():
    presses = [KeyboardInterrupt]

    def interrupt_once():
        if presses:
            raise presses.pop()
        return False

    stage, task = problem(small_mission("eventually[0,6] near"))
    with pytest.raises(KeyboardInterrupt):
        ExactSolver(stage).solve(task, Guess(AT_REST), Deadline(cancelled=interrupt_once))
