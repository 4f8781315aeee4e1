"""The methods in the loop: the NLP copes with all that a running robot brings."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper_missions import paper_mission
from stl_planner import Circle, MissionError, Planner
from stl_planner.execution.plan import Plan
from stl_planner.execution.replanner import LOOP_METHODS, Failure, Replanner
from stl_planner.execution.status import ExecutionState
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.search import Search
from stl_planner.planning.solvers.exact import ExactSolver
from stl_planner.planning.solvers.interface import Outcome
from stl_planner.planning.solvers.shift import NlpWarmStart
from test.support.rig import Rig, mission, room, visits


def nlp_share(rig):
    """The share of the jobs that were warm solves of the NLP."""
    plans = [job.outcome for job in rig.jobs if job.was_warm]
    return sum(isinstance(plan.warm_start, NlpWarmStart) for plan in plans) / len(rig.jobs)


def measured(task, comfort=0.1, **state):
    start = np.array([state.get(name, 0.0) for name in task.robot.model.states])
    return replace(PlanningProblem.of(task), start=start, comfort=comfort, start_is_measured=True)


def by_the_nlp(problem):
    plan = Replanner(problem.mission, method="exact").cold(problem, Deadline())
    assert isinstance(plan.warm_start, NlpWarmStart)
    return plan


def test_exact_drives_the_papers_unicycle():
    rig = Rig(paper_mission("unicycle"), period=0.5, method="exact")
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict().robustness > 0.94
    assert nlp_share(rig) > 0.95


def test_smooth_drives_a_mission_with_room():
    rig = Rig(mission("F[0,5] a", dt=1), period=0.5, method="smooth")
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert nlp_share(rig) > 0.8


def test_exact_drives_round_a_wall_of_the_map_after_a_push():
    rig = Rig(mission("F[0,8] a", map=room(((1.2, 1.6), (-0.3, 2)))), period=0.5, method="exact").run(1)
    rig.state[:2] += (-0.2, -0.2)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict().clearance > 0.05
    assert nlp_share(rig) > 0.8


def test_exact_follows_a_region_that_has_moved():
    rig = Rig(mission("F[0,8] a", "double_integrator"), period=0.5, method="exact").run(2)
    moved = mission("F[0,8] a", "double_integrator", {"a": Circle((3, 1.5), 0.6)})
    rig.executive.set_mission("one", moved, rig.now)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert rig.verdict(moved).satisfied
    assert nlp_share(rig) > 0.8


def test_exact_patrols_without_end():
    spec, regions = "G (F[0,8] a and F[0,8] home)", {"a": Circle((2, 0), 0.6)}
    rig = Rig(
        mission(spec, regions=regions, dt=1, horizon=math.inf, lookahead=3),
        1,
        method="exact",
        plan_lifetime=3,
    )
    rig.run(17)
    assert rig.report.state is ExecutionState.EXECUTING
    assert min(len(visits(rig, "a")), len(visits(rig, "home"))) >= 2
    assert nlp_share(rig) > 0.7


def test_a_start_inside_the_comfort_margin_caps_no_later_margin():
    task = mission("G[0,4] y <= 1 and F[0,4] x >= 1", start={"theta": -1.5}, safety="samples", pace="thrifty")
    plan = by_the_nlp(measured(task, y=0.98, theta=-1.5))
    assert plan.verdict.robustness == pytest.approx(0.02)
    assert plan.verdict.trace.states["y"][1:].max() < 0.6


def test_a_start_outside_the_limits_goes_no_further_out():
    task = mission("F[0,6] a", "double_integrator", limits={"y": (-1, 0.3)})
    states = by_the_nlp(measured(task, vx=1.2, y=0.4)).verdict.trace.states
    assert states["vx"].max() <= 1.2 + 1e-6
    assert states["y"].max() <= 0.4 + 1e-6


def test_comfort_is_given_up_only_at_the_sample_that_cannot_have_it():
    task = mission(
        "G[0,6] y <= 1 and F[1,1] y >= 0.96 and F[6,6] x >= 1", "double_integrator", safety="samples"
    )
    plan = by_the_nlp(measured(task, comfort=0.2, y=0.7))
    assert 0 <= plan.verdict.robustness <= 0.02
    assert plan.verdict.trace.states["y"][4:].max() < 0.8 + 1e-3


def test_a_robot_keeps_the_searchs_plan_if_the_nlp_spoils_it(monkeypatch):
    monkeypatch.setattr(ExactSolver, "solve", lambda _, __, guess, ___: Outcome(0 * guess.variables))
    rig = Rig(mission("F[0,6] a"), period=1, method="exact", plan_lifetime=3)
    assert rig.finish() is ExecutionState.SUCCEEDED
    assert sum(not job.was_warm for job in rig.jobs) > 3


def test_the_planner_and_the_robot_are_both_rescued_by_the_nlp(monkeypatch):
    task = mission("F[0,6] a")

    def only_a_miss(search, *_, **__):
        search._solve(np.zeros((task.steps + 1, 5)) + 0.1, from_route=False)

    monkeypatch.setattr(Search, "find", only_a_miss)
    assert Planner(task).plan(first_only=True).satisfied
    assert isinstance(Replanner(task).cold(PlanningProblem.of(task), Deadline()), Plan)
    monkeypatch.setattr(ExactSolver, "solve", lambda *_: Outcome(None))
    assert isinstance(Replanner(task).cold(PlanningProblem.of(task), Deadline()), Failure)


def test_micp_is_refused_with_its_cause():
    assert LOOP_METHODS == ("auto", "exact", "smooth")
    with pytest.raises(MissionError, match="micp cannot replan, since one solve may take minutes"):
        Replanner(mission("F[0,6] a"), method="micp")
