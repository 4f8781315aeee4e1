"""The closed-loop suites' instruments: the base, the flat-out times and the verdict on a run."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import closed_loop, drivers, errands
from benchmarks.flat_out import PurePursuit, fastest_times
from benchmarks.mobile_base import STEP, KinematicBase
from benchmarks.runs import Run, Score, score_cells
from benchmarks.signal_missions import Record, random_case
from stl_planner import Box, Circle, ExecutionState, Mission, Robot
from test.support.rig import room

ROBOT = Robot(limits={"v": (0, 1), "omega": (-1, 1)}, radius=0.2)
ORIGIN = (0.0, 0.0, 0.0)


class Scripted:
    """A driver whose speed and reported state are functions of the time."""

    def __init__(self, speed, state=lambda _: ExecutionState.EXECUTING):
        self._speed, self._state = speed, state

    def command(self, time, pose, velocity):
        self.status = SimpleNamespace(state=self._state(time), message="")
        return self._speed(time), 0.0


def test_the_base_has_the_stated_flaws():
    base = KinematicBase(ORIGIN, seed=0, held_after=2.0)
    base.drive((1.0, 0.0), 10)
    speeds = np.array(base.log)[:, 3]
    gain = speeds.max()
    assert abs(gain - 1) == pytest.approx(0.05)
    assert np.interp([0.1, 1.1], STEP * np.arange(len(speeds)), speeds) == pytest.approx([0, 0.5 * gain])
    assert STEP * np.sum(speeds[round(base.held_at / STEP) :] == 0) == pytest.approx(4.0)
    assert np.std([base.read()[0] for _ in range(2000)], axis=0) == pytest.approx([0.02] * 3, rel=0.06)


@pytest.mark.parametrize(
    ("distance", "heading", "seconds"),
    [
        pytest.param([0, 8], [0, 0], 8 + 1, id="straight"),
        pytest.param([0, 0, 4, 4, 8], [0] * 5, 8 + 1, id="with waits"),
        pytest.param([0, 0], [0, 3], 3 + 0.25, id="on the spot"),
        pytest.param([0, 4], [0, 8], 8 + 0.5, id="a tight arc"),
        pytest.param([0, 4.1, 0], [0, 0, 0], 8.2 + 3, id="there and back"),
    ],
)
def test_flat_out_times_match_the_closed_form(distance, heading, seconds):
    assert fastest_times(distance, heading, (1.0, 1.0))[-1] == pytest.approx(seconds, rel=0.03)


@pytest.mark.parametrize("seed", [1, 6])
def test_an_errand_has_time_for_its_hold_up_but_not_for_a_late_start_as_well(seed):
    errand = errands.random_errand(seed)
    for wait, is_satisfied in ((0, True), (11, False)):
        base = closed_loop.held_up_base(errand, seed)
        base.drive((0.0, 0.0), wait)
        driver = PurePursuit(errand.routes, errand.stops, errands.top_speeds(errand.mission.robot))
        outcome = Run(errand.mission, base, driver).finish()
        assert outcome.satisfied is is_satisfied
        assert outcome.held_at > wait


def test_a_false_report_a_touch_of_the_map_a_jump_and_a_stop_are_all_counted(capsys):
    regions = {"goal": Circle((6, 0), 0.5)}
    mission = Mission("eventually[0,10] goal", ROBOT, regions=regions, map=room(((1, 1.1), (0.1, 1))))
    states = ["EXECUTING", "STOPPED", "EXECUTING", "SUCCEEDED"]
    speeds = [0.5, 0.0, 0.5, 0.0]
    driver = Scripted(
        lambda t: speeds[min(int(t / 2), 3)], lambda t: ExecutionState[states[min(int(t / 2), 3)]]
    )
    outcome = Run(mission, KinematicBase(ORIGIN, 0), driver).finish()
    assert [fault.split(" by ")[0] for fault in outcome.faults] == ["eventually[0,10] goal", "the map"]
    assert (outcome.stops, outcome.rate_breaks) == ([2.0], [0.0, 4.0, 6.0])
    assert outcome.trace.times[-1] < 8
    assert score_cells("errand", [Score.of(outcome)]) == ["0 of 1", 1, 3, 1]
    assert "errand, failing seeds: 0" in capsys.readouterr().err


def test_the_true_speed_is_judged_and_not_the_command():
    mission = Mission("always[0,4] v <= 0.5", ROBOT)
    for seed in range(4):
        outcome = Run(mission, KinematicBase(ORIGIN, seed), Scripted(lambda t: min(t / 2, 0.5))).finish()
        assert outcome.satisfied == (outcome.trace.inputs["v"].max() < 0.5)
        assert not outcome.rate_breaks


class PushedBase(KinematicBase):
    def _move(self, v, omega):
        x, y, *rest = super()._move(v, omega)
        return (x + 1.0, y + 2.2, *rest) if self.time == 1 else (x, y, *rest)


def test_only_replanning_gets_through_a_push_to_the_other_side_of_a_wall():
    regions = {"goal": Circle((8, 0), 0.5), "wall": Box((2.5, 6), (0.9, 1.1))}
    mission = Mission("eventually[0,20] always[0,1] goal and always not wall", ROBOT, regions=regions)
    bases = [PushedBase(ORIGIN, 0) for _ in range(2)]
    score, alone = closed_loop.with_first_plan_alone(mission, bases, seed=0)
    assert (score.satisfied, score.claimed, alone) == (True, True, False)


def test_a_slow_computer_sets_off_later(monkeypatch):
    mission = Mission("eventually[0,20] x >= 2", ROBOT)
    # Each piece of work then takes 1 ms.
    monkeypatch.setattr(drivers, "thread_time", iter(np.arange(0, 10, 0.001)).__next__)
    starts = []
    for factor in (1, 60):
        run = Run(mission, KinematicBase(ORIGIN, 0, noise=0.0), drivers.SlowComputer(mission, factor, seed=0))
        while not any(run.command) and run.base.time < 2:
            run.tick()
        starts.append(run.base.time)
    assert starts[0] < starts[1] < 2


@pytest.mark.parametrize("seed", range(3))
def test_the_judge_of_signals_fails_a_robot_that_stands(seed):
    case = random_case(seed)
    times, start = np.arange(0, case.mission.horizon, 0.1), case.mission.robot.start
    standing = Record(times, np.full_like(times, start["x"]), np.full_like(times, start["y"]))
    assert case.faults(standing) == [task.text for task in case.tasks if task.kind != "door"]
