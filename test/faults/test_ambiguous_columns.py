"""Columns that could be taken for something that they are not."""

import math
import re

import numpy as np
import pytest

from stl_planner import Status, explain, load_mission
from stl_planner.errors import TraceError
from test.support import exports
from test.support.exports import (
    DRIVE,
    SPEED,
    TURN_RATE,
    TWIST,
    TWIST_FIELDS,
    Sample,
    fields,
    odometry,
    plotjuggler,
    pose_stamped,
    ros2_echo,
    rostopic,
    text_of,
)
from test.support.tables import (
    FOLDER,
    OTHER_TOPICS,
    POINT_MASS,
    POSES,
    SPEEDS,
    THETA,
    TUM,
    TWO_TOPICS,
    assert_is_the_drive,
)


def test_a_quaternions_w_is_not_a_turn_rate(load):
    mission = load_mission(FOLDER / "quat.yaml")
    trace, notes = load((FOLDER / "quat.csv").read_text(), mission)
    assert (set(trace.states["theta"]), set(trace.inputs["omega"]), notes) == ({0}, {0}, "")
    assert explain(mission, trace).status is Status.SATISFIED


def with_rows(text, change):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(change(rows))


THERE_AND_BACK = [Sample(t / 2, 2 - abs(2 - t / 4), 0, 0) for t in range(17)]
UNSET = text_of("%time,field.header.stamp,field.x,field.y,field.theta", lambda s: [s.ns, 0, *s[1:]])
WORLD_TWIST = text_of("t,x,y,yaw,twist.linear.x,twist.linear.y", lambda s: [*s, *s.velocity[:2]])
READ_WITH_A_WARNING = {
    "z and w": (
        text_of("t,x,y,z,w", lambda s: [*s[:3], *s.xyzw[2:]]),
        "'z' and 'w' are read as a quaternion's",
    ),
    "w first in TUM": (text_of("", lambda s: [s.t, *s.position, *s.wxyz], " "), "order qw qx qy qz"),
    "w last in EuRoC": (text_of("", lambda s: [s.ns, *s.pose]), "order qx qy qz qw"),
    "a twist in the world's frame": (
        WORLD_TWIST,
        "'twist.linear.x' fits the motion only along the frame's axes",
    ),
    "unset stamps": (UNSET, "'field.header.stamp' are not set .* 'time' are used"),
    "a repeated message": (
        with_rows(rostopic("Odometry"), lambda r: [*r[:9], r[8], r[5], *r[9:]]),
        "left out 2 .* line 11",
    ),
    "a cut last line": (
        ros2_echo("Odometry") + "1700000009,0,map,base_link,2.",
        "line 82, the last, is cut off",
    ),
    "an empty frame": (ros2_echo("PoseStamped", ""), "frame_id is empty"),
    "a frame in a plain table": (
        text_of("t,x,y,theta,frame_id", lambda s: [*s, "odom"]),
        "set 'frame: odom'",
    ),
    "odometry for a map": (plotjuggler({"/odom": odometry}), "/odom .* usually in 'odom'"),
    "a strange frame": (
        text_of("", lambda s: [*s.stamp, "map", "tag_3", *s.pose]),
        "tag_3 is read as the robot's",
    ),
    "a strange topic": (plotjuggler({"/camera_pose": pose_stamped}), "/camera_pose is read as the robot's"),
}


@pytest.mark.parametrize("case", READ_WITH_A_WARNING)
def test_what_the_rows_settle_is_read_rightly_with_a_warning(load, case):
    text, words = READ_WITH_A_WARNING[case]
    trace, notes = load(text, SPEEDS)
    assert_is_the_drive(trace)
    assert (trace.inputs["v"], trace.inputs["omega"]) == (pytest.approx(SPEED), pytest.approx(TURN_RATE))
    assert re.search(words, notes)
    assert "\n" not in notes


def test_vx_and_vy_along_the_robots_axes_are_turned_with_a_warning(load):
    trace, notes = load(text_of("t,x,y,yaw,vx,vy", lambda s: [*s, SPEED, 0]), POINT_MASS)
    assert trace.states["vy"] == pytest.approx(SPEED * np.sin(THETA))
    assert "'vx' fits the motion only along the robot's own axes" in notes


def test_a_speed_gets_the_sign_of_the_motion_but_v_is_read_as_it_is(load):
    trace, notes = load(text_of("t,x,y,theta,speed", lambda s: [*s, 0.5], drive=THERE_AND_BACK), SPEEDS)
    assert trace.inputs["v"].tolist() == [0.5] * 8 + [-0.5] * 9
    assert re.search("'speed' has no sign.* first at 4 s", notes)
    trace, notes = load(text_of("t,x,y,theta,v", lambda s: [*s, 0.5], drive=THERE_AND_BACK), SPEEDS)
    assert (set(trace.inputs["v"]), notes) == ({0.5}, "")


def test_a_twist_that_was_left_zero_is_not_believed(load):
    trace, _ = load((FOLDER / "ros2_echo.csv").read_text(), SPEEDS.replace(frame="odom"))
    assert trace.inputs["v"] == pytest.approx(0.2)


def optical(s):
    """A camera that looks ahead, with x to its right and y down."""
    (_, _, z, w) = s.xyzw
    return [s.t, *s.position, (-w - z) / 2, (w - z) / 2, (z - w) / 2, (w + z) / 2]


@pytest.mark.parametrize(
    ("header", "row", "spec", "words"),
    [
        ("t,x,y,w", lambda s: [*s[:3], 0.5], "omega < 1", "'w' is read as the turn rate.*qw"),
        ("t,x,y,yaw,w", lambda s: [*s, s.xyzw[3]], "x < 1", "'w' is read as omega, but does not match"),
        (
            "t,x,y,yaw,yaw_rate",
            lambda s: [*s, math.degrees(TURN_RATE)],
            "x < 1",
            "'yaw_rate' .* does not match",
        ),
        ("t,x,y,speed", lambda s: [*s[:3], SPEED * 3.6], "x < 1", "'speed' .* does not match"),
        ("t,x,y,speed", lambda s: [*s[:3], SPEED], "v > 0", "'speed' .* no heading shows"),
        ("t,x,y,heading", lambda s: [*s[:3], math.degrees(s.theta)], "x < 1", r"'heading \[deg\]'"),
        ("t,x,y,heading", lambda s: [s.t, 0, 0, math.degrees(s.theta)], "x < 1", r"reaches 286.*\[deg\]"),
        ("t,x,y,heading_deg", lambda s: [*s[:3], 90 - math.degrees(s.theta)], "x < 1", "a compass's"),
        ("t,x,y,theta", lambda s: [*s[:3], -s.theta], "theta < 1", "'theta' points, unless .* clockwise"),
        ("t,x,y,th", lambda s: [*s[:3], 0.3], "theta < 1", "does not move the way that 'th' points"),
        ("t,px,py", lambda s: [s.t, round(100 * s.x), round(100 * s.y)], "x < 1", "'px' and 'py' .* pixels"),
        (
            "time,x,y",
            lambda s: [round(1e3 * s.t), s.x, s.y],
            "x < 1",
            r"'time' has no unit.* 100 s apart.*\[ms\]",
        ),
        ("%time,field.x,field.y,field.z", lambda s: [s.ns, *s.position], "x < 1", "any vector has them"),
        ("t,tx,ty,tz,qx,qy,qz,qw", optical, "theta < 1", "lie on their side"),
        ("t,tx,ty,tz", lambda s: [s.t, s.x, 0, s.y], "x < 1", "more along z than along y"),
        ("t,x,y,qx,qy,qz,qw", lambda s: [*s[:3], 0, 0, s.theta, 1], "x < 1", "line 2 is not of length 1"),
        ("", lambda s: [s.ns, s.t, 0, 0, 0, 0, 0, 1], "x < 1", "no header.* order qw qx qy qz"),
    ],
)
def test_a_column_that_may_be_something_else_is_named(load, header, row, spec, words):
    assert re.search(words, load(text_of(header, row), POSES.replace(spec=spec))[1])


@pytest.mark.parametrize("rate", [2, 10, 100])
def test_a_noisy_drive_with_stops_and_turns_on_the_spot_raises_no_doubt(load, rate):
    rng, times = np.random.default_rng(rate), np.arange(0, 60, 1 / rate)
    v, omega = np.array([(0.3, 0.4), (0, 0), (0, 1), (0.1, -0.2)])[(times // 5).astype(int) % 4].T
    theta = np.cumsum(omega) / rate
    position = np.cumsum(v * np.exp(1j * (theta - omega / rate / 2))) / rate
    noise = rng.normal(0, 0.003, (5, len(times)))
    columns = noise + np.array([position.real, position.imag, theta, v, omega])
    rows = zip(times, *columns[:3], np.abs(columns[3]), columns[4], strict=True)
    trace, notes = load("time,px,py,heading,speed,w\n" + exports.joined(rows), SPEEDS)
    assert (trace.inputs["omega"] == pytest.approx(columns[4]), notes) == (True, "")


IMU = [0.0, 0.0, 0.0, 1.0, *[0.0] * 33]
REFUSED = {
    "degrees": (text_of("t,x,y,yaw", lambda s: [*s[:3], math.degrees(s.theta)]), r"name it 'yaw \[deg\]'"),
    "a compass": (
        text_of("t,x,y,heading", lambda s: [*s[:3], (90 - math.degrees(s.theta)) % 360]),
        "a compass's",
    ),
    "an orientation alone": (text_of("t,x,y,z,w", lambda s: [s.t, *s.xyzw]), "form a unit quaternion"),
    "a twist alone": (
        text_of(",".join(["%time", *fields("field.", TWIST_FIELDS)]), lambda s: [s.ns, *TWIST]),
        "named x, y",
    ),
    "x twice": (text_of("t,x,y,z,x,y,z,w", lambda s: [s.t, *s.pose]), "'x' and 'x' both give x"),
    "numbered parts": (
        text_of("t,x,y,q0,q1,q2,q3", lambda s: [*s[:3], *s.wxyz]),
        "no omega; .* qx, qy, qz and qw",
    ),
    "a zero quaternion": (
        "t,x,y,qx,qy,qz,qw\n0,0,0,0,0,0,1\n1,0,0,0,0,0,0",
        "line 3: the quaternion is zero",
    ),
    "a gap in a quaternion": ("t,x,y,qx,qy,qz,qw\n0,0,0,0,0,0,1\n1,0,0,0,0,,1", "line 3: qz is empty"),
    "milliseconds since 1970": (
        text_of("stamp,x,y", lambda s: [s.ns // 10**6, s.x, s.y]),
        r"'stamp' .*\[ms\]",
    ),
    "nanoseconds since a start": (
        text_of("t,x,y", lambda s: [round(s.t * 1e9), s.x, s.y]),
        r"1e\+08 s apart",
    ),
    "two times": ("sec,nsec,x,y\n1,5000000000,0,0\n2,9000000000,0,0", "'sec' and 'nsec' both give the time"),
    "no stamps": (text_of("", lambda s: [0, 0, "map", *s.pose]), "are not set in every message"),
    "a clock that jumps back": (TUM + TUM, "line 82: the time .* is earlier than that of line 81"),
    "another frame": (rostopic("Odometry", "odom"), "in 'odom', and the mission is in 'map'.*'frame: odom'"),
    "another frame in ROS 2": (ros2_echo("Odometry", "odom"), "in 'odom', and the mission is in 'map'"),
    "a bad first row": (
        ros2_echo("PoseStamped").replace(",0.0,", ",0.0,n", 1),
        "line 1: orientation.x: expected",
    ),
    "two frames": (ros2_echo("PoseStamped").replace("map", "odom", 1), "holds 'map' and 'odom'"),
    "two topics": (TWO_TOPICS, "several topics .*: /amcl_pose, /odom; name one with --topic"),
    "only a goal": (plotjuggler(OTHER_TOPICS), "no topic is plainly the robot's pose"),
    "transforms without the map": (
        exports.ros2_echo_tf().replace("map,", "site,"),
        "in 'site', and the mission",
    ),
    "a correction alone": (text_of("", lambda s: [*s.stamp, "map", "odom", *s.pose]), "place odom.*--topic"),
    "a loop of frames": (exports.ros2_echo_tf().replace("map,", "base_footprint,"), "form a loop"),
    "ros2 Pose2D, which has no time": (text_of("", lambda s: s[1:]), "a header such as .* only TUM, EuRoC"),
    "ros2 TwistStamped": (text_of("", lambda s: [*s.stamp, "map", *TWIST]), "a header such as"),
    "ros2 Imu": (text_of("", lambda s: [*s.stamp, "map", *IMU]), "a header such as"),
    "KITTI": ("1 0 0 0 0 1 0 0 0 0 1 0\n" * 3, "a header such as"),
    "eight other numbers": (text_of("", lambda s: [*s, *s], " "), "a header such as"),
    "unknown names over TUM's rows": ("time north east down a b c d\n" + TUM, "no column is named x, y"),
    "a short row without a header": (
        TUM.replace(" 0.0 ", " ", 1).join([TUM[: TUM.index("\n") + 1], ""]),
        "line 2: .* 7 cells",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_the_rows_do_not_settle_is_refused_with_the_remedy(load, case):
    text, words = REFUSED[case]
    with pytest.raises(TraceError, match=words):
        load(text, SPEEDS)


def spaced(header):
    return header + "\n" + "".join(f"{t} {x} {y} {theta} 7\n" for t, x, y, theta in DRIVE)


@pytest.mark.parametrize("marker", ["//", "--", "# columns:", "% fields of run 3:"])
def test_a_marker_before_the_header_does_not_shift_the_columns(load, marker):
    assert_is_the_drive(load(spaced(f"{marker} t x y theta load"))[0])


@pytest.mark.parametrize("header", ["# format t x y theta load", "// t x y theta load note"])
def test_a_header_that_does_not_line_up_with_its_rows_is_refused(load, header):
    with pytest.raises(TraceError, match="not clear which column is which"):
        load(spaced(header))
