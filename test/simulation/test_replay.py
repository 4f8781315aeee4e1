"""Bags through the loop: recorded here, and the public one, whose robot does not follow our plans."""

import itertools
import json
import math
import re
import time
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from stl_planner import StlPlannerError, StlPlannerWarning, load_mission, load_trace, replay
from stl_planner.cli.main import main
from stl_planner.execution.messages import set_time
from stl_planner.execution.replanner import Replanner
from stl_planner.io.recording import blank
from stl_planner.monitoring.verifier import judge
from test.support import bags
from test.support.bags import check_plans, check_tour, record, straight_drive, transform
from test.support.shared import shared_file


@pytest.fixture
def errand(tmp_path):
    (tmp_path / "errand.yaml").write_text(bags.ERRAND)
    return tmp_path / "errand.yaml"


@pytest.mark.parametrize("name", ["drive", "drive.db3"])
def test_a_drive_that_meets_the_mission(tmp_path, errand, name):
    played = replay(record(tmp_path / name, straight_drive()), errand)
    assert played.satisfied
    assert played.robustness == pytest.approx(judge(played.mission, played.trace).robustness, abs=1e-3)
    assert played.robustness == pytest.approx(0.5, abs=1e-3)
    assert [plan.stamp for plan in played.plans] == pytest.approx(100 + np.arange(32) / 4)
    assert [plan.trace.states["x"][0] for plan in played.plans] == pytest.approx(np.arange(32) / 8)
    check_plans(played.plans, played.mission, "shelf", 8, "crate", until=4.9)


def test_a_missed_deadline_is_foreseen_and_then_reported_when_it_happens(tmp_path, errand):
    played = replay(record(tmp_path / "slow", straight_drive(12, 0.1)), errand)
    assert played.status == "violated"
    assert 5.5 < played.first("NO_PLAN").mission_time < 7
    assert played.first("violated").mission_time == 8
    assert played.first("SUCCEEDED") is None
    with pytest.raises(StlPlannerError, match="did you mean 'VIOLATED'"):
        played.first("VIOLATE")


def test_a_bag_that_ends_early_is_undecided(tmp_path, errand):
    assert replay(record(tmp_path / "short", straight_drive(6.5)), errand).status == "undecided"


def test_a_touch_of_the_map_is_a_violation_even_if_the_bag_ends_early(tmp_path, errand):
    cells = np.zeros((80, 80))
    cells[21, 25] = 100
    played = replay(record(tmp_path / "touch", [(4999, "map", bags.grid(cells)), *straight_drive(2)]), errand)
    assert played.status == "violated"
    assert played.robustness == pytest.approx(-0.1)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_replay_writes_the_same_bag_however_fast_the_computer_is(tmp_path, errand, monkeypatch, method):
    bag, written = record(tmp_path / "drive", straight_drive(2, 0.2, rate=1)), []
    # Only the thorough proof shows why this mission has no plan.
    mission = load_mission(errand).replace(spec="eventually[0,6] (shelf and eventually[0,2] x <= 0)")
    # The wall clock stands still, and then an hour passes each time that it is read.
    for name, seconds in (("a", 0.0), ("b", 3600.0)):
        with monkeypatch.context() as patch:
            for clock in ("perf_counter", "monotonic"):
                patch.setattr(time, clock, itertools.count(0.0, seconds).__next__)
            played = replay(bag, mission, out=tmp_path / name, when_lost="best_effort", method=method)
        with AnyReader([tmp_path / name]) as reader:
            written.append([(link.topic, stamp, bytes(data)) for link, stamp, data in reader.messages()])
    assert written[0] == written[1]
    topics = [topic for topic, *_ in written[0]]
    assert topics.count("/plan") == topics.count("/trajectory") == len(played.commands)
    assert topics.count("/status") == len(played.reports)
    assert played.plans[-1].is_best_effort
    assert "no time from" in played.first("NO_PLAN").message


def test_the_method_reaches_the_solver(tmp_path, errand, monkeypatch):
    methods, cold = [], Replanner.cold
    monkeypatch.setattr(Replanner, "cold", lambda own, *rest: methods.append(own.method) or cold(own, *rest))
    bag = record(tmp_path / "drive", straight_drive(rate=1))
    assert main(["replay", str(bag), str(errand), "--method", "exact"]) == 0
    assert set(methods) == {"exact"}


def test_a_replay_and_a_check_read_transforms_alike(tmp_path, errand):
    message = blank("tf2_msgs/msg/TFMessage")
    message.transforms = [transform("map", "camera", math.nan), transform("/map", "odom", 0.25)]
    bag = record(tmp_path / "drive", [(4999, "tf_static", message), *straight_drive(1, frame="odom")])
    played = replay(bag, errand)
    assert "the transform is refused" in played.first("BAD_STATE").message
    with pytest.warns(StlPlannerWarning, match="dropped 1 of the messages"):
        checked = load_trace(bag, played.mission)
    assert played.trace.states["x"][0] == checked.states["x"][0] == 0.25


def test_specs_and_maps_come_from_the_bag(tmp_path, errand):
    wall = np.zeros((80, 80))
    wall[:, 40] = 100
    requests = [
        (5001.0, "spec_text", bags.text("eventually[0,9] shelf")),
        (5001.6, "map", bags.grid(wall)),
        (5002.1, "map", bags.grid(0 * wall)),
        (5002.6, "spec", bags.spec("eventually[0,9] nowhere", "bad")),
        (
            5003.0,
            "spec",
            bags.spec("eventually[0,6] dock", "dock", regions=[bags.region("dock", 1, (3, -1), (4, 1))]),
        ),
        (5008.9, "spec_text", bags.text("")),
    ]
    played = replay(record(tmp_path / "requests", straight_drive() + requests), errand)
    assert played.plans[0].stamp == 101
    assert not any(101.6 < plan.stamp < 102 for plan in played.plans)
    assert played.first("BAD_SPEC").spec_id == "bad"
    assert played.first("SUCCEEDED").spec_id == "dock"
    assert played.satisfied
    assert played.trace.states["x"][0] == 1.5
    ignored = replay(
        tmp_path / "requests", errand, topics={"spec": "", "spec_text": "", "map": ""}, replan_period=2
    )
    assert {report.spec_id for report in ignored.reports} == {"errand"}


@pytest.mark.parametrize("has_clock", [False, True])
def test_a_gap_is_noticed_on_the_node_s_clock(tmp_path, errand, has_clock):
    entries = [entry for entry in straight_drive(rate=2) if not 5002 < entry[0] < 5004]
    if has_clock:
        clocks = [(5000.1 + tick / 4, "clock", blank("rosgraph_msgs/msg/Clock")) for tick in range(36)]
        for seconds, _, message in clocks:
            set_time(message.clock, seconds - 4900)
        # The simulation ran ten times slower than the recorder's clock.
        entries = [(10 * seconds, topic, message) for seconds, topic, message in entries + clocks]
    played = replay(record(tmp_path / "gap", entries), errand)
    assert {report.mission_time for report in played.reports if report.code.name == "STALE_STATE"} == {2}
    assert played.satisfied


def test_what_cannot_be_replayed_is_an_error_and_leaves_no_bag(tmp_path, errand):
    without_spec = load_mission(errand).replace(spec="true")
    for index, (entries, mission, cause) in enumerate(
        [
            (straight_drive(1, frame="odom"), errand, "'odom' and the mission in 'map'"),
            ([(1, "spec_text", bags.text("true"))], errand, "no Odometry"),
            (straight_drive(1), without_spec, "no spec"),
            ([*straight_drive(1), (5000, "spec_text", bags.text("F[0,1] shelff"))], errand, "did you mean"),
        ]
    ):
        with pytest.raises(StlPlannerError, match=cause):
            replay(record(tmp_path / f"in{index}", entries), mission, out=tmp_path / "out")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["errand.yaml", "in0", "in1", "in2", "in3"]


def test_the_command(tmp_path, errand, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, speed in (("good", 0.5), ("slow", 0.1)):
        record(name, straight_drive(speed=speed, rate=2))
    assert (
        main(["replay", "good", "errand.yaml", "--out", "plans", "--json", "r.json", "--topic", "odom=/odom"])
        == 0
    )
    assert json.loads(Path("r.json").read_text())["status"] == "satisfied"
    assert main(["replay", "slow", "errand.yaml", "--replan-period", "1"]) == 1
    assert "8.0 s  errand: violated: `eventually[0,8] shelf`" in capsys.readouterr().out
    for options, cause in (
        (["--out", "plans"], "exists already"),
        (["--out", "x.json"], "use --json"),
        (["--json", "errand.yaml"], "--json errand.yaml would overwrite the mission"),
        (["--topic", "odometry=/odom"], "unknown role"),
        (["--topic", "/odmo"], "did you mean '/odom'"),
        (["--method", "exat"], "did you mean 'exact'"),
        (["--method", "micp"], "cannot replan"),
        (["--replan-period", "0"], "above 0"),
    ):
        assert main(["replay", "good", "errand.yaml", *options]) == 2
        assert cause in capsys.readouterr().err


def test_the_manual_s_replay_test_passes(tmp_path, errand, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "replay.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    record("errand.mcap", straight_drive())
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    (test,) = [value for name, value in names.items() if name.startswith("test_")]
    test()
    Path("errand.mcap").unlink()
    record("errand.mcap", straight_drive(speed=0.1, rate=1))
    with pytest.raises(AssertionError):
        test()


@pytest.mark.parametrize(("deadline", "topics"), [(50, None), (40, None), (50, {"tf": ""})])
@pytest.mark.filterwarnings("ignore:.*latched pose")
def test_the_public_bag(tmp_path, deadline, topics):
    bag = shared_file("bags/nav2_turtlebot.mcap")
    (tmp_path / "tour.yaml").write_text(bags.TOUR.replace("DEADLINE", str(deadline)))
    played = replay(bag, tmp_path / "tour.yaml", topics=topics, replan_period=0.5)
    assert len(played.plans) > 50
    check_tour(bag, played.plans, played.mission, deadline)
    if deadline == 50:
        assert played.satisfied
        assert 40 < played.first("STALE_STATE").mission_time < 41
    else:
        assert played.first("NO_PLAN").mission_time < 38
        assert 40 <= played.first("VIOLATED").mission_time < 40.05
        assert played.robustness < -1
