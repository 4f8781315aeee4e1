"""Verdicts on the values that signals really had."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stl_planner import (
    Circle,
    Mission,
    Robot,
    SpecError,
    Status,
    StlPlannerError,
    Trace,
    TraceError,
    explain,
)
from stl_planner.mission.signal_trace import with_signals
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.monitoring.verifier import judge
from stl_planner.world.signals import SignalChange

ROBOT = Robot(limits={"v": (-1, 1), "omega": (-1, 1)})
REGIONS = {"near": Circle((2, 0), 0.55), "far": Circle((8, 0), 0.55)}
"""The drive is in them from 1.45 to 2.55 s, and from 7.45 to 8.55 s."""


def mission(spec, **keys):
    signals = {"a": False, "b": False, "level": 1.0}
    return Mission(spec, ROBOT, regions=REGIONS, horizon=10, **{"signals": signals, **keys})


def drive(task, *changes):
    """Along x at 1 m/s."""
    times = np.linspace(0, 10, 21)
    rows = np.column_stack([times, *np.zeros((2, 21)), np.ones(21), np.zeros(21)])
    return with_signals(
        ROBOT, Trace.of(ROBOT, times, rows), task.signals, [SignalChange(*c) for c in changes]
    )


def pulse(name, start, length=0.01):
    return (start, name, True), (start + length, name, False)


@pytest.mark.parametrize("safety", ["samples", "continuous"])
@pytest.mark.parametrize(
    ("spec", "changes", "is_satisfied"),
    [
        ("always not a", (), True),
        ("always not a", pulse("a", 3.2), False),
        ("eventually a", (), False),
        ("eventually a", pulse("a", 3.2), True),
        ("eventually[0,3] a", pulse("a", 3.2), False),
        ("always (a implies eventually[0,3] far)", pulse("a", 3.2), False),
        ("always (a implies eventually[0,3] far)", pulse("a", 5.2), True),
        ("always (near implies a)", pulse("a", 1.4, 1.2), True),
        ("always (near implies a)", (*pulse("a", 1.4, 0.7), *pulse("a", 2.11, 1)), False),
        ("not far until a", pulse("a", 6.1), True),
        ("not far until a", pulse("a", 9.1), False),
        ("always level > 0.2", ((4.1, "level", 0.1), (4.2, "level", 0.9)), False),
        ("always v <= level + a", ((4, "a", True), (4.1, "level", 0.1)), True),
        ("always v <= level + a", ((4.1, "level", 0.1), (4.2, "a", True)), False),
    ],
)
def test_no_change_between_samples_is_missed(spec, changes, is_satisfied, safety):
    task = mission(spec, safety=safety)
    assert judge(task, drive(task, *changes)).satisfied is is_satisfied


def test_a_boolean_caps_no_margin_and_a_number_does():
    task = mission("eventually (a and near)")
    assert judge(task, drive(task, (0, "a", True))).robustness == pytest.approx(0.55)
    task = mission("eventually (level >= 0.9 and near)")
    assert judge(task, drive(task)).robustness == pytest.approx(0.1)


def test_values_that_a_plan_assumed_settle_nothing():
    task = mission("eventually a")
    trace = drive(task, (3, "a", True))
    assert explain(task, trace).status is Status.SATISFIED
    assert explain(task, replace(trace, assumed=("a",))).status is Status.UNDECIDED


def test_a_trace_without_a_signal_that_the_spec_reads_is_refused():
    task = mission("always not a")
    with pytest.raises(TraceError, match="needs a, which"):
        explain(task, replace(drive(task), signals={}))


@pytest.mark.parametrize("safety", ["samples", "continuous"])
def test_the_online_verdict_is_the_verifiers(safety):
    specs = [
        "always (a implies eventually[0,4] (near or far))",
        "eventually[0,3] (near and (x < 7 until (a and eventually[0,3] b)))",
        "always (far implies a or level > 0.5)",
        "always[0,6] (level < 0.3 implies eventually[0,2] level > 0.6)",
        "(not a) until (b and x > 3)",
        "eventually[2,8] always[0,1] (a or b)",
        "always[3,5] (x - 4.5 <= 2 * level)",
    ]
    seen = []
    for seed in range(42):
        random, task = np.random.default_rng(seed), mission(specs[seed % len(specs)], safety=safety)
        times = np.sort(random.choice(np.arange(1, 100) / 10, 8, replace=False)).tolist()
        names = random.choice(["a", "b", "level"], 8).tolist()
        values = [random.random() if name == "level" else random.random() < 0.5 for name in names]
        changes = dict(zip(times, zip(names, values, strict=True), strict=True))
        verdict = judge(task, drive(task, *[(time, *change) for time, change in changes.items()]))
        monitor, said = OnlineMonitor(task, np.array([0, 0, 0, 1.0, 0])), set()
        for time in (np.arange(1, 101) / 10).tolist():
            monitor.add(time, np.array([time, 0, 0, 1.0, 0]))
            if time in changes:
                monitor.set_signals(dict([changes[time]]))
            said.add(monitor.status())
        assert said - {Status.UNDECIDED} == {verdict.status}, (seed, changes)
        seen.append(verdict.status)
    assert min(seen.count(Status.SATISFIED), seen.count(Status.VIOLATED)) > 8


@pytest.mark.parametrize(
    ("spec", "keys", "words"),
    [
        ("eventually near", {"signals": {"near": True}}, "near"),
        ("eventually near", {"signals": {"theta": 0.0}}, "theta"),
        ("eventually near", {"signals": {"a": math.nan}}, "'a'.*finite"),
        ("eventually near", {"signals": {"a": "yes"}}, "'a'"),
        ("eventually level", {}, "level"),
        ("eventually levle > 1", {}, "level"),
        ("eventually near", {"preferences": ["eventually nowhere"]}, "nowhere"),
        ("eventually near", {"preferences": ["eventually far"] * 21}, "20"),
    ],
)
def test_a_bad_declaration_is_named(spec, keys, words):
    with pytest.raises(StlPlannerError, match=words):
        mission(spec, **keys)


def test_a_preference_cannot_reach_past_the_horizon():
    with pytest.raises(SpecError, match="past the horizon"):
        mission("eventually near", preferences=["eventually[0,30] far"])
