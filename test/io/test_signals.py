"""Signals and preferences in mission files, tables, bags and result files."""

import math

import pytest

from stl_planner import MissionError, Status, StlPlannerError, TraceError, explain, load_mission, plan
from stl_planner.cli.main import main
from stl_planner.io.result_file import load_result, save_result
from stl_planner.io.trace_file import load_trace
from stl_planner.simulation.replay import replay
from test.support.bags import filled, record, straight_drive

MISSION = """
robot: {model: unicycle, limits: {v: [-1, 1], omega: [-1.5, 1.5]}}
regions:
  shelf: {circle: {center: [3, 0], radius: 0.6}}
signals: {alarm: false, level: 1}
spec: eventually[0,8] shelf and always not alarm and always level > 0.2
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "mission.yaml").write_text(MISSION)
    return tmp_path / "mission.yaml"


def table(path, header, cells):
    """The straight drive at 2 Hz, with further cells by row."""
    rows = [f"{k / 2},{k / 4},0,0,{cells.get(k, ',' * header.count(','))}" for k in range(19)]
    path.with_suffix(".csv").write_text("\n".join([f"t,x,y,theta,{header}", *rows]))
    return path.with_suffix(".csv")


def verdict(path, drive):
    mission = load_mission(path)
    return explain(mission, load_trace(drive, mission)).status


def flag(seconds, value, topic="signals/alarm"):
    return 5000 + seconds, topic, filled("std_msgs/msg/Bool", data=value)


def number(seconds, value, topic="signals/level"):
    return 5000 + seconds, topic, filled("std_msgs/msg/Float64", data=value)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("simulation: {signals: {alram: [[1, true]]}}", "no signal 'alram'"),
        ("simulation: {signals: {alarm: [[1, 0.5]]}}", "true or false"),
        ("simulation: {signals: {level: [[1, .nan]]}}", "not '.nan'"),
        ("simulation: {signals: {alarm: [[3, true], [2, false]]}}", "must rise"),
        ("simulation: {signals: {alarm: [[3]]}}", "a time and a value"),
        ("preferences: [eventually shelv]", "shelv"),
    ],
)
def test_a_fault_in_a_mission_file_is_named(path, more, words):
    path.write_text(MISSION + more)
    with pytest.raises(StlPlannerError, match=words):
        load_mission(path)


def test_a_first_value_is_a_truth_value_or_a_number(path):
    assert load_mission(path).signals == {"alarm": False, "level": 1.0}
    path.write_text(MISSION.replace("alarm: false", "alarm: quiet"))
    with pytest.raises(MissionError, match="true, false or a number"):
        load_mission(path)


@pytest.mark.parametrize("header", ["alarm,level", "signals/alarm/data,signals/level/data"])
@pytest.mark.parametrize(
    ("cells", "status"),
    [
        ({0: "false,0.9", 7: "0,0.3"}, Status.SATISFIED),
        ({0: "False,0.9", 7: "True,", 8: "False,"}, Status.VIOLATED),
        ({0: "off,0.9", 7: ",0.1"}, Status.VIOLATED),
    ],
)
def test_a_table_has_a_column_for_each_signal(path, header, cells, status):
    assert verdict(path, table(path, header, cells)) is status


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("level", {0: "1"}, "needs the signal.*alarm"),
        ("alarm,level", {0: ",1"}, "needs the signal.*alarm"),
        ("alarm,level", {0: "0,1", 3: "0.5,1"}, "alarm"),
    ],
)
def test_a_table_without_a_signal_or_with_another_type_is_refused(path, header, cells, words):
    with pytest.raises(TraceError, match=words):
        verdict(path, table(path, header, cells))


@pytest.mark.parametrize(
    ("messages", "status"),
    [
        ([], Status.SATISFIED),
        ([flag(3.06, True), flag(3.07, False)], Status.VIOLATED),
        ([number(3.1, 0.1), number(3.6, 0.9)], Status.VIOLATED),
    ],
)
def test_a_bag_is_checked_and_replayed_with_its_signals(path, messages, status):
    bag = record(path.parent / "bag", [*straight_drive(), flag(0.1, False), number(0.1, 0.8), *messages])
    assert verdict(path, bag) is status
    assert replay(bag, load_mission(path)).status is status


def test_a_bag_with_a_silent_signal_or_a_nan_is_checked_with_a_warning(path, capsys):
    bag = record(path.parent / "bag", [*straight_drive(), number(1, math.nan)])
    assert main(["check", str(path), str(bag)]) == 0
    warnings = capsys.readouterr().err
    assert "no message on signals/alarm" in warnings
    assert "not finite" in warnings


def test_a_bag_with_another_type_on_a_signals_topic_is_refused(path):
    bag = record(path.parent / "bag", [*straight_drive(), number(1, 1.0, "signals/alarm")])
    with pytest.raises(TraceError, match=r"signals/alarm holds .*Float64"):
        verdict(path, bag)


def test_a_result_file_keeps_assumptions_and_preferences(path):
    wishes = 'preferences: ["always v <= 0.9", "eventually[0,1] shelf"]'
    path.write_text(MISSION.replace("always not alarm", "eventually[1,8] alarm") + wishes)
    result = plan(load_mission(path))
    save_result(result, path.with_suffix(".json"))
    read = load_result(path.with_suffix(".json"))
    assert (read.assumptions, read.preferences) == (result.assumptions, result.preferences)
    assert [each.met for each in read.preferences] == [True, False]
    assert read.status is verdict(path, path.with_suffix(".json")) is Status.UNDECIDED


def test_the_command_line_adds_to_the_timetable(path, capsys):
    assert main(["simulate", str(path), "--signal", "level=0.5@2"]) == 0
    assert main(["simulate", str(path), "--signal", "level=0.1@2"]) == 1
    assert main(["simulate", str(path), "--signal", "level"]) == 2
    assert "NAME=VALUE@" in capsys.readouterr().err
