from dataclasses import replace

import numpy as np
import pytest

from stl_planner import Box, Cost, Mission, Robot, Status, Trace, diagnose, explain, plan
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.planning.solvers.exact import ExactSolver
from stl_planner.planning.solvers.interface import Guess
from stl_planner.planning.solvers.micp import MicpSolver

REGIONS = {"goal": Box((8, 9), (-1, 1)), "near": Box((1, 2), (-1, 1))}
BASE = Robot(limits={"v": (0, 1), "omega": (-1, 1)}, rate_limits={"v": 0.2, "omega": 2})
MASS = Robot("double_integrator", limits={"ax": (-1, 1), "ay": (-1, 1)}, rate_limits={"ax": 0.25})


def problem_of(spec, robot=BASE, start_inputs=None, **changes):
    problem = PlanningProblem.of(Mission(spec, robot, regions=REGIONS, **changes))
    return replace(problem, start_inputs=start_inputs and np.array(start_inputs))


@pytest.mark.parametrize("method", ["exact", "smooth", "micp"])
def test_each_method_plans_up_to_the_rate_limit(method):
    mission = problem_of("eventually[0,4] near", MASS, cost=Cost(robustness=100)).mission
    result = plan(mission, method=method)
    assert result.satisfied
    assert np.abs(np.diff(result.inputs["ax"])).max() <= 0.125 + 1e-9
    assert result.inputs["ax"][0] == pytest.approx(0.0625, abs=1e-4)


@pytest.mark.parametrize("solver", [ExactSolver, MicpSolver])
def test_a_solver_starts_from_the_inputs_that_act(solver):
    problem = problem_of("eventually[0,6] near", MASS, [-0.2, 0], cost=Cost())
    outcome = solver(Stage(problem.mission)).solve(problem, Guess(np.zeros((13, 6))), Deadline())
    assert outcome.verified(problem).satisfied
    assert outcome.variables[0, 4] == pytest.approx(-0.1375, abs=1e-4)


def test_a_warm_start_serves_other_inputs_at_the_start():
    problem = problem_of("eventually[0,6] near", MASS, cost=Cost())
    solver = ExactSolver(Stage(problem.mission))
    first = solver.solve(problem, Guess(np.zeros((13, 6))), Deadline())
    moved = replace(problem, start_inputs=np.array([0.3, 0]))
    assert solver.solve(moved, Guess(first.variables, first.warm_start), Deadline()).verified(moved).satisfied


@pytest.mark.parametrize(("distance", "is_proven"), [(0.2, False), (0.3, True)])
def test_the_micp_calls_infeasible_only_what_a_whole_first_step_cannot_do(distance, is_proven):
    # In 1.5 s a ramp covers 0.148 m, and a staircase 0.219 m.
    problem = problem_of(f"eventually[0,1.5] x >= {distance}", MASS, safety="samples", cost=Cost())
    outcome = MicpSolver(Stage(problem.mission)).solve(problem, Guess(np.zeros((4, 6))), Deadline())
    assert (outcome.variables, outcome.proven_infeasible) == (None, is_proven)


@pytest.mark.parametrize(
    ("spec", "start_inputs"),
    [
        ("eventually[0,9] goal", None),
        ("eventually[0,11] (goal and v <= 0) and always[11,12] v <= 0", None),
        ("eventually[0,2] v >= 0.6", None),
        ("always[1,2] v <= 0.5", [1, 0]),
        ("always[6,7] v >= 0.9 and always[8,9] v <= 0.1", None),
    ],
)
def test_a_proof_names_the_rate_limit_that_it_needs(spec, start_inputs):
    proof = prove_impossible(problem_of(spec, start_inputs=start_inputs), thorough=True)
    assert "with the rate limit of v (0.2 a second)" in proof.message
    assert prove_impossible(problem_of(spec, BASE.replace(rate_limits={})), thorough=True) is None


def test_a_robot_that_already_moves_is_not_too_slow():
    assert prove_impossible(problem_of("eventually[0,9] goal", start_inputs=[1, 0]), thorough=True) is None


@pytest.mark.parametrize("seed", range(15))
def test_no_proof_denies_what_a_staircase_of_whole_steps_does(seed):
    random, before = np.random.default_rng(seed), [seed % 3 / 2, 0]
    speeds = [before[0]]
    for change in np.repeat(random.choice([-0.1, 0.1, 0.1], 5), 5):
        speeds.append(np.clip(speeds[-1] + change, 0, 1))
    speeds, times = np.array(speeds[1:]), np.arange(25) / 2
    x = np.append(0, np.cumsum(speeds[:-1]) / 2)
    spec = " and ".join(
        f"eventually[{times[k]},{times[k]}] (x >= {x[k] - 1e-9:.12f} and abs(v - {speeds[k]:.3f}) <= 1e-9"
        f" and v <= {speeds[k] + 1e-9:.12f} and v >= {speeds[k] - 1e-9:.12f})"
        for k in [*random.choice(24, 2), 24]
    )
    problem = problem_of(spec, start_inputs=before)
    assert (
        explain(problem.mission, Trace(times, {"x": x, "y": 0 * x}, {"v": speeds})).status is Status.SATISFIED
    )
    assert prove_impossible(problem, thorough=True) is None


def test_a_repair_keeps_the_rate_limits():
    diagnosis = diagnose(problem_of("eventually[0,9] goal").mission)
    assert diagnosis.proven
    assert diagnosis.repair.mission.robot == BASE
    assert 10.5 <= diagnosis.repair.horizon <= 12
