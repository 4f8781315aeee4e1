"""The exact NLP from one replan to the next: what is carried over, and what that saves."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper_missions import paper_mission
from benchmarks.warm_start import replans
from stl_planner.execution.replanner import Replanner
from stl_planner.logic.parser import parse
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.interface import Guess
from stl_planner.planning.solvers.ipopt import Multipliers
from test.support.linear_missions import small_mission


@pytest.fixture(scope="module")
def unicycle():
    """A solver, and replans of a noisy drive: within steps, across them, and past the first deadlines."""
    mission = paper_mission("unicycle")
    return Replanner(mission, method="exact").driver.solver, replans(mission, ticks=2, count=18)


def without(part, guess):
    """A guess whose warm start has lost its multipliers, or one block of its unknowns."""
    earlier = guess.warm_start
    if part == "multipliers":
        zeros = Multipliers(*map(np.zeros_like, earlier.multipliers))
        return guess._replace(warm_start=replace(earlier, multipliers=zeros))
    point = earlier.point.copy()
    # A missing λ is read off ρ nearly as well. Equal weights show whether the carried ones are used.
    earlier.layout.split(point)[part][:] = 1.0 if part == "weights" else np.nan
    return guess._replace(warm_start=replace(earlier, point=point))


def test_each_part_of_the_warm_start_saves_iterations(unicycle):
    solver, cases = unicycle[0], unicycle[1][::3]
    totals = dict.fromkeys(["all", "nodes", "weights", "multipliers", "states alone"], 0)
    for problem, guess in cases:
        guesses = {part: without(part, guess) for part in ("nodes", "weights", "multipliers")}
        for name, start in {**guesses, "all": guess, "states alone": Guess(guess.variables)}.items():
            outcome = solver.solve(problem, start, Deadline())
            totals[name] += outcome.iterations
            assert name != "all" or ("succeeded" in outcome.message and outcome.verified(problem).satisfied)
    warm = totals.pop("all")
    assert warm <= 6 * len(cases)
    assert all(total > 1.2 * warm for total in totals.values()), (warm, totals)


def test_a_solution_is_its_own_fixed_point(unicycle):
    solver, cases = unicycle
    problem, guess = cases[3]
    first = solver.solve(problem, guess, Deadline())
    resumed = Guess(first.variables, first.warm_start)
    instance = solver.nlp(problem).instance(problem, resumed)
    assert instance.point == pytest.approx(first.warm_start.point, abs=1e-6)
    assert np.array_equal(instance.multipliers.of_rows, first.warm_start.multipliers.of_rows)
    assert solver.solve(problem, resumed, Deadline()).iterations <= 2


def test_the_shifted_solution_still_meets_the_rows_of_the_graph(unicycle):
    solver, cases = unicycle
    steps = set()
    for problem, guess in cases:
        nlp = solver.nlp(problem)
        instance = nlp.instance(problem, guess)
        carried, _ = guess.warm_start.shifted(nlp.layout, 50 - problem.steps)
        assert np.isnan(carried).mean() < 0.02
        rows = nlp.ipopt.function(instance.point, instance.parameters)[1].full().ravel()
        assert np.mean(rows[nlp.ipopt.equality_count :] < -1e-5) < 0.02
        steps.add(problem.steps)
    assert len(steps) >= 8


def test_one_nlp_serves_all_the_replans_of_a_step(unicycle):
    solver, cases = unicycle
    built = [(problem.steps, solver.nlp(problem)) for problem, _ in cases]
    assert len({id(nlp) for _, nlp in built}) <= len({steps for steps, _ in built}) + 2 < len(cases)


def test_a_node_is_known_by_the_leaves_that_lie_ahead():
    stage = Stage(small_mission("eventually[0,6] always[0,1] x >= 1 and always[0,7] y <= 2", horizon=7))
    later = stage.mission.replace(spec=parse("eventually[0,4] always[0,1] x >= 1 and always[0,5] y <= 2"))
    before, after = stage.graph(stage.mission.term, 7), stage.graph(later.term, 5)
    table = np.random.default_rng(0).uniform(size=(8, len(stage.predicates)))
    table[:2] = np.where([p.variables == {"x"} for p in stage.predicates], -1.0, 9.0)
    matches = after.matches(before, elapsed=2)
    assert len(set(matches)) == after.node_count
    assert before.evaluate(table)[matches] == pytest.approx(after.evaluate(table[2:]))


@pytest.mark.parametrize("deadline", range(5, 18))
def test_every_node_of_an_until_survives_a_step(deadline):
    stage = Stage(small_mission(f"x <= 1 until[0,{deadline}] y >= 1", horizon=deadline))
    later = stage.mission.replace(spec=parse(f"x <= 1 until[0,{deadline - 1}] y >= 1"))
    before, after = stage.graph(stage.mission.term, deadline), stage.graph(later.term, deadline - 1)
    assert after.matches(before, elapsed=1).min() >= 0
