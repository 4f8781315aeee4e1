"""A speed mask holds in every plan and is checked on every trace, and no verdict waits for it."""

import math

import numpy as np
import pytest

from stl_planner import Box, Mission, Robot, Status, Trace, diagnose, explain, plan, simulate
from stl_planner.io.spec_request import request_of_text
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.visualization.roles import AreaRole, areas_of, caption_of
from test.support.rig import LIMITS
from test.support.speed_masks import band, top_speed

MASK = band(1, 2, 40)


def crossing(model="unicycle", deadline=9, **keys):
    limits = {**LIMITS.get(model, {"v": (0, 1)}), "y": (-1, 1)}
    regions = {"goal": Box((3, 4), (-0.5, 0.5))}
    robot = Robot(model, limits=limits, radius=0.2)
    return Mission(f"eventually[0,{deadline}] goal", robot, regions=regions, **{"speed_mask": MASK, **keys})


def drive(*speeds, dt=0.5):
    x = np.append(0, dt * np.cumsum(speeds))
    states = {"x": x, "y": 0 * x, "theta": 0 * x}
    return Trace(dt * np.arange(len(x)), states, {"v": np.append(speeds, 0.0), "omega": 0 * x})


@pytest.mark.parametrize(
    ("model", "pace", "method"),
    [
        ("unicycle", "brisk", "auto"),
        ("unicycle", "thrifty", "auto"),
        ("unicycle", "thrifty", "exact"),
        ("unicycle", "thrifty", "smooth"),
        ("car", "brisk", "auto"),
        ("double_integrator", "brisk", "auto"),
        ("double_integrator", "thrifty", "micp"),
    ],
)
def test_a_plan_slows_in_the_zone_alone(model, pace, method):
    if method == "micp":
        pytest.importorskip("pyscipopt")
    result = plan(
        crossing(model, 9 if method == "smooth" else 7, pace=pace, dt=1 if method == "micp" else 0.5),
        method=method,
    )
    assert result.satisfied
    assert top_speed(result.trace, 1.2, 1.8) <= 0.4 + 1e-6
    assert top_speed(result.trace, -1, 9) > 0.42


def test_a_zone_that_is_crossed_between_two_samples_fails_the_trace():
    mission, trace = crossing(dt=1, speed_mask=band(1.2, 1.6, 40)), drive(1, 1, 1, 0.5, dt=1)
    report = explain(mission, trace)
    assert [clause.status for clause in report.clauses] == [Status.SATISFIED, Status.VIOLATED]
    assert report.first_violation == pytest.approx(1.2, abs=0.01)
    assert "the speed mask" in str(report)
    assert explain(mission.replace(safety="samples"), trace).status is Status.SATISFIED


@pytest.mark.parametrize("horizon", [None, math.inf])
def test_a_trace_that_ends_at_its_goal_is_satisfied(horizon):
    report = explain(crossing(deadline=60, horizon=horizon), drive(1, *[0.3] * 12, 1, 1))
    assert report.status is Status.SATISFIED
    assert report.robustness == pytest.approx(0.1)
    assert 0.5 < report.clauses[1].tightest_at < 6


def test_a_drive_with_noise_and_inertia_keeps_the_limit():
    mission = crossing(deadline=12)
    result = simulate(mission.replace(robot=mission.robot.replace(rate_limits={"v": 0.5})), noise=0.01)
    assert result.satisfied
    assert result.inputs["v"][np.abs(result.states["x"] - 1.5) < 0.5].max() <= 0.4


def test_a_repair_moves_the_deadline_and_keeps_the_mask():
    diagnosis = diagnose(crossing(deadline=4))
    assert diagnosis.conflict == ("eventually[0,4] goal",)
    assert "mask" not in diagnosis.repair.spec
    assert top_speed(diagnosis.repair.result.trace, 1, 2) <= 0.4 + 1e-6


def test_a_mask_does_not_lengthen_the_horizon_of_a_request():
    assert request_of_text("eventually[0,5] goal", crossing(horizon=math.inf)).mission.steps == 10


def test_zones_are_drawn_with_their_limit():
    mission = crossing()
    shown = [(caption_of(area.label, mission), area.role) for area in areas_of(mission)]
    assert shown == [("goal", AreaRole.GOAL), ("0.4 m/s", AreaRole.ZONE)]


def test_a_new_mask_excuses_speeding_only_for_the_time_to_brake():
    mission = crossing(deadline=20, speed_mask=band(0, 0, 50))
    mission = mission.replace(robot=mission.robot.replace(rate_limits={"v": 1}))
    monitor = OnlineMonitor(mission, np.zeros(5))
    monitor.change_world(mission.replace(speed_mask=band(-1, 5, 40)))
    verdicts = []
    for time in np.arange(0.5, 3.6, 0.5):
        monitor.add(time, np.array([0.5 * time, 0, 0, 0.5, 0]))
        verdicts.append(monitor.status())
    assert verdicts == [Status.UNDECIDED] * 5 + [Status.VIOLATED] * 2
