from dataclasses import replace

import numpy as np
import pytest

from stl_planner import Mission, Robot, Trace, explain
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify

ROBOT = Robot(limits={"v": (0, 1)}, rate_limits={"v": 0.4})
MISSION = Mission("always x >= -1", ROBOT, horizon=3)
PROBLEM = PlanningProblem.of(MISSION)
RAMP = np.array([0.1, 0.3, 0.5, 0.5, 0.3, 0.1, 0])


def verdict_on(speeds, problem=PROBLEM):
    return verify(problem, np.column_stack([speeds, np.resize([1, -1], 7)]))


def test_a_plan_on_its_rate_limit_is_satisfied():
    assert verdict_on(RAMP).satisfied


@pytest.mark.parametrize(("sample", "speed"), [(0, 0.11), (2, 0.51), (4, 0.29), (6, 0.31)])
def test_a_plan_that_breaks_it_is_refused(sample, speed):
    verdict = verdict_on(np.where(np.arange(7) == sample, speed, RAMP))
    assert (verdict.satisfied, verdict.fault) == (False, f"v breaks its rate limit at {sample / 2:g} s")


def test_the_rate_counts_from_the_measured_speed():
    moving = replace(PROBLEM, start_inputs=np.array([0.8, 0]))
    assert verdict_on(np.full(7, 0.7), moving).satisfied
    assert not verdict_on(RAMP, moving).satisfied


def test_rounding_errors_are_clipped_before_the_plan_is_judged():
    verdict = verdict_on(RAMP + 1e-5 * np.array([1, 2, 3, 3, 0, -1, 0]))
    speeds = verdict.trace.inputs["v"]
    assert verdict.satisfied
    assert np.all(np.abs(np.diff(speeds, prepend=0)) <= PROBLEM.most_changes[:, 0] + 1e-12)
    assert speeds[-1] == 0
    greedy = PlanningProblem.of(MISSION.replace(spec="v >= 0.100005"))
    assert not verdict_on(RAMP + 1e-5, greedy).satisfied


def notes_on(times, speeds):
    trace = Trace(times, {"x": 0 * times, "y": 0 * times}, {"v": speeds})
    return explain(Mission("always x >= -1", ROBOT.replace(limits={}), horizon=times[-1]), trace).notes


def trapezium(times):
    return np.clip(0.4 * np.minimum(times, 10 - times), 0, 1)


@pytest.mark.parametrize("period", [0.02, 0.1, 0.5, 2])
def test_a_trace_within_the_rate_limit_gets_no_note(period):
    times = np.linspace(0, 60, round(60 / period) + 1)
    assert notes_on(times, trapezium(times)) == ()
    assert notes_on(times, trapezium(np.floor(2 * times) / 2 + 0.5)) == ()
    for seed in range(5):
        noise = np.random.default_rng(seed).normal(0, 0.04, len(times))
        assert notes_on(times, trapezium(times) + noise) == ()
        assert period > 0.1 or notes_on(times, trapezium(times) + noise * (times < 10)) == ()


@pytest.mark.parametrize(("period", "noise"), [(0.5, 0), (0.02, 0), (0.02, 0.04)])
def test_a_jump_gets_a_note(period, noise):
    times = np.arange(0, 10 + period / 2, period)
    noise = np.random.default_rng(0).normal(0, noise, len(times))
    (note,) = notes_on(times, 0.4 * (times >= 4) + noise)
    assert note.startswith("v breaks its rate limit of 0.4 a second at 4 s, where it changes by 0.")
    (note,) = notes_on(times, 0.8 + noise)
    assert note.endswith("which its rate limit of 0.4 a second does not allow from rest")
