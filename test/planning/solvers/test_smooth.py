"""The smooth approximation, against the error bounds of Han, Verhagen and Tumova."""

import casadi as ca
import numpy as np
import pytest

from stl_planner.errors import StlPlannerError
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.planner import Planner
from stl_planner.planning.solvers.exact import ExactSolver
from stl_planner.planning.solvers.interface import SolverOptions
from stl_planner.planning.solvers.smooth import SmoothEncoding, SmoothSolver, soft_max, soft_min
from test.support.formulas import random_case
from test.support.linear_missions import problem, small_mission, solved
from test.support.naive import naive_robustness


@pytest.mark.parametrize("k", [0.5, 5, 25])
def test_the_errors_lie_between_their_bounds(k):
    rng = np.random.default_rng(0)
    for _ in range(200):
        # Rounded, so that ties are common.
        values = np.sort(rng.uniform(-1, 1, rng.integers(2, 9)).round(1))[::-1]
        maxima, minima = np.sum(values == values[0]), np.sum(values == values[-1])
        weights = np.exp(k * values) / np.exp(k * values).sum()
        runner_up = values[min(maxima, len(values) - 1)]
        max_error = values[0] - float(soft_max(ca.DM(values), k))
        assert max_error >= (values[0] - runner_up) * weights[maxima:].sum() - 1e-12
        assert max_error <= (values[0] - values[-1]) * weights[maxima:].sum() + 1e-12
        min_error = values[-1] - float(soft_min(ca.DM(values), k))
        assert min_error >= np.log(minima + np.exp(-k * (values[:-minima] - values[-1])).sum()) / k - 1e-12
        assert min_error <= np.log(len(values)) / k + 1e-12


@pytest.mark.parametrize(("soft", "chosen"), [(soft_max, 0), (soft_min, 2)])
def test_large_values_overflow_neither_value_nor_slope(soft, chosen):
    symbols, values = ca.SX.sym("a", 3), [1e4, 0, -1e4]
    result = soft(symbols, 1000)
    value, slope = ca.Function("soft", [symbols], [result, ca.gradient(result, symbols)])(values)
    assert float(value) == values[chosen]
    assert slope.full().ravel() == pytest.approx(np.eye(3)[chosen])


def test_the_approximation_lies_below_the_truth_and_tends_to_it():
    strictly_below = 0
    for seed in range(40):
        mission, trace = random_case(seed)
        truth = naive_robustness(mission, trace)
        if np.isfinite(truth):
            stage, task = problem(mission)
            table = stage.evaluate(trace.table(mission.robot), task.timing).table
            graph = stage.graph(task.term, task.steps)
            leaves = table[graph.leaf_step, graph.leaf_atom]
            blunt, sharp = (float(SmoothEncoding(graph, k).robustness(leaves)) for k in (3, 1e6))
            assert blunt <= truth + 1e-9, seed
            assert sharp == pytest.approx(truth, abs=1e-4), seed
            strictly_below += blunt < truth - 0.01
    assert strictly_below > 10


def test_a_sharper_k_costs_less_but_more_than_exact():
    stage = Stage(small_mission("eventually[0,6] near and always[0,6] not crate"))
    guess = np.zeros((7, 6))
    guess[:, :2] = np.column_stack([np.linspace(0, 2.2, 7), [0, 0, -0.4, -0.4, -0.4, -0.4, -0.4]])
    solvers = [ExactSolver(stage), *[SmoothSolver(stage, SolverOptions(sharpness=k)) for k in (50, 10)]]
    results = [solved(solver, guess) for solver in solvers]
    assert all(verdict.satisfied for verdict, _ in results)
    assert results[0][1] < results[1][1] < results[2][1]


@pytest.mark.parametrize("k", [0, -1, np.inf, np.nan])
def test_a_bad_k_is_refused(k):
    with pytest.raises(StlPlannerError, match="k must be a positive number"):
        Planner(small_mission("eventually[0,6] near"), "smooth", k=k)
