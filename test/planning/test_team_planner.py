"""The team planner. Each plan is also checked by the benchmarks' judge, which shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.teams import random_missions
from benchmarks.teams.judge import plan_faults
from stl_planner import (
    Box,
    Circle,
    Cost,
    Mission,
    MissionError,
    Planner,
    Robot,
    Status,
    diagnose,
    explain,
    plan,
)
from stl_planner.mission.problem import Commitment, PlanningProblem
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.methods import METHODS
from stl_planner.planning.signals.driver import driver_for
from stl_planner.planning.solvers.interface import Guess, SolverOptions

LIMITS = {"v": (-0.5, 1), "omega": (-1.5, 1.5)}
PLACES = {"west": Circle((0, 0), 0.4), "east": Circle((6, 0), 0.4), "north": Circle((3, 3), 0.4)}


def robot(x, y, theta=0.0, /, **limits):
    return Robot(radius=0.3, start={"x": x, "y": y, "theta": theta}, limits={**LIMITS, **limits})


def mission_of(spec, robots=None, regions=None, **keys):
    robots = robots or {"a": robot(0, 0), "b": robot(6, 0, np.pi)}
    return Mission(spec, robots=robots, regions={**PLACES, **(regions or {})}, **keys)


def planned(mission):
    result = plan(mission)
    assert result.satisfied, result.message
    assert plan_faults(mission, result.trace) == []
    return result


def inside(result, name, region):
    return region.robustness(result.states[f"{name}.x"], result.states[f"{name}.y"]) >= 0


def cold(problem):
    driver = driver_for(problem.mission, METHODS["auto"], SolverOptions(is_replanning=True))
    outcome = driver.cold(problem, Deadline(), seed=0, improvement=0.0)
    assert outcome.satisfied
    return driver, outcome


SWAP = "eventually[0,20] always east(a) and eventually[0,20] always west(b)"


def test_two_robots_swap_places_and_come_to_rest():
    result = planned(mission_of(SWAP))
    assert all(np.ptp(series[-8:]) == 0 for series in result.states.values())


def test_the_same_seed_gives_the_same_plan():
    first, second = (plan(mission_of(SWAP), seed=3) for _ in range(2))
    assert all(np.array_equal(first.states[name], second.states[name]) for name in first.states)


def test_each_any_task_goes_to_the_robot_that_is_near_it():
    regions = {"left": Circle((0, 2), 0.4), "right": Circle((6, 2), 0.4)}
    result = planned(
        mission_of("any(eventually[0,20] right) and any(eventually[0,20] left)", regions=regions)
    )
    assert inside(result, "a", regions["left"]).any()
    assert not inside(result, "a", regions["right"]).any()


def test_a_robot_steps_into_an_alcove_for_another_to_pass():
    walls = {"south_west": Box((-1, 2.5), (-2, -0.5)), "south_east": Box((3.5, 7), (-2, -0.5))}
    robots = {"a": robot(0, 0, y=(-1.2, 0.15)), "b": robot(6, 0, np.pi, y=(-1.2, 0.15))}
    result = planned(mission_of(f"{SWAP} and all(always not (south_west or south_east))", robots, walls))
    assert min(result.states["a.y"].min(), result.states["b.y"].min()) < -0.4


def test_a_robot_with_no_task_makes_way_and_else_stands():
    robots = {"a": robot(0, 0, y=(-0.1, 0.1)), "b": robot(3, 0, np.pi / 2), "c": robot(3, -3)}
    result = planned(mission_of("eventually[0,15] east(a)", robots))
    assert abs(result.states["b.y"]).max() > 0.5
    assert not result.inputs["c.v"].any()


@pytest.mark.parametrize(
    "spec",
    [
        "eventually[0,10] always[0,2] distance(a, b) <= 0.9 and eventually[15,25] (west(a) and east(b))",
        "eventually[8,12] (north(a) and eventually[0,1] west(b))",
        f"{SWAP} and always count(bridge) <= 1",
        f"{SWAP} and always distance(a, b) >= 1.5",
        "(not bridge(a) until north(b)) and eventually[0,20] east(a)",
        "all(always (north -> eventually[0,8] (west or east))) and any(eventually[0,10] north)",
        "always any(home) and eventually[0,20] north(a)",
        "always eventually[0,14] north(a) and always eventually[0,14] west(a)",
        "eventually[0,15] (north(a) and abs(wrap(a.theta + 2)) <= 0.2) and always b.v <= 0.5",
        "eventually[0,15] (a.x >= 9 and b.y <= -3)",
        "eventually[0,20] always[0,2] cart(b)",
        "eventually[0,20] north(a) and always[6,20] distance(a, b) <= 1.5",
    ],
)
def test_joint_clauses_are_met(spec):
    regions = {"bridge": Box((2.5, 3.5), (-9, 2)), "home": Circle((0, 0), 1)}
    regions["cart"] = Circle((6, 3), 0.6).moving([(0, 0, 0), (25, -6, 0)])
    planned(mission_of(spec, regions=regions, horizon=25))


@pytest.mark.parametrize(
    "spec",
    [
        "(not east(a) until north(b)) and eventually[0,20] east(a)",
        "always any(home) and eventually[0,20] north(a)",
    ],
)
def test_what_is_left_after_the_first_sample_is_planned_too(spec):
    mission = mission_of(spec, regions={"home": Circle((0, 0), 1)}, horizon=25)
    left = OnlineMonitor(mission, np.append(mission.robot.start_state, np.zeros(4))).settled(mission.term)
    cold(replace(PlanningProblem.of(mission), term=left))


def test_a_quorum_is_the_nearest_robots():
    robots = {name: robot(x, 0) for name, x in zip("abcd", (0, 2, 4, 20), strict=True)}
    hall = Circle((2, 4), 1.5)
    result = planned(mission_of("eventually[0,30] count(hall) >= 3", robots, {"hall": hall}))
    assert [inside(result, name, hall).any() for name in "abcd"] == [True, True, True, False]


def test_each_robot_keeps_to_its_own_model_and_limits():
    axes = {"vx": (-1, 1), "vy": (-1, 1), "ax": (-1, 1), "ay": (-1, 1)}
    robots = {
        "a": robot(0, 0).replace(rate_limits={"v": 0.5, "omega": 2}),
        "b": Robot("car", radius=0.4, wheelbase=0.6, start={"x": 6, "theta": np.pi}, limits={"v": (-1, 1)}),
        "c": Robot("double_integrator", radius=0.2, start={"x": 3, "y": -3}, limits=axes),
    }
    planned(mission_of(f"{SWAP} and eventually[0,20] north(c)", robots))


@pytest.mark.parametrize("seed", [0, 6])
def test_random_missions_are_planned(seed):
    planned(random_missions.mission_and_drive(seed)[0])


def test_a_cost_is_lowered_from_the_first_plan():
    mission, found = mission_of(SWAP, cost=Cost(robustness=0, weights={"v": 1, "omega": 1})), []
    result = Planner(mission).plan(on_plan=found.append)
    assert result.satisfied
    assert result.objective < 0.6 * found[0].objective


def test_signals_and_preferences_serve_a_team_too():
    spec = "eventually[0,20] (open and north(a))"
    result = plan(mission_of(spec, signals={"open": False}, preferences=["eventually[0,15] west(b)"]))
    assert result.status is Status.UNDECIDED
    assert result.trace.assumed == ("open",)
    assert result.preferences[0].met


def test_a_start_and_a_guess_are_taken_up():
    planner = Planner(mission_of(SWAP))
    first = planner.plan()
    moved = planner.plan(start={"a.y": 0.1, "b.x": 6, "b.theta": np.pi}, guess=first.trace)
    assert moved.satisfied
    assert moved.states["a.y"][0] == 0.1
    assert np.abs(moved.states["b.x"] - first.states["b.x"]).max() < 0.3


def test_a_committed_robot_keeps_its_inputs_and_the_others_keep_clear_of_where_it_may_stay():
    problem = PlanningProblem.of(mission_of("eventually[0,20] north(b) and eventually[0,20] a.x >= 8"))
    commitment = Commitment(np.zeros((4, 2)), may_stay=problem.steps, room=0.2)
    driver, outcome = cold(problem := replace(problem, commitments={"b": commitment}))
    series = outcome.verdict.trace.series
    assert not series["b.v"][:4].any()
    assert np.hypot(series["a.x"] - 6, series["a.y"]).min() > 0.7
    pushed = replace(problem, start=problem.start + np.eye(6)[1] * 0.1)
    assert driver.warm(pushed, Guess(outcome.variables), Deadline()).satisfied


def test_a_companion_stays_near_a_robot_that_may_not_move():
    robots = {"a": robot(0, 0), "b": robot(0, 1)}
    problem = PlanningProblem.of(
        mission_of("eventually[0,25] east(a) and always distance(a, b) <= 2", robots)
    )
    _, outcome = cold(replace(problem, commitments={"b": Commitment(may_stay=12)}))
    states = outcome.verdict.trace.states
    assert np.hypot(states["a.x"], states["a.y"] - 1)[:12].max() < 2


def test_an_any_task_goes_past_an_unreliable_robot():
    mission = mission_of("any(eventually[0,30] shelf)", regions={"shelf": Circle((6, 2), 0.4)})
    problem = PlanningProblem.of(mission)
    _, outcome = cold(replace(problem, commitments={"b": Commitment(is_unreliable=True)}))
    assert outcome.verdict.trace.states["a.x"].max() > 5
    assert not outcome.verdict.trace.inputs["b.v"].any()


@pytest.mark.parametrize(
    ("spec", "robots", "reason"),
    [
        (SWAP, {"a": robot(0, 0), "b": robot(0.5, 0)}, "a and b start 0.5 m apart"),
        (SWAP, {"a": robot(0, 0), "b": robot(6, 0, x=(0, 5))}, "b starts at x = 6, outside its limits"),
        ("eventually[0,9] distance(a, b) <= 0.5", None, "touch before their centres are 0.5 m apart"),
        ("eventually[0,2] distance(a, b) <= 1", None, "cannot be within 1 m in time"),
        ("eventually[0,3] east(a)", None, "for a, `east` is 5.6 m away"),
        ("always[0,9] a.x >= b.x", None, "the spec is false at the start"),
        ("eventually[0,3] a.x >= 4", None, "for a, "),
        ("any(eventually[0,3] north)", None, "no robot can do what is asked of any"),
    ],
)
def test_what_cannot_be_done_is_proven_so(spec, robots, reason):
    result = plan(mission_of(spec, robots))
    assert result.status is Status.INFEASIBLE
    assert reason in result.message


@pytest.mark.parametrize("spec", ["eventually[0,3] distance(a, b) <= 1", "any(eventually[0,1] east)"])
def test_what_can_just_be_done_is_not_refuted(spec):
    planned(mission_of(spec))


def test_a_conflict_is_named_and_repaired_through_a_predicate():
    mission = mission_of(
        "visit(a) and eventually[0,20] north(b)", predicates={"visit": "eventually[0,3] east"}
    )
    diagnosis = diagnose(mission, time_limit=60)
    assert diagnosis.proven
    assert diagnosis.conflict == ("visit(a)",)
    assert diagnosis.repair.kind == "deadline"
    assert explain(diagnosis.repair.mission, diagnosis.repair.result.trace).status is Status.SATISFIED


@pytest.mark.parametrize("method", ["exact", "smooth", "micp"])
def test_the_methods_for_one_robot_are_refused(method):
    with pytest.raises(MissionError, match="a team is planned by the method 'auto' alone"):
        plan(mission_of(SWAP), method=method)
