"""The online monitor, fed one measurement at a time, against the verifier on the whole trace."""

import math

import numpy as np
import pytest

from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.mission.result import Status
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.monitoring.verifier import judge
from stl_planner.robots.robot import Robot
from stl_planner.world.regions import Box
from test.support.formulas import PLAIN_ATOMS, REGIONS, drive, random_case, random_drive


def feed(mission, trace, times):
    """Yields the monitor after each measurement, whose inputs are those that led to it."""
    motion, states = Motion(mission.robot, trace), len(mission.robot.model.states)
    table = motion.table_at(times)
    table[1:, states:] = table[:-1, states:].copy()
    monitor = OnlineMonitor(mission, table[0])
    yield monitor
    for time, variables in zip(times[1:], table[1:], strict=True):
        monitor.add(float(time), variables)
        yield monitor


def uneven(trace, seed):
    extra = np.random.default_rng(seed).uniform(0, trace.times[-1], seed % 3 * len(trace.times))
    return np.unique(np.concatenate([trace.times, extra]))


@pytest.mark.parametrize("safety", ["samples", "continuous"])
def test_verdict_and_robustness_agree_with_the_verifier(safety):
    seen = []
    for seed in range(100):
        mission, _ = random_case(seed, safety)
        table = random_drive(mission.robot, mission.steps + 1, seed).table(mission.robot)
        # Inputs that jump at the horizon count as a stop online, and are taken at their word offline.
        table[-2, 3:] = table[-3, 3:]
        trace = drive(mission.robot, table[0, :3], table[:, 3:])
        verdict, said = judge(mission, trace), set()
        times = uneven(trace, seed) if mission.robot.integrator == "exact" else trace.times
        for monitor in feed(mission, trace, times):
            said.add(status := monitor.status())
            if status is not Status.UNDECIDED and len(said) <= 2:
                figure = monitor.robustness(unknown=-math.inf if verdict.satisfied else math.inf)
                assert (figure >= 0) == verdict.satisfied, (seed, str(mission.spec))
        assert status is verdict.status, (seed, str(mission.spec))
        assert said <= {status, Status.UNDECIDED}, seed
        assert monitor.robustness() == pytest.approx(verdict.robustness, abs=2e-3), (seed, str(mission.spec))
        seen.append(status)
    assert min(seen.count(Status.SATISFIED), seen.count(Status.VIOLATED)) > 20


def test_an_endless_mission_forgets_its_trace_but_not_its_worst_moment():
    for seed in range(25):
        bounded, _ = random_case(seed, open_ended=0, depth=2, atoms=PLAIN_ATOMS)
        mission = bounded.replace(spec=bounded.spec.always(seed % 3), horizon=math.inf)
        trace = random_drive(mission.robot, 60, seed)
        *_, monitor = feed(mission, trace, trace.times)
        monitor.add(60.5, trace.table(mission.robot)[-1])
        monitor.flush()
        assert monitor.robustness() == pytest.approx(judge(mission, trace).robustness), (
            seed,
            str(mission.spec),
        )
        assert len(monitor._history) <= mission.term.horizon + 12


def test_a_late_breach_of_an_open_until_has_a_negative_robustness():
    mission = Mission("(x <= 5 until y >= 1) and always y >= -1", Robot(), dt=1, horizon=math.inf)
    trace = drive(mission.robot, (0, 0, 0), [(0.1, 0)] * 61)
    *_, monitor = feed(mission, trace, trace.times)
    assert monitor.status() is Status.VIOLATED
    assert monitor.robustness() < 0


def test_a_jump_is_not_driven_and_a_moved_region_does_not_rewrite_the_past():
    mission = Mission("always[0,4] not crate", Robot(), dt=1, regions=REGIONS)
    for jumped, expected in ((False, Status.VIOLATED), (True, Status.UNDECIDED)):
        monitor = OnlineMonitor(mission, np.array([-3.0, 0, 0, 0, 0]))
        monitor.add(0.5, np.array([3.0, 0, 0, 0, 0]), jumped)
        assert monitor.status() is expected
    monitor.mission = mission.replace(regions={"crate": Box((2.9, 3.1), (-1, 1))})
    assert monitor.status() is Status.UNDECIDED
    monitor.add(0.6, np.array([3.0, 0, 0, 0, 0]))
    assert monitor.status() is Status.VIOLATED
