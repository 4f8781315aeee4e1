"""A team in closed loop, through `Navigator` and `simulate`. The true motion is what is judged."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stl_planner import Box, Circle, Mission, MissionError, Navigator, Robot, Trace, TraceError, simulate
from stl_planner.execution.control.controller import Controller
from stl_planner.execution.plan import Plan
from stl_planner.execution.status import ErrorCode, ExecutionState, PlanCommand
from stl_planner.execution.team.delays import delayed_guess
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from stl_planner.mission.problem import Commitment, PlanningProblem
from stl_planner.mission.result import Status
from stl_planner.mission.signal_trace import with_signals
from stl_planner.monitoring.verifier import Verdict, judge
from stl_planner.simulation.base import Disturbances
from stl_planner.simulation.team import SimulatedTeam
from stl_planner.world.scenario import Laser, Scenario, UnmappedObstacle
from test.support.statuses import contradiction_in

PERIOD = 0.25
ENDED = (ExecutionState.SUCCEEDED, ExecutionState.VIOLATED)


def robot(x, y, theta=0.0):
    limits = {"v": (0, 1), "omega": (-2, 2)}
    return Robot(start={"x": x, "y": y, "theta": theta}, radius=0.2, limits=limits, rate_limits={"v": 1})


def pair(spec, b=(0, 1.5), p=(3, 0), q=(3, 1.5), regions=None, **more):
    regions = {"p": Circle(p, 0.4), "q": Circle(q, 0.4), **(regions or {})}
    return Mission(spec, robots={"a": robot(0, 0), "b": robot(*b)}, regions=regions, **more)


class Run:
    """Drives until the verdict. `a` is held up and is silent between the given seconds."""

    def __init__(self, mission, held=(0, 0), silent=(0, 0), seconds=20, **options):
        flaws = {name: Disturbances(ticks=2, hold_up=held if name == "a" else (0, 0)) for name in "ab"}
        team, self.navigator = SimulatedTeam(mission, flaws, 0), Navigator(mission, **options)
        rows, self.reports = [], []
        while team.time < seconds and self.navigator.status.state not in ENDED:
            team.silent = {"a"} if silent[0] <= team.time < silent[1] else set()
            rows.append(team.obey(self.navigator))
            self.reports += self.navigator.reports
        trace = Trace.of(mission.robot, PERIOD * np.arange(len(rows)), np.array(rows))
        self.trace = with_signals(mission.robot, trace, mission.signals, team.signals.played)
        self.verdict, self.status = judge(mission, self.trace), self.navigator.status
        self.paths = {
            name: each.states["x"] + 1j * each.states["y"] for name, each in self.trace.robots.items()
        }
        assert not any(contradiction_in(each.state, each.code, each) for each in self.reports)

    @property
    def has_succeeded(self):
        return self.status.state is ExecutionState.SUCCEEDED and self.verdict.satisfied

    @property
    def least_gap(self):
        return np.abs(self.paths["a"] - self.paths["b"]).min() - 0.4

    def has_said(self, code, words):
        return any(each.code is code and words in each.message for each in self.reports)


PICKS = "any(eventually[0,14] always[0,1] p) and any(eventually[0,14] q)"


def test_the_task_of_a_robot_that_stays_held_goes_to_another():
    run = Run(pair(PICKS), held=(1.5, math.inf))
    assert run.has_succeeded
    assert run.has_said(ErrorCode.BLOCKED, "a is held up")
    assert np.abs(run.paths["b"] - 3).min() < 0.4


def test_a_follower_stops_for_a_robot_that_is_held_in_a_door_and_both_go_on():
    walls = {"north": Box((1.8, 2.1), (0.4, 9)), "south": Box((1.8, 2.1), (-9, -0.4))}
    spec = "eventually[0,16] p(a) and eventually[0,16] q(b) and all(always[0,13] not (north or south))"
    run = Run(pair(spec, b=(-0.8, 0), p=(4, -0.5), q=(3.5, 0.8), regions=walls), held=(2.5, 5.5))
    assert run.has_succeeded
    assert run.least_gap > 0


def test_a_robot_that_goes_silent_in_a_goal_and_rolls_out_of_it_earns_no_stay_there():
    """The stay counts only with a signal, so the plan is to drive through `p`."""
    spec = "eventually[0,16] q(a) or (eventually[0,3] always[0,2] p(a) and eventually[0,6] go)"
    signals = {"signals": {"go": False}, "simulation": Scenario(signals=(("go", ((5, True),)),))}
    run = Run(pair(spec, p=(1.5, 0), q=(4, 0), **signals), silent=(2.25, math.inf), seconds=7)
    assert abs(run.paths["a"][8] - 1.5) < 0.4 < abs(run.paths["a"][-1] - 1.5)
    assert run.status.state is not ExecutionState.SUCCEEDED


def test_the_others_do_the_work_of_a_robot_that_never_returns_and_keep_clear_of_where_it_rolled():
    run = Run(pair(PICKS, p=(4, 0), q=(4, 1.5)), silent=(1.5, math.inf))
    assert run.has_succeeded
    assert run.has_said(ErrorCode.STALE_STATE, "a is silent")
    assert "a counted as standing" in run.status.message
    assert run.paths["a"][-1].real > run.paths["a"][6].real + 0.5
    assert run.least_gap > 0


def test_no_success_is_reported_where_a_silent_robot_may_have_broken_a_clause():
    """`a` stops dead in `p` as it falls silent, though it would have rolled out of it in time."""
    spec = "any(eventually[0,14] q) and always[4,9] not p(a)"
    run = Run(pair(spec, p=(1, 0), q=(5, 0)), held=(2.25, math.inf), silent=(2.25, math.inf))
    assert run.verdict.status is Status.VIOLATED
    assert run.status.state is ExecutionState.VIOLATED


def test_a_robot_that_is_back_takes_up_its_own_task():
    run = Run(pair("eventually[0,12] p(a) and eventually[0,12] q(b)", p=(4, 0)), silent=(1, 4))
    assert run.has_succeeded
    assert run.trace.inputs["a.v"][14] == 0


def test_a_delayed_plan_keeps_the_order_of_the_robots():
    """`b` follows `a` at 1 m/s. After 3 s, `a` has got 1 s along its plan and `b` 1.4 s."""
    mission = pair("eventually[0,10] p(a)", b=(-1, 0))
    problem, times = PlanningProblem.of(mission), 0.5 * np.arange(21)
    rows = np.column_stack([times, 0 * times, 0 * times, times - 1, 0 * times, 0 * times])
    trace = Trace.of(mission.robot, times, np.hstack([rows, np.tile([1, 0, 1, 0], (21, 1))]))
    start, commitments = np.array([1, 0, 0, 0.4, 0, 0]), dict.fromkeys("ab", Commitment())
    later = replace(problem, start=start, times=times[6:], commitments=commitments)
    guess = delayed_guess(Plan(problem, Verdict(Status.SATISFIED, 1.0, trace)), later)
    assert guess[:4, 0] == pytest.approx([1, 1, 1.5, 2])
    assert guess[:4, 3] == pytest.approx([0.4, 0.4, 0.5, 1])


def test_a_lost_mission_says_why_and_a_best_effort_goes_on():
    mission = pair("eventually[0,5] p(a) and eventually[0,5] q(b)")
    run = Run(mission, held=(1, 4), when_lost="best_effort")
    assert run.has_said(ErrorCode.NO_PLAN, "a is held up; ")
    assert run.status.state is ExecutionState.VIOLATED
    assert abs(run.paths["a"][-1] - 3) < 0.4


def test_a_robot_goes_round_what_its_laser_sees_in_its_way():
    pallet = UnmappedObstacle("pallet", Box((1.4, 1.7), (-0.25, 0.25)))
    mission = pair("eventually[0,14] p(a)", b=(0, 3), simulation=Scenario(Laser(rays=120), (pallet,)))
    run = Run(mission)
    assert run.has_succeeded
    assert pallet.shape.distance(run.paths["a"].real, run.paths["a"].imag).min() > 0.2


def test_one_robot_works_while_another_waits_for_a_signal():
    spec = "eventually[0,10] p(a) and always (p(a) -> open) and eventually[0,5] q(b)"
    result = simulate(
        pair(spec, p=(2, 0), signals={"open": False}), noise=0.005, signals={"open": [(6, True)]}
    )
    assert result.satisfied
    early = result.trace.times < 6
    assert result.robots["a"].states["x"][early].max() < 1.6 < result.robots["b"].states["x"][early].max()


def test_a_contact_is_a_violation_that_names_both():
    navigator = Navigator(pair(PICKS))
    for step, y in enumerate([1.5, 1.0, 0.5, 0.3]):
        navigator.step(0.1 * step, {"a": (0, 0, 0), "b": (0, y, 0)})
    assert navigator.status.state is ExecutionState.VIOLATED
    assert "a and b touched" in navigator.status.message
    assert navigator.plan is None


def test_the_mission_starts_when_all_are_heard_and_a_slow_caller_makes_none_silent():
    navigator = Navigator(pair(PICKS))
    commands = navigator.step(100, {"a": (0, 0, 0)})
    assert (navigator.status.message, commands["a"].v, commands["b"].v) == (
        "waiting for the state of b",
        0,
        0,
    )
    for time in (101, 103):
        navigator.step(time, {"a": (0, 0, 0), "b": (0, 1.5, 0)})
        assert all("silent" not in each.message for each in navigator.reports)
    assert navigator.status.mission_time == 2
    assert navigator.plan.times[0] == 103
    assert list(navigator.plan.robots) == ["a", "b"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([(0, 0, 0)], "for a team, pose must map robots' names"),
        ([{"a": (0, 0, 0), "c": (0, 1, 0)}], "the team has no robot 'c'"),
        ([{"a": (0, 0, 0), "b": (0, 1)}], "b: pose must be three finite numbers"),
        ([{"a": (0, 0, 0)}, (0, 0)], "for a team, velocity must map"),
    ],
)
def test_a_bad_step_is_refused_and_changes_nothing(arguments, cause):
    navigator = Navigator(pair(PICKS))
    with pytest.raises(TraceError, match=cause):
        navigator.step(5, *arguments)
    navigator.step(0, {"b": (0, 1.5, 0)})
    assert navigator.status.message == "waiting for the state of a"


def test_a_team_has_one_method():
    with pytest.raises(MissionError, match="auto alone"):
        Navigator(pair(PICKS), method="exact")


def test_a_late_robot_of_a_team_catches_up_along_its_path():
    """The plan is a half circle of radius 1, and the robot sets off 1.5 s late."""
    model, times = Robot(limits={"v": (0, 1.5), "omega": (-3, 3)}), np.linspace(0, 3, 13)
    plan = Trace.of(model, times, np.column_stack([np.sin(times), -np.cos(times), times, *np.ones((2, 13))]))
    controller, pose, errors = Controller(model), Pose(0, -1, 0), []
    controller.follow(PlanCommand("", 0.0, "map", model, plan, math.inf))
    controller.set_teammates([])
    for time in np.arange(0, 3, 0.05):
        command = controller.step(Measurement(time, "map", pose), 0.05).base
        pose = pose.advanced(command[:3], 0.05 * (time >= 1.5))
        errors.append(abs(math.hypot(pose.x, pose.y) - 1))
    assert max(errors) < 0.08
    assert pose.yaw > 1.5
