"""A team's trace from result files, tables and bags."""

import json
import math

import numpy as np
import pytest

from stl_planner import Result, Robot, Status, explain, limits, load_result, load_trace, save_result
from stl_planner.errors import LimitError, StlPlannerWarning, TraceError
from stl_planner.io.bag import open_bag
from stl_planner.io.mission_file import parse_mission
from test.support.bags import filled, link, located, matrix, odometry, record, transforms
from test.support.teams import PAIR, rolled_out

MISSION = parse_mission(PAIR)
ALONE = MISSION.replace(robot=Robot(), spec="eventually[0,8] dock")
SIGNALLED = MISSION.replace(signals={"go": False}, spec="eventually[0,8] go")
TRACE = rolled_out(MISSION, {"a": (0.5, 0), "b": (0.25, 0)})
TIMES = np.arange(17) / 2
PLACES = {"a": lambda t: (t / 2, 0.0), "b": lambda t: (t / 4, 2.0)}
POSE = "geometry_msgs/msg/PoseStamped"


@pytest.fixture
def load(tmp_path):
    def from_text(text, mission=MISSION, name="team.csv", topic=None):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return load_trace(tmp_path / name, mission, topic)

    return from_text


@pytest.fixture
def load_bag(tmp_path):
    def from_entries(entries, topic=None, mission=MISSION):
        return load_trace(record(tmp_path / f"{len(list(tmp_path.iterdir()))}.mcap", entries), mission, topic)

    return from_entries


def table(header, rows):
    return "\n".join([header, *[",".join(map(str, row)) for row in rows]]) + "\n"


def wide(header):
    return table(header, [(t, *PLACES["a"](t), *PLACES["b"](t)) for t in TIMES])


def rows_of(name, times=TIMES, start=0):
    return [(start + t, name, *PLACES[name.strip("/").lower()](t)) for t in times]


def drive(name, topic=None, times=TIMES, frame="map", shift=0.0):
    poses = [(t, *PLACES[name](t)) for t in times]
    return [
        (50 + t, topic or f"{name}/odom", odometry(1.7e9 + t, x - shift, y, frame=frame)) for t, x, y in poses
    ]


def assert_is_the_drive(trace, start=0.0):
    for name, own in trace.robots.items():
        expected = np.transpose([PLACES[name](start + t) for t in trace.times])
        np.testing.assert_allclose([own.states["x"], own.states["y"]], expected, atol=1e-5)
    assert list(trace.robots) == ["a", "b"]


def test_a_result_file_has_each_robot_and_is_read_back_exactly(tmp_path):
    save_result(Result(Status.SATISFIED, trace=TRACE), tmp_path / "r.json")
    document = json.loads((tmp_path / "r.json").read_text())
    assert document["robots"]["b"]["inputs"]["v"] == [0.25] * 17
    assert "states" not in document
    for trace in (load_result(tmp_path / "r.json").trace, load_trace(tmp_path / "r.json", MISSION)):
        np.testing.assert_array_equal(trace.table(MISSION.robot), TRACE.table(MISSION.robot))


def test_a_result_file_may_be_typed_in_another_case_and_order(load):
    robots = {
        n.upper(): {"States": dict(zip("XY", np.transpose([*map(PLACES[n], TIMES)]).tolist(), strict=True))}
        for n in "ba"
    }
    assert_is_the_drive(load(json.dumps({"Times": TIMES.tolist(), "Robots": robots}), name="r.json"))


@pytest.mark.parametrize(
    "header",
    [
        "t,a.x,a.y,b.x,b.y",
        "t,a/x,a/y,b/x,b/y",
        "time,a_x,a_y,b_x,b_y",
        "t,x_a,y_a,x_b,y_b",
        "Time (s),A x [m],A y [m],B x [m],B y [m]",
        "t,/a/x,/a/y,/b/x,/b/y",
        "__time,/fleet/a/pose/pose/position/x,/fleet/a/pose/pose/position/y,/b/pose/position/x,/b/pose/position/y",
    ],
)
def test_a_wide_table_has_columns_for_each_robot(load, header):
    assert_is_the_drive(load(wide(header)))


def test_the_longest_name_owns_a_column_and_units_count(load):
    mission = MISSION.replace(robots={"a": Robot(), "a_p": Robot()}, spec="eventually[0,1] dock(a)")
    trace = load("t,a_x [cm],a_y,a_p_x,a_p_y,a_p_theta [deg]\n0,100,2,3,4,90\n", mission)
    assert {name: values[0] for name, values in trace.states.items()} == pytest.approx(
        {"a.x": 1, "a.y": 2, "a_p.x": 3, "a_p.y": 4, "a_p.theta": math.pi / 2}
    )


def test_a_wide_table_may_have_empty_cells_or_a_clock_for_each_robot(load):
    sparse = load("t,a.x,a.y,b.x,b.y\n0,0,0,0,2\n1,0.5,0,,\n3,,,0.75,2\n4,2,0,1,2\n")
    assert sparse.times.tolist() == [0, 1, 3, 4]
    assert_is_the_drive(sparse)
    clocks = load("a.t,a.x,a.y,b.t,b.x,b.y\n0,0,0,0,0,2\n1,0.5,0,4,1,2\n4,2,0,,,\n")
    assert clocks.times.tolist() == [0, 1, 4]
    assert_is_the_drive(clocks)


@pytest.mark.parametrize("column", ["robot", "id", "Robot ID"])
@pytest.mark.parametrize("order", [list, sorted])
def test_a_long_table_loses_no_sample_of_any_robot(load, column, order):
    later = np.arange(0.1, 8.6, 0.7).round(1)
    trace = load(
        table(f"t,{column},x,y", order(rows_of("/a", start=1.7e9) + rows_of("B", later, start=1.7e9)))
    )
    np.testing.assert_allclose(trace.times + 0.1, np.union1d(TIMES[1:], later[later < 8]), atol=1e-6)
    assert_is_the_drive(trace, start=0.1)
    assert trace.notes == ()


def test_a_row_of_units_need_not_fill_the_robots_column(load):
    assert_is_the_drive(load(table("t,robot,x,y\n-,,-,-", rows_of("a") + rows_of("b"))))


def test_mixed_models_take_their_own_columns_and_derive_the_rest(load):
    robots = {"a": Robot(), "b": Robot("double_integrator")}
    mission = MISSION.replace(robots=robots, spec="always[0,2] (a.v <= 1 and b.vx <= 1)")
    with pytest.warns(StlPlannerWarning, match="robot a: the trace has no v; derived"):
        trace = load(
            "t,robot,x,y,theta,vx,vy\n0,a,0,0,0,,\n0,b,0,2,,0.25,0\n2,a,1,0,0,,\n2,b,0.5,2,,0.25,0\n", mission
        )
    assert (trace.inputs["a.v"][0], trace.states["b.vx"][0]) == (0.5, 0.25)


def test_a_brief_fault_of_the_robot_that_is_sampled_more_often_is_kept(load):
    rows = rows_of("a", [0, 8]) + rows_of("b", np.arange(81) / 10)
    rows[14] = (1.2, "b", 1.5, 4.5)
    assert explain(MISSION, load(table("t,robot,x,y", rows))).clauses[2].status is Status.VIOLATED


def test_an_arc_stays_one_where_another_robot_adds_entries(load):
    rows = [(0, "a", 0, 0, 0, 1, 1), (math.pi, "a", 0, 2, math.pi, 1, 1)]
    rows += [(t, "b", t, 5, 0, 0, 0) for t in (0, math.pi / 2, math.pi)]
    states = load(table("t,robot,x,y,theta,v,omega", rows)).robots["a"].states
    assert (states["x"][1], states["y"][1]) == pytest.approx((1, 1))


def test_the_trace_covers_the_time_for_which_all_are_known_and_says_what_it_lacks(load):
    sparse = TIMES[(TIMES <= 2) | (TIMES >= 7.5)]
    notes = explain(MISSION, load(table("t,robot,x,y", rows_of("a") + rows_of("b", sparse)))).notes
    assert notes == ("nothing is recorded of b for 5.5 s from 2 s; it is taken to have moved steadily",)
    notes = explain(MISSION, load(table("t,robot,x,y", rows_of("a", sparse) + rows_of("b", sparse)))).notes
    assert notes == ("nothing is recorded for 5.5 s from 2 s; the robots are taken to have moved steadily",)
    breakdown = explain(
        MISSION, load(table("t,robot,x,y", rows_of("a", TIMES[:11]) + rows_of("b", TIMES[2:])))
    )
    assert (breakdown.status, breakdown.duration) == (Status.UNDECIDED, 4)
    assert "the record of b starts 1 s after" in breakdown.notes[0]
    assert "the record of a ends at 4 s" in breakdown.notes[1]


def test_a_signal_is_read_from_the_rows_of_any_robot(load):
    rows = [(*row, int(row[0] >= 3)) for row in rows_of("a", [0, 4, 8]) + rows_of("b", [1, 3, 8])]
    trace = load(table("t,robot,x,y,go", rows), SIGNALLED)
    assert dict(zip(trace.times, trace.signals["go"], strict=True)) == {0: 0, 2: 1, 3: 1, 7: 1}
    with pytest.raises(TraceError, match="line 3: go has two values at one time"):
        load("t,robot,x,y,go\n0,a,0,0,0\n0,b,0,2,1\n", SIGNALLED)


def test_a_robot_that_the_mission_lacks_is_left_out_with_a_warning(load):
    with pytest.warns(StlPlannerWarning, match="the rows of c are left out"):
        assert_is_the_drive(load(table("t,robot,x,y", [*rows_of("a"), *rows_of("b"), (0, "c", 0, 0)])))


ONE = {"states": {"x": [0], "y": [0]}}


@pytest.mark.parametrize(
    ("text", "mission", "cause"),
    [
        ("t,a.x,a.y\n0,0,0\n", MISSION, "needs the robot b, and the trace has only a"),
        (
            "t,p.x,p.y,q.x,q.y\n0,0,0,1,1\n",
            MISSION,
            "needs the robots a and b, and the trace has only p and q",
        ),
        (
            "t,id,x,y\n0,1,0,0\n0,2,1,1\n",
            MISSION,
            "'id', the mission needs the robots a and b, .* only 1 and 2",
        ),
        ("t,x,y\n0,0,0\n", MISSION, "the trace is of one robot, and the mission is for a team, a and b"),
        ("hello\n", MISSION, "write a header such as 't,a.x,a.y"),
        ("a.x,a.y,b.x,b.y\n0,0,1,1\n", MISSION, "no column is named t"),
        ("t,a.x,a.y,b.x,b.y\n0,0,0,,\n", MISSION, "robot b, line 1: its x and y are empty"),
        ("t,a.x,a.y,b.x,b.y\n0,0,0,1,\n1,0,0,1,1\n", MISSION, "robot b, line 2: b.y is empty"),
        ("t,robot,x,y\n0,a,0,0\n0,b,1,1\n1,,0,0\n", MISSION, "line 4: robot is empty"),
        ("t,robot,x,y\n0,a,0,0\n0,b,1,1\n0,b,1,1\n", MISSION, "robot b, line 4: the time 0 repeats"),
        ("t,robot,x,y\n0,a,0,0\n1,a,0,0\n100,b,1,1\n", MISSION, "a ends 99 s before that of b starts"),
        (json.dumps({"times": [0], "robots": {"a": ONE}}), MISSION, "needs the robot b, .* only a"),
        (json.dumps({"times": [0], **ONE}), MISSION, "the trace is of one robot"),
        (json.dumps({"times": [0], "robots": ["a"]}), MISSION, "'robots' must map each robot's name"),
        (json.dumps({"times": [0], "robots": {"a": ONE, "b": ONE}}), ALONE, "is of a team, a and b"),
        (wide("t,a_x,a_y,b_x,b_y"), ALONE, "is of a team, a and b"),
        (wide("t,a.x,a.y,b.x,b.y"), ALONE, "is of a team, a and b"),
        ("t,a.x,a.y,a.theta,b.x,b.y,b.theta\n0,0,0,0,1,1,0\n", ALONE, "is of a team, a and b"),
        (table("t,robot,x,y", rows_of("a") + rows_of("b")), ALONE, "is of a team, a and b"),
        (table("t,id,x,y", sorted(rows_of("a") + rows_of("b", TIMES + 0.1))), ALONE, "is of a team, a and b"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_file_that_does_not_fit_is_refused_with_the_cause(load, text, mission, cause):
    with pytest.raises(TraceError, match=cause):
        load(text, mission)


@pytest.mark.parametrize("number", [lambda row: row, lambda row: row // 4 % 2, lambda _: "r1"])
def test_an_id_that_numbers_one_robots_rows_or_waypoints_is_passed_over(load, number):
    assert len(load(table("id,t,x,y", [(number(row), row, row, 0) for row in range(16)]), ALONE).times) == 16


def test_too_many_values_on_one_clock_are_refused(load, monkeypatch):
    monkeypatch.setattr(limits, "TEAM_TRACE_VALUES", 100)
    with pytest.raises(LimitError, match="csv: on one clock the robots have 170 values"):
        load(wide("t,a.x,a.y,b.x,b.y"))


def test_a_bag_has_each_robot_in_its_namespace_and_its_own_frame(load_bag):
    links = transforms(link("map", "a/odom", matrix(1)), link("map", "b/odom", matrix(-3)))
    often = np.arange(81) / 10
    entries = drive("a", frame="a/odom", shift=1) + drive("b", "fleet/b/odom", often, "b/odom", shift=-3)
    trace = load_bag([(0, "tf_static", links), *entries, *drive("a", "odom", shift=9), *drive("b", "c/odom")])
    assert_is_the_drive(trace)
    np.testing.assert_allclose(trace.times, often, atol=1e-6)
    assert explain(MISSION, trace).status is Status.SATISFIED


def test_no_robot_is_placed_by_the_transforms_or_the_localiser_of_another(load_bag):
    located_b = located("geometry_msgs/msg/PoseWithCovarianceStamped", 1.7e9, "map", matrix(0, 2))
    entries = (
        drive("a", frame="odom", shift=1)
        + drive("b", frame="odom", shift=5)
        + [(50, "b/amcl_pose", located_b)]
    )
    own, strange = ((0, f"{name}/tf_static", transforms(link("map", "odom", matrix(1)))) for name in "ac")
    assert_is_the_drive(load_bag([*entries, own]))
    with pytest.raises(TraceError, match=r"robot a: .*'odom'"):
        load_bag([*entries, strange])


def test_a_robot_may_have_a_pose_for_its_state(load_bag):
    poses = [(50 + t, "mocap/b", located(POSE, 1.7e9 + t, "map", matrix(*PLACES["b"](t)))) for t in TIMES]
    assert_is_the_drive(load_bag(drive("a") + poses))


def test_topics_are_named_for_all_robots_or_for_one(load_bag):
    wrong = drive("a", shift=7) + drive("b", shift=7)
    both = wrong + drive("a", "a/ekf/filtered") + drive("b", "b/ekf/filtered")
    assert_is_the_drive(load_bag(both, "ekf/filtered"))
    assert load_bag(both, "/b/ekf/filtered").states["a.x"][0] == -7
    shifted = (0, "tb3/tf_static", transforms(link("map", "odom", matrix(2))))
    entries = [shifted, *drive("a"), *drive("b", "tb3/ekf/odom", frame="odom", shift=2)]
    assert_is_the_drive(load_bag(entries, {"b/odom": "/tb3/ekf/odom"}))
    assert_is_the_drive(
        load_bag(drive("a", "b/odom") + drive("b", "a/odom"), {"a/odom": "b/odom", "b/odom": "a/odom"})
    )


def test_a_bags_signals_are_on_the_teams_clock(load_bag):
    go = (53, "signals/go", filled("std_msgs/msg/Bool", data=True))
    trace = load_bag([go, *drive("a"), *drive("b", times=TIMES[2:])], mission=SIGNALLED)
    assert trace.times[trace.signals["go"].argmax()] == 2
    assert "the record of b starts 1 s after" in trace.notes[0]


@pytest.mark.parametrize(
    ("topics", "named", "mission", "cause"),
    [
        (
            ["a/odom"],
            None,
            MISSION,
            "needs the robot b, and the trace has only a; record b/odom, or .* b/odom=NAME",
        ),
        (["odom"], None, MISSION, "the trace is of one robot, and the mission is for a team"),
        (["r1/odom", "r2/odom"], None, MISSION, "needs the robots a and b, and the trace has only r1 and r2"),
        (["a/odom", "b/odom"], None, ALONE, "several topics could be the odom: /a/odom, /b/odom"),
        (["a/odom", "b/odom"], {"c/odom": "a/odom"}, MISSION, "the mission has no robot 'c'"),
        (["a/odom", "b/odom"], {"a/odom": "a/odom", "b/odom": "a/odom"}, MISSION, "state of both a and b"),
        (["a/odom", "b/odom", "odom2"], "odom2", MISSION, "no robot has the topic 'odom2'"),
        (["a/odom", "b/one", "b/two"], None, MISSION, "robot b: several topics could be the odom"),
    ],
)
def test_a_bag_that_does_not_fit_is_refused_with_the_cause(load_bag, topics, named, mission, cause):
    with pytest.raises(TraceError, match=cause):
        load_bag([entry for topic in topics for entry in drive("a", topic, [0, 1])], named, mission)


def test_a_recording_keeps_each_robots_latched_topics_latched(tmp_path):
    path = record(tmp_path / "bag", [(0, "a/tf_static", transforms()), *drive("a", times=[0])])
    with open_bag(path) as bag:
        assert bag.topics.keys() == {"/a/tf_static", "/a/odom"}
    latched, volatile = (path / "metadata.yaml").read_text().split("name: /a/")[1:]
    assert ("durability: 1" in latched, "durability: 1" in volatile) == (True, False)
